"""From a run's windows and pooled models to the layers of values that are stored and tested."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dyncomplex.inference.questions.transition import Transition
from dyncomplex.inference.questions.trend import Trend
from dyncomplex.inference.values import (
    LINKS,
    MAIN,
    MARKERS,
    POOLED,
    WINDOWS,
    Layer,
    LayerName,
    Layers,
    Row,
    TimeCourse,
    Values,
)
from dyncomplex.io.source import Source
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.options import Options
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.estimate.profiles import GRANGER, link_profile
from dyncomplex.stages.estimate.subject_states import (
    SubjectState,
    averaged,
    by_bout,
    mean_profile,
    mean_values,
)
from dyncomplex.stages.estimate.windows import MeasuredSpan
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.models import PooledModel, PooledModels
from dyncomplex.stages.pooled.pools import Matching, Pool
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

Spans = Sequence[MeasuredSpan]
Keep = Callable[[MeasuredSpan], bool]
WhyNone = Callable[[PooledModel, Measure], str]  # Why a control has no value, or "" if unknown.
_FAILED_FIT = "Too few subjects or bouts gave a value; a fit was unstable or singular."


class RecordedState(NamedTuple):
    """What one recording has of one subject and state. It is one row of every layer."""

    row: Row
    cell: SubjectState
    spans: Spans

    def windows(self, keep: Keep) -> list[tuple[MeasuredSpan, int]]:
        """Those of its time course, each as a span and a position in that."""
        spans = filter(keep, averaged(self.spans))
        return [(part, int(index)) for part in spans for index in np.flatnonzero(part.used)]


class ControlLayers(NamedTuple):
    measures: Layers
    maps: Mapping[str, Layers] | None = None


@dataclass(frozen=True, eq=False)
class Measurements:
    """What has been measured, from which every layer of values is made."""

    plan: Plan
    cells: Sequence[SubjectState]
    pooled: PooledModels | None = None
    matchings: Sequence[Matching] = ()  # One for each question.

    @cached_property
    def recordings(self) -> list[RecordedState]:
        parts = [(cell, spans) for cell in self.cells for spans in cell.recordings()]
        n_states, recordings = Counter(spans[0].entry for _, spans in parts), []
        for cell, spans in parts:
            source = spans[0].entry.source
            labels = source.session, source.name, stratum_of(source, n_states[spans[0].entry])
            row = Row(cell.subject, cell.state, *labels, _count_windows(spans), len(by_bout(spans)))
            recordings.append(RecordedState(row, cell, spans))
        return recordings

    @property
    def models(self) -> Sequence[PooledModel]:
        return self.pooled.models if self.pooled else ()

    def models_of(self, question: str) -> Sequence[PooledModel]:
        """Those that this question has for itself, or else those of the states."""
        if question not in self.window_questions:
            return self.models
        models = self.pooled.of_questions if self.pooled else ()
        return [model for model in models if model.pool.question == question]

    @property
    def window_questions(self) -> list[str]:
        """The keys of the questions about single windows, which have pools of their own."""
        return [matching.question.key for matching in self.matchings if matching.has_own_pools]

    @property
    def has_links(self) -> bool:
        return bool(self.plan.contrasts and link_profile(self.plan.options))

    @cached_property
    def values(self) -> Values:
        """The main values, and the other estimates that any control needs beside its own."""
        recipe, windows = self.plan.recipe, window_layer(self)
        is_pooled = recipe.windows.pool and self.models
        main = _pooled_main_layer(self, windows) if is_pooled else windows
        if recipe.windows.time_course:
            main = replace(main, courses=tuple(time_courses(self)))
        layers = {MAIN: main}
        if recipe.controls.include and self.matchings:
            layers |= {WINDOWS: windows} if is_pooled else {}
            layers |= _normaliser_layers(self)
        maps = {}
        if self.has_links:
            maps[LINKS] = Values.of(range(self.plan.options.size**2), _link_layer(self))
        if self.plan.contrasts and (markers := channel_profiles(self.plan.options)):
            n_columns = len(markers) * self.plan.options.size
            maps[MARKERS] = Values.of(range(n_columns), _marker_layer(self, markers))
        named = {LayerName(name): layer for name, layer in layers.items()}
        if recipe.controls.include and self.matchings:
            named |= pooled_layers(self, POOLED, lambda model: model.results.corrected)
        return Values(tuple(self.plan.options.names), named, maps)


def stratum_of(source: Source, n_states: int) -> str:
    """A recording of several states is a stratum by itself, unless the recipe gives its session."""
    is_alone = n_states > 1 and not source.is_session_given
    return f"recording {source.name}" if is_alone else f"session {source.session}"


def _count_windows(spans: Spans) -> int:
    return sum(int(measured.used.sum()) for measured in spans)


def _bias(cell: SubjectState) -> Array | float:
    return cell.window_bias.mean if cell.window_bias else 0.0


def window_layer(run: Measurements, keep: Keep = lambda measured: True) -> Layer:
    """The means over the windows that are kept, less their bias."""
    shape = len(run.recordings), len(run.plan.options.columns)
    value, bias_left, error = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
    rows, bouts = [], []
    for index, (row, cell, every) in enumerate(run.recordings):
        kept, bias = list(filter(keep, every)), cell.window_bias
        rows.append(row._replace(weight=_count_windows(kept)))
        means = [mean_values(bout) - _bias(cell) for bout in by_bout(averaged(kept))]
        bouts.append(np.reshape(means, (-1, shape[1])))
        if means:
            stderr = replace(cell, spans=tuple(filter(keep, averaged(cell.spans)))).stderr.mean(0)
            value[index], bias_left[index] = (
                mean_values(kept) - _bias(cell),
                bias.left if bias else 0,
            )
            error[index] = np.hypot(stderr, bias.left_error if bias else 0)
    return Layer.of(rows, value, bias_left, error, bouts)


def pooled_layers(
    run: Measurements, name: str, pick: Callable[[PooledModel], Array | None], width: int = 0
) -> Layers:
    """One from the pools of the states, and one for each question that has its own."""
    return {
        LayerName(name, key): pooled_layer(
            run, [(m.pool, pick(m)) for m in run.models_of(key)], width
        )
        for key in ("", *run.window_questions)
    }


def pooled_layer(
    run: Measurements, by_pool: Iterable[tuple[Pool, Array | None]], width: int = 0
) -> Layer:
    """From values of pools. A pool may stand twice, with values of different measures.

    Where a state was pooled only in parts, by bouts or by a regressor, its value is their mean.
    ``width`` counts the columns of a map.
    """
    width = width or len(run.plan.options.columns)
    given: dict[tuple[Entry, str, bool], dict[Pool, list[Array]]] = defaultdict(dict)
    for pool, values in by_pool:
        if values is not None and np.isfinite(values).any():
            given[pool.entry, pool.key[1], pool.of_bouts].setdefault(pool, []).append(values)
    rows, means, bouts, courses = [], [], [], []
    for row, _, spans in run.recordings:
        own = [given[spans[0].entry, row.state, by_bouts] for by_bouts in (False, True)]
        whole, of_bouts = (
            np.reshape([known_mean(np.array(x)) for x in pools.values()], (-1, width))
            for pools in own
        )
        rows.append(row._replace(weight=1))
        means.append(known_mean(whole if len(whole) else of_bouts))
        bouts.append(of_bouts)
        courses.append(_course_of_bins(run, list(own[0]), whole))
    is_binned = any(np.isfinite(pool.regressor) for pools in given.values() for pool in pools)
    return replace(Layer.of(rows, means, bouts=bouts), courses=tuple(courses) if is_binned else ())


def _course_of_bins(run: Measurements, pools: Sequence[Pool], values: Array) -> TimeCourse:
    """Pools that were binned by a regressor stand in the place of single windows."""
    regressors = {
        key: np.array([pool.regressor if pool.question == key else np.nan for pool in pools])
        for key in run.window_questions
    }
    onsets, no_bias = np.array([pool.spans[0].onset for pool in pools]), np.zeros_like(values)
    return TimeCourse(onsets, values, no_bias, no_bias, no_bias, regressors)


def is_exempt(run: Measurements, control: str) -> np.ndarray:
    """For each measure, whether it declares that this control does not apply to it."""
    return np.array([bool(c.why_no_control(control)) for c in run.plan.options.columns])


def why_short(pool: Pool, needed: str) -> str:
    if pool.question:
        return f"Some recordings in this question have too few clean windows for {needed}."
    return f"Some recordings are too short for {needed}."


def with_reasons(
    layers: Layers,
    run: Measurements,
    control: str,
    why_none: WhyNone = lambda model, column: "",
) -> dict[LayerName, Layer]:
    """Give each value that pooled layers lack its likeliest cause.

    The measures that are exempt from ``control`` say why themselves.
    """

    def causes(model: PooledModel, index: int, column: Measure) -> Iterator[str]:
        results = model.results
        if np.isnan(results.value[index]):
            yield from (str(results.faults[index]), str(results.reason))
        yield why_none(model, column)
        if "normaliser" in str(results.flags):
            yield 'The entropy normaliser is not positive here. Set `normalise = "size"`.'
        yield _FAILED_FIT

    def explained(layer: Layer, question: str) -> Layer:
        models = defaultdict(list)
        for model in run.models_of(question):
            models[model.pool.entry, model.pool.key[1]].append(model)
        is_unpooled = question in run.window_questions and not models
        otherwise = "Too few clean windows could be pooled." if is_unpooled else ""
        reasons = np.full(layer.value.shape, "", object)
        for at, index in np.argwhere(np.isnan(layer.value)):
            row, _, spans = run.recordings[at]
            column = run.plan.options.columns[index]
            own = models[spans[0].entry, row.state] if column.is_from_moments else []
            given = (why for model in own for why in causes(model, index, column) if why)
            reasons[at, index] = column.why_no_control(control) or next(given, otherwise)
        # A pool also goes unmatched when its partner fails, so any known cause is preferred.
        is_guess = reasons == _FAILED_FIT
        reasons[is_guess & (~is_guess & (reasons != "")).any(axis=0)] = ""
        return replace(layer, reasons=reasons)

    return {name: explained(layer, name.question) for name, layer in layers.items()}


def _pooled_main_layer(run: Measurements, windows: Layer) -> Layer:
    """A measure that needs samples keeps its mean over the pool's windows."""
    is_pooled = np.array([column.is_from_moments for column in run.plan.options.columns])
    cells, by_pool = {(cell.subject, cell.state): cell for cell in run.cells}, []
    for model in (model for model in run.models if model.pool.key in cells):
        results = model.results
        pooled = results.corrected if run.plan.recipe.significance.bootstrap else results.value
        means = mean_values(model.pool.members) - _bias(cells[model.pool.key])
        by_pool.append((model.pool, np.where(is_pooled | (not model.is_known), pooled, means)))
    return replace(
        pooled_layer(run, by_pool),
        bias_left=np.where(is_pooled, 0, windows.bias_left),
        shared_error=np.where(is_pooled, 0, windows.shared_error),
    )


