"""The checked samples that a marker reads, from a window or from a caller."""

from collections.abc import Callable, Hashable
from typing import TypeVar

from dyncomplex.errors import DataError
from dyncomplex.measures.window import Window, with_samples
from dyncomplex.utils.arrays import Array, TimeSeries, check_not_flat
from dyncomplex.var.series import Series, as_series

Result = TypeVar("Result")

# No montage or atlas is wider than this and also wider than it is long.
_MOST_CHANNELS_IF_SHORT = 1500


def series_of(window: Window) -> Series:
    """A marker may be spared the check of rank, which would have caught a flat channel."""
    series = with_samples(window).series
    check_not_flat(series.data)
    return series


def unweighted(
    window: Window, compute: Callable[..., Result], *arguments: Hashable
) -> tuple[Result, Array | None]:
    """Work on the samples that a window's replicates share, and this one's weights for them."""
    weights = with_samples(window).weights
    return (window.source or window).shared(compute, *arguments), weights


def checked_series(data: TimeSeries, pairs: bool = False) -> Series:
    """Check a caller's data, which need no full rank."""
    series = as_series(data)
    n_channels, n_samples = series.data.shape
    if n_channels > max(n_samples, _MOST_CHANNELS_IF_SHORT):
        raise DataError(
            f"data has {n_channels} channels but only {n_samples} samples. Data are "
            "(channels, times): transpose them if time comes first."
        )
    if pairs and n_channels < 2:
        raise DataError("A measure of pairs needs at least 2 channels; data has 1.")
    check_not_flat(series.data)
    return series
