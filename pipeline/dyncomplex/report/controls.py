"""The stored conclusions in words, with how much of an effect each control leaves."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.inference.conclusions import REQUIRED_CONTROLS
from dyncomplex.inference.values import MAIN
from dyncomplex.report.questions import Question, direction_of
from dyncomplex.report.results_view import Run
from dyncomplex.report.tables import Table
from dyncomplex.report.wording import UNKNOWN, listed, name_measures, number, p_value
from dyncomplex.results.findings import share_interval

# For each rule of inference/conclusions.py: the findings that it is told with, and its headline.
_RULES = {
    "out_of_range": ("untested", ""),
    "no_test": ("untested", ""),
    "not_significant": ("inconclusive", ""),
    "subsets": ("inconclusive", ""),
    "artefacts": ("explained", "Mostly absent without the windows that hold artefacts"),
    "spectral_measure": ("spectral", ""),
    "no_controls": ("uncontrolled", ""),
    "direction_changes": ("open", "Its direction changes in {where}"),
    "pooling": ("explained", "Mostly absent from the average process that pooling describes"),
    "removed": ("explained", "Cannot be told from {removed}"),
    "single_channels": ("open", "{of_single_channels}"),
    "no_control_applies": ("open", "May still be {remaining}, since their controls do not apply"),
    "unresolved": ("open", "{may} still be {remaining}"),
    "interference": (
        "open",
        "Survives the controls, but so can the interference in these recordings",
    ),
    "haemodynamics": ("open", "Survives the controls, but so can a change in haemodynamics"),
    "evoked": ("open", "Survives the controls, but so can the evoked response in these epochs"),
    "quality": ("open", "Survives the controls, but is lost on adjusting for signal quality"),
    "coupling": ("coupling", "Evidence of changed coupling"),
}
# The kinds of finding in the order of telling, with words for those that have no headline.
KINDS = {
    "coupling": "",
    "explained": "",
    "open": "",
    "uncontrolled": "No controls were run, so perhaps only spectrum, volume conduction or noise",
    "spectral": "A change of the power spectrum itself",
    "inconclusive": "Inconclusive, which does not show that {no_effect}",
    "untested": "Not tested, or outside its range",
}
ONLY_IN_SUBSETS = "Inconclusive, since other random subsets of channels might not show it"
_SINGLE_CHANNELS = {
    True: "More than a change of power spectrum, within single channels",
    False: "May still be a change of power spectrum",
}
_MOST_TOLD_SINGLY = 5


@dataclass(frozen=True)
class Share:
    """One control of one finding; ``low`` and ``high`` are shares too."""

    share: float
    low: float
    high: float
    estimate: float
    p_adjusted: float
    verdict: str
    reason: str
    basis: str  # Empty unless it rests on fewer subjects than the finding.


@dataclass(frozen=True)
class Conclusion:
    kind: str  # "coupling", "explained" or "open"
    headline: str
    sentence: str


@dataclass(frozen=True)
class Controlled:
    """What the controls say of a significant finding, or of several that fare alike."""

    label: str
    direction: str
    conclusion: Conclusion


def shown_controls(run: Run, question: Question) -> list[str]:
    """Those that the question had, but for any that only repeat the values that were compared."""
    if question.kind == "contrast" and "control_repeats" in run:
        is_shown = ~run["control_repeats"][question.position]
    elif "finding_control_is_new" in run:
        is_shown = run["finding_control_is_new"][question.index]
    else:  # Earlier results had controls only for contrasts.
        return []
    return [name for name, shown in zip(run.controls, is_shown, strict=True) if shown]


def title_of(run: Run, control: str) -> str:
    return run.declared_controls[control].title


def outcome(run: Run, question: Question, measure: int, control: str) -> Share:
    """Of one of the `shown_controls`. Every format holds those of contrasts as ``control_*``."""
    at = question.index, measure, run.controls.index(control)
    if question.kind == "contrast":
        names = "ci_low", "ci_high", "whole", "difference", "p_adjusted", "n_subjects", "reason"
        low, high, whole, estimate, p, n, reason = (
            run[f"control_{name}"][question.position, *at[1:]] for name in names
        )
        low, high = share_interval(low, high, whole)
    else:
        low, high, reason = (run[f"finding_{x}"][at] for x in ("share_low", "share_high", "reason"))
        estimate, p, n = (
            run[f"finding_control_{name}"][at] for name in ("estimate", "p_adjusted", "n_subjects")
        )
    n_all = run["finding_n_subjects"][question.index, measure]
    basis = f", in {n} of the {n_all} subjects" if 0 < n < n_all else ""
    share, verdict = run["finding_share"][at], str(run["finding_verdict"][at])
    return Share(share, low, high, estimate, p, verdict, str(reason), basis)


def share_in_words(share: float) -> str:
    if not math.isfinite(share):
        return UNKNOWN
    return "none" if share < 0.005 else f"{share:.0%}"


def denominator(run: Run, noun: str, measure: int, control: str) -> str:
    """What a control's share is a share of."""
    if run.declared_controls[control].share_of == MAIN:
        return f"the {noun}"
    if control == "noise":
        return f"the {noun} {title_of(run, 'mixing').lower()}"
    if control == "spectrum" and measure in run.filtered:
        return f"the {noun} in unfiltered windows"
    return f"the pooled {noun}"


