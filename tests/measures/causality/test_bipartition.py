import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
import literal
from dyncomplex.errors import DataError, TooLargeError, UnstableModelError
from dyncomplex.measures.causality import bipartition
from dyncomplex.measures.causality.bipartition import bipartition_causal_density
from dyncomplex.var.model import VAR, lag_polynomial, rescale
from dyncomplex.var.spectrum import inverse_spectrum
from helpers import load_reference, random_covariance, random_var


@pytest.mark.parametrize("name", ["var_gc_n4_p2", "var_gc_n6_p3", "var_gc_n8_p5"])
def test_reference_values(name):
    inputs, expected = load_reference(name)
    result = bipartition_causal_density(VAR(inputs["coefs"], inputs["noise_cov"]))
    assert (result.exact, result.converged, result.stderr) == (True, True, 0)
    assert result.value == pytest.approx(expected["bcd"], abs=1e-9)
    assert_allclose(result.by_size, expected["bcd_by_size"], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("n", "order", "radius"), [(2, 1, 0.5), (3, 20, 0.95), (5, 3, 0.999), (7, 2, 0.9)]
)
def test_fast_equals_literal(n, order, radius):
    model = random_var(n, order, 0, radius)
    assert_allclose(bipartition_causal_density(model).by_size, literal.bcd_by_size(model), 1e-9)


def test_the_inverse_spectrum_inverts_the_spectrum():
    model, angles = random_var(5, 3, 0), np.linspace(0, np.pi, 11)
    transfer = np.linalg.inv(lag_polynomial(model.coefs, angles))
    spectrum = transfer @ model.noise_cov @ transfer.conj().swapaxes(1, 2)
    assert_allclose(inverse_spectrum(model)(angles) @ spectrum, [np.eye(5)] * 11, atol=1e-12)


def test_the_inverse_spectrum_keeps_its_digits_at_a_sharp_peak():
    pole, angles = 0.9999, np.array([0, 1e-4, 0.01, 0.3, 2])
    model = VAR([np.diag([2 * pole, 0.2]), np.diag([-(pole**2), 0])], np.eye(2))
    expected = np.abs(1 - pole * np.exp(-1j * angles)) ** 4
    assert_allclose(inverse_spectrum(model)(angles)[:, 0, 0], expected, rtol=1e-6)


def test_units_and_channel_order_do_not_matter():
    model, rng = random_var(13, 2, 0), np.random.default_rng(0)
    scaled, order = rescale(model, 10 ** rng.uniform(-15, 6, 13)), rng.permutation(13)
    changed = VAR(scaled.coefs[:, order][:, :, order], scaled.noise_cov[order][:, order])
    assert_allclose(*(bipartition_causal_density(m).by_size for m in (model, changed)))


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_independent_channels_have_none(method):
    result = bipartition_causal_density(VAR(np.diag([0.1, 0.5, 0.9, 0.99]), np.eye(4)), method)
    assert result.converged
    assert abs(result.value) < 1e-12


def test_correlated_noise_alone_gives_none():
    model = VAR(np.zeros((5, 5)), random_covariance(5, 0))
    assert abs(bipartition_causal_density(model).value) < 1e-12


def test_a_link_at_one_long_lag_is_not_aliased():
    coefs = np.zeros((64, 2, 2))
    coefs[-1] = [[0.5, 0], [0.5, 0]]
    # Channel 0 contributes 1.5 - cos(64 w) to the inverse spectrum; channel 1 drives nothing.
    expected = np.log((1.5 + np.sqrt(1.25)) / 2) / 2
    assert bipartition_causal_density(VAR(coefs, np.eye(2))).value == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_loose_tolerance_is_met_on_fewer_frequencies(seed):
    model = random_var(6, 4, seed, radius=0.99)
    tight, loose = (bipartition_causal_density(model, tolerance=t) for t in (1e-12, 1e-4))
    assert loose.n_frequencies < tight.n_frequencies
    assert loose.value == pytest.approx(tight.value, rel=1e-4)


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_a_given_grid_repeats_the_refined_one(method, monkeypatch):
    model, fractions = random_var(6, 3, 0, radius=0.99), []
    refined = bipartition_causal_density(model, method, progress=fractions.append)
    monkeypatch.setattr(bipartition, "_MOST_ENTRIES", 36 * 50)
    again = bipartition_causal_density(model, method, n_frequencies=refined.n_frequencies)
    assert again.converged
    assert_allclose([again.value, again.stderr], [refined.value, refined.stderr], rtol=1e-11)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_a_grid_that_falls_short_says_so():
    coarse = bipartition_causal_density(random_var(4, 3, 0), n_frequencies=5)
    assert (coarse.n_frequencies, coarse.converged) == (5, False)
    assert not bipartition_causal_density(VAR(np.diag([1 - 1e-7, 0]), np.eye(2))).converged


def test_sampled_errors_are_honest():
    model = random_var(10, 2, 0)
    truth = bipartition_causal_density(model, tolerance=1e-4).value
    results = [
        bipartition_causal_density(model, "sampled", n_permutations=64, seed=seed, tolerance=1e-4)
        for seed in range(400)
    ]
    z = np.array([(result.value - truth) / result.stderr for result in results])
    assert abs(z.mean()) < 0.2
    assert 0.85 < z.std() < 1.15


def test_auto_samples_many_channels():
    result = bipartition_causal_density(random_var(40, 1, 0), n_permutations=20)
    assert not result.exact
    assert 0 < result.stderr < 0.05 * result.value


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (VAR(np.eye(50) / 2, np.eye(50)), {"method": "exact"}, TooLargeError, "years.*'sampled'"),
        (VAR(np.eye(2), np.eye(2)), {}, UnstableModelError, "unstable"),
        (VAR([[0.5]], [[1]]), {}, DataError, "at least 2 channels"),
        (np.eye(3), {}, DataError, "Expected a VAR"),
        (random_var(3, 1, 0), {"tolerance": 0}, DataError, "tolerance must be a positive"),
        (random_var(3, 1, 0), {"n_frequencies": 64}, DataError, "odd.*Use 65"),
    ],
)
def test_errors(model, options, error, message):
    with pytest.raises(error, match=message):
        bipartition_causal_density(model, **options)


@pytest.mark.parametrize("leak", [0, 500])
def test_single_precision_keeps_the_tolerance_of_a_sampled_value(leak):
    """With the leak the channels are almost copies, and single precision cannot serve."""
    model = dc.simulate.mix(random_var(20, 3, 0, 0.95), np.eye(20) + leak)
    rough, fine = (
        dc.bipartition_causal_density(model, "sampled", n_permutations=8, tolerance=tolerance)
        for tolerance in (1e-4, 1e-7)
    )
    assert rough.converged
    assert rough.value == pytest.approx(fine.value, rel=1e-4)
