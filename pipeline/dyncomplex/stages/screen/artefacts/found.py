"""The artefacts of a recording, as ranges of its samples."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from dyncomplex.utils.arrays import Array

Ranges = Sequence[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Artefacts:
    """In order of time, and disjoint. Each has the kind and channel of its worst part."""

    start: NDArray[np.int64]
    stop: NDArray[np.int64]
    score: Array  # The worst sign over its limit.
    kind: NDArray[np.str_]
    channel: NDArray[np.str_]

    @classmethod
    def none(cls) -> "Artefacts":
        return cls(*(np.empty(0, kind) for kind in (np.int64, np.int64, float, str, str)))

    @classmethod
    def join(cls, parts: Sequence["Artefacts"]) -> "Artefacts":
        """Ranges that touch become one."""
        parts = [cls.none(), *parts]
        every = cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
        every = every.select(np.argsort(every.start, kind="stable"))
        if not len(every.start):
            return every
        reach = np.maximum.accumulate(every.stop)
        first = np.flatnonzero(np.append(True, every.start[1:] > reach[:-1]))
        group = np.searchsorted(first, np.arange(len(reach)), "right")
        worst = every.select(np.lexsort((-every.score, group))[first])
        stops = np.maximum.reduceat(reach, first)
        return cls(every.start[first], stops, worst.score, worst.kind, worst.channel)

    def select(self, which: np.ndarray | slice) -> "Artefacts":
        return Artefacts(*(getattr(self, each.name)[which] for each in fields(self)))

    def within(self, start: float, stop: float) -> slice:
        """Those that reach into a range of samples."""
        return slice(np.searchsorted(self.stop, start, "right"), np.searchsorted(self.start, stop))