def kind_of(run: Run, question: int, measure: int) -> str:
    return _RULES[run["finding_rule"][question, measure]][0]


def headline(run: Run, question: int, measure: int) -> str:
    """Empty unless the controls had a say in the conclusion."""
    stored = run["finding_verdict"][question, measure] if run.controls else []
    verdicts = dict(zip(run.controls, stored, strict=True))
    causes = {name: control.cause for name, control in run.declared_controls.items()}
    beyond = [causes[name] for name in REQUIRED_CONTROLS if verdicts.get(name) == "survives"]
    remaining = [causes[name] for name in REQUIRED_CONTROLS if causes[name] not in beyond]
    removed = [causes[name] for name in verdicts if verdicts[name] == "removed"]
    return _RULES[run["finding_rule"][question, measure]][1].format(
        where="the windows that were filtered" if measure in run.filtered else "pooled models",
        removed=listed(removed, last="or"),
        of_single_channels=_SINGLE_CHANNELS[verdicts.get("spectrum") == "survives"],
        may=f"More than {listed(beyond)}, but may" if beyond else "May",
        remaining=listed(remaining, last="or"),
    )


def conclusion_in_words(run: Run, conclusion: str) -> str:
    """Words that hold for a significant finding, whichever rule gave its conclusion."""
    if conclusion in run.declared_controls:
        return f"Cannot be told from {run.declared_controls[conclusion].cause}"
    if conclusion in _RULES:
        return _RULES[conclusion][1]
    return "The controls do not settle its cause" if run.controls else "No controls were run"


def in_brief(run: Run, question: int, measure: int) -> str:
    """The headline for the first screen, where every finding has one."""
    kind, words = kind_of(run, question, measure), headline(run, question, measure)
    if kind == "coupling":
        survived = listed(name for name in REQUIRED_CONTROLS if name in run.controls)
        return f"{words} (survives the {survived} controls)"
    if run["finding_rule"][question, measure] == "subsets":
        return ONLY_IN_SUBSETS
    are_contrasts = len(run.contrasts) == len(run.questions)
    no_effect = "the states are alike" if are_contrasts else "there is no effect"
    return words or KINDS[kind].format(no_effect=no_effect)


def inconclusive_sentences(run: Run, question: int, why: str) -> Iterator[str]:
    """``why`` goes on from the names of the measures that are not significant."""
    rules = run["finding_rule"][question]
    if drawn := np.flatnonzero(rules == "subsets").tolist():
        yield f"{ONLY_IN_SUBSETS}: {name_measures(run, drawn)}."
    if unsure := np.flatnonzero(rules == "not_significant").tolist():
        is_all = not (drawn or run.differs(question).any())
        which = "every measure tested" if is_all else name_measures(run, unsure)
        yield f"Inconclusive for {which}{why}"


def tell_controls(run: Run, question: Question) -> list[Controlled]:
    """Each finding on which the controls had a say, the best supported first."""
    due = [at for at in range(len(run.measures)) if headline(run, question.index, at)]
    alike = defaultdict(list)
    for at in due:
        but_for_shares = _shares_in_words(run, question, [at], with_numbers=False)
        shared = direction_of(run, question, at), headline(run, question.index, at), but_for_shares
        alike[shared if len(due) > _MOST_TOLD_SINGLY else at].append(at)
    told = [_together(run, question, measures) for measures in alike.values()]
    return sorted(told, key=lambda controlled: list(KINDS).index(controlled.conclusion.kind))


