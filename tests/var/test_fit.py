import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR as PeerVAR

from dyncomplex.errors import DataError, RankError, UnstableModelError
from dyncomplex.simulate import sample
from dyncomplex.var.covariance import covariance, lagged_covariance
from dyncomplex.var.fit import fit_var
from dyncomplex.var.model import VAR
from dyncomplex.var.moments import lagged_gram
from dyncomplex.var.order import check_whiteness, select_order
from helpers import load_reference, random_var

DATA_FILES = ["data_gc_n5_single", "data_gc_n5_trials"]


def literal_regression(segments, order):
    mean = np.concatenate(segments, axis=1).mean(axis=1, keepdims=True)
    rows = [(x - mean, t) for x in segments for t in range(order, x.shape[1])]
    past = np.array([np.concatenate([x[:, t - k] for k in range(1, order + 1)]) for x, t in rows])
    return past, np.array([x[:, t] for x, t in rows])


@pytest.mark.parametrize("name", DATA_FILES)
def test_fit_and_orders_match_mvgc(name):
    inputs, expected = load_reference(name)
    model = fit_var(inputs["data"], inputs["order"])
    assert_allclose(model.coefs, expected["coefs"], atol=1e-9)
    assert_allclose(model.noise_cov, expected["noise_cov"], atol=1e-9)
    selection = select_order(inputs["data"], inputs["max_order"])
    for criterion, order in expected["selected_order"].items():
        assert getattr(selection, criterion) == order
        # MVGC gives each order its own samples, so only the highest shares ours.
        peer = expected["information_criteria"][criterion][-1]
        assert selection.curves[criterion][-1] == pytest.approx(peer, abs=1e-9)


@pytest.mark.parametrize("name", ["var_gc_n4_p2", "var_gc_n6_p3", "var_gc_n8_p5"])
def test_model_matches_mvgc(name):
    inputs, expected = load_reference(name)
    model = VAR(inputs["coefs"], inputs["noise_cov"])
    assert model.spectral_radius == pytest.approx(expected["spectral_radius"], abs=1e-9)
    peer = expected["autocovariance"]
    assert_allclose(model.autocovariance(len(peer) - 1), peer, atol=1e-8)


def test_criteria_and_whiteness_match_statsmodels():
    data = sample(random_var(4, 2, 0), 600)
    data -= data.mean(axis=1, keepdims=True)
    peer = PeerVAR(data.T)
    curves = select_order(data, 6).curves
    criteria = peer.select_order(6, trend="n").ics
    for ours, theirs in [("aic", "aic"), ("hqc", "hqic"), ("bic", "bic")]:
        assert_allclose(curves[ours][1:], criteria[theirs], atol=1e-9)
    white = peer.fit(2, trend="n").test_whiteness(12, adjusted=True)
    assert check_whiteness(data, 2).statistic == pytest.approx(white.test_statistic)
    assert check_whiteness(data, 2).pvalue == pytest.approx(white.pvalue)
    assert check_whiteness(data, 1).pvalue < 1e-6


def test_gram_equals_weighted_design_products():
    rng = np.random.default_rng(0)
    data, weights = rng.standard_normal((3, 60)), np.repeat(rng.integers(0, 3, 12), 5) * 1.0
    weights[:4] = 0
    design = np.concatenate([np.roll(data, lag, axis=1) for lag in (1, 2, 3, 4, 0)])
    assert_allclose(lagged_gram(data, 4, weights), design * weights @ design.T, atol=1e-11)


def test_no_lag_crosses_unequal_segments():
    segments = [sample(random_var(3, 2, 1), n, seed=n) for n in (40, 2, 75, 13)]
    past, present = literal_regression(segments, 3)
    expected = np.linalg.lstsq(past, present)[0].T
    assert_allclose(np.concatenate(fit_var(segments, 3).coefs, axis=1), expected, atol=1e-10)


