"""The answer of a whole run in a few sentences, for the report's first screen and the terminal.

Each part can be told at several lengths, and the fullest that fits is taken. What is not named is
counted, and nothing is picked for its strength, which would flatter the run.
"""

from collections.abc import Iterable

from dyncomplex.report.answer import answer_for
from dyncomplex.report.digest.blocks import Block
from dyncomplex.report.digest.contrasts import shows_interaction, tell_contrasts
from dyncomplex.report.digest.effects import tell_effects
from dyncomplex.report.effects import effect_results
from dyncomplex.report.results_view import Run

MOST_LINES, MOST_CLAIMS = 18, 9
_ROOM_FOR_EFFECTS = 9, 4  # Lines and claims, beside contrasts.
_STEADY_NOISE = "Unchanged coupling can pass both controls, if the signal-to-noise ratio changes."


def digest(run: Run) -> list[Block]:
    """At most `MOST_CLAIMS` claims, in `MOST_LINES` lines of a terminal with the `caveats`."""
    answers = [answer_for(run, contrast) for contrast in run.contrasts]
    room = _ROOM_FOR_EFFECTS if answers else (MOST_LINES, MOST_CLAIMS)
    effects = _fullest(tell_effects(run, effect_results(run)), *room)
    lines, claims = _size(effects)
    lines += len(caveats(run))
    contrasts = _fullest(tell_contrasts(run, answers), MOST_LINES - lines, MOST_CLAIMS - claims)
    return contrasts + effects


def caveats(run: Run) -> list[str]:
    """What must stand below the claims, a line each."""
    return [_STEADY_NOISE] * shows_interaction(run)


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
