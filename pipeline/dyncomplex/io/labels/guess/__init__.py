"""All guessing about the layout of labels. Other code calls `labels_from_sheet` alone.

Every row and column is used in a role, or named as skipped.
"""

from contextlib import suppress

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.guess.layout import find_label_layout
from dyncomplex.io.labels.guess.lists import labels_from_list
from dyncomplex.io.labels.guess.placement import IF_ONE_TABLE, LabelTable
from dyncomplex.io.labels.guess.roles import find_roles
from dyncomplex.io.labels.guess.times import from_stated_zero, stated_epoch
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.labels.vocabulary import is_scoring, stage_of
from dyncomplex.io.signals import Mark
from dyncomplex.io.tabular.columns import Roles, TextColumn, columns_note, spare_columns
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import is_vague
from dyncomplex.io.tabular.numbers import is_missing
from dyncomplex.io.tabular.rows import skipped_note
from dyncomplex.io.tabular.sheets import Sheet
from dyncomplex.io.variables import owner_changes


def labels_from_sheet(sheet: Sheet, timing: Timing) -> list[Mark]:
    layout = find_label_layout(sheet, timing.options)
    parts = dict.fromkeys(layout.page_starts, "Its header comes again") | owner_changes(layout)
    try:
        return _labels_in(layout, sorted(parts), timing)
    except Refusal as refusal:
        if not parts:
            raise
        raise Refusal(
            f"{refusal} {parts[min(parts)]} on line {min(parts)}. If another subject, night or "
            "scorer begins there, keep one table to a file."
        ) from None


def _labels_in(layout: Layout, starts: list[int], timing: Timing) -> list[Mark]:
    """``starts`` are the lines at which another recording's labels may begin."""
    titles = [*layout.sheet.comments, *(" ".join(row.cells) for row in layout.titles)]
    timing.stated_epoch = stated_epoch(titles)
    columns = list(layout.columns)
    for column in layout.columns:
        if not (timing.options.label_unit or column.unit) and column.counts_days(None):
            with suppress(Refusal):  # Too few decimals matter only if it turns out to hold times.
                columns[column.at] = column.with_days_spelled()
    is_list = all(not any(column.cells) for column in columns[1:]) and not layout.header
    roles = {"state": columns[0]} if is_list else find_roles(columns, timing)
    if is_list and any(role != "state" and at for role, at in timing.options.label_columns):
        raise Refusal("it has only one column. Correct or remove `label_columns`.")
    if roles.keys() <= {"state", "date"}:
        roles = {"state": roles["state"]}
        marks = labels_from_list(roles["state"], layout, timing, titles)
    else:
        layout.check_width(layout.rows, most=1 + max(column.at for column in roles.values()))
        roles = _without_staged_events(roles, columns, timing)
        roles = _without_untimed_events(roles, timing)
        table = LabelTable(roles, layout.sheet.delimiter, timing)
        table.check_parts(starts)
        marks = table.marks()
    # Where rows have no times, only their length shows that the parts are of one night.
    if starts and roles.keys().isdisjoint({"onset", "epoch", "end"}):
        last = max(mark.onset + mark.duration for mark in marks)
        if abs(last - timing.timeline.duration) >= timing.epoch_length:
            raise Refusal(f"its parts together do not end with the recording. {IF_ONE_TABLE}")
    used = dict(sorted(roles.items(), key=lambda pair: pair[1].at))
    timing.notes += [*columns_note("the labels", used, columns), *layout.notes("labels")]
    placing = roles.get("onset") or roles.get("end")
    is_by_clock = placing is not None and placing.kind == "clock"
    return marks if is_by_clock else from_stated_zero(marks, titles, timing)


def _without_staged_events(roles: Roles, columns: list[TextColumn], timing: Timing) -> Roles:
    """RemLogic lists stages and events alike, and gives each the stage in which it began."""
    stages = [stage_of(label, in_hypnogram=True) for label in roles["state"].cells]
    for events in spare_columns(columns, roles):
        if not is_vague(events.heading) or not all(events.cells):
            continue
        scored = {at for at, cell in enumerate(events.cells) if is_scoring(cell)}
        own = {at: stage_of(events.cells[at], in_hypnogram=True) for at in scored}
        agreed = {stage for at, stage in own.items() if stage and stage == stages[at]}
        if agreed and agreed == set(filter(None, stages)):
            # The events that spoil samples are kept too, under their own names.
            bad = {at for at, event in enumerate(events.cells) if timing.vocabulary.is_bad(event)}
            for at in bad:
                roles["state"].cells[at] = events.cells[at]
            return _keeping(roles, scored | bad, "of events among the labels", timing)
    return roles


def _without_untimed_events(roles: Roles, timing: Timing) -> Roles:
    """Pass over rows without a place in time, if they are events in a hypnogram, or remarks."""
    state = roles["state"]
    key = next(roles[role] for role in ("onset", "epoch", "end", "duration") if role in roles)
    sleep = timing.vocabulary.scores_sleep(set(state.cells))
    kept = set()
    for at, (time, label) in enumerate(zip(key.cells, state.cells, strict=True)):
        if not is_missing(time) or (label and (not sleep or timing.vocabulary.is_state(label))):
            kept.add(at)
    return _keeping(roles, kept, "of the labels without a time", timing) if kept else roles


def _keeping(roles: Roles, kept: set[int], which: str, timing: Timing) -> Roles:
    """Return the columns with the ``kept`` rows alone, and note ``which`` the others were."""
    skipped = [row for at, row in enumerate(roles["state"].rows) if at not in kept]
    timing.notes += skipped_note(skipped, which)
    return {role: column.only(sorted(kept)) for role, column in roles.items()} if skipped else roles
