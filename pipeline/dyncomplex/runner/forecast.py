"""The time that a run has left."""

import time
from collections.abc import Callable, Mapping

# A forecast counts as much as this many seconds of evidence on the run's real pace.
_TRUST_SECONDS = 5.0


class Forecast:
    """The time left: the steps still to come, at the pace of those so far."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self.expect({})

    def expect(self, seconds: Mapping[str, float]) -> None:
        """By the labels of the steps, in their order."""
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
        """Of the whole run once it is planned; until then of this step, if that can be told."""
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
    """In the largest unit of which there are two."""
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
