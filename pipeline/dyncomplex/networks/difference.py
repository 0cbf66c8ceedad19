"""System Difference of directed graphs (Hadley et al. 2012)."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.networks.graphs import as_adjacency
from dyncomplex.utils.arrays import Array


def system_difference(adjacency: ArrayLike) -> float:
    r"""Compute System Difference: how many inputs and outputs two nodes do not share, on average.

    Parameters
    ----------
    adjacency : array, shape (n, n)
        ``A[source, target]``. Any nonzero entry is a link, on the diagonal too.

    Returns
    -------
    difference : float
        In links: from 0 up to ``n ** 2 / (n - 1)``, where every degree is n / 2.

    See Also
    --------
    node_system_difference, system_difference_by_sets, average_connectedness

    Notes
    -----
    Equation 12 of Hadley et al. [1]_. It depends on the in-degrees and out-degrees alone:

    .. math::

        \mathrm{SD} = \frac{2}{n (n - 1)} \sum_i
            [d^\mathrm{in}_i (n - d^\mathrm{in}_i) + d^\mathrm{out}_i (n - d^\mathrm{out}_i)]

    References
    ----------
    .. [1] Hadley MW, McGranaghan MF, Willey A, Liew CW, Reynolds ER (2012). A new measure based on
       degree distribution that links information theory and network graph analysis. Neural Systems
       & Circuits 2, 7.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.system_difference([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    4.0
    """
    shares = node_system_difference(adjacency)
    return float(shares.sum() / (len(shares) * (len(shares) - 1) / 2))


def node_system_difference(adjacency: ArrayLike) -> Array:
    r"""Compute each node's share of `system_difference`, before division by the number of pairs.

    Parameters
    ----------
    adjacency : array, shape (n, n)
        ``A[source, target]``. Any nonzero entry is a link.

    Returns
    -------
    shares : ndarray, shape (n,)
        The number of pairs of nodes that differ in a link to each node, or from it.

    See Also
    --------
    system_difference

    Notes
    -----
    Equation 13 of Hadley et al. [1]_, from a node's in-degree and out-degree:

    .. math:: d^\mathrm{in} (n - d^\mathrm{in}) + d^\mathrm{out} (n - d^\mathrm{out})

    References
    ----------
    .. [1] Hadley MW, McGranaghan MF, Willey A, Liew CW, Reynolds ER (2012). A new measure based on
       degree distribution that links information theory and network graph analysis. Neural Systems
       & Circuits 2, 7.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.node_system_difference([[0, 1, 1], [0, 0, 1], [0, 0, 0]])
    array([2., 4., 2.])
    """
    links = as_adjacency(adjacency, loops=True)
    degrees = np.array([links.sum(axis=0), links.sum(axis=1)])
    return (degrees * (len(links) - degrees)).sum(axis=0)


def system_difference_by_sets(adjacency: ArrayLike) -> float:
    r"""Compute `system_difference` as it is defined, by comparing sets for each pair of nodes.

    Parameters
    ----------
    adjacency : array, shape (n, n)
        ``A[source, target]``. Any nonzero entry is a link, on the diagonal too.

    Returns
    -------
    difference : float
        In links.

    See Also
    --------
    system_difference : The same value, far faster.

    Notes
    -----
    Equation 4 of Hadley et al. [1]_. With I and O a node's sets of inputs and outputs, and
    :math:`\triangle` their symmetric difference:

    .. math::

        \mathrm{SD} = \frac{2}{n (n - 1)} \sum_{a < b}
            (|I_a \mathbin{\triangle} I_b| + |O_a \mathbin{\triangle} O_b|)

    References
    ----------
    .. [1] Hadley MW, McGranaghan MF, Willey A, Liew CW, Reynolds ER (2012). A new measure based on
       degree distribution that links information theory and network graph analysis. Neural Systems
       & Circuits 2, 7.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.system_difference_by_sets([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    4.0
    """
    links = as_adjacency(adjacency, loops=True)
    outputs, inputs = ([set(np.flatnonzero(row)) for row in side] for side in (links, links.T))
    pairs = combinations(range(len(links)), 2)
    return float(
        np.mean([len(outputs[a] ^ outputs[b]) + len(inputs[a] ^ inputs[b]) for a, b in pairs])
    )
