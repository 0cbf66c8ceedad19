"""Rearrangements and their p-values, with the tests of clusters in time and of many states."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import linalg, sparse, special

from dyncomplex.stats.group_test import INTERVAL_LEVEL, t_ratio
from dyncomplex.stats.missing import known_mean, known_variance, ratio_or_nan, subtract
from dyncomplex.utils.arrays import Array

# Rearrangements are enumerated up to this many, and sampled beyond.
MOST_ENUMERATED = 50_000
_MOST_ENTRIES = 2**18  # Rearrangements times columns at once, so that they stay in the cache.
# The states of some rows, and their values less the rows' mean.
_Stratum = tuple[np.ndarray, Array]


def sign_flips(n: int, n_draws: int, rng: np.random.Generator) -> tuple[Array, bool]:
    """Return rows of signs, and whether they enumerate every possible flip."""
    if 2**n <= MOST_ENUMERATED:
        return np.array(list(itertools.product([1.0, -1.0], repeat=n))), True
    return np.vstack([np.ones(n), rng.choice([1.0, -1.0], (n_draws, n))]), False


def group_permutations(
    in_first: np.ndarray, strata: Sequence[np.ndarray], n_draws: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Permute group membership within strata; also say whether all permutations are listed."""
    counts = [math.comb(len(rows), int(in_first[rows].sum())) for rows in strata]
    exact = math.prod(counts) <= MOST_ENUMERATED
    members = np.tile(in_first * 1.0, (math.prod(counts) if exact else 1 + n_draws, 1))
    picks = np.indices(counts).reshape(len(counts), -1) if exact else None
    for index, stratum in enumerate(strata):
        if picks is None:
            members[1:, stratum] = rng.permuted(members[1:, stratum], axis=1)
            continue
        ordered = stratum[np.argsort(~in_first[stratum], kind="stable")]
        chosen = np.array(list(itertools.combinations(ordered, int(in_first[stratum].sum()))))
        members[:, stratum] = 0
        np.put_along_axis(members, chosen[picks[index]], 1.0, axis=1)
    return members, exact


