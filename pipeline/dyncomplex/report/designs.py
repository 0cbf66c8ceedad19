"""What the groups, trends, transitions and sessions show, in sentences and tables."""

from dataclasses import dataclass

import numpy as np

from dyncomplex.report.controls import headline
from dyncomplex.report.results_view import Run
from dyncomplex.report.tables import Table
from dyncomplex.report.wording import counted, interval, name_measures, number, p_value

_WAYS = ("higher", "lower")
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
    found: dict[str, list[int]]  # The significant measures, by the way that they go.
    obstacle: str  # Why no measure could have been significant, if none could.
    controlled: dict[str, list[int]]  # The measures on which controls had a say, by headline.


def basis(test: str, n_subjects: int) -> str:
    return f"{_TESTS[test]}; {counted(n_subjects, 'subject')}"


def design_answers(run: Run) -> list[DesignAnswer]:
    terms = [_term(run, at) for at in range(run.results.sizes.get("term", 0))]
    return terms + [_transition(run, at) for at in range(run.results.sizes.get("transition", 0))]


def _term(run: Run, at: int) -> DesignAnswer:
    kind, column, a, b, first, second, test = (
        run.texts(f"term_{name}")[at]
        for name in ("kind", "variable", "state_a", "state_b", "group_a", "group_b", "test")
    )
    between = f"for {first} than for {second}"
    title, opening, ways, close = {
        "group": (f"{first} against {second}, in {a}", f"In {a}, significantly", _WAYS, between),
        "interaction": (
            f"{first} against {second}, in {a} minus {b}",
            f"The difference {a} minus {b} is significantly",
            _WAYS,
            between,
        ),
        "trend": (
            f"Trend on {column}",
            "Significantly",
            ("rising", "falling"),
            f"with {column}, within subjects",
        ),
    }[kind]
    estimates, low, high, p, adjusted = (
        run[f"term_{name}"][at] for name in ("estimate", "ci_low", "ci_high", "p", "p_adjusted")
    )
    question = run.questions.index((kind, column, a, b, first, second))
    differs, controlled = run.differs(question), _controlled(run, question)
    found = {
        way: np.flatnonzero(differs & side).tolist()
        for way, side in zip(ways, (estimates > 0, estimates < 0), strict=True)
        if (differs & side).any()
    }
    sentences = [
        f"{opening} {way} {close}: {name_measures(run, own)}." for way, own in found.items()
    ]
    obstacle = _obstacle(run, adjusted, run["term_least_p"][at])
    sentences.append(obstacle or _limit(run, differs, controlled))
    rows = [
        [run.with_unit(m), number(estimates[m]), interval(low[m], high[m])]
        + [p_value(each[m], run.alpha) for each in (p, adjusted)]
        for m in range(len(run.measures))
    ]
    heading = f"Slope, per unit of {column}" if kind == "trend" else f"{first} minus {second}"
    table = Table(["Measure", heading, "95% interval", "p", "Corrected p"], rows)
    whose = "" if kind == "trend" else f" for {first}"
    found = {way + whose: own for way, own in found.items()}
    tested = basis(test, run["term_n_subjects"][at].max())
    return DesignAnswer(kind, title, tested, sentences, table, found, obstacle, controlled)


def _obstacle(run: Run, adjusted: np.ndarray, least_p: float) -> str:
    if np.isnan(adjusted).all():
        return "This could not be tested; the concerns say why."
    if least_p > run.alpha:
        least = p_value(least_p, run.alpha)
        return f"Too few subjects to tell: the corrected p-value cannot fall below {least}."
    return ""


def _controlled(run: Run, question: int) -> dict[str, list[int]]:
    words = [headline(run, question, measure) for measure in range(len(run.measures))]
    return {key: [at for at, own in enumerate(words) if own == key] for key in words if key}


def _limit(run: Run, differs: np.ndarray, controlled: dict[str, list[int]]) -> str:
    if controlled:
        return " ".join(f"{key}: {name_measures(run, own)}." for key, own in controlled.items())
    if differs.any():
        return "This has no controls, so it may be only a change of spectrum or volume conduction."
    return "Inconclusive for every measure tested, which does not show that there is no effect."


def _direction(changes: np.ndarray) -> str:
    rises, falls = (changes > 0).any(), (changes < 0).any()
    return "rising and falling" if rises and falls else "rising" if rises else "falling"


def _extents(run: Run, within: np.ndarray) -> str:
    """Of the clusters that reach past the change. Several can share the least possible p."""
    times, half = run["transition_time"], run.window_seconds / 2
    ends = np.flatnonzero(np.diff(np.r_[False, within, False])).reshape(-1, 2)
    ends = ends[times[ends[:, 1] - 1] > 0]
    return ", ".join(
        f"{times[first] - half:g} to {times[last - 1] + half:g}" for first, last in ends
    )


def _transition(run: Run, at: int) -> DesignAnswer:
    before, after = (run.texts(f"transition_state_{end}")[at] for end in "ab")
    question = run.questions.index(("transition", "", before, after, "", ""))
    change, p = run["transition_change"][at], run["transition_p_adjusted"][at]
    means, least = run["finding_estimate"][question], run["finding_p_adjusted"][question]
    differs, is_after, rows = run.differs(question), run["transition_time"] > 0, []
    controlled = _controlled(run, question)
    found: dict[str, list[int]] = {}
    for measure, own in enumerate(p.T):
        if differs[measure]:
            way = _direction(change[is_after & (own <= run.alpha), measure])
            found.setdefault(way, []).append(measure)
        span = _extents(run, (own == least[measure]) & (own < 1))
        numbers = number(means[measure]), span, p_value(least[measure], run.alpha)
        rows.append([run.with_unit(measure), *numbers])
    n_subjects = int(run["transition_n_subjects"][at].max())
    sentences = [
        f"Against the earlier time in {before}, significantly {way}: {name_measures(run, own)}."
        for way, own in found.items()
    ]
    if found:
        sentences.append(
            "A cluster shows that there is a change, but its edges do not say when it began."
        )
    if early := np.flatnonzero((p <= run.alpha).any(axis=0) & run.is_valid & ~differs).tolist():
        sentences.append(
            f"A significant cluster lies before the change for {name_measures(run, early)}, but "
            "the test is inconclusive after it."
        )
    least_p = min(2.0 ** (1 - n_subjects) * run.results.sizes["transition"], 1)
    obstacle = _obstacle(run, p, least_p)
    sentences.append(obstacle or _limit(run, differs, controlled))
    headings = ["Measure", "Mean change afterwards", "Strongest cluster (s)", "Corrected p"]
    events = counted(run["transition_n_events"][at], "change")
    tested = f"Cluster permutation test; {events} of state in {counted(n_subjects, 'subject')}"
    title, table = f"From {before} to {after}", Table(headings, rows)
    return DesignAnswer("transition", title, tested, sentences, table, found, obstacle, controlled)
