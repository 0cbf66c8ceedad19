"""The tests of the design in a few claims: one by one, or by kind."""

from collections import defaultdict
from collections.abc import Iterator

from dyncomplex.report.digest.blocks import Block, Claim
from dyncomplex.report.effects import Result
from dyncomplex.report.naming import name_measures
from dyncomplex.report.results_view import Run
from dyncomplex.report.wording import counted

_KINDS = {
    "group": "Groups within a state",
    "interaction": "Groups, in their change of state",
    "trend": "Trends",
    "transition": "Transitions",
}


def tell_effects(run: Run, effects: list[Result]) -> Iterator[list[Block]]:
    if not effects:
        yield []
        return
    title, caveat = "Study design", "Not controlled for power spectrum or volume conduction"
    by_kind = defaultdict(list)
    for each in effects:
        by_kind[each.kind].append(each)
    for briefly in (False, True):
        yield [Block(title, caveat, [_tell_effect(run, each, briefly) for each in effects])]
    for naming in (True, False):
        yield [Block(title, caveat, [_count_effects(run, own, naming) for own in by_kind.values()])]


def _tell_effect(run: Run, effect: Result, briefly: bool) -> Claim:
    told = [
        f"significantly {way}: {name_measures(run, own, briefly)}"
        for way, own in effect.found.items()
    ]
    otherwise = "these data cannot tell" if effect.obstacle else "inconclusive"
    words = "; ".join(told) or otherwise
    return Claim(f"{effect.title}.", f"{words[0].upper()}{words[1:]}.")


def _count_effects(run: Run, effects: list[Result], naming: bool) -> Claim:
    """Of one kind."""
    if all(each.obstacle for each in effects):
        return Claim(f"{_KINDS[effects[0].kind]}:", "these data cannot tell.")
    count = sum(bool(each.found) for each in effects)
    words = f"significant in {count or 'none'} of {counted(len(effects), 'test')}"
    if found := sorted({at for each in effects for own in each.found.values() for at in own}):
        words += (
            f", for {name_measures(run, found, True) if naming else counted(len(found), 'measure')}"
        )
    if blocked := sum(bool(each.obstacle) for each in effects):
        words += f"; these data cannot tell in {blocked}"
    return Claim(f"{_KINDS[effects[0].kind]}:", f"{words}.")
