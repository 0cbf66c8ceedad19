"""The filters that files state. All data are simulated."""

import edfio
import mne
import numpy as np
import pytest
from scipy import signal

SFREQ = 200


def sleep_like(exponent=2):
    freqs = np.fft.rfftfreq(60 * SFREQ, 1 / SFREQ)
    white = np.fft.rfft(np.random.default_rng(0).standard_normal((4, 60 * SFREQ)))
    return 50 * np.fft.irfft(white / np.sqrt(1 + (freqs / 2) ** exponent))


@pytest.fixture
def night(tmp_path):
    """A Raw of the EEG of an EDF file in which other sensors have narrower filters."""

    def night(data, eeg="HP:0.3Hz LP:70Hz"):
        filters = [eeg] * 2 + ["HP:10Hz LP:100Hz", "HP:0.1Hz LP:15Hz"]
        signals = [
            edfio.EdfSignal(row, SFREQ, label=label, physical_dimension="uV", prefiltering=text)
            for row, label, text in zip(data, ["C3", "C4", "EMG", "Flow"], filters, strict=True)
        ]
        edfio.Edf(signals).write(tmp_path / "night.edf")
        raw = mne.io.read_raw_edf(tmp_path / "night.edf", preload=True, verbose="error")
        assert (raw.info["highpass"], raw.info["lowpass"]) == (10, 15)
        return raw.pick(["C3", "C4"])

    return night


def test_a_raw_gets_each_channels_filters_from_its_file(wrap, night):
    assert wrap(night(sleep_like())).passband == (0.3, 70)
    assert wrap(night(sleep_like()).filter(None, 12, verbose="error")).passband == (0.3, 12)


@pytest.mark.parametrize("exponent", [0, 1, 2, 3])
def test_in_a_copy_filters_that_the_spectrum_lacks_are_ignored(
    load, wrap, night, tmp_path, exponent
):
    raw = night(sleep_like(exponent))
    raw.save(tmp_path / "copy_raw.fif", verbose="error")
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True, verbose="error")
    for recording in (load("copy_raw.fif"), wrap(epochs)):
        assert recording.passband == (0, np.inf)
        assert "10 Hz that its spectrum does not show" in " ".join(recording.notes)


@pytest.mark.parametrize("exponent", [0, 2, 3])
@pytest.mark.parametrize("band", [(4, 20), (8, 12), (0.5, 4), (0.5, 2), (0.3, 1)])
@pytest.mark.parametrize("method", ["fir", "iir"])
def test_filters_that_were_applied_are_believed(wrap, band, exponent, method):
    info = mne.create_info(["C3", "C4", "O1", "O2"], SFREQ, "eeg")
    raw = mne.io.RawArray(sleep_like(exponent), info, verbose="error")
    assert wrap(raw.filter(*band, method=method, verbose="error")).passband == band


def test_a_causal_filter_of_fourth_order_is_believed(load, night, tmp_path):
    sos = signal.butter(4, 10, "high", fs=SFREQ, output="sos")
    night(signal.sosfilt(sos, sleep_like())).save(tmp_path / "copy_raw.fif", verbose="error")
    assert load("copy_raw.fif").passband[0] == 10


def gently_filtered():
    """First-order filters at 5 and 18 Hz, which the spectrum cannot tell from its own slope."""
    sections = [
        signal.butter(1, hz, kind, fs=SFREQ, output="sos")
        for hz, kind in ((5, "high"), (18, "low"))
    ]
    return signal.sosfilt(np.vstack(sections), sleep_like())


def test_a_gentle_filter_in_the_header_counts_for_a_raw_as_for_its_file(wrap, night):
    raw = night(gently_filtered(), "HP:5Hz LP:18Hz")
    assert wrap(raw).passband == wrap(raw.crop(7)).passband == (5, 18)


def test_filtering_in_mne_counts_though_another_sensor_has_the_same_edge(wrap, night):
    assert wrap(night(sleep_like()).filter(None, 15, verbose="error")).passband == (0.3, 15)


@pytest.mark.parametrize(
    ("header", "eeg", "others", "expected"),
    [
        ("", "5 18", "10 100", (5, 18)),
        ("HP:5Hz", "0.1 40", "0.1 40", (5, 40)),
        ("HP:1.6Hz LP:70Hz", "10 15", "10 15", (1.6, 70)),
        ("HP:0.3Hz LP:35Hz", "70 n/a", "70 n/a", (0.3, 35)),
        ("LP:35Hz", "500 n/a", "500 n/a", (0, 35)),
        ("LP:35Hz", "n/a 0.5", "n/a 0.5", (0.5, 35)),
    ],
)
def test_a_table_of_channels_adds_to_the_header(
    load, night, tmp_path, header, eeg, others, expected
):
    night(gently_filtered() if expected[0] == 5 else sleep_like(), header)
    path = (tmp_path / "night.edf").rename(tmp_path / "sub-1_task-a_eeg.edf")
    rows = f"name type low_cutoff high_cutoff;C3 EEG {eeg};C4 EEG {eeg};EMG EMG {others}"
    (tmp_path / "sub-1_task-a_channels.tsv").write_text(rows.replace(" ", "\t").replace(";", "\n"))
    assert load(path).passband == expected
