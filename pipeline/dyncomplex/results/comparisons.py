"""The Dataset's variables for each kind of question in full, with its controls and maps."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from dyncomplex.inference.design import Design
from dyncomplex.inference.findings import CHANNEL_MEASURES, CHANNELS, Finding
from dyncomplex.inference.questions.groups import members_of
from dyncomplex.inference.values import LINKS, MARKERS, Values
from dyncomplex.results.values import MARKER_DIM
from dyncomplex.results.variables import Variables, variable
from dyncomplex.utils.arrays import Array

# Whatever has one of these dimensions is made again with the tests.
TEST_DIMS = (
    "contrast", "control", "variant", "map_measure", "term", "trend", "group", "transition",
    "transition_time",
)  # fmt: skip

# By variable: an attribute of each item, or a function of it; and its meaning.
Spec = Mapping[str, tuple[str | Callable[[Any], Any], str]]


def _gather(
    items: Sequence[Any],
    dims: tuple[str, ...],
    spec: Spec,
    shape: Sequence[int] = (),
    kind: type = float,
) -> Variables:
    """One variable for each entry of ``spec``, with the items along its first dimension."""
    variables = {}
    for name, (pick, meaning) in spec.items():
        rows = map(attrgetter(pick) if isinstance(pick, str) else pick, items)
        array: np.ndarray = np.array(list(rows), kind).reshape(len(items), *shape)
        variables[name] = variable(dims, array, meaning)
    return variables


def _interval_and_p(prefix: str, result: str, corrected: str) -> Spec:
    return {
        f"{prefix}ci_low": (f"{result}.low", "Lower end of its 95% interval"),
        f"{prefix}ci_high": (f"{result}.high", "Upper end of its 95% interval"),
        f"{prefix}p": (f"{result}.p", "Two-sided p-value"),
        f"{prefix}p_adjusted": (f"{result}.p_family", f"Corrected over measures and {corrected}"),
    }


def variables_of_tests(
    results: xr.Dataset, findings: Sequence[Finding], values: Values, design: Design
) -> Variables:
    def of_kind(*kinds: str) -> list[Finding]:
        return [finding for finding in findings if finding.question.kind in kinds]

    subjects, states = results.subject.values.tolist(), results.state.values.tolist()
    n, contrasts = len(values.columns), of_kind("contrast")
    variables = _contrasts(contrasts, subjects, n)
    if contrasts and contrasts[0].controls:
        variables |= _controls(contrasts, n)
    if contrasts and contrasts[0].maps:
        markers = results[MARKER_DIM].values.tolist() if MARKERS in values.maps else []
        variables |= _maps(contrasts, markers, results.sizes["channel"])
    if terms := of_kind("group", "interaction", "trend"):
        variables |= _terms(terms, n)
    if trends := of_kind("trend"):
        variables |= _trends(trends, design, subjects, states)
    if groups := of_kind("group"):
        variables |= _groups(groups[0].question.variable, values, design, subjects, states)
    if transitions := of_kind("transition"):
        variables |= _transitions(transitions, n)
    return variables


def _by_subject(rows: Array, tested: Iterable[str], subjects: list[str]) -> Array:
    """Spread the rows of the tested subjects, who are sorted, over all of the run's."""
    spread = np.full((len(subjects), *rows.shape[1:]), np.nan)
    spread[[subjects.index(subject) for subject in sorted(tested)]] = rows
    return spread


