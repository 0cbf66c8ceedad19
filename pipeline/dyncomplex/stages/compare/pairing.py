"""Who has which state of a contrast, and the test that suits them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dyncomplex.stages.compare.values import Observation, StateValues
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

_LEAST_PAIRS_FOR_MIXED = 3
_LEAST_BOUTS = 4


@dataclass(frozen=True)
class Pairing:
    states: tuple[str, str]
    test: str  # "paired", "unpaired", "mixed", "bouts" or "descriptive"
    subjects: tuple[tuple[str, ...], tuple[str, ...]]  # Those in the test, by state.

    @property
    def members(self) -> list[tuple[str, str]]:
        by_state = zip(self.states, self.subjects, strict=True)
        return [(subject, state) for state, subjects in by_state for subject in subjects]

    def select(self, values: StateValues) -> StateValues:
        """The observations of those in the test."""
        members = set(self.members)
        return values.where(lambda each: (each.subject, each.state) in members)

    @property
    def matched_groups(self) -> list[tuple[str, ...]]:
        """Those whose values are set against each other: each subject alone, or everyone."""
        first, second = self.subjects
        if first == second and self.test != "mixed":
            return [(subject,) for subject in first]
        return [tuple(sorted({*first, *second}))]


def tested_units(pairings: Iterable[Pairing]) -> set[tuple[tuple[str, str], bool]]:
    """Each subject and state in some test, and whether that test takes it bout by bout."""
    return {(key, pairing.test == "bouts") for pairing in pairings for key in pairing.members}


def find_pairing(values: StateValues, states: tuple[str, str], asked: str) -> Pairing:
    """By the test that was ``asked`` for, if it suits who has which state.

    Whatever lacks a covariate is left out, but only of a test that adjusts for covariates.
    """
    pairing = _pair(values, states, asked)
    if not values.has_covariates or pairing.test not in ("paired", "unpaired"):
        return pairing
    if pairing.test == "paired" and not values.table(states).covariate_changes().size:
        return pairing
    return _pair(values.where(lambda each: bool(np.isfinite(each.covariates).all())), states, asked)


def _pair(values: StateValues, states: tuple[str, str], asked: str) -> Pairing:
    in_a, in_b = (set(values.having(state)) for state in states)
    both = in_a & in_b
    test = _choose_test(asked, len(both), len(in_a - both), len(in_b - both), values.has_covariates)
    if test == "unpaired":
        in_a, in_b = in_a - both, in_b - both
    elif test != "mixed" and both:
        in_a = in_b = both
    # Unlike windows, bouts are far enough apart to be exchanged.
    if test == "descriptive" and len(both) == 1:
        bouts = exchangeable_bouts(values, min(both), states)
        test = "bouts" if min(len(bouts.a), len(bouts.b)) >= _LEAST_BOUTS else test
    return Pairing(states, test, (tuple(sorted(in_a)), tuple(sorted(in_b))))


def _choose_test(asked: str, n_pairs: int, only_a: int, only_b: int, is_adjusted: bool) -> str:
    if is_adjusted and asked in ("auto", "mixed"):  # The mixed test takes no covariates.
        asked = "paired" if n_pairs >= min(only_a, only_b) else "unpaired"
    possible = {
        "mixed": n_pairs >= _LEAST_PAIRS_FOR_MIXED and (asked == "mixed" or only_a + only_b > 0),
        "unpaired": min(only_a, only_b) >= 2,
        "paired": n_pairs >= 2,
    }
    suited = (test for test, can in possible.items() if can and asked in ("auto", test))
    return next(suited, "descriptive")


@dataclass(frozen=True, eq=False)
class Bouts:
    """A lone subject's bouts of two states, as rows; the rest has a row for each of both."""

    a: Array
    b: Array
    bias_left: Array
    strata: np.ndarray | None


def exchangeable_bouts(values: StateValues, subject: str, states: tuple[str, str]) -> Bouts:
    """Those of the strata that hold both states. With none, each recording is one row."""
    by_state = [values.of_subject(subject, state) for state in states]
    shared = set.intersection(*({each.stratum for each in own} for own in by_state))
    by_state = [[each for each in own if each.stratum in shared or not shared] for own in by_state]

    def rows(each: Observation) -> Array:
        return each.value[None] if each.bouts is None or not shared else each.bouts

    a, b = (np.concatenate([rows(each) for each in own]) for own in by_state)
    everything = [each for own in by_state for each in own]
    left = np.concatenate([0 * rows(each) + each.bias_left for each in everything])
    labels = np.array([each.stratum for each in everything for _ in rows(each)])
    return Bouts(a, b, left, labels if shared and _is_confounded(a, b, labels) else None)


def _is_confounded(a: Array, b: Array, strata: np.ndarray) -> bool:
    """Where every stratum divides alike between the states, its level cancels by itself."""
    in_a = np.where(
        np.isfinite(np.vstack([a, b])), np.arange(len(strata))[:, None] < len(a), np.nan
    )
    shares = np.array([known_mean(in_a[strata == each]) for each in np.unique(strata)])
    return bool((np.abs(shares - known_mean(shares)) > 1e-9).any())
