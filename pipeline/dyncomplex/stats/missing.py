"""Arithmetic in which NaN stands for a missing value."""

import numpy as np

from dyncomplex.utils.arrays import Array


def ratio_or_nan(numerator: Array, denominator: Array) -> Array:
    return numerator / np.where(denominator > 0, denominator, np.nan)


def known_mean(values: Array) -> Array:
    """Average each column's finite entries; NaN if it has none."""
    return ratio_or_nan(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0) * 1.0)


def known_variance(values: Array) -> Array:
    squares = np.nansum((values - known_mean(values)) ** 2, axis=0)
    return ratio_or_nan(squares, np.isfinite(values).sum(axis=0) - 1.0)
