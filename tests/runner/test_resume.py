import errno
import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dyncomplex as dc
from dyncomplex.errors import OutputError
from dyncomplex.runner import cache, output
from dyncomplex.stages.tasks import Task
from dyncomplex.utils.output_folder import claim_folder
from helpers import LITTLE_RESAMPLING, NO_RESAMPLING, command, run_command, write_study


@pytest.fixture
def computed(monkeypatch):
    """The (function, recording) of each task that really runs. No report is drawn."""
    log, run = [], Task.run

    def logged(task):
        if task.digest:
            log.append((task.function.__name__, task.source.name))
        return run(task)

    monkeypatch.setattr(Task, "run", logged)
    monkeypatch.setattr(output, "_draw_report", lambda results, folder: None)
    return log


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_only_what_changed_is_recomputed(tmp_path, computed):
    recipe, out = write_study(tmp_path, 2), tmp_path / "out"
    first = dc.analyze(recipe, out=out)
    computed.clear()
    reversed_ = dc.analyze(recipe, out=out, compare={"contrasts": [["N3", "W"]]})
    assert not computed
    xr.testing.assert_allclose(reversed_.difference, -first.difference)

    other = dc.analyze(recipe, out=out, windows={"length": 15})
    assert other.sizes["window"] != first.sizes["window"]
    computed.clear()
    xr.testing.assert_identical(dc.analyze(recipe, out=out), first)
    assert not computed

    write_study(tmp_path, 3)  # Writes the first two subjects again, with the same content.
    larger = dc.analyze(recipe, out=out)
    assert {name for _, name in computed} == {"s2_W.npy", "s2_N3.npy"}
    xr.testing.assert_identical(larger, dc.analyze(recipe))

    computed.clear()
    np.save(tmp_path / "s0_W.npy", np.load(tmp_path / "s1_W.npy") * 2)
    assert dc.analyze(recipe, out=out).cn[3] == pytest.approx(first.cn[9])
    shared = ("add_noise", "estimate_pool")
    assert {name for task, name in computed if task not in shared} == {"s0_W.npy"}
    # Spectra are matched between a subject's states, so the other's pooled model changes too.
    assert {name for _, name in computed} == {"s0_W.npy", "s0_N3.npy"}


def test_another_version_of_a_library_recomputes(tmp_path, computed, monkeypatch):
    settings = {"sfreq": 100, "measures": ["cn"], "significance": LITTLE_RESAMPLING}
    data = np.random.default_rng(0).standard_normal((3, 1000))
    dc.analyze(data, out=tmp_path, **settings)
    first, ours = list(computed), cache.library_versions()
    assert ours["numpy"] == np.__version__
    assert {"scipy", "numba", "mne", "statsmodels"} < set(ours)
    monkeypatch.setattr(cache, "library_versions", lambda: ours | {"scipy": "99"})
    dc.analyze(data, out=tmp_path, **settings)
    assert computed == first * 2 != []


def test_damaged_cache_entries_are_recomputed(tmp_path, computed):
    recipe, out = write_study(tmp_path, 1), tmp_path / "out"
    first = dc.analyze(recipe, out=out)
    empty, cut, flipped, swapped, intact = sorted(out.glob(".cache/*/*.npz"))[:5]
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:200])
    content = bytearray(flipped.read_bytes())
    content[200] ^= 1
    flipped.write_bytes(content)
    swapped.write_bytes(intact.read_bytes())
    computed.clear()
    xr.testing.assert_identical(dc.analyze(recipe, out=out), first)
    assert len(computed) == 4


@pytest.mark.parametrize("victim", ["dyncomplex.runner.output._draw_report", "numpy.savez"])
def test_a_full_disk_harms_nothing(tmp_path, computed, monkeypatch, victim):
    recipe, out = write_study(tmp_path, 1), tmp_path / "out"
    dc.analyze(recipe, out=out)
    before = contents(out)

    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(victim, full)
    with pytest.raises(OutputError, match=r"No space left.*Free some space"):
        dc.analyze(recipe, out=out, measures=["cn"])
    assert contents(out) == before
    assert not list(out.rglob(".partial*"))
    assert not list(out.glob(".dyncomplex/*/*"))


def test_a_second_run_into_the_same_folder_is_refused(tmp_path):
    with claim_folder(tmp_path / "out"):
        done = run_command("run", write_study(tmp_path, 1), "--out", tmp_path / "out")
    assert done.returncode == 1
    assert "Another run is writing" in done.stderr


def wait_for_entries(out, count, process):
    while len(list(out.glob(".cache/*/[0-9a-f]*.npz"))) < count:
        assert process.poll() is None, "the run ended too early"
        time.sleep(0.01)


