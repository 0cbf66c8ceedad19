"""How often decoding finds that a measure adds to the power spectrum, where it does and does not.

The states differ in a low-pass filter, which also varies between subjects and between windows. So
the spectrum tells the states apart only in part, and leaves room for a false gain.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dyncomplex.inference.design import Design
from dyncomplex.inference.findings import infer
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import POWER
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.validation.checks import (
    Bench,
    Check,
    false_positives,
    from_bank,
    mean_check,
    power,
)
from dyncomplex.validation.cohorts import CHANGES, DRAWS, Change, Head
from dyncomplex.validation.trial import DEFAULT_CLEANING, analyse

_MEASURES = ("spectral_entropy", "lz", "bcd")
_COUPLINGS = {
    "a filter": 0.0,
    "a filter and doubled coupling": CHANGES["doubled coupling"].coupling,
}
_POLES = {"a": 0.4, "b": 0.3}
_BETWEEN_SUBJECTS, _BETWEEN_WINDOWS = 0.07, 0.1  # Standard deviations of the pole.
_N_WINDOWS, _SECONDS = 12, 10
_SUBJECTS = {"paired": 12, "unpaired": 60}
_LEAST_POWER = 0.8


def decode_cohorts(coupling: float, n_bank: int, n_cohorts: int, test: str, seed: int) -> Array:
    """The spectrum's AUC, and the gain's plain and corrected p-values: (cohorts, 3, measures + 1).

    A bank of subjects is measured once. In an unpaired cohort, each gives only one state.
    """
    rng, recordings = np.random.default_rng(seed), {}
    for subject in range(n_bank):
        head, shift = Head(6, rng), rng.normal(0, _BETWEEN_SUBJECTS)
        for state in "ab" if test == "paired" else "ab"[subject % 2]:
            poles = rng.normal(_POLES[state] + shift, _BETWEEN_WINDOWS, _N_WINDOWS).clip(0, 0.9)
            changes = (Change(slowing=pole, coupling=coupling * (state == "a")) for pole in poles)
            windows = [head.record(change, 1, _SECONDS) for change in changes]
            recordings[str(subject), state] = np.hstack(windows)
    tables = {"windows": {"length": _SECONDS}, "compare": {"decode": True}}
    tables |= {"measures": {"include": _MEASURES}, "preprocess": DEFAULT_CLEANING}
    bank = analyse(recordings, seed, **tables).values  # type: ignore[arg-type]
    bank, outcomes = replace(bank, maps={POWER: bank.maps[POWER]}), []
    for cohort in range(n_cohorts):
        halves = 2 * rng.permuted(np.tile(np.arange(n_bank // 2), (2, 1)), axis=1) + [[0], [1]]
        drawn = set(map(str, halves[:, : _SUBJECTS[test] // 2].ravel()))
        values = bank.where(lambda row, drawn=drawn: row.subject in drawn)  # type: ignore[misc]
        settings = Settings(permutations=DRAWS, seed=seed_for(seed, cohort), intervals=False)
        (finding,) = infer(values, Design(), [Contrast(("a", "b"))], [], settings)
        assert finding.decoding and finding.estimate.test == test
        gain = finding.decoding.gain
        outcomes.append([finding.decoding.auc_spectrum, gain.p, gain.p_family])
    return np.array(outcomes)


def check_decoding(bench: Bench) -> Iterator[Check]:
    """False gains are counted without correction over the measures, and true ones with it."""
    if not bench.full:
        return
    sizes = {test: 20 * count for test, count in _SUBJECTS.items()}
    cases = {
        (change, test): f"decoding, {test}: {change}" for change in _COUPLINGS for test in sizes
    }
    jobs = [
        partial(
            decode_cohorts, _COUPLINGS[change], sizes[test], 200, test, seed_for(bench.seed, case)
        )
        for (change, test), case in cases.items()
    ]
    for ((change, test), case), outcomes in zip(
        cases.items(), bench.map_jobs(jobs, "Decoding"), strict=True
    ):
        yield mean_check("AUC of the spectrum", case, "spectrum", outcomes[:, 0, 0])
        for measure, (_, p, corrected) in zip([*_MEASURES, "all"], outcomes.T, strict=True):
            has_own = _COUPLINGS[change] and measure in ("bcd", "all")
            check = (
                power(case, measure, corrected, _LEAST_POWER)
                if has_own
                else false_positives(case, measure, p)
            )
            yield from_bank(check, _SUBJECTS[test] / sizes[test])
