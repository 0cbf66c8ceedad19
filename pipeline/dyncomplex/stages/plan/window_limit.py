"""Refusing a run of too many windows before its samples are read."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress

from dyncomplex.errors import TooLargeError
from dyncomplex.io.limits import MAX_WINDOWS
from dyncomplex.io.recording import Recording
from dyncomplex.io.source import Source
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.windows import (
    LEAST_WINDOW_SAMPLES,
    USUAL_WINDOW_SECONDS,
    is_fragmentary,
)
from dyncomplex.stages.screen.headers import Header
from dyncomplex.stages.tasks import Execute, Task


def check_window_count(cohort: Cohort, length: float | str) -> None:
    if length == "whole" or (length == "auto" and is_fragmentary(cohort)):
        return
    _check_total(_count_windows(entry.header, length) for entry in cohort.entries)


def check_size_unread(sources: Sequence[Source], length: float | str, execute: Execute) -> None:
    """Reading the headers also hashes every file, which at this size takes hours.

    So count without that, if one recording and the sizes of the others suggest too many.
    """
    sizes = {source: file_bytes(source) for source in sources}
    total = sum(sizes.values())
    if length == "whole" or total < MAX_WINDOWS * LEAST_WINDOW_SAMPLES:
        return

    def count(some: Sequence[Source]) -> list[float]:
        tasks = [Task(_count_windows, source, None, (length,)) for source in some]
        return [each for each in execute(tasks, "Counting") if not isinstance(each, Exception)]

    files = sorted(filter(sizes.get, sources), key=sizes.__getitem__)
    typical = files[len(files) // 2]
    if sum(count([typical])) * total / sizes[typical] > MAX_WINDOWS:
        _check_total(count(files))


def file_bytes(source: Source) -> int:
    with suppress(OSError):
        return os.path.getsize(source.path) if source.path else 0
    return 0


def _count_windows(recording: Recording | Header, length: float | str) -> float:
    """None are counted where the recording will be taken whole, or its windows are too short."""
    seconds = USUAL_WINDOW_SECONDS if isinstance(length, str) else length
    n_samples = seconds * recording.sfreq
    if (length == "auto" and recording.kind == "fmri") or round(n_samples) < LEAST_WINDOW_SAMPLES:
        return 0.0
    return recording.n_samples / n_samples


def _check_total(counts: Iterable[float]) -> None:
    if (total := sum(counts)) > MAX_WINDOWS:
        raise TooLargeError(
            f"The run would have {total:.0f} windows, past the limit of {MAX_WINDOWS}. "
            "Raise `windows.length`, or split the cohort between recipes."
        )
