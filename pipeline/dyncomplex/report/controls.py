"""How much of a significant difference survives each control, and what may be claimed of it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dyncomplex.report.results_view import Contrast, Run
from dyncomplex.report.tables import Table
from dyncomplex.report.wording import UNKNOWN, interval, listed, number, p_value

CONTROL_TITLES = {
    "pooled": "In pooled models",
    "artefacts": "Without artefacts",
    "spectrum": "With power spectra matched",
    "mixing": "Beyond volume conduction",
}
_CAUSES = {"spectrum": "a change of power spectrum", "mixing": "volume conduction"}


@dataclass(frozen=True)
class Outcome:
    """One control of one difference; ``low`` and ``high`` are shares too."""

    share: float
    low: float
    high: float
    verdict: str
    reason: str
    basis: str  # Empty unless it rests on fewer subjects than the contrast.


@dataclass(frozen=True)
class Conclusion:
    kind: str  # "interaction", "explained" or "open"
    headline: str
    sentence: str
    pattern: str = field(repr=False)  # The sentence without its shares.


def shown_controls(run: Run) -> list[str]:
    """Without those that only repeat the values that were compared."""
    is_clean = "artefacts" in run and not (run["artefacts"] != "").any()
    repeats = {
        "pooled": run.pooled_measures and run.is_corrected,
        "artefacts": is_clean or run.leaves_artefacts_out,
    }
    return [name for name in run.controls if not repeats.get(name)]


def title_of(run: Run, control: str) -> str:
    is_fmri = run.choices["kind"] == "fmri" and control == "mixing"
    return "Beyond zero-lag mixing" if is_fmri else CONTROL_TITLES[control]


def outcome(run: Run, contrast: Contrast, measure: int, control: str) -> Outcome:
    at = contrast.index, measure, run.controls.index(control)
    whole = float(run["control_whole"][at]) or math.nan
    low, high = sorted(float(run[f"control_ci_{end}"][at]) / whole for end in ("low", "high"))
    verdict, reason = (str(run[f"control_{name}"][at]) for name in ("verdict", "reason"))
    # Older files have one count for all measures.
    counts = np.broadcast_to(run["control_n_subjects"][at[0]], run["control_share"].shape[1:])
    n, of = counts[at[1:]], run["n_subjects"][at[0]]
    basis = f", in {n} of the {of} subjects" * bool(0 < n < of)
    return Outcome(float(run["control_share"][at]), low, high, verdict, reason, basis)


def share_in_words(share: float) -> str:
    if not math.isfinite(share):
        return UNKNOWN
    return "none" if share < 0.005 else f"{share:.0%}"


def needs_conclusion(run: Run, contrast: Contrast, measure: int) -> bool:
    """Of a significant difference. One in the power spectrum itself can only be an artefact."""
    if not run.facts[run.measures[measure]].is_spectral:
        return bool(shown_controls(run))
    return _is_artefact(run, contrast, measure)


def _is_artefact(run: Run, contrast: Contrast, measure: int) -> bool:
    is_shown = "artefacts" in shown_controls(run)
    return is_shown and outcome(run, contrast, measure, "artefacts").verdict == "removed"


def conclude(run: Run, contrast: Contrast, measures: Sequence[int]) -> Conclusion:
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
    kind, headline = _classify(run, contrast, measure, found)
    return Conclusion(kind, headline, told(shares), told(dict.fromkeys(tested, "")))


def _shares_of_pooled(run: Run, measure: int) -> list[str]:
    """The controls whose shares are of the pooled difference."""
    return ["mixing"] if measure in run.filtered else list(_CAUSES)


def _span(shares: list[float]) -> str:
    low, high = share_in_words(min(shares)), share_in_words(max(shares))
    return high if low == high else f"up to {high}" if low == "none" else f"{low} to {high}"


def _lacking(run: Run, measure: int, found: dict[str, Outcome], of_several: bool) -> list[str]:
    """Why controls are missing; but not those that nobody would expect of single channels."""
    facts, by_reason = run.facts[run.measures[measure]], defaultdict(list)
    expected = ["artefacts", *["spectrum"] * (not facts.is_spectral)]
    for name in shown_controls(run):
        if found[name].verdict == "untestable" and (name in expected or not facts.is_by_channel):
            by_reason[found[name].reason].append(name)
    told = (
        f"No {' or '.join(names)} control: {reason[0].lower()}{reason[1:]}"
        for reason, names in by_reason.items()
    )
    return [each.replace(": it ", ": each ") if of_several else each for each in told]


def _sentence(
    run: Run, found: dict[str, Outcome], shares: dict[str, str], names: list[str], whole: str
) -> str:
    clauses = []
    for name in names:
        own, subject = found[name], f" of {whole} is left" * (name == names[0])
        verdict = own.verdict + own.basis + "; it changes sign" * (own.high < 0)
        where = title_of(run, name).lower()
        clauses.append(f"{shares[name]}{subject} {where} ({verdict})")
    return f"{listed(clauses)}.".capitalize()


def _classify(
    run: Run, contrast: Contrast, measure: int, found: dict[str, Outcome]
) -> tuple[str, str]:
    causes = dict(_CAUSES, **{"mixing": "zero-lag mixing"} if run.choices["kind"] == "fmri" else {})
    verdicts = {name: found[name].verdict if name in found else "untestable" for name in causes}
    main = run["difference"][contrast.index, measure]
    facts = run.facts[run.measures[measure]]
    if _is_artefact(run, contrast, measure):
        return "explained", "Mostly absent without the windows that hold artefacts"
    for name in (name for name in causes if name in found):
        if run["control_whole"][contrast.index, measure, run.controls.index(name)] * main < 0:
            is_pooled = name in _shares_of_pooled(run, measure)
            where = "pooled models" if is_pooled else "the windows that were filtered"
            return "open", f"Its direction changes in {where}"
    if facts.is_by_channel and verdicts["spectrum"] == "survives":
        return "open", "More than a change of power spectrum, within single channels"
    if facts.is_by_channel and verdicts["spectrum"] != "removed":
        return "open", "May still be a change of power spectrum"
    if len(facts.exempt_controls) == len(causes):
        return (
            "open",
            "Neither control applies, and it still moves with the ratio of signal to noise",
        )
    if "pooled" in found and found["pooled"].verdict == "removed":
        return "explained", "Mostly absent from the average process that pooling describes"
    if removed := [causes[name] for name in causes if verdicts[name] == "removed"]:
        return "explained", f"Cannot be told from {' or '.join(removed)}"
    beyond = [causes[name] for name in causes if verdicts[name] == "survives"]
    if len(beyond) == len(causes) and run.choices.get("interference"):
        return "open", "Survives both controls, but so can the interference in these recordings"
    if len(beyond) == len(causes):
        return "interaction", "Evidence of changed interaction"
    rest = [cause for cause in causes.values() if cause not in beyond]
    more = f"More than {listed(beyond)}, but may" if beyond else "May"
    return "open", f"{more} still be {' or '.join(rest)}"


def controls_table(run: Run, contrast: Contrast) -> Table:
    rows = []
    for measure, label in enumerate(run.labels):
        for control in shown_controls(run):
            at = contrast.index, measure, run.controls.index(control)
            found = outcome(run, contrast, measure, control)
            rows.append(
                [
                    label,
                    title_of(run, control),
                    f"{found.verdict}. {found.reason}"
                    if found.reason
                    else found.verdict + found.basis,
                    number(run["control_difference"][at]),
                    interval(run["control_ci_low"][at], run["control_ci_high"][at]),
                    p_value(run["control_p_adjusted"][at], run.alpha),
                    f"{found.share:.0%}" if math.isfinite(found.share) else UNKNOWN,
                ]
            )
    headings = [
        "Measure",
        "Control",
        "Verdict",
        "Difference",
        "95% interval",
        "Corrected p",
        "Share",
    ]
    return Table(headings, rows, n_text=3)
