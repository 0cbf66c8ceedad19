"""Samples that no brain produced are left out and counted."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.stages.screen.stretches import rounding_steps
from signals import SFREQ, analyze, as_raw, choices, concern, left_out, notes, power_law, rounded


def seconds_left_out(results, cause):
    return sum(map(float, re.findall(rf"([\d.]+) s are {cause}", notes(results))))


def windows_in(results, start, stop):
    onsets = results.onset_s.values
    return onsets[(onsets + 10 > start) & (onsets < stop)].tolist()


def iir(data):
    return signal.sosfiltfilt(signal.butter(2, 0.5, "highpass", fs=SFREQ, output="sos"), data)


def fir(data):
    return 1e6 * as_raw(data).filter(1, 40, verbose="error").get_data()


def flickering(data):
    flicker = np.random.default_rng(0).integers(2, size=data.shape)
    return rounded(data, 0.1) + 0.1 * flicker * (data == 0)


@pytest.mark.parametrize("afterwards", [iir, fir, flickering, lambda x: np.float32(iir(x) + 300)])
@pytest.mark.parametrize("rows", [slice(None), slice(1)])
@pytest.mark.parametrize("reference", [None, "average"])
def test_zeros_are_left_out_whatever_was_done_to_them_afterwards(afterwards, rows, reference):
    data = power_law(4, 120)
    data[rows, 40 * SFREQ : 80 * SFREQ] = 0
    results = analyze(afterwards(data), channels={"reference": reference} if reference else {})
    assert not windows_in(results, 43, 77)
    assert 34 < seconds_left_out(results, "flat") < 40.1


@pytest.mark.parametrize("step", [0, 0.1, 0.39])
@pytest.mark.parametrize(("seconds", "rows"), [(3, slice(None)), (1, slice(1)), (0.2, slice(None))])
def test_gaps_filled_with_lines_are_left_out(step, seconds, rows):
    data, length = power_law(4, 60), round(seconds * SFREQ)
    for start in (15 * SFREQ, 41 * SFREQ):
        ends = data[rows, start], data[rows, start + length]
        data[rows, start : start + length] = np.linspace(*ends, length, endpoint=False).T
    results = analyze(rounded(data, step))
    assert not windows_in(results, 15.1, 15 + seconds) + windows_in(results, 41.1, 41 + seconds)
    assert seconds_left_out(results, "flat, a straight line") == pytest.approx(
        2 * seconds, abs=0.05
    )


@pytest.mark.parametrize(("sfreq", "step"), [(2000, 0.39), (5000, 0.1), (250, 8), (250, 0)])
def test_smooth_coarse_or_suppressed_signals_are_kept(sfreq, step):
    sos = signal.butter(4, 30, fs=sfreq, output="sos")
    data = signal.sosfiltfilt(sos, power_law(4, 30, sfreq))
    if not step:
        data[:, 10 * sfreq : 20 * sfreq] /= 100
    results = analyze(rounded(data, step), sfreq=sfreq)
    assert results.sizes["window"] == 3 and not left_out(results)
    assert "left out" not in notes(results) and "repeats" not in notes(results)


def band_passed(data, band, sfreq):
    data = signal.sosfiltfilt(signal.butter(4, band, "bandpass", fs=sfreq, output="sos"), data)
    return data / data.std()


@pytest.mark.parametrize(("tr", "step"), [(0.72, 0.01), (0.72, 0.02), (2, 0.05)])
def test_band_passed_fmri_with_few_decimals_keeps_every_volume(tr, step):
    noise = np.random.default_rng(0).standard_normal((60, 1200))
    data = rounded(band_passed(noise, (0.01, 0.08), 1 / tr), step)
    results = analyze(data, sfreq=None, tr=tr, orientation="channels x times")
    assert "left out" not in notes(results) and not left_out(results)


@pytest.mark.parametrize("sfreq", [100, 250])
def test_suppression_of_two_steps_of_rounding_is_kept(sfreq):
    size = np.where(np.arange(120 * sfreq) // sfreq % 10 < 4, 40, 2)
    data = size * band_passed(power_law(4, 120, sfreq), (0.5, 30), sfreq)
    results = analyze(rounded(data, 1), sfreq=sfreq)
    assert results.sizes["window"] == 12 and "left out" not in notes(results)


def test_slow_waves_in_coarse_steps_are_no_dropout():
    data = band_passed((np.eye(3) + 0.6) @ power_law(3, 300, 100, exponent=3), (0.5, 30), 100)
    assert "left out" not in notes(analyze(rounded(25 * data, 1), sfreq=100))


@pytest.mark.parametrize("step", [0, 0.1])
@pytest.mark.parametrize(("n_channels", "band"), [(12, (0.5, 2)), (32, (0.5, 4))])
def test_a_narrow_band_is_no_loss_of_rank(n_channels, band, step):
    data = 20 * band_passed(power_law(n_channels, 60), band, SFREQ)
    results = analyze(rounded(data, step))
    assert "lost rank" not in notes(results) and not left_out(results)


def test_an_electrode_that_only_flickers_is_dead():
    data = power_law(5, 30)
    data[2] = 0
    raw = as_raw(flickering(data), ["F3", "F4", "Cz", "O1", "O2"])
    for channels in ({}, {"reference": "average"}):
        assert left_out(analyze(raw, channels=channels))["Cz"].startswith("flat")


def held(data, factor):
    return data[:, (np.arange(data.shape[1]) // factor * factor).astype(int)]


def joined(data, factor):
    times = np.arange(data.shape[1])
    return np.array([np.interp(times, times[::factor], row[::factor]) for row in data])


@pytest.mark.parametrize(
    ("upsample", "factor", "step"),
    [(held, 4, 0), (held, 2, 0.39), (held, 2.5, 0.1), (joined, 4, 0)],
)
def test_channels_from_a_slower_board_are_left_out(upsample, factor, step):
    data = rounded((np.eye(4) + 0.6) @ power_law(4, 40), step)
    expected = analyze(data[:2], measures=["cd"]).value
    data[2:] = upsample(data[2:], factor)
    results = analyze(data, measures=["cd"])
    assert_allclose(results.value, expected)
    assert all(left_out(results)[name].startswith("upsampled") for name in ("ch3", "ch4"))
    kept = analyze(data, channels={"keep_bad": True})
    assert "upsampled" in concern(kept, "Bad channels")[1]
    assert "clipping" not in " ".join(kept.concern_text.values)


def test_a_file_that_repeats_every_sample_is_analysed_at_its_true_rate():
    data = np.repeat(power_law(3, 40, 100), 3, axis=1)
    results = analyze(data, sfreq=300)
    assert choices(results)["sfreq"] == 100 and "repeats its samples" in notes(results)
    assert not concern(results, "Artefacts") and not concern(results, "upsampled")
    kept = analyze(data, sfreq=300, preprocess={"resample": False})
    assert concern(kept, "upsampled")[::2] == ["serious", "Set `preprocess.resample = 100`."]


@pytest.mark.parametrize("step", [0.39, 1, 3])
@pytest.mark.parametrize("reference", [None, ["ch1"]])
def test_rounding_does_not_hide_lost_rank(step, reference):
    data = power_law(8, 40)
    data[1] = data[2:5].mean(axis=0)
    channels = {"reference": reference} if reference else {}
    results = analyze(rounded(data, step), channels=channels)
    assert left_out(results)["ch2"].startswith("lost rank")
    assert results.value.item() == pytest.approx(analyze(data, channels=channels).value, rel=0.05)
    assert not left_out(analyze(rounded(power_law(8, 40), step)))


def test_lost_rank_that_was_rounded_and_then_filtered_is_a_concern():
    data = power_law(8, 40)
    data = iir(rounded(data - data.mean(axis=0), 0.39))
    assert concern(analyze(data), "nearly combinations")
    assert not concern(analyze(data[1:]), "nearly combinations")


def interpolate(data, row, start, stop):
    part = slice(round(start * SFREQ), round(stop * SFREQ))
    data[row, part] = data[[row - 1, (row + 1) % len(data)], part].mean(axis=0)


@pytest.mark.parametrize("step", [0, 0.39])
def test_a_channel_that_is_interpolated_in_one_state_is_left_out(step):
    data, states = power_law(6, 400), {"intervals": [[0, 380, "A"], [380, 400, "B"]]}
    interpolate(data, 2, 380, 400)
    results = analyze(data := rounded(data, step), **states)
    assert "in part of" in left_out(results)["ch3"]
    assert_allclose(results.value, analyze(np.delete(data, 2, axis=0), **states).value)


def test_a_short_interpolation_costs_its_time_and_not_the_channel():
    data = power_law(6, 120)
    interpolate(data, 2, 50.7, 65.3)
    results = analyze(data)
    assert not left_out(results) and not windows_in(results, 50.7, 65.3)
    assert seconds_left_out(results, "left out for lost rank") == pytest.approx(14.6, abs=0.02)
    assert "flat" not in notes(results)


def repaired_epochs(rows):
    data = power_law(6, 120)
    for epoch, row in enumerate(rows):
        if row >= 0:
            interpolate(data, row, 2 * epoch, 2 * epoch + 2)
    return data.reshape(6, 60, -1).swapaxes(0, 1)


def test_epochs_that_were_repaired_one_by_one():
    settings = {"orientation": "trials x channels x times"}
    assert list(left_out(analyze(repaired_epochs([-1] + [2] * 59), **settings))) == ["ch3"]
    few = analyze(repaired_epochs([0, 1, 2, 3, 4, 5] * 2), **settings)
    assert few.value.item() == pytest.approx(analyze(repaired_epochs([])[12:], **settings).value)
    most = analyze(repaired_epochs([0, 1, 2, 3, 4, 5] * 9), **settings)
    assert concern(most, "interpolated in most epochs")[0] == "serious"


@pytest.mark.parametrize("action", ["flag", "drop"])
def test_slow_bursts_on_a_quiet_background_are_named_and_can_be_kept(action):
    sos = signal.butter(3, (0.7, 4), "bandpass", fs=SFREQ, output="sos")
    waves = signal.sosfiltfilt(sos, np.random.default_rng(1).standard_normal((4, 200 * SFREQ)))
    envelope = np.zeros(200 * SFREQ)
    for start in (13, 41, 58, 95, 130, 171):
        envelope[start * SFREQ : (start + 2) * SFREQ] = signal.windows.tukey(2 * SFREQ)
    data = 0.1 * power_law(4, 200, exponent=1) + 40 * envelope * waves / waves.std()
    remedy = concern(analyze(data, artefacts={"action": action}), "burst suppression")[2]
    kept = analyze(data, artefacts={"action": "drop", "kinds": re.findall(r'"(\w+)"', remedy)})
    assert kept.used.all()
    muscle = 40 * envelope * np.random.default_rng(2).standard_normal(data.shape)
    assert not concern(analyze(data + muscle, artefacts={"action": action}), "burst suppression")


def test_a_run_says_where_blinks_could_not_be_looked_for():
    def raw(first, seed):
        return as_raw(power_law(3, 20, seed=seed), [first, "F3", "O1"])

    assert "Blinks could not be looked for:" in notes(analyze(raw("C3", 0)))
    assert "Blinks" not in notes(analyze(raw("Fp1", 0)))
    mixed = analyze({("s1", "A"): raw("Fp1", 0), ("s1", "B"): raw("C3", 1)})
    assert "Blinks could not be looked for in 's1 B'" in notes(mixed)


def test_the_silence_between_spikes_is_no_dropout():
    counts = np.random.default_rng(0).poisson(0.1, (3, 30 * SFREQ)).astype(float)
    assert analyze(counts, measures=["lz"]).sizes["window"] == 3


def test_a_refusal_names_the_dropouts_that_caused_it():
    data = power_law(4, 60)
    for start in range(300, 60 * SFREQ, 500):
        data[:, start : start + 50] = data[:, [start]]
    with pytest.raises(InputError, match=r"once 6[.\d]* s that are flat, straight"):
        analyze(data)
    assert analyze(data, windows={"length": 1}).used.all()


def test_components_do_not_include_one_of_rounding_errors():
    data = power_law(8, 40)
    with pytest.raises(RecipeError, match="the rank is 7"):
        analyze(rounded(data - data.mean(axis=0), 1), channels={"components": 8})


def test_the_changes_of_a_strong_line_are_not_taken_for_steps_of_rounding():
    phases = np.pi / 2 * np.arange(40 * 200) + 0.3 + 0.02 * np.arange(6)[:, None]
    data = rounded(300 * np.sin(phases) + 0.2 * power_law(6, 40, 200), 0.1)
    steps = rounding_steps(np.diff(np.vstack([data, rounded(power_law(1, 40, 200), 0.1)])))
    assert steps[:6].max() < 0.11 and steps[6] == pytest.approx(0.1)
    assert not left_out(analyze(data, sfreq=200))


def test_a_depth_monitors_check_of_its_electrodes_is_left_out(shared_data):
    """The signal is shorted from 545 to 556 s, and flickers by one uneven step."""
    path = shared_data / "recordings" / "anaesthesia_bis" / "case1.mat"
    results = analyze(path, variable="EEG", sfreq=125, measures=["lz"], intervals=[[500, 600, "A"]])
    assert not windows_in(results, 546, 556)
