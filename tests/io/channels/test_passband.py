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

    def night(data):
        filters = ["HP:0.3Hz LP:70Hz"] * 2 + ["HP:10Hz LP:100Hz", "HP:0.1Hz LP:15Hz"]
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
@pytest.mark.parametrize("band", [(4, 20), (8, 12)])
@pytest.mark.parametrize("method", ["fir", "iir"])
def test_filters_that_were_applied_are_believed(wrap, band, exponent, method):
    info = mne.create_info(["C3", "C4", "O1", "O2"], SFREQ, "eeg")
    raw = mne.io.RawArray(sleep_like(exponent), info, verbose="error")
    assert wrap(raw.filter(*band, method=method, verbose="error")).passband == band


def test_a_causal_filter_of_fourth_order_is_believed(load, night, tmp_path):
    sos = signal.butter(4, 10, "high", fs=SFREQ, output="sos")
    night(signal.sosfilt(sos, sleep_like())).save(tmp_path / "copy_raw.fif", verbose="error")
    assert load("copy_raw.fif").passband[0] == 10
