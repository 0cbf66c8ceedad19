"""Resolving every "auto" of the measures and of the VAR order, from a pilot on a few windows."""

from dataclasses import replace

import numpy as np

from dyncomplex.errors import DataError, RecipeError
from dyncomplex.measures.options import LinkRule, Options
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.channels import Montage
from dyncomplex.stages.plan.filters import find_passband, find_stopbands
from dyncomplex.stages.plan.pilot import Pilot, PilotSettings, run_pilot
from dyncomplex.stages.plan.windows import LEAST_WINDOW_SAMPLES, matched_rows, shortest_kept
from dyncomplex.stages.preprocess.clean import Cleaning
from dyncomplex.utils.seeds import seed_for
from dyncomplex.var.order import CRITERIA, LEAST_SAMPLES_PER_PARAMETER

USUAL_CEILING = {"eeg": 20, "fmri": 4}
_MOST_FOR_ATOMS = 300  # Their matrices would be four fifths of a run's memory and disk space.
_REMEDIES = (
    "Use fewer: choose some with `channels.include`, average named `channels.groups`, take "
    "principal `channels.components`, or average over random subsets with `channels.subset_size`."
)


def choose_options(
    cohort: Cohort, recipe: Recipe, cleaning: Cleaning, montage: Montage
) -> tuple[Cohort, Options, Pilot]:
    settings, size, difference = recipe.measures, montage.size, cleaning.difference
    check_support(cohort, recipe, size, difference)
    recorded = min(entry.header.sfreq for entry in cohort.entries)
    check_measures(recipe, size, cleaning.filters.sfreq, recorded)
    partition = _find_partition(recipe, montage)
    ceiling, order, ridge = 0, 0, 0.0
    if settings.needs("model"):
        cohort, ceiling = choose_ceiling(cohort, recipe, size, difference)
    survey = PilotSettings(
        montage.subsets, ceiling, covariance=settings.needs_full_rank or bool(settings.shrinkage)
    )
    cohort, pilot = run_pilot(cohort, recipe, cleaning, survey)
    if settings.needs("model"):
        cohort, order = choose_order(cohort, recipe, pilot, size, difference)
        survey = PilotSettings(montage.subsets, ridge_at_order=order)
        cohort, ridge = _choose_ridge(cohort, recipe, cleaning, survey)
    cohort, shrinkage = _choose_shrinkage(cohort, recipe, pilot)
    cohort, links = _choose_link_rule(cohort, recipe, ridge)
    automatic = "entropy" if pilot.mean("entropy_valid") == 1 else "size"
    options = Options(
        settings.include,
        montage.variables,
        cleaning.filters.sfreq,
        order,
        ceiling,
        ridge,
        montage.subsets,
        links,
        seed_for(recipe.seed, "subsets of measures"),
        passband=find_passband(cohort, cleaning.filters),
        method=settings.method,
        permutations=settings.permutations,
        shrinkage=shrinkage,
        lag=settings.lag,
        lags=settings.lags,
        normalise=automatic if settings.normalise == "auto" else settings.normalise,
        estimator=settings.estimator,
        partition=partition,
        bands=settings.bands,
        group_sizes=settings.group_sizes,
    )
    has_atoms = any(x.name.startswith("atom_") for each in settings.include for x in each.profiles)
    if has_atoms and recipe.channels.by and size > _MOST_FOR_ATOMS:
        options = replace(options, keeps_atoms=False)
        cohort = cohort.noting(
            f"With `channels.by` and over {_MOST_FOR_ATOMS} channels, only synergy and redundancy "
            "keep their matrices, and the other information atoms do not."
        )
    if settings.uses("stopbands"):
        cohort, options = _with_stopbands(cohort, options, cleaning)
    return cohort, options, pilot


def _with_stopbands(cohort: Cohort, options: Options, cleaning: Cleaning) -> tuple[Cohort, Options]:
    (low, high), every = options.broadband, find_stopbands(cohort, cleaning.filters)
    if bands := tuple(band for band in every if band[0] < high and band[1] > low):
        ranges = ", ".join(f"{start:.3g} to {stop:.3g} Hz" for start, stop in bands)
        cohort = cohort.noting(f"The spectral exponent leaves out what notches took: {ranges}.")
    return cohort, replace(options, stopbands=bands)


def _choose_ridge(
    cohort: Cohort, recipe: Recipe, cleaning: Cleaning, survey: PilotSettings
) -> tuple[Cohort, float]:
    if recipe.var.ridge != "auto":
        return cohort, float(recipe.var.ridge)
    cohort, pilot = run_pilot(cohort, recipe, cleaning, survey)
    ridge = float(f"{np.exp(pilot.mean('ridge') or 0):.2g}")
    note = f"The ridge is {ridge:g}, by generalised cross-validation over the run."
    return cohort.noting(note), ridge


def _choose_shrinkage(cohort: Cohort, recipe: Recipe, pilot: Pilot) -> tuple[Cohort, float]:
    if recipe.measures.shrinkage != "auto":
        return cohort, float(recipe.measures.shrinkage)
    shrinkage = max(round(float(pilot.mean("shrinkage") or 0), 2), 0.01)
    note = f"Correlations are shrunk by {shrinkage:.0%}, one choice for the run."
    return cohort.noting(note), shrinkage


def _choose_link_rule(cohort: Cohort, recipe: Recipe, ridge: float) -> tuple[Cohort, LinkRule]:
    if not recipe.measures.uses("links"):  # Unused settings stay out of the cache's keys.
        return cohort, LinkRule()
    test = recipe.significance
    rule = LinkRule(test.link_test, test.link_correction, test.alpha, test.link_permutations)
    if not ridge or rule.test == "permutation":
        return cohort, rule
    note = f"Links are tested by permutation: the {rule.test} test fails with a ridge."
    return cohort.noting(note), replace(rule, test="permutation")


def check_measures(recipe: Recipe, size: int, sfreq: float, recorded: float = 0.0) -> None:
    """``recorded`` is the lowest rate before any resampling."""
    settings = recipe.measures
    for name, (_, high) in settings.bands.items():
        if high > sfreq / 2:
            is_recorded = recorded >= 2 * high
            remedy = f", or set `preprocess.resample` to {2 * high:g}" if is_recorded else ""
            raise RecipeError(
                f"The band {name!r} reaches {high:g} Hz, but at the run's rate of {sfreq:g} Hz "
                f"the data end at {sfreq / 2:g} Hz. Narrow the band{remedy}."
            )
    if refusal := settings.too_few_channels(size):
        raise RecipeError(f"The run has {size} channel{'s' if size > 1 else ''}, and {refusal}")
    if settings.uses("group_sizes") and sum(settings.group_sizes) > size:
        raise RecipeError(f"`measures.group_sizes` add up to more than the {size} channels.")


def _find_partition(recipe: Recipe, montage: Montage) -> tuple[tuple[int, ...], ...] | None:
    if not recipe.measures.partition:
        return None
    names, key = montage.variables, "measures.partition"
    named = [
        [montage.find(name, names, key) for name in part] for part in recipe.measures.partition
    ]
    parts = tuple(tuple(names.index(name) for name in part if name in names) for part in named)
    covered = sorted(index for part in parts for index in part)
    if montage.subsets or len(parts) < 2 or not all(parts) or covered != list(range(len(names))):
        raise RecipeError(
            "`measures.partition` must have two or more parts that hold each of these exactly "
            f"once, and does not go with random subsets: {', '.join(names)}."
        )
    return parts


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
