"""Concerns about a run's design, models and measurements, and the list of all its concerns."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from dyncomplex.io.design import Value
from dyncomplex.io.design_keys import Key
from dyncomplex.results.concerns.concern import (
    Concern,
    abridge,
    has_whole_windows,
    percentages,
    share_by_state,
    with_stored_concerns,
)
from dyncomplex.results.concerns.of_plan import plan_concerns
from dyncomplex.results.concerns.of_tests import with_concerns_of_tests
from dyncomplex.stages.estimate.values import stratum_of
from dyncomplex.stages.plan.plan import Plan

_MANY_WINDOWS = 0.2
# Shares of the prediction error that further lags would remove.
_SLIGHT_ERROR, _MUCH_ERROR = 0.01, 0.05


def with_concerns(results: xr.Dataset, plan: Plan) -> xr.Dataset:
    """Add the run's concerns to its results, most serious first."""
    checks = (
        _unmatched_recordings,
        _missing_from_design,
        _lost_time,
        _flagged_windows,
        _missing_lags,
        _missing_models,
        _how_pooled,
        _untested_nulls,
        _short_reversals,
        _invalid_proxies,
        _rounded_links,
        _shaky_resampling,
        _poor_recovery,
    )
    found = [concern for check in checks for concern in check(results, plan)]
    return with_concerns_of_tests(with_stored_concerns(results, [*plan_concerns(plan), *found], []))


