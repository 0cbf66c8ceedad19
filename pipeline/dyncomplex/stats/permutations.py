"""The rearrangements of permutation tests and p-values from them, also for clusters in time."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse, special

from dyncomplex.stats.group_test import INTERVAL_LEVEL, t_ratio
from dyncomplex.utils.arrays import Array

# Rearrangements are enumerated up to this many, and sampled beyond.
MOST_ENUMERATED = 50_000
_MOST_ENTRIES = 2**18  # Rearrangements times columns at once, so that they stay in the cache.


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
