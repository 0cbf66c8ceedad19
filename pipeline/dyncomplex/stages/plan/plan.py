"""Every choice that must be equal across states, made once, before anything is measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dyncomplex.errors import DyncomplexError, InputError, RecipeError, did_you_mean
from dyncomplex.inference.design import default_contrasts
from dyncomplex.io.plain_text import plain_name
from dyncomplex.io.source import Source
from dyncomplex.measures.options import Options
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.amplitudes import check_units, screen_suppression, with_microvolts
from dyncomplex.stages.plan.artefacts import mark_artefacts, screen_artefacts
from dyncomplex.stages.plan.channels import (
    Montage,
    choose_montage,
    screen_electrodes,
    share_reference,
)
from dyncomplex.stages.plan.design import (
    StudyDesign,
    read_study_design,
    with_indices,
)
from dyncomplex.stages.plan.filters import (
    choose_filters,
    choose_highpass,
)
from dyncomplex.stages.plan.fmri import (
    check_deconvolution,
    count_degrees_of_freedom,
    with_equal_fits,
)
from dyncomplex.stages.plan.measure_options import choose_options
from dyncomplex.stages.plan.pilot import Pilot, PilotSettings, run_pilot
from dyncomplex.stages.plan.quality import RunQuality, check_epochs, mark_evoked, measure_quality
from dyncomplex.stages.plan.regions import Regions, read_regions, with_subsets_if_needed
from dyncomplex.stages.plan.regressors import noting_windows
from dyncomplex.stages.plan.windows import (
    check_window_count,
    count_rows,
    cut_windows,
    match_windows,
)
from dyncomplex.stages.preprocess.clean import Cleaning
from dyncomplex.stages.preprocess.filters import Filters
from dyncomplex.stages.screen.quality import Quality, check_quality
from dyncomplex.stages.tasks import Execute

_MOST_DIFFERENCES = 2

Scan = tuple[Source, str]  # A recording, and the digest of how it was read.


@dataclass(frozen=True, eq=False)
class Plan:
    recipe: Recipe
    cohort: Cohort
    montage: Montage
    cleaning: Cleaning
    options: Options
    pilot: Pilot
    contrasts: tuple[tuple[str, str], ...]
    design: StudyDesign
    regions: Regions = field(default_factory=Regions)
    quality: RunQuality = field(default_factory=RunQuality)

    @property
    def n_windows(self) -> int:
        return sum(span.n_windows for span in self.cohort.spans)

    @property
    def has_questions(self) -> bool:
        asked = self.recipe.compare
        return bool(self.contrasts or asked.by or asked.trends or asked.transitions)

    @property
    def window_samples(self) -> int:
        """The samples of a window that every statistic uses."""
        depth = self.cleaning.difference + self.cleaning.lead_in
        return count_rows(self.cohort.entries[0].spans[0], depth)


def make_plan(sources: Sequence[Source], recipe: Recipe, execute: Execute) -> Plan:
    return plan_cohort(Cohort.read(sources, execute), recipe)


def plan_cohort(cohort: Cohort, recipe: Recipe) -> Plan:
    cohort, recipe = match_states(cohort, recipe)
    cohort, design = read_study_design(check_units(cohort, recipe), recipe)
    if recipe.preprocess.remove_evoked:
        check_epochs(cohort)
    if recipe.preprocess.deconvolve:
        cohort = check_deconvolution(cohort)
    check_window_count(cohort, recipe.windows.length)
    cohort, highpass = choose_highpass(cohort, recipe.preprocess)
    cohort = screen_electrodes(cohort, recipe)
    qualities: dict[Scan, Quality] = {}
    while True:
        shared = share_reference(cohort, recipe.channels.reference)
        screened = _screen(shared, highpass, recipe.measures.too_few_channels(1), qualities)
        plan = _plan_screened(screened, recipe, highpass, design)
        # A recording that drops out must not leave its rate or its channels on the others.
        if len(plan.cohort.entries) == len(cohort.entries):
            break
        left = {entry.source for entry in plan.cohort.entries}
        survivors = tuple(entry for entry in cohort.entries if entry.source in left)
        cohort = replace(plan.cohort, entries=survivors, notes=cohort.notes)
    cohort = screen_suppression(plan.cohort, plan.cleaning)
    cohort, quality = measure_quality(cohort, recipe, plan.cleaning.channels)
    cohort, design = with_indices(cohort, design, quality.rows(cohort))
    sfreq = plan.options.sfreq
    cohort = noting_windows(cohort, design.regressors, sfreq, plan.window_samples / sfreq)
    if excluded := ", ".join(cohort.excluded.values()):
        cohort = cohort.noting(f"Excluded for too few usable samples: {excluded}.")
    return replace(plan, cohort=cohort, design=design, quality=quality)


def _screen(cohort: Cohort, highpass: float, why_two: str, done: dict[Scan, Quality]) -> Cohort:
    """Scan the recordings that are not yet in ``done``, and add them to it."""
    tasks = {
        (e.source, e.header.digest): e.task(check_quality, e.header.bouts, highpass, why_two)
        for e in cohort.entries
        if (e.source, e.header.digest) not in done
    }
    cohort, qualities = cohort.run_by_key(tasks, "Scanning")
    done |= qualities
    return cohort.map(lambda e: replace(e, screened=done[e.source, e.header.digest]))


def _plan_screened(cohort: Cohort, recipe: Recipe, highpass: float, design: StudyDesign) -> Plan:
    try:
        cohort, filters = choose_filters(cohort, recipe, highpass, design)
        linear = recipe.preprocess.detrend == "linear"
        cohort = count_degrees_of_freedom(cohort, filters, 1 + linear)
        cohort, montage = choose_montage(cohort, recipe)
        cohort, regions = read_regions(cohort, recipe.channels, montage)
        cohort, whole = _cut_windows(cohort, recipe, montage, filters)
        cohort, recipe, montage = with_subsets_if_needed(cohort, recipe, montage)
        cleaning = Cleaning(montage.channels, filters, linear, projection=montage.projection)
        cleaning = replace(cleaning, deconvolve=recipe.preprocess.deconvolve)
        cohort, cleaning = _choose_difference(cohort, recipe, cleaning, montage)
        cleaning = with_microvolts(recipe, cleaning)
        cohort, options, pilot = choose_options(cohort, recipe, cleaning, montage)
        if whole:
            # In fragmented windows, each piece loses its first samples to every statistic alike.
            if any(len(span.pieces) > 1 for span in cohort.spans):
                lead_in = max((options.order, *recipe.measures.joint_lags))
                cleaning = replace(cleaning, lead_in=lead_in)
            depth = cleaning.difference + cleaning.lead_in
            cohort = match_windows(cohort, depth, recipe.windows, filters.sfreq)
            cohort = cohort.map(lambda entry: mark_artefacts(entry, filters, recipe))
            if recipe.windows.length == "all":
                cohort, cleaning = with_equal_fits(cohort, cleaning)
    except DyncomplexError as error:
        cohort.explaining(error)
        raise
    asked = recipe.compare.contrasts
    contrasts = default_contrasts(cohort.states) if asked == "auto" else asked
    return Plan(recipe, cohort, montage, cleaning, options, pilot, contrasts, design, regions)


def _cut_windows(
    cohort: Cohort, recipe: Recipe, montage: Montage, filters: Filters
) -> tuple[Cohort, bool]:
    cohort = screen_artefacts(cohort, recipe.artefacts, montage.channels)
    censors = recipe.leaves_artefacts_out
    cohort, whole = cut_windows(cohort, recipe.windows.length, montage.channels, filters, censors)
    if recipe.preprocess.remove_evoked:
        cohort = mark_evoked(cohort, montage.channels)
    if whole:  # They are marked once their length is settled.
        return cohort, whole
    return cohort.map(lambda entry: mark_artefacts(entry, filters, recipe)), whole


def _choose_difference(
    cohort: Cohort, recipe: Recipe, cleaning: Cleaning, montage: Montage
) -> tuple[Cohort, Cleaning]:
    if recipe.preprocess.difference != "auto":
        return cohort, replace(cleaning, difference=int(recipe.preprocess.difference))
    survey = PilotSettings(montage.subsets, unit_root=True)
    while cleaning.difference < _MOST_DIFFERENCES:
        cohort, pilot = run_pilot(cohort, recipe, cleaning, survey)
        if (pilot.mean("has_unit_root") or 0) <= 0.5:
            break
        cleaning = replace(cleaning, difference=cleaning.difference + 1)
    times = "once" if cleaning.difference == 1 else "twice"
    note = (
        f"Every window is differenced {times}: most had a unit root."
        if cleaning.difference
        else "No differencing was needed: most windows have no unit root."
    )
    return cohort.noting(note), cleaning


def match_states(cohort: Cohort, recipe: Recipe) -> tuple[Cohort, Recipe]:
    """Drop recordings with no wanted state, and spell the recipe's states as the others do."""
    scored = cohort.without({e.source: _no_state(e) for e in cohort.entries if not e.header.bouts})
    recipe = _respell_states(cohort.states, recipe)
    # Refuse a misspelt state early. The recordings without any state cannot have held it.
    _check_contrasts(cohort, recipe)
    return scored, recipe


def _no_state(entry: Entry) -> InputError:
    return InputError(
        f"{entry.source.name} has no time in a wanted state. Check its labels and `[states]`."
    )


def _respell_states(states: Sequence[str], recipe: Recipe) -> Recipe:
    """Match the names of states whatever their Unicode form, as when pasted from a file name."""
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
