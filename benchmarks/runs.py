"""Whole default runs on simulated recordings, each beside a baseline timed in the same run.

    python benchmarks/runs.py [NAME ...] [--jobs 2] [--write]

Ours is the time by the clock from starting Python to the report. All of them take ten minutes;
--write then puts the table in the manual. The sleepers need DYNCOMPLEX_DATA, and a git checkout.
"""

import argparse
import compileall
import json
import math
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from harness import DOCS, publish, table
from simulated import write_cap, write_night
from stopwatch import Timed, timed

import dyncomplex as dc

SELECT_ORDER = """
import sys, time, mne
from statsmodels.tsa.api import VAR
data = 1e6 * mne.io.read_raw_edf(sys.argv[1], verbose="error").get_data().T
start = time.perf_counter()
VAR(data).select_order(12)
print(time.perf_counter() - start)
"""
LOAD_AND_FILTER = """
import sys, time, mne
mne.set_log_level("error")
mne.filter.filter_data, mne.io.read_raw_edf
start = time.perf_counter()
mne.io.read_raw_edf(sys.argv[1], preload=True).filter(0.5, None)
print(time.perf_counter() - start)
"""
IMPORTS = "import mne.io, scipy.signal, xarray, matplotlib.figure"
POOLED, NO_COURSE = "[windows]\npool = true\n", "time_course = false\n"
RELEASE = "4716536"
HEADING = (
    "Default run", "VAR order", "Seconds", "`inspect` said", "Baseline", "Its seconds", "Ratio",
    "Target", "Peak MB", "Verdict",
)  # fmt: skip


@dataclass(frozen=True)
class Row:
    work: str
    recipe: Callable[[Path], str]
    baseline_name: str
    baseline: Callable[[Path], float]
    target: float = math.inf
    most_megabytes: float = math.inf
    repeats: int = 1  # The best counts, as for the baseline.
    compiles: bool = False


@cache
def cap(folder: Path, n_channels: int, seconds: int) -> Path:
    return write_cap(folder / f"cap{n_channels}.edf", n_channels, seconds)


@cache
def night(folder: Path) -> Path:
    return write_night(folder, hours=8, order=10)


@cache
def select_order(folder: Path, n_channels: int) -> float:
    return float(timed("-c", SELECT_ORDER, cap(folder, n_channels, 120)).printed.split()[-1])


@cache
def load_and_filter(folder: Path) -> float:
    recording = night(folder).with_suffix(".edf")
    return min(float(timed("-c", LOAD_AND_FILTER, recording).printed) for _ in range(3))


@cache
def imports(folder: Path) -> float:
    return min(timed("-c", IMPORTS).seconds for _ in range(3))


@cache
def release(folder: Path) -> Path:
    """The last release's source, with its study of sleep and the recordings for that."""
    archive, source = folder / "release.tar", folder / "release"
    subprocess.run(["git", "-C", DOCS.parent, "archive", "-o", archive, RELEASE], check=True)
    shutil.unpack_archive(archive, source)
    compileall.compile_dir(source / "pipeline", quiet=1)
    (data := folder / "data" / "sleep_eeg").mkdir(parents=True)
    for path in Path(os.environ["DYNCOMPLEX_DATA"]).glob("recordings/sleep_eeg*/*.edf"):
        shutil.copy(path, data)
    return source


def of_sleepers(folder: Path) -> str:
    return (release(folder) / "studies" / "sleep_eeg.toml").read_text()


def sleepers_by_release(folder: Path) -> float:
    """After a run of two subjects, which compiles the release's own kernels."""
    recipe, source = folder / "released.toml", str(release(folder) / "pipeline")
    for others in ('exclude = ["S0[2-9]", "S1*"]\n', ""):
        recipe.write_text(of_sleepers(folder).replace("path =", f"{others}path ="))
        taken = run(recipe, 2, PYTHONPATH=source)
    return taken.seconds


def of_cap(n_channels: int, seconds: int, more: str = "") -> Callable[[Path], str]:
    return lambda at: f'[[recordings]]\npath = "{cap(at, n_channels, seconds).name}"\n{more}'


def of_night(more: str = "") -> Callable[[Path], str]:
    return lambda folder: night(folder).read_text() + more


