"""Estimates approach the truth, orders are found, and 95% intervals cover as they claim."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import linalg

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
from dyncomplex.validation.trial import COUPLED, POOLED, SFREQ, analyse_one, ou_ring, var_ring
from dyncomplex.var.covariance import covariance
from dyncomplex.var.model import VAR

MEASURES = ("cn", "cd", "bcd", "phi_ar")
LENGTHS = (4000, 16_000, 64_000)
_SYSTEMS: dict[str, tuple[VAR | simulate.OU, int]] = {
    "OU": (ou_ring(5, 0.7), 1),
    "VAR": (var_ring(5, 0.25, noise_correlation=0.3), 2),
}
REQUIRED = ("cn", "cn_bound", "cn_proxy1", "cn_proxy2", "cd", "bcd")
# Phi jumps between partitions, so no bootstrap is sure to cover it; we measure how far it does.
MEASURED = ("phi_ar", "phi_tilde")
STATISTICS = ("value", "value_corrected", "ci_low", "ci_high")
_LENGTH = 4000
_REPLICATES = 40


def _errors(process: VAR | simulate.OU, order: int, length: int, seed: int) -> list[float]:
    """The covariance's relative error, then the estimates."""
    data, truth = simulate.sample(process, length, seed=seed), process.autocovariance()[0]
    var = {"order": order, "max_order": order}
    (cell,) = analyse_one(data, seed, measures={"include": MEASURES}, var=var).cells
    error = np.linalg.norm(covariance(data) - truth) / np.linalg.norm(truth)
    return [float(error), *cell.statistics.value]


def check_convergence(bench: Bench) -> Iterator[Check]:
    runs = bench.runs(quick=16)
    for case, (process, order) in _SYSTEMS.items():
        truths = {"covariance": 0.0, **simulate.true_values(process, MEASURES)}
        found = np.array(
            [bench.repeat(f"Error: {case}, {n}", runs, _errors, process, order, n) for n in LENGTHS]
        )
        for (measure, truth), values in zip(truths.items(), np.moveaxis(found, 2, 0), strict=True):
            squares = (values - truth) ** 2
            rms = np.sqrt(squares.mean(axis=1))
            relative = squares.std(axis=1, ddof=1) / np.sqrt(runs) / (2 * rms**2)
            for length, error, share in zip(LENGTHS, rms, relative, strict=True):
                yield Check("rms error", f"{case}, {length}", measure, error, error * share, runs)
            weights = np.linalg.pinv(np.vander(np.log(LENGTHS), 2))[0]
            slope, slope_error = weights @ np.log(rms), np.hypot.reduce(weights * relative)
            yield Check("error slope", case, measure, slope, slope_error, runs, -0.6, -0.4)


def _link_value(strength: float, seed: int) -> list[float]:
    """Channel 0 drives channel 1, and both are otherwise white."""
    data = np.random.default_rng(seed).standard_normal((2, 8001))
    data[1, 1:] += strength * data[0, :-1]
    measures = {"include": ["cd", "bcd", "phi_ar"]}
    (span,) = analyse_one(data[:, 1:], seed, measures=measures, var={"order": 1}).spans
    matrix = span.results.profiles["granger"]
    return [matrix[0, 1], matrix[1, 0], *span.results.values[0]]


def _pair_complexity(correlation: float, seed: int) -> float:
    mixing = linalg.cholesky([[1, correlation], [correlation, 1]], lower=True)
    data = mixing @ np.random.default_rng(seed).standard_normal((2, 8000))
    return analyse_one(data, seed, measures={"include": ["cn"]}).cells[0].statistics.value[0]


def check_closed_forms(bench: Bench) -> Iterator[Check]:
    """Truths written out by hand, which a fault in the measures or the simulator cannot share."""
    runs, strength, correlation = bench.runs(quick=16), 0.8, 0.6
    link = np.log(1 + strength**2)
    truths = {"link": link, "reverse link": 0, "cd": link / 2, "bcd": link / 2, "phi_ar": link / 2}
    found: dict[str, Array] = dict(
        zip(truths, bench.repeat("Closed form: link", runs, _link_value, strength).T, strict=True)
    )
    truths["cn"] = -np.log(1 - correlation**2) / 4
    found["cn"] = bench.repeat("Closed form: pair", runs, _pair_complexity, correlation)
    for measure, truth in truths.items():
        # The plug-in bias here is a few parameters over 8000 samples.
        bounds = {"low": truth - 5e-4, "high": truth + 5e-4, "truth": truth}
        yield mean_check("closed form", "two channels", measure, found[measure], **bounds)


def _chosen_orders(process: VAR | simulate.OU, length: int, seed: int) -> list[int]:
    data = simulate.sample(process, length, seed=seed)
    return [
        analyse_one(
            data, seed, measures={"include": ["cd"]}, var={"order": name}
        ).plan.options.order
        for name in ("hqc", "bic")
    ]


def check_orders(bench: Bench) -> Iterator[Check]:
    slow = var_ring(5, 0.25)
    delayed = VAR([*slow.coefs, np.zeros((5, 5)), 0.1 * np.roll(np.eye(5), 2, 0)], slow.noise_cov)
    cases = [(name, *system, 4000, 0.95) for name, system in _SYSTEMS.items()]
    # At 4000 samples this link gains about what BIC charges for it, so that row is only measured.
    cases += [
        ("VAR with a weak delayed link", delayed, 4, *each)
        for each in ((4000, -np.inf), (16_000, 0.95))
    ]
    for name, process, order, length, least in cases:
        case = f"{name}, order {order}, {length} samples"
        chosen = bench.repeat(
            f"Order: {case}", bench.runs(quick=12), _chosen_orders, process, length
        )
        for criterion, orders in zip(("hqc", "bic"), chosen.T, strict=True):
            yield rate_check("true order", case, criterion, orders == order, least)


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
