"""Running a simulated case many times, and judging an estimate against its required range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.validation.trial import MapJobs

FULL_RUNS = 500
_RUNS_PER_JOB = 10
ALPHA = 0.05
MOST_FALSE = 0.075
# The effects that are planted must be found this often, or a test could pass by never rejecting.
LEAST_POWER = 0.6
# Bursts hide much of a weak link, and Phi moves little. Each test must still reach twice its level.
LEAST_WEAK_POWER = 0.1
# Of an interval, against the width that the estimate's own errors call for.
MOST_WIDTH = 2.0
# A bank's own mean moves a 5% rate by this times cohort / bank: the second Hermite coefficient of
# a two-sided test, 2 z phi(z) / sqrt(2).
_BANK_ERROR = 0.162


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


@dataclass(frozen=True)
class Check:
    """An estimate over many runs; with neither bound, it is only measured."""

    check: str
    case: str
    measure: str
    estimate: float
    mc_error: float
    runs: int
    low: float = -np.inf
    high: float = np.inf
    truth: float = np.nan
    # The error that the estimate would have at each bound, where that differs from its own.
    bound_errors: tuple[float, float] | None = None
    full: bool = False

    @property
    def required(self) -> str:
        if self.low == self.high:
            return f"{self.low:g}"
        if np.isfinite(self.low) and np.isfinite(self.high):
            return f"{self.low:.3g} to {self.high:.3g}"
        if np.isfinite(self.low):
            return f"at least {self.low:g}"
        return f"at most {self.high:g}" if np.isfinite(self.high) else ""

    @property
    def verdict(self) -> str:
        if not self.required:
            return "measured"
        below, above = self.bound_errors or (self.mc_error, self.mc_error)
        # In Monte Carlo errors. From a dozen runs these are themselves rough, and two would
        # fail correct code too often.
        allowance = 2 if self.full else 3
        within = self.low - allowance * below <= self.estimate <= self.high + allowance * above
        return "pass" if within else "fail"


def mean_check(check: str, case: str, measure: str, values: Array, **bounds: float) -> Check:
    """The mean of one number from each run."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return Check(check, case, measure, float(np.mean(values)), float(error), len(values), **bounds)  # type: ignore[arg-type]


def rate_check(
    check: str, case: str, measure: str, events: Array, low: float = -np.inf, high: float = np.inf
) -> Check:
    """The share of runs in which something happened, judged by the error at the bound."""

    def error(rate: float) -> float:
        return float(np.sqrt(rate * (1 - rate) / len(events))) if np.isfinite(rate) else 0.0

    rate, at_bounds = float(np.mean(events)), (error(low), error(high))
    return Check(check, case, measure, rate, error(rate), len(events), low, high, np.nan, at_bounds)


def from_bank(check: Check, share: float) -> Check:
    """Add the error of a rate over cohorts that are each this share of one bank of subjects."""
    assert check.bound_errors
    errors = np.hypot([check.mc_error, *check.bound_errors], _BANK_ERROR * share)
    own, below, above = errors.tolist()
    return replace(check, mc_error=own, bound_errors=(below, above))


def false_positives(case: str, measure: str, pvalues: Array) -> Check:
    return rate_check("false positives", case, measure, rejected(pvalues), high=MOST_FALSE)


def power(case: str, measure: str, pvalues: Array, least: float = LEAST_POWER) -> Check:
    return rate_check("power", case, measure, rejected(pvalues), low=least)


def rejected(pvalues: Array) -> Array:
    """A missing p-value fails the check."""
    return np.where(np.isnan(pvalues), np.nan, pvalues <= ALPHA)


def width_check(case: str, measure: str, widths: Array, errors: Array, most: float) -> Check:
    """The median width over that of a normal interval with the same mean square error."""
    ratio = float(np.median(widths) / (2 * 1.96 * np.sqrt(np.mean(errors**2))))
    relative = float(np.sqrt(1 / len(widths)))
    at_bounds = 0.0, most * relative
    return Check(
        "width", case, measure, ratio, ratio * relative, len(widths), high=most,
        bound_errors=at_bounds,
    )  # fmt: skip
