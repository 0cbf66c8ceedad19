import json
from itertools import pairwise

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dyncomplex as dc
from dyncomplex.errors import InputError, RankError, RecipeError
from dyncomplex.io.source import open_recording
from dyncomplex.runner.request import resolve
from dyncomplex.stages.preprocess.filters import Filters, Piece
from dyncomplex.stages.screen import stretches
from helpers import NO_RESAMPLING, UNFILTERED, random_var


def noise(n=3, n_samples=6000, seed=0):
    return dc.simulate.sample(random_var(n, 2, seed, radius=0.6), n_samples, seed=seed)


def analyze(data, **settings):
    defaults = {"sfreq": 100, "measures": ["cn"], "significance": NO_RESAMPLING}
    return dc.analyze(data, **(defaults | settings))


def choices(results):
    return json.loads(results.attrs["choices"])


def filtered(data, sfreq, filters, edges=None):
    recording = open_recording(resolve(data, {"sfreq": sfreq})[1][0])
    edges = edges or [0, int(data.shape[1] * filters.ratio(sfreq))]
    pieces = [Piece(0, data.shape[1], *pair) for pair in pairwise(edges)]
    return np.hstack([filters.apply(recording, piece, list(range(len(data)))) for piece in pieces])


@pytest.mark.parametrize(("low", "high"), [(0.5, None), (None, 30.0)])
def test_filters_match_mne(low, high):
    data = noise()
    mirrored = np.pad(data, ((0, 0), (2000, 2000)), "reflect")
    expected = mne.filter.filter_data(mirrored, 250, low, high, verbose="error")[:, 2000:-2000]
    assert_allclose(filtered(data, 250, Filters(250, low or 0, high or 0)), expected, atol=1e-10)


def test_the_high_pass_adds_no_transient_at_an_edge():
    tones = np.cos(2 * np.pi * np.outer([8, 11], np.arange(1000) / 100) + 0.5)
    assert_allclose(filtered(tones, 100, Filters(100, 0.5)), tones, atol=0.05)


@pytest.mark.parametrize("rate", [250, 125, 100, 110])
def test_any_part_equals_that_part_of_the_whole(rate):
    data, filters = noise() + 1e3, Filters(rate, 0.5, 40, (50,))
    whole = filtered(data, 250, filters)
    edges = [0, 1, 17, 1203, whole.shape[1] - 2, whole.shape[1]]
    assert_allclose(filtered(data, 250, filters, edges), whole, atol=1e-9)


@pytest.mark.parametrize("length", [3, 7, 150])
def test_a_filter_far_longer_than_its_stretch_equals_mnes(length):
    data = noise(n_samples=length)
    mirrored = np.pad(data, ((0, 0), (4000, 4000)), "reflect")
    expected = mne.filter.filter_data(mirrored, 250, 0.5, None, verbose="error")[:, 4000:-4000]
    assert_allclose(filtered(data, 250, Filters(250, 0.5)), expected, atol=1e-10)


def test_long_filters_are_joined_as_if_applied_in_turn():
    parts = [Filters(250, 0.02).taps(250), Filters(250, notch=(50,)).taps(250)]
    assert_allclose(Filters(250, 0.02, notch=(50,)).taps(250), np.convolve(*parts), atol=1e-14)


def test_hundreds_of_lost_ranks_are_dropped_at_once():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(600, 5)) @ rng.normal(size=(5, 1000))
    assert analyze(data, var={"order": 1}).sizes["channel"] == 5


def test_resampling_keeps_slow_tones_and_offsets_and_removes_mains_and_aliases():
    def tone(hertz, rate):
        return np.sin(2 * np.pi * hertz * np.arange(40 * rate) / rate)

    data = np.array([1e4 + tone(7, 256), tone(7, 256) + tone(90, 256) + tone(30, 256)])
    found = filtered(data, 256, Filters(100, notch=(30,))) - [[1e4], [0]]
    assert_allclose(found[:, 500:-500], [tone(7, 100)[500:-500]] * 2, atol=0.02)


