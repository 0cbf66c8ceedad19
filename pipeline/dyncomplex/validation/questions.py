"""The test of every kind of question holds its error rate.

Most checks use simulated tables of values. The last uses recordings of real size, with the default
cleaning. Measuring hundreds of such cohorts would take a day, so a bank of subjects is measured
once, and cohorts are drawn from it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal

from dyncomplex import simulate
from dyncomplex.inference.compare import compare
from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.findings import infer, sum_by_channel
from dyncomplex.inference.questions.contrast import Contrast, compare_all_states
from dyncomplex.inference.questions.groups import GroupByState, GroupDifference
from dyncomplex.inference.questions.question import Question, Settings
from dyncomplex.inference.questions.transition import compare_with_baseline
from dyncomplex.inference.questions.trend import Trend
from dyncomplex.inference.values import LINKS, Layer, Row, TimeCourse, Values
from dyncomplex.io.design import Value
from dyncomplex.io.design_keys import Key
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.checks import (
    MOST_WIDTH,
    Bench,
    Check,
    false_positives,
    from_bank,
    power,
    rate_check,
    width_check,
)
from dyncomplex.validation.trial import DEFAULT_CLEANING, SFREQ, analyse
from dyncomplex.var.model import VAR

SIZES = (8, 30)
DRAWS = 499
# Every table has three measures with no effect, and a last one with one.
N_MEASURES = 4
# The columns of a table, and for each row its level, the spread of its noise and any covariate.
Rows = dict[str, np.ndarray]
Layout = Callable[[int, np.random.Generator], Rows]
_REACH = 12
_ARMS = ("drug", "placebo")
_MEASURES = ["cn", "cn_proxy2", "cd", "bcd", "phi_ar"]
_TESTED = [*_MEASURES, "any, corrected", "any link", "any channel"]
# Each state's own lag, link to the next channel, and seconds. In the first two every true value is
# 0 under any filter, but the bias differs many times over.
_STATES = {"quick": (0.5, 0.0, 60), "slow": (0.95, 0.0, 40), "linked": (0.5, 0.3, 40)}
_BANKS = {8: 300, 19: 150}


def noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Of unit variance and correlated between the measures, which lie along a last axis."""
    return (rng.standard_normal((*shape, 1)) + rng.standard_normal((*shape, N_MEASURES))) / 2**0.5


def planted(size: float) -> Array:
    return size * np.eye(N_MEASURES)[-1]


def effect_at(n: int, at_thirty: float) -> float:
    return at_thirty * (30 / n) ** 0.6


def rate_checks(case: str, pvalues: Array, adjusted: Array) -> Iterator[Check]:
    """Arrays are (runs, measures)."""
    yield false_positives(case, "one", pvalues[:, 0])
    yield power(case, "one", pvalues[:, -1])
    yield false_positives(case, "any, corrected", adjusted[:, :-1].min(axis=1))
    yield power(case, "any, corrected", adjusted[:, -1], -np.inf)


