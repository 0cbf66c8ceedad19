"""What markers by channel and by pair have in common: an array, whose mean is the value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dyncomplex.measures.definition import Function, Measure, Profile, built_in
from dyncomplex.measures.window import Window
from dyncomplex.utils.arrays import Array

ALONE = dict.fromkeys(
    ("mixing_null", "reversal_null", "mixing_control"),
    "It is computed from each channel alone, and claims no interaction between them.",
)


@dataclass(frozen=True)
class Layout:
    """How a marker's array is kept in the results, and averaged."""

    suffix: str
    dims: tuple[str, ...]
    mean: Callable[[Array], Any]

    def fields(
        self, name: str, label: str, unit: str, compute: Function, limit: Function | None
    ) -> dict[str, Any]:
        """Those of a column, from functions that give its array for data and for a process."""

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


def pair_mean(matrix: Array) -> float:
    """Over the ordered pairs of different channels."""
    return float(matrix[~np.eye(len(matrix), dtype=bool)].mean())


CHANNELS = Layout("by_channel", ("channel",), np.mean)
PAIRS = Layout("by_pair", ("source", "target"), pair_mean)


def marker(name: str, label: str, **declared: Any) -> Callable[[Function], Measure]:
    """Declare a marker that is one number."""
    usual: dict[str, Any] = {"signed": True, "on_request": True}
    return built_in(name, label, **usual | declared)


def by_channel(
    name: str, label: str, limit: Function | None = None, **declared: Any
) -> Callable[[Function], Measure]:
    """Declare a function that gives a value for each channel; ``limit`` does so for a process."""
    declared["exempt"] = ALONE | declared.get("exempt", {})
    return CHANNELS.declare(name, label, limit, {"least_channels": 1} | declared)


def by_pair(
    name: str, label: str, limit: Function | None = None, **declared: Any
) -> Callable[[Function], Measure]:
    """Declare a function that gives a matrix over the channels."""
    return PAIRS.declare(name, label, limit, declared)