def test_oversampled_data_keep_their_digits():
    noise = np.random.default_rng(2).standard_normal((3, 3000))
    smooth = np.array([np.convolve(row, np.hanning(9), "valid") for row in noise])
    for _ in range(4):
        smooth = np.array([np.convolve(row, np.hanning(9), "valid") for row in smooth])
    past, present = literal_regression([smooth], 20)
    assert np.linalg.cond(past) ** 2 > 1e13
    residuals = present - past @ np.linalg.lstsq(past, present)[0]
    expected = (residuals**2).sum(axis=0) / (len(past) - 1)
    assert_allclose(np.diagonal(fit_var(smooth, 20).noise_cov), expected, rtol=1e-6)


@pytest.mark.parametrize("ridge", [0.0, 0.3, "auto"])
def test_fit_does_not_depend_on_units(ridge):
    data = sample(random_var(3, 2, 3), 300)
    units = np.array([1e-15, 1.0, 1e6])
    plain, scaled = fit_var(data, 2, ridge=ridge), fit_var(data * units[:, None], 2, ridge=ridge)
    assert_allclose(scaled.coefs / np.outer(units, 1 / units), plain.coefs, atol=1e-10)


def test_ridge_is_penalised_least_squares_and_helps_short_series():
    truth = random_var(10, 2, 4, radius=0.6)
    data = sample(truth, 45)
    standard = data / data.std(axis=1, keepdims=True)
    past, present = literal_regression([standard], 2)
    expected = np.linalg.solve(past.T @ past + 0.5 * len(past) * np.eye(20), past.T @ present).T
    assert_allclose(np.concatenate(fit_var(standard, 2, ridge=0.5).coefs, 1), expected, atol=1e-10)
    errors = [np.linalg.norm(fit_var(data, 2, ridge=r).coefs - truth.coefs) for r in ("auto", 0)]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("radius", [0.3, 0.99, 0.99999, 1.0, 1.00001, 1.2])
@pytest.mark.parametrize(("n", "order"), [(1, 1), (3, 2), (6, 7)])
def test_stability_follows_the_spectral_radius(n, order, radius):
    assert random_var(n, order, 5, radius).is_stable == (radius < 1)


def test_unstable_model_has_no_covariance():
    with pytest.raises(UnstableModelError, match="difference the data"):
        VAR([[1.0]], [[1.0]]).autocovariance()


def test_covariances_follow_their_definitions():
    data = sample(random_var(3, 1, 6), 200) * [[1], [10], [1e-6]]
    assert_allclose(covariance(data), np.cov(data))
    joint, ours = np.cov(np.concatenate([data[:, :-2], data[:, 2:]])), lagged_covariance(data, 2)
    assert_allclose(ours.past_cov, joint[:3, :3])
    assert_allclose(ours.lagged_cov, joint[3:, :3])
    assert_allclose(ours.cov, joint[3:, 3:])


def test_shrinkage_lowers_the_error_of_short_series():
    truth = random_var(30, 1, 7, radius=0.5)
    data, cov = sample(truth, 40), truth.autocovariance()[0]
    errors = [np.linalg.norm(covariance(data, shrinkage=s) - cov) for s in ("auto", 0)]
    assert errors[0] < 0.8 * errors[1]


def test_order_selection_warns_at_the_ceiling_and_on_short_data():
    data = sample(random_var(4, 3, 8), 3000)
    assert "Raise max_order" in select_order(data, 2).warnings[0]
    assert not select_order(data, 8).warnings
    assert "samples a coefficient" in select_order(data[:, :70], 8).warnings[-1]


def test_average_reference_is_caught_after_rounding():
    data = sample(random_var(8, 1, 9), 2000) * 300
    referenced = np.round(data - data.mean(axis=0))
    with pytest.raises(RankError, match="8 channels but rank 7"):
        fit_var(referenced, 2)
    assert fit_var(referenced[:7], 2).is_stable


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.T, "transpose"),
        (lambda x: x[0], r"shape \(channels, times\)"),
        (lambda x: x * [[1], [0], [1]], "Channel 1 is flat"),
        (lambda x: x * [[1], [1], [np.nan]], r"NaN or infinity, first at \(2, 0\)"),
        (lambda x: x[:, :10], "Too few samples"),
        (lambda x: [x, x[:2]], "same channels"),
    ],
)
def test_bad_data_is_named(change, message):
    with pytest.raises(DataError, match=message):
        fit_var(change(sample(random_var(3, 1, 0), 100)), 2)
