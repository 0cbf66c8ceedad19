"""How often decoding finds that a measure adds to the power spectrum, where it does and does not.

The states differ in a low-pass filter, which also varies between subjects and between windows. So
the spectrum tells the states apart only in part, and leaves room for a false gain.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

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

_MEASURES = ("spectral_entropy", "lz", "bcd")
_OWN = "a filter, and coupling at equal spectra"
# The sources' coupling in each state, and whether the second state's is then undone.
_CHANGES = {
    "a filter": (0.5, 0.5, False),
    _OWN: (0.5, 0.5, True),
    "a filter, and doubled coupling": (1.0, 0.5, False),
}
_NOISE = 4e-6  # Volts; a fifth of the signal.
_POLES = {"a": 0.4, "b": 0.3}
_BETWEEN_SUBJECTS, _BETWEEN_WINDOWS = 0.07, 0.1  # Standard deviations of the pole.
_N_WINDOWS, _SECONDS = 12, 10
_SUBJECTS = {"paired": 12, "unpaired": 60}
_BANK = 10  # Times as many subjects as a cohort.
_LEAST_POWER = 0.8


def _record(head: Scalp, change: str, state: str, poles: Array, rng: np.random.Generator) -> Array:
    """A window for each pole. Shifting sources apart in time keeps their spectra, not their links."""
    first, second, is_undone = _CHANGES[change]
    model = head.sources(ScalpState(coupling=first if state == "a" else second))
    sources = sample(model, len(poles) * round(_SECONDS * SFREQ), seed=rng)
    if is_undone and state == "b":
        sources = np.array([np.roll(row, rng.integers(len(row))) for row in sources])
    data = head.leadfield @ sources
    windows = np.hsplit(data + _NOISE * rng.standard_normal(data.shape), len(poles))
    return np.hstack([lfilter([1 - a], [1, -a], x) for a, x in zip(poles, windows, strict=True)])


def decode_cohorts(change: str, test: str, n_bank: int, n_cohorts: int, seed: int) -> Array:
    """The spectrum's AUC, the gain, and its plain and corrected p-values: (cohorts, 4, measures + 1).

    A bank of subjects is measured once. In an unpaired cohort, each gives only one state.
    """
    rng, recordings = np.random.default_rng(seed), {}
    for subject in range(n_bank):
        head, shift = Scalp(6, seed=rng), rng.normal(0, _BETWEEN_SUBJECTS)
        for state in "ab" if test == "paired" else "ab"[subject % 2]:
            poles = rng.normal(_POLES[state] + shift, _BETWEEN_WINDOWS, _N_WINDOWS).clip(0, 0.9)
            recordings[str(subject), state] = _record(head, change, state, poles, rng)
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
    if not bench.full:
        return
    cases = {
        f"decoding, {test}: {change}": (change, test) for change in _CHANGES for test in _SUBJECTS
    }
    jobs = [
        partial(
            decode_cohorts, change, test, _BANK * _SUBJECTS[test], 200, seed_for(bench.seed, case)
        )
        for case, (change, test) in cases.items()
    ]
    for case, outcomes in zip(cases, bench.map_jobs(jobs, "Decoding"), strict=True):
        change = cases[case][0]
        yield mean_check("AUC", case, "spectrum", outcomes[:, 0, 0])
        for measure, (_, gain, p, corrected) in zip([*_MEASURES, ALL], outcomes.T, strict=True):
            least = _LEAST_POWER if change == _OWN else -np.inf
            has_own = change != "a filter" and measure in ("bcd", ALL)
            rate = (
                power(case, measure, corrected, least)
                if has_own
                else false_positives(case, measure, p)
            )
            yield from_bank(rate, 1 / _BANK)
            yield mean_check("gain in AUC", case, measure, gain)
