"""Tests of a difference, on one value for each subject; tables are (subjects, measures).

``intervals`` can mark the only columns that need one.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from dyncomplex.stats.group_test import (
    INTERVAL_LEVEL,
    GroupTest,
    Margin,
    explained_by,
    student_test,
    t_ratio,
)
from dyncomplex.stats.missing import (
    beyond_rounding,
    known_mean,
    known_variance,
    ratio_or_nan,
    subtract,
)
from dyncomplex.stats.permutations import group_permutations, in_chunks, sign_flips, step_down
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import inlined, kernel

_HALVINGS = 24
_FARTHEST_ERRORS = 64  # A shift of this many standard errors that is not rejected never will be.
_RANK_TOLERANCE = 1e-9
_FEWEST_FOR_PRIOR = 5  # Degrees of freedom from which to tell how much variances differ.


def paired_test(
    differences: Array,
    n_draws: int,
    rng: np.random.Generator,
    intervals: np.ndarray | bool = True,
    kinds: Sequence[str] = (),
) -> GroupTest:
    """Test paired differences by flipping the sign of each subject's difference.

    Columns of one of ``kinds`` lend each other their variances. That changes only the corrected
    p-values, which would otherwise be ruled by whichever variance is small by chance.
    """
    signs, exact = sign_flips(len(differences), n_draws, rng)
    present, sd = np.isfinite(differences), np.sqrt(known_variance(differences))
    mean, count = known_mean(differences) + 0 * sd, np.maximum(present.sum(axis=0), 2)
    filled = np.nan_to_num(differences)
    prior, weight = _variance_prior(known_mean(differences**2), len(differences), kinds)

    def statistics(signs: Array, columns: np.ndarray | slice) -> Array:
        chosen, n = filled[:, columns], count[columns]
        means = signs @ chosen / n
        squares = np.maximum((chosen**2).sum(axis=0) - n * means**2, 0)
        variances = (squares + weight * prior[columns]) / (n - 1 + weight)
        return np.abs(t_ratio(means, np.sqrt(variances / n)))

    observed = statistics(signs[:1], slice(None))[0] + 0 * sd
    p, p_family = step_down(observed, lambda columns: statistics(signs, columns), len(signs))
    low, high = np.full((2, len(mean)), np.nan)
    for columns in in_chunks(np.flatnonzero(np.isfinite(mean) & intervals), len(signs)):
        low[columns], high[columns] = _unrejected_means(differences[:, columns], signs)
    effect, least_p = ratio_or_nan(mean, sd), (1 + exact) / len(signs)
    return GroupTest(mean, low, high, np.zeros_like(mean), effect, p, p_family, exact, least_p)


def _variance_prior(squares: Array, n_subjects: int, kinds: Sequence[str]) -> tuple[Array, float]:
    """Each column's usual variance, and how many subjects that counts for (Smyth 2004).

    It counts for less the more the columns differ, and never for more than their own data. Mean
    squares stand in for variances, because flipping signs does not change them.
    """
    prior, deviations, n_kinds = np.nan_to_num(squares), [], 0
    for kind in dict.fromkeys(kinds):
        if (alike := (np.array(kinds) == kind) & (prior > 0)).any():
            logs, n_kinds = np.log(squares[alike]), n_kinds + 1
            prior[alike] = np.median(squares[alike])
            deviations += list(logs - logs.mean())
    if len(deviations) - n_kinds < _FEWEST_FOR_PRIOR:
        return prior, 0.0
    spread = np.square(deviations).sum() / (len(deviations) - n_kinds)
    beyond_chance = max(spread - special.polygamma(1, n_subjects / 2), 1e-9)
    return prior, float(min(2 / beyond_chance, n_subjects - 1))


def _unrejected_means(differences: Array, signs: Array) -> tuple[Array, Array]:
    """Invert the sign-flip test into an interval, whose ends are order statistics.

    A flip is as extreme as the data exactly when the true mean lies between the means of the
    flipped and of the other subjects (Hartigan 1969).
    """
    flipped, other = (
        ratio_or_nan(side @ np.nan_to_num(differences), side @ np.isfinite(differences))
        for side in ((signs < 0) * 1.0, (signs > 0) * 1.0)
    )
    rank = int(INTERVAL_LEVEL * len(signs) + 1e-9)
    lower = np.nan_to_num(np.minimum(flipped, other), nan=-np.inf)
    upper = np.nan_to_num(np.maximum(flipped, other), nan=np.inf)
    return np.partition(lower, rank, axis=0)[rank], -np.partition(-upper, rank, axis=0)[rank]


def unpaired_test(
    a: Array,
    b: Array,
    n_draws: int,
    rng: np.random.Generator,
    margin: Margin = 0.0,
    intervals: np.ndarray | bool = True,
    strata: np.ndarray | None = None,
) -> GroupTest:
    """Test two groups by permuting their rows, with Welch's statistic for unequal variances.

    A ``margin`` is an error that all rows share. Only the excess over it is tested, and it widens
    the interval.

    With ``strata``, a label for each row of both, only rows that share one are set against each
    other and exchanged. Each stratum must hold both groups.
    """
    values = np.vstack([a, b])
    in_a = np.arange(len(values)) < len(a)
    labels = np.zeros(len(values)) if strata is None else strata
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    members, exact = group_permutations(in_a, groups, n_draws, rng)
    marks = np.where(np.isfinite(values), in_a[:, None], np.nan)
    for rows in groups:
        values[rows] = subtract(values[rows], known_mean(values[rows]))
        marks[rows] -= known_mean(marks[rows])
    difference = ratio_or_nan(np.nansum(marks * values, axis=0), np.nansum(marks**2, axis=0))
    residuals = values - difference * marks
    counts = np.array([np.isfinite(group).sum(axis=0) for group in (a, b)])
    variances = np.array([known_variance(residuals[side]) for side in (in_a, ~in_a)])
    error = np.sqrt(ratio_or_nan(variances, counts * 1.0).sum(axis=0))
    difference = difference + 0 * error
    # How far the difference lies from the nearest one that the margin could explain.
    excess = difference - explained_by(difference, margin)

    shifted = residuals + excess * marks
    observed = _welch_at(members[:1], shifted)[0]
    p, p_family = step_down(observed, lambda at: _welch_at(members, shifted[:, at]), len(members))
    low, high = np.full((2, len(difference)), np.nan)
    for at in in_chunks(np.flatnonzero(np.isfinite(difference) & intervals), 5 * len(members)):
        terms = _welch(members, residuals[:, at], marks[:, at])
        above, below = (_reach(terms, side, error[at], excess[at], p[at]) for side in (1, -1))
        low[at], high[at] = difference[at] - above, difference[at] + below
    pooled_sd = np.sqrt(ratio_or_nan(((counts - 1) * variances).sum(0), counts.sum(axis=0) - 2.0))
    mirrored = exact and all(2 * in_a[rows].sum() == len(rows) for rows in groups)
    margins, effect = np.full_like(difference, margin), ratio_or_nan(difference, pooled_sd)
    ends, least_p = (low - margin, high + margin), (1 + mirrored) / len(members)
    permuted = GroupTest(difference, *ends, margins, effect, p, p_family, exact, least_p)
    parts = ratio_or_nan(variances, counts * 1.0)
    df = ratio_or_nan(error**4, ratio_or_nan(parts**2, counts - 1.0).sum(axis=0))
    # Where the smaller group varies more, exchanging rows rejects up to 12% of true nulls.
    is_liberal = (counts[0] - counts[1]) * (variances[0] - variances[1]) < 0
    return permuted.confirmed_by(student_test(difference, error, df, pooled_sd, margin), is_liberal)


def _welch_at(members: Array, values: Array) -> Array:
    """Compute Welch's |t| in every permutation, without the costlier terms that intervals need."""
    # Permutations are many and columns few, so arrays run along the former.
    present, y = np.isfinite(values.T), np.nan_to_num(values.T)
    counted = (present[:1] if present.all() else present) * 1.0
    means, variances = [], []
    for side in (members.T, 1 - members.T):
        count = counted @ side
        count[count < 2] = np.nan
        means.append(y @ side / count)
        variances.append(((y * y) @ side / count - means[-1] ** 2) / (count - 1))
    error = np.sqrt(np.maximum(variances[0] + variances[1], 0))
    return np.abs(t_ratio(means[0] - means[1], error)).T


