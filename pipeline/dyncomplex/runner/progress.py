"""Showing how far a run has come."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, ProgressColumn, Task
from rich.text import Text

from dyncomplex.runner.forecast import Forecast

_WORTH_SAYING = 10.0  # seconds
_LINE_EVERY = 30.0  # seconds, in a log


class _TimeLeft(ProgressColumn):
    def __init__(self, forecast: Forecast) -> None:
        super().__init__()
        self._forecast = forecast

    def render(self, task: Task) -> Text:
        return Text("" if task.finished else self._forecast.in_words(), "progress.remaining")


class Display:
    """A bar for each step on a terminal; in a log, a line at its start and now and then."""

    def __init__(self, is_shown: bool) -> None:
        self.forecast = Forecast()
        self._console = Console(stderr=True, quiet=not is_shown, highlight=False)

    @contextmanager
    def step(self, label: str, total: int, reused: int = 0) -> Iterator[Callable[[], None]]:
        """Call what this yields when a task has finished."""
        console, title = self._console, f"{label} ({reused} reused)" if reused else label
        self.forecast.begin(label, total, reused)
        columns = "{task.description}", BarColumn(24), MofNCompleteColumn()
        progress = Progress(*columns, _TimeLeft(self.forecast), console=console)
        bar = progress.add_task(title.ljust(26), total=total, completed=reused)
        is_live = (console.is_terminal or console.is_jupyter) and not console.quiet
        last_line = time.monotonic()

        def advance() -> None:
            nonlocal last_line
            self.forecast.advance()
            progress.advance(bar)
            if not is_live and time.monotonic() > last_line + _LINE_EVERY:
                self._log(f"  {progress.tasks[0].completed:.0f} of {total}")
                last_line = time.monotonic()

        if is_live:
            with progress:
                yield advance
        else:
            self._log(f"{title}: {total} task{'s' * (total != 1)}")
            yield advance

    def _log(self, line: str) -> None:
        self._console.print(", ".join(filter(None, [line, self.forecast.in_words(_WORTH_SAYING)])))
