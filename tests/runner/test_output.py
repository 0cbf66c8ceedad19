"""No command harms a file of the user's, and no name crashes a finished run."""

import errno
import fcntl
import os
import shutil
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import dyncomplex as dc
from dyncomplex.cli.examples import write_examples
from dyncomplex.errors import OutputError
from dyncomplex.papers import reproduce
from dyncomplex.report import page
from dyncomplex.runner import output, validate
from helpers import NO_RESAMPLING, run_command, visible_files

QUICK = {"sfreq": 20, "measures": ["cn"], "significance": NO_RESAMPLING}
LABELS = b"onset,duration,state\n0,10,rest\n10,10,task\n"


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal((2, 400))


@pytest.fixture
def blank_figures(monkeypatch):
    """Drawing would take most of the time."""

    def draw(name, drawing, results):
        svg = f"<svg>{results.cn.values}</svg>".encode() * (name == "states")
        return page.Plate(name, svg, (1, 1), "Not drawn.")

    monkeypatch.setattr(page, "_draw", draw)


@pytest.fixture
def released(tmp_path):
    """The folders that the first release wrote for simulated data, and for seth2006."""
    with tarfile.open(Path(__file__).with_name("first_release_folders.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.parametrize("name", ["states.csv", "windows.csv", "comparisons.csv"])
def test_a_label_file_with_an_outputs_name_stops_the_run_before_it_starts(
    tmp_path, monkeypatch, name
):
    (tmp_path / name).write_bytes(LABELS)
    monkeypatch.delattr("dyncomplex.runner.run.plan_cohort")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(OutputError, match=f"{name} is an input of this run"):
        dc.analyze(noise(), labels=name, out=".", **QUICK)
    assert visible_files(tmp_path) == {name: LABELS}


def test_the_design_table_counts_as_an_input(tmp_path):
    (tmp_path / "states.csv").write_text("subject,group\ndata,a\n")
    with pytest.raises(OutputError, match=r"states\.csv is an input"):
        dc.analyze(noise(), design={"table": tmp_path / "states.csv"}, out=tmp_path, **QUICK)


def test_a_study_folder_keeps_the_users_files_through_reruns(tmp_path, blank_figures):
    names = ["trust.csv", "omnibus.csv", "figures/mine.svg", ".lock", ".cache/pip/.partial-1"]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(b"mine")
    for seed in (0, 1):
        results = dc.analyze(noise(seed), out=tmp_path, **QUICK)
    assert pd.read_csv(tmp_path / "windows.csv").cn.values == pytest.approx(results.cn.values)
    assert {(tmp_path / name).read_bytes() for name in names} == {b"mine"}


@pytest.mark.parametrize("path", [".", "*.csv", "**"])
def test_a_rerun_in_the_study_folder_does_not_read_its_outputs(tmp_path, blank_figures, path):
    np.savetxt(tmp_path / "a.csv", noise().T, delimiter=",")
    first, second = (dc.analyze(tmp_path / path, out=tmp_path, **QUICK) for _ in range(2))
    xr.testing.assert_identical(first, second)


def test_the_tables_of_a_design_come_and_go_with_it(tmp_path, blank_figures):
    cohort = {
        (f"s{subject}", session, state): noise([subject, ord(session), ord(state)])
        for subject in range(4)
        for session in "12"
        for state in "ab"
    }
    (tmp_path / "design.csv").write_text("subject,group\ns0,x\ns1,x\ns2,y\ns3,y\n")
    design = {"design": {"table": tmp_path / "design.csv"}, "compare": {"by": "group"}}
    dc.analyze(cohort, out=tmp_path, **QUICK, **design)
    full = set(visible_files(tmp_path))
    dc.analyze(noise(), out=tmp_path, **QUICK)
    assert full - set(visible_files(tmp_path)) >= {"controls.csv", "effects.csv", "sessions.csv"}
    assert (tmp_path / "design.csv").exists()


def test_a_table_that_only_some_runs_have_is_guarded_and_removed(
    tmp_path, monkeypatch, blank_figures
):
    tables, extra = output.all_tables, {"extra": pd.DataFrame({"a": [1]})}
    monkeypatch.setattr(output, "all_tables", lambda results: tables(results) | extra)
    (tmp_path / "extra.csv").write_bytes(b"mine")
    with pytest.raises(OutputError, match=r"extra\.csv is not known"):
        dc.analyze(noise(), out=tmp_path, **QUICK)
    assert visible_files(tmp_path) == {"extra.csv": b"mine"}
    (tmp_path / "extra.csv").rename(tmp_path / "mine.csv")
    dc.analyze(noise(), out=tmp_path, **QUICK)
    assert (tmp_path / "extra.csv").read_bytes() == b"a\r\n1\r\n"
    extra.clear()
    dc.analyze(noise(), out=tmp_path, **QUICK)
    assert not (tmp_path / "extra.csv").exists()


@pytest.mark.parametrize("redrawn", [False, True])
def test_a_folder_of_the_first_release_takes_a_rerun(released, blank_figures, redrawn):
    assert (released / "run" / "omnibus.csv").exists()
    if redrawn:
        output.redraw_report(released / "run")
    for name in ("run", "fresh"):
        dc.analyze(noise(), out=released / name, **QUICK)
    rerun, fresh = (visible_files(released / name) for name in ("run", "fresh"))
    del rerun["results.nc"], fresh["results.nc"]  # HDF5 may stamp it with the time.
    assert rerun == fresh
    assert dc.load_results(released / "run").sizes["state"] == 1


@pytest.mark.parametrize("name", ["states.csv", "figures/states.svg"])
def test_a_file_edited_since_the_first_release_is_spared(released, blank_figures, name):
    with (released / "run" / name).open("ab") as file:
        file.write(b"a remark\n")
    before = visible_files(released / "run")
    with pytest.raises(OutputError, match=f": {name} is not known[^;]*$"):
        dc.analyze(noise(), out=released / "run", **QUICK)
    assert visible_files(released / "run") == before


def test_a_copy_without_hidden_files_takes_a_rerun(tmp_path, blank_figures):
    dc.analyze(noise(), out=tmp_path, **QUICK)
    shutil.rmtree(tmp_path / ".dyncomplex")
    results = dc.analyze(noise(1), out=tmp_path, **QUICK)
    with (tmp_path / "results.nc").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # Loading must not need a lock of its own.
        xr.testing.assert_identical(dc.load_results(tmp_path), results)


def test_a_dataset_that_the_user_saved_is_spared(released):
    (released / "mine").mkdir()
    shutil.copy(released / "run" / "results.nc", released / "mine")
    with pytest.raises(OutputError, match=r"results\.nc is not known"):
        dc.analyze(noise(), out=released / "mine", **QUICK)


@pytest.mark.parametrize("name", ["report.html", "figures/states.svg", "figures"])
def test_a_report_spares_the_users_files(released, blank_figures, name):
    folder = released / "mine"
    (folder / name).parent.mkdir(parents=True)
    (folder / name).write_bytes(b"mine")
    shutil.copy(released / "run" / "results.nc", folder)
    before = visible_files(folder)
    with pytest.raises(OutputError, match=f"{name} is not"):
        dc.report.write_report(dc.load_results(folder), folder)
    with pytest.raises(OutputError, match=f"{name} is not"):
        output.redraw_report(folder)
    assert visible_files(folder) == before


def test_validation_replaces_only_its_own_files(tmp_path, monkeypatch):
    def run(estimate):
        names = ["check", "case", "measure", "estimate", "mc_error", "verdict"]
        checks = pd.DataFrame([["a", "b", "cn", estimate, 0, "pass"]], columns=names)
        monkeypatch.setattr(validate, "run_checks", lambda bench, done: checks)
        validate.run_validation(tmp_path, "quick", 0, 1, None)
        return pd.read_csv(tmp_path / "validation.csv").estimate.item()

    monkeypatch.setattr(validate, "draw_figures", lambda checks: {"coverage": Figure((1, 1))})
    assert run(1) == 1
    shutil.rmtree(tmp_path / ".dyncomplex")  # As the first release left it.
    assert run(2) == 2
    (tmp_path / "coverage.png").write_bytes(b"mine")
    before = visible_files(tmp_path)
    with pytest.raises(OutputError, match=r"coverage\.png has changed"):
        run(3)
    assert visible_files(tmp_path) == before


def test_experiments_replace_only_their_own_files_and_all_together(released, monkeypatch):
    def stop_at_the_second(name):
        if name != "barnett2009-orders":
            raise KeyboardInterrupt

    out = released / "papers"
    monkeypatch.setattr(Figure, "savefig", lambda self, path: path.touch())
    before = visible_files(out)
    with pytest.raises(KeyboardInterrupt):
        reproduce(["barnett2009-orders", "seth2006"], out, progress=stop_at_the_second)
    assert visible_files(out) == before
    reproduce(["barnett2009-orders"], out)
    assert len(visible_files(out)) == 7
    reproduce(["seth2006"], out)
    assert visible_files(out)["seth2006-theorem1.png"] == b""


@pytest.mark.parametrize("name", ["seth2006-theorem1.csv", "verdicts.csv"])
def test_a_table_saved_since_the_first_release_stops_the_experiments(released, name):
    saved = (released / "papers" / name).stat().st_mtime + 3600
    os.utime(released / "papers" / name, (saved, saved))
    with pytest.raises(OutputError, match=f"{name} is not known"):
        reproduce(["seth2006"], released / "papers", progress=pytest.fail)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("sample_data", Path.touch),
        ("recipes/validation.toml", Path.mkdir),
        ("recipes/validation.toml", lambda path: path.symlink_to("nowhere")),
    ],
)
def test_init_writes_nothing_if_anything_is_in_the_way(tmp_path, name, make):
    (tmp_path / "recipes").mkdir()
    make(tmp_path / name)
    before = set(tmp_path.rglob("*"))
    with pytest.raises(OutputError, match=f"{name} exists"):
        write_examples(tmp_path)
    assert set(tmp_path.rglob("*")) == before


