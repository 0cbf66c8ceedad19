"""A cohort of short simulated recordings on two Dask workers, against two local processes.

    python benchmarks/cluster.py [--recordings 200] [--write]

The scheduler and its workers start on loopback before the clock does, and share the same cores.
"""

import argparse
import tempfile
from pathlib import Path

import distributed
from harness import publish, table
from runs import compile_kernels
from simulated import write_cap
from stopwatch import timed

HEADING = (
    "Recordings",
    "Local seconds",
    "Dask seconds",
    "Ratio",
    "Target",
    "Local peak MB",
    "Verdict",
)
TARGET = 1.3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=200)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compile_kernels(folder)
        for at in range(options.recordings):
            write_cap(folder / f"sim{at // 2}_{'AB'[at % 2]}.edf", 6, seconds=20, seed=at)
        run = "-m", "dyncomplex", "run", folder / "{subject}_{state}.edf", "--out"
        local = timed(*run, folder / "local", "--jobs", 2)
        with distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            remote = timed(*run, folder / "remote", "--scheduler", cluster.scheduler_address)
    ratio = remote.seconds / local.seconds
    seconds = (f"{each.seconds:.0f}" for each in (local, remote))
    row = [options.recordings, *seconds, f"{ratio:.2f}", TARGET, f"{local.megabytes:.0f}"]
    print(text := table(HEADING, [[*row, "met" if ratio <= TARGET else "SHORT"]]))
    publish("evidence/performance.md", {"cluster": text})


if __name__ == "__main__":
    main()