def _normaliser_layers(run: Measurements) -> dict[str, Layer]:
    """Pooled Phi with the normalisers that the run did not use."""
    models = [model for model in run.models if model.request.normalisers]
    return {
        name: pooled_layer(run, [(m.pool, m.results.renormalised[index]) for m in models])
        for index, name in enumerate(models[0].request.normalisers if models else ())
    }


def pooled_links(model: PooledModel, corrected: bool) -> Array | None:
    results = model.results
    if GRANGER not in results.profiles or (corrected and not model.request.interval):
        return None
    return results.profiles[GRANGER].ravel() - (results.link_bias if corrected else 0)


def _link_layer(run: Measurements) -> Layer:
    recipe, pooled = run.plan.recipe, run.pooled
    if pooled and pooled.models and recipe.windows.pool and link_profile(pooled.options):
        corrected = bool(recipe.significance.bootstrap)
        by_pool = [(model.pool, pooled_links(model, corrected)) for model in pooled.models]
        return pooled_layer(run, by_pool, pooled.options.size**2)

    def biases(cell: SubjectState) -> tuple[Array | float, Array | float]:
        bias = cell.window_bias
        return (bias.links, bias.links_left) if bias else (0.0, 0.0)

    return _map_layer(run, [GRANGER], biases)


def channel_profiles(options: Options) -> dict[int, str]:
    """The markers that have a value for each channel: by column, the name of that profile."""
    return {
        index: profile.name
        for index, column in enumerate(options.columns)
        for profile in column.profiles
        if profile.dims == ("channel",) and options.size > 1
    }


