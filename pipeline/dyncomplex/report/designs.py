"""What the groups, trends, transitions and sessions show, in sentences and tables."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from dyncomplex.report.controls import (
    Controlled,
    controls_table,
    inconclusive_sentences,
    tell_controls,
)
from dyncomplex.report.digest import Block, Claim
from dyncomplex.report.questions import DOWN, UP, Question, direction_of, list_questions
from dyncomplex.report.results_view import Run
from dyncomplex.report.tables import Table
from dyncomplex.report.wording import counted, interval, name_measures, number, p_value

NO_CONTROLS = (
    "No controls were run, so this may be only a change of power spectrum, of volume conduction or "
    "of noise."
)
_MOST_PK = 12
# For each kind of question, the sentence that names the measures that go one way.
_SENTENCES = {
    "group": "In {a}, significantly {way} for {first} than for {second}",
    "interaction": "The difference {a} minus {b} is significantly {way} for {first} than for "
    "{second}",
    "trend": "Significantly {way} with {column}, within subjects",
    "transition": "Against the earlier time in {a}, significantly {way}",
}
_TESTS = {
    "paired": "Paired permutation test",
    "unpaired": "Unpaired permutation test",
    "mixed": "Mixed test",
    "bouts": "Permutation test of bouts",
    "adjusted": "Regression with covariates",
    "descriptive": "No test",
}


@dataclass(frozen=True)
class DesignAnswer:
    kind: str  # "group", "interaction", "trend" or "transition"
    title: str
    basis: str
    sentences: list[str]
    table: Table
    controlled: list[Controlled]  # The best supported first.
    controls: Table


def basis(test: str, n_subjects: int) -> str:
    return f"{_TESTS[test]}; {counted(n_subjects, 'subject')}"


def design_answers(run: Run) -> list[DesignAnswer]:
    return [_answer(run, q) for q in list_questions(run) if q.kind != "contrast"]


def tracking_blocks(run: Run) -> list[Block]:
    """Each trend's prediction probabilities, those furthest from chance first."""
    blocks = []
    for at, name in enumerate(run.texts("tracking_variable") if "tracking_pk" in run else ()):
        pk = run["tracking_pk"][at]
        known = np.argsort(-np.abs(pk - 0.5), kind="stable")[: np.isfinite(pk).sum()].tolist()
        told = "; ".join(f"{run.labels[m]} {pk[m]:.2f}" for m in known[:_MOST_PK])
        rest = "Intervals" if len(known) <= _MOST_PK else "The other measures, and intervals,"
        claim = Claim("", f"{told}. {rest} are in tracking.csv.")
        scale = "0.5 is chance, 1 always rises with it, and 0 always falls"
        blocks += [Block(f"Prediction probability for {name}", scale, [claim])] if known else []
    return blocks


def _answer(run: Run, question: Question) -> DesignAnswer:
    describe = _transition if question.kind == "transition" else _term
    tested, table = describe(run, question)
    sentences = [question.obstacle] if question.obstacle else list(_summarise(run, question))
    controls = tell_controls(run, question), controls_table(run, question)
    return DesignAnswer(question.kind, question.title, tested, sentences, table, *controls)


def _summarise(run: Run, question: Question) -> Iterator[str]:
    kind, column, a, b, first, second = run.questions[question.index]
    labels = {"column": column, "a": a, "b": b, "first": first, "second": second}
    significant = np.flatnonzero(run.differs(question.index)).tolist()
    by_way = defaultdict(list)
    for measure in significant:
        by_way[question.ways[direction_of(run, question, measure)]].append(measure)
    for way, measures in by_way.items():
        yield f"{_SENTENCES[kind].format(way=way, **labels)}: {name_measures(run, measures)}."
    if kind == "transition":
        yield from _on_clusters(run, question)
    if spectral := [at for at in significant if run.facts[run.measures[at]].is_spectral]:
        yield f"The power spectrum alone determines {name_measures(run, spectral)}."
    why = ", which does not show that there is no effect."
    yield from inconclusive_sentences(run, question.index, why)
    if "no_controls" in run["finding_rule"][question.index]:
        yield NO_CONTROLS


def _on_clusters(run: Run, question: Question) -> Iterator[str]:
    if run.differs(question.index).any():
        yield "A cluster shows that there is a change, but its edges do not say when it began."
    has_cluster = (run["transition_p_adjusted"][question.position] <= run.alpha).any(axis=0)
    is_unchanged = run["finding_rule"][question.index] == "not_significant"
    if early := np.flatnonzero(has_cluster & is_unchanged).tolist():
        yield (
            f"A significant cluster lies before the change for {name_measures(run, early)}, but "
            "the test is inconclusive after it."
        )


def _term(run: Run, question: Question) -> tuple[str, Table]:
    """The test in words, and its numbers."""
    kind, column, _, _, first, second = run.questions[question.index]
    estimates, low, high, p, adjusted, n_subjects = (
        run[f"term_{name}"][question.position]
        for name in ("estimate", "ci_low", "ci_high", "p", "p_adjusted", "n_subjects")
    )
    rows = [
        [run.with_unit(m), number(estimates[m]), interval(low[m], high[m])]
        + [p_value(each[m], run.alpha) for each in (p, adjusted)]
        for m in range(len(run.measures))
    ]
    heading = f"Slope, per unit of {column}" if kind == "trend" else f"{first} minus {second}"
    headings = ["Measure", heading, "95% interval", "p", "Corrected p"]
    if kind == "trend" and "tracking_pk" in run:
        at = run.texts("tracking_variable").index(column)
        by_measure = zip(
            *(run[f"tracking_{x}"][at] for x in ("pk", "ci_low", "ci_high")), strict=True
        )
        for row, (pk, *ends) in zip(rows, by_measure, strict=True):
            row += [number(pk), interval(*ends)]
        headings += ["Pk", "Its 95% interval"]
    return basis(run["term_test"][question.position], n_subjects.max()), Table(headings, rows)


def _clusters(run: Run, question: Question, measure: int) -> list[list[str]]:
    """A row for every significant cluster, and for the one that gives the finding its p-value."""
    p, change = (
        run[f"transition_{x}"][question.position, :, measure] for x in ("p_adjusted", "change")
    )
    times, half, rows = run["transition_time"], run.window_seconds / 2, []
    least = run["finding_p_adjusted"][question.index, measure]
    # Neighbouring clusters can share the least possible p, but then differ in direction.
    for (value, is_up), members in groupby(range(len(p)), lambda at: (p[at], change[at] > 0)):
        within = times[list(members)]
        if value <= run.alpha or (value == least < 1 and within[-1] > 0):
            extent = f"{within[0] - half:g} to {within[-1] + half:g}"
            rows.append([extent, question.ways[UP if is_up else DOWN], p_value(value, run.alpha)])
    return rows if least < 1 else [*rows, ["", "", p_value(least, run.alpha)]]


def _transition(run: Run, question: Question) -> tuple[str, Table]:
    """The test in words, and its numbers."""
    at, means = question.position, run["finding_estimate"][question.index]
    rows = [
        [run.with_unit(measure), number(mean), *cluster]
        for measure, mean in enumerate(means)
        for cluster in _clusters(run, question, measure)
    ]
    headings = ["Measure", "Mean change afterwards", "Cluster (s)", "Its direction", "Corrected p"]
    events = counted(run["transition_n_events"][at], "change")
    subjects = counted(run["transition_n_subjects"][at].max(), "subject")
    return f"Cluster permutation test; {events} of state in {subjects}", Table(headings, rows)
