import numpy as np
import pytest
from typer.testing import CliRunner

from dyncomplex.cli.commands import app

STUDY = """
[[recordings]]
path = "{subject}.npy"
sfreq = 100
start_time = "10:00:00"
intervals = [[0, 30, "awake"], [30, 60, "deep"]]
regressors = "bis.csv"
[measures]
include = ["cn"]
[design]
table = "participants.tsv"
"""


def inspect(recipe):
    result = CliRunner().invoke(app, ["inspect", str(recipe), "--jobs", "1"])
    return result.exit_code, " ".join(f"{result.output} {result.exception}".split())


@pytest.fixture
def study(tmp_path):
    """Two simulated subjects, with a design table and a monitor's series."""
    for seed in (1, 2):
        np.save(tmp_path / f"0{seed}.npy", np.random.default_rng(seed).standard_normal((3, 6000)))
    (tmp_path / "bis.csv").write_text("time,bis,sqi\n10:00:00,95,1\n10:00:30,60,1\n10:01:00,40,1")
    (tmp_path / "participants.tsv").write_text("participant_id\tgroup\nsub-01\ta\nsub-02\tb")

    def study(settings):
        (tmp_path / "a.toml").write_text(STUDY + settings)
        return inspect(tmp_path / "a.toml")

    return study


def test_inspect_shows_the_roles_and_the_first_and_last_bouts(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal((3, 15_000)))
    rows = [f"{30 * at};30;{stage};x" for at, stage in enumerate(["W", "N1", "N2", "N3", "REM"])]
    (tmp_path / "a.csv").write_text("\n".join(["Alku;Kesto;Vaihe;Muuta", *rows]))
    (tmp_path / "a.toml").write_text(
        '[[recordings]]\npath = "a.npy"\nsfreq = 100\nlabels = "a.csv"\n'
        'label_columns = { onset = "Alku", duration = 2, state = "Vaihe" }'
    )
    _, printed = inspect(tmp_path / "a.toml")
    for words in (
        "W 0:00:00-0:00:30, N1 0:00:30-0:01:00, (1 more), N3 0:01:30-0:02:00, REM 0:02:00-0:02:30",
        "'Alku' is the onset, 'Kesto' is the duration, 'Vaihe' is the state; skipped: 'Muuta'",
    ):
        assert words in printed


def test_the_plan_names_every_analysis(study):
    code, printed = study(
        '[windows]\npool = true\n[controls]\ninclude = ["spectrum"]\n'
        '[compare]\nby = "group"\ntrends = ["bis"]\ntransitions = [["awake", "deep"]]'
    )
    assert code == 0
    for words in (
        "Pooling one model of all the windows of a state Controls spectrum",
        "Groups by group: a (1), b (1)",
        "Trends bis Transitions awake to deep",
        "'participant_id' is the subject",
        "'time' is the time, 'bis' is the variable bis; skipped: 'sqi'",
    ):
        assert words in printed


def test_the_plan_says_what_would_not_run(study):
    _, printed = study("[controls]\ninclude = []")
    assert "by itself Controls none Groups none Covariates none Trends none" in printed


def test_notes_from_planning_are_shown_when_it_fails(study):
    code, printed = study('[compare]\ntrends = ["bis"]\n[windows]\nlength = 45')
    assert code != 0
    assert "'time' is the time" in printed
    assert "A run would use" not in printed


def test_a_name_that_a_run_would_refuse_is_refused(study, monkeypatch):
    monkeypatch.setattr("dyncomplex.results.dataset.is_reserved", lambda name: name == "cn")
    code, printed = study("")
    assert code != 0
    assert "The results use the name 'cn'" in printed


def test_states_that_name_whole_files_list_no_bouts(tmp_path):
    np.save(tmp_path / "a_W.npy", np.random.default_rng(0).standard_normal((3, 3000)))
    (tmp_path / "a.toml").write_text(
        '[[recordings]]\npath = "{subject}_{state}.npy"\nsfreq = 100\n[windows]\npool = true'
    )
    code, printed = inspect(tmp_path / "a.toml")
    assert code == 0 and "First and last bouts" not in printed
    assert "in single windows; the run chooses the pooled one" in printed


def test_a_note_that_repeats_is_told_once_and_every_table_is_explained(tmp_path):
    for at, name in enumerate(["ann", "bo", "cy"]):
        data = np.random.default_rng(at).standard_normal((3, 6000 + 100 * at))
        np.save(tmp_path / f"{name}.npy", data)
        (tmp_path / f"{name}.csv").write_text(f"Log of {name}\ntime,bis,sqi\n0,90,1\n25,50,1")
    (tmp_path / "d.csv").write_text("id,age,sex\nann,30,f\nbo,41,m\ncy,52,m")
    (tmp_path / "a.toml").write_text(
        '[[recordings]]\npath = "{subject}.npy"\nsfreq = 100\nregressors = "{subject}.csv"\n'
        'intervals = [[0, 50, "rest"]]\n[measures]\ninclude = ["cn"]\n[design]\ntable = "d.csv"\n'
        '[compare]\ntrends = ["bis"]\ncovariates = ["age"]'
    )
    _, printed = inspect(tmp_path / "a.toml")
    for words in (
        "Lines above the table were skipped",
        "are unscored. There is a note like it for 2 more.",
        "ann.npy and 2 more: Columns of the regressors: 'time' is the time, 'bis' is the variable",
        "'id' is the subject, 'age' is the variable age; skipped: 'sex'",
        "'age' holds numbers, from 30 to 52",
        "Of 15 windows, 6 have a reading of bis, 3 take a value between two readings, and 6 have",
    ):
        assert printed.count(words) == 1, words


def test_subjects_who_share_a_series_of_regressors_are_counted(study):
    _, printed = study('[compare]\ntrends = ["bis"]')
    assert "Every row of bis.csv counts for each of 2 subjects." in printed
