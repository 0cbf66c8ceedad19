"""The sentences of the methods section on contrasts, controls, maps and the design."""

from collections.abc import Iterator

import numpy as np

from dyncomplex.report.controls import shown_controls
from dyncomplex.report.questions import Question, list_questions
from dyncomplex.report.results_view import Run
from dyncomplex.report.wording import counted, listed, name_measures
from dyncomplex.results.values import stored_design

_STEP_DOWN = "corrected over measures by the step-down maximum statistic (Westfall & Young, 1993)"
_COMPARISONS = {
    "paired": "by a two-sided test that flips the signs of subjects' differences ({draws}), "
    f"{_STEP_DOWN}",
    "unpaired": "by a two-sided permutation test of Welch's statistic between subjects ({draws}), "
    f"{_STEP_DOWN}",
    "bouts": "by a two-sided permutation test of the one subject's bouts ({draws}), "
    f"{_STEP_DOWN}",
    "mixed": "by a two-sided t test that joins pairs and lone states with the weights of a random "
    "intercept, and allows for unequal variances and for estimating the weights (Meier, 1953), "
    "corrected over measures by a step-down procedure (Holm, 1979)",
    "adjusted": "by least squares adjusted for {covariates}, with robust errors (Bell & McCaffrey, "
    "2002), corrected over measures by a step-down procedure (Holm, 1979)",
    "descriptive": "descriptively, without a test",
}
# The pools that a control matches to one another, for each design.
_MATCHED = {
    "paired": "for a paired contrast, each subject's two states",
    "unpaired": "for a contrast between subjects, everyone's recordings",
    "group": "for a difference between groups, everyone's recordings",
    "interaction": "for group by state, each subject's two states and then the groups",
    "dose": "for a trend on a dose, all of a subject's levels",
    "regressor": "for a trend on a regressor, a recording's windows in each state, binned by the "
    "regressor",
    "transition": "for a transition, the windows within reach before and after the change",
}


def _comparisons(run: Run) -> Iterator[str]:
    by_test: dict[str, list[str]] = {}
    sampled = f"{run.recipe['compare']['permutations']:,} random rearrangements"
    for contrast, exact in zip(run.contrasts, run["test_exact"], strict=True):
        test = "adjusted" if run["test_adjusted"][contrast.index] else contrast.test
        draws = "every rearrangement" if exact else sampled
        how = _how(run, test, draws, is_paired=bool(run["n_pairs"][contrast.index]))
        by_test.setdefault(how, []).append(f"{contrast.a} with {contrast.b}")
    for how, pairs in by_test.items():
        yield f"We compared {listed(pairs)} {how}."
    n_tested = sum(contrast.test != "descriptive" for contrast in run.contrasts)
    if n_tested > 1:
        yield f"Bonferroni's correction was then applied over the {n_tested} contrasts."
    if n_tested:
        yield (
            f"The significance level was {run.alpha:g}. Intervals of differences invert their "
            "tests at 5%, without correction, and effect sizes are Cohen's d, over the spread of "
            "the differences where subjects are paired."
        )
    if n_tested and run.allows_for_residual_bias:
        yield (
            "A difference also had to hold after taking off 1.5 times the bias that the correction "
            "left in windows simulated from each subject's own model."
        )
    if run.knows("omnibus_p") and "omnibus_test" in run and "pairs" in run["omnibus_test"]:
        yield (
            "To ask whether any of the states differ, every pair was tested as a contrast with the "
            "covariates, and the least p-value was multiplied by the number of pairs."
        )
    elif run.knows("omnibus_p"):
        yield f"A permutation test asked whether any of the states differ, {_STEP_DOWN}."


def _estimated(run: Run, question: Question) -> list[str]:
    """The controls that gave this question a value."""
    return [
        name
        for name in shown_controls(run, question)
        if np.isfinite(run["finding_share"][question.index, :, run.controls.index(name)]).any()
    ]


def _design_of(run: Run, question: Question) -> str:
    if question.kind == "contrast":
        is_between = run.contrasts[question.position].test == "unpaired"
        return "unpaired" if is_between else "paired"
    if question.kind == "trend":
        variable = run.questions[question.index][1]
        return "dose" if variable in stored_design(run.results).values else "regressor"
    return question.kind


