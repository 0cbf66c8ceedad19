from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dyncomplex.errors import DataError, TooLargeError
from dyncomplex.measures.causality.bipartition import bipartition_causal_density
from dyncomplex.measures.causality.density import (
    channel_causal_density,
    flow_by_channel,
    group_causal_density,
    net_flow,
)
from dyncomplex.measures.causality.dynamical_complexity import dynamical_complexity
from dyncomplex.measures.causality.granger import (
    granger,
    group_granger,
    group_partial_granger,
    partial_granger,
)
from dyncomplex.var.model import VAR, rescale
from helpers import load_reference, random_var

N_LAGS = 60


def regression_log_det(model, target, past, present=()):
    """Regress the targets on a long past of some channels, and on the present of others."""
    n, lagged = model.n_channels, model.autocovariance(N_LAGS)
    lags = range(N_LAGS + 1)
    joint = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in lags] for i in lags])
    given = [*present, *(lag * n + channel for lag in lags[1:] for channel in past)]
    both = [*target, *given]
    return (
        np.linalg.slogdet(joint[np.ix_(both, both)])[1]
        - np.linalg.slogdet(joint[np.ix_(given, given)])[1]
    )


def test_group_density_matches_mvgc_at_both_ends():
    inputs, expected = load_reference("var_gc_n6_p3")
    model = VAR(inputs["coefs"], inputs["noise_cov"])
    pairwise = group_causal_density(model, 1, 1)
    assert pairwise.value == pytest.approx(expected["causal_density"], abs=1e-9)
    assert (pairwise.exact, pairwise.stderr) == (True, 0)
    by_size = [group_causal_density(model, k, 6 - k).value for k in range(1, 6)]
    assert_allclose(by_size, expected["bcd_by_size"], atol=1e-9, rtol=0)


def test_group_density_is_the_mean_over_tripartitions_and_sampling_finds_it():
    model = random_var(7, 2, seed=0)
    literal = np.mean(
        [
            group_granger(model, source, target)
            for source in combinations(range(7), 2)
            for target in combinations(set(range(7)) - set(source), 2)
        ]
    )
    assert group_causal_density(model, 2, 2).value == pytest.approx(literal)
    sampled = group_causal_density(model, 2, 2, "sampled")
    assert not sampled.exact
    assert abs(sampled.value - literal) < 3 * sampled.stderr < 0.15 * literal


def test_group_density_refuses_what_cannot_be_done():
    model = VAR(0.5 * np.eye(60), np.eye(60))
    assert not group_causal_density(model, 10, 10, n_permutations=2).exact
    with pytest.raises(TooLargeError):
        group_causal_density(model, 10, 10, "exact")
    with pytest.raises(DataError, match="need 61 channels"):
        group_causal_density(model, 30, 31)


def test_dynamical_complexity_matches_its_definition_with_correlated_noise():
    model = random_var(3, 2, seed=1, radius=0.6)
    whole = np.linalg.slogdet(model.noise_cov)[1]
    literal = sum(
        np.mean([regression_log_det(model, part, part) for part in combinations(range(3), k)])
        - k / 3 * whole
        for k in (1, 2)
    )
    assert dynamical_complexity(model).value == pytest.approx(literal / 2, abs=1e-8)


def test_the_identity_with_bcd_needs_uncorrelated_noise():
    correlated = random_var(5, 2, seed=2)
    plain = VAR(correlated.coefs, np.diag([1, 2, 3, 4, 5]))
    gaps = [
        2 * dynamical_complexity(model).value / 4 - bipartition_causal_density(model).value
        for model in (plain, correlated)
    ]
    assert gaps[0] == pytest.approx(0, abs=1e-12)
    assert gaps[1] > 0.01


def test_channel_summaries_of_a_one_way_link():
    model = VAR([[0, 0, 0], [0, 0, 2], [0, 0, 0]], np.eye(3))
    assert_allclose(net_flow(model), np.log(5) * np.array([0, -1, 1]))
    assert_allclose(channel_causal_density(model), np.log(5) / 4 * np.array([0, 1, 1]))
    assert np.isnan(flow_by_channel(np.full((3, 3), np.nan))).all()


@pytest.mark.parametrize(("source", "target"), [([2], [0]), ([0, 3], [1]), ([1], [3, 2])])
def test_partial_granger_matches_long_regressions(source, target):
    model = random_var(4, 2, seed=3, radius=0.6)
    rest = [channel for channel in range(4) if channel not in source + target]
    reduced = regression_log_det(model, target, target + rest, rest)
    literal = reduced - regression_log_det(model, target, range(4), rest)
    scaled = rescale(model, np.array([1e-9, 1, -1e-3, 1e5]))
    assert group_partial_granger(scaled, source, target) == pytest.approx(literal, abs=1e-8)
    if len(rest) == 2:
        assert partial_granger(scaled)[source[0], target[0]] == pytest.approx(literal, abs=1e-8)


def test_partial_granger_is_granger_when_nothing_is_left_to_condition_on():
    model = random_var(2, 3, seed=4)
    assert_allclose(partial_granger(model), granger(model))
    assert group_partial_granger(model, 0, 1) == pytest.approx(granger(model)[0, 1])
