"""Artefacts are found, the brain's own events are not, and each action does what it says."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dyncomplex as dc
from dyncomplex.errors import DyncomplexError
from dyncomplex.io.source import open_recording
from dyncomplex.recipe.in_memory import memory_source
from dyncomplex.recipe.inputs import ChannelSelection, StateSettings
from dyncomplex.results.artefacts import annotation_files
from dyncomplex.stages.screen.eeg_artefacts import find_artefacts
from helpers import NO_RESAMPLING
from simulated_artefacts import KINDS, add_artefacts

NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"]
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
SFREQ = 200
WINDOW = 10 * SFREQ


def eeg(seconds=100, seed=0, sfreq=SFREQ):
    """Simulated: slow sources that leak into their neighbours, of about 10 microvolts."""
    noise = np.random.default_rng(seed).standard_normal((len(NAMES), round(seconds * sfreq)))
    leak = 0.6 ** np.abs(np.subtract.outer(range(len(NAMES)), range(len(NAMES))))
    return 2e-6 * leak @ signal.lfilter([1], [1, -0.96], noise)


def analyze(data, **settings):
    usual = {"sfreq": SFREQ, "channel_names": NAMES, "measures": ["cn"]}
    return dc.analyze(data, **(usual | {"significance": NO_RESAMPLING} | settings))


def flagged(results):
    return results.flags.str.contains("artefact").values


def with_swing(data, *seconds):
    data, gains = data.copy(), np.array([3, -1, 2, -2, 1, 3, -3, 1])
    for at in seconds:
        start = round(at * SFREQ)
        data[:, start : start + SFREQ] += 1e-4 * np.outer(gains, np.hanning(SFREQ))
    return data


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("unit", "sfreq"), [(1, 200), (1e6, 125)])
def test_each_kind_is_found_and_named_in_any_unit(kind, unit, sfreq):
    data, spoilt = add_artefacts(eeg(200, sfreq=sfreq), NAMES, sfreq, kind, seed=1)
    results = analyze(unit * (data + 0.01), sfreq=sfreq)
    assert_array_equal(flagged(results), spoilt)
    assert (results.artefact_kind == kind).mean() >= 0.75


def test_kinds_and_tolerance_choose_what_is_flagged():
    data = add_artefacts(with_swing(eeg(), 95), NAMES, SFREQ, "clipping", 0, every=9)[0]
    found = {
        name: set(analyze(data, artefacts=settings).artefact_kind.values)
        for name, settings in {
            "all": {},
            "some": {"kinds": ["movement"]},
            "lenient": {"tolerance": 100},
        }.items()
    }
    assert found == {"all": {"movement", "clipping"}, "some": {"movement"}, "lenient": {"clipping"}}


def test_coarse_rounding_is_not_clipping():
    slow = signal.sosfiltfilt(signal.butter(4, 4, fs=SFREQ, output="sos"), eeg())
    assert not flagged(analyze(np.round(slow / 1e-6), preprocess={"resample": False})).any()


def test_spindles_and_k_complexes_are_signal():
    data, time = eeg(), np.arange(SFREQ) / SFREQ
    frontal = np.array([0.8, 0.8, 1, 1, 0.8, 0.8, 0.4, 0.4])[:, None]
    data[:, 3000:3200] += 60e-6 * frontal * np.hanning(SFREQ) * np.sin(2 * np.pi * 13 * time)
    data[:, 9000:9200] -= 75e-6 * frontal * np.sin(2 * np.pi * time)
    assert not flagged(analyze(data)).any()


@pytest.mark.parametrize("period", [4, 8, 30])
def test_burst_suppression_is_signal(period):
    time = np.arange(240 * SFREQ) / SFREQ
    envelope = np.convolve((time + 2.2) % period < 1.5, np.hanning(41) / 20, "same")
    bursts = eeg(240) + 15e-6 * np.linspace(1, 0.4, 8)[:, None] * np.sin(2 * np.pi * 9 * time)
    bursts = signal.sosfiltfilt(signal.butter(4, 18, fs=SFREQ, output="sos"), bursts)
    hiss = 2e-6 * np.random.default_rng(1).standard_normal(bursts.shape)
    assert not flagged(analyze(2 * envelope * bursts + hiss)).any()


def test_movement_in_most_windows_is_still_found():
    assert flagged(analyze(with_swing(eeg(60), 4, 15, 32, 57))).tolist() == [1, 1, 0, 1, 0, 1]


def test_a_lone_channel_is_screened_and_traced():
    results = analyze(with_swing(eeg(), 24)[0], channel_names=["Fpz"], measures=["lz"])
    assert np.flatnonzero(flagged(results)).tolist() == [2]
    assert results.trace_channel.values[0, :2].tolist() == ["Fpz", ""]


def test_each_state_is_its_own_yardstick():
    data = eeg() * np.repeat([1, 20], [80 * SFREQ, 20 * SFREQ])
    assert not flagged(analyze(data, intervals=[[0, 80, "W"], [80, 100, "N3"]])).any()
    assert flagged(analyze(data)).tolist() == [False] * 8 + [True] * 2


def test_only_what_reaches_the_analysed_channels_counts():
    data = eeg()
    data[[0, 1], 5000:5060] += 2e-4 * np.hanning(60)
    assert flagged(analyze(data)).sum() == 1
    assert not flagged(analyze(data, channels=["C3", "C4", "O1", "O2"])).any()


def test_an_eye_channel_shows_blinks_too_small_to_find_without_it():
    data, names = eeg(), ["EOG", "Cz", *NAMES[2:]]
    data[:4, 5020:5080] += np.outer([300e-6, 10e-6, 50e-6, 50e-6], np.hanning(60))
    assert analyze(data, channel_names=names).artefact_kind.values.tolist() == ["blink"]
    assert not flagged(analyze(data[1:], channel_names=names[1:])).any()


def test_an_eye_channel_that_is_mostly_flat_is_judged_by_its_live_part():
    data, names = eeg(), ["EOG", "Cz", *NAMES[2:]]
    data[:4, 15020:15080] += np.outer([300e-6, 10e-6, 80e-6, 80e-6], np.hanning(60))
    data[:, 18000:18100] += 40e-6 * np.hanning(100)  # A slow wave, which the eyes do not lead.
    whole = analyze(data, channel_names=names)
    data[0, :13000] = 0.01
    results = analyze(data, channel_names=names)
    assert results.artefact_onset_s.values.tolist() == [75]
    assert_allclose(results.artefact_score, whole.artefact_score, rtol=0.2)


def test_traces_survive_a_missing_sample_and_lead_with_the_clipped_electrode():
    data = eeg()
    data[5, 4000:4200] = np.minimum(data[5, 4000:4200], np.quantile(data[5, 4000:4200], 0.4))
    data[5, 4500] = np.nan
    pairs = {"reference": "bipolar", "include": ["F3-C3", "C3-O1", "C4-O2"]}
    trace = analyze(data, channels=pairs).isel(trace=0, trace_row=0)
    assert trace.trace_channel == "C4-O2"
    assert trace.trace_signal.std() > 0.5


def test_clipping_is_seen_behind_a_reference():
    data, spoilt = add_artefacts(eeg(), NAMES, SFREQ, "clipping", 2)
    assert_array_equal(flagged(analyze(data, channels={"reference": "average"})), spoilt)


def test_flagging_changes_no_number_and_dropping_leaves_the_rest():
    clean, settings = eeg(), {"measures": ["cn", "cd"], "var": {"order": 2}}
    data = with_swing(clean, 24, 79)  # The second ends where the next window begins.
    flag, drop, ignore = (
        analyze(data, artefacts={"action": each}, **settings) for each in ("flag", "drop", "ignore")
    )
    assert not flagged(ignore).any()
    for name in ("cn", "cd", "value", "granger"):
        assert_allclose(flag[name], ignore[name], rtol=1e-9)
    assert np.flatnonzero(~drop.used).tolist() == np.flatnonzero(flagged(drop)).tolist() == [2, 7]
    assert drop.reason[2] == "It holds an artefact: movement."
    truth = analyze(clean, **settings).cn.values
    assert_allclose(drop.cn[drop.used], truth[drop.used], rtol=0.02)
    # The filter spreads it into that next window, unless it is dropped.
    assert abs(flag.cn[8] / truth[8] - 1) > 0.05


def test_pooled_models_leave_them_out():
    pooled = {"windows": {"pool": True}}
    results = analyze(with_swing(eeg(), 24, 73), **pooled)
    assert np.flatnonzero(results.pooled_weight.isnull()).tolist() == [2, 7]
    assert results.n_windows.item() == 8
    assert results.value.item() == pytest.approx(analyze(eeg(), **pooled).value.item(), rel=0.05)


def test_where_every_window_blinks_pooling_takes_what_lies_between():
    data = add_artefacts(eeg(), NAMES, SFREQ, "blink", 0, every=1)[0]
    pooled = {"windows": {"pool": True}}
    results, truth = analyze(data, **pooled), analyze(eeg(), **pooled).value.item()
    assert flagged(results).all()
    assert any("time between them" in note for note in results.note.values)
    assert results.value.item() == pytest.approx(truth, rel=0.05)
    assert analyze(data, artefacts={"action": "ignore"}, **pooled).value.item() > 1.15 * truth
    with pytest.raises(DyncomplexError, match=r"`windows\.length` that fits between them"):
        analyze(data, artefacts={"action": "drop"})
    shorter = analyze(data, artefacts={"action": "drop"}, windows={"length": 2, "pool": True})
    assert shorter.value.item() == pytest.approx(truth, rel=0.05)


def test_the_control_removes_a_contrast_that_is_only_movement():
    cohort = {}
    for who in range(8):
        cohort[f"s{who}", "N2"] = eeg(50, 2 * who)
        cohort[f"s{who}", "W"] = with_swing(eeg(50, 2 * who + 1), 13, 35)
    results = analyze(cohort, controls=["artefacts"]).squeeze()
    assert results.p_adjusted < 0.05
    assert results.control_verdict == "removed"
    table = results[["window_subject", "window_state", "cn"]].to_dataframe()[~flagged(results)]
    means = table.groupby(["window_state", "window_subject"]).cn.mean()
    assert results.control_difference == pytest.approx((means["W"] - means["N2"]).mean())
    worst = results.isel(concern=0)
    assert (worst.concern_severity, worst.concern_title) == (
        "serious",
        "Artefacts differ between states",
    )
    assert "W 40%, N2 0%" in worst.concern_text.item()
    assert analyze(cohort, controls=[], artefacts={"action": "drop"}).p.item() > 0.05


def test_the_annotations_open_in_mne_and_leave_the_same_time_out(tmp_path):
    raw = mne.io.RawArray(
        with_swing(eeg(), 24), mne.create_info(NAMES, SFREQ, "eeg"), verbose="error"
    )
    results = dc.analyze(
        raw, measures=["cn"], significance=NO_RESAMPLING, out=tmp_path, subject="<b>"
    )
    marks = mne.read_annotations(tmp_path / "artefacts" / "data_annot.txt")
    assert [(*marks.onset, *marks.duration, *marks.description)] == [(24, 1, "BAD_movement")]
    again = dc.analyze(raw.set_annotations(marks), measures=["cn"], significance=NO_RESAMPLING)
    assert again.sizes["artefact"] == 0
    assert {"artefacts.svg", "artefact_traces.svg"} <= {p.name for p in tmp_path.glob("figures/*")}
    assert results.trace_signal.equals(dc.load_results(tmp_path).trace_signal)
    analyze(eeg(), out=tmp_path)
    assert not list(tmp_path.glob("artefacts/*"))


def test_annotations_fit_a_cropped_file_and_are_named_after_it(tmp_path):
    for name, at in (("a.1", 44), ("a.2", 64)):
        info = mne.create_info(NAMES, SFREQ, "eeg")
        raw = mne.io.RawArray(with_swing(eeg(), at), info, verbose="error")
        raw.set_meas_date(1e9).crop(20).save(tmp_path / f"{name}_raw.fif", verbose="error")
    results = dc.analyze(tmp_path / "*.fif", measures=["cn"], significance=NO_RESAMPLING)
    files = annotation_files(results)
    assert list(files) == ["artefacts/a_1_raw_annot.txt", "artefacts/a_2_raw_annot.txt"]
    (tmp_path / "marks.txt").write_text(files["artefacts/a_2_raw_annot.txt"])
    raw.set_annotations(mne.read_annotations(tmp_path / "marks.txt"))
    marked = np.isnan(raw.get_data(reject_by_annotation="NaN", verbose="error")[0])
    assert_array_equal(np.flatnonzero(marked), range(44 * SFREQ, 45 * SFREQ))


@pytest.mark.parametrize("n_regions", [8, 40])
def test_spikes_in_fmri_are_flagged_or_censored(n_regions, tmp_path):
    rng = np.random.default_rng(0)
    clean = signal.lfilter([1], [1, -0.5], rng.standard_normal((n_regions, 300)))
    data = clean - 12 * np.isin(np.arange(300), [0, 100, 200])

    def run(data, **settings):
        keys = {"tr": 2, "orientation": "channels x times", "significance": NO_RESAMPLING}
        return dc.analyze(data, measures=["integration"], **keys, **settings)

    assert run(clean).sizes["artefact"] == 0
    results = run(data)
    assert flagged(results).all()
    assert results.artefact_onset_s.values.tolist() == [0, 200, 400]
    censored = run(data, censor_volumes=[0, 1, 100, 101, 200, 201])
    assert_allclose(run(data, artefacts={"action": "drop"}).value, censored.value)
    assert results.value > 2 * censored.value
    np.savetxt(tmp_path / "censor.txt", np.zeros(300))
    assert run(data, censor=tmp_path / "censor.txt", censor_value=1).sizes["artefact"] == 0


def test_what_cannot_be_judged_is_said():
    notes = " ".join(analyze(eeg(), intervals=[[0, 94, "W"], [94, 100, "N1"]]).note.values)
    assert "not looked for in N1" in notes
    assert "Muscle cannot be found" in " ".join(analyze(eeg(sfreq=50), sfreq=50).note.values)


@pytest.mark.parametrize("state", ["W", "N2", "N3"])
def test_real_sleep_of_subjects_that_did_not_set_the_limits(shared_data, state):
    names, hits, others = TEN_TWENTY.split(), {kind: [] for kind in KINDS}, []
    for seed, subject in enumerate(["S05", "S07", "S10", "S11", "S14"]):
        (path,) = shared_data.glob(f"recordings/sleep_eeg*/{subject}_{state}.edf")
        clean = mne.io.read_raw_edf(path, verbose="error").get_data(names)
        for turn, kind in enumerate(KINDS):  # So that each window is spoilt once.
            data, spoilt = add_artefacts(clean, names, 250, kind, 6 * seed + turn)
            keys = {"sfreq": 250, "channel_names": names}
            recording = open_recording(
                memory_source(data, keys, ChannelSelection(), StateSettings())
            )
            found = find_artefacts(recording, [(0, data.shape[1])], tuple(names), tuple(KINDS), 1)
            marked = np.isin(range(len(spoilt)), [found.start // 2500, (found.stop - 1) // 2500])
            hits[kind] += marked[spoilt].tolist()
            others += marked[~spoilt].tolist()
    assert min(map(np.mean, hits.values())) >= 0.9
    assert np.mean(others) <= 0.05


def spiking(subjects, volumes, n_volumes=60):
    rng = np.random.default_rng(0)
    cohort = {(who, s): rng.standard_normal((4, n_volumes)) for who in "abcdefgh" for s in "xy"}
    for who in subjects:
        cohort[who, "x"][:, volumes] += 30
    return cohort


def controlled(cohort, **settings):
    keys = {"tr": 2, "significance": NO_RESAMPLING, "controls": ["artefacts"]}
    return dc.analyze(cohort, measures=["integration"], **keys | settings)


def test_the_control_cuts_a_spike_out_and_keeps_the_subject():
    def integration(data, volumes):
        correlation = np.corrcoef([residual(row[volumes], volumes) for row in data])
        return -np.linalg.slogdet(correlation)[1] / 2

    def residual(values, times):
        return values - np.polyval(np.polyfit(times, values, 1), times)

    cohort, every = spiking("a", [30]), np.arange(60)
    kept = {key: np.delete(every, [30, 31]) if key == ("a", "x") else every for key in cohort}
    values = np.reshape([integration(cohort[key], kept[key]) for key in cohort], (-1, 2))
    results = controlled(cohort)
    assert results.control_n_subjects.item() == 8
    assert results.control_difference.item() == pytest.approx((values @ [1, -1]).mean())


@pytest.mark.parametrize("length", ["whole", 200])
def test_a_difference_made_of_spikes_in_every_window_is_removed(length):
    resampling = {"bootstrap": 8, "surrogates": 0}
    cohort = spiking("abcdefg", [40, 160], 200)
    results = controlled(cohort, significance=resampling, windows={"length": length})
    assert abs(results.control_share.item()) < 0.02
    assert results.finding_conclusion.item() == "artefacts"


def test_the_control_gives_no_share_if_it_keeps_only_subjects_without_artefacts():
    results = controlled(spiking("ab", range(5, 60, 7)))
    assert np.isnan(results.control_share.item())
    assert "Too few subjects or bouts keep a window" in results.control_reason.item()


@pytest.mark.parametrize(("swings", "n_pooled"), [((4, 24, 44), 2), ((4, 14, 24, 44), 5)])
def test_pieces_between_artefacts_are_pooled_only_with_under_two_fifths_clean(swings, n_pooled):
    results = analyze(with_swing(eeg(50), *swings), windows={"pool": True})
    assert (flagged(results).sum(), results.n_windows.item()) == (len(swings), n_pooled)
