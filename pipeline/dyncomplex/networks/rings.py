"""Ring lattices whose links weaken or thin out with distance (Barnett et al. 2009, 2011)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError, UnstableModelError
from dyncomplex.networks.approximation import Motifs, as_order
from dyncomplex.utils.arrays import Array, as_count, as_finite, as_number
from dyncomplex.utils.seeds import Seed, random_generator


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


@dataclass(frozen=True)
class Extremum:
    """Where a curve turns.

    Attributes
    ----------
    decay : float
        Between 0 and 1.
    is_peak : bool
        False for a trough.

    See Also
    --------
    ring_ensemble_extremum

    Examples
    --------
    >>> import dyncomplex as dc
    >>> turn = dc.networks.ring_ensemble_extremum(degree=2, mean=1)
    >>> turn.decay, turn.is_peak
    (0.2, True)
    """

    decay: float
    is_peak: bool


def random_ring_lattice(
    n_nodes: int, degree: float, decay: float, *, exact_degree: bool = False, seed: Seed = 0
) -> Array:
    r"""Draw a directed ring in which a link's probability falls as ``decay ** distance``.

    Parameters
    ----------
    n_nodes : int
        At least 2.
    degree : float
        The mean number of links out of a node, in the limit of many nodes.
    decay : float
        Between ``max(1 - 2 / degree, 0)``, where neighbours are surely linked, and 1.
    exact_degree : bool
        Give this ring, rather than an endless one, that mean degree. Otherwise the degree is
        short by a fraction of about ``decay ** (n_nodes / 2)``.
    seed : int or numpy Generator
        The same seed gives the same graph.

    Returns
    -------
    adjacency : ndarray, shape (n_nodes, n_nodes)
        Zeros and ones, ``A[source, target]``.

    See Also
    --------
    ring_ensemble_motifs, ring_ensemble_extremum, ring_lattice

    Notes
    -----
    Equations 27 to 29 of Barnett et al. [1]_. For a degree :math:`\kappa` and a decay a, links
    between nodes :math:`d \ge 1` steps apart are independent, with probability

    .. math:: p(d) = \tfrac12 \kappa (1 - a) \, a^{d - 1}

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2011). Neural complexity: a graph theoretic
       interpretation. Physical Review E 83, 041906.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> graph = dc.networks.random_ring_lattice(300, degree=3, decay=0.5)
    >>> graph.shape, round(graph.sum() / 300)
    ((300, 300), 3)
    """
    chances = link_probabilities(n_nodes, degree, decay, exact_degree)
    return (random_generator(seed).random(chances.shape) < chances).astype(float)


def ring_ensemble_motifs(n_nodes: int, degree: float, decay: float) -> Motifs:
    r"""Compute the mean motif counts of `random_ring_lattice` in the limit of many nodes.

    Parameters
    ----------
    n_nodes : int
        At least 2.
    degree, decay : float
        As in `random_ring_lattice`.

    Returns
    -------
    Motifs
        The counts' means over the ensemble.

    See Also
    --------
    random_ring_lattice, motif_counts, expected_complexity

    Notes
    -----
    Equations 30 to 32 of Barnett et al. [1]_, for a degree :math:`\kappa` and a decay a:

    .. math::

        m_1 = n \kappa, \qquad m_{2,2} = \frac{n \kappa^2}{4} \frac{1 - a}{1 + a}, \qquad
        m_{3,3} = 3 m_{3,8} = \frac{3 n \kappa^3}{4} \frac{a (1 - a)}{(1 + a)^2}

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2011). Neural complexity: a graph theoretic
       interpretation. Physical Review E 83, 041906.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.ring_ensemble_motifs(30, degree=3, decay=0.5)
    Motifs(n_nodes=30, links=90.0, reciprocal=22.5, feedforward=67.5, cycles=22.5)
    """
    n, a = as_count("n_nodes", n_nodes, minimum=2), _as_decay(decay, degree)
    cycles = n * degree**3 / 4 * a * (1 - a) / (1 + a) ** 2
    return Motifs(n, float(n * degree), n * degree**2 / 4 * (1 - a) / (1 + a), 3 * cycles, cycles)


def ring_ensemble_extremum(degree: float, mean: float) -> Extremum | None:
    r"""Find the decay at which the expected complexity of `random_ring_lattice` turns.

    Parameters
    ----------
    degree, mean : float
        The mean degree, and the mean weight of a link.

    Returns
    -------
    Extremum or None
        None if the curve is monotone over the decays that the degree allows.

    See Also
    --------
    random_ring_lattice, ring_ensemble_motifs, expected_complexity

    Notes
    -----
    Equation 35 of Barnett et al. [1]_, for many nodes and no normalisation, with a degree
    :math:`\kappa` and a mean weight :math:`\mu`:

    .. math:: a^* = \frac{3 \kappa \mu - 2}{9 \kappa \mu + 2}

    The paper calls the extremum a peak under its condition 36, with a negative mean weight; its own
    eqs. 33 and 34 make that a trough. A peak needs ``degree * mean > 2 / 3`` and a degree below 3.

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2011). Neural complexity: a graph theoretic
       interpretation. Physical Review E 83, 041906.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.ring_ensemble_extremum(degree=2, mean=-1)
    Extremum(decay=0.5, is_peak=False)
    """
    lowest = least_decay(degree)
    drive = degree * as_number("mean", mean)
    if abs(drive) <= 2 / 3:
        return None
    decay = (3 * drive - 2) / (9 * drive + 2)
    return Extremum(decay, is_peak=drive > 0) if decay > lowest else None


def link_probabilities(n_nodes: int, degree: float, decay: float, exact_degree: bool) -> Array:
    """The chance of each link of `random_ring_lattice`."""
    profile = ring_lattice(n_nodes, _as_decay(decay, degree))
    chances = profile * degree / (profile[0].sum() if exact_degree else 2 * decay / (1 - decay))
    if chances.max() > 1 + 1e-12:
        raise DataError(
            f"A ring of {n_nodes} nodes cannot have mean degree {degree:g} at decay {decay:g}. "
            "Raise the decay or lower the degree."
        )
    return chances


def least_decay(degree: float) -> float:
    """The decay at which neighbours on an endless ring are linked for certain."""
    return max(1 - 2 / as_number("degree", degree, above=0), 0.0)


def _as_decay(decay: float, degree: float) -> float:
    return as_number(f"decay, for degree {degree},", decay, least_decay(degree), 1)
