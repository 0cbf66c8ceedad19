"""The joint covariance of past and present, and the information that a partition loses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError, RankError
from dyncomplex.measures.phi.partitions import Labels
from dyncomplex.utils.arrays import Array, as_covariance, as_square, to_correlation
from dyncomplex.utils.linalg import log_det

PAST, PRESENT, BOTH = range(3)
# Both measures add up a cost for each part and take off that of the whole. For Phi_AR the cost is
# minus the delayed mutual information; for Phi-tilde, the entropy of the past given the present.
AR, TILDE = range(2)
_COST_OF_LOG_DETS = np.array([[-0.5, -0.5, 0.5], [0.0, -0.5, 0.5]])

_EVEN, _ODD = slice(0, None, 2), slice(1, None, 2)


@dataclass(frozen=True, eq=False)
class Joint:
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

    def effective_information(self, labels: Labels) -> Array:
        """Equations 3.4 and 3.9 of Seth, Barrett and Barnett (2011), indexed by AR and TILDE."""
        variables = labels.repeat(2)
        return _costs(self.both * (variables == variables[:, None])) - self.whole_costs


def _costs(both: Array) -> Array:
    marginals = log_det(np.array([both[_EVEN, _EVEN], both[_ODD, _ODD]]))
    return _COST_OF_LOG_DETS @ [*marginals, log_det(both)]


def as_joint(cov: ArrayLike, lagged_cov: ArrayLike, past_cov: ArrayLike | None) -> Joint:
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
        both = to_correlation(as_covariance("joint", both))
    except DataError as error:
        as_covariance("cov", present)
        as_covariance("past_cov", past)
        raise _joint_error(error) from None
    return Joint(both, present.diagonal(), _costs(both))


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
