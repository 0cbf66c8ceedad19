"""MNE's objects and the files that it reads for us."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from dyncomplex.errors import InputError
from dyncomplex.io import formats
from dyncomplex.io.recording import Bout, Segment

SAMPLE_EXTENSIONS = (".edf", ".fif", ".vhdr", ".set", ".gdf", ".cnt", ".xlsx", ".csv", ".pdf")
NAMES = ["C3", "C4", "O1"]
DATA = np.random.default_rng(0).normal(size=(3, 3000)).astype(np.float32).astype(float)


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


def make_raw(*annotations, types="eeg"):
    raw = mne.io.RawArray(DATA.copy(), mne.create_info(NAMES, 100, types))
    return (
        raw.set_annotations(mne.Annotations(*zip(*annotations, strict=True)))
        if annotations
        else raw
    )


def write_brainvision(folder, suffixes=(".vhdr", ".eeg", ".vmrk"), named="a", markers=""):
    header, data, marks = (folder / f"a{suffix}" for suffix in suffixes)
    header.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
        f"DataFile={named}.eeg\nMarkerFile={named}.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=3\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=C3,,1,µV\nCh2=C4,,1,µV\nCh3=ECG,,1,µV\n",
        encoding="cp1252",
    )
    marks.write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        f"Mk1=New Segment,,1,1,0,20240101220000000000\n{markers}"
    )
    DATA.T.astype("<f4").tofile(data)
    return header


def write_eeglab(path, trials=1, event=()):
    data = DATA if trials == 1 else DATA.reshape(3, trials, -1).transpose(0, 2, 1)
    n_times = 3000 // trials
    fields = [("type", object), ("latency", object), ("duration", object), ("epoch", object)]
    per_epoch = [("eventtype", object), ("eventlatency", object), ("event", object)]
    content = {
        "data": data, "nbchan": 3, "pnts": n_times, "trials": trials, "srate": 100.0,
        "xmin": 0.0, "xmax": (n_times - 1) / 100, "event": np.array(list(event), fields),
        "chanlocs": np.array([(name,) for name in NAMES], [("labels", object)]),
        "epoch": np.array([(e[0], 0.0, at + 1) for at, e in enumerate(event)], per_epoch),
    }  # fmt: skip
    savemat(path, {"EEG": content}, appendmat=False)
    return path


@pytest.mark.parametrize("label", ["BAD_move", "bad", "Artifact", "Bad Interval/UserDefined"])
def test_bad_spans_are_cut_out(wrap, label):
    assert wrap(make_raw((10, 5, label))).segments == (Segment(0, 1000, 0), Segment(1500, 3000, 15))


@pytest.mark.parametrize("label", ["BAD_x", "boundary", "EDGE boundary", "New Segment/"])
def test_marks_without_duration_split(wrap, label):
    assert wrap(make_raw((10, 0, label))).segments == (Segment(0, 1000, 0), Segment(1000, 3000, 10))


def test_more_bad_labels_can_be_named(wrap):
    raw = make_raw((10, 5, "Arousal"), (20, 5, "SpO2 artifact"))
    assert len(wrap(raw).segments) == 1
    assert [s.stop for s in wrap(raw, states={"bad": ["arousal"]}).segments] == [1000, 3000]


@pytest.mark.parametrize("date", [None, 1_000_000_000])
def test_annotations_follow_a_crop(wrap, date):
    raw = make_raw((20, 5, "N2")).set_meas_date(date).crop(10)
    assert wrap(raw).bouts == (Bout(1000, 1500, "N2"),)


def test_the_last_stage_is_kept_whole(wrap):
    raw = make_raw((0, 10, "Sleep stage W"), (10, 10, "Sleep stage W"), (20, 10, "Sleep stage 4"))
    assert wrap(raw).bouts == (Bout(0, 2000, "W"), Bout(2000, 3000, "N3"))


def test_bad_channels_are_left_out_even_if_named(wrap):
    raw = make_raw()
    raw.info["bads"] = ["C4"]
    for channels in ({}, {"include": NAMES}):
        recording = wrap(raw, channels=channels)
        assert (recording.channels, list(recording.left_out)) == (("C3", "O1"), ["C4"])
    assert wrap(raw, channels={"keep_bad": True}).channels == tuple(NAMES)


def test_an_idle_projector_is_reported_and_not_applied(wrap):
    recording = wrap(make_raw().set_eeg_reference(projection=True))
    assert_array_equal(recording.read(0, 3000), DATA)
    assert "not applied" in recording.notes[0]


def test_channels_without_types_are_used(wrap):
    assert wrap(make_raw(types="misc")).channels == tuple(NAMES)


def test_the_commonest_modality_is_the_default(wrap):
    raw = make_raw(types=["mag", "grad", "eeg"])
    assert wrap(raw).channels == ("C3", "C4")
    assert wrap(raw, channels={"types": "eeg"}).channels == ("O1",)


def test_the_callers_data_cannot_be_changed(wrap):
    array, raw = DATA.copy(), make_raw()
    for recording in (
        wrap(array, sfreq=100),
        wrap(raw),
        wrap(raw, channels={"reference": "average"}),
    ):
        recording.read(0, 3000)[:] = 0
    assert_array_equal(array, DATA)
    assert_array_equal(raw.get_data(), DATA)


def test_epochs(wrap, load, tmp_path):
    events = np.array([[0, 0, 1], [1000, 0, 2], [2500, 0, 2]])
    epochs = mne.Epochs(make_raw(), events, {"open": 1, "shut": 2}, 0, 1.99, baseline=None)
    recording = wrap(epochs, annotations=True)
    assert recording.segments == (Segment(0, 200, 0), Segment(200, 400, 10), Segment(400, 600, 25))
    assert recording.bouts == (Bout(0, 200, "open"), Bout(200, 600, "shut"))
    assert_array_equal(recording.read(150, 250), np.c_[DATA[:, 150:200], DATA[:, 1000:1050]])
    assert wrap(epochs, labels=["a", "a", "b"]).bouts == (Bout(0, 400, "a"), Bout(400, 600, "b"))
    epochs.save(tmp_path / "a-epo.fif")
    assert load("a-epo.fif").segments == recording.segments


def test_epochs_keep_the_stages_of_their_recording(wrap):
    epochs = mne.make_fixed_length_epochs(make_raw((0, 10, "Wake"), (10, 20, "N2")), 5)
    assert wrap(epochs).bouts == (Bout(0, 1000, "W"), Bout(1000, 3000, "N2"))


@pytest.mark.parametrize("name", ["a.fif", "a.FIF", "a.fif.gz"])
def test_fif_reads_in_silence(load, tmp_path, capfd, recwarn, name):
    saved = tmp_path / f"saved_raw{name[1:].lower()}"
    make_raw().save(saved)
    with mne.use_log_level("info"):
        recording = load(saved.rename(tmp_path / name))
        assert_array_equal(recording.read(5, 2500), DATA[:, 5:2500])
    assert (capfd.readouterr(), len(recwarn), recording.notes) == (("", ""), 0, ())


@pytest.mark.parametrize("kept", [100, 20_000, -200])
def test_truncated_fif(load, tmp_path, kept):
    path = tmp_path / "a_raw.fif"
    make_raw().save(path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"a_raw\.fif.*(cut short|end before)"):
        load(path)


@pytest.mark.parametrize("keys", [{}, {"suffixes": (".VHDR", ".EEG", ".VMRK")}, {"named": "old"}])
def test_brainvision_in_any_case_or_renamed(load, tmp_path, keys):
    recording = load(write_brainvision(tmp_path, **keys))
    assert recording.channels == ("C3", "C4")
    assert_allclose(recording.read(0, 3000), DATA[:2] * 1e-6)
    assert len(recording.files) == 3


def test_brainvision_pauses_and_markers(load, tmp_path):
    markers = (
        "Mk2=Comment,start,1,1,0\nMk3=New Segment,,1001,1,0,20240101220100000000\n"
        "Mk4=Comment,LOC,2001,1,0\n"
    )
    path = write_brainvision(tmp_path, markers=markers)
    recording = load(path, states={"map": {"start": "awake", "LOC": "deep"}})
    assert recording.segments == (Segment(0, 1000, 0), Segment(1000, 3000, 60))
    assert recording.bouts == (Bout(0, 2000, "awake"), Bout(2000, 3000, "deep"))
    typed = load(path, intervals=[["22:01:05", "22:01:10", "a"]])
    assert typed.bouts == (Bout(1500, 2000, "a"),)


def test_brainvision_with_a_part_short_or_missing(load, tmp_path):
    path, data = write_brainvision(tmp_path), tmp_path / "a.eeg"
    with pytest.raises(InputError, match=r"Give a\.vhdr as `path`"):
        load(data)
    assert load("a.vhdr").n_samples == 3000
    data.write_bytes(data.read_bytes()[:-5])
    with pytest.raises(InputError, match="cut short"):
        load(path)
    assert load(path, allow_truncated=True).n_samples == 2999
    data.unlink()
    with pytest.raises(InputError, match=r"'a\.eeg' is missing"):
        load(path)


@pytest.mark.parametrize("name", ["a.set", "a.SET"])
def test_eeglab_boundary(load, tmp_path, name):
    events = [("boundary", 1000.5, 250.0, 1), ("click", 2000.0, 0.0, 1)]
    recording = load(write_eeglab(tmp_path / name, event=events))
    assert [(s.start, s.stop) for s in recording.segments] == [(0, 1000), (1000, 3000)]
    assert recording.segments[1].onset == pytest.approx(12.5)
    assert_allclose(recording.read(0, 3000), DATA * 1e-6)


def test_epoched_eeglab(load, tmp_path):
    events = [("click", 1.0 + 1000 * at, 0.0, at + 1) for at in range(3)]
    recording = load(write_eeglab(tmp_path / "a.set", 3, events))
    assert [segment.stop for segment in recording.segments] == [1000, 2000, 3000]
    assert_allclose(recording.read(0, 3000), DATA * 1e-6)


@pytest.mark.parametrize("kind", [*formats.ARRAYS, *formats.IMAGES, *SAMPLE_EXTENSIONS])
@pytest.mark.parametrize(
    "content", [b"", np.random.default_rng(0).bytes(3000)], ids=["empty", "noise"]
)
def test_rubbish_is_refused_by_name(load, tmp_path, capfd, kind, content):
    (tmp_path / f"junk{kind}").write_bytes(content)
    with pytest.raises(InputError, match=rf"junk{kind}"):
        load(f"junk{kind}", sfreq=100)
    assert capfd.readouterr() == ("", "")


def test_a_bad_span_that_runs_backwards_counts_no_sample_twice(wrap):
    data = np.random.default_rng(0).normal(size=(2, 400))
    raw = mne.io.RawArray(data, mne.create_info(2, 100, "eeg"), verbose="error")
    raw.annotations.append(2, -1, "BAD_movement")
    assert [(each.start, each.stop) for each in wrap(raw).segments] == [(0, 100), (200, 400)]


def test_a_shielded_recording_is_refused_for_that_and_not_as_an_evoked_response(load, tmp_path):
    raw = make_raw(types="mag")
    with raw.info._unlock():
        raw.info["maxshield"] = True
    raw.save(tmp_path / "a_raw.fif")
    with pytest.raises(InputError, match=r"active shielding.*MaxFilter"):
        load("a_raw.fif")
