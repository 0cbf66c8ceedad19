"""Checks of array arguments, and the basic operations on data and covariances."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyncomplex.errors import DataError, RankError

Array = NDArray[np.float64]
TimeSeries = ArrayLike | Sequence[ArrayLike]
ComplexArray = NDArray[np.complex128]
Channels = NDArray[np.intp]
Group = int | Sequence[int] | Channels

# Eigenvalues of a correlation matrix below this are rounding noise. An average reference that
# has been through 16-bit integers leaves about 4e-6; real montages stay above 1e-4.
DATA_RANK_TOLERANCE = 1e-5
# A covariance or a model given by the caller may be exact, so only double precision limits it.
_MATRIX_RANK_TOLERANCE = 1e-12


def as_finite(name: str, values: ArrayLike) -> Array:
    """Convert to real, finite floats."""
    if any(map(np.ma.is_masked, values if isinstance(values, list | tuple) else [values])):
        raise DataError(f"{name} has masked entries. Fill them in, or cut those values out.")
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of real numbers: {error}.") from error
    if not np.isfinite(array).all():
        where = tuple(int(index) for index in np.argwhere(~np.isfinite(array))[0])
        raise DataError(f"{name} holds NaN or infinity, first at {where}. Cut those values out.")
    return array


def as_count(name: str, value: object, minimum: int = 1) -> int:
    """Check that a value is a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise DataError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(value)


def as_number(name: str, value: float, above: float = -np.inf, below: float = np.inf) -> float:
    """Check that a value is one number strictly between two bounds."""
    number = as_finite(name, value)
    if number.ndim or not above < number < below:
        raise DataError(f"{name} must be a number between {above:g} and {below:g}; got {value!r}.")
    return float(number)


def as_groups(source: Group, target: Group, n_channels: int) -> tuple[Channels, Channels]:
    """Convert to two disjoint arrays of channel indices."""
    sources = as_group("source", source, n_channels)
    targets = as_group("target", target, n_channels)
    if shared := sorted(set(sources.tolist()) & set(targets.tolist())):
        raise DataError(f"source and target share channels {shared}. Put each in one group only.")
    return sources, targets


def as_group(name: str, group: Group, n_channels: int, at_least: int = 1) -> Channels:
    """Convert to an array of different channel indices."""
    members = list(group) if np.iterable(group) else [group]
    in_range = all(
        isinstance(member, int | np.integer)
        and not isinstance(member, bool)
        and 0 <= member < n_channels
        for member in members
    )
    if len(members) < at_least or not in_range or len(set(members)) < len(members):
        raise DataError(
            f"{name} must be {at_least} or more different channel indices from 0 to "
            f"{n_channels - 1}; got {group!r}."
        )
    return np.array(members, dtype=np.intp)


def as_square(name: str, values: ArrayLike) -> Array:
    """Convert to a finite square matrix."""
    matrix = as_finite(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise DataError(f"{name} must be a square matrix; got shape {matrix.shape}.")
    return matrix


def to_correlation(cov: Array) -> Array:
    """Rescale a covariance to unit variances."""
    scale = np.sqrt(np.diagonal(cov))
    return cov / np.outer(scale, scale)


def as_covariance(name: str, values: ArrayLike) -> Array:
    """Convert to a symmetric positive definite matrix, whatever the units."""
    cov = as_square(name, values)
    if (np.diagonal(cov) <= 0).any():
        channel = int(np.argmin(np.diagonal(cov)))
        raise DataError(f"{name} gives channel {channel} no variance. Remove that channel.")
    correlation = to_correlation(cov)
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise DataError(f"{name} is not symmetric, so it is not a covariance matrix.")
    check_rank(name, correlation, _MATRIX_RANK_TOLERANCE)
    return (cov + cov.T) / 2


def as_correlation(name: str, values: ArrayLike) -> Array:
    """Convert a covariance in any units to unit variances."""
    return to_correlation(as_covariance(name, values))


def check_rank(name: str, correlation: Array, tolerance: float = DATA_RANK_TOLERANCE) -> None:
    """Raise a RankError if a correlation matrix has an eigenvalue below the tolerance."""
    n_channels = len(correlation)
    try:
        np.linalg.cholesky(correlation - tolerance * np.eye(n_channels))
    except np.linalg.LinAlgError:
        eigenvalues = np.linalg.eigvalsh(correlation)
        if eigenvalues[0] < -1e-6:
            raise DataError(
                f"{name} is not positive definite (eigenvalue {eigenvalues[0]:.2g} at unit "
                "variance), so it is not a covariance matrix."
            ) from None
        rank = min(int((eigenvalues > tolerance).sum()), n_channels - 1)
        raise RankError(
            f"{name} has {n_channels} channels but rank {rank}. An average reference, ICA, "
            "interpolation, a copied channel or too few samples make some channels combinations "
            f"of the others. Remove {n_channels - rank} of them."
        ) from None


def standardise(data: Array, *, centre: bool = True) -> tuple[Array, Array]:
    """Scale each row to unit mean square, and return the scales too. A row of zeros stays zero."""
    data = data - data.mean(axis=-1, keepdims=True) if centre else data.copy()
    scale = np.sqrt(np.vecdot(data, data) / data.shape[-1])
    data /= np.where(scale > 0, scale, 1)[..., None]
    return data, scale


def check_not_flat(data: Array) -> None:
    """Raise if a channel of data shaped (..., channels, times) never changes."""
    flat = data[..., 0] == data[..., -1]  # The others need no pass over their samples.
    flat[flat] = np.ptp(data[flat], axis=-1) == 0
    if flat.any():
        raise DataError(f"Channel {np.nonzero(flat)[-1].min()} is flat. Remove it.")


def remove_trend(data: Array, times: np.ndarray | None) -> Array:
    """Subtract each channel's mean and, if ``times`` are given, its straight line over them."""
    centred = data - data.mean(axis=1, keepdims=True)
    if times is not None:
        ramp = times - times.mean()
        centred -= np.outer(centred @ ramp / (ramp @ ramp), ramp)
    return centred


def log_det(matrix: Array) -> Array:
    """Log-determinants of positive definite matrices, shape (..., n, n), without underflow."""
    return 2 * np.log(np.diagonal(np.linalg.cholesky(matrix), axis1=-2, axis2=-1).real).sum(-1)


def positive_inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix, for a third of the work of a general inverse."""
    from scipy.linalg.lapack import dpotri

    upper = dpotri(np.linalg.cholesky(matrix).T)[0]
    return upper + np.triu(upper, 1).T


def link_mean(causality: Array) -> Array:
    """Average the off-diagonal entries of matrices shaped (..., source, target)."""
    links = ~np.eye(causality.shape[-1], dtype=bool)
    return causality[..., links].mean(axis=-1)
