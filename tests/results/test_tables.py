import pandas as pd
import pytest

import clinic
import dyncomplex as dc
from dyncomplex.cli.summary import show_results
from dyncomplex.errors import DataError

COLUMNS = (
    "kind measure variable state_a state_b group_a group_b estimate ci_low ci_high p p_adjusted "
    "n_subjects conclusion pooled_share pooled_verdict artefacts_share artefacts_verdict "
    "spectrum_share spectrum_verdict mixing_share mixing_verdict noise_share noise_verdict"
)


@pytest.fixture(scope="module")
def run(clinic_run):
    return clinic_run


def test_each_file_is_a_table_by_its_name(run):
    out, results = run
    files = list(out.glob("*.csv"))
    assert len(files) >= 10
    for path in files:
        table = dc.table(results, path.name)
        assert table.to_csv(index=False, lineterminator="\n") == path.read_text(encoding="utf-8")


def test_findings_have_a_row_for_every_question_and_measure(run):
    findings = dc.table(run[1], "findings")
    assert list(findings) == COLUMNS.split()
    counts = {"contrast": 2, "group": 4, "interaction": 2, "trend": 4, "transition": 2}
    assert findings.kind.value_counts().to_dict() == counts
    effects = dc.table(run[1], "effects").drop(columns="test")
    terms = findings[findings.kind.isin(effects.kind)].reset_index(drop=True)
    pd.testing.assert_frame_equal(terms[list(effects)], effects)


def test_the_planted_effects_get_their_conclusions(run):
    """The link is lagged, but without it the channels share nothing, as if drowned in noise."""
    findings = dc.table(run[1], "findings").set_index(["kind", "measure"]).sort_index()
    assert findings.conclusion["contrast"].to_dict() == {
        "cd": "noise",
        "integration": "unsettled",
    }
    assert findings.conclusion["interaction"].to_dict() == {
        "cd": "inconclusive",
        "integration": "unsettled",
    }
    drop = 50 * clinic.PER_INDEX + clinic.PATIENTS_GAIN / 2
    assert findings.estimate["transition"]["integration"] == pytest.approx(-drop, abs=0.03)
    assert set(findings.mixing_verdict.xs("integration", level="measure")) == {"untestable"}


@pytest.mark.parametrize(
    ("name", "message"),
    [("finding", "Did you mean 'findings'"), ("trust", "This run has no table")],
)
def test_a_missing_table_is_refused_with_those_that_there_are(run, name, message):
    with pytest.raises(DataError, match=f"{message}.* has findings, windows"):
        dc.table(run[1], name)


def test_the_summary_is_the_terminal_s_and_stays_text_in_a_notebook(run, capsys):
    out, results = run
    show_results(results, out)
    summary = dc.summary(results)
    assert isinstance(summary, str) and summary in capsys.readouterr().out
    assert repr(summary) == summary
    assert summary._repr_html_().partition(">")[2].startswith("&lt;b&gt;Simulated")
