"""Lines of interference are found, and never called interaction. All data are simulated."""

import re
import tomllib

import mne
import numpy as np
import pytest
from scipy import signal

import dyncomplex as dc
from dyncomplex.report.digest import digest
from dyncomplex.report.results_view import Run
from dyncomplex.simulate import Scalp, ScalpState
from helpers import NO_RESAMPLING

SFREQ = 250
LEAK = 0.6 ** np.abs(np.subtract.outer(range(8), range(8)))
EEG = LEAK @ signal.lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal((8, 20000)))
TIME = np.arange(EEG.shape[1]) / SFREQ


def analyze(data, **settings):
    return dc.analyze(data, sfreq=SFREQ, measures=["cn"], significance=NO_RESAMPLING, **settings)


def hum(*lines):
    return 2 * sum(np.sin(2 * np.pi * line * TIME) for line in lines)


def concerns(results):
    rows = zip(results.concern_title.values, results.concern_remedy.values, strict=True)
    return {title: remedy for title, remedy in rows if "interference" in title}


@pytest.mark.parametrize(
    ("lines", "title"),
    [
        ([50], "Mains interference"),
        ([60], "Mains interference"),
        ([60, 120], "Mains interference"),
        ([30.75], "Lines of interference"),
        ([49.4], "Lines of interference"),
        ([24.4, 46.15, 50], "Lines of interference"),
    ],
)
def test_the_notch_that_is_named_removes_the_lines(lines, title):
    remedy = concerns(analyze(EEG + hum(*lines)))[title]
    named = [float(each) for each in re.findall(r"\d+\.?\d*", remedy)]
    assert named == pytest.approx(lines, abs=0.1)
    results = analyze(EEG + hum(*lines), preprocess={"notch": named})
    assert not concerns(results)
    assert results.value.item() == pytest.approx(analyze(EEG).value.item(), rel=0.03)


@pytest.mark.parametrize("seconds", [4, 31, 80])
@pytest.mark.parametrize("n_channels", [1, 8])
def test_noise_and_a_narrow_alpha_rhythm_are_no_lines(seconds, n_channels):
    data = (EEG + hum(10))[:n_channels, : seconds * SFREQ]
    results = dc.analyze(data, sfreq=SFREQ, measures=["lz"], significance=NO_RESAMPLING)
    assert not concerns(results)


def test_a_line_above_the_rate_that_is_analysed_is_no_concern():
    assert not concerns(analyze(EEG + hum(50, 70.3), preprocess={"resample": 80}))


def recording(seed, line=0, size=0, sfreq=SFREQ, seconds=40, n_channels=2):
    time = np.arange(round(seconds * sfreq)) / sfreq
    noise = np.random.default_rng(seed).standard_normal((n_channels, len(time)))
    data = LEAK[:n_channels, :n_channels] @ signal.lfilter([1], [1, -0.9], noise)
    data += size * np.sin(2 * np.pi * line * time)
    return mne.io.RawArray(1e-5 * data, mne.create_info(n_channels, sfreq, "eeg"), verbose="error")


def analyze_pairs(recordings, measure="cn", **preprocess):
    data = {(f"s{at // 2}", "AB"[at % 2]): each for at, each in enumerate(recordings)}
    return dc.analyze(
        data, measures=[measure], significance=NO_RESAMPLING, controls=[], preprocess=preprocess
    )


@pytest.mark.parametrize(
    ("line", "rates", "preprocess"),
    [
        (50, [250, 250], {"resample": 100}),  # It folds back through the resampler's edge.
        (50, [100, 250], {}),  # So too here, where no notch fits the slower recording.
        (49.5, [100, 100], {}),
        (60, [121, 121], {}),
    ],
)
def test_the_remedy_removes_a_line_at_the_edge_of_the_band(line, rates, preprocess):
    humming = [recording(seed, line, 5, rate) for seed, rate in enumerate(rates)]
    (remedy,) = concerns(analyze_pairs(humming, **preprocess)).values()
    mended = preprocess | tomllib.loads("\n".join(re.findall(r"`preprocess\.(.*?)`", remedy)))
    results = analyze_pairs(humming, **mended)
    clean = analyze_pairs([recording(at, sfreq=rate) for at, rate in enumerate(rates)], **mended)
    assert not concerns(results)
    np.testing.assert_allclose(results.value, clean.value, rtol=0.03)


def test_one_loud_line_is_not_found_in_the_other_recordings():
    results = analyze_pairs([recording(seed, 31, 20 * (seed == 0)) for seed in range(24)])
    assert results.concern_text.str.startswith("1 of 24 recordings have a line at 31 Hz").any()
    assert not Run(results).choices["interference"]


def test_lines_are_common_even_if_each_recording_has_its_own():
    lines = [22 + 2 * at for at in range(12)]
    results = analyze_pairs([recording(seed, line, 2) for seed, line in enumerate(lines)])
    assert Run(results).choices["interference"] == lines


@pytest.mark.statistical
def test_short_recordings_show_no_mains_by_chance():
    short = [recording(seed, seconds=12, n_channels=1) for seed in range(60)]
    assert not concerns(analyze_pairs(short, "lz"))


@pytest.mark.parametrize(("line", "cause"), [(50, "sensor noise"), (31, "so can the interference")])
@pytest.mark.statistical
def test_a_line_that_passes_spectrum_and_mixing_is_not_called_coupling(line, cause):
    """No source drives another; the line is delayed between channels, and louder in one state."""
    rng, data = np.random.default_rng(0), {}
    for subject in range(10):
        head = Scalp(6, seed=rng)
        gains, delays = rng.uniform(0.3, 1, (6, 1)), rng.uniform(0, 1, (6, 1))
        wave = gains * np.sin(2 * np.pi * line * np.arange(7500) / 125 + delays)
        for state, size in (("quiet", 0.05), ("humming", 0.15)):
            eeg = head.sample(7500, ScalpState(), seed=rng)
            data[f"s{subject}", state] = eeg + size * eeg.std() * wave
    results = dc.analyze(
        data,
        sfreq=125,
        measures=["irreversibility"],
        windows={"pool": True, "time_course": False},
        significance={"bootstrap": 20, "surrogates": 0},
    )
    assert (results.control_verdict.sel(control=["spectrum", "mixing"]) == "survives").all()
    assert "interference" in Run(results).concern_titles("serious")[0]
    claims = " ".join(each.text for each in digest(Run(results))[0].claims)
    assert cause in claims and "Evidence" not in claims


@pytest.mark.parametrize("n_subjects", [2, 12])
def test_a_clean_cohort_shares_no_line(n_subjects):
    states = {"W": ScalpState(coupling=1), "N3": ScalpState(slowing=0.9)}
    cohort = dc.simulate.scalp_cohort(n_subjects, states, seconds=20, channels=4)
    assert not concerns(
        dc.analyze(cohort, measures=["cn"], significance=NO_RESAMPLING, controls=[])
    )


@pytest.mark.parametrize(("line", "size"), [(50.2, 10), (49.8, 10), (50.35, 2), (50.15, 30)])
def test_a_line_that_outlives_its_notch_is_named_and_a_second_notch_removes_it(line, size):
    data = EEG + size * hum(line)
    (remedy,) = concerns(analyze(data, preprocess={"notch": 50})).values()
    named = [float(each) for each in re.findall(r"\d+\.?\d*", remedy)]
    assert named == pytest.approx(sorted([50, line]), abs=0.11)
    assert not concerns(analyze(data, preprocess={"notch": named}))
