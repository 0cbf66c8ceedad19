"""Writing to a folder without harm to an input, or to any file that dyncomplex did not write.

A lock admits one writer at a time, and a record of digests tells which files are ours. New files
replace old ones under a journal, so that the swap can be undone even after a kill. All the old
files leave before any new one arrives, so a folder never shows two runs at once. The swap is
complete when its journal is deleted.
"""

import errno
import hashlib
import json
import logging
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

from dyncomplex.errors import OutputError
from dyncomplex.utils.atomic import PARTIAL_PREFIX, cannot_write
from dyncomplex.utils.printable import printable

# Files of one command that lie further apart in time have been saved again since.
_TOGETHER_SECONDS = 120
_CHUNK_BYTES = 2**20

# The digest of each file, by its path within the folder.
Digests = dict[str, str]

OWN_FOLDER = ".dyncomplex"
_RECORD = f"{OWN_FOLDER}/written.json"
_SCRATCH = ("[0-9a-f]" * 6, f"{PARTIAL_PREFIX}*")  # The second is how earlier releases named it.
_MOST_NAMED = 8
# Without a lock, only age tells what a killed run left from what a live one is using.
_LONGEST_SWAP_SECONDS = 60
_LONGEST_WRITING_SECONDS = 7 * 86_400

NEW, OLD = "new", "old"
JOURNAL = "journal.json"


@dataclass(frozen=True)
class FileGroup:
    """Files that are written together, such as a report and its figures.

    ``recognise`` names the group's files in a folder that has no record of them: one from the first
    release, or one copied without its hidden files. The files of an ``accumulating`` group are kept
    by a command that does not write them again.
    """

    name: str
    recognise: Callable[[Path], Iterable[str]]
    accumulating: bool = False


def digest(path: Path) -> str | None:
    """Hash a file's content; None if the path is not a readable file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return digest_of(iter(lambda: file.read(_CHUNK_BYTES), b""))
    except OSError:
        return None


def digest_of(chunks: Iterable[bytes]) -> str:
    """Hash some bytes, ignoring line endings, which git may change."""
    content = hashlib.sha256()
    for chunk in chunks:
        content.update(chunk.replace(b"\r", b""))
    return content.hexdigest()


def digests(folder: Path, names: Iterable[str]) -> Digests:
    return {name: content for name in names if (content := digest(folder / name))}


def read_record(path: Path) -> dict[str, Digests]:
    """Read the digests of each group. Ignore entries that are damaged or outside the folder."""
    try:
        tables: dict[str, Any] = json.loads(path.read_bytes())
        return {
            key: {name: str(value) for name, value in table.items() if _is_inside(name)}
            for key, table in tables.items()
        }
    except (OSError, ValueError, AttributeError, RecursionError):
        return {}


def _is_inside(name: str) -> bool:
    path = PureWindowsPath(name)  # It knows both separators, and drives.
    return not path.anchor and ".." not in path.parts and name.isprintable()


def read_head(path: Path, n_bytes: int = 4096) -> bytes:
    """Read the first bytes of a file; empty if the path is not a readable file."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(min(n_bytes, path.stat().st_size))
    except OSError:
        return b""


def written_together(folder: Path, names: Iterable[str]) -> list[str]:
    """List the files that exist, and were last saved at about the same time as the oldest."""
    times = {name: (folder / name).stat().st_mtime for name in names if (folder / name).is_file()}
    return [name for name in times if times[name] <= min(times.values()) + _TOGETHER_SECONDS]


@contextmanager
def claim_folder(path: Path, inputs: Iterable[Path] = ()) -> Iterator["OutputFolder"]:
    """Make the folder, hold its lock, and undo whatever a killed run left half done."""
    path = Path(os.path.expanduser(path))  # As in inputs; pandas would do so for only some files.
    if os.path.isfile(path):
        raise OutputError(f"Cannot write {path}: it is a file. Name a folder.")
    try:
        (path / OWN_FOLDER).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from error
    except ValueError:
        raise OutputError(f"No folder can be called {str(path)!r}. Choose another.") from None
    with locked(path, path / OWN_FOLDER / "lock") as exclusive:
        folder = OutputFolder(path, exclusive)
        folder.protect(inputs)
        folder.recover()
        yield folder


