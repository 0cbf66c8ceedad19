"""The ring lattice whose weights decay with distance (Barnett, Buckley and Bullock 2009, VIII)."""

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import UnstableModelError
from dyncomplex.networks.arguments import as_order
from dyncomplex.utils.arrays import Array, as_count, as_finite, as_number


def ring_lattice(n_nodes: int, decay: float, self_weight: float = 0.0) -> Array:
    r"""Build a ring in which nodes d steps apart are linked with weight ``decay ** d``.

    Parameters
    ----------
    n_nodes : int
        At least 2.
    decay : float
        Between 0, for isolated nodes, and 1, for uniform links.
    self_weight : float
        The diagonal.

    Returns
    -------
    connectivity : ndarray, shape (n_nodes, n_nodes)
        Symmetric and not normalised.

    See Also
    --------
    ring_lattice_eigenvalues, ring_lattice_complexity, normalise_connectivity

    Notes
    -----
    Equation 45 of Barnett et al. [1]_, for a decay a and a self-weight s:

    .. math:: C_{ii} = s, \qquad C_{ij} = a^{\min(|i - j|, \, n - |i - j|)}

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.ring_lattice(4, 0.5)[0]
    array([0.  , 0.5 , 0.25, 0.5 ])
    """
    nodes = np.arange(as_count("n_nodes", n_nodes, minimum=2))
    apart = np.abs(nodes[:, None] - nodes)
    weights = np.power(as_number("decay", decay, 0, 1), np.minimum(apart, n_nodes - apart))
    np.fill_diagonal(weights, as_number("self_weight", self_weight))
    return weights


def ring_lattice_eigenvalues(angles: ArrayLike, decay: float, self_weight: float = 0.0) -> Array:
    r"""Compute the eigenvalues of `ring_lattice` in the limit of many nodes.

    Parameters
    ----------
    angles : array, any shape
        In radians: mode m of n nodes has the angle ``2 pi m / n``. The extremes are at 0 and pi.
    decay, self_weight : float
        As in `ring_lattice`.

    Returns
    -------
    eigenvalues : ndarray, shaped like ``angles``
        Real, and without unit.

    See Also
    --------
    ring_lattice, ring_lattice_complexity

    Notes
    -----
    Equation 47 of Barnett et al. [1]_, for a decay a and a self-weight s:

    .. math:: \lambda(\theta) = s + \frac{2 a (\cos\theta - a)}{1 - 2 a \cos\theta + a^2}

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> dc.networks.ring_lattice_eigenvalues([0, np.pi], 0.5).round(3)
    array([ 2.   , -0.667])
    """
    a, cosines = as_number("decay", decay, 0, 1), np.cos(as_finite("angles", angles))
    neighbours = 2 * a * (cosines - a) / (1 - 2 * a * cosines + a**2)
    return as_number("self_weight", self_weight) + neighbours


def ring_lattice_complexity(
    n_nodes: int,
    decay: float,
    self_weight: float = 0.0,
    *,
    scale: float | None = None,
    detraced: bool = False,
    order: int = 2,
) -> float:
    r"""Compute `complexity_approximation` of an OU `ring_lattice` in the limit of many nodes.

    Parameters
    ----------
    n_nodes : int
        At least 2.
    decay, self_weight : float
        As in `ring_lattice`. The limit needs ``decay ** (n_nodes / 2)`` to be small.
    scale : float, optional
        Normalise to this spectral radius first.
    detraced : bool
        Then `detrace`.
    order : {1, 2}
        The number of terms of the series.

    Returns
    -------
    complexity : float
        In nats.

    See Also
    --------
    ring_lattice, complexity_approximation

    Notes
    -----
    Equations 42, 43, 51 and 52 of Barnett et al. [1]_. For a decay a, let normalising and
    detracing multiply the links by g and leave a self-weight s. The two terms are

    .. math::

        C_N^* = \frac{n (n + 1)}{12} \frac{g^2 a^2}{1 - a^2}, \qquad
        C_N^{**} = C_N^* \left(2 s + \frac{3 g a^2}{1 - a^2}\right)

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2009). Neural complexity and structural connectivity.
       Physical Review E 79, 051914.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> round(dc.networks.ring_lattice_complexity(20, 0.5, scale=0.2, order=1), 4)
    0.1167
    """
    n = as_count("n_nodes", n_nodes, minimum=2)
    radius = np.abs(ring_lattice_eigenvalues([0, np.pi], decay, self_weight)).max()
    gain = 1.0 if scale is None else as_number("scale", scale, above=0) / radius
    diagonal = gain * self_weight
    if diagonal >= 1:
        raise UnstableModelError(f"A self-weight of {diagonal:g} is unstable. Keep it below 1.")
    if detraced:
        gain, diagonal = gain / (1 - diagonal), 0.0
    spread = decay**2 / (1 - decay**2)
    first = n * (n + 1) / 12 * spread * gain**2
    return float(sum((first, first * (2 * diagonal + 3 * gain * spread))[: as_order(order)]))
