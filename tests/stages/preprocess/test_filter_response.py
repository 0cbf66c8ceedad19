"""Tones go through every filter, and come out as the manual's table of filters states."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dyncomplex.errors import RecipeError
from dyncomplex.io.source import open_recording
from dyncomplex.runner.request import resolve
from dyncomplex.stages.plan.plan import make_plan
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.tasks import run_in_turn
from signals import analyze

EEG_RATES, FMRI_RATES = [100, 256, 1000], [1 / 0.72, 1 / 0.8, 1 / 2]
N_SAMPLES = 40_000


def planned(sfreq, **preprocess):
    """The filters that a recipe gets."""
    noise = np.random.default_rng(0).standard_normal((2, 12_000))
    rate = {"sfreq": sfreq} if sfreq > 10 else {"tr": 1 / sfreq}
    settings = {"measures": ["cn"], "orientation": "channels x times", **rate}
    settings["preprocess"] = {"highpass": False, "resample": False} | preprocess
    recipe, sources = resolve(noise, settings)
    return make_plan(sources, recipe, run_in_turn).cleaning.filters


def gains(filters, sfreq, low, high):
    """The amplitude that is left of tones across a band, away from the recording's ends."""
    phases = 2 * np.pi * np.outer(np.linspace(low, high, 12), np.arange(N_SAMPLES) / sfreq)
    tones = np.vstack([np.cos(phases + 1), np.sin(phases + 1)])
    settings = {"tr": 1, "orientation": "channels x times"}  # No region is taken for a marker.
    recording = open_recording(resolve(tones, settings)[1][0])
    recording = replace(recording, sfreq=sfreq)
    length = int(N_SAMPLES * filters.ratio(sfreq))
    piece = Piece(0, N_SAMPLES, 9 * length // 20, 11 * length // 20)
    left = filters.apply(recording, piece, list(range(24)))
    return np.sqrt((left[:12] ** 2 + left[12:] ** 2).mean(axis=1))


def assert_response(filters, sfreq, passed, stopped, halved):
    for band in passed:
        assert_allclose(gains(filters, sfreq, *band), 1, atol=0.01)
    assert gains(filters, sfreq, *stopped).max() < 0.01
    assert gains(filters, sfreq, halved, halved)[0] == pytest.approx(0.5, abs=0.02)


def cases(eeg, fmri):
    return [(rate, *case) for rate in EEG_RATES for case in eeg] + [
        (rate, *case) for rate in FMRI_RATES for case in fmri
    ]


@pytest.mark.parametrize(
    ("sfreq", "edge", "stop"), cases([(0.5, 0), (2, 0), (4, 2), (20, 15)], [(0.008, 0), (0.05, 0)])
)
def test_highpass(sfreq, edge, stop):
    filters = planned(sfreq, highpass=edge)
    assert_response(filters, sfreq, [(edge, sfreq / 2)], (0, stop), (edge + stop) / 2)


@pytest.mark.parametrize(
    ("sfreq", "edge", "stop"),
    cases([(1, 1.5), (4, 6), (6, 8), (30, 37.5)], [(0.03, 0.045), (0.08, 0.12), (0.15, 0.225)]),
)
def test_lowpass(sfreq, edge, stop):
    filters = planned(sfreq, lowpass=edge)
    assert_response(filters, sfreq, [(0, edge)], (stop, sfreq / 2), (edge + stop) / 2)


@pytest.mark.parametrize(
    ("sfreq", "line", "stop", "slope"),
    cases([(16.7, 0.125, 0.625), (45, 0.125, 0.625), (2, 0.125, 0.625)], [(0.18, 0.009, 0.045)]),
)
def test_notch(sfreq, line, stop, slope):
    filters, passed = planned(sfreq, notch=line), [(0, line - slope), (line + slope, sfreq / 2)]
    assert_response(filters, sfreq, passed, (line - stop, line + stop), line + (stop + slope) / 2)


@pytest.mark.parametrize(
    ("sfreq", "line", "remedy"),
    [(0.5, 0.22, "lowpass` below"), (100, 49.7, "lowpass` below"), (100, 0.5, "highpass` above")],
)
def test_a_notch_that_does_not_fit_in_the_band_is_refused(sfreq, line, remedy):
    with pytest.raises(RecipeError, match=f"A notch at {line} Hz reaches .*{remedy} it"):
        planned(sfreq, notch=line)


@pytest.mark.parametrize("sfreq", EEG_RATES + FMRI_RATES)
def test_bandpass(sfreq):
    low, high, stop = (1, 30, 37.5) if sfreq > 10 else (0.01, 0.08, 0.12)
    filters = planned(sfreq, highpass=low, lowpass=high)
    assert_response(filters, sfreq, [(low, high)], (stop, sfreq / 2), low / 2)


@pytest.mark.parametrize(("sfreq", "rate"), cases([(60,), (50,)], [(0.25,), (0.4,)]))
def test_resampling(sfreq, rate):
    filters, top = planned(sfreq, resample=rate), rate / 2
    assert_response(filters, sfreq, [(0, 0.85 * top)], (1.16 * top, sfreq / 2), top)


@pytest.mark.parametrize(("sfreq", "rate"), [(250, 250), (256, 250), (500, 250), (1.25, 0.5)])
def test_the_steep_anti_alias_filter_is_the_same_at_every_rate(sfreq, rate):
    filters, top = Filters(rate, is_steep=True), rate / 2
    assert_response(filters, sfreq, [(0, 0.94 * top)], (top, sfreq / 2), 0.97 * top)


@pytest.mark.parametrize(("stop", "edge"), [(0.3, 0.7), (2, 2.5)])
def test_the_steep_highpass(stop, edge):
    filters = Filters(100, edge, highpass_stop=stop)
    assert_response(filters, 100, [(edge, 50)], (0, stop), (edge + stop) / 2)


@pytest.mark.parametrize("preprocess", [{"lowpass": 0.08}, {"notch": 0.3}])
def test_breathing_is_filtered_out_of_fmri(preprocess):
    regions = np.random.default_rng(0).standard_normal((4, 600))
    breathing = 3 * np.sin(2 * np.pi * 0.3 * 0.8 * np.arange(600))
    settings = {"sfreq": None, "tr": 0.8, "orientation": "channels x times"}
    clean, breathed = (
        analyze(data, preprocess=preprocess, **settings).value.item()
        for data in (regions, regions + breathing)
    )
    assert breathed == pytest.approx(clean, abs=0.01)