def order_permutations(
    sizes: list[int], n_draws: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Permute the positions within each stratum, as arrays shaped (permutations, size)."""
    if math.prod(map(math.factorial, sizes)) > MOST_ENUMERATED:
        return [
            np.vstack([range(size), rng.permuted(np.tile(range(size), (n_draws, 1)), axis=1)])
            for size in sizes
        ]
    every = [np.array(list(itertools.permutations(range(size)))) for size in sizes]
    picks = np.indices([len(orders) for orders in every]).reshape(len(sizes), -1)
    return [orders[pick] for orders, pick in zip(every, picks, strict=True)]


def in_chunks(columns: np.ndarray, n_rearrangements: int) -> Iterator[np.ndarray]:
    step = max(_MOST_ENTRIES // n_rearrangements, 1)
    return (columns[start : start + step] for start in range(0, len(columns), step))


def as_extreme(statistics: Array) -> tuple[Array, Array]:
    """Return the statistics, and the threshold that the observed row 0 sets for each column.

    A rearrangement with no statistic counts as extreme, which errs on the safe side.
    """
    null = np.nan_to_num(statistics, nan=np.inf, posinf=np.inf)
    return null, null[0] * (1 - 1e-9) - 1e-12


def step_down(
    observed: Array, rearranged: Callable[[np.ndarray], Array], n_rearrangements: int
) -> tuple[Array, Array]:
    """Compute plain and Westfall-Young p-values; ``rearranged`` gives columns' null statistics."""
    tested = np.flatnonzero(~np.isnan(observed))
    rising = tested[np.argsort(observed[tested])]
    p, beyond = np.full((2, len(observed)), np.nan)
    largest = np.zeros((n_rearrangements, 1))
    for columns in in_chunks(rising, n_rearrangements):
        null, threshold = as_extreme(rearranged(columns))
        p[columns] = (null >= threshold).mean(axis=0)
        largest = np.maximum(np.maximum.accumulate(null, axis=1), largest[:, -1:])
        beyond[columns] = (largest >= threshold).mean(axis=0)
    beyond[rising] = np.maximum.accumulate(beyond[rising][::-1])[::-1]
    return p, beyond


def cluster_pvalues(changes: Array, n_draws: int, seed: int) -> Array:
    """Give each time its cluster's p-value, or 1, from changes (subjects, measures, times).

    Signs of whole subjects are flipped, and the largest cluster of any measure is the reference,
    so the result is corrected over times and measures. A missing change counts as none.
    """
    from mne import use_log_level
    from mne.stats import permutation_cluster_1samp_test

    n_subjects, n_measures, n_times = changes.shape
    neighbours = sparse.kron(sparse.eye(n_measures), sparse.eye(n_times, k=1), format="coo")
    with warnings.catch_warnings(), use_log_level("error"):
        warnings.simplefilter("ignore")  # No cluster is a valid answer.
        _, clusters, pvalues, _ = permutation_cluster_1samp_test(
            np.nan_to_num(changes).reshape(n_subjects, -1),
            special.stdtrit(n_subjects - 1, 1 - INTERVAL_LEVEL / 2),
            n_draws + 1,
            stat_fun=_t_statistic,
            adjacency=neighbours,
            seed=np.random.default_rng(seed),
            buffer_size=None,
            verbose="error",
        )
    by_time = np.ones(n_measures * n_times)
    for cluster, pvalue in zip(clusters, pvalues, strict=True):
        by_time[cluster] = pvalue
    return by_time.reshape(n_measures, n_times)


def _t_statistic(values: Array) -> Array:
    return t_ratio(values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def omnibus_test(values: Array, n_draws: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Test whether any of three or more states differ; return p, and p corrected over measures.

    ``values`` is (subjects, states, measures). The statistic is the share of the variance that
    lies between states, within subjects who have several and between those who have one.
    """
    has = np.isfinite(values).sum(axis=2) > 0
    single = has.sum(axis=1) == 1
    repeated = np.flatnonzero(has.sum(axis=1) > 1)
    rows = [(np.flatnonzero(has[row]), values[row, has[row]]) for row in repeated]
    if single.any():
        rows.append((np.nonzero(has[single])[1], values[single][has[single]]))
    strata = [(states, np.nan_to_num(subtract(table, known_mean(table)))) for states, table in rows]
    counts = np.bincount(np.concatenate([states for states, _ in strata]), minlength=has.shape[1])
    total = np.sum([(centred**2).sum(axis=0) for _, centred in strata], axis=0)

    def test(sums: Array) -> Array:
        shares = ratio_or_nan((sums**2 / np.maximum(counts, 1)[:, None]).sum(axis=1), total)
        return np.array(step_down(shares[0], lambda columns: shares[:, columns], len(shares)))

    # Shuffling states takes their variances to be equal, which only a balanced design forgives,
    # and only up to a point. Flipping subjects' signs does not, but needs more subjects.
    is_balanced = has.all() or (single.all() and np.ptp(counts) == 0)
    p, unequal = np.zeros((2, values.shape[2])), np.ones(values.shape[2], bool)
    if is_balanced:
        p = test(_shuffled_sums(strata, len(counts), n_draws, rng))
        # A measure that some subjects lack is not balanced, whatever the others are.
        unequal = _spreads_differ(values, has) | ~np.isfinite(values[has]).all(axis=0)
    if unequal.any():
        flipped = test(_flipped_sums(strata, int(single.sum()), len(counts), n_draws, rng))
        p = np.where(unequal, np.maximum(p, flipped), p)
    return p[0], p[1]


def _spreads_differ(values: Array, has: np.ndarray) -> np.ndarray:
    """Test a balanced design for unequal variances: Mauchly's test if paired, else Bartlett's."""
    n_states = has.shape[1]
    n, k = int(has[:, 0].sum()) - 1, n_states - 1
    if n <= (k if has.all() else 0):
        return np.zeros(values.shape[2], bool)
    if has.all():
        contrasts = linalg.helmert(n_states) @ np.nan_to_num(values - known_mean(values))
        variances = np.linalg.eigvalsh(np.einsum("sim,sjm->mij", contrasts, contrasts)).T
        scale, df = n - (2 * k**2 + k + 2) / (6 * k), k * (k + 1) // 2 - 1
    else:
        variances = known_variance(values)
        scale, df = n / (1 + (n_states + 1) / (3 * n_states * n)), k
    relative = np.maximum(ratio_or_nan(variances, variances.mean(axis=0)), 1e-300)
    return special.chdtrc(df, -scale * np.log(relative).sum(axis=0)) <= INTERVAL_LEVEL


def _shuffled_sums(
    strata: list[_Stratum], n_states: int, n_draws: int, rng: np.random.Generator
) -> Array:
    orders = order_permutations([len(states) for states, _ in strata], n_draws, rng)
    sums = np.zeros((len(orders[0]), n_states, strata[0][1].shape[1]))
    for (states, centred), order in zip(strata, orders, strict=True):
        for position, state in enumerate(states):
            sums[:, state] += centred[order[:, position]]
    return sums


def _flipped_sums(
    strata: list[_Stratum], n_single: int, n_states: int, n_draws: int, rng: np.random.Generator
) -> Array:
    """Sum by state under sign flips of subjects. Those with one state form the last stratum."""
    parts = []
    for states, centred in strata[: len(strata) - bool(n_single)]:
        parts.append(np.eye(n_states)[states].T @ centred)
    if n_single:
        states, centred = strata[-1]
        marks = np.eye(n_states)[states]
        parts += list((marks - marks.mean(axis=0))[:, :, None] * centred[:, None])
    return np.tensordot(sign_flips(len(parts), n_draws, rng)[0], np.array(parts), 1)
