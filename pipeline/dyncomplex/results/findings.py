"""Findings as the Dataset's variables: all in one table, and each kind of question in full."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dyncomplex.inference.controls import Outcome
from dyncomplex.inference.decoding import ALL, Decoding
from dyncomplex.inference.design import Design
from dyncomplex.inference.findings import CHANNEL_MEASURES, CHANNELS, Finding
from dyncomplex.inference.questions.groups import members_of
from dyncomplex.inference.values import FREQUENCIES, LINKS, MAIN, MARKERS, N_BINS, POWER, Values
from dyncomplex.results.values import MARKER_DIM, stored_controls
from dyncomplex.results.variables import Variables, text, texts, variable
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.utils.arrays import Array

# Whatever has one of these dimensions is made again with the tests.
TEST_DIMS = (
    "contrast", "control", "variant", "map_measure", "term", "trend", "group", "transition",
    "transition_time", "question", "decoding_measure", "by_network_test", "tracking_variable",
)  # fmt: skip
QUESTION_LABELS = {
    "kind": "contrast, group, interaction, trend or transition",
    "variable": "Column of the design or regressors",
    "state_a": "The state, or the first of two",
    "state_b": "The second state",
    "group_a": "First group",
    "group_b": "Second group",
}
FINDING_COLUMNS = (
    *QUESTION_LABELS, "estimate", "ci_low", "ci_high", "p", "p_adjusted", "n_subjects", "conclusion"
)  # fmt: skip


class Field(NamedTuple):
    """How one variable is read from a finding, an outcome or an estimate."""

    pick: str | Callable[[Any], Any]  # An attribute's path, or a function.
    meaning: str
    dtype: type = float


Fields = dict[str, Field]


def share_interval(low: Any, high: Any, whole: Any) -> Array:
    """The ends of a control's interval as shares of the whole, the lower first."""
    return np.sort(np.array([low, high]) / np.where(whole == 0, np.nan, whole), axis=0)


def _share_end(end: int) -> Callable[[Outcome], Array]:
    def pick(outcome: Outcome) -> Array:
        result = outcome.estimate.result
        return share_interval(result.low, result.high, outcome.whole)[end]

    return pick


_OUTCOME_FIELDS = {
    "finding_reason": Field("reasons", "Why the control is untestable", object),
    "finding_share_low": Field(_share_end(0), "Lower end of the share's 95% interval"),
    "finding_share_high": Field(_share_end(1), "Upper end of the share's 95% interval"),
    "finding_control_estimate": Field("estimate.result.difference", "Estimate under the control"),
    "finding_control_p_adjusted": Field("estimate.result.p_family", "Corrected as the finding's"),
    "finding_control_n_subjects": Field("estimate.n_subjects", "Subjects in the control", int),
}
_BY_FREQUENCY = {
    "finding_by_frequency": Field(lambda f: f.by_frequency[MAIN], "The pooled estimate's part"),
    "finding_excess_by_frequency": Field(lambda f: f.by_frequency["mixing"], "That beyond mixing"),
}
DECODING_FIELDS = {
    "decoding_auc_spectrum": Field("auc_spectrum", "AUC in subjects left out, from the spectrum"),
    "decoding_auc_with": Field(lambda d: d.auc_spectrum + d.gain.difference, "With the measure"),
    "decoding_gain": Field("gain.difference", "The second AUC less the first"),
    "decoding_ci_low": Field("gain.low", "Lower end of its 95% interval"),
    "decoding_ci_high": Field("gain.high", "Upper end of its 95% interval"),
    "decoding_p": Field("gain.p", "Two-sided p-value, or 1 if there is no gain"),
    "decoding_p_adjusted": Field("gain.p_family", "Corrected as the finding's"),
    "decoding_n_subjects": Field("n_subjects", "Subjects who were scored", int),
    "decoding_paired": Field(
        lambda d: np.full(d.n_subjects.shape, d.is_paired), "True if within subjects", bool
    ),
}
FINDING_NAMES = {
    *(f"finding_{name}" for name in (*FINDING_COLUMNS, "rule", "share", "verdict", "effect_size")),
    *DECODING_FIELDS,
    "decoding_measure",
    *_OUTCOME_FIELDS,
    "finding_control_is_new",
    *_BY_FREQUENCY,
}


