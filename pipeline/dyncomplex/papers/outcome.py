"""Building an experiment's outcome: its claims, their evidence and its figure."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dyncomplex.utils.colours import COLOURS

Rng = np.random.Generator

MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1}


class Claim(NamedTuple):
    """A paper's statement, whether our numbers bear it out, and those numbers."""

    text: str
    holds: bool | np.bool_
    evidence: str


class Outcome(NamedTuple):
    """An experiment's numbers, their figure and the claims that they test."""

    table: pd.DataFrame
    figure: Figure
    claims: list[Claim]


def log_slope(x: ArrayLike, y: ArrayLike) -> float:
    """The exponent of the power law that fits best."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def has_peak(curve: ArrayLike) -> bool:
    """Whether some point stands above both ends."""
    values = np.asarray(curve)
    return bool(values.max() > max(values[0], values[-1]))


def has_mean_peak(samples: ArrayLike) -> bool:
    """Whether the mean of paired curves, (sample, point), tops both ends by 3 standard errors."""
    curves = np.asarray(samples)
    over_first, over_last = (pd.DataFrame(curves[:, 1:-1] - curves[:, [end]]) for end in (0, -1))
    clear = [rise.mean() > 3 * rise.sem() for rise in (over_first, over_last)]
    return bool((clear[0] & clear[1]).any())


def quoted(values: Iterable[Any], spec: str = ".3g") -> str:
    """Format numbers for a sentence."""
    return ", ".join(format(value, spec) for value in values) or "none"


def panels(*labels: tuple[str, str], columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure with one panel for each pair of x and y labels."""
    columns = min(columns, len(labels))
    rows = -(-len(labels) // columns)
    size = max(4.2 * columns, 6.8), 3.3 * rows + 0.9
    figure = Figure(figsize=size, dpi=120, layout="constrained")
    axes = []
    for index, (x, y) in enumerate(labels):
        panel = figure.add_subplot(rows, columns, index + 1, xlabel=x, ylabel=y)
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        axes.append(panel)
    return figure, axes


def series(index: int) -> dict[str, Any]:
    """The colour and marker of the nth curve in a panel."""
    return {"color": COLOURS[index], "marker": MARKERS[index], "markersize": 4}


def cloud(panel: Axes, x: ArrayLike, y: ArrayLike, index: int = 0, label: str = "") -> None:
    """Draw a scatter plot, with smaller dots for more points, rasterised to keep SVGs small."""
    area = np.clip(12_000 / np.size(x), 3, 14)
    colour, marker = COLOURS[index], MARKERS[index]
    panel.scatter(x, y, area, colour, marker=marker, alpha=0.6, lw=0, label=label, rasterized=True)


def legend(panel: Axes, **options: Any) -> None:
    """Add a small, unframed legend."""
    panel.legend(frameon=False, fontsize=8, title_fontsize=8, **options)
