"""The answer of a whole run in a few sentences, for the report's first screen and the terminal.

Each part can be told at several lengths, and the fullest that fits is taken. What is not named is
counted, and nothing is picked for its strength, which would flatter the run.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dyncomplex.inference.conclusions import REQUIRED_CONTROLS
from dyncomplex.report.contrasts import Answer, Difference, answer_for
from dyncomplex.report.controls import headline, kind_of
from dyncomplex.report.designs import DesignAnswer, design_answers
from dyncomplex.report.results_view import Contrast, Run
from dyncomplex.report.wording import counted, listed, name_measures, wrapped

MOST_LINES, MOST_CLAIMS = 18, 9
_ROOM_FOR_EFFECTS = 9, 4  # Lines and claims, beside contrasts.
_STEADY_NOISE = "Unchanged coupling can pass both controls, if the signal-to-noise ratio changes."


@dataclass(frozen=True)
class Claim:
    """One sentence; ``kind`` is that of the conclusion on the measures that it names."""

    lead: str
    words: str = ""
    kind: str = ""

    @property
    def text(self) -> str:
        return f"{self.lead} {self.words}".strip()


@dataclass(frozen=True)
class Block:
    title: str
    basis: str
    claims: list[Claim]

    @property
    def heading_lines(self) -> list[str]:
        basis = f" ({self.basis[0].lower()}{self.basis[1:]})" if self.basis else ""
        return wrapped(self.title + basis)

    @property
    def claim_lines(self) -> list[str]:
        return [line for claim in self.claims for line in wrapped(claim.text, "- ")]


class _Wording(NamedTuple):
    """A kind of conclusion, in words to stand before the measures' names or after their count."""

    lead: str
    counted: str


class _Detail(NamedTuple):
    named: Sequence[str]  # The kinds whose measures are named; the rest are counted.
    briefly: bool = False
    by_cause: bool = False  # Say which control decided.


class _Test(NamedTuple):
    """One measure in one contrast."""

    contrast: Contrast
    finding: Difference
    kind: str


_KINDS = {
    "coupling": _Wording(
        "Evidence of changed coupling (survives the spectrum and mixing controls)",
        "surviving the spectrum and mixing controls",
    ),
    "explained": _Wording("Removed by a control", "removed by a control"),
    "open": _Wording("Not settled by the controls", "not settled by the controls"),
    "uncontrolled": _Wording(
        "No controls were run, so perhaps only spectrum or mixing", "significant with no controls"
    ),
    "spectral": _Wording("A change of the power spectrum itself", "of the spectrum itself"),
    "inconclusive": _Wording(
        "Inconclusive, which does not show that the states are alike", "inconclusive"
    ),
    "untested": _Wording("Not tested, or outside its range", "untested or out of range"),
}
_DECIDED = ("coupling", "explained", "uncontrolled")
_DETAILS = (
    _Detail([*_KINDS], by_cause=True),
    _Detail([*_KINDS]),
    _Detail([*_DECIDED, "open"], by_cause=True),
    _Detail([*_DECIDED, "open"]),
    _Detail(_DECIDED, by_cause=True),
    _Detail([*_DECIDED, "open"], briefly=True),
    _Detail(_DECIDED, briefly=True, by_cause=True),
    _Detail(_DECIDED, briefly=True),
    _Detail(["coupling"], briefly=True),
    _Detail([], briefly=True),
)
_ONE_SUBJECT = "Bouts of one subject, which say nothing of other people"


_QUESTIONS = {
    "group": "Groups within a state",
    "interaction": "Groups, in their change of state",
    "trend": "Trends",
    "transition": "Transitions",
}


def digest(run: Run) -> list[Block]:
    """At most `MOST_CLAIMS` claims, in `MOST_LINES` lines of a terminal with the `caveats`."""
    answers = [answer_for(run, contrast) for contrast in run.contrasts]
    room = _ROOM_FOR_EFFECTS if answers else (MOST_LINES, MOST_CLAIMS)
    effects = _fullest(tell_effects(run, design_answers(run)), *room)
    lines, claims = _size(effects)
    lines += len(caveats(run))
    contrasts = _fullest(tell_contrasts(run, answers), MOST_LINES - lines, MOST_CLAIMS - claims)
    return contrasts + effects


def caveats(run: Run) -> list[str]:
    """What must stand below the claims, a line each."""
    return [_STEADY_NOISE] if (run["finding_conclusion"] == "coupling").any() else []


def _size(blocks: list[Block]) -> tuple[int, int]:
    lines = sum(len(each.heading_lines) + len(each.claim_lines) for each in blocks)
    return lines, sum(len(each.claims) for each in blocks)


def _fullest(tellings: Iterable[list[Block]], most_lines: int, most_claims: int) -> list[Block]:
    """The first that fits. The last has no name of a user's in it, so it always does."""
    for blocks in tellings:
        lines, claims = _size(blocks)
        if lines <= most_lines and claims <= most_claims:
            break
    return blocks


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
    basis = (f"{min(sizes)} to " if min(sizes) < max(sizes) else "") + counted(
        max(sizes), "subject"
    )
    if lone := sum(each.contrast.test == "bouts" for each in able):
        basis = _ONE_SUBJECT if lone == len(able) else f"{basis}; one says nothing of other people"
    return Block(title, basis, claims)