def _welch(members: Array, residuals: Array, marks: Array) -> Array:
    """Compute the terms of t for ``residuals + difference * marks``, for `_share_as_extreme`."""
    present, y, x = np.isfinite(residuals.T), np.nan_to_num(residuals.T), np.nan_to_num(marks.T)
    counted = (present[:1] if present.all() else present) * 1.0
    gap_y, gap_x, yy, xy, xx = terms = np.zeros((5, len(y), len(members)))
    for side, sign in ((members.T, 1), (1 - members.T, -1)):
        count = counted @ side
        count[count < 2] = np.nan
        mean_y, mean_x = y @ side / count, x @ side / count
        gap_y += sign * mean_y
        gap_x += sign * mean_x
        yy += ((y * y) @ side / count - mean_y**2) / (count - 1)
        xy += ((x * y) @ side / count - mean_x * mean_y) / (count - 1)
        xx += ((x * x) @ side / count - mean_x**2) / (count - 1)
    return terms


@kernel
def _share_as_extreme(terms: Array, differences: Array) -> Array:
    """Compute each column's p-value at a shifted difference, as `t_ratio` and `as_extreme` do.

    It works in squares and in one pass, because an interval needs fifty calls.
    """
    shares = np.empty(len(differences))
    for column in range(len(differences)):
        difference, count, limit = differences[column], 0, np.inf
        gap, variance = _squared_terms(terms, column, 0, difference)
        if variance == variance:
            limit = max(np.sqrt(gap / variance) * (1 - 1e-9) - 1e-12, 0.0) ** 2
        for row in range(terms.shape[2]):
            gap, variance = _squared_terms(terms, column, row, difference)
            count += not gap < limit * variance
        shares[column] = count / terms.shape[2]
    return shares


