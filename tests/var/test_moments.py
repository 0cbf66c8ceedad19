import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.measures.options import Options
from dyncomplex.measures.registry import find_measures
from dyncomplex.measures.window import SampleWindow
from dyncomplex.var.covariance import covariance_of, lagged_covariance_of
from dyncomplex.var.fit import Fit
from dyncomplex.var.moments import Moments, lagged_products, regression_lags
from dyncomplex.var.series import Series
from helpers import random_var

MODEL = random_var(3, 2, 0)
SEGMENTS = [dc.simulate.sample(MODEL, length, seed=length) for length in (40, 3, 75)]
each_set_of_lags = pytest.mark.parametrize("lags", [(0,), (5, 0), (1, 0), regression_lags(4)])


def moments(segments, lags, weights=None):
    return Moments.of(Series.join(segments), lags, weights)


def assert_same(found, expected):
    assert found.lags == expected.lags
    for name in ("products", "sums", "count"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-9)


@each_set_of_lags
def test_moments_are_weighted_sums_over_the_samples_with_a_past(lags):
    weights = [np.random.default_rng(0).random(each.shape[1]) for each in SEGMENTS]
    rows = [
        (np.concatenate([segment[:, t - lag] for lag in lags]), weight[t])
        for segment, weight in zip(SEGMENTS, weights, strict=True)
        for t in range(max(lags), segment.shape[1])
    ]
    products = sum(weight * np.outer(row, row) for row, weight in rows)
    sums, count = sum(weight * row for row, weight in rows), sum(weight for _, weight in rows)
    assert_same(moments(SEGMENTS, lags, np.hstack(weights)), Moments(lags, products, sums, count))


@each_set_of_lags
def test_they_add_scale_and_reverse_as_their_samples_do(lags):
    first, last = moments(SEGMENTS[:1], lags), moments(SEGMENTS[2:], lags)
    assert_same(first + np.float64(2) * last, moments([SEGMENTS[0], *[SEGMENTS[2]] * 2], lags))
    assert_same(first.reversed(), moments([SEGMENTS[0][:, ::-1]], lags))


def test_moments_at_other_lags_do_not_add():
    with pytest.raises(ValueError, match="do not add"):
        moments(SEGMENTS, (1, 0)) + moments(SEGMENTS, (2, 0))


def test_a_process_s_moments_give_back_its_model_and_covariances():
    autocovariance = MODEL.autocovariance(4)
    exact = Moments.of_process(autocovariance, regression_lags(4), count=100)
    fitted = Fit.of(exact, 2).model
    assert_allclose(fitted.coefs, MODEL.coefs, atol=1e-10)
    assert_allclose(fitted.noise_cov, MODEL.noise_cov)
    assert_allclose(covariance_of(exact), autocovariance[0])
    assert_allclose(lagged_covariance_of(exact, 3).lagged_cov, autocovariance[3])
    assert_allclose(lagged_covariance_of(exact.reversed(), 3).lagged_cov, autocovariance[3].T)


@pytest.mark.parametrize("lead_in", [0, 2, 6])
@pytest.mark.parametrize("weighed", [False, True])
def test_moments_from_one_pass_are_sums_over_each_sets_own_samples(lead_in, weighed):
    series = Series.join(SEGMENTS, lead_in)
    weights = np.random.default_rng(0).random(series.n_samples) if weighed else None
    lag_sets = [(0,), (1, 0), (3, 0), regression_lags(2), regression_lags(4)]
    for sets in (lag_sets, [*lag_sets, (7, 0)]):
        for lags, found in Moments.of_each(series, sets, weights).items():
            times = np.flatnonzero(series.history >= max(*lags, lead_in))
            design = np.vstack([series.data[:, times - lag] for lag in lags])
            used = weights[times] if weighed else np.ones(len(times))
            assert_allclose(found.products, design * used @ design.T, atol=1e-11)
            assert_allclose([*found.sums, found.count], [*design @ used, used.sum()], atol=1e-11)


def test_one_lag_of_many_samples_gives_the_plain_products():
    data = np.random.default_rng(0).standard_normal((40, 4000))
    design = np.vstack([data[:, :-1], data[:, 1:]])
    assert_allclose(Moments.of(Series.join([data]), (1, 0)).products, design @ design.T, atol=1e-10)


def test_a_replicates_opposite_is_the_fit_under_the_opposite_weights():
    series = Series.join(SEGMENTS)
    change = np.resize([0.5, 0.5, -0.5, -0.5, -0.5], series.n_samples)
    window = SampleWindow(series, Options(find_measures(["cd", "phi_ar"]), tuple("abc"), order=2))
    times = np.flatnonzero(series.history >= 2)
    past = np.vstack([series.data[:, times - lag] for lag in (1, 2)])
    for replicate, weights in zip(window.opposed(change), (1 + change, 1 - change), strict=True):
        root = np.sqrt(weights[times])
        slopes = np.linalg.lstsq((past * root).T, (series.data[:, times] * root).T)[0].T
        assert_allclose(replicate.fit.slopes, slopes, atol=1e-11)
        mean = np.average(series.data, axis=1, weights=weights)[:, None]
        products = (series.data - mean) * weights @ (series.data - mean).T
        assert_allclose(replicate.cov, products / (weights.sum() - 1), atol=1e-11)


@pytest.mark.parametrize(("n_samples", "max_lag"), [(1024, 8), (1500, 21), (17_001, 30)])
def test_products_at_many_lags_equal_their_sums(n_samples, max_lag):
    later, earlier = np.random.default_rng(0).standard_normal((2, 3, n_samples))
    expected = [later[:, k:] @ earlier[:, : n_samples - k].T for k in range(max_lag + 1)]
    assert_allclose(lagged_products(later, earlier, max_lag), expected, rtol=0, atol=1e-11)
