"""Granger matrices, and what they share with scalp maps: panels on one colour scale."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
from dyncomplex.report.results_view import Names, Run
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

MOST_MAPS = 6
BAR_WIDTH = 1.05
NO_MATRICES = (
    "There are no Granger matrices. They need a measure such as `cd`, and one model of all the "
    "channels, not `channels.subset_size`."
)


@dataclass(frozen=True, eq=False)
class Maps:
    """Arrays that share a colour scale, each under its state or its contrast's two."""

    arrays: dict[tuple[str, ...], Array]
    signed: bool
    # For each entry: 1 if it differs significantly, and 2 if that also survives the mixing control.
    marks: dict[tuple[str, ...], np.ndarray] = field(default_factory=dict)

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
) -> Iterator[tuple[Axes, Array, np.ndarray, dict[str, Any]]]:
    """Yield a titled panel for each map; once they are drawn, add their colour bar."""
    if not maps.arrays:
        return
    panels, scale = (
        canvas.panels(len(maps.arrays), columns, side, margins, indent, BAR_WIDTH),
        maps.scale(),
    )
    for panel, (states, array) in zip(panels, maps.arrays.items(), strict=True):
        panel.set_title(map_title(states, side))
        yield panel, array, maps.marks.get(states, np.zeros(array.shape)), scale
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
        for panel, matrix, marks, scale in fill_panels(canvas, maps, label, columns, side, margins):
            panel.imshow(matrix, interpolation="none", aspect="auto", **scale)
            size = min(30 * side / len(matrix), 6)
            for mark, face in ((1, "white"), (2, INK)):
                sources, targets = np.nonzero(marks == mark)
                edge = INK if mark == 1 else "white"
                panel.plot(targets, sources, "o", ms=size, mfc=face, mec=edge, mew=size / 8)
            name_ticks(panel.xaxis, run.channels)
            name_ticks(panel.yaxis, run.channels)
            panel.set(xlabel="Target", ylabel="Source", facecolor="#e4e7eb")
            panel.spines[:].set_visible(False)
    return canvas.figure
