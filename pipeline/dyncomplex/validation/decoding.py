"""How often decoding finds that a measure adds to the power spectrum, where it does and does not.

The states differ in a low-pass filter, which also varies between subjects. So the spectrum
tells the states apart only in part, and leaves room for a false gain.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from dyncomplex.inference.decoding import ALL
from dyncomplex.inference.design import Design
from dyncomplex.inference.findings import infer
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import POWER
from dyncomplex.simulate import Scalp, ScalpState, sample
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
from dyncomplex.validation.cohorts import DRAWS
from dyncomplex.validation.trial import DEFAULT_CLEANING, SFREQ, analyse

_SPECTRAL = ("spectral_entropy", "lz", "permutation_entropy")  # So they are, for Gaussian signals.
_MEASURES = (*_SPECTRAL, "bcd", "irreversibility")
_COUPLING, _NOISE = ScalpState(coupling=0.5), 4e-6  # The noise is a fifth of the signal, in volts.
_POLE, _BETWEEN_SUBJECTS = 0.3, 0.07  # The filter's pole, and its standard deviation.
_N_WINDOWS, _SECONDS = 12, 10
_SUBJECTS = {"paired": 12, "unpaired": 60}
_BANK = 10  # Times as many subjects as a cohort.
_LEAST_POWER = 0.8


class Change(NamedTuple):
    """How the first state differs from the second."""

    slowing: float  # Added to the pole.
    between_windows: float  # The pole's standard deviation.
    coupling: bool = False  # Only the first state has any.


_CHANGES = {
    "no change": Change(0, 0.1),
    "a varying filter": Change(0.1, 0.1),
    "a steady filter": Change(0.03, 0),
    "a varying filter and coupling": Change(0.1, 0.1, coupling=True),
}


def _record(head: Scalp, poles: Array, is_coupled: bool, rng: np.random.Generator) -> Array:
    """A window for each pole. Sources that are shifted apart keep their spectra, not links."""
    sources = sample(head.sources(_COUPLING), len(poles) * round(_SECONDS * SFREQ), seed=rng)
    if not is_coupled:
        sources = np.array([np.roll(row, rng.integers(len(row))) for row in sources])
    data = head.leadfield @ sources
    windows = np.hsplit(data + _NOISE * rng.standard_normal(data.shape), len(poles))
    return np.hstack([lfilter([1 - a], [1, -a], x) for a, x in zip(poles, windows, strict=True)])


def decode_cohorts(change: Change, test: str, n_bank: int, n_cohorts: int, seed: int) -> Array:
    """The spectrum's AUC, the gain, and its plain and corrected p: (cohorts, 4, measures + 1).

    A bank of subjects is measured once. In an unpaired cohort, each gives only one state.
    """
    rng, recordings = np.random.default_rng(seed), {}
    for subject in range(n_bank):
        head, shift = Scalp(6, seed=rng), rng.normal(0, _BETWEEN_SUBJECTS)
        for state in "ab" if test == "paired" else "ab"[subject % 2]:
            pole = _POLE + shift + change.slowing * (state == "a")
            poles = rng.normal(pole, change.between_windows, _N_WINDOWS).clip(0, 0.9)
            is_coupled = state == "a" or not change.coupling
            recordings[str(subject), state] = _record(head, poles, is_coupled, rng)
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
        outcomes.append([finding.decoding.auc_spectrum, gain.difference, gain.p, gain.p_family])
    return np.array(outcomes)


def check_decoding(bench: Bench) -> Iterator[Check]:
    """False gains are counted without correction over the measures, and true ones with it."""
    if not bench.full:  # The quick level must run without scikit-learn.
        return
    cases = {
        f"decoding, {test}: {name}": (change, test)
        for name, change in _CHANGES.items()
        for test in _SUBJECTS
    }
    jobs = [
        partial(decode_cohorts, *own, _BANK * _SUBJECTS[own[1]], 200, seed_for(bench.seed, case))
        for case, own in cases.items()
    ]
    for case, outcomes in zip(cases, bench.map_jobs(jobs, "Decoding"), strict=True):
        change, test = cases[case]
        yield mean_check("AUC", case, "spectrum", outcomes[:, 0, 0])
        for measure, (_, gain, p, corrected) in zip([*_MEASURES, ALL], outcomes.T, strict=True):
            rate = false_positives(case, measure, p)
            if change.coupling and measure not in _SPECTRAL:
                # Heads differ so much in bcd that its gain between subjects is small.
                is_small = measure == "bcd" and test == "unpaired"
                rate = power(case, measure, corrected, -np.inf if is_small else _LEAST_POWER)
            yield from_bank(rate, 1 / _BANK)
            yield mean_check("gain in AUC", case, measure, gain)
