"""The contrasts in a few claims, each of which names the measures that met one fate."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dyncomplex.report.answer import Answer, Finding, answer_for
from dyncomplex.report.controls import conclude, needs_conclusion
from dyncomplex.report.digest.blocks import Block, Claim
from dyncomplex.report.naming import name_measures
from dyncomplex.report.results_view import Contrast, Run
from dyncomplex.report.wording import counted, listed


class _Fate(NamedTuple):
    """What became of some measures, in words to stand before their names or after their count."""

    lead: str
    counted: str


class _Detail(NamedTuple):
    named: Sequence[str]  # The fates whose measures are named; the rest are counted.
    briefly: bool = False
    by_cause: bool = False  # Say which control decided.


class _Test(NamedTuple):
    """One measure in one contrast."""

    contrast: Contrast
    finding: Finding
    fate: str


_FATES = {
    "interaction": _Fate(
        "Evidence of changed interaction (survives the spectrum and mixing controls)",
        "surviving the spectrum and mixing controls",
    ),
    "explained": _Fate("Removed by a control", "removed by a control"),
    "open": _Fate("Not settled by the controls", "not settled by the controls"),
    "uncontrolled": _Fate(
        "No controls were run, so perhaps only spectrum or mixing", "significant with no controls"
    ),
    "spectral": _Fate("A change of the power spectrum itself", "of the spectrum itself"),
    "inconclusive": _Fate(
        "Inconclusive, which does not show that the states are alike", "inconclusive"
    ),
    "untested": _Fate("Not tested, or outside its range", "untested or out of range"),
}
_DECIDED = ("interaction", "explained", "uncontrolled")
_DETAILS = (
    _Detail([*_FATES], by_cause=True),
    _Detail([*_FATES]),
    _Detail([*_DECIDED, "open"], by_cause=True),
    _Detail([*_DECIDED, "open"]),
    _Detail(_DECIDED, by_cause=True),
    _Detail([*_DECIDED, "open"], briefly=True),
    _Detail(_DECIDED, briefly=True, by_cause=True),
    _Detail(_DECIDED, briefly=True),
    _Detail(["interaction"], briefly=True),
    _Detail([], briefly=True),
)
_ONE_SUBJECT = "Bouts of one subject, which say nothing of other people"


def tell_contrasts(run: Run, answers: list[Answer]) -> Iterator[list[Block]]:
    """From the fullest telling to the briefest. Many contrasts share a block, to repeat less."""
    obstacles = {answer.obstacle for answer in answers}
    if not answers:
        yield []
    if answers[1:] and len(obstacles) == 1 and all(obstacles):
        yield [Block(f"All {len(answers)} contrasts", "", [Claim("", answers[0].obstacle)])]
    if len(answers) <= 2:
        for detail in _DETAILS if len(answers) == 1 else _DETAILS[:2]:
            yield [_alone(run, answer, detail) for answer in answers]
    for detail in _DETAILS:
        yield [_together(run, answers, detail)]


def shows_interaction(run: Run) -> bool:
    """Whether any difference is told as changed interaction, by name or in a count."""
    return any(
        _fate(run, contrast, each) == "interaction"
        for contrast in run.contrasts
        if not (answer := answer_for(run, contrast)).obstacle
        for each in answer.findings
    )


def _pair(contrast: Contrast) -> str:
    return f"{contrast.a} against {contrast.b}"


def _alone(run: Run, answer: Answer, detail: _Detail) -> Block:
    contrast = answer.contrast
    basis = counted(run["n_subjects"][contrast.index], "subject")
    if contrast.test == "mixed":
        basis += f", {run['n_pairs'][contrast.index]} with both"
    if contrast.test == "bouts":
        basis = _ONE_SUBJECT
    if answer.obstacle:
        return Block(_pair(contrast), basis, [Claim("", answer.obstacle)])
    count = len(run.significant(contrast))
    tally = f"significant for {count or 'none'} of {counted(len(run.measures), 'measure')}"
    return Block(f"{_pair(contrast)}: {tally}", basis, _claims(run, [answer], detail, False))


def _together(run: Run, answers: list[Answer], detail: _Detail) -> Block:
    title, able = counted(len(answers), "contrast"), [e for e in answers if not e.obstacle]
    claims = _claims(run, able, detail, True)
    if blocked := [_pair(each.contrast) for each in answers if each.obstacle]:
        which = counted(len(blocked), "contrast") if detail.briefly else listed(blocked)
        claims.append(Claim("These data cannot tell:", f"{which}."))
    if not able:
        return Block(title, "", claims)
    count = sum(len(run.significant(each.contrast)) for each in able)
    title += (
        f": significant in {count or 'none'} of {counted(len(able) * len(run.measures), 'test')}"
    )
    sizes = [run["n_subjects"][each.contrast.index] for each in able]
    basis = f"{min(sizes)} to " * int(min(sizes) < max(sizes)) + counted(max(sizes), "subject")
    if lone := sum(each.contrast.test == "bouts" for each in able):
        basis = _ONE_SUBJECT if lone == len(able) else f"{basis}; one says nothing of other people"
    return Block(title, basis, claims)


def _claims(run: Run, answers: list[Answer], detail: _Detail, are_several: bool) -> list[Claim]:
    tests = [
        _Test(answer.contrast, each, _fate(run, answer.contrast, each))
        for answer in answers
        for each in answer.findings
    ]
    counts = Counter(each.fate for each in tests)
    named = [
        claim
        for fate in _FATES
        if fate in detail.named
        for claim in _name(run, [e for e in tests if e.fate == fate], detail, are_several)
    ]
    claims = _no_survivor(run, set(counts)) + named
    left = (fate for fate in _FATES if counts[fate] and fate not in detail.named)
    if rest := [f"{counts[fate]} {_FATES[fate].counted}" for fate in left]:
        lead = "The others:" if named else "Tests:" if are_several else "Measures:"
        claims.append(Claim(lead, f"{listed(rest)}."))
    return claims


def _fate(run: Run, contrast: Contrast, finding: Finding) -> str:
    if not finding.significant:
        return "inconclusive" if finding.tested and finding.is_valid else "untested"
    if needs_conclusion(run, contrast, finding.index):
        return conclude(run, contrast, [finding.index]).kind
    return "spectral" if run.facts[finding.name].is_spectral else "uncontrolled"


def _name(run: Run, tests: list[_Test], detail: _Detail, are_several: bool) -> Iterator[Claim]:
    """The tests share a fate."""
    by_lead: dict[str, dict[int, list[_Test]]] = defaultdict(lambda: defaultdict(list))
    for each in tests:
        by_lead[_lead(run, each, detail)][each.finding.index].append(each)
    for lead, by_measure in by_lead.items():
        by_way = defaultdict(list)
        for measure, own in sorted(by_measure.items()):
            by_way[_where(run, own, detail) if are_several else _way(run, own[0])].append(measure)
        told = (name_measures(run, own, detail.briefly) + way for way, own in by_way.items())
        yield Claim(f"{lead}:", f"{'; '.join(told)}.", tests[0].fate)


def _lead(run: Run, test: _Test, detail: _Detail) -> str:
    if detail.by_cause and test.fate in ("explained", "open"):
        return conclude(run, test.contrast, [test.finding.index]).headline
    is_haemodynamic = test.fate == "interaction" and run.choices["kind"] == "fmri"
    return _FATES[test.fate].lead + ", which may be haemodynamic" * is_haemodynamic


def _way(run: Run, test: _Test) -> str:
    if not test.finding.significant:
        return ""
    if run.has_fickle_direction(test.contrast, test.finding.index):
        return ", whose direction depends on the normaliser or on pooling"
    return f", {test.finding.direction} in {test.contrast.a}"


def _where(run: Run, tests: list[_Test], detail: _Detail) -> str:
    """In which contrasts one measure met its fate."""
    if detail.briefly or not tests[0].finding.significant:
        if len(tests) == len(run.contrasts):
            return ", in every contrast"
        if detail.briefly or len(tests) > 1:
            return f", in {counted(len(tests), 'contrast')}"
        return f", for {_pair(tests[0].contrast)}"
    by_way, fickle = defaultdict(list), []
    for each in sorted(tests, key=lambda each: run.states.index(each.contrast.b)):
        if run.has_fickle_direction(each.contrast, each.finding.index):
            fickle.append(_pair(each.contrast))
        else:
            by_way[f"{each.finding.direction} in {each.contrast.a}"].append(each.contrast.b)
    told = [f"{way} than in {listed(others)}" for way, others in by_way.items()]
    told += [f"with no steady direction for {listed(fickle)}"] * bool(fickle)
    return f", {', and '.join(told)}"


def _why_interaction_untested(run: Run) -> str:
    """Empty if some measure could have survived both controls."""
    if len(run.channels) == 1:
        return "there is only one channel"
    if not {"spectrum", "mixing"} <= set(run.controls):
        return "a control was turned off"
    if all(each.exempt_controls for each in run.declared):
        return "none of these measures takes both controls"
    return ""


def _no_survivor(run: Run, fates: set[str]) -> list[Claim]:
    """Said outright, since a reader may take any significant difference for interaction."""
    if "interaction" in fates or not fates & {"explained", "open"}:
        return []
    if why := _why_interaction_untested(run):
        return [Claim("Changed interaction was not tested:", f"{why}.")]
    return [Claim("No difference is shown to be changed interaction.")]
