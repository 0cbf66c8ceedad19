from dataclasses import astuple
from itertools import combinations, permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csgraph

from dyncomplex import networks
from dyncomplex.errors import DataError
from dyncomplex.networks.graphs import triads_by_links
from dyncomplex.networks.rings import link_probabilities

GRAPHS = networks.random_graphs(7, 12, seed=1)


def is_one_piece(graph, nodes):
    return csgraph.connected_components(graph[np.ix_(nodes, nodes)])[0] == 1


@pytest.mark.parametrize("graph", GRAPHS[:4])
def test_motif_counts_match_enumeration(graph):
    a, triples = graph, list(permutations(range(7), 3))
    assert networks.motif_counts(3 * a + np.eye(7)) == networks.Motifs(
        n_nodes=7,
        links=a.sum(),
        reciprocal=sum(a[i, j] * a[j, i] for i, j in combinations(range(7), 2)),
        feedforward=sum(a[i, j] * a[j, k] * a[i, k] for i, j, k in triples),
        cycles=sum(a[i, j] * a[j, k] * a[k, i] for i, j, k in triples if i < min(j, k)),
    )


@pytest.mark.parametrize("order", [1, 2])
def test_expected_complexity_is_the_mean_over_all_weightings(order):
    graph = np.array([[0, 1, 1, 0], [1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 0, 0]])
    values = []
    for *choice, diagonal in product(*[(-0.1, 0.3)] * 7, (-0.2, 0.2)):
        weights = diagonal * np.eye(4)
        weights[graph == 1] = choice
        values.append(networks.complexity_approximation(weights, order=order))
    expected = networks.expected_complexity(networks.motif_counts(graph), 0.1, 0.05, order)
    assert expected == pytest.approx(np.mean(values))


def test_ring_ensemble_motifs_match_sums_of_probabilities():
    p = link_probabilities(200, 4, 0.6, exact_degree=False)
    sums = 200, p.sum(), np.sum(p * p.T) / 2, np.sum(p @ p * p), np.trace(p @ p @ p) / 3
    assert_allclose(astuple(networks.ring_ensemble_motifs(200, 4, 0.6)), sums)


@pytest.mark.parametrize(("exact_degree", "degree"), [(True, 4), (False, 4 * (1 - 0.9**15))])
def test_small_random_rings_have_their_stated_degree(exact_degree, degree):
    rng = np.random.default_rng(0)
    rings = [
        networks.random_ring_lattice(31, 4, 0.9, exact_degree=exact_degree, seed=rng)
        for _ in range(300)
    ]
    assert np.mean(rings) * 31 == pytest.approx(degree, abs=0.08)


@pytest.mark.parametrize("degree", [1.5, 2.1, 2.8, 5])
@pytest.mark.parametrize("mean", [-1, -0.2, -0.05, 0, 0.1, 0.45, 2])
def test_the_extremum_is_where_the_curve_turns(degree, mean):
    decays = np.linspace(max(1 - 2 / degree, 0), 1, 1002)[1:-1]
    ensembles = (networks.ring_ensemble_motifs(50, degree, decay) for decay in decays)
    rising = np.diff([networks.expected_complexity(each, mean, 4) for each in ensembles]) > 0
    turns = np.flatnonzero(np.diff(rising))
    extremum = networks.ring_ensemble_extremum(degree, mean)
    assert len(turns) == (extremum is not None)
    if extremum:
        assert extremum.decay == pytest.approx(decays[turns[0] + 1], abs=0.001)
        assert extremum.is_peak == rising[0]


def test_system_difference_by_degrees_equals_its_definition():
    for graph in [*GRAPHS, np.eye(4), np.zeros((3, 3))]:
        literal = np.mean(
            [
                np.sum(graph[a] != graph[b]) + np.sum(graph[:, a] != graph[:, b])
                for a, b in combinations(range(len(graph)), 2)
            ]
        )
        assert networks.system_difference(-0.3 * graph) == pytest.approx(literal)
        assert networks.system_difference_by_sets(graph) == pytest.approx(literal)


def test_average_connectedness_follows_paths_of_any_length():
    ring = np.roll(np.eye(9), 1, axis=1)
    assert networks.average_connectedness(ring) == 1
    assert networks.average_connectedness(np.triu(ring)) == pytest.approx(36 / 81)
    for graph in GRAPHS:
        reached = graph @ np.isfinite(csgraph.shortest_path(graph)) > 0
        assert networks.average_connectedness(graph) == reached.mean()


@pytest.mark.parametrize("kind", ["density", "in_degree", "coin"])
def test_random_graphs_are_seeded_connected_and_loopless(kind):
    graphs = networks.random_graphs(6, 200, kind, seed=2)
    assert_array_equal(graphs, networks.random_graphs(6, 200, kind, seed=2))
    assert not graphs.diagonal(0, 1, 2).any()
    assert all(is_one_piece(graph, range(6)) for graph in graphs)
    in_degrees = graphs.sum(axis=1)
    assert (np.ptp(in_degrees, axis=1) == 0).all() == (kind == "in_degree")
    assert (in_degrees.sum(axis=1).max() == 30) == (kind != "coin")


def test_distinct_graphs_exhaust_the_199_of_four_nodes(monkeypatch):
    pytest.importorskip("igraph")
    monkeypatch.setattr("dyncomplex.networks.graphs._MOST_REPEATS_IN_A_ROW", 5000)
    with pytest.raises(DataError, match="only 199 distinct graphs"):
        networks.random_graphs(4, 215, "coin", distinct=True)


@pytest.mark.parametrize("graph", GRAPHS[:4])
def test_graph_metrics_match_enumeration(graph):
    pytest.importorskip("igraph")
    subsets = [nodes for k in range(1, 8) for nodes in combinations(range(7), k)]
    joined = graph + graph.T + np.eye(7)
    cliques = [set(nodes) for nodes in subsets if joined[np.ix_(nodes, nodes)].all()]
    sizes = [len(clique) for clique in cliques if not any(clique < other for other in cliques)]
    triads, tetrads = (
        [s for s in subsets if len(s) == k and is_one_piece(graph, s)] for k in (3, 4)
    )
    paths = csgraph.shortest_path(graph)
    assert networks.graph_metrics(graph) == pytest.approx(
        {
            "density": graph.sum() / 42,
            "max_degree": (graph + graph.T).sum(axis=0).max(),
            "path_length": paths[np.isfinite(paths) & (paths > 0)].mean(),
            "motifs_3": len(triads),
            "motifs_4": len(tetrads),
            "omega": max(sizes),
            "n_cliques": len(sizes),
            "mean_clique": np.mean(sizes),
        }
    )
    links = [int(graph[np.ix_(triad, triad)].sum()) for triad in triads]
    assert_array_equal(triads_by_links(graph), np.bincount(links, minlength=7)[2:])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: networks.system_difference([[0]]), "at least 2 nodes"),
        (lambda: networks.graph_metrics(GRAPHS[0], ["omgea"]), "Did you mean 'omega'"),
        (lambda: networks.random_ring_lattice(30, 4, 0.4), r"between 0\.5 and 1"),
        (lambda: networks.random_ring_lattice(4, 4, 0.9, exact_degree=True), "cannot have"),
        (lambda: networks.expected_complexity(GRAPHS[0], 0.1, 0.1), "motif_counts"),
        (
            lambda: networks.expected_complexity(networks.motif_counts(GRAPHS[0]), 0.5, 0.01),
            "variance",
        ),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()
