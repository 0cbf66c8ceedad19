"""Read a recipe, say plainly what is wrong with one, and list its keys for help()."""

import inspect
import json
import re
import reprlib
import textwrap
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from dyncomplex.errors import RecipeError, did_you_mean
from dyncomplex.io.limits import MAX_RECIPE_BYTES
from dyncomplex.io.tabular.text import read_text
from dyncomplex.recipe.inputs import RecordingSettings
from dyncomplex.recipe.model import Recipe

_MOST_PROBLEMS = 5
# The time and memory that tomllib takes grow with the square of a key's parts.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_ENDLESS_KEY = re.compile(rf"(?:^|[\[{{,])(?:[ \t]*+{_KEY_PART}[ \t]*+\.){{32}}")
_Function = TypeVar("_Function", bound=Callable[..., Any])
_INDENT = "    "


def read_settings(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, not yet checked."""
    text, _ = read_text(path, limit_bytes=MAX_RECIPE_BYTES)
    # Text pasted from a page or a word processor brings spaces that TOML does not know.
    lines = [line.strip() for line in text.splitlines()]
    for number, line in enumerate(lines, start=1):
        if not line.startswith("#") and _ENDLESS_KEY.search(line):
            raise RecipeError(
                f"Line {number} of {path} has a key of over 32 dotted parts, and no setting has "
                "more than three. Check that it is the file you meant."
            )
    try:
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise RecipeError(f"{path} is not valid TOML: {error}. {_toml_hint(text)}") from None


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return 'Replace curly quotes with straight ones (").'
    if "\u00a0" in text:
        return "Replace the no-break spaces with ordinary ones."
    if "\\" in text:
        return "Write paths with forward slashes, or in 'single quotes'."
    return 'Put text in "quotes", and write numbers with a decimal point.'


def parse_recipe(settings: Mapping[str, Any], origin: str) -> Recipe:
    """Check settings against the schema; ``origin`` names them in errors."""
    try:
        return Recipe.model_validate(settings)
    except ValidationError as error:
        problems: dict[str, str] = {}
        # A value that fits no member of a union fails once for each; our own words come first.
        for detail in sorted(error.errors(), key=lambda each: each["type"] != "value_error"):
            key, problem = _describe(detail, settings)
            problems.setdefault(key, problem)
        lines = list(problems.values())[:_MOST_PROBLEMS]
        raise RecipeError("\n".join(f"{origin}: {line}" for line in lines)) from None


def keys_of(section: type[BaseModel]) -> dict[str, FieldInfo]:
    """A section's fields, under the names that a recipe uses."""
    return {field.alias or name: field for name, field in section.model_fields.items()}


def section_of(field: FieldInfo) -> type[BaseModel] | None:
    """The table that a field holds, alone or in a list."""
    for option in (field.annotation, *get_args(field.annotation)):
        if isinstance(option, type) and issubclass(option, BaseModel):
            return option
    return None


def _describe(detail: Mapping[str, Any], settings: Any) -> tuple[str, str]:
    section: type[BaseModel] | None = Recipe
    key, field, value = "", None, settings
    for part in detail["loc"]:
        if section is None:
            break
        if isinstance(part, int):
            key, value = f"{key}[{part + 1}]", value[part]
            continue
        key = f"{key}.{part}" if key else part
        if part not in keys_of(section):
            return key, f"unknown key `{key}`.{_suggest_key(part, section)}"
        field, value = keys_of(section)[part], value.get(part)
        section = section_of(field)

    if detail["type"] == "value_error":
        return key, (f"in `{key}`, " if key else "") + str(detail["ctx"]["error"])
    most = _most_entries(field) if field else None
    if detail["type"] == "too_long" and most == detail["ctx"]["max_length"]:
        return key, f"`{key}` has {len(value)} entries. Keep at most {most}."
    if value is None:
        return key, f"`{key}` is missing. {field.description if field else ''}"
    if section is not None:
        table = "[[recordings]]" if key.startswith("recordings") else f"[{key}]"
        return key, f"`{key}` must be a table: write {table} on a line, and its keys below it."
    expected = field.description if field else detail["msg"]
    return key, f"`{key}` cannot be {reprlib.repr(value)}. Expected: {expected}"


def _most_entries(field: FieldInfo) -> int | None:
    return next((rule.max_length for rule in field.metadata if hasattr(rule, "max_length")), None)


def _suggest_key(name: str, section: type[BaseModel]) -> str:
    keys = keys_of(section)
    if (field := keys_of(Recipe).get(name)) and section_of(field) and name != "recordings":
        return f" A setting such as `{name}.key` is written as `key = ...` under a line [{name}]."
    return home_of(name) or did_you_mean(name, keys) or f" The keys here are {', '.join(keys)}."


def home_of(name: str) -> str:
    """A sentence, with a leading space, on the tables that have such a key; or nothing."""
    homes = [table for table, keys in _tables() if name in keys]
    return f" It belongs {' or '.join(homes)}." if homes else ""


def _tables() -> Iterator[tuple[str, dict[str, FieldInfo]]]:
    yield "at the top, before any table", keys_of(Recipe)
    for name, field in keys_of(Recipe).items():
        if section := section_of(field):
            table = "[[recordings]]" if name == "recordings" else f"[{name}]"
            yield f"under {table}", keys_of(section)


def lists_recipe_options(function: _Function) -> _Function:
    """End a function's docstring with every table and key of a recipe, as keywords."""
    if function.__doc__:  # python -OO strips it.
        parts = inspect.cleandoc(function.__doc__), "", "Other Parameters", "-" * 16, *_options()
        function.__doc__ = "\n".join(parts)
    return function


def _options() -> Iterator[str]:
    for name, field in keys_of(Recipe).items():
        section = section_of(field)
        if section is None:
            yield _entry(name, field)
        elif section is not RecordingSettings:
            yield f"{name} : dict\n{_paragraph(section.__doc__)}\n"
            for key, member in keys_of(section).items():
                yield textwrap.indent(_entry(key, member), _INDENT)
            yield ""
    # These are keywords in their own right, not entries of a dictionary.
    for key, field in keys_of(RecordingSettings).items():
        yield _entry(key, field)


def _entry(key: str, field: FieldInfo) -> str:
    return f"{key} : {_default(field)}\n{_paragraph(field.description)}"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required in a recipe"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), {}):
        return "optional"
    return f"default {value if isinstance(value, bool) else json.dumps(value)}"


def _paragraph(text: str | None) -> str:
    # The schema's backticks mark keys, where a docstring's would link to a function of that name.
    words = " ".join((text or "").split()).replace("`", "``")
    return textwrap.indent(textwrap.fill(words, 88, break_on_hyphens=False), _INDENT)
