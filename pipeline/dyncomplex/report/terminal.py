"""A finished run in one screen of a terminal, which ends by saying what it leaves out."""

import html
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import xarray as xr

from dyncomplex.report.contrasts import answer_for
from dyncomplex.report.designs import design_answers
from dyncomplex.report.digest import caveats, digest
from dyncomplex.report.results_view import PROXY_MARK, Run
from dyncomplex.report.tables import means_table
from dyncomplex.report.wording import COLUMNS, UNKNOWN, counted, listed, width, wrapped
from dyncomplex.results.selection import up_to_date
from dyncomplex.utils.printable import printable

MOST_LINES = 28  # A blank line above and the report's path below make 30.
_LINES_LEFT_FOR_THE_END = 3
_ASCII = str.maketrans({"\N{MINUS SIGN}": "-", UNKNOWN: "-", "±": "+-"})


@dataclass(frozen=True)
class Line:
    words: str = ""
    tone: str = ""  # "heading", or the severity of a concern.


class _Text(str):
    """Text that a prompt shows line by line, and a notebook in a fixed-width font."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def summary(results: xr.Dataset) -> str:
    """Give a run's answer in words, as the terminal does.

    Parameters
    ----------
    results : xarray.Dataset
        From `analyze`, `load_results` or `select`.

    Returns
    -------
    text : str
        At most 28 lines: the conclusions, any serious concerns, and the estimates if they fit. A
        notebook shows it as it is, without ``print``.

    See Also
    --------
    table, select, dyncomplex.report.write_report

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(3, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> "There are too few subjects to tell" in dc.summary(results)
    True
    """
    lines = summary_lines(Run(up_to_date(results, whole=True)))
    return _Text("\n".join(printable(line.words) for line in lines))


def summary_lines(run: Run) -> list[Line]:
    """The answer and the count of serious concerns always show; the rest as room allows."""
    parts = {
        "facts": _facts(run),
        "serious": _titles(run, "serious", "serious concern"),
        "lost": _lost_names(run),
        "cautions": [],
        "answer": _answer(run),
        "numbers": [],
    }
    wishes = [
        ("lost", _lost_reasons(run)),
        ("serious", _serious_in_full(run)),
        ("cautions", _titles(run, "caution", "caution")),
        *(("numbers", lines) for lines in _numbers(run)),
    ]
    granted = set()
    for name, lines in wishes:
        if _fits(parts | {name: lines}):
            parts[name] = lines
            granted.add(name)
    end = _lines(f"Left for the report: {listed(_left_out(run, granted))}.", most=2)
    return [*(line for lines in parts.values() for line in lines), Line(), *end]


def _fits(parts: dict[str, list[Line]]) -> bool:
    lines = [line for own in parts.values() for line in own]
    is_short = len(lines) <= MOST_LINES - _LINES_LEFT_FOR_THE_END
    return is_short and all(width(line.words) <= COLUMNS for line in lines)


def _lines(text: str, tone: str = "", most: int | None = None) -> list[Line]:
    return [Line(words, tone) for words in wrapped(text, most_lines=most)]


def _facts(run: Run) -> list[Line]:
    size = run.recipe["channels"].get("subset_size")
    channels = counted(len(run.channels), run.channel_noun) + (
        f" in subsets of {size}" if size else ""
    )
    facts = (
        f"{counted(len(run.subjects), 'subject')}; {channels}; "
        f"{counted(run.n_compared_windows, 'window')} of {run.choices['window_samples']} samples "
        f"at {run.sampling}."
    )
    return _lines(run.title, "heading", most=1) + _lines(facts, most=1)


def _titles(run: Run, severity: str, noun: str) -> list[Line]:
    if not (titles := run.concern_titles(severity)):
        return []
    return _lines(f"{counted(len(titles), noun)}: {'; '.join(titles)}.", severity, most=3)


def _serious_in_full(run: Run) -> list[Line]:
    """Those that differ only in their titles are told once."""
    titles = defaultdict(list)
    for severity, title, text, remedy in run.concerns:
        if severity == "serious":
            titles[f"{text} What to do: {remedy}"].append(title)
    told = (f"{'; '.join(own)}. {words}" for words, own in titles.items())
    return [line for each in told for line in _lines(each, "serious")]


def _lost_names(run: Run) -> list[Line]:
    if not (names := run.texts("lost_recording")):
        return []
    return _lines(f"Lost {counted(len(names), 'recording')}: {', '.join(names)}.", "serious", 1)


def _lost_reasons(run: Run) -> list[Line]:
    rows = run.rows("lost_recording", "lost_reason")
    return [line for name, why in rows for line in _lines(f"Lost {name}. {why}", "serious")]


def _answer(run: Run) -> list[Line]:
    lines, blocks = [Line()], digest(run)
    for block in blocks:
        lines += [Line(words, "heading") for words in block.heading_lines]
        lines += map(Line, block.claim_lines)
    lines += map(Line, caveats(run))
    return lines if blocks else [Line(), Line("No states were compared.", "heading")]


def _numbers(run: Run) -> Iterator[list[Line]]:
    """The estimates of what was tested, or else the states' values; the fuller form last."""
    names = [name + PROXY_MARK * bool(run.invalid_shares[name]) for name in run.measures]
    note = (
        [Line(f"{PROXY_MARK} Outside its range, so no finding.")] if names != run.measures else []
    )
    if run.knows("p_adjusted"):
        yield _differences(run, names) + note
        return
    means = means_table(run)
    rows = [[name, *row[1:]] for name, row in zip(names, means.rows, strict=True)]
    bare = [[row[0], *(cell.split()[0] for cell in row[1:])] for row in rows]
    what = "mean +- SD" if len(run.subjects) > 1 else "value (any 95% interval)"
    yield _table([what.split()[0], *means.headings[1:]], bare) + note
    yield _table([what, *means.headings[1:]], rows) + note
    if run.knows("term_p_adjusted"):
        yield _terms(run, names) + note


def _differences(run: Run, names: list[str]) -> list[Line]:
    """Every contrast or none, since the first is no more telling than the others."""
    lines = []
    for contrast in run.contrasts:
        found = answer_for(run, contrast).findings
        rows = [[names[each.index], *each.numbers[:3], each.numbers[4]] for each in found]
        headings = ["difference", "95% interval", "effect d", "corrected p"]
        lines += _table([f"{contrast.a} minus {contrast.b}", *headings], rows)
    return lines


def _terms(run: Run, names: list[str]) -> list[Line]:
    lines = []
    for each in (each for each in design_answers(run) if each.kind != "transition"):
        rows = [[name, *row[1:3], row[4]] for name, row in zip(names, each.table.rows, strict=True)]
        what = "slope" if each.kind == "trend" else "difference"
        lines += _table([each.title, what, "95% interval", "corrected p"], rows)
    return lines


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> list[Line]:
    cells = [headings, *([cell.translate(_ASCII) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    texts = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    ]
    return [Line(), Line(texts[0], "heading"), *map(Line, texts[1:])]


def _left_out(run: Run, granted: set[str]) -> Iterator[str]:
    if "serious" not in granted:
        yield "what to do"
    if "lost" not in granted:
        yield "reasons for the losses"
    if "numbers" not in granted:
        yield "the estimates"
    if run.knows("p_adjusted") and run.controls:
        yield "each control"
    if cautions := len(run.concern_titles("caution")):
        yield f"{counted(cautions, 'caution')} in full"
    if notes := len(run.concern_titles("note")) + len(run["note"]):
        yield counted(notes, "note")
    yield "figures"
    yield "methods"
