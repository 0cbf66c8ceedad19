import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dyncomplex as dc
from dyncomplex.errors import DataError, RecipeError
from helpers import random_var


def tidy(subjects_by_state, measures="xy"):
    rng = np.random.default_rng(0)
    rows = [
        (subject, state, measure, rng.normal(shift))
        for shift, (state, subjects) in enumerate(subjects_by_state.items())
        for subject in subjects
        for measure in measures
    ]
    return pd.DataFrame(rows, columns=["subject", "state", "measure", "value"])


def test_pairs_are_tested_as_scipy_does_in_any_order_of_rows():
    table = tidy({"N3": range(8), "W": range(8)})
    row = dc.compare(table.sample(frac=1, random_state=0)).set_index("measure").loc["y"]
    awake, asleep = (table.query(f"measure == 'y' and state == '{s}'").value for s in ("W", "N3"))
    flips = stats.permutation_test(
        [awake.values - asleep.values], np.mean, permutation_type="samples"
    )
    assert (row.state_a, row.state_b, row.test, row.n_subjects) == ("W", "N3", "paired", 8)
    assert row.p == pytest.approx(flips.pvalue)
    assert row.ci_low < row.difference == pytest.approx(awake.mean() - asleep.mean())


@pytest.mark.parametrize(
    "design",
    [
        {"W": "abcd", "N2": "abcd", "N3": "abcd"},
        {"W": "abc", "N3": "def"},
        {"W": "abcd", "N3": "bcde"},
    ],
)
def test_a_run_s_values_give_its_comparisons(design):
    cells = [(subject, state) for state, subjects in design.items() for subject in subjects]
    data = {
        cell: dc.simulate.sample(random_var(3, 1, len(cell[1]), 0.9), 1000, seed=seed)
        for seed, cell in enumerate(cells)
    }
    resampling = {"bootstrap": 8, "surrogates": 0}
    results = dc.analyze(data, sfreq=100, measures=["cn", "cd"], significance=resampling)
    found = dc.compare(
        results[["value_corrected", "bias_left"]].to_dataframe(), value="value_corrected"
    )
    assert found.bias_margin.all()
    expected = dc.table(results, "comparisons").drop(columns="auc")  # That is of windows in a run.
    pd.testing.assert_frame_equal(found.drop(columns="auc"), expected, check_dtype=False)


def test_bouts_are_averaged_or_for_a_lone_subject_tested():
    bouts = tidy({"W": range(4), "N3": range(5)}, "x").rename(columns={"subject": "bout"})
    (row,) = dc.compare(bouts.assign(subject="a")).itertuples()
    means = bouts.groupby("state").value.mean()
    assert (row.test, row.difference) == ("bouts", pytest.approx(means.W - means.N3))
    other = pd.concat([bouts.assign(subject="a"), bouts[:1].assign(subject="b")])
    assert dc.compare(other).p.item() == row.p  # One who has a single state is not in the test.
    (row,) = dc.compare(pd.concat([bouts.assign(subject=who) for who in "ab"])).itertuples()
    assert (row.test, row.difference) == ("paired", pytest.approx(means.W - means.N3))


def test_an_empty_value_is_missing_and_states_may_be_numbers():
    table = tidy({1: "abcde", 2: "abcde"}, "x")
    table.loc[0, "value"] = np.nan
    (row,) = dc.compare(table.to_dict("list"), [(2, 1)], test="paired").itertuples()
    assert (row.state_a, row.n_subjects) == ("2", 4)


def test_states_are_compared_within_sessions():
    rows = [
        (who, night, state, bout, "x", 10 * night + (state == "W") + who / 10)
        for who in range(6)
        for night, states in enumerate([["W", "W", "W", "N3"], ["W", "N3", "N3", "N3"], ["N3"]])
        for bout, state in enumerate(states)
    ]
    table = pd.DataFrame(rows, columns=["subject", "session", "state", "bout", "measure", "value"])
    (row,) = dc.compare(table).itertuples()
    assert (row.n_subjects, row.difference, row.auc) == (6, pytest.approx(1), 1)


def test_a_covariate_takes_its_share_of_a_difference():
    table = tidy({"W": range(10), "N3": range(10, 20)}, "x")
    table["age"] = table.subject**1.5
    table["value"] = table.age + 2 * (table.state == "W") + table.value / 1000
    assert dc.compare(table).difference.item() < 0
    table["age"] = table.age.astype(object)
    assert dc.compare(table, covariates=["age"]).difference.item() == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("design", [{"W": range(20), "N3": range(20)}, {"W": "abcd", "N3": "efgh"}])
