"""A control is one file, and any kind of question can be put to it."""

import sys

import pandas as pd
import pytest

import clinic
import dyncomplex as dc
from dyncomplex.errors import RecipeError
from dyncomplex.stages import controls

# It leaves a twentieth of the first measure, and four fifths of the second.
FILE = """
from dataclasses import replace

from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import LayerName
from dyncomplex.stages.estimate.values import ControlLayers


def estimate(run):
    main, left = run.values.main, [0.05, 0.8]
    courses = tuple(replace(course, value=course.value * left) for course in main.courses)
    layer = replace(main, value=main.value * left, courses=courses)
    return ControlLayers({LayerName("sweat"): layer})


CONTROL = Control(
    "sweat", title="With dry skin", cause="sweating", method="as if dry", estimate=estimate
)
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A run with that control, whose file is gone again before anything reads the results."""
    source, folder = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("clinic")
    (source / "sweat.py").write_text(FILE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(controls, "__path__", [*controls.__path__, str(source)])
        clinic.analyse_clinic(
            folder, controls=["sweat", "spectrum", "mixing", "noise"], out=folder / "out"
        )
    del sys.modules[f"{controls.__name__}.sweat"]
    return folder / "out"


def test_it_has_its_share_verdict_and_conclusion_in_findings_csv(out):
    findings = pd.read_csv(out / "findings.csv")
    assert list(findings)[-2:] == ["sweat_share", "sweat_verdict"]
    assert set(findings.kind) == {"contrast", "group", "interaction", "trend", "transition"}
    shares = findings.measure.map({"integration": 0.05, "cd": 0.8})
    assert findings.sweat_share.tolist() == pytest.approx(shares.tolist())
    contrast = findings.query("kind == 'contrast'")
    assert contrast.sweat_verdict.tolist() == ["removed", "survives"]
    assert contrast.conclusion.tolist() == ["sweat", "noise"]
    trends = findings.query("kind == 'trend' and measure == 'integration'")
    assert trends.conclusion.tolist() == ["sweat", "sweat"]


def test_the_report_and_its_figure_name_it(out):
    page = (out / "report.html").read_text(encoding="utf-8")
    for words in (
        "Cannot be told from sweating",
        "80% of the difference is left with dry skin",
        "as if dry",
    ):
        assert words in page
    assert "With dry skin" in (out / "figures" / "controls.svg").read_text(encoding="utf-8")


def test_the_other_kinds_of_question_are_told_with_it_too(out):
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Integration, falling with dose. Cannot be told from sweating." in page
    assert "has no controls" not in page and "Not controlled" not in page


def test_stored_results_keep_it_without_its_file(out):
    fewer = dc.select(dc.load_results(out), subjects=[f"s{n:02}" for n in range(10)])
    assert "Cannot be told from sweating" in dc.summary(fewer)


def test_a_control_that_has_no_file_is_refused():
    with pytest.raises(RecipeError, match=r"is no control\. Did you mean 'mixing'"):
        dc.analyze([[0.0]], sfreq=1, controls=["mixxing"])
