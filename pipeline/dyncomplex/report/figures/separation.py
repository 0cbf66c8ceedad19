"""How well the measures separate the states."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from dyncomplex.report.figures.canvas import (
    INK,
    PALE,
    Canvas,
    Margins,
    key,
    literal,
    name_ticks,
    styled,
    text_width,
)
from dyncomplex.report.figures.panels import pick_measures
from dyncomplex.report.results_view import Run

MOST_CONTRASTS = 3


@styled
def plot_separation(results: xr.Dataset) -> Figure:
    """Draw how well each measure tells two states apart in subjects who were left out.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with a contrast and several subjects.

    Returns
    -------
    figure : matplotlib.figure.Figure
        For each of up to three contrasts, the area under the ROC curve; 0.5 is chance.

    See Also
    --------
    plot_effect_sizes, plot_states

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(3, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cn", "cd"], **quick)
    >>> figure = dc.report.plot_separation(results)
    >>> [panel.get_title() for panel in figure.axes]
    ['W against N3']
    """
    run = Run(results)
    within = run.need(
        "auc", "Separation in a subject left out needs a contrast and several subjects."
    )
    chosen, contrasts = pick_measures(run, None), run.contrasts[:MOST_CONTRASTS]
    labels, canvas = [run.labels[at] for at in chosen], Canvas()
    dot: dict[str, Any] = {"marker": "o", "linestyle": "", "color": INK}
    canvas.legend(
        [(key(**dot), "Within a subject"), (key(**dot, mfc="w", ms=7), "Between subjects")]
    )
    margins = Margins(left=0.15, bottom=0.45, right=0.15)
    indent, spare = text_width(labels, 40), 2.2 * (MOST_CONTRASTS - len(contrasts))
    height = 0.22 * len(chosen) + 0.1
    panels = canvas.panels(len(contrasts), len(contrasts), height, margins, indent, spare)
    for panel, contrast in zip(panels, contrasts, strict=True):
        rows = range(len(chosen))
        panel.axvline(0.5, color=PALE, linewidth=1)
        panel.plot(run["auc_between"][contrast.index, chosen], rows, **dot, mfc="w", ms=7)
        if run["n_pairs"][contrast.index]:
            panel.plot(within[contrast.index, chosen], rows, **dot)
        panel.set(xlim=(-0.03, 1.03), ylim=(len(chosen) - 0.5, -0.5), yticks=[], xlabel="AUC")
        panel.set_title(f"{literal(contrast.a, 12)} against {literal(contrast.b, 12)}")
    name_ticks(panels[0].yaxis, labels, 40)
    return canvas.figure