def _gather(items: Sequence[Any], sizes: Mapping[str, int], fields: Fields) -> Variables:
    """One variable for each field. The items run along its first dimensions."""
    variables = {}
    for name, (pick, meaning, dtype) in fields.items():
        rows = list(map(attrgetter(pick) if isinstance(pick, str) else pick, items))
        variables[name] = variable(
            list(sizes), np.array(rows, dtype).reshape([*sizes.values()]), meaning
        )
    return variables


def _test(prefix: str, family: str) -> Fields:
    return {
        f"{prefix}ci_low": Field("estimate.result.low", "Lower end of its 95% interval"),
        f"{prefix}ci_high": Field("estimate.result.high", "Upper end of its 95% interval"),
        f"{prefix}p": Field("estimate.result.p", "Two-sided p-value"),
        f"{prefix}p_adjusted": Field("estimate.result.p_family", f"Corrected over {family}"),
        f"{prefix}n_subjects": Field("estimate.n_subjects", "Subjects with this measure", int),
    }


def _detail(name: str, meaning: str, dtype: type = float) -> Field:
    return Field(lambda finding: finding.details[name], meaning, dtype)


def _label(name: str, meaning: str = "") -> Field:
    index = list(QUESTION_LABELS).index(name)
    return Field(lambda f: f.question.labels[index], meaning or QUESTION_LABELS[name], object)


def finding_variables(findings: Sequence[Finding], n: int, controls: Sequence[str]) -> Variables:
    """The columns of findings.csv for ``n`` measures, and the rule behind each conclusion."""
    sizes = {"question": len(findings), "measure": n}
    labels = {f"finding_{name}": _label(name) for name in QUESTION_LABELS}
    numbers = {
        "finding_estimate": Field("estimate.result.difference", "Difference, slope or change"),
        **_test("finding_", "measures, and questions of one kind"),
        "finding_effect_size": Field("estimate.result.effect_size", "In standard deviations"),
        "finding_conclusion": Field(lambda f: [x[0] for x in f.conclusions], "Conclusion", object),
        "finding_rule": Field(lambda f: [x[1] for x in f.conclusions], "Its rule", object),
    }
    variables = _gather(findings, {"question": len(findings)}, labels)
    variables |= _gather(findings, sizes, numbers)
    if not (findings and controls):
        return variables
    shares, dims = np.full((*sizes.values(), len(controls)), np.nan), (*sizes, "control")
    verdicts = np.full(shares.shape, "untestable", object)
    for at, finding in enumerate(findings):
        for name, outcome in finding.controls.items():
            where = at, slice(None), controls.index(name)
            shares[where], verdicts[where] = outcome.share, outcome.verdicts
    return variables | {
        "control": text("control", controls, "Control"),
        "finding_share": variable(dims, shares, "Share of the estimate that is left"),
        "finding_verdict": texts(dims, verdicts, "Verdict of the control"),
    }


def variables_of_tests(
    results: xr.Dataset, findings: Sequence[Finding], values: Values, design: Design
) -> Variables:
    def of_kind(*kinds: str) -> list[Finding]:
        return [finding for finding in findings if finding.question.kind in kinds]

    subjects, states = results.subject.values.tolist(), results.state.values.tolist()
    n, contrasts = len(values.columns), of_kind("contrast")
    variables = _contrasts(contrasts, subjects, n)
    if findings and (controls := [control.name for control in stored_controls(results)]):
        variables |= _outcomes(findings, n, controls)
    if findings and FREQUENCIES in values.maps:
        sizes = {"question": len(findings), "measure": n, "frequency_bin": N_BINS}
        variables |= _gather(findings, sizes, _BY_FREQUENCY)
    if POWER in values.maps:
        variables |= _decoding(findings, values.columns)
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


def _outcomes(findings: Sequence[Finding], n: int, controls: list[str]) -> Variables:
    """Each control's test of every question. One that a question lacks is left blank."""
    shape, variables = (len(findings), n, len(controls)), {}
    for name, (pick, meaning, dtype) in _OUTCOME_FIELDS.items():
        read = attrgetter(pick) if isinstance(pick, str) else pick
        array: np.ndarray = np.full(shape, {object: "", int: 0, float: np.nan}[dtype], dtype)
        for at, finding in enumerate(findings):
            for control, outcome in finding.controls.items():
                array[at, :, controls.index(control)] = read(outcome)
        variables[name] = variable(("question", "measure", "control"), array, meaning)
    is_new = [
        [name in finding.controls and not finding.controls[name].is_repeat for name in controls]
        for finding in findings
    ]
    meaning = "True if the question has the control, and it does more than repeat the test"
    return variables | {
        "finding_control_is_new": variable(("question", "control"), is_new, meaning)
    }


