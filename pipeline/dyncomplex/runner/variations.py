"""The variations of a recipe: listing them, and running them through the run's own cache."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from dyncomplex.errors import (
    DataError,
    InputError,
    MeasureError,
    MissingExtraError,
    RecipeError,
)
from dyncomplex.io.source import Source
from dyncomplex.recipe.model import Recipe, as_json
from dyncomplex.results.dataset import build_dataset
from dyncomplex.results.tables import TABLES
from dyncomplex.results.variations import describe_choices, with_variations
from dyncomplex.runner.progress import ProgressDisplay
from dyncomplex.runner.request import resolve
from dyncomplex.runner.schedule import Schedule
from dyncomplex.stages.pipeline import carry_out
from dyncomplex.stages.plan.plan import Plan

# These end one variation. A full disk or a lost cluster ends the run, which can be resumed.
_FAILURES = (DataError, InputError, MeasureError, MissingExtraError, RecipeError)
# The keys that change only the tests, and none of the values that they are made on.
_TESTING_KEYS = ("compare.permutations", "significance.alpha", "significance.surrogates")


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
            variations.append(Variation(choices, resolve(source, settings, choices)))
        except _FAILURES as error:
            variations.append(Variation(choices, error))
    for key, value in ((key, value) for key, values in recipe.vary.items() for value in values):
        alike = [variation for variation in variations if variation.choices[key] is value]
        if all(isinstance(variation.request, Exception) for variation in alike):
            refused = describe_choices(as_json(alike[0].choices))
            raise RecipeError(f"[vary] cannot take {refused}. {alike[0].request}")
    return variations


def count_new_estimates(recipe: Recipe, variations: Sequence[Variation]) -> int:
    """How many variations differ from the recipe, and from one another, before the tests."""

    def estimated(own: Recipe) -> str:
        left_out: dict[str, Any] = {"vary": True, "title": True}
        for table, key in (name.split(".") for name in _TESTING_KEYS):
            left_out.setdefault(table, set()).add(key)
        return own.model_dump_json(exclude=left_out)

    recipes = (each.request[0] for each in variations if not isinstance(each.request, Exception))
    return len(set(map(estimated, recipes)) - {estimated(recipe)})


def run_variations(
    results: xr.Dataset,
    variations: Sequence[Variation],
    make_plan: Callable[[Recipe, list[Source]], Plan],
    schedule: Schedule,
) -> xr.Dataset:
    """Add each variation's findings to the results, or else the reason why it has none."""
    display, outcomes = schedule.display, list[pd.DataFrame | str]()
    schedule.display = ProgressDisplay(False)  # One bar stands for all their steps.
    display.forecast.expect({})
    with display.step("Variations", len(variations)) as advance:
        for _, request in variations:
            try:
                if isinstance(request, Exception):
                    raise request
                outcomes.append(_findings(make_plan(*request)))
            except _FAILURES as error:
                outcomes.append(str(error))
            advance()
    schedule.display = display
    return with_variations(results, [as_json(choices) for choices, _ in variations], outcomes)


def _findings(plan: Plan) -> pd.DataFrame | str:
    analysis = carry_out(plan, findings_only=True)
    results = build_dataset(analysis)
    table = TABLES["findings"](results)
    if table is None or table.empty:
        return "With these choices, nothing is compared."
    losses = " ".join(f"Lost {x.source.name}. {x.error}" for x in analysis.plan.cohort.lost)
    return table.assign(effect_size=results.finding_effect_size.values.ravel(), reason=losses)
