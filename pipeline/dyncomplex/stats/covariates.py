"""A difference between subjects' values, adjusted for covariates by least squares."""

import numpy as np

from dyncomplex.stats.group_test import GroupTest, student_test
from dyncomplex.utils.arrays import Array

_RANK_TOLERANCE = 1e-9


def adjusted_test(values: Array, effect: Array, covariates: Array) -> GroupTest:
    """Test the coefficient of ``effect`` beside the columns of ``covariates``, for each measure.

    The error is robust to unequal variances (HC2), on the degrees of freedom of Bell and McCaffrey
    (2002). The result is NaN where the covariates leave nothing of ``effect``, or no residual.
    """
    fits = np.full((4, values.shape[1]), np.nan)
    patterns, which = np.unique(np.isfinite(values), axis=1, return_inverse=True)
    for index, rows in enumerate(patterns.T):
        columns = which.ravel() == index
        fits[:, columns] = _fit(values[rows][:, columns], effect[rows], covariates[rows])
    difference, error, df, sd = fits
    return student_test(difference, error, df, sd, 0.0)


def _fit(values: Array, effect: Array, covariates: Array) -> Array | float:
    basis = _orthonormal(covariates)
    unique = effect - basis @ (basis.T @ effect)
    if len(values) < basis.shape[1] + 3 or unique @ unique <= _RANK_TOLERANCE * (effect @ effect):
        return np.nan
    weights = unique / (unique @ unique)
    leftover = np.eye(len(values)) - basis @ basis.T - np.outer(unique, weights)
    free = np.diagonal(leftover)
    if (np.abs(weights[free < _RANK_TOLERANCE]) > _RANK_TOLERANCE).any():
        return np.nan  # The estimate rests on a subject whose residual is zero by construction.
    shares = weights**2 / np.maximum(free, _RANK_TOLERANCE)
    residuals = leftover @ values
    df = (shares @ free) ** 2 / (shares @ leftover**2 @ shares)
    sd = np.sqrt((residuals**2).sum(axis=0) / free.sum())
    return np.array([weights @ values, np.sqrt(shares @ residuals**2), np.full_like(sd, df), sd])


def _orthonormal(columns: Array) -> Array:
    norms = np.linalg.norm(columns, axis=0)
    basis, sizes, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return basis[:, sizes > _RANK_TOLERANCE]
