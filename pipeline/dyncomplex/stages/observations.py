"""From a run's windows and pooled models to the values that are compared."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyncomplex.io.source import Source
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.compare.values import Observation, StateValues
from dyncomplex.stages.estimate.byproducts import LINKS, link_profile
from dyncomplex.stages.estimate.subject_states import (
    SubjectState,
    averaged,
    by_bout,
    mean_profile,
    mean_values,
    window_values,
)
from dyncomplex.stages.estimate.time_course import MeasuredSpan
from dyncomplex.stages.matched_samples import MatchedSamples
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.models import PooledModel, PooledModels
from dyncomplex.stages.pooled.pools import Pool
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

Pick = Callable[[PooledModel], Array]
Rows = Sequence[tuple[Pool, Array]]


@dataclass(frozen=True, eq=False)
class Observer:
    """Gives one observation for each recording and state, of the measures or of the links."""

    plan: Plan
    cells: Sequence[SubjectState]
    pooled: PooledModels | None = None
    matched: MatchedSamples | None = None

    @cached_property
    def links(self) -> list[str]:
        return [str(index) for index in range(self.plan.options.size**2)]

    def attendance(self) -> StateValues:
        """Who has which state and how many bouts of it, before there are values to compare."""
        return StateValues.of(
            [""],
            (
                replace(self._blank(cell, spans), bouts=np.zeros((len(by_bout(spans)), 1)))
                for cell, spans in self._recordings()
            ),
        )

    def compared(self) -> StateValues:
        """The run's own values: pooled if the recipe says so, corrected if the bootstrap ran."""
        if not (self.pooled and self.pooled.models and self.plan.recipe.windows.pool):
            return self.of_windows()
        is_pooled = np.array([each.is_from_moments for each in self.plan.options.columns])
        observations = []
        for cell, spans in self._recordings():
            own = self._of_windows(cell, spans)

            def pick(model: PooledModel, cell: SubjectState = cell) -> Array:
                pooled = model.results.corrected if self._corrects else model.results.value
                kept = mean_values(model.pool.members) - _bias(cell)
                return np.where(is_pooled | (not model.is_known), pooled, kept)

            observations.append(
                replace(
                    self._of_pools(cell, spans, self._picked(cell, spans[0].entry, pick)),
                    bias_left=np.where(is_pooled, 0, own.bias_left),
                    shared_error=np.where(is_pooled, 0, own.shared_error),
                    windows=own.windows if self.plan.recipe.windows.time_course else None,
                )
            )
        return StateValues.of(self.plan.options.names, observations)

    def without_artefacts(self) -> "Observer":
        """Each subject and state keeps the bias that was found for it."""
        cells = (
            replace(cell, spans=tuple(each for each in cell.spans if not each.span.artefacts))
            for cell in self.cells
        )
        return replace(self, cells=[cell for cell in cells if cell.spans])

    def of_windows(self) -> StateValues:
        observations = (self._of_windows(cell, spans) for cell, spans in self._recordings())
        return StateValues.of(self.plan.options.names, observations)

    def of_models(
        self, pick: Pick, names: Sequence[str] | None = None, others: Rows = ()
    ) -> StateValues:
        """``others`` has values of the same pools, for the measures that models do not give."""
        by_key = defaultdict(list)
        for pool, row in others:
            by_key[pool.key].append((pool, row))
        found = (
            self._of_pools(
                cell,
                spans,
                [*self._picked(cell, spans[0].entry, pick), *by_key[cell.subject, cell.state]],
            )
            for cell, spans in self._recordings()
        )
        return StateValues.of(names or self.plan.options.names, found)

    def of_channels(self, columns: Sequence[int], profiles: Sequence[str]) -> StateValues:
        """Those columns' profiles by channel, end to end. Each channel has the bias of the mean."""
        n = self.plan.options.size

        def means(spans: Sequence[MeasuredSpan]) -> Array:
            return np.concatenate([mean_profile(spans, name) for name in profiles])

        def spread(values: Array | float) -> Array:
            return (np.zeros(len(self.plan.options.columns)) + values)[list(columns)].repeat(n)

        observations = (
            replace(
                self._blank(cell, spans),
                value=means(spans) - spread(_bias(cell)),
                bias_left=spread(cell.window_bias.left if cell.window_bias else 0.0),
                bouts=np.array([means(bout) for bout in by_bout(spans)]) - spread(_bias(cell)),
            )
            for cell, spans in self._averaged_recordings()
        )
        return StateValues.of(map(str, range(len(profiles) * n)), observations)

    def compared_links(self) -> StateValues:
        """As `compared`, for the entries of the Granger matrix."""
        pooled = self.pooled
        if (
            pooled
            and pooled.models
            and self.plan.recipe.windows.pool
            and link_profile(pooled.options)
        ):
            return self.of_models(lambda model: pooled_links(model, self._corrects), self.links)
        observations = []
        for cell, spans in self._averaged_recordings():
            found = cell.window_bias
            bias, left = (found.links, found.links_left) if found else (0.0, 0.0)
            bouts = np.array([mean_profile(bout, LINKS).ravel() for bout in by_bout(spans)]) - bias
            blank = self._blank(cell, spans)
            observations.append(
                replace(
                    blank,
                    value=mean_profile(spans, LINKS).ravel() - bias,
                    bias_left=left,
                    bouts=bouts,
                )
            )
        return StateValues.of(self.links, observations)

    @property
    def compares_corrected_models(self) -> bool:
        return self.plan.recipe.windows.pool and self._corrects

    @property
    def _corrects(self) -> bool:
        return bool(self.plan.recipe.significance.bootstrap)

    def _recordings(self) -> Iterator[tuple[SubjectState, list[MeasuredSpan]]]:
        return ((cell, spans) for cell in self.cells for spans in cell.recordings())

    def _averaged_recordings(self) -> Iterator[tuple[SubjectState, list[MeasuredSpan]]]:
        return ((cell, spans) for cell in self.cells for spans in cell.averaged.recordings())

    @cached_property
    def _n_states(self) -> Counter[Entry]:
        return Counter(spans[0].entry for _, spans in self._recordings())

    def _blank(self, cell: SubjectState, spans: Sequence[MeasuredSpan]) -> Observation:
        entry = spans[0].entry
        session = entry.source.session
        return Observation(
            cell.subject,
            cell.state,
            np.zeros(1),
            session=session,
            stratum=stratum_of(entry.source, self._n_states[entry]),
            weight=sum(int(each.used.sum()) for each in spans),
            covariates=self.plan.design.coded_covariates((cell.subject, session, cell.state)),
        )

    def _of_windows(self, cell: SubjectState, spans: Sequence[MeasuredSpan]) -> Observation:
        if not averaged(spans):
            unknown = mean_values(spans)
            return replace(self._blank(cell, spans), value=unknown, windows=unknown[None])
        spans, stderr = averaged(spans), cell.averaged.stderr.mean(axis=0)
        found, windows = cell.window_bias, window_values(spans) - _bias(cell)
        bouts = [window_values(bout).mean(axis=0) - _bias(cell) for bout in by_bout(spans)]
        return replace(
            self._blank(cell, spans),
            value=windows.mean(axis=0),
            bias_left=found.left if found else 0.0,
            bouts=np.array(bouts),
            shared_error=np.hypot(stderr, found.left_error if found else 0),
            windows=windows,
        )

    def _picked(self, cell: SubjectState, entry: Entry, pick: Pick) -> Rows:
        if not self.pooled:
            return []
        models = (
            m for each in (False, True) for m in self.pooled.of(cell.subject, cell.state, each)
        )
        return [(model.pool, pick(model)) for model in models if model.pool.entry is entry]

    def _of_pools(
        self, cell: SubjectState, spans: Sequence[MeasuredSpan], found: Rows
    ) -> Observation:
        """Where only a lone subject's bouts were pooled, its value is their mean."""

        def rows(bouts: bool) -> list[Array]:
            by_pool = defaultdict(list)
            for pool, row in found:
                if (
                    pool.of_bouts == bouts
                    and pool.entry is spans[0].entry
                    and np.isfinite(row).any()
                ):
                    by_pool[pool.members[0]].append(row)
            return [known_mean(np.array(each)) for each in by_pool.values()]

        whole, bouts = rows(bouts=False), rows(bouts=True)
        value = known_mean(np.array(whole or bouts, ndmin=2))
        return replace(
            self._blank(cell, spans),
            value=value,
            weight=1,
            bouts=np.array(bouts) if bouts else None,
        )


def stratum_of(source: Source, n_states: int) -> str:
    """A recording of several states is a stratum by itself; others share their session's."""
    return f"recording {source.name}" if n_states > 1 else f"session {source.session}"


def _bias(cell: SubjectState) -> Array | float:
    return cell.window_bias.mean if cell.window_bias else 0.0


def pooled_links(model: PooledModel, corrected: bool = True) -> Array:
    if LINKS not in model.results.profiles or (corrected and not model.request.interval):
        return np.empty(0)
    return model.results.profiles[LINKS].ravel() - (model.results.link_bias if corrected else 0)
