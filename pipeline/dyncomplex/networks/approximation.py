"""Neural complexity of a weakly coupled network, straight from its weights."""

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import check_choice
from dyncomplex.networks.arguments import as_order
from dyncomplex.networks.covariance import PROCESSES
from dyncomplex.utils.arrays import Array, as_square


def complexity_approximation(connectivity: ArrayLike, process: str = "ou", order: int = 2) -> float:
    r"""Approximate neural complexity by the first terms of its series in the connectivity.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``. The result is close to C_N only if the spectral radius is well
        below 1, which is not checked. `detrace` an OU network first.
    process : {"ou", "var"}
        Continuous or discrete time; see `network_covariance`.
    order : {1, 2}
        The number of successive powers of the weights that are kept. For "ou" these are the
        squares, then the cubes. For "var" they are the fourth powers, then the fifth, which
        vanish: both orders give the same value.

    Returns
    -------
    complexity : float
        In nats. The error is of the next power: third or fourth for "ou", sixth for "var".

    See Also
    --------
    network_covariance, expected_complexity, dyncomplex.complexity_proxies

    Notes
    -----
    Equations 35 and 36 of Barnett et al. [1]_ give the two terms for "ou", with sums over distinct
    nodes:

    .. math::

        C_N^* = \frac{n+1}{48} \sum_{i, j} (C_{ij}^2 + C_{ij} C_{ji})

    .. math::

        C_N^{**} = \frac{n+1}{96} \sum_{i, j, k} C_{ij} C_{jk} (3 C_{ik} + C_{ki})
            + \frac{n+1}{24} \sum_{i, j} C_{ii} (C_{ij}^2 + C_{ij} C_{ji})

    For "var" it is their equation 40, with its misprint mended:

    .. math:: \frac{n+1}{24} \sum_{i \ne j} (C^T C)_{ij}^2

    The exact value is ``neural_complexity(network_covariance(connectivity, process))``.

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> round(dc.networks.complexity_approximation([[0, 0.2], [0.2, 0]]), 4)
    0.01
    """
    check_choice("process", process, PROCESSES)
    weights, order = as_square("connectivity", connectivity), as_order(order)
    if process == "ou":
        return float(sum(ou_terms(weights)[:order]))
    shared_input = _off_diagonal(weights.T @ weights)
    return (len(weights) + 1) / 24 * float(np.sum(shared_input**2))


def ou_terms(weights: Array) -> tuple[Array, Array]:
    """The squared and cubed terms for networks shaped (..., n, n)."""
    links = _off_diagonal(weights)
    pairs = (links * (links + links.mT)).sum(axis=-1)
    triangles = ((links @ links) * (3 * links + links.mT)).sum(axis=(-2, -1))
    self_modulated = np.vecdot(np.diagonal(weights, axis1=-2, axis2=-1), pairs)
    factor = weights.shape[-1] + 1
    return factor / 48 * pairs.sum(axis=-1), factor * (triangles / 96 + self_modulated / 24)


def _off_diagonal(matrices: Array) -> Array:
    return matrices * (1 - np.eye(matrices.shape[-1]))