def test_a_run_that_is_interrupted_and_killed_resumes_to_the_serial_numbers(tmp_path):
    recipe, out = write_study(tmp_path, 4, seconds=80), tmp_path / "out"
    # Enough work that worker processes are started.
    recipe.write_text(recipe.read_text().replace("surrogates = 9", "surrogates = 399"))
    arguments = ("run", recipe, "--out", out, "--jobs", 2)
    for count, how, code in ((18, signal.SIGINT, 130), (45, signal.SIGKILL, -9)):
        process = subprocess.Popen(
            command(*arguments),
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        wait_for_entries(out, count, process)
        process.send_signal(how)
        # The workers share this pipe, so it closes only once they too have gone.
        _, errors = process.communicate(timeout=60)
        assert process.returncode == code
        assert "Traceback" not in errors
    assert not (out / "results.nc").exists()
    assert "reused" in run_command(*arguments).stderr
    xr.testing.assert_identical(dc.load_results(out), dc.analyze(recipe))


def test_threads_give_the_serial_numbers_and_the_seed_matters():
    data = np.random.default_rng(0).standard_normal((3, 4000))
    settings = {"sfreq": 100, "significance": {"bootstrap": 20, "surrogates": 9}}
    serial = dc.analyze(data, **settings)
    xr.testing.assert_identical(dc.analyze(data, jobs=2, **settings), serial)
    assert not dc.analyze(data, seed=1, **settings).ci_low.equals(serial.ci_low)
    assert json.loads(serial.attrs["recipe"])["significance"]["bootstrap"] == 20


def test_a_subject_with_its_channels_in_another_order_costs_only_itself(tmp_path, computed):
    def write(name, columns):
        data = np.random.default_rng(len(name)).standard_normal((1000, 3))
        np.savetxt(tmp_path / f"{name}.csv", data, delimiter=",", header=columns, comments="")

    settings = {
        "sfreq": 100,
        "out": tmp_path / "out",
        "significance": LITTLE_RESAMPLING,
        "measures": ["cn"],
    }
    write("zoe", "F3,C3,O1")
    assert dc.analyze(tmp_path / "*.csv", **settings).channel.values.tolist() == ["F3", "C3", "O1"]
    computed.clear()
    write("adam", "O1,F3,C3")
    dc.analyze(tmp_path / "*.csv", **settings)
    assert {name for _, name in computed} == {"adam.csv"}


def test_a_fault_in_the_report_does_not_cost_the_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_draw_report", lambda results, folder: 1 / 0)
    with pytest.raises(OutputError, match="report could not be drawn"):
        dc.analyze(write_study(tmp_path, 1), out=tmp_path / "out")
    assert dc.load_results(tmp_path / "out").used.all()


def test_a_missing_hypnogram_loses_only_its_recording(tmp_path):
    write_study(tmp_path, 2)
    (tmp_path / "s0.txt").write_text("W\n")
    results = dc.analyze(
        tmp_path / "{subject}_W.npy",
        labels=tmp_path / "{subject}.txt",
        sfreq=100,
        significance=LITTLE_RESAMPLING,
    )
    assert results.subject.values.tolist() == ["s0"]
    assert "s1.txt" in results.lost_reason.item()


def test_the_codes_version_covers_every_layer_that_a_task_can_reach():
    root, layers = Path(dc.__file__).parent, set(cache._COMPUTING_LAYERS)
    code = "".join(p.read_text("utf-8") for layer in layers for p in (root / layer).rglob("*.py"))
    imported = set(re.findall(r"^ *from dyncomplex\.(\w+)\.", code, re.MULTILINE))
    assert "stages" in imported <= layers


def run_while_saving(folder, monkeypatch, save, step="measure_span"):
    """Analyse two files, and call ``save`` on the second just as a step's task has opened it."""
    saves, open_ = [save], Task._recording

    def opened(task, stamps):
        recording = open_(task, stamps)
        if task.function.__name__ == step and task.source.subject == "s1" and saves:
            saves.pop()(task.source.path)
        return recording

    with monkeypatch.context() as patch:
        patch.setattr(Task, "_recording", opened)
        return dc.analyze(folder / "{subject}_W.npy", out=folder / "out", **ONLY_CN)


ONLY_CN = {"sfreq": 100, "measures": ["cn"], "significance": NO_RESAMPLING}


def overwrite_in_disguise(path):
    """Other samples, in a file of the same size and time."""
    before = path.stat()
    with path.open("rb+") as file:
        file.write(path.with_name("s1_N3.npy").read_bytes())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("step", ["check_quality", "measure_span"])
def test_a_file_that_changes_during_a_run_is_lost_and_not_cached(
    tmp_path, computed, monkeypatch, step
):
    write_study(tmp_path, 2)
    right = dc.analyze(tmp_path / "{subject}_W.npy", **ONLY_CN)
    original = (tmp_path / "s1_W.npy").read_bytes()
    results = run_while_saving(tmp_path, monkeypatch, overwrite_in_disguise, step)
    assert "s1_W.npy was changed during the run" in results.lost_reason.item()
    (tmp_path / "s1_W.npy").write_bytes(original)
    again = dc.analyze(tmp_path / "{subject}_W.npy", out=tmp_path / "out", **ONLY_CN)
    xr.testing.assert_identical(again, right)


def test_a_file_that_is_only_touched_during_a_run_is_kept(tmp_path, computed, monkeypatch):
    write_study(tmp_path, 2)
    results = run_while_saving(tmp_path, monkeypatch, Path.touch)
    xr.testing.assert_identical(results, dc.analyze(tmp_path / "{subject}_W.npy", **ONLY_CN))


def test_no_hidden_path_is_much_longer_than_the_outputs(tmp_path, computed, monkeypatch):
    write_study(tmp_path, 2)
    out, moved, replace = tmp_path / "out", [], Path.replace

    def logged(origin, destination):
        moved.extend(path.relative_to(out) for path in (origin, destination))
        return replace(origin, destination)

    monkeypatch.setattr(Path, "replace", logged)
    dc.analyze(tmp_path / "{subject}_W.npy", out=out, **ONLY_CN)
    lengths = {path: len(str(path)) for path in moved}
    longest_output = max(lengths[path] for path in moved if not str(path).startswith("."))
    assert max(lengths[path] for path in moved if path.parts[0] == ".cache") <= 32
    assert max(lengths.values()) <= max(longest_output, len(".dyncomplex/written.json")) + 23
