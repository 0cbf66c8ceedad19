"""A VAR model's cross-spectrum, its inverse, and the same process with other power spectra."""

from collections.abc import Callable, Sequence

import numpy as np

from dyncomplex.utils.arrays import Array, ComplexArray
from dyncomplex.var.model import VAR, whitened_taps
from dyncomplex.var.noise import noise_spectrum

_MOST_ENTRIES = 2**20  # of the complex matrices held at once

# A sum that cancels to less than this share of its terms has lost too many digits.
_LEAST_SHARE = 1e-3


def frequency_grid(count: int) -> Array:
    """Space angles evenly from 0 to pi, offset by half a step to avoid poles at either end."""
    return (np.arange(count) + 0.5) * np.pi / count


def spectral_root(model: VAR, angles: Array) -> ComplexArray:
    """``R`` such that ``R R^H`` is the cross-spectrum: (angles, n, n)."""
    n = model.n_channels
    taps = whitened_taps(model).reshape(-1, n * n)
    waves = np.exp(-1j * np.outer(angles, np.arange(len(taps))))
    return np.asarray(np.linalg.inv((waves @ taps).reshape(-1, n, n)), complex)


def log_power(model: VAR, n_frequencies: int) -> Array:
    """Compute each channel's log power at unit variance on the grid: (frequencies, channels)."""
    chunks = frequency_chunks(model.n_channels, n_frequencies)
    roots = (spectral_root(model, angles) for angles in chunks)
    power = np.concatenate([(root.real**2 + root.imag**2).sum(axis=2) for root in roots])
    return np.log(power / power.mean(axis=0))


def cross_spectrum(model: VAR, angles: Array) -> ComplexArray:
    root = spectral_root(model, angles)
    return root @ root.conj().mT


def matched_autocovariances(
    model: VAR, targets: Array, max_lag: int, noises: Sequence[tuple[Array, Array]] = ()
) -> Array:
    """Compute autocovariances with this model's coherency and each target's `log_power`.

    Each is that of the process after a zero-phase filter on each channel. Variances are 1.
    ``noises`` has the arguments of `noise_spectrum` for each target, to add before that filter.
    """
    n_targets, n_frequencies, n = targets.shape
    powers = np.exp(targets) / np.exp(targets).mean(axis=1, keepdims=True)
    lagged, done = np.zeros((n_targets, max_lag + 1, n * n)), 0
    for angles in frequency_chunks(model.n_channels, n_frequencies):
        chunk, own = slice(done, done := done + len(angles)), cross_spectrum(model, angles)
        waves = np.exp(1j * np.outer(np.arange(max_lag + 1), angles))
        for at, total in enumerate(lagged):
            spectrum = own + noise_spectrum(noises[at][0], noises[at][1][chunk]) if noises else own
            gain = np.sqrt(powers[at, chunk] / spectrum.diagonal(0, 1, 2).real)
            filtered = spectrum * (gain[:, :, None] * gain[:, None])
            total += (waves @ filtered.reshape(len(angles), -1)).real
    return lagged.reshape(n_targets, -1, n, n) / n_frequencies


def frequency_chunks(n_channels: int, n_frequencies: int, n_models: int = 1) -> list[Array]:
    """Split the grid, so that the cross-spectra of so many models fit in memory."""
    count = -(-n_frequencies * n_models * n_channels**2 // _MOST_ENTRIES)
    return np.array_split(frequency_grid(n_frequencies), min(count, n_frequencies))


def inverse_spectrum(model: VAR) -> Callable[[Array], ComplexArray]:
    """``A(w)^H inv(noise_cov) A(w)``, as a function of angles in radians a sample: (angles, n, n).

    The polynomials are multiplied out first, which is far cheaper. But that cancels away the small
    values at a sharp peak of the spectrum, so there each factor is evaluated by itself.
    """
    n, n_taps = model.n_channels, model.order + 1
    taps = whitened_taps(model)
    stacked = taps.reshape(-1, n)
    products = np.array([stacked[: (n_taps - k) * n].T @ stacked[k * n :] for k in range(n_taps)])
    products[0] /= 2
    terms = np.zeros((2, n_taps, n, n, 2))
    terms[0, ..., 0], terms[1, ..., 1] = products + products.mT, products.mT - products
    least = _LEAST_SHARE * 2 * products[0].diagonal()

    def at(angles: Array) -> ComplexArray:
        phases = np.outer(angles, np.arange(n_taps))
        waves = np.hstack([np.cos(phases), np.sin(phases)])
        spectra = (waves @ terms.reshape(2 * n_taps, -1)).view(np.complex128).reshape(-1, n, n)
        if (peaks := (spectra.diagonal(0, 1, 2).real < least).any(axis=1)).any():
            roots = (np.exp(-1j * phases[peaks]) @ taps.reshape(n_taps, -1)).reshape(-1, n, n)
            spectra[peaks] = roots.conj().mT @ roots
        return spectra

    return at
