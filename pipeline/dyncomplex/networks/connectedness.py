"""Which nodes of a directed graph reach which."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyncomplex.networks.arguments import as_adjacency


def average_connectedness(adjacency: ArrayLike) -> float:
    r"""Compute the fraction of ordered pairs of nodes that a directed path joins.

    Parameters
    ----------
    adjacency : array, shape (n, n)
        ``A[source, target]``. Any nonzero entry is a link.

    Returns
    -------
    connectedness : float
        From 0 to 1. A node reaches itself only by a cycle.

    See Also
    --------
    system_difference, graph_metrics

    Notes
    -----
    As in the text of Hadley et al. [1]_, whose caption divides by n instead:

    .. math:: \frac{1}{n^2} \, \#\{(i, j) : \text{a path leads from } i \text{ to } j\}

    References
    ----------
    .. [1] Hadley MW, McGranaghan MF, Willey A, Liew CW, Reynolds ER (2012). A new measure based on
       degree distribution that links information theory and network graph analysis. Neural Systems
       & Circuits 2, 7.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> round(dc.networks.average_connectedness([[0, 1, 0], [0, 0, 1], [0, 0, 0]]), 3)
    0.333
    """
    return float(reachability(as_adjacency(adjacency, loops=True)).mean())


def is_weakly_connected(links: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether graphs shaped (..., n, n) are one component, with directions ignored."""
    return np.asarray(reachability((links != 0) | (links.mT != 0)).all(axis=(-2, -1)))


def reachability(links: NDArray[Any]) -> NDArray[np.bool_]:
    """The transitive closure of graphs shaped (..., n, n)."""
    reached = (links != 0).astype(np.float32)
    for _ in range((links.shape[-1] - 1).bit_length()):
        reached = np.minimum(reached + reached @ reached, 1)
    return reached > 0
