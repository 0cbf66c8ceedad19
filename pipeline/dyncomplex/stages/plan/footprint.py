"""Roughly how much memory and disk space a planned run will need, from the sizes of its arrays.

Sizes are in bytes. The overheads and the numbers of copies are set by benchmarks/footprint.py.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dyncomplex.io import formats
from dyncomplex.measures.definition import Profile
from dyncomplex.measures.options import Options
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.estimate.profiles import computed_profiles, is_mapped, link_profile
from dyncomplex.stages.estimate.windows import measured_together, windows_per_task
from dyncomplex.stages.plan.cost import Pooling, count_windows, foresee_pooling
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.order import N_FREQUENCIES
from dyncomplex.stages.preprocess.joint_cleaning import MOST_KEPT_VALUES

_FLOAT = 8
_MAIN_PROCESS, _WORKER_PROCESS = 300e6, 200e6  # Python, the libraries and the kernels.
_REPORT_MEMORY, _REPORT_DISK = 40e6, 1e6
_CACHE_FILE = 4.5e3  # Besides its large arrays, and rounded up to the disk's blocks.
_WINDOW_MEMORY, _POOLED_WINDOW_MEMORY = 500, 2500
_ROW_MEMORY, _ROW_DISK = 1500, 450  # Of windows.csv, and its place in results.nc.
_LOADED_WHOLE = {*formats.TABLES, *formats.XDF, *formats.VITAL, *formats.ARRAYS} - {".npy"}


@dataclass(frozen=True)
class Footprint:
    results: float  # What the main process gathers from the tasks.
    tasks: Sequence[tuple[float, float]] = ()  # For each step, one task's memory, and their number.
    writing: float = 0.0  # What the main process needs besides, once the tasks are done.
    cache: float = 0.0
    outputs: float = 0.0

    def memory(self, n_workers: int) -> float:
        """The peak of all processes together; with no workers, the main one runs the tasks."""
        peaks = [self.writing]
        for size, count in self.tasks:
            n_running = min(n_workers, count)
            peaks.append(n_running * (_WORKER_PROCESS + size) if n_workers else size)
            peaks.append(n_running * _WORKER_PROCESS + self.writing)
        return _MAIN_PROCESS + self.results + max(peaks)


def planning_footprint(entries: Sequence[Entry]) -> Footprint:
    """Of the scan for bad samples, which keeps each recording's matrix of correlations."""
    matrices = [_FLOAT * len(entry.header.channels) ** 2 for entry in entries]
    return Footprint(sum(matrices), [(3 * max(matrices), len(entries))])


def run_footprint(plan: Plan, pooled_order: int | None = None) -> Footprint:
    """The order of pooled models is chosen during the run, so unless it is given, it is guessed."""
    options, entries, test = plan.options, plan.cohort.entries, plan.recipe.significance
    pooling, counts = foresee_pooling(plan), count_windows(plan).values()
    pooling = replace(pooling, order=pooled_order or pooling.order)
    links = _FLOAT * options.size**2 * bool(link_profile(options))
    profiles = sum(_profile_bytes(options).values())
    of_pools = options if plan.recipe.windows.pool else options.without_pooled_matrices()
    pooled = sum(_profile_bytes(of_pools).values())
    scans = planning_footprint(entries).results + 7 * _CACHE_FILE * len(entries)
    pools = pooling.n_pools * (pooled + 2 * links + _spectra_bytes(plan, pooling))
    n_measuring, sums_held, sums_cached = _measuring(plan)
    n_bootstrapped = sum(min(count, test.bootstrap / 10) for count in counts)
    n_window_tasks = n_measuring + n_bootstrapped + sum(min(n, 8, test.surrogates) for n in counts)

    # The results have a place for every subject in every state, and maps of links for each control.
    stored = profiles * len(plan.cohort.subjects) * len(plan.cohort.states)
    of_pairs = sum(size for profile, size in _profile_bytes(options).items() if profile.is_by_pair)
    large = of_pairs * len(counts)  # These are written one by one, from where they are.
    stored += links * len(counts) * bool(plan.contrasts) * (1 + 2 * bool(pooling.n_controlled))
    # The rows of all tables, counted as so many rows of windows.csv.
    n_rows = plan.n_windows * (1 + len(options.columns) / 10) + len(counts) * len(options.columns)
    n_rows += links / _FLOAT * len(plan.contrasts) / 3
    loaded = sum(map(_loaded_bytes, entries)) / len(entries)
    cells = len(counts) * (profiles + 2 * links) + _WINDOW_MEMORY * plan.n_windows
    files = _CACHE_FILE * (n_window_tasks + len(counts) + 3 * pooling.n_pools)
    return Footprint(
        results=scans + sums_held + pools + cells,
        tasks=[
            (loaded + _window_bytes(plan) + 3 * profiles, n_window_tasks),
            (loaded + _pool_bytes(plan, pooling), pooling.n_pools),
        ],
        writing=_REPORT_MEMORY + 2 * stored - large + _ROW_MEMORY * n_rows,
        cache=scans + sums_cached + pools + links * n_bootstrapped + files,
        outputs=_REPORT_DISK + stored + _ROW_DISK * n_rows,
    )


