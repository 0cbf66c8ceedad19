"""Drawing seeded data from a process, clean or as an instrument would distort it."""

import numpy as np
from numpy.typing import ArrayLike

from dyncomplex.errors import DataError, check_choice
from dyncomplex.simulate.processes import OU, process_to_var
from dyncomplex.utils.arrays import Array, as_count, as_finite, as_number
from dyncomplex.utils.jit import kernel
from dyncomplex.utils.seeds import Seed, random_generator
from dyncomplex.var.model import VAR, state_covariance, unit_noise

# Innovations of zero mean and unit variance.
_NOISES = {
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
    "laplace": lambda rng, shape: rng.laplace(scale=0.5**0.5, size=shape),
    "student": lambda rng, shape: rng.standard_t(5, shape) * 0.6**0.5,
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
}
_FEW_LINKS, _SPARSE = 1000, 0.1
_BURST_SHARE = 0.1
_RESPONSE_SECONDS = 32.0


def sample(
    process: VAR | OU,
    n_samples: int,
    *,
    seed: Seed = 0,
    n_trials: int | None = None,
    noise: str = "gaussian",
    bursts: float = 1.0,
    burst_length: int = 50,
    mixing: ArrayLike | None = None,
    sensor_noise: float = 0.0,
    drift: float = 0.0,
    tr: float | None = None,
    sfreq: float | None = None,
) -> Array:
    """Simulate a process, starting from its stationary distribution.

    Parameters
    ----------
    process : VAR or OU
        An OU process advances by its exact transition, so ``dt`` brings no error.
    n_samples : int
        The length of each trial.
    seed : int or numpy Generator
        The same seed gives the same data.
    n_trials : int, optional
        Draw this many independent trials.
    noise : {"gaussian", "laplace", "student", "exponential"}
        The innovations' distribution; Student's t has 5 degrees of freedom. Covariances are the
        same for all, and the first state is drawn as a Gaussian.
    bursts : float
        Multiply every channel's innovations by this during a tenth of the time, in shared bursts.
        Variances are kept on average.
    burst_length : int
        In samples.
    mixing : array, shape (n_sensors, n_channels), optional
        Instantaneous mixing, as in volume conduction.
    sensor_noise : float
        Add white noise with this share of each sensor's standard deviation.
    drift : float
        Add a random walk that ends, on average, this many standard deviations away.
    tr, sfreq : float, optional
        Take the process to run at ``sfreq`` Hz, blur it with a double-gamma haemodynamic
        response, and keep one sample every ``tr`` seconds. ``n_samples`` then counts volumes.

    Returns
    -------
    data : ndarray, shape (channels, n_samples) or (n_trials, channels, n_samples)
        In the units of the process, times those of any ``mixing``.

    See Also
    --------
    true_values : What the measures of these data should be.
    OU, Scalp, dyncomplex.VAR

    Examples
    --------
    The covariance of the samples nears that of the process:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> process = dc.simulate.OU([[0, 0.8], [0, 0]])
    >>> data = dc.simulate.sample(process, 20_000, seed=1)
    >>> data.shape, np.allclose(np.cov(data), process.covariance, atol=0.02)
    ((2, 20000), True)
    """
    model = process_to_var(process)
    n_samples = as_count("n_samples", n_samples)
    check_choice("noise", noise, _NOISES)
    if not (bursts > 0 and sensor_noise >= 0 and drift >= 0):
        raise DataError("bursts must be positive, and sensor_noise and drift at least 0.")
    response, step = _haemodynamics(tr, sfreq)
    rng = random_generator(seed)
    scaled = unit_noise(model)
    variances, axes = np.linalg.eigh(state_covariance(scaled))
    state_root = axes * np.sqrt(np.maximum(variances, 0))
    is_dense = np.count_nonzero(model.coefs) > max(_FEW_LINKS, _SPARSE * model.coefs.size)
    n_steps = (n_samples - 1) * step + len(response)

    def trial() -> Array:
        innovations = _NOISES[noise](rng, (n_steps, model.n_channels))
        if bursts != 1:
            innovations *= _envelope(rng, n_steps, bursts, as_count("burst_length", burst_length))
        state = (state_root @ rng.standard_normal(len(state_root))).reshape(model.order, -1)
        path = np.concatenate([state[::-1], innovations @ np.linalg.cholesky(scaled.noise_cov).T])
        if is_dense:
            _recurse_densely(np.concatenate(scaled.coefs[::-1], axis=1), path)
        else:
            _recurse(scaled.coefs, path)
        data = path[model.order :].T * np.sqrt(np.diagonal(model.noise_cov))[:, None]
        if tr is not None:
            data = np.array([np.convolve(row, response, "valid")[::step] for row in data])
        return _observe(data, rng, mixing, sensor_noise, drift)

    if n_trials is None:
        return trial()
    return np.array([trial() for _ in range(as_count("n_trials", n_trials))])


