"""The order in which states are listed."""

import re
from collections.abc import Iterable

_STATE_ORDER = ("w", "wake", "awake", "baseline", "n1", "light", "n2", "n3", "deep", "rem")


def in_usual_order(states: Iterable[str], as_given: bool = False) -> list[str]:
    """Waking first and sleep in its usual order; others by name, with dose2 before dose10."""
    rank = {name: index for index, name in enumerate(_STATE_ORDER)}
    names = list(dict.fromkeys(states)) if as_given else sorted(set(states), key=natural)
    return sorted(names, key=lambda state: rank.get(state.lower(), len(rank)))


def natural(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name), name
