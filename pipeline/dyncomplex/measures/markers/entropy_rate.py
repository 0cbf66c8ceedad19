"""The Gaussian entropy rate of each channel alone, at unit variance."""

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.measures.cost import Cost
from dyncomplex.measures.markers.base import by_channel, series_of
from dyncomplex.measures.markers.spectral import SPECTRAL_EXEMPTIONS
from dyncomplex.measures.window import Window, with_samples
from dyncomplex.utils.arrays import Array
from dyncomplex.var.moments import Moments, lagged_design, regression_lags
from dyncomplex.var.series import Series

# The run's own order is chosen for all channels together, and is far too low for one alone.
_ORDER, _SLOW_ORDER = 16, 4
_SLOW_HZ = 16.0
_ROWS_PER_LAG = 3
# As shares of the largest. Cholesky keeps six digits down to the first, and two to the second.
_LEAST_EIGENVALUE_BESIDE_QR, _LEAST_EIGENVALUE = 1e-10, 1e-14
_LEAST_SHARE = 1e-22  # Of the variance; less is the rounding error of the samples themselves.
_WHITE = (1 + np.log(2 * np.pi)) / 2


def entropy_rate(series: Series, order: int, weights: Array | None = None) -> Array:
    r"""Compute :math:`\frac12 \ln(2 \pi e \, v)` for each channel, in nats a sample.

    v is the share of its variance that a regression on its own last ``order`` samples leaves.
    """
    if (n_rows := series.rows(order).sum()) < _ROWS_PER_LAG * order:
        raise DataError(
            f"The entropy rate needs {_ROWS_PER_LAG * order} samples with an unbroken past of "
            f"{order}; there are {n_rows}. Use longer windows, or leave it out."
        )
    alone = [series.with_data(row[None]) for row in series.data]
    joint = [Moments.of(channel, regression_lags(order), weights).covariance() for channel in alone]
    shares = _unexplained(np.array(joint), _LEAST_EIGENVALUE_BESIDE_QR)
    for channel in np.flatnonzero(shares == 0):
        shares[channel] = _unexplained_by_qr(alone[channel], order, weights)
    return _rates(shares)


def _unexplained(joint: Array, least_eigenvalue: float) -> Array:
    """Compute the share of variance that each channel's past leaves; 0 if rounding decides it."""
    eigenvalues, shares = np.linalg.eigvalsh(joint), np.zeros(len(joint))
    sound = eigenvalues[:, 0] > least_eigenvalue * eigenvalues[:, -1]
    shares[sound] = np.linalg.cholesky(joint[sound])[:, -1, -1] ** 2 / joint[sound, -1, -1]
    return shares


def _unexplained_by_qr(channel: Series, order: int, weights: Array | None) -> float:
    """Compute the same share by QR, which keeps its digits after a steep low-pass filter."""
    rows = channel.row_weights(order, weights)
    design, used = lagged_design(channel.data, order, rows > 0), rows[rows > 0]
    design = (design - np.average(design, axis=1, weights=used, keepdims=True)) * np.sqrt(used)
    present = np.asarray(np.linalg.qr(design.T, mode="r"))[:, -1] ** 2
    return float(present[-1] / present.sum()) if present.any() else 0.0


def _rates(shares: Array) -> Array:
    if shares.min() < _LEAST_SHARE:
        raise DataError(
            f"Channel {shares.argmin()} is fixed by its own past to within rounding, as a pure "
            "tone is, so it has no entropy rate. Remove it, or resample if a filter has emptied "
            "most of the spectrum."
        )
    return _WHITE + np.log(shares) / 2


def _order(window: Window) -> int:
    return _ORDER if window.sfreq >= _SLOW_HZ else _SLOW_ORDER


def _of_process(window: Window) -> Array:
    """Compute the true rate at the estimate's order. After a high-pass, more lags lower it."""
    lags = np.arange(_order(window) + 1)
    autocov = np.diagonal(window.model.autocovariance(int(lags[-1])), 0, 1, 2).T
    return _rates(_unexplained(autocov[:, np.abs(lags[:, None] - lags)], _LEAST_EIGENVALUE))


@by_channel(
    "entropy_rate",
    "Entropy rate",
    limit=_of_process,
    unit="nats",
    phrase="the Gaussian entropy rate of each channel at unit variance",
    citation="Cover & Thomas, 2006",
    definition="`ln(2 pi e v) / 2` a sample, with v the share of a channel's variance that its "
    f"own last {_ORDER} samples leave unexplained ({_SLOW_ORDER} at rates below {_SLOW_HZ:g} Hz)",
    meaning="How unpredictable each sample is from the channel's own past. It is a function of "
    "the power spectrum alone, in which the weakest frequencies count as much as any, so a "
    "low-pass filter or oversampling lowers it greatly.",
    value_range=f"any, up to {_WHITE:.2f}",
    exempt=SPECTRAL_EXEMPTIONS,
    weighs_samples=True,
    cost=lambda options: Cost("entropy_rate", flops_per_sample=1000 * options.size),
)
def _entropy_rate(window: Window) -> Array:
    return entropy_rate(series_of(window), _order(window), with_samples(window).weights)
