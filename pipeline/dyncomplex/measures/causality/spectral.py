"""Pairwise-conditional Granger causality by frequency and in bands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError
from dyncomplex.measures.causality.bands import Band, as_angles, as_band, band_mean, in_chunks
from dyncomplex.measures.causality.granger import scaled_for_granger
from dyncomplex.measures.kernels.riccati import SquareRootFilter, hidden_state_errors
from dyncomplex.utils.arrays import Array, link_mean
from dyncomplex.var.model import VAR

_TOLERANCE = 1e-6


def spectral_granger(model: VAR, freqs: ArrayLike, sfreq: float) -> Array:
    r"""Compute the Granger causality between every two channels at each frequency, given the rest.

    Parameters
    ----------
    model : VAR
        Stable, and fitted to broadband data: filtering to a band first invents links.
    freqs : array, shape (n_freqs,)
        In Hz, from 0 to half the sampling rate.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    causality : ndarray, shape (n_freqs, n_channels, n_channels)
        ``causality[frequency, source, target]`` in nats, at least 0, with NaN on the diagonals.

    See Also
    --------
    band_granger, granger

    Notes
    -----
    The conditional measure of Geweke [1]_. Predicted without the past of source i, target j leaves
    a white error of variance :math:`\Sigma^{(i)}_{jj}`. With :math:`Q` the transfer function from
    the model's noise, of covariance :math:`\Sigma`, to such errors:

    .. math::

        f_{i \to j}(\omega) = \ln \frac{\Sigma^{(i)}_{jj} \Sigma_{jj}}{|(Q(\omega) \Sigma)_{jj}|^2}

    Its mean over all frequencies is `granger` where Geweke's stability condition holds, and less
    where it does not.

    References
    ----------
    .. [1] Geweke J (1984). Measures of conditional linear dependence and feedback between time
       series. Journal of the American Statistical Association 79, 907-915.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> model = dc.VAR([[0.5, 0], [1, 0]], np.eye(2))  # A slow channel 0 drives channel 1.
    >>> dc.spectral_granger(model, [0, 50], sfreq=100)[:, 0, 1].round(3)
    array([1.609, 0.368])
    """
    angles = np.atleast_1d(as_angles("freqs", freqs, sfreq))
    if angles.ndim != 1:
        raise DataError(f"freqs must be a list of frequencies; got shape {angles.shape}.")
    return _as_matrices(_link_spectra(scaled_for_granger(model))(angles), model.n_channels)


def band_granger(model: VAR, band: Band, sfreq: float, *, tolerance: float = _TOLERANCE) -> Array:
    r"""Compute the mean of `spectral_granger` over a frequency band.

    Parameters
    ----------
    model : VAR
        Stable, and fitted to broadband data.
    band : (float, float)
        The band's edges in Hz, from 0 to half the sampling rate.
    sfreq : float
        The sampling rate in Hz.
    tolerance : float
        The quadrature error allowed, relative to the strongest link.

    Returns
    -------
    causality : ndarray, shape (n_channels, n_channels)
        ``causality[source, target]`` in nats, at least 0, with NaN on the diagonal.

    See Also
    --------
    spectral_granger, band_causal_density

    Notes
    -----
    With :math:`f` the conditional measure of Geweke [1]_, and the band from a to b:

    .. math:: F^{[a, b]}_{i \to j} = \frac{1}{b - a} \int_a^b f_{i \to j}(\omega) \, d\omega

    These are means, so bands do not add up to `granger`.

    References
    ----------
    .. [1] Geweke J (1984). Measures of conditional linear dependence and feedback between time
       series. Journal of the American Statistical Association 79, 907-915.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> model = dc.VAR([[0.5, 0], [1, 0]], np.eye(2))
    >>> dc.band_granger(model, (8, 12), sfreq=100).round(3)
    array([[  nan, 1.185],
           [0.   ,   nan]])
    """
    return granger_in_bands(model, [band], sfreq, tolerance)[0]


def band_causal_density(
    model: VAR, band: Band, sfreq: float, *, tolerance: float = _TOLERANCE
) -> float:
    r"""Compute causal density in a frequency band: the mean of `band_granger` over all pairs.

    Parameters
    ----------
    model : VAR
        Stable, and fitted to broadband data.
    band : (float, float)
        The band's edges in Hz, from 0 to half the sampling rate.
    sfreq : float
        The sampling rate in Hz.
    tolerance : float
        The quadrature error allowed, relative to the strongest link.

    Returns
    -------
    density : float
        In nats, at least 0. Runs name it by the band, as in ``cd_alpha``.

    See Also
    --------
    band_granger, causal_density, band_bipartition_causal_density

    Notes
    -----
    Section 2b of Seth et al. [1]_, for n channels and the band from a to b:

    .. math:: \mathrm{CD}^{[a, b]} = \frac{1}{n (n - 1)} \sum_{i \ne j} F^{[a, b]}_{i \to j}

    References
    ----------
    .. [1] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> round(dc.band_causal_density(dc.VAR([[0.5, 0], [1, 0]], np.eye(2)), (8, 12), sfreq=100), 3)
    0.592
    """
    return float(link_mean(band_granger(model, band, sfreq, tolerance=tolerance)))


def granger_in_bands(
    model: VAR, bands: Sequence[Band], sfreq: float, tolerance: float = 1e-4
) -> Array:
    """`band_granger` for several bands, solving the model once: (band, source, target)."""
    edges = [as_band(band, sfreq) for band in bands]
    spectra = _link_spectra(scaled_for_granger(model))
    means = np.array([band_mean(spectra, band, tolerance) for band in edges])
    return _as_matrices(means, model.n_channels)


def density_spectrum(model: VAR, angles: Array) -> Array:
    """Causal density at angles in radians a sample."""
    spectra = _link_spectra(scaled_for_granger(model))(angles)
    return link_mean(_as_matrices(spectra, model.n_channels))


def _as_matrices(values: Array, n: int) -> Array:
    matrices = np.maximum(values, 0).reshape(-1, n, n)  # Rounding leaves absent links at -1e-16.
    matrices[:, np.arange(n), np.arange(n)] = np.nan
    return matrices


def _link_spectra(model: VAR) -> Callable[[Array], Array]:
    """Make the function from angles to the links' spectra, shaped (angles, source * target)."""
    n = model.n_channels
    errors, unsound = hidden_state_errors(model, np.arange(n)[:, None])
    if not unsound.any():
        return _GrangerSpectra.of(model, errors)
    by_source = [_source_spectra(model, source) for source in range(n)]
    return lambda angles: np.hstack([spectra(angles) for spectra in by_source])


