"""The information lost across one partition, from the joint covariance of past and present.

Phi_AR and Phi-tilde have closed forms. Phi* and Phi_G each solve an optimisation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from dyncomplex.errors import DataError, RankError
from dyncomplex.measures.phi.partitions import Labels
from dyncomplex.utils.arrays import (
    Array,
    Channels,
    as_correlation,
    as_covariance,
    as_square,
    log_det,
)

PAST, PRESENT, BOTH = range(3)
# Both measures add up a cost for each part and take off that of the whole. For Phi_AR the cost is
# minus the delayed mutual information; for Phi-tilde, the entropy of the past given the present.
AR, TILDE = range(2)
_COST_OF_LOG_DETS = np.array([[-0.5, -0.5, 0.5], [0.0, -0.5, 0.5]])

_EVEN, _ODD = slice(0, None, 2), slice(1, None, 2)

_MOST_ITERATIONS = 50_000


@dataclass(frozen=True, eq=False)
class JointCovariance:
    """The correlations of the variables (past 0, present 0, past 1, present 1, ...).

    Attributes
    ----------
    both : array, shape (2 n, 2 n)
    variances : array, shape (n,)
        Of the present, in the caller's units.
    whole_costs : array, shape (2,)
        Indexed by AR and TILDE.
    """

    both: Array
    variances: Array
    whole_costs: Array

    @property
    def n_channels(self) -> int:
        return len(self.variances)

    @property
    def past(self) -> Array:
        return self.both[_EVEN, _EVEN]

    @property
    def present(self) -> Array:
        return self.both[_ODD, _ODD]

    @property
    def lagged(self) -> Array:
        """Rows are the present."""
        return self.both[_ODD, _EVEN]

    @cached_property
    def innovations(self) -> Array:
        """``both``, with each channel's present replaced by what its own past leaves unexplained.

        That is far better conditioned if the signals are smooth. It changes the log-determinant of
        any set of channels by a sum over them, which is the same for every partition.
        """
        both, persistence = self.both.copy(), self.lagged.diagonal()
        scale = (1 - persistence**2) ** -0.5
        for matrix in (both, both.T):
            matrix[_ODD] = scale[:, None] * (matrix[_ODD] - persistence[:, None] * matrix[_EVEN])
        return both

    def of_channels(self, order: Channels) -> "JointCovariance":
        """The same channels in another order."""
        variables = np.column_stack([2 * order, 2 * order + 1]).ravel()
        both = self.both.take(variables, axis=0).take(variables, axis=1)
        return JointCovariance(both, self.variances[order], self.whole_costs)

    def effective_information(self, labels: Labels) -> Array:
        """Equations 3.4 and 3.9 of Seth, Barrett and Barnett (2011), indexed by AR and TILDE."""
        variables = labels.repeat(2)
        return _costs(self.both * (variables == variables[:, None])) - self.whole_costs


def _costs(both: Array) -> Array:
    marginals = log_det(np.array([both[_EVEN, _EVEN], both[_ODD, _ODD]]))
    return _COST_OF_LOG_DETS @ [*marginals, log_det(both)]


def as_joint(cov: ArrayLike, lagged_cov: ArrayLike, past_cov: ArrayLike | None) -> JointCovariance:
    """Check that the three blocks make up one covariance."""
    present = as_square("cov", cov)
    past = present if past_cov is None else as_square("past_cov", past_cov)
    lagged = as_square("lagged_cov", lagged_cov)
    for name, block in (("lagged_cov", lagged), ("past_cov", past)):
        if block.shape != present.shape:
            raise DataError(f"{name} must have cov's shape, {present.shape}; got {block.shape}.")
    if (n := len(present)) < 2:
        raise DataError("Integrated information needs at least 2 channels; cov has 1.")
    both = np.empty((2 * n, 2 * n))
    both[_EVEN, _EVEN], both[_EVEN, _ODD] = past, lagged.T
    both[_ODD, _EVEN], both[_ODD, _ODD] = lagged, present
    try:
        both = as_correlation("joint", both)
    except DataError as error:
        as_covariance("cov", present)
        as_covariance("past_cov", past)
        raise _joint_error(error) from None
    return JointCovariance(both, present.diagonal(), _costs(both))


def _joint_error(error: DataError) -> DataError:
    if isinstance(error, RankError):
        return RankError(
            "The past predicts some combination of the present channels without error, so the "
            "information between them is infinite. Use a longer lag, more samples or fewer "
            "channels."
        )
    return DataError(
        "cov and lagged_cov do not form a positive definite covariance of past and present. "
        "Estimate all three blocks from the same samples, with lagged_covariance, and pass "
        "past_cov too."
    )


def mismatched_decoding(joint: JointCovariance, labels: Labels) -> float:
    """Phi* of Oizumi et al. (2016, PLoS Computational Biology), in nats.

    This is the delayed mutual information less what a decoder extracts if it believes that each
    part evolves alone. In the basis that whitens that decoder's noise and diagonalises its
    predictions, the information decoded is a sum of scalar terms.
    """
    same = labels == labels[:, None]
    coefs = _own_coefs(joint, same)
    noise = joint.present * same - coefs @ (joint.lagged * same).T
    signal, basis = linalg.eigh(coefs @ joint.past @ coefs.T, noise, check_finite=False)
    observed = np.einsum("ij,ij->j", basis, joint.present @ basis)
    return -float(joint.whole_costs[AR]) - _most_decoded(signal, observed)


def _most_decoded(signal: Array, observed: Array) -> float:
    """Maximise over the decoder's inverse temperature beta.

    The slope is convex and falls, so Newton's steps from 0 rise to its root and never overshoot.
    """
    beta, shrink = 0.0, np.ones_like(signal)
    for _ in range(_MOST_ITERATIONS):
        seen, predicted = observed * shrink**2, signal * shrink
        slope = (predicted + seen).sum() - len(signal)
        if slope < 1e-10:
            break
        beta += slope / (predicted @ (predicted + 2 * seen))
        shrink = 1 / (1 + beta * signal)
    return float(np.sum(beta * (observed * shrink - 1) - np.log(shrink))) / 2


def geometric(joint: JointCovariance, labels: Labels) -> float:
    """Phi_G of Oizumi, Tsuchiya and Amari (2016, PNAS), in nats.

    This is the least divergence from a regression of the present on the past that has no
    coefficient between parts: half the log ratio of the residual covariances' determinants.
    The descent starts from each part's own regression, and finds a local minimum.
    """
    from scipy.optimize import minimize

    same = labels == labels[:, None]
    noise, excess, past = _whitened_problem(joint, same)

    def half_log_det(change: Array) -> tuple[float, Array]:
        error = excess.copy()
        error[same] -= change
        weighted = error @ past
        factor, solved, _ = linalg.lapack.dposv(noise + weighted @ error.T, weighted)
        return np.log(factor.diagonal()).sum(), -solved[same]

    options = {"ftol": 1e-15, "gtol": 1e-8, "maxiter": _MOST_ITERATIONS, "maxfun": np.inf}
    fit = minimize(half_log_det, np.zeros(same.sum()), jac=True, method="L-BFGS-B", options=options)
    if fit.nit >= _MOST_ITERATIONS:
        raise DataError(
            "Phi_G did not converge: the channels are almost combinations of one another. "
            "Use fewer channels or a longer lag."
        )
    return float(fit.fun - log_det(noise) / 2)


def _own_coefs(joint: JointCovariance, same: Labels) -> Array:
    """Regress each part on its own past."""
    return np.asarray(np.linalg.solve(joint.past * same, (joint.lagged * same).T).T, np.float64)


def _whitened_problem(joint: JointCovariance, same: Labels) -> tuple[Array, Array, Array]:
    """Return the full model's noise, its coefficients less the parts', and the past's covariance.

    Each part's variables are mixed among themselves, which leaves Phi_G unchanged, so that the
    curvature within a part starts near the identity.
    """
    coefs = np.linalg.solve(joint.past, joint.lagged.T).T
    noise = joint.present - coefs @ joint.lagged.T
    excess = coefs - _own_coefs(joint, same)
    left = np.linalg.cholesky(np.linalg.inv(noise + excess @ joint.past @ excess.T) * same).T
    right = np.linalg.cholesky(joint.past * same)
    past = np.linalg.solve(right, np.linalg.solve(right, joint.past).T)
    return left @ noise @ left.T, left @ excess @ right, past
