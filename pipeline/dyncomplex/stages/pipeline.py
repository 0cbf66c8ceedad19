"""The stages after planning, joined: measure, resample, pool, compare, control."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dyncomplex.errors import DataError
from dyncomplex.measures.options import Options
from dyncomplex.recipe.model import Recipe
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.compare.contrasts import Comparison, compare_all_states, compare_states
from dyncomplex.stages.compare.pairing import find_pairing
from dyncomplex.stages.compare.values import StateValues
from dyncomplex.stages.controls import Controls, control_contrasts
from dyncomplex.stages.effects import Effects, find_effects, follows_windows
from dyncomplex.stages.estimate.intervals import add_intervals
from dyncomplex.stages.estimate.null_tests import add_null_tests, surrogate_tasks
from dyncomplex.stages.estimate.subject_states import SubjectState, gather, surviving
from dyncomplex.stages.estimate.time_course import MeasuredSpan, measure_windows
from dyncomplex.stages.maps import Maps, map_contrasts
from dyncomplex.stages.matched_samples import match_samples
from dyncomplex.stages.observations import Observer
from dyncomplex.stages.plan.artefacts import Trace, trace_artefacts
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.models import PooledModels, pool_models, wants_reversals
from dyncomplex.stages.pooled.reversal_null import with_reversal_tests
from dyncomplex.stages.pooled.values import with_pooled_values
from dyncomplex.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Findings:
    """``plan`` is as it was carried out: less later losses, and with the normaliser that held."""

    plan: Plan
    spans: Sequence[MeasuredSpan]
    cells: Sequence[SubjectState]
    pooled: PooledModels | None
    values: StateValues
    comparisons: Sequence[Comparison]
    omnibus: tuple[Array, Array] | None
    controls: Sequence[Controls]
    maps: Sequence[Maps]
    effects: Effects
    traces: Sequence[tuple[int, Trace]]

    @property
    def states(self) -> list[str]:
        measured = (each.span.state for each in self.spans)
        return list(dict.fromkeys([*self.plan.cohort.states, *measured]))

    def noting(self, *texts: str) -> "Findings":
        return replace(self, plan=replace(self.plan, cohort=self.plan.cohort.noting(*texts)))


def compared_statistic(recipe: Recipe) -> str:
    """Bias differs between states that differ in autocorrelation, so it is removed if known."""
    return "value_corrected" if recipe.significance.bootstrap else "value"


def carry_out(plan: Plan) -> Findings:
    spans, observer = _estimate(plan)
    recipe, values = plan.recipe, observer.compared()
    comparisons = compare_states(values, plan.contrasts, recipe.compare, recipe.seed)
    return Findings(
        observer.plan,
        spans,
        observer.cells,
        observer.pooled,
        values,
        comparisons,
        compare_all_states(values, recipe.compare.permutations, recipe.seed),
        control_contrasts(observer, comparisons),
        map_contrasts(observer, comparisons),
        find_effects(observer.plan, [cell.averaged for cell in observer.cells], values),
        trace_artefacts(observer.plan.cohort, observer.plan.cleaning.channels),
    )


def _cells(plan: Plan, spans: Sequence[MeasuredSpan]) -> list[SubjectState]:
    has_models = any(column.is_from_moments for column in plan.options.columns)
    cells = gather(
        each for each in spans if each.is_averaged or (each.span.is_salvaged and has_models)
    )
    if not cells:
        raise DataError(
            "Every window holds an artefact, so none is left to pool. Look at the data; a shorter "
            "`windows.length` may fit between them, and `artefacts.kinds` can leave a kind "
            "unflagged."
        )
    return cells


def _noting_no_means(cohort: Cohort, options: Options, spans: Sequence[MeasuredSpan]) -> Cohort:
    """Name whoever has no value, for artefacts, of the measures that are means over windows."""
    kept: dict[str, bool] = defaultdict(bool)
    for each in (each for each in spans if each.used.any()):
        kept[f"{each.entry.source.subject} {each.span.state}"] |= each.is_averaged
    lacking = [who for who, has_mean in kept.items() if not has_mean]
    names = [column.name for column in options.columns if not column.is_from_moments]
    if not (lacking and names):
        return cohort
    return cohort.noting(
        f"No value of {', '.join(names)} for {', '.join(lacking)}: every window there holds an "
        "artefact, and only pooled models can take the pieces between them. A shorter "
        "`windows.length` may fit between them."
    )


def _estimate(plan: Plan) -> tuple[Sequence[MeasuredSpan], Observer]:
    recipe, course = plan.recipe, measure_windows(plan)
    options = by_windows = replace(course.options, skipped=())
    if recipe.windows.pool and not follows_windows(plan):
        by_windows = options.only(lambda column: not column.is_from_moments)
    cells = _cells(plan, course.spans)
    # Nothing waits on the surrogates, so they fill in while a long task keeps one worker busy.
    surrogates = surrogate_tasks(plan, course.options, cells)
    course.cohort.foresee(task for own in surrogates.values() for task in own.values())
    cohort, cells = add_intervals(plan, course.cohort, by_windows, cells)

    attendance = Observer(plan, cells).attendance()
    pairings = [find_pairing(attendance, pair, recipe.compare.test) for pair in plan.contrasts]
    cohort, pooled = pool_models(plan, cohort, options, cells, pairings)
    cohort, matched = match_samples(
        plan, cohort, options, surviving(cohort, cells), pairings, pooled
    )
    cohort, cells = add_null_tests(plan, cohort, surviving(cohort, cells), surrogates)
    if pooled and pooled.models and wants_reversals(plan):
        cells = [with_reversal_tests(plan, pooled, cell) for cell in cells]
    if pooled and pooled.models and recipe.windows.pool:
        cells = with_pooled_values(plan, pooled, cells)
    done = replace(plan, cohort=_noting_no_means(cohort, options, course.spans), options=options)
    return course.spans, Observer(done, cells, pooled, matched)
