"""Directed graphs as in Hadley et al. (2012): System Difference, other metrics, random graphs."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import combinations
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyncomplex.errors import DataError, check_choice, import_extra
from dyncomplex.utils.arrays import Array, as_count, as_square
from dyncomplex.utils.seeds import Seed, random_generator

_METRICS: dict[str, Callable[[Any], float]] = {
    "density": lambda graph: graph.density(),
    "max_degree": lambda graph: graph.maxdegree(),
    "path_length": lambda graph: graph.average_path_length(),
    "motifs_3": lambda graph: graph.motifs_randesu_no(size=3),
    "motifs_4": lambda graph: graph.motifs_randesu_no(size=4),
}
_CLIQUE_METRICS: dict[str, Callable[[list[int]], float]] = {
    "omega": max,
    "n_cliques": len,
    "mean_clique": lambda sizes: sum(sizes) / len(sizes),
}

_ENTRIES_AT_ONCE = 2**15
_MOST_REPEATS_IN_A_ROW = 20_000


def as_adjacency(adjacency: ArrayLike, *, loops: bool = False) -> Array:
    """Convert to zeros and ones, with the diagonal cleared unless ``loops``."""
    links = (as_square("adjacency", adjacency) != 0).astype(float)
    if len(links) < 2:
        raise DataError("adjacency must have at least 2 nodes; got 1.")
    if not loops:
        np.fill_diagonal(links, 0)
    return links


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


def graph_metrics(adjacency: ArrayLike, names: Iterable[str] | None = None) -> dict[str, float]:
    """Compute standard metrics of a directed graph with igraph, which the graphs extra installs.

    Parameters
    ----------
    adjacency : array, shape (n, n)
        ``A[source, target]``. Any nonzero entry off the diagonal is a link.
    names : list of str, optional
        All unless given. Cliques take very long in dense graphs of more than about 60 nodes.

        - ``density``, and ``max_degree``, which adds inputs and outputs;
        - ``path_length``, the mean over the pairs that a directed path joins (NaN if none);
        - ``motifs_3`` and ``motifs_4``, the weakly connected sets of that many nodes;
        - ``omega``, ``n_cliques`` and ``mean_clique``: the largest size, number and mean size of
          the maximal cliques, with directions ignored.

    Returns
    -------
    metrics : dict from str to float
        Density is from 0 to 1, path length is in links, and the rest count links, nodes or sets.

    See Also
    --------
    system_difference, average_connectedness, motif_counts

    Notes
    -----
    Hadley et al. [1]_ compare System Difference with these.

    References
    ----------
    .. [1] Hadley MW, McGranaghan MF, Willey A, Liew CW, Reynolds ER (2012). A new measure based on
       degree distribution that links information theory and network graph analysis. Neural Systems
       & Circuits 2, 7.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> dc.networks.graph_metrics([[0, 1, 0], [0, 0, 1], [1, 0, 0]], ["density", "path_length"])
    {'density': 0.5, 'path_length': 1.5}
    """
    known = [*_METRICS, *_CLIQUE_METRICS]
    wanted = known if names is None else [names] if isinstance(names, str) else list(names)
    for name in wanted:
        check_choice("names", name, known)
    graph = _as_graph(as_adjacency(adjacency))
    sizes = []
    if any(name in _CLIQUE_METRICS for name in wanted):
        sizes = list(map(len, graph.as_undirected().maximal_cliques()))
    return {
        name: float(_METRICS[name](graph) if name in _METRICS else _CLIQUE_METRICS[name](sizes))
        for name in wanted
    }


def triads_by_links(links: Array) -> Array:
    """The numbers of connected sets of three nodes that have 2, 3, 4, 5 and 6 links."""
    counts = np.nan_to_num(_as_graph(links).motifs_randesu(size=3))
    sizes = [load_igraph().Graph.Isoclass(3, kind, True).ecount() for kind in range(len(counts))]
    return np.bincount(sizes, counts)[2:].astype(float)


def canonical_form(links: Array) -> bytes:
    """A key that two graphs of one size share exactly when they are isomorphic."""
    graph = _as_graph(links)
    relabelled = graph.permute_vertices(graph.canonical_permutation())
    return np.array(sorted(relabelled.get_edgelist()), dtype=np.int32).tobytes()


@cache
def load_igraph() -> ModuleType:
    """Import igraph, or say how to install it."""
    return import_extra("igraph", "graphs", "Comparing graphs")


def _as_graph(links: Array) -> Any:
    return load_igraph().Graph(len(links), np.argwhere(links).tolist(), directed=True)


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
