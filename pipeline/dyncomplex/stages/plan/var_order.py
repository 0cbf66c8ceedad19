"""Choosing the one VAR order of a run, within what its windows can support."""

import numpy as np

from dyncomplex.errors import DataError, RecipeError
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.pilot import Pilot
from dyncomplex.stages.plan.windows import LEAST_WINDOW_SAMPLES, matched_rows, shortest_kept
from dyncomplex.var.order import CRITERIA, LEAST_SAMPLES_PER_PARAMETER

USUAL_CEILING = {"eeg": 20, "fmri": 4}
_REMEDIES = (
    "Use fewer: choose some with `channels.include`, average named `channels.groups`, take "
    "principal `channels.components`, or average over random subsets with `channels.subset_size`."
)


def _rows(cohort: Cohort, recipe: Recipe, depth: int) -> int:
    return matched_rows(cohort, depth, recipe.windows.min_samples)


def check_support(cohort: Cohort, recipe: Recipe, size: int, difference: int) -> None:
    """Refuse more channels than the windows can support."""
    lags = recipe.measures.joint_lags or (0,)
    rows = _rows(cohort, recipe, difference + max(lags))
    shortest = shortest_kept(cohort, difference + max(lags), rows)
    if rows < LEAST_WINDOW_SAMPLES:
        raise DataError(
            f"{shortest} is too short to analyse: its windows have {rows} samples with a past "
            f"{max(lags)} samples earlier, and need {LEAST_WINDOW_SAMPLES}. Use longer windows."
        )
    if not recipe.measures.needs_full_rank:
        return
    needs_model = recipe.measures.needs("model")
    lacking = [] if recipe.measures.shrinkage else ["`measures.shrinkage`"]
    if needs_model and not recipe.var.ridge:
        lacking.append("`var.ridge`")
    hopeless = needs_model and rows <= size + 2  # No ridge gives the residuals full rank.
    if hopeless or (lacking and rows < LEAST_SAMPLES_PER_PARAMETER * size):
        why = "singular" if rows <= size else "mostly noise"
        shrink = "" if hopeless else f' Or set {" and ".join(lacking)} to "auto".'
        raise DataError(
            f"{shortest} is too short for {size} channels: windows have {rows} usable samples, so "
            f"their covariance is {why}. That many samples support "
            f"{rows // LEAST_SAMPLES_PER_PARAMETER} channels at most. {_REMEDIES}{shrink}"
        )


def choose_ceiling(
    cohort: Cohort, recipe: Recipe, size: int, difference: int
) -> tuple[Cohort, int]:
    """The highest order to try; 0 if even order 1 needs a ridge."""
    asked = recipe.var.max_order
    fixed = recipe.var.order if isinstance(recipe.var.order, int) else 0
    ceiling = max(USUAL_CEILING[cohort.kind], fixed) if asked == "auto" else asked
    while ceiling and (
        _rows(cohort, recipe, difference + ceiling) < LEAST_SAMPLES_PER_PARAMETER * size * ceiling
    ):
        ceiling -= 1
    if asked != "auto" and ceiling < asked:
        cohort = cohort.noting(
            f"Orders up to {ceiling} were tried, not {asked}: beyond that the windows have under "
            f"{LEAST_SAMPLES_PER_PARAMETER} samples a coefficient, and the criteria collapse."
        )
    return cohort, ceiling


def choose_order(
    cohort: Cohort, recipe: Recipe, pilot: Pilot, size: int, difference: int
) -> tuple[Cohort, int]:
    """The recipe's order, or the one with the least mean criterion over the states."""
    order = recipe.var.order
    if isinstance(order, int):
        rows = _rows(cohort, recipe, difference + order)
        needed = size + 2 if recipe.var.ridge else size * (order + 2)
        if rows < needed:
            # Each unbroken piece of a window spends its first samples on lags.
            length = _rows(cohort, recipe, 0)
            spent = max(length - rows, difference + order)
            sound = LEAST_SAMPLES_PER_PARAMETER * size * order + spent
            raise RecipeError(
                f"`var.order` {order} on {size} channels needs {needed + spent} samples a window "
                f"({sound} for a sound fit), and they have {length}. Lower it, or raise "
                "`windows.length`" + ("." if recipe.var.ridge else ", or set `var.ridge`.")
            )
        return cohort, order
    best, why = _best_order(pilot, order)
    if recipe.windows.pool:
        note = f"The VAR order of single windows is {best}{why}. Pooled models choose their own."
        return cohort.noting(note), best
    return cohort.noting(f"The VAR order is {best}{why}."), best


def _best_order(pilot: Pilot, criterion: str) -> tuple[int, str]:
    """The order, and the words that follow it in a note."""
    curves = pilot.mean("curves")
    if curves is None or curves.shape[1] < 2:
        return 1, ": the windows do not support a comparison of orders"
    best = int(np.argmin(curves[CRITERIA.index(criterion)]))
    tried = f"{criterion.upper()} among orders up to {curves.shape[1] - 1}"
    if not best:
        return 1, f", the least possible: {tried} preferred white noise"
    return best, f", chosen for the whole run by {tried}"
