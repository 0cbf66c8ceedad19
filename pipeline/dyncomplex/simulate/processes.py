"""Processes to simulate besides a plain VAR: Ornstein-Uhlenbeck, and instantaneous mixtures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from dyncomplex.errors import DataError, UnstableModelError
from dyncomplex.utils.arrays import Array, as_count, as_covariance, as_square
from dyncomplex.var.model import VAR, require_stable


@dataclass(frozen=True, eq=False, init=False)
class OU:
    r"""The multivariate Ornstein-Uhlenbeck process: a linear network in continuous time.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``, as in the paper. Its eigenvalues must have real parts below 1.
    noise_cov : array, shape (n, n), optional
        Covariance of the noise per unit time; the identity unless given.
    dt : float
        The sampling interval, in units of the nodes' relaxation time.

    Raises
    ------
    UnstableModelError
        If the process has no stationary distribution.

    See Also
    --------
    sample, true_values, dyncomplex.networks.network_covariance

    Notes
    -----
    Equations 15 and 21 of Barnett et al. [1]_, in which X is a row vector. With :math:`N` the
    covariance of the noise, the process and its stationary covariance :math:`\Omega` obey

    .. math:: dX = -X (I - C)\,dt + dW, \qquad 2 \Omega = N + C^T \Omega + \Omega C

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.simulate.OU([[0.0]]).covariance
    array([[0.5]])
    """

    connectivity: Array
    noise_cov: Array
    dt: float

    def __init__(
        self, connectivity: ArrayLike, noise_cov: ArrayLike | None = None, dt: float = 1.0
    ) -> None:
        weights = as_square("connectivity", connectivity).copy()
        noise = np.eye(len(weights)) if noise_cov is None else as_covariance("noise_cov", noise_cov)
        if noise.shape != weights.shape:
            raise DataError(f"noise_cov must have shape {weights.shape}; got {noise.shape}.")
        if not 0 < dt < np.inf:
            raise DataError(f"dt must be a positive number; got {dt!r}.")
        if (growth := np.linalg.eigvals(weights).real.max()) >= 1 - 1e-12:
            raise UnstableModelError(
                f"The OU process is unstable: an eigenvalue of its connectivity has real part "
                f"{growth:.4g}, and all must be below 1. Scale the connectivity down."
            )
        object.__setattr__(self, "connectivity", weights)
        object.__setattr__(self, "noise_cov", noise)
        object.__setattr__(self, "dt", float(dt))

    @property
    def n_channels(self) -> int:
        """The number of nodes."""
        return len(self.connectivity)

    @property
    def _drift(self) -> Array:
        return self.connectivity.T - np.eye(self.n_channels)

    @cached_property
    def covariance(self) -> Array:
        """The stationary covariance, from the Lyapunov equation."""
        cov = linalg.solve_continuous_lyapunov(self._drift, -self.noise_cov)
        return (cov + cov.T) / 2

    def lagged_covariance(self, interval: float) -> Array:
        """``E[X(t) X(t - interval)']`` at any interval of time: rows are the present."""
        if interval < 0:
            return self.lagged_covariance(-interval).T
        return linalg.expm(self._drift * interval) @ self.covariance

    def autocovariance(self, max_lag: int = 0) -> Array:
        """The lagged covariances at 0 to ``max_lag`` samples, as `VAR.autocovariance` gives."""
        lags = range(as_count("max_lag", max_lag, minimum=0) + 1)
        return np.array([self.lagged_covariance(lag * self.dt) for lag in lags])

    def to_var(self) -> VAR:
        """The VAR(1) that the samples follow exactly (the paper's appendix A)."""
        step = linalg.expm(self._drift * self.dt)
        return VAR(step, self.covariance - step @ self.covariance @ step.T)


def process_to_var(process: VAR | OU) -> VAR:
    """The stable VAR model that a process's samples follow."""
    model = process.to_var() if isinstance(process, OU) else process
    require_stable(model)
    return model


def mix(process: VAR | OU, mixing: ArrayLike) -> VAR:
    r"""Give the model of a process as seen through instantaneous mixing, as in volume conduction.

    Parameters
    ----------
    process : VAR or OU
        Stable.
    mixing : array, shape (n_channels, n_channels)
        ``mixing[sensor, source]``; invertible.

    Returns
    -------
    VAR
        Of ``mixing @ X``, with the same order, in the sensors' units.

    See Also
    --------
    true_values
    sample : Mixes the data, with any number of sensors.

    Notes
    -----
    For a mixing matrix M, the coefficients and the noise covariance become

    .. math:: A_k \mapsto M A_k M^{-1}, \qquad \Sigma \mapsto M \Sigma M^T

    Examples
    --------
    Two sources that are not coupled gain Granger links:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> sources = dc.VAR(np.diag([0.9, 0.1]), np.eye(2))
    >>> sensors = dc.simulate.mix(sources, [[1, 0.5], [0.5, 1]])
    >>> round(dc.causal_density(sources), 3), round(dc.causal_density(sensors), 3)
    (0.0, 0.139)
    """
    model, matrix = process_to_var(process), as_square("mixing", mixing)
    if len(matrix) != model.n_channels or np.linalg.matrix_rank(matrix) < len(matrix):
        raise DataError(f"mixing must be an invertible matrix of side {model.n_channels}.")
    return VAR(matrix @ model.coefs @ np.linalg.inv(matrix), matrix @ model.noise_cov @ matrix.T)
