"""Running a simulated case many times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.validation.trial import MapJobs

FULL_RUNS = 500
_RUNS_PER_JOB = 10


@dataclass(frozen=True)
class Bench:
    """Repeats a case, each run with a seed of its own."""

    map_jobs: MapJobs
    seed: int
    full: bool

    def runs(self, quick: int, full: int = FULL_RUNS) -> int:
        return full if self.full else quick

    def sensors(self, quick: int, full: int = FULL_RUNS) -> list[tuple[int, int]]:
        """Counts of scalp sensors, each with its runs."""
        return [(6, full), (19, full // 5)] if self.full else [(6, quick)]

    def repeat(self, label: str, runs: int, trial: Callable[..., Any], *arguments: Any) -> Array:
        """Stack ``trial(*arguments, seed)`` over the runs."""
        seeds = [seed_for(self.seed, label, run) for run in range(runs)]
        size = min(_RUNS_PER_JOB, max(runs // 8, 1))
        jobs = [
            partial(_run_batch, trial, arguments, seeds[start : start + size])
            for start in range(0, runs, size)
        ]
        return np.concatenate(self.map_jobs(jobs, label))


def _run_batch(
    trial: Callable[..., Any], arguments: tuple[Any, ...], seeds: Sequence[int]
) -> Array:
    return np.array([trial(*arguments, seed) for seed in seeds], dtype=float)
