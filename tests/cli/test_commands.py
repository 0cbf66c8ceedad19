import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from dyncomplex.cli.commands import app
from dyncomplex.errors import OutputError
from dyncomplex.validation import suite
from dyncomplex.validation.accuracy import check_closed_forms
from dyncomplex.validation.checks import Check
from helpers import ROOT, run_command, write_study


def invoke(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def test_help_imports_no_heavy_library():
    script = (
        "import sys; from dyncomplex.cli.commands import app; "
        "app(['--help'], standalone_mode=False); "
        "assert not {'numpy', 'pandas', 'pydantic'} & set(sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert all(
        name in printed for name in ("run", "inspect", "init", "report", "validate", "reproduce")
    )


def test_a_lost_recording_is_listed_and_bad_input_leaves_results_whole(tmp_path):
    recipe, out = write_study(tmp_path, 3), tmp_path / "out"
    (tmp_path / "s1_N3.npy").write_bytes(b"not an array")
    done = run_command("run", recipe, "--out", out, "--jobs", 1)
    assert done.returncode == 1
    assert "Lost s1_N3.npy" in done.stdout
    assert "W against N3 (2 subjects)" in done.stdout
    *summary, last = done.stdout.splitlines()
    assert len(summary) < 40 and max(map(len, summary)) <= 80
    assert last == f"Report: {out / 'report.html'}"
    headings = {
        name: (out / f"{name}.csv").read_text().split("\n")[0]
        for name in ("windows", "states", "comparisons")
    }
    assert headings["windows"].startswith(
        "recording,subject,state,onset_s,n_samples,order,flags,cn,cn_proxy1,"
    )
    assert (
        headings["states"]
        == "subject,state,measure,value,value_corrected,ci_low,ci_high,p_null,n_windows"
    )
    assert headings["comparisons"].startswith(
        "measure,state_a,state_b,n_subjects,difference,ci_low,ci_high,effect_size,p,p_adjusted"
    )

    before = (out / "results.nc").read_bytes()
    recipe.write_text(recipe.read_text().replace("bootstrap", "bootstraps"))
    done = run_command("run", recipe, "--out", out)
    assert done.returncode == 1
    assert (
        done.stderr
        == f"Error: {recipe}: unknown key `significance.bootstraps`. Did you mean 'bootstrap'?\n"
    )
    assert (out / "results.nc").read_bytes() == before

    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    assert invoke("report", out).exit_code == 0
    assert (out / "report.html").read_bytes() == page


def test_inspect_shows_the_plan_and_measures_nothing(tmp_path, monkeypatch):
    monkeypatch.delattr("dyncomplex.stages.estimate.windows.measure_span")
    data = np.random.default_rng(0).standard_normal((3000, 3))
    table = pd.DataFrame(data, columns=["[bold]C3", "C4", "ECG"]).assign(copy=data[:, 1])
    table.to_csv(tmp_path / "a.csv", index=False)
    result = invoke("inspect", tmp_path / "a.csv", "--sfreq", 100, "--jobs", 1)
    assert result.exit_code == 0
    for words in ("[bold]C3", "Not read: ECG", "3 of 1000 samples", "lost rank", "roughly"):
        assert words in result.stdout


def test_init_never_overwrites_a_changed_file(tmp_path):
    assert invoke("init", tmp_path).exit_code == 0
    assert (tmp_path / "sample_data" / "nitime" / "LICENSE").exists()
    assert invoke("init", tmp_path).exit_code == 0
    (tmp_path / "recipes" / "demo.toml").write_text("mine")
    with pytest.raises(OutputError, match="differs"):
        invoke("init", tmp_path)
    assert (tmp_path / "recipes" / "demo.toml").read_text() == "mine"


def test_reproduce_lists_and_draws(tmp_path):
    names = [line.split()[0] for line in invoke("reproduce", "--list").stdout.splitlines()]
    (hopfield,) = (name for name in names if name.startswith("seth2006"))
    assert "holds" in invoke("reproduce", hopfield, "--out", tmp_path).stdout
    assert (tmp_path / f"{hopfield}.png").exists()


def test_the_validation_recipe_runs_the_checks_and_fails_with_them(tmp_path, monkeypatch):
    """The checks themselves are the quick level, which CI runs whole."""
    monkeypatch.setattr("dyncomplex.runner.validate.draw_figures", lambda checks: {})
    arguments = ("run", ROOT / "recipes" / "validation.toml", "--out", tmp_path, "--jobs", 1)
    monkeypatch.setattr(suite, "_GROUPS", [check_closed_forms])
    assert invoke(*arguments).exit_code == 0
    assert set(pd.read_csv(tmp_path / "validation.csv").verdict) == {"pass"}
    monkeypatch.setattr(suite, "_GROUPS", [lambda bench: [Check("a", "b", "c", 2, 0.1, 9, high=1)]])
    assert invoke(*arguments).exit_code == 1


def test_inspect_warns_of_a_weak_design_and_of_one_hypnogram_for_all(tmp_path):
    write_study(tmp_path, 3)
    (tmp_path / "stages.txt").write_text("W\nN3\n")
    recipe = tmp_path / "shared.toml"
    recipe.write_text(
        '[[recordings]]\npath = "{subject}_W.npy"\nsfreq = 100\n'
        'labels = "stages.txt"\nepoch_length = 15'
    )
    printed = invoke("inspect", recipe, "--jobs", 1).stdout
    assert "stages.txt gives the states of 3 subjects" in printed
    assert "cannot fall below 0.250" in printed


AS_ON_WINDOWS = """
import os, sys, types, click.core, typer.core
from dyncomplex import cli
from dyncomplex.cli import commands

click.core.os = typer.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})

@commands.app.command()
def echo(pattern: str):
    print(pattern, os.environ["VECLIB_MAXIMUM_THREADS"], "numpy" in sys.modules)

cli.main()
"""


def test_a_pattern_arrives_as_typed_and_accelerate_is_limited_before_numpy_loads(tmp_path):
    for name in ("a.edf", "b.edf"):
        (tmp_path / name).touch()
    command = [sys.executable, "-c", AS_ON_WINDOWS, "echo", "*.edf"]
    many = os.environ | {"VECLIB_MAXIMUM_THREADS": "4"}
    printed = subprocess.check_output(command, cwd=tmp_path, env=many, text=True)
    assert printed.split() == ["*.edf", "1", "False"]


def test_starting_a_run_imports_none_of_the_slowest_libraries():
    code = "import sys, dyncomplex.runner.run; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "scipy.fft" in imported.split()
    assert not {"scipy.stats", "scipy.signal", "statsmodels", "sklearn"} & {*imported.split()}