def _contrasts(contrasts: Sequence[Finding], subjects: list[str], n: int) -> Variables:
    def differences(finding: Finding) -> Array:
        return _by_subject(finding.details["by_subject"], finding.estimate.subjects, subjects)

    def n_pairs(finding: Finding) -> int:
        return len(finding.estimate.members) - len(finding.estimate.subjects)

    words: Spec = {
        "state_a": (lambda finding: finding.question.states[0], "First state"),
        "state_b": (lambda finding: finding.question.states[1], "Second state"),
        "test": ("estimate.test", "The test that was used"),
    }
    counts: Spec = {
        "n_subjects": (lambda finding: len(finding.estimate.subjects), "Subjects in the test"),
        "n_pairs": (n_pairs, "Those with both states"),
    }
    marks: Spec = {
        "test_adjusted": ("estimate.is_adjusted", "True if for covariates"),
        "test_exact": ("estimate.result.exact", "True if enumerated"),
    }
    tests = _interval_and_p("", "estimate.result", "contrasts")
    numbers: Spec = {
        "difference": ("estimate.result.difference", "First state minus second"),
        **{f"difference_{name}" if "ci_" in name else name: tests[name] for name in tests},
        "bias_margin": ("estimate.result.margin", "How much of it the bias left could explain"),
        "effect_size": ("estimate.result.effect_size", "Cohen's d; for pairs, of the differences"),
        "auc": (lambda f: f.details["auc"], "Area under the ROC curve, in a subject left out"),
        "auc_between": (lambda f: f.details["auc_between"], "The same between two subjects"),
    }
    by_measure: Spec = {
        "difference_n_subjects": ("estimate.n_subjects", "Subjects with this measure"),
        "difference_n_pairs": ("estimate.n_pairs", "Those with it in both states"),
    }
    least: Spec = {"least_p": ("estimate.result.least_p", "Least possible p_adjusted")}
    own: Spec = {"difference_by_subject": (differences, "A subject's own difference, as tested")}
    dim, dims = ("contrast",), ("contrast", "measure")
    return (
        _gather(contrasts, dim, words, kind=object)
        | _gather(contrasts, dim, counts, kind=int)
        | _gather(contrasts, dim, marks, kind=bool)
        | _gather(contrasts, dim, least)
        | _gather(contrasts, dims, numbers, [n])
        | _gather(contrasts, dims, by_measure, [n], int)
        | _gather(contrasts, ("contrast", "subject", "measure"), own, [len(subjects), n])
    )


def _controls(contrasts: Sequence[Finding], n: int) -> Variables:
    def gather(dim: str, items: list[Any], spec: Spec, kind: type = float) -> Variables:
        """The items run over the contrasts, and within each over ``dim``."""
        dims = ("contrast", "measure", dim)
        return {
            name: xr.Variable(
                dims, flat.values.reshape(len(contrasts), -1, n).swapaxes(1, 2), flat.attrs
            )
            for name, flat in _gather(items, dims[:2], spec, [n], kind).items()
        }

    outcomes = [outcome for finding in contrasts for outcome in finding.controls.values()]
    numbers: Spec = {
        "control_difference": ("estimate.result.difference", "The contrast under the control"),
        **_interval_and_p("control_", "estimate.result", "contrasts"),
        "control_share": ("share", "That difference over the pooled one, or the main one"),
        "control_whole": ("whole", "The difference that it is a share of"),
    }
    words: Spec = {
        "control_verdict": (lambda outcome: outcome.verdicts.tolist(), "Verdict"),
        "control_reason": ("reasons", "Why untestable"),
    }
    counts: Spec = {"control_n_subjects": ("estimate.n_subjects", "Subjects in the test")}
    repeats = np.reshape([outcome.is_repeat for outcome in outcomes], (len(contrasts), -1))
    variants: Spec = {
        "variant_difference": ("result.difference", "The contrast, estimated that way"),
        "variant_p": ("result.p", "Its p-value, not corrected"),
    }
    names = np.array(list(contrasts[0].variants), object)
    return {
        **gather("control", outcomes, numbers),
        **gather("control", outcomes, words, object),
        **gather("control", outcomes, counts, int),
        **gather("variant", [v for f in contrasts for v in f.variants.values()], variants),
        "control_repeats": variable(("contrast", "control"), repeats, "True if it is no new test"),
        "variant": variable("variant", names, "Means over windows, pooled, or with a normaliser"),
    }


def _maps(contrasts: Sequence[Finding], markers: Iterable[str], n: int) -> Variables:
    def tests(prefix: str, *maps: str) -> Spec:
        def joined(field: str) -> Callable[[Finding], Array]:
            pick = attrgetter(f"estimate.result.{field}")
            return lambda f: np.concatenate([pick(f.maps[name]) for name in maps if name in f.maps])

        return {
            f"{prefix}_difference": (joined("difference"), "First state minus second"),
            f"{prefix}_p": (joined("p"), "Two-sided p-value"),
            f"{prefix}_p_adjusted": (joined("p_family"), "Corrected over map and contrasts"),
        }

    has_links, link_dims = LINKS in contrasts[0].maps, ("contrast", "source", "target")
    names = np.array([*(CHANNEL_MEASURES if has_links else ()), *markers], object)
    by_channel = tests("map", CHANNELS, MARKERS)
    variables = _gather(
        contrasts, ("contrast", "map_measure", "channel"), by_channel, [len(names), n]
    )
    variables["map_measure"] = variable("map_measure", names, "Measure of a single channel")
    if not has_links:
        return variables
    variables |= _gather(contrasts, link_dims, tests("link", LINKS), [n, n])
    for name in contrasts[0].maps[LINKS].controls:
        outcomes = [finding.maps[LINKS].controls[name] for finding in contrasts]
        numbers: Spec = {
            f"link_{name}_difference": ("estimate.result.difference", "Contrast under the control"),
            f"link_{name}_p_adjusted": ("estimate.result.p_family", "Corrected as the link's own"),
            f"link_{name}_share": ("share", "That difference over the pooled one"),
        }
        verdict: Spec = {f"link_{name}_verdict": (lambda x: x.verdicts.tolist(), "Verdict")}
        variables |= _gather(outcomes, link_dims, numbers, [n, n])
        variables |= _gather(outcomes, link_dims, verdict, [n, n], object)
    return variables


