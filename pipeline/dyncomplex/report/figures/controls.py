"""What is left of each significant difference under each control."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dyncomplex.inference.values import MAIN
from dyncomplex.report.controls import Share, outcome, share_in_words, shown_controls, title_of
from dyncomplex.report.figures.canvas import (
    GREY,
    INK,
    PALE,
    Canvas,
    Margins,
    literal,
    styled,
    text_width,
)
from dyncomplex.report.results_view import Contrast, Names, NothingToDrawError, Run
from dyncomplex.utils.colours import GREEN, VERMILION

_VERDICTS = {"survives": GREEN, "removed": VERMILION, "unresolved": PALE}
_LEAST, _MOST = -0.3, 1.4  # The shares that the axis spans.
_MOST_ROWS = 40
_LETTERS = 44


@styled
def plot_controls(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw the share of each difference that is left under each control, with its 95% interval.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with a contrast and controls.
    measures : str or list of str, optional
        By default those that differ significantly, in each contrast.

    Returns
    -------
    figure : matplotlib.figure.Figure
        For each contrast, a row for each measure and a panel for each control.

    See Also
    --------
    plot_states, plot_nulls

    Examples
    --------
    One channel drives the other only in W, and no matching of spectra removes that:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((6, 2, 2, 1000))
    >>> data[:, 0, 1, 1:] += data[:, 0, 0, :-1]
    >>> cohort = {(s, state): data[s, at] for s in range(6) for at, state in enumerate(["W", "N3"])}
    >>> quick = {"sfreq": 100, "significance": {"bootstrap": 0, "surrogates": 0}}
    >>> results = dc.analyze(cohort, measures=["cd"], controls=["spectrum"], **quick)
    >>> figure = dc.report.plot_controls(results)
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['Causal density']
    """
    run = Run(results)
    if not (controls := shown_controls(run)):
        raise NothingToDrawError("Controls need a contrast, and some of `controls.include`.")
    asked = None if measures is None else run.pick("measure", measures, [])
    has_any = [
        "artefacts" in controls or len(run.facts[name].exempt_controls) < 2 for name in run.measures
    ]
    rows = {
        each: asked or [at for at in run.significant(each) if has_any[at]][:_MOST_ROWS]
        for each in run.contrasts
    }
    if not any(rows.values()):
        raise NothingToDrawError("No difference is significant, so none needs its controls drawn.")
    canvas = Canvas()
    canvas.legend([(Patch(color=shade), verdict.title()) for verdict, shade in _VERDICTS.items()])
    indent = text_width([run.labels[at] for each in rows.values() for at in each], _LETTERS) + 0.1
    for contrast, chosen in rows.items():
        if chosen:
            _draw_contrast(canvas, run, contrast, chosen, controls, max(indent, 1.5))
    return canvas.figure


def _draw_contrast(
    canvas: Canvas,
    run: Run,
    contrast: Contrast,
    measures: list[int],
    controls: list[str],
    indent: float,
) -> None:
    margins = Margins(left=0.12, bottom=0.65, top=0.3, right=0.6)
    panels = canvas.panels(len(controls), len(controls), 0.32 * len(measures), margins, indent)
    any_filtered = any(at in run.filtered for at in measures)
    for panel, control in zip(panels, controls, strict=True):
        for row, measure in enumerate(measures):
            _draw_bar(panel, row, outcome(run, contrast, measure, control))
        panel.axvline(0, color=GREY, lw=0.7)
        panel.axvline(1, color=GREY, lw=0.7, linestyle=":")
        panel.set_xticks([0, 0.5, 1], ["0", "50", "100"])
        is_pooled = run.declared_controls[control].share_of != MAIN
        is_pooled = is_pooled and not (control == "spectrum" and any_filtered)
        whole = "the pooled" if is_pooled and not run.pooled_measures else "the"
        panel.set(xlim=(_LEAST, _MOST), ylim=(len(measures) - 0.5, -0.5), yticks=[])
        panel.set(title=title_of(run, control), xlabel=f"Share of {whole}\ndifference left (%)")
        panel.spines["left"].set_visible(False)
    panels[0].set_yticks(
        range(len(measures)), [literal(run.labels[at], _LETTERS) for at in measures]
    )
    panels[0].tick_params(axis="y", length=0, labelsize=8.5)
    pair = f"{literal(contrast.a, 12)} \N{MINUS SIGN} {literal(contrast.b, 12)}"
    panels[0].annotate(
        pair, (0, 1), (-4, 6), "axes fraction", "offset points", ha="right", weight="bold"
    )


def _draw_bar(panel: Axes, row: int, found: Share) -> None:
    if found.verdict == "untestable":
        panel.text(0.04, row, "untestable", color=GREY, size=8, style="italic", va="center")
        return
    share, low, high = np.clip([found.share, found.low, found.high], _LEAST, _MOST)
    panel.barh(row, share, 0.62, color=_VERDICTS[found.verdict])
    panel.plot([low, high], [row, row], color=INK, lw=1, solid_capstyle="butt")
    weight = "bold" if found.verdict == "survives" else "normal"
    panel.text(_MOST + 0.04, row, share_in_words(found.share), size=8.5, va="center", weight=weight)
