"""Groups within each state, and group by state, as contrasts with groups in the place of states."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.recipe.analysis import Compare
from dyncomplex.stages.compare.contrasts import compare_pair, default_contrasts
from dyncomplex.stages.compare.values import Observation, StateValues
from dyncomplex.stats.group_test import GroupTest


@dataclass(frozen=True, eq=False)
class Effect:
    """One term of the design. States and groups are empty where they do not apply."""

    kind: str  # "group", "interaction" or "trend"
    variable: str
    states: tuple[str, str]
    groups: tuple[str, str]
    test: str
    n_subjects: np.ndarray  # For each measure.
    result: GroupTest


def corrected_together(effects: Sequence[Effect]) -> list[Effect]:
    """By Bonferroni over the terms of one kind, after each term's own correction over measures."""
    n_tested = max(sum(each.test != "descriptive" for each in effects), 1)
    return [replace(each, result=each.result.among(n_tested)) for each in effects]


def compare_groups(
    values: StateValues,
    group_of: Callable[[Observation], str],
    levels: Sequence[str],
    contrasts: Sequence[tuple[str, str]],
    settings: Compare,
    seed: int,
) -> list[Effect]:
    """An observation whose group is empty is left out. A subject may be in several, by session."""

    def effects(kind: str, states: tuple[str, str], by_group: StateValues) -> Iterator[Effect]:
        for groups in default_contrasts(levels):
            found = compare_pair(by_group, groups, "auto", settings.permutations, seed)
            test = "adjusted" if found.is_adjusted else found.pairing.test
            counts = found.n_subjects_by_measure
            yield Effect(kind, settings.by or "", states, groups, test, counts, found.result)

    def in_state(state: str) -> StateValues:
        own = (each for each in values.observations if each.state == state)
        regrouped = (replace(each, state=group_of(each), stratum="", bouts=None) for each in own)
        return StateValues.of(values.measures, regrouped)

    def changes(states: tuple[str, str]) -> StateValues:
        found = (each for level in levels for each in _changes(values, states, group_of, level))
        return StateValues.of(values.measures, found)

    within = [e for state in values.states for e in effects("group", (state, ""), in_state(state))]
    across = [e for pair in contrasts for e in effects("interaction", pair, changes(pair))]
    return corrected_together(within) + corrected_together(across)


def _changes(
    values: StateValues, states: tuple[str, str], group_of: Callable[[Observation], str], level: str
) -> Iterator[Observation]:
    """Each of a group's subjects' difference between two states; NaN for one who lacks either."""
    table = values.where(lambda each: group_of(each) == level).table(states)
    rows = zip(table.subjects, table.values, table.bias_left, table.covariates, strict=True)
    for subject, value, left, covariates in rows:
        change, change_left = value[0] - value[1], left[0] - left[1]
        yield Observation(subject, level, change, change_left, covariates=covariates.mean(axis=0))
