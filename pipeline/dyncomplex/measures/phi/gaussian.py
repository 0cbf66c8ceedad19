"""Integrated information of Gaussian channels, at the minimum information bipartition."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError, check_choice
from dyncomplex.measures.cost import Cost, subset_count
from dyncomplex.measures.phi.effective_information import (
    AR,
    TILDE,
    JointCovariance,
    as_joint,
    geometric,
    mismatched_decoding,
)
from dyncomplex.measures.phi.exact_sweep import weakest_by_sweep
from dyncomplex.measures.phi.partitions import (
    NORMALISERS,
    IntegratedInformation,
    Labels,
    Normaliser,
    Partition,
    Side,
    as_labels,
    choose_normaliser,
    enumerate_weakest,
    search_weakest,
    to_partition,
)
from dyncomplex.measures.phi.rank_one_search import weakest_by_search
from dyncomplex.utils.arrays import Array, as_count, as_finite
from dyncomplex.utils.progress import Progress, Report, portion, reporting, silent
from dyncomplex.var.model import VAR

_CLOSED_FORM = {"phi_ar": AR, "phi_e": AR, "phi_tilde": TILDE}
_ITERATIVE = {"phi_star": mismatched_decoding, "phi_g": geometric}
MEASURES = (*_CLOSED_FORM, *_ITERATIVE)

_SECONDS_PER_BIPARTITION = dict.fromkeys(_CLOSED_FORM, 1.2e-8) | {"phi_star": 2.5e-4, "phi_g": 3e-3}


@dataclass(frozen=True, eq=False)
class IntegratedInformationByLag:
    """Integrated information over a range of lags, each at its own weakest bipartition.

    Attributes
    ----------
    lags : tuple of int
        In samples.
    values : array, shape (n_lags,)
        In nats.
    total : float
        The sum of ``values``.
    partitions, exact, normalise
        As in `IntegratedInformation`, with one partition for each lag.
    """

    lags: tuple[int, ...]
    values: Array
    total: float
    partitions: tuple[Partition, ...]
    exact: bool
    normalise: str


def sweep_cost(n: int, measure: str) -> Cost:
    seconds, search = _SECONDS_PER_BIPARTITION[measure], 1.2e-8 * n**3 + 2.2e-6 * n**2
    if measure in _ITERATIVE:
        search += 2 * n**2 * seconds
    return Cost(f"{measure} of {n} channels", seconds * subset_count(n - 1), "search", search)


def integrated_information(
    cov: ArrayLike,
    lagged_cov: ArrayLike,
    measure: str = "phi_ar",
    normalise: str = "auto",
    method: str = "auto",
    *,
    past_cov: ArrayLike | None = None,
    partition: Iterable[Iterable[int]] | None = None,
    seed: int = 0,
    progress: Progress = None,
) -> IntegratedInformation:
    r"""Compute integrated information across the weakest bipartition, or a given partition.

    Parameters
    ----------
    cov : array, shape (n_channels, n_channels)
        The covariance of the present, in any units.
    lagged_cov : array, shape (n_channels, n_channels)
        ``E[X[t] X[t - lag]']``: rows are the present, columns the past.
    measure : {"phi_ar", "phi_e", "phi_tilde", "phi_star", "phi_g"}
        "phi_ar" is the mutual information of past and present, less that of each part. It can be
        negative, and usually is for scalp EEG. From covariances "phi_e" is the same number.
        "phi_tilde" adds the mutual information between the parts. It, "phi_star" (mismatched
        decoding) and "phi_g" (geometric) are at least 0.
    normalise : {"auto", "entropy", "entropy_raw", "size", "none"}
        What divides each bipartition's value when the least is sought: the smaller of the parts'
        entropies at unit variance; the same in the units given, as published, which can be
        negative; the smaller part's channel count; or nothing. "auto" is "entropy" if that is
        positive for every part, else "size". Compare only values that share a normaliser.
    method : {"auto", "exact", "search"}
        "auto" tries every bipartition while that takes under about a second.
    past_cov : array, shape (n_channels, n_channels), optional
        The covariance of the past, where an estimate of it differs from ``cov``.
    partition : lists of channels, optional
        Take the value across these two or more parts, and seek no minimum.
    seed : int
        For the starting points of a search.
    progress : callable or True, optional
        Called now and then with the fraction done; True draws a bar on standard error.

    Returns
    -------
    IntegratedInformation
        The unnormalised value, in nats; 0 for independent channels.

    Raises
    ------
    NormaliserError
        If ``normalise="entropy"`` and some part's entropy is not positive.
    TooLargeError
        If ``method="exact"`` would take over a day.

    See Also
    --------
    lagged_covariance : The three covariances, from data.
    empirical_phi, integrated_information_by_lag

    Notes
    -----
    The measures of Barrett and Seth [1]_, as in equations 3.2 to 3.9 of Seth et al. [2]_. With
    :math:`\Sigma` a covariance, the effective information at lag :math:`\tau` across the parts M is

    .. math::

        \varphi = I(X_{t-\tau}; X_t) - \sum_M I(M_{t-\tau}; M_t), \qquad
        I(M_{t-\tau}; M_t) = \tfrac12 \ln \frac{|\Sigma(M_{t-\tau})|}{|\Sigma(M_{t-\tau} \mid M_t)|}

    for "phi_ar", and for "phi_tilde"

    .. math::

        \tilde\varphi = \tfrac12 \sum_M \ln|\Sigma(M_{t-\tau} \mid M_t)|
            - \tfrac12 \ln|\Sigma(X_{t-\tau} \mid X_t)|

    "phi_star" is the information lost to a decoder that takes each part to evolve alone [3]_. With
    each part regressed on its own past, let P be the covariance of the n predictions, and D that of
    their errors, with zeros between the parts:

    .. math::

        \varphi^* = I(X_{t-\tau}; X_t) - \tfrac12 \max_{\beta \ge 0} \Big(
            \ln \frac{|D + \beta P|}{|D|}
            + \beta \, \mathrm{tr}[(D + \beta P)^{-1} \Sigma(X_t)] - \beta n \Big)

    "phi_g" [4]_ is a local minimum over coefficients W that are zero between the parts:

    .. math::

        \varphi_G = \tfrac12 \min_W
            \ln \frac{|\Sigma(X_t - W X_{t-\tau})|}{|\Sigma(X_t \mid X_{t-\tau})|}

    Phi is the value itself, at the bipartition where the value over its normaliser is least.

    References
    ----------
    .. [1] Barrett AB, Seth AK (2011). Practical measures of integrated information for time-series
       data. PLoS Computational Biology 7, e1001052.
    .. [2] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.
    .. [3] Oizumi M, Amari S, Yanagawa T, Fujii N, Tsuchiya N (2016). Measuring integrated
       information from the decoding perspective. PLoS Computational Biology 12, e1004654.
    .. [4] Oizumi M, Tsuchiya N, Amari S (2016). Unified framework for information integration based
       on information geometry. PNAS 113, 14817-14822.

    Examples
    --------
    Each of two channels follows the other's past with a correlation of 0.6:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> phi = dc.integrated_information(np.eye(2), [[0, 0.6], [0.6, 0]])
    >>> round(phi.value, 4), phi.partition
    (0.4463, ((0,), (1,)))
    """
    return integrated_information_of(
        cov, lagged_cov, [measure], normalise, method, past_cov, partition, seed, progress
    )[measure]


def integrated_information_of(
    cov: ArrayLike,
    lagged_cov: ArrayLike,
    measures: Sequence[str],
    normalise: str = "auto",
    method: str = "auto",
    past_cov: ArrayLike | None = None,
    partition: Iterable[Iterable[int]] | None = None,
    seed: int = 0,
    progress: Progress = None,
    guesses: Sequence[Partition] = (),
) -> dict[str, IntegratedInformation]:
    """`integrated_information` for several measures; those in closed form share one sweep.

    ``guesses`` are the weakest bipartitions of similar data, from which a search also starts.
    """
    for measure in measures:
        check_choice("measure", measure, MEASURES)
    check_choice("normalise", normalise, NORMALISERS)
    joint = as_joint(cov, lagged_cov, past_cov)
    n = joint.n_channels
    if partition is not None:
        labels = as_labels(partition, n)
        return {measure: _result(joint, measure, labels, True, "none") for measure in measures}
    exact = {measure: sweep_cost(n, measure).is_exact(method) for measure in measures}
    normaliser = choose_normaliser(normalise, joint.present, joint.variances)
    seed, near = as_count("seed", seed, minimum=0), [as_labels(parts, n) == 0 for parts in guesses]
    with reporting(progress, "Integrated information") as report:
        sides = _weakest_sides(joint, normaliser, exact, seed, near, report)
    return {
        measure: _result(joint, measure, sides[measure], exact[measure], normaliser.name)
        for measure in measures
    }


def integrated_information_by_lag(
    process: VAR | ArrayLike,
    lags: Iterable[int],
    measure: str = "phi_ar",
    normalise: str = "auto",
    method: str = "auto",
    *,
    partition: Iterable[Iterable[int]] | None = None,
    seed: int = 0,
    progress: Progress = None,
) -> IntegratedInformationByLag:
    r"""Compute integrated information at each of several lags, and the sum over them.

    Parameters
    ----------
    process : VAR, or array of shape (max_lag + 1, n_channels, n_channels)
        A stable model, or its autocovariance ``E[X[t] X[t - k]']`` for k = 0..max_lag.
    lags : iterable of int
        In samples, each at least 1, such as ``range(1, 11)``.
    measure, normalise, method : str
        As for `integrated_information`. The normaliser does not depend on the lag.
    partition : lists of channels, optional
        Take every value across these parts, and seek no minimum.
    seed : int
        For the starting points of a search.
    progress : callable or True, optional
        Called now and then with the fraction done; True draws a bar on standard error.

    Returns
    -------
    IntegratedInformationByLag
        In nats; ``values`` has shape (n_lags,).

    See Also
    --------
    integrated_information

    Notes
    -----
    Each lag :math:`\tau` has its own weakest bipartition (Seth et al. [1]_, equation 3.3). The sum
    is that which Hadley et al. [2]_ set against System Difference:

    .. math:: \mathrm{total} = \sum_{\tau \in \mathrm{lags}} \Phi(\tau)

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.
    .. [2] Hadley MW, McGranaghan MF, Willey A, Liew CW, Reynolds ER (2012). A new measure based on
       degree distribution that links information theory and network graph analysis. Neural Systems
       & Circuits 2, 7.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> swap = dc.VAR([[0, 0.6], [0.6, 0]], np.eye(2))
    >>> dc.integrated_information_by_lag(swap, [1, 3]).values.round(4)
    array([0.4463, 0.0478])
    """
    chosen = tuple(as_count("each lag", lag) for lag in lags) if isinstance(lags, Iterable) else ()
    if not chosen:
        raise DataError(f"lags must list at least one lag, such as range(1, 11); got {lags!r}.")
    autocov = _autocovariance(process, max(chosen))
    parts = None if partition is None else to_partition(as_labels(partition, autocov.shape[1]))
    with reporting(progress, "Integrated information") as report:
        results = [
            integrated_information(
                autocov[0],
                autocov[lag],
                measure,
                normalise,
                method,
                partition=parts,
                seed=seed,
                progress=portion(report, done / len(chosen), 1 / len(chosen)),
            )
            for done, lag in enumerate(chosen)
        ]
    values = np.array([result.value for result in results])
    partitions = tuple(result.partition for result in results)
    return IntegratedInformationByLag(
        chosen, values, float(values.sum()), partitions, results[0].exact, results[0].normalise
    )


def _autocovariance(process: VAR | ArrayLike, max_lag: int) -> Array:
    if isinstance(process, VAR):
        return process.autocovariance(max_lag)
    autocov = as_finite("process", process)
    if autocov.ndim != 3 or len(autocov) <= max_lag:
        raise DataError(
            f"process must be a VAR, or an autocovariance of shape ({max_lag + 1} or more, "
            f"channels, channels) that starts at lag 0; got shape {autocov.shape}."
        )
    return autocov


def _result(
    joint: JointCovariance, measure: str, labels: Labels, exact: bool, normalise: str
) -> IntegratedInformation:
    if measure in _ITERATIVE:
        value = _ITERATIVE[measure](joint, labels)
    else:
        value = float(joint.effective_information(labels)[_CLOSED_FORM[measure]])
    return IntegratedInformation(value, to_partition(labels), exact, normalise)


def _weakest_sides(
    joint: JointCovariance,
    normaliser: Normaliser,
    exact: dict[str, bool],
    seed: int,
    guesses: Sequence[Side],
    report: Report,
) -> dict[str, Side]:
    """Find the minimum information bipartition of each measure that is a key of ``exact``."""
    closed = [measure for measure in exact if measure in _CLOSED_FORM]
    iterative = [measure for measure in exact if measure in _ITERATIVE]
    sides = {}
    if closed:
        step = silent if iterative else report  # The iterative measures take far longer.
        if exact[closed[0]]:
            weakest = weakest_by_sweep(joint, normaliser, step)
        else:
            wanted = {_CLOSED_FORM[measure] for measure in closed}
            weakest = weakest_by_search(joint, normaliser, wanted, seed, step, guesses)
        sides = {measure: weakest[_CLOSED_FORM[measure]] for measure in closed}

    def score(measure: str, side: Side) -> float:
        return _ITERATIVE[measure](joint, side) / normaliser.at(side, joint.present)

    for done, measure in enumerate(iterative):
        step = portion(report, done / len(iterative), 1 / len(iterative))
        if exact[measure]:
            sides[measure] = enumerate_weakest(partial(score, measure), joint.n_channels, step)
        else:
            found = weakest_by_search(joint, normaliser, {AR, TILDE}, seed, silent).values()
            starts = [np.zeros(joint.n_channels, dtype=bool), *found]
            sides[measure] = search_weakest(partial(score, measure), starts, step)
    return sides
