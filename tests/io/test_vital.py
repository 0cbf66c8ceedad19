"""VitalDB's files, as its own package writes them. Data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import InputError
from dyncomplex.io.source import Source, open_recording
from helpers import NO_RESAMPLING

vitaldb = pytest.importorskip("vitaldb")
START, RATE = 1.7e9, 128
EEG = 20 * np.random.default_rng(0).standard_normal((60, RATE)).astype("f4")  # By second.


def write(path, packed=False, seconds=range(60), jitter=0.0, as_integers=False):
    file, rng = vitaldb.VitalFile(), np.random.default_rng(1)
    file.dtstart, file.dtend, file.dgmt = START, START + 60, -540
    stored = np.round(EEG * 10 + 500).astype("i2") if as_integers else EEG
    packets = [
        {"dt": START + at + (at > 0) * rng.uniform(-jitter, 0), "val": stored[at]} for at in seconds
    ]
    track = file.add_track("BIS/EEG1_WAV", packets, srate=RATE, unit="uV")
    if as_integers:
        track.fmt, track.gain, track.offset = 5, 0.1, -50.0
    file.add_track("SNUADC/ART", [{"dt": START, "val": np.ones(30_000, "f4")}], srate=500)
    file.add_track("BIS/BIS", [{"dt": START + at, "val": 90.0 - at} for at in range(60)])
    file.add_track("BIS/SQI", [{"dt": START + at, "val": 1.0 * at} for at in range(3, 60, 10)])
    file.to_vital(str(path), packed=packed)
    return path


@pytest.mark.parametrize("how", [{}, {"packed": True}, {"jitter": 0.05}, {"as_integers": True}])
def test_the_eeg_keeps_its_own_rate_and_every_sample(tmp_path, how):
    recording = open_recording(Source("a", "a", write(tmp_path / "a.vital", **how)))
    assert (len(recording.channels), recording.sfreq, recording.microvolts) == (1, RATE, 1)
    assert_allclose(recording.read(0, EEG.size)[0], EEG.ravel(), atol=0.051)
    assert recording.start_of_day == (START + 9 * 3600) % 86400


@pytest.mark.parametrize("how", [{}, {"packed": True, "as_integers": True}])
def test_time_without_packets_is_missing(tmp_path, how):
    path = write(tmp_path / "a.vital", seconds=[*range(20), *range(25, 60)], **how)
    samples = open_recording(Source("a", "a", path)).read(0, EEG.size).reshape(60, -1)
    assert np.isnan(samples[20:25]).all()
    assert_allclose(samples[25:], EEG[25:], atol=0.051)


def test_numeric_tracks_are_regressors_with_their_own_times(tmp_path):
    write(tmp_path / "a.vital")
    keys = {"significance": NO_RESAMPLING, "controls": [], "windows": {"length": 10}}
    results = dc.analyze(tmp_path, measures=["lz"], compare={"trends": ["bis", "BIS/SQI"]}, **keys)
    windows = dc.table(results, "windows")
    assert_allclose(windows[["bis", "BIS/SQI"]].T, [85.5 - windows.onset_s, 3 + windows.onset_s])


def test_a_damaged_file_is_refused(tmp_path):
    whole = write(path := tmp_path / "a.vital").read_bytes()
    for content, message in ((whole[: len(whole) // 2], "cut short"), (b"text", "no .vital file")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            open_recording(Source("a", "a", path))
