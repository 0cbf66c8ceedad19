"""Telling whether a property of the files, such as a filter, goes with what is compared."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.design import Design

# A property goes with a comparison if its shares of the two sides' recordings differ this much.
_UNEVEN_SHARES = 0.25


def confounded_with(cohort: Cohort, design: Design, has_it: Callable[[Entry], bool]) -> str:
    """Name the comparison that a property is confounded with, or return "" if there is none."""
    marks: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for factor, level, entry in _levels(cohort, design):
        marks[factor][level].append(has_it(entry))
    for levels in marks.values():
        for a, b in combinations(levels, 2):
            if abs(np.mean(levels[a]) - np.mean(levels[b])) >= _UNEVEN_SHARES:
                return f"{a} against {b}"
    return ""


def _levels(cohort: Cohort, design: Design) -> Iterator[tuple[str, str, Entry]]:
    """Yield each recording's states, groups, and side of the mean of each trend's variable."""
    columns = [column for column in design.values if column not in design.covariates]
    means = {
        column: np.nanmean([design.number(column, key) for key in design.values[column]])
        for column in columns
        if design.is_numeric(column) and len(design.levels(column)) > 3
    }
    for entry in cohort.entries:
        for state in dict.fromkeys(bout.state for bout in entry.header.bouts):
            yield "", state, entry
            key = entry.source.subject, entry.source.session, state
            for column in columns:
                if not (level := design.level(column, key)):
                    continue
                if column in means:
                    level = "high" if design.number(column, key) > means[column] else "low"
                yield column, f"{column} {level}", entry
