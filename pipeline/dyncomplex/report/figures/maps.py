"""Granger matrices, and measures of single channels drawn on the head."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from dyncomplex.errors import check_choice
from dyncomplex.report.figures.canvas import (
    INK,
    WIDTH,
    Canvas,
    Margins,
    label_depth,
    literal,
    name_ticks,
    styled,
    text_width,
)
from dyncomplex.report.results_view import Names, NothingToDrawError, Run
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

MOST_MAPS = 6
BAR_WIDTH = 1.05
NO_MATRICES = (
    "There are no Granger matrices. They need a measure such as `cd`, and one model of all the "
    "channels, not `channels.subset_size`."
)

# In MNE's head coordinates (m), the centre of the 10-20 ring through Fpz, T7 and Oz, and the
# angle from the vertex at which the head's outline is drawn.
_HEAD_CENTRE = np.array([0.0, 0.017, 0.04])
_OUTLINE_ANGLE = np.radians(112)
_MOST_NAMED = 32
_MOST_IN_A_ROW = 6
MOST_MARKERS, MOST_MARKER_STATES = 12, 3


@dataclass(frozen=True, eq=False)
class Maps:
    """Arrays that share a colour scale, each under its state or its contrast's two."""

    arrays: dict[tuple[str, ...], Array]
    signed: bool
    # For each entry: 1 if it differs significantly, and 2 if that also survives the mixing control.
    marks: dict[tuple[str, ...], np.ndarray] = field(default_factory=dict)

    def marks_of(self, states: tuple[str, ...]) -> np.ndarray:
        return self.marks.get(states, np.zeros(self.arrays[states].shape))

    def scale(self) -> dict[str, Any]:
        values = np.concatenate([each[np.isfinite(each)] for each in self.arrays.values()])
        most = np.abs(values).max(initial=0) or 1
        if self.signed:
            return {"cmap": "RdBu_r", "vmin": -most, "vmax": most}
        return {"cmap": "viridis", "vmin": values.min(initial=most), "vmax": most}


def state_maps(run: Run, values: Array, states: list[int], signed: bool) -> Maps:
    return Maps({(run.states[at],): known_mean(values[:, at]) for at in states}, signed)


def difference_maps(run: Run, values: Array, states: list[int], tested: str | None) -> Maps:
    """With the differences that were ``tested``, if they were: "link", or a measure of channels."""
    names = {run.states[at] for at in states}
    within = [each for each in run.contrasts if {each.a, each.b} <= names]
    if not (tested and run.knows("link_difference" if tested == "link" else "map_difference")):
        return Maps({(each.a, each.b): run.difference(values, each) for each in within}, True)
    if tested == "link":
        differences, marks = run["link_difference"], 1 * (run["link_p_adjusted"] <= run.alpha)
        if "link_mixing_verdict" in run:
            marks *= 1 + (run["link_mixing_verdict"] == "survives")
    else:
        at = run.texts("map_measure").index(tested)
        differences = run["map_difference"][:, at]
        marks = 1 * (run["map_p_adjusted"][:, at] <= run.alpha)
    places: dict[tuple[str, ...], int] = {(each.a, each.b): each.index for each in within}
    arrays, marked = ({key: own[at] for key, at in places.items()} for own in (differences, marks))
    return Maps(arrays, True, marked)


def pick_states(run: Run, states: Names, most: int = MOST_MAPS) -> list[int]:
    compared = {state for each in run.contrasts for state in (each.a, each.b)}
    first = sorted(run.measured_states, key=lambda state: state not in compared)[:most]
    return run.pick("state", states, sorted(first, key=run.states.index))


def map_title(states: tuple[str, ...], side: float) -> str:
    """Of a state or a difference, on two lines if a panel of this side is too narrow."""
    letters = int(12 * side)
    gap = " " if len(" - ".join(states)) <= letters else "\n"
    return f"{gap}\N{MINUS SIGN} ".join(literal(each, letters) for each in states)


def fill_panels(
    canvas: Canvas,
    maps: Maps,
    label: str,
    columns: int,
    side: float,
    margins: Margins,
    indent: float = 0.0,
) -> Iterator[tuple[Axes, tuple[str, ...]]]:
    """Yield a titled panel for each map, with its states; then add their colour bar."""
    if not maps.arrays:
        return
    panels = canvas.panels(len(maps.arrays), columns, side, margins, indent, BAR_WIDTH)
    for panel, states in zip(panels, maps.arrays, strict=True):
        panel.set_title(map_title(states, side))
        yield panel, states
    canvas.colour_bar(panels[0].images[0], panels[:columns][-1], label)


