"""Files from other people's programs and laboratories."""

from collections import Counter

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from dyncomplex.errors import InputError
from dyncomplex.io.source import open_recording

BIDS = "tiny_bids/sub-01/ses-eeg/eeg/sub-01_ses-eeg_task-rest_eeg.vhdr"
# The rate, and the places in the file of the channels that are EEG.
READABLE = {
    "edfio/short_psg.edf": (100, [0, 1]),
    "edfio/short_psg.bdf": (100, [0, 1]),
    "mne-python/duplicate_channel_labels.edf": (250, range(3)),
    "mne-python/test.bdf": (2048, [*range(64), 69, 70]),
    "mne-python/test.vhdr": (1000, range(26)),
    "mne-python/test_old_layout_latin1_software_filter.vhdr": (250, range(25)),
    "mne-python/test_uneven_samp.edf": (100, [0]),
    "mne-testing-data/MB0400FU.EDF": (200, [*range(19), 20, 21]),
    "mne-testing-data/test_raw_2021.set": (128, range(3)),
    "mne-testing-data/test_raw_chanloc.set": (128, range(61)),
    "mne-testing-data/test_utf8_annotations.edf": (200, range(4, 10)),  # Less the patterns.
    "yasa/data_resting_EO_200Hz_raw.fif": (200, range(2)),
    "mne-testing-data/test_bdf_stim_channel Curry 8.cdt": (500, range(3)),
    "mne-testing-data/test_egi_pns.mff": (
        250,
        [at for at in range(257) if at not in (72, 75, 172)],
    ),
    BIDS: (5000, [*range(31), *range(32, 64)]),
}
REFUSED = {
    "mne-testing-data/test_raw_h5.set": r"Could not find the \.fdt",
    "mne-python/test.eeg": r"Give test\.vhdr",
    "edfio/SC4001EC-Hypnogram.edf": "give it as `labels`",
}
OTHERS = [
    "nsrr_xml/learn-nsrr02.xml",
    "yasa/sub-02_hypno_30s.txt",
    "openbci/OpenBCI-RAW-2016-07-21_17-46-29.txt",
    "mne-testing-data/scan41_short.cnt",
    "mne-testing-data/test_egi_pns.mff",
]


def whole(recording):
    return recording.read(0, recording.n_samples)


def epochs_by_state(recording):
    counts = Counter()
    for bout in recording.bouts:
        counts[bout.state] += (bout.stop - bout.start) / recording.sfreq / 30
    return counts


def test_every_sample_file_is_covered(load, shared_data):
    folder = shared_data / "formats"
    covered = {folder / name for name in (*REFUSED, *OTHERS)}
    covered |= {path for name in READABLE for path in load(folder / name).files}
    left = {path for path in folder.glob("*/*") if path.parent.name != "tiny_bids"} - covered
    assert {path.stem for path in left} == {"LICENSE"}


@pytest.mark.parametrize("name", READABLE)
def test_samples_equal_mnes(load, shared_data, name):
    path, (sfreq, picks) = shared_data / "formats" / name, READABLE[name]
    expected = mne.io.read_raw(path, preload=True, verbose="error").get_data(list(picks))
    recording = load(path)
    assert recording.sfreq == sfreq
    assert_allclose(whole(recording), expected, rtol=0, atol=1e-12 * np.abs(expected).max())
    assert [bout.state for bout in recording.bouts] == ["all"]


def test_a_neuroscan_file_that_does_not_count_its_samples(load, shared_data):
    path = shared_data / "formats/mne-testing-data/scan41_short.cnt"
    recording = load(path, channels={"include": ["1"]})
    stored = np.fromfile(path, "<i2", 128 * 3070, offset=900 + 75 * 128)[::128]
    assert (recording.sfreq, recording.n_samples) == (400, 3070)
    assert np.corrcoef(whole(recording)[0], stored)[0, 1] == pytest.approx(1)


def test_an_egi_file_starts_at_its_local_time_and_prints_nothing(load, shared_data, capsys):
    recording = load(shared_data / "formats/mne-testing-data/test_egi_pns.mff")
    whole(recording)
    # Its info.xml says 09:55:44.072+01:00.
    assert recording.start_of_day == pytest.approx(9 * 3600 + 55 * 60 + 44.072)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("name", REFUSED)
def test_true_reasons(load, shared_data, name):
    with pytest.raises(InputError, match=REFUSED[name]):
        load(shared_data / "formats" / name)


