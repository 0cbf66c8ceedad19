"""Showing how far a run has come, and how much time is left."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, ProgressColumn, Task
from rich.text import Text

# A forecast counts as much as this many seconds of evidence on the run's real pace.
_TRUST_SECONDS = 5.0

_WORTH_SAYING = 10.0  # seconds
_LINE_EVERY = 30.0  # seconds, in a log


class Forecast:
    """Estimates the time left, from the steps still to come and the pace of those so far."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self.expect({})

    def expect(self, seconds: Mapping[str, float]) -> None:
        """Set the expected seconds of each step, by label and in order."""
        self._to_come = dict(seconds)
        self._foreseen = self._taken = _TRUST_SECONDS
        self._each, self._n_left, self._is_foreseen = 0.0, 0, False
        self._since = self._began = self._clock()
        self._n_done = 0

    def begin(self, label: str, n_tasks: int, n_reused: int) -> None:
        self._is_foreseen = label in self._to_come
        if self._is_foreseen:
            for passed in list(self._to_come)[: list(self._to_come).index(label)]:
                del self._to_come[passed]
        self._each = self._to_come.pop(label, 0.0) / max(n_tasks, 1)
        self._n_left, self._n_done = n_tasks - n_reused, 0
        self._since = self._began = self._clock()

    def advance(self) -> None:
        now = self._clock()
        if self._is_foreseen:
            self._foreseen += self._each
            self._taken += now - self._since
        self._since, self._n_left, self._n_done = now, self._n_left - 1, self._n_done + 1

    def seconds_left(self) -> float | None:
        """Estimate the time left in the run or, before it is planned, in the current step."""
        pace = self._taken / self._foreseen
        if self._is_foreseen:
            step = pace * self._each * self._n_left
        elif self._n_done:
            step = (self._since - self._began) * self._n_left / self._n_done
        else:
            step = 0.0
        left = max(step - (self._clock() - self._since), 0) + pace * sum(self._to_come.values())
        return left or None

    def in_words(self, least: float = 0.0) -> str:
        left = self.seconds_left()
        if left is None or left < least:
            return ""
        scope = "" if self._is_foreseen or self._to_come else " in this step"
        return f"about {duration(left)} left{scope}"


def duration(seconds: float) -> str:
    """Format a time in the largest unit of which it holds at least two."""
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


class _TimeLeft(ProgressColumn):
    def __init__(self, forecast: Forecast) -> None:
        super().__init__()
        self._forecast = forecast

    def render(self, task: Task) -> Text:
        return Text("" if task.finished else self._forecast.in_words(), "progress.remaining")


class ProgressDisplay:
    """Shows a bar for each step on a terminal, and occasional lines in a log."""

    def __init__(self, is_shown: bool) -> None:
        self.forecast, self.is_shown = Forecast(), is_shown
        self._console = Console(stderr=True, quiet=not is_shown, highlight=False)

    @contextmanager
    def step(self, label: str, total: int, reused: int = 0) -> Iterator[Callable[[], None]]:
        """Show one step, and yield a function to call whenever one of its tasks finishes."""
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
            self._log(f"{title}: {total} {'task' if total == 1 else 'tasks'}")
            yield advance

    def _log(self, line: str) -> None:
        self._console.print(", ".join(filter(None, [line, self.forecast.in_words(_WORTH_SAYING)])))
