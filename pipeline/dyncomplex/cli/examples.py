"""The init command: copying the example recipes and sample data that come with the package."""

import filecmp
import os
import shutil
from contextlib import suppress
from pathlib import Path

from dyncomplex.errors import OutputError
from dyncomplex.utils.atomic import PARTIAL_PREFIX, cannot_write

_FOLDERS = ("recipes", "sample_data")


def write_examples(folder: Path) -> None:
    """Copy the examples into ``folder``, all or none, and never over a file that differs."""
    package = Path(__file__).parent.parent
    # A wheel carries them inside the package; a checkout keeps them at its top.
    root = package / "examples" if (package / "examples").is_dir() else package.parent.parent
    copies = {
        path: folder / path.relative_to(root)
        for name in _FOLDERS
        for path in sorted((root / name).rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    }
    made: list[Path] = []
    copy = folder
    try:
        for original, copy in copies.items():
            _check_room(original, copy)
        for original, copy in copies.items():
            if not copy.exists():
                _copy(original, copy, made)
    except BaseException as error:
        for path in reversed(made):
            with suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()
        if isinstance(error, OSError):
            raise cannot_write(copy, error, "None of your files was changed.") from error
        raise


def _check_room(original: Path, copy: Path) -> None:
    if os.path.lexists(copy) and not (copy.is_file() and filecmp.cmp(original, copy, False)):
        raise OutputError(f"{copy} exists and differs from the example. Choose another folder.")
    for parent in copy.parents:
        if os.path.lexists(parent) and not parent.is_dir():
            raise OutputError(f"{parent} exists and is not a folder. Choose another folder.")


def _copy(original: Path, copy: Path, made: list[Path]) -> None:
    """Copy one file, and add to ``made`` each folder and file that this creates."""
    partial = copy.with_name(f"{PARTIAL_PREFIX}{os.getpid()}-{copy.name}")
    made += [parent for parent in reversed(copy.parents) if not parent.exists()]
    copy.parent.mkdir(parents=True, exist_ok=True)
    made.append(partial)
    shutil.copyfile(original, partial)
    made.append(partial.rename(copy))
