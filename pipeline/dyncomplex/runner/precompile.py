"""Compiling the kernels on two cores, the first time that they are needed.

Otherwise every worker would compile every kernel, one after another.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from dyncomplex.measures.causality.granger import granger
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.kernels.riccati import solve_riccati
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import ProcessWindow
from dyncomplex.recipe.model import Recipe
from dyncomplex.runner.schedule import Schedule
from dyncomplex.utils.jit import needs_compiling
from dyncomplex.var.model import VAR

_CHANNELS = ("a", "b", "c", "d")
_MODEL = VAR(np.triu(np.full((4, 4), 0.3)), np.eye(4))  # Uneven, so that sampling has an error.


def begin_compiling(schedule: Schedule, recipe: Recipe) -> Callable[[Options], None]:
    """Start compiling the Granger kernels. Call the result with the options to compile the rest."""
    workers = schedule.workers
    if not (
        workers.are_slow_to_start
        and recipe.measures.needs("model")
        and needs_compiling(solve_riccati)
    ):
        return lambda options: None
    begun = [workers.begin(partial(granger, _MODEL))]

    def finish(options: Options) -> None:
        sweeping = [measure for measure in options.measures if _sweeps(measure, options)]
        searching = [measure for measure in sweeping if measure.cost(options).shortcut == "search"]
        if searching:
            begun.append(workers.begin(partial(_evaluate, searching, options)))
        with schedule.display.step("Compiling, this once", 1 + len(begun)) as advance:
            _evaluate([measure for measure in sweeping if measure not in searching], options)
            advance()
            for future in begun:
                future.result()
                advance()

    return finish


def _sweeps(measure: Measure, options: Options) -> bool:
    is_plain = measure.is_built_in and measure.columns(options)[0].is_from_moments
    return is_plain and bool(measure.cost(options).exact_seconds)


def _evaluate(measures: list[Measure], options: Options) -> None:
    """Compile the measures' kernels by running them on a few channels, with the run's method."""
    for measure in measures:
        method = "exact" if options.is_exact(measure) else "sampled"
        few = Options((measure,), _CHANNELS, order=1, method=method)
        measure.value_or_nan([ProcessWindow(_MODEL, few)])
