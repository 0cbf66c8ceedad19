"""Measures of single channels, drawn on the head."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from dyncomplex.errors import check_choice
from dyncomplex.report.figures.canvas import INK, WIDTH, Canvas, Margins, literal, styled
from dyncomplex.report.figures.maps import (
    BAR_WIDTH,
    NO_MATRICES,
    Maps,
    difference_maps,
    fill_panels,
    map_title,
    pick_states,
    state_maps,
)
from dyncomplex.report.results_view import Names, NothingToDrawError, Run
from dyncomplex.utils.arrays import Array

# In MNE's head coordinates (m), the centre of the 10-20 ring through Fpz, T7 and Oz, and the
# angle from the vertex at which the head's outline is drawn.
_HEAD_CENTRE = np.array([0.0, 0.017, 0.04])
_OUTLINE_ANGLE = np.radians(112)
_MOST_NAMED = 32
_MOST_IN_A_ROW = 6
MOST_MARKERS, MOST_MARKER_STATES = 12, 3


@styled
def plot_scalp(results: xr.Dataset, states: Names = None) -> Figure:
    """Draw each channel's causal density and net flow on the head, seen from above.

    Colours between electrodes are weighted by inverse distance, and fade away from them. White
    dots mark the channels that differ.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with Granger matrices and at least three electrodes of known position.
    states : str or list of str, optional
        By default up to six, those in contrasts first.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A head for each state and contrast, in nats.

    See Also
    --------
    plot_granger, dyncomplex.channel_causal_density, dyncomplex.net_flow

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(1, states, seconds=20, channels=8)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> figure = dc.report.plot_scalp(results)
    >>> [panel.get_ylabel() for panel in figure.axes if "flow" in panel.get_ylabel()][0]
    'Net flow (nats)'
    """
    run = Run(results)
    _placed(run)
    density, chosen = run.need("channel_cd", NO_MATRICES), pick_states(run, states)
    blocks = {
        "Causal density (nats)": state_maps(run, density, chosen, signed=False),
        "Difference in causal\ndensity (nats)": difference_maps(run, density, chosen, "channel_cd"),
        "Net flow (nats)": state_maps(run, run["net_flow"], chosen, signed=True),
        "Difference in\nnet flow (nats)": difference_maps(run, run["net_flow"], chosen, "net_flow"),
    }
    return _draw_heads(run, blocks, chosen)


@styled
def plot_marker_maps(results: xr.Dataset, measures: Names = None, states: Names = None) -> Figure:
    """Draw each marker of single channels on the head: a row of states, then their differences.

    White dots mark the channels that differ.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with a marker such as ``lz``, and at least three electrodes of known position.
    measures : str or list of str, optional
        By default the first twelve such markers.
    states : str or list of str, optional
        By default up to three, those in contrasts first.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A row of heads for each marker, in its own unit.

    See Also
    --------
    plot_scalp

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(), "N3": dc.simulate.ScalpState(slowing=0.6)}
    >>> cohort = dc.simulate.scalp_cohort(1, states, seconds=10, channels=8)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["lz"], **quick)
    >>> figure = dc.report.plot_marker_maps(results)
    >>> [panel.get_title("left") for panel in figure.axes if panel.get_title("left")]
    ['Lempel-Ziv complexity']
    """
    run = Run(results)
    alone = (name for name in run.measures if run.facts[name].is_by_channel)
    if not (mapped := [name for name in alone if f"{name}_by_channel" in run]):
        raise NothingToDrawError("Maps of markers need a measure of single channels, such as `lz`.")
    placed, chosen, rows = _placed(run), pick_states(run, states, MOST_MARKER_STATES), []
    for at in run.pick("measure", measures, mapped[:MOST_MARKERS]):
        check_choice("measure", name := run.measures[at], mapped)
        values = run[f"{name}_by_channel"]
        own = state_maps(run, values, chosen, False), difference_maps(run, values, chosen, name)
        rows.append((run.with_unit(at), own))
    head = _Head(run["position"][placed], [])
    count = sum(len(maps.arrays) for maps in rows[0][1])
    side = min((WIDTH - 2 * BAR_WIDTH) / count - 0.1, 1.2)
    canvas = Canvas(count * (side + 0.1) + 2 * BAR_WIDTH)
    margins = Margins(left=0.05, bottom=0.1, top=0.45, right=0.05)
    for label, both in rows:
        (anchor,) = canvas.panels(1, 1, side, margins, spare=canvas.width - 0.11)
        anchor.set_axis_off()
        anchor.set_title(literal(label, 80), loc="left", pad=18, weight="bold")
        for maps, gap in zip(both, (0, BAR_WIDTH - 0.2), strict=True):
            anchor = _draw_row(canvas, anchor, gap, side, maps, head, placed)
    return canvas.figure


def _draw_row(
    canvas: Canvas,
    panel: Axes,
    gap: float,
    side: float,
    maps: Maps,
    head: "_Head",
    placed: np.ndarray,
    label: str = "",
) -> Axes:
    """Heads to the right of a panel, and their colour bar. Return the last head's panel."""
    for at, (states, values) in enumerate(maps.arrays.items()):
        panel = canvas.beside(panel, 0.1 + gap * (at == 0), side)
        head.draw(panel, values[placed], maps.scale(), maps.marks.get(states, 0 * placed)[placed])
        panel.set_title(map_title(states, side), size=8, pad=2)
    if maps.arrays:
        canvas.colour_bar(panel.images[0], panel, label)
    return panel


