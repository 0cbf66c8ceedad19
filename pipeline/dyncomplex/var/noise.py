"""The least sensor noise that makes several cross-spectra equally noisy.

An electrode's *unique power* at a frequency is what the other electrodes cannot predict. Its own
noise adds to that alone, while coupling hardly moves it, since volume conduction dominates. Noise
cannot be taken from the noisier recording, but it can be added to the cleaner one, until each
electrode has the same odds of unique to shared power in both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyncomplex.utils.arrays import Array, ComplexArray

_MOST_STEPS, _LEAST_STEP = 30, 1 / 16
_CLOSE_ENOUGH = 0.005  # In log odds; far below their sampling error.
# Electrodes that the channels can hardly tell apart make Newton's equations singular.
_DAMPING = 0.02
_LEAST_SHARED = 1e-9
# Where no noise can match the sides, the steps would otherwise run away.
_MOST_SHARE = 1e4


@dataclass(frozen=True, eq=False)
class SensorSpectrum:
    """A cross-spectrum, and how much of each electrode's noise would reach each of its channels."""

    spectrum: ComplexArray  # (frequencies, channels, channels)
    columns: Array  # (channels, electrodes)
    # Gives squared lengths in the recording's own units, which standardising must not change.
    metric: Array

    @cached_property
    def _readers(self) -> Array:
        """For each electrode, the least-squares estimate of its signal from the channels."""
        weighed = self.metric @ self.columns
        return weighed / (weighed * self.columns).sum(axis=0)

    @cached_property
    def power(self) -> Array:
        """Along each electrode's column: (frequencies, electrodes)."""
        return (self.spectrum.real @ self._readers * self._readers).sum(axis=1)

    @cached_property
    def _precision(self) -> ComplexArray:
        return self.columns.T @ np.linalg.solve(self.spectrum, self.columns.astype(complex))

    @cached_property
    def unique_power(self) -> Array:
        return 1 / self._precision.diagonal(0, 1, 2).real

    @cached_property
    def _shared_power(self) -> Array:
        return np.maximum(self.power - self.unique_power, _LEAST_SHARED * self.power)

    @property
    def log_odds(self) -> Array:
        return np.log(self.unique_power / self._shared_power)

    @property
    def slopes(self) -> Array:
        """Of the log odds, on the power of added noise: (frequencies, electrodes, of whom)."""
        unique, shared = self.unique_power[..., None], self._shared_power[..., None]
        of_unique = np.abs(self._precision) ** 2 * unique**2
        of_power = (self._readers.T @ self.columns) ** 2
        return of_unique / unique - (of_power - of_unique) / shared

    def with_noise(self, power: Array) -> "SensorSpectrum":
        return replace(self, spectrum=self.spectrum + noise_spectrum(self.columns, power))

    def at(self, frequencies: np.ndarray) -> "SensorSpectrum":
        return replace(self, spectrum=self.spectrum[frequencies])


def noise_spectrum(columns: Array, power: Array) -> Array:
    """The cross-spectrum of independent noise, from its power as (frequencies, electrodes)."""
    return (columns * power[:, None]) @ columns.T


# The spectra of one state, group or dose, each with its weight. The weights sum to 1.
Side = Sequence[tuple[float, SensorSpectrum]]


def match_noise(sides: Sequence[Side]) -> tuple[Array, Array]:
    """Find the noise that gives all sides the same mean log odds, by Newton's method.

    Returns the noise as a share of each member's power, (sides, frequencies, electrodes), and how
    far apart the sides are left at each frequency. At each frequency and electrode, some side gets
    none.
    """
    n_frequencies, n_electrodes = sides[0][0][1].power.shape
    shares, going = np.zeros((len(sides), n_frequencies, n_electrodes)), np.arange(n_frequencies)
    odds, slopes = _mean_odds(sides, shares, going)
    steps = np.ones(n_frequencies)
    for _ in range(_MOST_STEPS):
        going = np.flatnonzero((_spread(odds) > _CLOSE_ENOUGH) & (steps >= _LEAST_STEP))
        if not going.size:
            break
        now = shares[:, going]
        tried = now + steps[going, None] * (_newton(now, odds[:, going], slopes[:, going]) - now)
        tried = np.minimum(tried - tried.min(axis=0), _MOST_SHARE)
        new_odds, new_slopes = _mean_odds(sides, tried, going)
        is_closer = _spread(new_odds) < 0.99 * _spread(odds[:, going])
        for old, new in ((shares, tried), (odds, new_odds), (slopes, new_slopes)):
            old[:, going[is_closer]] = new[:, is_closer]
        steps[going] = np.where(is_closer, np.minimum(2 * steps[going], 1), steps[going] / 2)
    return shares, _spread(odds)


def _spread(odds: Array) -> Array:
    return np.sqrt(odds.var(axis=0).mean(axis=-1))


def _mean_odds(sides: Sequence[Side], shares: Array, at: np.ndarray) -> tuple[Array, Array]:
    """Each side's log odds with these shares of noise, and their slopes on the shares."""
    odds, slopes = np.zeros(shares.shape), np.zeros((*shares.shape, shares.shape[-1]))
    for index, side in enumerate(sides):
        for weight, member in side:
            noisy = member.at(at).with_noise(shares[index] * member.power[at])
            odds[index] += weight * noisy.log_odds
            slopes[index] += weight * noisy.slopes * member.power[at, None]
    return odds, slopes


def _newton(shares: Array, odds: Array, slopes: Array) -> Array:
    """The shares that would give all sides the same odds, if the odds were linear in them."""
    own = slopes.diagonal(0, 2, 3)
    inverse = np.linalg.inv(slopes + _DAMPING * own[..., None] * np.eye(own.shape[-1]))
    offsets = shares - (inverse @ odds[..., None])[..., 0]
    # The side that is noisiest by itself gets none, which gives one equation for each electrode.
    # Noise on the other electrodes can change which side that is.
    noisiest = (odds - own * shares).argmax(axis=0)[None]
    for _ in range(3):
        rows = np.take_along_axis(inverse, noisiest[..., None], axis=0)[0]
        target = -np.linalg.solve(rows, np.take_along_axis(offsets, noisiest, 0)[0, ..., None])
        wanted = offsets + (inverse @ target)[..., 0]
        noisiest, before = wanted.argmin(axis=0)[None], noisiest
        if (noisiest == before).all():
            break
    return wanted
