"""The vector autoregressive model and what follows from its parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from dyncomplex.errors import DataError, UnstableModelError
from dyncomplex.utils.arrays import Array, ComplexArray, as_count, as_covariance, as_finite

# Rounding can put an exact unit root just inside the circle.
_STABILITY_MARGIN = 1e-10
_MOST_SQUARINGS = 16


@dataclass(frozen=True, eq=False, init=False)
class VAR:
    r"""A vector autoregressive model.

    Parameters
    ----------
    coefs : array, shape (order, n_channels, n_channels)
        ``coefs[lag, target, source]``, with ``coefs[0]`` at a lag of one sample.
        A single matrix is taken as order 1.
    noise_cov : array, shape (n_channels, n_channels)
        Covariance of the innovations, in the data's units squared; positive definite.

    See Also
    --------
    fit_var : Estimate one from data.
    dyncomplex.simulate.sample : Draw data from one.
    granger

    Notes
    -----
    With order p, ``coefs[k - 1]`` as :math:`A_k` and white noise :math:`e_t` (Lütkepohl [1]_):

    .. math:: X_t = \sum_{k=1}^p A_k X_{t-k} + e_t

    References
    ----------
    .. [1] Lütkepohl H (2005). New Introduction to Multiple Time Series Analysis. Springer.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.VAR([[[0.5]]], [[0.75]]).autocovariance(1).ravel()
    array([1. , 0.5])
    """

    coefs: Array
    noise_cov: Array

    def __init__(self, coefs: ArrayLike, noise_cov: ArrayLike) -> None:
        noise = as_covariance("noise_cov", noise_cov)
        lags = np.array(as_finite("coefs", coefs), ndmin=3, order="C")
        if lags.shape[1:] != noise.shape or not len(lags):
            raise DataError(
                f"coefs must have shape (order, {len(noise)}, {len(noise)}), indexed "
                f"[lag, target, source], with order at least 1; got {np.shape(coefs)}."
            )
        object.__setattr__(self, "coefs", lags)
        object.__setattr__(self, "noise_cov", noise)

    @property
    def order(self) -> int:
        """The number of lags."""
        return len(self.coefs)

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.noise_cov)

    @cached_property
    def spectral_radius(self) -> float:
        """The largest modulus among the companion matrix's eigenvalues."""
        return float(np.abs(np.linalg.eigvals(companion(unit_noise(self).coefs))).max())

    @cached_property
    def is_stable(self) -> bool:
        """Whether the spectral radius is below 1, so that the process is stationary."""
        return _decays(unit_noise(self).coefs) or self.spectral_radius < 1 - _STABILITY_MARGIN

    def autocovariance(self, max_lag: int = 0) -> Array:
        """Return ``E[X[t] X[t - k]']`` for k = 0..max_lag: rows are the present."""
        max_lag = as_count("max_lag", max_lag, minimum=0)
        n = self.n_channels
        scaled = unit_noise(self)
        lagged = list(state_covariance(scaled)[:n].reshape(n, self.order, n).transpose(1, 0, 2))
        while len(lagged) <= max_lag:
            lagged.append((scaled.coefs @ lagged[: -self.order - 1 : -1]).sum(axis=0))
        scale = np.sqrt(np.diagonal(self.noise_cov))
        return np.array(lagged[: max_lag + 1]) * np.outer(scale, scale)


def companion(coefs: Array) -> Array:
    """The transition matrix of the state ``(X[t], ..., X[t - order + 1])``."""
    order, n, _ = coefs.shape
    matrix = np.eye(order * n, k=-n)
    matrix[:n] = np.concatenate(coefs, axis=1)
    return matrix


def _decays(coefs: Array) -> bool:
    """Whether some power of the companion matrix has a norm below 1, which proves stability.

    Far cheaper than eigenvalues: a power's block rows are the top rows of the preceding powers,
    so squaring it takes one block row and ``order - 1`` single steps.
    """
    order, n, _ = coefs.shape
    power = companion(coefs)
    top = power[:n].copy()
    for _ in range(_MOST_SQUARINGS):
        size = np.vdot(power, power)
        if not 1 <= size < 1e16:
            return bool(size < 1)
        row = power[-n:] @ power
        power[-n:] = row
        for start in range((order - 2) * n, -1, -n):
            stepped = power[start : start + n]
            np.matmul(row[:, :n], top, out=stepped)
            stepped[:, :-n] += row[:, n:]
            row = stepped
    return False


def taken_as_stable(model: VAR) -> VAR:
    """Skip the stability check, for resampled fits.

    The Granger measures extend smoothly just past the unit circle, and discarding the few
    replicates that land there would bias the rest.
    """
    vars(model)["is_stable"] = True
    return model


def rescale(model: VAR, scale: Array) -> VAR:
    """Multiply each channel of the process by its scale, and return the new model."""
    scaled = object.__new__(VAR)  # Rescaling keeps a model valid, so skip the checks.
    object.__setattr__(scaled, "coefs", model.coefs * np.outer(scale, 1 / scale))
    object.__setattr__(scaled, "noise_cov", model.noise_cov * np.outer(scale, scale))
    if "is_stable" in vars(model):
        vars(scaled)["is_stable"] = model.is_stable
    return scaled


def unit_noise(model: VAR) -> VAR:
    """Rescale the model so that every innovation has variance 1, as the measures require."""
    return rescale(model, np.diagonal(model.noise_cov) ** -0.5)


def require_stable(model: VAR) -> None:
    """Raise unless ``model`` is a VAR with a stationary distribution."""
    if not isinstance(model, VAR):
        raise DataError(f"Expected a VAR; got {type(model).__name__}. Fit one with fit_var.")
    if not model.is_stable:
        raise UnstableModelError(
            f"The VAR model is unstable: its spectral radius is {model.spectral_radius:.4f}, and "
            "must be below 1. Drift or an artefact is the usual cause. High-pass, detrend or "
            "difference the data, or lower the order."
        )


def state_covariance(model: VAR) -> Array:
    """The stationary covariance of ``(X[t], ..., X[t - order + 1])``."""
    require_stable(model)
    n = model.n_channels
    noise = np.zeros((n * model.order, n * model.order))
    noise[:n, :n] = model.noise_cov
    cov = linalg.solve_discrete_lyapunov(companion(model.coefs), noise)
    return (cov + cov.T) / 2


def whitened_taps(model: VAR) -> Array:
    """The coefficients, from lag 0, of the filter that turns the process into unit white noise."""
    whitener = np.linalg.inv(np.linalg.cholesky(model.noise_cov))
    return np.concatenate([whitener[None], -whitener @ model.coefs])


def lag_polynomial(coefs: Array, angles: Array) -> ComplexArray:
    """``A(w) = I - sum_k A_k exp(-i k w)`` at angles in radians a sample: (angles, n, n)."""
    order, n, _ = coefs.shape
    phases = np.exp(-1j * np.outer(angles, np.arange(1, order + 1)))
    return np.eye(n) - (phases @ coefs.reshape(order, n * n)).reshape(-1, n, n)