@inlined
def _squared_terms(terms: Array, column: int, row: int, difference: float) -> tuple[float, float]:
    gap = (terms[0, column, row] + difference * terms[1, column, row]) ** 2
    curve = 2 * terms[3, column, row] + difference * terms[4, column, row]
    variance, least = terms[2, column, row] + difference * curve, 1e-12 * gap + 1e-290
    return gap, least if variance < least else variance


def _reach(terms: Array, side: int, error: Array, excess: Array, p: Array) -> Array:
    """Find by bisection the distance from the estimate to one end of its confidence interval."""

    def is_rejected(distance: Array) -> np.ndarray:
        return _share_as_extreme(terms, side * distance) <= INTERVAL_LEVEL

    farthest = _FARTHEST_ERRORS * error + np.abs(excess)
    bounded = is_rejected(farthest)
    # The p-value need not fall steadily, so the bracket starts from the test that was reported.
    tested, rejected = side * excess > 0, p <= INTERVAL_LEVEL
    near = np.where(tested & ~rejected, np.abs(excess), 0)
    far = np.where(tested & rejected, np.abs(excess), farthest)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        beyond = is_rejected(middle)
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return np.where(bounded | (tested & rejected), near, np.inf)


def mixed_test(a: Array, b: Array) -> GroupTest:
    """Test partly paired data, in which some subjects lack one of the two states (NaN).

    The weights are those of a model with a random intercept for each subject, but the error and
    its degrees of freedom are those of the three parts, and so allow unequal variances.
    """
    paired = np.isfinite(a) & np.isfinite(b)
    pair_a, pair_b, lone_a, lone_b = (
        np.where(mask, values, np.nan) for mask in (paired, ~paired) for values in (a, b)
    )
    n_pairs, n_a, n_b = (np.isfinite(part).sum(axis=0) * 1.0 for part in (pair_a, lone_a, lone_b))
    n_pairs[n_pairs < 2] = np.nan
    var_a, var_b, within = known_variance(a), known_variance(b), known_variance(pair_a - pair_b)
    rho = np.clip(1 - np.nan_to_num(ratio_or_nan(within, var_a + var_b)), 0, 1)
    # A few pairs that agree by chance must not outweigh two far larger groups.
    rho *= np.minimum(2 * n_pairs / np.maximum(np.minimum(n_a, n_b), 1), 1)
    total = (n_pairs + n_a) * (n_pairs + n_b) - rho**2 * n_a * n_b
    weight_a = n_a * (1 - rho) * (n_pairs + n_b * (1 + rho)) / total
    weight_b = n_b * (1 - rho) * (n_pairs + n_a * (1 + rho)) / total

    of_pairs = (1 - weight_a) * pair_a - (1 - weight_b) * pair_b
    mean_a, mean_b = (np.nan_to_num(known_mean(lone)) for lone in (lone_a, lone_b))
    difference = known_mean(of_pairs) + weight_a * mean_a - weight_b * mean_b
    difference = beyond_rounding(difference, known_mean(np.abs(a)))
    parts = np.array(
        [
            known_variance(of_pairs) / n_pairs,
            weight_a**2 * var_a / np.maximum(n_a, 1),
            weight_b**2 * var_b / np.maximum(n_b, 1),
        ]
    )
    dfs = np.array([n_pairs, n_pairs + n_a, n_pairs + n_b]) - 1
    variance = parts.sum(axis=0)
    shares = ratio_or_nan(parts, variance)
    # Weights from the same data favour a part that is steady by chance (Meier 1953).
    variance = variance * (1 + 4 * np.nansum(shares * (1 - shares) / dfs, axis=0))
    # Satterthwaite's squared shares would reject up to 11% of true nulls with three pairs.
    df = 1 / (shares / dfs).sum(axis=0)
    return student_test(difference, np.sqrt(variance), df, np.sqrt(within), 0.0)


