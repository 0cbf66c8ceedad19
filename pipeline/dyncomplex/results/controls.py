"""The Dataset's variables for the controls."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dyncomplex.results.variables import Variables, text, texts, variable
from dyncomplex.stages.compare.verdicts import Control
from dyncomplex.stages.pipeline import Findings


def control_variables(findings: Findings) -> Variables:
    if not (controls := findings.controls):
        return {}
    names, dims = list(controls[0].by_name), ("contrast", "measure", "control")

    def stack(pick: Callable[[Control], Any], dtype: type = float) -> np.ndarray:
        rows = [[pick(control) for control in each.by_name.values()] for each in controls]
        return np.array(rows, dtype).transpose(0, 2, 1)

    numbers: dict[str, tuple[Callable[[Control], Any], str]] = {
        "difference": (lambda each: each.result.difference, "The contrast under the control"),
        "ci_low": (lambda each: each.result.low, "Lower end of its 95% interval"),
        "ci_high": (lambda each: each.result.high, "Upper end of its 95% interval"),
        "p": (lambda each: each.result.p, "Two-sided p-value"),
        "p_adjusted": (lambda each: each.result.p_family, "Corrected over measures and contrasts"),
        "share": (lambda each: each.share, "That difference over the pooled one, or the main one"),
        "whole": (lambda each: each.whole, "The difference that it is a share of"),
    }
    found = {
        f"control_{key}": variable(dims, stack(pick), why) for key, (pick, why) in numbers.items()
    }
    if filtered := controls[0].filtered:
        meaning = "True if the spectrum control filtered the samples of some windows"
        is_filtered = np.isin(findings.plan.options.names, filtered)
        found["control_filtered"] = variable("measure", is_filtered, meaning)
    counts = stack(lambda each: each.n_subjects, int)
    return (
        found
        | _variants(findings)
        | {
            "control": text("control", names, "Control"),
            "control_verdict": texts(dims, stack(lambda each: each.verdicts, object), "Verdict"),
            "control_reason": texts(
                dims, stack(lambda each: each.reasons, object), "Why untestable"
            ),
            "control_n_subjects": variable(dims, counts, "Subjects in the test"),
        }
    )


def _variants(findings: Findings) -> Variables:
    names = list(dict.fromkeys(name for each in findings.controls for name in each.variants))
    differences, p = np.full(
        (2, len(findings.controls), len(findings.plan.options.columns), len(names)), np.nan
    )
    for contrast, each in enumerate(findings.controls):
        for name, comparison in each.variants.items():
            at = contrast, slice(None), names.index(name)
            differences[at], p[at] = comparison.result.difference, comparison.result.p
    dims = ("contrast", "measure", "variant")
    return {
        "variant": text(
            "variant", names, "Means over windows, pooled, or pooled with a normaliser"
        ),
        "variant_difference": variable(dims, differences, "The contrast, estimated that way"),
        "variant_p": variable(dims, p, "Its p-value, not corrected"),
    }
