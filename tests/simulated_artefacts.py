"""Simulated artefacts of ordinary sizes. Each function alters a window of EEG in volts."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import signal

from dyncomplex.utils.arrays import Array
from dyncomplex.utils.seeds import random_generator

_BLINK_SHARES = {"Fp": 1.0, "EOG": 1.0, "AF": 0.7, "F": 0.4, "FC": 0.25, "C": 0.15, "T": 0.1}


def _noise(shape: tuple[int, int], sfreq: float, rng: Generator, edge: float, kind: str) -> Array:
    sos = signal.butter(3, edge, kind, fs=sfreq, output="sos")
    noise = signal.sosfiltfilt(sos, rng.standard_normal((shape[0], shape[1] + 2000)))
    return noise[:, 1000:-1000] / noise.std()


def _somewhere(window: Array, sfreq: float, seconds: float, rng: Generator) -> Array:
    length = round(seconds * sfreq)
    start = rng.integers(window.shape[1] - length)
    return window[:, start : start + length]


def movement(window: Array, names: Sequence[str], sfreq: float, rng: Generator) -> None:
    """A slow swing of 50 to 150 microvolts RMS for 1 to 3 s, with its own gain in each channel."""
    part = _somewhere(window, sfreq, rng.uniform(1, 3), rng)
    wave = _noise((1, part.shape[1]), sfreq, rng, 3, "lowpass")
    wave *= signal.windows.tukey(part.shape[1])
    gains = rng.standard_normal((len(part), 1)) + rng.integers(2)
    part += rng.uniform(50e-6, 150e-6) * gains / np.sqrt((gains**2).mean()) * wave / wave.std()


def pop(window: Array, names: Sequence[str], sfreq: float, rng: Generator) -> None:
    """A step of 100 to 300 microvolts in one channel, which decays."""
    part = _somewhere(window, sfreq, 1.5, rng)
    decay = np.exp(-np.arange(part.shape[1]) / sfreq / rng.uniform(0.1, 0.3))
    part[rng.integers(len(part))] += rng.choice([-1, 1]) * rng.uniform(100e-6, 300e-6) * decay


def muscle(window: Array, names: Sequence[str], sfreq: float, rng: Generator) -> None:
    """15 to 40 microvolts RMS above 20 Hz, for 0.5 to 2 s, in a third of the channels."""
    part = _somewhere(window, sfreq, rng.uniform(0.5, 2), rng)
    rows = rng.choice(len(part), max(len(part) // 3, 1), replace=False)
    noise = _noise((len(rows), part.shape[1]), sfreq, rng, 20, "highpass")
    part[rows] += rng.uniform(15e-6, 40e-6) * noise * signal.windows.tukey(part.shape[1])


def clipping(window: Array, names: Sequence[str], sfreq: float, rng: Generator) -> None:
    """One channel loses the outer 30% of its samples for 1 to 2 s."""
    row = _somewhere(window, sfreq, rng.uniform(1, 2), rng)[rng.integers(len(window))]
    row[:] = np.clip(row, *np.quantile(row, [0.15, 0.85]))


def blink(window: Array, names: Sequence[str], sfreq: float, rng: Generator) -> None:
    """100 to 250 microvolts over the eyes for 0.3 to 0.4 s, fading toward the back."""
    part = _somewhere(window, sfreq, rng.uniform(0.3, 0.4), rng)
    shares = [_BLINK_SHARES.get(name.rstrip("0123456789z"), 0.03) for name in names]
    part += rng.uniform(100e-6, 250e-6) * np.outer(shares, np.hanning(part.shape[1]))


KINDS = {add.__name__: add for add in (movement, pop, muscle, clipping, blink)}


def add_artefacts(
    data: Array, names: Sequence[str], sfreq: float, kind: str, seed: int, every: int = 5
) -> tuple[Array, np.ndarray]:
    """Add an artefact to one 10 s window in ``every``; return the copy and mark those windows.

    Consecutive seeds choose consecutive windows.
    """
    rng, data, length = random_generator(seed), data.copy(), round(10 * sfreq)
    spoilt = np.arange(data.shape[1] // length) % every == seed % every
    for at in np.flatnonzero(spoilt):
        KINDS[kind](data[:, at * length : (at + 1) * length], names, sfreq, rng)
    return data, spoilt