def _marker_layer(run: Measurements, profiles: dict[int, str]) -> Layer:
    """Each channel is taken to have the bias of the mean over channels."""

    def biases(cell: SubjectState) -> tuple[Array | float, Array | float]:
        if not (bias := cell.window_bias):
            return 0.0, 0.0
        columns, n_channels = list(profiles), run.plan.options.size
        return bias.mean[columns].repeat(n_channels), bias.left[columns].repeat(n_channels)

    return _map_layer(run, list(profiles.values()), biases)


def _map_layer(
    run: Measurements,
    profiles: Sequence[str],
    biases: Callable[[SubjectState], tuple[Array | float, Array | float]],
) -> Layer:
    """The means of some profiles over windows, end to end. Maps are large, so bouts are kept only
    if some test needs them."""

    def mean(spans: Spans) -> Array:
        return np.concatenate([mean_profile(spans, name).ravel() for name in profiles])

    by_bouts = any(pool.of_bouts for matching in run.matchings for pool in matching.pools)
    rows, values, bias_left, bouts = [], [], [], []
    for row, cell, every in run.recordings:
        if spans := averaged(every):
            bias, left = biases(cell)
            rows.append(row._replace(weight=_count_windows(spans)))
            values.append(mean(spans) - bias)
            bias_left.append(np.zeros_like(values[-1]) + left)
            means = [mean(bout) - bias for bout in by_bout(spans) if by_bouts]
            bouts.append(np.reshape(means, (-1, len(values[-1]))))
    return Layer.of(rows, values, bias_left, bouts=bouts)


