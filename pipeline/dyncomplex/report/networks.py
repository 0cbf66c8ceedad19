"""In words and a table: in which networks, and between which, the measures differ."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dyncomplex.inference.conclusions import NOT_SIGNIFICANT
from dyncomplex.report.controls import conclusion_in_words
from dyncomplex.report.digest import Block, Claim, at_most
from dyncomplex.report.questions import DOWN, UP, Question, list_questions, too_few
from dyncomplex.report.results_view import Run
from dyncomplex.report.tables import MOST_ROWS, Table
from dyncomplex.report.wording import counted, in_words, interval, listed, number, p_value
from dyncomplex.results.networks import RANKS, region_means

_MOST_PLACES = 4


def differs(run: Run) -> np.ndarray:
    """By question and test."""
    return ~np.isin(run["by_network_conclusion"], NOT_SIGNIFICANT)


def network_blocks(run: Run) -> list[Block]:
    if not run.knows("by_network_p_adjusted"):
        return []
    questions = list_questions(run)
    claims = [claim for question in questions for claim in _claims(run, question)]
    if quiet := [q.title for q, own in zip(questions, differs(run), strict=True) if not own.any()]:
        where = f" for {'; '.join(quiet[:_MOST_PLACES])}" if claims else ""
        more = " and others" if claims and quiet[_MOST_PLACES:] else ""
        why = too_few(run, run["by_network_least_p"].min(), "subjects")
        why = why or "That does not show that there is no effect."
        quiet_claims = [Claim("", f"Nothing is significant in any network{where}{more}. {why}")]
    else:
        quiet_claims = []
    tests = counted(len(run["by_network_measure"]), "test")
    basis = f"{counted(len(run.choices['networks']), 'network')}; corrected over {tests}"
    return [Block("By network", basis, at_most(claims, "such findings") + quiet_claims)]


def _claims(run: Run, question: Question) -> Iterator[Claim]:
    places: dict[tuple[str, str, str], list[tuple[str, str]]] = defaultdict(list)
    labels = run.rows("by_network_measure", "by_network_source", "by_network_target")
    for at in np.flatnonzero(differs(run)[question.index]):
        measure, source, target = labels[at]
        direction = UP if run["by_network_estimate"][question.index, at] > 0 else DOWN
        conclusion = run["by_network_conclusion"][question.index, at]
        places[measure, direction, conclusion].append((source, target))
    for (measure, direction, conclusion), pairs in places.items():
        within = listed((a for a, b in pairs if a == b), _MOST_PLACES)
        between = [f"{a} and {b}" for a, b in pairs if a != b]
        where = [f"within {within}"] if within else []
        if between:
            few = between[0] if len(between) == 1 else f"{len(between)} pairs of networks"
            where.append(f"between {few}")
        yield Claim(
            f"{question.title}, {in_words(run, run.measures.index(measure))}:",
            f"{question.in_words(direction)} {', and '.join(where)}. "
            f"{conclusion_in_words(run, conclusion)}.",
        )


def network_table(run: Run) -> Table | None:
    """The significant findings."""
    if "by_network_conclusion" not in run or not differs(run).any():
        return None
    titles, rows = [question.title for question in list_questions(run)], []
    labels = run.rows("by_network_measure", "by_network_source", "by_network_target")
    for question, at in np.argwhere(differs(run))[:MOST_ROWS]:
        measure, source, target = labels[at]
        conclusion, estimate, low, high, p = (
            run[f"by_network_{name}"][question, at]
            for name in ("conclusion", "estimate", "ci_low", "ci_high", "p_adjusted")
        )
        where = f"within {source}" if source == target else f"{source} with {target}"
        words = titles[question], run.with_unit(run.measures.index(measure)), where, conclusion
        rows.append([*words, number(estimate), interval(low, high), p_value(p, run.alpha)])
    headings = ["Question", "Measure", "Networks", "Conclusion"]
    return Table([*headings, "Estimate", "95% interval", "Corrected p"], rows, 4)


def network_methods(run: Run) -> Iterator[str]:
    if "by_network_measure" in run:
        has_means, has_subsets = (f"values_network_{x}_measure" in run for x in ("mean", "subset"))
        names = run.choices["networks"]
        yield (
            f"Every question was asked again in {counted(len(names), 'network')} "
            f"({listed(names, 20)}), with any controls, and corrected over measures and networks."
        )
        if has_means:
            yield (
                "Measures of single channels or pairs were averaged within each network, and those "
                "of pairs also between each two."
            )
        if has_subsets:
            yield (
                "Measures of several channels together were averaged over subsets of "
                f"{run.choices['network_subset_size']} that covered each network."
            )
        if has_means and has_subsets:
            yield "Bonferroni's correction was applied over those two kinds of measure."
        yield "Where signs were flipped, the correction used a moderated t (Smyth, 2004)."
    if "by_region_value" in run and RANKS in region_means(run.results):
        yield (
            "Regions were ranked by their mean synergy and by their mean redundancy with all "
            "others, and the second rank was subtracted from the first (Luppi et al., 2022)."
        )
