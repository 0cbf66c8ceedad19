"""Findings as a matrix of networks by networks, and regions on a glass brain."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from dyncomplex.errors import DataError, MissingExtraError, check_choice, import_extra
from dyncomplex.inference.conclusions import REQUIRED_CONTROLS
from dyncomplex.report.figures.canvas import (
    INK,
    PALE,
    WIDTH,
    Canvas,
    Margins,
    label_depth,
    literal,
    name_ticks,
    pick_measures,
    styled,
    text_width,
)
from dyncomplex.report.figures.maps import (
    BAR_WIDTH,
    Maps,
    map_title,
    pick_states,
)
from dyncomplex.report.networks import differs
from dyncomplex.report.questions import UP, question_at
from dyncomplex.report.results_view import Names, NothingToDrawError, Run
from dyncomplex.results.networks import RANKS, region_means
from dyncomplex.utils.arrays import Array

_LETTERS = 30
_MOST_REGION_MEASURES, _MOST_REGION_STATES = 3, 3
# The box around the brain of the MNI template, in mm. A brain's regions span far more than this.
_CORNERS, _LEAST_SPAN = np.array([[-80, -115, -80], [80, 80, 90]]), 20


@styled
def plot_networks(results: xr.Dataset, question: int = 0, measures: Names = None) -> Figure:
    """Draw one question's effects within each network, and between each two.

    Colours are in standard deviations. Dots mark the significant findings, and are black if they
    also survive the spectrum, mixing and noise controls.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with ``channels.by``.
    question : int
        Its position among the questions of findings.csv, counted from 0.
    measures : str or list of str, optional
        By default up to twenty, without bands and lags.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A matrix for each measure of pairs, and a row for each other measure.

    See Also
    --------
    plot_regions

    Examples
    --------
    >>> import pandas as pd
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(3, states, seconds=10, channels=["F3", "F4", "O1", "O2"])
    >>> table = pd.DataFrame({"name": ["F3", "F4", "O1", "O2"], "lobe": ["F", "F", "O", "O"]})
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> channels = {"table": table, "by": "lobe"}
    >>> results = dc.analyze(cohort, channels=channels, measures=["correlation"], **quick)
    >>> figure = dc.report.plot_networks(results)
    >>> figure.axes[0].images[0].get_array().shape
    (2, 2)
    """
    run = Run(results)
    effects = run.need("by_network_effect_size", "Networks need `channels.by`, and a test.")
    if question not in range(len(effects)):
        raise DataError(f"question must be from 0 to {len(effects) - 1}; got {question!r}.")
    names, asked = run.choices["networks"], question_at(run, question)
    marks = differs(run)[question] * (1 + _survives(run, question))
    matrices, rows = {}, {}
    for at in pick_measures(run, measures):
        tests = np.flatnonzero(run["by_network_measure"] == run.measures[at])
        a, b = ([*map(names.index, run[f"by_network_{x}"][tests])] for x in ("source", "target"))
        both = np.full((2, len(names), len(names)), np.nan)
        both[:, a, b] = both[:, b, a] = effects[question, tests], marks[tests]
        if a != b:
            matrices[run.labels[at]] = both
        else:
            rows[run.labels[at]] = both.diagonal(0, 1, 2)
    shown = np.concatenate([both[0].ravel() for both in (*matrices.values(), *rows.values())])
    if not np.isfinite(shown).any():
        raise NothingToDrawError(f"{asked.title} has no test by network.")
    scale = Maps({(): shown}, signed=True).scale()

    left = text_width([*names, *rows], _LETTERS) + 0.2
    side = float(np.clip(0.24 * len(names), 1.7, 3.6))
    columns = min(max(len(matrices), 1), max(int((WIDTH - BAR_WIDTH - left) / (side + 0.15)), 1))
    canvas = Canvas(max(left + columns * (side + 0.15) + BAR_WIDTH, 5))
    canvas.skip(0.25)
    spare = canvas.width - left - columns * (side + 0.15)
    margins = Margins(0, label_depth(names, side), top=0.3, right=0.15)
    panels = canvas.panels(len(matrices), columns, side, margins, left, spare)
    for at, (panel, (label, both)) in enumerate(zip(panels, matrices.items(), strict=True)):
        _draw_cells(panel, both, scale, names, [] if at % columns else names)
        panel.set_title(literal(label, int(side / text_width(["x"]))), size=9)
    if rows:
        height = max(side / len(names) * len(rows), 0.8)
        panels += canvas.panels(1, columns, height, margins, left, spare)
        _draw_cells(panels[-1], np.stack(list(rows.values()), 1), scale, names, list(rows))
        panels[-1].set_title("Within each network", size=9)
    canvas.colour_bar(
        panels[0].images[0], panels[: min(columns, len(matrices)) or 1][-1], "Effect d"
    )
    title = f"{asked.title}: red is {asked.in_words(UP)}"
    height = canvas.figure.get_figheight()
    canvas.figure.suptitle(literal(title, int(canvas.width * 13)), size=9.5, y=1 - 0.08 / height)
    return canvas.figure


def _survives(run: Run, question: int) -> np.ndarray | bool:
    if not set(REQUIRED_CONTROLS) <= set(run.controls):
        return False
    required = [run.controls.index(name) for name in REQUIRED_CONTROLS]
    return (run["by_network_verdict"][question][:, required] == "survives").all(axis=1)


def _draw_cells(
    panel: Axes, cells: Array, scale: dict[str, Any], across: list[str], down: list[str]
) -> None:
    effects, marks = cells
    panel.imshow(effects, interpolation="none", aspect="auto", **scale)
    for mark, face, edge in ((1, "white", INK), (2, INK, "white")):
        rows, columns = np.nonzero(marks == mark)
        panel.plot(columns, rows, "o", ms=min(80 / len(across), 6), mfc=face, mec=edge, mew=0.7)
    name_ticks(panel.xaxis, across)
    panel.set_yticks(range(len(down)), [literal(name, _LETTERS) for name in down])
    panel.patch.set(facecolor="white", edgecolor=PALE, hatch="////")
    panel.spines[:].set_visible(False)


@styled
def plot_regions(results: xr.Dataset, measures: Names = None, states: Names = None) -> Figure:
    """Draw each region's mean over subjects on a glass brain, with nilearn.

    A region's value of a measure of pairs is its mean with all other regions. Nothing here is
    corrected for bias or tested.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with an atlas, or with MNI coordinates in ``channels.table``.
    measures : str or list of str, optional
        Columns of by_region.csv. By default the first three; or, where the run has them, synergy,
        redundancy and the difference of their ranks, "rank_difference".
    states : str or list of str, optional
        By default up to three, those in contrasts first.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A row of brains for each measure, with one for each state.

    See Also
    --------
    plot_networks

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import dyncomplex as dc
    >>> noise = np.random.default_rng(0).standard_normal((3, 200))
    >>> table = pd.DataFrame({"x": [-40, 40, 0], "y": [20, 20, -60], "z": [30, 30, 20]})
    >>> quick = {"tr": 2, "significance": {"bootstrap": 0, "surrogates": 0}}
    >>> results = dc.analyze(noise, channels={"table": table}, measures=["correlation"], **quick)
    >>> figure = dc.report.plot_regions(results)
    >>> [panel.get_ylabel() for panel in figure.axes if panel.get_ylabel()]
    ['Mean correlation']
    """
    run = Run(results)
    points = run.need("by_region_position", "A glass brain needs x, y and z in `channels.table`.")
    run.need("by_region_value", "A glass brain needs a measure of pairs or of single channels.")
    placed = np.isfinite(points).all(axis=1)
    is_inside = (points[placed] == points[placed].clip(*_CORNERS)).all()
    if not (placed.any() and is_inside and np.ptp(points[placed], axis=0).max() > _LEAST_SPAN):
        raise NothingToDrawError("A glass brain needs the MNI coordinates of a human brain, in mm.")
    try:
        plotting = import_extra("nilearn.plotting", "fmri", "A glass brain")
    except MissingExtraError as error:
        raise NothingToDrawError(str(error)) from None
    means, chosen = region_means(run.results), pick_states(run, states, _MOST_REGION_STATES)
    usual = [RANKS, "synergy", "redundancy"] if RANKS in means else [*means][:_MOST_REGION_MEASURES]
    names = usual if measures is None else [measures] if isinstance(measures, str) else measures
    for name in names or [""]:
        check_choice("measure", name, list(means))
    labels = {RANKS: "Rank of synergy less\nrank of redundancy"}
    labels |= {name: literal(run.with_unit(at), 26) for at, name in enumerate(run.measures)}

    across = min((WIDTH - BAR_WIDTH) / len(chosen), 3.8)
    canvas = Canvas(len(chosen) * across + BAR_WIDTH + 0.2)
    margins = Margins(left=0.05, bottom=0.1, top=0.25, right=0.05)
    count = len(names) * len(chosen)
    panels = iter(canvas.panels(count, len(chosen), across / 2.1, margins, spare=BAR_WIDTH + 0.2))
    look = {"display_mode": "xz", "annotate": False, "colorbar": False, "alpha": 0.9}
    size = float(np.clip(250 / math.sqrt(placed.sum()), 6, 40))
    for name in names:
        values = means[name][chosen][:, placed]
        scale = Maps({(): values}, signed=name == RANKS).scale()
        colours = {f"node_{key}": value for key, value in scale.items()}
        for state, own, panel in zip(chosen, values, panels, strict=False):
            if (known := np.isfinite(own)).any():
                plotting.plot_markers(
                    own[known], points[placed][known], size, axes=panel, **colours, **look
                )
            panel.set_title(map_title((run.states[state],), across))
            panel.set_axis_off()
        shown = ScalarMappable(Normalize(scale["vmin"], scale["vmax"]), scale["cmap"])
        canvas.colour_bar(shown, panel, labels.get(name, name.capitalize()))
    return canvas.figure
