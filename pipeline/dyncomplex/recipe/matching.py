"""Which files one `path` stands for, and what to tell the user about the rest."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from dyncomplex.errors import RecipeError
from dyncomplex.io.discovery import folders, patterns
from dyncomplex.io.failures import listing
from dyncomplex.io.limits import MAX_RECORDINGS
from dyncomplex.io.plain_text import plain_name
from dyncomplex.io.source import Source
from dyncomplex.utils.output_folder import without_outputs

Readings = list[dict[str, str]]


@dataclass(frozen=True)
class Matches:
    """Recordings, each with every way of filling the placeholders; and the files passed over."""

    recordings: dict[Path, Readings]
    passed_over: folders.PassedOver


def match_recordings(
    pattern: str, companions: Iterable[patterns.PatternIndex], folder: Path
) -> Matches:
    """Expand a path, less whatever the patterns of its ``companions`` catch."""
    matches = patterns.expand(pattern, folder)
    recordings: dict[Path, Readings] = {}
    passed: folders.PassedOver = {}
    is_wide = bool(re.search(r"[{*?]", pattern))
    for match in folders.without_parts(without_outputs(matches) if is_wide else matches):
        inside, others = folders.recordings_in(match) if folders.is_folder(match) else ([match], {})
        recordings |= dict.fromkeys(inside, matches[match])
        passed |= others
    # A wide pattern may also catch the recordings' own labels or confounds.
    indexes = [index for index in companions if index.pattern != pattern]
    taken = {path for index in indexes for path in index.among(recordings)}
    if not taken.issuperset(recordings):
        passed |= {path: "matched as another's companion" for path in recordings if path in taken}
        recordings = {path: readings for path, readings in recordings.items() if path not in taken}
    if not recordings:
        raise RecipeError(_nothing_found(pattern, folder, bool(matches)))
    if len(recordings) > MAX_RECORDINGS:
        raise RecipeError(
            f"`path` {pattern!r} matches {len(recordings):,} files, and the limit is "
            f"{MAX_RECORDINGS:,}. Narrow it."
        )
    others = folders.not_brain_activity(list(recordings), pattern)
    return Matches({p: item for p, item in recordings.items() if p not in others}, passed | others)


def _nothing_found(pattern: str, folder: Path, matched: bool) -> str:
    if matched:
        return f"`path` {pattern!r} holds no recording of a known format. Name the files in it."
    fixed = folder / re.split(r"[{*?]", pattern)[0]
    nearest = next(parent for parent in (fixed, *fixed.parents) if os.path.isdir(parent))
    present = listing(child.name for child in patterns.visible_children(nearest)) or "nothing"
    return (
        f"No file matches `path` {pattern!r}. The folder {plain_name(str(nearest))} holds "
        f"{present}. Correct the path, which is relative to the recipe."
    )


def check_no_duplicate_runs(sources: Sequence[Source]) -> None:
    """Refuse to average versions of one BIDS run, as if they were independent."""
    seen: dict[object, Source] = {}
    for source in sources:
        if source.path and (run := folders.run_of(source.path)):
            key = (run, source.subject, source.session, source.options.state)
            if (first := seen.setdefault(key, source)) is not source:
                ours, theirs = (Path(each.name).name for each in (first, source))
                raise RecipeError(
                    f"{ours} and {theirs} are versions of one run, which would count twice. Leave "
                    f'one out, as with exclude = ["{_one_of(ours, theirs)}"], or name the '
                    "version in `path`."
                )


def _one_of(ours: str, theirs: str) -> str:
    """Return a pattern that fits just one of two versions, and its like in other runs."""
    for left, kept in ((theirs, ours), (ours, theirs)):
        for part in left.split("_")[1:]:
            if not fnmatchcase(kept, pattern := f"*_{part}*"):
                return pattern
    return theirs


def discovery_notes(passed_over: folders.PassedOver, sources: Sequence[Source]) -> list[str]:
    """Name the files that no source uses, and those that seem to be one recording saved twice."""
    used = {
        os.path.normpath(path)
        for source in sources
        for path in (source.path, source.regressors, *vars(source.companions).values())
        if path
    }
    by_reason: dict[str, list[str]] = {}
    for path, reason in passed_over.items():
        if os.path.normpath(path) not in used:
            by_reason.setdefault(reason, []).append(plain_name(path.name))
    notes = [
        f"Passed over as {reason}: {listing(names)}. To analyse one, name it in `path`."
        for reason, names in by_reason.items()
    ]
    by_stem: dict[Path, set[str]] = {}
    for path in filter(None, (source.path for source in sources)):
        by_stem.setdefault(path.parent / folders.stem(path), set()).add(path.name)
    if twins := sorted(name for names in by_stem.values() if len(names) > 1 for name in names):
        notes.append(
            f"These files share a name, and all are analysed: {listing(map(plain_name, twins))}. "
            "If some are copies, list them in `exclude`."
        )
    paths = filter(None, (source.path for source in sources))
    if odd := [plain_name(path.name) for path in paths if not path.name.isprintable()]:
        notes.append(f"Names with hidden characters, or not in UTF-8, were read as {listing(odd)}.")
    return notes
