"""The look that the figures share, and panels laid out in inches.

Matplotlib's automatic layouts would treble the time to draw, so margins follow from the labels.
"""

import functools
import io
import math
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dyncomplex.report.results_view import Names, Run
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.colours import BLACK, BLUE, GREEN, ORANGE, PINK, SKY, VERMILION

WIDTH = 9.6
INK, GREY, PALE = "#1f2933", "#7b8794", "#cbd2d9"
_COLOURS = (ORANGE, SKY, BLUE, GREEN, PINK, VERMILION, BLACK)
_TWO_COLOURS = (ORANGE, BLUE)
_DASHES = ("-", "--", "-.", ":")
_INCHES_PER_LETTER = 0.072
_LINE_HEIGHT = 0.125
_MOST_LETTERS = 20
_ROUND_STEPS = (1, 2, 5, 10)
_STYLE: dict[Any, Any] = {
    "font.size": 9, "text.color": INK, "text.usetex": False, "text.parse_math": True,
    "figure.facecolor": "white", "figure.constrained_layout.use": False, "figure.autolayout": False,
    "axes.facecolor": "white", "axes.edgecolor": GREY, "axes.linewidth": 0.7, "axes.grid": False,
    "axes.spines.top": False, "axes.spines.right": False, "axes.labelcolor": INK,
    "axes.labelsize": 8.5, "axes.titlesize": 9.5, "axes.titley": 1.0,
    "axes.formatter.useoffset": False, "axes.formatter.limits": (-5, 6),
    "xtick.color": GREY, "xtick.labelcolor": INK, "xtick.labelsize": 8, "xtick.major.size": 2.5,
    "ytick.color": GREY, "ytick.labelcolor": INK, "ytick.labelsize": 8, "ytick.major.size": 2.5,
    "lines.linewidth": 1.5, "lines.markersize": 4.5, "legend.frameon": False,
    "image.origin": "upper", "svg.fonttype": "none", "svg.hashsalt": "dyncomplex",
    "svg.image_inline": True, "savefig.bbox": "standard",
}  # fmt: skip

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
# With more marks than this in a panel, they are stored as an image, which keeps the page small.
_MOST_VECTOR_MARKS = 300
_MOST_MEASURES = 20
MARKS = 1  # Their place in the order of drawing.


def styled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Use the report's style within the call, and leave the user's as it was."""

    @functools.wraps(function)
    def in_style(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with mpl.rc_context(_STYLE):
            return function(*args, **kwargs)

    return in_style


def literal(name: str, most: int = _MOST_LETTERS) -> str:
    """A user's name as text that is short, is not mathematics, and is valid in SVG."""
    if len(name) > most:
        name = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    return "".join(c if c.isprintable() else "?" for c in name).replace("$", r"\$")


def text_width(names: Sequence[str], most: int = _MOST_LETTERS) -> float:
    """Roughly the inches that the longest takes as a tick label."""
    return _INCHES_PER_LETTER * max(
        sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in literal(name, most))
        for name in names
    )


def label_depth(names: Sequence[str], length: float) -> float:
    """The inches that `name_ticks` takes below an x axis of this length."""
    return 0.12 + (text_width(names) if _must_turn(names, length) else _LINE_HEIGHT)


def _must_turn(names: Sequence[str], length: float) -> bool:
    return (text_width(names) + 0.04) * len(names) > length


def name_ticks(axis: Axis, names: Sequence[str], most: int = _MOST_LETTERS) -> None:
    """Label positions 0, 1, ...; turn the names if they would touch, then skip some."""
    across = axis.axis_name == "x"  # type: ignore[attr-defined]
    box = axis.axes.bbox
    length = (box.width if across else box.height) / axis.axes.figure.dpi
    step = math.ceil(len(names) * 0.1 / length)
    axis.set_ticks(
        range(0, len(names), step),
        [literal(name, most) for name in names[::step]],
        rotation=90 * (across and _must_turn(names, length)),
        fontsize=8 if len(names) * _LINE_HEIGHT <= length else 6.5,
    )


def colour(run: Run, state: int) -> Any:
    return nth_colour(state, len(run.states))


