"""Tests at the 5% level reject a true null no more often than they should; power is beside each."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from dyncomplex import simulate
from dyncomplex.stages.estimate.windows import DIAGNOSTICS
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.checks import (
    LEAST_POWER,
    LEAST_WEAK_POWER,
    MOST_FALSE,
    Bench,
    Check,
    false_positives,
    mean_check,
    power,
    rate_check,
)
from dyncomplex.validation.trial import (
    DEFAULT_CLEANING,
    POOLED,
    SFREQ,
    analyse_one,
    independent,
    leaky_mixing,
    ou_ring,
    var_ring,
)
from dyncomplex.var.model import VAR

_LINK_TESTS = ("robust", "permutation", "f", "chi2")
_N, _LENGTH = 8, 3000
Signal = Callable[[np.random.Generator], Array]


def _link_rates(method: str, length: int, bursts: float, ridge: Any, seed: int) -> list[float]:
    """The shares of absent links, and of present ones, that are called significant."""
    model = var_ring(6, 0.3 if ridge else 0.06, noise_correlation=0.3)
    (span,) = analyse_one(
        simulate.sample(model, length, seed=seed, bursts=bursts),
        seed,
        var={"order": 2, "max_order": 2, "ridge": ridge},
        measures={"include": ["cd_significant"]},
        significance={"link_test": method, "link_correction": "none", "link_permutations": 199},
    ).spans
    significant, linked = span.results.profiles["granger_significant"], model.coefs[0].T != 0
    return [significant[~linked].mean(), significant[linked & ~np.eye(6, dtype=bool)].mean()]


def check_links(bench: Bench) -> Iterator[Check]:
    cases: list[tuple[str, str, int, float, Any]] = [
        (case, method, 2000, bursts, False)
        for case, bursts in (("links, steady noise", 1.0), ("links, shared bursts", 4.0))
        for method in _LINK_TESTS
    ]
    cases.append(("links, ridge on 100 samples", "permutation", 100, 1.0, "auto"))
    for case, method, length, bursts, ridge in cases:
        label, runs = f"{case.capitalize()}: {method}", bench.runs(quick=12)
        false, true = bench.repeat(label, runs, _link_rates, method, length, bursts, ridge).T
        # These two assume steady noise. Their rates under bursts show why runs do not use them.
        high = np.inf if bursts > 1 and method in ("f", "chi2") else MOST_FALSE
        yield mean_check("false positives", case, method, false, high=high)
        yield mean_check(
            "power", case, method, true, low=LEAST_WEAK_POWER if bursts > 1 else LEAST_POWER
        )


def _null_pvalues(
    model: VAR | simulate.OU, null: str, n_trials: int, measures: list[str], count: int, seed: int
) -> Array:
    (cell,) = analyse_one(
        simulate.sample(model, 2000 // n_trials, n_trials=n_trials, seed=seed),
        seed,
        preprocess={"detrend": "linear"},
        windows={"length": 10 if n_trials == 1 else "whole"},
        var={"order": 2, "max_order": 2},
        measures={"include": measures},
        significance={"surrogates": count, "null": null},
    ).cells
    return cell.statistics.p_null


def check_surrogates(bench: Bench) -> Iterator[Check]:
    unlinked, linked = (simulate.mix(var_ring(6, each), leaky_mixing(6)) for each in (0, 0.15))
    slow = independent(np.full(4, 0.98)), ou_ring(4, 0.6)
    quick = independent(np.linspace(0.5, 0.95, 6)), var_ring(6, 0.08)
    cases: dict[str, tuple[str, int, Any, Any]] = {
        "independent null": ("independent", 1, *quick),
        "mixing null": ("mixing", 1, unlinked, linked),
    }
    if bench.full:
        cases["independent null, slow"] = ("independent", 1, *slow)
        cases["independent null, 20 slow epochs"] = ("independent", 20, *slow)
    runs, count = bench.runs(quick=20), 39 if bench.full else 19
    for case, (null, n_trials, true_null, coupled) in cases.items():
        measures = (["cn"] if null == "independent" else []) + ["cd", "bcd", "phi_ar"]
        for check, model in (("false positives", true_null), ("power", coupled)):
            label = f"Surrogates: {case}, {check}"
            pvalues = bench.repeat(
                label, runs, _null_pvalues, model, null, n_trials, measures, count
            )
            for measure, column in zip(measures, pvalues.T, strict=True):
                if model is true_null:
                    yield false_positives(case, measure, column)
                elif measure != "phi_ar":
                    yield power(case, measure, column)
                else:  # Mixing swamps what the links add to Phi; the docs say that it has no power.
                    least = -np.inf if null == "mixing" else LEAST_WEAK_POWER
                    yield power(case, measure, column, least)


_SCALP_MEASURES = ["cd", "bcd", "phi_ar", "irreversibility"]
_MIXTURES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "default cleaning": ({}, DEFAULT_CLEANING),
    "plain": ({}, {}),
    "bursts": ({"bursts": 4.0}, {}),
    "heavy tails": ({"noise": "student"}, {}),
}
_LEAST_REVERSAL_POWER = 0.7


def _reversal_pvalues(n_sensors: int, mixture: str, coupling: float, seed: int) -> Array:
    distortions, cleaning = _MIXTURES[mixture]
    rng, seconds = np.random.default_rng(seed), 240 if coupling else 120
    head, state = simulate.Scalp(n_sensors, seed=rng), simulate.ScalpState(coupling=coupling)
    (cell,) = analyse_one(
        head.sample(int(seconds * SFREQ), state, seed=rng, **distortions),
        seed,
        preprocess=cleaning,
        windows=POOLED,
        measures={"include": _SCALP_MEASURES},
        significance={"surrogates": 19, "null": "reversal"},
    ).cells
    return cell.statistics.p_null


def check_reversals(bench: Bench) -> Iterator[Check]:
    """On scalp EEG with three sources a sensor, which are uncoupled or have lagged links."""
    usual = next(iter(_MIXTURES))
    for n_sensors, runs in bench.sensors(quick=12):
        for mixture in _MIXTURES if bench.full else [usual]:
            case = f"reversal null, {n_sensors} sensors, {mixture}"
            found = bench.repeat(case.capitalize(), runs, _reversal_pvalues, n_sensors, mixture, 0)
            yield from map(partial(false_positives, case), _SCALP_MEASURES, found.T)
        case = f"reversal null, {n_sensors} sensors, {usual}"
        label = f"{case.capitalize()}, power"
        found = bench.repeat(label, runs, _reversal_pvalues, n_sensors, usual, 0.5)
        for measure, pvalues in zip(_SCALP_MEASURES, found.T, strict=True):
            # Links can move Phi either way, or not at all.
            yield power(
                case, measure, pvalues, -np.inf if measure == "phi_ar" else _LEAST_REVERSAL_POWER
            )


def _decay(persistence: float, rng: np.random.Generator, noise: str = "gaussian") -> Array:
    return simulate.sample(independent(np.full(_N, persistence)), _LENGTH, seed=rng, noise=noise)


def _rhythm(hertz: float, rng: np.random.Generator, radius: float = 0.95) -> Array:
    lags = [2 * radius * np.cos(2 * np.pi * hertz / SFREQ), -(radius**2)]
    data = simulate.sample(VAR(np.multiply.outer(lags, np.eye(_N)), np.eye(_N)), _LENGTH, seed=rng)
    return data / data.std(axis=1, keepdims=True)


def _switch(before: Signal, after: Signal, rng: np.random.Generator, noise: float = 0.0) -> Array:
    at = rng.integers(_LENGTH // 3, 2 * _LENGTH // 3)
    data = np.hstack([before(rng)[:, :at], after(rng)[:, at:]])
    return data + noise * rng.standard_normal(data.shape)


def _walk(rng: np.random.Generator) -> Array:
    return rng.standard_normal((_N, _LENGTH)).cumsum(axis=1)


_STATIONARY: dict[str, Signal] = {
    "white noise": partial(_decay, 0.0),
    "AR(1) 0.9, heavy tails": partial(_decay, 0.9, noise="student"),
    "AR(1) 0.99": partial(_decay, 0.99),
    "AR(1) 0.99, mixed": lambda rng: leaky_mixing(_N) @ _decay(0.99, rng),
    "1 Hz rhythm": partial(_rhythm, 1, radius=0.98),
    "10 Hz rhythm": partial(_rhythm, 10),
}
_CHANGING: dict[str, Signal] = {
    "threefold step": partial(_switch, partial(_decay, 0.9), lambda rng: 3 * _decay(0.9, rng)),
    "10 Hz to 2 Hz": partial(_switch, partial(_rhythm, 10), partial(_rhythm, 2)),
    "10 Hz to 2 Hz, in noise": partial(
        _switch, partial(_rhythm, 10), partial(_rhythm, 2), noise=0.5
    ),
    "random walk": _walk,
    "random walk, mixed": lambda rng: leaky_mixing(_N) @ _walk(rng),
}


def _is_flagged(case: str, seed: int) -> bool:
    data = (_STATIONARY | _CHANGING)[case](np.random.default_rng(seed))
    (span,) = analyse_one(
        data, seed, preprocess={"detrend": "linear"}, measures={"include": ["integration"]}
    ).spans
    return span.results.diagnostics[0, list(DIAGNOSTICS).index("stationary")] == 0


def check_stationarity_verdict(bench: Bench) -> Iterator[Check]:
    for case in _STATIONARY | _CHANGING:
        flagged = bench.repeat(f"Stationarity: {case}", bench.runs(quick=12), _is_flagged, case)
        if case in _STATIONARY:
            yield rate_check("flagged", case, "stationary", flagged, high=0.1)
        else:
            yield rate_check("flagged", case, "not stationary", flagged, low=0.9)
