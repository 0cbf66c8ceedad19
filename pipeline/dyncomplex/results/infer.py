"""Making every test from the values that a Dataset stores, and adding the findings to it."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncomplex.inference.conclusions import BASIC_CONTROLS, Context
from dyncomplex.inference.findings import infer, infer_by_network
from dyncomplex.inference.questions import list_questions
from dyncomplex.inference.questions.contrast import compare_all_states
from dyncomplex.inference.questions.question import Settings
from dyncomplex.recipe.analysis import Compare
from dyncomplex.results.findings import TEST_DIMS, finding_variables, variables_of_tests
from dyncomplex.results.measure_facts import facts_by_column, invalid_shares
from dyncomplex.results.networks import network_test_variables
from dyncomplex.results.quality import evoked_states, quality_test_variables, stored_quality
from dyncomplex.results.tracking import tracking_variables
from dyncomplex.results.values import stored_controls, stored_design, stored_values
from dyncomplex.results.variables import Variables, texts, variable

EXPONENT, FEWEST_WINDOWS = "spectral_exponent", 5  # For a subject's correlation with it.


def with_findings(results: xr.Dataset) -> xr.Dataset:
    """Replace any earlier tests. A run and a selection both come through here."""
    recipe, choices = (json.loads(results.attrs[name]) for name in ("recipe", "choices"))
    values, design = stored_values(results), stored_design(results)
    controls = stored_controls(results)
    asked, settings = Compare.model_validate(recipe["compare"]), read_settings(results)
    contrasts = [(a, b) for a, b in choices["contrasts"]]
    seconds = choices["window_samples"] / choices["sfreq"]
    questions = list_questions(asked, contrasts, values, design, seconds)
    quality = stored_quality(results)
    evoked = evoked_states(quality)
    findings = infer(values, design, questions, controls, settings, quality, evoked)
    context = replace(settings.context, out_of_range=choices.get("out_of_range_in_networks", ()))
    by_network = infer_by_network(
        values, design, questions, controls, replace(settings, context=context), quality, evoked
    )

    results = results.drop_dims(TEST_DIMS, errors="ignore")
    stale = ["omnibus_p", "omnibus_p_adjusted", "omnibus_test", "exponent_correlation"]
    added = variables_of_tests(results, findings, values, design) | _exponent_correlation(results)
    if omnibus := compare_all_states(values.main, design, settings):
        (p, p_adjusted), test = omnibus
        added["omnibus_p"] = variable("measure", p, "p-value that no two states differ")
        added["omnibus_p_adjusted"] = variable("measure", p_adjusted, "Corrected over measures")
        added["omnibus_test"] = texts("measure", [test] * len(p), "permutation, or pairs")
    added |= finding_variables(findings, len(values.columns), [c.name for c in controls])
    added |= network_test_variables(results, by_network, [c.name for c in controls])
    added |= tracking_variables(results, values, design)
    if quality:
        added |= quality_test_variables(findings, len(values.columns))
    results = results.drop_vars(stale, errors="ignore").assign(added)
    return results.assign_attrs(tested=json.dumps(tested_labels(results)))


def tested_labels(results: xr.Dataset) -> dict[str, Any]:
    """What the statistics are of. It is stored, so that a later cut with xarray shows."""
    labels = {x: results[x].values.tolist() for x in ("subject", "state", "measure", "channel")}
    return labels | {dim: results.sizes.get(dim) for dim in ("window", "question")}


def read_settings(results: xr.Dataset) -> Settings:
    recipe, choices = (json.loads(results.attrs[name]) for name in ("recipe", "choices"))
    facts = facts_by_column(results)
    confounds = {
        "interference": choices.get("interference"),
        "haemodynamics": choices["kind"] == "fmri",
    }
    context = Context(
        out_of_range=[name for name, share in invalid_shares(results).items() if share],
        spectral=[name for name in facts if facts[name].is_spectral],
        by_channel=[name for name in facts if facts[name].is_by_channel],
        exempt=[name for name in facts if {*BASIC_CONTROLS} <= {*facts[name].exempt_controls}],
        confounds=[name for name, is_present in confounds.items() if is_present],
    )
    test, permutations = recipe["compare"]["test"], recipe["compare"]["permutations"]
    return Settings(recipe["significance"]["alpha"], test, permutations, recipe["seed"], context)


def _exponent_correlation(results: xr.Dataset) -> Variables:
    """Over the windows that are compared, of all of a subject's states."""
    facts = facts_by_column(results)
    if not (EXPONENT in facts and facts[EXPONENT].is_spectral):
        return {}
    is_compared = results.used.values
    if "artefacts" in results and json.loads(results.attrs["recipe"])["windows"]["pool"]:
        is_compared = is_compared & (results.artefacts.values == "")
    if not is_compared.any():
        return {}
    table = pd.DataFrame({name: results[name].values[is_compared] for name in facts})
    subjects = results.subject.values.tolist()
    correlations = np.full((len(subjects), len(facts)), np.nan)
    for subject, own in table.groupby(results.window_subject.values[is_compared]):
        correlations[subjects.index(subject)] = own.corr("spearman", FEWEST_WINDOWS)[EXPONENT]
    meaning = "Spearman's correlation with the spectral exponent, over the subject's windows"
    return {"exponent_correlation": variable(("subject", "measure"), correlations, meaning)}