def adjusted_test(values: Array, effect: Array, covariates: Array) -> GroupTest:
    """Test the coefficient of ``effect`` beside the columns of ``covariates``, for each measure.

    The error is robust to unequal variances (HC2), on the degrees of freedom of Bell and McCaffrey
    (2002). The result is NaN where the covariates leave nothing of ``effect``, or no residual.
    """
    fits = np.full((4, values.shape[1]), np.nan)
    patterns, which = np.unique(np.isfinite(values), axis=1, return_inverse=True)
    for index, rows in enumerate(patterns.T):
        columns = which.ravel() == index
        fits[:, columns] = _fit(values[rows][:, columns], effect[rows], covariates[rows])
    difference, error, df, sd = fits
    return student_test(difference, error, df, sd, 0.0)


def _fit(values: Array, effect: Array, covariates: Array) -> Array | float:
    basis = _orthonormal(covariates)
    unique = effect - basis @ (basis.T @ effect)
    if len(values) < basis.shape[1] + 3 or unique @ unique <= _RANK_TOLERANCE * (effect @ effect):
        return np.nan
    weights = unique / (unique @ unique)
    leftover = np.eye(len(values)) - basis @ basis.T - np.outer(unique, weights)
    free = np.diagonal(leftover)
    if (np.abs(weights[free < _RANK_TOLERANCE]) > _RANK_TOLERANCE).any():
        return np.nan  # The estimate rests on a subject whose residual is zero by construction.
    shares = weights**2 / np.maximum(free, _RANK_TOLERANCE)
    residuals = leftover @ values
    df = (shares @ free) ** 2 / (shares @ leftover**2 @ shares)
    sd = np.sqrt((residuals**2).sum(axis=0) / free.sum())
    estimate = beyond_rounding(weights @ values, np.abs(weights) @ np.abs(values))
    return np.array([estimate, np.sqrt(shares @ residuals**2), np.full_like(sd, df), sd])


def _orthonormal(columns: Array) -> Array:
    norms = np.linalg.norm(columns, axis=0)
    basis, sizes, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return basis[:, sizes > _RANK_TOLERANCE]
