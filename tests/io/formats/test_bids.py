"""What BIDS sidecars say about time and states. All data are simulated."""

import datetime
import json

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.io.recording import Bout, Segment


@pytest.fixture
def bids(load, write_edf, tmp_path):
    """Open a minute of EEG with these sidecars; rows of events are written with spaces."""

    def bids(events=None, fields=None, annotations=None, **keys):
        if events:
            rows = f"onset duration {events}".replace(" ", "\t").replace(";", "\n")
            (tmp_path / "sub-1_task-a_events.tsv").write_text(rows)
        if fields:
            (tmp_path / "dataset_description.json").write_text("{}")
            (tmp_path / "task-a_eeg.json").write_text(json.dumps(fields))
        return load(write_edf("sub-1_task-a_eeg.edf", seconds=60, annotations=annotations), **keys)

    return bids


def stops(recording):
    return [segment.stop for segment in recording.segments]


@pytest.mark.parametrize("length", [2, 1.99])
def test_an_epoched_recording_is_split(bids, length):
    recording = bids(fields={"RecordingType": "epoched", "EpochLength": length})
    assert stops(recording) == list(range(200, 6001, 200))


@pytest.mark.parametrize("kind", ["epoched", "discontinuous"])
def test_breaks_that_are_declared_must_be_placed(bids, kind):
    with pytest.raises(InputError, match='"boundary" in events'):
        bids(fields={"RecordingType": kind})
    assert stops(bids("trial_type;25 0 boundary", {"RecordingType": kind})) == [2500, 6000]


def test_a_sidecar_that_disagrees_is_noted(bids):
    fields = {"SamplingFrequency": 250, "RecordingDuration": 90, "RecordingType": "epochs"}
    notes = " ".join(bids(fields=fields).notes)
    assert "'epochs', is none that BIDS knows" in notes
    assert "250 Hz" in notes
    assert "90 s" in notes


def test_a_boundary_as_eeglab_exports_it(bids):
    assert stops(bids("trial_type value;25 3 STATUS boundary")) == [2500, 6000]


def test_the_files_own_annotations_count_too(bids):
    own = [(0, 30, "N2"), (30, 30, "N3"), (20, 5, "seizure")]
    recording = bids("trial_type;20 5 tone", annotations=own, states={"bad": ["seizure"]})
    assert recording.segments == (Segment(0, 2000, 0), Segment(2500, 6000, 25))
    assert recording.bouts == (Bout(0, 3000, "N2"), Bout(3000, 6000, "N3"))


def test_a_row_stands_for_the_annotation_that_it_restates(bids):
    own = [(0, 30, "T1"), (30, 30, "N2")]
    recording = bids("trial_type;0 30 W;30 30 N3", annotations=own, states={"map": {"T1": "W"}})
    assert recording.bouts == (Bout(0, 3000, "W"), Bout(3000, 6000, "N3"))
    assert any("overrules 1" in note for note in recording.notes)


@pytest.mark.parametrize(
    "events", ["stage;0 30 W;30 30 N2", "trial_type value;0 30 epoch W;30 30 epoch N2"]
)
def test_stages_are_found_in_any_column(bids, events):
    assert bids(events).bouts == (Bout(0, 3000, "W"), Bout(3000, 6000, "N2"))


def test_a_pressed_key_is_no_stage(bids):
    assert bids("trial_type key;0 30 go w;30 30 go r").bouts == (Bout(0, 6000, "all"),)


def test_other_states_need_their_column_named(bids):
    events = "Depth;0 30 light;30 30 deep"
    assert any("'depth'" in note and "`label_column`" in note for note in bids(events).notes)
    assert [bout.state for bout in bids(events, label_column="Depth").bouts] == ["light", "deep"]
    with pytest.raises(InputError, match="Did you mean 'depth'"):
        bids(events, label_column="dept")


def test_none_is_a_label(bids):
    states = {"map": {"deep": "deep", "none": "awake"}}
    recording = bids("trial_type;0 0 deep;20 0 n/a;30 0 none", states=states)
    assert recording.bouts == (Bout(0, 3000, "deep"), Bout(3000, 6000, "awake"))


