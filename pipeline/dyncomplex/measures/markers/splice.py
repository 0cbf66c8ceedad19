"""Making one unbroken signal of a window's segments, for markers that depend on its length."""

import numpy as np
from scipy import special

from dyncomplex.utils.arrays import Array
from dyncomplex.utils.jit import kernel
from dyncomplex.var.series import Series

_ORDER = 16  # A band-passed signal needs many lags, or its joins fill the stop band.
_FEWEST_PAIRS = 16
_LEAST_SHARE = 1e-12  # Of the variance; what a lag leaves below this is rounding error.
_CHANCE_OF_OFFSETS = 1e-4


def without_offsets(series: Series) -> Series:
    """Remove each segment's own mean, in the channels whose means differ by more than chance.

    Otherwise the means are part of the signal: short pieces of a slow one have most of their
    variance there. Chance is that of a first-order autoregression, fitted within the segments.
    """
    starts = np.flatnonzero(series.history == 0)
    lengths = np.diff(starts, append=series.n_samples)
    if len(starts) == 1:
        return series
    means = np.add.reduceat(series.data, starts, axis=1) / lengths
    centred, length = series.data - means.repeat(lengths, axis=1), lengths.mean()
    squares = (centred**2).sum(axis=1) + 1e-300
    pole = (centred[:, 1:] * centred[:, :-1]) @ series.rows(1)[1:] / squares
    pole = np.clip(pole + (1 + 4 * pole) / length, 0, 1 - 1e-9)  # Removing means lowers it.
    # The share of the variance that chance puts into a segment's mean.
    share = np.minimum((1 + pole) / (1 - pole) / length, 0.75)
    between = (means - series.data.mean(axis=1, keepdims=True)) ** 2 @ lengths / squares
    limit = special.chdtri(len(starts) - 1, _CHANCE_OF_OFFSETS) / len(starts) * share / (1 - share)
    return series.with_data(np.where((between > limit)[:, None], centred, series.data))


def splice(series: Series) -> tuple[Array, np.ndarray]:
    """Join the segments into one signal; also return each new sample's position in ``series``.

    Each channel is whitened within segments by its own autoregression, and coloured again across
    the joins. That changes a segment only by a transient, which carries on from the one before,
    where plain joining would leave a step. Only the first segment keeps its lead-in, so windows
    that were matched in length stay so. An unbroken one is returned as it is.
    """
    positions = np.arange(series.n_samples)
    if (is_first := series.history == positions).all():
        return series.data, positions
    kept, mean = np.flatnonzero(is_first | series.rows(0)), series.data.mean(axis=1, keepdims=True)
    innovations, reflections = _whiten(np.ascontiguousarray(series.data - mean), series.history)
    return _colour(innovations.take(kept, axis=1), reflections) + mean, kept


@kernel
def _whiten(data: Array, history: np.ndarray) -> tuple[Array, Array]:
    """Whiten by Burg's lattice, which is always stable, scaling each stage to keep the variance.

    A sample with a short past leaves the lattice early, and so is as white as the others.
    """
    innovations, reflections = data.copy(), np.zeros((len(data), _ORDER))
    for channel in range(len(data)):
        forward, backward = innovations[channel], data[channel].copy()
        share = 1.0
        for stage in range(_ORDER):
            products = squares = count = 0.0
            for time in range(1, len(history)):
                if history[time] > stage:
                    products += 2 * forward[time] * backward[time - 1]
                    squares += forward[time] ** 2 + backward[time - 1] ** 2
                    count += 1
            if count < _FEWEST_PAIRS or not squares:
                break
            reflection = products / squares
            # By BIC, since a lag fitted to noise would add colour.
            if (1 - reflection**2) ** count * len(history) > 1:
                reflection = 0.0
            share *= 1 - reflection**2
            if share < _LEAST_SHARE:
                break
            reflections[channel, stage], scale = reflection, (1 - reflection**2) ** -0.5
            for time in range(len(history) - 1, 0, -1):
                if history[time] > stage:
                    ahead, behind = forward[time], backward[time - 1]
                    forward[time] = (ahead - reflection * behind) * scale
                    backward[time] = (behind - reflection * ahead) * scale
    return innovations, reflections


@kernel
def _colour(innovations: Array, reflections: Array) -> Array:
    """Invert `_whiten`, running the lattice across the joins as if there were none."""
    data = np.empty_like(innovations)
    for channel in range(len(data)):
        backward, scales = np.zeros(_ORDER + 1), np.sqrt(1 - reflections[channel] ** 2)
        for time in range(data.shape[1]):
            value = innovations[channel, time]
            for stage in range(min(time, _ORDER) - 1, -1, -1):
                reflection, scale = reflections[channel, stage], scales[stage]
                ahead = value * scale + reflection * backward[stage]
                backward[stage + 1] = backward[stage] * scale - reflection * value
                value = ahead
            data[channel, time] = backward[0] = value
    return data
