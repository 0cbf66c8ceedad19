"""The hashes of a recording's files, and the check that the files still have them."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from dyncomplex.errors import InputError

# What the file system changes whenever a file is written. It is far quicker to read than a hash.
Stamp = tuple[int, ...]


@dataclass(frozen=True)
class HashedFile:
    path: Path
    stamp: Stamp
    sha256: str

    @classmethod
    def of(cls, path: Path) -> "HashedFile":
        try:
            return cls(path, _stamp(path), _sha256(path))
        except OSError as error:
            raise InputError(
                f"Cannot read {_storable(path)}: {error.strerror}. Check its permissions."
            ) from error

    @property
    def name(self) -> str:
        return _storable(self.path)


def check_unchanged(files: Sequence[HashedFile]) -> tuple[Stamp, ...]:
    """Refuse files whose content has changed, and return their present stamps."""
    stamps = []
    for file in files:
        try:
            stamps.append(stamp := _stamp(file.path))
            if stamp != file.stamp and _sha256_at(file.path, stamp) != file.sha256:
                raise changed_error(file.path)
        except OSError as error:
            raise InputError(
                f"{file.name} can no longer be read: {error.strerror}. Put it back, or check its "
                "drive, and run again; finished work is reused."
            ) from error
    return tuple(stamps)


def changed_error(path: Path) -> InputError:
    return InputError(
        f"{_storable(path)} was changed during the run, so its results would mix two versions. Run "
        "again once nothing is writing to it; other finished work is reused."
    )


def _stamp(path: Path) -> Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=4096)
def _sha256_at(path: Path, stamp: Stamp) -> str:
    """A file that was only touched, or saved with the same content, is hashed once more."""
    return _sha256(path)


def _storable(path: Path) -> str:
    """Escape the bytes of a path that are not UTF-8, which the results could not store."""
    return os.fsencode(path).decode(errors="backslashreplace")
