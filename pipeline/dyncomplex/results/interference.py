"""The lines of interference that a run's cleaning leaves in its data."""

from dataclasses import dataclass

import numpy as np

from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.screen.lines import find_faint_lines, is_mains

_SAME_LINE_HZ, _NOTCHED_HZ = 0.4, 0.25
# A line in fewer of the recordings can hardly make a test between subjects significant.
_COMMON = 0.1


@dataclass(frozen=True)
class Line:
    frequency: float
    n_recordings: int
    height: float  # Times the power beside it, at its worst.
    is_common: bool


def lines_left(plan: Plan) -> list[Line]:
    filters, entries = plan.cleaning.filters, plan.cohort.entries
    top = min(filters.sfreq / 2, 1.25 * filters.lowpass or np.inf)
    rows = np.concatenate([entry.quality.lines for entry in entries])
    faint = find_faint_lines([(entry.quality.freqs, entry.quality.spectrum) for entry in entries])
    # A shared line counts in every recording that has it, however faintly.
    is_shared = (np.abs(rows[:, :1] - faint[:, 0]) <= 1).any(axis=1)
    for line, height in rows[is_shared]:
        nearest = np.abs(faint[:, 0] - line).argmin()
        faint[nearest, 1] = max(faint[nearest, 1], height)
    rows = np.concatenate([rows[~is_shared], faint])
    rows = rows[np.argsort(rows[:, 0])]
    found = []
    for same in np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > _SAME_LINE_HZ) + 1):
        if not len(same):
            continue
        middle = round(float(np.median(same[:, 0])), 1)
        at = next(filter(is_mains, same[:, 0].tolist()), middle)
        if at < top and not np.isclose(filters.notch, at, atol=_NOTCHED_HZ).any():
            found.append(Line(at, len(same), same[:, 1].max(), len(same) >= _COMMON * len(entries)))
    return found
