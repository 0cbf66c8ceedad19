"""The diagnostics: spectra, stationarity, VAR order and the recovery of simulated truth."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dyncomplex.report.figures.canvas import (
    GREY,
    INK,
    PALE,
    Canvas,
    Margins,
    colour,
    key,
    line_style,
    name_ticks,
    state_keys,
    state_panels,
    styled,
    text_width,
)
from dyncomplex.report.results_view import NothingToDrawError, Run
from dyncomplex.report.wording import percent
from dyncomplex.utils.arrays import Array

_REASONS = {
    "unit_root": "Wandering level",
    "variance_change": "Change of amplitude",
    "spectral_change": "Change of spectrum",
}
_DECIBELS_SHOWN = 80
_LABEL_LETTERS = 44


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
        chose = " (chose the order)" if criterion == run.recipe["var"]["order"] else ""
        panel.set(title=criterion.upper() + chose, xlabel=f"VAR order (lags); windows use {used}")
        panel.set_ylabel("Above its minimum (no unit)")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return canvas.figure


@styled
def plot_validation(results: xr.Dataset) -> Figure:
    """Draw each measure's bias and coverage on data simulated from each state's fitted model.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``[validate] enabled = true``.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for bias and one for coverage, with a row for each measure.

    See Also
    --------
    plot_nulls, dyncomplex.simulate.true_values

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = dc.simulate.sample(dc.VAR([[0.5, 0], [0.4, 0.5]], np.eye(2)), 1000)
    >>> quick = {"significance": {"bootstrap": 20, "surrogates": 0}, "sfreq": 100}
    >>> results = dc.analyze(data, measures=["cd"], validate={"enabled": True, "runs": 5}, **quick)
    >>> figure = dc.report.plot_validation(results)
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['Causal density']
    """
    run = Run(results)
    if not run.knows("trust_truth"):
        raise NothingToDrawError(
            "No true values were simulated. Set `enabled = true` under `[validate]` in the recipe."
        )
    truth = run["trust_truth"]
    states, measures = (
        np.flatnonzero(np.isfinite(truth).any(axis=axis)).tolist() for axis in (1, 0)
    )
    labels = [run.labels[at] for at in measures]
    dot = {"marker": "o", "linestyle": ""}
    keys: list[tuple[Artist, str]] = [
        *state_keys(run, states, **dot),
        (key(color=GREY, markerfacecolor="white", **dot), "Uncorrected"),
    ]
    canvas = Canvas()
    canvas.legend(keys)
    height = min(len(measures) * (0.16 + 0.06 * len(states)) + 0.2, 10)
    left = text_width(labels, _LABEL_LETTERS) + 0.1
    bias, coverage = canvas.panels(2, 2, height, Margins(left=0.15, right=0.2), indent=left)
    offsets = np.linspace(-0.45, 0.45, len(states) + 2)[1:-1]
    for state, offset in zip(states, offsets, strict=True):
        _draw_recovery(bias, coverage, run, state, measures, np.arange(len(measures)) + offset)
    name_ticks(bias.yaxis, labels, _LABEL_LETTERS)
    _frame_recovery(bias, coverage, len(measures))
    return canvas.figure


def _draw_recovery(
    bias: Axes, coverage: Axes, run: Run, state: int, measures: list[int], y: Array
) -> None:
    truth, plain, corrected, covered, error = (
        run[f"trust_{name}"][state, measures]
        for name in ("truth", "estimate", "corrected", "coverage", "coverage_error")
    )
    shade, size = colour(run, state), np.abs(np.where(truth == 0, np.nan, truth))
    bias.plot(100 * (plain - truth) / size, y, "o", mec=shade, mfc="white")
    bias.plot(100 * (corrected - truth) / size, y, "o", color=shade)
    coverage.errorbar(100 * covered, y, xerr=200 * error, fmt="o", color=shade, linewidth=1)


def _frame_recovery(bias: Axes, coverage: Axes, n_measures: int) -> None:
    reach = 1.5 * max(10, *np.abs(bias.get_xlim()))
    powers = 10 ** np.arange(1, min(np.log10(reach), 4))
    ticks = [*-powers[::-1], 0, *powers]
    bias.set_xscale("symlog", linthresh=10)
    bias.set_xticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    bias.minorticks_off()
    bias.set(title="Bias", xlabel="% of the truth (logarithmic beyond 10)", xlim=(-reach, reach))
    coverage.set(title="95% intervals that held the truth", xlabel="% of the simulations")
    coverage.set(xlim=(np.clip(coverage.get_xlim()[0], -3, 70), 103), yticks=[])
    for panel, ideal in ((bias, 0), (coverage, 95)):
        panel.axvline(ideal, color=GREY, linewidth=0.8, zorder=0)
        panel.set_ylim(n_measures - 0.5, -0.5)
        between = np.arange(n_measures - 1) + 0.5
        panel.hlines(between, 0, 1, PALE, linewidth=0.4, transform=panel.get_yaxis_transform())
