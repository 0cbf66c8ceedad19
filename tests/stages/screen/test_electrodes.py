"""Bad electrodes are found, whatever the reference. All data are simulated."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import dyncomplex as dc
from dyncomplex.io.source import open_recording
from dyncomplex.runner.request import resolve
from dyncomplex.stages.screen.electrodes import FAULTS, check_electrodes
from dyncomplex.stages.screen.stretches import find_bad_runs
from helpers import NO_RESAMPLING

NAMES = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
SOME = ["F3", "C4", "P3", "O1"]
SFREQ = 200
RNG = np.random.default_rng(0)
LEAK = 0.6 ** np.abs(np.subtract.outer(range(8), range(8)))
EEG = LEAK @ signal.lfilter([1], [1, -0.9], RNG.standard_normal((8, 100 * SFREQ)))
HISS = RNG.standard_normal(EEG.shape[1])


def analyze(data, action="flag", **settings):
    usual = {"sfreq": SFREQ, "channel_names": NAMES, "measures": ["cn"]}
    return dc.analyze(
        data, significance=NO_RESAMPLING, artefacts={"action": action}, **(usual | settings)
    )


def changed(row, values, seconds=100):
    data = EEG.copy()
    data[row, : seconds * SFREQ] = np.broadcast_to(values, EEG.shape[1])[: seconds * SFREQ]
    return data


def concern(results, title):
    (at,) = np.flatnonzero(results.concern_title == title)
    return f"{results.concern_text.values[at]} {results.concern_remedy.values[at]}"


def test_good_electrodes_raise_nothing():
    results = analyze(EEG * np.linspace(0.5, 2, 8)[:, None], "drop")
    assert results.sizes["bad"] == 0
    assert "Bad channels" not in results.concern_title


@pytest.mark.parametrize(
    ("values", "fault"),
    [
        (EEG[5] + 40 * HISS, "noisy"),
        (3 * HISS, "noisy"),
        (EEG[2] + 0.02 * HISS, "bridged to C3"),
    ],
)
def test_a_bad_electrode_is_named_and_dropping_keeps_it_out_of_the_average(values, fault):
    data, average = changed(5, values), {"reference": "average", "include": SOME}
    flag = analyze(data, channels=average)
    assert [(*flag.bad_channel.values, *flag.bad_fault.values)] == [("P4", fault)]
    assert_allclose(flag.cn, analyze(data, "ignore", channels=average).cn)
    assert "Leaving out the channel keeps more" in concern(flag, "Bad channels")

    without = analyze(EEG, channels=average | {"exclude": ["P4"]}).cn
    assert_allclose(analyze(data, "drop", channels=average).cn, without)
    assert_allclose(analyze(data, channels=average | {"exclude": ["P4"]}).cn, without)
    assert_allclose(analyze(data, "drop", channels=average | {"keep_bad": True}).cn, flag.cn)


def test_an_electrode_that_is_noisy_in_one_state_only_is_found():
    intervals = [[0, 30, "REM"], [30, 100, "N2"]]
    results = analyze(changed(5, 40 * HISS, 30), "drop", intervals=intervals)
    assert dict(
        zip(results.left_out_channel.values, results.left_out_reason.values, strict=True)
    ) == {"P4": "noisy"}


@pytest.mark.parametrize("reference", ["average", "P4"])
def test_a_reference_hides_no_flat_stretch(reference):
    channels = {"reference": reference, "include": SOME}
    results = analyze(changed(5, 1.0, 30), channels=channels)
    assert results.onset_s.values.tolist() == list(range(30, 100, 10))
    assert_allclose(results.cn, analyze(EEG[:, 30 * SFREQ :], channels=channels).cn)


def test_a_reference_that_is_flat_throughout_costs_nothing():
    results = analyze(changed(5, 0.0), channels={"reference": "P4", "include": SOME})
    assert_allclose(results.cn, analyze(EEG, channels=SOME).cn)


def test_an_electrode_that_is_mostly_flat_stays_out_of_the_average():
    channels = {"reference": "average", "include": SOME}
    results = analyze(changed(5, 1.0, 80), channels=channels)
    assert_allclose(results.cn, analyze(EEG, channels=channels | {"exclude": ["P4"]}).cn)
    assert "P4 in data (flat" in concern(results, "Bad channels left out")


@pytest.mark.parametrize(
    ("seconds", "advice"),
    [
        (5, "those windows keeps more data: 88% remain without the channel, 95% without"),
        (40, "the channel keeps more data: 88% remain without the channel, 60% without"),
    ],
)
def test_it_says_what_keeps_more_data(seconds, advice):
    assert advice in concern(analyze(changed(5, 1.0, seconds)), "Bad channels")


@pytest.mark.parametrize("reference", [None, "average"])
@pytest.mark.parametrize(
    ("label", "spelling"), [("T7", "T3"), ("EEG P4-M2", "P4"), ("EEG P4-M2", "EEG P4-M2")]
)
def test_a_bad_electrode_is_known_in_the_users_spelling(label, spelling, reference):
    names = [label if name == "P4" else name + "-M2" * ("M2" in label) for name in NAMES]

    def run(action, include, **channels):
        channels |= {"include": include, "reference": reference}
        return analyze(changed(5, 40 * HISS), action, channel_names=names, channels=channels)

    assert "80% remain without the channel" in concern(
        run("flag", [*SOME, spelling]), "Bad channels"
    )
    assert_allclose(run("drop", [*SOME, spelling]).cn, run("ignore", SOME, exclude=[label]).cn)


@pytest.mark.parametrize(
    ("channels", "advice"),
    [
        ({"reference": "bipolar", "include": ["C4-P4", "P4-O2", "F3-C3", "P3-O1"]}, "50% remain"),
        ({"reference": "average", "include": SOME}, "100% remain"),
        ({"reference": "P4"}, "choose another `channels.reference`"),
    ],
)
def test_the_advice_counts_what_a_reference_makes_of_the_electrode(channels, advice):
    told = concern(analyze(changed(5, 200 * HISS, 30), channels=channels), "Bad channels")
    assert told.startswith("P4 is noisy")
    assert advice in told
    assert "seat of artefacts" not in told


def test_a_channel_is_blamed_for_its_own_artefacts_only():
    pops, muscle = EEG.copy(), EEG.copy()
    for at in (15, 45, 75):
        pops[5, at * SFREQ : at * SFREQ + 20] += 100
    muscle[:, : 30 * SFREQ] += 50 * np.random.default_rng(1).standard_normal((8, 30 * SFREQ))
    popped, tense = (analyze(data, windows={"length": 5}) for data in (pops, muscle))
    assert "P4 is the seat of artefacts in 15%" in concern(popped, "Bad channels")
    assert "Bad channels" not in tense.concern_title


def test_dropping_after_flagging_reuses_no_spoilt_average(tmp_path):
    data, keys = changed(5, 40 * HISS), {"channels": {"reference": "average", "include": SOME}}
    analyze(data, out=tmp_path, **keys)
    assert_allclose(
        analyze(data, "drop", out=tmp_path, **keys).cn, analyze(data, "drop", **keys).cn
    )


def test_a_recording_that_loses_an_electrode_keeps_its_regressors(tmp_path):
    depth = np.arange(10.0) ** 2
    rows = (f"{second},{value}" for second, value in enumerate(depth.repeat(10)))
    (tmp_path / "depth.csv").write_text("\n".join(["time,depth", *rows]))
    timed = {"regressors": tmp_path / "depth.csv", "compare": {"trends": ["depth"]}}
    results = analyze(changed(5, 40 * HISS), "drop", **timed)
    assert results.left_out_channel.values.tolist() == ["P4"]
    assert results.trend_slope.item() == pytest.approx(np.polyfit(depth, results.cn, 1)[0])


UNITS = {"mag": 2e-13, "grad": 5e-12, "eeg": 1e-5}


def with_meg(data, kinds):
    info = mne.create_info([f"S{at:02}" for at in range(len(kinds))], SFREQ, kinds)
    raw = mne.io.RawArray(data * [[UNITS[kind]] for kind in kinds], info, verbose="error")
    _, (source,) = resolve(raw, {"channels": {"include": raw.ch_names}})
    return open_recording(source)


@pytest.mark.parametrize("kind", UNITS)
@pytest.mark.parametrize(("values", "fault"), [(60 * HISS, "noisy"), (EEG[2], "bridged")])
def test_each_sensor_is_judged_among_its_own_kind(kind, values, fault):
    # The others are many and unlike each other, so they would all be noisy if they counted as loud.
    others = [other for other in UNITS if other != kind for _ in range(9)]
    unlike = np.random.default_rng(1).standard_normal((len(others), EEG.shape[1]))
    recording = with_meg(np.vstack([changed(5, values), unlike]), [kind] * 8 + others)
    check = check_electrodes(recording, recording.bouts)
    assert np.argwhere(check.share > 0.5).tolist() == [[FAULTS.index(fault), 5]]


def test_a_line_in_rounded_eeg_is_found_beside_meg():
    data = EEG.copy()
    data[0, 3000:4000] = np.linspace(-3, 3, 1000)
    data[:2] = np.round(data[:2] * 10) / 10
    ((channel, start, stop),) = find_bad_runs(with_meg(data, ["eeg"] * 2 + ["mag"] * 6))
    assert (channel, start, stop) == (0, pytest.approx(3000, abs=5), pytest.approx(4000, abs=5))
