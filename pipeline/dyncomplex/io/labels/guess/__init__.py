"""All guessing about the layout of labels. Other code calls `labels_from_sheet` alone.

Every row and column is used in a role, or named as skipped.
"""

from dyncomplex.io.failures import Refusal
from dyncomplex.io.labels.guess.layout import find_label_layout
from dyncomplex.io.labels.guess.lists import labels_from_list
from dyncomplex.io.labels.guess.placement import LabelTable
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


def labels_from_sheet(sheet: Sheet, timing: Timing) -> list[Mark]:
    layout = find_label_layout(sheet, timing.options)
    try:
        return _labels_in(layout, timing)
    except Refusal as refusal:
        if not layout.page_starts:
            raise
        raise Refusal(
            f"{refusal} Its header comes again on line {layout.page_starts[0]}: if another night "
            "or scorer begins there, keep one table to a file."
        ) from None


def _labels_in(layout: Layout, timing: Timing) -> list[Mark]:
    titles = [*layout.sheet.comments, *(" ".join(row.cells) for row in layout.titles)]
    timing.stated_epoch = stated_epoch(titles)
    columns = layout.columns
    if not timing.options.label_unit:
        columns = [column.with_dates_spelled() for column in columns]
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
        table.check_pages(layout.page_starts)
        marks = table.marks()
    # Where rows have no times, only their length shows that the pages are of one night.
    if layout.page_starts and roles.keys().isdisjoint({"onset", "epoch", "end"}):
        last = max(mark.onset + mark.duration for mark in marks)
        if abs(last - timing.timeline.duration) >= timing.epoch_length:
            raise Refusal(
                "its pages together do not end with the recording. If they are one table, keep "
                "one header."
            )
    used = dict(sorted(roles.items(), key=lambda pair: pair[1].at))
    timing.notes += [*columns_note("the labels", used, columns), *layout.notes("labels")]
    placing = roles.get("onset") or roles.get("end")
    is_by_clock = placing is not None and placing.kind == "clock"
    return marks if is_by_clock else from_stated_zero(marks, titles, timing)


def _without_staged_events(roles: Roles, columns: list[TextColumn], timing: Timing) -> Roles:
    """RemLogic lists stages and events alike, and gives each the stage in which it began."""
    stages = [stage_of(label, in_hypnogram=True) for label in roles["state"].cells]
    for column in spare_columns(columns, roles):
        if not is_vague(column.heading) or not all(column.cells):
            continue
        scored = [at for at, cell in enumerate(column.cells) if is_scoring(cell)]
        own = {at: stage_of(column.cells[at], in_hypnogram=True) for at in scored}
        agreed = {stage for at, stage in own.items() if stage and stage == stages[at]}
        if agreed and agreed == set(filter(None, stages)):
            return _stages_and_artefacts(roles, column, set(scored), timing)
    return roles


def _stages_and_artefacts(
    roles: Roles, events: TextColumn, scored: set[int], timing: Timing
) -> Roles:
    """Keep the ``scored`` rows, and under their own names the events that spoil samples."""
    bad = {at for at, event in enumerate(events.cells) if timing.vocabulary.is_bad(event)}
    kept, skipped = sorted(scored | bad), sorted(set(range(len(events.cells))) - scored - bad)
    timing.notes += skipped_note(events.only(skipped).rows, "of events among the labels")
    roles = {role: column.only(kept) for role, column in roles.items()}
    for index, at in enumerate(kept):
        if at in bad:
            roles["state"].cells[index] = events.cells[at]
    return roles


def _without_untimed_events(roles: Roles, timing: Timing) -> Roles:
    """Pass over rows without a place in time, if they are events in a hypnogram, or remarks."""
    state = roles["state"]
    key = next(roles[role] for role in ("onset", "epoch", "end", "duration") if role in roles)
    sleep = timing.vocabulary.scores_sleep(set(state.cells))
    kept: list[int] = []
    skipped: list[int] = []
    for index, (time, label) in enumerate(zip(key.cells, state.cells, strict=True)):
        is_idle = not label or (sleep and not timing.vocabulary.is_state(label))
        (skipped if is_missing(time) and is_idle else kept).append(index)
    if not skipped or not kept:
        return roles
    timing.notes += skipped_note(key.only(skipped).rows, "of the labels without a time")
    return {role: column.only(kept) for role, column in roles.items()}
