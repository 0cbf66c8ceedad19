"""From what the user hands over, a recipe, a path or data, to a recipe and its sources."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from dyncomplex.errors import RecipeError, did_you_mean
from dyncomplex.inference.decoding import linear_models
from dyncomplex.io.discovery.patterns import visible_children
from dyncomplex.io.source import Source
from dyncomplex.recipe.base import as_toml
from dyncomplex.recipe.in_memory import memory_source, without_excluded
from dyncomplex.recipe.inputs import RecordingSettings
from dyncomplex.recipe.loading import home_of, keys_of, parse_recipe, read_settings, section_of
from dyncomplex.recipe.model import Recipe
from dyncomplex.recipe.sources import find_sources
from dyncomplex.stages.controls import check_control_names

# A list in place of one of these tables stands for its `include`.
_LISTABLE = ("channels", "controls", "measures", "states")
# What the keys of a mapping to data stand for, by their length.
_STATE_KEYS = {1: ("state",), 2: ("subject", "state"), 3: ("subject", "session", "state")}
_LABELLED_KEYS = {1: ("subject",), 2: ("subject", "session")}


def check_keywords(given: Iterable[str], arguments: Sequence[str]) -> None:
    """Refuse a keyword that is no setting; it may be meant for one of these ``arguments``."""
    known = [*arguments, *keys_of(Recipe), *RecordingSettings.model_fields]
    for name in (name for name in given if name not in known):
        hint = home_of(name) or did_you_mean(name, known)
        raise RecipeError(
            f"analyze(): unknown key `{name}`.{hint} Its own arguments are {', '.join(arguments)}; "
            f"it also takes {', '.join(keys_of(Recipe))}, and the keys of [[recordings]]."
        )


def resolve(
    source: Any, settings: Mapping[str, Any], varied: Mapping[str, Any] | None = None
) -> tuple[Recipe, list[Source]]:
    """``settings`` are recipe tables, and keys of [[recordings]]; they override a recipe's own.

    ``varied`` has one variation's values by their dotted keys, and overrides both.
    """
    reading = {key: settings[key] for key in settings if key in RecordingSettings.model_fields}
    tables = {key: as_toml(value) for key, value in settings.items() if key not in reading}
    varied = {key: _or_unset(key, value) for key, value in (varied or {}).items()}
    prefixed = [key for key in varied if key.startswith("recordings.")]
    varied_reading = {key.removeprefix("recordings."): varied.pop(key) for key in prefixed}
    if callable(tables.get("measures")):
        tables["measures"] = [tables["measures"]]
    for key in _LISTABLE:
        if isinstance(tables.get(key), list):
            tables[key] = {"include": tables[key]}
    if isinstance(source, str | os.PathLike):
        return _from_path(Path(source), tables, as_toml(reading) | varied_reading, varied)
    if "path" in varied_reading:
        raise RecipeError("Data in memory have no path.")
    recipe, reading = _parse(tables, varied, "analyze()"), reading | varied_reading
    sources = [
        memory_source(data, {**reading, **identity}, recipe.channels, recipe.states)
        for identity, data in _identify(source, reading)
    ]
    sources = without_excluded(sources, reading.get("exclude"))
    return recipe, _with_tables(sources, recipe, Path())


def _parse(tables: dict[str, Any], varied: Mapping[str, Any], origin: str) -> Recipe:
    """Controls and decoding lie above the recipe's layer, so they are checked here."""
    for key, value in varied.items():
        tables = _with_value(tables, key.split("."), value)
    recipe = parse_recipe(tables, origin)
    check_control_names(recipe.controls.include, origin)
    if recipe.compare.decode:
        linear_models()
    return recipe


def _or_unset(key: str, value: Any) -> Any:
    """TOML has no word for "not set", so false stands for it where a key is optional."""
    table, _, name = key.partition(".")
    section = table in keys_of(Recipe) and section_of(keys_of(Recipe)[table])
    field = keys_of(section).get(name) if section else None
    is_optional = field and field.default is None and bool not in get_args(field.annotation)
    return None if value is False and is_optional else value


def _with_value(table: Any, path: Sequence[str], value: Any) -> Any:
    if not path:
        return value
    table = table if isinstance(table, dict) else {}
    return table | {path[0]: _with_value(table.get(path[0]), path[1:], value)}


def _with_tables(sources: list[Source], recipe: Recipe, folder: Path) -> list[Source]:
    """Add the tables of channels, and the design table or else a BIDS root's participants.tsv."""

    def located(name: str) -> Path:
        return (folder / Path(name).expanduser()).absolute()

    def table(source: Source) -> Path | None:
        if recipe.design.table:
            return located(recipe.design.table)
        subjects = [
            each for each in (source.path or Path()).parents if each.name.startswith("sub-")
        ]
        found = subjects[0].with_name("participants.tsv") if subjects else None
        return found if found and found.is_file() else None

    of_channels = tuple(map(located, recipe.channels.table or ()))
    return [replace(source, design=table(source), channel_tables=of_channels) for source in sources]


def _from_path(
    path: Path, tables: dict[str, Any], reading: dict[str, Any], varied: Mapping[str, Any]
) -> tuple[Recipe, list[Source]]:
    if path.suffix.lower() == ".toml":
        if not os.path.exists(path):
            near = did_you_mean(path.name, (each.name for each in visible_children(path.parent)))
            raise RecipeError(f"There is no recipe {path}.{near or ' Check the path.'}")
        settings, folder, origin = read_settings(path), path.parent, str(path)
    else:
        settings, folder, origin = {"recordings": [{"path": str(path)}]}, Path(), path.name
    for key, value in tables.items():
        merge = isinstance(value, dict) and isinstance(settings.get(key), dict)
        settings[key] = {**settings[key], **value} if merge else value
    if isinstance(settings.get("recordings"), dict):  # Written [recordings], with one bracket.
        settings["recordings"] = [settings["recordings"]]
    if reading and isinstance(settings.get("recordings"), list):
        settings["recordings"] = [
            each | reading if isinstance(each, dict) else each for each in settings["recordings"]
        ]
    recipe = _parse(settings, varied, origin)
    if recipe.validation.enabled and not recipe.recordings:
        return recipe, []
    try:
        sources = find_sources(recipe.recordings, recipe.channels, recipe.states, folder)
    except RecipeError as error:
        raise RecipeError(f"{origin}: {error}") from None
    return recipe, _with_tables(sources, recipe, folder)


def _identify(source: Any, reading: Mapping[str, Any]) -> list[tuple[dict[str, str], Any]]:
    """One object, or a mapping to objects. Its keys end in the state, unless labels give that."""
    if not isinstance(source, Mapping):
        return [({}, source)]
    origins = [reading.get(key) for key in ("labels", "label_column", "intervals", "annotations")]
    forms = (
        _LABELLED_KEYS if any(x is not None and x is not False for x in origins) else _STATE_KEYS
    )
    found = []
    for key, data in source.items():
        names = key if isinstance(key, tuple) else (key,)
        if len(names) not in forms or isinstance(data, Mapping):
            raise RecipeError(
                f"At {key!r}: give one flat mapping, from states, from (subject, state) pairs or "
                "from (subject, session, state). Where labels give the states, leave those out."
            )
        identity = {"subject": str(reading.get("subject", "data"))}
        identity |= zip(forms[len(names)], map(str, names), strict=True)
        found.append(({"name": " ".join(identity.values()), **identity}, data))
    if not found:
        raise RecipeError("The mapping of states to data is empty.")
    return found
