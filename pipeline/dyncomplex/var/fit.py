"""Least-squares and ridge fits of a VAR model, by the triangular factor of its regression."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from scipy import linalg

from dyncomplex.errors import DataError, RankError
from dyncomplex.utils.arrays import Array, TimeSeries, as_count
from dyncomplex.var.model import VAR, rescale
from dyncomplex.var.moments import Find, Moments, lagged_design, regression_lags
from dyncomplex.var.series import Series, standard_series

_RIDGES = np.logspace(-4, 2, 37)

# Forming the Gram matrix squares the condition number. Below this share of a column's variance
# left unexplained, as in oversampled EEG, too few digits survive and QR takes over.
_LEAST_CHOLESKY_PIVOT = 1e-7
_LEAST_QR_PIVOT = 1e-22
# Without the samples there is no QR; down to this share, Cholesky still keeps four digits.
_LEAST_PIVOT_OF_MOMENTS = 1e-12
# On low-passed EEG, Granger causality kept three digits at 1e-14 and none at 3e-17.
_LEAST_RECIPROCAL_CONDITION = 5e-16


@dataclass(frozen=True, eq=False)
class Fit:
    """A VAR fitted to the moments of standardised data."""

    order: int
    ridge: float
    n_rows: float
    factor: Array  # The lagged products' lower Cholesky factor, with any ridge on their past block.

    @classmethod
    def of(cls, moments: Moments, order: int, ridge: float = 0.0) -> "Fit":
        factor, pivot = _cholesky(moments.at(regression_lags(order)), ridge)
        if pivot < _LEAST_PIVOT_OF_MOMENTS:
            raise _singular_error(order)
        return Fit(order, ridge, moments.count, factor)

    @property
    def n_channels(self) -> int:
        return len(self.factor) // (self.order + 1)

    @property
    def n_regressors(self) -> int:
        return self.order * self.n_channels

    @cached_property
    def slopes(self) -> Array:
        """Coefficients as (target, lag * source)."""
        k = self.n_regressors
        return linalg.lapack.dtrtrs(
            self.factor[:k, :k], self.factor[k:, :k].T, lower=True, trans=1
        )[0].T

    @cached_property
    def residual_products(self) -> Array:
        """Sums of products of the residuals; with a ridge, its penalty is included."""
        root = self.factor[self.n_regressors :, self.n_regressors :]
        return root @ root.T

    @cached_property
    def model(self) -> VAR:
        n = self.n_channels
        coefs = self.slopes.reshape(n, self.order, n).transpose(1, 0, 2)
        return VAR(coefs, self.residual_products / (self.n_rows - 1))


@dataclass(frozen=True, eq=False)
class Regression(Fit):
    """A fit that keeps its samples, for tests of its residuals."""

    series: Series

    def past(self, precision: type[np.floating] = np.float64) -> np.ndarray:
        """The regressors, shape (lag * source, rows)."""
        data = self.series.data.astype(precision, copy=False)
        return lagged_design(data, self.order, self.series.rows(self.order))[: self.n_regressors]

    @cached_property
    def residuals(self) -> Array:
        """The prediction errors, shape (channels, rows)."""
        (n, n_samples), span = self.series.data.shape, self.order + 1
        lags = self.slopes.reshape(n, self.order, n)[:, ::-1].reshape(n, -1)
        # Laid out sample by sample, every span-th sample and its past are the rows of a matrix.
        # So the regressors need no copy for each lag.
        n_rows = -(-(n_samples - self.order) // span)
        flat, errors = np.zeros((span * (n_rows + 1), n)), np.empty((n_rows, span, n))
        flat[:n_samples] = self.series.data.T
        taps = np.vstack([-lags.T, np.eye(n)])
        for phase in range(span):
            np.matmul(flat[phase : phase - span].reshape(n_rows, -1), taps, out=errors[:, phase])
        kept = self.series.rows(self.order)[self.order :]
        return errors.reshape(-1, n)[: len(kept)].T.compress(kept, axis=1)


def regress(
    series: Series,
    order: int,
    ridge: float = 0.0,
    weights: Array | None = None,
    find: Find | None = None,
) -> Regression:
    """Fit standardised data as `Fit.of` does, but by QR of the samples if Cholesky loses digits.

    ``weights`` reweight the samples for the bootstrap. ``find`` returns their moments, if the
    caller has them already.
    """
    rows, lags = series.row_weights(order, weights), regression_lags(order)
    _check_length(series, order, int(np.count_nonzero(rows)), ridge)
    moments = find(lags) if find else Moments.of(series, lags, weights)
    factor, pivot = _cholesky(moments, ridge)
    if pivot > (0 if ridge else _LEAST_CHOLESKY_PIVOT):
        return Regression(order, ridge, rows.sum(), factor, series)
    if ridge:
        raise _singular_error(order)
    design = lagged_design(series.data, order, rows > 0) * np.sqrt(rows[rows > 0])
    factor = linalg.qr(design.T, mode="r", check_finite=False)[0][: len(design)].T
    if _least_pivot(factor, moments.products) < _LEAST_QR_PIVOT:
        raise _singular_error(order)
    return Regression(order, ridge, rows.sum(), factor * np.sign(np.diagonal(factor)), series)


def choose_ridge(series: Series, order: int) -> float:
    """Choose the ridge with the least generalised cross-validation error (Golub et al. 1979)."""
    n_rows, k = series.rows(order).sum(), order * series.n_channels
    if n_rows < 3:
        raise DataError(f"Too few samples for order {order}. Use longer segments.")
    moments = Moments.of(series, regression_lags(order)).products / n_rows
    variances, axes = np.linalg.eigh(moments[:k, :k])
    explained = ((axes.T @ moments[:k, k:]) ** 2).sum(axis=1)
    ridged = variances + _RIDGES[:, None]
    error = np.trace(moments[k:, k:]) - (explained * (2 * ridged - variances) / ridged**2).sum(1)
    # Counting each degree of freedom 1.4 times stops the choice from interpolating short data
    # (Kim & Gu 2004).
    free = 1 - 1.4 * (variances / ridged).sum(axis=1) / n_rows
    free[-1] = max(free[-1], 1e-6)
    return float(_RIDGES[free > 0][np.argmin(error[free > 0] / free[free > 0] ** 2)])


def regress_data(data: TimeSeries, order: int, ridge: float | str) -> tuple[Regression, Array]:
    """Check a caller's arguments and fit; return the channels' scales too."""
    order = as_count("order", order)
    if ridge != "auto" and not (isinstance(ridge, Real) and 0 <= float(ridge) < np.inf):
        raise DataError(f"ridge must be 'auto' or a number of at least 0; got {ridge!r}.")
    series, scale = standard_series(data, full_rank=not ridge)
    penalty = choose_ridge(series, order) if ridge == "auto" else float(ridge)
    return regress(series, order, penalty), scale


def fit_var(data: TimeSeries, order: int, *, ridge: float | str = 0.0) -> VAR:
    r"""Fit a VAR model by least squares.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        One mean a channel, pooled over the segments, is removed. No lag crosses a segment.
    order : int
        The number of lags.
    ridge : float or "auto"
        A penalty for short series, as a share of each regressor's variance, so that it does not
        depend on units. ``"auto"`` chooses it by generalised cross-validation.

    Returns
    -------
    VAR
        In the units of the data. ``noise_cov`` is the residuals' sum of products over one less
        than their number. Check ``is_stable`` before use; the measures do.

    Raises
    ------
    RankError
        If some channels are combinations of the others.

    See Also
    --------
    select_order, check_whiteness, granger, VAR

    Notes
    -----
    Multivariate least squares (Lütkepohl [1]_). On standardised channels, with order p, ridge
    :math:`\lambda` and the T samples that have a full past, the coefficients minimise

    .. math::

        \frac{1}{T} \sum_t \Big\| X_t - \sum_{k=1}^p A_k X_{t-k} \Big\|^2
            + \lambda \sum_{k=1}^p \|A_k\|_F^2

    With a ridge, ``noise_cov`` includes the penalty.

    References
    ----------
    .. [1] Lütkepohl H (2005). New Introduction to Multiple Time Series Analysis. Springer.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> noise = np.random.default_rng(0).standard_normal((2, 5000))
    >>> noise[1, 1:] += 0.5 * noise[0, :-1]
    >>> float(dc.fit_var(noise, order=1).coefs[0, 1, 0].round(1))
    0.5
    """
    regression, scale = regress_data(data, order, ridge)
    return rescale(regression.model, scale)


def require_digits(moments: Moments, factor: Array) -> None:
    """Raise if the coefficients are rounding noise, as they can be though no pivot is small."""
    norm = np.abs(moments.products).sum(axis=0).max()
    if linalg.lapack.dpocon(factor, norm, "L")[0] < _LEAST_RECIPROCAL_CONDITION:
        raise RankError(
            f"At order {max(moments.lags)} the model is lost in rounding error, because a low-pass "
            "has left part of the spectrum empty. Resample to just above twice its edge."
        )


def _cholesky(moments: Moments, ridge: float) -> tuple[Array, float]:
    """Return the Cholesky factor and its least pivot, which is 0 if the factorisation fails."""
    gram = moments.products
    if ridge:
        is_past = np.arange(len(gram)) < len(gram) - moments.n_channels
        gram = gram + np.diag(ridge * moments.count * is_past)
    factor, failed = linalg.lapack.dpotrf(gram.T, lower=True)  # Already in LAPACK's order.
    return factor, 0.0 if failed else _least_pivot(factor, gram)


def _singular_error(order: int) -> RankError:
    return RankError(
        f"At order {order} some channel follows exactly from the others and the past, as a "
        "copy, a delayed copy or a pure tone does. Remove that channel, or lower the order."
    )


def _least_pivot(factor: Array, gram: Array) -> float:
    return float((np.diagonal(factor) ** 2 / np.diagonal(gram)).min())


def _check_length(series: Series, order: int, n_rows: int, ridge: float) -> None:
    n = series.n_channels
    needed = n + 1 if ridge else n * (order + 1) + 1
    if n_rows < needed:
        remedy = (
            "Data are (channels, times): transpose them if time comes first."
            if n > series.n_samples
            else "Use longer segments, fewer channels, a lower order or a ridge."
        )
        raise DataError(
            f"Too few samples for order {order} with {n} channels: {n_rows} have a full past, "
            f"and at least {needed} must. {remedy}"
        )
