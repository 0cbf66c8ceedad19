"""Find a column by the name that a user gave it."""

import re
from collections.abc import Sequence

from dyncomplex.io.failures import Refusal
from dyncomplex.io.plain_text import tidy


def heading_key(heading: str) -> str:
    """Reduce a heading to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", tidy(heading).casefold())


def bare_key(heading: str) -> str:
    """As `heading_key`, less a unit in brackets."""
    return heading_key(re.sub(r"(?<=.)[(\[].*", "", heading))


def find_heading(header: Sequence[str], name: str) -> int | None:
    """By the heading as it stands, else in any spelling, else less a unit in brackets."""
    for spell, wanted in (
        (str, name),
        (heading_key, heading_key(name)),
        (bare_key, bare_key(name)),
    ):
        if matches := [at for at, heading in enumerate(header) if spell(heading) == wanted != ""]:
            if len(matches) > 1:
                raise Refusal(f"it has {len(matches)} columns called {name!r}. Rename all but one.")
            return matches[0]
    return None
