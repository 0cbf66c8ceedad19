"""Who has which state of a contrast, and the test that suits them. No value is needed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.inference.values import Row, covariates_of, index_rows, mean_by_subject
from dyncomplex.utils.arrays import Array

_LEAST_PAIRS_FOR_MIXED = 3
_LEAST_BOUTS = 4

# Rows that a control matches to one another: their positions, for each state, group or dose.
MatchedRows = list[list[int]]


@dataclass(frozen=True)
class Pairing:
    states: tuple[str, str]
    test: str  # "paired", "unpaired", "mixed", "bouts" or "descriptive"
    subjects: tuple[tuple[str, ...], tuple[str, ...]]  # Those in the test, by state.

    @property
    def members(self) -> frozenset[tuple[str, str]]:
        """Each subject and state in the test."""
        by_state = zip(self.states, self.subjects, strict=True)
        return frozenset((subject, state) for state, subjects in by_state for subject in subjects)

    def matched_rows(self, rows: Sequence[Row]) -> list[MatchedRows]:
        """Each subject's own two states if they are paired, and else everyone's together."""
        (first, second), positions = self.subjects, index_rows(rows)
        is_paired = first == second and self.test != "mixed"
        together = [[subject] for subject in first] if is_paired else [sorted({*first, *second})]
        return [
            [
                [at for subject in subjects for at in positions.get((subject, state), ())]
                for state in sorted(self.states)
            ]
            for subjects in together
        ]


def split_as_tested(sides: MatchedRows, rows: Sequence[Row]) -> list[MatchedRows]:
    """Split a set into the parts within which its sides are compared.

    A subject who has every side is a set, or else each of their strata that has every side is.
    The other subjects stay together.
    """

    def split(sides: MatchedRows, label: str) -> dict[str, MatchedRows]:
        shared = set.intersection(*({getattr(rows[at], label) for at in side} for side in sides))
        return {
            name: [[at for at in side if getattr(rows[at], label) == name] for side in sides]
            for name in sorted(shared)
        }

    paired = split(sides, "subject")
    sets = [part for own in paired.values() for part in split(own, "stratum").values() or [own]]
    others = [[at for at in side if rows[at].subject not in paired] for side in sides]
    return [*sets, others] if all(others) else sets


def find_pairing(rows: Sequence[Row], states: tuple[str, str], asked: str) -> Pairing:
    """Use the test that was ``asked`` for, if it suits who has which state.

    A row that lacks a covariate is left out, but only of a test that adjusts for covariates.
    """
    covariates = covariates_of(rows)
    pairing = _pair(rows, states, asked)
    if not covariates.size or pairing.test not in ("paired", "unpaired"):
        return pairing
    if pairing.test == "paired":
        _, means = mean_by_subject(rows, states, covariates, np.ones(covariates.shape, bool))
        if not covariate_changes(means).size:
            return pairing
    return _pair([row for row in rows if np.isfinite(row.covariates).all()], states, asked)


def covariate_changes(covariates: Array) -> Array:
    """From (subjects, 2, covariates), the changes of those that change within some subject."""
    changes = covariates[:, 0] - covariates[:, 1]
    sizes = np.nan_to_num(np.abs(covariates)).max(axis=(0, 1), initial=0)
    return changes[:, (np.abs(changes) > 1e-9 * sizes).any(axis=0)]


def _pair(rows: Sequence[Row], states: tuple[str, str], asked: str) -> Pairing:
    in_a, in_b = ({row.subject for row in rows if row.state == state} for state in states)
    both, is_adjusted = in_a & in_b, any(row.covariates for row in rows)
    test = _choose_test(asked, len(both), len(in_a - both), len(in_b - both), is_adjusted)
    if test == "unpaired":
        in_a, in_b = in_a - both, in_b - both
    elif test != "mixed" and both:
        in_a = in_b = both
    # Unlike windows, bouts are far enough apart to be exchanged.
    if test == "descriptive" and len(both) == 1:
        by_state, is_shared = comparable_rows(rows, min(both), states)
        counts = [sum((is_shared and rows[i].n_bouts) or 1 for i in own) for own in by_state]
        test = "bouts" if min(counts) >= _LEAST_BOUTS else test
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


def comparable_rows(
    rows: Sequence[Row], subject: str, states: tuple[str, str]
) -> tuple[list[list[int]], bool]:
    """A subject's rows in each state, and whether some stratum holds both states.

    If one does, the rows of other strata are left out.
    """
    own = [index for index, row in enumerate(rows) if row.subject == subject]
    by_state = [[index for index in own if rows[index].state == state] for state in states]
    shared = set.intersection(*({rows[index].stratum for index in ids} for ids in by_state))
    if not shared:
        return by_state, False
    return [[index for index in ids if rows[index].stratum in shared] for ids in by_state], True
