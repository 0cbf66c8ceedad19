"""In words and tables: whether findings outlast other choices, and add to the power spectrum."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dyncomplex.inference.conclusions import NOT_SIGNIFICANT
from dyncomplex.inference.decoding import DECODED_KINDS, FEWEST_SUBJECTS, NEAR_PERFECT
from dyncomplex.report.digest import Block, Claim, at_most
from dyncomplex.report.questions import Question, list_questions
from dyncomplex.report.results_view import Run
from dyncomplex.report.tables import MOST_ROWS, Table
from dyncomplex.report.wording import UNKNOWN, counted, in_words, interval, listed, p_value
from dyncomplex.results.values import POWER_DIM
from dyncomplex.results.variations import (
    VARIATION_ROW,
    Robustness,
    as_written,
    describe_choices,
    list_robustness,
    shortfalls,
)

_MOST_CAUSES = 3


def robustness_blocks(run: Run) -> list[Block]:
    """What follows the answer."""
    blocks = []
    if VARIATION_ROW in run.results.dims:
        failed = len(shortfalls(run.results, failed=True))
        basis = counted(_n_variations(run), "variation") + (f"; {failed} failed" if failed else "")
        blocks.append(Block("With other choices", basis, _variation_claims(run)))
    if run.recipe["compare"].get("decode"):
        claims = [Claim(f"{asked.title}:", _gains(run, asked)) for asked in _decoded(run)]
        claims = claims or [Claim("", "Decoding needs a contrast of states, or groups.")]
        blocks.append(
            Block("Beyond the power spectrum", "in subjects left out", at_most(claims, "questions"))
        )
    return blocks


def _n_variations(run: Run) -> int:
    return math.prod(map(len, run.recipe["vary"].values()))


def _variation_claims(run: Run) -> list[Claim]:
    """The findings that change, and then the significant ones that hold."""
    titles, findings = [asked.title for asked in list_questions(run)], list_robustness(run.results)
    n_ran = _n_variations(run) - len(shortfalls(run.results, failed=True))
    steady, changing = defaultdict(list), []
    for finding in sorted(findings, key=lambda own: _rank(run, own)):
        title, name = titles[finding.question], in_words(run, finding.measure)
        n, lead = len(finding.rows), f"{title}, {name} ({finding.conclusion}):"
        total = f"the {n} that have it" if n < n_ran else n
        if finding.conclusion in NOT_SIGNIFICANT:
            if count := finding.is_significant.sum():
                words = f"significant in {count} of {total}."
                changing.append(Claim(lead, f"{words} {_causes(finding)}"))
        elif finding.keeps_conclusion.all():
            steady[title, f"{n} of {total}"].append(name)
        else:
            kept = finding.keeps_direction.sum(), finding.keeps_conclusion.sum()
            words = f"keeps its direction in {kept[0]} of {total}, and its conclusion in {kept[1]}."
            changing.append(Claim(lead, f"{words} {_causes(finding)}"))
    holding = [
        Claim(f"{title}:", f"direction and conclusion hold in {tally} for {listed(names, 6)}.")
        for (title, tally), names in steady.items()
    ]
    claims = at_most(changing, "that change") + at_most(holding, "that hold")
    if findings and not claims:
        claims.append(Claim("", "None of these findings is significant in any variation."))
    if (run["variation_measure"] != "").sum() > sum(len(finding.rows) for finding in findings):
        claims.append(
            Claim("", "Some variations have other findings, which are in variations.csv.")
        )
    if claims and "by_network_p" in run.results:
        claims.append(Claim("", "The findings by network were not varied."))
    return claims or [Claim("", "Every variation failed; variations.csv says why.")]


def _rank(run: Run, finding: Robustness) -> tuple[bool, int]:
    """The findings that survive most controls come first, since their changes matter most."""
    verdicts = run["finding_verdict"][finding.question, finding.measure] if run.controls else ()
    return finding.conclusion in NOT_SIGNIFICANT, -list(verdicts).count("survives")


def _causes(finding: Robustness, most: int = _MOST_CAUSES) -> str:
    """Choices with the same outcome are told together."""
    by_outcome = defaultdict(list)
    for choices, outcomes in finding.changes():
        by_outcome[listed(outcomes, last="or")].append(describe_choices(choices) or "any variation")
    told = [f"{outcome} with {listed(own, most, 'or')}" for outcome, own in by_outcome.items()]
    if len(told) > most:
        told[most:] = ["and changes with further choices too"]
    return f"The conclusion becomes {'; '.join(told)}." if told else ""


def robustness_table(run: Run) -> Table:
    titles = [question.title for question in list_questions(run)]
    rows = [
        [
            titles[finding.question],
            run.labels[finding.measure],
            finding.conclusion,
            _causes(finding, most=8),
            f"{finding.keeps_direction.sum()} of {len(finding.rows)}",
            f"{finding.keeps_conclusion.sum()} of {len(finding.rows)}",
        ]
        for finding in list_robustness(run.results)[:MOST_ROWS]
    ]
    headings = ["Question", "Measure", "As written", "What changes it"]
    return Table([*headings, "Same direction", "Same conclusion"], rows, 4)


def _decoded(run: Run) -> list[Question]:
    questions = list_questions(run) if "decoding_gain" in run else []
    return [question for question in questions if question.kind in DECODED_KINDS]


def _gains(run: Run, question: Question) -> str:
    before, after, p = (
        run[f"decoding_{name}"][question.index]
        for name in ("auc_spectrum", "auc_with", "p_adjusted")
    )
    if np.isnan(p).all():
        return f"decoding needs {FEWEST_SUBJECTS} subjects on each side, with a spectrum."
    fullest = question.index, run["decoding_n_subjects"][question.index].argmax()
    baseline, n_subjects = before[fullest[1]], run["decoding_n_subjects"][fullest]
    design = "within" if run["decoding_paired"][fullest] else "between"
    chance = ", which is no better than chance" if baseline <= 0.5 else ""
    words = (
        f"{design} {n_subjects} subjects, the spectrum alone has an AUC of {baseline:.2f}{chance}."
    )
    names = [in_words(run, at) for at in range(len(run.measures))]
    names += ["all measures together"] if len(names) > 1 else []
    adding = np.flatnonzero(p[: len(names)] <= run.alpha).tolist()
    if adding:
        gains = listed((f"{after[at]:.2f} with {names[at]}" for at in adding), 6)
        return f"{words} It rises significantly to {gains}."
    if baseline >= NEAR_PERFECT:
        return f"{words} That is near perfect, so no gain could show."
    if question.obstacle:
        return f"{words} There are too few subjects for any gain to be significant."
    return f"{words} No measure adds to it significantly."


def _decimals(value: float) -> str:
    return UNKNOWN if math.isnan(value) else f"{value:z.3f}".replace("-", "\N{MINUS SIGN}")


def decoding_table(run: Run) -> Table:
    rows = []
    for question in _decoded(run):
        names = ("auc_spectrum", "auc_with", "gain", "ci_low", "ci_high", "p_adjusted")
        numbers = np.array([run[f"decoding_{name}"][question.index] for name in names]).T
        for label, (*areas, low, high, p) in zip([*run.labels, "All"], numbers, strict=True):
            cells = (
                *map(_decimals, areas),
                interval(low, high),
                p_value(p, run.alpha),
            )
            rows.append([question.title, label, *cells])
    headings = ["Spectrum alone", "With the measure", "Gain", "95% interval", "Corrected p"]
    return Table(["Question", "Measure", *headings], rows[:MOST_ROWS], 2)


def robustness_methods(run: Run) -> Iterator[str]:
    if vary := run.recipe.get("vary"):
        lists = "; ".join(
            f"{key} = {listed(map(as_written, x), last='or')}" for key, x in vary.items()
        )
        yield (
            f"The analysis above is the one that was tested. To describe its robustness, we "
            f"repeated it with every combination of these choices, {_n_variations(run)} in all, "
            f"and pooled no p-values over them (Simonsohn et al., 2020): {lists}."
        )
        if failed := shortfalls(run.results, failed=True):
            yield f"These could not be run: {'; '.join(failed)}."
        if VARIATION_ROW not in run.results.dims:
            yield "Those variations were of the whole run, and were not repeated for the selection."
    if run.knows("decoding_gain"):
        features = run.texts(POWER_DIM)
        bands = listed(name for name in features if name != "exponent")
        exponent = " and the spectral exponent" if "exponent" in features else ""
        yield (
            "To ask what the measures add to the power spectrum, a logistic regression (Pedregosa "
            f"et al., 2011) was trained on the log relative power from {bands}{exponent}, and then "
            "also on each measure and on all of them, without covariates. It ranked the two states "
            "within each subject who was left out, or else pairs of subjects who were both left "
            "out. The gain in the area under the ROC curve was tested by flipping the signs of "
            "subjects' own gains or jackknife pseudo-values, and corrected as the findings were. "
            "The area with the measure also had to exceed chance."
        )
