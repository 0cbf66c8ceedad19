"""Concerns about the tests against surrogates."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from dyncomplex.results.concerns.concern import Concern, abridge
from dyncomplex.stages.plan.plan import Plan


def _untested_nulls(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    settings, by_reason = plan.recipe.significance, defaultdict(list)
    for each in plan.options.measures if settings.surrogates else ():
        by_reason[each.columns(plan.options)[0].why_no_null(settings.null)].append(each.name)
    if told := [f"{abridge(names)}: {why}" for why, names in by_reason.items() if why]:
        yield Concern(
            "note",
            f"Measures that the {settings.null} null cannot test",
            f"These have no p_null. {' '.join(told)}",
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


def narrow_null(plan: Plan) -> Iterator[Concern]:
    if plan.recipe.significance.null == "mixing" and plan.recipe.significance.surrogates:
        yield Concern(
            "caution",
            "The mixing null needs as few sources as channels",
            "With more sources than channels, as on any real scalp, or with sensor noise, it is "
            "often rejected although no source drives another.",
            'Set `significance.null = "reversal"`, which holds for any number of sources.',
        )


NULL_CHECKS = (_untested_nulls, _short_reversals)
