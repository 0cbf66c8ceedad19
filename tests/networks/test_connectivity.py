from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from dyncomplex import networks
from dyncomplex.errors import DataError, UnstableModelError
from dyncomplex.measures.complexity import neural_complexity

WEIGHTS = networks.normalise_connectivity(np.random.default_rng(0).normal(0.4, 1, (5, 5)), 0.5)


def exact(weights, process="ou"):
    return neural_complexity(networks.network_covariance(weights, process)).value


def order_of(error):
    """The power at which an error shrinks when the weights are halved."""
    return np.log2(np.linalg.norm(error(WEIGHTS / 16)) / np.linalg.norm(error(WEIGHTS / 32)))


def test_covariances_satisfy_the_papers_equations():
    c, identity = WEIGHTS, np.eye(5)
    ou, var = networks.network_covariance(c), networks.network_covariance(c, "var")
    assert_allclose(2 * ou, identity + c.T @ ou + ou @ c, atol=1e-12)
    assert_allclose(var, identity + c.T @ var @ c, atol=1e-12)
    lagged = ou @ linalg.expm(-(identity - c) * 0.7)
    assert_allclose(networks.network_covariance(c, lag=0.7), lagged.T, atol=1e-12)
    assert_allclose(networks.network_covariance(c, "var", 2), (var @ c @ c).T, atol=1e-12)


@pytest.mark.parametrize(
    ("process", "degree", "power"), [("ou", 0, 1), ("ou", 3, 4), ("var", 2, 4), ("var", 3, 4)]
)
def test_covariance_series_errors_shrink_at_their_order(process, degree, power):
    def error(c):
        truth = networks.network_covariance(c, process)
        return networks.covariance_series(c, degree, process) - truth

    assert order_of(error) == pytest.approx(power, abs=0.1)


@pytest.mark.parametrize(("process", "order", "power"), [("ou", 1, 3), ("ou", 2, 4), ("var", 2, 6)])
def test_complexity_errors_shrink_at_their_order(process, order, power):
    def error(c):
        return networks.complexity_approximation(c, process, order) - exact(c, process)

    assert order_of(error) == pytest.approx(power, abs=0.15)


def test_approximations_equal_the_papers_sums():
    c = WEIGHTS
    pairs, triples, quadruples = (list(permutations(range(5), k)) for k in (2, 3, 4))
    first = sum(c[i, j] ** 2 + c[i, j] * c[j, i] for i, j in pairs) / 48
    second = sum(c[i, j] * c[j, k] * (3 * c[i, k] + c[k, i]) for i, j, k in triples) / 96
    second += sum(c[i, i] * (c[i, j] ** 2 + c[i, j] * c[j, i]) for i, j in pairs) / 24
    discrete = sum(c[k, i] * c[k, j] * c[m, i] * c[m, j] for i, j, k, m in quadruples) / 24
    discrete += (
        sum((4 * c[i, i] * c[i, j] + c[k, i] * c[k, j]) * c[k, i] * c[k, j] for i, j, k in triples)
        / 24
    )
    discrete += (
        sum(c[i, i] * c[i, j] * (c[i, i] * c[i, j] + c[j, j] * c[j, i]) for i, j in pairs) / 12
    )
    assert networks.complexity_approximation(c, order=1) == pytest.approx(6 * first)
    assert networks.complexity_approximation(c) == pytest.approx(6 * (first + second))
    assert networks.complexity_approximation(c, process="var") == pytest.approx(6 * discrete)


def test_the_1994_formula_gives_four_times_the_complexity_of_a_weak_network():
    weak = WEIGHTS / 1000
    erroneous = neural_complexity(networks.erroneous_covariance_1994(weak)).value
    assert erroneous / exact(weak) == pytest.approx(4, rel=0.01)


