"""A subject's own matrix from channels to named regions, such as an inverse operator."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from dyncomplex.errors import did_you_mean
from dyncomplex.io.channels.derivation import Derivation
from dyncomplex.io.channels.names import matching_channels
from dyncomplex.io.channels.references import derive
from dyncomplex.io.channels.selection import Selector
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.limits import MAX_CHANNELS
from dyncomplex.io.options import ChannelOptions, ReadOptions
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals
from dyncomplex.io.tabular.numbers import (
    find_decimal,
    is_error,
    is_missing,
    is_number,
    parse_number,
)
from dyncomplex.io.tabular.rows import is_total, sheet_notes, skipped_note
from dyncomplex.io.tabular.sheets import Row, read_sheet

_LAYOUT = "Give it a heading for each channel, and a row for each region that begins with its name."
_NAMES = ("region", "name", "label", "roi")  # Headings of the regions' column.


@dataclass(frozen=True, eq=False)
class SpatialFilter:
    regions: list[str]
    channels: list[str]
    weights: Floats  # (regions, channels)
    corner: str  # The heading above the regions.
    notes: list[str]


def derive_regions(
    signals: Signals, path: Path, options: ReadOptions, chosen: ChannelOptions
) -> tuple[Selector, Derivation]:
    """Apply a spatial filter after the reference, and choose among its regions."""
    with reading(path.name):
        table = read_spatial_filter(path, options)
        check_orientation(table, [channel.label for channel in signals.channels])
        rows, unmatched = _choose_regions(table.regions, chosen)
    used = np.flatnonzero(table.weights[rows].any(axis=0))
    wanted = tuple(table.channels[at] for at in used)
    selector = Selector(
        signals, replace(chosen, include=wanted, exclude=unmatched), "spatial_filter"
    )
    channels = derive(selector)
    if lacking := [name for name in wanted if name not in channels.names]:
        raise Refusal(
            f"`spatial_filter` weighs {listing(lacking)}, which cannot be used "
            f"({channels.left_out.get(lacking[0], 'named in `channels.exclude`')}). Build the "
            "filter again without such channels."
        )
    note = f"{path.name} turns {len(wanted)} channels into {len(rows)} regions."
    return selector, replace(
        channels,
        names=[table.regions[at] for at in rows],
        spatial_filter=table.weights[rows][:, used],
        essential=channels.inputs,
        notes=[*channels.notes, note, *(f"{path.name}: {text}" for text in table.notes)],
    )


def _choose_regions(
    regions: list[str], chosen: ChannelOptions
) -> tuple[list[int], tuple[str, ...]]:
    """Return the chosen regions' rows, and the patterns of ``exclude`` that match no region."""
    row_of = {name: row for row, name in enumerate(regions)}
    for name in (name for name in chosen.include or () if name not in row_of):
        raise Refusal(
            f"it has no region {name!r}.{did_you_mean(name, regions)} With `spatial_filter`, "
            f"`channels.include` chooses among the regions: {listing(regions, 24)}."
        )
    excluded = {
        pattern: {name for name in regions if fnmatchcase(name.casefold(), pattern.casefold())}
        for pattern in chosen.exclude
    }
    gone = set[str]().union(*excluded.values())
    if not (rows := [row_of[n] for n in chosen.include or regions if n not in gone]):
        raise Refusal("`channels.exclude` names all its regions. Exclude fewer.")
    if len(rows) > MAX_CHANNELS:
        raise Refusal(
            f"it gives {len(rows):,} regions, and the limit is {MAX_CHANNELS:,}. Combine its rows "
            "into the regions of an atlas, or choose some with `channels.include`."
        )
    return rows, tuple(pattern for pattern, names in excluded.items() if not names)


