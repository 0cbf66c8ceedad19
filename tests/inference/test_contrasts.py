import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncomplex as dc
from dyncomplex.errors import RecipeError
from dyncomplex.inference.design import Design, key_of
from dyncomplex.inference.findings import infer
from dyncomplex.inference.questions import list_questions
from dyncomplex.inference.questions.question import Settings
from dyncomplex.inference.values import Layer, Row, Values
from dyncomplex.recipe.analysis import Compare
from helpers import NO_RESAMPLING, UNFILTERED, write_study

CORRELATION = {"W": 0.2, "N2": 0.45, "N3": 0.7}


def pair(state, seed, n_samples=1000):
    mixing = np.linalg.cholesky([[1, CORRELATION[state]], [CORRELATION[state], 1]])
    return mixing @ np.random.default_rng(seed).standard_normal((2, n_samples))


def compare(subjects_by_state, **settings):
    cells = [
        (subject, state) for state, subjects in subjects_by_state.items() for subject in subjects
    ]
    data = {cell: pair(cell[1], seed) for seed, cell in enumerate(cells)}
    defaults = {"measures": ["cn"], "preprocess": UNFILTERED, "significance": NO_RESAMPLING}
    return dc.analyze(data, sfreq=100, **(defaults | settings))


@pytest.mark.parametrize(
    ("awake", "asleep", "test", "n_subjects", "p"),
    [
        ("abcdef", "abcdef", "paired", 6, 2 / 64),
        ("abcd", "efgh", "unpaired", 8, 2 / 70),
        ("abcdef", "cdefg", "mixed", 7, pytest.approx(0, abs=0.01)),
        ("a", "a", "descriptive", 1, pytest.approx(np.nan, nan_ok=True)),
        ("a", "b", "descriptive", 2, pytest.approx(np.nan, nan_ok=True)),
    ],
)
def test_the_test_suits_who_has_which_state(awake, asleep, test, n_subjects, p):
    row = compare({"N3": asleep, "W": awake}).squeeze()
    assert (row.state_a, row.state_b, row.test, row.n_subjects) == ("W", "N3", test, n_subjects)
    assert row.p.item() == p
    assert row.difference == pytest.approx(np.log((1 - 0.7**2) / (1 - 0.2**2)) / 4, abs=0.03)


def test_three_states_get_an_omnibus_test_and_a_correction_over_contrasts():
    results = compare(dict.fromkeys(CORRELATION, "abcde"))
    assert_allclose(results.p, 2 / 32)
    assert_allclose(results.p_adjusted, 6 / 32)
    assert results.omnibus_p.item() == pytest.approx(6 / 6**5)
    assert "cannot fall below 0.188" in results.concern_text.values[0]


def test_comparisons_use_the_corrected_values():
    results = compare({"W": "abc", "N3": "abc"}, significance={"bootstrap": 8, "surrogates": 0})
    corrected = results.value_corrected.sel(state="W") - results.value_corrected.sel(state="N3")
    assert results.difference.item() == pytest.approx(corrected.mean().item())


def test_one_subject_is_tested_by_whole_bouts():
    stages = ["W", "N3"] * 4
    data = np.hstack([pair(state, seed, 3000) for seed, state in enumerate(stages)])
    row = dc.analyze(data, sfreq=100, labels=stages, measures=["cn"], significance=NO_RESAMPLING)
    assert (row.test.item(), row.p.item()) == ("bouts", 2 / 70)


@pytest.mark.statistical
def test_slower_signals_alone_do_not_pass_for_a_difference():
    rng = np.random.default_rng(0)
    data = {
        (subject, state): dc.simulate.sample(dc.VAR(decay * np.eye(6), np.eye(6)), 6000, seed=rng)
        for subject in "abcdefghij"
        for state, decay in (("W", 0.5), ("N3", 0.97))
    }
    results = dc.analyze(
        data, sfreq=100, measures=["cn"], significance={"bootstrap": 60, "surrogates": 0}
    )
    corrected = results.value_corrected.squeeze()
    assert (corrected.sel(state="N3") > corrected.sel(state="W")).all()  # Both are truly 0.
    assert results.p.item() > 0.05
    assert results.difference_ci_low.item() < 0 < results.difference_ci_high.item()
    assert "Bias could explain much of a difference" in results.concern_title.values


def test_one_subject_with_two_states_does_not_hide_a_difference_between_groups():
    results = compare({"W": "abcde", "N2": "afghi", "N3": "jklmn"})
    assert results.omnibus_p.item() < 0.001


def test_an_unsuitable_test_is_named_as_the_reason_for_none():
    results = compare({"W": "abcd", "N3": "abcd"}, compare={"test": "unpaired"})
    assert "unpaired test that the recipe asks for does not suit" in results.concern_text.values[0]


def test_subjects_stay_paired_and_can_be_excluded(tmp_path):
    write_study(tmp_path, 4, seconds=10)
    settings = {"sfreq": 100, "measures": ["cn"], "significance": NO_RESAMPLING}
    results = dc.analyze(tmp_path / "*_{state}.npy", exclude=["s1", "s3_*"], **settings)
    assert (results.subject.values.tolist(), results.test.item()) == (["s0", "s2"], "paired")
    with pytest.raises(RecipeError, match="no subject or file"):
        dc.analyze(tmp_path / "*_{state}.npy", exclude=["s9"], **settings)
    for path, meant in (("{subj}_{state}.npy", "subject"), ("{subject}_{stage}.npy", "state")):
        with pytest.raises(RecipeError, match=f"Did you mean '{meant}'"):
            dc.analyze(tmp_path / path, **settings)


def test_groups_and_trends_count_for_each_measure_those_who_have_it():
    rows = np.random.default_rng(0).standard_normal((8, 2, 2))  # subject, state, measure
    rows[0, 0, 1] = np.nan
    labels = [Row(str(who), state) for who in range(8) for state in "ab"]
    values = Values.of("xy", Layer.of(labels, rows.reshape(16, 2)))
    columns = {
        "group": {key_of(row): "pq"[int(row.subject) % 2] for row in labels},
        "dose": {key_of(row): float(row.state == "b") for row in labels},
    }
    design, asked = Design(columns), Compare(by="group", trends=["dose"])
    _, *questions = list_questions(asked, [("a", "b")], values, design, 1)
    counts = [
        f.estimate.n_subjects.tolist() for f in infer(values, design, questions, (), Settings())
    ]
    assert counts == [[8, 7], [8, 8], [8, 7], [8, 7]]
