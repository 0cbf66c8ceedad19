"""The area under the ROC curve, with its direction learnt from other subjects."""

import numpy as np

from dyncomplex.stats.missing import ROUNDING, known_mean, ratio_or_nan, subtract
from dyncomplex.utils.arrays import Array

_PAIRS_AT_ONCE = 2**18


def auc(a: Array, b: Array) -> Array:
    """Compute by column the chance that a row of ``a`` exceeds one of ``b``; ties count half."""
    areas = np.full(a.shape[1], np.nan)
    for column in range(a.shape[1]):
        first, second = (np.sort(x[np.isfinite(x)]) for x in (a[:, column], b[:, column]))
        if first.size and second.size:
            slack = ROUNDING * np.abs(first)
            ranks = second.searchsorted(first - slack) + second.searchsorted(first + slack, "right")
            areas[column] = ranks.mean() / (2 * len(second))
    return areas


def auc_within(areas: Array) -> Array:
    """Average the subjects' own AUCs, each in the direction learnt from the other subjects."""
    leanings = areas - 0.5
    others = np.nansum(leanings, axis=0) - leanings
    enough = np.isfinite(leanings).sum(axis=0) > 1
    return np.where(enough, 0.5 + known_mean(np.sign(others.round(12)) * leanings), np.nan)


def auc_between(a: Array, b: Array) -> Array:
    """Compute the AUC over pairs of subjects, with the direction learnt from all the others.

    Both tables have a row for every subject, with NaN for a state that the subject lacks.
    """
    return np.array([_auc_of_pairs(*columns) for columns in zip(a.T, b.T, strict=True)])


def _auc_of_pairs(first: Array, second: Array) -> float:
    rows, columns = np.flatnonzero(~np.isnan(first)), np.flatnonzero(~np.isnan(second))
    total, count = 0.0, 0
    # A few rows at a time, since all the pairs of a large cohort would not fit in memory.
    for some in np.array_split(rows[:, None], len(rows) * len(columns) // _PAIRS_AT_ONCE + 1):
        gaps = np.where(some == columns, np.nan, subtract(first[some], second[columns]))
        learnt = _mean_without(first, some, columns) - _mean_without(second, some, columns)
        signs = np.sign(gaps * learnt)
        total, count = total + np.nansum(signs), count + int(np.isfinite(signs).sum())
    return 0.5 + total / count / 2 if count else np.nan


def _mean_without(values: Array, one: np.ndarray, other: np.ndarray) -> Array:
    filled, known = np.nan_to_num(values), np.isfinite(values) * 1.0
    return ratio_or_nan(*(terms.sum() - terms[one] - terms[other] for terms in (filled, known)))
