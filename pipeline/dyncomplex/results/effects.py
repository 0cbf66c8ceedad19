"""The Dataset's variables for sessions, groups, trends and transitions."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from dyncomplex.results.variables import Variables, text, variable
from dyncomplex.stages.compare.values import StateValues
from dyncomplex.stages.pipeline import Findings


def session_variables(findings: Findings) -> Variables:
    """Only if some subject has several sessions."""
    own = defaultdict(list)
    windows: Counter[tuple[str, str, str]] = Counter()
    for each in findings.values.observations:
        own[each.subject, each.session, each.state].append(each)
    for span in findings.spans:
        source = span.entry.source
        windows[source.subject, source.session, span.span.state] += int(span.used.sum())
    if len({key[:2] for key in own}) == len({key[0] for key in own}):
        return {}
    keys, measures = sorted(own), findings.values.measures
    rows = [StateValues(measures, tuple(own[key])).table([key[2]]).values[0, 0] for key in keys]
    counts = [each.span.n_windows for each in findings.spans]
    sessions = np.array([each.entry.source.session for each in findings.spans], dtype=object)
    return {
        "window_session": variable("window", sessions.repeat(counts), "Session"),
        "session_subject": text("session_row", (key[0] for key in keys), "Subject"),
        "session_session": text("session_row", (key[1] for key in keys), "Session"),
        "session_state": text("session_row", (key[2] for key in keys), "State"),
        "session_value": variable(("session_row", "measure"), rows, "The value that is compared"),
        "session_n_windows": variable(
            "session_row", [windows[key] for key in keys], "Windows used"
        ),
    }


def effect_variables(findings: Findings, subjects: list[str]) -> Variables:
    if not (terms := findings.effects.terms):
        return {}
    found = {
        f"term_{name}": text("term", words, meaning)
        for name, words, meaning in (
            ("kind", [each.kind for each in terms], "group, interaction or trend"),
            ("variable", [each.variable for each in terms], "Column of the design or regressors"),
            ("state_a", [each.states[0] for each in terms], "The state, or the first of two"),
            ("state_b", [each.states[1] for each in terms], "The second state"),
            ("group_a", [each.groups[0] for each in terms], "First group"),
            ("group_b", [each.groups[1] for each in terms], "Second group"),
            ("test", [each.test for each in terms], "The test that was used"),
        )
    }
    results = [each.result for each in terms]
    for name, rows, meaning in (
        ("estimate", [each.difference for each in results], "First group minus second, or slope"),
        ("ci_low", [each.low for each in results], "Lower end of its 95% interval"),
        ("ci_high", [each.high for each in results], "Upper end of its 95% interval"),
        ("p", [each.p for each in results], "Two-sided p-value"),
        (
            "p_adjusted",
            [each.p_family for each in results],
            "Corrected over measures and like terms",
        ),
    ):
        found[f"term_{name}"] = variable(("term", "measure"), rows, meaning)
    counts = [each.n_subjects for each in terms]
    found["term_n_subjects"] = variable(("term", "measure"), counts, "Subjects")
    found["term_least_p"] = variable(
        "term", [e.least_p for e in results], "Least possible p_adjusted"
    )
    return found | _by_subject(findings, subjects)


def _by_subject(findings: Findings, subjects: list[str]) -> Variables:
    """What the figures of groups and trends show."""
    plan, values, found = findings.plan, findings.values, {}
    unknown = np.full(len(values.measures), np.nan)
    if slopes := findings.effects.slopes:
        rows = [[own.get(subject, unknown) for subject in subjects] for own in slopes.values()]
        found["trend"] = text("trend", slopes, "Column of the design or regressors")
        found["trend_slope"] = variable(
            ("trend", "subject", "measure"), rows, "The subject's slope"
        )
        doses = [plan.design.state_means(name, findings.states) for name in slopes]
        found["trend_level"] = variable(
            ("trend", "state"), doses, "The mean of a design's column that changes by state"
        )
    if by := plan.recipe.compare.by:
        levels = plan.design.levels(by)
        grouped = np.full((len(levels), len(subjects), len(findings.states), len(unknown)), np.nan)
        for own, level in zip(grouped, levels, strict=True):
            members = (
                replace(each, stratum="")
                for each in values.observations
                if plan.design.level(by, (each.subject, each.session, each.state)) == level
            )
            table = StateValues.of(values.measures, members).table(findings.states)
            own[[subjects.index(subject) for subject in table.subjects]] = table.values
        found["group"] = text("group", levels, "Group")
        found["group_value"] = variable(
            ("group", "subject", "state", "measure"), grouped, "The value that is compared"
        )
    return found


def transition_variables(findings: Findings) -> Variables:
    if not (found := findings.effects.transitions):
        return {}
    by_time, dims = ("transition", "transition_time"), ("transition", "transition_time", "measure")
    return {
        "transition_time": variable(
            "transition_time", findings.effects.times, "From the change", "s"
        ),
        "transition_state_a": text(
            "transition", (each.states[0] for each in found), "State before"
        ),
        "transition_state_b": text("transition", (each.states[1] for each in found), "State after"),
        "transition_n_events": variable(
            "transition", [e.n_events for e in found], "Changes of state"
        ),
        "transition_n_subjects": variable(by_time, [each.n_subjects for each in found], "Subjects"),
        "transition_change": variable(
            dims, [e.change for e in found], "Mean change from the baseline"
        ),
        "transition_stderr": variable(dims, [each.stderr for each in found], "Its standard error"),
        "transition_p_adjusted": variable(
            dims, [each.p_adjusted for each in found], "p-value of the cluster; 1 outside any"
        ),
    }