def test_volume_timing(load, tmp_path):
    nibabel = pytest.importorskip("nibabel")
    values = np.random.default_rng(0).normal(size=(2, 1, 1, 12))
    nibabel.Nifti1Image(values, np.eye(4)).to_filename(tmp_path / "sub-1_bold.nii")
    nibabel.Nifti1Image(np.array([[[1.0]], [[2]]]), np.eye(4)).to_filename(tmp_path / "atlas.nii")

    def timed(onsets, **keys):
        (tmp_path / "sub-1_bold.json").write_text(json.dumps({"VolumeTiming": list(onsets)}))
        return load("sub-1_bold.nii", atlas="atlas.nii", **keys)

    assert timed(range(0, 36, 3)).sfreq == 1 / 3
    clustered = [*range(0, 12, 2), *range(30, 42, 2)]
    assert timed(clustered).segments == (Segment(0, 6, 0), Segment(6, 12, 30))
    with pytest.raises(InputError, match="Remove `tr`"):
        timed(clustered, tr=3)
    with pytest.raises(InputError, match=r"uneven.*`exclude`"):
        timed([at * at for at in range(12)])
    (tmp_path / "sub-2_bold.nii").write_bytes((tmp_path / "sub-1_bold.nii").read_bytes())
    assert load("sub-*.nii", atlas="atlas.nii", tr=2, exclude="sub-1").name == "sub-2_bold.nii"
    with pytest.raises(InputError, match="each of its 12 volumes"):
        timed(range(11))


def test_bad_spans_alone_leave_the_joins_in_doubt(bids):
    recording = bids("trial_type;5 1 BAD_blink", {"RecordingType": "discontinuous "})
    assert any("split only at its bad times" in note for note in recording.notes)


def test_a_channel_is_bad_however_the_table_spells_it(bids, tmp_path):
    rows = "name\ttype\tstatus\nEEG C3-REF\tEEG\tbad\nEEG C4-REF\tEEG\tgood\n"
    (tmp_path / "sub-1_task-a_channels.tsv").write_text(rows)
    assert bids().channels == ("C4",)


def test_a_stage_that_names_its_signal_and_a_loss_of_data(bids):
    own = [(0, 30, "Sleep stage W@@C3"), (30, 30, "Sleep stage N2@@C3"), (10, 0, "Data loss")]
    recording = bids(annotations=own)
    assert recording.bouts == (Bout(0, 3000, "W"), Bout(3000, 6000, "N2"))
    assert stops(recording) == [1000, 6000]


def test_positions_come_from_whichever_space_is_captrak(load, write_edf):
    path = write_edf("sub-01/eeg/sub-01_task-rest_eeg.edf")
    for space, x in (("ACPC", 10), ("CapTrak", 60), ("Other", 90)):
        stem = path.with_name(f"sub-01_space-{space}")
        table = f"name\tx\ty\tz\nC3\t-{x}\t0\t80\nC4\t{x}\t0\t80\n"
        stem.with_name(f"{stem.name}_electrodes.tsv").write_text(table)
        frame = f'{{"EEGCoordinateSystem": "{space}", "EEGCoordinateUnits": "mm"}}'
        stem.with_name(f"{stem.name}_coordsystem.json").write_text(frame)
    np.testing.assert_allclose(load(path).positions, [[-0.06, 0, 0.08], [0.06, 0, 0.08]])

    path.with_name("sub-01_space-CapTrak_electrodes.tsv").write_text("name\nC3\n")
    assert any("table of electrodes was not used" in note for note in load(path).notes)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        ("3", "40", (3, 40)),
        ("1,6", "35,5", (1.6, 35.5)),
        ("40", "3", (3, 40)),
        ("n/a", "35", (0, 35)),
        ("DC", "0", (0, np.inf)),
    ],
)
def test_the_filters_of_the_table_of_channels_count(bids, tmp_path, low, high, expected):
    rows = f"name type low_cutoff high_cutoff;C3 EEG {low} {high};C4 EEG n/a n/a"
    (tmp_path / "sub-1_task-a_channels.tsv").write_text(rows.replace(" ", "\t").replace(";", "\n"))
    assert bids().passband == expected


def test_so_do_filters_in_the_json_sidecar_that_give_one_cutoff(bids):
    hardware = {"Highpass RC filter": {"Half amplitude cutoff (Hz)": 1.5, "Roll-off": "6dB/Octave"}}
    software = {"LowPass": {"CutoffFrequency": "30"}, "Notch": {"frequency": 50}}
    fields = {"HardwareFilters": hardware, "SoftwareFilters": software}
    assert bids(fields=fields).passband == (1.5, 30)
    assert bids(fields={"SoftwareFilters": "n/a"}).passband == (0, np.inf)


@pytest.fixture
def scanned(load, write_edf, tmp_path):
    """Open a minute of a session whose scans.tsv gives this time."""

    def scanned(acq_time, header=None, **keys):
        name = "eeg/sub-1_ses-2_task-a_eeg.edf"
        path = write_edf(f"sub-1/ses-2/{name}", seconds=60, **header or {})
        other = "eeg/sub-1_ses-2_task-b_eeg.edf\t2020-01-01T09:00:00"
        rows = f"filename\tacq_time\n{other}\n{name}\t{acq_time}\n"
        (tmp_path / "sub-1/ses-2/sub-1_ses-2_scans.tsv").write_text(rows)
        return load(path, **keys)

    return scanned


