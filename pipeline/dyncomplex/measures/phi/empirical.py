"""Integrated information estimated from samples, by a Gaussian copula or nearest neighbours."""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, ndtri

from dyncomplex.errors import DataError, TooLargeError, check_choice
from dyncomplex.measures.phi.gaussian import integrated_information
from dyncomplex.measures.phi.partitions import (
    NORMALISERS,
    IntegratedInformation,
    Partition,
    as_labels,
    bipartitions,
    entropy_error,
    to_partition,
)
from dyncomplex.utils.arrays import (
    Array,
    TimeSeries,
    as_count,
    as_finite,
    check_not_flat,
    check_rank,
    standardise,
)
from dyncomplex.utils.seeds import random_generator
from dyncomplex.var.covariance import lagged_covariance_of
from dyncomplex.var.moments import Moments
from dyncomplex.var.series import Series, standard_series

# Twice as many dimensions are past what neighbours can resolve in a recording of any length.
MOST_CHANNELS = 8
_JITTER = 1e-10  # in standard deviations; it only breaks ties between quantised samples

Part = tuple[int, ...]


def sample_pairs(series: Series, lag: int) -> tuple[Array, Array]:
    """Pair each sample with the one ``lag`` before it, and return the past and the present."""
    paired = series.rows(lag)[lag:]
    return series.data[:, :-lag][:, paired], series.data[:, lag:][:, paired]


def empirical_phi(
    data: TimeSeries,
    lag: int = 1,
    measure: str = "phi_e",
    estimator: str = "copula",
    *,
    normalise: str = "auto",
    method: str = "auto",
    partition: Iterable[Iterable[int]] | None = None,
    seed: int = 0,
) -> IntegratedInformation:
    r"""Estimate Phi-E, or its variant Phi-tilde-E, from the entropies of data.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. No lag crosses a join.
    lag : int
        In samples.
    measure : {"phi_e", "phi_tilde"}
        Phi-E, which can be negative, or Phi-tilde-E.
    estimator : {"copula", "gaussian", "knn"}
        ``"gaussian"`` uses the covariances, and so gives Phi-AR. ``"copula"`` first makes each
        channel Gaussian by its ranks, so no monotonic distortion of a channel matters. ``"knn"``
        uses nearest neighbours and assumes nothing [1]_, but suits only a few channels.
    normalise, method : str
        As for `integrated_information`. Channels are standardised, so ``"entropy_raw"`` equals
        ``"entropy"``; ``"knn"`` tries every bipartition.
    partition : lists of channels, optional
        Take the value across these parts, and seek no minimum.
    seed : int
        For whatever the estimator or the search draws at random.

    Returns
    -------
    IntegratedInformation
        The unnormalised value in nats, with no correction for bias.

    See Also
    --------
    integrated_information : From covariances.

    Notes
    -----
    The measures of Barrett and Seth [2]_, as in equations 3.2 and 3.8 of Seth et al. [3]_. At
    lag :math:`\tau`, across the parts M of the weakest bipartition:

    .. math::

        \Phi_E = I(X_{t-\tau}; X_t) - \sum_M I(M_{t-\tau}; M_t)

    .. math::

        \tilde\Phi_E = \sum_M H(M_{t-\tau} \mid M_t) - H(X_{t-\tau} \mid X_t)

    References
    ----------
    .. [1] Kraskov A, Stögbauer H, Grassberger P (2004). Estimating mutual information. Physical
       Review E 69, 066138.
    .. [2] Barrett AB, Seth AK (2011). Practical measures of integrated information for time-series
       data. PLoS Computational Biology 7, e1001052.
    .. [3] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    One channel is the other's past plus as much noise, so the truth is ln(2) / 2, or 0.35. The
    copula finds it through a distortion:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((2, 20_000))
    >>> data[1, 1:] += data[0, :-1]
    >>> 0.33 < dc.empirical_phi(np.exp(data)).value < 0.37
    True
    """
    check_choice("measure", measure, ("phi_e", "phi_tilde"))
    check_choice("estimator", estimator, ("copula", "gaussian", "knn"))
    check_choice("method", method, ("auto", "exact", "search"))
    lag = as_count("lag", lag)
    series, _ = standard_series(data)
    if estimator == "knn":
        if method == "search":
            raise DataError("The knn estimator tries every bipartition. Use method='auto'.")
        return knn_phi(
            *sample_pairs(series, lag), measure, normalise, partition=partition, seed=seed
        )
    if estimator == "copula":
        series = series.with_data(gaussianise(series.data))
    joint = lagged_covariance_of(Moments.of(series, (lag, 0)), lag)
    return integrated_information(
        joint.cov,
        joint.lagged_cov,
        measure,
        normalise,
        method,
        past_cov=joint.past_cov,
        partition=partition,
        seed=seed,
    )


@lru_cache(maxsize=4)
def _normal_scores(n_samples: int) -> Array:
    scores = ndtri((np.arange(n_samples) + 0.5) / n_samples)
    return scores / scores.std()


def gaussianise(data: Array) -> Array:
    """Replace each channel's values by the normal scores of their ranks; ties share a score."""
    scores = _normal_scores(data.shape[1])
    result = np.empty_like(data)
    for channel, row in zip(data, result, strict=True):
        order = np.argsort(channel)
        ascending = channel[order]
        distinct = ascending[1:] != ascending[:-1]
        if distinct.all():
            row[order] = scores
        else:
            tie = np.append(0, distinct.cumsum())
            row[order] = (np.bincount(tie, scores) / np.bincount(tie))[tie]
    return result


def knn_phi(
    past: ArrayLike,
    present: ArrayLike,
    measure: str = "phi_e",
    normalise: str = "auto",
    *,
    n_neighbours: int = 4,
    partition: Iterable[Iterable[int]] | None = None,
    seed: int = 0,
) -> IntegratedInformation:
    """Estimate Phi_E or Phi-tilde without assuming a distribution.

    ``past`` and ``present`` are paired samples, shaped (channels, samples). More neighbours give
    less variance and more bias, and ``seed`` is for the noise that breaks ties. The other arguments
    are those of `empirical_phi`. The normaliser's entropies follow Kozachenko and Leonenko (1987).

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
    candidates = map(to_partition, bipartitions(len(scale)))
    weakest = min(candidates, key=lambda parts: value(parts) / min(map(size, parts)))
    return IntegratedInformation(value(weakest), weakest, True, name)


def _jittered_pairs(past: ArrayLike, present: ArrayLike, k: int, seed: int) -> tuple[Array, Array]:
    """Standardise and jitter the pairs, as (2, channels, samples); also return their scale."""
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

    n_samples = samples.shape[2]
    inside = np.nextafter(_radii(samples.reshape(-1, n_samples).T, k), 0)

    @cache
    def crowding(part: Part) -> float:
        points = samples[:, list(part)].reshape(-1, n_samples).T
        counts = KDTree(points).query_ball_point(points, inside, p=np.inf, return_length=True)
        return digamma(counts).mean() - digamma(n_samples)

    return lambda parts: float(digamma(k) - digamma(n_samples) - sum(map(crowding, parts)))


def _entropy(points: Array, k: int) -> float:
    n_samples, dimensions = points.shape
    return digamma(n_samples) - digamma(k) + dimensions * np.log(2 * _radii(points, k)).mean()


def _normaliser(
    normalise: str, present: Array, scale: Array, k: int
) -> tuple[str, Callable[[Part], float]]:
    """Return the normaliser's name, and the function that gives its value for one part."""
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
