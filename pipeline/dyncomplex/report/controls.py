"""The stored conclusions in words, with how much of a difference each control leaves."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from dyncomplex.inference.conclusions import REQUIRED_CONTROLS
from dyncomplex.inference.values import MAIN
from dyncomplex.report.results_view import Contrast, Run
from dyncomplex.report.tables import Table
from dyncomplex.report.wording import UNKNOWN, interval, listed, number, p_value

# For each rule of inference/conclusions.py: the findings that it is told with, and its headline.
_RULES = {
    "out_of_range": ("untested", ""),
    "no_test": ("untested", ""),
    "not_significant": ("inconclusive", ""),
    "artefacts": ("explained", "Mostly absent without the windows that hold artefacts"),
    "spectral_measure": ("spectral", ""),
    "no_controls": ("uncontrolled", ""),
    "direction_changes": ("open", "Its direction changes in {where}"),
    "pooling": ("explained", "Mostly absent from the average process that pooling describes"),
    "removed": ("explained", "Cannot be told from {removed}"),
    "single_channels": ("open", "{of_single_channels}"),
    "no_control_applies": (
        "open",
        "Neither control applies, and it still moves with the ratio of signal to noise",
    ),
    "unresolved": ("open", "{may} still be {remaining}"),
    "interference": (
        "open",
        "Survives both controls, but so can the interference in these recordings",
    ),
    "haemodynamics": ("open", "Survives both controls, but so can a change in haemodynamics"),
    "evoked": ("open", "Survives the controls, but so can the evoked response in these epochs"),
    "quality": ("open", "Survives the controls, but not adjusting for the quality of the signals"),
    "coupling": ("coupling", "Evidence of changed coupling"),
}
_SINGLE_CHANNELS = {
    True: "More than a change of power spectrum, within single channels",
    False: "May still be a change of power spectrum",
}
# For a required control that the run did not have.
_CAUSES = {"spectrum": "a change of power spectrum", "mixing": "volume conduction"}


@dataclass(frozen=True)
class Share:
    """One control of one difference; ``low`` and ``high`` are shares too."""

    share: float
    low: float
    high: float
    verdict: str
    reason: str
    basis: str  # Empty unless it rests on fewer subjects than the contrast.


@dataclass(frozen=True)
class Conclusion:
    kind: str  # "coupling", "explained" or "open"
    headline: str
    sentence: str
    pattern: str = field(repr=False)  # The sentence without its shares.


def shown_controls(run: Run) -> list[str]:
    """Without those that only repeat the values that were compared."""
    return [name for at, name in enumerate(run.controls) if not run["control_repeats"][:, at].all()]


def title_of(run: Run, control: str) -> str:
    return run.declared_controls[control].title


def outcome(run: Run, contrast: Contrast, measure: int, control: str) -> Share:
    at = contrast.index, measure, run.controls.index(control)
    whole = float(run["control_whole"][at]) or math.nan
    low, high = sorted(float(run[f"control_ci_{end}"][at]) / whole for end in ("low", "high"))
    verdict, reason = (str(run[f"control_{name}"][at]) for name in ("verdict", "reason"))
    n, of = run["control_n_subjects"][at], run["n_subjects"][contrast.index]
    basis = f", in {n} of the {of} subjects" if 0 < n < of else ""
    return Share(float(run["control_share"][at]), low, high, verdict, reason, basis)


def share_in_words(share: float) -> str:
    if not math.isfinite(share):
        return UNKNOWN
    return "none" if share < 0.005 else f"{share:.0%}"


def kind_of(run: Run, question: int, measure: int) -> str:
    return _RULES[run["finding_rule"][question, measure]][0]


def headline(run: Run, question: int, measure: int) -> str:
    """Empty unless the controls had a say in the conclusion."""
    names = run.texts("control") if "control" in run else []
    stored = run["finding_verdict"][question, measure] if names else []
    verdicts = dict(zip(names, stored, strict=True))
    causes = _CAUSES | {name: control.cause for name, control in run.declared_controls.items()}
    beyond = [causes[name] for name in REQUIRED_CONTROLS if verdicts.get(name) == "survives"]
    remaining = [causes[name] for name in REQUIRED_CONTROLS if causes[name] not in beyond]
    return _RULES[run["finding_rule"][question, measure]][1].format(
        where="the windows that were filtered" if measure in run.filtered else "pooled models",
        removed=" or ".join(causes[name] for name in verdicts if verdicts[name] == "removed"),
        of_single_channels=_SINGLE_CHANNELS[verdicts.get("spectrum") == "survives"],
        may=f"More than {listed(beyond)}, but may" if beyond else "May",
        remaining=" or ".join(remaining),
    )


def explain(run: Run, contrast: Contrast, measures: Sequence[int]) -> Conclusion:
    """Of one measure, or of several whose own conclusions differ only in their shares."""
    measure = measures[0]
    found = {name: outcome(run, contrast, measure, name) for name in run.controls}
    tested = [name for name in shown_controls(run) if found[name].verdict != "untestable"]
    of_pooled = _shares_of_pooled(run, measure)
    groups = [[name for name in tested if (name in of_pooled) == last] for last in (False, True)]
    wholes = "the difference", "the pooled one" if "pooled" in tested else "the difference"
    lacking = _lacking(run, measure, found, len(measures) > 1)

    def told(shares: dict[str, str]) -> str:
        sentences = (
            _sentence(run, found, shares, names, whole)
            for names, whole in zip(groups, wholes, strict=True)
            if names
        )
        return " ".join([*sentences, *lacking])

    shares = {
        name: _span([outcome(run, contrast, at, name).share for at in measures]) for name in tested
    }
    kind, words = (tell(run, contrast.question, measure) for tell in (kind_of, headline))
    return Conclusion(kind, words, told(shares), told(dict.fromkeys(tested, "")))


def _shares_of_pooled(run: Run, measure: int) -> list[str]:
    """The controls whose shares are of the pooled difference."""
    names = [name for name, control in run.declared_controls.items() if control.share_of != MAIN]
    return [name for name in names if name != "spectrum" or measure not in run.filtered]


def _span(shares: list[float]) -> str:
    low, high = share_in_words(min(shares)), share_in_words(max(shares))
    return high if low == high else f"up to {high}" if low == "none" else f"{low} to {high}"


def _lacking(run: Run, measure: int, found: dict[str, Share], of_several: bool) -> list[str]:
    """Why controls are missing; but not those that nobody would expect of single channels."""
    facts, by_reason = run.facts[run.measures[measure]], defaultdict(list)
    expected = ["artefacts"] if facts.is_spectral else ["artefacts", "spectrum"]
    for name in shown_controls(run):
        if found[name].verdict == "untestable" and (name in expected or not facts.is_by_channel):
            by_reason[found[name].reason].append(name)
    told = (
        f"No {' or '.join(names)} control: {reason[0].lower()}{reason[1:]}"
        for reason, names in by_reason.items()
    )
    return [each.replace(": it ", ": each ") if of_several else each for each in told]


def _sentence(
    run: Run, found: dict[str, Share], shares: dict[str, str], names: list[str], whole: str
) -> str:
    clauses = []
    for name in names:
        own, subject = found[name], f" of {whole} is left" if name == names[0] else ""
        verdict = own.verdict + own.basis + ("; it changes sign" if own.high < 0 else "")
        where = title_of(run, name).lower()
        clauses.append(f"{shares[name]}{subject} {where} ({verdict})")
    return f"{listed(clauses)}.".capitalize()


def controls_table(run: Run, contrast: Contrast) -> Table:
    headings, rows = ["Verdict", "Difference", "95% interval", "Corrected p", "Share"], []
    for measure, label in enumerate(run.labels):
        for control in shown_controls(run):
            at = contrast.index, measure, run.controls.index(control)
            left = outcome(run, contrast, measure, control)
            verdict = left.verdict + (f". {left.reason}" if left.reason else left.basis)
            numbers = (
                number(run["control_difference"][at]),
                interval(run["control_ci_low"][at], run["control_ci_high"][at]),
                p_value(run["control_p_adjusted"][at], run.alpha),
                f"{left.share:.0%}" if math.isfinite(left.share) else UNKNOWN,
            )
            rows.append([label, title_of(run, control), verdict, *numbers])
    return Table(["Measure", "Control", *headings], rows, n_text=3)
