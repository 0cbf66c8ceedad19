"""Finding and subtracting a response that is locked to the epochs."""

import mne
import numpy as np
import pytest
from scipy import signal, stats

import dyncomplex as dc
from dyncomplex.errors import InputError, RecipeError
from dyncomplex.report.methods import methods_text
from dyncomplex.report.results_view import Run
from dyncomplex.results.quality import evoked_states, stored_quality
from dyncomplex.stages.preprocess.evoked import phase_consistency, whole_epochs
from helpers import NO_RESAMPLING

SFREQ, N_EPOCHS = 100, 30
LATE = np.arange(SFREQ) / SFREQ - 0.3 - np.array([[0], [0.02], [0.04]])
WAVE = 4 * np.exp(-((LATE / 0.06) ** 2)) * np.sin(2 * np.pi * 9 * LATE)
QUICK = {"measures": ["cd"], "significance": NO_RESAMPLING, "controls": [], "var": {"order": 4}}
ARRAYS = {"sfreq": SFREQ, "orientation": "trials x channels x times"}
REMOVE = {"preprocess": {"remove_evoked": True}}
TITLE = "The epochs share an evoked response"


def resting(seed, memory=0.5):
    """Epochs of one second, cut from continuous, independent AR(1) channels."""
    white = np.random.default_rng(seed).standard_normal((3, N_EPOCHS * SFREQ))
    return np.array(np.split(signal.lfilter([1], [1, -memory], white), N_EPOCHS, axis=1))


def as_epochs(trials):
    info = mne.create_info(["O1", "P3", "C3"], SFREQ, "eeg")
    return mne.EpochsArray(1e-5 * trials, info, tmin=-0.2, verbose="error")


def test_only_epochs_that_lie_wholly_in_a_range_count():
    assert whole_epochs([(0, 10), (10, 25), (28, 39), (39, 60)], 10) == ((0, 2), (4, 6))


def test_equal_epochs_are_wholly_consistent():
    consistency, p = phase_consistency([resting(0)[0]] * 30, SFREQ, np.random.default_rng(0))
    assert (consistency, p) == (pytest.approx(1), 1 / 2000)


@pytest.mark.parametrize("memory", [0.5, 1.0])
def test_resting_epochs_with_mains_give_uniform_p_values(memory):
    rng, mains = np.random.default_rng(0), 10 * np.sin(2 * np.pi * 0.4 * np.arange(SFREQ))
    # At 125 Hz these samples hold a line at 50 Hz, with the same phase in every epoch.
    p = [phase_consistency(resting(seed, memory) + mains, 125, rng)[1] for seed in range(300)]
    assert stats.kstest(p, "uniform").pvalue > 0.01


@pytest.mark.parametrize("form", ["array", "epochs", "file"])
def test_a_response_is_found_and_removed_in_every_form(form, tmp_path):
    def analyse(trials, **settings):
        if form == "array":
            return dc.analyze(trials, **ARRAYS, **QUICK, **settings)
        as_epochs(trials).save(path := tmp_path / "a-epo.fif", overwrite=True, verbose="error")
        return dc.analyze(path if form == "file" else as_epochs(trials), **QUICK, **settings)

    trials = resting(0) + WAVE
    assert TITLE in analyse(trials).concern_title
    assert TITLE not in analyse(resting(0)).concern_title
    removed, by_hand = analyse(trials, **REMOVE), analyse(trials - trials.mean(axis=0))
    assert removed.cd.values == pytest.approx(by_hand.cd.values, rel=1e-4)
    assert TITLE not in removed.concern_title
    assert "(Ding et al., 2000)" in methods_text(Run(removed))[0]
    assert "Ding" not in methods_text(Run(by_hand))[0]


@pytest.mark.parametrize("windows", [{}, {"length": 1}, {"length": 1, "pool": True}])
def test_each_state_loses_its_own_mean(windows):
    trials, is_seen = resting(1), np.arange(N_EPOCHS) % 2 == 0
    trials[is_seen] += WAVE
    settings = ARRAYS | QUICK | {"labels": np.where(is_seen, "seen", "unseen").tolist()}
    settings |= {"windows": windows, "artefacts": {"action": "ignore"}}
    assert evoked_states(stored_quality(dc.analyze(trials, **settings))) == ["seen"]
    removed = dc.analyze(trials, **settings, **REMOVE)
    for own in (is_seen, ~is_seen):
        trials[own] -= trials[own].mean(axis=0)
    assert removed.value.values == pytest.approx(dc.analyze(trials, **settings).value.values)


def test_an_artefact_stays_out_of_the_mean():
    trials = resting(2) + WAVE
    trials[7, :, 25:75] += 300 * np.hanning(50) * np.array([[1], [2], [3]])
    settings = ARRAYS | QUICK | {"windows": {"length": 1}}
    removed = dc.analyze(trials, **settings, **REMOVE)
    is_clean = removed.artefacts.values == ""
    assert not is_clean[7]
    by_hand = dc.analyze(trials - trials[is_clean].mean(axis=0), **settings)
    assert removed.cd.values[is_clean] == pytest.approx(by_hand.cd.values[is_clean])


@pytest.mark.statistical
def test_only_questions_about_a_state_with_a_response_conclude_evoked():
    def coupled(trials):
        trials[:, 1, 1:] += 0.8 * trials[:, 0, :-1]
        return trials

    data, mixing = {}, np.eye(3) + 1
    for subject in range(9):
        data[f"s{subject}", "seen"] = resting(3 * subject) + WAVE
        data[f"s{subject}", "task"] = coupled(resting(3 * subject + 1))
        data[f"s{subject}", "rest"] = resting(3 * subject + 2)
    data = {key: mixing @ trials for key, trials in data.items()}
    settings = ARRAYS | {key: QUICK[key] for key in QUICK if key != "controls"}
    settings["compare"] = {"contrasts": [["seen", "rest"], ["task", "rest"]]}
    results = dc.analyze(data, **settings)
    assert dc.table(results, "findings").conclusion.tolist() == ["evoked", "coupling"]
    assert TITLE not in dc.select(results, states=["task", "rest"]).concern_title
    removed = dc.analyze(data, **settings, **REMOVE)
    assert dc.table(removed, "findings").conclusion.tolist() == ["inconclusive", "coupling"]


def test_removal_needs_enough_epochs_of_equal_length():
    with pytest.raises(RecipeError, match="not cut into epochs of equal length"):
        dc.analyze(np.hstack(resting(0)), sfreq=SFREQ, **QUICK, **REMOVE)
    with pytest.raises(InputError, match=r"has 5 whole, clean epochs .* needs 6"):
        dc.analyze(resting(0)[:5], **ARRAYS, **QUICK, **REMOVE)
