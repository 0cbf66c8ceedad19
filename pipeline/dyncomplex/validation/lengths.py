"""States of simulated fMRI that differ only in their length, with every volume used."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dyncomplex import simulate
from dyncomplex.inference.design import Design
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Settings
from dyncomplex.results.dataset import build_dataset
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.validation.checks import (
    Bench,
    Check,
    false_positives,
    from_bank,
    mean_check,
    rate_check,
)
from dyncomplex.validation.cohorts import DRAWS
from dyncomplex.validation.trial import analyse, var_ring

_MEASURES = ("cn", "cd", "bcd", "phi_ar", "synergy", "correlation", "lz")
_COVERED = _MEASURES[:3]
_PROCESS, _TR = var_ring(6, 0.25, noise_correlation=0.3), 2.0
_SHORTEST, _LONGER = 100, (120, 250)  # Volumes. The first of the longer overlaps most.
_SUBJECTS, _BANK, _COHORTS = 12, 240, 200


def _measure_bank(pool: bool, n_bank: int, n_cohorts: int, seed: int) -> tuple[Array, Array, Array]:
    """By cohort, the longer states' p-values; by subject, each state's coverage and share used."""
    rng = np.random.default_rng(seed)
    recordings = {
        (f"s{subject}", str(length)): simulate.sample(_PROCESS, length, seed=rng)
        for subject in range(n_bank)
        for length in (_SHORTEST, *_LONGER)
    }
    tables = {"windows": {"length": "all", "pool": pool}, "measures": {"include": _MEASURES}}
    tables |= {"significance": {"bootstrap": 100}, "compare": {"contrasts": []}}
    analysis = analyse(recordings, seed, 1 / _TR, **tables)  # type: ignore[arg-type]
    pvalues = []
    for cohort in range(n_cohorts):
        drawn = set(rng.choice(analysis.plan.cohort.subjects, _SUBJECTS, replace=False))
        layer = analysis.values.main.where(lambda row, drawn=drawn: row.subject in drawn)  # type: ignore[misc]
        settings = Settings(permutations=DRAWS, seed=seed_for(seed, cohort), intervals=False)
        questions = (Contrast((str(length), str(_SHORTEST))) for length in _LONGER)
        pvalues.append([asked.test(layer, Design(), settings).result.p for asked in questions])
    results = build_dataset(analysis).sel(
        state=list(map(str, (*_LONGER, _SHORTEST))), measure=list(_COVERED)
    )
    truth = list(simulate.true_values(_PROCESS, _COVERED).values())
    is_covered = (results.ci_low.values <= truth) & (truth <= results.ci_high.values)
    used = results.seconds_analysed / results.seconds_labelled
    return np.array(pvalues), is_covered, used.values


def check_lengths(bench: Bench) -> Iterator[Check]:
    kinds = {"means over windows": False, "pooled": True} if bench.full else {}
    jobs = [
        partial(_measure_bank, pool, _BANK, _COHORTS, seed_for(bench.seed, "lengths", kind))
        for kind, pool in kinds.items()
    ]
    for kind, outcomes in zip(kinds, bench.map_jobs(jobs, "Unequal lengths"), strict=True):
        pvalues, is_covered, used = outcomes
        for at, length in enumerate((*_LONGER, _SHORTEST)):
            case = f"all of {length} volumes, {kind}"
            yield mean_check("share used", case, "volumes", used[:, at], low=0.9)
            for measure, covered in zip(_COVERED, is_covered[:, at].T, strict=True):
                yield rate_check("coverage", case, measure, covered, low=0.92)
            for column, measure in enumerate(_MEASURES if length in _LONGER else ()):
                rate = false_positives(case, measure, pvalues[:, at, column])
                yield from_bank(rate, _SUBJECTS / _BANK)
