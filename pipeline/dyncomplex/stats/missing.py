"""Arithmetic in which NaN stands for a missing value, and rounding error for nothing."""

import numpy as np

from dyncomplex.utils.arrays import Array

ROUNDING = 1e-12  # The relative error that a mean over thousands of windows can gather.


def beyond_rounding(change: Array, size: Array) -> Array:
    """Zero a change that is only the rounding error of numbers of this size.

    Equal numbers round alike in every subject, so a test would find that error significant.
    """
    return np.where(np.abs(change) <= ROUNDING * np.abs(size), 0.0, change)


def subtract(a: Array, b: Array) -> Array:
    return beyond_rounding(a - b, a)


def ratio_or_nan(numerator: Array, denominator: Array) -> Array:
    return numerator / np.where(denominator > 0, denominator, np.nan)


def known_mean(values: Array) -> Array:
    """Average each column's finite entries; NaN if it has none."""
    return ratio_or_nan(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0) * 1.0)


def known_variance(values: Array) -> Array:
    squares = np.nansum((values - known_mean(values)) ** 2, axis=0)
    return ratio_or_nan(squares, np.isfinite(values).sum(axis=0) - 1.0)
