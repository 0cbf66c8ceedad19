"""The answer of a whole run, for the report's first screen and the terminal.

One question is told in sentences, and several in a grid of measures by questions. Both keep the
order of the run, since picking findings for their strength would flatter it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dyncomplex.inference.conclusions import NOT_SIGNIFICANT
from dyncomplex.report.controls import (
    KINDS,
    conclusion_in_words,
    controls_not_run,
    in_brief,
    kind_of,
)
from dyncomplex.report.questions import BOTH, UNSTEADY, Question, direction_of, list_questions
from dyncomplex.report.results_view import Run
from dyncomplex.report.wording import counted, listed, name_measures

SHARED_NOISE = "Noise that sensors share remains possible: no control tells it from coupling."
# Beyond these numbers, a question or measure with nothing significant is named below the grid.
_FEW_QUESTIONS, _FEW_MEASURES = 6, 12
_MOST_TITLES, _MOST_CLAIMS = 4, 6
_DIRECTION_KEY = {
    BOTH: "Significantly rising at one time after the change, and falling at another",
    UNSTEADY: "Significant, but the direction depends on the normaliser or on pooling",
}


class Claim(NamedTuple):
    """One sentence; ``kind`` is that of the conclusion on the measures that it names."""

    lead: str
    words: str = ""
    kind: str = ""

    @property
    def text(self) -> str:
        return f"{self.lead} {self.words}".strip()


class Block(NamedTuple):
    title: str
    basis: str
    claims: list[Claim]


class Cell(NamedTuple):
    conclusion: str
    direction: str  # Empty unless the finding is significant.
    kind: str


@dataclass(frozen=True)
class Grid:
    questions: list[Question]
    rows: dict[int, list[Cell]]  # By the position of the measure.
    key: dict[str, Claim]  # By conclusion, for those that appear.
    direction_key: dict[str, str]  # For any that the questions do not explain.
    notes: list[str]  # On what has no row or column.


def digest(run: Run) -> list[Block]:
    """What is told in sentences: a lone question, and those that these data cannot answer."""
    by_obstacle = defaultdict(list)
    for question in list_questions(run):
        by_obstacle[question.obstacle].append(question)
    answered = by_obstacle.pop("", [])
    blocks = [_tell(run, answered[0])] if len(answered) == 1 else []
    for obstacle, questions in by_obstacle.items():
        subjects = {question.subjects for question in questions}
        basis = subjects.pop() if len(subjects) == 1 else ""
        blocks.append(Block(_titles(questions), basis, [Claim("", obstacle)]))
    return blocks


def at_most(claims: list[Claim], noun: str) -> list[Claim]:
    if len(claims) <= _MOST_CLAIMS + 1:
        return claims
    rest = Claim("", f"The report's table has {len(claims) - _MOST_CLAIMS} more {noun}.")
    return [*claims[:_MOST_CLAIMS], rest]


def _titles(questions: Sequence[Question]) -> str:
    """Joined by semicolons, since a title can hold a comma."""
    titles = [question.title for question in questions]
    if len(titles) > _MOST_TITLES + 1:
        titles[_MOST_TITLES:] = [f"and {len(titles) - _MOST_TITLES} more questions"]
    return "; ".join(titles)


def _tell(run: Run, question: Question) -> Block:
    by_lead: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for at in range(len(run.measures)):
        lead = kind_of(run, question.index, at), in_brief(run, question.index, at)
        by_lead[lead][question.in_words(direction_of(run, question, at))].append(at)
    claims = []
    for kind, words in sorted(by_lead, key=lambda lead: list(KINDS).index(lead[0])):
        named = (
            name_measures(run, measures) + (f", {way}" if way else "")
            for way, measures in by_lead[kind, words].items()
        )
        claims.append(Claim(f"{words}:", f"{'; '.join(named)}.", kind))
    count = run.differs(question.index).sum()
    tally = f"significant for {count or 'none'} of {counted(len(run.measures), 'measure')}"
    return Block(f"{question.title}: {tally}", question.subjects, claims)


def grid(
    run: Run, most_questions: int | None = None, most_measures: int | None = None
) -> Grid | None:
    """None unless several questions could be answered."""
    questions = [question for question in list_questions(run) if not question.obstacle]
    if len(questions) < 2:
        return None
    differs = run.is_significant[[question.index for question in questions]]
    columns, quiet_columns = _set_aside(differs, _FEW_QUESTIONS)
    measures, quiet_measures = _set_aside(differs.T, _FEW_MEASURES)
    quiet = {
        "for": name_measures(run, quiet_measures),
        "in": _titles_with_subjects([questions[at] for at in quiet_columns]),
    }
    notes = [f"Nothing is significant {word} {names}." for word, names in quiet.items() if names]
    if notes:
        notes.append("That does not show that there is no effect.")

    shown = [questions[at] for at in columns[:most_questions]]
    shown_measures = measures[:most_measures]
    cut = {"question": len(columns) - len(shown), "measure": len(measures) - len(shown_measures)}
    if more := listed(counted(count, f"more {noun}") for noun, count in cut.items() if count):
        notes.append(f"The report's grid has {more}.")
    rows = {at: [_cell(run, question, at) for question in shown] for at in shown_measures}
    directions = {cell.direction for row in rows.values() for cell in row}
    direction_key = {name: words for name, words in _DIRECTION_KEY.items() if name in directions}
    return Grid(shown, rows, _key(run, shown, rows), direction_key, notes)


def _set_aside(differs: np.ndarray, few: int) -> tuple[list[int], list[int]]:
    """The rows of ``differs`` that the grid shows, and the rest."""
    has_finding = differs.any(axis=1)
    is_shown = has_finding | (len(differs) <= few) | ~has_finding.any()
    return np.flatnonzero(is_shown).tolist(), np.flatnonzero(~is_shown).tolist()


def _titles_with_subjects(questions: Sequence[Question]) -> str:
    by_subjects = defaultdict(list)
    for question in questions:
        by_subjects[question.subjects].append(question)
    return "; ".join(f"{_titles(alike)} ({subjects})" for subjects, alike in by_subjects.items())


def _cell(run: Run, question: Question, measure: int) -> Cell:
    conclusion = str(run["finding_conclusion"][question.index, measure])
    kind = kind_of(run, question.index, measure)
    return Cell(conclusion, direction_of(run, question, measure), kind)


def _key(run: Run, questions: list[Question], rows: dict[int, list[Cell]]) -> dict[str, Claim]:
    """Words that hold for every cell with a conclusion, whichever rule gave it."""
    places = {
        cell: (question.index, measure)
        for measure, row in rows.items()
        for question, cell in zip(questions, row, strict=True)
    }
    key: dict[str, Claim] = {}
    for cell in sorted(places, key=lambda cell: list(KINDS).index(cell.kind)):
        is_open = cell.conclusion == "unsettled" and cell.kind == "open"
        if is_open or cell.conclusion in run.declared_controls:
            words = conclusion_in_words(run, cell.conclusion)
        elif cell.kind == "inconclusive" and (run["finding_rule"] == "subsets").any():
            words = "Not significant, or only for the random subsets of channels that were drawn"
        else:
            words = in_brief(run, *places[cell]).replace("Inconclusive", "Not significant")
        key.setdefault(cell.conclusion, Claim(cell.conclusion, f"{words}.", cell.kind))
    return key


def caveats(run: Run) -> list[str]:
    """What must stand below the answer."""
    by_network = run["by_network_conclusion"] if "by_network_conclusion" in run else np.empty(0)
    conclusions = {*run["finding_conclusion"].ravel(), *by_network.ravel()}
    if not (run.controls and conclusions - {*NOT_SIGNIFICANT}):
        return []  # The answer itself says so.
    has_coupling = "coupling" in conclusions
    return [
        SHARED_NOISE if has_coupling else _no_coupling(run),
        *controls_not_run(run),
        *_uncontrolled(run),
    ]


def _no_coupling(run: Run) -> str:
    """Said outright, since a reader may take any significant difference for coupling."""
    if len(run.channels) == 1:
        return "Changed coupling was not tested: there is only one channel."
    if all(facts.exempt_controls for facts in run.declared):
        return "Changed coupling was not tested: each of these measures lacks some control."
    return "No finding is shown to be changed coupling."


def _uncontrolled(run: Run) -> Iterator[str]:
    """Earlier versions had controls only for contrasts."""
    if (run["finding_rule"] == "no_controls").any() and "finding_reason" not in run:
        yield "These results have controls only for contrasts. A new run controls every question."