def test_bids_root(load, shared_data):
    recording = load(shared_data / "formats/tiny_bids")
    assert set(recording.left_out) == {"PO10", "ECG", "HEOG", "VEOG", "GSR", "Temperature"}
    assert_allclose(recording.positions[0], [-0.0374127, 0.1110214, 0.0498709], atol=1e-7)


def test_openbci(load, shared_data):
    path = shared_data / "formats" / OTHERS[2]
    table, recording = np.loadtxt(path, delimiter=",", comments="%"), load(path)
    assert recording.sfreq == 250
    assert_array_equal(whole(recording), table[:, 1:9].T)
    dropped = np.flatnonzero(np.diff(table[:, 0]) % 256 != 1) + 1
    assert [segment.start for segment in recording.segments] == [0, *dropped]


def test_hypnograms(wrap, shared_data):
    def scored(name, n_epochs):
        night = np.zeros((2, n_epochs * 300))
        return epochs_by_state(wrap(night, sfreq=10, labels=shared_data / "formats" / name))

    assert scored(OTHERS[0], 1195) == {"W": 480, "N1": 11, "N2": 399, "N3": 185, "REM": 120}
    assert scored(OTHERS[1], 98) == {"W": 36, "N1": 9, "N2": 31, "N3": 22}
    name, expected = "edfio/SC4001EC-Hypnogram.edf", Counter()
    stages = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "REM"}
    for _, duration, text in edfio.read_edf(shared_data / "formats" / name).annotations[:-1]:
        expected[stages[text[-1]]] += duration / 30
    assert scored(name, 2880) == expected


@pytest.mark.parametrize(
    ("pattern", "n_files", "n_channels"),
    [("sleep_eeg/{subject}_{state}.edf", 15, 30), ("eyes_eeg/{subject}R{state}.edf", 8, 64)],
)
def test_eeg_cohorts(find, shared_data, pattern, n_files, n_channels):
    sources = find(shared_data / "recordings" / pattern)
    recordings = [open_recording(source) for source in sources]
    assert (len(sources), {len(r.channels) for r in recordings}) == (n_files, {n_channels})
    assert np.isfinite(recordings[0].positions).all()
    expected = mne.io.read_raw(sources[0].path, verbose="error").get_data()
    assert_allclose(whole(recordings[0]), expected, rtol=0, atol=1e-15)


def test_propofol_eeg(find, shared_data):
    states = {"map": {"t180": "awake", "t4710": "deep"}, "include": ["awake", "deep"]}
    sources = find(
        shared_data / "recordings/propofol_eeg/{subject}laplac*_{state}.mat", states=states
    )
    for source, state in zip(sources, ["awake", "deep"], strict=True):
        recording = open_recording(source)
        assert (recording.sfreq, recording.bouts[0].state) == (250, state)
        assert_array_equal(whole(recording), loadmat(source.path)["y"].T)


def test_propofol_fmri(find, shared_data):
    pattern = shared_data / "recordings/propofol_fmri/{subject}_01_rest_{state}_LPI_000.npy"
    with pytest.raises(InputError, match="orientation"):
        open_recording(find(pattern, tr=2)[0])
    sources = find(pattern, tr=2, orientation="channels x times")
    assert len({source.subject for source in sources}) == 17
    for source in sources:
        data, recording = np.load(source.path), open_recording(source)
        kept = [at for s in recording.segments for at in range(s.start, s.stop)]
        assert_array_equal(kept, np.flatnonzero(np.nan_to_num(data).any(axis=0)))
        assert_array_equal(whole(recording), data)


def test_nitime(load, shared_data, tmp_path):
    nibabel = pytest.importorskip("nibabel")
    folder = shared_data / "recordings/fmri_nitime"
    table = np.loadtxt(folder / "fmri_timeseries.csv", delimiter=",", skiprows=1)
    assert_array_equal(whole(load(folder / "fmri_timeseries.csv", tr=1.89)), table.T)
    image = nibabel.load(folder / "fmri1.nii.gz")
    halves = np.ones(image.shape[:3], np.int16)
    halves[5:] = 2
    nibabel.Nifti1Image(halves, image.affine).to_filename(tmp_path / "atlas.nii")
    recording = load(folder / "fmri1.nii.gz", atlas="atlas.nii")
    assert recording.sfreq == 1 / 1.35
    assert_allclose(whole(recording)[1], image.get_fdata()[5:].mean(axis=(0, 1, 2)))
