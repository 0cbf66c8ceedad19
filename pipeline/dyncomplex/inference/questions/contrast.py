"""Do states differ? The subject is the unit, or the bout if there is only one subject."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from dyncomplex.inference.design import Design
from dyncomplex.inference.pairing import (
    MatchedRows,
    Pairing,
    comparable_rows,
    covariate_changes,
    find_pairing,
)
from dyncomplex.inference.questions.question import (
    Estimate,
    Question,
    Settings,
    allowing_for_bias,
    without_bias_left,
)
from dyncomplex.inference.values import Layer, Row, SubjectMeans, covariates_of, index_rows
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.stats.groups import adjusted_test, mixed_test, paired_test, unpaired_test
from dyncomplex.stats.missing import known_mean, subtract
from dyncomplex.stats.permutations import omnibus_test
from dyncomplex.stats.separation import auc, auc_between, auc_within
from dyncomplex.utils.arrays import Array

# An error that all of a lone subject's bouts share may be this many of its standard errors.
_SHARED_ERRORS = 2.0


@dataclass(frozen=True)
class Contrast(Question):
    """The first state minus the second."""

    kind = "contrast"

    def test(
        self, layer: Layer, design: Design, settings: Settings, like: Estimate | None = None
    ) -> Estimate:
        layer = layer.relabelled(design.with_covariates)
        return compare_pair(layer, self.states, settings, like)

    def pairing(self, rows: Sequence[Row], design: Design, test: str) -> Pairing:
        return find_pairing([design.with_covariates(row) for row in rows], self.states, test)

    def matched_rows(
        self, rows: Sequence[Row], design: Design, test: str
    ) -> list[list[MatchedRows]]:
        return [self.pairing(rows, design, test).matched_rows(rows)]

    def describe(self, layer: Layer, design: Design, estimate: Estimate) -> dict[str, Array]:
        """Each subject's difference, and the AUC within and between subjects who were left out."""
        layer = layer.where(lambda row: (row.subject, row.state) in estimate.members).measured()
        means = layer.subject_means(self.states)
        differences = subtract(means.value[:, 0], means.value[:, 1])
        if estimate.is_adjusted:
            layer = layer.relabelled(design.with_covariates)
            layer = layer.less(_predicted_by_covariates(layer, self.states, estimate.test))
            means = layer.subject_means(self.states)
        between, pairs = auc_between(*means.value.swapaxes(0, 1)), index_rows(layer.rows)
        areas = [
            _subject_auc(layer, subject, self.states)
            for subject in means.subjects
            if all((subject, state) in pairs for state in self.states)
        ]
        within = auc_within(np.array(areas)) if areas else between
        return {"by_subject": differences, "auc": within, "auc_between": between}


def compare_pair(
    layer: Layer, states: tuple[str, str], settings: Settings, like: Estimate | None
) -> Estimate:
    """The rows carry their covariates. Groups are compared as if they were states."""
    if like:
        layer = layer.where(lambda row: (row.subject, row.state) in like.members)
    layer = layer.measured()
    pairing = find_pairing(layer.rows, states, like.test if like else settings.test)
    members = pairing.members
    layer = layer.where(lambda row: (row.subject, row.state) in members)
    means = layer.subject_means(states)
    if pairing.test == "bouts":
        result, is_adjusted = _test_bouts(layer, pairing, settings), False
    else:
        result, is_adjusted = _test_subjects(means, pairing, settings)
    has_value = np.isfinite(means.value)
    n_pairs = has_value.all(axis=1).sum(axis=0)
    n_subjects = n_pairs if pairing.test in ("paired", "bouts") else has_value.any(axis=1).sum(0)
    return Estimate(result, pairing.test, members, n_subjects, n_pairs, is_adjusted)


def _test_subjects(
    means: SubjectMeans, pairing: Pairing, settings: Settings
) -> tuple[GroupTest, bool]:
    """Also whether the test was adjusted for covariates."""
    in_a, in_b = (np.isin(means.subjects, subjects) for subjects in pairing.subjects)
    if pairing.test == "descriptive":
        difference = known_mean(means.value[in_a, 0]) - known_mean(means.value[in_b, 1])
        return GroupTest.untested(difference), False
    # Only a covariate that varies can confound. In pairs, it must vary within a subject.
    if pairing.test == "paired":
        covariates = covariate_changes(means.covariates)
    else:
        covariates = np.where(in_a[:, None], means.covariates[:, 0], means.covariates[:, 1])
        covariates = covariates[:, subtract(covariates, covariates[0]).any(axis=0)]

    def test(values: Array) -> GroupTest:
        a, b = values[:, 0], values[:, 1]
        draws = settings.permutations, settings.rng(*sorted(pairing.states))
        if pairing.test == "mixed":
            return mixed_test(a, b)
        if pairing.test == "paired" and covariates.size:
            return adjusted_test(subtract(a, b), np.ones(len(a)), covariates)
        if pairing.test == "paired":
            return paired_test(subtract(a, b), *draws, settings.intervals, settings.kinds)
        if covariates.size:
            with_level = np.column_stack([np.ones(len(a)), covariates - covariates.mean(axis=0)])
            return adjusted_test(np.where(in_a[:, None], a, b), in_a.astype(float), with_level)
        return unpaired_test(a[in_a], b[in_b], *draws, intervals=settings.intervals)

    return allowing_for_bias(test, means.value, means.bias_left), bool(covariates.size)


