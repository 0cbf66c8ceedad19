"""The ordered table of rules that gives each finding its conclusion."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

# A difference is changed coupling only if it survives all of these controls.
REQUIRED_CONTROLS = ("spectrum", "mixing", "noise")
# The noise control builds on these two: it starts from the excess, and applies where that does.
BASIC_CONTROLS = REQUIRED_CONTROLS[:2]
NOT_SIGNIFICANT = ("untested", "inconclusive")
# Interference in a smaller share of the recordings can hardly make a test significant.
COMMON_LINES = 0.1


@dataclass(frozen=True)
class Context:
    """What the rules must know of a run beyond its tests. The first four name measures."""

    out_of_range: Collection[str] = ()  # Proxies whose series diverges in some window.
    spectral: Collection[str] = ()  # Functions of each channel's power spectrum.
    by_channel: Collection[str] = ()  # Means of what is computed from each channel alone.
    exempt: Collection[str] = ()  # Those to which no required control applies.
    confounds: Collection[str] = ()  # Causes that are present, and that no control can remove.


@dataclass(frozen=True)
class Evidence:
    """The tests of one measure in one question."""

    measure: str
    p_adjusted: float
    alpha: float
    context: Context = field(default_factory=Context)
    difference: float = math.nan
    # By control, for those that apply to this kind of question and do more than repeat it.
    verdicts: Mapping[str, str] = field(default_factory=dict)
    wholes: Mapping[str, float] = field(default_factory=dict)  # The differences they start from.
    # The groups differ in an index of quality, and the finding is lost on adjusting for it.
    follows_quality: bool = False
    follows_subsets: bool = False  # Other random subsets of channels might not give it.

    def survives(self, control: str) -> bool:
        return self.verdicts.get(control) == "survives"

    @property
    def removed_by(self) -> list[str]:
        return [name for name, verdict in self.verdicts.items() if verdict == "removed"]

    @property
    def changes_direction(self) -> bool:
        """Whether the pooled difference that the controls start from has the opposite sign."""
        return any(self.wholes.get(name, 0) * self.difference < 0 for name in BASIC_CONTROLS)


class Rule(NamedTuple):
    name: str
    conclusion: str  # If empty, the name of the first control that removed the difference.
    applies: Callable[[Evidence], bool]


# The first rule that applies decides.
RULES = (
    Rule("out_of_range", "untested", lambda e: e.measure in e.context.out_of_range),
    Rule("no_test", "untested", lambda e: math.isnan(e.p_adjusted)),
    Rule("not_significant", "inconclusive", lambda e: e.p_adjusted > e.alpha),
    Rule("subsets", "inconclusive", lambda e: e.follows_subsets),
    Rule("artefacts", "artefacts", lambda e: "artefacts" in e.removed_by),
    Rule("spectral_measure", "spectrum", lambda e: e.measure in e.context.spectral),
    Rule("no_controls", "unsettled", lambda e: not e.verdicts),
    Rule("direction_changes", "unsettled", lambda e: e.changes_direction),
    Rule("pooling", "pooling", lambda e: "pooled" in e.removed_by),
    Rule("removed", "", lambda e: bool(e.removed_by)),
    Rule("single_channels", "unsettled", lambda e: e.measure in e.context.by_channel),
    Rule("no_control_applies", "unsettled", lambda e: e.measure in e.context.exempt),
    Rule("unresolved", "unsettled", lambda e: not all(map(e.survives, REQUIRED_CONTROLS))),
    Rule("interference", "interference", lambda e: "interference" in e.context.confounds),
    Rule("haemodynamics", "haemodynamics", lambda e: "haemodynamics" in e.context.confounds),
    Rule("evoked", "evoked", lambda e: "evoked" in e.context.confounds),
    Rule("quality", "quality", lambda e: e.follows_quality),
    Rule("coupling", "coupling", lambda e: True),
)


def conclude(evidence: Evidence) -> tuple[str, str]:
    """The conclusion, and the name of the rule that gave it."""
    rule = next(rule for rule in RULES if rule.applies(evidence))
    return rule.conclusion or evidence.removed_by[0], rule.name
