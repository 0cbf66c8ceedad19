"""One thing that could undermine an answer, and the wording that concerns share."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from dyncomplex.stages.plan.plan import Plan

SEVERITIES = ("serious", "caution", "note")
_MOST_NAMED = 12


@dataclass(frozen=True)
class Concern:
    severity: str
    title: str
    text: str
    remedy: str


def by_severity(concerns: Iterable[Concern]) -> list[Concern]:
    return sorted(concerns, key=lambda concern: SEVERITIES.index(concern.severity))


def abridge(names: Iterable[str], most: int = _MOST_NAMED) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def percentages(shares: Mapping[Any, float], digits: int = 0) -> str:
    return abridge(f"{name} {share:.{digits}%}" for name, share in shares.items())


def share_by_state(results: xr.Dataset, windows: pd.Series) -> dict[str, float]:
    """How many of some windows are marked, in the run's order of states."""
    shares = windows.groupby(results.window_state.to_series()).mean()
    return {state: shares[state] for state in results.state.values if state in shares}


def pool_or(remedy: str, plan: Plan) -> str:
    """Advise pooling first, where it would add samples."""
    alone = f"{remedy[0].upper()}{remedy[1:]}"
    if plan.recipe.windows.pool:
        return f"{alone}; pooling cannot help measures of single windows."
    return f"{alone}." if has_whole_windows(plan) else f"Set `windows.pool = true`, or {remedy}."


def has_whole_windows(plan: Plan) -> bool:
    """Whether one window is all that a recording gives of a state, as in fMRI."""
    return plan.cohort.entries[0].spans[0].is_whole


def scarce_units(test: str, is_exact: bool) -> str:
    """What limits the least p-value of a test."""
    return "permutations" if not is_exact else "bouts" if test == "bouts" else "subjects"


def too_few(units: str, least_p: float) -> Concern:
    """Its title has a place for the contrast."""
    more = "Raise `compare.permutations`" if units == "permutations" else "Add subjects"
    return Concern(
        "serious",
        f"Too few {units} for {{}}",
        f"The corrected p-value cannot fall below {least_p:.3f}, however large the effect.",
        f"{more}, or name fewer contrasts in `compare.contrasts`.",
    )


def once_each(found: Iterable[tuple[Sequence[str], Concern]]) -> Iterator[Concern]:
    """Name each pair of states in its concern's title; those that share a concern get one."""
    pairs = defaultdict(list)
    for (a, b), concern in found:
        pairs[concern].append(f"{a} against {b}")
    for concern, own in pairs.items():
        which = f"each of {len(own)} contrasts" if own[1:] else own[0]
        leads = concern.title.startswith("{") and len(own) > 1
        title = concern.title.format(which.capitalize() if leads else which)
        yield replace(concern, title=title, text=f"{abridge(own)}. " * bool(own[1:]) + concern.text)