def test_init_takes_back_its_files_when_the_disk_fills(tmp_path, monkeypatch):
    def copy(original, target):
        target.touch()
        if original.suffix == ".edf":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(shutil, "copyfile", copy)
    with pytest.raises(OutputError, match="Free some space"):
        write_examples(tmp_path / "study")
    assert not list(tmp_path.iterdir())


def test_odd_names_are_spelled_out_and_stay_apart(tmp_path):
    states = ["a\0b", "e\u0301veil", "d", "e\uffff", "f", "g"]
    results = dc.analyze(
        {("Jos\0", state): noise(seed) for seed, state in enumerate(states)},
        out=tmp_path,
        states={"map": {"d": "d\x1b[31m", "f": "f\udce9", "g": "g\0"}},
        compare={"contrasts": [states[:2]]},
        **QUICK,
    )
    spelled = {"ab", "\xe9veil", "d\x1b[31m", "e\uffff", r"f\xe9", r"g\x00"}
    assert set(results.state.values) == spelled
    assert (results.state_a.item(), results.state_b.item()) == ("ab", "\xe9veil")
    xr.testing.assert_identical(dc.load_results(tmp_path), results)
    table = pd.read_csv(tmp_path / "states.csv")
    assert (set(table.subject), set(table.state)) == ({"Jos"}, spelled)
    drawn = {path.stem: ElementTree.parse(path) for path in tmp_path.glob("figures/*.svg")}
    assert r"d\x1b[31m" in "".join(drawn["states"].getroot().itertext())
    assert "\x1b" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_odd_bytes_in_paths_reach_no_terminal_and_crash_no_run(tmp_path):
    study = tmp_path / "\udce9tude\x1b[31m"
    study.mkdir()
    np.save(study / "\u7761\udcff_\u7720.npy", noise())
    (study / "r.toml").write_text(
        'measures.include = ["cn"]\nsignificance = { bootstrap = 0, surrogates = 0 }\n'
        '[[recordings]]\npath = "{subject}_{state}.npy"\nsfreq = 20'
    )
    narrow = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run_command("run", study / "r.toml", "--out", study / "out", "-j", 1, env=narrow)
    assert done.returncode == 0, done.stderr
    assert dc.load_results(study / "out").state.item() == "\u7720"
    failed = run_command("init", study / "r.toml")
    assert r"\xe9tude\x1b[31m" in failed.stderr
    assert "\x1b" not in done.stdout + done.stderr + failed.stderr


def test_a_tilde_in_the_output_folder_is_the_home_folder(tmp_path, monkeypatch, blank_figures):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    results = dc.analyze(noise(), out="~/results", **QUICK)
    dc.report.write_report(results, "~/report")
    assert os.listdir(tmp_path) == ["home"]
    assert dc.load_results(tmp_path / "home" / "results").cn.equals(results.cn)
    assert (tmp_path / "home" / "report" / "report.html").is_file()