@pytest.mark.parametrize("difference", [0, 2])
def test_windows_are_differenced_and_detrended_as_defined(difference):
    data = noise().cumsum(axis=1)
    results = analyze(
        data, preprocess={"highpass": False, "resample": False, "difference": difference}
    )
    window = signal.detrend(np.diff(data[:, 2000:3000], difference))
    assert results.cn[2] == pytest.approx(dc.neural_complexity(np.cov(window)).value)
    assert results.n_samples[2] == 1000 - difference


@pytest.mark.parametrize("integrations", [0, 1, 2])
def test_automatic_differencing_undoes_integration(integrations):
    data = np.random.default_rng(1).standard_normal((4, 6000))
    for _ in range(integrations):
        data = data.cumsum(axis=1)
    results = analyze(data, preprocess=UNFILTERED | {"difference": "auto"})
    assert choices(results)["difference"] == integrations


def test_the_rate_falls_only_for_an_empty_band_or_from_far_above_250():
    data = noise(n_samples=30_000)
    assert choices(analyze(data, sfreq=250))["sfreq"] == 250
    assert choices(analyze(data.cumsum(axis=1), sfreq=250))["sfreq"] == 250
    assert choices(analyze(data, sfreq=1024))["sfreq"] == 256
    narrow = analyze(mne.filter.filter_data(data, 250, None, 40, verbose="error"), sfreq=250)
    assert 80 <= choices(narrow)["sfreq"] <= 100
    assert "little signal above" in narrow.note.values[0]


def test_windows_avoid_flat_and_missing_stretches_and_nothing_leaks(monkeypatch):
    data = noise()
    data[1, 1500:1560], data[2, 3800] = 1e9, np.nan
    results = analyze(data)
    assert_allclose(results.onset_s, [0, 15.6, 25.6, 38.01, 48.01])
    assert results.cn[1] == pytest.approx(analyze(data[:, 1560:3800]).cn[0])
    assert any("0.61 s are flat or not finite" in note for note in results.note.values)
    monkeypatch.setattr(stretches, "VALUES_PER_READ", 3 * 153)  # A read ends inside the flat run.
    assert_array_equal(analyze(data).cn, results.cn)


@pytest.mark.parametrize("label", ["BAD_movement", "boundary"])
def test_a_step_at_a_mark_does_not_leak_through_the_filter(label):
    def complexity(step):
        data = noise()
        data[:, 3000:] += step
        raw = mne.io.RawArray(data, mne.create_info(3, 100, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations(30, 0, label))
        kept = data.copy()
        results = dc.analyze(raw, measures=["cn"], significance=NO_RESAMPLING)
        assert_array_equal(raw.get_data(), kept)
        return results.cn[:3]

    assert_allclose(complexity(1e6), complexity(0))


def test_windows_cross_no_change_of_state():
    results = analyze(noise(), intervals=[[0, 25, "W"], [25, 47, "N3"], [50, 60, "W"]])
    assert list(zip(results.window_state.values, results.onset_s.values, strict=True)) == [
        ("W", 0), ("W", 10), ("N3", 25), ("N3", 35), ("W", 50),
    ]  # fmt: skip
    assert results.seconds_labelled.values.tolist() == [[35, 22]]


def test_lost_rank_and_dead_channels_are_named_whatever_the_order():
    data, names = noise(9) * 1e-5, list("abcdefghi")
    data[0] = data[1:4].mean(axis=0)  # Interpolated.
    data[:8] -= data[:8].mean(axis=0)
    data[8] = 0
    data = data.astype(np.float32)
    results = analyze(data, channel_names=names)
    reasons = dict(
        zip(results.left_out_channel.values, results.left_out_reason.values, strict=True)
    )
    assert reasons.pop("i").startswith("flat")
    assert [reason[:9] for reason in reasons.values()] == ["lost rank"] * 2
    reversed_ = analyze(data[::-1], channel_names=names[::-1])
    assert set(reversed_.channel.values) == set(results.channel.values)
    assert_allclose(reversed_.cn, results.cn)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"preprocess": {"notch": 50}}, RecipeError, "hold nothing from 50 Hz up"),
        ({"preprocess": {"notch": list(np.linspace(1, 3, 20_000))}}, RecipeError, "too many"),
        ({"preprocess": {"lowpass": 49.9999999}}, RecipeError, "too near 50 Hz"),
        ({"preprocess": {"lowpass": 50}}, RecipeError, "set it to false"),
        ({"preprocess": {"resample": 200}}, RecipeError, "choose 100 or less"),
        ({"windows": {"length": 100}}, InputError, "longest clean time in one state is 60 s"),
        ({"windows": {"length": 0.05}}, RecipeError, "Raise `windows.length`"),
        ({"measures": {"bands": {"high": [40, 80]}}}, RecipeError, "Narrow the band"),
        (
            {"measures": ["cd"], "var": {"order": 200}, "windows": {"length": 5}},
            RecipeError,
            "Lower",
        ),
        ({"compare": {"contrasts": [["al", "W"]]}}, RecipeError, "Did you mean 'all'"),
    ],
)
def test_impossible_settings_name_their_remedy(settings, error, message):
    with pytest.raises(error, match=message):
        analyze(noise(), **settings)


