"""Signals in CSV, TSV, plain text and xlsx."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

import numpy as np

from dyncomplex.io.failures import Refusal
from dyncomplex.io.formats.arrays import from_array, guess_orientation
from dyncomplex.io.formats.time_stamps import Sampling, sampling_from_counter, sampling_from_times
from dyncomplex.io.limits import MAX_TABLE_BYTES
from dyncomplex.io.options import ReadOptions
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Break, Channel, Mark, Signals, check_channel_count, resolve_rate
from dyncomplex.io.tabular.guess import (
    RAMPS,
    Column,
    Table,
    names_rows,
    parse_table,
    role_of,
    sample_order,
    time_unit,
)
from dyncomplex.io.tabular.headings import split_unit
from dyncomplex.io.tabular.rows import roles_note
from dyncomplex.io.tabular.sheets import read_sheet
from dyncomplex.io.timeline import Timeline

_STATED_RATE = re.compile(
    r"(?:sampl\w*[\s_]?(?:rate|freq\w*)|\bs?freq\b|\bsrate|\bfs\b)"
    r"\W*(?:hz\W*)?([1-9]\d?[ ']\d{3}\b|\d+(?:[.,]\d+)?(?:e[+-]?\d{1,2})?)"
    r"\s*(k(?:hz|ilo\w*|s\w*|)\b)?",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[1-9]\d?([ '.,])\d{3}")
# The mean squared step between unrelated pieces is 1 / (1 - autocorrelation) times the usual one.
_JUMP = 4.0


def open_table(path: Path, options: ReadOptions) -> Signals:
    """Read a table with a column for each channel, or a row if ``orientation`` says so."""
    sheet = read_sheet(path, options.encoding, options.sheet, "sheet", limit_bytes=MAX_TABLE_BYTES)
    as_text = [options.label_column.casefold()] if options.label_column else []
    table = parse_table(sheet, decimal=options.decimal, header=options.header, as_text=as_text)
    if table.n_rows < 2:
        raise Refusal("it has fewer than two rows of numbers. Check that it is the file you meant.")
    in_file = _stated_rate(table.preamble, sheet.delimiter, table.decimal)
    rate = resolve_rate(in_file, options.rate) if in_file else options.rate
    if options.orientation and options.orientation != "times x channels":
        return _from_rows(table, resolve_rate(None, rate), options)
    _name_openbci_columns(table)
    check_channel_count(len(table.columns))
    roles = [role_of(column, at == 0, rate) for at, column in enumerate(table.columns)]
    if isinstance(options.time_column, str):
        roles[_column_index(table.columns, options.time_column)] = "stated time"
    _note_flaws(table, rate, options)
    sampling = _sampling(table, roles, rate, options)
    if not options.orientation and not {"time", "stated time"} & {*roles} and "signal" in roles:
        _check_time_runs_down(table, roles.count("signal"), sampling.sfreq, options)
    signals = _from_columns(table, roles, sampling.sfreq, options)
    sampling.apply(signals)
    if as_text:
        signals.column_labels = _column_labels(table, as_text[0], signals, sampling.sfreq)
    return signals


def _note_flaws(table: Table, rate: float | None, options: ReadOptions) -> None:
    for at, column in enumerate(table.columns):
        if column.flaw and column.is_clock and not rate and options.time_column is None:
            raise Refusal(f"{column.flaw}. Mend that line, or set `sfreq`.")
        if column.flaw:
            table.notes.append(f"Column {column.name or at + 1} was skipped: {column.flaw}.")


def _stated_rate(preamble: list[str], delimiter: str, decimal: str | None) -> float | None:
    """The one rate that the lines above a table give. 1,000 Hz counts only with decimal commas."""
    decimal = decimal or ("" if delimiter == ";" else ".")
    rates = set()
    for line in preamble:
        for number, kilo in _STATED_RATE.findall(line[:500]):
            mark = grouped[1] if (grouped := _THOUSANDS.fullmatch(number)) else decimal
            if mark != decimal and not (kilo and mark in ".,"):
                return None
            rates.add(float(number.replace(",", ".")) * (1000 if kilo else 1))
    return rates.pop() if len(rates) == 1 else None


def _name_openbci_columns(table: Table) -> None:
    """Early OpenBCI files have no header: a counter, 4, 8 or 16 channels, then other sensors."""
    if table.has_header or not any("OpenBCI" in line for line in table.preamble):
        return
    n_eeg = max((n for n in (4, 8, 16) if n + 4 <= len(table.columns)), default=0)
    for at, column in enumerate(table.columns if n_eeg else []):
        column.name = (
            "Sample Index" if at == 0 else f"ch{at}" if at <= n_eeg else f"Aux {at - n_eeg}"
        )
    table.has_header = n_eeg > 0


def _sampling(table: Table, roles: list[str], rate: float | None, options: ReadOptions) -> Sampling:
    """Put the rows in order, and find the rate and the gaps."""
    column, is_counter = _time_column(table.columns, roles, rate, options)
    if column is None or column.numbers is None:
        sfreq = resolve_rate(None, rate)
        starts = [] if options.time_column is False else _trial_starts(table.columns)
        return Sampling(sfreq, [Break(at / sfreq, at / sfreq) for at in starts])
    number = next(at for at, other in enumerate(table.columns, 1) if other is column)
    name = repr(column.name) if column.name else f"column {number}"
    role = "sample number" if is_counter else "time"
    table.notes.append(roles_note("the recording", {role: name}))
    if (order := sample_order(column.numbers)) is not None:
        _reorder(table, order.tolist())
        table.notes.append(f"Its rows were out of order, and were sorted by {name}.")
    if is_counter:
        starts = _starts_beside_counter(column, table, roles)
        return sampling_from_counter(column.numbers, resolve_rate(None, rate), starts)
    return sampling_from_times(column.numbers, time_unit(column), rate)


def _time_column(
    columns: list[Column], roles: list[str], rate: float | None, options: ReadOptions
) -> tuple[Column | None, bool]:
    """Choose the column that places the samples, and say whether it counts them."""

    def having(role: str) -> list[Column]:
        pairs = zip(columns, roles, strict=True)
        return [column for column, given in pairs if given == role and column.numbers is not None]

    if options.time_column is not None:
        return next(iter(having("stated time")), None), False
    times = having("time") or having("unnamed time")
    counters = having("counter") or having("unnamed counter")
    # Devices whose counter wraps stamp samples as they arrive, in bursts: the counter is exact.
    wrapping = [column for column in counters if _wraps(column)]
    if rate and (wrapping or (counters and not times)):
        return (wrapping or counters)[0], True
    return next(iter(times), None), False


def _wraps(counter: Column) -> bool:
    steps = np.diff(counter.numbers) if counter.numbers is not None else np.zeros(1)
    return bool((steps < 0).any() and (steps == 1).mean() > 0.9)


def _reorder(table: Table, order: list[int]) -> None:
    for column in table.columns:
        column.numbers = None if column.numbers is None else column.numbers[order]
        column.texts = [column.texts[at] for at in order] if column.texts else []


def _trial_starts(columns: list[Column]) -> list[int]:
    """Without times, only a column that numbers the trials shows where they were joined."""
    starts: set[int] = set()
    for column in columns:
        if split_unit(column.name)[0] in ("epoch", "trial", "run", "session", "subject"):
            values = (
                np.array(column.texts) if column.numbers is None else np.nan_to_num(column.numbers)
            )
            starts.update((np.flatnonzero(values[1:] != values[:-1]) + 1).tolist())
    return sorted(starts)


def _starts_beside_counter(counter: Column, table: Table, roles: list[str]) -> list[int]:
    """Find where trials join, if the counter restarts there or only numbers the table's rows."""
    numbered = _trial_starts(table.columns)
    wraps = (np.flatnonzero(np.diff(np.asarray(counter.numbers)) < 0) + 1).tolist()
    if not wraps:
        numbers_rows = counter.name in ("", "Unnamed: 0")  # As pandas writes them.
        return _without_scored_epochs(numbered, table, roles) if numbers_rows else []
    starts = set(numbered)
    for column, role in zip(table.columns, roles, strict=True):
        if role == "time" and (times := column.numbers) is not None:
            starts.update(at for at in wraps if times[at] <= times[0] < times[at - 1])
    return wraps if starts.issuperset(wraps) else []


