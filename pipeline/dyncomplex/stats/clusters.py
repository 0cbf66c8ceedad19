"""A cluster permutation test over time, by MNE."""

import warnings

import numpy as np
from scipy import sparse, special

from dyncomplex.stats.group_test import INTERVAL_LEVEL, t_ratio
from dyncomplex.utils.arrays import Array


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
