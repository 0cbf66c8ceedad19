"""Comparing states, with the subject as the unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.recipe.analysis import Compare
from dyncomplex.stages.compare.pairing import Pairing, exchangeable_bouts, find_pairing
from dyncomplex.stages.compare.values import StateValues, Table
from dyncomplex.stats.covariates import adjusted_test
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.stats.groups import mixed_test, paired_test, unpaired_test
from dyncomplex.stats.missing import known_mean
from dyncomplex.stats.omnibus import omnibus_test
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import seed_for

# What all of a lone subject's bouts share is allowed this many of its standard errors.
_SHARED_ERRORS = 2.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """One contrast; the arrays in ``result`` have one entry for each measure."""

    pairing: Pairing
    result: GroupTest
    has_value: np.ndarray  # (subjects, 2, measures); a subject may lack only some measures.
    is_adjusted: bool = False  # For covariates.

    @property
    def n_subjects(self) -> int:
        return len({subject for subject, _ in self.pairing.members})

    @property
    def n_pairs(self) -> int:
        return len(self.pairing.members) - self.n_subjects

    @property
    def n_pairs_by_measure(self) -> np.ndarray:
        return np.asarray(self.has_value.all(axis=1).sum(axis=0))

    @property
    def n_subjects_by_measure(self) -> np.ndarray:
        if self.pairing.test in ("paired", "bouts"):
            return self.n_pairs_by_measure
        return np.asarray(self.has_value.any(axis=1).sum(axis=0))

    def among(self, n_contrasts: int) -> "Comparison":
        return replace(self, result=self.result.among(n_contrasts))


def default_contrasts(states: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """Every pair of up to three states, otherwise the first against each other."""
    firsts = states if len(states) <= 3 else states[:1]
    return tuple((a, b) for index, a in enumerate(firsts) for b in states[index + 1 :])


def compare_states(
    values: StateValues, contrasts: Sequence[tuple[str, str]], settings: Compare, seed: int
) -> list[Comparison]:
    """Each contrast, corrected over measures by its own test and over contrasts by Bonferroni."""
    comparisons = [
        compare_pair(values, pair, settings.test, settings.permutations, seed) for pair in contrasts
    ]
    return [each.among(count_tested(comparisons)) for each in comparisons]


def count_tested(comparisons: Sequence[Comparison]) -> int:
    return max(sum(each.pairing.test != "descriptive" for each in comparisons), 1)


def compare_all_states(values: StateValues, n_draws: int, seed: int) -> tuple[Array, Array] | None:
    """The omnibus p-values, plain and corrected over measures, if there are three states."""
    table = values.table(sorted(values.states))
    if len(values.states) < 3 or len(table.subjects) < 2:
        return None

    def test(values: Array) -> Array:
        rng = np.random.default_rng(seed_for(seed, "omnibus"))
        return np.array(omnibus_test(values, n_draws, rng))

    p = test(table.values)
    if (less := without_leftover(table.values, table.bias_left)) is not None:
        p = np.maximum(p, test(less))
    return p[0], p[1]


def without_leftover(values: Array, bias_left: Array) -> Array | None:
    """None if no bias is left. A measure whose leftover is mostly unknown gets no values."""
    known, rows = np.isfinite(values), tuple(range(values.ndim - 1))
    if (bias_left[known] == 0).all():
        return None
    less = values - bias_left
    return np.where(2 * np.isfinite(less).sum(axis=rows) > known.sum(axis=rows), less, np.nan)


def cautiously(test: Callable[[Array], GroupTest], values: Array, bias_left: Array) -> GroupTest:
    """A difference must hold both as it is, and with each subject's leftover bias taken off."""
    less = without_leftover(values, bias_left)
    return test(values) if less is None else test(values).allowing_for(test(less))


def compare_pair(
    values: StateValues,
    states: tuple[str, str],
    asked: str,
    n_draws: int,
    seed: int,
    intervals: np.ndarray | bool = True,
) -> Comparison:
    pairing = find_pairing(values, states, asked)

    def rng() -> np.random.Generator:
        # Seeded by the pair, so that reversing or adding contrasts changes no other p-value.
        return np.random.default_rng(seed_for(seed, *sorted(states)))

    table = pairing.select(values).table(states)
    has_value = np.isfinite(table.values)
    if pairing.test == "bouts":
        return Comparison(pairing, _test_bouts(values, pairing, n_draws, rng, intervals), has_value)
    in_a, in_b = (np.isin(table.subjects, subjects) for subjects in pairing.subjects)
    if pairing.test == "descriptive":
        means = known_mean(table.values[in_a, 0]), known_mean(table.values[in_b, 1])
        return Comparison(pairing, GroupTest.untested(means[0] - means[1]), has_value)
    covariates = _varying(table, in_a, pairing.test)

    def test(values: Array) -> GroupTest:
        a, b = values[:, 0], values[:, 1]
        if pairing.test == "mixed":
            return mixed_test(a, b)
        if pairing.test == "paired" and covariates.size:
            return adjusted_test(a - b, np.ones(len(a)), covariates)
        if pairing.test == "paired":
            return paired_test(a - b, n_draws, rng(), intervals=intervals)
        if covariates.size:
            with_level = np.column_stack([np.ones(len(a)), covariates - covariates.mean(axis=0)])
            return adjusted_test(np.where(in_a[:, None], a, b), in_a.astype(float), with_level)
        return unpaired_test(a[in_a], b[in_b], n_draws, rng(), intervals=intervals)

    return Comparison(
        pairing, cautiously(test, table.values, table.bias_left), has_value, bool(covariates.size)
    )


def _varying(table: Table, in_a: np.ndarray, test: str) -> Array:
    """The covariates that could confound: in pairs, only those that change within a subject."""
    if test == "paired":
        return table.covariate_changes()
    own = np.where(in_a[:, None], table.covariates[:, 0], table.covariates[:, 1])
    return own[:, np.ptp(own, axis=0) > 0]


def _test_bouts(
    values: StateValues,
    pairing: Pairing,
    n_draws: int,
    rng: Callable[[], np.random.Generator],
    intervals: np.ndarray | bool,
) -> GroupTest:
    bouts = exchangeable_bouts(values, pairing.subjects[0][0], pairing.states)
    errors = [values.of_subject(*member)[0].shared_error for member in pairing.members]
    margin = _SHARED_ERRORS * np.nan_to_num(np.hypot(errors[0], errors[1]))

    def test(rows: Array) -> GroupTest:
        a, b = np.split(rows, [len(bouts.a)])
        return unpaired_test(a, b, n_draws, rng(), margin, intervals, bouts.strata)

    return cautiously(test, np.vstack([bouts.a, bouts.b]), bouts.bias_left)


def subject_differences(values: StateValues, pairing: Pairing, subjects: Sequence[str]) -> Array:
    """As they were tested: (subjects, measures), and NaN for one who is no pair in the test."""
    table = pairing.select(values).table(pairing.states)
    found = np.full((len(subjects), len(values.measures)), np.nan)
    found[[subjects.index(who) for who in table.subjects]] = table.values[:, 0] - table.values[:, 1]
    return found
