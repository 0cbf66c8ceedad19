"""Concerns about the order of the models and about pooling."""

import json
from collections.abc import Iterator

import xarray as xr

from dyncomplex.results.concerns.concern import Concern, abridge, percentages, share_by_state
from dyncomplex.stages.plan.plan import Plan

_MANY_WINDOWS = 0.2
# Shares of the prediction error that further lags would remove.
_SLIGHT_ERROR, _MUCH_ERROR = 0.01, 0.05


def _missing_lags(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    """A test of whiteness rejects every real window, so say what more lags would gain."""
    if "error_left_pooled" not in results or not plan.options.needs("model"):
        return
    choices, pooling = json.loads(results.attrs["choices"]), plan.recipe.windows.pool
    of_windows, pooled = (
        results[f"error_left_{fit}"].to_series().dropna() for fit in ("windows", "pooled")
    )
    left, order = (pooled, choices["pooled_order"]) if pooling else (of_windows, choices["order"])
    coloured = (
        results.flags.str.contains("residuals_not_white").groupby(results.window_state).mean()
    )
    if not (left.max() >= _SLIGHT_ERROR if pooling else coloured.max() > _MANY_WINDOWS):
        return
    if left.empty:
        words = f"The data are too short to tell what lags beyond {order} would gain."
        remedy = "Check that the contrast keeps its sign at another `var.order`."
        yield Concern("caution", "Residuals not white", words, remedy)
        return
    words = (
        f"At order {order}, further lags would remove this much of the prediction error: "
        f"{percentages(left.to_dict(), 1)}. What they would explain can pass for Granger links."
    )
    if left.max() < _SLIGHT_ERROR:
        remedy = "A higher order would change little. Do not rely on tests of single links."
    elif not pooling and choices["pooled_order"] > order:
        rest = f", which leaves at most {pooled.max():.1%}" if pooled.size else ""
        words += f" Pooled, the same windows support order {choices['pooled_order']}{rest}."
        remedy = (
            "Set `windows.pool = true`, or see whether the finding survives the pooled control."
        )
    elif isinstance(plan.recipe.var.order, int):
        remedy = "Raise `var.order`, or leave it to a criterion."
    elif order >= choices["pooled_max_order"]:
        remedy = "Raise `var.max_order` if the data allow it, or lower `preprocess.resample`."
    else:
        remedy = 'Check that the contrast holds with `var.order = "aic"`, which takes more lags.'
    severity = "caution" if left.max() >= _MUCH_ERROR else "note"
    yield Concern(severity, "Residuals not white", words, remedy)


def _missing_models(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    if "pooled_reason" not in results:
        return
    reasons = results.pooled_reason.to_series()
    if (reasons := reasons[reasons != ""]).size:
        lacking = "values" if plan.recipe.windows.pool else "controls"
        yield Concern(
            "serious" if plan.recipe.windows.pool else "caution",
            "Pooled models missing",
            f"The {lacking} lack some or all of the data of "
            f"{abridge(' '.join(key) for key in reasons.index)}. For the first: {reasons.iloc[0]}",
            "Lower `var.max_order` or `var.order`, high-pass data that drift, or leave them out.",
        )


def _how_pooled(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    kept = results.measure.values[~results.measure_pooled.values]
    if plan.recipe.windows.pool and kept.size:
        yield Concern(
            "note",
            "Measures that are not pooled",
            f"These are computed for each window and then averaged: {abridge(kept)}.",
            "Nothing, but they have no pooled, mixing or noise control.",
        )
    if "pooled_weight" not in results:
        return
    weights = results.pooled_weight.to_series()
    if (loud := (weights < 1)[weights.notna()]).any():
        shares = share_by_state(results, loud)
        yield Concern(
            "caution" if weights.min() < 0.1 and max(shares.values()) > 0.1 else "note",
            "Loud windows weighed down",
            f"Pooled models give less weight, down to {weights.min():.2g}, to these shares of the "
            f"windows: {percentages(shares)}. They may hold unflagged artefacts.",
            "Look at those with a low `pooled_weight` in windows.csv, and mark artefacts as bad.",
        )
    if json.loads(results.attrs["choices"])["pooled_normalise"] != plan.options.normalise:
        yield Concern(
            "note",
            "Pooled Phi is normalised by size",
            "The entropy normaliser serves the windows, but is not positive in some pooled model.",
            'To use one normaliser throughout, set `measures.normalise = "size"`.',
        )


POOLING_CHECKS = (
    _missing_lags,
    _missing_models,
    _how_pooled,
)
