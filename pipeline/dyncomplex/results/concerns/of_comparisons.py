"""Concerns about who was tested, and how."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from dyncomplex.io.design import Key, Value
from dyncomplex.results.concerns.concern import (
    Concern,
    abridge,
    once_each,
    pool_or,
    scarce_units,
    too_few,
)
from dyncomplex.stages.observations import stratum_of
from dyncomplex.stages.plan.plan import Plan

_LEAST_SAFE_PAIRS = 6


def _weak_tests(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    rows = results[["state_a", "state_b", "test", "test_exact", "n_subjects", "n_pairs", "least_p"]]
    found = []
    for index in range(results.sizes["contrast"]):
        row = rows.isel(contrast=index)
        states = [row.state_a.item(), row.state_b.item()]
        found += [(states, each) for each in _of_contrast(results, plan, row, states)]
    yield from once_each(found)


def _of_contrast(
    results: xr.Dataset, plan: Plan, row: xr.Dataset, states: list[str]
) -> Iterator[Concern]:
    """Titles have a place for the contrast."""
    test, n, n_pairs = row["test"].item(), row.n_subjects.item(), row.n_pairs.item()
    if test == "descriptive":
        yield Concern("serious", "{} is only descriptive", *_why_untested(results, plan, states))
        return
    if row.least_p > plan.recipe.significance.alpha:
        yield too_few(scarce_units(test, row.test_exact.item()), row.least_p.item())
    elif test == "mixed" and n_pairs < _LEAST_SAFE_PAIRS:
        yield Concern(
            "caution",
            "Few subjects have both states in {}",
            f"With {n_pairs} pairs, the mixed test's p-values rest on its assumption of "
            "normal differences; a permutation test could not reach significance.",
            "Add subjects who have both states.",
        )
    elif test == "bouts":
        yield Concern(
            "caution",
            "{} rests on one subject",
            "Its test exchanges whole bouts, and says nothing of other people.",
            "Add subjects.",
        )
    having = int((results.n_windows.where(results.state.isin(states), 0).sum("state") > 0).sum())
    if having > n:
        yield Concern(
            "note",
            "Subjects left out of {}",
            f"The {test} test uses {n} of the {having} subjects who have either state.",
            'With three subjects who have both, `compare.test = "mixed"` uses everyone, '
            "unless there are covariates.",
        )


def _why_untested(results: xr.Dataset, plan: Plan, states: list[str]) -> tuple[str, str]:
    has = (results.n_windows > 0).reindex(state=states, fill_value=False).to_pandas()
    if empty := [state for state in states if not has[state].any()]:
        return f"No window of {empty[0]} could be used.", "See the data lost by state."
    if (asked := plan.recipe.compare.test) != "auto":
        return (
            f"The {asked} test that the recipe asks for does not suit these subjects: "
            f"{has.all(axis=1).sum()} have both states, {(has.sum(axis=1) == 1).sum()} have one.",
            'Set `compare.test = "auto"`.',
        )
    if plan.recipe.compare.covariates and plan.design.missing:
        return "Too few subjects have every covariate.", "Fill in the design table."
    if has.all(axis=1).sum() > 1:
        return "The bootstrap gave no corrected values.", "Use longer windows or fewer channels."
    return (
        "There are too few subjects for a test, and the windows of one subject are not "
        "independent observations.",
        "Add subjects who have both states, or at least four bouts of each in one subject.",
    )


def _leftover_bias(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    width = results.difference_ci_high - results.difference_ci_low
    material = (results.bias_margin > width / 3) & (
        results.bias_margin > abs(results.difference) / 3
    )
    if names := list(results.measure.values[material.any("contrast").values]):
        yield Concern(
            "caution",
            "Bias could explain much of a difference",
            f"Correction may leave more bias in one state than in the other, for {abridge(names)}, "
            "as it does in slower signals. The tests and intervals allow for that, and so lose "
            "power.",
            pool_or("use longer windows or fewer channels", plan),
        )


def _untested_measures(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    untested = (results.test != "descriptive") & results.p.isnull()
    unknown = ((results.n_windows > 0) & results.bias_left.isnull()).any(("subject", "state"))
    unknown = unknown & ~results.measure_pooled & bool(plan.recipe.significance.bootstrap)
    if names := list(results.measure.values[(untested & unknown).any("contrast").values]):
        yield Concern(
            "serious",
            "Not tested, since bias could not be bounded",
            "Too few subjects gave a stable model from which to measure the bias left in "
            f"{abridge(names)}.",
            pool_or("use longer windows or fewer channels", plan),
        )
    if (untested.all("measure") & results.test_adjusted).any():
        yield Concern(
            "serious",
            "Covariates leave nothing to test",
            "They tell the states apart by themselves, or are too many for so few subjects.",
            "Name fewer in `compare.covariates`.",
        )


def _unadjusted(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    if results.test_adjusted.any():
        has_omnibus = "omnibus_p" in results
        yield Concern(
            "caution" if has_omnibus else "note",
            "Not everything is adjusted for covariates",
            f"{'The omnibus test, the' if has_omnibus else 'The'} AUC and the figures of states "
            "take the values as they are, so a covariate can make them differ.",
            "Rely on the contrasts, their controls and maps, which are adjusted.",
        )


def _reference_state(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    if plan.recipe.compare.contrasts == "auto" and len(plan.cohort.states) > 3:
        yield Concern(
            "note",
            f"Each state is compared with {plan.contrasts[0][0]}",
            "With more than three states, the reference is waking, or else the first by name.",
            "Name other pairs in `compare.contrasts`.",
        )


def _shared_subsets(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    if plan.options.subsets and plan.contrasts:
        yield Concern(
            "note",
            "The tests speak for these subsets",
            f"Every subject has the same {len(plan.options.subsets)} subsets of channels, so a "
            "difference may be one that other subsets lack.",
            "Check that it holds with another `seed`, or raise `channels.subsets`.",
        )


def _unmatched_recordings(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    """Those that hold one state of a contrast, beside another of the subject's that holds both."""
    held: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for entry in plan.cohort.entries:
        states = {bout.state for bout in entry.header.bouts}
        held[entry.source.subject][stratum_of(entry.source, len(states))] |= states
    for a, b in plan.contrasts:
        counts = {who: {len(each & {a, b}) for each in own.values()} for who, own in held.items()}
        if subjects := [who for who, own in counts.items() if own >= {1, 2}]:
            yield Concern(
                "caution",
                f"Recordings left out of {a} against {b}",
                "States are compared within the recordings or sessions that hold both. Those that "
                f"hold one are left out for {abridge(subjects)}, though states.csv counts them.",
                'If the files are runs of one sitting, set `session = "1"` under [[recordings]].',
            )


