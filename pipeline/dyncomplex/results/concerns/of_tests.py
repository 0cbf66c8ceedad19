"""Concerns about who was tested, and how. A selection makes them again from the results."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dyncomplex.results.concerns.concern import (
    Concern,
    abridge,
    advise_pooling,
    once_each,
    scarce_units,
    stored_concerns,
    too_few,
    with_stored_concerns,
)
from dyncomplex.results.concerns.of_quality import (
    doubtful_frequencies,
    evoked_response,
    unequal_quality,
)
from dyncomplex.results.measure_facts import unsteady_directions
from dyncomplex.results.values import stored_design
from dyncomplex.results.variations import shortfalls

_LEAST_SAFE_PAIRS = 6
_NO_BOUTS = " A cohort's bouts are not pooled or mapped, so those tests need a run of this subject."
_VARIANTS = {
    "windows": "as a mean over windows",
    "pooled": "when pooled",
    "entropy": "with the entropy normaliser",
    "size": "with the size normaliser",
}

Recipe = dict[str, Any]  # As the results store it.


def with_concerns_of_tests(results: xr.Dataset) -> xr.Dataset:
    """Check the tests again, and keep the stored concerns about everything else."""
    checks = (
        _selection,
        _shared_subsets,
        _weak_tests,
        _untested_measures,
        _residual_bias,
        _unadjusted,
        _reference_state,
        _weak_terms,
        _unsteady_direction,
        evoked_response,
        unequal_quality,
        doubtful_frequencies,
        _failed_variations,
    )
    recipe = json.loads(results.attrs["recipe"])
    concerns = [concern for check in checks for concern in check(results, recipe)]
    return with_stored_concerns(results, stored_concerns(results), concerns)


def _shared_subsets(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    if "values_subset_numbers" not in results:
        return
    lost = results.measure.values[(results.finding_rule == "subsets").any("question")]
    if lost.size:
        yield Concern(
            "caution",
            "Some p-values hold only for the subsets drawn",
            f"Each measure is a mean over {results.sizes['subset']} of the possible subsets of "
            "channels, and its p-values and intervals are for those. Some findings in "
            f"{abridge(lost.tolist())} vary too much between subsets to hold for the channels as "
            "a whole. They are inconclusive, and the report does not count them as significant.",
            "Raise `channels.subsets`. Measures of pairs, such as `correlation`, need no subsets: "
            "run them without `channels.subset_size`.",
        )


def _selection(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    if left_out := json.loads(results.attrs["choices"]).get("not_selected"):
        counts = (f"{n} of {n + results.sizes[dim]} {dim}s" for dim, n in left_out.items() if n)
        alone = _NO_BOUTS if left_out["subject"] and results.sizes["subject"] == 1 else ""
        yield Concern(
            "caution",
            "A selection from a larger run",
            f"Left out after the run: {', '.join(counts)}. Every test was made again from the "
            "stored values, but this is not a fresh run. The channels, the windows, the models' "
            "orders and any matched spectra or noise that are not a subject's own were chosen "
            "with everyone in. The spectra and the checks of order also describe the whole run."
            + alone,
            "Say what was left out, and why. For a fresh run, leave it out in the recipe.",
        )


def _more_samples(results: xr.Dataset, recipe: Recipe) -> str:
    is_whole = json.loads(results.attrs["choices"])["whole_windows"]
    return advise_pooling(
        "use longer windows or fewer channels", recipe["windows"]["pool"], is_whole
    )


def _weak_tests(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    rows = results[["state_a", "state_b", "test", "test_exact", "n_subjects", "n_pairs", "least_p"]]
    found = []
    for index in range(results.sizes["contrast"]):
        row = rows.isel(contrast=index)
        states = [row.state_a.item(), row.state_b.item()]
        found += [(states, each) for each in _of_contrast(results, recipe, row, states)]
    yield from once_each(found)


def _of_contrast(
    results: xr.Dataset, recipe: Recipe, row: xr.Dataset, states: list[str]
) -> Iterator[Concern]:
    """Each title holds {} where the name of the contrast goes."""
    test, n, n_pairs = row["test"].item(), row.n_subjects.item(), row.n_pairs.item()
    if test == "descriptive":
        yield Concern("serious", "{} is only descriptive", *_why_untested(results, recipe, states))
        return
    if row.least_p > recipe["significance"]["alpha"]:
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


def _why_untested(results: xr.Dataset, recipe: Recipe, states: list[str]) -> tuple[str, str]:
    has = (results.n_windows > 0).reindex(state=states, fill_value=False).to_pandas()
    if empty := [state for state in states if not has[state].any()]:
        return f"No window of {empty[0]} could be used.", "See the data lost by state."
    if (asked := recipe["compare"]["test"]) != "auto":
        return (
            f"The {asked} test that the recipe asks for does not suit these subjects: "
            f"{has.all(axis=1).sum()} have both states, {(has.sum(axis=1) == 1).sum()} have one.",
            'Set `compare.test = "auto"`.',
        )
    design = stored_design(results)
    if any(None in design.values[name].values() for name in design.covariates):
        return "Too few subjects have every covariate.", "Fill in the design table."
    if recipe["windows"]["pool"] and len(has) == 1 and "not_selected" in results.attrs["choices"]:
        return "The run did not pool this subject's bouts.", "Run the recipe on this subject alone."
    if has.all(axis=1).sum() > 1:
        return "The bootstrap gave no corrected values.", "Use longer windows or fewer channels."
    return (
        "There are too few subjects for a test, and the windows of one subject are not "
        "independent observations.",
        "Add subjects who have both states, or at least four bouts of each in one subject.",
    )


def _residual_bias(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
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
            _more_samples(results, recipe),
        )


def _untested_measures(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    untested = (results.test != "descriptive") & results.p.isnull()
    unknown = ((results.n_windows > 0) & results.bias_left.isnull()).any(("subject", "state"))
    unknown = unknown & ~results.measure_pooled & bool(recipe["significance"]["bootstrap"])
    if names := list(results.measure.values[(untested & unknown).any("contrast").values]):
        yield Concern(
            "serious",
            "Not tested, since bias could not be bounded",
            "Too few subjects gave a stable model from which to measure the bias left in "
            f"{abridge(names)}.",
            _more_samples(results, recipe),
        )
    if (untested.all("measure") & results.test_adjusted).any():
        yield Concern(
            "serious",
            "Covariates leave nothing to test",
            "They tell the states apart by themselves, or are too many for so few subjects.",
            "Name fewer in `compare.covariates`.",
        )


def _unadjusted(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    asked = recipe["compare"]
    tests = [kind for kind in ("trends", "transitions") if asked[kind]]
    if (results.test == "bouts").any():
        tests.append("tests of bouts")
    if asked["covariates"] and (tests or results.test_adjusted.any()):
        yield Concern(
            "caution" if tests else "note",
            "Not everything is adjusted for covariates",
            f"The {' and the '.join([*tests, 'figures of states'])} take the values as they are, "
            "so they can show a covariate's effect.",
            "Rely on the tests that the methods section calls adjusted.",
        )


def _reference_state(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    if recipe["compare"]["contrasts"] == "auto" and results.sizes["state"] > 3:
        yield Concern(
            "note",
            f"Each state is compared with {results.state_a.values[0]}",
            "With more than three states, the reference is waking, or else the first by name.",
            "Name other pairs in `compare.contrasts`.",
        )


def _weak_terms(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    if "term_kind" in results:
        kinds = zip(results.term_kind.values, results.term_variable.values, strict=True)
        titles = np.array([f"{kind} ({column})" for kind, column in kinds])
        untested = results.term_p.isnull().all("measure").values
        weak = ~untested & (results.term_least_p.values > recipe["significance"]["alpha"])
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
    for at, (before, after) in enumerate(recipe["compare"]["transitions"]):
        if results.transition_p_adjusted[at].isnull().all():
            yield Concern(
                "serious",
                f"Not tested: the change from {before} to {after}",
                "Fewer than two subjects have it within one recording, with usable windows of the "
                "first state directly before those of the second.",
                "Merge any state that lies between them with `states.map`, or use shorter windows.",
            )


def _unsteady_direction(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    found, grave = [], False
    for at, measure in np.argwhere(unsteady_directions(results)):
        differences, a, b = (
            results[x].values[at] for x in ("variant_difference", "state_a", "state_b")
        )
        up, down = (
            " or ".join(_VARIANTS[name] for name in results.variant.values[side])
            for side in (differences[measure] > 0, differences[measure] < 0)
        )
        found.append(f"{results.measure.values[measure]} is higher in {a} {up}, but in {b} {down}")
        grave |= (results.variant_p.values[at, measure] <= recipe["significance"]["alpha"]).any()
    sentences = found[:2]
    if len(found) > 2:
        sentences.append(f"Of the other differences, {len(found) - 2} changed sign too")
    if not grave:
        sentences.append("None of these differences is significant")
    if found:
        yield Concern(
            "caution" if grave else "note",
            "Phi's direction depends on the normaliser or on pooling",
            ". ".join(sentences) + ".",
            "Claim no direction for it. To take the search out of it, set `measures.partition`.",
        )


def _failed_variations(results: xr.Dataset, recipe: Recipe) -> Iterator[Concern]:
    for failed, title in ((True, "Variations that failed"), (False, "Variations with losses")):
        if reasons := shortfalls(results, failed):
            choices, reason = next(iter(reasons.items()))
            yield Concern(
                "caution",
                title,
                f"This concerns {len(reasons)} of them. The first has {choices}: {reason}",
                "The column `reason` of variations.csv has each cause. Mend it or report it.",
            )
