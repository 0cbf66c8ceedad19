"""A whole run: plan, measure, compare, write."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import xarray as xr

from dyncomplex.errors import RecipeError
from dyncomplex.io.source import Source
from dyncomplex.recipe.frames import frames_as_files
from dyncomplex.recipe.loading import lists_recipe_options
from dyncomplex.recipe.model import Recipe
from dyncomplex.results.concerns.of_results import with_concerns
from dyncomplex.results.dataset import build_dataset, check_names
from dyncomplex.results.variables import respelled
from dyncomplex.runner.output import claim_for_run, write_results
from dyncomplex.runner.precompile import begin_compiling
from dyncomplex.runner.request import check_keywords, resolve
from dyncomplex.runner.resources import check_fit, check_memory
from dyncomplex.runner.schedule import Schedule, open_schedule
from dyncomplex.runner.timing import (
    Workload,
    is_little,
    may_be_large,
    refuse_days_of_work,
    slowness,
)
from dyncomplex.runner.variations import Variation, list_variations, run_variations
from dyncomplex.runner.workers import available_cores
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.estimate.spectrogram import measure_spectrogram
from dyncomplex.stages.networks import with_networks
from dyncomplex.stages.pipeline import carry_out
from dyncomplex.stages.plan.footprint import planning_footprint
from dyncomplex.stages.plan.plan import Plan, plan_cohort
from dyncomplex.stages.plan.windows import check_size_unread
from dyncomplex.utils.output_folder import OutputFolder
from dyncomplex.utils.printable import storable
from dyncomplex.validation.trust import assess_trust


def run_recipe(
    recipe: Recipe,
    sources: list[Source],
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
    variations: Sequence[Variation] = (),
    hidden: str = "",
) -> xr.Dataset:
    """``hidden`` is the start of some inputs' paths, which the results leave out."""
    in_memory = any(source.path is None for source in sources)
    with ExitStack() as stack:
        # Variations share their work through a cache, which needs a folder.
        place = out or (Path(stack.enter_context(TemporaryDirectory())) if variations else None)
        inputs = [*sources, *(source for each in variations for source in each.sources)]
        folder = stack.enter_context(claim_for_run(place, inputs)) if place else None
        schedule = stack.enter_context(open_schedule(folder, jobs, scheduler, progress, in_memory))
        cores = None if scheduler else jobs or available_cores()
        make_plan = partial(_plan, schedule, folder, cores)

        analysis, trust = with_networks(carry_out(make_plan(recipe, sources))), xr.Dataset()
        analysis = replace(analysis, spectrogram=measure_spectrogram(analysis.plan, analysis.spans))
        if recipe.validation.enabled:
            analysis, trust = assess_trust(analysis, schedule.map)
        results = build_dataset(analysis).assign(trust).assign_attrs(trust.attrs)
        if variations:
            results = results.assign(run_variations(analysis, variations, make_plan, schedule))
        results = with_concerns(results, analysis.plan)
        results = respelled(results, lambda text: storable(text.replace(hidden, "")))
        if folder and out:
            write_results(results, folder)
    return results


def _plan(
    schedule: Schedule,
    folder: OutputFolder | None,
    cores: int | None,
    recipe: Recipe,
    sources: list[Source],
) -> Plan:
    """Plan a run, check that it fits, and ready the workers. ``cores`` is None on a cluster."""
    finish_compiling = begin_compiling(schedule, recipe)
    schedule.is_small = is_little(sources)
    if may_be_large(sources):
        schedule.workers.wake()
    check_size_unread(sources, recipe.windows.length, schedule.execute)
    cohort = Cohort.read(sources, schedule.execute)
    if folder:
        folder.protect(Path(name) for entry in cohort.entries for name in entry.header.hashes)
    check_memory(planning_footprint(cohort.entries), 0)
    plan = plan_cohort(cohort, recipe)
    refuse_days_of_work(plan, cores)
    check_names(plan.options)
    workload = Workload(plan, schedule.workers.count)
    in_memory = any(source.path is None for source in sources)  # Such data get threads.
    n_processes = 0 if in_memory else workload.n_workers
    check_fit(plan, n_processes if cores else None, folder.path if folder else None)
    finish_compiling(plan.options)
    schedule.is_small = workload.is_small
    if schedule.display.is_shown:
        schedule.display.forecast.expect(workload.seconds_to_come(slowness()))
    return plan


@lists_recipe_options
def analyze(
    source: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Run the whole pipeline, as ``dyncomplex run`` does.

    Parameters
    ----------
    source : path, Raw, Epochs, SourceEstimate, DataArray, array or mapping
        A recipe, a recording, a folder or a pattern such as ``"data/{subject}_{state}.edf"``; or
        data in memory, shaped (channels, times) or (trials, channels, times); or a mapping to
        such data from states, from ``(subject, state)`` or from ``(subject, session, state)``.
        If labels give the states, the keys leave those out.
    out : path, optional
        Write the results and the report here, and reuse the work of earlier runs there. No input
        is replaced, nor any file that dyncomplex did not write.
    jobs : int or None
        Workers; None takes every core. Results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler.
    progress : bool
        Show progress on standard error.
    **settings
        Any of the other parameters below, which override a recipe's own: its tables as
        dictionaries, such as ``windows={"length": 4}``; ``seed``; and keys of [[recordings]], such
        as ``sfreq``, ``tr`` or ``labels``. A list given for ``channels``, ``controls``,
        ``measures`` or ``states`` stands for its ``include``; measures may be your own, from
        `measure`. Any ``table``, ``labels`` and ``regressors`` may be DataFrames, and the last
        two also mappings from subjects to DataFrames.

    Returns
    -------
    results : xarray.Dataset
        The content of results.nc. Each measure has a variable along ``window``, and ``value`` has
        shape (subject, state, measure); information is in nats. Recordings that could not be used
        are in ``lost_recording``.

    Raises
    ------
    RecipeError
        If a setting is unknown, malformed or impossible for these data.

    See Also
    --------
    load_results, compare, measure, dyncomplex.report.write_report

    Examples
    --------
    Thirty seconds make three windows:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> noise = np.random.default_rng(0).standard_normal((3, 3000))
    >>> results = dc.analyze(noise, sfreq=100, measures=["cn"], significance={"bootstrap": 20})
    >>> results.cn.shape, results.value.dims
    ((3,), ('subject', 'state', 'measure'))
    """
    check_keywords(settings, ("jobs", "out", "scheduler", "progress"))
    with frames_as_files(settings) as (settings, hidden):
        recipe, sources = resolve(source, settings)
        if not sources:
            raise RecipeError("This recipe names no recording. Run it with `dyncomplex run`.")
        if scheduler and hidden in str(sources[0].companions.labels):
            raise RecipeError("A cluster reads labels from files. Save the DataFrame as CSV.")
        variations = list_variations(source, settings, recipe)
        folder = None if out is None else Path(out)
        return run_recipe(recipe, sources, folder, jobs, scheduler, progress, variations, hidden)
