"""Sending simulated data through the stages that a run uses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dyncomplex.recipe.analysis import Preprocess
from dyncomplex.recipe.in_memory import memory_source
from dyncomplex.recipe.loading import parse_recipe
from dyncomplex.stages.pipeline import Analysis, carry_out
from dyncomplex.stages.plan.plan import make_plan
from dyncomplex.stages.tasks import close_recording, run_in_turn
from dyncomplex.utils.arrays import Array

SFREQ = 100.0

# Runs jobs under a label for the progress display, and returns their results in order.
MapJobs = Callable[[Sequence[Callable[[], Any]], str], list[Any]]

# Filters would change the truth, and each check turns on the resampling that it needs.
_PLAIN: dict[str, dict[str, Any]] = {
    "preprocess": {"highpass": False, "resample": False, "detrend": "constant"},
    "windows": {"length": "whole"},
    "significance": {"bootstrap": 0, "surrogates": 0},
    "controls": {"include": []},
}
DEFAULT_CLEANING = {key: getattr(Preprocess(), key) for key in _PLAIN["preprocess"]}
POOLED = {"length": 10, "pool": True, "time_course": False}


def analyse(
    recordings: Mapping[tuple[str, str], Array],
    seed: int,
    sfreq: float = SFREQ,
    channel_names: Sequence[str] | None = None,
    passband: tuple[float, float] | None = None,
    **tables: Any,
) -> Analysis:
    """Analyse arrays keyed by subject and state; ``tables`` are those of a recipe."""
    merged = {key: {**_PLAIN.get(key, {}), **tables.get(key, {})} for key in {*_PLAIN, *tables}}
    recipe = parse_recipe({**merged, "seed": seed % 2**63}, "validation")
    sources = [
        memory_source(
            data,
            {"name": f"{subject} {state}", "subject": subject, "state": state, "sfreq": sfreq}
            | {"orientation": "trials x " * (data.ndim == 3) + "channels x times"},
            recipe.channels,
            recipe.states,
        )
        for (subject, state), data in recordings.items()
    ]
    try:
        plan = make_plan(sources, recipe, run_in_turn)
        if channel_names:  # For the measures alone, since reading would sort and classify them.
            plan = replace(plan, options=replace(plan.options, channels=tuple(channel_names)))
        if passband:  # It decides the spectral markers' ranges, and which bands have a column.
            plan = replace(plan, options=replace(plan.options, passband=passband))
        return carry_out(plan)
    finally:
        close_recording()


def analyse_one(
    data: Array,
    seed: int,
    sfreq: float = SFREQ,
    channel_names: Sequence[str] | None = None,
    **tables: Any,
) -> Analysis:
    return analyse({("simulated", "all"): data}, seed, sfreq, channel_names, **tables)
