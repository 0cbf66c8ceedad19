"""Stages that YASA scores, against YASA called directly and against a human scorer."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from edfio import Edf, EdfSignal
from scipy import signal

import dyncomplex as dc
from dyncomplex.errors import InputError, OutputError, RecipeError
from helpers import NO_RESAMPLING

yasa = pytest.importorskip("yasa")
QUICK = {"significance": NO_RESAMPLING, "controls": [], "measures": ["lz"], "jobs": 1}
RATE, SECONDS = 100, 720


def simulated(seed):
    """In microvolts: faint and fast at first, and then ever slower and larger."""
    noise = np.random.default_rng(seed).standard_normal((4, SECONDS * RATE // 4))
    poles = (0.5, 0.9, 0.97, 0.99)
    return 5 * np.hstack(
        [signal.lfilter([1], [1, -a], x) for a, x in zip(poles, noise, strict=True)]
    )


def directly(**microvolts):
    info = mne.create_info(list(microvolts), RATE, list(microvolts))
    raw = mne.io.RawArray(1e-6 * np.array(list(microvolts.values())), info, verbose="error")
    with warnings.catch_warnings(action="ignore"):
        staged = yasa.SleepStaging(raw, **{f"{kind}_name": kind for kind in microvolts}).predict()
    return staged.hypno.astype(str).replace("WAKE", "W").values, staged.proba.max(axis=1).values


def write_night(path, signals):
    def stored(name, x):
        return EdfSignal(x, len(x) / SECONDS, label=name, physical_dimension="uV")

    Edf([stored(name, x) for name, x in signals.items()]).write(path)
    return path


def test_a_central_electrode_is_scored_with_the_eyes_and_chin_and_not_the_legs(tmp_path):
    names = "Fp1", "C4", "M1", "EMG leg", "EOG left", "EMG chin"
    night = dict(zip(names, map(simulated, range(6)), strict=True))
    results = dc.analyze(write_night(tmp_path / "a.edf", night), staging="yasa", **QUICK)
    stages, confidence = directly(
        eeg=night["C4"] - night["M1"], eog=night["EOG left"], emg=night["EMG chin"]
    )
    assert results.hypnogram_stage.values.tolist() == stages.tolist()
    np.testing.assert_allclose(results.hypnogram_confidence, confidence, atol=0.02)
    assert "C4 minus M1 (EEG), EOG left (EOG), EMG chin (EMG)" in " ".join(results.note.values)


def test_a_muscles_envelope_is_not_used_and_a_flat_epoch_is_not_scored(tmp_path):
    eeg = simulated(0)
    eeg[90 * RATE : 120 * RATE] *= 0.05
    path = write_night(tmp_path / "a.edf", {"EEG Fpz-Cz": eeg, "EMG submental": eeg[::RATE] + 1})
    results = dc.analyze(path, staging="yasa", staging_confidence=0.01, **QUICK)
    assert "(EMG)" not in " ".join(results.note.values)
    assert np.flatnonzero(~results.hypnogram_used).tolist() == [3]


def test_the_written_hypnogram_gives_the_same_results_as_labels(tmp_path):
    path, out = write_night(tmp_path / "a.edf", {"C3-M2": simulated(0)}), tmp_path / "out"
    keys = QUICK | {"measures": ["lz", "permutation_entropy"], "significance": {"bootstrap": 10}}
    keys |= {"states": {"map": {"N2": "NREM", "N3": "NREM"}, "margin": 2}, "out": out}
    staged = dc.analyze(path, staging="yasa", staging_confidence=0.6, **keys)
    assert {"Stages are model-labelled", "Comparing by these stages is circular"} <= {
        *staged.concern_title.values
    }
    assert "model-labelled by YASA" in (out / "report.html").read_text("utf-8")
    file = out / "hypnograms" / "a.csv"
    hypnogram = pd.read_csv(file)
    assert 0 < (hypnogram.stage == "?").sum() == (hypnogram.confidence < 0.6).sum()
    scored = hypnogram.stage[dc.table(staged, "windows").onset_s // 30]
    assert scored.replace(keys["states"]["map"]).tolist() == staged.window_state.values.tolist()

    labelled = dc.analyze(path, labels=file, **keys)
    for name in ("windows", "states", "findings"):
        pd.testing.assert_frame_equal(dc.table(labelled, name), dc.table(staged, name))
    file.write_text(corrected := file.read_text().replace("?", "N1"))
    with pytest.raises(OutputError, match=r"hypnograms/a\.csv"):
        dc.analyze(path, staging="yasa", **keys)
    assert file.read_text() == corrected


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"unit": None}, InputError, "Set `unit`"),
        ({"sfreq": 60}, InputError, "scalp EEG at 80 Hz"),
        ({"sfreq": 500}, InputError, "4 unbroken epochs"),
        ({"state": "N2"}, RecipeError, "also from `staging`"),
    ],
)
def test_what_cannot_be_scored_is_refused(keys, error, message):
    with pytest.raises(error, match=message):
        dc.analyze(
            simulated(0)[None], staging="yasa", **{"sfreq": RATE, "unit": "uV"} | keys, **QUICK
        )


def test_a_real_night_agrees_with_its_scorer_as_often_as_yasa_does(shared_data):
    folder = shared_data / "recordings" / "sleep_rem"
    keys = {"sfreq": RATE, "unit": "uV", "staging": "yasa"}
    results = dc.analyze(folder / "segment_data.csv", **keys, **QUICK)
    onsets, codes = pd.read_csv(folder / "segment_stages.csv").to_numpy().T
    at = np.searchsorted(onsets, results.hypnogram_onset + 15) - 1
    scored = np.array(["", "N3", "N2", "N1", "REM", "W"])[codes[at].astype(int)]
    agrees = results.hypnogram_stage.values == scored
    assert agrees.mean() == np.mean(
        directly(eeg=np.loadtxt(folder / "segment_data.csv"))[0] == scored
    )
    assert agrees[results.hypnogram_used].mean() > agrees.mean() > 0.85
