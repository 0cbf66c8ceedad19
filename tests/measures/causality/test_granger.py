import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from dyncomplex.errors import DataError, UnstableModelError
from dyncomplex.measures.causality.granger import (
    causal_density,
    granger,
    group_granger,
    transfer_entropy,
)
from dyncomplex.measures.kernels.riccati import hidden_terms
from dyncomplex.var.model import VAR, companion, rescale
from helpers import load_reference, random_var


def full_state_granger(model, source, target):
    """The literal definition: one Riccati equation on every lag of every channel."""
    n = model.n_channels
    kept = [channel for channel in range(n) if channel not in source]
    transition = companion(model.coefs)
    observation, gain, noise = transition[kept], np.eye(len(transition), n), model.noise_cov
    error = linalg.solve_discrete_are(
        transition.T,
        observation.T,
        gain @ noise @ gain.T,
        noise[np.ix_(kept, kept)],
        s=gain @ noise[:, kept],
    )
    full = noise[np.ix_(target, target)]
    reduced = full + transition[target] @ error @ transition[target].T
    return np.linalg.slogdet(reduced)[1] - np.linalg.slogdet(full)[1]


@pytest.mark.parametrize("name", ["var_gc_n4_p2", "var_gc_n6_p3", "var_gc_n8_p5"])
def test_known_models_match_mvgc(name):
    inputs, expected = load_reference(name)
    model = VAR(inputs["coefs"], inputs["noise_cov"])
    pairwise = np.array(expected["pairwise_conditional_gc"], dtype=float)
    assert_allclose(granger(model), pairwise, atol=1e-9, rtol=0)
    assert causal_density(model) == pytest.approx(expected["causal_density"], abs=1e-9)
    for group in expected["group_gc"]:
        arguments = model, group["source"], group["target"]
        assert group_granger(*arguments) == pytest.approx(group["value"], abs=1e-9)
        assert transfer_entropy(*arguments) == pytest.approx(group["value"] / 2, abs=1e-9)


@pytest.mark.parametrize("name", ["data_gc_n5_single", "data_gc_n5_trials"])
def test_fitted_models_match_mvgc(name):
    _, expected = load_reference(name)
    model = VAR(expected["coefs"], expected["noise_cov"])
    pairwise = np.array(expected["gc_single_regression"], dtype=float)
    assert_allclose(granger(model), pairwise, atol=1e-9, rtol=0)
    density = expected["causal_density_single_regression"]
    assert causal_density(model) == pytest.approx(density, abs=1e-9)
    for group in expected["group_gc"]:
        value = group_granger(model, group["source"], group["target"])
        assert value == pytest.approx(group["value"], abs=1e-9)


@pytest.mark.parametrize(("order", "radius"), [(1, 0.5), (3, 0.9), (8, 0.999), (4, 0.999999)])
def test_small_riccati_equations_match_the_full_state(order, radius):
    model = random_var(5, order, seed=order, radius=radius)
    matrix = granger(model)
    for source, target in [(0, 1), (4, 2), (2, 3)]:
        literal = full_state_granger(model, [source], [target])
        assert matrix[source, target] == pytest.approx(literal, abs=1e-9)
    for source, target in [([3, 0], [4, 1]), ([0, 1, 2, 4], [3])]:
        literal = full_state_granger(model, source, target)
        assert group_granger(model, source, target) == pytest.approx(literal, abs=1e-9)


@pytest.mark.parametrize("memory", [0.0, 0.9, 1 - 1e-8])
def test_one_way_link_has_its_closed_form_at_source_target(memory):
    weight = 0.3
    matrix = granger(VAR([[memory, 0], [weight, 0.5]], np.eye(2)))
    power = 1 + memory**2 + weight**2
    assert matrix[0, 1] == pytest.approx(np.log((power + np.sqrt(power**2 - 4 * memory**2)) / 2))
    assert matrix[1, 0] == 0


def test_a_link_at_the_last_lag_alone_is_found():
    coefs = np.zeros((33, 2, 2))
    coefs[-1, 0, 1] = 2
    assert granger(VAR(coefs, np.eye(2)))[1, 0] == pytest.approx(np.log(5))


def test_channels_without_lagged_links_have_none_even_with_correlated_noise():
    model = VAR(np.diag([0.999999, -0.9, 0.3]), 0.5 + 0.5 * np.eye(3))
    assert causal_density(model) == 0
    assert group_granger(model, [0, 1], 2) == 0


def test_units_and_channel_order_do_not_matter():
    model = random_var(5, 3, seed=0)
    scaled = rescale(model, np.array([1e-13, 1e-6, 1, -3, 1e6]))
    assert_allclose(granger(scaled), granger(model), atol=1e-12)
    assert group_granger(scaled, [0, 4], [1, 3]) == pytest.approx(
        group_granger(model, [4, 0], [3, 1])
    )
    order = [3, 0, 4, 2, 1]
    block = np.ix_(order, order)
    shuffled = VAR(model.coefs[:, *block], model.noise_cov[block])
    assert_allclose(granger(shuffled), granger(model)[block], atol=1e-12)


@pytest.mark.parametrize("source", [[], [0, 0], [3], [-1], [0.0], "Cz", [True], None, [[0]]])
def test_bad_groups_are_refused(source):
    with pytest.raises(DataError, match="source must be 1 or more different channel indices"):
        group_granger(random_var(3, 1, seed=0), source, 2)


def test_bad_models_and_overlapping_groups_are_refused():
    with pytest.raises(DataError, match=r"share channels \[1\]"):
        group_granger(random_var(3, 1, seed=0), [0, 1], [1, 2])
    with pytest.raises(UnstableModelError):
        granger(VAR(np.eye(2), np.eye(2)))
    with pytest.raises(DataError, match="at least 2 channels"):
        granger(VAR([[0.5]], [[1]]))
    with pytest.raises(DataError, match="Expected a VAR"):
        granger(np.eye(2))


@pytest.mark.parametrize("memory", [1.0, 2.0])
def test_a_filter_that_cannot_converge_is_an_error(memory):
    with pytest.raises(DataError, match=r"channels \[0\]: .* close to unstable"):
        hidden_terms(VAR(np.diag([memory, 0]), np.eye(2)), np.array([[0]]))
