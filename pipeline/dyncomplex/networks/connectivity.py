"""Scaling a connectivity matrix, ``C[source, target]``, so that networks can be compared."""

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError, UnstableModelError, check_choice
from dyncomplex.utils.arrays import Array, as_number, as_square

# Relative to the largest weight, a total or a radius below this is zero but for rounding.
_VANISHING = 1e-12


def normalise_connectivity(connectivity: ArrayLike, scale: float, by: str = "spectral") -> Array:
    r"""Scale a network to a given overall strength.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``.
    scale : float
        The strength wanted; positive.
    by : {"spectral", "afferent", "frobenius"}
        What is set to ``scale``: the spectral radius, the sum of each node's inputs (a node with
        none stays so), or the Frobenius norm. A scale below 1 makes the network stable, except
        by "afferent" with negative weights.

    Returns
    -------
    connectivity : ndarray, shape (n, n)
        ``C[source, target]``, without unit.

    See Also
    --------
    detrace

    Notes
    -----
    Section VII of Barnett et al. [1]_. For a scale w, the weight :math:`C_{ij}` becomes, by each
    choice in turn,

    .. math::

        \frac{w \, C_{ij}}{\rho(C)}, \qquad \frac{w \, C_{ij}}{\sum_k C_{kj}}, \qquad
        \frac{w \, C_{ij}}{\|C\|_F}

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.normalise_connectivity([[0, 1], [4, 0]], 0.5)
    array([[0.  , 0.25],
           [1.  , 0.  ]])
    """
    check_choice("by", by, ("spectral", "afferent", "frobenius"))
    weights, scale = as_square("connectivity", connectivity), as_number("scale", scale, above=0)
    zero = _VANISHING * np.abs(weights).max()
    if by == "afferent":
        totals = np.where(weights.any(axis=0), weights.sum(axis=0), np.inf)
        if (totals <= zero).any():
            raise DataError(
                f"The inputs of node {np.argmin(totals)} do not have a positive sum, so they "
                "cannot be scaled to one. With inhibition, use by='spectral'."
            )
        return weights * scale / totals
    strength = spectral_radius(weights) if by == "spectral" else np.linalg.norm(weights)
    if strength <= zero or (by == "spectral" and _cycles_cancel(weights)):
        raise DataError(
            f"connectivity has a {by} strength of 0, so it cannot be scaled. A network with no "
            "cycle, or whose cycles cancel, has no spectral radius; by='frobenius' needs only one "
            "link."
        )
    return weights * scale / strength


def _cycles_cancel(weights: Array) -> bool:
    """Whether the closed walks of every length sum to zero, which makes every eigenvalue zero.

    The eigenvalues cannot tell: rounding moves a k-fold zero by the k-th root of its own size.
    """
    if (weights >= 0).all():
        return False
    walks, sizes = weights, np.abs(weights)
    for _ in weights:
        if abs(np.trace(walks)) > _VANISHING * np.trace(sizes):
            return False
        largest = sizes.max() or 1.0
        walks, sizes = walks / largest @ weights, sizes / largest @ np.abs(weights)
    return True


def detrace(connectivity: ArrayLike) -> Array:
    r"""Rescale time so that the self-connections of an OU network average zero.

    Neural complexity is unchanged, and its series usually converges faster. Normalise first, then
    detrace.

    Parameters
    ----------
    connectivity : array, shape (n, n)
        ``C[source, target]``.

    Returns
    -------
    connectivity : ndarray, shape (n, n)
        ``C[source, target]``, with a trace of 0.

    See Also
    --------
    normalise_connectivity, complexity_approximation

    Notes
    -----
    Equations 41 and 44 of Barnett et al. [1]_:

    .. math:: C \mapsto \beta C + (1 - \beta) I, \qquad \beta = \frac{1}{1 - \mathrm{tr}(C) / n}

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.detrace([[0.5, 0.1], [0.2, 0.5]])
    array([[0. , 0.2],
           [0.4, 0. ]])
    """
    weights = as_square("connectivity", connectivity)
    mean = np.trace(weights) / len(weights)
    if mean >= 1:
        raise UnstableModelError(
            f"The self-connections average {mean:g}, so the OU process is unstable. Scale the "
            "connectivity down before detracing."
        )
    return (weights - mean * np.eye(len(weights))) / (1 - mean)


def spectral_radius(matrices: Array) -> Array:
    """The largest modulus among the eigenvalues of matrices shaped (..., n, n)."""
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)
