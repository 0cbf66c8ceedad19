"""How far each measure can be trusted at a run's own channel count, length and order."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dyncomplex import simulate
from dyncomplex.errors import DataError, DyncomplexError, MeasureError
from dyncomplex.io.recording import Recording
from dyncomplex.measures.options import Options
from dyncomplex.measures.window import ProcessWindow, split
from dyncomplex.results.variables import variable
from dyncomplex.stages.estimate.subject_states import SubjectState
from dyncomplex.stages.pipeline import Analysis
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.models import PooledModels
from dyncomplex.stages.pooled.pools import sum_blocks
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.preprocess.joint_cleaning import JointCleaning
from dyncomplex.stages.tasks import Task
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for
from dyncomplex.validation.accuracy import STATISTICS
from dyncomplex.validation.checks import Bench
from dyncomplex.validation.trial import MapJobs, analyse_one
from dyncomplex.var.fit import Fit, choose_ridge, regress
from dyncomplex.var.model import VAR
from dyncomplex.var.moments import regression_lags
from dyncomplex.var.order import CRITERIA, criterion_curves

_MOST_WINDOWS = 12
_MOST_POOLED_WINDOWS = 100
_MOST_REPLICATES = 40
_SAMPLES_PER_PARAMETER = 5
_MEANINGS = {
    "truth": "Value in the fitted model from which data were simulated",
    "estimate": "Mean estimate from the simulated data",
    "corrected": "Mean bias-corrected estimate",
    "rmse": "Root mean square error of the estimate that comparisons use",
    "coverage": "Share of simulations whose interval held the truth",
    "coverage_error": "Monte Carlo error of that share",
}


def assess_trust(analysis: Analysis, map_jobs: MapJobs) -> tuple[Analysis, xr.Dataset]:
    """Simulate from one fitted model of each state, and analyse that as the run was analysed."""
    plan, runs = analysis.plan, analysis.plan.recipe.validation.runs
    bench = Bench(map_jobs, seed_for(plan.recipe.seed, "trust"), full=False)
    table = np.full((len(_MEANINGS), len(analysis.states), len(plan.options.columns)), np.nan)
    for index, state in enumerate(analysis.states):
        cells = [cell for cell in analysis.cells if cell.state == state]
        if not cells:
            continue
        model = _typical_model(plan, analysis.pooled, cells, map_jobs)
        if model is None:
            analysis = analysis.noting(
                f"State {state} was not validated: its typical data have no stable fit."
            )
            continue
        most = _MOST_POOLED_WINDOWS if plan.recipe.windows.pool else _MOST_WINDOWS
        n_windows = min(int(np.median([len(cell.windows()) for cell in cells])), most)
        arguments = (model, plan.window_samples, n_windows, plan.options, _settings(plan, model))
        found = bench.repeat(f"Validating {state}", runs, _simulate, *arguments)
        table[:, index] = _summarise(_truths(model, plan.options), found)
    added = {
        f"trust_{name}": variable(("state", "measure"), values, meaning)
        for (name, meaning), values in zip(_MEANINGS.items(), table, strict=True)
    }
    return analysis, xr.Dataset(added, attrs={"trust_runs": runs})


def _fit(recording: Recording, window: Span, cleaning: Cleaning, options: Options) -> VAR:
    (series,) = cleaning.windows(recording, window)
    series = split(series, options.subsets)[0]
    if options.order:
        return regress(series, options.order, options.ridge).model
    # The run needed no model, but the simulation needs one as slow as the data.
    ceiling = min(series.rows(0).sum() // (_SAMPLES_PER_PARAMETER * series.n_channels), 20)
    if not ceiling:
        return regress(series, 1, choose_ridge(series, 1)).model
    curve = criterion_curves(series, min(ceiling, series.history.max() // 2))[CRITERIA.index("hqc")]
    return regress(series, max(int(curve.argmin()), 1)).model


def _fit_pool(
    recording: Recording, spans: tuple[Span, ...], cleaning: Cleaning, options: Options
) -> VAR:
    data, lags = JointCleaning(recording, spans, cleaning), regression_lags(options.order)
    moments = sum_blocks(data, options.subsets[:1], [lags], 1)[0][lags].weighted(np.ones(1))
    return Fit.of(moments, options.order, options.ridge).model


def _typical_model(
    plan: Plan, pooled: PooledModels | None, cells: list[SubjectState], map_jobs: MapJobs
) -> VAR | None:
    """The fit to the window or pool whose measures rank nearest the medians, if it is stable."""
    if pooled and pooled.models and plan.recipe.windows.pool:
        models = [m for cell in cells for m in pooled.of(cell.subject, cell.state) if m.is_known]
        if not models:
            return None
        pool = models[_nearest_median([model.results.value for model in models])].pool
        options = replace(plan.options, order=pooled.choice.order)
        task = Task(_fit_pool, pool.entry.source, None, (pool.spans, plan.cleaning, options))
    else:
        windows = [window for cell in cells for window in cell.windows()]
        measured, index = windows[_nearest_median(np.concatenate([cell.values for cell in cells]))]
        arguments = (measured.span.window(index, plan.options.sfreq), plan.cleaning, plan.options)
        task = Task(_fit, measured.entry.source, None, arguments)
    (model,) = map_jobs([task.run], "Refitting")
    return model if isinstance(model, VAR) and model.is_stable else None


def _nearest_median(values: ArrayLike) -> int:
    ranks = np.argsort(values, axis=0).argsort(axis=0)
    return int(np.abs(ranks - ranks.mean(axis=0)).sum(axis=1).argmin())


def _settings(plan: Plan, model: VAR) -> dict[str, Any]:
    """The run's own choices, with nothing left to choose again."""
    options, recipe = plan.options, plan.recipe
    partition = [[f"ch{index + 1}" for index in part] for part in options.partition or ()]
    chosen = {"normalise": options.normalise, "shrinkage": options.shrinkage or False}
    order = model.order if options.order else 1
    replicates = min(recipe.significance.bootstrap, _MOST_REPLICATES)
    return {
        "passband": options.passband,
        "preprocess": {"detrend": recipe.preprocess.detrend},
        "windows": {
            "length": plan.window_samples / options.sfreq,
            "pool": recipe.windows.pool,
            "time_course": not recipe.windows.pool,
        },
        "var": {"order": order, "max_order": order, "ridge": options.ridge or False},
        "measures": {**dict(recipe.measures), **chosen, "partition": partition},
        "significance": recipe.significance.model_dump()
        | {"bootstrap": replicates, "surrogates": 0},
    }


