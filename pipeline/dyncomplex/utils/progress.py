"""How a long computation shows its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dyncomplex.errors import DataError

Report = Callable[[float], None]
Progress = Report | bool | None


def silent(fraction: float) -> None:
    """Ignore a report of progress."""


def portion(report: Report, start: float, width: float) -> Report:
    """Scale the progress of a step that begins at ``start`` and makes up ``width`` of the whole."""
    return lambda fraction: report(start + width * fraction)


@contextmanager
def reporting(progress: Progress, work: str) -> Iterator[Report]:
    """Turn a ``progress`` argument into a function of the fraction done; True draws a bar."""
    if callable(progress):
        yield progress
    elif progress is None or progress is False:
        yield silent
    elif progress is True:
        from rich.console import Console
        from rich.progress import Progress as Bar

        with Bar(console=Console(stderr=True)) as bar:
            task = bar.add_task(work, total=1.0)
            yield lambda fraction: bar.update(task, completed=fraction)
    else:
        raise DataError(
            f"progress must be True, None or a function of the fraction done; got {progress!r}."
        )
