"""Find the recordings that a recipe names, with their subjects, states and companion files."""

import dataclasses
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from dyncomplex.errors import RecipeError, did_you_mean
from dyncomplex.io.discovery import folders, patterns
from dyncomplex.io.failures import listing
from dyncomplex.io.formats.bids.files import entities
from dyncomplex.io.labels.vocabulary import Vocabulary, stage_of
from dyncomplex.io.options import (
    ChannelOptions,
    Companions,
    ReadOptions,
    RegressorOptions,
    StateOptions,
)
from dyncomplex.io.plain_text import plain_name
from dyncomplex.io.source import Source
from dyncomplex.recipe.inputs import ChannelSelection, RecordingSettings, StateSettings
from dyncomplex.recipe.matching import (
    Readings,
    check_no_duplicate_runs,
    discovery_notes,
    match_recordings,
)

_Options = TypeVar("_Options", ReadOptions, RegressorOptions, ChannelOptions, StateOptions)
_FILE_KEYS = (*(field.name for field in dataclasses.fields(Companions)), "regressors")


def find_sources(
    recordings: Sequence[RecordingSettings],
    channels: ChannelSelection,
    states: StateSettings,
    folder: Path,
) -> list[Source]:
    """Expand patterns, folders and BIDS roots into one source for each recording.

    Parameters
    ----------
    recordings, channels, states
        The recipe's sections.
    folder : Path
        Where relative paths start.

    Returns
    -------
    list of Source
        Sorted by name. Files named for a state that is not wanted are passed over.

    Raises
    ------
    RecipeError
        If a path matches nothing, or a file's name fits its pattern in more than one way.
    """
    folder = Path(folder).absolute()
    chosen, rules = reading_options(ChannelOptions, channels), reading_options(StateOptions, states)
    vocabulary = Vocabulary(rules)
    sources: list[Source] = []
    unwanted_states = set()
    unread: folders.PassedOver = {}
    for settings in recordings:
        check_placeholders(settings)
        indexes = index_companions(settings, folder)
        matched = match_recordings(settings.path, indexes.values(), folder)
        matches, table_sources = list(with_fields(matched.recordings, vocabulary)), []
        files = [plain_name(path.name) for path in matched.passed_over]
        skipped = {*files, *(name.partition("_")[0] for name in files)}
        for path, fields in matches:
            state = filled_name(settings, "state", fields) or fields.get("state")
            subject = filled_name(settings, "subject", fields) or fields["subject"]
            if state and not vocabulary.wants(vocabulary.rename(state)):
                unwanted_states.add(vocabulary.rename(state) or state)
                skipped |= {subject, plain_name(path.name)}
                continue
            if "subject" not in patterns.placeholders(settings.path):
                fields["subject"] = subject
            options = dataclasses.replace(reading_options(ReadOptions, settings), state=state)
            beside, series = find_companions(settings, indexes, path, fields, len(matches) > 1)
            name = _short_name(path, folder)
            source = Source(name, subject, path, options, chosen, rules, beside)
            session = session_of(settings, fields)
            spare = sorted({*patterns.placeholders(settings.path)} - {"subject", "state"})
            source = dataclasses.replace(
                source,
                is_session_given=bool(settings.session),
                regressor_options=reading_options(RegressorOptions, settings),
                placeholders=tuple((key, fields[key]) for key in spare),
            )
            table_sources.append(dataclasses.replace(source, session=session, regressors=series))
        kept = _leave_out(table_sources, settings.exclude, skipped)
        check_no_duplicate_runs(kept)
        sources += kept
        # The companions of excluded recordings need no mention either.
        theirs = {path for source in table_sources for path in vars(source.companions).values()}
        unread |= {path: why for path, why in matched.passed_over.items() if path not in theirs}
    if not sources:
        raise RecipeError(
            f"No recording is in a wanted state; the files' states are "
            f"{listing(sorted(unwanted_states))}. Correct `states.include` or `states.map`."
            if unwanted_states
            else "`exclude` leaves no recording. Narrow it."
            if recordings
            else "The recipe names no recording. Add a [[recordings]] table with a `path`."
        )
    first, *others = _with_unique_names(sources)
    return [
        dataclasses.replace(first, search_notes=tuple(discovery_notes(unread, sources))),
        *others,
    ]


def reading_options(kind: type[_Options], section: BaseModel) -> _Options:
    """Copy a section's keys into the hashable form that travels with a source."""
    names = {field.name for field in dataclasses.fields(kind)}
    values: dict[str, Any] = {
        key: tuple(sorted(value.items())) if isinstance(value, dict) else value
        for key, value in section
        if key in names
    }
    return kind(**values)