def _simulate(
    model: VAR, length: int, n_windows: int, options: Options, settings: dict[str, Any], seed: int
) -> Array:
    data = simulate.sample(model, length * n_windows, seed=seed)
    names = [options.channels[row] for row in (options.subsets or [range(options.size)])[0]]
    try:
        (cell,) = analyse_one(data, seed, options.sfreq, names, **settings).cells
    except MeasureError:
        raise
    except DyncomplexError:  # Counts against the coverage.
        return np.full((len(STATISTICS), len(options.columns)), np.nan)
    return np.array([getattr(cell.statistics, name) for name in STATISTICS])


def _truths(model: VAR, options: Options) -> Array:
    """NaN for what depends on length, as counts of significant links and a ridge's values do."""
    window = ProcessWindow(model, options, options.subsets[0] if options.subsets else ())
    truths = np.full(len(options.columns), np.nan)
    for index, column in enumerate(window.options.columns):
        shrunk = options.ridge and "model" in column.needs
        if column.on_request and column.limit:  # A marker that needs samples.
            with suppress(DataError):
                truths[index] = column.limit(window)
        elif column.is_from_moments and column.resampling != "spread" and not shrunk:
            with suppress(DataError):  # The model may lie just past the entropy normaliser's range.
                truths[index] = column.estimate(window)[0]
    return truths


def _summarise(truth: Array, found: Array) -> Array:
    value, corrected, low, high = np.ma.masked_invalid(found).transpose(1, 0, 2)
    compared = corrected if corrected.count() else value
    rmse = np.ma.sqrt(((compared - truth) ** 2).mean(axis=0))
    coverage = ((low <= truth) & (truth <= high)).filled(False).mean(axis=0)
    coverage[np.isnan(truth) | (low.count(axis=0) == 0)] = np.nan
    # Two added hits and misses keep the error above zero when every interval holds the truth.
    steadied = (coverage * len(found) + 2) / (len(found) + 4)
    error = np.sqrt(steadied * (1 - steadied) / (len(found) + 4))
    means = [each.filled(np.nan) for each in (value.mean(axis=0), corrected.mean(axis=0), rmse)]
    return np.array([truth, *means, coverage, error])
