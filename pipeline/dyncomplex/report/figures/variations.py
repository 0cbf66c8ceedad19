"""The specification curve: one finding under every combination of choices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncomplex.inference.conclusions import NOT_SIGNIFICANT
from dyncomplex.report.figures.canvas import (
    GREY,
    INK,
    PALE,
    Canvas,
    Margins,
    key,
    literal,
    styled,
    text_width,
)
from dyncomplex.report.questions import question_at
from dyncomplex.report.results_view import Names, NothingToDrawError, Run
from dyncomplex.results.variations import Robustness, as_written, list_robustness
from dyncomplex.stats.missing import ratio_or_nan
from dyncomplex.utils.colours import BLUE, VERMILION

_MOST_FINDINGS, _COLUMNS, _LETTERS = 9, 3, 40
_DOT = {"marker": "o", "linestyle": ""}


@styled
def plot_variations(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw a specification curve (Simonsohn et al., 2020) for up to nine findings.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``vary``.
    measures : str or list of str, optional
        By default all. Significant findings come first, then those that some variation makes so.

    Returns
    -------
    figure : matplotlib.figure.Figure
        For each finding, the variations in order of their standardised effect, above their choices.

    See Also
    --------
    plot_controls, plot_effect_sizes

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(3, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cd"], vary={"var.order": [2, 6]}, **quick)
    >>> figure = dc.report.plot_variations(results)
    >>> [label.get_text() for label in figure.axes[1].get_yticklabels()]
    ['var.order = 2', 'var.order = 6']
    """
    run = Run(results)
    chosen = run.pick("measure", measures, run.measures)
    findings = [
        finding
        for finding in list_robustness(run.results)
        if finding.measure in chosen and finding.rows.effect_size.notna().any()
    ]
    if not findings:
        raise NothingToDrawError("A specification curve needs [vary], and a finding with a test.")
    findings = [finding for finding in findings if finding.is_significant.any()] or findings
    findings = sorted(findings, key=lambda x: x.conclusion in NOT_SIGNIFICANT)[:_MOST_FINDINGS]
    values = [(name, as_written(x)) for name, own in run.recipe["vary"].items() for x in own]
    labels = [literal(f"{name} = {value}", _LETTERS) for name, value in values]

    canvas, indent = Canvas(), text_width(labels, _LETTERS) - 0.3
    marks = {
        "Same conclusion": {"color": BLUE},
        "Different conclusion": {"color": VERMILION, "marker": "D"},
    }
    keys = [(key(**_DOT | style), words) for words, style in marks.items()]
    keys += [(key(**_DOT, color=GREY, mfc="white"), "Not significant")]
    canvas.legend([*keys, (key(color=INK, linestyle="--", lw=0.9), "As written")])
    columns = min(len(findings), _COLUMNS)
    for start in range(0, len(findings), columns):
        some = findings[start : start + columns]
        above = canvas.panels(len(some), columns, 1.3, Margins(0.5, 0.08, 0.62), indent)
        below = canvas.panels(len(some), columns, 0.15 * len(values), Margins(0.5, 0.1, 0), indent)
        for finding, curve, table in zip(some, above, below, strict=True):
            _draw(run, finding, curve, table, values)
        above[0].set_ylabel("Effect size d")
        below[0].set_yticks(range(len(labels)), labels)
    return canvas.figure


def _draw(
    run: Run, finding: Robustness, curve: Axes, table: Axes, values: list[tuple[str, str]]
) -> None:
    rows, choices = finding.rows, finding.choices
    sizes = rows.effect_size.to_numpy()
    scales = ratio_or_nan(np.abs(sizes), rows.estimate.abs().to_numpy())
    ends = rows[["ci_low", "ci_high"]].to_numpy().T * scales
    places, dot_size = sizes.argsort(kind="stable").argsort(), min(4.5, 1 + 80 / len(sizes))
    low, high = np.where(np.isfinite(ends), ends, sizes)
    curve.vlines(places, low, high, PALE, linewidth=1.2)
    curve.axhline(0, color=GREY, lw=0.7)
    written = run["finding_effect_size"][finding.question, finding.measure]
    curve.axhline(written, color=INK, linestyle="--", lw=0.9)
    styles = zip(finding.keeps_conclusion, finding.is_significant, strict=True)
    for place, size, own, (is_kept, is_significant) in zip(
        places, sizes, choices, styles, strict=True
    ):
        colour, marker = (BLUE, "o") if is_kept else (VERMILION, "D")
        style: dict[str, Any] = {"color": colour, "marker": marker, "ms": dot_size}
        curve.plot([place], [size], mfc=colour if is_significant else "white", **style)
        ticks = [values.index((name, as_written(value))) for name, value in own.items()]
        table.plot([place] * len(ticks), ticks, linestyle="", **style)
    title = (
        question_at(run, finding.question).title,
        run.labels[finding.measure],
        finding.conclusion,
    )
    curve.set_title("\n".join(literal(line, 34) for line in title), size=8.5)
    table.hlines(range(len(values)), -1, len(sizes), PALE, linewidth=0.4, zorder=0)
    table.set(ylim=(len(values) - 0.5, -0.5), yticks=[])
    table.tick_params(length=0)
    table.spines[:].set_visible(False)
    for panel in (curve, table):
        panel.set(xlim=(-0.7, len(sizes) - 0.3), xticks=[])
