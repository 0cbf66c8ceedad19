"""The random directed graphs of Hadley et al. (2012)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import DataError, check_choice
from dyncomplex.networks.connectedness import is_weakly_connected
from dyncomplex.networks.metrics import canonical_form
from dyncomplex.utils.arrays import Array, as_count
from dyncomplex.utils.seeds import Seed, random_generator

_ENTRIES_AT_ONCE = 2**15
_MOST_REPEATS_IN_A_ROW = 20_000


def random_graphs(
    n_nodes: int, n_graphs: int, kind: str = "density", *, distinct: bool = False, seed: Seed = 0
) -> Array:
    """Draw weakly connected directed graphs with no self-connections.

    Parameters
    ----------
    n_nodes, n_graphs : int
        The size of each graph, at least 2, and how many to draw.
    kind : {"density", "in_degree", "coin"}
        Each graph draws a density uniformly from 0 to 1; or one in-degree for all its nodes,
        uniformly from 1 to ``n_nodes - 1``; or has each link with probability 1/2.
    distinct : bool
        Reject a graph that is isomorphic to an earlier one, as the paper does. This thins out the
        sparsest and densest graphs, the more so the more are drawn. Needs the graphs extra.
    seed : int or numpy Generator
        The same seed gives the same graphs.

    Returns
    -------
    adjacency : ndarray, shape (n_graphs, n_nodes, n_nodes)
        Zeros and ones, ``A[source, target]``.

    See Also
    --------
    system_difference, graph_metrics, random_ring_lattice

    Notes
    -----
    These are the ensembles of Hadley et al. [1]_. A graph of several components is drawn again.

    References
    ----------
    .. [1] Hadley MW, McGranaghan MF, Willey A, Liew CW, Reynolds ER (2012). A new measure based on
       degree distribution that links information theory and network graph analysis. Neural Systems
       & Circuits 2, 7.

    Examples
    --------
    Every node of a graph has the same number of inputs:

    >>> import dyncomplex as dc
    >>> graphs = dc.networks.random_graphs(6, 10, "in_degree")
    >>> graphs.shape, len(set(graphs[0].sum(axis=0)))
    ((10, 6, 6), 1)
    """
    check_choice("kind", kind, _KINDS)
    n, count = as_count("n_nodes", n_nodes, minimum=2), as_count("n_graphs", n_graphs)
    stream = _connected(n, kind, random_generator(seed))
    return np.fromiter(_distinct(stream) if distinct else stream, (float, (n, n)), count)


def _connected(n: int, kind: str, rng: np.random.Generator) -> Iterator[Array]:
    while True:
        # Links enter in the order of these lots, and a node's link to itself never does.
        lots = rng.random((max(1, _ENTRIES_AT_ONCE // n**2), n, n)) + np.eye(n)
        graphs = _KINDS[kind](lots, rng).astype(float)
        yield from graphs[is_weakly_connected(graphs)]


def _by_density(lots: Array, rng: np.random.Generator) -> NDArray[np.bool_]:
    count, n, _ = lots.shape
    ranks = lots.reshape(count, -1).argsort().argsort().reshape(lots.shape)
    return ranks < rng.integers(1, n * (n - 1), (count, 1, 1), endpoint=True)


def _by_in_degree(lots: Array, rng: np.random.Generator) -> NDArray[np.bool_]:
    count, n, _ = lots.shape
    return lots.argsort(axis=1).argsort(axis=1) < rng.integers(1, n, (count, 1, 1))


_KINDS = {"density": _by_density, "in_degree": _by_in_degree, "coin": lambda lots, rng: lots < 0.5}


def _distinct(graphs: Iterator[Array]) -> Iterator[Array]:
    seen: set[bytes] = set()
    repeats = 0
    while repeats < _MOST_REPEATS_IN_A_ROW:
        graph = next(graphs)
        if (form := canonical_form(graph)) in seen:
            repeats += 1
        else:
            seen.add(form)
            repeats = 0
            yield graph
    raise DataError(
        f"Found only {len(seen)} distinct graphs of {len(graph)} nodes. Ask for fewer graphs or "
        "more nodes, or pass distinct=False."
    )
