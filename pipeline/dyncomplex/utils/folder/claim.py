"""Writing to a folder without harm to an input, or to any file that dyncomplex did not write."""

import json
import os
import shutil
import time
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from dyncomplex.errors import OutputError
from dyncomplex.utils.atomic import PARTIAL_PREFIX, cannot_write
from dyncomplex.utils.folder.lock import locked
from dyncomplex.utils.folder.record import Digests, Kind, digest, digests, read_record
from dyncomplex.utils.folder.swap import JOURNAL, NEW, files_under, swap, undo, undone_on_failure

OWN_FOLDER = ".dyncomplex"
_RECORD = f"{OWN_FOLDER}/written.json"
_MOST_NAMED = 8
# Without a lock, only age tells what a killed run left from what a live one is using.
_LONGEST_SWAP_SECONDS = 60
_LONGEST_WRITING_SECONDS = 7 * 86_400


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
    """Leave out the files that are as dyncomplex wrote them to their folder."""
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
    """A claimed folder. A file may go only if it is as dyncomplex wrote it, and is no input."""

    def __init__(self, path: Path, exclusive: bool) -> None:
        self.path, self._exclusive = path, exclusive
        self._inputs: set[Path] = set()
        self._recognised: dict[str, Digests] = {}

    def protect(self, inputs: Iterable[Path]) -> None:
        self._inputs.update(inputs)

    def check(self, kinds: Collection[Kind], names: Iterable[str]) -> None:
        """Refuse before any work if files with these names could not be written."""
        self._refuse_harm(list(names), self._written(kinds), {})

    @contextmanager
    def replacing(self, *kinds: Kind) -> Iterator[list[Path]]:
        """Yield an empty folder for each kind, whose files then replace those of that kind."""
        scratch = self.path / OWN_FOLDER / f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}"
        try:
            for kind in kinds:
                (scratch / kind.name).mkdir(parents=True)
            yield [scratch / kind.name for kind in kinds]
            self._commit(scratch, {kind: _gather(scratch, kind) for kind in kinds})
        except OSError as error:
            raise cannot_write(self.path, error) from error
        finally:
            if scratch.name not in read_record(scratch.parent / JOURNAL):
                shutil.rmtree(scratch, ignore_errors=True)

    def recover(self) -> None:
        journal = self.path / OWN_FOLDER / JOURNAL
        if self.is_abandoned(journal, _LONGEST_SWAP_SECONDS):
            undo(self.path, journal)
        for scratch in journal.parent.glob(f"{PARTIAL_PREFIX}*"):
            if self.is_abandoned(scratch) and not journal.exists():
                shutil.rmtree(scratch, ignore_errors=True)

    def is_abandoned(self, path: Path, seconds: float = _LONGEST_WRITING_SECONDS) -> bool:
        """Whether a temporary file exists, and no live run can be using it."""
        with suppress(OSError):
            age = time.time() - path.stat().st_mtime
            return self._exclusive or age > seconds
        return False

    def _written(self, kinds: Collection[Kind]) -> dict[str, Digests]:
        record = read_record(self.path / _RECORD)
        for kind in kinds:
            if kind.name not in record and kind.name not in self._recognised:
                self._recognised[kind.name] = digests(self.path, kind.recognise(self.path))
        return self._recognised | record

    def _commit(self, scratch: Path, staged: Mapping[Kind, Digests]) -> None:
        new = {name: content for files in staged.values() for name, content in files.items()}
        written = self._written(staged)
        record = dict(written)
        superseded: Digests = {}
        for kind, files in staged.items():
            record[kind.name] = written[kind.name] | files if kind.accumulating else files
            superseded |= {} if kind.accumulating else written[kind.name]
        (scratch / NEW / OWN_FOLDER).mkdir(parents=True)
        (scratch / NEW / _RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
        arriving = new | digests(scratch / NEW, [_RECORD])
        with undone_on_failure(self.path, scratch, arriving):
            stale = [
                name
                for name, content in superseded.items()
                if name not in new and digest(self.path / name) == content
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


def _gather(scratch: Path, kind: Kind) -> Digests:
    """Move a kind's staged files in with the others."""
    names = files_under(scratch / kind.name)
    for name in names:
        (scratch / NEW / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / kind.name / name).rename(scratch / NEW / name)
    return {name: digest(scratch / NEW / name) or "" for name in names}


def _identity(path: Path) -> tuple[int, int] | str | None:
    """The same through links and other spellings. Some network drives do not number files."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    if not status.st_ino:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino
