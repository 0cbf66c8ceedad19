"""What each contrast shows, in sentences that claim no more than its test does."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dyncomplex.report.controls import (
    Controlled,
    controls_table,
    inconclusive_sentences,
    tell_controls,
)
from dyncomplex.report.designs import NO_CONTROLS, basis
from dyncomplex.report.questions import question_at
from dyncomplex.report.results_view import Contrast, Run
from dyncomplex.report.tables import MOST_ROWS, Table
from dyncomplex.report.wording import (
    MOST_NAMED,
    counted,
    in_words,
    interval,
    listed,
    name_measures,
    number,
    p_value,
)
from dyncomplex.results.concerns.concern import scarce_units
from dyncomplex.results.infer import EXPONENT, FEWEST_WINDOWS
from dyncomplex.stats.missing import known_mean

_CLOSE = 0.7  # A correlation that shares half of the variance.
_NUMBERS = ("difference", "difference_ci_low", "difference_ci_high", "effect_size")
_VERDICT_VERBS = {
    "survives": "leaves",
    "removed": "removes",
    "unresolved": "cannot decide on",
    "untestable": "could not be run on",
}
_MAP_WORDS = {"channel_cd": "Causal density", "net_flow": "Net flow"}


@dataclass(frozen=True)
class Difference:
    """One measure in one contrast, ready to print."""

    label: str
    name: str
    unit: str
    index: int
    numbers: tuple[str, ...]  # Difference, interval, effect size, p, corrected p and AUC.
    sentence: str
    direction: str  # "higher", "lower", or empty if there is none.
    tested: bool
    significant: bool
    is_valid: bool  # False for a proxy outside its range.


@dataclass(frozen=True)
class Answer:
    contrast: Contrast
    basis: str
    sentences: list[str]
    findings: list[Difference]
    controlled: list[Controlled]  # The best supported first.
    controls: Table
    obstacle: str  # Why no measure could have been significant, if none could.


def answer_for(run: Run, contrast: Contrast) -> Answer:
    question = question_at(run, contrast.question)
    findings = [_finding(run, contrast, at) for at in range(len(run.measures))]
    sentences = [question.obstacle] if question.obstacle else _summarise(run, contrast, findings)
    controls = tell_controls(run, question), controls_table(run, question)
    return Answer(
        contrast, _basis(run, contrast), sentences, findings, *controls, question.obstacle
    )


def _basis(run: Run, contrast: Contrast) -> str:
    n_subjects, n_pairs = (run[name][contrast.index] for name in ("n_subjects", "n_pairs"))
    pairs = f", {n_pairs} with both states" if contrast.test == "mixed" else ""
    test = "adjusted" if run["test_adjusted"][contrast.index] else contrast.test
    return basis(test, n_subjects) + pairs


def _finding(run: Run, contrast: Contrast, measure: int) -> Difference:
    difference, low, high, effect = (float(run[x][contrast.index, measure]) for x in _NUMBERS)
    p, adjusted = (float(run[x][contrast.index, measure]) for x in ("p", "p_adjusted"))
    direction = "higher" if difference > 0 else "lower" if difference < 0 else ""
    standing = _standing(run, contrast, measure)
    if not math.isfinite(difference):
        sentence = "Could not be estimated."
    elif not direction:
        sentence = f"The two means are equal. {standing}"
    else:
        tally = _tally(run, contrast, measure, difference)
        sentence = f"{direction.title()} in {contrast.a}{tally}. {standing}"
    numbers = (
        number(difference),
        interval(low, high),
        number(effect, 2),
        p_value(p, run.alpha),
        p_value(adjusted, run.alpha),
        number(run["auc"][contrast.index, measure], 2),
    )
    name = run.measures[measure]
    names = run.labels[measure], name, run.units[measure], measure
    significant, is_valid = measure in run.significant(contrast), not run.invalid_shares[name]
    tested = math.isfinite(adjusted)
    return Difference(*names, numbers, sentence, direction, tested, significant, is_valid)


def _standing(run: Run, contrast: Contrast, measure: int) -> str:
    units = scarce_units(contrast.test, bool(run["test_exact"][contrast.index]))
    unsure = f"Too few {units}." if run["least_p"][contrast.index] > run.alpha else "Inconclusive."
    by_rule = {
        "out_of_range": "Outside its range, so no finding.",
        "no_test": "Not tested.",
        "not_significant": unsure,
        "subsets": "Significant only for the subsets drawn.",
    }
    return by_rule.get(run["finding_rule"][contrast.question, measure], "Significant.")


def _tally(run: Run, contrast: Contrast, measure: int, difference: float) -> str:
    """How many subjects go the way of the mean. Their own differences are not adjusted."""
    within = run["difference_by_subject"][contrast.index, :, measure]
    count = np.isfinite(within).sum()
    if count < 2 or not run["n_pairs"][contrast.index] or run["test_adjusted"][contrast.index]:
        return " on average"
    who = "pairs" if contrast.test == "mixed" else "subjects"
    return f" on average ({(within * difference > 0).sum()} of {count} {who})"


def _summarise(run: Run, contrast: Contrast, findings: list[Difference]) -> list[str]:
    sentences = _significant(run, contrast, findings)
    if spectral := [e for e in findings if e.significant and run.facts[e.name].is_spectral]:
        sentences.append(f"The power spectrum alone determines {_name(run, spectral)}.")
    why = (
        f": the corrected p-value is above {run.alpha:g}. That does not show that the states are "
        "alike; the intervals say how far they may differ."
    )
    sentences += inconclusive_sentences(run, contrast.question, why)
    if outside := [each for each in findings if not each.is_valid]:
        which = _name(run, outside)
        sentences.append(f"Nothing follows from {which}, outside the range of the series.")
    if "no_controls" in run["finding_rule"][contrast.question]:
        sentences.append(NO_CONTROLS)
    sentences += filter(None, [_best_separation(run, contrast), map_sentence(run, contrast)])
    if contrast.test == "bouts":
        sentences.append("The test rests on one subject, and says nothing of other people.")
    return sentences


def _significant(run: Run, contrast: Contrast, findings: list[Difference]) -> list[str]:
    by_direction = {
        way: [each for each in findings if each.significant and each.direction == way]
        for way in ("higher", "lower")
    }
    return [
        f"Significantly {way} in {contrast.a} than in {contrast.b}: {_name(run, group)}."
        for way, group in by_direction.items()
        if group
    ]


def _name(run: Run, findings: list[Difference]) -> str:
    return name_measures(run, (each.index for each in findings))


def _best_separation(run: Run, contrast: Contrast) -> str:
    """Of the significant measures that separate the states best; empty if there is none."""
    areas = run["auc"][contrast.index]
    if not (found := [at for at in run.significant(contrast) if np.isfinite(areas[at])]):
        return ""
    best = f"{areas[found].max():.2f}"
    tied = [at for at in found if f"{areas[at]:.2f}" == best]  # As far as the table shows them.
    whom = "in a subject who was" if run["n_pairs"][contrast.index] else "between subjects who were"
    return (
        f"Of the significant measures, the best separation {whom} left out is by "
        f"{name_measures(run, tied)}, "
        f"{'each ' if tied[1:] else ''}with an AUC of {best} (0.5 is chance)."
    )


def exponent_sentence(run: Run) -> str:
    """How closely the other measures follow the spectral exponent, or why that is not known."""
    if "exponent_correlation" not in run:
        return (
            f"Add `{EXPONENT}` to the measures to see how closely each follows the slope of "
            "the spectrum."
        )
    mean = known_mean(run["exponent_correlation"])
    sizes, others = np.abs(mean), np.isfinite(mean) & (np.array(run.measures) != EXPONENT)
    if not others.any():
        return (
            "Correlations with the spectral exponent need another measure in single windows, and "
            f"at least {FEWEST_WINDOWS} windows of a subject."
        )
    if not (close := others & (sizes >= _CLOSE)).any():
        return (
            f"Within subjects, no measure follows the spectral exponent at |r| of {_CLOSE} or more."
        )
    order = [at for at in np.argsort(-sizes, kind="stable").tolist() if close[at]]
    told = listed((f"{in_words(run, at)} at {number(mean[at], 2)}" for at in order), MOST_NAMED)
    return f"Within subjects, these correlate closely with the spectral exponent: {told}."


def map_sentence(run: Run, contrast: Contrast) -> str:
    """Empty if no map was tested."""
    return " ".join([*_links(run, contrast), *_marker_maps(run, contrast)])


def _differing_channels(run: Run, contrast: Contrast) -> dict[str, np.ndarray]:
    if "map_p" not in run:
        return {}
    differs = run["map_p_adjusted"][contrast.index] <= run.alpha
    return dict(zip(run.texts("map_measure"), differs, strict=True))


def _links(run: Run, contrast: Contrast) -> Iterator[str]:
    if "link_p" not in run or np.isnan(run["link_p_adjusted"][contrast.index]).all():
        return
    links = run["link_p_adjusted"][contrast.index] <= run.alpha
    total = links.size - len(links)
    words = f"Of {total:,} Granger links, {links.sum() or 'none'} differ"
    words += f"{'s' * int(links.sum() <= 1)} significantly"
    if links.any() and "link_mixing_verdict" in run:
        verdicts = Counter(run["link_mixing_verdict"][contrast.index][links].tolist())
        told = (f"{what} {verdicts[key]}" for key, what in _VERDICT_VERBS.items() if verdicts[key])
        words += f"; the mixing control {listed(told)}"
    yield f"{words}."
    differs = _differing_channels(run, contrast)
    channels = np.any([differs[name] for name in _MAP_WORDS], axis=0)
    if names := listed(np.array(run.channels)[channels], MOST_NAMED):
        yield f"Causal density or net flow differs at {names}."


def _marker_maps(run: Run, contrast: Contrast) -> Iterator[str]:
    differs = _differing_channels(run, contrast)
    found = [each for name, each in differs.items() if name not in _MAP_WORDS and each.any()]
    if found:
        yield (
            f"Tested by channel, {counted(len(found), 'marker')} differ{'s' * (len(found) == 1)} "
            f"somewhere, in {np.any(found, axis=0).sum()} of the {len(run.channels)} channels."
        )


def map_table(run: Run, contrast: Contrast) -> Table:
    """The channels and links that differ, the surest first."""
    rows: list[list[str]] = []
    words = {name: run.with_unit(at) for at, name in enumerate(run.measures)}
    words |= {name: f"{each} (nats)" for name, each in _MAP_WORDS.items()}
    for prefix in (prefix for prefix in ("link", "map") if f"{prefix}_p" in run):
        difference, p = (
            run[f"{prefix}_{name}"][contrast.index] for name in ("difference", "p_adjusted")
        )
        places = [(int(row), int(column)) for row, column in np.argwhere(p <= run.alpha)]
        for at in sorted(places, key=lambda at: (p[at], -abs(difference[at])))[: MOST_ROWS // 2]:
            if prefix == "map":
                what = f"{words[run.texts('map_measure')[at[0]]]} at {run.channels[at[1]]}"
            else:
                what = f"{run.channels[at[0]]} \N{RIGHTWARDS ARROW} {run.channels[at[1]]} (nats)"
            is_controlled = prefix == "link" and "link_mixing_verdict" in run
            verdict = run["link_mixing_verdict"][contrast.index][at] if is_controlled else ""
            rows.append([what, str(verdict), number(difference[at]), p_value(p[at], run.alpha)])
    return Table(["Where", "Mixing control", "Difference", "Corrected p"], rows, 2)