def _without_scored_epochs(starts: list[int], table: Table, roles: list[str]) -> list[int]:
    """Epochs may be cut out, or only scored. Where cut ones meet, the signals jump."""
    trials = _trial_starts([c for c in table.columns if split_unit(c.name)[0] != "epoch"])
    if not (epochs := sorted(set(starts) - set(trials))):
        return starts
    jumps = []
    for column, role in zip(table.columns, roles, strict=True):
        if role == "signal" and column.numbers is not None:
            steps = np.diff(np.nan_to_num(column.numbers, posinf=0, neginf=0)) ** 2
            at_joins = np.subtract(epochs, 1)
            if usual := np.delete(steps, at_joins).sum() / max(len(steps) - len(epochs), 1):
                jumps.append(steps[at_joins].mean() / usual)
    if jumps and np.median(jumps) > _JUMP:
        table.notes.append("Its signals jump where the epoch changes, so it was split there.")
        return starts
    table.notes.append(
        "Its signals run on where the epoch changes, so it was not split there. If the epochs "
        'were cut apart, head their column "trial".'
    )
    return trials


def _column_index(columns: list[Column], name: str) -> int:
    for at, column in enumerate(columns):
        if column.name.casefold() == name.casefold() and column.numbers is not None:
            return at
    raise Refusal(f"it has no column of times named {name!r}. Correct `time_column`.")


