"""A table with a row for each channel or region, as atlases come with: networks and coordinates."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dyncomplex.io.channels.names import clean_name, matching_channels
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.tabular.columns import TextColumn
from dyncomplex.io.tabular.guess import Layout
from dyncomplex.io.tabular.headings import find_heading, words_of
from dyncomplex.io.tabular.numbers import is_error, is_missing
from dyncomplex.io.tabular.sheets import read_sheet
from dyncomplex.io.variables import decimal_mark, read_numbers
from dyncomplex.utils.arrays import Array

_KEY_WORDS = {
    *("name", "label", "channel", "electrode", "region", "roi", "parcel", "node"),
    *("index", "number", "id", "no", "nr"),
}
_WHOLE = re.compile(r"'?(\d{1,9})(?:[.,]0+)?", re.ASCII)
_NUMBERED = re.compile(r"(?:ch)?(\d{1,9})", re.ASCII)  # An atlas's regions, or unnamed columns.
_SCHAEFER = re.compile(r"\d+Networks_[LR]H_([^_]+)_.*")
_MOST_ELECTRODES = 400  # Matching in every usual spelling takes the square of their number.

Rows = dict[str, int]  # By channel.


@dataclass
class ChannelTable:
    """By the run's own channels. ``networks`` is None if the table lacks that column."""

    headings: list[str]
    networks: dict[str, str] | None = None
    coordinates: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _Key(NamedTuple):
    """A column that may tell which channel each row is about."""

    name: str
    pairs: list[tuple[str, int]]  # Channels and their rows.
    is_names: bool
    rank: tuple[bool, int, bool]


def read_channel_table(
    path: Path, by: str | None, channels: Sequence[str], is_complete: bool, options: ReadOptions
) -> ChannelTable:
    """``is_complete`` says that ``channels`` are all of the files' own, in the files' order."""
    with reading(path.name):
        sought = [_KEY_WORDS, [by or "network"], ["x"], ["y"], ["z"]]
        known = {name.casefold() for name in channels}
        sheet = read_sheet(path, options.encoding)
        lines = list(sheet.rows)
        if lines[1:] and all(len(line.cells) == 1 for line in lines):  # Only the networks.
            layout = Layout(sheet, lines[1:], lines[0].cells)
        else:
            sheet.rows = iter(lines)
            layout = Layout.by_headings(sheet, sought, lambda cell: cell.casefold() in known)
        layout.check_width(layout.rows)
        networks, axes = _network_column(layout, by), _coordinate_columns(layout)
        others = [c for c in layout.columns if c is not networks and c not in axes]
        rows, how = _match_rows(others, len(layout.rows), channels, is_complete)
        table = ChannelTable(list(filter(None, layout.header or ())))
        if networks:
            table.networks = _networks(networks, rows)
        if axes:
            marks = (options.decimal or decimal_mark(axis, layout, "decimal") for axis in axes)
            points = np.array([*map(read_numbers, axes, marks, ["decimal"] * 3)]).T
            table.coordinates = {channel: points[row] for channel, row in rows.items()}
    notes = [*layout.notes(), f"Its rows were matched to the channels {how}."]
    if axes:
        notes.append(f"The coordinates are in {', '.join(axis.name for axis in axes)}.")
    if absent := [channel for channel in channels if channel not in rows]:
        notes.append(f"It has no row for {listing(absent)}.")
    if n_spare := len(layout.rows) - len(rows):
        notes.append(f"No channel that was read belongs to {n_spare} of its rows.")
    table.notes = [f"{path.name}: {note}" for note in notes]
    return table


def _network_column(layout: Layout, by: str | None) -> TextColumn | None:
    """The atlas of Schaefer et al. (2018) has no such column, but holds them in its names."""
    if by and (at := find_heading(layout.header or (), by)) is not None:
        return layout.columns[at]
    for column in layout.columns if by and by.casefold() == "network" else ():
        matches = list(map(_SCHAEFER.fullmatch, column.cells))
        if 2 * sum(map(bool, matches)) > len(matches):
            return column.holding(match[1] if match else "" for match in matches)
    return None


def _networks(column: TextColumn, rows: Rows) -> dict[str, str]:
    """In the table's order. Names that differ only in case are one network."""
    if error := next(filter(is_error, column.cells), None):
        raise Refusal(f"the column {column.name} holds {error!r}. Mend that cell, or empty it.")
    cells = [str(int(match[1])) if (match := _WHOLE.fullmatch(c)) else c for c in column.cells]
    usual = {cell.casefold(): cell for cell, _ in Counter(cells).most_common()[::-1]}
    named = sorted((row, channel) for channel, row in rows.items() if not is_missing(cells[row]))
    return {channel: usual[cells[row].casefold()] for row, channel in named}