def _states_without(values: Mapping[Key, Value]) -> list[str]:
    """Empty unless whole states, but not all, account for everything that is missing."""
    lacking = dict.fromkeys(state for (_, _, state), value in values.items() if value is None)
    having = {state for (_, _, state), value in values.items() if value is not None}
    return list(lacking) if having and having.isdisjoint(lacking) else []


def _missing_from_design(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    for column, subjects in plan.design.missing.items():
        if states := _states_without(plan.design.values.get(column, {})):
            yield Concern(
                "note",
                f"States with no value of {column}",
                f"Nobody has one in {abridge(states)}, which the tests that need it leave out.",
                "Nothing, if you meant that; otherwise add their rows to the design table.",
            )
            continue
        yield Concern(
            "caution",
            f"Subjects with no value of {column}",
            f"It is missing, wholly or in part, for {', '.join(subjects)}. What lacks it is left "
            "out of the tests that need it.",
            "Fill it in, and check that subjects are spelt as in the recordings' names.",
        )


def _weak_terms(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    if "term_kind" in results:
        kinds = zip(results.term_kind.values, results.term_variable.values, strict=True)
        titles = np.array([f"{kind} ({column})" for kind, column in kinds])
        untested = results.term_p.isnull().all("measure").values
        weak = ~untested & (results.term_least_p.values > plan.recipe.significance.alpha)
        for chosen, title, why in (
            (
                untested,
                "Not tested",
                "Too few subjects have values, covariates explain the groups, or a trend on a "
                "regressor has `significance.bootstrap` under 20, too few to follow the bias",
            ),
            (weak, "Too few subjects", "No effect, however large, could be significant"),
        ):
            if names := list(dict.fromkeys(titles[chosen])):
                remedy = "Add subjects, or ask for fewer tests or covariates."
                yield Concern("serious", f"{title}: {abridge(names)}", f"{why}.", remedy)
    for at, (before, after) in enumerate(plan.recipe.compare.transitions):
        if results.transition_p_adjusted[at].isnull().all():
            yield Concern(
                "serious",
                f"Not tested: the change from {before} to {after}",
                "Fewer than two subjects have it within one recording, with usable windows of the "
                "first state directly before those of the second.",
                "Merge any state that lies between them with `states.map`, or use shorter windows.",
            )


COMPARISON_CHECKS = (
    _weak_tests,
    _untested_measures,
    _leftover_bias,
    _unadjusted,
    _reference_state,
    _shared_subsets,
    _unmatched_recordings,
    _missing_from_design,
    _weak_terms,
)
