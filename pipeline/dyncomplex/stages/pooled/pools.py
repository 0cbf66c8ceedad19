"""Which windows are pooled, and their moments in consecutive blocks."""

import itertools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dyncomplex.inference.questions.question import Question
from dyncomplex.measures.window import split
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.estimate.subject_states import SubjectState, by_bout
from dyncomplex.stages.estimate.windows import MeasuredSpan
from dyncomplex.stages.plan.artefacts import clear_of_artefacts
from dyncomplex.stages.plan.windows import count_rows
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.stages.preprocess.joint_cleaning import JointCleaning
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import evenly_spaced
from dyncomplex.var.moments import BlockMoments, Lags, Moments
from dyncomplex.var.series import Series

# A night has dozens of bouts of a state, and a test of more groups than this gains little.
MOST_BOUT_GROUPS = 10


@dataclass(frozen=True, eq=False)
class Pool:
    """Clean, usable windows of one state. Never of two recordings, whose caps and gains differ."""

    members: tuple[MeasuredSpan, ...]
    sfreq: float
    of_bouts: bool = False  # Some of a lone subject's bouts, and not the whole state.
    # A trend on a regressor and a transition have pools of their own, of some windows.
    question: str = ""
    chosen: Mapping[MeasuredSpan, np.ndarray] = field(default_factory=dict)
    regressor: float = np.nan

    @property
    def entry(self) -> Entry:
        return self.members[0].entry

    @property
    def key(self) -> tuple[str, str]:
        return self.entry.source.subject, self.members[0].span.state

    @cached_property
    def spans(self) -> tuple[Span, ...]:
        found = []
        for each in self.members:
            used = self.chosen.get(each, each.used)
            edges = np.flatnonzero(np.diff(used, prepend=False, append=False)).tolist()
            ranges = zip(edges[::2], edges[1::2], strict=True)
            found += [each.span.window(first, self.sfreq, end - first) for first, end in ranges]
        return tuple(clear_of_artefacts(span, self.entry, self.sfreq) for span in found)

    @property
    def n_windows(self) -> int:
        return sum(span.n_windows for span in self.spans)

    def rows(self, depth: int) -> int:
        return sum(span.n_windows * count_rows(span, depth) for span in self.spans)

    def excerpt(self, n_windows: int) -> tuple[Span, ...]:
        """At most this many windows, spread through the pool."""
        if n_windows >= self.n_windows:
            return self.spans
        windows = [(span, index) for span in self.spans for index in range(span.n_windows)]
        picked = (windows[at] for at in evenly_spaced(len(windows), n_windows))
        return tuple(span.window(index, self.sfreq) for span, index in picked)


# One state, group or dose of a set that is matched: its pools, each with a weight. These sum to 1.
Side = dict[Pool, float]
PoolSets = Sequence[Sequence[Sequence[Pool]]]  # By set and side.


@dataclass(frozen=True, eq=False)
class Matching:
    """The sets of pools that the controls match to one another, for one question.

    Each round starts from what the one before has made of the pools.
    """

    question: Question
    rounds: Sequence[PoolSets]
    split_sets: PoolSets = ()  # Those of the first round, by subject and session where possible.
    has_own_pools: bool = False

    def split(self) -> "Matching":
        """Noise is matched only on average over a side, so its sets must be as small as can be."""
        return replace(self, rounds=[self.split_sets, *self.rounds[1:]])

    @property
    def name(self) -> str:
        """The same for a contrast that is turned round, so that the cache serves both."""
        asked = self.question
        if self.has_own_pools:
            return asked.key
        return " | ".join([asked.kind, asked.variable, *sorted(asked.states), *asked.groups])

    @property
    def pools(self) -> list[Pool]:
        sides = (side for sets in self.rounds for sides in sets for side in sides)
        return list(dict.fromkeys(pool for side in sides for pool in side))

    def among(self, usable: Collection[Pool]) -> list[list[list[Side]]]:
        """The rounds with only these pools. A set needs two sides, and its subjects weigh alike."""
        rounds = []
        for sets in self.rounds:
            kept = ([[pool for pool in side if pool in usable] for side in sides] for sides in sets)
            weighed = ([_weigh_subjects(side) for side in sides if side] for sides in kept)
            rounds.append([sides for sides in weighed if len(sides) > 1])
            usable = {pool for sides in rounds[-1] for side in sides for pool in side}
        return rounds


def _weigh_subjects(pools: Sequence[Pool]) -> Side:
    counts = Counter(pool.key[0] for pool in pools)
    return {pool: 1 / (len(counts) * counts[pool.key[0]]) for pool in pools}


def state_pools(cell: SubjectState, sfreq: float) -> list[Pool]:
    """One for each recording. Whole windows stay apart, so that all pools keep one length."""
    recordings = _poolable(cell).recordings()
    if recordings and recordings[0][0].span.is_whole:
        recordings = [[window] for spans in recordings for window in spans]
    return [Pool(tuple(spans), sfreq) for spans in recordings]


def _poolable(cell: SubjectState) -> SubjectState:
    return replace(cell, spans=tuple(each for each in cell.spans if each.span.can_be_pooled))


def bout_pools(cell: SubjectState, sfreq: float) -> list[Pool]:
    """One for each bout or, of many, for each group of consecutive ones."""
    cell = _poolable(cell)
    share, pools = min(MOST_BOUT_GROUPS / max(len(by_bout(cell.spans)), 1), 1), []
    for bouts in map(by_bout, cell.recordings()):
        for group in np.array_split(np.arange(len(bouts)), max(round(share * len(bouts)), 1)):
            members = itertools.chain.from_iterable(bouts[at] for at in group)
            pools.append(Pool(tuple(members), sfreq, of_bouts=True))
    return pools


def sum_blocks(
    data: JointCleaning,
    subsets: tuple[tuple[int, ...], ...],
    lag_sets: Sequence[Lags],
    n_blocks: int,
) -> list[dict[Lags, BlockMoments]]:
    """For each subset of channels, moments of blocks that weigh alike at the first set of lags."""
    depth = max(lag_sets[0])
    total, before = data.weights @ np.maximum(data.lengths - depth, 0), 0.0
    found: list[dict[Lags, BlockMoments]] = []
    for series, weights in data.batches():
        reached = before + np.cumsum(series.row_weights(depth, weights))
        blocks, before = np.clip((reached - 1e-6) * n_blocks // total, 0, n_blocks - 1), reached[-1]
        parts = split(series, subsets)
        found = found or [
            {lags: BlockMoments.empty(lags, part.n_channels, n_blocks) for lags in lag_sets}
            for part in parts
        ]
        edges = [*np.flatnonzero(np.diff(blocks, prepend=-1)), len(blocks)]
        for (start, stop), (part, stacks) in itertools.product(
            itertools.pairwise(edges), list(zip(parts, found, strict=True))
        ):
            held = [lags for lags in stacks if part.rows(max(lags))[start:stop].any()]
            for lags, moments in _moments(part, weights, held, start, stop).items():
                stacks[lags].include(int(blocks[start]), moments)
    return found


def _moments(
    series: Series, weights: Array, lag_sets: Sequence[Lags], start: int, stop: int
) -> dict[Lags, Moments]:
    """Of the samples from start to stop, whose past may reach back before them."""
    if not lag_sets:
        return {}
    first = max(start - max(map(max, lag_sets)), 0)
    history = np.minimum(series.history[first:stop], np.arange(stop - first))
    own = np.where(np.arange(first, stop) >= start, weights[first:stop], 0.0)
    return Moments.of_each(Series(series.data[:, first:stop], history), lag_sets, own)
