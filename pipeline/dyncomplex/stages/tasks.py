"""The unit of work that the stages hand out, whoever runs it: a loop, a pool or a cluster."""

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dyncomplex.errors import DyncomplexError, MeasureError
from dyncomplex.io.file_hashes import HashedFile, Stamp, changed_error, check_unchanged
from dyncomplex.io.recording import Recording
from dyncomplex.io.source import Source, open_recording

_opened = threading.local()
_MOST_KEPT_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Task:
    """``function(recording, *arguments)``, whose result depends on nothing else.

    ``digest`` identifies the recording's content. A task that has one returns a dataclass of
    arrays, which may be cached; one without opens the recording afresh and is never cached.
    ``files`` are those behind the digest. The task fails if they change before it ends.
    """

    function: Callable[..., Any]
    source: Source
    digest: str | None = None
    arguments: tuple[Any, ...] = ()
    files: tuple[HashedFile, ...] = ()

    def run(self) -> Any:
        """Return the result, or the error that explains why the recording cannot give one."""
        try:
            result, were_saved = self._attempt()
            # Files that were saved again with the same content may have been read half written.
            return self._attempt()[0] if were_saved else result
        except MeasureError:  # No fault of this recording, so it ends the run.
            raise
        except DyncomplexError as error:
            return error.with_traceback(None)

    def _attempt(self) -> tuple[Any, bool]:
        stamps = check_unchanged(self.files)
        try:
            result = self.function(self._recording(stamps), *self.arguments)
        except Exception:
            check_unchanged(self.files)  # A change would be the real cause.
            raise
        return result, check_unchanged(self.files) != stamps

    def _recording(self, stamps: tuple[Stamp, ...]) -> Recording:
        """Tasks come recording by recording, so each worker keeps its last one open."""
        if self.digest is None:
            return open_recording(self.source)
        kept, key = vars(_opened).setdefault("recordings", {}), (self.digest, self.source, stamps)
        if key not in kept:
            sizes = [size for _, size in kept.values()] + [_n_bytes(self.source)]
            if sum(sizes) > _MOST_KEPT_BYTES:
                kept.clear()
            recording = open_recording(self.source)
            for added in set(recording.files) - {file.path for file in self.files}:
                raise changed_error(added)
            kept[key] = recording, sizes[-1]
        return kept[key][0]


def _n_bytes(source: Source) -> float:
    """Small arrays hold no file and no copy, so a cohort of them can stay open together."""
    return source.data.nbytes if isinstance(source.data, np.ndarray) else np.inf


def close_recording() -> None:
    vars(_opened).clear()


class Execute(Protocol):
    """Runs tasks under a label for the progress display, and gives their results in order.

    The work may wait until the results are asked for, so that they need not all be held at once.
    It may also begin on tasks that will be asked for ``later``.
    """

    def __call__(
        self, tasks: Sequence[Task], label: str, later: Sequence[Task] = ()
    ) -> Iterable[Any]: ...


def run_in_turn(tasks: Sequence[Task], label: str, later: Sequence[Task] = ()) -> list[Any]:
    return [task.run() for task in tasks]