def time_courses(run: Measurements, keep: Keep = lambda measured: True) -> Iterator[TimeCourse]:
    plan, n_earlier = run.plan, Counter[SubjectState]()
    zero, seconds = np.zeros(len(plan.options.columns)), plan.window_samples / plan.options.sfreq
    for recorded in run.recordings:
        cell, entry, every = recorded.cell, recorded.spans[0].entry, recorded.windows(bool)
        windows, bias = recorded.windows(keep), cell.window_bias
        shape = len(windows), len(zero)
        onsets = np.array([p.span.window(index, plan.options.sfreq).onset for p, index in windows])
        usual, left = (bias.mean, bias.left) if bias else (zero, zero)
        own_bias = np.full((len(every), len(zero)), np.nan if bias else 0.0)
        for at, own in bias.by_window.items() if bias else ():  # Counted over all recordings.
            if 0 <= at - n_earlier[cell] < len(every):
                own_bias[at - n_earlier[cell]] = own + left
        n_earlier[cell] += len(every)
        variables = {}
        for name in (name for name in plan.recipe.compare.trends if name not in plan.design.values):
            x = plan.design.regressors.in_windows(entry, name, onsets, seconds)
            variables[Trend(variable=name).key] = x
        for states in plan.recipe.compare.transitions:
            moments = _changes_of_state(entry, states, 2 * plan.recipe.states.margin + seconds)
            x = np.array([moments.get(part.span.bout, np.nan) for part, _ in windows])
            variables[Transition(states).key] = x
        yield TimeCourse(
            onsets,
            np.reshape([part.results.values[index] for part, index in windows], shape),
            np.broadcast_to(usual, shape),
            np.broadcast_to(left, shape),
            own_bias[[keep(part) for part, _ in every]],
            variables,
        )


def _changes_of_state(
    entry: Entry, states: tuple[str, str], longest_gap: float
) -> dict[int, float]:
    """For each bout beside such a change, by its first sample, the time of the change."""
    header, moments = entry.header, {}
    for first, second in itertools.pairwise(header.bouts):
        end, start = header.seconds_at(np.array([first.stop - 1, second.start])).tolist()
        end += 1 / header.sfreq
        if (first.state, second.state) == states and start - end <= longest_gap + 1e-6:
            moments[first.start] = moments[second.start] = (end + start) / 2
    return moments