def test_copies_of_one_channel_are_refused():
    with pytest.raises(RankError, match="need two"):
        analyze(noise()[[0, 0, 0]])


def test_a_lost_recording_leaves_no_mark_on_the_others():
    def raw(n, sfreq, seconds):
        info = mne.create_info(list("abcdef")[:n], sfreq, "eeg")
        return mne.io.RawArray(noise(n, sfreq * seconds), info, verbose="error")

    cohort, settings = {("s1", "W"): raw(6, 250, 30), ("s2", "W"): raw(6, 250, 30)}, {"sfreq": None}
    results = analyze(cohort | {("s3", "W"): raw(2, 50, 3)}, **settings)
    assert results.lost_recording.values.tolist() == ["s3 W"]
    assert_array_equal(results.cn, analyze(cohort, **settings).cn)
    assert not results.sizes["notes"]


def test_epochs_of_unequal_length_are_cut_alike():
    long = dc.simulate.sample(dc.VAR([[0.9, 0], [0.3, 0.9]], np.eye(2)), 400, n_trials=10)
    short = np.concatenate([np.split(trial, 8, axis=1) for trial in long])
    results = analyze({"long": long, "short": short})
    assert results.difference.item() == pytest.approx(0, abs=1e-12)
    assert any("parts of 50 samples" in note for note in results.note.values)


@pytest.mark.parametrize("sfreq", [0.5, 1 / 0.72, 100, 128, 160, 250, 256, 500, 600.615, 5000])
def test_the_highpass_has_the_taps_of_mne(sfreq):
    edges = [0.008, 0.01, 0.1, 0.3, 0.5, 1, 1.5, 2, 3, 8, 13, 30, 45]
    for edge in (each for each in edges if 1e-5 < each / sfreq < 0.5):
        expected = mne.filter.create_filter(None, sfreq, edge, None, verbose="error")
        assert_allclose(Filters(sfreq, edge).taps(sfreq), expected, atol=1e-15)


def test_a_low_rate_is_not_rounded_up():
    assert choices(analyze(noise(), sfreq=28, preprocess={"lowpass": 11.15}))["sfreq"] == 28


@pytest.mark.parametrize(
    ("slowest", "words"), [(372, "372 Hz: the slowest recording's"), (374, "187 Hz: the usual")]
)
def test_the_note_on_the_rate_gives_the_true_reason(slowest, words):
    def raw(sfreq):
        return mne.io.RawArray(noise(), mne.create_info(3, sfreq, "eeg"), verbose="error")

    results = analyze({"slow": raw(slowest), "fast": raw(500)}, sfreq=None)
    assert f"Resampled from 500 Hz to {words}" in " ".join(results.note.values)


@pytest.mark.parametrize("reduction", [{"components": 2}, {"subset_size": 2}])
def test_recordings_with_no_channel_in_common_are_told_so_before_any_reduction(reduction):
    def raw(names):
        return mne.io.RawArray(noise(2), mne.create_info(names, 100, "eeg"), verbose="error")

    with pytest.raises(RankError, match="0 usable, independent channels in common"):
        analyze({"a": raw(["C3", "C4"]), "b": raw(["F3", "F4"])}, channels=reduction)


def test_a_lone_group_is_not_blamed_on_the_recordings():
    with pytest.raises(RecipeError, match="The run has 1 channel"):
        analyze(noise(), channels={"groups": {"front": [1, 2]}})
