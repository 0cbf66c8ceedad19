"""The stages after planning, joined: measure, resample, pool, and estimate the controls."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dyncomplex.errors import DataError
from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import (
    MAIN,
    NETWORK_MEANS,
    NETWORK_SUBSETS,
    POWER,
    SUBSETS,
    LayerName,
    Layers,
    Values,
)
from dyncomplex.measures.options import Options
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.controls import find_controls
from dyncomplex.stages.estimate.intervals import add_intervals
from dyncomplex.stages.estimate.power import power_values
from dyncomplex.stages.estimate.subject_states import SubjectState, gather, surviving
from dyncomplex.stages.estimate.surrogates import add_null_tests, surrogate_tasks
from dyncomplex.stages.estimate.values import Measurements
from dyncomplex.stages.estimate.windows import MeasuredSpan, measure_windows
from dyncomplex.stages.plan.artefacts import Trace, trace_artefacts
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.matching import find_pools
from dyncomplex.stages.pooled.models import (
    PooledModels,
    pool_models,
    wants_reversals,
    with_pooled_values,
    with_reversal_tests,
)
from dyncomplex.utils.arrays import Array

# Further passes through the stages, by the map that each gives.
STEP_NAMES = {
    SUBSETS: "single subsets",
    NETWORK_MEANS: "networks' means",
    NETWORK_SUBSETS: "networks' subsets",
}


@dataclass(eq=False)
class ByNetwork:
    """What describes the maps of values by network."""

    pairs: dict[str, list[tuple[str, str]]] = field(default_factory=dict)  # By map and column.
    subset_size: int = 0
    out_of_range: list[str] = field(default_factory=list)  # Measures.
    cells: Sequence[SubjectState] = ()  # With the profiles of all channels.


@dataclass(frozen=True, eq=False)
class Analysis:
    """Everything that was computed from the recordings. Nothing is compared yet."""

    plan: Plan  # As it was carried out: less later losses, and with the normaliser that held.
    spans: Sequence[MeasuredSpan]
    cells: Sequence[SubjectState]
    pooled: PooledModels | None
    measurements: Measurements
    values: Values
    controls: Sequence[Control]
    traces: Sequence[tuple[int, Trace]]
    networks: ByNetwork = field(default_factory=ByNetwork)
    spectrogram: Array | None = None  # (windows, frequencies)

    @property
    def states(self) -> list[str]:
        measured = (each.span.state for each in self.spans)
        return list(dict.fromkeys([*self.plan.cohort.states, *measured]))

    @property
    def layers_of_map(self) -> Layers:
        """A map has many columns, so it keeps single windows only if a question follows them."""
        if self.measurements.window_questions:
            return self.values.layers
        return {name: replace(layer, courses=()) for name, layer in self.values.layers.items()}

    def noting(self, *texts: str) -> "Analysis":
        return replace(self, plan=replace(self.plan, cohort=self.plan.cohort.noting(*texts)))


def carry_out(plan: Plan) -> Analysis:
    recipe, course = plan.recipe, measure_windows(plan)
    controls = find_controls(recipe.controls.include)
    options = by_windows = replace(course.options, skipped=())
    # Transitions and regressors follow single windows, so even a pooled run then needs their bias.
    if recipe.windows.pool and not (recipe.compare.transitions or plan.design.regressors):
        by_windows = options.only(lambda column: not column.is_from_moments)
    cells = _cells(plan, course.spans)
    # Nothing waits on the surrogates, so they fill in while a long task keeps one worker busy.
    surrogates = surrogate_tasks(plan, course.options, cells)
    course.cohort.foresee(task for own in surrogates.values() for task in own.values())
    cohort, cells = add_intervals(plan, course.cohort, by_windows, cells)
    of_states, matchings = find_pools(Measurements(plan, cells))
    cohort, pooled = pool_models(plan, cohort, options, of_states, matchings, controls)
    cells = surviving(cohort, cells)
    run = Measurements(replace(plan, cohort=cohort, options=options), cells, pooled, matchings)
    values, controls = _with_controls(run, controls)
    if recipe.compare.decode:
        values = replace(values, maps={**values.maps, POWER: power_values(run)})

    cohort, cells = add_null_tests(plan, cohort, cells, surrogates)
    if pooled and pooled.models and wants_reversals(plan):
        cells = [with_reversal_tests(plan, pooled, cell) for cell in cells]
    if pooled and pooled.models and recipe.windows.pool:
        cells = with_pooled_values(plan, pooled, cells)
    kept = {(cell.subject, cell.state) for cell in cells}  # Surrogates may have lost a recording.
    values = values.where(lambda row: (row.subject, row.state) in kept)
    done = replace(plan, cohort=_noting_no_means(cohort, options, course.spans), options=options)
    if own := single_subsets_plan(done):
        single = carry_out(replace(own, cohort=own.cohort.labelled(STEP_NAMES[SUBSETS])))
        by_subset = Values.of(single.values.columns, single.layers_of_map[LayerName(MAIN)])
        values = replace(values, maps={**values.maps, SUBSETS: by_subset})
    traces = trace_artefacts(done.cohort, done.cleaning.channels)
    return Analysis(done, course.spans, cells, pooled, run, values, controls, traces)


def single_subsets_plan(plan: Plan) -> Plan | None:
    """A pass with a column for each measure and random subset, if the run draws any.

    Only the spread between the subsets is wanted, so it needs no replicates and no controls.
    """
    options, recipe = plan.options, plan.recipe
    if options.networks or options.size == len(options.channels) or not plan.has_questions:
        return None
    unneeded = {
        "significance": recipe.significance.model_copy(update={"bootstrap": 0, "surrogates": 0}),
        "compare": recipe.compare.model_copy(update={"decode": False}),
        "controls": recipe.controls.model_copy(update={"include": ()}),
    }
    subsets = tuple(tuple(options.channels[row] for row in rows) for rows in options.subsets)
    options = replace(options, networks=subsets)
    return replace(plan, recipe=recipe.model_copy(update=unneeded), options=options)


def _with_controls(run: Measurements, controls: Sequence[Control]) -> tuple[Values, list[Control]]:
    """The values with each control's layers, and the controls as this run words them."""
    values, worded = run.values, []
    for control in controls:
        made = control.estimate(run) if control.estimate and run.matchings else None
        if isinstance(made, str):
            control = replace(control, why_no_layer=made)
        elif made:
            values = values.with_layers(made.measures)
            for name, layers in (made.maps or {}).items():
                columns = tuple(map(str, range(next(iter(layers.values())).value.shape[1])))
                own = values.maps.get(name, Values(columns, {})).with_layers(layers)
                values = replace(values, maps={**values.maps, name: own})
        worded.append(control.worded_for(run.plan.cohort.kind))
    return values, worded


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
        "artefact, and only pooled models can take the time between them. A shorter "
        "`windows.length` may fit between them."
    )
