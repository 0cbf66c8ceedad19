"""The memory and disk space that `inspect` foretells, beside those of real runs of many shapes.

    python benchmarks/footprint.py [NAME ...] [--write]

All data are simulated. The runs take about five minutes; --write then puts the table in the manual.
"""

import argparse
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import publish, table
from scipy import signal
from stopwatch import timed

HEADING = ("Run", "Jobs", "Memory", "Measured", "Ratio", "Disk", "Measured", "Ratio")
EEG = "sfreq = 100\n"
POOLED = "[windows]\npool = true\ntime_course = false\n"
NETWORKS = '[channels]\ntable = "networks.csv"\nby = "network"\n'
QUICK = "[significance]\nbootstrap = 0\nsurrogates = 0\n"
FEW_REPLICATES = "[significance]\nbootstrap = 4\nsurrogates = 2\n"  # More take no more memory.
REPLICATED = "[significance]\nbootstrap = 40\nsurrogates = 19\n[controls]\ninclude = []\n"


def measures(*names: str) -> str:
    return f"[measures]\ninclude = {list(names)}\n"


@dataclass(frozen=True)
class Shape:
    work: str
    n_subjects: int
    states: str  # A letter for each.
    n_channels: int
    n_samples: int
    settings: str
    jobs: int = 1


SHAPES = {
    "small": Shape(
        "The defaults, on 3 subjects in 2 states and 6 channels", 3, "AB", 6, 6000, EEG,
    ),
    "windows": Shape(
        "100,000 windows of 4 channels, pooled", 1, "A", 4, 5_000_000,
        EEG + POOLED + "length = 0.5\n" + measures("cn") + QUICK,
    ),
    "course": Shape(
        "4000 windows of 8 channels, each measured", 1, "A", 8, 800_000,
        EEG + "[windows]\nlength = 2\n" + measures("cn", "cd", "lz") + QUICK,
    ),
    "pairs": Shape(
        "Synergy of 1,000 regions by network, in 12 recordings, with every control", 6, "AB", 1000,
        200, "tr = 2\n" + NETWORKS + measures("synergy") + FEW_REPLICATES, jobs=2,
    ),
    "regions": Shape(
        "Synergy of 200 regions, in 4 recordings, with every control", 2, "AB", 200, 300,
        "tr = 2\n" + measures("synergy") + QUICK,
    ),
    "controls": Shape(
        "96 channels in 4 recordings, pooled, with every control", 2, "AB", 96, 30_000,
        EEG + POOLED + measures("cd") + QUICK,
    ),
    "workers": Shape(
        "64 channels in 12 recordings, with replicates and surrogates", 6, "AB", 64, 12_000,
        EEG + measures("cd") + REPLICATED, jobs=4,
    ),
}  # fmt: skip


def write_study(shape: Shape, folder: Path) -> Path:
    """Each channel has an echo four samples later, so that a pooled model needs several lags."""
    rng = np.random.default_rng(0)
    for subject in range(shape.n_subjects):
        for state in shape.states:
            noise = rng.standard_normal((shape.n_channels, shape.n_samples), "f4")
            data = signal.lfilter([1], [1, -0.5, 0, 0, 0.3], noise + 0.3 * np.roll(noise, 1, 0))
            np.save(folder / f"s{subject}_{state}.npy", data.astype("f4"))
    rows = (f"{at + 1},{at % 8 + 1}\n" for at in range(shape.n_channels))
    (folder / "networks.csv").write_text("number,network\n" + "".join(rows))
    reading = 'path = "{subject}_{state}.npy"\norientation = "channels x times"\n'
    (folder / "recipe.toml").write_text(f"[[recordings]]\n{reading}{shape.settings}")
    return folder / "recipe.toml"


def foretold_megabytes(printed: str, label: str) -> float:
    number, unit = re.findall(rf"{label} +roughly ([\d.]+) ([MG])B", printed)[0]
    return float(number) * (1000 if unit == "G" else 1)


def measure(shape: Shape, folder: Path) -> list[object]:
    recipe, out = write_study(shape, folder), folder / "out"
    printed = timed("-m", "dyncomplex", "inspect", recipe, "--jobs", shape.jobs).printed
    command = "-m", "dyncomplex", "run", recipe, "--out", out, "--jobs", shape.jobs
    memory = timed(*command, interval=0.1).megabytes
    disk = sum(512 * path.stat().st_blocks for path in out.rglob("*")) / 1e6
    row: list[object] = [shape.work, shape.jobs]
    for label, measured in (("Memory", memory), ("Disk", disk)):
        foretold = foretold_megabytes(printed, label)
        row += [f"{foretold:g}", f"{measured:.{int(measured < 10)}f}", f"{foretold / measured:.2f}"]
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(SHAPES)}")
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    if set(options.names) - set(SHAPES) or (options.write and options.names):
        parser.error(f"name some of {', '.join(SHAPES)}; or none, as --write needs them all")
    rows = []
    print(table(HEADING, []))
    for name in options.names or SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(SHAPES[name], Path(folder)))
        print(table(HEADING, rows).splitlines()[-1], flush=True)
    publish("evidence/performance.md", {"footprint": table(HEADING, rows)})


if __name__ == "__main__":
    main()
