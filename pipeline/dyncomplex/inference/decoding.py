"""What each measure adds to the power spectrum in telling two states or groups apart.

A classifier is trained with and without the measure, and scores subjects whom it never saw. The
gain in its AUC is tested over subjects.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from dyncomplex.errors import import_extra
from dyncomplex.inference.design import Design
from dyncomplex.inference.pairing import MatchedRows, split_as_tested
from dyncomplex.inference.questions.question import Estimate, Question, Settings
from dyncomplex.inference.values import Layer, Values
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.stats.groups import paired_test
from dyncomplex.stats.missing import known_mean, subtract
from dyncomplex.stats.separation import auc
from dyncomplex.utils.arrays import Array

ALL = "all"  # Stands for a measure, after the others.
DECODED_KINDS = ("contrast", "group")
NEAR_PERFECT = 0.95
FEWEST_SUBJECTS = 4  # On each side.
_MOST_FOLDS_WITHIN, _MOST_FOLDS_BETWEEN = 30, 8


@dataclass(frozen=True, eq=False)
class Decoding:
    """Arrays run over the measures, and end with all of them together."""

    auc_spectrum: Array
    gain: GroupTest
    n_subjects: np.ndarray
    is_paired: bool = False


class _Samples(NamedTuple):
    """Windows, or subjects' means. Each array has a row for every sample."""

    spectrum: Array
    measures: Array
    is_first: np.ndarray
    subject: np.ndarray
    stratum: np.ndarray  # Within a subject, only samples that share this are compared.

    def take(self, rows: np.ndarray) -> "_Samples":
        return _Samples(*(array[rows] for array in self))


def linear_models() -> Any:
    return import_extra("sklearn.linear_model", "learn", "`compare.decode`")


def decode(
    question: Question,
    estimate: Estimate,
    values: Values,
    power: Layer,
    design: Design,
    settings: Settings,
) -> Decoding | None:
    """None for a question that has no two sides of subjects."""
    if question.kind not in DECODED_KINDS or estimate.test in ("bouts", "descriptive"):
        return None
    known = np.flatnonzero(np.isfinite(values.main.value).any(axis=1)).tolist()
    main, power, n_subjects = values.main.take(known), power.take(known), len(estimate.subjects)
    sets = question.matched_rows(main.rows, design, estimate.test)[0]
    # Pairs show far more than lone subjects do, so a few lone ones are left out.
    n_pairs = len(estimate.members) - n_subjects
    if is_paired := 2 * n_pairs >= n_subjects:
        parts = (part for sides in sets for part in split_as_tested(sides, main.rows))
        sets = [[a, b] for a, b in parts if len({main.rows[at].subject for at in (*a, *b)}) == 1]
    samples = _gather(main, power, sets, is_paired)
    samples.measures[:, np.isin(values.columns, list(settings.context.out_of_range))] = np.nan
    # The folds must not follow the subjects' names, which may follow the date of recording.
    ranks = settings.rng("folds").permutation(n_subjects)

    @cache
    def areas(columns: tuple[int, ...], needed: tuple[int, ...]) -> Array:
        """By subject, from the samples that have the spectrum and the ``needed`` measures."""
        is_whole = np.isfinite(np.hstack([samples.spectrum, samples.measures[:, needed]]))
        own = samples._replace(measures=samples.measures[:, columns]).take(is_whole.all(axis=1))
        return (_areas_within if is_paired else _areas_between)(own, ranks)

    is_missing = np.isnan(samples.measures)
    choices: list[tuple[int, ...]] = [(column,) for column in range(is_missing.shape[1])]
    choices.append(tuple(np.flatnonzero(~is_missing.all(axis=0)).tolist()))
    gaps = [tuple(c for c in columns if is_missing[:, c].any()) for columns in choices]
    before = np.column_stack([areas((), gap) for gap in gaps])
    after = np.column_stack([areas(*own) for own in zip(choices, gaps, strict=True)])
    gains = subtract(after, before)
    draws = settings.permutations, settings.rng("gain", question.key)
    gain, beyond_chance = paired_test(gains, *draws), paired_test(after - 0.5, *draws, False)
    # Left-out subjects can score below chance, and a useless measure lowers the AUC a little in
    # everyone. Neither a return to chance nor such a loss is a finding.
    difference = gain.difference.round(12) + 0.0
    least = np.maximum(beyond_chance.p, (difference <= 0) | (beyond_chance.difference <= 0))
    p, p_family = np.maximum([gain.p, gain.p_family], least)
    gain = replace(gain, difference=difference, p=p, p_family=p_family)
    return Decoding(known_mean(before), gain, np.isfinite(gains).sum(axis=0), is_paired)