def _profile_bytes(options: Options) -> dict[Profile, float]:
    n_bands, size = len(options.bands), options.size
    return {
        profile: np.dtype(precision).itemsize
        * math.prod(n_bands if dim == "band" else size for dim in profile.dims)
        for profile, precision in computed_profiles(options).items()
    }


def _measuring(plan: Plan) -> tuple[int, float, float]:
    """The tasks that measure windows, and their sums of profiles in memory and in the cache."""
    options = plan.options
    if not plan.recipe.windows.time_course:
        options = options.only(lambda column: not column.is_from_moments)
    sizes = _profile_bytes(
        options.without_pooled_matrices() if plan.recipe.windows.pool else options
    )
    n_tasks, held = 0, 0.0
    for entry in plan.cohort.entries if options.active else ():
        step = windows_per_task(entry, options)
        n_tasks += sum(math.ceil(x[0].n_windows / step) for x in measured_together(entry, False))
        bouts, states = {span.bout for span in entry.spans}, {span.state for span in entry.spans}
        held += sum(
            size * len(bouts if is_mapped(kept) else states)
            for kept, size in sizes.items()
            if not kept.is_by_pair  # Each subject and state takes these over.
        )
    return n_tasks, held, n_tasks * sum(sizes.values())


def _loaded_bytes(entry: Entry) -> float:
    header, kind = entry.header, formats.extension(entry.source.path or Path())
    is_loaded = kind in _LOADED_WHOLE or (header.epoch_length and kind in formats.THROUGH_MNE)
    return _FLOAT * header.n_samples * len(header.channels) if is_loaded else 0


def _window_bytes(plan: Plan) -> float:
    """A task's windows at the rate of their file, copies of one window, and its moments."""
    options, entry = plan.options, plan.cohort.entries[0]
    n_values = len(plan.cleaning.channels) * plan.window_samples
    n_windows = min(windows_per_task(entry, options), max(span.n_windows for span in entry.spans))
    n_read = n_windows * n_values * entry.header.sfreq / options.sfreq
    moments = (options.size * (max(options.order, options.max_order) + 1)) ** 2
    return _FLOAT * (3 * n_read + 8 * n_values + 6 * moments * (len(options.subsets) or 1))


def _pool_bytes(plan: Plan, pooling: Pooling) -> float:
    """A pool's samples, with the moments of its blocks or of the fit that chooses its order."""
    if not pooling.n_pools:
        return 0.0
    options = replace(plan.options, order=pooling.order)
    n_samples = pooling.n_summed / pooling.n_pools
    n_lags = [len(lags) for lags in options.lag_sets]
    n_lags += [pooling.order + 1] * bool(pooling.has_model and pooling.n_controlled)
    # There are 8 or 16 blocks, and a replicate needs a few copies of one.
    products = max(18 * max(n_lags) ** 2, 5 * (pooling.deepest + 1) ** 2 * pooling.has_model)
    moments = products * options.size**2 * (len(options.subsets) or 1)
    samples = 2 * min(n_samples * len(plan.cleaning.channels), MOST_KEPT_VALUES)
    return _FLOAT * (moments + samples) + _POOLED_WINDOW_MEMORY * n_samples / plan.window_samples


def _spectra_bytes(plan: Plan, pooling: Pooling) -> float:
    """A pool's power spectra and, for the noise control, its model and the noise that is added."""
    size, n_questions = plan.options.size, pooling.n_matched / max(pooling.n_pools, 1)
    noise = (pooling.order + 3) * size**2 + 2 * N_FREQUENCIES * size * n_questions
    n_values = N_FREQUENCIES * size + noise * pooling.has_noise
    return _FLOAT * n_values * (len(plan.options.subsets) or 1)
