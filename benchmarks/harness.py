"""Times our code beside a baseline, checks that the two agree, and prints the ratio."""

import runpy
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

DOCS = Path(__file__).parent.parent / "docs"
_BLOCKS = runpy.run_path(str(DOCS / "blocks.py"))
table = _BLOCKS["table"]


def publish(page: str, contents: dict[str, str]) -> None:
    """Fill those blocks of a page of the manual, if the command line says --write."""
    if "--write" in sys.argv:
        _BLOCKS["fill"](DOCS / page, contents)


@dataclass(frozen=True)
class Race:
    """Two ways to the same numbers."""

    work: str
    baseline_name: str
    ours: Callable[[], ArrayLike]
    baseline: Callable[[], ArrayLike]
    target: float
    tolerance: float = 1e-8
    # Where the baseline's own call gives other numbers, the expected values come from here.
    expected: Callable[[], ArrayLike] | None = None


@dataclass(frozen=True)
class Outcome:
    seconds: float
    baseline_seconds: float
    megabytes: float
    baseline_megabytes: float
    disagreement: float


def best_time(call: Callable[[], object], budget: float = 2.0) -> float:
    """The least processor time over at least two calls, and as many more as fit the budget."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < budget:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def with_peak_megabytes(call: Callable[[], ArrayLike]) -> tuple[ArrayLike, float]:
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run(race: Race) -> Outcome:
    race.ours()  # Compiles the kernels, and loads every BLAS before threads are limited.
    with threadpool_limits(1):
        ours, megabytes = with_peak_megabytes(race.ours)
        expected, baseline_megabytes = with_peak_megabytes(race.baseline)
        if race.expected:
            expected = race.expected()
        disagreement = float(np.nanmax(np.abs(np.subtract(ours, expected))))
        return Outcome(
            best_time(race.ours),
            best_time(race.baseline),
            megabytes,
            baseline_megabytes,
            disagreement,
        )


def report(races: list[Race], block: str = "") -> bool:
    """Print a Markdown table; return whether every race agreed and met its target."""
    heading = (
        "Work",
        "Baseline",
        "Ours",
        "Baseline's",
        "Ratio",
        "Target",
        "Peak MB",
        "Differ by",
        "Verdict",
    )
    rows = []
    print(table(heading, rows))
    for race in races:
        outcome = run(race)
        ratio = outcome.baseline_seconds / outcome.seconds
        agrees = outcome.disagreement <= race.tolerance
        rows.append(
            [
                race.work,
                race.baseline_name,
                f"{outcome.seconds * 1e3:.2f} ms",
                f"{outcome.baseline_seconds:.2f} s",
                f"{ratio:.0f}x",
                f"{race.target:.0f}x",
                f"{outcome.megabytes:.1f} against {outcome.baseline_megabytes:.0f}",
                f"{outcome.disagreement:.0e}",
                "DISAGREES" if not agrees else "met" if ratio >= race.target else "SHORT",
            ]
        )
        print(table(heading, rows).splitlines()[-1], flush=True)
    if block:
        publish("evidence/performance.md", {block: table(heading, rows)})
    return all(row[-1] == "met" for row in rows)