def _terms(terms: Sequence[Finding], n: int) -> Variables:
    words: Spec = {
        "term_kind": ("question.kind", "group, interaction or trend"),
        "term_variable": ("question.variable", "Column of the design or regressors"),
        "term_state_a": (lambda f: f.question.states[0], "The state, or the first of two"),
        "term_state_b": (lambda f: f.question.states[1], "The second state"),
        "term_group_a": (lambda f: f.question.groups[0], "First group"),
        "term_group_b": (lambda f: f.question.groups[1], "Second group"),
        "term_test": (
            lambda f: "adjusted" if f.estimate.is_adjusted else f.estimate.test,
            "The test that was used",
        ),
    }
    numbers: Spec = {
        "term_estimate": ("estimate.result.difference", "First group minus second, or slope"),
        **_interval_and_p("term_", "estimate.result", "like terms"),
    }
    counts: Spec = {"term_n_subjects": ("estimate.n_subjects", "Subjects")}
    least: Spec = {"term_least_p": ("estimate.result.least_p", "Least possible p_adjusted")}
    return (
        _gather(terms, ("term",), words, kind=object)
        | _gather(terms, ("term", "measure"), numbers, [n])
        | _gather(terms, ("term", "measure"), counts, [n], int)
        | _gather(terms, ("term",), least)
    )


def _trends(
    trends: Sequence[Finding], design: Design, subjects: list[str], states: list[str]
) -> Variables:
    names = np.array([trend.question.variable for trend in trends], object)
    slopes = [_by_subject(t.details["by_subject"], t.estimate.subjects, subjects) for t in trends]
    doses = [design.state_means(name, states) for name in names]
    return {
        "trend": variable("trend", names, "Column of the design or regressors"),
        "trend_slope": variable(("trend", "subject", "measure"), slopes, "The subject's slope"),
        "trend_level": variable(
            ("trend", "state"), doses, "Mean of a column that changes by state"
        ),
    }


def _groups(
    column: str, values: Values, design: Design, subjects: list[str], states: list[str]
) -> Variables:
    levels, layer = design.levels(column), values.main.relabelled(lambda r: r._replace(stratum=""))
    means = [members_of(level, column, layer, design).subject_means(states) for level in levels]
    grouped = [_by_subject(own.value, own.subjects, subjects) for own in means]
    dims = ("group", "subject", "state", "measure")
    return {
        "group": variable("group", np.array(levels, object), "Group"),
        "group_value": variable(dims, grouped, "The value that is compared"),
    }


def _transitions(transitions: Sequence[Finding], n: int) -> Variables:
    times, dims = transitions[0].details["time"], ("transition", "transition_time", "measure")
    words: Spec = {
        "transition_state_a": (lambda f: f.question.states[0], "State before"),
        "transition_state_b": (lambda f: f.question.states[1], "State after"),
    }
    events: Spec = {"transition_n_events": (lambda f: f.details["n_events"], "Changes of state")}
    counts: Spec = {"transition_n_subjects": (lambda f: f.details["n_subjects"], "Subjects")}
    numbers: Spec = {
        "transition_change": (lambda f: f.details["change"], "Mean change from the baseline"),
        "transition_stderr": (lambda f: f.details["stderr"], "Its standard error"),
        "transition_p_adjusted": ("estimate.p_by_time", "p-value of the cluster; 1 outside any"),
    }
    return (
        {"transition_time": variable("transition_time", times, "From the change", "s")}
        | _gather(transitions, dims[:1], words, kind=object)
        | _gather(transitions, dims[:1], events, kind=int)
        | _gather(transitions, dims[:2], counts, [len(times)], int)
        | _gather(transitions, dims, numbers, [len(times), n])
    )
