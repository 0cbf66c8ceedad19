"""Each subject's values against their surrogates."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncomplex.report.figures.canvas import (
    INK,
    PALE,
    colour,
    key,
    styled,
)
from dyncomplex.report.figures.panels import (
    MARKS,
    dot_size,
    make_headroom,
    measure_panels,
    subject_positions,
    uprights,
)
from dyncomplex.report.results_view import Names, Run


@styled
def plot_nulls(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw each subject's observed value against the middle 95% of its surrogates.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with surrogates.
    measures : str or list of str, optional
        One panel for each; by default all that were tested, without their bands and lags.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each measure, in its own unit.

    See Also
    --------
    plot_states, plot_controls

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(2, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 19}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cn"], **quick)
    >>> figure = dc.report.plot_nulls(results)
    >>> [panel.get_title() for panel in figure.axes]
    ['Neural complexity']
    """
    run = Run(results)
    p = run.need(
        "p_null",
        "No measure was tested against surrogates. That needs `significance.surrogates` above 0, "
        "and under the mixing or reversal null a measure that depends on lags.",
    )
    tested = [
        name for name in run.base_measures if np.isfinite(p[..., run.measures.index(name)]).any()
    ]
    chosen = run.pick("measure", measures, tested or run.base_measures)
    dot = {"marker": "o", "linestyle": "", "color": INK}
    keys: list[tuple[Artist, str]] = [
        (key(**dot), f"p ≤ {run.alpha:g}"),
        (key(**dot, markerfacecolor="white"), f"p > {run.alpha:g}"),
        (key(color=PALE, linewidth=4), "Surrogates"),
    ]
    canvas, panels = measure_panels(run, chosen, keys)
    for panel, measure in zip(panels, chosen, strict=True):
        _draw_null(panel, run, measure)
    return canvas.figure


def _draw_null(panel: Axes, run: Run, measure: int) -> None:
    p, observed, low, high = (
        run[name][..., measure] for name in ("p_null", "null_observed", "null_low", "null_high")
    )
    x, size = subject_positions(run, 0.42), 0.85 * dot_size(run)
    panel.plot(*uprights(x, low, high), color=PALE, lw=0.8 * size, solid_capstyle="round", zorder=0)
    for state in range(len(run.states)):
        shade, rejected = colour(run, state), p[:, state] <= run.alpha
        for rows, face in ((rejected, shade), (~rejected, "white")):
            style = {"ms": size, "mec": shade, "mfc": face, "mew": size / 5, "zorder": MARKS}
            panel.plot(x[rows, state], observed[rows, state], "o", **style)
        if (count := np.isfinite(p[:, state]).sum()) and len(run.states) <= 16:
            tally, size_of_text = f"{rejected.sum()}/{count}", 7 if count < 100 else 5
            on_top = panel.get_xaxis_transform()
            panel.text(state, 0.94, tally, ha="center", size=size_of_text, transform=on_top)
    make_headroom(panel, 0.1)
