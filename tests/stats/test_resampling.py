import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, special

import dyncomplex as dc
from dyncomplex.stats.bootstrap import (
    Interval,
    Replicates,
    choose_blocks,
    draw_signs,
    product_memory,
    short_block_factor,
    state_interval,
)
from dyncomplex.stats.surrogates import against_null, draw_surrogates, unmix
from dyncomplex.var.series import standard_series

PLAIN = {"sfreq": 100, "preprocess": {"highpass": False, "detrend": "constant"}}


def slow_series(persistence, n_samples=8000, seed=0):
    model = dc.VAR(np.diag(persistence), np.eye(len(persistence)))
    return standard_series(dc.simulate.sample(model, n_samples, seed=seed))[0]


def test_slower_signals_get_longer_blocks():
    counts = [choose_blocks(8000, product_memory(slow_series([a] * 4))) for a in (0.0, 0.95, 0.995)]
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize("length", [20, 40])
def test_short_blocks_get_back_the_variance_that_they_lose(length):
    """Against the exact variance of a block's sum, for products that are an AR(1) process."""
    pole, lags = 0.8, np.arange(1, length)
    kept = (1 + 2 * ((1 - lags / length) * pole**lags).sum()) * (1 - pole) / (1 + pole)
    memory = 2 * pole / (1 - pole**2)
    assert kept < 0.9
    assert kept * short_block_factor(8 * length, memory) == pytest.approx(1, abs=0.005)
    assert short_block_factor(8 * 150, memory) == 1


def test_a_skewed_interval_ends_where_that_of_the_square_root_does():
    assert Interval(4, 2, 6).skewed(4) == Interval(4, 2, (2 + 2 / (2 * 2)) ** 2)
    assert Interval(0, -1, 1).skewed(0) == Interval(0, -1, 1)


def test_signs_are_balanced_and_constant_within_blocks():
    signs = draw_signs(slow_series([0.5, 0.5]), 16, np.random.default_rng(0))
    assert signs.sum() == 0
    assert np.count_nonzero(np.diff(signs)) <= 16


def test_bias_matches_the_wishart_value_even_with_many_channels():
    n, length = 20, 100
    noise = np.random.default_rng(1).standard_normal((n, 60 * length))
    cell = dc.analyze(
        noise,
        **PLAIN,
        windows={"length": 1},
        measures=["integration"],
        significance={"bootstrap": 2000, "surrogates": 0},
    ).squeeze()
    halves = (length - np.arange(1, n + 1)) / 2
    exact_bias = (n * special.digamma(halves[0]) - special.digamma(halves).sum()) / 2
    assert float(cell.value - cell.value_corrected) == pytest.approx(exact_bias, rel=0.05)


def test_interval_widens_for_windows_that_drift():
    noise = np.random.default_rng(2).standard_normal(400)
    drifting = np.convolve(noise, np.ones(25) / 5, "same")
    replicates = Replicates(*np.array([0.0, 0.0, 1.0, 50.0]).reshape(4, 1, 1))
    steady, slow = (state_interval([values], replicates, 0) for values in (noise, drifting))
    assert steady.high - steady.low == pytest.approx(2 * 2 / 20, rel=0.3)
    assert slow.high - slow.low > 3 * (steady.high - steady.low)


def test_independent_surrogates_keep_spectra_and_lose_correlation():
    series = slow_series([0.5, 0.5])
    series = series.with_data(np.array([[1, 0], [1, 0.3]]) @ series.data)
    surrogate = next(draw_surrogates(series, "independent", np.random.default_rng(3))).data
    assert_allclose(abs(fft.dct(surrogate)), abs(fft.dct(series.data)), atol=1e-8)
    assert abs(np.corrcoef(surrogate)[0, 1]) < 0.06


def test_unmixing_recovers_the_sources_and_its_surrogates_keep_the_covariance():
    sources = slow_series([-0.6, 0.2, 0.8])
    mixed = sources.with_data(np.random.default_rng(4).standard_normal((3, 3)) @ sources.data)
    match = np.abs(np.corrcoef(sources.data, unmix(mixed.data)[1])[:3, 3:])
    assert (match.max(axis=1) > 0.99).all()
    surrogate = next(draw_surrogates(mixed, "mixing", np.random.default_rng(5)))
    assert_allclose(np.corrcoef(surrogate.data), np.corrcoef(mixed.data), atol=0.05)


@pytest.mark.parametrize("n_windows", [1, 5])
@pytest.mark.parametrize("two_sided", [False, True])
def test_p_values_are_uniform_under_the_null_and_never_zero(n_windows, two_sided):
    rng = np.random.default_rng(6)
    draws = rng.exponential(size=(1500, n_windows, 1 + 99 // n_windows))
    pvalues = np.array([against_null(x[:, 0], x[:, 1:], 99, two_sided, rng).pvalue for x in draws])
    assert np.mean(pvalues <= 0.05) == pytest.approx(0.05, abs=0.017)
    assert against_null(np.full(n_windows, 1e3), draws[0, :, 1:], 99, two_sided, rng).pvalue == 0.01