@pytest.mark.parametrize("stated", ["2020-01-01T22:00:00", "1920-03-04T22:00:00.000000Z"])
def test_scans_tsv_gives_an_anonymised_file_its_start(scanned, stated):
    recording = scanned(stated, intervals=[["22:00:10", "22:00:40", "deep"]])
    assert recording.bouts == (Bout(1000, 4000, "deep"),)
    assert recording.files[-1].name.endswith("scans.tsv")


def test_a_files_own_clock_comes_before_scans_tsv(scanned):
    recording = scanned("2020-01-01T22:00:00", {"starttime": datetime.time(23)})
    assert recording.start_of_day == 23 * 3600
    assert "set `start_time`" in " ".join(recording.notes)
    assert "Write it like 2020-" in " ".join(scanned("01/02/2020 22:00:00").notes)


def test_an_anonymised_hypnogram_still_starts_with_its_recording(scanned, write_edf):
    write_edf("stages.edf", ["x"], 60, [(30, 30, "Sleep stage 2")])
    assert scanned("2020-01-01T22:00:00", labels="stages.edf").bouts == (Bout(3000, 6000, "N2"),)


@pytest.mark.parametrize("minute", ["1985-01-01 00:00", "2020-01-01 22:00"])
def test_dated_labels_follow_the_clock_whose_date_they_bear(scanned, tmp_path, minute):
    (tmp_path / "stages.csv").write_text(f"onset,duration,description\n{minute}:20,30,N2\n")
    assert scanned("2020-01-01T22:00:00", labels="stages.csv").bouts == (Bout(2000, 5000, "N2"),)


@pytest.fixture
def capped(load, write_edf, tmp_path):
    def capped(names, positions, frame, unit):
        rows = ["\t".join(map(str, (n, *xyz))) for n, xyz in zip(names, positions, strict=True)]
        (tmp_path / "sub-1_electrodes.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
        system = {"EEGCoordinateSystem": frame, "EEGCoordinateUnits": unit}
        (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(system))
        return load(write_edf("sub-1_task-a_eeg.edf", names))

    return capped


HEAD = np.array([[x, y, z] for x in (-0.07, 0.07) for y in (-0.09, 0.1) for z in (0.0, 0.1)])
FORWARD_LEFT_UP = np.column_stack([HEAD[:, 1], -HEAD[:, 0], HEAD[:, 2]])


@pytest.mark.parametrize(
    ("stored", "frame", "unit"),
    [
        (1000 * FORWARD_LEFT_UP, "CTF", "mm"),
        (100 * FORWARD_LEFT_UP, "EEGLAB", "cm"),
        (HEAD, "ElektaNeuromag", "m"),
        (1000 * HEAD, "MNI152NLin2009cAsym", "mm"),
        (10 * HEAD, "CapTrak", "mm"),
        (1000 * HEAD, "Other", "n/a"),
    ],
)
def test_electrodes_in_any_frame_become_head_coordinates(capped, stored, frame, unit):
    assert_allclose(capped([f"E{n}" for n in range(1, 9)], stored, frame, unit).positions, HEAD)


def test_standard_names_come_before_a_frame_with_unknown_axes(capped):
    recording = capped(["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"], -HEAD, "Other", "m")
    assert (np.sign(recording.positions[:, 0]) == [-1, 1] * 4).all()
    assert "sub-1_electrodes.tsv was not used" in " ".join(recording.notes)


def test_a_files_own_positions_come_before_a_frame_with_unknown_axes(capped, load, tmp_path):
    names = [f"E{n}" for n in range(1, 9)]
    capped(names, FORWARD_LEFT_UP, "Other", "m")
    raw = mne.io.RawArray(np.eye(8, 500), mne.create_info(names, 100, "eeg"), verbose="error")
    for channel, position in zip(raw.info["chs"], HEAD, strict=True):
        channel["loc"][:3] = position
    raw.save(tmp_path / "sub-1_task-b_eeg.fif", verbose="error")
    assert_allclose(load("sub-1_task-b_eeg.fif").positions, HEAD, atol=1e-7)


@pytest.mark.parametrize("space", ["space-MNIInfant_cohort-2", "tpl-MNIInfant_cohort-2_res-1"])
def test_a_templates_cohort_makes_no_other_run(find, touch, space):
    touch(f"sub-1/func/sub-1_task-a_{space}_bold.nii sub-1/func/sub-1_task-a_space-T1w_bold.nii")
    with pytest.raises(RecipeError, match="versions of one run"):
        find(".")
