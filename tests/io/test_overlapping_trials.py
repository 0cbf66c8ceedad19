"""Each sample counts once, however overlapping trials arrive. All data are simulated."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import detrend

DATA = np.random.default_rng(0).normal(size=(3, 2000))
TRIALS = np.array([DATA[:, at : at + 200] for at in range(0, 1801, 50)])


@pytest.fixture
def raw():
    with mne.use_log_level("error"):
        yield mne.io.RawArray(DATA.copy(), mne.create_info(3, 100, "eeg"))


def used(recording):
    return np.hstack([recording.read(s.start, s.stop) for s in recording.segments])


@pytest.mark.parametrize("overlap", [0, 1, 1.75])
def test_epochs(wrap, raw, overlap):
    recording = wrap(mne.make_fixed_length_epochs(raw, 2, overlap=overlap))
    assert_allclose(used(recording), DATA)
    assert any("overlap" in note for note in recording.notes) == bool(overlap)


def test_epochs_that_were_filtered_and_decimated_one_by_one(wrap, raw):
    epochs = mne.make_fixed_length_epochs(raw, 2, overlap=1, preload=True)
    before = epochs.filter(2, 20).decimate(2).events.copy()
    assert used(wrap(epochs)).shape == (3, 1000)
    assert (epochs.events == before).all()
    assert [segment.onset for segment in wrap(epochs[::4]).segments] == [0, 4, 8, 12, 16]


def test_trials_without_times_are_told_by_their_samples(wrap):
    assert_allclose(used(wrap(TRIALS, sfreq=100)), DATA)
    assert len(wrap(detrend(TRIALS).astype(np.float32), sfreq=100).segments) == 10


@pytest.mark.parametrize("step", [1, 50])
def test_made_up_events_do_not_drop_independent_trials(wrap, raw, step):
    events = np.c_[step * np.arange(10), np.zeros(10, int), np.ones(10, int)]
    assert_allclose(used(wrap(mne.EpochsArray(TRIALS[::4], raw.info, events))), DATA)


def test_one_state_does_not_displace_another(wrap):
    recording = wrap(TRIALS[:36:2], sfreq=100, labels=["a", "b"] * 9)
    assert len(recording.segments) == 18
