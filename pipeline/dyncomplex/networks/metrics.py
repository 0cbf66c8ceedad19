"""The standard graph metrics with which Hadley et al. (2012) compare System Difference."""

from collections.abc import Callable, Iterable
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import check_choice, import_extra
from dyncomplex.networks.arguments import as_adjacency
from dyncomplex.utils.arrays import Array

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
