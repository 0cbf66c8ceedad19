"""Find the files that a recipe names beside a recording."""

import dataclasses
from pathlib import Path

from dyncomplex.errors import RecipeError
from dyncomplex.io.discovery import patterns
from dyncomplex.io.failures import listing
from dyncomplex.io.options import Companions
from dyncomplex.io.plain_text import plain_name
from dyncomplex.recipe.inputs import RecordingSettings
from dyncomplex.recipe.placeholders import filled_key

COMPANION_KEYS = tuple(field.name for field in dataclasses.fields(Companions))


def find_companions(
    settings: RecordingSettings,
    folder: Path,
    path: Path,
    fields: dict[str, str],
    among_others: bool,
) -> Companions:
    found = {
        role: find_beside(settings, role, folder, path, fields, among_others)
        for role in COMPANION_KEYS
    }
    return Companions(**found)


def find_beside(
    settings: RecordingSettings,
    role: str,
    folder: Path,
    path: Path,
    fields: dict[str, str],
    among_others: bool,
) -> Path | None:
    """The one file that a key names for this recording."""
    if (filled := filled_key(settings, role, fields)) is None:
        return None
    matches = list(patterns.expand(getattr(settings, role), folder, fields))
    matches = [match for match in matches if match != path] or matches
    if not matches and among_others:  # Opening it fails, which loses this recording alone.
        matches = [folder / filled]
    if len(matches) != 1:
        what = f"matches {listing(match.name for match in matches)}" if matches else ""
        raise RecipeError(
            f"For {plain_name(path.name)}, `{role}` {filled!r} {what or 'matches no file'}. "
            "It must match exactly one; use the placeholders of `path` to tell recordings apart."
        )
    return matches[0]
