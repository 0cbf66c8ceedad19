import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dyncomplex as dc
from dyncomplex.errors import DataError, UnstableModelError
from dyncomplex.simulate import OU, mix, sample, true_values
from helpers import load_reference, random_var

WHITE = dc.VAR(np.zeros((2, 2)), np.eye(2))


def test_symmetric_ou_has_the_papers_closed_form():
    connectivity = np.array([[0, 0.4, 0.1], [0.4, 0, -0.2], [0.1, -0.2, 0]])
    assert_allclose(OU(connectivity).covariance, np.linalg.inv(np.eye(3) - connectivity) / 2)


def test_sampled_ou_is_a_var1_with_the_link_at_source_target():
    process = OU([[0, 0.8], [0, 0]], dt=0.5)
    assert_allclose(process.to_var().coefs[0], np.exp(-0.5) * np.array([[1, 0], [0.4, 1]]))
    assert_allclose(process.to_var().autocovariance(3), process.autocovariance(3), atol=1e-12)
    causality = dc.granger(process.to_var())
    assert causality[0, 1] > 0.01
    assert causality[1, 0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "process", [random_var(2, 3, 0, radius=0.97), OU([[0, 0.9], [0.5, 0]], dt=2)]
)
def test_the_first_samples_are_already_stationary(process):
    trials = sample(process, 3, n_trials=8000, seed=1)
    truth = process.autocovariance(2)
    for lag in range(3):
        found = trials[:, :, lag].T @ trials[:, :, 0] / len(trials)
        assert_allclose(found, truth[lag], atol=0.06 * truth[0].max())


@pytest.mark.parametrize(
    ("noise", "kurtosis"), [("gaussian", 0), ("laplace", 3), ("exponential", 6)]
)
def test_noise_has_unit_variance_and_its_own_tails(noise, kurtosis):
    data = sample(WHITE, 200_000, noise=noise).ravel()
    assert data.var() == pytest.approx(1, abs=0.02)
    assert stats.kurtosis(data) == pytest.approx(kurtosis, abs=0.4)


def test_distortions_do_what_they_say():
    assert_array_equal(sample(WHITE, 50, seed=3), sample(WHITE, 50, seed=3))
    bursty = sample(WHITE, 100_000, bursts=4)
    assert np.corrcoef(bursty**2)[0, 1] > 0.2
    assert bursty.var() == pytest.approx(1, abs=0.1)
    assert sample(WHITE, 100_000, sensor_noise=0.5).var() == pytest.approx(1.25, abs=0.02)
    assert sample(WHITE, 500, n_trials=400, drift=3)[..., -1].var() == pytest.approx(10, rel=0.15)
    blurred = sample(WHITE, 2000, tr=2, sfreq=10)
    assert blurred.shape == (2, 2000)
    assert np.corrcoef(blurred[0, 1:], blurred[0, :-1])[0, 1] > 0.7


def test_mixing_has_a_truth_of_its_own():
    model, matrix = random_var(3, 2, 2), np.array([[1, 0.5, 0], [0, 1, 0.5], [0.2, 0, 1]])
    assert_allclose(
        mix(model, matrix).autocovariance(2), matrix @ model.autocovariance(2) @ matrix.T
    )
    assert_allclose(sample(model, 20, mixing=matrix), matrix @ sample(model, 20))


def test_true_values_match_the_peers():
    inputs, expected = load_reference("var_gc_n4_p2")
    truth = true_values(dc.VAR(inputs["coefs"], inputs["noise_cov"]))
    assert truth["cd"] == pytest.approx(expected["causal_density"], abs=1e-8)
    assert truth["bcd"] == pytest.approx(expected["bcd"], abs=1e-8)
    inputs, expected = load_reference("phi_n8_tau2")
    truth = true_values(
        dc.VAR(inputs["coefs"], inputs["noise_cov"]), lag=2, normalise="entropy_raw"
    )
    assert truth["phi_ar"] == pytest.approx(expected["normalised_mib"]["phi_e"]["value"], abs=1e-8)


def test_every_true_value_is_zero_for_independent_channels():
    truth = true_values(dc.VAR(np.diag([0.2, 0.5, 0.9]), np.diag([1, 4, 9])))
    assert_allclose(list(truth.values()), 0, atol=1e-10)


def test_impossible_processes_are_refused():
    with pytest.raises(UnstableModelError, match="Scale the connectivity down"):
        OU([[0, 2], [2, 0]])
    with pytest.raises(UnstableModelError):
        sample(dc.VAR([[1.01]], [[1]]), 10)
    with pytest.raises(DataError, match="tr needs an sfreq"):
        sample(WHITE, 10, tr=2)


def test_a_dense_model_of_many_channels_leaves_its_own_innovations():
    model = random_var(20, 3, 0)
    data = sample(model, 20_000, seed=0)
    errors = data[:, 3:] - sum(model.coefs[k] @ data[:, 2 - k : -1 - k] for k in range(3))
    assert_allclose(np.cov(errors), model.noise_cov, atol=0.06)


def test_an_ou_process_keeps_the_connectivity_that_it_was_given():
    connectivity, processes = np.zeros((2, 2)), []
    for weight in (0.1, 0.9):
        connectivity[0, 1] = weight
        processes.append(OU(connectivity))
    assert_allclose([each.covariance[0, 1] for each in processes], [0.1 / 4, 0.9 / 4])


def test_a_sampled_true_value_is_as_accurate_as_the_measures_own_function():
    model = random_var(32, 1, 0)
    expected = dc.neural_complexity(model.autocovariance()[0])
    assert not expected.exact
    assert true_values(model, ["cn"])["cn"] == pytest.approx(expected.value, rel=1e-10)


@pytest.mark.parametrize("sfreq", [0, -1, np.nan, "100"])
def test_true_values_need_a_sampling_rate_that_is_one(sfreq):
    with pytest.raises(DataError, match="sfreq"):
        true_values(WHITE, "entropy_rate", sfreq=sfreq)
