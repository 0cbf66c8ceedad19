"""What the placeholders of a `path` stand for in each file's name."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from dyncomplex.errors import RecipeError, did_you_mean
from dyncomplex.io.discovery import folders, patterns
from dyncomplex.io.failures import listing
from dyncomplex.io.formats.bids_names import entities
from dyncomplex.io.labels.spellings import stage_of
from dyncomplex.io.labels.vocabulary import Vocabulary
from dyncomplex.io.plain_text import plain_name
from dyncomplex.recipe.inputs import RecordingSettings
from dyncomplex.recipe.matching import Readings


def check_placeholders(settings: RecordingSettings) -> None:
    """A misspelt {subject} or {state} would match the same files, and mean nothing."""
    present = patterns.placeholders(settings.path)
    lacking = [
        key for key in ("subject", "state") if key not in present and not getattr(settings, key)
    ]
    for name in present:
        used = any(
            name in patterns.placeholders(getattr(settings, key) or "")
            for key in ("subject", "state")
        )
        if not used and name not in ("subject", "state") and (near := did_you_mean(name, lacking)):
            raise RecipeError(
                f"`path` has {{{name}}}, which names neither subject nor state.{near} "
                "If it stands for something else, give it another name."
            )


def with_fields(
    found: Mapping[Path, Readings], vocabulary: Vocabulary
) -> Iterator[tuple[Path, dict[str, str]]]:
    """Yield each recording of one table, with the values of its placeholders."""
    for path, readings in found.items():
        named, stem = entities(path), folders.stem(path)
        fields = _one_reading(path, readings, vocabulary)
        subject = f"sub-{named['sub']}" if "sub" in named else _without(stem, fields.get("state"))
        yield path, {**named, "stem": stem, "subject": subject, **fields}


def _one_reading(
    path: Path, readings: list[dict[str, str]], vocabulary: Vocabulary
) -> dict[str, str]:
    """Prefer a reading whose state is known, then one whose values span the fewest separators."""

    def doubt(fields: dict[str, str]) -> tuple[bool, int]:
        state = fields.get("state", "")
        known = vocabulary.is_named(state) or stage_of(state)
        return not known, len(re.findall(r"[-_. ]", "".join(fields.values())))

    least = min(map(doubt, readings))
    best = [fields for fields in readings if doubt(fields) == least]
    if len(best) > 1:
        first, last = (", ".join(f"{k} {v!r}" for k, v in best[at].items()) for at in (0, -1))
        raise RecipeError(
            f"{plain_name(path.name)} fits `path` in several ways, such as {first}, or {last}. "
            "Give a placeholder its width, as in {subject:4}, or list the states in "
            "`states.include`."
        )
    return best[0]


def _without(stem: str, state: str | None) -> str:
    """A subject named after its file must not differ between states, or none would be paired."""
    if not state or state not in stem:
        return stem
    before, _, after = stem.rpartition(state)
    return (before.rstrip("-_. ") + after).strip("-_. ") or "subject"


def session_of(settings: RecordingSettings, fields: dict[str, str]) -> str:
    """Unless it is named, whatever in the path stands for neither subject nor state."""
    if named := filled_name(settings, "session", fields) or fields.get("session"):
        return named
    if "ses" in fields and "ses" not in patterns.placeholders(settings.path):
        return f"ses-{fields['ses']}"
    spent = patterns.placeholders(f"{settings.subject or ''} {settings.state or ''}")
    others = [name for name in patterns.placeholders(settings.path) if name not in spent]
    kept = dict.fromkeys(name for name in others if name not in ("subject", "state"))
    return "_".join(fields[name] for name in kept)


def filled_name(settings: RecordingSettings, key: str, fields: dict[str, str]) -> str:
    return plain_name(filled_key(settings, key, fields) or "")


def filled_key(settings: RecordingSettings, key: str, fields: dict[str, str]) -> str | None:
    text = getattr(settings, key)
    if text is None:
        return None
    for name in patterns.placeholders(text):
        if name not in fields:
            raise RecipeError(
                f"`{key}` uses {{{name}}}, which `path` {settings.path!r} does not define. "
                f"Use one of {listing(sorted(fields))}."
            )
    return patterns.fill(text, fields)