def _check_time_runs_down(table: Table, n_signals: int, sfreq: float, options: ReadOptions) -> None:
    """Without names or times, nothing but its shape says that a table's rows are samples."""
    if table.has_header and not all(column.name.isdecimal() for column in table.columns[1:]):
        return
    shape = (table.n_rows, n_signals)
    n_names = len(options.channel_names or ())
    if guess_orientation(shape, n_names, options.means_fmri(sfreq)) != "times x channels":
        raise Refusal(
            f"it has {shape[0]} rows and {shape[1]} columns. If its rows are channels, set "
            '`orientation = "channels x times"`.'
        )


def _from_columns(table: Table, roles: list[str], sfreq: float, options: ReadOptions) -> Signals:
    if "signal" not in roles:
        raise Refusal("it has no column of signal. If it holds states, give it as `labels`.")
    values = [column.numbers for column in table.columns]
    # A column known only by its values keeps its number, and `channel_names` may name it too.
    numbered = [role == "signal" or role in RAMPS for role in roles]
    all_named = sum(numbered) == len(options.channel_names or ())
    types = {"signal": None, "marker": "marker", "status": "misc"}
    types |= dict.fromkeys(RAMPS, "misc" if all_named else "time")
    channels, number = [], 0
    for column, role, has_number in zip(table.columns, roles, numbered, strict=True):
        number += has_number
        name = column.name or (f"ch{number}" if has_number else role)
        channels.append(Channel(name, sfreq, types.get(role, "time")))

    def fetch(picks: Sequence[int], start: int, stop: int) -> Floats:
        blank = np.full(stop - start, np.nan)
        return np.array([blank if (v := values[at]) is None else v[start:stop] for at in picks])

    clocks = [c.numbers[0] for c in table.columns if c.is_clock and c.numbers is not None]
    start = datetime(1985, 1, 1) + timedelta(seconds=float(clocks[0])) if clocks else None
    return Signals(channels, table.n_rows / sfreq, fetch, start=start, notes=table.notes)


def _from_rows(table: Table, sfreq: float, options: ReadOptions) -> Signals:
    """Read a table with a row for each channel, whose first columns may name or number them."""
    n_leading, columns = 0, table.columns
    while n_leading < len(columns) and names_rows(columns, n_leading):
        n_leading += 1
    leading, samples = columns[:n_leading], columns[n_leading:]
    if not samples or any(column.numbers is None for column in samples):
        raise Refusal("its rows hold text among the samples. Check `orientation`.")
    array = np.array([column.numbers for column in samples]).T
    signals = from_array(array, sfreq, options, names=_row_names(leading))
    for channel, row in zip(signals.channels, array, strict=False):
        role = role_of(Column(channel.label, row), False, sfreq)
        if role in ("time", "counter", *RAMPS):
            channel.type = "misc" if role in RAMPS and options.channel_names else "time"
    if leading:
        which = "column 1" if n_leading == 1 else f"each of columns 1 to {n_leading}"
        signals.notes.append(roles_note("the recording", {"name or number of a channel": which}))
    signals.notes += table.notes
    return signals


def _row_names(leading: list[Column]) -> list[str] | None:
    """Prefer words to numbers. Numbers that only count the rows are no names."""
    worded = [[text.strip() for text in column.texts] for column in leading if column.texts]
    if worded:
        return max(worded, key=lambda names: len(set(names)))
    for column in leading:
        counts = role_of(column, True, None) in ("counter", "time")
        if column.numbers is not None and not counts and (np.diff(column.numbers) != 1).any():
            return [f"{number:.0f}" for number in column.numbers]
    return None


def _column_labels(table: Table, name: str, signals: Signals, sfreq: float) -> list[Mark] | None:
    """Return the runs of equal labels in a column, if there is one of that name."""
    column = next((column for column in table.columns if column.name.casefold() == name), None)
    if column is None:
        return None
    runs = Timeline(signals, sfreq).runs
    tidied = {text: tidy(text) for text in set(column.texts)}
    labels, marks = [tidied[text] for text in column.texts], []
    for run in runs:
        at = 0
        for label, same in groupby(labels[run.start : run.stop]):
            count = len(list(same))
            marks.append(Mark(run.onset + at / sfreq, count / sfreq, label))
            at += count
    return marks
