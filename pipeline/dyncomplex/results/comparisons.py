"""The Dataset's variables for contrasts and their maps."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from dyncomplex.results.variables import Variables, text, texts, variable
from dyncomplex.stages.compare.contrasts import subject_differences
from dyncomplex.stages.compare.separation import separation
from dyncomplex.stages.pipeline import Findings
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.utils.arrays import Array


def contrast_variables(findings: Findings, subjects: list[str]) -> Variables:
    contrasts, n_measures = findings.comparisons, len(findings.plan.options.columns)
    found = {
        "state_a": text("contrast", (each.pairing.states[0] for each in contrasts), "First state"),
        "state_b": text("contrast", (each.pairing.states[1] for each in contrasts), "Second state"),
        "test": text(
            "contrast", (each.pairing.test for each in contrasts), "The test that was used"
        ),
    }
    for name, values, dtype, meaning in (
        ("n_subjects", [each.n_subjects for each in contrasts], int, "Subjects in the test"),
        ("n_pairs", [each.n_pairs for each in contrasts], int, "Those with both states"),
        ("test_adjusted", [each.is_adjusted for each in contrasts], bool, "True if for covariates"),
        ("test_exact", [each.result.exact for each in contrasts], bool, "True if enumerated"),
        (
            "least_p",
            [each.result.least_p for each in contrasts],
            float,
            "Least possible p_adjusted",
        ),
    ):
        found[name] = variable("contrast", np.array(values, dtype), meaning)
    for name, attribute, meaning in (
        ("difference", "difference", "First state minus second"),
        ("difference_ci_low", "low", "Lower end of its 95% interval"),
        ("difference_ci_high", "high", "Upper end of its 95% interval"),
        ("bias_margin", "margin", "How much of the difference leftover bias could explain"),
        ("effect_size", "effect_size", "Cohen's d; for pairs, over the spread of the differences"),
        ("p", "p", "Two-sided p-value"),
        ("p_adjusted", "p_family", "p-value corrected over measures and contrasts"),
    ):
        rows = np.reshape([getattr(each.result, attribute) for each in contrasts], (-1, n_measures))
        found[name] = variable(("contrast", "measure"), rows, meaning)
    areas = np.reshape(
        [separation(findings.values, each.pairing) for each in contrasts], (-1, 2, n_measures)
    )
    dims = ("contrast", "measure")
    for name, counts, meaning in (
        ("n_subjects", [e.n_subjects_by_measure for e in contrasts], "Subjects with this measure"),
        ("n_pairs", [e.n_pairs_by_measure for e in contrasts], "Those with it in both states"),
    ):
        rows = np.array(counts, int).reshape(-1, n_measures)
        found[f"difference_{name}"] = variable(dims, rows, meaning)
    found["auc"] = variable(dims, areas[:, 0], "Area under the ROC curve, in a subject left out")
    found["auc_between"] = variable(dims, areas[:, 1], "The same between two subjects left out")
    own = [subject_differences(findings.values, each.pairing, subjects) for each in contrasts]
    found["difference_by_subject"] = variable(
        ("contrast", "subject", "measure"),
        np.reshape(own, (-1, len(subjects), n_measures)),
        "A subject's own difference, as it was tested",
    )
    if findings.omnibus:
        p, adjusted = findings.omnibus
        found["omnibus_p"] = variable("measure", p, "p-value that no two states differ")
        found["omnibus_p_adjusted"] = variable("measure", adjusted, "Corrected over measures")
    return found


def map_variables(findings: Findings) -> Variables:
    if not (maps := findings.maps):
        return {}
    n, link_dims = findings.plan.options.size, ("contrast", "source", "target")
    names = [name for family in maps[0].channels for name in family]
    found = {"map_measure": text("map_measure", names, "Measure of a single channel")}
    by_channel = [list(each.channels.values()) for each in maps]
    found |= _tests("map", ("contrast", "map_measure", "channel"), by_channel, n)
    if links := [[each.links] for each in maps if each.links]:
        found |= _tests("link", link_dims, links, n)
    if not (controls := [each.mixing for each in maps if each.mixing]):
        return found
    for name, rows, meaning in (
        (
            "difference",
            [each.result.difference for each in controls],
            "Contrast of the excess over mixing",
        ),
        (
            "p_adjusted",
            [each.result.p_family for each in controls],
            "Corrected over map and contrasts",
        ),
        ("share", [each.share for each in controls], "That difference over the pooled one"),
    ):
        found[f"link_mixing_{name}"] = variable(link_dims, np.reshape(rows, (-1, n, n)), meaning)
    verdicts = np.reshape([each.verdicts for each in controls], (-1, n, n)).tolist()
    return found | {
        "link_mixing_verdict": texts(link_dims, verdicts, "Verdict of the mixing control")
    }


def _tests(prefix: str, dims: tuple[str, ...], tests: list[list[GroupTest]], n: int) -> Variables:
    """Each contrast's tests, end to end, in rows of ``n``."""

    def stacked(pick: Callable[[GroupTest], Array], meaning: str) -> xr.Variable:
        rows = [np.concatenate([pick(each) for each in own]).reshape(-1, n) for own in tests]
        return variable(dims, np.array(rows), meaning)

    return {
        f"{prefix}_difference": stacked(lambda each: each.difference, "First state minus second"),
        f"{prefix}_p": stacked(lambda each: each.p, "Two-sided p-value"),
        f"{prefix}_p_adjusted": stacked(
            lambda each: each.p_family, "Corrected over map and contrasts"
        ),
    }
