"""What is left of each significant effect under each control, and where in frequency it lies."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import blended_transform_factory

from dyncomplex.report.controls import (
    Share,
    denominator,
    outcome,
    share_in_words,
    shown_controls,
    title_of,
)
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
from dyncomplex.report.questions import UP, Question, list_questions
from dyncomplex.report.results_view import Names, NothingToDrawError, Run
from dyncomplex.utils.colours import GREEN, SKY, VERMILION

_VERDICTS = {"survives": GREEN, "removed": VERMILION, "unresolved": PALE}
_LEAST, _MOST = -0.3, 1.4  # The shares that the axis spans.
_MOST_ROWS, _FEWEST_ROWS = 80, 4  # In all, and for each question.
_LETTERS, _TITLE_LETTERS = 40, 110
_ROW_HEIGHT, _LINE_HEIGHT = 0.27, 0.15
_MOST_PANELS, _PANEL_LETTERS = 12, 42


@styled
def plot_controls(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw the share of each effect that is left under each control, with its 95% interval.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with controls, and a contrast, groups, a trend or a transition.
    measures : str or list of str, optional
        By default those that are significant, in each question.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each control, with a row for each question and measure.

    See Also
    --------
    plot_states, plot_nulls

    Examples
    --------
    One channel drives the other only in W, and no matching of spectra removes that:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> data = np.random.default_rng(0).standard_normal((6, 2, 2, 1000))
    >>> data[:, 0, 1, 1:] += data[:, 0, 0, :-1]
    >>> cohort = {(s, state): data[s, at] for s in range(6) for at, state in enumerate(["W", "N3"])}
    >>> quick = {"sfreq": 100, "significance": {"bootstrap": 0, "surrogates": 0}}
    >>> results = dc.analyze(cohort, measures=["cd"], controls=["spectrum"], **quick)
    >>> figure = dc.report.plot_controls(results)
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['Causal density']
    """
    run = Run(results)
    if not (questions := [q for q in list_questions(run) if shown_controls(run, q)]):
        raise NothingToDrawError("Controls need a comparison, and some of `controls.include`.")
    asked = None if measures is None else run.pick("measure", measures, [])
    due = {q: chosen for q in questions if (chosen := asked or _controlled_findings(run, q))}
    if not due:
        raise NothingToDrawError("No significant effect has controls to draw.")
    most = len(asked) if asked else max(_MOST_ROWS // len(due), _FEWEST_ROWS)
    rows: dict[int, tuple[Question, int]] = {}  # By their places, which leave room for titles.
    titles: dict[int, str] = {}
    for question, chosen in due.items():
        top = len(rows) + len(titles)
        cut = f" (the first {most} of {len(chosen)} measures)" if chosen[most:] else ""
        titles[top] = literal(question.title, _TITLE_LETTERS) + cut
        rows |= {place: (question, at) for place, at in enumerate(chosen[:most], start=top + 1)}
    return _draw(run, rows, titles)


def _controlled_findings(run: Run, question: Question) -> list[int]:
    has_control = (run["finding_verdict"][question.index] != "untestable").any(axis=1)
    return np.flatnonzero(run.differs(question.index) & has_control).tolist()


def _draw(run: Run, rows: dict[int, tuple[Question, int]], titles: dict[int, str]) -> Figure:
    shown = {question: shown_controls(run, question) for question, _ in rows.values()}
    controls = [name for name in run.controls if any(name in names for names in shown.values())]
    labels = [run.labels[measure] for _, measure in rows.values()]
    indent, n_rows = text_width(labels, _LETTERS) + 0.15, len(rows) + len(titles)
    canvas = Canvas()
    canvas.legend([(Patch(color=shade), verdict.title()) for verdict, shade in _VERDICTS.items()])
    letters = int((canvas.width - indent) / len(controls) / text_width(["n"]))
    above = [textwrap.wrap(title_of(run, name), letters - 2) for name in controls]
    below = [textwrap.wrap(_axis_label(run, rows, name), letters) for name in controls]
    top, bottom = (_LINE_HEIGHT * max(map(len, lines)) for lines in (above, below))
    margins = Margins(left=0.1, bottom=bottom + 0.35, top=top + 0.15, right=0.45)
    panels = canvas.panels(len(controls), len(controls), _ROW_HEIGHT * n_rows, margins, indent)
    places = np.array([*rows])
    for panel, control, title, label in zip(panels, controls, above, below, strict=True):
        for place, (question, measure) in rows.items():
            if control in shown[question]:
                _draw_bar(panel, place, outcome(run, question, measure, control))
        panel.vlines(0 * places, places - 0.5, places + 0.5, GREY, lw=0.7)
        panel.vlines(0 * places + 1, places - 0.5, places + 0.5, GREY, ":", lw=0.7)
        panel.set_xticks([0, 0.5, 1], ["0", "50", "100"])
        panel.set(xlim=(_LEAST, _MOST), ylim=(n_rows - 0.5, -0.5), yticks=[])
        panel.set(title="\n".join(title), xlabel="\n".join(label))
        panel.spines["left"].set_visible(False)
    panels[0].set_yticks([*rows], [literal(label, _LETTERS) for label in labels])
    panels[0].tick_params(axis="y", length=0, labelsize=8.5)
    in_margin = blended_transform_factory(canvas.figure.transFigure, panels[0].transData)
    for place, words in titles.items():
        canvas.figure.text(0.01, place, words, transform=in_margin, va="center", weight="bold")
    return canvas.figure


def _axis_label(run: Run, rows: dict[int, tuple[Question, int]], control: str) -> str:
    nouns = {question.noun for question, _ in rows.values()}
    noun = nouns.pop() if len(nouns) == 1 else "effect"
    wholes = dict.fromkeys(denominator(run, noun, measure, control) for _, measure in rows.values())
    return f"% left of {', or of '.join(wholes)}"


def _draw_bar(panel: Axes, row: int, found: Share) -> None:
    if found.verdict == "untestable":
        panel.text(0.04, row, "untestable", color=GREY, size=8, style="italic", va="center")
        return
    share, low, high = np.clip([found.share, found.low, found.high], _LEAST, _MOST)
    panel.barh(row, share, 0.62, color=_VERDICTS[found.verdict])
    panel.plot([low, high], [row, row], color=INK, lw=1, solid_capstyle="butt")
    weight = "bold" if found.verdict == "survives" else "normal"
    words = share_in_words(found.share) + (", removed" if found.verdict == "removed" else "")
    end = np.nanmax([share, high, 0]) + 0.06
    cover = {"color": "white", "pad": 0.5}  # Hides the dotted line behind it.
    panel.text(end, row, words, size=8.5, va="center", weight=weight, bbox=cover)


@styled
def plot_frequencies(results: xr.Dataset, measures: Names = None) -> Figure:
    """Draw how much of each difference lies in each band of frequency.

    Parameters
    ----------
    results : xarray.Dataset
        Of a run with the mixing control, and with ``cd``, ``bcd`` or ``irreversibility``.
    measures : str or list of str, optional
        By default those that differ significantly, in each question.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A panel for each question and measure, up to twelve. The line is the difference between
        pooled models, and the bars are the part of it that is beyond volume conduction. Each sums
        to about the whole difference.

    See Also
    --------
    plot_controls, plot_bands

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(2, states, seconds=30, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": ["mixing"]}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> figure = dc.report.plot_frequencies(results, "cd")
    >>> figure.axes[0].get_xlabel()
    'Frequency (Hz)'
    """
    run = Run(results)
    lacking = "Frequencies need the mixing control, and cd, bcd or irreversibility."
    pooled = run.need("finding_by_frequency", lacking)
    excess, middles = run["finding_excess_by_frequency"], run["frequency_bin"]
    asked = None if measures is None else run.pick("measure", measures, [])
    shown = [
        (question, int(measure))
        for question in list_questions(run)
        for measure in asked or np.flatnonzero(run.differs(question.index))
        if np.isfinite(pooled[question.index, measure]).all()
    ][:_MOST_PANELS]
    if not shown:
        raise NothingToDrawError("No significant finding can be split by frequency.")

    canvas, edges = Canvas(), 2 * middles[0] * np.arange(len(middles) + 1)
    beyond = run.declared_controls["mixing"].title
    canvas.legend([(key(color=INK), "In pooled models"), (Patch(color=SKY), beyond)])
    panels = canvas.panels(len(shown), 3, 1.4, Margins(left=0.85, top=0.55))
    for panel, (question, measure) in zip(panels, shown, strict=True):
        panel.bar(middles, excess[question.index, measure], 1.7 * middles[0], color=SKY)
        panel.stairs(pooled[question.index, measure], edges, baseline=None, color=INK, lw=1.2)
        panel.axhline(0, color=GREY, lw=0.7)
        direction = f"Positive if {question.in_words(UP)}"
        names = run.labels[measure], question.title, direction
        panel.set_title("\n".join(literal(name, _PANEL_LETTERS) for name in names), size=8.5)
        panel.set(xlim=(0, edges[-1]), xlabel="Frequency (Hz)", ylabel="Part in each band")
    return canvas.figure
