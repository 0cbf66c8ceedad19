"""One label for each epoch, where a single stray line would shift all that follow."""

import re
from collections import Counter
from itertools import product
from typing import NamedTuple

from dyncomplex.io.failures import Refusal, shorten
from dyncomplex.io.labels.guess.times import stated_epoch
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.signals import Mark, is_bad
from dyncomplex.io.tabular.columns import TextColumn
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.rows import skipped_note
from dyncomplex.io.tabular.sheets import Row

_BRACKETS = re.compile(r"[\[\]{}(),;]+|[\[{][^\]}]*|[^\[{]*[\]}]")
_RULE = re.compile(r"[-=_*~+]{4,}")


class _Doubt(NamedTuple):
    """Lines that may or may not be epochs. ``usually`` is what they are if no length decides."""

    rows: list[Row]
    question: str
    usually: bool | None = None


def labels_from_list(
    column: TextColumn, layout: Layout, timing: Timing, titles: list[str]
) -> list[Mark]:
    """Return the labels of one column, and add the titles found in it to ``titles``.

    The recording's length settles what is in doubt.
    """
    rows = [Row(row.line, [cell]) for row, cell in zip(column.rows, column.cells, strict=True)]
    rows = _without_punctuation(rows, layout)
    n_titles = 0 if layout.header else _count_unknown(rows, timing)
    n_remarks = _count_remarks(rows[n_titles:], timing)
    above, body, below = (
        rows[:n_titles],
        rows[n_titles : len(rows) - n_remarks],
        rows[len(rows) - n_remarks :],
    )
    layout.remarks += below
    lines = {row.line for row in above}
    titles += [" ".join(row.cells) for row in column.rows if row.line in lines]
    timing.stated_epoch = stated_epoch(titles)
    doubts = _blank_doubts(body, above, layout)
    if all(_is_prose(row.cells[0]) for row in above):
        layout.titles += above
    else:
        question = (
            f"{shorten(above[0].cells[0])!r} could be a title or the first label. Begin that line "
            'with "#", or name it in `states.map`.'
        )
        doubts.append(_Doubt(above, question))
    body, events = _events_apart(body, timing)
    chosen = _choose_epochs(len(body), doubts + events, timing)
    epochs = sorted([*body, *(row for doubt in chosen for row in doubt.rows)])
    return timing.epochs([row.cells[0] for row in epochs])


def _without_punctuation(rows: list[Row], layout: Layout) -> list[Row]:
    labels = {row.cells[0] for row in rows}
    if broken := {label for label in labels if _BRACKETS.fullmatch(label)}:
        line, (label,) = next(row for row in rows if row.cells[0] in broken)
        raise Refusal(
            f"line {line} has {shorten(label)!r}, which is punctuation and not a label. Remove "
            "the brackets, or save the whole list as JSON."
        )
    rules = set(filter(_RULE.fullmatch, labels))
    layout.titles += [row for row in rows if row.cells[0] in rules and rules != labels]
    return [row for row in rows if row.cells[0] not in rules] or rows


def _count_unknown(rows: list[Row], timing: Timing) -> int:
    """Count the first lines that occur only once and mean nothing as labels."""
    counts = Counter(row.cells[0] for row in rows)
    for at, (_, (label,)) in enumerate(rows):
        if counts[label] > 1 or timing.vocabulary.is_state(label) or is_bad(label):
            return at
    return 0


def _count_remarks(rows: list[Row], timing: Timing) -> int:
    """Count the last lines of a hypnogram that are prose. Skipping them shifts nothing."""
    if not timing.vocabulary.scores_sleep({row.cells[0] for row in rows}):
        return 0
    last = rows[len(rows) - _count_unknown(rows[::-1], timing) :]
    is_remark = all(_is_prose(row.cells[0]) for row in last) or timing.fits(len(rows) - len(last))
    return len(last) * is_remark


def _blank_doubts(body: list[Row], above: list[Row], layout: Layout) -> list[_Doubt]:
    """Empty lines before the first label shift the others just as those among them do."""
    first, last = body[0].line, body[-1].line
    if len(body) > 2 and [row.line for row in body] == list(range(first, last + 1, 2)):
        return []
    top = max([layout.last_heading, *(row.line for row in (*above, *layout.titles))])
    inner = [line for line in layout.sheet.blank_lines if first < line < last]
    leading = [line for line in layout.sheet.blank_lines if top < line < first]
    # A blank line below titles is common; one right below the heading is more likely a cell.
    usually = None if layout.last_heading else False
    return [
        _Doubt(
            [Row(line, [""]) for line in lines],
            f'line {lines[0]} is empty, and could be an unscored epoch. Remove it, or write "?" '
            "there.",
            default,
        )
        for lines, default in ((inner, None), (leading, usually))
        if lines
    ]


def _events_apart(body: list[Row], timing: Timing) -> tuple[list[Row], list[_Doubt]]:
    """In a hypnogram, a line such as "Lights off" may stand for an epoch or between two."""
    labels, vocabulary = {row.cells[0] for row in body}, timing.vocabulary
    others = {label for label in labels if not vocabulary.is_state(label) and not is_bad(label)}
    if not others or not vocabulary.scores_sleep(labels):
        return body, []
    names = set(filter(vocabulary.is_event, others))
    rows = [row for row in body if row.cells[0] in (names or others)]
    question = (
        f"line {rows[0].line} has {shorten(rows[0].cells[0])!r}, which could be an epoch or an "
        "event between two. Remove it, or name it in `states.map`."
    )
    kept = [row for row in body if row.cells[0] not in (names or others)]
    return kept, [_Doubt(rows, question, None if names else True)]


def _choose_epochs(n_sure: int, doubts: list[_Doubt], timing: Timing) -> list[_Doubt]:
    """Return the doubts that are epochs: those with which the list fills the recording."""
    readings = [
        choices
        for choices in product((False, True), repeat=len(doubts))
        if timing.fits(n_sure + sum(len(d.rows) for d, c in zip(doubts, choices, strict=True) if c))
    ]
    usual = tuple(doubt.usually for doubt in doubts)
    if len(readings) > 1:
        readings = [
            r for r in readings if all(u in (None, c) for u, c in zip(usual, r, strict=True))
        ]
    if len(readings) != 1 and None in usual:
        question = doubts[usual.index(None)].question
        counts = () if readings else (n_sure, n_sure + sum(len(doubt.rows) for doubt in doubts))
        try:
            for n_epochs in counts:
                timing.checked_epoch_length(n_epochs)
        except Refusal as refusal:
            raise Refusal(f"{refusal} Otherwise, {question}") from None
        raise Refusal(question)
    choices = readings[0] if len(readings) == 1 else usual
    for doubt, is_epoch in zip(doubts, choices, strict=True):
        if is_epoch and not doubt.rows[0].cells[0]:
            timing.notes.append(f"Empty lines were taken as unscored epochs ({len(doubt.rows)}).")
        elif not is_epoch:
            timing.notes += skipped_note(doubt.rows, "that are no epochs of the labels")
    return [doubt for doubt, is_epoch in zip(doubts, choices, strict=True) if is_epoch]


def _is_prose(text: str) -> bool:
    return len(text.split()) > 2 or ":" in text or "=" in text
