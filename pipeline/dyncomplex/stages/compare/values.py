"""The values of subjects in states: all that a comparison knows of a study."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dyncomplex.stages.compare.state_order import in_usual_order
from dyncomplex.stats.missing import ratio_or_nan
from dyncomplex.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Observation:
    """One subject in one state in one recording; arrays end in the measures.

    States are set against each other within a ``stratum`` where one holds both, so that what
    differs between nights or caps cannot pass for a difference between them.
    """

    subject: str
    state: str
    value: Array
    bias_left: Array | float = 0.0  # NaN if it is unknown.
    session: str = ""
    stratum: str = ""
    weight: float = 1.0
    bouts: Array | None = None  # A row for each.
    shared_error: Array | float = 0.0  # A standard error that all its bouts share.
    windows: Array | None = None
    covariates: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Table:
    """Arrays are (subject, state, ...), with NaN where a subject lacks a state."""

    subjects: list[str]
    values: Array
    bias_left: Array
    covariates: Array

    def covariate_changes(self) -> Array:
        """Between two states, of the covariates that change within some subject."""
        changes = self.covariates[:, 0] - self.covariates[:, 1]
        sizes = np.nan_to_num(np.abs(self.covariates)).max(axis=(0, 1), initial=0)
        return changes[:, (np.abs(changes) > 1e-9 * sizes).any(axis=0)]


@dataclass(frozen=True, eq=False)
class StateValues:
    measures: tuple[str, ...]
    observations: tuple[Observation, ...]

    @classmethod
    def of(cls, measures: Iterable[str], observations: Iterable[Observation]) -> "StateValues":
        """Without observations that hold no value."""
        return cls(tuple(measures), tuple(e for e in observations if np.isfinite(e.value).any()))

    @cached_property
    def states(self) -> list[str]:
        return in_usual_order({each.state for each in self.observations})

    @cached_property
    def _by_key(self) -> dict[tuple[str, str], list[Observation]]:
        found = defaultdict(list)
        for each in self.observations:
            found[each.subject, each.state].append(each)
        return dict(found)

    @property
    def has_covariates(self) -> bool:
        return any(each.covariates.size for each in self.observations)

    def of_subject(self, subject: str, state: str) -> list[Observation]:
        return self._by_key.get((subject, state), [])

    def having(self, *states: str) -> list[str]:
        """The subjects who have any of these states."""
        return sorted({subject for subject, state in self._by_key if state in states})

    def where(self, wanted: Callable[[Observation], bool]) -> "StateValues":
        return replace(self, observations=tuple(filter(wanted, self.observations)))

    def table(self, states: Sequence[str]) -> Table:
        subjects = self.having(*states)
        n_covariates = max((each.covariates.size for each in self.observations), default=0)
        widths = np.cumsum([len(self.measures), len(self.measures), n_covariates])
        rows = np.full((len(subjects), len(states), widths[-1]), np.nan)
        for row, subject in zip(rows, subjects, strict=True):
            own = {state: found for state in states if (found := self.of_subject(subject, state))}
            row[[states.index(state) for state in own]] = _means(list(own.values()))
        return Table(subjects, *np.split(rows, widths[:-1], axis=2))


def _means(by_state: Sequence[Sequence[Observation]]) -> list[Array]:
    """For each of a subject's states: its values, their leftover bias and its covariates."""
    rows = [
        np.array([np.r_[e.value, 0 * e.value + e.bias_left, e.covariates] for e in own])
        for own in by_state
    ]
    if all(len(own) == 1 for own in by_state):
        return [each[0] for each in rows]
    return [
        ratio_or_nan((weights * np.nan_to_num(each)).sum(0), (weights * np.isfinite(each)).sum(0))
        for each, weights in zip(rows, _weigh(by_state), strict=True)
    ]


def _weigh(by_state: Sequence[Sequence[Observation]]) -> list[Array]:
    """Each stratum that holds all of a subject's states weighs the same in each of them.

    A stratum may hold a state in only some measures, so each column has its own weights.
    """

    def plain(each: Observation) -> Array:
        known = np.isfinite(each.value)
        return each.weight * np.r_[known, known, np.ones(each.covariates.size)]

    strata = sorted({each.stratum for own in by_state for each in own})
    marks = [np.array([[e.stratum == at for at in strata] for e in own]) for own in by_state]
    weights = [np.array([plain(each) for each in own]) for own in by_state]
    # (states, strata, columns)
    totals = np.array([mark.T @ own for mark, own in zip(marks, weights, strict=True)])
    shared = ((totals > 0) | ~totals.any(axis=1, keepdims=True)).all(axis=0)
    inverse = np.nan_to_num(ratio_or_nan(np.ones(1), totals))
    common = shared * np.nan_to_num(ratio_or_nan(inverse, inverse.sum(axis=0)))
    scales = np.where(shared.any(axis=0), common, 1.0)
    return [own * (mark @ scale) for own, mark, scale in zip(weights, marks, scales, strict=True)]