@styled
def plot_granger(results: xr.Dataset, band: str | None = None, states: Names = None) -> Figure:
    """Draw the mean Granger matrix of each state, and the difference for each contrast.

    Rows are sources and columns are targets. Values are in nats. The states' own are not corrected
    for bias. Dots mark the links that differ, and are black if they survive the mixing control.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with one VAR model of all its channels.
    band : str, optional
        One of the run's bands; by default all frequencies.
    states : str or list of str, optional
        By default up to six, those in contrasts first.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A matrix of channels by channels for each state and contrast.

    See Also
    --------
    plot_scalp, dyncomplex.granger

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(2, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> figure = dc.report.plot_granger(results)
    >>> [image.get_array().shape for panel in figure.axes for image in panel.images]
    [(4, 4), (4, 4), (4, 4)]
    """
    run = Run(results)
    values = run.need("granger", NO_MATRICES)
    if band is not None:
        banded = run.need("band_granger", "Matrices by band need `cd` and `measures.bands`.")
        values = banded[:, :, run.pick("band", band, [])[0]]
    chosen = pick_states(run, states)
    blocks = {
        "Granger causality (nats)": state_maps(run, values, chosen, signed=False),
        "Difference (nats)": difference_maps(run, values, chosen, None if band else "link"),
    }
    left = text_width(run.channels) + 0.35
    columns = min(len(chosen), 3 if left < 0.9 and len(run.channels) <= 24 else 2)
    across = min((WIDTH - BAR_WIDTH) / columns, left + (2.6 if len(run.channels) <= 12 else 3.6))
    side = max(across - left - 0.1, 1.2)
    margins = Margins(left, label_depth(run.channels, side) + 0.25, top=0.4, right=0.1)
    canvas = Canvas(columns * (left + side + 0.1) + BAR_WIDTH)
    for label, maps in blocks.items():
        for panel, key in fill_panels(canvas, maps, label, columns, side, margins):
            panel.imshow(maps.arrays[key], interpolation="none", aspect="auto", **maps.scale())
            size = min(30 * side / len(run.channels), 6)
            for mark, face, edge in ((1, "white", INK), (2, INK, "white")):
                sources, targets = np.nonzero(maps.marks_of(key) == mark)
                panel.plot(targets, sources, "o", ms=size, mfc=face, mec=edge, mew=size / 8)
            name_ticks(panel.xaxis, run.channels)
            name_ticks(panel.yaxis, run.channels)
            panel.set(xlabel="Target", ylabel="Source", facecolor="#e4e7eb")
            panel.spines[:].set_visible(False)
    return canvas.figure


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
    head = _Head(run)
    density, chosen = run.need("channel_cd", NO_MATRICES), pick_states(run, states)
    blocks = {
        "Causal density (nats)": state_maps(run, density, chosen, signed=False),
        "Difference in causal\ndensity (nats)": difference_maps(run, density, chosen, "channel_cd"),
        "Net flow (nats)": state_maps(run, run["net_flow"], chosen, signed=True),
        "Difference in\nnet flow (nats)": difference_maps(run, run["net_flow"], chosen, "net_flow"),
    }
    across = head.has_key + sum(len(maps.arrays) for maps in blocks.values()) // 2
    if across <= _MOST_IN_A_ROW:
        return _in_two_rows(head, blocks, across)
    return _in_blocks(head, blocks, len(chosen))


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
    head, chosen, rows = _Head(run), pick_states(run, states, MOST_MARKER_STATES), []
    for at in run.pick("measure", measures, mapped[:MOST_MARKERS]):
        check_choice("measure", name := run.measures[at], mapped)
        values = run[f"{name}_by_channel"]
        own = state_maps(run, values, chosen, False), difference_maps(run, values, chosen, name)
        rows.append((run.with_unit(at), own))
    count = sum(len(maps.arrays) for maps in rows[0][1])
    side = min((WIDTH - 2 * BAR_WIDTH) / count - 0.1, 1.2)
    canvas = Canvas(count * (side + 0.1) + 2 * BAR_WIDTH)
    margins = Margins(left=0.05, bottom=0.1, top=0.45, right=0.05)
    for label, both in rows:
        (anchor,) = canvas.panels(1, 1, side, margins, spare=canvas.width - 0.11)
        anchor.set_axis_off()
        anchor.set_title(literal(label, 80), loc="left", pad=18, weight="bold")
        for maps, gap in zip(both, (0, BAR_WIDTH - 0.2), strict=True):
            anchor = head.draw_row(canvas, anchor, gap, side, maps)
    return canvas.figure