def _source_spectra(model: VAR, source: int) -> Callable[[Array], Array]:
    """Make one source's spectra, (angles, target), for models whose polynomials lose digits.

    The filter's white errors follow a contraction, whose response is well conditioned.
    """
    hidden = SquareRootFilter.of(model, np.array([source]))
    transition, from_white = hidden.step()
    from_own = from_white @ np.linalg.cholesky(model.noise_cov).T
    paths = np.einsum("ta,bt->abt", hidden.weights, from_own).reshape(transition.size, -1)
    variance = 1 + np.vecdot(hidden.weights, hidden.weights)

    def spectra(angles: Array) -> Array:
        shifts = np.exp(1j * angles)[:, None, None] * np.eye(model.order)
        responses = np.linalg.inv(shifts - transition).reshape(-1, transition.size) @ paths
        values = np.log(variance / np.abs(1 + responses) ** 2)
        values[:, source] = 0
        return values

    return partial(in_chunks, spectra, transition.size)


@dataclass(frozen=True)
class _GrangerSpectra:
    """Each link's spectrum as ``ln|total(w) / intrinsic(w)|^2``, a ratio of two polynomials.

    Predicted without the source, the target leaves a white error. The measure is the log ratio of
    that error's power to the part of it that the target's own innovation explains.
    """

    total: Array  # (lag, source)
    intrinsic: Array  # (lag, source, target)

    @classmethod
    def of(cls, model: VAR, errors: Array) -> "_GrangerSpectra":
        """Derive the polynomials of a model in unit-noise units from its `hidden_state_errors`."""
        order, n = model.order, model.n_channels
        variance, gain, posterior = _observe_others(model, errors)
        # Read backwards in time, what stays unknown of a source is autoregressive, with the poles
        # of its Kalman filter: so one regression gives their polynomial without eigenvalues.
        backward = np.linalg.solve(posterior, np.eye(order + 1)[-1]).T[::-1]
        total = backward / backward[0]
        response = _error_response(model, gain) / np.sqrt(variance)
        intrinsic = np.zeros((order + 1, n, n))
        for lag, coefficient in enumerate(total):
            intrinsic[lag:] += coefficient[:, None] * response[: order + 1 - lag]
        intrinsic[:, np.arange(n), np.arange(n)] = total
        return cls(total, intrinsic)

    def __call__(self, angles: Array) -> Array:
        """Evaluate at angles in radians a sample: (angles, source * target)."""
        phases = np.outer(angles, np.arange(len(self.total)))
        cosines, sines = np.cos(phases), np.sin(phases)

        def power(polynomials: Array) -> Array:
            flat = polynomials.reshape(len(polynomials), -1)
            return (cosines @ flat) ** 2 + (sines @ flat) ** 2

        total = np.repeat(power(self.total), self.intrinsic.shape[2], axis=1)
        return np.log(total / power(self.intrinsic))


def _observe_others(model: VAR, errors: Array) -> tuple[Array, Array, Array]:
    """Take one steady-state Kalman step for each source, on its lags 0 to ``order``.

    Returns the prediction error variances (source, target), the gain (source, lag, channel) and
    the lags' error covariance afterwards (source, lag, lag).
    """
    order, n = model.order, model.n_channels
    diagonal = np.arange(n)
    weights = model.coefs.T
    lagged = errors @ weights.mT
    reduced = model.noise_cov + weights @ lagged
    cross = np.concatenate([reduced[diagonal, diagonal, None], lagged], axis=1)
    prior = np.empty((n, order + 1, order + 1))
    prior[:, 1:, 1:] = errors
    prior[:, 0] = prior[:, :, 0] = cross[diagonal, :, diagonal]
    # The source itself is not observed: it becomes an unrelated channel of unit variance.
    cross[diagonal, :, diagonal] = reduced[diagonal, diagonal] = reduced[diagonal, :, diagonal] = 0
    reduced[diagonal, diagonal, diagonal] = 1
    gain = np.linalg.solve(reduced, cross.mT).mT
    return np.diagonal(reduced, axis1=1, axis2=2), gain, prior - gain @ cross.mT


def _error_response(model: VAR, gain: Array) -> Array:
    """Covariance of a target's prediction error with its past innovation: (lag, source, target)."""
    order, n = model.order, model.n_channels
    diagonal = np.arange(n)
    response = np.empty((order + 1, n, n))
    unknown = np.zeros((n, order, n))
    for lag in range(order + 1):
        errors = model.coefs.T @ unknown + (model.noise_cov if lag == 0 else 0)
        response[lag] = errors[:, diagonal, diagonal]
        shifted = np.concatenate([errors[diagonal, diagonal, None], unknown[:, :-1]], axis=1)
        unknown = shifted - gain[:, :-1] @ errors
    return response
