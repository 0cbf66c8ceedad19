"""The area under the ROC curve, with its direction learnt from other subjects."""

import numpy as np

from dyncomplex.stats.missing import ROUNDING, known_mean, ratio_or_nan, subtract
from dyncomplex.utils.arrays import Array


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
    areas = []
    for first, second in zip(a.T, b.T, strict=True):
        gaps = subtract(first[:, None], second)
        np.fill_diagonal(gaps, np.nan)
        learnt = _mean_without_two(first) - _mean_without_two(second)
        areas.append(0.5 + known_mean(np.sign(gaps * learnt).reshape(-1, 1))[0] / 2)
    return np.array(areas)


def _mean_without_two(values: Array) -> Array:
    filled, known = np.nan_to_num(values), np.isfinite(values) * 1.0
    return ratio_or_nan(*(terms.sum() - terms[:, None] - terms for terms in (filled, known)))
