"""How long a run will take on this machine, and whether it is worth starting workers for."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from dyncomplex.errors import TooLargeError
from dyncomplex.io.source import Source
from dyncomplex.stages.plan.cost import planning_seconds, step_seconds, sweep_seconds
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.plan.windows import file_bytes

_DAY = 86_400
_MOST_EXACT_DAYS = 2
_WRITING = "Writing"
# Neither of these is shared among the cores.
_SECONDS_TO_START, _SECONDS_TO_WRITE = 2.5, 3.0
_SECONDS_TO_STORE = 0.03  # for each recording
_SECONDS_TO_TEST = 0.3
_SECONDS_FOR_WORKERS = 3.0  # Each imports the libraries, and loads the kernels.
_FEW_BYTES, _FEW_RECORDINGS = 2**25, 40
# The probes of `slowness` on the machine whose rates the costs are.
_USUAL_PROBES = 0.7e-3, 0.9e-3


def is_little(sources: Sequence[Source]) -> bool:
    """Whether these recordings can be read and screened in less time than workers take to start."""
    return len(sources) <= _FEW_RECORDINGS and sum(map(file_bytes, sources)) <= _FEW_BYTES


def may_be_large(sources: Sequence[Source]) -> bool:
    """Guess, before planning, whether the data exceed a few minutes of a clinical montage."""
    return not is_little(sources) or sum(map(file_bytes, sources)) > _FEW_BYTES // 12


class Workload:
    """The estimated time of a plan's steps. A small workload is not worth starting workers for."""

    def __init__(self, plan: Plan, cores: int) -> None:
        self._steps, self._n_recordings = step_seconds(plan), len(plan.cohort.entries)
        # The cost of a user's measure is unknown, and so is that of validating the run.
        is_known = all(measure.is_built_in for measure in plan.options.measures)
        is_known &= not plan.recipe.validation.enabled
        saved = sum(self._steps.values()) * (1 - 1 / cores)
        self.is_small = is_known and saved < _SECONDS_FOR_WORKERS
        self._sharing = 1 if self.is_small else cores
        self.n_workers = self._sharing if self._sharing > 1 else 0

    def seconds_to_come(self, factor: float) -> dict[str, float]:
        """Estimate each step's wall time; ``factor`` is the machine's `slowness`."""
        steps = {label: seconds / self._sharing for label, seconds in self._steps.items()}
        steps[_WRITING] = _SECONDS_TO_WRITE + _SECONDS_TO_STORE * self._n_recordings
        return {label: factor * seconds for label, seconds in steps.items()}


def wall_seconds(plan: Plan, cores: int) -> float:
    """Estimate the whole command's time, with its kernels compiled and nothing cached."""
    workload, factor = Workload(plan, cores), slowness()
    workers = _SECONDS_FOR_WORKERS if workload.n_workers else 0.0
    planning = planning_seconds(plan) / min(cores, len(plan.cohort.entries))
    before = factor * (_SECONDS_TO_START + workers + planning)
    return before + sum(workload.seconds_to_come(factor).values())


def variation_seconds(plan: Plan, cores: int, n_new: int, n_variations: int) -> float:
    """Estimate what variations add, if ``n_new`` of them repeat all but the surrogates."""
    steps = step_seconds(plan) | {"Surrogates": 0.0, "Planning": planning_seconds(plan)}
    estimating = sum(steps.values()) / max(Workload(plan, cores).n_workers, 1)
    testing = _SECONDS_TO_TEST + _SECONDS_TO_STORE * len(plan.cohort.entries)
    return slowness() * (n_new * estimating + n_variations * testing)


def refuse_days_of_work(plan: Plan, cores: int | None) -> None:
    """Refuse exact measures that would take days, unless ``cores`` is unknown, as on a cluster."""
    if not cores or plan.recipe.measures.method != "exact":
        return
    if (days := sweep_seconds(plan) / _DAY / cores) > _MOST_EXACT_DAYS:
        raise TooLargeError(
            f"Exact measures of {plan.options.size} channels, for every window and replicate, "
            f"would take about {days:.0f} days on {cores} cores. Set "
            '`measures.method = "auto"`, use fewer channels, or run on a cluster with --scheduler.'
        )


def slowness() -> float:
    """Time matrix products and Python for 10 ms, relative to the machine that set the costs."""
    matrix = np.ones((256, 256))
    probes = (lambda: matrix @ matrix), (lambda: sum(n * n for n in range(20_000)))
    return math.sqrt(math.prod(map(_least_seconds, probes)) / math.prod(_USUAL_PROBES))


def _least_seconds(probe: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        probe()
        times.append(time.perf_counter() - start)
    return min(times)