def _lost_time(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    labelled = results.seconds_labelled.sum("subject")
    lost = (1 - results.seconds_analysed.sum("subject") / labelled).dropna("state").clip(min=0)
    left_out = int((~results.used).sum())
    if lost.max() > 0.05 or left_out:
        severe = lost.max() - lost.min() > 0.3 or lost.max() > 0.6
        windows = f" {left_out} windows were cut but left out; windows.csv says why."
        causes, remedy = _ways_of_losing(plan)
        yield Concern(
            "serious" if severe else "caution" if lost.max() > 0.15 else "note",
            "Data lost by state",
            f"Labelled time that was not analysed, through {causes}: "
            f"{percentages(lost.to_series().to_dict())}.{windows * bool(left_out)} Where states "
            "lose unequal shares, what remains may not represent them.",
            remedy,
        )


def _ways_of_losing(plan: Plan) -> tuple[str, str]:
    """The likely causes, and their remedies."""
    if plan.recipe.windows.length == "all":
        return "censoring, and the first samples after each gap", "Report it for each state."
    if has_whole_windows(plan):
        verb = "raise" if plan.recipe.windows.min_samples else "set"
        return (
            "censoring, and cutting every recording to the length of the shortest",
            f'Set `windows.length = "all"` to use the rest too, or {verb} `windows.min_samples` to '
            "leave out the shortest.",
        )
    shorter = "Shorter windows fit between more gaps"
    if plan.recipe.leaves_artefacts_out and any(
        len(e.artefacts.start) for e in plan.cohort.entries
    ):
        return (
            "artefacts, gaps, bad samples or remainders",
            f"{shorter} and artefacts. Look at the artefacts' traces under Diagnostics.",
        )
    return "gaps, bad samples or remainders", f"{shorter}."


def _flagged_windows(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    unsteady = share_by_state(results, results.stationary.to_series().dropna() == 0)
    if worst := max(unsteady.values(), default=0):
        dropped = plan.recipe.stationarity.drop
        yield Concern(
            "caution" if worst > 0.2 else "note",
            "Windows that are not stationary",
            f"Flagged and {'left out' if dropped else 'kept'}: {percentages(unsteady)}.",
            f"Check that the result holds with `stationarity.drop = {str(not dropped).lower()}`.",
        )


def _rounded_links(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    flag = "granger_rounded"
    windows = int((results.flags.str.contains(flag) & results.used).sum())
    pools = int(results.pooled_flags.str.contains(flag).sum()) if "pooled_flags" in results else 0
    counts = {"windows": windows, "pooled models": pools}
    if places := " and ".join(f"{n} of the {where}" for where, n in counts.items() if n):
        yield Concern(
            "caution",
            "Granger values lost in rounding",
            f"In {places}, rounding error would decide the single links, so their maps are left "
            "empty. The measures that are reported do not use them. A low-pass that leaves part of "
            "the spectrum empty does this at high orders.",
            "Lower `var.order`, or set `preprocess.resample` just above twice the filter's edge.",
        )


def _invalid_proxies(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    outside = results.flags.str.contains("proxies_invalid")
    radius = results.proxy_radius.to_series().dropna().median()
    where = f"the windows (median radius {radius:.1f}; it must be below 1)"
    if plan.recipe.windows.pool and "pooled_flags" in results:
        flags = results.pooled_flags.values[results.n_windows.values > 0]
        outside, where = xr.DataArray(flags).str.contains("proxies_invalid"), "the pooled models"
    if outside.any():
        yield Concern(
            "caution",
            "Proxies outside their range",
            f"The series behind cn_proxy1 and cn_proxy2 diverges in {outside.mean():.0%} of "
            f"{where}, so there they do not approximate neural complexity.",
            "Report `cn` itself, or `cn_bound`, a proxy that always exists.",
        )


def _shaky_resampling(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    if "partition_stability" in results:
        stability = results.partition_stability.mean(("subject", "state")).to_series()
        if (shaky := stability[stability < 0.7]).size:
            yield Concern(
                "caution",
                "Unstable partitions",
                "Half-samples find the same bipartition this often: "
                f"{percentages(shaky.to_dict())}. Phi jumps between partitions, so its intervals "
                "and bias correction are rough.",
                "Use more data in each model, or fix the parts with `measures.partition`.",
            )
    failed = results.failed_replicates.sum(("subject", "state")).to_series()
    if failed.any():
        counts = abridge(f"{name} {count:.0f}" for name, count in failed[failed > 0].items())
        yield Concern(
            "caution",
            "Failed replicates",
            f"Some replicates or surrogates gave no value and were passed over: {counts}.",
            'Use longer windows or fewer channels; for Phi, set `measures.normalise = "size"`.',
        )


def _poor_recovery(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    if "trust_coverage" not in results:
        return
    shortfall = results.trust_coverage + 2 * results.trust_coverage_error < 0.9
    if poor := list(results.measure.values[shortfall.any("state").values]):
        yield Concern(
            "caution",
            "Intervals fall short in simulation",
            f"On data simulated from the fitted models, the intervals of {abridge(poor)} held the "
            "truth less than 90% of the time.",
            "Use longer windows or fewer channels, and rely on contrasts rather than levels.",
        )


def _unmatched_recordings(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    """Those that hold one state of a contrast, beside another of the subject's that holds both."""
    held: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for entry in plan.cohort.entries:
        states = {bout.state for bout in entry.header.bouts}
        held[entry.source.subject][stratum_of(entry.source, len(states))] |= states
    for a, b in plan.contrasts:
        counts = {who: {len(each & {a, b}) for each in own.values()} for who, own in held.items()}
        if subjects := [who for who, own in counts.items() if own >= {1, 2}]:
            yield Concern(
                "caution",
                f"Recordings left out of {a} against {b}",
                "States are compared within the recordings or sessions that hold both. Those that "
                f"hold one are left out for {abridge(subjects)}, though states.csv counts them.",
                'If the files are parts of one session, set `session = "1"` under [[recordings]].',
            )


def _states_without(values: Mapping[Key, Value]) -> list[str]:
    """Empty unless whole states, but not all, account for everything that is missing."""
    lacking = dict.fromkeys(state for (_, _, state), value in values.items() if value is None)
    having = {state for (_, _, state), value in values.items() if value is not None}
    return list(lacking) if having and having.isdisjoint(lacking) else []


def _missing_from_design(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    for column, subjects in plan.design.missing.items():
        if states := _states_without(plan.design.values.get(column, {})):
            yield Concern(
                "note",
                f"States with no value of {column}",
                f"Nobody has one in {abridge(states)}, which the tests that need it leave out.",
                "Nothing, if you meant that; otherwise add their rows to the design table.",
            )
            continue
        yield Concern(
            "caution",
            f"Subjects with no value of {column}",
            f"It is missing, wholly or in part, for {', '.join(subjects)}. What lacks it is left "
            "out of the tests that need it.",
            "Fill it in, and check that subjects are spelt as in the recordings' names.",
        )


def _untested_nulls(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    settings, by_reason = plan.recipe.significance, defaultdict(list)
    for each in plan.options.measures if settings.surrogates else ():
        by_reason[each.columns(plan.options)[0].why_no_null(settings.null)].append(each.name)
    if told := [f"{abridge(names)}: {why}" for why, names in by_reason.items() if why]:
        yield Concern(
            "note",
            f"Measures that the {settings.null} null cannot test",
            f"These are not tested against surrogates. {' '.join(told)}",
            "Nothing; their contrasts are tested all the same.",
        )


def _short_reversals(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    settings = plan.recipe.significance
    if settings.null != "reversal" or not settings.surrogates:
        return
    if (
        "pooled_flags" in results
        and (short := results.pooled_flags.str.contains("short_runs")).any()
    ):
        yield Concern(
            "caution",
            "Too short for the reversal null",
            f"In {int(short.sum())} of {np.count_nonzero(results.n_windows)} subjects and states, "
            "an eighth of some recording is not long beside the signals' memory, so that "
            "recording was not tested.",
            "Use longer recordings or a lower order, or high-pass slow drifts.",
        )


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
