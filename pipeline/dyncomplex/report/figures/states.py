"""Each subject's value in each state, alone and against its surrogates."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncomplex.report.figures.canvas import (
    GREY,
    INK,
    MARKS,
    PALE,
    colour,
    dot_size,
    key,
    make_headroom,
    measure_panels,
    styled,
    subject_positions,
    uprights,
)
from dyncomplex.report.results_view import Names, Run
from dyncomplex.report.wording import p_value
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

_MOST_BRACKETS = 3
_BRACKET_HEIGHT = 0.105
_SUMMARIES = 3


@styled
def plot_states(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw each subject's value in each state, joined by a line, with the mean over subjects.

    The values are those that the tests compared: bias-corrected if the bootstrap ran. Up to three
    contrasts carry their corrected p-values, and a lone subject has 95% intervals.

    Parameters
    ----------
    results : xarray.Dataset
        From `dyncomplex.analyze` or `dyncomplex.load_results`.
    measures : str or list of str, optional
        One panel for each; by default all.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each measure, in its own unit.

    See Also
    --------
    plot_controls, plot_effect_sizes, plot_time_course

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(3, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cn", "cd"], **quick)
    >>> figure = dc.report.plot_states(results)
    >>> [panel.get_title() for panel in figure.axes]
    ['Neural complexity', 'Causal density']
    """
    run = Run(results)
    chosen = run.pick("measure", measures, run.measures)
    canvas, panels = measure_panels(run, chosen, [])
    for panel, measure in zip(panels, chosen, strict=True):
        _draw_subjects(panel, run, run.values[..., measure])
        if len(run.subjects) == 1:
            low, high = (run[name][0, :, measure] for name in ("ci_low", "ci_high"))
            panel.plot(
                *uprights(subject_positions(run, 0)[0], low, high), color=INK, lw=1, zorder=0.5
            )
        _draw_brackets(panel, run, measure)
    return canvas.figure


def _draw_subjects(panel: Axes, run: Run, values: Array) -> None:
    x, size = subject_positions(run, 0.16), dot_size(run)
    # A subject's line passes over a state that the subject lacks, and breaks before the next's.
    kept = np.column_stack([np.isfinite(values), np.ones(len(x), bool)])
    joined = (np.pad(each, ((0, 0), (0, 1)), constant_values=np.nan)[kept] for each in (x, values))
    panel.plot(*joined, color=PALE, linewidth=size / 5, zorder=0)
    for state in range(len(run.states)):
        shade = colour(run, state)
        panel.plot(x[:, state], values[:, state], "o", color=shade, ms=size, mew=0, zorder=MARKS)
    if len(values) > 1:
        means, at = known_mean(values), np.arange(len(run.states))
        panel.hlines(means, at - 0.28, at + 0.28, INK, linewidth=1.4, zorder=_SUMMARIES)


def _draw_brackets(panel: Axes, run: Run, measure: int) -> None:
    p_values = run["p_adjusted"][:, measure]
    tested = [each for each in run.contrasts if np.isfinite(p_values[each.index])]
    if not 0 < len(tested) <= _MOST_BRACKETS:
        return
    make_headroom(panel, _BRACKET_HEIGHT * len(tested) + 0.02)
    on_top = panel.get_xaxis_transform()
    for row, contrast in enumerate(tested):
        a, b = run.states.index(contrast.a), run.states.index(contrast.b)
        p, y = p_values[contrast.index], 1.01 - _BRACKET_HEIGHT * (row + 1)
        panel.plot([a, a, b, b], [y - 0.02, y, y, y - 0.02], color=GREY, lw=0.7, transform=on_top)
        words = f"p = {p_value(p, run.alpha)}".replace("= <", "<")
        weight = "bold" if measure in run.significant(contrast) else "normal"
        panel.text(
            (a + b) / 2, y + 0.02, words, ha="center", size=7, weight=weight, transform=on_top
        )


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
