"""Tests of single Granger links, from one fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from dyncomplex.errors import DataError, check_choice
from dyncomplex.stats.multiplicity import CORRECTIONS, adjust_pvalues
from dyncomplex.utils.arrays import Array, TimeSeries, as_count, as_number
from dyncomplex.utils.seeds import random_generator
from dyncomplex.var.fit import Regression, regress_data

LINK_TESTS = ("f", "chi2", "robust", "permutation")
_MOST_GAIN = 30


@dataclass(frozen=True, eq=False)
class GrangerTest:
    """The tests of all links. Every array is [source, target]; numbers are NaN on the diagonal.

    Attributes
    ----------
    value : ndarray, shape (channels, channels)
        The two-regression Granger causality in nats, ln(reduced / full residual sum of squares).
    statistic, pvalue, pvalue_adjusted : ndarray, shape (channels, channels)
        The test's statistic, and its p-value before and after correction over the links.
    significant : ndarray of bool, shape (channels, channels)
        Whether the adjusted p-value is at most ``alpha``.
    method : str
        The test that was used.
    """

    value: Array
    statistic: Array
    pvalue: Array
    pvalue_adjusted: Array
    significant: NDArray[np.bool_]
    method: str


class LinkTester:
    """Tests every link of a regression, and of refits to the same data reweighted.

    Each source's lags are made orthonormal and orthogonal to all other regressors. Its
    coefficients in that basis are its "effects": their squares sum to the rise in the residual
    sum of squares on dropping the source, so nothing is refitted.
    """

    def __init__(
        self,
        regression: Regression,
        method: str,
        n_permutations: int = 999,
        seed: int = 0,
        precision: type[np.floating] = np.float64,
    ) -> None:
        self.regression, self.method = regression, method
        self.n_permutations, self.seed, self.precision = n_permutations, seed, precision
        self.n, self.order = regression.series.n_channels, regression.order
        self.residual_df = regression.n_rows - regression.n_regressors
        k = regression.n_regressors
        self._inverse_factor = linalg.lapack.dtrtri(regression.factor[:k, :k], lower=True)[0]
        by_source = self._inverse_factor.reshape(k, self.order, self.n).transpose(2, 0, 1)
        self._bases, self._roots = np.linalg.qr(by_source)
        self._to_effects = np.linalg.inv(self._roots).transpose(0, 2, 1)

    def test(self, correction: str, alpha: float, refit: Regression | None = None) -> GrangerTest:
        """Test the links. A refit's coefficients are tested against the original fit's noise."""
        effects = self._effects(refit or self.regression)
        rise = (effects**2).sum(axis=2)
        value = np.log1p(rise / np.diagonal(self.regression.residual_products))
        statistic, pvalue = self._statistics(effects, rise, value)
        for matrix in (value, statistic, pvalue):
            np.fill_diagonal(matrix, np.nan)
        adjusted = adjust_pvalues(pvalue, correction)
        return GrangerTest(value, statistic, pvalue, adjusted, adjusted <= alpha, self.method)

    def _effects(self, regression: Regression) -> Array:
        slopes = regression.slopes.reshape(self.n, self.order, self.n)
        return (self._to_effects @ slopes.transpose(2, 1, 0)).transpose(0, 2, 1)

    def _statistics(self, effects: Array, rise: Array, value: Array) -> tuple[Array, Array]:
        if self.method == "chi2":
            statistic = self.regression.n_rows * value
            return statistic, special.chdtrc(self.order, statistic)
        if self.method == "permutation":
            observed, flipped = self._flips
            statistic = observed * rise / (self._effects(self.regression) ** 2).sum(axis=2)
            exceeding = (flipped >= statistic[..., None]).sum(axis=2)
            return statistic, (1 + exceeding) / (1 + self.n_permutations)
        if self.method == "f":
            statistic = np.expm1(value) * self.residual_df / self.order
        else:
            weighted = np.linalg.solve(self._robust_covariances, effects[..., None])[..., 0]
            statistic = (effects * weighted).sum(axis=2) / self.order
        return statistic, special.fdtrc(self.order, self.residual_df, statistic)

    @cached_property
    def _scores(self) -> tuple[np.ndarray, Array]:
        """Each source's orthogonalised lags, (source, lag, rows), and each row's leverage."""
        # Whitening loses as many digits as it magnifies, so oversampled data need all of them.
        gentle = np.abs(self._inverse_factor).max() * np.sqrt(self.regression.n_rows) < _MOST_GAIN
        precision = self.precision if gentle else np.float64
        past = self.regression.past(precision)
        whitener = self._bases.transpose(0, 2, 1).reshape(len(past), -1) @ self._inverse_factor
        regressors = (whitener.astype(precision) @ past).reshape(self.n, self.order, -1)
        lags = past.reshape(self.order, self.n, -1).transpose(1, 0, 2)
        leverage = np.einsum("jkt,jkt->t", self._roots.astype(precision) @ lags, regressors)
        leverage = np.minimum(leverage, 1 - 1e-6, dtype=float)
        return regressors.astype(self.precision, copy=False), leverage

    @cached_property
    def _robust_covariances(self) -> Array:
        """HC3 covariances of the effects, (source, target, lag, lag)."""
        regressors, leverage = self._scores
        variances = ((self.regression.residuals / (1 - leverage)) ** 2).astype(self.precision)
        first, second = np.triu_indices(self.order)
        starts = np.flatnonzero(first == second)
        products = np.empty((len(first), regressors.shape[2]), self.precision)
        covariances = np.empty((self.n, self.n, self.order, self.order))
        for source, lags in enumerate(regressors):
            for lag, start in enumerate(starts):
                np.multiply(lags[lag], lags[lag:], out=products[start : start + self.order - lag])
            entries = (products @ variances.T).T
            covariances[source][:, first, second] = covariances[source][:, second, first] = entries
        return covariances

    @cached_property
    def _flips(self) -> tuple[Array, Array]:
        return _sign_flip_statistics(self.regression, self.n_permutations, self.seed)


def granger_test(
    data: TimeSeries,
    order: int,
    method: str = "f",
    *,
    correction: str = "fdr",
    alpha: float = 0.05,
    ridge: float | str = 0.0,
    n_permutations: int = 999,
    seed: int = 0,
) -> GrangerTest:
    r"""Test each pairwise-conditional Granger link.

    Parameters
    ----------
    data : array, shape (channels, times) or (trials, channels, times), or a list of segments
        In any units. No lag crosses a join.
    order : int
        The number of lags.
    method : {"f", "chi2", "robust", "permutation"}
        ``"f"`` and ``"chi2"`` assume a steady noise variance, and find false links when channels
        burst together. ``"robust"`` (a Wald test with HC3 covariance, referred to the F
        distribution) and ``"permutation"`` (random signs on the reduced model's residuals) do not.
    correction : {"fdr", "holm", "bonferroni", "none"}
        Over the n(n - 1) links; ``"fdr"`` is that of Benjamini and Hochberg [1]_.
    alpha : float
        The level at which an adjusted p-value counts as significant.
    ridge : float or "auto"
        As for `fit_var`. Only the permutation test holds with a ridge.
    n_permutations, seed : int
        For the permutation test, whose p-values are at least ``1 / (n_permutations + 1)``.

    Returns
    -------
    GrangerTest
        Arrays of shape (channels, channels), indexed ``[source, target]``; ``value`` is in nats.

    See Also
    --------
    granger : The links' sizes, from the one full model.

    Notes
    -----
    The tests compare two regressions of the target, without and with the source's lags (Seth et al.
    [2]_, equation 2.1). For their residual sums of squares :math:`S_0` and :math:`S_1`, order p,
    n channels and T samples:

    .. math::

        \chi^2 = T \ln \frac{S_0}{S_1}, \qquad
        F = \frac{(S_0 - S_1) / p}{S_1 / (T - n p)}, \qquad
        F_\mathrm{robust} = \frac{b^T V^{-1} b}{p}

    Here b holds the source's p coefficients, and V is their HC3 covariance [3]_.

    References
    ----------
    .. [1] Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and
       powerful approach to multiple testing. Journal of the Royal Statistical Society B 57,
       289-300.
    .. [2] Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated information as
       measures of conscious level. Philosophical Transactions of the Royal Society A 369,
       3748-3767.
    .. [3] MacKinnon JG, White H (1985). Some heteroskedasticity-consistent covariance matrix
       estimators with improved finite sample properties. Journal of Econometrics 29, 305-325.

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> noise[1, 1:] += 0.5 * noise[0, :-1]
    >>> dc.granger_test(noise, order=1).significant.tolist()
    [[False, True], [False, False]]
    """
    check_choice("method", method, LINK_TESTS)
    check_choice("correction", correction, CORRECTIONS)
    alpha = as_number("alpha", alpha, above=0, below=1)
    if ridge and method != "permutation":
        raise DataError(f"The {method} test does not hold with a ridge. Use method='permutation'.")
    regression, _ = regress_data(data, order, ridge)
    tester = LinkTester(regression, method, as_count("n_permutations", n_permutations), seed)
    return tester.test(correction, alpha)


def _sign_flip_statistics(
    regression: Regression, n_permutations: int, seed: int
) -> tuple[Array, Array]:
    """Compute the permutation test's statistics: (source, target), and (source, target, draw).

    The reduced model's residuals get random signs, which is valid with a ridge and with shared
    bursts. Shuffling or shifting them would move them out of the bursts, and give too low a null.
    """
    n, past = regression.series.n_channels, regression.past()
    present = regression.series.data[:, regression.series.rows(regression.order)]
    signs = random_generator(seed).choice(np.array([-1, 1], "f4"), (len(past.T), n_permutations))
    gram = past @ past.T
    channel = np.arange(len(past)) % n
    observed, flipped = np.ones((n, n)), np.ones((n, n, n_permutations))
    for target, response in enumerate(present):
        if regression.ridge or not target:
            # Penalising the target's own lags would leave its residuals autocorrelated.
            penalty = regression.ridge * regression.n_rows * (channel != target)
            inverse = np.linalg.inv(gram + np.diag(penalty))
            influence = inverse @ past
            leverage = np.einsum("kt,kt->t", influence, past)
        slopes = influence @ response
        residuals = response - slopes @ past
        for source in np.delete(np.arange(n), target):
            lags = slice(source, None, n)
            basis = np.linalg.solve(inverse[lags, lags], influence[lags])
            reduced_leverage = leverage - (basis * influence[lags]).sum(axis=0)
            kept = 1 - reduced_leverage
            if regression.ridge:
                kept -= penalty @ (influence - inverse[:, lags] @ basis) ** 2
            # The fit shrinks residuals, most of all in bursts, where leverage is high.
            power = np.clip(reduced_leverage / reduced_leverage.mean(), 1, 2) / 2
            reduced = (residuals + slopes[lags] @ basis) / np.maximum(kept, 1e-12) ** power
            basis = np.linalg.solve(np.linalg.cholesky(basis @ basis.T), basis)
            observed[source, target] = ((basis @ response) ** 2).sum()
            flipped[source, target] = (((basis * reduced).astype(np.float32) @ signs) ** 2).sum(0)
    return observed, flipped
