"""The Riccati equation that gives a VAR's prediction errors without some channels' past.

Hiding those source channels leaves a Kalman filter whose only unknown state is their own lags,
ordered ``(lag, source)``. Its Riccati equation has the size of that state, not of the model's.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from dyncomplex.errors import DataError
from dyncomplex.utils.arrays import Array, Channels
from dyncomplex.utils.jit import kernel
from dyncomplex.var.model import VAR, whitened_taps

# Each doubling squares the filter's decay, so 60 outlast any model that counts as stable.
_MAX_DOUBLINGS = 60
# The relative error left in a solution is at most the squared norm of the doubled transition.
_NEGLIGIBLE = 1e-15
# Up to this condition number, links keep eight digits and their spectra seven.
_MOST_CONDITION = 1e6
# Past this condition number of the reduced noise, its determinants keep under six digits.
_MOST_NOISE_CONDITION = 1e10
_STRONG_LINK = 1e6  # as a ratio of variances

# The relative error left in a solution is about the square of the coupling between the ends.
_UNCOUPLED = 1e-7
# Against 70-digit arithmetic, the error in a link stayed below the estimate that this limits.
_MOST_ROUNDING = 1e-6


def hidden_state_errors(model: VAR, sources: Channels) -> tuple[Array, NDArray[np.bool_]]:
    """Solve for the hidden lags' error covariance, for each row of ``sources``.

    The shape is (sets, size, size). The second result marks the solutions that did not converge or
    lost too many digits: they are set to the identity, and need a `SquareRootFilter`. The model
    should be in ``unit_noise`` units.
    """
    size = model.order * sources.shape[1]
    errors, conditions = np.empty((len(sources), size, size)), np.zeros(len(sources))
    sources = np.ascontiguousarray(sources)
    solve_riccati(model.coefs, model.noise_cov.copy(), sources, errors, conditions)
    unsound = conditions > _MOST_CONDITION
    for index in unsound.nonzero()[0]:
        errors[index] = np.eye(size)
    return errors, unsound


def hidden_terms(model: VAR, sources: Channels) -> tuple[Array, Array]:
    """Return each channel's weights on a set's hidden state, and that state's error covariance.

    The shapes are (sets, n, size) and (sets, size, size). The state is in whichever basis keeps
    the digits, so only ``weights @ errors @ weights.mT`` has a meaning.
    """
    weights = model.coefs[:, :, sources].transpose(2, 1, 0, 3)
    weights = weights.reshape(len(sources), model.n_channels, -1)
    errors, unsound = hidden_state_errors(model, sources)
    for index in unsound.nonzero()[0]:
        weights[index] = SquareRootFilter.of(model, sources[index]).weights
    return weights, errors


def reduced_noise(model: VAR, sources: Channels) -> Array:
    """Compute the prediction errors' covariance without each set's past, as (sets, n, n).

    Only the rows and columns of channels outside the set have that meaning.
    """
    weights, errors = hidden_terms(model, sources)
    reduced = model.noise_cov + weights @ errors @ weights.mT
    if reduced.max() > _STRONG_LINK:
        for source, noise in zip(sources, reduced, strict=True):
            _require_distinct(np.delete(np.delete(noise, source, 0), source, 1), source)
    return reduced


def _require_distinct(noise: Array, source: Channels) -> None:
    scale = np.sqrt(noise.diagonal())
    if np.linalg.cond(noise / np.outer(scale, scale)) > _MOST_NOISE_CONDITION:
        raise DataError(
            f"Rounding error decides the Granger causality from channels {source.tolist()}: "
            "several others follow almost exactly from their past. Remove such delayed copies."
        )


@kernel
def solve_riccati(
    coefs: Array, noise_cov: Array, sources: Channels, errors: Array, conditions: Array
) -> None:
    """Solve for each set of sources, and write the solutions and their condition numbers.

    A condition number is a lag's error variance times the power of its source's weights in the
    whitened model. ``noise_cov`` is overwritten.
    """
    precision = _invert(noise_cov)
    k = sources.shape[1]
    power = np.empty(k)
    for index in range(len(sources)):
        source, error = sources[index], errors[index]
        transition, information = _riccati_terms(coefs, precision, source, error)
        for row in range(k):
            source_precision = power[row] = precision[source[row], source[row]]
            for state in range(row, len(error), k):
                weight = transition[state, row]
                power[row] += information[state, state] + source_precision * weight * weight
        if not _double(transition, information, error):
            conditions[index] = np.inf
        for state in range(len(error)):
            condition = abs(error[state, state] * power[state % k])
            if condition > conditions[index]:
                conditions[index] = condition


@kernel
def _riccati_terms(
    coefs: Array, precision: Array, source: Channels, noise: Array
) -> tuple[Array, Array]:
    """Write the filter as ``P = F P inv(I + G P) F' + Q``; return F' and G, and fill in Q.

    The part of the sources' noise that the other channels' noise predicts moves into F.
    """
    order, n, _ = coefs.shape
    k = len(source)
    size = order * k
    observed = np.empty((n, size))
    transition = np.zeros((size, size))
    for state in range(size):
        lag, channel = state // k, source[state % k]
        for target in range(n):
            observed[target, state] = coefs[lag, target, channel]
        for row in range(k):
            transition[state, row] = observed[source[row], state]
            observed[source[row], state] = 0.0
        if state + k < size:
            transition[state, state + k] = 1.0
        for column in range(size):
            noise[state, column] = 0.0
    weighted = np.dot(precision, observed)
    own_precision, own_weighted = np.empty((k, k)), np.empty((k, size))
    for row in range(k):
        for column in range(k):
            own_precision[row, column] = precision[source[row], source[column]]
        for state in range(size):
            own_weighted[row, state] = weighted[source[row], state]
    own_noise = _invert(own_precision)
    predicted = np.dot(own_noise, own_weighted)
    for row in range(k):
        for column in range(k):
            noise[row, column] = own_noise[row, column]
        for state in range(size):
            transition[state, row] += predicted[row, state]
    information = np.dot(observed.T, weighted)
    _accumulate(information, np.dot(own_weighted.T, predicted), -1.0)
    return transition, information


@kernel
def _double(transition: Array, information: Array, error: Array) -> bool:
    """Turn ``error`` from Q into P by structured doubling: step k leaps 2^k samples."""
    for _ in range(_MAX_DOUBLINGS):
        coupling = np.dot(information, error)
        for state in range(len(error)):
            coupling[state, state] += 1.0
        damping = _invert(coupling)
        damped = np.dot(damping, transition)
        gained = np.dot(np.dot(transition, np.dot(damping, information)), transition.T)
        _accumulate(information, gained, 1.0)
        _accumulate(error, np.dot(transition.T, np.dot(error, damped)), 1.0)
        transition = np.dot(transition, damped)
        remainder = 0.0
        for entry in transition.flat:
            remainder += entry * entry
        if remainder < _NEGLIGIBLE:
            return True
    return False


@kernel
def _accumulate(total: Array, term: Array, sign: float) -> None:
    """Add the symmetric part of a term, so that rounding cannot build up an asymmetry."""
    for row in range(len(total)):
        for column in range(len(total)):
            total[row, column] += 0.5 * sign * (term[row, column] + term[column, row])


@kernel
def _invert(matrix: Array) -> Array:
    """Invert in place by pivoted Gauss-Jordan elimination; LAPACK is slower at these sizes."""
    size = len(matrix)
    swaps = np.empty(size, np.intp)
    pivot_row = np.empty(size)
    for step in range(size):
        best = step
        for row in range(step + 1, size):
            if abs(matrix[row, step]) > abs(matrix[best, step]):
                best = row
        swaps[step] = best
        scale = 1.0 / matrix[best, step]
        matrix[best, step] = 1.0
        for column in range(size):
            pivot_row[column] = matrix[best, column] * scale
            matrix[best, column] = matrix[step, column]
        for row in range(size):
            factor = matrix[row, step]
            for column in range(size):
                matrix[row, column] -= factor * pivot_row[column]
            matrix[row, step] = -factor * scale
        for column in range(size):
            matrix[step, column] = pivot_row[column]
    for step in range(size - 1, -1, -1):
        for row in range(size):
            other = swaps[step]
            matrix[row, step], matrix[row, other] = matrix[row, other], matrix[row, step]
    return matrix


@dataclass(frozen=True)
class SquareRootFilter:
    """The steady-state filter by orthogonal steps alone, for models where doubling loses digits.

    Whitened, the model's equations are a least-squares problem in the hidden samples, which are
    ordered by time and then by source. Its triangular factor R holds what is known of the lags: R
    times their errors is white. R is only as ill conditioned as the coefficients themselves,
    whereas the errors' covariance squares that.
    """

    equation: Array  # The weights of the hidden samples, the present last, in the white noise.
    root: Array  # R
    weights: Array  # (channel, state): of the white errors in each channel's prediction

    @classmethod
    def of(cls, model: VAR, source: NDArray[np.intp]) -> "SquareRootFilter":
        equation = np.hstack(list(whitened_taps(model)[::-1, :, source]))
        root = _steady_root(equation, source)
        weights = np.hstack(list(model.coefs[::-1, :, source]))
        return cls(equation, root, linalg.solve_triangular(root, weights.T, trans="T").T)

    def step(self) -> tuple[Array, Array]:
        """Return how the next white errors depend on the present ones and on the white noise."""
        size, width = len(self.root), self.equation.shape[1]
        known = np.pad(self.root, ((0, 0), (0, width - size)))
        rotation, triangle = np.linalg.qr(np.vstack([known, self.equation]))
        following = (rotation * np.sign(triangle.diagonal())).T[-size:]
        return following[:, :size], following[:, size:]


def _steady_root(equation: Array, source: NDArray[np.intp]) -> Array:
    """Double a stretch of samples until its last lags no longer depend on those before it."""
    size = equation.shape[1] - len(source)
    scale = np.linalg.norm(equation.reshape(-1, len(source)), axis=0)
    scales = np.resize(scale, size)[:, None]
    ends = _first_stretch(equation, len(source))
    for _ in range(_MAX_DOUBLINGS):
        root, coupling = ends[:size, :size], ends[:size, size:]
        inverse, singular = linalg.lapack.dtrtri(root)
        rounding = np.finfo(float).eps * np.abs(scales * inverse).max()
        if singular or not rounding < _MOST_ROUNDING:
            break
        if np.abs(coupling @ inverse).max() < _UNCOUPLED:
            return root * np.sign(root.diagonal())[:, None]
        ends = _doubled(ends)
    raise DataError(
        f"Rounding error decides the Granger causality from channels {source.tolist()}: the model "
        "is too close to unstable, or its order too high for low-passed data. Lower the order, "
        "resample to just above twice the filter's edge, or high-pass data that drift."
    )


def _first_stretch(equation: Array, n_sources: int) -> Array:
    """Triangularise the equations of ``order`` samples, with the earlier lags' columns last."""
    rows = _triangle(equation)
    height, width = rows.shape
    size = width - n_sources
    stretch = np.zeros((max(size // n_sources * height, 2 * size), 2 * size))
    for time, start in enumerate(range(0, size, n_sources)):
        stretch[time * height : (time + 1) * height, start : start + width] = rows
    return _triangle(np.roll(stretch, size, axis=1))


def _doubled(ends: Array) -> Array:
    """Join two stretches, and eliminate the lags at which they meet."""
    size = len(ends) // 2
    last, before = ends[:, :size], ends[:, size:]
    joined = np.zeros((2, 2 * size, 3, size))
    joined[0, :, 0], joined[0, :, 2] = last, before
    joined[1, :, 0], joined[1, :, 1] = before, last
    return _triangle(joined.reshape(4 * size, 3 * size))[size:, size:]


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))
