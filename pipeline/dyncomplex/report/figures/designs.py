"""Groups, trends, transitions and sessions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from dyncomplex.errors import DataError
from dyncomplex.report.figures.canvas import (
    GREY,
    INK,
    PALE,
    key,
    literal,
    measure_panels,
    nth_colour,
    pick_measures,
    styled,
)
from dyncomplex.report.results_view import Names, Run
from dyncomplex.report.wording import counted
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

_MOST_KEYS = 20
_MARKERS = "osD^vP"


@styled
def plot_groups(results: xr.Dataset, measures: Names = None) -> Figure:
    r"""Draw each subject in each state, by group, with lines through the groups' means.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``compare.by``.
    measures : str or list of str, optional
        One panel for each; by default all, without their bands and lags.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each measure, in its own unit.

    See Also
    --------
    plot_states, plot_sessions

    Examples
    --------
    >>> import dyncomplex as dc
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(4, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> rows = ["subject,group", "sim01,old", "sim02,old", "sim03,young", "sim04,young"]
    >>> with TemporaryDirectory() as folder:
    ...     table = Path(folder, "design.csv")
    ...     _ = table.write_text("\n".join(rows))
    ...     design = {"design": {"table": table}, "compare": {"by": "group"}}
    ...     results = dc.analyze(cohort, measures=["cd"], **design, **quick)
    >>> figure = dc.report.plot_groups(results)
    >>> [text.get_text().strip() for text in figure.legends[0].get_texts()]
    ['old', 'young']
    """
    run = Run(results)
    values = run.need("group_value", "No groups were compared. That needs `compare.by`.")
    return _by_level(run, run.texts("group"), values, pick_measures(run, measures))


@styled
def plot_sessions(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw each subject in each state, by session, with lines through the sessions' means.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run in which some subject has several sessions.
    measures : str or list of str, optional
        One panel for each; by default all, without their bands and lags.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each measure, in its own unit.

    See Also
    --------
    plot_states, plot_groups

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(4, states, seconds=10, channels=4)
    >>> visits = {
    ...     (f"s{at // 4}", f"night{at // 2 % 2 + 1}", state): raw
    ...     for at, ((_, state), raw) in enumerate(cohort.items())
    ... }
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(visits, measures=["cd"], **quick)
    >>> figure = dc.report.plot_sessions(results)
    >>> [text.get_text().strip() for text in figure.legends[0].get_texts()]
    ['night1', 'night2']
    """
    run = Run(results)
    rows = run.need("session_value", "No subject has several sessions.")
    names, which = np.unique(run.texts("session_session"), return_inverse=True)
    values = np.full((len(names), *run.values.shape), np.nan)
    places = (
        run.results.indexes[of].get_indexer(run[f"session_{of}"]) for of in ("subject", "state")
    )
    values[which, *places] = rows
    return _by_level(run, names.tolist(), values, pick_measures(run, measures))


def _by_level(run: Run, levels: list[str], values: Array, chosen: list[int]) -> Figure:
    """``values`` is (levels, subjects, states, measures)."""
    styles: list[dict[str, Any]] = [
        {"color": nth_colour(at, len(levels)), "marker": _MARKERS[at % len(_MARKERS)]}
        for at in range(len(levels))
    ]
    keys: list[tuple[Artist, str]] = [
        (key(**style), literal(name)) for style, name in zip(styles, levels, strict=True)
    ]
    canvas, panels = measure_panels(run, chosen, keys[:_MOST_KEYS])
    offsets = np.linspace(-0.45, 0.45, len(levels) + 2)[1:-1]
    jitter = np.linspace(-0.15, 0.15, len(run.subjects))[:, None] / len(levels)
    for panel, measure in zip(panels, chosen, strict=True):
        for own, style, offset in zip(values[..., measure], styles, offsets, strict=True):
            x = np.arange(len(run.states)) + offset
            panel.plot((x + jitter).ravel(), own.ravel(), ls="", ms=3.8, mew=0, alpha=0.7, **style)
            panel.plot(x, known_mean(own), ms=5.5, mec=INK, mew=0.7, **style)
    return canvas.figure


@styled
def plot_trend(results: xr.Dataset, trend: str | None = None, measures: Names = None) -> Figure:
    r"""Draw each subject's slope, beside their mean with its 95% interval.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``compare.trends``.
    trend : str, optional
        By default the first.
    measures : str or list of str, optional
        One panel for each; by default all, without their bands and lags.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each measure, in its own unit per unit of the trend.

    See Also
    --------
    plot_transition, plot_groups

    Examples
    --------
    >>> import dyncomplex as dc
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(4, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> rows = ["subject,state,dose", *(f"{who},{at},{2 * (at == 'N3')}" for who, at in cohort)]
    >>> with TemporaryDirectory() as folder:
    ...     table = Path(folder, "design.csv")
    ...     _ = table.write_text("\n".join(rows))
    ...     design = {"design": {"table": table}, "compare": {"trends": ["dose"]}}
    ...     results = dc.analyze(cohort, measures=["cd"], **design, **quick)
    >>> figure = dc.report.plot_trend(results)
    >>> figure.axes[0].get_ylabel()
    'nats per unit of dose'
    """
    run = Run(results)
    slopes = run.need("trend_slope", "No subject has a slope. That needs `compare.trends`.")
    (index,) = run.pick("trend", trend, run.texts("trend")[:1])
    name, chosen = run.texts("trend")[index], pick_measures(run, measures)
    term = run.rows("term_kind", "term_variable").index(("trend", name))
    canvas, panels = measure_panels(run, chosen, [], ["Subjects", "Mean"])
    for panel, measure in zip(panels, chosen, strict=True):
        mean, low, high = (
            run[f"term_{x}"][term, measure] for x in ("estimate", "ci_low", "ci_high")
        )
        panel.axhline(0, color=PALE, linewidth=1)
        x = np.linspace(-0.25, 0.25, len(run.subjects))
        panel.plot(x, slopes[index, :, measure], "o", color=nth_colour(1, 2), ms=3.5, mew=0)
        panel.plot([1, 1], [low, high], color=INK, linewidth=1)
        panel.plot(1, mean, "o", color=INK)
        panel.set_ylabel(f"{literal(run.units[measure]) or 'Change'} per unit of {literal(name)}")
    return canvas.figure


@styled
def plot_transition(results: xr.Dataset, transition: int = 0, measures: Names = None) -> Figure:
    """Draw the mean change from the baseline around a change of state, and significant clusters.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``compare.transitions``.
    transition : int
        Its place in that list, from 0.
    measures : str or list of str, optional
        One panel for each; by default all, without their bands and lags.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each measure, in its own unit, against seconds from the change.

    See Also
    --------
    plot_time_course, plot_trend

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> from tempfile import TemporaryDirectory
    >>> data = np.random.default_rng(0).standard_normal((3, 2, 2400))
    >>> data[:, 1, :1200] += data[:, 0, :1200]  # Correlated only while awake.
    >>> with TemporaryDirectory() as folder:
    ...     for name, recording in zip("abc", data):
    ...         np.save(f"{folder}/{name}.npy", recording)
    ...     results = dc.analyze(
    ...         folder + "/{subject}.npy",
    ...         sfreq=100,
    ...         intervals=[[0, 12, "W"], [12, 24, "N3"]],
    ...         windows={"length": 3},
    ...         measures=["cn"],
    ...         compare={"transitions": [["W", "N3"]], "transition_seconds": 12},
    ...         significance={"bootstrap": 0, "surrogates": 0},
    ...         controls=[],
    ...     )
    >>> figure = dc.report.plot_transition(results)
    >>> figure.axes[0].get_xlabel()
    'Seconds into N3'
    """
    run = Run(results)
    run.need(
        "transition_change", "No change of state was followed. That needs `compare.transitions`."
    )
    if transition not in range(count := results.sizes["transition"]):
        raise DataError(
            f"The run has {counted(count, 'transition')}, counted from 0; got {transition!r}."
        )
    chosen = pick_measures(run, measures)
    after = literal(run.texts("transition_state_b")[transition], 16)
    times, shade = run["transition_time"], nth_colour(1, 2)
    canvas, panels = measure_panels(run, chosen, [], [])
    for panel, measure in zip(panels, chosen, strict=True):
        mean, error, p = (
            run[f"transition_{name}"][transition, :, measure]
            for name in ("change", "stderr", "p_adjusted")
        )
        panel.axhline(0, color=PALE, linewidth=1)
        panel.axvline(0, color=GREY, linewidth=1, linestyle=":")
        panel.fill_between(times, mean - error, mean + error, color=shade, alpha=0.2, linewidth=0)
        panel.plot(times, mean, color=shade)
        marked, half = times[p <= run.alpha], run.window_seconds / 2
        on_top = panel.get_xaxis_transform()
        panel.hlines(
            np.full(len(marked), 0.02), marked - half, marked + half, INK, lw=3, transform=on_top
        )
        panel.set_xlabel(f"Seconds into {after}")
    return canvas.figure
