"""Measures against subset size, frequency band and lag, and the sides of Phi's partition."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dyncomplex.report.figures.canvas import (
    INK,
    WIDTH,
    Canvas,
    Margins,
    colour,
    label_depth,
    line_style,
    name_ticks,
    state_panels,
    styled,
    text_width,
)
from dyncomplex.report.results_view import NothingToDrawError, Run
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

_BY_SIZE = {
    "cn_by_size": "Neural complexity: the terms of its sum",
    "bcd_by_size": "Granger causality from a subset to the rest",
}
_MOST_MARKED = 24


@styled
def plot_subset_sizes(results: xr.Dataset) -> Figure:
    """Draw the terms of neural complexity and bipartition causal density by subset size.

    Lines are means over subjects, without bias correction, and shading is their standard error.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``cn`` or ``bcd``.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each of the two measures, in nats, against the number of channels.

    See Also
    --------
    plot_bands, dyncomplex.neural_complexity, dyncomplex.bipartition_causal_density

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(2, states, seconds=10, channels=6)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cn", "bcd"], **quick)
    >>> figure = dc.report.plot_subset_sizes(results)
    >>> [panel.get_title() for panel in figure.axes]
    ['Neural complexity: the terms of its sum', 'Granger causality from a subset to the rest']
    """
    run = Run(results)
    names = [name for name in _BY_SIZE if run.knows(name)]
    if not names:
        raise NothingToDrawError("Profiles over subset size need the measure `cn` or `bcd`.")
    canvas, panels = state_panels(run, len(names))
    for panel, name in zip(panels, names, strict=True):
        _draw_profiles(panel, run, run["size"], run[name])
        panel.set(title=_BY_SIZE[name], xlabel="Subset size (channels)", ylabel="nats")
        panel.set_ylim(bottom=0)
    return canvas.figure


@styled
def plot_bands(results: xr.Dataset) -> Figure:
    """Draw each measure that has bands, band by band: means over subjects, with standard errors.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``measures.bands``.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each such measure, in its own unit.

    See Also
    --------
    plot_spectra, plot_granger, dyncomplex.band_causal_density

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(2, states, seconds=10, channels=4)
    >>> measures = {"include": ["cd"], "bands": ["theta", "alpha", "beta"]}
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=measures, **quick)
    >>> figure = dc.report.plot_bands(results)
    >>> [label.get_text().split()[0] for label in figure.axes[0].get_xticklabels()]
    ['theta', 'alpha', 'beta']
    """
    run = Run(results)
    if "band" not in run:
        raise NothingToDrawError("No frequency band was asked for in `measures.bands`.")
    bands, bases = run.texts("band"), [each for each in run.declared if "bands" in each.options]
    edges = zip(bands, run["band_low"], run["band_high"], strict=True)
    names = [f"{band} {low:g}\N{EN DASH}{high:g}" for band, low, high in edges]
    bottom = label_depth(names, WIDTH / 2 - 0.92) + 0.25
    canvas, panels = state_panels(run, len(bases), bottom, marker="o", linestyle="")
    states = run.measured
    offsets = np.linspace(-0.3, 0.3, len(states) + 2)[1:-1]
    for panel, base in zip(panels, bases, strict=True):
        columns = [run.measures.index(f"{base.name}_{band}") for band in bands]
        values = run.values[..., columns]
        for state, offset in zip(states, offsets, strict=True):
            x = np.arange(len(bands)) + offset
            panel.errorbar(x, *_mean_and_error(values[:, state]), fmt="o", color=colour(run, state))
        panel.set(title=base.label, ylabel=run.units[columns[0]])
        name_ticks(panel.xaxis, names)
        panel.set(xlabel="Band (Hz)", xlim=(-0.5, len(bands) - 0.5))
    return canvas.figure


@styled
def plot_lags(results: xr.Dataset) -> Figure:
    """Draw each Phi against its lag: means over subjects, with standard errors.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``measures.lags``.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each Phi, in nats, against the lag in samples.

    See Also
    --------
    plot_partitions, dyncomplex.integrated_information_by_lag

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(2, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures={"include": ["phi_ar"], "lags": [1, 2, 3]}, **quick)
    >>> figure = dc.report.plot_lags(results)
    >>> figure.axes[0].get_xlabel()
    'Lag (samples of 0.01 s)'
    """
    run = Run(results)
    lags = sorted(set(run.recipe["measures"]["lags"]))
    if not lags:
        raise NothingToDrawError("No further lag of Phi was asked for in `measures.lags`.")
    bases = run.using("lags")
    canvas, panels = state_panels(run, len(bases))
    for panel, base in zip(panels, bases, strict=True):
        columns = [run.measures.index(f"{base}_lag{lag}") for lag in lags]
        _draw_profiles(panel, run, np.array(lags), run.values[..., columns])
        measure = run.measures.index(base)
        panel.set(title=run.labels[measure], ylabel=run.units[measure])
        panel.set_xlabel(f"Lag (samples of {1 / run.choices['sfreq']:.3g} s)")
    return canvas.figure


def _mean_and_error(values: Array) -> tuple[Array, Array]:
    """Over subjects; the error is 0, and so not drawn, for fewer than two."""
    mean, count = known_mean(values), np.isfinite(values).sum(axis=0)
    return mean, np.nan_to_num(np.sqrt(known_mean((values - mean) ** 2) / np.maximum(count - 1, 1)))


def _draw_profiles(panel: Axes, run: Run, x: np.ndarray, values: Array) -> None:
    marker = "o" if len(x) <= _MOST_MARKED else ""
    for state in run.measured:
        mean, error = _mean_and_error(values[:, state])
        panel.fill_between(x, mean - error, mean + error, color=colour(run, state), alpha=0.2, lw=0)
        panel.plot(x, mean, marker=marker, ms=3.5, **line_style(run, state))
    panel.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))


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
        shares[pooled] = 100 * known_mean(np.where(sides < 0, np.nan, sides)).swapaxes(0, 1)[pooled]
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
