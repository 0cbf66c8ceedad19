"""Multichannel data in one or many segments, laid end to end so that no lag crosses a join."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyncomplex.errors import DataError
from dyncomplex.utils.arrays import (
    Array,
    TimeSeries,
    as_finite,
    check_not_flat,
    check_rank,
    standardise,
)


@dataclass(frozen=True, eq=False)
class Series:
    """Segments joined along time."""

    data: Array  # (channels, times)
    history: NDArray[np.intp]  # For each sample, how many precede it in its segment.
    # Samples at the start of each segment that serve only as the past of later ones. With this,
    # every statistic uses the same number of samples however fragmented the data are.
    lead_in: int = 0
    scale: Array | None = None  # (channels, 1): what turns standardised data back into microvolts.
    # In microvolts, and with no high-pass. Whatever changes the data no longer has it.
    with_drift: Array | None = None

    @classmethod
    def join(cls, segments: Sequence[Array], lead_in: int = 0) -> "Series":
        history = np.concatenate([np.arange(segment.shape[1]) for segment in segments])
        return cls(np.ascontiguousarray(np.concatenate(segments, axis=1)), history, lead_in)

    @property
    def n_channels(self) -> int:
        return self.data.shape[0]

    @property
    def n_samples(self) -> int:
        return self.data.shape[1]

    def rows(self, lag: int) -> NDArray[np.bool_]:
        """Mark the samples that have a past ``lag`` samples deep."""
        return self.history >= max(lag, self.lead_in)

    def row_weights(self, lag: int, weights: Array | None = None) -> Array:
        """Weight the samples that have a past ``lag`` samples deep, and give the others zero."""
        return np.where(self.rows(lag), 1.0 if weights is None else weights, 0.0)

    def with_data(self, data: Array) -> "Series":
        return replace(self, data=data, with_drift=None)

    def select(self, kept: NDArray[np.bool_]) -> "Series":
        """Keep only the marked samples, and start a new segment after each gap."""
        position = np.flatnonzero(kept)
        starts = (np.diff(position, prepend=-2) > 1) | (self.history[position] == 0)
        segments = np.split(self.data[:, position], np.flatnonzero(starts)[1:], axis=1)
        return replace(Series.join(segments), scale=self.scale)

    def of_channels(self, rows: list[int]) -> "Series":
        scale, with_drift = (x if x is None else x[rows] for x in (self.scale, self.with_drift))
        return replace(self, data=self.data[rows], scale=scale, with_drift=with_drift)

    @property
    def microvolts(self) -> Array:
        if self.scale is None:
            raise DataError("This measure needs microvolts, and these samples have no unit.")
        return self.data * self.scale

    @property
    def segments(self) -> list[Array]:
        return np.split(self.data, np.flatnonzero(self.history == 0)[1:], axis=1)


def as_series(data: TimeSeries) -> Series:
    """Accept (channels, times), (trials, channels, times) or a list of unequal segments.

    A sample that is masked in any channel is cut out, and ends its segment.
    """
    if hasattr(data, "get_data"):
        raise DataError("This function takes arrays. Pass `.get_data()`, or use `analyze`.")
    if any(map(np.ma.is_masked, data if isinstance(data, list | tuple) else [data])):
        return _between_masks(data)
    if isinstance(data, list | tuple) and data and all(_is_matrix(part) for part in data):
        segments = [as_finite(f"Segment {index}", part) for index, part in enumerate(data)]
    else:
        array = as_finite("data", data)  # type: ignore[arg-type]
        if array.ndim not in (2, 3) or not array.size:
            raise DataError(
                "data must have shape (channels, times) or (trials, channels, times); "
                f"got {array.shape}."
            )
        segments = [array] if array.ndim == 2 else list(array)
    if len(counts := {len(segment) for segment in segments}) > 1:
        raise DataError(f"Segments must have the same channels; got {sorted(counts)} of them.")
    return Series.join(segments)


def _between_masks(data: Any) -> Series:
    series, masks = (
        as_series([read(part) for part in data] if isinstance(data, list | tuple) else read(data))
        for read in (partial(np.ma.filled, fill_value=0), np.ma.getmaskarray)
    )
    if not (kept := masks.data.sum(axis=0) == 0).any():
        raise DataError(
            "Every sample is masked in some channel, and most often in channel "
            f"{masks.data.sum(axis=1).argmax()}. Remove that channel."
        )
    return series.select(kept)


def standard_series(data: TimeSeries, full_rank: bool = True) -> tuple[Series, Array]:
    """Check a caller's data, and return them standardised, with their scales."""
    series = as_series(data)
    if full_rank and series.n_channels >= series.n_samples:
        raise DataError(
            f"data has {series.n_channels} channels but only {series.n_samples} samples. Data "
            "are (channels, times): transpose them if time comes first, or use fewer channels."
        )
    check_not_flat(series.data)
    standard, scale = standardise(series.data)
    if full_rank:
        check_rank("data", standard @ standard.T / series.n_samples)
    return series.with_data(standard), scale


def _is_matrix(part: object) -> bool:
    try:
        return np.ndim(part) == 2  # type: ignore[arg-type]
    except ValueError:
        return False
