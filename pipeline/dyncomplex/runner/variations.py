"""The variations of a recipe: listing them, and running them through the run's own cache."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyncomplex.errors import (
    DataError,
    InputError,
    MeasureError,
    MissingExtraError,
    RecipeError,
)
from dyncomplex.inference.values import SUBSETS, Layer, Values
from dyncomplex.io.source import Source
from dyncomplex.recipe.model import Recipe, as_json
from dyncomplex.results.dataset import build_dataset
from dyncomplex.results.tables import findings_table
from dyncomplex.results.variables import Variables
from dyncomplex.results.variations import describe_choices, variation_variables
from dyncomplex.runner.progress import ProgressDisplay
from dyncomplex.runner.request import resolve
from dyncomplex.runner.schedule import Schedule
from dyncomplex.stages.pipeline import Analysis, carry_out
from dyncomplex.stages.plan.plan import Plan

# These end one variation. A full disk or a lost cluster ends the run, which can be resumed.
_FAILURES = (DataError, InputError, MeasureError, MissingExtraError, RecipeError)
_NEEDLESS = {"significance.surrogates": 0, "compare.decode": False}  # No finding depends on them.
_NORMALISER = "measures.normalise"


class Variation(NamedTuple):
    choices: Mapping[str, Any]
    request: tuple[Recipe, list[Source]] | str  # Or why these choices cannot go together.

    @property
    def sources(self) -> list[Source]:
        return [] if isinstance(self.request, str) else self.request[1]


def list_variations(source: Any, settings: Mapping[str, Any], recipe: Recipe) -> list[Variation]:
    """Every combination. A value that fits in none of them is refused before any work."""
    variations = []
    for values in itertools.product(*recipe.vary.values()) if recipe.vary else ():
        choices = dict(zip(recipe.vary, values, strict=True))
        try:
            variations.append(Variation(choices, resolve(source, settings, _NEEDLESS | choices)))
        except _FAILURES as error:
            variations.append(Variation(choices, str(error)))
    for key, value in ((key, value) for key, values in recipe.vary.items() for value in values):
        alike = [variation for variation in variations if variation.choices[key] is value]
        if all(isinstance(variation.request, str) for variation in alike):
            refused = describe_choices(as_json(alike[0].choices))
            raise RecipeError(f"[vary] cannot take {refused}. {alike[0].request}")
    return variations


def count_new_estimates(recipe: Recipe, variations: Sequence[Variation]) -> int:
    """How many variations differ from the recipe, and from one another, before the tests."""
    alpha = set() if recipe.measures.uses("links") else {"alpha"}
    late: dict[str, Any] = {
        "vary": True,
        "significance": {"surrogates", *alpha},
        "compare": {"decode", "permutations"},
    }
    recipes = (request[0] for _, request in variations if not isinstance(request, str))
    return len({x.model_dump_json(exclude=late) for x in (recipe, *recipes)}) - 1


def run_variations(
    written: Analysis,
    variations: Sequence[Variation],
    make_plan: Callable[[Recipe, list[Source]], Plan],
    schedule: Schedule,
) -> Variables:
    """Each variation's findings, or else the reason why it has none."""
    display, outcomes = schedule.display, list[pd.DataFrame | str]()
    schedule.display, estimates = ProgressDisplay(False), _Estimates()  # One bar stands for all.
    estimates.keep(written, {})
    display.forecast.expect({})
    with display.step("Variations", len(variations)) as advance:
        for choices, request in variations:
            try:
                if isinstance(request, str):
                    outcomes.append(request)
                elif (plan := make_plan(*request)).has_questions:
                    outcomes.append(_findings(estimates.carry_out(plan, choices)))
                else:
                    outcomes.append("With these choices, nothing is compared.")
            except _FAILURES as error:
                outcomes.append(str(error))
            advance()
    schedule.display = display
    return variation_variables([as_json(choices) for choices, _ in variations], outcomes)


def _findings(analysis: Analysis) -> pd.DataFrame:
    maps = {name: x for name, x in analysis.values.maps.items() if name == SUBSETS}  # For a rule.
    results = build_dataset(replace(analysis, values=replace(analysis.values, maps=maps)))
    table = findings_table(results)
    losses = " ".join(f"Lost {x.source.name}. {x.error}" for x in analysis.plan.cohort.lost)
    return table.assign(effect_size=results.finding_effect_size.values.ravel(), reason=losses)


class _Estimates:
    """Lets variations of Phi's normaliser share the other measures' replicates.

    The cache cannot, since each of its tasks holds every measure.
    """

    def __init__(self) -> None:
        self._earlier: dict[tuple[int, ...], tuple[str, Values]] = {}  # With their normaliser.

    def keep(self, analysis: Analysis, choices: Mapping[str, Any]) -> None:
        if not _has_invalid_normaliser(analysis):
            own = analysis.plan.options.normalise, replace(analysis.values, maps={})
            self._earlier.setdefault(self._key(choices), own)

    def carry_out(self, plan: Plan, choices: Mapping[str, Any]) -> Analysis:
        normaliser, earlier = self._earlier.get(self._key(choices), (None, None))
        known = tuple(c.name for c in plan.options.columns if "normalise" not in c.options)
        if earlier and known and normaliser != plan.options.normalise:
            partial = carry_out(replace(plan, options=replace(plan.options, known=known)))
            pairs = [(x, earlier.layers.get(name)) for name, x in partial.values.layers.items()]
            is_alike = all(other and _shape(own) == _shape(other) for own, other in pairs)
            if is_alike and not _has_invalid_normaliser(partial):
                columns = np.isin(plan.options.names, known)
                layers = {
                    name: layer.with_columns(columns, earlier.layers[name])
                    for name, layer in partial.values.layers.items()
                }
                return replace(partial, values=partial.values.with_layers(layers))
        self.keep(analysis := carry_out(plan), choices)
        return analysis

    @staticmethod
    def _key(choices: Mapping[str, Any]) -> tuple[int, ...]:
        """Variations hold the very objects that the recipe lists."""
        return tuple(id(value) for key, value in choices.items() if key != _NORMALISER)


def _shape(layer: Layer) -> tuple[Any, ...]:
    return layer.rows, [len(course.onset) for course in layer.courses]


def _has_invalid_normaliser(analysis: Analysis) -> bool:
    """A pool in which it is invalid loses its other measures too."""
    models = (*analysis.pooled.models, *analysis.pooled.of_questions) if analysis.pooled else ()
    return any("normaliser" in str(model.results.flags) for model in models)