def _states(in_a: slice, in_b: slice, spread_a: float, n: int, rng: np.random.Generator) -> Rows:
    """The slices are in eighths of the subjects."""
    a, b = (np.arange(each.start * n // 8, each.stop * n // 8) for each in (in_a, in_b))
    is_a = np.arange(len(a) + len(b)) < len(a)
    return {"subject": np.r_[a, b], "is_a": is_a, "spread": np.where(is_a, spread_a, 1)}


def _few_pairs(n: int, rng: np.random.Generator) -> Rows:
    a, b = np.arange(n // 2 + 2), np.arange(n // 2 - 1, n)
    is_a = np.arange(n + 3) < len(a)
    return {"subject": np.r_[a, b], "is_a": is_a, "spread": np.ones(n + 3)}


def _older_group(n: int, rng: np.random.Generator) -> Rows:
    rows = _states(slice(0, 4), slice(4, 8), 2.0, n, rng)
    age = rng.standard_normal(n) + rows["is_a"]
    return rows | {"covariate": age, "level": 2 * age}


def _more_motion(n: int, rng: np.random.Generator) -> Rows:
    rows = _states(slice(0, 8), slice(0, 8), 1.0, n, rng)
    motion = rng.standard_normal(2 * n) + rows["is_a"]
    return rows | {"covariate": motion, "level": 2 * motion}


def _two_nights(n_subjects: int, n_bouts: int, rng: np.random.Generator) -> Rows:
    """The nights differ, and each has three quarters of its bouts in one state."""
    subject, night, bout = np.indices((n_subjects, 2, n_bouts // 2)).reshape(3, -1)
    is_a = (bout % 4 == 0) != (night == 1)
    rows = {"subject": subject, "session": night, "bout": bout, "is_a": is_a}
    return rows | {"level": 3.0 * night, "spread": np.ones(len(bout))}


# With the effect that each is given at 30 subjects; it grows as the subjects get fewer.
_DESIGNS: dict[str, tuple[Layout, float]] = {
    "paired": (partial(_states, slice(0, 8), slice(0, 8), 1.0), 1.0),
    "unpaired": (partial(_states, slice(0, 4), slice(4, 8), 1.0), 2.2),
    "missing states": (partial(_states, slice(0, 6), slice(2, 8), 1.0), 1.3),
    "paired, unequal variances": (partial(_states, slice(0, 8), slice(0, 8), 3.0), 2.2),
    "unpaired, the smaller group varies more": (partial(_states, slice(0, 3), slice(3, 8), 3.0), 5),
    "missing states, the rarer varies more": (partial(_states, slice(0, 3), slice(0, 8), 3.0), 5),
    "missing states, few pairs": (_few_pairs, 2.2),
    "unpaired, age differs": (_older_group, 3.5),
    "paired, motion differs": (_more_motion, 1.4),
    "two unlike nights": (lambda n, rng: _two_nights(n, 8, rng), 0.6),
    "one subject's bouts, two unlike nights": (lambda n, rng: _two_nights(1, n + 8, rng), 1.5),
}
_QUICK_DESIGNS = 3


def _contrast(name: str, n: int, seed: int) -> Array:
    """p, p_adjusted, and the estimate and the interval's ends less the truth, for each measure."""
    rng, (design, size) = np.random.default_rng(seed), _DESIGNS[name]
    rows, truth = design(n, rng), planted(effect_at(n, size))
    is_a, spread = rows.pop("is_a"), rows.pop("spread")
    values = noise((n,), rng)[rows["subject"]] + spread[:, None] * noise(is_a.shape, rng)
    values += rows.pop("level", np.zeros(1))[:, None] + is_a[:, None] * truth
    table = {key: each.repeat(N_MEASURES) for key, each in rows.items()}
    table["state"] = np.where(is_a, "a", "b").repeat(N_MEASURES)
    table |= {"measure": np.tile(range(N_MEASURES), len(is_a)), "value": values.ravel()}
    covariates = ["covariate"] if "covariate" in rows else []
    found = compare(
        pd.DataFrame(table), covariates=covariates, permutations=DRAWS, seed=seed % 2**32
    )
    errors = found[["difference", "ci_low", "ci_high"]].to_numpy().T - truth
    return np.array([found.p, found.p_adjusted, *errors])


def check_comparisons(bench: Bench) -> Iterator[Check]:
    for name in list(_DESIGNS)[: None if bench.full else _QUICK_DESIGNS]:
        for n in SIZES if bench.full else SIZES[1:]:
            case = f"{name}, {n + 8} bouts" if "bouts" in name else f"{name}, {n} subjects"
            found = bench.repeat(f"States: {case}", bench.runs(quick=40), _contrast, name, n)
            p, adjusted, error, low, high = found.swapaxes(0, 1)
            yield from rate_checks(case, p, adjusted)
            covered = (low[:, -1] <= 0) & (high[:, -1] >= 0)
            yield rate_check("coverage", case, "difference", covered, low=0.925)
            # Three subjects a side make any honest interval wide.
            most = MOST_WIDTH if n == SIZES[1] else np.inf
            yield width_check(case, "difference", (high - low)[:, -1], error[:, -1], most)


def _as_layer(table: Array) -> Layer:
    """From (subjects, states, measures)."""
    rows = [Row(str(subject), f"state{state}") for subject, state in np.ndindex(table.shape[:2])]
    return Layer.of(rows, table.reshape(len(rows), -1))


def _ask(questions: Sequence[Question], layer: Layer, design: Design, seed: int) -> list[Array]:
    """The first question's p-values, and the least corrected ones of them all."""
    settings = Settings(permutations=DRAWS, seed=seed)
    findings = infer(Values.of(range(N_MEASURES), layer), design, questions, (), settings)
    results = [finding.estimate.result for finding in findings]
    return [results[0].p, np.min([result.p_family for result in results], axis=0)]


def _of_groups(kind: str, groups: tuple[str, str]) -> list[Question]:
    if kind == "interaction":
        return [GroupByState(("state0", "state1"), "group", groups)]
    return [GroupDifference((state, ""), "group", groups) for state in ("state0", "state1")]


def _groups(kind: str, by_age: bool, n: int, seed: int) -> list[Array]:
    """Patients vary twice as much. Their age may differ, and bear on level and on change."""
    rng = np.random.default_rng(seed)
    is_patient = np.arange(n) < n // 2
    age = (rng.standard_normal(n) + is_patient) * by_age
    table = noise((n, 1), rng) + noise((n, 2), rng) * (1 + is_patient)[:, None, None]
    table += np.outer(age, [2, 1])[..., None] + np.array([1, 0])[:, None]
    table[is_patient, 0] += planted(effect_at(n, 3.5 if by_age else 3))
    layer, groups = _as_layer(table), ("control", "patient")
    subjects = {key_of(row): int(row.subject) for row in layer.rows}
    columns: dict[str, dict[Key, Value]] = {
        "group": {key: groups[int(is_patient[who])] for key, who in subjects.items()},
        "age": {key: float(age[who]) for key, who in subjects.items()},
    }
    return _ask(_of_groups(kind, groups), layer, Design(columns, ("age",) if by_age else ()), seed)


def _crossover(kind: str, n: int, seed: int) -> list[Array]:
    """Everyone has a session on placebo and, but for a quarter, a noisier one on the drug."""
    rng = np.random.default_rng(seed)
    table = noise((n, 1, 1), rng) + noise((n, 2, 2), rng) * np.array([2, 1])[:, None, None]
    table[:, 0, 0] += planted(effect_at(n, 3.5))
    cells = [
        (who, at, state)
        for at, arm in enumerate(_ARMS)
        for who, state in np.ndindex(n - n // 4 * (arm == "drug"), 2)
    ]
    rows = [Row(str(who), f"state{s}", _ARMS[at], stratum=_ARMS[at]) for who, at, s in cells]
    design = Design({"group": {key_of(row): row.session for row in rows}})
    return _ask(_of_groups(kind, _ARMS), Layer.of(rows, [table[at] for at in cells]), design, seed)


def _omnibus(missing: float, spread: float, n: int, seed: int) -> Array | None:
    rng = np.random.default_rng(seed)
    table = noise((n, 1), rng) + noise((n, 3), rng) * np.array([spread, 1, 1])[:, None]
    table[:, 0] += planted(effect_at(n, 1.2 * spread))
    table[rng.random((n, 3)) < [2 * missing, missing, missing]] = np.nan
    table[:3] = np.where(np.isnan(table[:3]), noise((3, 3), rng), table[:3])
    omnibus = compare_all_states(
        _as_layer(table), Design(), Settings(permutations=DRAWS, seed=seed)
    )
    return omnibus[0] if omnibus else None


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
    question = Trend(variable="x")
    if not is_series:
        layer = _as_layer(values)
        doses = dict(zip(map(key_of, layer.rows), x.ravel().tolist(), strict=True))
        return _ask([question], layer, Design({"x": doses}), seed)
    times, none = np.arange(float(length)), 0 * values[0]
    courses = [
        TimeCourse(times, values[i], none, none, none, {question.key: x[i]}) for i in range(n)
    ]
    layer = replace(_as_layer(values.mean(axis=1, keepdims=True)), courses=tuple(courses))
    return _ask([question], layer, Design(), seed)


def _transition(n: int, seed: int) -> Array:
    """Slow time courses, with a tenth of their windows missing."""
    rng = np.random.default_rng(seed)
    courses = _slow(noise((n, 2 * _REACH), rng)) + noise((n, 2 * _REACH), rng) / 2
    courses[:, _REACH:] += planted(effect_at(n, 1.0))
    courses[rng.random(courses.shape[:2]) < 0.1] = np.nan
    return np.nanmin(compare_with_baseline(courses, 199, seed)[1], axis=0)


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


def _subject(n_channels: int, seed: int) -> Array:
    """(states, values and their leftover bias, measures and then links)."""
    rng, recordings = np.random.default_rng(seed), {}
    # Closed, since a chain has the least Phi of any connected network: each cut takes one link.
    ring = np.roll(np.eye(n_channels), 1, axis=0) * rng.uniform(0.8, 1.2)
    for state, (decay, link, seconds) in _STATES.items():
        model = VAR(decay * np.eye(n_channels) + link * ring, np.eye(n_channels))
        recordings["subject", state] = simulate.sample(model, int(seconds * SFREQ), seed=rng)
    values = analyse(
        recordings,
        seed,
        preprocess=DEFAULT_CLEANING,
        windows={"length": "auto"},
        var={"order": 1, "max_order": 1},
        measures={"include": _MEASURES, "normalise": "size"},
        significance={"bootstrap": 64},
    ).values
    means = [table.main.subject_means(list(_STATES)) for table in (values, values.maps[LINKS])]
    return np.concatenate([np.stack([own.value[0], own.bias_left[0]], axis=1) for own in means], 2)


def _cohort(bank: Array, n: int, seed: int) -> Array:
    """The p-values of `_TESTED`, with no effect and with one."""
    drawn = np.random.default_rng(seed).permutation(bank)[:n]

    def values(columns: slice) -> Values:
        rows = [Row(str(subject), state) for subject in range(n) for state in _STATES]
        value, bias_left = drawn[..., columns].reshape(len(rows), 2, -1).swapaxes(0, 1)
        return Values.of(range(value.shape[1]), Layer.of(rows, value, bias_left))

    measures, links = values(slice(len(_MEASURES))), values(slice(len(_MEASURES), None))
    settings, p_values = Settings(permutations=DRAWS, seed=seed, intervals=False), []
    for state in ("slow", "linked"):
        tests = [
            Contrast((state, "quick")).test(table.main, Design(), settings).result
            for table in (measures, links, sum_by_channel(links))
        ]
        p_values.append([*tests[0].p, *(np.nanmin(test.p_family) for test in tests)])
    return np.array(p_values)


def check_cohorts(bench: Bench) -> Iterator[Check]:
    banks = _BANKS if bench.full else {8: 16}
    for n_channels, count in banks.items():
        bank = bench.repeat(f"Subjects of {n_channels} channels", count, _subject, n_channels)
        for n in SIZES if bench.full else SIZES[:1]:
            case = f"recordings, {n_channels} channels, {n} subjects"
            found = bench.repeat(case.capitalize(), bench.runs(quick=12), _cohort, bank, n)
            for measure, (null, effect) in zip(_TESTED, found.T, strict=True):
                yield from_bank(false_positives(case, measure, null), n / count)
                yield power(case, measure, effect)