def _controls(run: Run) -> Iterator[str]:
    estimated = {q: names for q in list_questions(run) if (names := _estimated(run, q))}
    if not estimated:
        return
    used = [name for name in run.controls if any(name in names for names in estimated.values())]
    ways = "; ".join(run.declared_controls[name].method for name in used)
    yield f"As controls, each finding was estimated again {ways}."
    designs = dict.fromkeys(_design_of(run, question) for question in estimated)
    if {"spectrum", "noise"} & set(used):
        sets = "; ".join(_MATCHED[design] for design in designs)
        yield f"These pooled models were matched to one another: {sets}."
    if any(np.isfinite(run["finding_p_adjusted"][question.index]).any() for question in estimated):
        but = ""
        if "transition" in designs:
            but = ", except that a transition had a paired test of before against after"
        yield (
            f"Each was tested and corrected as the finding itself{but}. An effect survived if it "
            "stayed significant with at least a tenth of its size, and was removed if its interval "
            "lay short of half of it."
        )
    if "noise" in used:
        yield (
            "For the noise control, that size was the part of the effect that the mixing control "
            "left, before any noise was added."
        )
    if run.filtered:
        yield (
            f"For {name_measures(run, run.filtered)}, spectra were matched by filtering up to 24 "
            "windows of each recording and state without phase."
        )


def _selection(run: Run) -> Iterator[str]:
    if left_out := run.choices.get("not_selected"):
        counts = listed(counted(n, dim) for dim, n in left_out.items() if n)
        yield (
            f"After the run we left out {counts}, and made every test again from the stored "
            "values. The channels, windows and model orders remained those chosen for the whole "
            "run."
        )


def _sessions(run: Run) -> Iterator[str]:
    if "session_value" in run:
        yield (
            "Where some of a subject's sessions held both states, the states were compared within "
            "those, and the differences averaged."
        )


def _maps(run: Run) -> Iterator[str]:
    if run.knows("link_p"):
        mixing = " Each link also had the mixing control." if "link_mixing_verdict" in run else ""
        yield (
            "Each Granger link, and each channel's causal density and net flow, was tested as its "
            f"contrast was, with correction over the whole map.{mixing}"
        )
    if run.knows("map_p") and set(run.texts("map_measure")) & set(run.measures):
        yield "Markers were also tested by channel, with correction over all their maps together."
    if run.knows("exponent_correlation"):
        yield "Each measure was rank-correlated with the exponent over each subject's windows."
    if run.knows("auc"):
        yield (
            "Separation is the area under the ROC curve by leave-one-subject-out, in the "
            "direction that the others showed."
        )


def _terms(run: Run) -> Iterator[str]:
    settings = run.recipe["compare"]
    rows = run.rows("term_kind", "term_test") if "term_kind" in run else []
    if tests := dict.fromkeys(test for kind, test in rows if kind != "trend"):
        draws = f"every rearrangement, or {settings['permutations']:,} at random"
        ways = "; or ".join(_how(run, test, draws) for test in tests)
        changes = ", and in their differences between states," if run.contrasts else ""
        corrected = ", with Bonferroni's correction over the comparisons of each kind"
        yield (
            f"The groups in {settings['by']!r} were compared in each state{changes} {ways}"
            f"{corrected * (list(tests) != ['descriptive'])}."
        )
    if "trend" in run:
        slopes = f"Each subject's least-squares slope on {listed(run.texts('trend'))}"
        yield (
            f"{slopes} was tested between subjects by flipping signs, {_STEP_DOWN} and over "
            "trends by Bonferroni's."
            if np.isfinite(run["term_p"][run["term_kind"] == "trend"]).any()
            else f"{slopes} was estimated, without a test."
        )
    if "tracking_pk" in run:
        points = "single windows" if run.recipe["windows"]["time_course"] else "the states' values"
        yield (
            f"Prediction probability (Smith et al., 1996) was computed from {points} within each "
            "subject, and its mean has Student's interval over subjects."
        )
    delays = {table.get("regressor_delay", 0) for table in run.recipe["recordings"]} - {0}
    for delay in sorted(delays) if "window_regressors" in run else ():
        yield f"The regressors were moved {delay:g} s earlier, for the monitor's delay."
    if "transition_time" in run:
        pairs = [f"{a} to {b}" for a, b in run.rows("transition_state_a", "transition_state_b")]
        reach = run["transition_time"][-1] + run.window_seconds / 2
        yield (
            f"Time courses were aligned on each change from {listed(pairs)}, for {reach:g} s on "
            "each side, and averaged within subjects."
        )
    if run.knows("transition_p_adjusted"):
        over_several = " Bonferroni's correction was applied over the transitions."
        yield (
            "Their departure from the earlier half of the time before the change was tested by "
            "cluster mass over times and measures, flipping subjects' signs, at a threshold of "
            "p = 0.05 (Maris & Oostenveld, 2007)."
        ) + over_several * (run.results.sizes["transition"] > 1)


def _how(run: Run, test: str, draws: str, is_paired: bool = False) -> str:
    names = run.recipe["compare"].get("covariates", [])
    covariates = listed(names)
    if is_paired and names[1:]:
        covariates = f"whichever of {covariates} changed within subjects"
    return _COMPARISONS[test].format(draws=draws, covariates=covariates)


COMPARISON_PARAGRAPHS = ((_selection, _sessions, _comparisons), (_controls,), (_maps, _terms))
