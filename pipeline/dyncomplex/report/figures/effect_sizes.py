"""All measures side by side: their effect sizes, and how well they separate the states."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncomplex.report.figures.canvas import (
    GREY,
    INK,
    PALE,
    Canvas,
    Margins,
    key,
    literal,
    name_ticks,
    nth_colour,
    pick_measures,
    styled,
    text_width,
)
from dyncomplex.report.results_view import Contrast, Names, NothingToDrawError, Run
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

_MOST_MEASURES, MOST_CONTRASTS = 60, 4
_LETTERS = 48
_SHADE = nth_colour(1, 2)
MOST_SEPARATED = 3


@styled
def plot_effect_sizes(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw each measure's effect size in each contrast, largest first.

    If the run has ``spectral_exponent``, a last panel gives each measure's correlation with it over
    a subject's windows.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with a contrast that was tested, or with the spectral exponent.
    measures : str or list of str, optional
        By default all or, of more than 60, those without their bands and lags.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel of Cohen's d for each contrast, with a row for each measure.

    See Also
    --------
    plot_states, plot_separation

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(4, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cn", "cd", "lz"], **quick)
    >>> figure = dc.report.plot_effect_sizes(results)
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['Lempel-Ziv complexity', 'Causal density', 'Neural complexity']
    """
    run = Run(results)
    usual = run.measures if len(run.measures) <= _MOST_MEASURES else run.base_measures
    chosen = np.array(run.pick("measure", measures, usual))
    sizes, has_exponent = run["effect_size"], run.knows("exponent_correlation")
    contrasts = [each for each in run.contrasts if np.isfinite(sizes[each.index]).any()]
    contrasts = contrasts[:MOST_CONTRASTS]
    if not (contrasts or has_exponent) or len(run.measures) < 2:
        raise NothingToDrawError("Effect sizes need a contrast that was tested, and two measures.")
    by = sizes[[each.index for each in contrasts]] if contrasts else run["exponent_correlation"]
    chosen = chosen[np.argsort(-np.nan_to_num(known_mean(np.abs(by)))[chosen], kind="stable")]

    canvas, count = Canvas(), len(contrasts) + has_exponent
    if contrasts:
        dots = {"marker": "o", "linestyle": "", "color": _SHADE}
        canvas.legend([(key(**dots), "Significant"), (key(**dots, mfc="white"), "Not significant")])
    labels = [run.labels[at] for at in chosen]
    indent, margins = text_width(labels, _LETTERS) + 0.1, Margins(left=0.15, right=0.15)
    spare = max(canvas.width - indent - 3.2 * count, 0.35)
    panels = canvas.panels(count, count, 0.2 * len(chosen) + 0.1, margins, indent, spare)
    for panel in panels:
        panel.set(ylim=(len(chosen) - 0.4, -0.6), yticks=[])
        panel.axvline(0, color=GREY, lw=0.7)
        panel.spines["left"].set_visible(False)
    for panel, contrast in zip(panels, contrasts, strict=False):
        _draw_contrast(panel, run, contrast, chosen)
    if has_exponent:
        _draw_correlations(panels[-1], run["exponent_correlation"][:, chosen])
    panels[0].set_yticks(range(len(chosen)), [literal(each, _LETTERS) for each in labels])
    panels[0].tick_params(axis="y", length=0)
    return canvas.figure


def _draw_contrast(panel: Axes, run: Run, contrast: Contrast, chosen: np.ndarray) -> None:
    sizes, rows = run["effect_size"][contrast.index, chosen], np.arange(len(chosen))
    differs = np.isin(chosen, run.significant(contrast))
    panel.hlines(rows, 0, sizes, PALE, linewidth=1.2)
    panel.plot(sizes[differs], rows[differs], "o", color=_SHADE)
    panel.plot(sizes[~differs], rows[~differs], "o", color=_SHADE, mfc="white")
    reach = 1.15 * np.abs(sizes[np.isfinite(sizes)]).max(initial=0) or 1
    title = f"{literal(contrast.a, 12)} \N{MINUS SIGN} {literal(contrast.b, 12)}"
    panel.set(xlim=(-reach, reach), title=title, xlabel="Effect size d")
    panel.locator_params(axis="x", nbins=4)


def _draw_correlations(panel: Axes, by_subject: Array) -> None:
    means, rows = known_mean(by_subject), np.arange(by_subject.shape[1])
    panel.plot(by_subject.ravel(), np.tile(rows, len(by_subject)), "|", color=PALE, ms=6)
    panel.plot(means, rows, "D", color=INK, ms=3.5)
    for row, mean in enumerate(means):
        words = f"{mean:.2f}".replace("-", "\N{MINUS SIGN}") if np.isfinite(mean) else ""
        panel.text(1.12, row, words, size=7.5, va="center")
    panel.set(
        xlim=(-1.08, 1.08), xticks=[-1, 0, 1], title="With the exponent", xlabel="Correlation"
    )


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
    chosen, contrasts = pick_measures(run, None), run.contrasts[:MOST_SEPARATED]
    labels, canvas = [run.labels[at] for at in chosen], Canvas()
    dot: dict[str, Any] = {"marker": "o", "linestyle": "", "color": INK}
    canvas.legend(
        [(key(**dot), "Within a subject"), (key(**dot, mfc="w", ms=7), "Between subjects")]
    )
    margins = Margins(left=0.15, bottom=0.45, right=0.15)
    indent, spare = text_width(labels, 40), 2.2 * (MOST_SEPARATED - len(contrasts))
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
