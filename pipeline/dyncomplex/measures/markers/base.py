"""Declaring a marker, as one number or as an array by channel or pair, and checking its data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dyncomplex.errors import DataError
from dyncomplex.measures.definition import Function, Measure, Profile, built_in
from dyncomplex.measures.window import Result, Window, with_samples
from dyncomplex.utils.arrays import Array, TimeSeries, check_not_flat, link_mean
from dyncomplex.var.series import Series, as_series

SINGLE_CHANNEL_EXEMPTIONS = dict.fromkeys(
    ("mixing_null", "reversal_null", "mixing_control"),
    "It is computed from each channel alone, and claims no coupling between them.",
)

# No montage or atlas is wider than this and also wider than it is long.
_MOST_CHANNELS_IF_SHORT = 1500


@dataclass(frozen=True)
class ArrayLayout:
    """How a marker's array is kept in the results, and averaged."""

    suffix: str
    dims: tuple[str, ...]
    mean: Callable[[Array], Any]

    def fields(
        self, name: str, label: str, unit: str, compute: Function, limit: Function | None
    ) -> dict[str, Any]:
        """Build a column's function, limit and profile from functions that return its array."""

        def array(window: Window) -> Array:
            return window.shared(compute)

        words = self.suffix.replace("_", " ")
        return {
            "function": lambda window: float(self.mean(array(window))),
            "limit": limit and (lambda window: self.mean(limit(window))),
            "profiles": (
                Profile(f"{name}_{self.suffix}", self.dims, f"{label}, {words}", array, unit),
            ),
        }

    def declare(
        self, name: str, label: str, limit: Function | None, declared: dict[str, Any]
    ) -> Callable[[Function], Measure]:
        usual: dict[str, Any] = {"unit": "", "needs": {"samples"}, "needs_full_rank": False}
        declared = usual | declared

        def declare(compute: Function) -> Measure:
            fields = self.fields(name, label, declared["unit"], compute, limit)
            function = fields.pop("function")
            fields["profiles"] += declared.get("profiles", ())
            return marker(name, label, **declared | fields)(function)

        return declare

    def in_band(self, whole: Measure, band: str, compute: Function, limit: Function) -> Measure:
        column = whole.derive(band, f"{band} band", compute)
        return replace(column, **self.fields(column.name, column.label, whole.unit, compute, limit))


CHANNELS = ArrayLayout("by_channel", ("channel",), np.mean)
PAIRS = ArrayLayout("by_pair", ("source", "target"), link_mean)


def marker(name: str, label: str, **declared: Any) -> Callable[[Function], Measure]:
    """Declare a marker that is one number."""
    usual: dict[str, Any] = {"signed": True, "on_request": True}
    return built_in(name, label, **usual | declared)


def by_channel(
    name: str, label: str, limit: Function | None = None, **declared: Any
) -> Callable[[Function], Measure]:
    """Declare a function that gives a value for each channel; ``limit`` does so for a process."""
    declared["exempt"] = SINGLE_CHANNEL_EXEMPTIONS | declared.get("exempt", {})
    return CHANNELS.declare(name, label, limit, {"least_channels": 1} | declared)


def by_pair(
    name: str, label: str, limit: Function | None = None, **declared: Any
) -> Callable[[Function], Measure]:
    """Declare a function that gives a matrix over the channels."""
    return PAIRS.declare(name, label, limit, declared)


def series_of(window: Window) -> Series:
    """Return a window's samples. Markers may skip the rank check, so refuse flat channels here."""
    series = with_samples(window).series
    check_not_flat(series.data)
    return series


def shared_with_weights(
    window: Window, compute: Callable[..., Result]
) -> tuple[Result, Array | None]:
    """Return a result that a window's replicates share, and this replicate's sample weights."""
    weights = with_samples(window).weights
    return (window.source or window).shared(compute), weights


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
