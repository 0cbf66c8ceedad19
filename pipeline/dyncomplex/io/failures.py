"""Turn whatever goes wrong in a reader into one of our errors, and its warnings into notes."""

import errno
import logging
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dyncomplex.errors import DyncomplexError, InputError, MissingExtraError
from dyncomplex.io.plain_text import plain_name, tidy

# Warning filters belong to the whole process, and a worker may run several threads.
_WARNINGS_LOCK = threading.RLock()
# These failures say nothing of the file.
_SYSTEM_REMEDIES: dict[int | None, str] = {
    errno.ENOMEM: "Raise the limit on memory (`ulimit -v`) above the file's size, or save it as "
    "EDF or FIF, which need less.",
    **dict.fromkeys((errno.EMFILE, errno.ENFILE), "Raise the limit on open files (`ulimit -n`)."),
    **dict.fromkeys((errno.EIO, errno.ESTALE, errno.ETIMEDOUT), "Check its drive, and run again."),
}
_NEEDS_PACKAGE = re.compile(r"the module ([\w.>=]+).* is needed")  # As MNE words it.
_UNSUPPORTED = re.compile(r"unsupported (?!operand)|not (yet |currently )?supported", re.IGNORECASE)


class Refusal(InputError):
    """A cause and a remedy, to which `reading` adds the name of the file."""


@contextmanager
def reading(what: object) -> Iterator[None]:
    """Report any failure inside the block as an InputError that names ``what``."""
    what = plain_name(str(what))
    try:
        yield
    except Refusal as refusal:
        raise InputError(f"Cannot read {what}: {plain_name(str(refusal))}") from None
    except DyncomplexError:
        raise
    except MemoryError as error:
        raise InputError(
            f"Cannot read {what}: it does not fit in memory. Save it as EDF, FIF or NPY, "
            "which are read in ranges."
        ) from error
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        cause = f"{error.strerror}: {error.filename}" if error.filename else str(error)
        raise InputError(
            f"Cannot read {what}: {plain_name(cause).rstrip('.')}. Check that the file and its "
            "companions are in place and readable."
        ) from error
    # Other people's readers fail on damaged files with every exception there is.
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _SYSTEM_REMEDIES:
            raise InputError(
                f"Cannot read {what}: the system says {error.strerror!r}. "
                + _SYSTEM_REMEDIES[error.errno]
            ) from error
        raise _reader_error(what, error) from error


def _reader_error(what: str, error: Exception) -> DyncomplexError:
    """Blame the file only if the reader's own message points to no other cause."""
    needed = _NEEDS_PACKAGE.search(str(error))
    if package := error.name if isinstance(error, ImportError) else needed and needed[1]:
        return MissingExtraError(
            f"Reading {what} needs the package {package}, which is missing or too old. Install "
            f'it: pip install "{package}"'
        )
    detail = f"{type(error).__name__}: {shorten(str(error), 200)}"
    if isinstance(error, NotImplementedError | ImportError) or _UNSUPPORTED.search(str(error)):
        return InputError(
            f"Cannot read {what}: its reader does not support this kind of file ({detail}). "
            "Export it as EDF, BrainVision or FIF."
        )
    return InputError(
        f"Cannot read {what}: its reader failed ({detail}). If the program that wrote it can open "
        "it, export it in another format. If not, it is damaged or cut short: copy it again."
    )


@contextmanager
def warnings_as_notes() -> Iterator[list[str]]:
    """Keep warnings off the console; on leaving, the list holds those that concern the data."""
    notes: list[str] = []
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield notes
    notes.extend(
        f"The reader warned: {shorten(str(warning.message), 300).rstrip('.')}."
        for warning in caught
        if issubclass(warning.category, RuntimeWarning | UserWarning)
    )


@contextmanager
def captured_log(name: str) -> Iterator[list[logging.LogRecord]]:
    """Keep a library's log off the console, and collect its records."""
    records: list[logging.LogRecord] = []

    def collect(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger = logging.getLogger(name)
    logger.addFilter(collect)
    try:
        yield records
    finally:
        logger.removeFilter(collect)


def check_size(n_bytes: int, limit: int, remedy: str = "Split it into shorter files.") -> None:
    """Refuse content that is past a limit."""
    if n_bytes > limit:
        raise Refusal(
            f"it holds {n_bytes / 2**20:,.1f} MiB, and the limit is {limit / 2**20:,.1f} MiB. "
            + remedy
        )


def check_file(path: Path, limit: int) -> None:
    """Refuse what is not an ordinary file, is empty, is a stand-in or is past a limit."""
    if path.is_symlink() and not path.exists():
        raise Refusal("it is a link to data that are not here. Fetch them, as with `datalad get`.")
    size = path.stat().st_size
    if not path.is_file():
        raise Refusal("it is not an ordinary file. Give the path of one.")
    if size == 0:
        raise Refusal("it is empty. Copy or export it again.")
    check_size(size, limit)
    if size < 1024 and path.read_bytes().startswith((b"version https://git-lfs", b"/annex/")):
        raise Refusal(
            "it only points to the data. Fetch them with `git lfs pull` or `datalad get`."
        )


def shorten(text: str, length: int = 40) -> str:
    """Fit text from a file on part of a line."""
    text = tidy(text[: 4 * length])
    return text if len(text) <= length else text[: length - 3] + "..."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message."""
    quoted = [repr(shorten(str(item), 60)) for item in items]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
