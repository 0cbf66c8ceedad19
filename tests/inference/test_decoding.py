"""What a measure adds to the spectrum, against literal loops and known truth, on simulated data."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, special, stats

import dyncomplex as dc
from dyncomplex.errors import MissingExtraError
from dyncomplex.inference import decoding
from dyncomplex.inference.design import Design
from dyncomplex.inference.findings import infer
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import POWER, Layer, Row, TimeCourse, Values
from dyncomplex.results.values import stored_values
from dyncomplex.validation.decoding import Change, decode_cohorts
from helpers import NO_RESAMPLING, UNFILTERED

QUICK = {"significance": NO_RESAMPLING, "controls": []}


def decoded(windows, strata=None):
    """From (windows, columns) by subject and state. The first two columns are the spectrum."""

    def layer(columns):
        own = [np.asarray(x)[:, columns] for x in windows.values()]
        rows = [Row(*key[:2], stratum=key[2] if key[2:] else "") for key in windows]
        courses = tuple(TimeCourse(np.arange(len(x)), x, 0 * x, 0 * x, 0 * x) for x in own)
        return replace(Layer.of(rows, [x.mean(axis=0) for x in own]), courses=courses)

    main, power = layer(slice(2, None)), Values.of("xy", layer(slice(2)))
    values = replace(Values.of(range(main.value.shape[1]), main), maps={POWER: power})
    return infer(values, Design(), [Contrast(("a", "b"))], [], Settings())[0].decoding


def simulated(subjects, shifts, n_windows=6, seed=0):
    rng = np.random.default_rng(seed)
    return {
        (subject, state): rng.standard_normal((n_windows, len(shifts)))
        + np.multiply(shifts, state == "a")
        for subject, states in subjects.items()
        for state in states
    }


def literal_scores(train, is_a, test):
    """Penalised logistic regression by a general optimiser, for sides of equal size."""
    train, test = ((x - train.mean(axis=0)) / train.std(axis=0) for x in (train, test))
    slopes = np.linalg.pinv(train[:, :2]) @ train[:, 2:]
    train, test = (np.c_[x[:, :2], x[:, 2:] - x[:, :2] @ slopes] for x in (train, test))
    weights = len(is_a) / 2 / np.where(is_a, is_a.sum(), (~is_a).sum())

    def loss(w):
        margins = np.where(is_a, 1, -1) * (train @ w[1:] + w[0])
        return w[1:] @ w[1:] / 2 - weights @ special.log_expit(margins)

    return test @ optimize.minimize(loss, np.zeros(train.shape[1] + 1), tol=1e-10).x[1:]


def test_pairs_get_each_left_out_subjects_own_auc_and_a_sign_flip_test():
    names = [f"s{n}" for n in range(7)]
    windows = simulated(dict.fromkeys(names, "ab"), [0.7, 0, 1.5])
    both = {s: np.vstack([windows[s, "a"], windows[s, "b"]]) for s in names}
    is_a, areas = np.arange(12) < 6, np.zeros((2, 7))
    for row, width in enumerate((2, 3)):
        for at, subject in enumerate(names):
            others = np.vstack([both[s] - both[s].mean(axis=0) for s in names if s != subject])
            scores = literal_scores(others[:, :width], np.tile(is_a, 6), both[subject][:, :width])
            areas[row, at] = stats.mannwhitneyu(scores[:6], scores[6:]).statistic / 36
    found, gains = decoded(windows), areas[1] - areas[0]
    assert found.auc_spectrum == pytest.approx(areas[0].mean())
    assert found.gain.difference == pytest.approx(gains.mean())
    flips = stats.permutation_test([gains], np.mean, permutation_type="samples")
    assert found.gain.p == pytest.approx(flips.pvalue)


def test_between_subjects_each_pair_is_ranked_by_a_classifier_that_saw_neither():
    windows = simulated({f"s{n}": "ab"[n % 2] for n in range(8)}, [0.3, 0, 0.6], seed=1)
    means, is_a = np.array([x.mean(axis=0) for x in windows.values()]), np.arange(8) % 2 == 0
    areas = []
    for width in (2, 3):
        wins = []
        for pair in ([a, b] for a in range(0, 8, 2) for b in range(1, 8, 2)):
            train = np.delete(means, pair, axis=0)[:, :width]
            first, second = literal_scores(train, np.delete(is_a, pair), means[pair, :width])
            wins.append(first > second)
        areas.append(np.mean(wins))
    found = decoded(windows)
    assert areas[0] != areas[1]
    assert found.auc_spectrum == pytest.approx(areas[0])
    assert found.gain.difference == pytest.approx(areas[1] - areas[0])


@pytest.mark.parametrize("states", [["ab"], ["a", "b"], ["ab", "a", "b"]])
def test_no_classifier_is_trained_on_a_subject_whom_it_scores(states, monkeypatch):
    scored, real = set(), decoding._scores

    def watched(train, test):
        assert not set(train.subject) & set(test.subject)
        scored.update(test.subject)
        return real(train, test)

    monkeypatch.setattr(decoding, "_scores", watched)
    found = decoded(simulated({f"s{n}": states[n % len(states)] for n in range(12)}, [1, 0, 1]))
    assert len(scored) == found.n_subjects[0] == 12


@pytest.mark.parametrize("states", [["ab"], ["a", "b"]])
def test_a_copy_of_the_spectrum_gains_nothing_and_a_loss_is_no_finding(states):
    windows = simulated({f"s{n}": states[n % len(states)] for n in range(24)}, [0.4, 0.4, 0, 0, 3])
    for own in windows.values():
        own[:, 2] = 5 * own[:, 0] + 3 * own[:, 1] - 1
    found = decoded(windows)
    gain = found.gain
    assert (gain.difference[0], gain.p[0]) == (0, 1)
    assert gain.difference[1] <= 0 and gain.p[1] == gain.p_family[1] == 1
    # The last measure alone has a true AUC of 0.98.
    assert (found.auc_spectrum[2:] + gain.difference[2:] > 0.95).all()


def test_a_subject_who_lacks_a_state_does_not_undo_the_pairs():
    windows = simulated({f"s{n}": "ab" for n in range(8)}, [0.5, 0, 1.5])
    whole, found = decoded(windows), decoded(windows | simulated({"t": "a"}, [0, 0, 0]))
    assert found.is_paired and found.n_subjects[0] == 8
    assert found.gain.difference == pytest.approx(whole.gain.difference)


def test_a_return_from_below_chance_is_no_gain(monkeypatch):
    areas = 0.5 + np.linspace(-0.1, 0.11, 10)
    monkeypatch.setattr(
        decoding, "_areas_within", lambda own, _: areas - (0 if own.measures.size else 0.3)
    )
    gain = decoded(simulated({f"s{n}": "ab" for n in range(10)}, [0, 0, 0])).gain
    assert gain.difference == pytest.approx(0.3) and (gain.p > 0.5).all()


def test_a_difference_between_nights_is_not_taken_for_one_between_states():
    rng, windows = np.random.default_rng(0), {}
    for subject in "stuvwxyz":
        for night, (n_a, n_b) in enumerate([(30, 4), (4, 30)]):
            for state, count in (("a", n_a), ("b", n_b)):
                windows[subject, state, str(night)] = rng.normal(9 * night, 1, (count, 3))
    assert decoded(windows).auc_spectrum[0] == pytest.approx(0.5, abs=0.12)


def test_a_measure_that_some_lack_is_set_against_the_spectrum_of_the_same_subjects():
    windows = simulated({f"s{n}": "ab" for n in range(6)}, [1, 0, 1, 1, 0])
    for key, own in windows.items():
        own[:, 3] *= np.nan if key[0] == "s0" else 1
        own[:, 4] = np.nan
    found = decoded(windows)
    rest = decoded({key: own[:, [0, 1, 3]] for key, own in windows.items() if key[0] != "s0"})
    assert found.n_subjects.tolist() == [6, 5, 0, 5]
    assert found.auc_spectrum[1] == pytest.approx(rest.auc_spectrum[0])
    assert found.gain.difference[1] == pytest.approx(rest.gain.difference[0])


@pytest.mark.statistical
def test_a_run_finds_coupling_beyond_the_spectrum_but_not_lempel_ziv():
    outcomes = decode_cohorts(Change(0.1, 0.1, coupling=True), "paired", 12, 1, seed=0)
    ((before, _, _, corrected),) = outcomes
    assert 0.6 < before[0] < 0.9
    assert (corrected[:3] > 0.05).all() and (corrected[-2:] <= 0.05).all()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decoding")
    states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState(slowing=0.7)}
    cohort = dc.simulate.scalp_cohort(8, states, seconds=20, channels=4)
    rows = "".join(f"sim0{n},{'AB'[n % 2]}\n" for n in range(1, 9))
    (folder / "design.csv").write_text("subject,group\n" + rows)
    settings = QUICK | {"measures": ["cd", "cn"], "design": {"table": folder / "design.csv"}}
    settings["preprocess"] = UNFILTERED
    compare = {"by": "group", "decode": True}
    return cohort, settings, dc.analyze(cohort, compare=compare, out=folder, **settings), folder


def test_decoding_has_a_row_for_each_contrast_and_pair_of_groups_and_changes_no_finding(study):
    cohort, settings, results, folder = study
    table = pd.read_csv(folder / "decoding.csv")
    assert table.kind.tolist() == ["contrast"] * 3 + ["group"] * 6
    assert table.measure.tolist() == ["cd", "cn", "all"] * 3
    np.testing.assert_allclose(table.auc_with - table.auc_spectrum, table.gain, atol=1e-12)
    plain = dc.analyze(cohort, compare={"by": "group"}, **settings)
    pd.testing.assert_frame_equal(dc.table(results, "findings"), dc.table(plain, "findings"))
    assert "1.00. That is near perfect, so no gain" in " ".join(dc.summary(results).split())
    page = (folder / "report.html").read_text("utf-8")
    assert "log relative power from 0.5 to 4 Hz" in page and 'id="decoding"' in page


def test_the_spectrum_is_welchs_although_it_was_not_asked_for(study):
    cohort, _, results, _ = study
    power = stored_values(results).maps[POWER].main
    data = cohort[power.rows[0][:2]].get_data()[:, :1000]
    freqs, density = signal.welch(data, 100, nperseg=200)
    inside = np.clip(freqs + 0.25, 8, 12) - np.clip(freqs - 0.25, 8, 12)
    whole = np.clip(freqs + 0.25, 0, 50) - np.clip(freqs - 0.25, 0, 50)
    expected = np.log(density @ inside / (density @ whole)).mean()
    assert results.values_power_feature.values[2] == "8 to 12 Hz"
    assert power.courses[0].value[0, 2] == pytest.approx(expected, abs=0.02)


def test_a_selection_of_stored_results_is_decoded_again(study):
    cohort, settings, _, folder = study
    subjects = [f"sim0{n}" for n in range(1, 7)]
    fewer = dc.select(dc.load_results(folder), subjects=subjects, measures="cn")
    own = {key: raw for key, raw in cohort.items() if key[0] in subjects}
    compare = {"by": "group", "decode": True}
    fresh = dc.analyze(own, compare=compare, **settings | {"measures": ["cn"]})
    pd.testing.assert_frame_equal(dc.table(fewer, "decoding"), dc.table(fresh, "decoding"))
    assert "decoding needs 4 subjects on each side" in " ".join(dc.summary(fewer).split())


def test_fmri_gets_bands_of_its_own_and_a_run_without_windows_uses_means():
    rng = np.random.default_rng(0)
    cohort = {(s, state): rng.standard_normal((4, 200)) for s in "stuvw" for state in "ab"}
    windows = {"pool": True, "time_course": False}
    results = dc.analyze(
        cohort, tr=2, measures=["cn"], windows=windows, compare={"decode": True}, **QUICK
    )
    assert results.values_power_feature.values[[0, -2, -1]].tolist() == [
        "0.0312 to 0.0526 Hz",
        "0.149 to 0.25 Hz",
        "exponent",
    ]
    assert results.decoding_n_subjects.values.tolist() == [[5, 5]]


def test_without_scikit_learn_the_run_stops_before_it_reads(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.linear_model", None)
    with pytest.raises(MissingExtraError, match=r"dyncomplex\[learn\]"):
        dc.analyze("absent.edf", compare={"decode": True})
