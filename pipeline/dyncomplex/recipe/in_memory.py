"""Describe a recording that is held in memory."""

import dataclasses
import uuid
from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dyncomplex.errors import DyncomplexError, RecipeError, did_you_mean
from dyncomplex.io.failures import listing
from dyncomplex.io.options import ChannelOptions, ReadOptions, RegressorOptions, StateOptions
from dyncomplex.io.plain_text import plain_name
from dyncomplex.io.source import Source, open_recording
from dyncomplex.recipe.base import as_toml
from dyncomplex.recipe.inputs import ChannelSelection, RecordingSettings, StateSettings
from dyncomplex.recipe.sources import find_companions, index_companions, reading_options


def memory_source(
    data: Any, options: Mapping[str, Any], channels: ChannelSelection, states: StateSettings
) -> Source:
    """Describe a Raw, Epochs, DataArray or array, which is neither copied nor changed.

    Parameters
    ----------
    data
        Arrays have shape (channels, times) or (trials, channels, times).
    options : dict
        The keys of [[recordings]] other than ``path`` and ``exclude``, and ``name``. Here
        ``labels`` may also be a sequence with one label for each epoch or trial.
    channels, states
        The recipe's sections.
    """
    given = {key: as_toml(value) for key, value in options.items() if value is not None}
    for key in given.keys() & {"name", "subject", "session", "state"}:
        given[key] = plain_name(given[key]) if isinstance(given[key], str) else given[key]
    name = str(given.pop("name", "data"))
    listed, metadata = None, getattr(data, "metadata", None)
    if (
        isinstance(given.get("labels"), str)
        and metadata is not None
        and given["labels"] in metadata
    ):
        given["label_column"] = given.pop("labels")
    if isinstance(given.get("labels"), list):
        listed, given["labels"] = tuple(map(str, given["labels"])), "in memory"
    settings = _validated({**given, "path": "in memory"})
    if listed is not None:
        settings = settings.model_copy(update={"labels": None})
    subject = settings.subject or name
    named = {"subject": subject, "session": settings.session, "state": settings.state}
    fields = {key: value for key, value in named.items() if value}
    indexes = index_companions(settings, Path.cwd())
    companions, regressors = find_companions(settings, indexes, Path(name), fields, False)
    return Source(
        name,
        subject,
        None,
        dataclasses.replace(reading_options(ReadOptions, settings), epoch_labels=listed),
        reading_options(ChannelOptions, channels),
        reading_options(StateOptions, states),
        companions,
        data=data,
        token=uuid.uuid4().hex,
        session=settings.session or "",
        is_session_given=bool(settings.session),
        regressors=regressors,
        regressor_options=reading_options(RegressorOptions, settings),
    )


def without_excluded(sources: list[Source], exclude: Any) -> list[Source]:
    """Leave out the subjects, states and recordings that ``exclude`` names, and note which."""
    given = {"path": "in memory", "exclude": () if exclude is None else as_toml(exclude)}
    gone: set[Source] = set()
    notes = []
    for pattern in map(plain_name, _validated(given).exclude):
        if fitting := [source for source in sources if _is_named(source, pattern)]:
            gone.update(fitting)
            names = ", ".join(repr(source.name) for source in fitting)
            notes.append(f"`exclude` names {pattern!r}, which left out {names}.")
        else:
            # One list may serve several calls, each of which has only some of the subjects.
            _check_no_channel(sources[0], pattern)
            hint = did_you_mean(pattern, dict.fromkeys(source.subject for source in sources))
            notes.append(f"`exclude` names {pattern!r}, which is not among the data.{hint}")
    if not (kept := [source for source in sources if source not in gone]):
        raise RecipeError("`exclude` leaves no recording. Narrow it.")
    return [dataclasses.replace(kept[0], search_notes=tuple(notes)), *kept[1:]]


def _is_named(source: Source, pattern: str) -> bool:
    names = (source.subject, source.name, source.options.state)
    return any(fnmatchcase(name, pattern) for name in names if name)


def _check_no_channel(source: Source, pattern: str) -> None:
    channels: tuple[str, ...] = ()
    with suppress(DyncomplexError):  # The run itself will report the cause.
        channels = open_recording(source).as_recorded().channels
    if meant := [name for name in channels if fnmatchcase(name.casefold(), pattern.casefold())]:
        raise RecipeError(
            f"`exclude` leaves out subjects and recordings, not channels such as {listing(meant)}. "
            f'For those, give channels={{"exclude": [{pattern!r}]}}.'
        )


def _validated(given: dict[str, Any]) -> RecordingSettings:
    try:
        return RecordingSettings(**given)
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0]) if problem["loc"] else ""
        if problem["type"] == "extra_forbidden":
            hint = did_you_mean(key, RecordingSettings.model_fields)
            raise RecipeError(f"`{key}` is not an option.{hint}") from None
        cause = problem["msg"].removeprefix("Value error, ")
        raise RecipeError(f"Cannot use {f'`{key}`' if key else 'the options'}: {cause}.") from None
