"""Groups, the omnibus test, trends and transitions hold their rates, on simulated values."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import signal

from dyncomplex.recipe.analysis import Compare
from dyncomplex.stages.compare.contrasts import compare_all_states
from dyncomplex.stages.compare.groups import compare_groups
from dyncomplex.stages.compare.transitions import compare_with_baseline
from dyncomplex.stages.compare.trends import Points, subject_slopes, trend_effect
from dyncomplex.stages.compare.values import Observation, StateValues
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.bench import Bench
from dyncomplex.validation.checks import Check, false_positives, power
from dyncomplex.validation.tables import (
    DRAWS,
    N_MEASURES,
    SIZES,
    effect_at,
    noise,
    planted,
    rate_checks,
)

_NAMES = [str(index) for index in range(N_MEASURES)]
_REACH = 12
_ARMS = ("drug", "placebo")


def _as_values(table: Array, covariates: Array | None = None) -> StateValues:
    """From (subjects, states, measures)."""
    own = np.empty((len(table), 0)) if covariates is None else covariates
    observations = (
        Observation(str(subject), f"state{state}", table[subject, state], covariates=own[subject])
        for subject, state in np.ndindex(table.shape[:2])
    )
    return StateValues.of(_NAMES, observations)


def _groups(kind: str, by_age: bool, n: int, seed: int) -> list[Array]:
    """Patients vary twice as much. Their age may differ, and bear on level and on change."""
    rng = np.random.default_rng(seed)
    is_patient = np.arange(n) < n // 2
    age = (rng.standard_normal(n) + is_patient) * by_age
    table = noise((n, 1), rng) + noise((n, 2), rng) * (1 + is_patient)[:, None, None]
    table += np.outer(age, [2, 1])[..., None] + np.array([1, 0])[:, None]
    table[is_patient, 0] += planted(effect_at(n, 3.5 if by_age else 3))
    effects = compare_groups(
        _as_values(table, age[:, None] if by_age else None),
        lambda each: "patient" if is_patient[int(each.subject)] else "control",
        ["control", "patient"],
        [("state0", "state1")],
        Compare(permutations=DRAWS),
        seed,
    )
    results = [each.result for each in effects if each.kind == kind]
    return [results[0].p, np.min([each.p_family for each in results], axis=0)]


def _crossover(kind: str, n: int, seed: int) -> list[Array]:
    """Everyone has a session on placebo and, but for a quarter, a noisier one on the drug."""
    rng = np.random.default_rng(seed)
    table = noise((n, 1, 1), rng) + noise((n, 2, 2), rng) * np.array([2, 1])[:, None, None]
    table[:, 0, 0] += planted(effect_at(n, 3.5))
    observations = (
        Observation(str(who), f"state{state}", table[who, at, state], session=arm, stratum=arm)
        for at, arm in enumerate(_ARMS)
        for who, state in np.ndindex(n - n // 4 * (arm == "drug"), 2)
    )
    values, pairs = StateValues.of(_NAMES, observations), [("state0", "state1")]
    settings = Compare(permutations=DRAWS)
    effects = compare_groups(values, lambda each: each.session, _ARMS, pairs, settings, seed)
    results = [each.result for each in effects if each.kind == kind]
    return [results[0].p, np.min([each.p_family for each in results], axis=0)]


def _omnibus(missing: float, spread: float, n: int, seed: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    table = noise((n, 1), rng) + noise((n, 3), rng) * np.array([spread, 1, 1])[:, None]
    table[:, 0] += planted(effect_at(n, 1.2 * spread))
    table[rng.random((n, 3)) < [2 * missing, missing, missing]] = np.nan
    table[:3] = np.where(np.isnan(table[:3]), noise((3, 3), rng), table[:3])
    found = compare_all_states(_as_values(table), DRAWS, seed)
    assert found
    return found


def _slow(values: Array) -> Array:
    """An AR(1) of 0.95 along the second axis, of unit variance."""
    scaled = values * (1 - 0.95**2) ** 0.5
    scaled[:, 0] = values[:, 0]
    return signal.lfilter([1], [1, -0.95], scaled, axis=1)


def _trend(is_series: bool, n: int, seed: int) -> list[Array]:
    """On four doses, or on a regressor that moves as slowly as the measures, over 100 windows."""
    rng, length = np.random.default_rng(seed), 100 if is_series else 4
    x = _slow(rng.standard_normal((n, length))) if is_series else np.tile(np.arange(4.0), (n, 1))
    slopes = 0.2 * noise((n, 1), rng) + planted(effect_at(n, 0.35))
    values = noise((n, length), rng)
    values = (_slow(values) if is_series else values) + noise((n, 1), rng) + slopes * x[..., None]
    points = (Points(str(who), x[who], values[who], 0 * values[who]) for who in range(n))
    result = trend_effect("x", subject_slopes(points, N_MEASURES), N_MEASURES, DRAWS, seed).result
    return [result.p, result.p_family]


def _transition(n: int, seed: int) -> Array:
    """Slow time courses, with a tenth of their windows missing."""
    rng = np.random.default_rng(seed)
    courses = _slow(noise((n, 2 * _REACH), rng)) + noise((n, 2 * _REACH), rng) / 2
    courses[:, _REACH:] += planted(effect_at(n, 1.0))
    courses[rng.random(courses.shape[:2]) < 0.1] = np.nan
    return np.nanmin(compare_with_baseline(("a", "b"), courses, n, 199, seed).p_adjusted, axis=0)


_CASES: dict[str, Callable[[int, int], object]] = {
    "groups, unequal variances": partial(_groups, "group", False),
    "groups, age differs": partial(_groups, "group", True),
    "group by state, unequal variances": partial(_groups, "interaction", False),
    "group by state, age differs": partial(_groups, "interaction", True),
    "groups by session, some missing": partial(_crossover, "group"),
    "group by state, by session": partial(_crossover, "interaction"),
    "omnibus": partial(_omnibus, 0.0, 1.0),
    "omnibus, unequal variances": partial(_omnibus, 0.0, 3.0),
    "omnibus, missing states, the rarer varies more": partial(_omnibus, 0.15, 3.0),
    "trend on a dose": partial(_trend, False),
    "trend on a slow regressor": partial(_trend, True),
}


def check_effects(bench: Bench) -> Iterator[Check]:
    sizes, runs = SIZES if bench.full else SIZES[1:], bench.runs(quick=20)
    for name, trial in _CASES.items():
        for n in sizes:
            case = f"{name}, {n} subjects"
            yield from rate_checks(
                case, *bench.repeat(case.capitalize(), runs, trial, n).swapaxes(0, 1)
            )
    for n in sizes:
        case = f"transition, {n} subjects"
        found = bench.repeat(case.capitalize(), runs, _transition, n)
        yield false_positives(case, "any, corrected", found[:, :-1].min(axis=1))
        yield power(case, "any, corrected", found[:, -1])