def _gather(main: Layer, power: Layer, sets: list[MatchedRows], is_paired: bool) -> _Samples:
    """Within subjects, single windows if the run has them; else each subject's mean on each side.

    A window keeps its bias, since the correction is estimated from all windows of its state.
    """
    subjects = sorted({main.rows[at].subject for sides in sets for side in sides for at in side})
    blocks, labels = [], []
    for stratum, sides in enumerate(sets):
        for is_first, side in zip((True, False), sides, strict=True):
            for subject in sorted({main.rows[at].subject for at in side}):
                rows = [at for at in side if main.rows[at].subject == subject]
                blocks.append(np.hstack([_values(x, rows, is_paired) for x in (power, main)]))
                labels += [(is_first, subjects.index(subject), stratum)] * len(blocks[-1])
    spectrum, measures = np.hsplit(np.concatenate(blocks), [power.value.shape[1]])
    first, subject_numbers, strata = np.array(labels, int).reshape(-1, 3).T
    return _Samples(spectrum, measures, first == 1, subject_numbers, strata)


def _values(layer: Layer, rows: list[int], by_window: bool) -> Array:
    if by_window and layer.courses:
        return np.concatenate([layer.courses[at].value for at in rows])
    return known_mean(layer.value[rows])[None]


def _scores(train: _Samples, test: _Samples) -> Array:
    """Train a logistic regression, in which the sides, and the subjects of each, weigh the same.

    A measure enters as what the spectrum does not predict of it. Otherwise a copy of the spectrum
    would help, merely by halving the penalty on it.
    """
    _, cell, sizes = np.unique(
        2 * train.subject + train.is_first, return_inverse=True, return_counts=True
    )
    weights = 1 / sizes[cell]
    weights *= len(weights) / 2 / np.bincount(train.is_first, weights)[1 * train.is_first]
    known, new = (np.hstack([own.spectrum, own.measures]) for own in (train, test))
    mean, spread = known.mean(axis=0), known.std(axis=0)
    known, new = ((x - mean) / np.where(spread > 0, spread, 1) for x in (known, new))
    n = train.spectrum.shape[1]
    slopes = np.linalg.lstsq(known[:, :n], known[:, n:])[0]
    for features in (known, new):
        features[:, n:] -= features[:, :n] @ slopes
    classifier = linear_models().LogisticRegression(solver="newton-cholesky")
    return new @ classifier.fit(known, train.is_first, weights).coef_[0] + classifier.intercept_


def _areas_within(samples: _Samples, ranks: np.ndarray) -> Array:
    """Each subject's own AUC. Subjects differ in level, so training takes each one's level out."""
    areas = np.full(len(ranks), np.nan)
    paired = np.intersect1d(*_by_side(samples.stratum, samples.is_first))
    samples = samples.take(np.isin(samples.stratum, paired))
    if len(subjects := np.unique(samples.subject)) < FEWEST_SUBJECTS:
        return areas
    strata, is_first = samples.stratum, samples.is_first
    centred = samples._replace(spectrum=samples.spectrum.copy(), measures=samples.measures.copy())
    for rows in (strata == stratum for stratum in paired):
        for features in centred[:2]:
            features[rows] -= (
                sum(x.mean(axis=0) for x in _by_side(features[rows], is_first[rows])) / 2
            )
    scores, folds = np.zeros(len(strata)), ranks[samples.subject] % _MOST_FOLDS_WITHIN
    for left_out in (folds == fold for fold in np.unique(folds)):
        scores[left_out] = _scores(centred.take(~left_out), samples.take(left_out))
    for subject in subjects:
        own = (strata == stratum for stratum in np.unique(strata[samples.subject == subject]))
        areas[subject] = np.mean([auc(*_by_side(scores[at, None], is_first[at])) for at in own])
    return areas


def _areas_between(samples: _Samples, ranks: np.ndarray) -> Array:
    """The jackknife's pseudo-value of the AUC for each subject; their mean is the AUC.

    Scores from different folds cannot be compared without bias, so every two folds are left out
    together, and each pair of subjects is ranked by a classifier that saw neither.
    """
    areas, (first, second) = (
        np.full(len(ranks), np.nan),
        _by_side(samples.subject, samples.is_first),
    )
    if min(len(first), len(second)) < FEWEST_SUBJECTS:
        return areas
    subjects = np.unique(samples.subject)
    sides = 1 * np.isin(subjects, first) - np.isin(subjects, second)
    dealt = np.argsort(np.lexsort([ranks[subjects], sides])) % _MOST_FOLDS_BETWEEN
    folds = dealt[np.searchsorted(subjects, samples.subject)]
    wins, counts = np.zeros((2, len(first), len(second)))
    for pair in combinations(np.unique(folds), 2):
        left_out = np.isin(folds, pair)
        test = samples.take(left_out)
        higher, lower = _by_side(_scores(samples.take(~left_out), test), test.is_first)
        pairs = np.ix_(*_by_side(left_out, samples.is_first))
        wins[pairs] += (1 + np.sign(higher[:, None] - lower)) / 2
        counts[pairs] += 1
    wins /= counts
    without = np.array([wins[np.ix_(first != who, second != who)].mean() for who in subjects])
    areas[subjects] = wins.mean() + (len(subjects) - 1) * (without.mean() - without)
    return areas


def _by_side(array: np.ndarray, is_first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return array[is_first], array[~is_first]
