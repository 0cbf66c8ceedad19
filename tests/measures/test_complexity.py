from dataclasses import astuple
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import literal
from dyncomplex.errors import DataError, RankError, TooLargeError
from dyncomplex.measures.complexity import (
    ComplexityProxies,
    complexity_proxies,
    dual_total_correlation,
    integration,
    neural_complexity,
)
from helpers import load_reference, random_covariance


def uniform(n, correlation):
    return (1 - correlation) * np.eye(n) + correlation


def uniform_complexity(n, correlation):
    k = np.arange(1, n + 1)
    logs = (k - 1) * np.log(1 - correlation) + np.log(1 + (k - 1) * correlation)
    return np.sum(logs - k / n * logs[-1]) / 2


@pytest.mark.parametrize("name", ["tse_n5", "tse_n8", "tse_n12"])
def test_reference_values(name):
    inputs, expected = load_reference(name)
    cov = inputs["cov"]
    result = neural_complexity(cov)
    assert (result.exact, result.stderr) == (True, 0)
    across = (result.by_size + result.by_size[::-1])[: len(cov) // 2]
    for key, ours in [
        ("neural_complexity", result.value),
        ("complexity_by_size", result.by_size),
        ("neural_complexity_bipartition_form", result.bipartition_form),
        ("mean_bipartition_mi", across),
        ("integration", [result.integration, integration(cov)]),
        ("c_x", [result.c_x, dual_total_correlation(cov)]),
    ]:
        assert_allclose(ours, expected[key], rtol=0, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("n", [1, 2, 3, 9, 15])
def test_fast_equals_literal(n):
    cov = random_covariance(n, n)
    assert_allclose(neural_complexity(cov).by_size, literal.complexity_by_size(cov), atol=1e-12)


def test_units_and_channel_order_do_not_matter():
    cov, rng = random_covariance(13, 0), np.random.default_rng(0)
    scale, order = 10 ** rng.uniform(-15, 6, 13), rng.permutation(13)
    changed = (cov * np.outer(scale, scale))[order][:, order]
    assert_allclose(neural_complexity(changed).by_size, neural_complexity(cov).by_size)
    assert complexity_proxies(changed).second == pytest.approx(complexity_proxies(cov).second)


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_independent_channels_have_none(method):
    assert abs(neural_complexity(np.diag(np.arange(1.0, 13)), method).value) < 1e-13


@pytest.mark.parametrize(("n", "exact"), [(26, True), (256, False)])
def test_nearly_copied_channels_match_the_closed_form(n, exact):
    result = neural_complexity(uniform(n, 1 - 1e-9), n_permutations=4)
    assert result.exact == exact
    assert result.value == pytest.approx(uniform_complexity(n, 1 - 1e-9), rel=1e-5)


@pytest.mark.parametrize("n", [9, 14])
def test_sampled_errors_are_honest(n):
    cov = random_covariance(n, 1)
    truth = neural_complexity(cov)
    results = [neural_complexity(cov, "sampled", n_permutations=100, seed=s) for s in range(400)]
    z = np.array([(result.value - truth.value) / result.stderr for result in results])
    assert abs(z.mean()) < 0.2
    assert 0.85 < z.std() < 1.15
    assert not results[0].exact
    assert results[0].c_x == pytest.approx(truth.c_x)


def test_one_seed_makes_sampling_errors_cancel_between_similar_windows():
    first = random_covariance(14, 0)
    covs = first, first + 0.05 * random_covariance(14, 1)
    a, b = (neural_complexity(cov, "sampled", seed=3) for cov in covs)
    truth = neural_complexity(covs[0]).value - neural_complexity(covs[1]).value
    assert abs(a.value - b.value - truth) < a.stderr / 4


def test_proxy_errors_shrink_at_their_orders():
    def errors(strength):
        cov = np.eye(8) + strength * random_covariance(8, 0)
        proxies = complexity_proxies(cov)
        assert proxies.valid
        return np.array([proxies.first, proxies.second]) - neural_complexity(cov).value

    assert_allclose(np.log2(errors(0.004) / errors(0.002)), [3, 4], atol=0.1)


def test_proxies_are_flagged_where_the_series_diverges():
    proxies = complexity_proxies(uniform(11, 0.5))
    assert proxies.radius == pytest.approx(5)
    assert not proxies.valid


@pytest.mark.parametrize("n", [1, 2, 5, 9])
def test_the_bound_is_built_from_the_mean_determinants(n):
    cov = random_covariance(n, 2)
    r = cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
    terms = [
        np.log(np.mean([np.linalg.det(r[np.ix_(s, s)]) for s in combinations(range(n), k)]))
        - k / n * np.log(np.linalg.det(r))
        for k in range(1, n)
    ]
    bound = complexity_proxies(cov).bound
    assert bound == pytest.approx(sum(terms) / 2, abs=1e-10)
    assert bound >= neural_complexity(cov).value - 1e-12


@pytest.mark.parametrize(("n", "correlation"), [(11, 0.5), (400, 1 - 1e-6)])
def test_the_bound_is_attained_where_all_subsets_are_alike(n, correlation):
    bound = complexity_proxies(uniform(n, correlation)).bound
    assert bound == pytest.approx(uniform_complexity(n, correlation), rel=1e-7)


def test_the_proxies_are_still_a_record_of_four_fields():
    proxies = complexity_proxies(uniform(3, 0.2))
    first, second, radius, valid = astuple(proxies)
    assert ComplexityProxies(first, second, radius, valid) == proxies


def test_progress_can_stop_the_work():
    def interrupt(fraction):
        raise KeyboardInterrupt(fraction)

    with pytest.raises(KeyboardInterrupt) as stop:
        neural_complexity(random_covariance(32, 0), "exact", progress=interrupt)
    assert 0 < stop.value.args[0] < 0.01


def test_the_bar_goes_to_standard_error(capsys):
    neural_complexity(np.eye(4), progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err


@pytest.mark.parametrize(
    ("cov", "options", "error", "message"),
    [
        (np.eye(50), {"method": "exact"}, TooLargeError, r"50 channels .* \d+ days.*'sampled'"),
        (np.eye(256), {"method": "exact"}, TooLargeError, "years"),
        (np.eye(3), {"method": "sample"}, DataError, "Did you mean 'sampled'"),
        (np.eye(3), {"n_permutations": 1}, DataError, "n_permutations .* at least 2"),
        (np.eye(3), {"seed": -1}, DataError, "seed"),
        (np.eye(3), {"progress": "yes"}, DataError, "progress must be"),
        (np.ones((3, 3)), {}, RankError, "rank 1"),
        (np.ones((3, 9)), {}, DataError, r"square matrix; got shape \(3, 9\)"),
    ],
)
def test_errors(cov, options, error, message):
    with pytest.raises(error, match=message):
        neural_complexity(cov, **options)