def without_outputs(paths: Iterable[Path]) -> list[Path]:
    """Leave out the files that dyncomplex wrote, unless they have changed since."""
    records = cache(lambda folder: read_record(folder / _RECORD).values())

    def is_output(path: Path) -> bool:
        # Figures lie one folder down.
        names = {folder: path.relative_to(folder).as_posix() for folder in path.parents[:2]}
        written = [
            files[name]
            for folder, name in names.items()
            for files in records(folder)
            if name in files
        ]
        return bool(written) and digest(path) in written

    return [path for path in paths if not is_output(path)]


class OutputFolder:
    """A claimed folder. Only unchanged files of ours that are not inputs may be replaced."""

    def __init__(self, path: Path, exclusive: bool) -> None:
        self.path, self._exclusive = path, exclusive
        self._inputs: set[Path] = set()
        self._recognised: dict[str, Digests] = {}

    def protect(self, inputs: Iterable[Path]) -> None:
        self._inputs.update(inputs)

    def check(self, groups: Collection[FileGroup], names: Iterable[str]) -> None:
        """Refuse before any work if files with these names could not be written."""
        self._refuse_harm(list(names), self._written(groups), {})

    @contextmanager
    def replacing(self, *groups: FileGroup) -> Iterator[list[Path]]:
        """Yield an empty folder for each group, whose files then replace those of that group."""
        # The names are short because Windows limits the length of a path.
        scratch = self.path / OWN_FOLDER / uuid.uuid4().hex[:6]
        staging = {group: scratch / str(index) for index, group in enumerate(groups)}
        try:
            for folder in staging.values():
                folder.mkdir(parents=True)
            yield list(staging.values())
            self._commit(scratch, {group: _gather(folder) for group, folder in staging.items()})
        except OSError as error:
            raise cannot_write(self.path, error) from error
        finally:
            if scratch.name not in read_record(scratch.parent / JOURNAL):
                shutil.rmtree(scratch, ignore_errors=True)

    def recover(self) -> None:
        journal = self.path / OWN_FOLDER / JOURNAL
        if self.is_abandoned(journal, _LONGEST_SWAP_SECONDS):
            undo(self.path, journal)
        for scratch in (path for names in _SCRATCH for path in journal.parent.glob(names)):
            if self.is_abandoned(scratch) and not journal.exists():
                shutil.rmtree(scratch, ignore_errors=True)

    def is_abandoned(self, path: Path, seconds: float = _LONGEST_WRITING_SECONDS) -> bool:
        """Whether a temporary file exists, and no live run can be using it."""
        with suppress(OSError):
            age = time.time() - path.stat().st_mtime
            return self._exclusive or age > seconds
        return False

    def _written(self, groups: Collection[FileGroup]) -> dict[str, Digests]:
        record = read_record(self.path / _RECORD)
        for group in groups:
            if group.name not in record and group.name not in self._recognised:
                self._recognised[group.name] = digests(self.path, group.recognise(self.path))
        return self._recognised | record

    def _commit(self, scratch: Path, staged: Mapping[FileGroup, Digests]) -> None:
        new = {name: content for files in staged.values() for name, content in files.items()}
        written = self._written(staged)
        record = dict(written)
        superseded: Digests = {}
        for group, files in staged.items():
            record[group.name] = written[group.name] | files if group.accumulating else files
            superseded |= {} if group.accumulating else written[group.name]
        (scratch / NEW / OWN_FOLDER).mkdir(parents=True)
        (scratch / NEW / _RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
        arriving = new | digests(scratch / NEW, [_RECORD])
        inputs = {_identity(path) for path in self._inputs} - {None}
        with undone_on_failure(self.path, scratch, arriving):
            stale = [
                name
                for name, content in superseded.items()
                if name not in new
                and digest(self.path / name) == content
                and _identity(self.path / name) not in inputs  # As a hypnogram that is given back.
            ]
            self._refuse_harm([*new, *stale], written, new)
            leaving = [name for name in (*arriving, *stale) if os.path.lexists(self.path / name)]
            swap(self.path, scratch, leaving, arriving)

    def _refuse_harm(self, names: list[str], written: dict[str, Digests], new: Digests) -> None:
        inputs = {_identity(path) for path in self._inputs} - {None}
        problems = {}
        for name in names:
            path = self.path / name
            known = {files[name] for files in written.values() if name in files}
            if os.path.lexists(path.parent) and not path.parent.is_dir():
                problems[str(Path(name).parent)] = "is not a folder"
            elif _identity(path) in inputs:
                problems[name] = "is an input of this run"
            elif path.is_dir():
                problems[name] = "is a folder"
            elif os.path.lexists(path) and digest(path) not in {*known, new.get(name, "")}:
                problems[name] = (
                    "has changed since dyncomplex wrote it"
                    if known
                    else "is not known to be dyncomplex's"
                )
        if problems:
            raise self._in_the_way(problems)

    def _in_the_way(self, problems: dict[str, str]) -> OutputError:
        named = [f"{name} {problem}" for name, problem in problems.items()]
        if (more := len(named) - _MOST_NAMED) > 0:
            named[_MOST_NAMED:] = [f"and {more} more"]
        return OutputError(
            f"Writing to {self.path} would replace what may be yours: {'; '.join(named)}. No file "
            "was replaced. Choose another folder, or move or rename "
            f"{'them' if len(problems) > 1 else 'it'}, and run again."
        )


def _gather(staging: Path) -> Digests:
    """Move a group's staged files in with the others."""
    names, gathered = files_under(staging), staging.with_name(NEW)
    for name in names:
        (gathered / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).rename(gathered / name)
    return {name: digest(gathered / name) or "" for name in names}


def _identity(path: Path) -> tuple[int, int] | str | None:
    """Identify a file through any link: by inode, or by real path on drives without inodes."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    if not status.st_ino:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


@contextmanager
def locked(folder: Path, lock_file: Path) -> Iterator[bool]:
    """Yield whether the lock is held. The system releases it even if the process is killed.

    This does not use filelock. Where a file system has no locks, filelock reports a rival, fails,
    or leaves a marker that outlives a killed run, depending on its version.
    """
    try:
        descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise cannot_write(folder, error) from error
    try:
        yield _take(descriptor, folder)
    finally:
        os.close(descriptor)


def _take(descriptor: int, folder: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise busy(folder) from None
        logging.getLogger("dyncomplex").warning(
            "The file system of %s has no locks (%s), so a second run there would not be refused.",
            printable(str(folder)),
            error.strerror,
        )
        return False
    return True


def busy(folder: Path) -> OutputError:
    return OutputError(
        f"Another run is writing to {folder}. Wait for it to finish, or choose another folder."
    )


def files_under(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_file() or path.is_symlink())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


@contextmanager
def undone_on_failure(folder: Path, scratch: Path, arriving: Digests) -> Iterator[None]:
    """Keep the journal of a `swap`. Only one can exist, with or without locks."""
    journal = scratch.parent / JOURNAL
    for name in arriving:  # Or a power cut could leave empty files in the place of good ones.
        with (scratch / NEW / name).open("rb+") as staged:
            os.fsync(staged.fileno())
    try:
        file = journal.open("x", encoding="utf-8")
    except FileExistsError:
        raise busy(folder) from None
    try:
        with file:
            json.dump({scratch.name: arriving}, file)
            file.flush()
            os.fsync(file.fileno())
        yield
        journal.unlink()
    except BaseException:
        undo(folder, journal)
        raise


def swap(folder: Path, scratch: Path, leaving: Iterable[str], arriving: Iterable[str]) -> None:
    moves = [(name, folder, scratch / OLD) for name in leaving]
    moves += [(name, scratch / NEW, folder) for name in arriving]
    for name, origin, destination in moves:
        try:
            _move(origin / name, destination / name)
        except OSError as error:
            raise cannot_write(folder / name, error) from error


def undo(folder: Path, journal: Path) -> None:
    """Restore the files that a swap replaced. It can be repeated, and spares newer files."""
    try:
        for scratch_name, arriving in read_record(journal).items():
            scratch = journal.parent / Path(scratch_name).name
            for name, content in arriving.items():
                if not (scratch / NEW / name).exists() and digest(folder / name) == content:
                    _move(folder / name, scratch / NEW / name)
            for name in files_under(scratch / OLD):
                if not os.path.lexists(folder / name):
                    _move(scratch / OLD / name, folder / name)
        journal.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(
            f"The files in {folder} are incomplete: replacing them failed, and so did putting the "
            f"earlier ones back ({error.strerror or error}). Those are safe under "
            f"{journal.parent}. Run again once the folder can be written to, which restores them."
        ) from error


def _move(origin: Path, destination: Path) -> None:
    if os.path.lexists(destination):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
    destination.parent.mkdir(parents=True, exist_ok=True)
    origin.replace(destination)
