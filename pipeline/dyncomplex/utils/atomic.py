"""Writing files so that a failure never harms what was there."""

import errno
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dyncomplex.errors import OutputError

PARTIAL_PREFIX = ".partial-"
_LONGEST_ON_WINDOWS = 247  # For a folder; the path of a file may have twelve characters more.


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and rename it to ``path`` on success."""
    partial = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}{path.suffix}")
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
    elif _is_too_long(error):
        remedy = "Choose a folder with a shorter path"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
        remedy = "Close any program that has it open, or choose a folder that you can write to"
    else:
        remedy = "Choose a folder that you can write to"
    return OutputError(
        f"Cannot write {path}: {error.strerror or error}. {outcome} {remedy}, and run again."
    )


def _is_too_long(error: OSError) -> bool:
    """Windows reports a path that is too long as one that does not exist."""
    if sys.platform == "win32" and error.errno == errno.ENOENT:
        paths = filter(None, (error.filename, error.filename2))
        return any(len(str(Path(path).absolute())) > _LONGEST_ON_WINDOWS for path in paths)
    return error.errno == errno.ENAMETOOLONG
