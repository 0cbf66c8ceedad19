"""Measures against the level of a regressor or a dose."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dyncomplex.inference.tracking import Points, mean_with_interval, points_by_subject
from dyncomplex.report.figures.canvas import (
    INK,
    literal,
    make_headroom,
    measure_panels,
    nth_colour,
    pick_measures,
    styled,
    uprights,
)
from dyncomplex.report.results_view import Names, NothingToDrawError, Run
from dyncomplex.results.values import stored_design, stored_values
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

_MOST_BINS = 10
_FEWEST_FOR_INTERVAL = 3  # That of two subjects would dwarf everything else.


@styled
def plot_tracking(results: xr.Dataset, trend: str | None = None, measures: Names = None) -> Figure:
    """Draw each measure against the binned regressor or the dose, which shows any plateau.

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
        For each measure, its prediction probability, a line for each subject, and their mean. That
        has a 95% interval in the bins that three subjects reach.

    See Also
    --------
    plot_trend, plot_spectrogram

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import dyncomplex as dc
    >>> eeg = 20 * np.random.default_rng(0).standard_normal((1, 6000))
    >>> index = pd.DataFrame({"time": np.arange(60), "bis": np.linspace(90, 40, 60)})
    >>> quick = {"sfreq": 100, "significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> depth = {"regressors": index, "compare": {"trends": ["bis"]}}
    >>> results = dc.analyze(eeg, measures=["lz"], **depth, **quick)
    >>> figure = dc.report.plot_tracking(results)
    >>> figure.axes[0].get_xlabel()
    'bis'
    """
    run = Run(results)
    pk = run.need("tracking_pk", "Nothing was tracked. That needs `compare.trends`.")
    (index,) = run.pick("trend", trend, run.texts("trend")[:1])
    name, chosen = run.texts("trend")[index], pick_measures(run, measures)
    points = points_by_subject(stored_values(run.results).main, stored_design(run.results), name)
    levels, means = _binned(list(points.values()), name)
    mean, low, high = mean_with_interval(means)
    has_interval = np.isfinite(means).sum(axis=0) >= _FEWEST_FOR_INTERVAL
    canvas, panels = measure_panels(run, chosen, [], [])
    for panel, at in zip(panels, chosen, strict=True):
        panel.plot(levels, means[..., at].T, color=nth_colour(1, 2), lw=0.6, alpha=0.45)
        panel.plot(levels, mean[:, at], "o-", color=INK, ms=3.5)
        ends = (each[has_interval[:, at]] for each in (levels, low[:, at], high[:, at]))
        panel.plot(*uprights(*ends), color=INK, lw=0.8)
        panel.set_xlabel(literal(name, 30))
        if np.isfinite(value := pk[run.texts("tracking_variable").index(name), at]):
            make_headroom(panel, 0.1)
            panel.text(0.04, 0.93, f"Pk {value:.2f}", transform=panel.transAxes, size=8.5)
    return canvas.figure


def _binned(subjects: list[Points], name: str) -> tuple[Array, Array]:
    """The bins' middles, and the means as (subjects, bins, measures). Few levels stay apart."""
    every = np.concatenate([[], *(points.depth for points in subjects)])
    if not (levels := np.unique(every[np.isfinite(every)])).size:
        raise NothingToDrawError(f"No window has a value of {name}.")
    if len(levels) > _MOST_BINS:
        edges = MaxNLocator(_MOST_BINS, steps=[1, 2, 5, 10]).tick_values(levels[0], levels[-1])
        levels = np.convolve(edges, [0.5, 0.5], "valid")
    between, means = (levels[1:] + levels[:-1]) / 2, []
    for depth, values, _ in subjects:
        bins = np.where(np.isfinite(depth), np.digitize(depth, between), -1)
        means.append([known_mean(values[bins == at]) for at in range(len(levels))])
    return levels, np.array(means)