def _placed(run: Run) -> np.ndarray:
    placed = np.isfinite(run["position"]).all(axis=1) if "position" in run else np.zeros(0, bool)
    if placed.sum() < 3:
        raise NothingToDrawError("Scalp maps need three or more electrodes of known position.")
    return placed


def _draw_heads(run: Run, blocks: dict[str, Maps], chosen: list[int]) -> Figure:
    placed = _placed(run)
    head = _Head(run["position"][placed], [run.channels[at] for at in np.flatnonzero(placed)])
    has_key = len(head.names) <= _MOST_NAMED
    across = has_key + sum(len(maps.arrays) for maps in blocks.values()) // 2
    if across <= _MOST_IN_A_ROW:
        return _in_two_rows(blocks, across, head, placed, has_key)
    return _in_blocks(blocks, len(chosen), head, placed, has_key)


def _in_two_rows(
    blocks: dict[str, Maps], across: int, head: "_Head", placed: np.ndarray, has_key: bool
) -> Figure:
    """For each quantity, its states and then their differences."""
    labelled = list(blocks.items())
    bars = BAR_WIDTH * (1 + bool(labelled[1][1].arrays))
    side = min((WIDTH - bars) / across - 0.1, 1.7)
    canvas = Canvas(across * (side + 0.1) + bars)
    margins = Margins(left=0.05, bottom=0.15, top=0.4, right=0.05)
    for row in (labelled[:2], labelled[2:]):
        spare = canvas.width - 0.11 - side * has_key
        (panel,) = canvas.panels(1, 1, side, margins, spare=spare)
        panel.set_axis_off()
        for (label, maps), gap in zip(row, (0, BAR_WIDTH - 0.1), strict=True):
            panel = _draw_row(canvas, panel, gap, side, maps, head, placed, label)
    if has_key:
        head.draw_key(canvas.figure.axes[0])
    return canvas.figure


def _in_blocks(
    blocks: dict[str, Maps], n_states: int, head: "_Head", placed: np.ndarray, has_key: bool
) -> Figure:
    """Differences go beneath their states."""
    columns = n_states + has_key
    side = min((WIDTH - BAR_WIDTH) / columns - 0.2, 1.9)
    canvas, indent = Canvas(columns * (side + 0.2) + BAR_WIDTH), has_key * (side + 0.2)
    margins = Margins(left=0.1, bottom=0.1, top=0.4, right=0.1)
    for label, maps in blocks.items():
        for panel, values, marks, scale in fill_panels(
            canvas, maps, label, n_states, side, margins, indent
        ):
            head.draw(panel, values[placed], scale, marks[placed])
    if indent:
        head.draw_key(canvas.beside(canvas.figure.axes[0], -side - indent, side))
    return canvas.figure


class _Head:
    """Electrodes in an azimuthal equidistant projection, within the unit circle."""

    def __init__(self, positions: Array, names: list[str]) -> None:
        x, y, z = (positions - _HEAD_CENTRE).T
        polar = np.arctan2(np.hypot(x, y), z)
        radii = polar / max(_OUTLINE_ANGLE, 1.06 * polar.max())
        self.points, self.names = radii * np.exp(1j * np.arctan2(y, x)), names
        steps = np.linspace(-1, 1, 72)
        distances = np.abs((steps + 1j * steps[::-1, None])[..., None] - self.points)
        weights = (distances**2 + 0.3 / len(positions)) ** -2.5
        self.weights = weights / weights.sum(axis=2, keepdims=True)
        self.opacity = np.clip((0.8 - distances.min(axis=2)) / 0.3, 0, 1)

    def draw(self, panel: Axes, values: Array, scale: dict[str, Any], marks: np.ndarray) -> None:
        look = {"extent": (-1, 1, -1, 1), "interpolation": "bilinear", "alpha": self.opacity}
        panel.imshow(self.weights @ values, **look, **scale).set_clip_path(_draw_outline(panel))
        size = 3 if len(values) <= 64 else 1.5
        panel.plot(self.points.real, self.points.imag, "o", ms=size, mfc=INK, mec="w", mew=size / 6)
        marked, width = self.points[marks > 0], panel.bbox.width / panel.figure.dpi
        size = 3.4 * width * min((19 / len(values)) ** 0.5, 1)
        panel.plot(marked.real, marked.imag, "o", ms=size, mfc="white", mec=INK, mew=size / 7)

    def draw_key(self, panel: Axes) -> None:
        _draw_outline(panel)
        panel.set_title("Electrodes")
        for point, name in zip(self.points, self.names, strict=True):
            words = literal(name, 8)
            panel.text(point.real, point.imag, words, size=6, ha="center", va="center")


def _draw_outline(panel: Axes) -> Circle:
    outline = Circle((0, 0), 1, fill=False, edgecolor=INK, linewidth=1)
    panel.add_patch(outline)
    panel.plot([-0.13, 0, 0.13], [0.99, 1.13, 0.99], color=INK, linewidth=1)
    panel.set(xlim=(-1.1, 1.1), ylim=(-1.04, 1.16))
    panel.set_axis_off()
    return outline