def _test_bouts(layer: Layer, pairing: Pairing, settings: Settings) -> GroupTest:
    """Exchange bouts within the strata that hold both states, or else whole recordings."""
    (in_a, in_b), is_shared = comparable_rows(layer.rows, pairing.subjects[0][0], pairing.states)
    units = {i: _bouts_or_value(layer, i) if is_shared else layer.value[[i]] for i in in_a + in_b}
    values = np.concatenate(list(units.values()))
    owners = np.repeat(list(units), [len(bouts) for bouts in units.values()])
    is_a, strata = np.isin(owners, in_a), np.array([layer.rows[i].stratum for i in owners])
    within = strata if is_shared and _is_confounded(values, is_a, strata) else None
    firsts = [[row.state for row in layer.rows].index(state) for state in pairing.states]
    margin = _SHARED_ERRORS * np.nan_to_num(np.hypot(*layer.shared_error[firsts]))

    def test(values: Array) -> GroupTest:
        draws = settings.permutations, settings.rng(*sorted(pairing.states))
        a, b = values[is_a], values[~is_a]
        return unpaired_test(a, b, *draws, margin, settings.intervals, within)

    return allowing_for_bias(test, values, 0 * values + layer.bias_left[owners])


def _bouts_or_value(layer: Layer, row: int) -> Array:
    return layer.bouts[row] if layer.rows[row].n_bouts else layer.value[[row]]


def _is_confounded(values: Array, is_a: np.ndarray, strata: np.ndarray) -> bool:
    """Where every stratum divides alike between the states, its level cancels by itself."""
    marks = np.where(np.isfinite(values), is_a[:, None], np.nan)
    shares = np.array([known_mean(marks[strata == stratum]) for stratum in np.unique(strata)])
    return bool((np.abs(shares - known_mean(shares)) > 1e-9).any())


def _predicted_by_covariates(layer: Layer, states: tuple[str, str], test: str) -> Array:
    """Fit the covariates within pairs or between subjects, and predict each row's departure.

    The fit must not know the states: the error of their estimated effect would separate them.
    """
    means, covariates = layer.subject_means(states), covariates_of(layer.rows)
    x, y = means.covariates.swapaxes(0, 1), means.value.swapaxes(0, 1)
    if test == "paired":
        x, y = subtract(*x), subtract(*y)
    else:
        x, y = known_mean(x), known_mean(y)
    slopes = np.zeros((x.shape[1], y.shape[1]))
    for column, known in enumerate(np.isfinite(y).T):
        predictors = x[known] if test == "paired" else subtract(x[known], known_mean(x[known]))
        slopes[:, column] = np.linalg.lstsq(predictors, y[known, column])[0]
    return (covariates - known_mean(covariates)) @ slopes


def _subject_auc(layer: Layer, subject: str, states: tuple[str, str]) -> Array:
    """Of the subject's windows where there are any, within the strata that hold both states."""

    def finest(indices: list[int]) -> Array:
        if layer.courses:
            return np.concatenate([layer.courses[i].value - layer.courses[i].bias for i in indices])
        return np.concatenate([_bouts_or_value(layer, i) for i in indices])

    by_state, is_shared = comparable_rows(layer.rows, subject, states)
    pairs = [by_state]
    if is_shared:
        strata = sorted({layer.rows[i].stratum for i in by_state[0]})
        pairs = [
            [[i for i in ids if layer.rows[i].stratum == at] for ids in by_state] for at in strata
        ]
    return known_mean(np.array([auc(finest(a), finest(b)) for a, b in pairs]))


def compare_all_states(
    layer: Layer, design: Design, settings: Settings
) -> tuple[Array, str] | None:
    """With three states, the omnibus p-values, plain and corrected over measures, and their test.

    States cannot be shuffled where covariates go with them. The least p-value of all their pairs
    is then taken, with Bonferroni's correction.
    """
    states = sorted({row.state for row in layer.measured().rows})
    means = layer.subject_means(states)
    if len(states) < 3 or len(means.subjects) < 2:
        return None
    if design.covariates:
        quick = replace(settings, test="auto", intervals=False)
        pairs = [Contrast(pair).test(layer, design, quick) for pair in combinations(states, 2)]
        # Subjects with one state are set against each other, so even their age can confound.
        n_single = (np.isfinite(means.value).any(axis=2).sum(axis=1) == 1).sum()
        if n_single > 1 or any(pair.is_adjusted for pair in pairs):
            p = np.array([(pair.result.p, pair.result.p_family) for pair in pairs])
            return np.minimum(np.fmin.reduce(p) * len(pairs), 1), "pairs"

    def test(values: Array) -> Array:
        return np.array(omnibus_test(values, settings.permutations, settings.rng("omnibus")))

    p, less = test(means.value), without_bias_left(means.value, means.bias_left)
    return p if less is None else np.maximum(p, test(less)), "permutation"
