"""Work on a few windows that stand for a whole subject and state."""

from collections.abc import Callable, Sequence
from typing import Any

from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.estimate.subject_states import SubjectState, surviving
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.stages.tasks import Task
from dyncomplex.utils.seeds import evenly_spaced, seed_for

# By subject and state, then by window.
WindowTasks = dict[tuple[str, str], dict[int, Task]]


def window_tasks(
    plan: Plan,
    cells: Sequence[SubjectState],
    purpose: str,
    make_task: Callable[[Entry, Span, int, int], Task],
    most_windows: int,
) -> WindowTasks:
    """On windows spread through each subject and state."""
    tasks: WindowTasks = {}
    for cell in cells:
        windows, own = cell.averaged.windows(), tasks.setdefault((cell.subject, cell.state), {})
        picks = evenly_spaced(len(windows), most_windows) if windows else []
        for pick in picks:
            measured, index = windows[pick]
            window = measured.span.window(index, plan.options.sfreq)
            seed = seed_for(plan.recipe.seed, purpose, cell.subject, cell.state, pick)
            own[pick] = make_task(measured.entry, window, len(picks), seed)
    return tasks


def run_window_tasks(
    cohort: Cohort, cells: Sequence[SubjectState], tasks: WindowTasks, label: str
) -> tuple[Cohort, dict[SubjectState, dict[int, Any]]]:
    """The results of each subject and state that is left, by window."""
    wanted = {
        (cell, pick): task
        for cell in surviving(cohort, cells)
        for pick, task in tasks[cell.subject, cell.state].items()
    }
    cohort, results = cohort.run_by_key(wanted, label)
    picked: dict[SubjectState, dict[int, Any]] = {cell: {} for cell in surviving(cohort, cells)}
    for (cell, pick), result in results.items():
        if cell in picked:
            picked[cell][pick] = result
    return cohort, picked
