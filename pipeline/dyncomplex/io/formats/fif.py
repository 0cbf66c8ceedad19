"""The chain of tags in a FIF file: whether it is complete, and in which files it goes on."""

import gzip
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from dyncomplex.io.failures import Refusal

FIF = (".fif", ".fif.gz")
_FILE_ID, _REF_ROLE, _REF_NUMBER, _REF_NAME = 100, 115, 117, 118
_NEXT_FILE = struct.pack(">i", 2)


def later_parts(path: Path) -> Iterator[Path]:
    """Yield the files in which a split file goes on. Refuse one that is missing or cut short."""
    parts = [path]
    while (following := _next_part(parts[-1])) and following not in parts:
        if not following.is_file():
            raise Refusal(f"it goes on in {following.name}, which is missing. Put that beside it.")
        parts.append(following)
        yield following


def _next_part(path: Path) -> Path | None:
    """Follow the tags to the one that ends the file. MNE only warns if there is none."""
    is_next, reference = False, {}
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        while len(head := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", head)
            here = file.tell()
            if kind == _REF_ROLE:
                is_next = file.read(4) == _NEXT_FILE
            elif is_next and kind in (_REF_NUMBER, _REF_NAME) and 0 < size < 4096:
                reference[kind] = file.read(size)
            is_foreign = here == 16 and kind != _FILE_ID
            # Tags that are not laid out in order are left for MNE to judge.
            if following < 0 or is_foreign or size < 0 or 0 < following < here:
                return _referenced(path, reference)
            file.seek(following or here + size)
    raise Refusal(f"it is cut short. Copy {path.name} again.")


def _referenced(path: Path, reference: dict[int, bytes]) -> Path | None:
    if name := reference.get(_REF_NAME):
        return path.with_name(re.split(r"[/\\]", name.decode("latin-1"))[-1])
    if _REF_NUMBER not in reference:
        return None
    # Older files give only the next part's number.
    number = int.from_bytes(reference[_REF_NUMBER])
    return path.with_name(re.sub(rf"(-{number - 1})?(?=\.fif)", f"-{number}", path.name, count=1))
