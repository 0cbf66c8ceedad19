"""A selection from stored results against a fresh run of the same data."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dyncomplex as dc
import released
from dyncomplex.errors import DataError
from dyncomplex.results.netcdf import to_netcdf, with_conclusions
from dyncomplex.results.tables import all_tables
from helpers import NO_RESAMPLING, ROOT

DATA = released.restless({"W": "abcdefgh", "N2": "abcdefgh", "N3": "abcdefgh"})
MEASURES = ["cn", "cd", "phi_ar", "lz", "spectral_exponent"]
SETTINGS = {
    "sfreq": 100,
    "windows": {"length": 5},
    "var": {"order": 8},  # Above AIC's, so it is also that of the spectrum control, in every run.
    "measures": {"include": MEASURES, "normalise": "size", "bands": ["alpha"]},
    "significance": {"bootstrap": 4, "surrogates": 0},
}


def stored(results, folder):
    """As they come back from the file."""
    (folder / "results.nc").write_bytes(to_netcdf(results))
    return dc.load_results(folder)


def assert_same_tables(selected, fresh, without=()):
    ours, theirs = all_tables(selected), all_tables(fresh)
    assert list(ours) == list(theirs)
    for name in ours.keys() - set(without):
        pd.testing.assert_frame_equal(
            dc.table(selected, name), dc.table(fresh, name), rtol=1e-7, obj=name
        )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return stored(dc.analyze(DATA, **SETTINGS), tmp_path_factory.mktemp("whole"))


def test_fewer_subjects_equal_a_fresh_run_with_its_controls(whole, tmp_path):
    fresh = dc.analyze({key: DATA[key] for key in DATA if key[0] != "c"}, **SETTINGS)
    selected = dc.select(whole, subjects=list("hgfedba"))
    xr.testing.assert_identical(stored(selected, tmp_path), selected)
    orders = (json.loads(each.attrs["choices"])["spectrum_order"] for each in (fresh, selected))
    assert len(set(orders)) == 1
    assert_same_tables(selected, fresh)
    assert {"survives", "removed", "unresolved"} <= set(selected.control_verdict.values.flat)
    assert not np.allclose(selected.p, whole.p)
    for name in ("variant_difference", "exponent_correlation", "difference_by_subject"):
        xr.testing.assert_allclose(selected[name], fresh[name])


def test_the_traces_that_remain_are_those_of_the_subjects_who_do(whole):
    def traced(results):
        recordings = results.artefact_recording.values[results.trace_artefact]
        return dict(zip(recordings, results.trace_signal.values[:, 0, 0], strict=True))

    gone = next(iter(traced(whole)))[0]
    selected = dc.select(whole, subjects=set("abcdefgh") - {gone})
    assert traced(selected) == {name: x for name, x in traced(whole).items() if name[0] != gone}


def test_fewer_states_and_measures_are_corrected_as_a_fresh_run_is(whole, tmp_path):
    measures = SETTINGS["measures"] | {"include": ["cd", "lz"]}
    data = {key: DATA[key] for key in DATA if key[1] != "N2"}
    fresh = dc.analyze(data, **SETTINGS | {"measures": measures})
    selected = dc.select(whole, states=["N3", "W"], measures=["lz", "cd"])
    assert selected.measure.values.tolist() == ["cd", "cd_alpha", "lz"]
    assert selected.least_p.item() == pytest.approx(whole.least_p[0] / 3)
    assert_same_tables(selected, fresh, without=["windows"])  # The proxies' diagnostics remain.
    assert not {"cn", "cn_by_size", "partition", "omnibus_p"} & set(selected.variables)
    xr.testing.assert_identical(stored(selected, tmp_path), selected)


@pytest.mark.parametrize("recipe", ["groups_trends_and_transitions", "covariates"])
def test_every_kind_of_question_is_asked_again(recipe, tmp_path):
    path, settings = released.RECIPES[recipe](tmp_path)
    settings |= {"var": {"order": 2}, "controls": ["pooled", "artefacts", "mixing"]}
    results = stored(dc.analyze(path, **settings), tmp_path)
    selected = dc.select(results, subjects=list("acdefghj"))
    assert_same_tables(selected, dc.analyze(path, exclude=["b", "i"], **settings))
    assert not {path[:2] for path in selected.input_path.values} & {"b_", "i_"}
    assert "design.csv" in selected.input_path.values
    # Files of earlier formats get their findings from the stored tests alone. They hold controls
    # only for contrasts.
    again, findings = (dc.table(own, "findings") for own in (with_conclusions(results), results))
    pd.testing.assert_frame_equal(again.loc[:, :"n_subjects"], findings.loc[:, :"n_subjects"])
    pd.testing.assert_frame_equal(*(x.query("kind == 'contrast'") for x in (again, findings)))
    assert "session_value" not in dc.select(results, subjects=list("bdf"))
    assert "in deep" in dc.summary(dc.select(results, subjects=list("abg"), states="deep"))


def test_interference_is_judged_among_the_recordings_that_are_kept():
    """One subject has a line. That is a tenth of the recordings of ten subjects, not of eleven."""
    for everyone in ("abcdefghijk", "abcdefgh"):
        data = released.cohort({"W": everyone, "N3": everyone}, 3000, 3)
        for state in ("W", "N3"):
            data["a", state] += 3 * np.sin(2 * np.pi * 0.31 * np.arange(3000))
        settings = {"measures": ["cd"], "var": {"order": 3}, "significance": NO_RESAMPLING}
        results = dc.analyze(data, sfreq=100, **settings)
        assert (results.finding_conclusion == "interference").item() == (len(everyone) == 8)
        for kept, conclusion in (("abcdefg", "interference"), ("bcdefgh", "coupling")):
            assert dc.select(results, subjects=list(kept)).finding_conclusion.item() == conclusion


def test_selecting_everything_changes_nothing(whole):
    xr.testing.assert_equal(dc.select(whole), whole)


def test_a_selection_says_that_it_is_one_and_renews_the_concerns_about_its_tests(whole, tmp_path):
    selected = dc.select(dc.select(whole, subjects=list("abcde")), subjects=list("abc"))
    titles = selected.concern_title.values.tolist()
    assert "Too few subjects for each of 3 contrasts" in set(titles) - set(
        whole.concern_title.values
    )
    assert (
        "5 of 8 subjects"
        in selected.concern_text.values[titles.index("A selection from a larger run")]
    )
    assert "Unstable partitions (whole run)" in titles
    dc.report.write_report(selected, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "After the run we left out 5 subjects" in page and "9 recordings from 3 subjects" in page


@pytest.mark.parametrize("measure", ["cn", "cd_alpha", "lz"])
def test_any_one_measure_can_be_reported(whole, measure, tmp_path):
    selected = dc.select(whole, measures=measure, states=["W", "N2"])
    dc.report.write_report(selected, tmp_path)
    assert dc.table(selected, "findings").measure.tolist() == [measure]
    assert ("links" in all_tables(selected)) == (measure == "cd_alpha")


@pytest.mark.parametrize(
    "cut", [{"subject": ["c", "a", "b"]}, {"state": ["W", "N3"]}, {"measure": ["cn", "lz"]}]
)
def test_results_that_xarray_has_cut_are_tested_again(whole, cut):
    ((dim, labels),) = cut.items()
    selected = dc.select(whole, **{f"{dim}s": labels})
    assert dc.summary(whole.sel(cut)) == dc.summary(selected) != dc.summary(whole)
    pd.testing.assert_frame_equal(
        dc.table(whole.sel(cut), "findings"), dc.table(selected, "findings")
    )


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        (lambda results: results.isel(window=slice(9)), "windows of these results were cut"),
        (lambda results: results.isel(channel=[0, 1]), "channels of these results were cut"),
        (lambda results: results.sortby("channel", ascending=False), "cut or reordered"),
        (lambda results: results.isel(question=[1]), "questions of these results were cut"),
        (lambda results: results.isel(contrast=0), "lost or gained a dimension"),
        (lambda results: results.sel(control="mixing"), "lost or gained a dimension"),
        (lambda results: results.assign_coords(state=list("ABC")), "renamed or repeated"),
        (lambda results: results.isel(subject=0), "lost or gained a dimension"),
        (lambda results: results.isel(subject=[0, 0, 1]), "renamed or repeated"),
        (lambda results: results.value, "got a DataArray"),
    ],
)
def test_cuts_that_cannot_be_tested_again_are_refused(whole, cut, message, tmp_path):
    for use in (dc.summary, dc.select, lambda results: dc.report.write_report(results, tmp_path)):
        with pytest.raises(DataError, match=message):
            use(cut(whole))


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_formats_hold_no_values_and_say_so(version):
    path = ROOT / "tests" / "results" / "formats" / f"version{version}.nc"
    with pytest.raises(DataError, match="Run the recipe again"):
        dc.select(dc.load_results(path))
    for results in (dc.load_results(path), xr.load_dataset(path, engine="h5netcdf")):
        with pytest.raises(DataError, match=r"no longer hold\. dyncomplex\.select"):
            dc.summary(results.isel(subject=[0]))


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"states": "n3"}, "no state 'n3'. Did you mean 'N3'"),
        ({"subjects": ["a", "zed"]}, "no subject 'zed'. They have a, b"),
        ({"measures": []}, "at least one measure"),
    ],
)
def test_unknown_names_are_refused(whole, wanted, message):
    with pytest.raises(DataError, match=message):
        dc.select(whole, **wanted)