@kernel
def _recurse(coefs: Array, path: Array) -> None:
    """Turn the innovations after the first ``order`` rows into the process, in place."""
    lags, targets, sources = np.nonzero(coefs)  # Dozens of sources have few links.
    for t in range(len(coefs), len(path)):
        for at in range(len(lags)):
            weight = coefs[lags[at], targets[at], sources[at]]
            path[t, targets[at]] += weight * path[t - 1 - lags[at], sources[at]]


@kernel
def _recurse_densely(slopes: Array, path: Array) -> None:
    """Do as `_recurse` does, by one matrix product a sample. The longest lag's slopes are first."""
    n, size = slopes.shape
    flat, predicted = path.reshape(-1), np.empty(n)
    for start in range(size, len(flat), n):
        np.dot(slopes, flat[start - size : start], predicted)
        for channel in range(n):
            flat[start + channel] += predicted[channel]


def _envelope(rng: np.random.Generator, n_steps: int, gain: float, length: int) -> Array:
    bursting = np.repeat(rng.random(-(-n_steps // length)) < _BURST_SHARE, length)[:n_steps]
    return np.where(bursting, gain, 1.0)[:, None] / np.sqrt(1 + _BURST_SHARE * (gain**2 - 1))


def _haemodynamics(tr: float | None, sfreq: float | None) -> tuple[Array, int]:
    """The response, peaking at 5 s with an undershoot at 15 s, and the samples in a volume."""
    if tr is None:
        return np.ones(1), 1
    tr = as_number("tr", tr, above=0)
    sfreq = None if sfreq is None else as_number("sfreq", sfreq, above=0)
    if sfreq is None or tr * sfreq < 1 or abs(tr * sfreq - round(tr * sfreq)) > 1e-9:
        raise DataError(f"tr needs an sfreq that makes it a whole number of samples; got {sfreq}.")
    t = np.arange(0, _RESPONSE_SECONDS, 1 / sfreq)
    if len(t) < 2:
        raise DataError(
            f"At sfreq = {sfreq:g} Hz, no sample falls within the {_RESPONSE_SECONDS:g} s of the "
            "haemodynamic response. Raise sfreq, which is the rate of the process, to 1 or more."
        )
    response = np.exp(-t) * (t**5 / np.prod(range(1, 6)) - t**15 / np.prod(range(1, 16)) / 6)
    return response / response.sum(), round(tr * sfreq)


def _observe(
    data: Array,
    rng: np.random.Generator,
    mixing: ArrayLike | None,
    sensor_noise: float,
    drift: float,
) -> Array:
    if mixing is not None:
        matrix = as_finite("mixing", mixing)
        if matrix.ndim != 2 or matrix.shape[1] != len(data):
            raise DataError(f"mixing must have shape (n_sensors, {len(data)}); got {matrix.shape}.")
        data = matrix @ data
    scale = data.std(axis=1, keepdims=True)
    if sensor_noise:
        data = data + sensor_noise * scale * rng.standard_normal(data.shape)
    if drift:
        walk = rng.standard_normal(data.shape).cumsum(axis=1) / np.sqrt(data.shape[1])
        data = data + drift * scale * walk
    return np.ascontiguousarray(data)
