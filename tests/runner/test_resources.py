"""What a run needs is foretold, and a run that cannot fit is refused before it measures."""

import re
import shutil
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

import dyncomplex as dc
from dyncomplex.cli.commands import app
from dyncomplex.errors import TooLargeError
from dyncomplex.runner import output, resources
from dyncomplex.stages.plan.footprint import Footprint

RECIPE = """
recordings = [{ path = "{subject}.npy", tr = 2, orientation = "channels x times" }]
measures = { include = ["synergy"] }
significance = { bootstrap = 0, surrogates = 0 }
"""
GB = 10**9


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    """Two simulated scans, whose 17 matrices of pairs are most of what a run writes."""
    monkeypatch.setattr(output, "_draw_report", lambda results, folder: None)
    for seed in range(2):
        np.save(tmp_path / f"s{seed}.npy", np.random.default_rng(seed).standard_normal((150, 100)))
    (tmp_path / "r.toml").write_text(RECIPE)
    return tmp_path / "r.toml"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Stand in for a machine's memory, and for the files of its control groups."""

    def machine(memory, swap=0, groups="", limits=()):
        monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=memory))
        monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(total=swap))
        monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
        monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
        for name, content in {"own": groups, **dict(limits)}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(content))

    return machine


def bytes_in(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def test_inspect_foretells_the_disk_space_and_more_memory_than_the_results_take(recipe, tmp_path):
    printed = CliRunner().invoke(app, ["inspect", str(recipe), "--jobs", "1"]).output
    memory, disk = (
        1e6 * float(n) for n in re.findall(r"(?:Memory|Disk) +roughly (\S+) MB", printed)
    )
    results = dc.analyze(recipe, out=tmp_path / "out")
    assert 0.5 < disk / bytes_in(tmp_path / "out") < 2
    assert memory > results.nbytes


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("", {}, 66),
        ("0::/", {"memory.max": "max"}, 66),
        ("0::/", {"memory.max": 4 * GB}, 6),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 8 * GB}, 10),
        ("0::/job", {"job/memory.max": 8 * GB, "job/memory.swap.max": 0}, 8),
        ("0::/job", {"other/memory.max": GB}, 66),
        ("4:memory:/docker/a\n1:cpu:/", {"memory/memory.limit_in_bytes": 4 * GB}, 6),
        ("4:memory:/job", {"memory/job/memory.memsw.limit_in_bytes": 5 * GB}, 5),
    ],
)
def test_the_limit_is_the_lowest_of_the_machine_and_its_groups(machine, groups, limits, expected):
    machine(64 * GB, 2 * GB, groups, limits)
    assert resources.memory_limit() == expected * GB


def test_the_advised_number_of_workers_fits(machine, caplog):
    machine(16 * GB)
    needs = Footprint(results=GB, tasks=[(4 * GB, 100)])
    with pytest.raises(TooLargeError, match=r"about 140 GB .* only 16 GB .* --jobs 3\."):
        resources.check_memory(needs, 32)
    resources.check_memory(needs, 3)
    resources.check_memory(Footprint(results=GB, tasks=[(4 * GB, 2)]), 32)  # Most stay idle.
    assert not caplog.text


def test_a_limit_on_each_process_counts_only_the_largest(machine, monkeypatch):
    machine(1000 * GB)
    monkeypatch.setattr(resources, "_address_space_limit", lambda: 3 * GB)
    resources.check_memory(Footprint(results=GB, tasks=[(2 * GB, 100)]), 32)
    with pytest.raises(TooLargeError, match="`ulimit -v` allows only 3 GB"):
        resources.check_memory(Footprint(results=7 * GB), 32)


def test_a_run_with_far_too_little_memory_is_refused_unless_told_to_try(
    recipe, machine, monkeypatch
):
    machine(GB // 10)
    with pytest.raises(TooLargeError, match=r"only 100 MB.*fewer channels.*IGNORE_LIMITS=1"):
        dc.analyze(recipe)
    assert "only 100 MB" in str(CliRunner().invoke(app, ["inspect", str(recipe)]).exception)
    monkeypatch.setenv("DYNCOMPLEX_IGNORE_LIMITS", "1")
    assert dc.analyze(recipe).used.all()


def test_a_run_that_may_fit_goes_on_with_a_warning(recipe, machine, caplog):
    machine(GB // 4)
    assert dc.analyze(recipe).used.all()
    assert "may not fit" in caplog.text


def test_a_full_disk_refuses_a_new_run_but_not_one_whose_work_is_cached(
    recipe, tmp_path, monkeypatch
):
    dc.analyze(recipe, out=tmp_path / "done")
    free = 1.1 * (tmp_path / "done" / "results.nc").stat().st_size  # Room for that, and no cache.
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=free))
    with pytest.raises(TooLargeError, match=r"of disk space.*Free some space"):
        dc.analyze(recipe, out=tmp_path / "new")
    for name in ("new", "done"):
        files = (path for path in (tmp_path / name).rglob("*") if path.is_file())
        assert any(b"synergy_by_pair" in path.read_bytes() for path in files) == (name == "done")
    assert dc.analyze(recipe, out=tmp_path / "done").used.all()
