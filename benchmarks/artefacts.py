"""What finding artefacts costs on the simulated night of simulated.py, and how its memory grows.

    python benchmarks/artefacts.py [--write]

Times are those of the processor, on one thread. Memory is the peak traced by Python.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

from harness import publish
from simulated import write_night
from threadpoolctl import threadpool_limits

from dyncomplex.runner.request import resolve
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.pipeline import carry_out
from dyncomplex.stages.plan.plan import plan_cohort
from dyncomplex.stages.tasks import Task, close_recording, run_in_turn

DETECTION = ("Checking electrodes", "Finding artefacts", "Reading artefacts")
TARGET = 0.15


def measure(recipe_path: Path, whole_run: bool, **settings: object) -> tuple[float, float, float]:
    """Seconds of detection and of everything; or, short of the whole run, its peak MB too."""
    spent, peaks = [], [0]

    def execute(tasks: list[Task], label: str, later=()) -> list[object]:
        if label not in DETECTION:
            return run_in_turn(tasks, label)
        if not whole_run:
            tracemalloc.start()
        start = time.process_time()
        results = run_in_turn(tasks, label)
        spent.append(time.process_time() - start)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return results

    start, (recipe, sources) = time.process_time(), resolve(recipe_path, settings)
    plan = plan_cohort(Cohort.read(sources, execute), recipe)
    if whole_run:
        carry_out(plan)
    close_recording()
    return sum(spent), time.process_time() - start, max(peaks) / 1e6


def main() -> None:
    lightest, peaks = {"windows": {"pool": True, "time_course": False}}, {}
    for hours in (2, 8):
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            recipe = write_night(Path(folder), hours, order=10)
            peaks[hours] = measure(recipe, False)[2]
            if hours == 8:
                detection, whole, _ = measure(recipe, True, **lightest)
    text = (
        f"It takes {detection:.1f} s of a pooled night's {whole:.0f} core-seconds, so it adds "
        f"{detection / (whole - detection):.1%}; the target is at most {TARGET:.0%}.\n"
        f"Its memory peaks at {peaks[2]:.0f} MB for 2 hours and {peaks[8]:.0f} MB for 8."
    )
    print(text)
    publish("evidence/performance.md", {"artefacts": text})


if __name__ == "__main__":
    main()
