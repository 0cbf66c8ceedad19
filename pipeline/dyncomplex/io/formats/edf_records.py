"""The records of an EDF or BDF file, and reading samples from them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.failures import Refusal
from dyncomplex.io.recording import Floats

_BLOCK_BYTES = 2**21
_BIOSEMI_GAIN = 1 / 32


@dataclass(frozen=True)
class StoredSignal:
    label: str
    unit: str
    count: int
    first_byte: int
    gain: float
    offset: float
    filters: str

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
