"""Integrated information of a few non-Gaussian channels, from nearest neighbours."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError, TooLargeError, check_choice
from dyncomplex.measures.phi.bipartition_search import bipartitions, enumerate_weakest
from dyncomplex.measures.phi.normalisers import NORMALISERS, entropy_error
from dyncomplex.measures.phi.partitions import (
    IntegratedInformation,
    Partition,
    as_labels,
    to_partition,
)
from dyncomplex.utils.arrays import (
    Array,
    as_count,
    as_finite,
    check_not_flat,
    check_rank,
    standardise,
)
from dyncomplex.utils.progress import Progress, reporting
from dyncomplex.utils.seeds import random_generator

# Twice as many dimensions are past what neighbours can resolve in a recording of any length.
MOST_CHANNELS = 8
_JITTER = 1e-10  # in standard deviations; it only breaks ties between quantised samples

Part = tuple[int, ...]


def knn_phi(
    past: ArrayLike,
    present: ArrayLike,
    measure: str = "phi_e",
    normalise: str = "auto",
    *,
    n_neighbours: int = 4,
    partition: Iterable[Iterable[int]] | None = None,
    seed: int = 0,
    progress: Progress = None,
) -> IntegratedInformation:
    """Estimate Phi_E or Phi-tilde without assuming a distribution.

    Parameters
    ----------
    past, present : array, shape (n_channels, n_samples)
        Paired samples, a lag apart, in any units; at most 8 channels.
    measure : {"phi_e", "phi_tilde"}
    normalise, partition, progress
        As for `integrated_information`. Every bipartition is tried, and the entropies in the
        normaliser are those of Kozachenko and Leonenko (1987).
    n_neighbours : int
        More neighbours give less variance and more bias.
    seed : int
        For the noise that breaks ties.

    Notes
    -----
    Phi_E is the mutual information between the parts' (past, present) pairs, less that between
    their pasts and that between their presents; Phi-tilde takes off only the last. Each term is
    the first estimator of Kraskov, Stögbauer and Grassberger (2004). Written so, all three are
    near 0 for independent parts, however well each part predicts itself. Strong dependence is
    underestimated, the more so with more channels. Samples are taken as independent draws, so
    thin out oversampled data.
    """
    check_choice("measure", measure, ("phi_e", "phi_tilde"))
    check_choice("normalise", normalise, NORMALISERS)
    k = as_count("n_neighbours", n_neighbours)
    samples, scale = _jittered_pairs(past, present, k, as_count("seed", seed, minimum=0))
    both, before, after = (_shared_information(s, k) for s in (samples, samples[:1], samples[1:]))

    def value(parts: Partition) -> float:
        return both(parts) - after(parts) - (before(parts) if measure == "phi_e" else 0.0)

    if partition is not None:
        parts = to_partition(as_labels(partition, len(scale)))
        return IntegratedInformation(value(parts), parts, True, "none")
    name, size = _normaliser(normalise, samples[1], scale, k)
    with reporting(progress, "Integrated information") as report:
        side = enumerate_weakest(
            lambda side: value(parts := to_partition(side)) / min(map(size, parts)),
            len(scale),
            report,
        )
    return IntegratedInformation(value(to_partition(side)), to_partition(side), True, name)


def _jittered_pairs(past: ArrayLike, present: ArrayLike, k: int, seed: int) -> tuple[Array, Array]:
    """Samples of unit variance, shape (2, channels, samples), and the present's former scale."""
    before, after = as_finite("past", past), as_finite("present", present)
    if before.shape != after.shape or after.ndim != 2 or len(after) < 2:
        raise DataError(
            "past and present must share a shape (channels, samples), with at least 2 channels; "
            f"got {before.shape} and {after.shape}."
        )
    n, n_samples = after.shape
    if n > MOST_CHANNELS:
        raise TooLargeError(
            f"Nearest-neighbour Phi takes at most {MOST_CHANNELS} channels; got {n}. "
            "Choose fewer, or use the copula estimator."
        )
    if n_samples <= max(k, 2 * n):
        raise DataError(
            f"{n_samples} samples are too few for {k} neighbours in {2 * n} dimensions. "
            "Use hundreds at least."
        )
    samples = np.array([before, after])
    check_not_flat(samples)
    samples, scale = standardise(samples)
    check_rank("present", samples[1] @ samples[1].T / n_samples)
    noise = random_generator(seed).standard_normal(samples.shape)
    return samples + _JITTER * noise, scale[1]


def _radii(points: Array, k: int) -> Array:
    """Each point's distance to its k-th neighbour, in the maximum norm."""
    from scipy.spatial import KDTree

    return KDTree(points).query(points, [k + 1], p=np.inf)[0][:, 0]


def _shared_information(samples: Array, k: int) -> Callable[[Partition], float]:
    """The total correlation between parts, for samples shaped (times, channels, samples)."""
    from scipy.spatial import KDTree
    from scipy.special import digamma

    n_samples = samples.shape[2]
    inside = np.nextafter(_radii(samples.reshape(-1, n_samples).T, k), 0)

    @cache
    def crowding(part: Part) -> float:
        points = samples[:, list(part)].reshape(-1, n_samples).T
        counts = KDTree(points).query_ball_point(points, inside, p=np.inf, return_length=True)
        return digamma(counts).mean() - digamma(n_samples)

    return lambda parts: float(digamma(k) - digamma(n_samples) - sum(map(crowding, parts)))


def _entropy(points: Array, k: int) -> float:
    from scipy.special import digamma

    n_samples, dimensions = points.shape
    return digamma(n_samples) - digamma(k) + dimensions * np.log(2 * _radii(points, k)).mean()


def _normaliser(
    normalise: str, present: Array, scale: Array, k: int
) -> tuple[str, Callable[[Part], float]]:
    """The normaliser's name, and what it makes of one part."""
    if normalise == "none":
        return "none", lambda part: 1.0
    if normalise == "size":
        return "size", len
    parts = (part for side in bipartitions(len(present)) for part in to_partition(side))
    entropies = {part: _entropy(present[list(part)].T, k) for part in parts}
    if normalise == "entropy_raw":
        return normalise, lambda part: entropies[part] + np.log(scale[list(part)]).sum()
    least = min(entropies, key=entropies.__getitem__)
    if entropies[least] > 0:
        return "entropy", entropies.__getitem__
    if normalise == "entropy":
        raise entropy_error(least)
    return "size", len
