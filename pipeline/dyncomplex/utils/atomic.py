"""Writing files so that a failure never harms what was there."""

import errno
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dyncomplex.errors import OutputError

PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and rename it to ``path`` on success."""
    partial = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def cannot_write(
    path: Path, error: OSError, outcome: str = "Earlier results are unchanged."
) -> OutputError:
    """Turn an OSError into a message for the user; ``outcome`` says what became of the files."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = "Free some space, or choose another folder"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
        remedy = "Close any program that has it open, or choose a folder that you can write to"
    else:
        remedy = "Choose a folder that you can write to"
    return OutputError(
        f"Cannot write {path}: {error.strerror or error}. {outcome} {remedy}, and run again."
    )
