"""Where in frequency each significant difference in a lagged measure lies."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dyncomplex.report.figures.canvas import GREY, INK, Canvas, Margins, key, literal, styled
from dyncomplex.report.questions import UP, list_questions
from dyncomplex.report.results_view import Names, NothingToDrawError, Run
from dyncomplex.utils.colours import SKY

_MOST_PANELS = 12
_LETTERS = 42


@styled
def plot_frequencies(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw how much of each difference lies in each band of frequency.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with the mixing control, and with ``cd``, ``bcd`` or ``irreversibility``.
    measures : str or list of str, optional
        By default those that differ significantly, in each question.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each question and measure, up to twelve. The line is the difference between
        pooled models, and the bars are the part of it that is beyond volume conduction. Each sums
        to about the whole difference.

    See Also
    --------
    plot_controls, plot_bands

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(2, states, seconds=30, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": ["mixing"]}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> figure = dc.report.plot_frequencies(results, "cd")
    >>> figure.axes[0].get_xlabel()
    'Frequency (Hz)'
    """
    run = Run(results)
    lacking = "Frequencies need the mixing control, and cd, bcd or irreversibility."
    pooled = run.need("finding_by_frequency", lacking)
    excess, middles = run["finding_excess_by_frequency"], run["frequency_bin"]
    asked = None if measures is None else run.pick("measure", measures, [])
    shown = [
        (question, int(measure))
        for question in list_questions(run)
        for measure in asked or np.flatnonzero(run.differs(question.index))
        if np.isfinite(pooled[question.index, measure]).all()
    ][:_MOST_PANELS]
    if not shown:
        raise NothingToDrawError("No significant finding can be split by frequency.")

    canvas, edges = Canvas(), 2 * middles[0] * np.arange(len(middles) + 1)
    beyond = run.declared_controls["mixing"].title
    canvas.legend([(key(color=INK), "In pooled models"), (Patch(color=SKY), beyond)])
    panels = canvas.panels(len(shown), 3, 1.4, Margins(left=0.85, top=0.55))
    for panel, (question, measure) in zip(panels, shown, strict=True):
        panel.bar(middles, excess[question.index, measure], 1.7 * middles[0], color=SKY)
        panel.stairs(pooled[question.index, measure], edges, baseline=None, color=INK, lw=1.2)
        panel.axhline(0, color=GREY, lw=0.7)
        direction = f"Positive if {question.in_words(UP)}"
        names = run.labels[measure], question.title, direction
        panel.set_title("\n".join(literal(name, _LETTERS) for name in names), size=8.5)
        panel.set(xlim=(0, edges[-1]), xlabel="Frequency (Hz)", ylabel="Part in each band")
    return canvas.figure
