import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.adfvalues import mackinnoncrit
from statsmodels.tsa.stattools import adfuller, kpss

import dyncomplex as dc
from dyncomplex.errors import DataError
from dyncomplex.stats.stationarity import adf_critical


def autoregression(denominator, shape, seed=0):
    return lfilter([1], denominator, np.random.default_rng(seed).standard_normal(shape))


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("n_lags", [0, 3, 10])
def test_statistics_match_statsmodels(trend, n_lags):
    data = np.vstack([autoregression([1, -a], (1, 700)) for a in (-0.5, 0, 0.9, 0.999)]) * 1e-6
    ours, terms = dc.check_stationarity(data, trend=trend, n_lags=n_lags), "ct" if trend else "c"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer_adf = [adfuller(row * 1e6, n_lags, terms, autolag=None)[:2] for row in data]
        peer_kpss = [kpss(row, terms)[0] for row in data]
    assert_allclose(np.transpose([ours.adf, ours.adf_pvalue]), peer_adf, rtol=1e-6)
    assert_allclose(ours.kpss, peer_kpss, rtol=1e-8)


def test_adf_crosses_no_trial():
    trials = autoregression([1, -0.8], (3, 1, 100)) + np.array([0, 5, -5])[:, None, None]
    rows = [
        (1, x[t - 1] - x[t - 2], x[t - 1], x[t] - x[t - 1])
        for x in trials[:, 0]
        for t in range(2, 100)
    ]
    design, change = np.array(rows)[:, :3], np.array(rows)[:, 3]
    slopes, (rss,), *_ = np.linalg.lstsq(design, change)
    error = np.sqrt(rss / (len(rows) - 3) * np.linalg.inv(design.T @ design)[2, 2])
    assert dc.check_stationarity(trials, n_lags=1).adf[0] == pytest.approx(slopes[2] / error)


def test_adf_with_a_trend_and_unequal_segments_equals_its_regression():
    segments = np.split(autoregression([1, -0.8], (1, 300)), [40, 90], axis=1)
    rows = [
        (1, start + t, *np.diff(x[t - 4 : t]), x[t - 1], x[t] - x[t - 1])
        for start, (x,) in zip([0, 40, 90], segments, strict=True)
        for t in range(4, len(x))
    ]
    design, change = np.array(rows)[:, :-1], np.array(rows)[:, -1]
    slopes, (rss,), *_ = np.linalg.lstsq(design, change)
    error = np.sqrt(rss / (len(rows) - 6) * np.linalg.inv(design.T @ design)[-1, -1])
    found = dc.check_stationarity(segments, n_lags=3, trend=True).adf[0]
    assert found == pytest.approx(slopes[-1] / error, rel=1e-9)


def test_one_faulty_channel_is_named_with_its_effect():
    data = autoregression([1, -0.5], (6, 3000))
    assert dc.check_stationarity(data, 100).stationary
    louder = data.copy()
    louder[4, 1500:] *= 3
    result = dc.check_stationarity(louder, 100)
    assert result.reasons == ("variance_change",)
    assert "channel 4" in result.verdict
    assert result.variance_ratio[4] == pytest.approx(3, rel=0.15)
    data[2] = data[2].cumsum()
    assert dc.check_stationarity(data, 100).reasons == ("unit_root",)


def test_a_tone_that_changes_pitch_in_noise_is_caught():
    t = np.arange(3000) / 100
    noise = np.random.default_rng(1).standard_normal((2, 3000))
    assert dc.check_stationarity(np.sin(2 * np.pi * 10 * t) + noise, 100).stationary
    switching = np.sin(2 * np.pi * np.where(t < 15, 10, 2) * t) + noise
    assert dc.check_stationarity(switching, 100).reasons == ("spectral_change",)


def test_flat_and_short_data_are_refused():
    with pytest.raises(DataError, match="Channel 1 is flat"):
        dc.check_stationarity(autoregression([1], (2, 200)) * [[1], [0]])
    with pytest.raises(DataError, match="Too few samples"):
        dc.check_stationarity(autoregression([1], (2, 20)))


@pytest.mark.parametrize("n_rows", [36, 200, 7000])
def test_the_adf_critical_values_are_those_of_statsmodels(n_rows):
    expected = [mackinnoncrit(1, kind, n_rows)[1] for kind in ("c", "ct")]
    assert_allclose([adf_critical(n_rows, trend) for trend in (False, True)], expected, rtol=1e-14)