OF_64 = "`select_order`", lambda folder: select_order(folder, 64)
OF_128 = "`select_order`, 128 channels", lambda folder: select_order(folder, 128)
OF_MNE, OF_IMPORTS = ("MNE", load_and_filter), ("Imports", imports)
OF_RELEASE = "The release", sleepers_by_release
ROWS = {
    "64": Row("2 minutes of 64 channels", of_cap(64, 120), *OF_64, 1),
    "128": Row("2 minutes of 128 channels", of_cap(128, 120), *OF_128, 0.8, 1500),
    "256": Row("10 minutes of 256 channels, pooled", of_cap(256, 600, POOLED), *OF_128, 3, 3000),
    "night": Row("8 hours of 19 channels in four states", of_night(), *OF_MNE, 10),
    "pooled": Row(
        "The same, pooled, without a time course", of_night(POOLED + NO_COURSE), *OF_MNE, 5
    ),
    "small": Row("1 minute of 6 channels", of_cap(6, 60), *OF_IMPORTS, 3, repeats=3),
    "first": Row("The same on first use", of_cap(6, 60), *OF_IMPORTS, 7, repeats=3, compiles=True),
    "sleepers": Row("Ten real sleepers, with every control", of_sleepers, *OF_RELEASE),
}


def run(recipe: Path, jobs: int, compiles: bool = False, **environment: str) -> Timed:
    out, kernels = recipe.with_name("out"), recipe.with_name("kernels")
    for folder in (out, kernels):
        shutil.rmtree(folder, ignore_errors=True)
    environment |= {"NUMBA_CACHE_DIR": str(kernels)} if compiles else {}
    return timed("-m", "dyncomplex", "run", recipe, "--out", out, "--jobs", jobs, **environment)


def compile_kernels(folder: Path) -> None:
    """Those of exact and of sampled measures, of controls and of unpaired tests."""
    compileall.compile_dir(Path(dc.__file__).parent, quiet=1)  # As installing does.
    for n_channels in (6, 24):
        recording = write_cap(folder / "first.edf", n_channels, 20)
        dc.analyze(recording, significance={"bootstrap": 4, "surrogates": 1})
    weak = dc.VAR(np.full((40, 40), 1e-4), np.eye(40))  # It needs double precision.
    dc.integrated_information(*weak.autocovariance(1))
    dc.bipartition_causal_density(weak, n_permutations=2)
    dc.band_bipartition_causal_density(weak, (8, 12), 100, n_permutations=2)
    dc.simulate.sample(weak, 10)
    rows = {"subject": list("abcdef"), "state": list("AAABBB"), "value": [1, 2, 4, 3, 5, 9]}
    dc.compare(pd.DataFrame(rows).assign(measure="any"))


def measure(row: Row, folder: Path, jobs: int) -> list[object]:
    recipe = folder / "recipe.toml"
    recipe.write_text(row.recipe(folder))
    said = timed("-m", "dyncomplex", "inspect", recipe, "--jobs", jobs).printed
    baseline = row.baseline(folder)
    ours = min(
        (run(recipe, jobs, row.compiles) for _ in range(row.repeats)), key=lambda e: e.seconds
    )
    choices = json.loads(dc.load_results(folder / "out").attrs["choices"])
    ratio, limit = ours.seconds / baseline, row.most_megabytes
    target = f"{row.target:g}" if row.target < math.inf else ""
    target += f", under {limit:.0f} MB" if limit < math.inf else ""
    verdict = "met" if ratio <= row.target and ours.megabytes < limit else "SHORT"
    return [
        row.work,
        choices["pooled_order" if "pool = true" in recipe.read_text() else "order"],
        f"{ours.seconds:.1f}",
        "" if row.compiles else re.findall(r"roughly (.*) on", said)[0],
        row.baseline_name,
        f"{baseline:.1f}",
        f"{ratio:.2f}",
        target,
        f"{ours.megabytes:.0f}",
        verdict if target else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    if set(options.names) - set(ROWS) or (options.write and options.names):
        parser.error(f"name some of {', '.join(ROWS)}; or none, as --write needs them all")
    rows = []
    print(table(HEADING, []))
    with tempfile.TemporaryDirectory() as name:
        compile_kernels(Path(name))
        for key in options.names or ROWS:
            rows.append(measure(ROWS[key], Path(name), options.jobs))
            print(table(HEADING, rows).splitlines()[-1], flush=True)
    publish("evidence/performance.md", {"runs": table(HEADING, rows)})


if __name__ == "__main__":
    main()
