"""The sides of Phi's partition."""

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
    name_ticks,
    styled,
    text_width,
)
from dyncomplex.report.results_view import Run, finite_mean
from dyncomplex.utils.arrays import Array


@styled
def plot_partitions(results: xr.Dataset) -> Figure:
    """Draw how often each channel falls in the smaller part of Phi's weakest bipartition.

    Otherwise it falls in the larger part. Shares are of all subjects' windows, or pooled models.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run that searched for Phi's partition.

    Returns
    -------
    figure : matplotlib.figure.Figure
        For each Phi, a table of states by channels, in percent.

    See Also
    --------
    plot_lags, dyncomplex.integrated_information

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(1, states, seconds=40, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["phi_ar"], **quick)
    >>> figure = dc.report.plot_partitions(results)
    >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
    ['F3', 'F4', 'C3', 'C4']
    """
    run = Run(results)
    sides = run.need(
        "partition",
        "There is no partition to draw. That needs a measure such as `phi_ar`, with neither "
        "`measures.partition` nor `channels.subset_size`.",
    )
    states, phis = run.measured, run.texts("phi")
    windows = [run["used"] & (run.window_states == state) for state in states]
    shares = np.stack([100 * (sides[each] == 1).mean(axis=0) for each in windows], axis=1)
    pooled = np.isin(phis, run.pooled_measures)
    if pooled.any():
        sides = run["pooled_partition"][:, states]
        shares[pooled] = (
            100 * finite_mean(np.where(sides < 0, np.nan, sides)).swapaxes(0, 1)[pooled]
        )
    margins = Margins(text_width(run.measured_states) + 0.4, bottom=0.05, top=0.27, right=1.0)
    length = np.clip(0.7 * len(run.channels), 3, WIDTH - margins.left - margins.right)
    canvas = Canvas(margins.left + length + margins.right)
    panels = canvas.panels(len(phis), 1, np.clip(0.22 * len(states), 0.6, 1.5), margins)
    canvas.skip(label_depth(run.channels, length) + 0.2)
    for panel, name, table in zip(panels, phis, shares, strict=True):
        shown = panel.imshow(
            table, cmap="Purples", vmin=0, vmax=100, interpolation="none", aspect="auto"
        )
        panel.set_title(run.labels[run.measures.index(name)], loc="left")
        panel.set(xticks=[], ylabel="State")
        name_ticks(panel.yaxis, run.measured_states)
        if table.size <= 72 and len(run.channels) <= 24:
            _write_cells(panel, table)
    name_ticks(panels[-1].xaxis, run.channels)
    panels[-1].set_xlabel("Channel")
    canvas.colour_bar(shown, panels[0], "Models (%)" if pooled.any() else "Windows (%)")
    return canvas.figure


def _write_cells(panel: Axes, percentages: Array) -> None:
    for (row, column), value in np.ndenumerate(percentages):
        shade = "white" if value > 60 else INK
        panel.text(column, row, f"{value:.0f}", ha="center", va="center", size=7.5, color=shade)
