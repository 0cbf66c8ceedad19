"""The covariance of a network driven by independent white noise of unit strength."""

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import UnstableModelError, check_choice
from dyncomplex.networks.connectivity import spectral_radius
from dyncomplex.simulate.processes import OU
from dyncomplex.utils.arrays import Array, as_count, as_number, as_square
from dyncomplex.var.model import VAR

PROCESSES = ("ou", "var")


def network_covariance(connectivity: ArrayLike, process: str = "ou", lag: float = 0) -> Array:
    r"""Compute a network's stationary covariance exactly, at any lag.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``; stable.
    process : {"ou", "var"}
        ``dX = -X (I - C) dt + dW`` in continuous time, or ``X[t + 1] = X[t] C + noise``.
    lag : float
        In relaxation times for "ou"; a whole number of steps for "var".

    Returns
    -------
    cov : ndarray, shape (n, n)
        ``cov[i, j] = E[X_i(t) X_j(t - lag)]``. Rows are the present, as `integrated_information`
        expects. The unit is the variance of the noise.

    See Also
    --------
    covariance_series, dyncomplex.simulate.OU, dyncomplex.neural_complexity

    Notes
    -----
    Equations 21, 25 and 38 of Barnett et al. [1]_, transposed at a lag :math:`\tau`. The
    covariance :math:`\Omega` at no lag solves a Lyapunov equation:

    .. math::

        \text{ou:} \quad 2 \Omega = I + C^T \Omega + \Omega C, \qquad
            \mathrm{cov} = e^{\tau (C^T - I)} \Omega

    .. math::

        \text{var:} \quad \Omega = I + C^T \Omega C, \qquad \mathrm{cov} = (C^T)^\tau \Omega

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.network_covariance([[0, 0.5], [0, 0]], "var", lag=1).round(3) + 0
    array([[0. , 0. ],
           [0.5, 0. ]])
    """
    check_choice("process", process, PROCESSES)
    weights = as_square("connectivity", connectivity)
    if process == "ou":
        return OU(weights).lagged_covariance(as_number("lag", lag))
    require_contraction(weights)
    return network_to_var(weights).autocovariance(as_count("lag", lag, minimum=0))[-1]


def covariance_series(connectivity: ArrayLike, degree: int, process: str = "ou") -> Array:
    r"""Sum the power series of `network_covariance` in the connectivity.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``, with a spectral radius below 1.
    degree : int
        The highest power of the weights that is kept.
    process : {"ou", "var"}
        The series of "var" has even powers only.

    Returns
    -------
    cov : ndarray, shape (n, n)
        At no lag, in units of the variance of the noise.

    See Also
    --------
    network_covariance

    Notes
    -----
    Equation 23 and section VI of Barnett et al. [1]_, for a degree d:

    .. math::

        \text{ou:} \quad \sum_{r=0}^{d} 2^{-(r+1)} \sum_{k=0}^{r} \binom{r}{k} (C^T)^k C^{r-k}

    .. math::

        \text{var:} \quad \sum_{r=0}^{\lfloor d / 2 \rfloor} (C^T)^r C^r

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.covariance_series([[0, 0.4], [0, 0]], 1)
    array([[0.5, 0.1],
           [0.1, 0.5]])
    """
    check_choice("process", process, PROCESSES)
    weights = as_square("connectivity", connectivity)
    degree = as_count("degree", degree, minimum=0)
    require_contraction(weights)
    continuous = process == "ou"
    total = term = np.eye(len(weights)) / (2 if continuous else 1)
    for _ in range(degree if continuous else degree // 2):
        term = (weights.T @ term + term @ weights) / 2 if continuous else weights.T @ term @ weights
        total = total + term
    return total


def erroneous_covariance_1994(connectivity: ArrayLike) -> Array:
    r"""Compute the covariance formula of Tononi, Sporns and Edelman (1994), which is erroneous.

    It takes a stationary process to have equal values at successive times, rather than equal
    distributions. Use it only to compare with work that relied on it.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``, with a spectral radius below 1.

    Returns
    -------
    cov : ndarray, shape (n, n)
        In units of the variance of the noise.

    See Also
    --------
    network_covariance : The correct covariance.

    Notes
    -----
    From Tononi et al. [1]_, as in equation 13 of Barnett et al. [2]_:

    .. math:: \Omega = Q^T Q, \qquad Q = (I - C)^{-1}

    References
    ----------
    .. [1] Tononi G, Sporns O, Edelman GM (1994). A measure for brain complexity: relating
       functional segregation and integration in the nervous system. PNAS 91, 5033-5037.
    .. [2] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.erroneous_covariance_1994([[0, 0.5], [0, 0]])
    array([[1.  , 0.5 ],
           [0.5 , 1.25]])
    """
    response = static_response(as_square("connectivity", connectivity))
    return response.T @ response


def static_response(weights: Array) -> Array:
    """Compute ``inv(I - C)``, the network's steady response to constant inputs."""
    require_contraction(weights)
    return np.linalg.inv(np.eye(len(weights)) - weights).astype(float)


def network_to_var(weights: Array) -> VAR:
    """Convert a network's ``[source, target]`` weights to a VAR(1), indexed the other way round."""
    return VAR(weights.T, np.eye(len(weights)))


def require_contraction(weights: Array) -> None:
    """Raise unless the powers of the connectivity die away."""
    if (radius := spectral_radius(weights)) >= 1 - 1e-10:
        raise UnstableModelError(
            f"connectivity has spectral radius {radius:.4g}, which must be below 1. "
            "Scale it down with normalise_connectivity."
        )
