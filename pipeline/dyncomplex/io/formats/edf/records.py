"""The header of an EDF or BDF file, and the samples in its records."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.failures import Refusal, check_size
from dyncomplex.io.limits import MAX_LOADED_BYTES
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Channel
from dyncomplex.io.tabular.clock import parse_date
from dyncomplex.io.tabular.text import decode

_BLOCK_BYTES = 2**21
_BIOSEMI_GAIN = 1 / 32
_FIELD_WIDTHS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filter": 80, "count": 8, "reserved": 32,
}  # fmt: skip
_VOLTS = {"v": 1.0, "mv": 1e-3, "milliv": 1e-3, "uv": 1e-6, "μv": 1e-6, "microv": 1e-6, "nv": 1e-9}
_OTHER_UNITS = re.compile(r"%|bpm|deg|°|mmhg|cmh2o|mbar|l/|ohm|boolean|lux")
_FILTER = re.compile(r"\b(HP|LP) ?: ?(\d+(?:[.,]\d+)?) ?(?:Hz|;|$|(?= ?[HLN]P?:))", re.IGNORECASE)


@dataclass(frozen=True)
class StoredSignal:
    label: str
    unit: str
    count: int
    first_byte: int
    gain: float
    offset: float
    filters: str
    scale: float = 1.0

    @property
    def holds_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Layout:
    """Where the samples lie. ``width`` is the number of bytes in one."""

    path: Path
    signals: list[StoredSignal]
    width: int
    record_seconds: float
    declared_records: int
    discontinuous: bool
    start: datetime | None

    @property
    def header_bytes(self) -> int:
        return 256 * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return self.width * sum(signal.count for signal in self.signals)

    def records(self, first: int, count: int) -> NDArray[np.uint8]:
        """Read whole records, with one spare byte in front for `digital`."""
        size = count * self.record_bytes + 1
        where = self.header_bytes + first * self.record_bytes - 1
        block = np.fromfile(self.path, np.uint8, size, offset=where)
        if len(block) < size:
            raise Refusal("it has become shorter since it was opened. Run again.")
        return block

    def digital(self, block: NDArray[np.uint8], signal: StoredSignal) -> NDArray[np.integer]:
        """Return a signal's integers in a block, shape (n_records, samples per record)."""
        shape = (len(block) // self.record_bytes, signal.count)
        strides = (self.record_bytes, self.width)
        if self.width == 2:
            return np.ndarray(shape, "<i2", block, signal.first_byte + 1, strides)
        # Read each 24-bit sample with the byte before it, then shift that byte out.
        return np.ndarray(shape, "<i4", block, signal.first_byte, strides) >> 8

    def read(self, signals: Sequence[StoredSignal], start: int, stop: int) -> Floats:
        """Return calibrated samples of signals that share a rate."""
        count = signals[0].count
        data = np.empty((len(signals), stop - start))
        end, step = -(-stop // count), max(_BLOCK_BYTES // self.record_bytes, 1)
        for first in range(start // count, end, step):
            block = self.records(first, min(step, end - first))
            low, high = max(start, first * count), min(stop, (first + step) * count)
            for row, signal in zip(data[:, low - start : high - start], signals, strict=True):
                digital = self.digital(block, signal).ravel()
                np.multiply(digital[low - first * count :][: high - low], signal.gain, out=row)
                row += signal.offset
        return data


def status_words(
    layout: Layout, signal: StoredSignal, n_records: int
) -> Iterator[NDArray[np.int64]]:
    """Read one signal's bits, without the rest of each record."""
    size, step = 3 * signal.count, max(_BLOCK_BYTES // (3 * signal.count), 1)
    alone = replace(layout, signals=[replace(signal, first_byte=0)])
    with layout.path.open("rb", buffering=0) as file:
        for first in range(0, n_records, step):
            content = bytearray(1)
            for record in range(first, min(first + step, n_records)):
                file.seek(layout.header_bytes + record * layout.record_bytes + signal.first_byte)
                content += file.read(size)
            words = alone.digital(np.frombuffer(content, np.uint8), alone.signals[0]).ravel()
            # BioSemi's own range for this signal means nothing; other writers scale it in earnest.
            is_raw = math.isclose(signal.gain, _BIOSEMI_GAIN, rel_tol=1e-4)
            yield (words if is_raw else np.rint(words * signal.gain + signal.offset)).astype(int)


def read_layout(path: Path) -> Layout:
    with path.open("rb") as file:
        head = file.read(256)
        n_signals = int(_number(head[252:256], "number of signals"))
        table = file.read(256 * max(n_signals, 0))
    if n_signals < 1 or len(table) < 256 * n_signals:
        raise Refusal("its header is cut short or damaged. Copy or export it again.")
    if _number(head[184:192], "header size") != 256 * (n_signals + 1):
        raise Refusal("its header's size does not fit its number of signals. Export it again.")
    width = 3 if head[0] == 0xFF else 2
    layout = Layout(
        path,
        _parse_signals(table, n_signals, width),
        width,
        record_seconds=_number(head[244:252], "duration of a record"),
        declared_records=int(_number(head[236:244], "number of records")),
        discontinuous=head[192:197] in (b"EDF+D", b"BDF+D"),
        start=_parse_start(_text(head[168:176]), _text(head[176:184]), _text(head[88:168])),
    )
    if layout.record_bytes == 0 or any(signal.count < 0 for signal in layout.signals):
        raise Refusal("its header gives impossible numbers of samples. Export it again.")
    check_size(layout.record_bytes, MAX_LOADED_BYTES, "Export it with shorter records.")
    return layout


def _parse_signals(table: bytes, n_signals: int, width: int) -> list[StoredSignal]:
    rows: list[dict[str, bytes]] = [{} for _ in range(n_signals)]
    cursor = 0
    for name, size in _FIELD_WIDTHS.items():
        for row in rows:
            row[name], cursor = table[cursor : cursor + size], cursor + size
    signals, first_byte = [], 0
    for row in rows:
        label = _text(row["label"])
        count = int(_number(row["count"], f"number of samples of {label!r}"))
        unit, gain, offset = _calibration(row)
        filters, scale = _text(row["filter"]), volts_per(_text(row["unit"])) or 1.0
        signals.append(StoredSignal(label, unit, count, first_byte, gain, offset, filters, scale))
        first_byte += count * width
    return signals


def volts_per(unit: str) -> float | None:
    """Return the volts in a unit such as "uV" or "microvolts", or None if it is no voltage."""
    return _VOLTS.get(re.sub("olts?$", "", unit.casefold()))


def _calibration(row: dict[str, bytes]) -> tuple[str, float, float]:
    """Return unit, gain and offset. A signal without a valid range reads as NaN."""
    unit = _text(row["unit"])
    volts = volts_per(unit)
    unit, scale = ("V", volts) if volts else (unit, 1.0)
    try:
        low, high, digital_low, digital_high = (
            _number(row[name], name)
            for name in ("physical_min", "physical_max", "digital_min", "digital_max")
        )
        gain = (high - low) / (digital_high - digital_low)
    except (Refusal, ZeroDivisionError):
        return unit, math.nan, math.nan
    return unit, gain * scale, (low - digital_low * gain) * scale


def _parse_start(date: str, time: str, identification: str) -> datetime | None:
    try:
        hour, minute, second = map(int, re.findall(r"\d+", time))
        start = datetime(1985, 1, 1, hour, minute, second)
    except ValueError:
        return None
    try:
        day, month, year = map(int, re.findall(r"\d+", date))
        return start.replace(year + (1900 if year >= 85 else 2000), month, day)
    except ValueError:
        # EDF+ repeats the date in full, and after 2084 gives its year nowhere else.
        full = re.match(r"Startdate (\S+)", identification)
        ordinal = parse_date(full[1])[0] if full else None
        return datetime.combine(datetime.fromordinal(ordinal), start.time()) if ordinal else start


def _text(field: bytes) -> str:
    # 0x83 0xCA is the micro sign of Japanese systems.
    return decode(field.replace(b"\0", b" ").replace(b"\x83\xca", b"u"))[0].strip()


def _number(field: bytes, what: str) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Refusal(
            f"it is not EDF or BDF, or its header is damaged: the {what} reads "
            f"{_text(field)!r}. Copy or export it again."
        )
    return value


def count_records(layout: Layout, allow_truncated: bool | None) -> tuple[int, list[str]]:
    """Compare the header with the file's size; ``allow_truncated`` is None if not on offer."""
    present = (layout.path.stat().st_size - layout.header_bytes) // layout.record_bytes
    declared = layout.declared_records
    if declared <= 0:
        return present, [f"Its header gives no length; the {present} records present were read."]
    if present > declared:
        return declared, [f"{present - declared} records past its stated length were ignored."]
    if present < declared and not allow_truncated:
        offer = ", or set `allow_truncated = true` to use what is there"
        raise Refusal(
            f"it is cut short: {present} of its {declared} records are present. "
            f"Copy it again{'' if allow_truncated is None else offer}."
        )
    cut = f"It is cut short: {present} of its {declared} records were read."
    return present, [cut] if present < declared else []


def as_channel(signal: StoredSignal, record_seconds: float) -> Channel:
    kind = "misc" if _OTHER_UNITS.match(signal.unit.lower()) else None
    # Rounding undoes the error in a quotient such as 25 / 0.1.
    sfreq = float(f"{signal.count / record_seconds:.14g}")
    stated = {
        way.upper(): float(hz.replace(",", ".")) for way, hz in _FILTER.findall(signal.filters)
    }
    passband = stated.get("HP", 0.0), stated.get("LP") or math.inf
    is_bad = math.isnan(signal.gain)
    return Channel(signal.label, sfreq, kind, signal.unit, is_bad, None, passband, signal.scale)


def stored_rates(path: Path) -> list[tuple[str, float]]:
    """Return the label and rate of each signal of an EDF, BDF or GDF file."""
    if path.suffix.lower() != ".gdf":
        layout = read_layout(path)
        ordinary = [signal for signal in layout.signals if not signal.holds_annotations]
        return [(one.label, one.count / (layout.record_seconds or 1)) for one in ordinary]
    # GDF has the same fields in the same places, as binary numbers.
    with path.open("rb") as file:
        numerator, denominator, n_signals = struct.unpack("<IIH", file.read(256)[244:254])
        table = file.read(256 * n_signals)
    counts = np.frombuffer(table, "<u4", n_signals, 216 * n_signals).tolist()
    return [
        (_text(table[16 * at : 16 * at + 16]), count * denominator / (numerator or 1))
        for at, count in enumerate(counts)
    ]
