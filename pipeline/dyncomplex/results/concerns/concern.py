"""One thing that could undermine an answer, and the wording that concerns share."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncomplex.io.labels import WHOLE_RECORDING
from dyncomplex.results.variables import text, variable

if TYPE_CHECKING:  # Stored results are read without loading the stages.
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


def stored_concerns(results: xr.Dataset) -> list[Concern]:
    """Without those about the tests."""
    columns = (results[f"concern_{field.name}"].values for field in fields(Concern))
    rows = zip(results.concern_of_tests.values, *columns, strict=True)
    return [Concern(*row) for is_of_tests, *row in rows if not is_of_tests]


def with_stored_concerns(
    results: xr.Dataset, others: Sequence[Concern], of_tests: Sequence[Concern]
) -> xr.Dataset:
    """Store these in place of any that the results have, the most serious first."""
    concerns = by_severity([*of_tests, *others])
    columns = {
        f"concern_{field.name}": text(
            "concern", (astuple(c)[at] for c in concerns), field.name.title()
        )
        for at, field in enumerate(fields(Concern))
    }
    marks = np.array([concern in of_tests for concern in concerns], bool)
    columns["concern_of_tests"] = variable("concern", marks, "True if it is renewed with the tests")
    return results.drop_dims("concern", errors="ignore").assign(columns)


def abridge(names: Iterable[str], most: int = _MOST_NAMED) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def percentages(shares: Mapping[Any, float], digits: int = 0) -> str:
    if list(shares) == [WHOLE_RECORDING]:  # Its name would read as a word of the sentence.
        return f"{shares[WHOLE_RECORDING]:.{digits}%}"
    return abridge(f"{name} {share:.{digits}%}" for name, share in shares.items())


def share_by_state(results: xr.Dataset, windows: pd.Series) -> dict[str, float]:
    """How many of some windows are marked, in the run's order of states."""
    shares = windows.groupby(results.window_state.to_series()).mean()
    return {state: shares[state] for state in results.state.values if state in shares}


def pool_or(remedy: str, plan: "Plan") -> str:
    return advise_pooling(remedy, plan.recipe.windows.pool, has_whole_windows(plan))


def advise_pooling(remedy: str, is_pooled: bool, is_whole: bool) -> str:
    """Advise pooling before the other remedy, where pooling would add samples."""
    alone = f"{remedy[0].upper()}{remedy[1:]}"
    if is_pooled:
        return f"{alone}; pooling cannot help measures of single windows."
    return f"{alone}." if is_whole else f"Set `windows.pool = true`, or {remedy}."


def has_whole_windows(plan: "Plan") -> bool:
    """Whether one window is all that a recording gives of a state, as in fMRI."""
    return plan.cohort.entries[0].spans[0].is_whole


def scarce_units(test: str, is_exact: bool) -> str:
    """What limits the least p-value of a test."""
    return "permutations" if not is_exact else "bouts" if test == "bouts" else "subjects"


def too_few(units: str, least_p: float) -> Concern:
    """Its title holds {} where the name of the contrast goes."""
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
        yield replace(
            concern, title=title, text=(f"{abridge(own)}. " if own[1:] else "") + concern.text
        )
