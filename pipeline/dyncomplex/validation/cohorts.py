"""Contrasts and maps hold their rates on recordings of real size, with the default cleaning.

Measuring hundreds of cohorts of 30 would take a day. So a bank of subjects is measured once, and
cohorts are drawn from it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyncomplex import simulate
from dyncomplex.stages.compare.contrasts import compare_pair
from dyncomplex.stages.compare.values import Observation, StateValues
from dyncomplex.stages.maps import by_channel
from dyncomplex.stages.observations import Observer
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.bench import Bench
from dyncomplex.validation.checks import Check, false_positives, power
from dyncomplex.validation.tables import DRAWS, SIZES
from dyncomplex.validation.trial import DEFAULT_CLEANING, SFREQ, analyse
from dyncomplex.var.model import VAR

_MEASURES = ["cn", "cn_proxy2", "cd", "bcd", "phi_ar"]
_TESTED = [*_MEASURES, "any, corrected", "any link", "any channel"]
# Each state's own lag, link to the next channel, and seconds. In the first two every true value is
# 0 under any filter, but the bias differs many times over.
_STATES = {"quick": (0.5, 0.0, 60), "slow": (0.95, 0.0, 40), "linked": (0.5, 0.3, 40)}
_BANKS = {8: 300, 19: 150}
# A bank's own mean moves a 5% rate by this times cohort / bank: the second Hermite coefficient of
# a two-sided test, 2 z phi(z) / sqrt(2).
_BANK_ERROR = 0.162


def _subject(n_channels: int, seed: int) -> Array:
    """(states, values and their leftover bias, measures and then links)."""
    rng, recordings = np.random.default_rng(seed), {}
    # Closed, since a chain has the least Phi of any connected network: each cut takes one link.
    ring = np.roll(np.eye(n_channels), 1, axis=0) * rng.uniform(0.8, 1.2)
    for state, (decay, link, seconds) in _STATES.items():
        model = VAR(decay * np.eye(n_channels) + link * ring, np.eye(n_channels))
        recordings["subject", state] = simulate.sample(model, int(seconds * SFREQ), seed=rng)
    findings = analyse(
        recordings,
        seed,
        preprocess=DEFAULT_CLEANING,
        windows={"length": "auto"},
        var={"order": 1, "max_order": 1},
        measures={"include": _MEASURES, "normalise": "size"},
        significance={"bootstrap": 64},
    )
    links = Observer(findings.plan, findings.cells).compared_links()
    rows = []
    for state in _STATES:
        (own,), (linked,) = (each.of_subject("subject", state) for each in (findings.values, links))
        rows.append([np.r_[own.value, linked.value], np.r_[own.bias_left, linked.bias_left]])
    return np.array(rows)


def _cohort(bank: Array, n: int, seed: int) -> Array:
    """The p-values of `_TESTED`, with no effect and with one."""
    drawn = np.random.default_rng(seed).permutation(bank)[:n]

    def values(columns: slice) -> StateValues:
        observations = [
            Observation(str(subject), state, *rows[:, columns])
            for subject, own in enumerate(drawn)
            for state, rows in zip(_STATES, own, strict=True)
        ]
        return StateValues.of(map(str, range(len(observations[0].value))), observations)

    measures, links = values(slice(len(_MEASURES))), values(slice(len(_MEASURES), None))
    tables, found = (measures, links, by_channel(links)), []
    for state in ("slow", "linked"):
        tests = [
            compare_pair(each, (state, "quick"), "auto", DRAWS, seed, False) for each in tables
        ]
        found.append([*tests[0].result.p, *(np.nanmin(each.result.p_family) for each in tests)])
    return np.array(found)


def check_cohorts(bench: Bench) -> Iterator[Check]:
    banks = _BANKS if bench.full else {8: 16}
    for n_channels, count in banks.items():
        bank = bench.repeat(f"Subjects of {n_channels} channels", count, _subject, n_channels)
        for n in SIZES if bench.full else SIZES[:1]:
            case = f"recordings, {n_channels} channels, {n} subjects"
            found = bench.repeat(case.capitalize(), bench.runs(quick=12), _cohort, bank, n)
            for measure, (null, effect) in zip(_TESTED, found.T, strict=True):
                yield _with_error(false_positives(case, measure, null), _BANK_ERROR * n / count)
                yield power(case, measure, effect)


def _with_error(check: Check, error: float) -> Check:
    assert check.bound_errors
    own, below, above = np.hypot([check.mc_error, *check.bound_errors], error).tolist()
    return replace(check, mc_error=own, bound_errors=(below, above))
