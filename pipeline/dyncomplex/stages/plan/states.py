"""Matching the states that a recipe names with those that the recordings have."""

from collections.abc import Sequence

from dyncomplex.errors import InputError, RecipeError, did_you_mean
from dyncomplex.io.plain_text import plain_name
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort, Entry


def settle_states(cohort: Cohort, recipe: Recipe) -> tuple[Cohort, Recipe]:
    """The recordings that have a wanted state, and the recipe in their spelling."""
    scored = cohort.without({e.source: _no_state(e) for e in cohort.entries if not e.header.bouts})
    recipe = _in_spelling_of(cohort.states, recipe)
    # A misspelt state should not wait for the pilot, and those just lost cannot have held it.
    _check_contrasts(cohort, recipe)
    return scored, recipe


def _no_state(entry: Entry) -> InputError:
    return InputError(
        f"{entry.source.name} has no time in a wanted state. Check its labels and `[states]`."
    )


def _in_spelling_of(states: Sequence[str], recipe: Recipe) -> Recipe:
    """A name pasted from a file's may have decomposed accents, which the state has lost."""
    known = {plain_name(state): state for state in states} | {state: state for state in states}

    def spelled(name: str) -> str:
        return known.get(name) or known.get(plain_name(name), name)

    asked = {"contrasts": recipe.compare.contrasts, "transitions": recipe.compare.transitions}
    respelled = {
        key: tuple(tuple(map(spelled, pair)) for pair in pairs)
        for key, pairs in asked.items()
        if pairs != "auto"
    }
    return recipe.model_copy(update={"compare": recipe.compare.model_copy(update=respelled)})


def _check_contrasts(cohort: Cohort, recipe: Recipe) -> None:
    states, asked = cohort.states, recipe.compare.contrasts
    named = [("contrasts", state) for pair in asked if asked != "auto" for state in pair]
    named += [("transitions", state) for pair in recipe.compare.transitions for state in pair]
    for key, state in named:
        maybe_lost = any(loss.source.options.state in (None, state) for loss in cohort.lost)
        if state not in states and not maybe_lost:
            raise RecipeError(
                f"`compare.{key}` names the state {state!r}, but the recordings have "
                f"{', '.join(states[:12])}.{did_you_mean(state, states)} Correct it, or rename "
                "states with `states.map`."
            )