def _leave_out(
    sources: list[Source], excluded: Sequence[str], others: Collection[str]
) -> list[Source]:
    """Apply `exclude`, which may also name ``others``: subjects and files already skipped."""
    names = [(source.subject, Path(source.name).name) for source in sources]
    known = {*others, *chain.from_iterable(names)}
    gone: set[str] = set()
    for pattern in map(plain_name, excluded):
        if not (fitting := {name for name in known if fnmatchcase(name, pattern)}):
            subjects = dict.fromkeys(source.subject for source in sources)
            raise RecipeError(
                f"`exclude` names {pattern!r}, which is no subject or file of this table."
                f"{did_you_mean(pattern, subjects)} Correct it, or remove it."
            )
        gone |= fitting
    return [source for source, pair in zip(sources, names, strict=True) if gone.isdisjoint(pair)]


def _short_name(path: Path, folder: Path) -> str:
    """The path from the recipe; for a file elsewhere, its name."""
    path, folder = Path(os.path.normpath(path)), Path(os.path.normpath(folder))
    return plain_name(path.relative_to(folder).as_posix() if folder in path.parents else path.name)


def _with_unique_names(sources: list[Source]) -> list[Source]:
    """Lengthen clashing names by their folders, and number the uses of one file."""
    if twice := [source.name for source, count in Counter(sources).items() if count > 1]:
        raise RecipeError(
            f"{listing(twice)} would be analysed twice. Let only one [[recordings]] table match it."
        )
    paths: dict[str, set[str]] = {}
    for source in sources:
        paths.setdefault(source.name, set()).add(os.path.normpath(str(source.path)))
    renamed, uses = [], Counter[str]()
    for source in sources:
        name = source.name
        if len(paths[name]) > 1:
            shared = os.path.commonpath(list(paths[name]))
            name = plain_name(Path(os.path.relpath(str(source.path), shared)).as_posix())
        uses[name] += 1
        name = name if uses[name] == 1 else f"{name} ({uses[name]})"
        renamed.append(dataclasses.replace(source, name=name))
    return sorted(renamed, key=lambda source: source.name)


def check_placeholders(settings: RecordingSettings) -> None:
    """Refuse a misspelt {subject} or {state}, which would match the same files unnoticed."""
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
    recordings: Mapping[Path, Readings], vocabulary: Vocabulary
) -> Iterator[tuple[Path, dict[str, str]]]:
    """Yield each recording of one table, with the values of its placeholders."""
    for path, readings in recordings.items():
        named, stem = entities(path), folders.stem(path)
        fields = _best_match(path, readings, vocabulary)
        subject = f"sub-{named['sub']}" if "sub" in named else _without(stem, fields.get("state"))
        yield path, {**named, "stem": stem, "subject": subject, **fields}


def _best_match(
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
    """Remove the state from a file's stem, so that a subject has one name in all states."""
    if not state or state not in stem:
        return stem
    before, _, after = stem.rpartition(state)
    return (before.rstrip("-_. ") + after).strip("-_. ") or "subject"


def session_of(settings: RecordingSettings, fields: dict[str, str]) -> str:
    """Return the session that is named, or else join the path's remaining placeholders."""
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


def index_companions(settings: RecordingSettings, folder: Path) -> dict[str, patterns.PatternIndex]:
    named = {key: pattern for key in _FILE_KEYS if (pattern := getattr(settings, key))}
    return {key: patterns.PatternIndex(pattern, folder) for key, pattern in named.items()}


def find_companions(
    settings: RecordingSettings,
    indexes: Mapping[str, patterns.PatternIndex],
    path: Path,
    fields: dict[str, str],
    in_cohort: bool,
) -> tuple[Companions, Path | None]:
    """Return the files that the recipe names beside a recording, and its table of regressors."""
    paths: dict[str, Path] = {}
    for key, index in indexes.items():
        filled, matches = filled_key(settings, key, fields) or "", index.matches(fields)
        matches = [match for match in matches if match != path] or matches
        if not matches and in_cohort:  # Opening it fails, which loses this recording alone.
            matches = [index.folder / filled]
        if len(matches) != 1:
            what = listing(match.name for match in matches) or "no file"
            raise RecipeError(
                f"For {plain_name(path.name)}, `{key}` {filled!r} matches {what}. It must match "
                "exactly one; use the placeholders of `path` to tell recordings apart."
            )
        paths[key] = matches[0]
    regressors = paths.pop("regressors", None)
    return Companions(**paths), regressors
