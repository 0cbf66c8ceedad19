import math
from collections import Counter
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest

from dyncomplex import networks
from dyncomplex.errors import DataError, TooLargeError

to_fractions = np.vectorize(Fraction)


def eliminate(matrix):
    """The inverse and determinant of a matrix of fractions, with no rounding."""
    n, determinant = len(matrix), Fraction(1)
    rows = np.hstack([matrix, to_fractions(np.eye(n))])
    for step in range(n):
        determinant *= rows[step, step]
        pivot = rows[step] / rows[step, step]
        rows = rows - np.outer(rows[:, step], pivot)
        rows[step] = pivot
    return rows[:, n:], determinant


def literal_information(weights, source, target, noise_ratio):
    """Entropies of the 1994 covariance, in exact arithmetic."""
    cut, noise = weights.copy(), np.full(len(weights), noise_ratio)
    cut[:, source], noise[source] = 0, 1
    root = to_fractions(noise)[:, None] * eliminate(to_fractions(np.eye(len(cut)) - cut))[0]
    cov = root.T @ root
    a, b, both = (eliminate(cov[np.ix_(s, s)])[1] for s in (source, target, source + target))
    return math.log(a * b / both) / 2


def literal_phi(weights, nodes):
    cuts = []
    for size in range(1, len(nodes) // 2 + 1):
        for part in combinations(nodes, size):
            rest = [node for node in nodes if node not in part]
            value = networks.effective_information_2003(weights, part, rest)
            value += networks.effective_information_2003(weights, rest, part)
            cuts.append((value / size, value))
    return min(cuts)[1]


def network(seed, n=6):
    graph = networks.random_graphs(n, 1, "in_degree" if seed % 2 else "density", seed=seed)[0]
    return networks.normalise_connectivity(graph, 0.5, "afferent")


@pytest.mark.parametrize("noise_ratio", [1.0, 1e-5, 1e-8])
@pytest.mark.parametrize("weights", [network(0), network(1), (1 - np.eye(6)) / 10])
def test_effective_information_matches_exact_arithmetic(weights, noise_ratio):
    for source, target in [([0, 2, 4], [1, 3, 5]), ([5, 1], [0, 3]), ([2], [4])]:
        value = networks.effective_information_2003(
            weights, source, target, noise_ratio=noise_ratio
        )
        assert value == pytest.approx(
            literal_information(weights, source, target, noise_ratio), abs=1e-9
        )


@pytest.mark.parametrize("seed", range(6))
def test_pruned_searches_match_brute_force(seed):
    weights = network(seed)
    phi = {s: literal_phi(weights, s) for k in range(2, 7) for s in combinations(range(6), k)}
    main = networks.phi_2003(weights)
    assert main.value == pytest.approx(max(phi.values()))
    assert main.value == pytest.approx(phi[main.nodes])
    first, second = main.partition
    across = [
        networks.effective_information_2003(weights, *s) for s in (main.partition, (second, first))
    ]
    assert main.value == pytest.approx(sum(across))
    assert networks.phi_2003(weights, [4, 0, 3]).value == pytest.approx(phi[0, 3, 4], abs=1e-9)
    expected = {
        s
        for s, value in phi.items()
        if value > 1e-9 and not any(set(s) < set(t) and phi[t] > value + 1e-9 for t in phi)
    }
    assert {found.nodes for found in networks.complexes_2003(weights)} == expected


def test_unlinked_nodes_integrate_nothing():
    assert networks.phi_2003(0.5 * np.eye(4)).value == 0
    assert networks.complexes_2003(0.5 * np.eye(4)) == []
    assert networks.effective_information_2003([[0, 0.5], [0, 0]], 1, 0) == 0


def entropy(outcomes):
    return -sum(
        k / len(outcomes) * math.log2(k / len(outcomes)) for k in Counter(outcomes).values()
    )


@pytest.mark.parametrize("variables", ["activity", "sign"])
@pytest.mark.parametrize("source", [[0], [3], [0, 2], [1, 3], [0, 1, 2]])
def test_hopfield_response_matches_running_the_network(source, variables):
    noises, states = [], []
    for history in product(product((-1, 1), repeat=len(source)), repeat=3):
        activity = np.full(4, 30)
        for noise in history:
            outputs = np.where(activity >= 0, 1, -1)
            outputs[source] = noise
            activity = np.tile([2, 4, 8, 16], (4, 1)) @ outputs
        noises.append(history[-1])
        states.append(
            tuple(np.delete(activity if variables == "activity" else activity >= 0, source))
        )
    response = networks.hopfield_response(4, source, variables)
    joint = entropy(list(zip(noises, states, strict=True)))
    assert response.entropy == pytest.approx(entropy(states))
    assert response.information == pytest.approx(entropy(noises) + entropy(states) - joint)


@pytest.mark.parametrize("n", [2, 3, 7])
def test_hopfield_phi_depends_on_the_choice_of_variables(n):
    assert networks.hopfield_phi(n) == pytest.approx(n)
    assert networks.hopfield_phi(n, "sign") == pytest.approx(1)


def test_sizes_out_of_reach_are_refused():
    with pytest.raises(TooLargeError, match="at most 16 nodes"):
        networks.phi_2003(np.zeros((17, 17)))
    with pytest.raises(TooLargeError, match="at most 14 nodes"):
        networks.hopfield_phi(15)
    with pytest.raises(DataError, match="2 or more"):
        networks.phi_2003(network(0), [1])


def test_effective_information_adds_over_many_links_without_overflow():
    weights = np.eye(200, k=100) / 2
    value = networks.effective_information_2003(weights, range(100), range(100, 200))
    assert value == pytest.approx(100 * math.log1p((0.5 / 1e-5) ** 2) / 2)
