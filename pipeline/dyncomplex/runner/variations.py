"""The variations of a recipe: listing them, and running them through the run's own cache."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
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
from dyncomplex.inference.values import Layer, Values
from dyncomplex.io.source import Source
from dyncomplex.recipe.model import Recipe, as_json
from dyncomplex.results.dataset import build_dataset
from dyncomplex.results.tables import TABLES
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
# The keys that change none of the values that are tested.
_TESTING_KEYS = (*_NEEDLESS, "compare.permutations", "significance.alpha")


class Variation(NamedTuple):
    choices: Mapping[str, Any]
    request: tuple[Recipe, list[Source]] | Exception  # Or why these choices cannot go together.

    @property
    def sources(self) -> list[Source]:
        return [] if isinstance(self.request, Exception) else self.request[1]


def list_variations(source: Any, settings: Mapping[str, Any], recipe: Recipe) -> list[Variation]:
    """Every combination. A value that fits in none of them is refused before any work."""
    variations = []
    for values in itertools.product(*recipe.vary.values()) if recipe.vary else ():
        choices = dict(zip(recipe.vary, values, strict=True))
        try:
            variations.append(Variation(choices, resolve(source, settings, _NEEDLESS | choices)))
        except _FAILURES as error:
            variations.append(Variation(choices, error))
    for key, value in ((key, value) for key, values in recipe.vary.items() for value in values):
        alike = [variation for variation in variations if variation.choices[key] is value]
        if all(isinstance(variation.request, Exception) for variation in alike):
            refused = describe_choices(as_json(alike[0].choices))
            raise RecipeError(f"[vary] cannot take {refused}. {alike[0].request}")
    return variations


def _settings_but(recipe: Recipe, keys: Iterable[str]) -> str:
    left_out: dict[str, Any] = {"vary": True}
    for table, key in (name.split(".") for name in keys):
        left_out.setdefault(table, set()).add(key)
    return recipe.model_dump_json(exclude=left_out)


def count_new_estimates(recipe: Recipe, variations: Sequence[Variation]) -> int:
    """How many variations differ from the recipe, and from one another, before the tests."""
    recipes = (each.request[0] for each in variations if not isinstance(each.request, Exception))
    return len({_settings_but(own, _TESTING_KEYS) for own in (recipe, *recipes)}) - 1


def run_variations(
    written: Analysis,
    variations: Sequence[Variation],
    make_plan: Callable[[Recipe, list[Source]], Plan],
    schedule: Schedule,
) -> Variables:
    """Each variation's findings, or else the reason why it has none."""
    display, outcomes = schedule.display, list[pd.DataFrame | str]()
    schedule.display, estimates = ProgressDisplay(False), _Estimates()  # One bar stands for all.
    estimates.keep(written)
    display.forecast.expect({})
    with display.step("Variations", len(variations)) as advance:
        for _, request in variations:
            try:
                if isinstance(request, Exception):
                    raise request
                outcomes.append(_findings(estimates.carry_out(make_plan(*request))))
            except _FAILURES as error:
                outcomes.append(str(error))
            advance()
    schedule.display = display
    return variation_variables([as_json(choices) for choices, _ in variations], outcomes)


def _findings(analysis: Analysis) -> pd.DataFrame | str:
    results = build_dataset(replace(analysis, values=replace(analysis.values, maps={})))
    table = TABLES["findings"](results)
    if table is None or table.empty:
        return "With these choices, nothing is compared."
    losses = " ".join(f"Lost {x.source.name}. {x.error}" for x in analysis.plan.cohort.lost)
    return table.assign(effect_size=results.finding_effect_size.values.ravel(), reason=losses)


class _Estimates:
    """Lets variations of Phi's normaliser share the other measures' replicates.

    The cache cannot, since each of its tasks holds every measure.
    """

    def __init__(self) -> None:
        self._earlier: dict[str, tuple[str, Values]] = {}  # With the normaliser that they used.

    def keep(self, analysis: Analysis) -> None:
        if not _has_invalid_normaliser(analysis):
            own = analysis.plan.options.normalise, replace(analysis.values, maps={})
            self._earlier.setdefault(self._key(analysis.plan), own)

    def carry_out(self, plan: Plan) -> Analysis:
        normaliser, earlier = self._earlier.get(self._key(plan), (None, None))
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
        self.keep(analysis := carry_out(plan))
        return analysis

    @staticmethod
    def _key(plan: Plan) -> str:
        return _settings_but(plan.recipe, [*_TESTING_KEYS, "measures.normalise"])


def _shape(layer: Layer) -> tuple[Any, ...]:
    return layer.rows, [len(course.onset) for course in layer.courses]


def _has_invalid_normaliser(analysis: Analysis) -> bool:
    """A pool in which it is invalid loses its other measures too."""
    models = (*analysis.pooled.models, *analysis.pooled.of_questions) if analysis.pooled else ()
    return any("normaliser" in str(model.results.flags) for model in models)
