"""Cutting a stationary signal into pieces leaves the markers where they were."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dyncomplex as dc
from dyncomplex.measures.markers.splice import splice, without_offsets
from dyncomplex.stages.controls.spectrum import measure_power
from dyncomplex.var.series import Series
from helpers import NO_RESAMPLING

MARKERS = ["lz", "spectral_exponent", "spectral_entropy", "band_power"]


def decaying(pole, shape):
    noise = np.random.default_rng(0).standard_normal((shape[0], shape[1] + 100))
    return signal.lfilter([1], [1, -pole], noise)[:, 100:]


def pieces(data, count, gap=10):
    """Of 300 samples in all."""
    return [data[:, at * (300 // count + gap) :][:, : 300 // count] for at in range(count)]


@pytest.mark.parametrize("pole", [0, 0.5, 0.9])
@pytest.mark.parametrize("count", [5, 20])
def test_lempel_ziv_is_that_of_as_many_unbroken_samples(pole, count):
    data = decaying(pole, (400, 500))
    whole = dc.lempel_ziv(data[:, :300])
    assert abs(dc.lempel_ziv(pieces(data, count)).mean() - whole.mean()) < whole.std() / 3


@pytest.mark.parametrize("pole", [0, 0.9])
def test_censoring_makes_no_difference_between_states(pole):
    whole = decaying(pole, (150, 340))
    data = {("s", state): whole.copy() for state in ("still", "some", "many")}
    for state, period in (("some", 62), ("many", 17)):
        data["s", state][:, np.arange(340) % period >= period - 2] = 0
    measures = {"include": MARKERS, "bands": {"slow": [0.01, 0.08]}}
    keys = {"tr": 2, "orientation": "channels x times", "significance": NO_RESAMPLING}
    results = dc.analyze(data, measures=measures, controls=[], **keys).squeeze()
    for name in results.measure.values:
        by_channel = results[f"{name}_by_channel"]
        still = by_channel.sel(state="still")
        assert (abs(by_channel.mean("channel") - still.mean()) < still.std() / 2).all(), name


def test_joins_do_not_fill_the_stop_band():
    data = signal.filtfilt(*signal.butter(2, [0.04, 0.4], "band"), decaying(0, (200, 900)))[:, 200:]
    whole, cut = (dc.spectral_exponent(pieces(data, n), 0.5, (1 / 32, 0.25)) for n in (1, 5))
    assert abs(cut.mean() - whole.mean()) < whole.std() / 2


def test_censoring_leaves_the_spectrum_that_is_matched():
    def power(count):
        series = Series.join(pieces(decaying(0.9, (200, 900)), count, gap=30))
        cleaning = SimpleNamespace(windows=lambda recording, span: [series])
        found = measure_power(SimpleNamespace(kind="fmri"), (None,), cleaning, np.array([0, 0.5]))
        return found.log_power[:, 1].mean()

    assert power(20) == pytest.approx(power(1), abs=0.05)


def test_the_first_segment_is_kept_and_the_others_lose_their_lead_in():
    segments = pieces(decaying(0.9, (3, 500)), 5)
    data, kept = splice(Series.join(segments, lead_in=2))
    assert_allclose(data[:, :60], segments[0], atol=1e-10)
    assert np.setdiff1d(range(300), kept).tolist() == [60, 61, 120, 121, 180, 181, 240, 241]
    assert_array_equal(splice(Series.join(segments[:1], lead_in=2))[0], segments[0])


@pytest.mark.parametrize(
    "wave", [[1.0, -1.0], [0, 1.0, 0, -1.0], np.sin(np.arange(10) * np.pi / 5)]
)
def test_a_signal_that_its_past_fixes_stays_regular(wave):
    trials = np.resize(wave, (5, 1, 200))
    assert np.isfinite(splice(Series.join(list(trials)))[0]).all()
    assert dc.lempel_ziv(trials).item() < 0.2


@pytest.mark.parametrize("offset", [0.5, 5, 1e4])
@pytest.mark.parametrize("lengths", [[500] * 8, [3000, 1000], [200, 1500, 700, 1600]])
def test_an_offset_for_each_segment_is_no_regularity(offset, lengths):
    data = decaying(0.5, (6, 4000))
    segments = np.split(data, np.cumsum(lengths)[:-1], axis=1)
    shifted = [part + offset * (-1) ** at for at, part in enumerate(segments)]
    assert_allclose(dc.lempel_ziv(shifted), dc.lempel_ziv(data), atol=0.03)
    exponents = (dc.spectral_exponent(x, 0.5, (0.02, 0.25)) for x in (shifted, data))
    assert_allclose(*exponents, atol=0.05)


def test_segments_that_share_a_mean_keep_their_own():
    series = Series.join(np.split(decaying(0.9, (50, 4000)), 8, axis=1))
    assert_array_equal(without_offsets(series).data, series.data)