def _decoding(findings: Sequence[Finding], measures: Sequence[str]) -> Variables:
    unknown = np.full(len(measures) + 1, np.nan)
    absent = Decoding(unknown, GroupTest.untested(unknown), np.zeros(len(unknown), int))
    sizes = {"question": len(findings), "decoding_measure": len(unknown)}
    names = text("decoding_measure", [*measures, ALL], "The measure that joins the spectrum")
    decodings = [finding.decoding or absent for finding in findings]
    return _gather(decodings, sizes, DECODING_FIELDS) | {"decoding_measure": names}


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

    by_contrast = {
        "state_a": _label("state_a", "First state"),
        "state_b": _label("state_b"),
        "test": Field("estimate.test", "The test that was used", object),
        "n_subjects": Field(lambda f: len(f.estimate.subjects), "Subjects in the test", int),
        "n_pairs": Field(n_pairs, "Those with both states", int),
        "test_adjusted": Field("estimate.is_adjusted", "True if for covariates", bool),
        "test_exact": Field("estimate.result.exact", "True if enumerated", bool),
        "least_p": Field("estimate.result.least_p", "Least possible p_adjusted"),
    }
    by_measure = {
        "difference": Field("estimate.result.difference", "First state minus second"),
        **_test("difference_", "measures and contrasts"),
        "difference_n_pairs": Field("estimate.n_pairs", "Those with it in both states", int),
        "bias_margin": Field("estimate.result.margin", "How much the bias left could explain"),
        "effect_size": Field("estimate.result.effect_size", "Cohen's d; for pairs, of differences"),
        "auc": _detail("auc", "Area under the ROC curve, in a subject left out"),
        "auc_between": _detail("auc_between", "The same between two subjects left out"),
    }
    by_measure |= {name: by_measure.pop(f"difference_{name}") for name in ("p", "p_adjusted")}
    own = {"difference_by_subject": Field(differences, "A subject's own difference, unadjusted")}
    size = {"contrast": len(contrasts)}
    return (
        _gather(contrasts, size, by_contrast)
        | _gather(contrasts, size | {"measure": n}, by_measure)
        | _gather(contrasts, size | {"subject": len(subjects), "measure": n}, own)
    )


def _controls(contrasts: Sequence[Finding], n: int) -> Variables:
    def gather(dim: str, items: list[Any], fields: Fields) -> Variables:
        stacked = _gather(items, {"contrast": len(contrasts), dim: -1, "measure": n}, fields)
        return {
            name: array.transpose("contrast", "measure", dim) for name, array in stacked.items()
        }

    outcomes = [outcome for finding in contrasts for outcome in finding.controls.values()]
    by_control = {
        "control_difference": Field("estimate.result.difference", "The contrast under the control"),
        **_test("control_", "measures and contrasts"),
        "control_share": Field("share", "That difference over control_whole"),
        "control_whole": Field("whole", "The difference that it is a share of"),
        "control_verdict": Field("verdicts", "Verdict", object),
        "control_reason": Field("reasons", "Why untestable", object),
    }
    repeats = {"control_repeats": Field("is_repeat", "True if it only repeats the contrast", bool)}
    by_variant = {
        "variant_difference": Field("result.difference", "The contrast, estimated that way"),
        "variant_p": Field("result.p", "Its p-value, not corrected"),
    }
    return {
        **gather("control", outcomes, by_control),
        **_gather(outcomes, {"contrast": len(contrasts), "control": -1}, repeats),
        **gather("variant", [v for f in contrasts for v in f.variants.values()], by_variant),
        "variant": text("variant", contrasts[0].variants, "Windows, pooled, or with a normaliser"),
    }


