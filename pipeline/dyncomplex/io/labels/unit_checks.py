"""Refuse times that name no known unit, where seconds would make little sense."""

import math
from itertools import pairwise
from statistics import median

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.headings import bracketed_word, heading_role
from dyncomplex.io.labels.times import TimeColumns
from dyncomplex.io.signals import Mark

_SHORTEST_SLEEP_EPOCH = 20.0
_LEAST_SHARE = 0.95  # Lengths may be rounded.


def skip_unknown_units(times: TimeColumns, states: set[str], is_sleep: bool) -> None:
    """Do without a column such as "Onset (frames)", or refuse it: those are hardly seconds."""
    roles, declared = times.roles, dict(times.timing.options.label_columns)
    unknown = [role for role in ("onset", "end", "duration") if _has_unknown_unit(times, role)]
    known = roles.keys() - set(unknown)
    for role in unknown:
        if "onset" in known:
            is_spare = bool(known & {"duration", "end"}) or _leave_no_gaps(
                times, role, states, is_sleep
            )
        else:
            is_spare = "epoch" in known and _follows_epochs(times, role, states)
        cause = (
            f"{bracketed_word(roles[role].heading)!r} in the heading {roles[role].name} is not a "
            "known unit of time"
        )
        if role in declared or not is_spare:
            raise Refusal(
                f'{cause}. Set `label_unit` to "s", "ms", "min", "h", "days", "samples" or '
                '"epochs".'
            )
        times.timing.notes.append(f"{cause}, so that column was skipped (`label_unit`).")
        del roles[role]


def _has_unknown_unit(times: TimeColumns, role: str) -> bool:
    column = times.roles.get(role)
    if column is None or column.kind != "number" or column.unit or times.unit(role):
        return False
    return bool(bracketed_word(column.heading)) and not times.clocks(role)


def _follows_epochs(times: TimeColumns, role: str, states: set[str]) -> bool:
    """Tell whether a column gives each epoch one length, as it would not if those were bouts."""
    roles, timing = times.roles, times.timing
    rows = zip(times.epochs(), roles[role].rough, roles["state"].cells, strict=True)
    pairs = sorted((epoch, value) for epoch, value, label in rows if label in states)
    lengths = [
        a if role == "duration" else (b - a) / (n - m)
        for (m, a), (n, b) in pairwise(pairs)
        if n > m
    ]
    least = _LEAST_SHARE * max(lengths, default=0.0)
    if not least > 0 or not all(length >= least for length in lengths):
        return False
    return math.isclose(median(lengths), timing.epoch_length) or timing.fits(pairs[-1][0] + 1)


def _leave_no_gaps(times: TimeColumns, role: str, states: set[str], is_sleep: bool) -> bool:
    """Tell whether, in some unit, each label lasts until the next or until the recording ends."""
    roles, timing = times.roles, times.timing
    rows = zip(times.instants("onset"), roles[role].rough, roles["state"].cells, strict=True)
    spans = sorted((a, b) for a, b, label in rows if label in states)
    lengths = [b + timing.offset - a if role == "end" else b for a, b in spans]
    steps = [b - a for a, b in pairwise([*(a for a, _ in spans), timing.timeline.real_duration])]
    shares = [length / step for length, step in zip(lengths, steps, strict=True) if step > 0]
    if not any(share > 0 for share in shares):
        return role == "duration"
    # Equal blocks between equal pauses would look as if they met in some other unit.
    usual = median(shares) if is_sleep or len(set(lengths)) > 1 else 1.0
    return all(share >= _LEAST_SHARE * usual > 0 for share in shares)


def check_seconds(states: list[Mark], times: TimeColumns, is_sleep: bool) -> None:
    """Numbers without a unit are seconds, unless they would then fit the recording badly."""
    roles, timing = times.roles, times.timing
    role = next(role for role in ("onset", "end", "duration") if role in roles)
    if times.unit(role) or roles[role].kind != "number":
        return
    offset, duration = timing.offset, timing.timeline.duration
    last = max((mark.onset + mark.duration - offset for mark in states), default=0.0)
    onsets = sorted({mark.onset for mark in states})
    step = min((b - a for a, b in pairwise(onsets)), default=math.inf)
    counts_epochs = step == 1 and duration > 10 * last and timing.fits(len(onsets))
    counts_epochs |= is_sleep and _may_count_epochs([t - offset for t in onsets], duration)
    is_slight = 0 < last <= duration / 57 and len(onsets) > 1
    too_fast = (is_sleep and step < 5) or last < 2
    fills_as_minutes = any(m.duration for m in states) and last > duration / 63
    heading = roles[role].heading
    # EEGLAB's "latency" and BrainVision's "Position" count samples.
    overruns = 5 * duration < last < 1e9 and heading and not heading_role(heading)[0]
    if counts_epochs or overruns or (is_slight and (too_fast or fills_as_minutes)):
        raise Refusal(
            f"as seconds, its times cover {last:g} s of a recording of {duration:g} s. Set "
            '`label_unit` to "ms", "samples", "min", "h", "epochs", "days" for a '
            'spreadsheet\'s fractions of a day, or "s".'
        )
    if is_slight:
        timing.notes.append(
            f"The labels' times were read as seconds, and end at {last:g} s (`label_unit`)."
        )


def _may_count_epochs(onsets: list[float], duration: float) -> bool:
    """As seconds, these changes of stage would fit no grid of epochs, and end within minutes."""
    if not onsets or not all(float(onset).is_integer() for onset in onsets):
        return False
    steps = {round(b - a) for a, b in pairwise(onsets)}
    is_early = (onsets[-1] - 1) * _SHORTEST_SLEEP_EPOCH <= duration
    return is_early and len(steps) > 1 and math.gcd(*steps) < 4


def check_units_agree(times: TimeColumns, states: set[str]) -> None:
    """Refuse onsets or lengths without a unit, if in another the labels would follow each other."""
    roles = times.roles
    length = "duration" if "duration" in roles else "end"
    if length not in roles or roles[length].kind != "number":
        return
    bare = [r for r in ("onset", length) if roles[r].kind == "number" and not times.unit(r)]
    if len(bare) != 1:
        return
    # For each unit in question, what brings the lengths to the scale of the onsets.
    if roles["onset"].kind == "number":
        onsets, named = roles["onset"].rough, length if bare == ["onset"] else "onset"
        factors = {times.unit(named): 1.0} if times.scale(named) != 1 else {}
    elif length == "duration" and (clocks := times.clocks("onset")):
        onsets = times.timing.in_order(clocks)
        factors = {"min": 60.0, "epochs": times.timing.epoch_length}
    else:
        return
    rows = zip(onsets, roles[length].rough, roles["state"].cells, strict=True)
    pairs = sorted((a, b) for a, b, label in rows if label in states and math.isfinite(a + b))
    for unit, factor in factors.items():
        spans = [(a, b if length == "end" else a + b * factor) for a, b in pairs]
        n_meeting = sum(a < c and math.isclose(b, c) for (a, b), (c, _) in pairwise(spans))
        if not n_meeting or 2 * n_meeting < len(spans):
            continue
        doubt = (
            f"{roles[bare[0]].name} names no unit, and in {unit} rather than seconds each label "
            "would stop where the next begins."
        )
        # Equal lengths at regular times, as 30 s every 15 minutes, may meet by chance.
        if roles["onset"].kind == "number" or len({b for _, b in pairs}) > 1:
            raise Refusal(
                f'{doubt} Name the unit in its heading or in `label_unit`, as "s" if it is seconds.'
            )
        times.timing.notes.append(f"{doubt} It was read as seconds (`label_unit`).")
