"""Contrasts and maps hold their rates on recordings of real size, with the default cleaning.

Measuring hundreds of cohorts of 30 would take a day. So a bank of subjects is measured once, and
cohorts are drawn from it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyncomplex import simulate
from dyncomplex.inference.design import Design
from dyncomplex.inference.findings import sum_by_channel
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import LINKS, Layer, Row, Values
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.checks import Bench, Check, false_positives, power
from dyncomplex.validation.questions import DRAWS, SIZES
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
    settings, p_values = Settings(permutations=DRAWS, seed=seed), []
    for state in ("slow", "linked"):
        tests = [
            Contrast((state, "quick")).test(table.main, Design(), settings, intervals=False).result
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
                yield _with_error(false_positives(case, measure, null), _BANK_ERROR * n / count)
                yield power(case, measure, effect)


def _with_error(check: Check, error: float) -> Check:
    assert check.bound_errors
    own, below, above = np.hypot([check.mc_error, *check.bound_errors], error).tolist()
    return replace(check, mc_error=own, bound_errors=(below, above))
