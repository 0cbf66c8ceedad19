"""What the signals were like: their spectra, their stationarity and the order that they need."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dyncomplex.report.figures.canvas import (
    GREY,
    INK,
    Canvas,
    Margins,
    colour,
    line_style,
    name_ticks,
    styled,
    text_width,
)
from dyncomplex.report.figures.panels import state_panels
from dyncomplex.report.results_view import Run
from dyncomplex.report.wording import percent
from dyncomplex.utils.arrays import Array

_REASONS = {
    "unit_root": "Wandering level",
    "variance_change": "Change of amplitude",
    "spectral_change": "Change of spectrum",
}
_DECIBELS_SHOWN = 80


@styled
def plot_spectra(results: xr.Dataset) -> Figure:
    """Draw the relative power spectrum as read, and in each state after cleaning.

    Parameters
    ----------
    results : xarray.Dataset
        From `dyncomplex.analyze` or `dyncomplex.load_results`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        Two panels of relative power in decibels, against frequency in Hz.

    See Also
    --------
    plot_bands, plot_order

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(), "N3": dc.simulate.ScalpState(slowing=0.8)}
    >>> cohort = dc.simulate.scalp_cohort(1, states, seconds=20, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cn"], **quick)
    >>> figure = dc.report.plot_spectra(results)
    >>> [panel.get_title() for panel in figure.axes]
    ['As read, all states', 'After cleaning']
    """
    run = Run(results)
    canvas, (before, after) = state_panels(run, 2)
    after.sharey(before)
    before.plot(run["raw_frequency"], _decibels(run["raw_spectrum"]), color=INK)
    for state in run.measured:
        after.plot(run["frequency"], _decibels(run["spectrum"][state]), **line_style(run, state))
    if not run.knows("spectrum"):
        after.text(0.5, 0.5, "The windows are too short", ha="center", transform=after.transAxes)
    for panel, title, top in (
        (before, "As read, all states", run["raw_frequency"][-1]),
        (after, "After cleaning", run["frequency"][-1]),
    ):
        panel.set(title=title, xlabel="Frequency (Hz)", xlim=(0, top))
        panel.set_ylabel("Relative power (dB re 1/Hz)")
    low, high = before.get_ylim()
    before.set_ylim(max(low, high - _DECIBELS_SHOWN), high)
    return canvas.figure


def _decibels(power: Array) -> Array:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


@styled
def plot_stationarity(results: xr.Dataset) -> Figure:
    """Draw the share of each state's checked windows that were flagged, in all and by reason.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run whose windows were long enough to check.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each reason, with a bar in percent for each state.

    See Also
    --------
    plot_artefacts, dyncomplex.check_stationarity

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> steady, swelling = np.random.default_rng(0).standard_normal((2, 3, 3000))
    >>> swelling[:, 1500:] *= 3
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze({"W": steady, "N3": swelling}, sfreq=100, measures=["cn"], **quick)
    >>> figure = dc.report.plot_stationarity(results)
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['0%', '33%']
    """
    run = Run(results)
    verdicts = run.need(
        "stationary",
        "Stationarity was not checked: windows are too short, or `windows.time_course` is false.",
    )
    checked = run.count_by_state(np.isfinite(verdicts))
    flagged = {"Not stationary, for any reason": verdicts == 0}
    flagged |= {title: run.flagged(reason) for reason, title in _REASONS.items()}
    canvas, at = Canvas(), range(len(run.states))
    margins = Margins(left=text_width(run.states) + 0.2, right=0.2)
    columns = 4 if margins.left < 0.9 else 2
    panels = canvas.panels(len(flagged), columns, np.clip(0.25 * len(at), 0.5, 4), margins)
    for panel, (title, windows) in zip(panels, flagged.items(), strict=True):
        shares = run.count_by_state(windows) / np.where(checked, checked, np.nan)
        panel.barh(at, 100 * np.nan_to_num(shares), 0.7, color=[colour(run, each) for each in at])
        for row, share in enumerate(shares):
            panel.text(100 * np.nan_to_num(share) + 3, row, percent(share), size=7.5, va="center")
        name_ticks(panel.yaxis, run.states)
        panel.set(title=title, xlabel="Windows (%)", xlim=(0, 125), xticks=[0, 50, 100])
        panel.set_ylim(len(at) - 0.4, -0.6)
        panel.spines["bottom"].set_bounds(0, 100)
    return canvas.figure


@styled
def plot_order(results: xr.Dataset) -> Figure:
    """Draw each information criterion against VAR order, by state, with the order that was used.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run that fitted VAR models.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each criterion, less its minimum, against the number of lags.

    See Also
    --------
    plot_spectra, dyncomplex.select_order

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(1, states, seconds=20, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> figure = dc.report.plot_order(results)
    >>> [panel.get_title() for panel in figure.axes]
    ['AIC', 'HQC (chose the order)', 'BIC']
    """
    run = Run(results)
    curves = run.need(
        "order_curve",
        "No VAR orders were compared: no measure needs a model, or the windows are too short.",
    )
    orders, used = run["lags"], run.choices["order"]
    criteria = run.texts("criterion")
    canvas, panels = state_panels(run, len(criteria))
    # Order 0 lies so far above the rest that it would flatten them, unless it is the best.
    first = int(len(orders) > 2 and not (curves[..., 1:] > 0).all(axis=2).any())
    for index, (panel, criterion) in enumerate(zip(panels, criteria, strict=True)):
        for state in np.flatnonzero(np.isfinite(curves[:, index]).all(axis=1)).tolist():
            curve = curves[state, index]
            panel.plot(orders[first:], (curve - curve.min())[first:], **line_style(run, state))
            panel.plot(orders[curve.argmin()], 0, "o", color=colour(run, state))
        panel.axvline(used, color=GREY, linewidth=0.8, zorder=0)
        chose = " (chose the order)" * (criterion == run.recipe["var"]["order"])
        panel.set(title=criterion.upper() + chose, xlabel=f"VAR order (lags); windows use {used}")
        panel.set_ylabel("Above its minimum (no unit)")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return canvas.figure
