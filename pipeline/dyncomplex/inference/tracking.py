"""Prediction probability, Pk: how well a measure orders two depths (Smith et al. 1996).

Windows are not independent, so it is computed within each subject, and its interval over subjects.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import stats

from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.questions.trend import Trend
from dyncomplex.inference.values import Layer
from dyncomplex.stats.missing import known_mean, known_variance
from dyncomplex.utils.arrays import Array


class Points(NamedTuple):
    depth: Array
    values: Array  # (points, columns)


def points_by_subject(layer: Layer, design: Design, variable: str) -> dict[str, Points]:
    """Single windows with their regressor or dose. A measure without any gives its states."""
    parts = defaultdict(list)
    has_windows = np.zeros(layer.value.shape[1], bool)
    for course in layer.courses:
        has_windows |= np.isfinite(course.value).any(axis=0)
    for at, row in enumerate(layer.rows):
        course = layer.courses[at] if layer.courses else None
        if variable in design.values:
            dose = design.number(variable, key_of(row))
            parts[row.subject].append(([dose], [np.where(has_windows, np.nan, layer.value[at])]))
            if course:
                parts[row.subject].append((np.full(len(course.value), dose), course.value))
        elif course:
            parts[row.subject].append(
                (course.variables[Trend(variable=variable).key], course.value)
            )
    return {who: Points(*map(np.concatenate, zip(*x, strict=True))) for who, x in parts.items()}


def prediction_probability(depth: Array, values: Array) -> float:
    """Of the pairs that differ in depth, those in the same order, plus half of those tied."""
    is_known = np.isfinite(depth) & np.isfinite(values)
    depth, values = depth[is_known], values[is_known]
    unlike_depths, unlike_values = _count_untied(depth), _count_untied(values)
    if not (unlike_depths and unlike_values):
        return 0.5 if unlike_depths else np.nan
    # Kendall's tau-b counts the same pairs, in far less time than Somers' D takes.
    tau = stats.kendalltau(depth, values, method="asymptotic" if len(depth) > 2 else "auto")
    return float(1 + tau.statistic * np.sqrt(unlike_values / unlike_depths)) / 2


def _count_untied(values: Array) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(len(values) ** 2 - counts @ counts) / 2


def mean_with_interval(by_subject: Array) -> tuple[Array, Array, Array]:
    """Over the first axis, with the ends of Student's 95% interval."""
    count, mean = np.isfinite(by_subject).sum(axis=0), known_mean(by_subject)
    error = np.sqrt(known_variance(by_subject) / np.maximum(count, 1))
    reach = stats.t.ppf(0.975, np.maximum(count - 1, 1)) * error
    return mean, mean - reach, mean + reach
