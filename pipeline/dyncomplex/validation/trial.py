"""The processes on which the estimators are checked, and their way through a run's stages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dyncomplex.recipe.analysis import Preprocess
from dyncomplex.recipe.in_memory import memory_source
from dyncomplex.recipe.loading import parse_recipe
from dyncomplex.simulate import OU
from dyncomplex.stages.pipeline import Analysis, carry_out
from dyncomplex.stages.plan.plan import make_plan
from dyncomplex.stages.tasks import close_recording, run_in_turn
from dyncomplex.utils.arrays import Array
from dyncomplex.var.model import VAR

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


def _ring(n: int) -> Array:
    """[source, target]: each channel drives the next with its own weight, so no two cuts tie."""
    return np.roll(np.diag(np.linspace(0.5, 1.5, n)), 1, axis=1)


def ou_ring(n: int, coupling: float) -> OU:
    """Sampled ten times in a relaxation time, so neighbouring samples correlate at 0.9 or more."""
    return OU(coupling * _ring(n), dt=0.1)


def var_ring(n: int, coupling: float, radius: float = 0.7, noise_correlation: float = 0.0) -> VAR:
    """A VAR(2) of damped rhythms, from 4 to 12 Hz at a rate of 100 Hz."""
    angles = 2 * np.pi * np.linspace(0.04, 0.12, n)
    first = np.diag(2 * radius * np.cos(angles)) + coupling * _ring(n).T
    second = -(radius**2) * np.eye(n) - coupling / 2 * _ring(n).T
    noise = (1 - noise_correlation) * np.eye(n) + noise_correlation
    return VAR([first, second], noise)


def independent(persistence: Array) -> VAR:
    """Uncoupled AR(1) channels."""
    return VAR(np.diag(persistence), np.eye(len(persistence)))


def leaky_mixing(n: int) -> Array:
    """Each sensor also picks up its neighbours, as by volume conduction."""
    return 0.5 ** np.abs(np.subtract.outer(range(n), range(n)))


COUPLED: dict[str, VAR | OU] = {
    "OU, weak": ou_ring(8, 0.15),
    "OU, strong": ou_ring(8, 0.7),
    "VAR, weak": var_ring(8, 0.04),
    "VAR, strong": var_ring(8, 0.25, noise_correlation=0.3),
}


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
            | {"orientation": ("trials x " if data.ndim == 3 else "") + "channels x times"},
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