def read_spatial_filter(path: Path, options: ReadOptions) -> SpatialFilter:
    sheet = read_sheet(path, options.encoding)
    rows, remarks = _names_then_weights([Row(line, [*map(tidy, c)]) for line, c in sheet.rows])
    first = next((at for at, row in enumerate(rows) if _holds_weights(row)), len(rows))
    # Channels may be named by number, so a heading is told by its empty corner too.
    first += first == 0 and len(rows) > 1 and not _holds_weights(rows[0], named=True)
    body, titles = rows[first:], rows[: max(first - 1, 0)]
    if not body or not first:
        raise Refusal(f"it has no {'headings' if body else 'rows of weights'}. {_LAYOUT}")
    width, headings = len(body[0].cells), rows[first - 1].cells
    # R leaves the regions' column without a heading.
    channels = headings if len(headings) == width - 1 else headings[1:]
    for row in (row for row in body if len(row.cells) != len(channels) + 1):
        raise Refusal(
            f"line {row.line} has {len(row.cells) - 1} weights for {len(channels)} channels. "
            + _LAYOUT
        )
    regions = [row.cells[0] for row in body]
    _check_names(regions, "region")
    _check_names(channels, "channel")
    cells = (cell for row in body for cell in row.cells[1:])
    decimal = options.decimal or find_decimal(cells, sheet.delimiter)
    weights = np.array([_weights(row, channels, decimal) for row in body])
    notes = sheet_notes(sheet, titles)
    if is_total(regions[-1]) and _ends_in_sums(weights):
        regions, weights = regions[:-1], weights[:-1]
        notes += skipped_note(body[-1:], "of totals")
    if remarks:
        notes.append(f"Columns of text were skipped: {listing(remarks)}.")
    corner = "" if channels == headings else headings[0]
    return SpatialFilter(regions, channels, weights, corner, notes)


def _names_then_weights(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Put the regions' column first, and drop columns of text, whose headings are returned."""
    first = next((at for at, row in enumerate(rows) if _holds_weights(row)), 0)
    table = rows[first - 1 :] if first else []
    if len({len(row.cells) for row in table}) != 1:
        return list(map(_trimmed, rows)), []
    columns = [cells for cells in zip(*(row.cells for row in table), strict=True) if any(cells)]
    names = next((cells for cells in columns if cells[0].casefold() in _NAMES), columns[0])
    # Before the regions' column, one without a heading only numbers the rows.
    others = [cells for at, cells in enumerate(columns) if cells is not names and (at or cells[0])]
    kept = [names, *(cells for cells in others if not _is_text(cells[1:]))]
    table = [Row(row.line, [cells[at] for cells in kept]) for at, row in enumerate(table)]
    return rows[: first - 1] + table, [cells[0] for cells in others if _is_text(cells[1:])]


def _is_text(cells: Sequence[str]) -> bool:
    """Weights that are missing or mistyped must not pass for remarks."""
    words = [cell for cell in cells if not (is_missing(cell) or is_error(cell))]
    return bool(words) and all(cell[0].isalpha() and not is_number(cell) for cell in words)


def _trimmed(row: Row) -> Row:
    cells = list(row.cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(row.line, cells)


def _holds_weights(row: Row, named: bool = False) -> bool:
    filled = [cell for cell in row.cells[1:] if cell]
    numbers = bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)
    return numbers and (not named or row.cells[0].casefold() not in ("", *_NAMES))


def _check_names(names: Sequence[str], what: str) -> None:
    if not all(names):
        raise Refusal(f"{what} {names.index('') + 1} has no name. {_LAYOUT}")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise Refusal(f"the {what} {listing(twice)} stands twice. Keep one, or rename one.")


def _weights(row: Row, channels: Sequence[str], decimal: str) -> list[float]:
    weights = []
    for channel, cell in zip(channels, row.cells[1:], strict=True):
        if (weight := parse_number(cell, decimal)) is None or not np.isfinite(weight):
            raise Refusal(
                f"on line {row.line}, the weight of {channel!r} is {cell!r}. Give a number; 0 "
                "leaves a channel out of a region."
            )
        weights.append(weight)
    if not any(weights):
        raise Refusal(f"every weight of {row.cells[0]!r} is 0. Remove line {row.line}.")
    return weights


def _ends_in_sums(weights: Floats) -> bool:
    rounding = 0.01 * np.abs(weights).max()
    return np.allclose(weights[:-1].sum(axis=0), weights[-1], rtol=0, atol=rounding)


def check_orientation(table: SpatialFilter, labels: Sequence[str]) -> None:
    def known(names: Sequence[str]) -> bool:
        return all(matching_channels(name, labels, labels) for name in names[:3])

    if table.corner and known([table.corner]) and all(map(is_number, table.regions)):
        raise Refusal(f"its first column holds the weights of {table.corner!r}. {_LAYOUT}")
    if not known(table.channels) and known(table.regions):
        raise Refusal(f"its rows are channels, so it is transposed. {_LAYOUT}")
