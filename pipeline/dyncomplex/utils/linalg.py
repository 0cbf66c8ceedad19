"""Arithmetic on positive definite matrices."""

import numpy as np

from dyncomplex.utils.arrays import Array


def log_det(matrix: Array) -> Array:
    """Log-determinants of positive definite matrices, shape (..., n, n), without underflow."""
    return 2 * np.log(np.diagonal(np.linalg.cholesky(matrix), axis1=-2, axis2=-1).real).sum(-1)


def positive_inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, for a third of the work of a general inverse."""
    from scipy.linalg.lapack import dpotri

    upper = dpotri(np.linalg.cholesky(matrix).T)[0]
    return upper + np.triu(upper, 1).T
