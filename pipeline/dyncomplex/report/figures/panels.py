"""Panels for each measure or state, and where subjects' marks lie in them."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from dyncomplex.report.figures.canvas import (
    WIDTH,
    Canvas,
    Margins,
    label_depth,
    literal,
    name_ticks,
    state_keys,
    text_width,
)
from dyncomplex.report.results_view import Names, Run
from dyncomplex.utils.arrays import Array

# With more marks than this in a panel, they are stored as an image, which keeps the page small.
_MOST_VECTOR_MARKS = 300
_MOST_MEASURES = 20
MARKS = 1  # Their place in the order of drawing.


def measure_panels(
    run: Run,
    measures: Sequence[int],
    keys: list[tuple[Artist, str]],
    ticks: list[str] | None = None,
) -> tuple[Canvas, list[Axes]]:
    """Across each lie the states, or other ``ticks``; with none, a labelled axis of numbers."""
    ticks = run.states if ticks is None else ticks
    n_states = len(ticks)
    most = 5 if 0 < n_states <= 3 else 4 if n_states <= 5 else 2 if n_states <= 16 else 1
    columns = math.ceil(len(measures) / math.ceil(len(measures) / most))
    canvas = Canvas(min(WIDTH, columns * max(3.2, WIDTH / most)))
    if keys:
        canvas.legend(keys)
    depth = label_depth(ticks, canvas.width / columns - 0.9) if ticks else 0.42
    letters = int((canvas.width / columns - 0.6) / text_width(["x"]))
    titles = [textwrap.wrap(literal(run.labels[measure], 120), letters) for measure in measures]
    top = 0.14 + 0.15 * max(map(len, titles))
    margins = Margins(left=0.66, bottom=depth + 0.08, top=top, right=0.1)
    panels = canvas.panels(len(measures), columns, 1.75, margins, indent=0.14)
    for panel, measure, title in zip(panels, measures, titles, strict=True):
        panel.set_title("\n".join(title), size=9)
        panel.set_ylabel(literal(run.units[measure]))
        if ticks:
            name_ticks(panel.xaxis, ticks)
            panel.set_xlim(-0.5, n_states - 0.5)
        if run["n_windows"].size > _MOST_VECTOR_MARKS:
            panel.set_rasterization_zorder(MARKS + 0.25)
    return canvas, panels


def subject_positions(run: Run, spread: float) -> Array:
    """Across the panel, shaped (subject, state); each subject keeps its own offset."""
    count = len(run.subjects)
    offsets = np.linspace(-spread, spread, count + 2)[1:-1]
    return offsets[:, None] + np.arange(len(run.states))


def dot_size(run: Run) -> float:
    return float(np.clip(14 / np.sqrt(len(run.subjects)), 1.8, 5))


def uprights(x: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Many vertical strokes as one broken line."""
    gaps = np.full(x.shape, np.nan)
    return np.stack([x, x, gaps], -1).ravel(), np.stack([low, high, gaps], -1).ravel()


def make_headroom(panel: Axes, share: float) -> None:
    low, high = panel.get_ylim()
    panel.set_ylim(low, low + (high - low) / (1 - share))


def state_panels(
    run: Run, count: int, bottom: float = 0.5, **keys: Any
) -> tuple[Canvas, list[Axes]]:
    """Panels side by side, under a legend of the states."""
    canvas = Canvas(WIDTH if count > 1 else WIDTH / 2)
    canvas.legend(state_keys(run, run.measured, **keys))
    columns = 2 if count == 4 else min(count, 3)
    return canvas, canvas.panels(count, columns, 1.9, Margins(bottom=bottom))


def pick_measures(run: Run, measures: Names) -> list[int]:
    return run.pick("measure", measures, run.base_measures[:_MOST_MEASURES])
