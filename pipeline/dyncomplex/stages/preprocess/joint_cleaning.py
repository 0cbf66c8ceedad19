"""Cleaning many windows as one, for a pooled model.

Whatever is normalised window by window leaves a bias that more windows do not shrink. So means and
trends go over whole unbroken stretches, and one scale serves all. That takes two passes: the first
keeps a few numbers of each window, and the second hands out a span at a time.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.io.recording import Recording
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.utils.arrays import Array
from dyncomplex.var.series import Series

# A window is weighed down once some channel has this many times its usual power, and lies this
# many robust standard deviations above it, which spares short windows of slow signals.
_LOUD_POWER = 4.0
_LOUD_DEVIATIONS = 4.0
MOST_KEPT_VALUES = 2**24  # Up to this many are read only once.


@dataclass(frozen=True, eq=False)
class _Levels:
    """Sums over each part, about its own means; arrays begin with the parts."""

    stretch: np.ndarray
    count: Array
    time: Array
    time_squares: Array
    mean: Array
    slope_products: Array
    squares: Array

    def lines(self, weights: Array, linear: bool) -> tuple[Array, Array]:
        """The level at each part's middle, and the slope, of the line fitted to its stretch."""

        def total(values: Array) -> Array:
            sums = np.zeros((self.stretch.max() + 1, values.shape[1]))
            np.add.at(sums, self.stretch, weights[:, None] * values)
            return sums[self.stretch]

        count = total(self.count)
        level = total(self.count * self.mean) / count
        if not linear:
            return level, np.zeros_like(level)
        offset = self.time - total(self.count * self.time) / count
        products = total(self.slope_products + self.count * offset * (self.mean - level))
        slope = products / np.maximum(total(self.time_squares + self.count * offset**2), 1e-300)
        return level + slope * offset, slope

    def power(self, level: Array, slope: Array) -> Array:
        """Each part's mean square about a line."""
        tilt = slope * (slope * self.time_squares - 2 * self.slope_products)
        return np.maximum((self.squares + tilt) / self.count + (self.mean - level) ** 2, 1e-300)


class JointCleaning:
    """The windows of one recording and state. ``weights`` has one for each of their parts."""

    def __init__(self, recording: Recording, spans: Sequence[Span], cleaning: Cleaning) -> None:
        self._recording, self._spans, self._cleaning = recording, spans, cleaning
        n_samples = np.cumsum([span.n_windows * span.window_length for span in spans])
        n_kept = int(np.sum(n_samples * len(cleaning.channels) <= MOST_KEPT_VALUES))
        self._kept = [cleaning.parts(recording, span) for span in spans[:n_kept]]
        levels = self._measure_levels()
        self.lengths = levels.count[:, 0].astype(int)

        # The runs between censored volumes are too short to judge.
        is_censored = recording.kind == "fmri" and any(len(span.pieces) > 1 for span in spans)
        weigh = (lambda power: np.ones(len(power))) if is_censored else _weigh_down
        self.weights = weigh(levels.power(levels.mean, 0 * levels.mean))
        self.weights = weigh(levels.power(*levels.lines(self.weights, cleaning.linear_detrend)))
        self._level, self._slope = levels.lines(self.weights, cleaning.linear_detrend)
        shares = self.weights * self.lengths / (self.weights @ self.lengths)
        self._scale = np.sqrt(shares @ levels.power(self._level, self._slope))[:, None]

        self._projection = cleaning.projection
        if self._projection is not None:
            squares = sum(series.data**2 @ weights for series, weights in self.batches())
            scale = np.sqrt(squares / (self.weights @ self.lengths))
            self._projection = self._projection / np.maximum(scale, 1e-150)[:, None]

    def batches(self) -> Iterator[tuple[Series, Array]]:
        """Each span's standardised samples, with no lag across windows, and their weights."""
        first = 0
        for parts in self._read():
            some = slice(first, first := first + len(parts))
            series = Series.join(parts)
            segments = np.split(series.data, self.lengths[some].cumsum()[:-1], axis=1)
            for part, *line in zip(segments, self._level[some], self._slope[some], strict=True):
                _standardise(part, np.column_stack(line), self._scale)
            data = series.data
            if self._projection is not None:
                data = self._projection @ data
            yield series.with_data(data), np.repeat(self.weights[some], self.lengths[some])

    def transform(self) -> Array:
        """The matrix from the recording's channels to the variables of `batches`."""
        scaling = np.diag(1 / self._scale[:, 0])
        return scaling if self._projection is None else self._projection @ scaling

    def window_weights(self) -> Array:
        """Return each window's weight, which is the mean of its pieces' weights."""
        counts = [len(span.pieces) for span in self._spans for _ in range(span.n_windows)]
        return np.add.reduceat(self.weights, np.cumsum([0, *counts[:-1]])) / counts

    def _read(self) -> Iterator[list[Array]]:
        yield from self._kept
        for span in self._spans[len(self._kept) :]:
            yield self._cleaning.parts(self._recording, span)

    def _measure_levels(self) -> _Levels:
        stretches: dict[Hashable, int] = {}
        index, rows = [], []
        for span, parts in zip(self._spans, self._read(), strict=True):
            times = self._cleaning.times(self._recording, span)
            for key, part, time in zip(self._stretches(span), parts, times, strict=True):
                mean, ramp = part.mean(axis=1), time - time.mean()
                centred = part - mean[:, None]
                squares = np.vecdot(centred, centred)
                index.append(stretches.setdefault(key, len(stretches)))
                rows.append(
                    ([len(time)], [time.mean()], [ramp @ ramp], mean, centred @ ramp, squares)
                )
        columns = (np.array(column, float) for column in zip(*rows, strict=True))
        return _Levels(np.array(index), *columns)

    def _stretches(self, span: Span) -> Sequence[Hashable]:
        """Label the parts of a span, so that parts with the same label share one trend."""
        if len(span.pieces) == 1:
            return [(span.pieces[0].stretch_start, span.bout)] * span.n_windows
        # Censored volumes interrupt one trend. Other pieces were cut to one length in all states.
        return [span.bout] * len(span.pieces) if self._recording.kind == "fmri" else span.pieces


def _standardise(part: Array, lines: Array, scale: Array) -> None:
    """Detrend and scale a part in place; ``lines`` has each channel's level and slope."""
    ramp = np.arange(part.shape[1]) - (part.shape[1] - 1) / 2
    part -= lines @ np.array([np.ones(len(ramp)), ramp])
    part *= 1 / scale


def _weigh_down(power: Array) -> Array:
    """Weigh down loud parts, so that none adds more power to a channel than the limit allows."""
    deviation = np.log(power) - np.median(np.log(power), axis=0)
    robust_sd = 1.4826 * np.median(np.abs(deviation), axis=0)
    limit = np.maximum(np.log(_LOUD_POWER), _LOUD_DEVIATIONS * robust_sd)
    return np.exp(-np.maximum(deviation - limit, 0).max(axis=1))
