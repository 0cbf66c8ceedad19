"""What the groups, trends, transitions and sessions show, in sentences and tables."""

from dataclasses import dataclass

import numpy as np

from dyncomplex.report.naming import name_measures
from dyncomplex.report.results_view import Run, finite_mean
from dyncomplex.report.tables import Table
from dyncomplex.report.wording import counted, interval, number, p_value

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
class Result:
    kind: str  # "group", "interaction", "trend" or "transition"
    title: str
    basis: str
    sentences: list[str]
    table: Table
    found: dict[str, list[int]]  # The significant measures, by the way that they go.
    obstacle: str  # Why no measure could have been significant, if none could.


def basis(test: str, n_subjects: int) -> str:
    return f"{_TESTS[test]}; {counted(n_subjects, 'subject')}"


def effect_results(run: Run) -> list[Result]:
    terms = [_term(run, at) for at in range(run.results.sizes.get("term", 0))]
    return terms + [_transition(run, at) for at in range(run.results.sizes.get("transition", 0))]


def _term(run: Run, at: int) -> Result:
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
    differs = (adjusted <= run.alpha) & run.is_valid
    found = {
        way: np.flatnonzero(differs & side).tolist()
        for way, side in zip(ways, (estimates > 0, estimates < 0), strict=True)
        if (differs & side).any()
    }
    sentences = [
        f"{opening} {way} {close}: {name_measures(run, own)}." for way, own in found.items()
    ]
    obstacle = _obstacle(run, adjusted, run["term_least_p"][at])
    sentences.append(obstacle or _limit(differs))
    rows = [
        [run.with_unit(m), number(estimates[m]), interval(low[m], high[m])]
        + [p_value(each[m], run.alpha) for each in (p, adjusted)]
        for m in range(len(run.measures))
    ]
    heading = f"Slope, per unit of {column}" if kind == "trend" else f"{first} minus {second}"
    table = Table(["Measure", heading, "95% interval", "p", "Corrected p"], rows)
    whose = f" for {first}" * (kind != "trend")
    found = {way + whose: own for way, own in found.items()}
    tested = basis(test, run["term_n_subjects"][at].max())
    return Result(kind, title, tested, sentences, table, found, obstacle)


def _obstacle(run: Run, adjusted: np.ndarray, least_p: float) -> str:
    if np.isnan(adjusted).all():
        return "This could not be tested; the concerns say why."
    if least_p > run.alpha:
        least = p_value(least_p, run.alpha)
        return f"Too few subjects to tell: the corrected p-value cannot fall below {least}."
    return ""


def _limit(differs: np.ndarray) -> str:
    if differs.any():
        return "This has no controls, so it may be only a change of spectrum or volume conduction."
    return "Inconclusive for every measure tested, which does not show that there is no effect."


def _course(change: np.ndarray, is_significant: np.ndarray, is_after: np.ndarray) -> str:
    """A cluster before the change of state gives the direction only if none comes after."""
    afterwards = change[is_significant & is_after]
    changes = afterwards if afterwards.size else change[is_significant]
    rises, falls = (changes > 0).any(), (changes < 0).any()
    way = "rising and falling" if rises and falls else "rising" if rises else "falling"
    return way if afterwards.size else f"{way} before the change only"


def _extents(run: Run, within: np.ndarray) -> str:
    """Several clusters can share the least possible p."""
    times, half = run["transition_time"], run.window_seconds / 2
    ends = np.flatnonzero(np.diff(np.r_[False, within, False])).reshape(-1, 2)
    return ", ".join(
        f"{times[first] - half:g} to {times[last - 1] + half:g}" for first, last in ends
    )


def _transition(run: Run, at: int) -> Result:
    before, after = (run.texts(f"transition_state_{end}")[at] for end in "ab")
    change, p, times = (
        run["transition_change"][at],
        run["transition_p_adjusted"][at],
        run["transition_time"],
    )
    rows, differs = [], np.zeros(len(run.measures), bool)
    found: dict[str, list[int]] = {}
    for measure in range(len(run.measures)):
        least = np.fmin.reduce(p[:, measure])
        differs[measure] = least <= run.alpha and run.is_valid[measure]
        if differs[measure]:
            way = _course(change[:, measure], p[:, measure] <= run.alpha, times > 0)
            found.setdefault(way, []).append(measure)
        span = _extents(run, (p[:, measure] == least) & (least < 1))
        mean = finite_mean(change[times > 0, measure])
        rows.append([run.with_unit(measure), number(float(mean)), span, p_value(least, run.alpha)])
    n_subjects = int(run["transition_n_subjects"][at].max())
    sentences = [
        f"Against the earlier time in {before}, significantly {way}: {name_measures(run, own)}."
        for way, own in found.items()
    ]
    if found:
        sentences.append(
            "A cluster shows that there is a change, but its edges do not say when it began."
        )
    least_p = min(2.0 ** (1 - n_subjects) * run.results.sizes["transition"], 1)
    obstacle = _obstacle(run, p, least_p)
    sentences.append(obstacle or _limit(differs))
    headings = ["Measure", "Mean change afterwards", "Strongest cluster (s)", "Corrected p"]
    events = counted(run["transition_n_events"][at], "change")
    tested = f"Cluster permutation test; {events} of state in {counted(n_subjects, 'subject')}"
    title, table = f"From {before} to {after}", Table(headings, rows)
    return Result("transition", title, tested, sentences, table, found, obstacle)
