"""The multivariate Ornstein-Uhlenbeck process."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from dyncomplex.errors import DataError, UnstableModelError
from dyncomplex.utils.arrays import Array, as_count, as_covariance, as_square
from dyncomplex.var.model import VAR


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
