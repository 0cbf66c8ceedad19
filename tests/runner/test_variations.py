"""[vary]: each variation is a run of its own, and they share their work. All data are simulated."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import dyncomplex as dc
from dyncomplex.cli.commands import app
from dyncomplex.errors import DataError, OutputError, RecipeError
from dyncomplex.recipe.loading import parse_recipe
from dyncomplex.report.methods import methods_text
from dyncomplex.report.page import recipe_as_toml
from dyncomplex.report.results_view import Run
from dyncomplex.results.variations import Robustness
from dyncomplex.runner import output
from dyncomplex.stages.tasks import Task
from helpers import LITTLE_RESAMPLING, NO_RESAMPLING, write_study

QUICK = {"significance": NO_RESAMPLING, "controls": [], "measures": ["cn", "cd"]}


@pytest.fixture(scope="module")
def cohort():
    states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    return dc.simulate.scalp_cohort(3, states, seconds=30, channels=4)


@pytest.fixture
def computed(monkeypatch):
    """The tasks that really run. No report is drawn."""
    log, run = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task: (task.digest and log.append(task), run(task))[1])
    monkeypatch.setattr(output, "_draw_report", lambda results, folder: None)
    return log


def assert_equals_own_run(rows, own):
    findings = dc.table(own, "findings")
    rows = rows[findings.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, findings, rtol=1e-9, atol=1e-12, check_dtype=False)


def test_each_variation_equals_its_own_run_and_the_recipe_keeps_its_results(cohort):
    settings = {"measures": ["cd", "lz"], "significance": LITTLE_RESAMPLING}
    vary = {"channels.reference": [False, "average"], "var": {"order": [3]}}
    results = dc.analyze(cohort, vary=vary, **settings)
    table = dc.table(results, "variations")
    assert list(table.columns[:4]) == ["channels.reference", "var.order", "kind", "measure"]
    for reference, cell in ((False, "false"), ("average", "average")):
        own = dc.analyze(cohort, channels={"reference": reference}, var={"order": 3}, **settings)
        rows = table[table["channels.reference"] == cell]
        assert_equals_own_run(rows, own)
        np.testing.assert_allclose(rows.effect_size, own.effect_size[0])
    plain = dc.analyze(cohort, **settings)
    xr.testing.assert_equal(results.drop_dims("variation_row"), plain)


@pytest.mark.parametrize("pool", [False, True])
def test_other_normalisers_equal_their_own_runs_without_resampling_other_measures(
    cohort, computed, pool
):
    settings = {"significance": LITTLE_RESAMPLING, "windows": {"pool": pool}}
    include = {"include": ["cd", "phi_tilde", "lz"]}
    vary = {"measures.normalise": ["auto", "size", "none"]}
    results = dc.analyze(cohort, measures=include, vary=vary, **settings)
    pools = [task.arguments[2] for task in computed if task.function.__name__ == "estimate_pool"]
    assert {(options.normalise, options.known) for options in pools} == {
        ("entropy", ()),
        ("size", ("cd", "lz")),
        ("none", ("cd", "lz")),
    }
    table = dc.table(results, "variations")
    assert table.query("measure == 'phi_tilde'").estimate.nunique() > 1
    for name in ("size", "none"):
        own = dc.analyze(cohort, measures=include | {"normalise": name}, **settings)
        assert_equals_own_run(table[table["measures.normalise"] == name], own)


@pytest.mark.parametrize(
    ("key", "values", "own"),
    [
        ("significance.alpha", [0.05, 0.001], {"significance": NO_RESAMPLING | {"alpha": 0.001}}),
        ("recordings.sfreq", [100, 250], {"sfreq": 250}),
    ],
)
def test_variations_that_differ_in_more_than_the_normaliser_share_no_values(
    cohort, key, values, own
):
    arrays = {who: raw.get_data() for who, raw in cohort.items()}
    measures = {"include": ["cd_weighted", "phi_tilde"]}
    settings = QUICK | {"sfreq": 100, "windows": {"length": "whole"}, "measures": measures}
    vary = {key: values, "measures.normalise": ["auto", "size"]}
    table = dc.table(dc.analyze(arrays, vary=vary, **settings), "variations")
    own |= {"measures": measures | {"normalise": "size"}}
    assert_equals_own_run(table.tail(2), dc.analyze(arrays, **settings | own))


def test_the_answer_says_when_variations_lack_a_finding_or_have_others(cohort):
    def answer(data, vary):
        settings = QUICK | {"significance": NO_RESAMPLING | {"alpha": 0.3}, "measures": ["cd"]}
        return " ".join(dc.summary(dc.analyze(data, vary=vary, **settings)).split())

    words = answer(cohort, {"compare.contrasts": [[["W", "N3"]], [["N3", "W"]]]})
    assert "hold in 1 of the 1 that have it" in words and "have other findings" in words
    assert "Every variation failed" in answer(cohort, {"var.order": [200]})
    assert "Every variation failed" in answer(cohort["sim01", "W"], {"var.order": [2]})


def test_late_keys_compute_nothing_more_and_a_stopped_run_resumes(tmp_path, computed, monkeypatch):
    recipe, settings = write_study(tmp_path, 2), {"measures": ["cd"]}
    dc.analyze(recipe, **settings)
    n_alone = len(computed)
    late = {"significance.alpha": [0.01, 0.1], "compare.test": ["auto", "paired"]}
    dc.analyze(recipe, vary=late, **settings)
    assert len(computed) == 2 * n_alone

    settings |= {"vary": {"var.order": [3, 4]}, "out": tmp_path / "out"}
    run = Task.run

    def stop_at_order_4(task):
        if task.function.__name__ == "measure_span" and task.arguments[2].order == 4:
            raise KeyboardInterrupt
        return run(task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Task, "run", stop_at_order_4)
        dc.analyze(recipe, **settings)
    computed.clear()
    resumed = dc.analyze(recipe, **settings)
    orders = {t.arguments[2].order for t in computed if t.function.__name__ == "measure_span"}
    assert orders == {4}
    stored = dc.table(dc.load_results(tmp_path / "out"), "variations")
    pd.testing.assert_frame_equal(stored, dc.table(resumed, "variations"), check_dtype=False)
    assert pd.read_csv(tmp_path / "out" / "variations.csv")["var.order"].tolist() == [3, 4]


def test_a_variation_that_fails_is_a_row_with_its_reason(cohort):
    vary = {
        "var.order": [200, 2],
        "channels.components": [False, 3],
        "channels.subset_size": [None, 2],
    }
    results = dc.analyze(cohort, vary=vary, windows={"length": 3}, **QUICK)
    table = dc.table(results, "variations")
    failed = table[table.measure == ""]
    assert len(failed) == 5
    assert failed.reason.str.contains("keep only one of").sum() == 2
    assert failed.reason.str.contains("order").sum() == 3
    assert table[table.measure != ""]["var.order"].tolist() == [2] * 6
    assert "Variations that failed" in results.concern_title.values
    assert "8 variations; 5 failed" in dc.summary(results)
    assert "These could not be run: var.order = 200 and" in methods_text(Run(results))[-1]


def test_a_failing_measure_of_the_users_ends_only_its_own_variation(cohort):
    broken = dc.measure(lambda window: 1 / 0, name="broken")
    results = dc.analyze(cohort, vary={"measures.include": [[broken], ["cd"]]}, jobs=2, **QUICK)
    table = dc.table(results, "variations")
    assert table["measures.include"].tolist() == ['["broken"]', '["cd"]']
    assert "ZeroDivisionError" in table.reason[0]
    assert table.estimate[1] == pytest.approx(results.difference.sel(measure="cd").item())


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"var.order": list(range(1, 14)), "seed": list(range(5))}, "65 combinations.* at most 64"),
        ({"var.ordr": [2]}, r"cannot take var.ordr = 2.* Did you mean 'order'"),
        ({"var.order": [2, 0]}, r"cannot take var.order = 0.* from 1 to 200"),
        ({"order": [2]}, r"belongs under \[var\]"),
        ({"var.order": 2}, "needs a list"),
        ({"var.order": []}, "needs a list"),
        ({"var.order": [2, 2]}, "lists a value twice"),
        ({"validate.runs": [4]}, "no bearing on the findings"),
        ({"recordings.tr": ["slow"]}, r"cannot take recordings.tr"),
        ({"var.order": [2], "var": {"order": [3]}}, "stands twice"),
        ({"measures": [["cd"], ["cn"]]}, 'write "measures.include"'),
        ([1], "`vary` cannot be"),
    ],
)
def test_a_wrong_table_is_refused_before_any_work(tmp_path, computed, vary, words):
    with pytest.raises(RecipeError, match=words):
        dc.analyze(write_study(tmp_path, 1, seconds=10), vary=vary)
    assert not computed


def test_keys_of_the_recordings_vary_and_the_files_that_they_name_are_safe(tmp_path):
    recipe = write_study(tmp_path, 3, seconds=10)
    table = dc.table(dc.analyze(recipe, vary={"recordings.exclude": ["s0"]}, **QUICK), "variations")
    assert_equals_own_run(table, dc.analyze(recipe, exclude="s0", **QUICK))
    dc.analyze(recipe, out=tmp_path / "out", **QUICK)
    with pytest.raises(OutputError, match=r"states\.csv"):
        dc.analyze(recipe, out=tmp_path / "out", vary={"design.table": ["out/states.csv"]}, **QUICK)


def test_the_command_counts_runs_and_reports_the_variations(tmp_path):
    vary = '[vary]\nvar.order = [2, 3]\n"significance.alpha" = [0.05, 0.3]\n"title" = ["=<b>"]'
    recipe = write_study(tmp_path, 3, seconds=10, settings=f'[measures]\ninclude = ["cd"]\n{vary}')
    shown = " ".join(CliRunner().invoke(app, ["inspect", str(recipe)]).output.split())
    assert "Variations 4 of var.order, significance.alpha, title, adding roughly" in shown
    assert "2 may need new estimates" in shown
    done = CliRunner().invoke(app, ["run", str(recipe), "--out", str(tmp_path / "out"), "-j", "1"])
    assert "significant in 2 of 4" in " ".join(done.output.split())
    assert "with significance.alpha = 0.3" in " ".join(done.output.split())
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "var.order = 2 or 3; significance.alpha = 0.05 or 0.3" in page
    assert "Simonsohn U" in page and "figures/variations.svg" in page and "=<b>" not in page
    assert set(pd.read_csv(tmp_path / "out" / "variations.csv").title) == {"'=<b>"}

    results = dc.load_results(tmp_path / "out")
    written = tomllib.loads(recipe_as_toml(json.loads(results.attrs["recipe"])))
    assert parse_recipe(written, "").vary["var.order"] == (2, 3)
    fewer = dc.select(results, subjects=["s0", "s1"])
    assert "were not repeated for the selection" in methods_text(Run(fewer))[-1]
    with pytest.raises(DataError, match="no table 'variations'"):
        dc.table(fewer, "variations")


def test_the_curve_orders_the_effects_above_their_choices(cohort):
    vary = {"var.order": [1, 2, 6]}
    results = dc.analyze(cohort, vary=vary, compare={"contrasts": [["N3", "W"]]}, **QUICK)
    sizes = dc.table(results, "variations").query("measure == 'cd'").effect_size.to_numpy()
    curve, choices = dc.report.plot_variations(results, "cd").axes
    marks = np.array([line.get_xydata()[0] for line in curve.lines[2:]])
    np.testing.assert_allclose(marks[marks[:, 0].argsort(), 1], np.sort(sizes))
    assert [tuple(line.get_xydata()[0]) for line in choices.lines] == [
        (place, row) for row, place in enumerate(marks[:, 0])
    ]


@pytest.mark.parametrize(
    ("conclusions", "signs", "causes"),
    [
        ("cccc", "++++", []),
        ("ccmm", "++++", [({"a": 2}, ["'mixing'"])]),
        ("cccm", "++++", [({"a": 2, "b": "y"}, ["'mixing'"])]),
        ("cimm", "++++", [({"b": "y"}, ["'inconclusive'", "'mixing'"]), ({"a": 2}, ["'mixing'"])]),
        ("cccc", "+-+-", [({"b": "y"}, ["'coupling' (reversed)"])]),
        ("mmmm", "++++", [({}, ["'mixing'"])]),
    ],
)
def test_the_smallest_choices_that_always_change_a_finding_are_named(conclusions, signs, causes):
    names = {"c": "coupling", "m": "mixing", "i": "inconclusive"}
    rows = {
        "choices": [json.dumps({"a": a, "b": b}) for a in (1, 2) for b in "xy"],
        "conclusion": [names[letter] for letter in conclusions],
        "estimate": [float(f"{sign}1") for sign in signs],
    }
    finding = Robustness(0, 0, 0.5, "coupling", pd.DataFrame(rows))
    assert list(finding.changes()) == causes
    assert finding.keeps_direction.sum() == signs.count("+")