def _together(run: Run, question: Question, measures: list[int]) -> Controlled:
    first, names = measures[0], name_measures(run, measures)
    label = names[0].upper() + names[1:] if measures[1:] else run.labels[first]
    conclusion = Conclusion(
        kind_of(run, question.index, first),
        headline(run, question.index, first),
        _shares_in_words(run, question, measures),
    )
    return Controlled(label, question.in_words(direction_of(run, question, first)), conclusion)


def _shares_in_words(
    run: Run, question: Question, measures: Sequence[int], with_numbers: bool = True
) -> str:
    """A sentence for each denominator. Several measures may differ only in their shares."""
    clauses: dict[str, list[str]] = defaultdict(list)
    for name in shown_controls(run, question):
        outcomes = [outcome(run, question, at, name) for at in measures]
        if (first := outcomes[0]).verdict == "untestable":
            continue
        share = _span([left.share for left in outcomes]) if with_numbers else ""
        whole = denominator(run, question.noun, measures[0], name)
        subject = "" if clauses[whole] else f" of {whole} is left"
        verdict = first.verdict + first.basis + ("; it changes sign" if first.high < 0 else "")
        clauses[whole].append(f"{share}{subject} {title_of(run, name).lower()} ({verdict})")
    sentences = [f"{listed(parts)}.".capitalize() for parts in clauses.values()]
    return " ".join([*sentences, *_lacking(run, question, measures)])


def _span(shares: list[float]) -> str:
    low, high = share_in_words(min(shares)), share_in_words(max(shares))
    return high if low == high else f"up to {high}" if low == "none" else f"{low} to {high}"


def _lacking(run: Run, question: Question, measures: Sequence[int]) -> list[str]:
    """Why controls are missing; but not those that nobody would expect of single channels."""
    facts, by_reason = run.facts[run.measures[measures[0]]], defaultdict(list)
    expected = (
        ["artefacts"]
        if facts.is_spectral or "microvolts" in facts.needs
        else ["artefacts", "spectrum"]
    )
    for name in shown_controls(run, question):
        left = outcome(run, question, measures[0], name)
        if left.verdict == "untestable" and (name in expected or not facts.is_by_channel):
            by_reason[left.reason].append(name)
    told = [
        f"No {listed(names, last='or')} control: {reason[:1].lower()}{reason[1:]}"
        for reason, names in by_reason.items()
    ]
    if measures[1:]:
        told = [sentence.replace(": it ", ": each ") for sentence in told]
    return told if facts.is_by_channel else [*told, *controls_not_run(run)]


def controls_not_run(run: Run) -> list[str]:
    """A sentence if the run lacks any that coupling needs, as earlier versions lack `noise`."""
    if not (absent := [name for name in REQUIRED_CONTROLS if name not in run.controls]):
        return []
    return [f"The {listed(absent)} {'controls were' if absent[1:] else 'control was'} not run."]


def controls_table(run: Run, question: Question) -> Table:
    rows = []
    for measure, label in enumerate(run.labels):
        # A share of an effect that may be nothing can have any size.
        has_effect = run["finding_conclusion"][question.index, measure] != "inconclusive"
        for control in shown_controls(run, question):
            left = outcome(run, question, measure, control)
            verdict = left.verdict + (f". {left.reason}" if left.reason else left.basis)
            if not (has_effect or left.verdict == "untestable"):
                verdict = "No verdict: the finding itself is inconclusive."
            has_share = has_effect and math.isfinite(left.share)
            whole = denominator(run, question.noun, measure, control) if has_share else ""
            has_ends = has_effect and np.isfinite([left.low, left.high]).all()
            numbers = (
                _percent(left.share) if has_share else UNKNOWN,
                f"{_percent(left.low)} to {_percent(left.high)}" if has_ends else UNKNOWN,
                number(left.estimate),
                p_value(left.p_adjusted, run.alpha),
            )
            rows.append([label, title_of(run, control), verdict, whole, *numbers])
    numeric = ["Share", "Its 95% interval", question.noun.title(), "Corrected p"]
    return Table(["Measure", "Control", "Verdict", "Share of", *numeric], rows, n_text=4)


def _percent(share: float) -> str:
    return f"{share:z.0%}".replace("-", "\N{MINUS SIGN}")
