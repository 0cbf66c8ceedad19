"""DataFrames and Epochs' metadata in place of files, and what a notebook shows. Simulated data."""

import json
import tempfile

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dyncomplex as dc
from dyncomplex.errors import InputError, RecipeError
from helpers import NO_RESAMPLING, write_study

QUICK = {"measures": ["cn"], "significance": NO_RESAMPLING, "controls": []}


@pytest.fixture(scope="module")
def nights():
    cohort = dc.simulate.scalp_cohort(2, {"x": dc.simulate.ScalpState()}, seconds=60, channels=3)
    return {subject: raw for (subject, _), raw in cohort.items()}


@pytest.mark.parametrize("indexed", [False, True])
def test_a_design_table_gives_what_its_file_gives_and_leaves_no_path(tmp_path, indexed):
    recipe = write_study(tmp_path, 6, seconds=10)
    people = pd.DataFrame({"subject": [f"s{n}" for n in range(6)], "group": list("ABABAB")})
    people["age"] = [31.5, 40.125, np.nan, 28, 55, 61]
    people.to_csv(tmp_path / "people.csv", index=False)
    settings = QUICK | {"compare": {"by": "group", "covariates": ["age"]}}
    table = people.set_index("subject") if indexed else people
    results = dc.analyze(recipe, design={"table": table}, **settings)
    from_file = dc.analyze(recipe, design={"table": "people.csv"}, **settings)
    pd.testing.assert_frame_equal(dc.table(results, "findings"), dc.table(from_file, "findings"))
    assert results.attrs["design"] == from_file.attrs["design"]
    assert json.loads(results.attrs["recipe"])["design"]["table"] == "design (in memory).csv"
    assert {"s0_W.npy", "design (in memory).csv"} < set(results.input_path.values)
    assert tempfile.gettempdir() not in str(results.to_dict())
    xr.testing.assert_identical(results, dc.analyze(recipe, design=table, **settings))


def test_each_subject_may_have_its_own_labels(nights):
    labels = {
        "sim01": pd.DataFrame({"onset": [0, 20], "duration": [20, 40], "stage": ["W", "N3"]}),
        "sim02": pd.DataFrame({"stage": ["N3", "W"]}),
    }
    results = dc.analyze(nights, labels=labels, **QUICK)
    assert results.seconds_labelled.sel(state=["W", "N3"]).values.tolist() == [[20, 40], [30, 30]]
    assert dc.analyze(nights["sim01"], labels=labels["sim01"], **QUICK).sizes["state"] == 2
    with pytest.raises(
        RecipeError, match=r"`labels` 'sim02.labels .in memory..csv' matches no file"
    ):
        dc.analyze(nights, labels={"sim01": labels["sim01"]}, **QUICK)
    with pytest.raises(RecipeError, match="Rename that subject"):
        dc.analyze(nights, labels={"../up": labels["sim01"]}, **QUICK)
    with pytest.raises(RecipeError, match="Save the DataFrame as CSV"):
        dc.analyze(nights, labels=labels, scheduler="127.0.0.1:1", **QUICK)


@pytest.mark.parametrize("form", ["column", "index", "durations", "shared"])
def test_regressors_give_the_slope_that_their_values_imply(nights, form):
    table = pd.DataFrame({"time": np.arange(60.0), "dose": np.arange(60) // 10 * 2.5})
    forms = {
        "column": table,
        "index": table.set_index("time"),
        "durations": table.set_index(pd.to_timedelta(table.pop("time"), "s"))
        if form == "durations"
        else None,
        "shared": pd.concat([table.assign(subject=subject) for subject in nights]),
    }
    cohort = {(subject, "x"): raw for subject, raw in nights.items()}
    results = dc.analyze(cohort, regressors=forms[form], compare={"trends": ["dose"]}, **QUICK)
    slope = np.polyfit(np.arange(6) * 2.5, results.cn.values[:6], 1)[0]
    assert results.trend_slope.values[0, 0, 0] == pytest.approx(slope)


@pytest.mark.parametrize("key", ["label_column", "labels"])
def test_a_column_of_the_metadata_may_be_the_state(nights, key):
    stages = pd.DataFrame({"stage": ["W", "W", None, "N3", "W", "N3"]})
    cohort = {}
    for subject, raw in nights.items():
        epochs = mne.make_fixed_length_epochs(raw, 10, preload=True, verbose="error")
        epochs.metadata = stages
        cohort[subject] = epochs.drop([0], verbose="error")
    results = dc.analyze(cohort, **{key: "stage"}, **QUICK)
    assert results.subject.values.tolist() == ["sim01", "sim02"]
    own = dc.table(results, "windows").query("subject == 'sim01'").sort_values("onset_s")
    assert own.state.tolist() == ["W", "N3", "W", "N3"]
    with pytest.raises(InputError, match="no column 'phase'"):
        dc.analyze(cohort, label_column="phase", **QUICK)


def test_a_notebook_can_show_the_summary_and_a_figure_without_pyplot(nights):
    results = dc.analyze(nights["sim01"], title="<b>", **QUICK)
    assert dc.summary(results)._repr_html_().partition(">")[2].startswith("&lt;b&gt;")
    assert dc.report.plot_states(results)._repr_png_().startswith(b"\x89PNG")


def test_a_frame_is_refused_where_a_file_would_misread_it(nights):
    stages = pd.DataFrame({"stage": ["W", "N2", "N3"]})
    aware = pd.date_range("2020-01-01", periods=3, freq="20s", tz="CET")
    for labels, words in (
        (stages.query("stage != 'N2'"), "with no name"),
        (stages.assign(onset=aware), "no time zone"),
        (pd.DataFrame({"stage": ["#1", "rest"]}), "begins as a comment"),
    ):
        with pytest.raises(RecipeError, match=words):
            dc.analyze(nights["sim01"], labels=labels, **QUICK)


def test_numbered_columns_are_no_row_and_filtered_onsets_stay_in_place(nights):
    def states(labels, **more):
        return dc.analyze(nights["sim01"], labels=labels, **more, **QUICK).window_state.values

    numbers = {"states": {"map": {"0": "W", "2": "N2", "3": "N3"}}}
    assert states(pd.DataFrame([2, 3]), **numbers).tolist() == ["N2"] * 3 + ["N3"] * 3
    timed = pd.DataFrame({"onset": [0, 10, 40], "duration": [10, 30, 20], "stage": list("aéb")})
    assert states(timed.iloc[1:], encoding="cp1252").tolist() == [*"ééébb"]


def test_a_categorical_covariate_is_not_taken_for_numbers(tmp_path):
    recipe = write_study(tmp_path, 6, seconds=10)
    people = pd.DataFrame({"site": pd.Categorical([10, 20, 30] * 2), "group": list("AAABBB")})
    people.index = [f"s{n}" for n in range(6)]
    compare = {"by": "group", "covariates": ["site"]}
    results = dc.analyze(recipe, design=people, compare=compare, **QUICK)
    assert {row[-1] for row in json.loads(results.attrs["design"])["site"]} == {"10", "20", "30"}