def _in_two_rows(head: "_Head", blocks: dict[str, Maps], across: int) -> Figure:
    """For each quantity, its states and then their differences."""
    labelled = list(blocks.items())
    bars = BAR_WIDTH * (1 + bool(labelled[1][1].arrays))
    side = min((WIDTH - bars) / across - 0.1, 1.7)
    canvas = Canvas(across * (side + 0.1) + bars)
    margins = Margins(left=0.05, bottom=0.15, top=0.4, right=0.05)
    for row in (labelled[:2], labelled[2:]):
        spare = canvas.width - 0.11 - side * head.has_key
        (panel,) = canvas.panels(1, 1, side, margins, spare=spare)
        panel.set_axis_off()
        for (label, maps), gap in zip(row, (0, BAR_WIDTH - 0.1), strict=True):
            panel = head.draw_row(canvas, panel, gap, side, maps, label)
    if head.has_key:
        head.draw_key(canvas.figure.axes[0])
    return canvas.figure


def _in_blocks(head: "_Head", blocks: dict[str, Maps], n_states: int) -> Figure:
    """Differences go beneath their states."""
    columns = n_states + head.has_key
    side = min((WIDTH - BAR_WIDTH) / columns - 0.2, 1.9)
    canvas, indent = Canvas(columns * (side + 0.2) + BAR_WIDTH), head.has_key * (side + 0.2)
    margins = Margins(left=0.1, bottom=0.1, top=0.4, right=0.1)
    for label, maps in blocks.items():
        for panel, states in fill_panels(canvas, maps, label, n_states, side, margins, indent):
            head.draw(panel, maps, states)
    if indent:
        head.draw_key(canvas.beside(canvas.figure.axes[0], -side - indent, side))
    return canvas.figure


class _Head:
    """Electrodes in an azimuthal equidistant projection, within the unit circle."""

    def __init__(self, run: Run) -> None:
        positions = run["position"] if "position" in run else np.empty((0, 3))
        self.placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
        if len(self.placed) < 3:
            raise NothingToDrawError("Scalp maps need three or more electrodes of known position.")
        positions, self.names = positions[self.placed], [run.channels[at] for at in self.placed]
        self.has_key = len(self.names) <= _MOST_NAMED

        x, y, z = (positions - _HEAD_CENTRE).T
        polar = np.arctan2(np.hypot(x, y), z)
        radii = polar / max(_OUTLINE_ANGLE, 1.06 * polar.max())
        self.points = radii * np.exp(1j * np.arctan2(y, x))
        steps = np.linspace(-1, 1, 72)
        distances = np.abs((steps + 1j * steps[::-1, None])[..., None] - self.points)
        weights = (distances**2 + 0.3 / len(positions)) ** -2.5
        self.weights = weights / weights.sum(axis=2, keepdims=True)
        self.opacity = np.clip((0.8 - distances.min(axis=2)) / 0.3, 0, 1)

    def draw(self, panel: Axes, maps: Maps, states: tuple[str, ...]) -> None:
        values, scale = maps.arrays[states][self.placed], maps.scale()
        look = {"extent": (-1, 1, -1, 1), "interpolation": "bilinear", "alpha": self.opacity}
        panel.imshow(self.weights @ values, **look, **scale).set_clip_path(_draw_outline(panel))
        size = 3 if len(values) <= 64 else 1.5
        panel.plot(self.points.real, self.points.imag, "o", ms=size, mfc=INK, mec="w", mew=size / 6)
        marked = self.points[maps.marks_of(states)[self.placed] > 0]
        size = 3.4 * (panel.bbox.width / panel.figure.dpi) * min((19 / len(values)) ** 0.5, 1)
        panel.plot(marked.real, marked.imag, "o", ms=size, mfc="white", mec=INK, mew=size / 7)

    def draw_row(
        self, canvas: Canvas, panel: Axes, gap: float, side: float, maps: Maps, label: str = ""
    ) -> Axes:
        """Heads to the right of a panel, and their colour bar. Return the last head's panel."""
        for at, states in enumerate(maps.arrays):
            panel = canvas.beside(panel, 0.1 + gap * (at == 0), side)
            self.draw(panel, maps, states)
            panel.set_title(map_title(states, side), size=8, pad=2)
        if maps.arrays:
            canvas.colour_bar(panel.images[0], panel, label)
        return panel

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
