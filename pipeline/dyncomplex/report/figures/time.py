"""Measures window by window, beneath the states or a spectrogram."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from dyncomplex.report.figures.canvas import (
    GREY,
    INK,
    Canvas,
    Margins,
    colour,
    literal,
    name_ticks,
    state_keys,
    styled,
    text_width,
)
from dyncomplex.report.results_view import Names, NothingToDrawError, Run
from dyncomplex.report.wording import time_unit
from dyncomplex.utils.arrays import Array

_HYPNOGRAM_ORDER = ("W", "REM", "N1", "N2", "N3", "N4")
_MOST_DOTS = 300
_MOST_COLUMNS = 800


@styled
def plot_time_course(
    results: xr.Dataset, subject: str | None = None, measures: Names = None
) -> Figure:
    """Draw one subject's measures, window by window and without bias correction, under the states.

    Several recordings are laid end to end. A cross marks a window with an artefact.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with several windows in some subject and state.
    subject : str, optional
        By default the first of those who have the most states.
    measures : str or list of str, optional
        One panel for each; by default up to four of different kinds.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The hypnogram, then a panel for each measure in its own unit, against time.

    See Also
    --------
    plot_overview, plot_transition

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(1, states, seconds=60, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cn", "cd"], **quick)
    >>> figure = dc.report.plot_time_course(results)
    >>> [panel.get_title("left") for panel in figure.axes if panel.get_title("left")]
    ['Subject sim01', 'Neural complexity', 'Causal density']
    """
    run = _timed_run(results)
    chosen = run.pick("measure", measures, run.leading_measures)
    fullest = run.subjects[(run["n_windows"] > 0).sum(axis=1).argmax()]
    (who,) = run.pick("subject", subject, [fullest])
    windows, onsets, joins = _lay_out(run, who)
    if not len(windows):
        raise NothingToDrawError(f"The subject {run.subjects[who]!r} has no windows.")
    scale, unit = time_unit(onsets[-1] + run.window_seconds)
    starts, width = onsets / scale, run.window_seconds / scale

    canvas = Canvas()
    margins = Margins(left=max(0.75, text_width(run.states) + 0.4), bottom=0.05, top=0.25)
    (top,) = canvas.panels(1, 1, np.clip(0.2 * len(run.states), 0.4, 2), margins)
    panels = canvas.panels(len(chosen), 1, 0.75, margins)
    canvas.skip(0.42)
    recordings = run["window_recording"][windows]
    touching = (np.diff(starts) < 1.5 * width) & (recordings[1:] == recordings[:-1])
    _draw_hypnogram(top, run, run.window_states[windows], starts, width, touching)
    top.set_title(f"Subject {literal(run.subjects[who], 60)}", loc="left", weight="bold")
    for panel, measure in zip(panels, chosen, strict=True):
        _draw_series(panel, run, measure, windows, starts + width / 2, touching)
    for panel in (top, *panels):
        panel.set_xlim(starts[0], starts[-1] + width)
        panel.vlines(joins / scale, 0, 1, GREY, ":", lw=1, transform=panel.get_xaxis_transform())
    _label_time([top, *panels], unit, len(joins) > 0)
    return canvas.figure


@styled
def plot_spectrogram(
    results: xr.Dataset, subject: str | None = None, measures: Names = None
) -> Figure:
    """Draw one subject's spectrogram above their regressors and measures, on one axis of time.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run of EEG with a regressor in ``compare.trends``.
    subject : str, optional
        By default the first.
    measures : str or list of str, optional
        One panel for each; by default up to four of different kinds.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The channels' mean power in decibels, then a panel for each regressor and each measure.

    See Also
    --------
    plot_tracking, plot_time_course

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
    >>> figure = dc.report.plot_spectrogram(results)
    >>> figure.axes[1].get_title("left")
    'bis'
    """
    run = _timed_run(results)
    spectra = run.need("window_spectrum", "A spectrogram needs EEG with a regressor.")
    chosen = run.pick("measure", measures, run.leading_measures)
    (who,) = run.pick("subject", subject, run.subjects[:1])
    windows, onsets, joins = _lay_out(run, who)
    if not np.isfinite(spectra[windows]).any():
        raise NothingToDrawError(f"The subject {run.subjects[who]!r} has no windows.")
    scale, unit = time_unit(onsets[-1] + run.window_seconds)
    starts, width, freqs = onsets / scale, run.window_seconds / scale, run["window_frequency"]
    middles, touching = starts + width / 2, np.diff(starts) < 1.5 * width

    canvas, names = Canvas(), run.texts("window_regressor")
    margins = Margins(left=0.75, bottom=0.05, top=0.25, right=0.95)
    (top,) = canvas.panels(1, 1, 1.5, margins)
    panels = canvas.panels(len(names) + len(chosen), 1, 0.65, margins)
    canvas.skip(0.42)
    gaps = np.flatnonzero(~touching) + 1
    edges = np.append(np.insert(starts, gaps, starts[gaps - 1] + width), starts[-1] + width)
    image = np.insert(spectra[windows], gaps, np.nan, axis=0).T
    low, high = np.nanpercentile(image, [2, 99.5])
    bands = np.append(freqs, freqs[-1] + freqs[0]) - freqs[0] / 2
    shown = top.pcolormesh(edges, bands, image, cmap="turbo", vmin=low, vmax=high, rasterized=True)
    top.set_title(f"Subject {literal(run.subjects[who], 60)}", loc="left", weight="bold")
    top.set_ylabel("Frequency (Hz)")
    for panel, name, values in zip(panels, names, run["window_regressors"].T, strict=False):
        panel.plot(
            *(np.insert(x, gaps, np.nan) for x in (middles, values[windows])), color=INK, lw=1
        )
        panel.set_title(literal(name, 80), loc="left")
    for panel, measure in zip(panels[len(names) :], chosen, strict=True):
        _draw_series(panel, run, measure, windows, middles, touching)
    for panel in (top, *panels):
        panel.set_xlim(edges[0], edges[-1])
    _label_time([top, *panels], unit, len(joins) > 0)
    canvas.colour_bar(shown, top, run.results.window_spectrum.attrs["units"])
    return canvas.figure


@styled
def plot_overview(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw the states and measures of everyone over time, a row for each subject.

    Windows that share a pixel are averaged, and colours span the middle 96% of the values.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with several windows in some subject and state.
    measures : str or list of str, optional
        One panel for each; by default up to four of different kinds.

    Returns
    -------
    figure : matplotlib.figure.Figure
        An image of subjects by time for the states, then one for each measure in its own unit.

    See Also
    --------
    plot_time_course

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(2, states, seconds=30, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> figure = dc.report.plot_overview(results)
    >>> [panel.get_title("left") for panel in figure.axes if panel.get_title("left")]
    ['State', 'Causal density']
    """
    run = _timed_run(results)
    chosen = run.pick("measure", measures, run.leading_measures)
    windows, pixels, shape, seconds, joined = _pixels(run)
    scale, unit = time_unit(seconds)
    extent = (0, seconds / scale, shape[0] - 0.5, -0.5)
    image: dict[str, Any] = {"aspect": "auto", "interpolation": "none", "extent": extent}

    canvas = Canvas()
    canvas.legend(state_keys(run, range(len(run.states)), linewidth=6, linestyle="-"))
    margins = Margins(left=text_width(run.subjects) + 0.4, bottom=0.05, top=0.25, right=0.95)
    top, *panels = canvas.panels(len(chosen) + 1, 1, np.clip(0.11 * shape[0], 0.6, 1.5), margins)
    canvas.skip(0.42)
    states = np.full(shape, -1)
    states.flat[pixels] = run.window_states[windows]
    shades = to_rgba_array([*(colour(run, at) for at in range(len(run.states))), "white"])
    top.imshow(shades[states], **image)
    top.set_title("State", loc="left")
    for panel, measure in zip(panels, chosen, strict=True):
        means = _pixel_means(run[run.measures[measure]][windows], pixels, shape)
        low, high = np.nanpercentile(means, [2, 98]) if np.isfinite(means).any() else (0, 1)
        shown = panel.imshow(means, cmap="viridis", vmin=low, vmax=high, **image)
        canvas.colour_bar(shown, panel, literal(run.units[measure]))
        panel.set_title(literal(run.labels[measure], 80), loc="left")
    for panel in (top, *panels):
        name_ticks(panel.yaxis, run.subjects)
        panel.set_ylabel("Subject")
    _label_time([top, *panels], unit, joined)
    return canvas.figure


def _timed_run(results: xr.Dataset) -> Run:
    run = Run(results)
    if not run.timed_measures:
        raise NothingToDrawError(
            "Single windows were not measured: `windows.time_course` is false."
        )
    if run["n_windows"].max() < 2:
        raise NothingToDrawError(
            "No subject has more than one window in a state, so there is no course over time. "
            "A shorter `windows.length` gives one."
        )
    return run


def _lay_out(run: Run, subject: int) -> tuple[np.ndarray, Array, Array]:
    """A subject's windows in order of time, their onsets, and where later recordings begin."""
    own = np.flatnonzero((run.window_subjects == subject) & (run.window_states >= 0))
    names, onsets = run["window_recording"][own], run["onset_s"][own].astype(float)
    starts = [0.0]
    for name in dict.fromkeys(names):
        within = names == name
        onsets[within] += starts[-1]
        starts.append(onsets[within].max() + run.window_seconds)
    order = np.argsort(onsets, kind="stable")
    return own[order], onsets[order], np.array(starts[1:-1])


def _label_time(panels: list[Axes], unit: str, joined: bool) -> None:
    for panel in panels[:-1]:
        panel.set_xticks([])
    origin = "with recordings laid end to end" if joined else "from the start of the recording"
    panels[-1].set_xlabel(f"Time {origin} ({unit})")


def _draw_hypnogram(
    panel: Axes, run: Run, states: np.ndarray, starts: Array, width: float, touching: np.ndarray
) -> None:
    names = run.states
    if set(names) <= set(_HYPNOGRAM_ORDER):
        names = sorted(names, key=_HYPNOGRAM_ORDER.index)
    levels = np.array([names.index(name) for name in run.states])[states]
    changed = np.diff(states) != 0
    last = np.flatnonzero(np.append(changed | ~touching, True))
    first = np.append(0, last[:-1] + 1)
    shades = [colour(run, state) for state in states[first]]
    panel.hlines(levels[first], starts[first], starts[last] + width, shades, linewidth=6)
    steps = np.flatnonzero(changed & touching)
    panel.vlines(starts[steps + 1], levels[steps], levels[steps + 1], GREY, lw=0.6, zorder=1)
    name_ticks(panel.yaxis, names)
    panel.set(ylim=(len(names) - 0.4, -0.6), ylabel="State")


def _draw_series(
    panel: Axes, run: Run, measure: int, windows: np.ndarray, times: Array, touching: np.ndarray
) -> None:
    values, states = run[run.measures[measure]][windows], run.window_states[windows]
    crowded = len(windows) > _MOST_DOTS
    if crowded:
        panel.set_rasterization_zorder(1.25)
    else:
        gaps = np.flatnonzero(~touching) + 1
        broken = (np.insert(each, gaps, np.nan) for each in (times, values))
        panel.plot(*broken, color=GREY, linewidth=0.6, zorder=0)
    for state in np.unique(states):
        dots = {"color": colour(run, state), "ms": 1.8 if crowded else 4.5, "mew": 0, "zorder": 1}
        panel.plot(times[states == state], values[states == state], "o", **dots)
    if "artefacts" in run:
        flagged, size = run["artefacts"][windows] != "", 2.5 if crowded else 6
        panel.plot(times[flagged], values[flagged], "x", color=INK, ms=size, mew=0.8, zorder=1.1)
    panel.margins(y=0.1)
    panel.set_title(literal(run.labels[measure], 80), loc="left")
    panel.set_ylabel(literal(run.units[measure]))


def _pixels(run: Run) -> tuple[np.ndarray, np.ndarray, tuple[int, int], float, bool]:
    """Windows and the flat pixels that they fall in; the image's shape and length in seconds; and
    whether anyone has several recordings."""
    windows, onsets, joins = zip(
        *(_lay_out(run, at) for at in range(len(run.subjects))), strict=True
    )
    middles = np.concatenate(onsets) + run.window_seconds / 2
    n_slots = int(middles.max() / run.window_seconds) + 1
    step = run.window_seconds * -(-n_slots // _MOST_COLUMNS)
    columns, every = (middles / step).astype(int), np.concatenate(windows)
    shape = len(run.subjects), int(columns.max()) + 1
    pixels = run.window_subjects[every] * shape[1] + columns
    return every, pixels, shape, shape[1] * step, any(map(len, joins))


def _pixel_means(values: Array, pixels: np.ndarray, shape: tuple[int, int]) -> Array:
    known, size = np.isfinite(values), shape[0] * shape[1]
    sums = np.bincount(pixels[known], values[known], size)
    counts = np.bincount(pixels[known], minlength=size)
    return (sums / np.where(counts, counts, np.nan)).reshape(shape)
