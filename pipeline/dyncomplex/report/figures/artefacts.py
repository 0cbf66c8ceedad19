"""Where artefacts lie along each recording, and what the worst look like."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dyncomplex.report.figures.canvas import (
    INK,
    Canvas,
    Margins,
    colour,
    key,
    literal,
    name_ticks,
    styled,
    text_width,
)
from dyncomplex.report.results_view import NothingToDrawError, Run
from dyncomplex.report.wording import time_unit
from dyncomplex.utils.colours import VERMILION

_MARKERS = {"movement": "v", "pop": "d", "muscle": "x", "clipping": "s", "blink": "o", "spike": "v"}
_MARK: dict[str, Any] = {"color": INK, "linestyle": "", "markersize": 3.5, "markeredgewidth": 0.8}
_MOST_RECORDINGS = 60
_MOST_MARKS = 2000  # Beyond this they are drawn as pixels.
_PALE = 0.45
_LEAST_SPACING = 10.0  # Between traces, in median sizes.


def _with_artefacts(results: xr.Dataset) -> Run:
    run = Run(results)
    if "artefact_kind" not in run:
        raise NothingToDrawError("Artefacts were not looked for.")
    if not run.could_be_screened:
        raise NothingToDrawError("The sampling rate is too low for artefacts to be found.")
    if not len(run["artefact_kind"]):
        raise NothingToDrawError("No artefact was found.")
    return run


@styled
def plot_artefacts(results: xr.Dataset) -> Figure:
    """Draw each recording's windows by state, with a mark above every artefact.

    Of more than 60 recordings, those with the most artefacts are drawn.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run that found artefacts.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A row for each recording, against time.

    See Also
    --------
    plot_artefact_traces, plot_stationarity

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((4, 6000))
    >>> data[2, 2500:2510] += 50  # An electrode pops.
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(data, sfreq=100, measures=["cn"], **quick)
    >>> figure = dc.report.plot_artefacts(results)
    >>> [text.get_text().strip() for text in figure.legends[0].get_texts()]
    ['all', 'pop']
    """
    run = _with_artefacts(results)
    owners, kinds = run["artefact_recording"], run["artefact_kind"]
    names = list(dict.fromkeys(run.texts("window_recording")))
    worst = set(sorted(names, key=lambda name: -(owners == name).sum())[:_MOST_RECORDINGS])
    rows = {name: row for row, name in enumerate(name for name in names if name in worst)}
    scale, unit = time_unit(max(run["onset_s"].max(), run["artefact_onset_s"].max()))
    found = [kind for kind in _MARKERS if kind in kinds]

    canvas = Canvas()
    keys = [(Patch(color=colour(run, at), alpha=_PALE), run.states[at]) for at in run.measured]
    canvas.legend(
        [(patch, literal(state)) for patch, state in keys]
        + [(key(marker=_MARKERS[kind], **_MARK), kind) for kind in found]
    )
    margins = Margins(left=text_width(list(rows), 30) + 0.2, top=0.1)
    (panel,) = canvas.panels(1, 1, max(0.2 * len(rows), 0.5), margins)
    for name, row in rows.items():
        _draw_states(panel, run, np.flatnonzero(run["window_recording"] == name), row, scale)
    heights = np.array([rows.get(name, np.nan) for name in owners]) - 0.1
    middles = (run["artefact_onset_s"] + run["artefact_duration_s"] / 2) / scale
    for kind in found:
        x, y = middles[kinds == kind], heights[kinds == kind]
        panel.plot(x, y, marker=_MARKERS[kind], rasterized=len(kinds) > _MOST_MARKS, **_MARK)
    name_ticks(panel.yaxis, list(rows), 30)
    panel.set(xlabel=f"Time from the start of the recording ({unit})", ylim=(len(rows) - 0.5, -0.6))
    panel.set_xlim(left=0)
    return canvas.figure


def _draw_states(panel: Axes, run: Run, windows: np.ndarray, row: int, scale: float) -> None:
    onsets, states, width = run["onset_s"][windows], run.window_states[windows], run.window_seconds
    breaks = (np.diff(states) != 0) | (np.abs(np.diff(onsets) - width) > width / 2)
    last = np.flatnonzero(np.append(breaks, True))
    first = np.append(0, last[:-1] + 1)
    bars = np.column_stack([onsets[first], onsets[last] + width - onsets[first]]) / scale
    shades = [colour(run, state) for state in states[first]]
    panel.broken_barh(bars.tolist(), (row - 0.1, 0.45), facecolors=shades, alpha=_PALE)


@styled
def plot_artefact_traces(results: xr.Dataset) -> Figure:
    """Draw the signal around the worst artefact of each kind, and around the mildest of all.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run that found artefacts.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each artefact shown, with its channels against time in seconds.

    See Also
    --------
    plot_artefacts

    Examples
    --------
    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((4, 6000))
    >>> data[2, 2500:2510] += 50  # An electrode pops.
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(data, sfreq=100, measures=["cn"], **quick)
    >>> figure = dc.report.plot_artefact_traces(results)
    >>> figure.axes[0].get_title("left").split(",")[0]
    'Pop in ch3'
    """
    run = _with_artefacts(results)
    signals = run.need("trace_signal", "The signal around the artefacts could not be read.")
    names = [[str(name) for name in row if name] for row in run["trace_channel"]]
    left = max(map(text_width, names)) + 0.2
    canvas = Canvas()
    panels = canvas.panels(len(signals), 2, 1.6, Margins(left=left, top=0.4))
    for at, panel in enumerate(panels):
        values = signals[at, : len(names[at])]
        values = values[:, np.isfinite(values[0])]
        spacing = max(_LEAST_SPACING, np.abs(values).max() / 2.5)
        levels = -np.arange(len(values))
        first, last = run["trace_seconds"][at]
        times = np.linspace(first, last, values.shape[1], endpoint=False)
        panel.plot(times, values.T / spacing + levels, color=INK, linewidth=0.4)
        panel.set_yticks(levels, map(literal, names[at]), fontsize=7)
        _describe(panel, run, int(run["trace_artefact"][at]), times)
    return canvas.figure


def _describe(panel: Axes, run: Run, artefact: int, times: np.ndarray) -> None:
    recording, kind, channel, onset, duration, score = (
        run[f"artefact_{name}"][artefact]
        for name in ("recording", "kind", "channel", "onset_s", "duration_s", "score")
    )
    panel.axvspan(0, duration, color=VERMILION, alpha=0.15, linewidth=0)
    size = f", {score:.1f} times the limit" if kind != "clipping" else ""
    title = f"{kind.title()} in {literal(channel)}{size}\n{literal(recording, 40)} at {onset:.1f} s"
    panel.set_title(title, loc="left", fontsize=8.5)
    panel.set(xlim=(times[0], times[-1]), xlabel="Time from its onset (s)")