def test_a_subject_who_is_not_in_a_test_changes_nothing_in_it(design):
    table = tidy(design)
    other = pd.DataFrame({"subject": "0a", "state": "REM", "measure": ["x", "y"], "value": 1e6})
    found = [dc.compare(each, [("W", "N3")]) for each in (table, pd.concat([other, table]))]
    pd.testing.assert_frame_equal(*found)


def test_a_difference_must_hold_without_the_leftover_bias_which_must_be_known():
    table = tidy({"W": range(8), "N3": range(8)}, "x")
    asleep = (table.state == "N3") * 1.0
    table["value"] = table.value / 100 + asleep
    assert dc.compare(table.assign(bias_left=asleep / 2)).p.item() == 2 / 256
    (row,) = dc.compare(table.assign(bias_left=1.5 * asleep)).itertuples()
    assert (row.p, row.bias_margin) == (1, pytest.approx(1.5))
    assert row.ci_low < -1.0 and row.ci_high > 0
    unknown = table.assign(bias_left=np.where(table.subject > 0, np.nan, 0.1))
    assert np.isnan(dc.compare(unknown).p.item())


TABLE = tidy({"W": "abc", "N3": "abc"})


@pytest.mark.parametrize(
    ("table", "settings", "error", "message"),
    [
        (TABLE.rename(columns={"state": "State"}), {}, DataError, "Did you mean 'State'"),
        (pd.concat([TABLE, TABLE]), {}, DataError, "a has several values of x in W"),
        (TABLE.assign(value="0,5"), {}, DataError, "Row 0 has '0,5'"),
        (TABLE.assign(value=np.inf), {}, DataError, "no finite number"),
        (TABLE.assign(age=np.inf), {"covariates": "age"}, DataError, "'inf' as its age"),
        (TABLE.assign(value=np.nan), {}, DataError, "has no values"),
        (TABLE.assign(subject=None), {}, DataError, "no subject"),
        (TABLE.query("state == 'W'"), {}, DataError, "nothing to compare"),
        ("states.csv", {}, DataError, "must be a DataFrame"),
        (TABLE, {"contrasts": [("W", "n3")]}, DataError, "Did you mean 'N3'"),
        (TABLE, {"contrasts": ("W", "N3")}, RecipeError, "pairs of states"),
        (TABLE, {"test": "t"}, RecipeError, '"paired"'),
    ],
)
def test_bad_tables_are_refused_with_the_cause(table, settings, error, message):
    with pytest.raises(error, match=message):
        dc.compare(table, **settings)


def test_a_session_counts_only_for_the_measures_that_it_has_in_both_states():
    rows = [
        (who, night, state, measure, 10 * night + (state == "W") * (1 + who))
        for who in range(5)
        for night in (0, 1)
        for state in ("W", "N3")
        for measure in "xy"
        if (night, state, measure) != (1, "N3", "y")
    ]
    table = pd.DataFrame(rows, columns=["subject", "session", "state", "measure", "value"])
    assert dc.compare(table).difference.tolist() == pytest.approx([3, 3])


def test_bouts_that_lack_one_measure_do_not_confound_it_with_the_night():
    rows = [
        ("a", night, bout, state, measure, 10 * night + (state == "W") + bout % 2 / 100)
        for night in (0, 1)
        for bout in range(4)
        for state in ("W", "N3")
        for measure in "xy"
        if measure == "x" or bout < 2 or (state == "W") == night
    ]
    columns = ["subject", "session", "bout", "state", "measure", "value"]
    found = dc.compare(pd.DataFrame(rows, columns=columns))
    assert (set(found.test), found.difference.tolist()) == ({"bouts"}, pytest.approx([1, 1]))


@pytest.mark.parametrize("contrasts", [[("W", "N3")], [("W", "N3"), ("W", "REM")]])
def test_gaps_in_another_state_do_not_split_the_measures_of_a_contrast(contrasts):
    table = tidy({"W": range(7), "N3": range(7)}, "xyz")
    table["value"] = table.value / 100 + (table.state == "W")
    dreams = tidy({"REM": range(7)}, "xyzw").drop([0, 5])  # Only REM has the measure w.
    rows = dc.compare(pd.concat([table, dreams]), contrasts).query("state_b == 'N3'")
    assert rows.measure.tolist() == list("xyzw")
    expected = [len(contrasts) * 2 / 2**7] * 3 + [np.nan]
    assert rows.p_adjusted.tolist() == pytest.approx(expected, nan_ok=True)


def test_measures_that_different_subjects_lack_are_corrected_by_bonferroni():
    table = tidy({"W": range(7), "N3": range(7)}).query("subject > 0 or measure == 'x'")
    table["value"] = table.value / 100 + (table.state == "W")
    assert dc.compare(table).p_adjusted.tolist() == [2 * 2 / 2**7, 2 * 2 / 2**6]
