"""The table of rules, row by row, and its order."""

import math
from dataclasses import replace

import pytest

from dyncomplex.inference.conclusions import RULES, Context, Evidence, conclude
from dyncomplex.report.controls import _RULES

ALL = ("pooled", "artefacts", "spectrum", "mixing", "noise")
SOUND = Evidence(
    "m", 0.01, 0.05, Context(), 1.0, dict.fromkeys(ALL, "survives"), dict.fromkeys(ALL, 1.0)
)


def verdicts(**changes):
    return lambda evidence: replace(evidence, verdicts=evidence.verdicts | changes)


def context(**changes):
    return lambda evidence: replace(evidence, context=replace(evidence.context, **changes))


def confound(name):
    return lambda evidence: context(confounds=[*evidence.context.confounds, name])(evidence)


# In the table's order: the rule, its conclusion, and the one change that calls for it.
ROWS = [
    ("out_of_range", "untested", context(out_of_range=["m"])),
    ("no_test", "untested", lambda e: replace(e, p_adjusted=math.nan)),
    ("not_significant", "inconclusive", lambda e: replace(e, p_adjusted=0.0501)),
    ("subsets", "inconclusive", lambda e: replace(e, follows_subsets=True)),
    ("artefacts", "artefacts", verdicts(artefacts="removed")),
    ("spectral_measure", "spectrum", context(spectral=["m"])),
    ("no_controls", "unsettled", lambda e: replace(e, verdicts={})),
    ("direction_changes", "unsettled", lambda e: replace(e, wholes={"mixing": -0.1})),
    ("pooling", "pooling", verdicts(pooled="removed")),
    ("removed", "spectrum", verdicts(spectrum="removed")),
    ("single_channels", "unsettled", context(by_channel=["m"])),
    ("no_control_applies", "unsettled", context(exempt=["m"])),
    ("unresolved", "unsettled", verdicts(mixing="unresolved")),
    ("interference", "interference", confound("interference")),
    ("haemodynamics", "haemodynamics", confound("haemodynamics")),
    ("evoked", "evoked", confound("evoked")),
    ("quality", "quality", lambda e: replace(e, follows_quality=True)),
    ("coupling", "coupling", lambda e: e),
]


def test_every_rule_has_a_row_here_and_words_in_the_report():
    assert [rule.name for rule in RULES] == [name for name, _, _ in ROWS] == list(_RULES)


@pytest.mark.parametrize("at", range(len(ROWS)), ids=[name for name, _, _ in ROWS])
def test_a_rule_applies_alone_and_before_each_later_one(at):
    name, conclusion, change = ROWS[at]
    for _, _, later in ROWS[at:]:
        assert conclude(change(later(SOUND))) == (conclusion, name)


@pytest.mark.parametrize(
    ("change", "conclusion"),
    [
        (lambda e: replace(e, p_adjusted=0.05), "coupling"),
        (verdicts(pooled="unresolved", artefacts="untestable"), "coupling"),
        (context(out_of_range=["other"], spectral=["other"]), "coupling"),
        (verdicts(mixing="removed"), "mixing"),
        (verdicts(spectrum="removed", mixing="removed"), "spectrum"),
        (verdicts(spectrum="unresolved", mixing="removed"), "mixing"),
        (verdicts(noise="removed"), "noise"),
        (verdicts(noise="unresolved"), "unsettled"),
        (lambda e: replace(verdicts(mixing="removed")(e), wholes={"noise": -0.1}), "mixing"),
        (verdicts(another="removed"), "another"),
        (verdicts(spectrum="untestable"), "unsettled"),
        (lambda e: replace(e, verdicts={"spectrum": "survives"}), "unsettled"),
    ],
)
def test_coupling_needs_the_required_controls_and_nothing_against_it(change, conclusion):
    assert conclude(change(SOUND))[0] == conclusion
