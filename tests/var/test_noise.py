"""Matching finds noise that was added to a known cross-spectrum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.simulate import Scalp, ScalpState
from dyncomplex.var.noise import SensorSpectrum, match_noise
from dyncomplex.var.spectrum import (
    cross_spectrum,
    frequency_grid,
    log_power,
    matched_autocovariances,
)

N, F = 8, 6
# The channels as sums of the electrodes. An average reference loses one.
MONTAGES = {
    "as recorded": np.eye(N),
    "average": (np.eye(N) - 1 / N)[:-1],
    "bipolar": np.diff(np.eye(N), axis=0),
}


def head(seed=0):
    model = Scalp(N, seed=seed).to_var(4, ScalpState(coupling=0.5))
    return 1e10 * cross_spectrum(model, frequency_grid(F))


def seen(spectrum, noise=0.0, montage=MONTAGES["as recorded"], gains=1.0):
    """Through the montage, with noise on each electrode, and in channels of any scale."""
    gains = np.broadcast_to(gains, len(montage))
    weights = gains[:, None] * montage
    noisy = spectrum + np.broadcast_to(noise, (F, N))[:, None] * np.eye(N)
    return SensorSpectrum(weights @ noisy @ weights.T, weights, np.diag(gains**-2.0))


def test_the_odds_are_those_of_the_multiple_coherence():
    spectrum = head()
    explained = np.linalg.solve(spectrum[:, 1:, 1:], spectrum[:, 1:, :1])
    coherence = (spectrum[:, :1, 1:] @ explained)[:, 0, 0].real / spectrum[:, 0, 0].real
    assert_allclose(seen(spectrum).log_odds[:, 0], np.log((1 - coherence) / coherence))


@pytest.mark.parametrize("montage", MONTAGES.values(), ids=MONTAGES)
def test_the_slopes_are_the_derivatives(montage):
    own, step = seen(head(), montage=montage), 1e-7 * np.eye(N)[[2] * F]
    change = (own.with_noise(step).log_odds - own.log_odds) / 1e-7
    assert_allclose(own.slopes[:, :, 2], change, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("montage", MONTAGES.values(), ids=MONTAGES)
@pytest.mark.parametrize("n_sides", [2, 4])
def test_each_side_gets_what_it_lacks_of_the_noisiest_whatever_its_gain(montage, n_sides):
    rng, spectrum = np.random.default_rng(0), head()
    noises = rng.uniform(0, 1, (n_sides, F, N)) * seen(spectrum).unique_power
    scales = rng.uniform(0.1, 10, (n_sides, len(montage)))
    sides = [
        seen(spectrum, noise, montage, gains) for noise, gains in zip(noises, scales, strict=True)
    ]
    shares, mismatch = match_noise([[(1.0, side)] for side in sides])
    added = shares * [side.power for side in sides]
    error = (added - (noises.max(axis=0) - noises)) / seen(spectrum).unique_power
    # After a reference, some patterns of noise hardly change any odds, and stay undetermined.
    assert np.quantile(np.abs(error), 1 if len(montage) == N else 0.75) < 0.1
    assert mismatch.max() <= 0.005


def test_equal_spectra_get_no_noise():
    assert not match_noise([[(1.0, seen(head()))], [(1.0, seen(4 * head()))]])[0].any()


def test_a_cleaner_group_of_unlike_heads_gets_the_other_s_share_of_noise():
    clean = [seen(head(seed)) for seed in range(3)]
    noisy = [member.with_noise(0.2 * member.power) for member in clean]
    shares, _ = match_noise([[(1 / 3, member) for member in side] for side in (clean, noisy)])
    assert_allclose(shares[0], 0.2, atol=0.01)
    assert not shares[1].any()


def test_white_noise_adds_only_to_the_zero_lag_covariance():
    model, variances = dc.VAR([[0.5, 0], [0.4, 0.2]], np.eye(2)), np.array([0.7, 0.1])
    expected = model.autocovariance(3)
    expected[0] += np.diag(variances)
    scale = np.sqrt(np.diagonal(expected[0]))
    power = np.exp(log_power(model, 256)) * np.diagonal(model.autocovariance(0)[0]) + variances
    noises = [(np.eye(2), np.tile(variances, (256, 1)))]
    (matched,) = matched_autocovariances(model, np.log(power)[None], 3, noises)
    assert_allclose(matched, expected / np.outer(scale, scale), atol=1e-9)
