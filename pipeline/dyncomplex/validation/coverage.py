"""Bias correction works, and 95% intervals hold the truth as often as they claim."""

import itertools
from collections.abc import Iterator

import numpy as np

from dyncomplex import simulate
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.checks import (
    MOST_WIDTH,
    Bench,
    Check,
    mean_check,
    rate_check,
    width_check,
)
from dyncomplex.validation.trial import COUPLED, POOLED, SFREQ, analyse_one
from dyncomplex.var.model import VAR

REQUIRED = ("cn", "cn_bound", "cn_proxy1", "cn_proxy2", "cd", "bcd")
# Phi jumps between partitions, so no bootstrap is sure to cover it; we measure how far it does.
MEASURED = ("phi_ar", "phi_tilde")
STATISTICS = ("value", "value_corrected", "ci_low", "ci_high")
_LENGTH = 4000
_REPLICATES = 40


def _intervals(process: VAR | simulate.OU, length: int, window: int, seed: int) -> list[Array]:
    (cell,) = analyse_one(
        simulate.sample(process, length, seed=seed),
        seed,
        windows={"length": window / SFREQ},
        measures={"include": REQUIRED + MEASURED, "normalise": "size"},
        significance={"bootstrap": _REPLICATES},
    ).cells
    return [getattr(cell.statistics, name) for name in STATISTICS]


def check_coverage(bench: Bench) -> Iterator[Check]:
    cases = [(name, name, _LENGTH, _LENGTH) for name in COUPLED]
    if bench.full:  # Averaging windows shrinks the noise, but not what is left of the bias.
        cases.append(("VAR, weak; 4 windows of 1000", "VAR, weak", 4000, 1000))
        cases.append(("OU, weak; 40 windows of 1000", "OU, weak", 40_000, 1000))
    runs = bench.runs(quick=24)
    for case, system, length, window in cases:
        process = COUPLED[system]
        truths = simulate.true_values(process, REQUIRED + MEASURED, normalise="size")
        found = bench.repeat(f"Coverage: {case}", runs, _intervals, process, length, window)
        for (measure, truth), columns in zip(truths.items(), found.T, strict=True):
            value, corrected, low, high = columns
            yield mean_check("estimate", case, measure, value, truth=truth)
            yield mean_check("corrected estimate", case, measure, corrected, truth=truth)
            # Over many windows the allowance for leftover bias dominates, and errs wide.
            most = 0.98 if length == window else np.inf
            bounds = (0.90, most) if measure in REQUIRED else (-np.inf, np.inf)
            yield rate_check("coverage", case, measure, (low <= truth) & (truth <= high), *bounds)
            widest = MOST_WIDTH if measure in REQUIRED else np.inf
            yield width_check(case, measure, high - low, corrected - truth, widest)


_POOLED_REQUIRED = ("cn", "cn_bound", "cd", "bcd")
_POOLED_MEASURES = (*_POOLED_REQUIRED, "phi_ar")
# Windows, and their seconds. Short windows are where a bias of each would add up soonest.
_AMOUNTS = ((8, 10), (400, 2.5))


def _pooled_errors(
    n_sensors: int, persistence: float | None, n_windows: int, seconds: float, seed: int
) -> Array:
    """The estimate and the interval's ends, less the value of the head's model of that order."""
    rng, state = np.random.default_rng(seed), simulate.ScalpState(coupling=0.5)
    head = simulate.Scalp(n_sensors, persistence=persistence, seed=rng)
    analysis = analyse_one(
        head.sample(int(n_windows * seconds * SFREQ), state, seed=rng),
        seed,
        windows=POOLED | {"length": seconds},
        measures={"include": _POOLED_MEASURES, "normalise": "size"},
        significance={"bootstrap": 200},
    )
    assert analysis.pooled
    model = head.to_var(analysis.pooled.choice.order, state)
    # Subsets other than the run's own, so that the error from sampling them counts.
    truth = simulate.true_values(model, _POOLED_MEASURES, normalise="size")
    found = [getattr(analysis.cells[0].statistics, name) for name in STATISTICS[1:]]
    return np.array(found) - list(truth.values())


def check_pooled_coverage(bench: Bench) -> Iterator[Check]:
    """Each run has a head of its own, with three sources a sensor."""
    signals = {"quick": None, "AR 0.95": 0.95}
    cases = list(itertools.product(signals, _AMOUNTS))
    for n_sensors, runs in bench.sensors(quick=24):
        for name, amount in cases if bench.full else cases[:1]:
            case = f"pooled, {n_sensors} sensors, {name}, {amount[0]} windows"
            arguments = n_sensors, signals[name], *amount
            found = bench.repeat(f"Coverage: {case}", runs, _pooled_errors, *arguments)
            for measure, (error, low, high) in zip(_POOLED_MEASURES, found.T, strict=True):
                required = measure in _POOLED_REQUIRED
                bounds = (0.92, 0.98) if required else (-np.inf, np.inf)
                yield rate_check("coverage", case, measure, (low <= 0) & (high >= 0), *bounds)
                yield width_check(
                    case, measure, high - low, error, MOST_WIDTH if required else np.inf
                )