def _claims(run: Run, answers: list[Answer], detail: _Detail, are_several: bool) -> list[Claim]:
    tests = [
        _Test(answer.contrast, each, kind_of(run, answer.contrast.question, each.index))
        for answer in answers
        for each in answer.findings
    ]
    counts = Counter(each.kind for each in tests)
    named = [
        claim
        for kind in _KINDS
        if kind in detail.named
        for claim in _name(run, [e for e in tests if e.kind == kind], detail, are_several)
    ]
    claims = _no_survivor(run, set(counts)) + named
    left = (kind for kind in _KINDS if counts[kind] and kind not in detail.named)
    if rest := [f"{counts[kind]} {_KINDS[kind].counted}" for kind in left]:
        lead = "The others:" if named else "Tests:" if are_several else "Measures:"
        claims.append(Claim(lead, f"{listed(rest)}."))
    return claims


def _name(run: Run, tests: list[_Test], detail: _Detail, are_several: bool) -> Iterator[Claim]:
    """The tests share a kind of conclusion."""
    by_lead: dict[str, dict[int, list[_Test]]] = defaultdict(lambda: defaultdict(list))
    for each in tests:
        by_lead[_lead(run, each, detail)][each.finding.index].append(each)
    for lead, by_measure in by_lead.items():
        by_way = defaultdict(list)
        for measure, own in sorted(by_measure.items()):
            by_way[_where(run, own, detail) if are_several else _way(run, own[0])].append(measure)
        told = (name_measures(run, own, detail.briefly) + way for way, own in by_way.items())
        yield Claim(f"{lead}:", f"{'; '.join(told)}.", tests[0].kind)


def _lead(run: Run, test: _Test, detail: _Detail) -> str:
    if detail.by_cause and test.kind in ("explained", "open"):
        return headline(run, test.contrast.question, test.finding.index)
    return _KINDS[test.kind].lead


def _way(run: Run, test: _Test) -> str:
    if not test.finding.significant:
        return ""
    if run.is_unsteady[test.contrast.index, test.finding.index]:
        return ", whose direction depends on the normaliser or on pooling"
    return f", {test.finding.direction} in {test.contrast.a}"


def _where(run: Run, tests: list[_Test], detail: _Detail) -> str:
    """In which contrasts one measure has this conclusion."""
    if detail.briefly or not tests[0].finding.significant:
        if len(tests) == len(run.contrasts):
            return ", in every contrast"
        if detail.briefly or len(tests) > 1:
            return f", in {counted(len(tests), 'contrast')}"
        return f", for {_pair(tests[0].contrast)}"
    by_way, unsteady = defaultdict(list), []
    for each in sorted(tests, key=lambda each: run.states.index(each.contrast.b)):
        if run.is_unsteady[each.contrast.index, each.finding.index]:
            unsteady.append(_pair(each.contrast))
        else:
            by_way[f"{each.finding.direction} in {each.contrast.a}"].append(each.contrast.b)
    told = [f"{way} than in {listed(others)}" for way, others in by_way.items()]
    if unsteady:
        told.append(f"with no steady direction for {listed(unsteady)}")
    return f", {', and '.join(told)}"


def _why_coupling_untested(run: Run) -> str:
    """Empty if some measure could have survived both controls."""
    if len(run.channels) == 1:
        return "there is only one channel"
    if not set(REQUIRED_CONTROLS) <= set(run.controls):
        return "a control was turned off"
    if all(each.exempt_controls for each in run.declared):
        return "none of these measures takes both controls"
    return ""


def _no_survivor(run: Run, kinds: set[str]) -> list[Claim]:
    """Said outright, since a reader may take any significant difference for coupling."""
    if "coupling" in kinds or not kinds & {"explained", "open"}:
        return []
    if why := _why_coupling_untested(run):
        return [Claim("Changed coupling was not tested:", f"{why}.")]
    return [Claim("No difference is shown to be changed coupling.")]


def tell_effects(run: Run, effects: list[DesignAnswer]) -> Iterator[list[Block]]:
    if not effects:
        yield []
        return
    title, caveat = "Study design", "Not controlled for power spectrum or volume conduction"
    if any(each.controlled for each in effects):
        caveat = ""
    by_kind = defaultdict(list)
    for each in effects:
        by_kind[each.kind].append(each)
    for briefly in (False, True):
        yield [Block(title, caveat, [_tell_effect(run, each, briefly) for each in effects])]
    for naming in (True, False):
        yield [Block(title, caveat, [_count_effects(run, own, naming) for own in by_kind.values()])]


def _tell_effect(run: Run, effect: DesignAnswer, briefly: bool) -> Claim:
    told = [
        f"significantly {way}: {name_measures(run, own, briefly)}"
        for way, own in effect.found.items()
    ]
    otherwise = "these data cannot tell" if effect.obstacle else "inconclusive"
    words = "; ".join(told) or otherwise
    controls = (
        f" {x}: {name_measures(run, own, briefly)}." for x, own in effect.controlled.items()
    )
    return Claim(f"{effect.title}.", f"{words[0].upper()}{words[1:]}.{''.join(controls)}")


def _count_effects(run: Run, effects: list[DesignAnswer], naming: bool) -> Claim:
    """Of one kind."""
    if all(each.obstacle for each in effects):
        return Claim(f"{_QUESTIONS[effects[0].kind]}:", "these data cannot tell.")
    count = sum(bool(each.found) for each in effects)
    words = f"significant in {count or 'none'} of {counted(len(effects), 'test')}"
    if found := sorted({at for each in effects for own in each.found.values() for at in own}):
        words += (
            f", for {name_measures(run, found, True) if naming else counted(len(found), 'measure')}"
        )
    for key, count in Counter(key for each in effects for key in each.controlled).items():
        words += f"; in {count}, {key[0].lower()}{key[1:]}"
    if blocked := sum(bool(each.obstacle) for each in effects):
        words += f"; these data cannot tell in {blocked}"
    return Claim(f"{_QUESTIONS[effects[0].kind]}:", f"{words}.")
