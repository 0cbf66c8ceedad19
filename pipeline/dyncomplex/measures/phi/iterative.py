"""Phi* and Phi_G across one partition; each solves an optimisation of its own."""

import numpy as np
from scipy import linalg

from dyncomplex.errors import DataError
from dyncomplex.measures.phi.effective_information import AR, Joint
from dyncomplex.measures.phi.partitions import Labels
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.linalg import log_det

_MOST_ITERATIONS = 50_000


def mismatched_decoding(joint: Joint, labels: Labels) -> float:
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


def geometric(joint: Joint, labels: Labels) -> float:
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


def _own_coefs(joint: Joint, same: Labels) -> Array:
    """Each part's regression on its own past."""
    return np.asarray(np.linalg.solve(joint.past * same, (joint.lagged * same).T).T, np.float64)


def _whitened_problem(joint: Joint, same: Labels) -> tuple[Array, Array, Array]:
    """The full model's noise, its coefficients less the parts' own, and the past's covariance.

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
