"""The look that the experiments' figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dyncomplex.utils.colours import COLOURS

MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1}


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
    """Scatter points, smaller the more they are; as pixels, to keep vector files light."""
    area = np.clip(12_000 / np.size(x), 3, 14)
    colour, marker = COLOURS[index], MARKERS[index]
    panel.scatter(x, y, area, colour, marker=marker, alpha=0.6, lw=0, label=label, rasterized=True)


def legend(panel: Axes, **options: Any) -> None:
    """Add a small, unframed legend."""
    panel.legend(frameon=False, fontsize=8, title_fontsize=8, **options)