def test_detracing_keeps_complexity_and_transforms_the_terms_by_eqs_42_and_43():
    c = WEIGHTS + 0.3 * np.eye(5)
    detraced, beta = networks.detrace(c), 1 / (1 - np.trace(c) / 5)
    assert np.trace(detraced) == pytest.approx(0)
    assert exact(detraced) == pytest.approx(exact(c))
    first = networks.complexity_approximation(c, order=1)
    second = networks.complexity_approximation(c) - first
    expected = beta**2 * first + beta**3 * second + 2 * beta**2 * (1 - beta) * first
    assert networks.complexity_approximation(detraced) == pytest.approx(expected)


def test_each_normalisation_sets_its_own_strength():
    c = np.array([[0, 1, 2], [0, 0, 6], [0, 3, 0]])
    assert_allclose(networks.normalise_connectivity(c, 0.5), c * 0.5 / np.sqrt(18))
    assert_allclose(networks.normalise_connectivity(c, 0.5, "frobenius"), c * 0.5 / np.sqrt(50))
    assert_allclose(networks.normalise_connectivity(c, 0.5, "afferent").sum(axis=0), [0, 0.5, 0.5])


@pytest.mark.parametrize("self_weight", [0, 0.3, -1])
@pytest.mark.parametrize("order", [1, 2])
def test_large_ring_lattices_reach_their_closed_forms(self_weight, order):
    lattice = networks.ring_lattice(100, 0.4, self_weight)
    modes = networks.ring_lattice_eigenvalues(np.arange(100) * 2 * np.pi / 100, 0.4, self_weight)
    assert_allclose(np.sort(modes), np.linalg.eigvalsh(lattice), atol=1e-12)
    scaled = networks.normalise_connectivity(lattice, 0.2)
    for weights, options in [
        (lattice, {}),
        (scaled, {"scale": 0.2}),
        (networks.detrace(scaled), {"scale": 0.2, "detraced": True}),
    ]:
        limit = networks.ring_lattice_complexity(100, 0.4, self_weight, order=order, **options)
        assert limit == pytest.approx(networks.complexity_approximation(weights, order=order))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: networks.complexity_approximation(WEIGHTS, order=3), "order must be 1 or 2"),
        (lambda: networks.complexity_approximation(WEIGHTS, "OU"), "Did you mean 'ou'"),
        (lambda: networks.complexity_approximation(np.ones((2, 3))), "square"),
        (lambda: networks.normalise_connectivity(np.eye(3, k=1), 0.5), "no cycle"),
        (lambda: networks.normalise_connectivity([[0, -1], [1, 0]], 0.5, "afferent"), "node 1"),
        (lambda: networks.normalise_connectivity(WEIGHTS, 0), "scale must be"),
        (lambda: networks.network_covariance(WEIGHTS, "var", 0.5), "whole number"),
        (lambda: networks.ring_lattice(10, 1), "decay must be a number between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()


@pytest.mark.parametrize(
    "function",
    [
        networks.network_covariance,
        networks.detrace,
        networks.erroneous_covariance_1994,
        networks.phi_2003,
        lambda c: networks.network_covariance(c, "var"),
        lambda c: networks.covariance_series(c, 2),
    ],
)
def test_unstable_networks_are_refused(function):
    with pytest.raises(UnstableModelError, match="Scale"):
        function(np.ones((2, 2)))


@pytest.mark.parametrize("n", [2, 3, 8, 30])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_network_whose_cycles_cancel_has_no_radius_to_scale(n, unit):
    basis, links = np.random.default_rng(n).standard_normal((2, n, n))
    rotation = np.linalg.qr(basis)[0]
    nilpotent = unit * rotation @ np.triu(links, 1) @ rotation.T
    with pytest.raises(DataError, match="cycles cancel"):
        networks.normalise_connectivity(nilpotent, 0.5)


def test_a_long_or_faint_cycle_with_inhibition_is_scaled():
    weights = np.random.default_rng(0).uniform(-1, 1, 40)
    ring, radius = np.roll(np.diag(weights), 1, axis=1), np.abs(weights.prod()) ** (1 / 40)
    assert_allclose(networks.normalise_connectivity(ring, 0.5), 0.5 * ring / radius)
    assert_allclose(networks.normalise_connectivity([[0, 1], [-1e-14, 0]], 0.5)[0, 1], 0.5e7)
