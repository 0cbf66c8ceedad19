"""Questions of every kind in words: what each asks, of whom, and what its directions mean."""

from dataclasses import dataclass

import numpy as np

from dyncomplex.report.results_view import Run
from dyncomplex.report.wording import counted, p_value
from dyncomplex.results.concerns.concern import scarce_units

# The directions of a significant finding.
UP, DOWN, BOTH, UNSTEADY = "up", "down", "both", "unsteady"

# For each kind: its title, the name of its estimate, and what completes "higher" or "rising".
_WORDS = {
    "contrast": ("{a} against {b}", "difference", "in {a}"),
    "group": ("{first} against {second}, in {a}", "difference", "for {first}"),
    "interaction": (
        "{first} against {second}, in the difference {a} minus {b}",
        "difference",
        "for {first}",
    ),
    "trend": ("Trend on {column}", "slope", "with {column}"),
    "transition": ("From {a} to {b}", "change", "after the change"),
}
# The dimension along which the results hold each kind in full.
_DIMS = {"contrast": "contrast", "transition": "transition"}


@dataclass(frozen=True)
class Question:
    index: int  # Its place among the findings.
    position: int  # Its place among the contrasts, the terms or the transitions.
    kind: str
    title: str
    noun: str
    where: str
    subjects: str
    obstacle: str  # Why no measure could have been significant, if none could.

    @property
    def ways(self) -> dict[str, str]:
        up, down = ("higher", "lower") if self.noun == "difference" else ("rising", "falling")
        return {UP: up, DOWN: down, BOTH: f"{up} and {down}"}

    def in_words(self, direction: str) -> str:
        if direction == UNSTEADY:
            return "whose direction depends on the normaliser or on pooling"
        return f"{self.ways[direction]} {self.where}" if direction else ""


def question_at(run: Run, index: int) -> Question:
    kind, column, a, b, first, second = run.questions[index]
    position = sum(_DIMS.get(other[0]) == _DIMS.get(kind) for other in run.questions[:index])
    title, noun, where = (
        words.format(column=column, a=a, b=b, first=first, second=second) for words in _WORDS[kind]
    )
    find_obstacle = _contrast_obstacle if kind == "contrast" else _design_obstacle
    subjects, obstacle = _subjects(run, index, position), find_obstacle(run, index, position)
    return Question(index, position, kind, title, noun, where, subjects, obstacle)


def list_questions(run: Run) -> list[Question]:
    return [question_at(run, index) for index in range(len(run.questions))]


def direction_of(run: Run, question: Question, measure: int) -> str:
    """Empty unless the finding is significant. A transition goes the way of its clusters."""
    if not run.differs(question.index)[measure]:
        return ""
    if question.kind == "contrast" and run.is_unsteady[question.position, measure]:
        return UNSTEADY
    changes = run["finding_estimate"][question.index, measure]
    if question.kind == "transition":
        at = question.position, slice(None), measure
        in_cluster = (run["transition_p_adjusted"][at] <= run.alpha) & (run["transition_time"] > 0)
        changes = run["transition_change"][at][in_cluster]
    if (changes > 0).any():
        return BOTH if (changes < 0).any() else UP
    return DOWN


def _subjects(run: Run, index: int, position: int) -> str:
    test = run["test"][position] if run.questions[index][0] == "contrast" else ""
    if test == "bouts":
        return "bouts of one subject, which say nothing of other people"
    counts = run["finding_n_subjects"][index]
    most = counts.max()
    fewest = counts[counts > 0].min(initial=most)
    words = counted(most, "subject")
    if fewest < most:
        words = f"{fewest} to {words}"
    return f"{words}, {run['n_pairs'][position]} with both" if test == "mixed" else words


def _contrast_obstacle(run: Run, index: int, position: int) -> str:
    contrast = run.contrasts[position]
    if absent := [state for state in (contrast.a, contrast.b) if state not in run.measured_states]:
        return f"Nothing can be compared: no window of {' or '.join(absent)} was measured."
    if np.isnan(run["finding_p_adjusted"][index]).all():
        is_alone = len(run.subjects) == 1 and contrast.test == "descriptive"
        has_few = is_alone and "not_selected" not in run.choices
        why = " in one subject with so few bouts" if has_few else ""
        return f"These states could not be tested{why}, so differences only describe these data."
    units = scarce_units(contrast.test, bool(run["test_exact"][position]))
    return too_few(run, run["least_p"][position], units)


def _design_obstacle(run: Run, index: int, position: int) -> str:
    if np.isnan(run["finding_p_adjusted"][index]).all():
        return "This could not be tested; the concerns say why."
    if run.questions[index][0] != "transition":
        return too_few(run, run["term_least_p"][position], "subjects")
    n_subjects = int(run["transition_n_subjects"][position].max())
    least_p = min(2.0 ** (1 - n_subjects) * run.results.sizes["transition"], 1)
    return too_few(run, least_p, "subjects")


def too_few(run: Run, least_p: float, units: str) -> str:
    if not least_p > run.alpha:
        return ""
    return (
        f"There are too few {units} to tell. The corrected p-value cannot fall below "
        f"{p_value(least_p, run.alpha)}, however large the effect, so it cannot reach "
        f"{run.alpha:g}."
    )