def nth_colour(index: int, count: int) -> Any:
    if count > len(_COLOURS):
        return mpl.colormaps["viridis"](0.95 * index / (count - 1))
    return (_TWO_COLOURS if count == 2 else _COLOURS)[index]


def line_style(run: Run, state: int) -> dict[str, Any]:
    """Dashes as well as colour, for pages printed in grey."""
    return {"color": colour(run, state), "linestyle": _DASHES[state % len(_DASHES)]}


def state_keys(run: Run, states: Sequence[int], **style: Any) -> list[tuple[Artist, str]]:
    return [(key(**(line_style(run, at) | style)), literal(run.states[at])) for at in states]


def key(**style: Any) -> Line2D:
    return Line2D([], [], **style)


@dataclass(frozen=True)
class Margins:
    """Inches around each panel."""

    left: float = 0.8
    bottom: float = 0.5
    top: float = 0.3
    right: float = 0.12


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure only once pyplot has drawn something."""
        buffer = io.BytesIO()
        styled(self.savefig)(buffer, format="png")
        return buffer.getvalue()


class Canvas:
    """A figure that grows downward, a block of panels at a time."""

    def __init__(self, width: float = WIDTH) -> None:
        self.figure = _Figure(figsize=(width, 1))
        self.width, self._depth = width, 0.05
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}

    def legend(self, keys: Sequence[tuple[Artist, str]]) -> None:
        """Call this first: it stands above the panels."""
        handles, labels = zip(*keys, strict=True)
        columns = max(int(self.width / (text_width(labels, 60) + 0.65)), 1)
        padded = [
            f" {label}" for label in labels
        ]  # Older versions hide a label that starts with _.
        self.figure.legend(
            handles, padded, loc="upper center", ncols=columns, fontsize=8.5, borderaxespad=0.1
        )
        self._depth += 0.05 + 0.19 * math.ceil(len(keys) / columns)

    def panels(
        self,
        count: int,
        columns: int,
        height: float,
        margins: Margins,
        indent: float = 0.0,
        spare: float = 0.0,
    ) -> list[Axes]:
        """Rows of panels of this height, with inches left free on the left and the right."""
        across, down = (
            (self.width - indent - spare) / columns,
            height + margins.top + margins.bottom,
        )
        panels = [
            self._add(
                indent + at % columns * across + margins.left,
                self._depth + at // columns * down + margins.top,
                across - margins.left - margins.right,
                height,
            )
            for at in range(count)
        ]
        self.skip(math.ceil(count / columns) * down)
        return panels

    def skip(self, inches: float) -> None:
        """Grow by this much, keeping every panel's size and distance from the top."""
        self._depth += inches
        self.figure.set_figheight(self._depth)
        for panel in self._boxes:
            self._place(panel)

    def beside(self, neighbour: Axes, gap: float, width: float) -> Axes:
        """A panel as tall as its neighbour, that starts ``gap`` inches past its right edge."""
        left, top, across, height = self._boxes[neighbour]
        panel = self._add(left + across + gap, top, width, height)
        self._place(panel)
        return panel

    def colour_bar(self, shown: ScalarMappable, beside: Axes, label: str) -> None:
        panel, ticks = self.beside(beside, 0.12, 0.1), MaxNLocator(4, steps=_ROUND_STEPS)
        bar = self.figure.colorbar(shown, cax=panel, label=label, ticks=ticks)
        bar.outline.set_visible(False)

    def _add(self, left: float, top: float, width: float, height: float) -> Axes:
        panel = self.figure.add_axes((0, 0, 1, 1))
        panel.yaxis.set_major_locator(MaxNLocator(4, steps=_ROUND_STEPS))
        panel.xaxis.set_major_locator(MaxNLocator(6, steps=_ROUND_STEPS))
        self._boxes[panel] = left, top, width, height
        return panel

    def _place(self, panel: Axes) -> None:
        left, top, width, height = self._boxes[panel]
        box = np.array([left, self._depth - top - height, width, height])
        panel.set_position(tuple(box / np.tile([self.width, self._depth], 2)))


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