def _coordinate_columns(layout: Layout) -> list[TextColumn]:
    """Those headed x, y and z, or R, A and S. Of several sets, the one that is called MNI."""
    for letters, space in (("xyz", "mni"), ("ras", "mni"), ("xyz", ""), ("ras", "")):
        headed = [
            [c for c in layout.columns if {letter, space or letter} <= set(words_of(c.heading))]
            for letter in letters
        ]
        if all(len(columns) == 1 for columns in headed):
            return [columns[0] for columns in headed]
    return []


def _match_rows(
    columns: list[TextColumn], n_rows: int, channels: Sequence[str], is_complete: bool
) -> tuple[Rows, str]:
    """Use the column that gives most channels a row. A table without one may follow their order."""
    readings = [_read_key(column, channels, is_complete) for column in columns]
    readings = sorted((x for x in readings if x.pairs), key=lambda x: x.rank, reverse=True)
    if not readings:
        if not is_complete or n_rows != len(channels) or _has_two_namings(columns, channels):
            raise Refusal(
                f"none of its columns holds the names or numbers of the channels, such as "
                f"{listing(channels, 3)}. Numbers must fit them all, and count from 1 if some "
                "are left out. Add a column headed name, with the channels' names."
            )
        return dict(zip(channels, range(n_rows), strict=True)), "in order"
    best, rows = readings[0], dict(readings[0].pairs)
    if repeated := [x for x, n in Counter(name for name, _ in best.pairs).items() if n > 1]:
        raise Refusal(f"it has several rows for {repeated[0]!r}, by {best.name}. Keep one.")
    for other in readings[1:]:
        is_rival = other.rank == best.rank or (other.is_names and not best.is_names)
        if is_rival and not set(other.pairs) <= set(best.pairs):
            raise Refusal(f"{best.name} and {other.name} could both be the channels. Remove one.")
    return rows, f"by {best.name}"


def _read_key(column: TextColumn, channels: Sequence[str], is_complete: bool) -> _Key:
    """Names outrank numbers if they fit most channels. Without a heading, they must fit most."""
    is_headed = not _KEY_WORDS.isdisjoint(words_of(column.heading))
    matches = [match for match in map(_WHOLE.fullmatch, column.cells) if match]
    is_names = len(matches) < len(column.cells)
    if is_names:
        pairs = _by_name(column, channels)
    else:
        numbers = [int(match[1]) for match in matches]
        named = _by_number(set(numbers), channels, is_complete, is_headed)
        pairs = [(named[number], row) for row, number in enumerate(numbers) if number in named]
    n_matched = len(dict(pairs))
    fits_most = 2 * n_matched >= min(len(channels), len(column.cells))
    if not (is_headed or (fits_most and n_matched == len(pairs))):
        pairs = []
    return _Key(column.name, pairs, is_names, (is_names and fits_most, n_matched, is_headed))


def _has_two_namings(columns: list[TextColumn], channels: Sequence[str]) -> bool:
    """If both sides have names or numbers and none agree, the table may be another atlas's."""
    keys = [column for column in columns if not _KEY_WORDS.isdisjoint(words_of(column.heading))]
    has_numbers = any(column.kind == "number" for column in keys)
    return has_numbers or (bool(keys) and not all(map(_NUMBERED.fullmatch, channels)))


def _by_name(column: TextColumn, channels: Sequence[str]) -> list[tuple[str, int]]:
    exact = {name.casefold(): name for name in channels} | {name: name for name in channels}
    is_scalp = len(channels) <= _MOST_ELECTRODES and any(
        clean_name(cell).casefold() in exact for cell in column.cells
    )
    pairs = []
    for row, cell in enumerate(column.cells):
        if name := exact.get(cell) or exact.get(cell.casefold()):
            pairs.append((name, row))
        elif is_scalp and len(matches := matching_channels(cell, channels, channels)) == 1:
            pairs.append((channels[matches[0]], row))
    return pairs


def _by_number(
    numbers: set[int], channels: Sequence[str], is_complete: bool, is_headed: bool
) -> dict[int, str]:
    """The channel of each number. A partial fit would mean another atlas, or a shift by one."""
    named = {int(match[1]): name for name in channels if (match := _NUMBERED.fullmatch(name))}
    if all(map(str.isdecimal, channels)):  # They are called by the atlas's labels.
        lists_some = is_headed and numbers <= named.keys()
        return named if named.keys() <= numbers or lists_some else {}
    if not is_complete:  # A 0 may be the first channel, or the atlas's background.
        fits = len(named) == len(channels) and named.keys() <= numbers
        return named if fits and (0 in named or 0 not in numbers) else {}
    if len(named) == len(channels) and named.keys() == numbers:
        return named
    # They are in the order of the labels, which may have gaps or begin with the background.
    labels = sorted(numbers - {0} if len(numbers) > len(channels) else numbers)
    if len(labels) != len(channels) or not (is_headed or labels[-1] <= len(labels)):
        return {}
    return dict(zip(labels, channels, strict=True))
