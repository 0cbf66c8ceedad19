"""Prediction probability, Pk: how well a measure orders two depths (Smith et al. 1996).

Windows are not independent, so it is computed within each subject, and its interval over subjects.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import special

from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.questions.trend import Trend
from dyncomplex.inference.values import Layer
from dyncomplex.stats.missing import known_mean, known_variance
from dyncomplex.utils.arrays import Array


class Points(NamedTuple):
    depth: Array
    values: Array  # (points, columns)
    session: np.ndarray


def points_by_subject(layer: Layer, design: Design, variable: str) -> dict[str, Points]:
    """Single windows with their regressor or dose. A measure without any gives its states."""
    parts, key = defaultdict(list), Trend(variable=variable).key
    has_windows = np.zeros(layer.value.shape[1], bool)
    for course in layer.courses:
        has_windows |= np.isfinite(course.value).any(axis=0)
    for at, row in enumerate(layer.rows):
        values = layer.courses[at].value if layer.courses else layer.value[:0]
        if variable in design.values:
            values = np.vstack([values, np.where(has_windows, np.nan, layer.value[at])])
            depth = np.full(len(values), design.number(variable, key_of(row)))
        else:
            depth = layer.courses[at].variables[key]
        parts[row.subject].append((depth, values, np.full(len(values), row.session, object)))
    return {who: Points(*map(np.concatenate, zip(*x, strict=True))) for who, x in parts.items()}


def prediction_probability(depth: Array, values: Array, session: np.ndarray) -> float:
    """Of the pairs that differ in depth, those in the same order, plus half of those tied.

    Electrodes differ between sessions, so pairs cross them only if the depth varies within none.
    """
    is_known = np.isfinite(depth) & np.isfinite(values)
    within = (is_known & (session == name) for name in set(session))
    surplus, n_pairs = np.sum(
        [(0, 0), *(_count_pairs(depth[x], values[x]) for x in within)], axis=0
    )
    if not n_pairs:
        surplus, n_pairs = _count_pairs(depth[is_known], values[is_known])
    return float(1 + surplus / n_pairs) / 2 if n_pairs else np.nan


def _count_pairs(depth: Array, values: Array) -> tuple[float, float]:
    """The concordant pairs less the discordant ones, and all that differ in depth."""
    unlike_depths, unlike_values = _count_untied(depth), _count_untied(values)
    if not (unlike_depths and unlike_values):
        return 0, unlike_depths
    # Kendall's tau-b counts the same pairs, in far less time than Somers' D takes.
    from scipy.stats import kendalltau  # Slow to import.

    tau = kendalltau(depth, values, method="asymptotic" if len(depth) > 2 else "auto")
    return round(tau.statistic * np.sqrt(unlike_depths * unlike_values)), unlike_depths


def _count_untied(values: Array) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(len(values) ** 2 - counts @ counts) / 2


def mean_with_interval(by_subject: Array) -> tuple[Array, Array, Array]:
    """Over the first axis, with the ends of Student's 95% interval."""
    count, mean = np.isfinite(by_subject).sum(axis=0), known_mean(by_subject)
    error = np.sqrt(known_variance(by_subject) / np.maximum(count, 1))
    reach = special.stdtrit(np.maximum(count - 1, 1), 0.975) * error
    return mean, mean - reach, mean + reach
