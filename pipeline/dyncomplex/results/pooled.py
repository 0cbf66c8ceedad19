"""The Dataset's variables for pooled models."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dyncomplex.inference.values import FREQUENCIES, N_BINS
from dyncomplex.results.variables import CELL, Grid, Variables, texts, variable
from dyncomplex.stages.controls.mixing import EXCESS
from dyncomplex.stages.pipeline import Analysis
from dyncomplex.stages.pooled.models import PooledModel, PooledModels, intervals, mean_over
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.var.spectrum import frequency_grid


def pooled_choices(analysis: Analysis) -> dict[str, Any]:
    """Orders are 0 where no pooled model was looked into."""
    pooled = analysis.pooled
    return {
        "pooled_order": pooled.choice.order if pooled else 0,
        "pooled_max_order": pooled.choice.ceiling if pooled else 0,
        "spectrum_order": pooled.choice.spectrum_order if pooled else 0,
        "pooled_normalise": (pooled or analysis.plan).options.normalise,
    }


def pooled_variables(analysis: Analysis, grid: Grid) -> Variables:
    plan, pooled = analysis.plan, analysis.pooled
    is_pooled = [plan.recipe.windows.pool and each.is_from_moments for each in plan.options.columns]
    meaning = "True if values are those of pooled models, false if means over windows"
    found = {"measure_pooled": variable("measure", is_pooled, meaning)}
    if not pooled:
        return found
    for fit, order in (("windows", plan.options.order), ("pooled", pooled.choice.order)):
        shares = [
            pooled.choice.error_left(state, order) if order else np.nan for state in analysis.states
        ]
        meaning = (
            f"Share of the prediction error that further lags would remove, at the {fit} order"
        )
        found[f"error_left_{fit}"] = variable("state", shares, meaning, "fraction")
    if FREQUENCIES in analysis.values.maps:
        found |= _power_by_frequency(pooled)
    if pooled.models:
        found["pooled_weight"] = variable(
            "window", _weights(analysis, pooled), "Weight in a pooled model; below 1 if very loud"
        )
        found |= _by_subject_and_state(pooled, grid)
    return found


def _power_by_frequency(pooled: PooledModels) -> Variables:
    spectra = [np.exp(excerpt.log_power) for excerpt in pooled.choice.excerpts.values()]
    power = known_mean(np.mean(spectra, axis=(1, 3)))
    bins = (frequency_grid(len(power)) / np.pi * N_BINS).astype(int)
    means = np.bincount(bins, power) / np.bincount(bins)
    middles = frequency_grid(N_BINS) / (2 * np.pi) * pooled.options.sfreq
    return {
        "frequency_bin": variable("frequency_bin", middles, "Middle of a band", "Hz"),
        "pooled_power": variable("frequency_bin", means / means.sum(), "Mean share of the power"),
    }


def _weights(analysis: Analysis, pooled: PooledModels) -> Array:
    weights = {each: np.full(each.span.n_windows, np.nan) for each in analysis.spans}
    for model in sorted(pooled.models, key=lambda each: not each.pool.of_bouts):
        members = model.pool.members
        ends = np.cumsum([each.used.sum() for each in members])
        for each, own in zip(members, np.split(model.results.weights, ends[:-1]), strict=True):
            weights[each][each.used] = own
    return np.concatenate(list(weights.values()))


def _by_subject_and_state(pooled: PooledModels, grid: Grid) -> Variables:
    whole = [pooled.of(cell.subject, cell.state) for cell in grid.cells]
    every = [
        each or pooled.of(c.subject, c.state, True)
        for each, c in zip(whole, grid.cells, strict=True)
    ]
    unknown = np.full(len(pooled.options.columns), np.nan)

    def numbers(compute: Callable[[Sequence[PooledModel]], Any], meaning: str) -> Any:
        rows = [compute(models) if models else unknown for models in whole]
        return variable((*CELL, "measure"), grid.fill(rows), meaning)

    def words(pick: Callable[[PooledModel], list[str]], joiner: str, meaning: str) -> Any:
        told = [dict.fromkeys(word for model in models for word in pick(model)) for models in every]
        return texts(
            CELL, grid.fill([joiner.join(filter(None, each)) for each in told], ""), meaning
        )

    found = {
        "pooled_value": numbers(
            lambda models: mean_over(models, lambda each: each.results.value),
            "Value of the pooled model; the mean over a subject's recordings",
        ),
        "pooled_corrected": numbers(
            lambda models: [each.corrected for each in intervals(models, pooled.options)],
            "That, less its bias",
        ),
        "pooled_ci_low": numbers(
            lambda models: [each.low for each in intervals(models, pooled.options)],
            "Lower end of its 95% interval",
        ),
        "pooled_ci_high": numbers(
            lambda models: [each.high for each in intervals(models, pooled.options)],
            "Upper end of that interval",
        ),
        "pooled_excess": numbers(
            lambda models: mean_over(
                models, lambda each: each.results.controls.get(EXCESS, unknown)
            ),
            "The pooled value less its mean with half of the blocks reversed in time",
        ),
        "pooled_flags": words(_flags, ";", "Findings about the pooled models"),
        "pooled_reason": words(
            lambda model: [str(model.results.reason)], " ", "Why a pooled model is missing"
        ),
    }
    if partitioned := pooled.options.partitioned:
        none = np.full((len(partitioned), pooled.options.size), -1)
        sides = grid.fill([each[0].results.partitions if each else none for each in whole], -1)
        meaning = "The first recording's pooled bipartition: 1 in the smaller part, -1 if unknown"
        found["pooled_partition"] = variable((*CELL, "phi", "channel"), sides, meaning)
    return found


def _flags(model: PooledModel) -> list[str]:
    return [
        *str(model.results.flags).split(";"),
        ("short_runs" if not model.request.can_reverse else ""),
    ]