def _maps(contrasts: Sequence[Finding], markers: Iterable[str], n: int) -> Variables:
    def tests(prefix: str, *maps: str) -> Fields:
        def joined(field: str) -> Callable[[Finding], Array]:
            pick = attrgetter(f"estimate.result.{field}")
            return lambda f: np.concatenate([pick(f.maps[name]) for name in maps if name in f.maps])

        return {
            f"{prefix}_difference": Field(joined("difference"), "First state minus second"),
            f"{prefix}_p": Field(joined("p"), "Two-sided p-value"),
            f"{prefix}_p_adjusted": Field(joined("p_family"), "Corrected over map and contrasts"),
        }

    links = contrasts[0].maps.get(LINKS)
    names = [*(CHANNEL_MEASURES if links else ()), *markers]
    sizes = {"contrast": len(contrasts), "map_measure": len(names), "channel": n}
    variables = _gather(contrasts, sizes, tests("map", CHANNELS, MARKERS))
    variables["map_measure"] = text("map_measure", names, "Measure of a single channel")
    if not links:
        return variables
    sizes = {"contrast": len(contrasts), "source": n, "target": n}
    variables |= _gather(contrasts, sizes, tests("link", LINKS))
    for name in links.controls:
        fields = {
            f"link_{name}_difference": Field("estimate.result.difference", "Under the control"),
            f"link_{name}_p_adjusted": Field("estimate.result.p_family", "Corrected as the link's"),
            f"link_{name}_share": Field("share", "That difference over the pooled one"),
            f"link_{name}_verdict": Field("verdicts", "Verdict of the control", object),
        }
        variables |= _gather([f.maps[LINKS].controls[name] for f in contrasts], sizes, fields)
    return variables


def _terms(terms: Sequence[Finding], n: int) -> Variables:
    def test(finding: Finding) -> str:
        return "adjusted" if finding.estimate.is_adjusted else finding.estimate.test

    by_term = {
        **{f"term_{name}": _label(name) for name in QUESTION_LABELS},
        "term_test": Field(test, "The test that was used", object),
        "term_least_p": Field("estimate.result.least_p", "Least possible p_adjusted"),
    }
    by_measure = {
        "term_estimate": Field("estimate.result.difference", "First group minus second, or slope"),
        **_test("term_", "measures and like terms"),
    }
    size = {"term": len(terms)}
    return _gather(terms, size, by_term) | _gather(terms, size | {"measure": n}, by_measure)


def _trends(
    trends: Sequence[Finding], design: Design, subjects: list[str], states: list[str]
) -> Variables:
    names = [trend.question.variable for trend in trends]
    slopes = [_by_subject(t.details["by_subject"], t.estimate.subjects, subjects) for t in trends]
    doses = [design.state_means(name, states) for name in names]
    return {
        "trend": text("trend", names, "Column of the design or regressors"),
        "trend_slope": variable(("trend", "subject", "measure"), slopes, "The subject's slope"),
        "trend_level": variable(("trend", "state"), doses, "Mean dose, if it changes by state"),
    }


def _groups(
    column: str, values: Values, design: Design, subjects: list[str], states: list[str]
) -> Variables:
    levels, layer = design.levels(column), values.main.relabelled(lambda r: r._replace(stratum=""))
    means = [members_of(level, column, layer, design).subject_means(states) for level in levels]
    grouped = [_by_subject(own.value, own.subjects, subjects) for own in means]
    dims = ("group", "subject", "state", "measure")
    return {
        "group": text("group", levels, "Group"),
        "group_value": variable(dims, grouped, "The value that is compared"),
    }


def _transitions(transitions: Sequence[Finding], n: int) -> Variables:
    times, size = transitions[0].details["time"], {"transition": len(transitions)}
    by_transition = {
        "transition_state_a": _label("state_a", "State before"),
        "transition_state_b": _label("state_b", "State after"),
        "transition_n_events": _detail("n_events", "Changes of state", int),
    }
    by_time = {"transition_n_subjects": _detail("n_subjects", "Subjects", int)}
    by_measure = {
        "transition_change": _detail("change", "Mean change from the baseline"),
        "transition_stderr": _detail("stderr", "Its standard error"),
        "transition_p_adjusted": Field("estimate.p_by_time", "p of the cluster; 1 outside any"),
    }
    sizes = size | {"transition_time": len(times)}
    return (
        {"transition_time": variable("transition_time", times, "From the change", "s")}
        | _gather(transitions, size, by_transition)
        | _gather(transitions, sizes, by_time)
        | _gather(transitions, sizes | {"measure": n}, by_measure)
    )
