"""A finished run as lines of a terminal, which end by saying what they leave out."""

import html
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import xarray as xr

from dyncomplex.report.contrasts import answer_for
from dyncomplex.report.designs import design_answers, tracking_blocks
from dyncomplex.report.digest import Block, Grid, caveats, digest, grid
from dyncomplex.report.networks import network_blocks
from dyncomplex.report.questions import BOTH, DOWN, UNSTEADY, UP, Question
from dyncomplex.report.results_view import PROXY_MARK, Run
from dyncomplex.report.robustness import robustness_blocks
from dyncomplex.report.tables import means_table
from dyncomplex.report.wording import COLUMNS, UNKNOWN, counted, listed, width, wrapped
from dyncomplex.results.selection import up_to_date
from dyncomplex.utils.printable import printable

# Only a long answer goes beyond this. A blank line above and the report's path below make 40.
MOST_LINES = 38
_MOST_QUESTIONS, _MOST_MEASURES = 12, 20  # In the grid.
_WIDEST_NAME = 30
_GAP = "  "
_SIGNS = {UP: "+", DOWN: "-", BOTH: "~", UNSTEADY: "?", "": " "}
_LINES_LEFT_FOR_THE_END = 4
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
        return f"<pre style='font-family: monospace'>{html.escape(self)}</pre>"


def summary(results: xr.Dataset) -> str:
    """Give a run's answer in words, as the terminal does.

    Parameters
    ----------
    results : xarray.Dataset
        From `analyze`, `load_results` or `select`.

    Returns
    -------
    text : str
        Lines of at most 80 columns: the conclusions, any serious concerns, and the estimates if
        there is room. Several questions are told as a grid of measures by questions. A notebook
        shows the text as it is, without ``print``.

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
    """The answer and the titles of concerns always show; the rest as room allows."""
    parts = {
        "facts": _facts(run),
        "serious": _titles(run, "serious", "serious concern"),
        "lost": _lost_names(run),
        "cautions": _titles(run, "caution", "caution"),
        "answer": _answer(run),
        "numbers": [],
    }
    wishes = [
        ("lost", _lost_reasons(run)),
        ("serious", _serious_in_full(run)),
        *(("numbers", lines) for lines in _numbers(run)),
    ]
    granted = set()
    for name, lines in wishes:
        if not lines or _fits(parts | {name: lines}):
            parts[name] = lines
            granted.add(name)
    end = _lines(f"Left for the report: {listed(_left_out(run, granted))}.", most=3)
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
    lines = [] if run.questions else [Line(), Line("No states were compared.", "heading")]
    if answers := grid(run, _MOST_QUESTIONS, _MOST_MEASURES):
        lines += _grid(run, answers)
    blocks = digest(run) + network_blocks(run) + tracking_blocks(run)
    lines += [line for block in blocks for line in _block(block)]
    lines += [line for caveat in caveats(run) for line in _lines(caveat)]
    return lines + [line for block in robustness_blocks(run) for line in _block(block)]


def _block(block: Block) -> list[Line]:
    basis = f" ({block.basis})" if block.basis else ""
    claims = (Line(words) for claim in block.claims for words in wrapped(claim.text, "- "))
    return [Line(), *_lines(block.title + basis, "heading"), *claims]


def _grid(run: Run, answers: Grid) -> list[Line]:
    """As many questions side by side as fit, with each set's titles above it."""
    cells = [
        [f"{_SIGNS[cell.direction]} {_clipped(cell.conclusion)}" for cell in row]
        for row in answers.rows.values()
    ]
    step = len(_GAP) + max(width(cell) for row in cells for cell in row)
    names = [run.labels[at] for at in answers.rows]
    if max(map(width, names)) + step * len(answers.questions) > COLUMNS:
        names = [_clipped(_marked_names(run)[at]) for at in answers.rows]
    margin = max(map(width, names))

    lines, numbered = [], list(enumerate(answers.questions, start=1))
    n_sets = math.ceil(len(numbered) / ((COLUMNS - margin) // step))
    size = math.ceil(len(numbered) / n_sets)
    for start in range(0, len(numbered), size):
        part = slice(start, start + size)
        lines += [Line(), *(line for n, asked in numbered[part] for line in _question(n, asked))]
        headings = [f"  Q{n}" for n, _ in numbered[part]]
        lines.append(Line(_row("", headings, margin, step), "heading"))
        lines += [
            Line(_row(name, row[part], margin, step))
            for name, row in zip(names, cells, strict=True)
        ]
    return [*lines, Line(), *_key(answers, any(name.endswith(PROXY_MARK) for name in names))]


def _question(number: int, question: Question) -> list[Line]:
    words = f"{question.title} ({question.subjects}): + means {question.in_words(UP)}."
    return [Line(line) for line in wrapped(words, f"Q{number}".ljust(4))]


def _row(name: str, cells: Sequence[str], margin: int, step: int) -> str:
    padded = "".join(_padded(_GAP + cell, step) for cell in cells)
    return (_padded(name, margin) + padded).rstrip()


def _key(answers: Grid, has_proxy: bool) -> list[Line]:
    entries = {"+ and -": "Significant; - means the opposite of +."}
    entries |= {_clipped(name): claim.words for name, claim in answers.key.items()}
    entries |= {_SIGNS[name]: f"{words}." for name, words in answers.direction_key.items()}
    if has_proxy:
        entries[PROXY_MARK] = "Outside its range, so no finding."
    margin = max(map(width, entries)) + len(_GAP)
    lines = [
        line for name, words in entries.items() for line in wrapped(words, _padded(name, margin))
    ]
    return [*map(Line, lines), *_lines(" ".join(answers.notes))]


def _padded(text: str, columns: int) -> str:
    return text + " " * (columns - width(text))


def _clipped(name: str) -> str:
    """Without its middle, since names that are alike differ at one end."""
    kept = _WIDEST_NAME // 2
    while width(name) > _WIDEST_NAME:
        name, kept = f"{name[:kept]}...{name[-kept:]}", kept - 1
    return name


def _marked_names(run: Run) -> list[str]:
    return [name + PROXY_MARK if run.invalid_shares[name] else name for name in run.measures]


def _numbers(run: Run) -> Iterator[list[Line]]:
    """The estimates of what was tested, or else the states' values; the fuller form last."""
    names = _marked_names(run)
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
        yield "what to do about the serious concerns"
    if "lost" not in granted:
        yield "reasons for the losses"
    if "numbers" not in granted:
        yield "the estimates"
    elif run.knows("p_adjusted") and len(run.questions) > len(run.contrasts):
        yield "the other estimates"
    if run.knows("finding_p_adjusted") and run.controls:
        yield "each control"
    if cautions := len(run.concern_titles("caution")):
        yield f"{counted(cautions, 'caution')} in full"
    if notes := len(run.concern_titles("note")) + len(run["note"]):
        yield counted(notes, "note")
    yield "figures"
    yield "methods"
