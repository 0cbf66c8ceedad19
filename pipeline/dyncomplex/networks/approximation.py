"""Neural complexity of a weakly coupled network, from its weights or from its graph's motifs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError, check_choice
from dyncomplex.networks.covariance import PROCESSES
from dyncomplex.networks.graphs import as_adjacency
from dyncomplex.utils.arrays import Array, as_count, as_number, as_square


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


@dataclass(frozen=True)
class Motifs:
    """The counts on which a graph's neural complexity depends, or their means over an ensemble.

    A motif is counted whatever other links join its nodes.

    Attributes
    ----------
    n_nodes : int
        The size of the graph.
    links, reciprocal : float
        Links, and pairs of nodes linked both ways: the paper's m1 and m2,2.
    feedforward, cycles : float
        Triangles ``i -> j -> k`` closed by ``i -> k``, and by ``k -> i``: m3,3 and m3,8.

    See Also
    --------
    motif_counts, ring_ensemble_motifs, expected_complexity

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.motif_counts([[0, 1], [1, 0]]).reciprocal
    1.0
    """

    n_nodes: int
    links: float
    reciprocal: float
    feedforward: float
    cycles: float


def motif_counts(adjacency: ArrayLike) -> Motifs:
    r"""Count the four motifs on which a graph's approximate neural complexity depends.

    Parameters
    ----------
    adjacency : array, shape (n, n)
        ``A[source, target]``. Any nonzero entry off the diagonal is a link.

    Returns
    -------
    Motifs
        The counts, and the number of nodes.

    See Also
    --------
    expected_complexity, ring_ensemble_motifs

    Notes
    -----
    Equations 23 to 26 of Barnett et al. [1]_: links, reciprocal pairs, feedforward triangles and
    cycles.

    .. math::

        m_1 = \sum_{i, j} A_{ij}, \qquad m_{2,2} = \tfrac12 \sum_{i, j} A_{ij} A_{ji}

    .. math::

        m_{3,3} = \sum_{i, j, k} A_{ij} A_{jk} A_{ik}, \qquad
        m_{3,8} = \tfrac13 \sum_{i, j, k} A_{ij} A_{jk} A_{ki}

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2011). Neural complexity: a graph theoretic
       interpretation. Physical Review E 83, 041906.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.motif_counts([[0, 1, 1], [0, 0, 1], [1, 0, 0]])
    Motifs(n_nodes=3, links=4.0, reciprocal=1.0, feedforward=1.0, cycles=1.0)
    """
    links = as_adjacency(adjacency)
    two_steps = links @ links
    return Motifs(
        n_nodes=len(links),
        links=float(links.sum()),
        reciprocal=float(np.trace(two_steps)) / 2,
        feedforward=float(np.vdot(two_steps, links)),
        cycles=float(np.vdot(two_steps, links.T)) / 3,
    )


def expected_complexity(motifs: Motifs, mean: float, second_moment: float, order: int = 2) -> float:
    r"""Average `complexity_approximation` of an OU network over random weights on a graph.

    Parameters
    ----------
    motifs : Motifs
        From `motif_counts`, or from `ring_ensemble_motifs` to average over graphs too.
    mean, second_moment : float
        ``E[W]`` and ``E[W ** 2]`` of the independent weights. Self-connections have mean 0.
    order : {1, 2}
        The number of terms of the series.

    Returns
    -------
    complexity : float
        In nats, with no normalisation.

    See Also
    --------
    motif_counts, ring_ensemble_motifs, complexity_approximation

    Notes
    -----
    Equations 21 and 22 of Barnett et al. [1]_. For weights of mean :math:`\mu` and second moment
    :math:`\mu_2`, and the counts m of `motif_counts`, the two terms are

    .. math::

        C_N^* = \frac{n+1}{48} (\mu_2 m_1 + 2 \mu^2 m_{2,2}), \qquad
        C_N^{**} = \frac{n+1}{32} \mu^3 (m_{3,3} + m_{3,8})

    References
    ----------
    .. [1] Barnett L, Buckley CL, Bullock S (2011). Neural complexity: a graph theoretic
       interpretation. Physical Review E 83, 041906.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> pair = dc.networks.motif_counts([[0, 1], [1, 0]])
    >>> round(dc.networks.expected_complexity(pair, mean=0.2, second_moment=0.04), 4)
    0.01
    """
    if not isinstance(motifs, Motifs):
        raise DataError("motifs must be a Motifs. For a graph, pass motif_counts(adjacency).")
    mean, second_moment = as_number("mean", mean), as_number("second_moment", second_moment)
    if second_moment < mean**2 * (1 - 1e-12):
        raise DataError(
            f"second_moment is {second_moment:g}, less than the squared mean. "
            "Pass the variance plus the squared mean."
        )
    first = (second_moment * motifs.links + 2 * mean**2 * motifs.reciprocal) / 48
    second = mean**3 * (motifs.feedforward + motifs.cycles) / 32
    return (motifs.n_nodes + 1) * sum((first, second)[: as_order(order)])


def as_order(order: int) -> int:
    """Check the number of terms of an approximation."""
    if as_count("order", order) > 2:
        raise DataError(f"order must be 1 or 2, the number of terms of the series; got {order}.")
    return order
