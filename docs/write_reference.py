"""Write recipe.md, and the definitions of the measures: make docs. A test checks them."""

import json
import tomllib
from pathlib import Path

import blocks
from pydantic.fields import FieldInfo

from dyncomplex.measures.causality.bands import STANDARD_BANDS
from dyncomplex.measures.definition import CONTROLS, NULLS, Measure
from dyncomplex.measures.registry import BUILT_IN, MARKERS
from dyncomplex.recipe.loading import keys_of, section_of
from dyncomplex.recipe.model import Recipe

DOCS = Path(__file__).parent
FORMULAS = tomllib.loads((DOCS / "formulas.toml").read_text("utf-8"))
INTRODUCTION = """\
# Recipe reference

<!-- Written by `make docs` from the schema; edit the docstrings there. -->

A recipe is a TOML file. Only `path` is required, paths are relative to the recipe, and an unknown
key is an error. [My files](../guide/files.md) shows the usual keys at work.
"""


def row(key: str, field: FieldInfo) -> str:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    shown = "" if default in (None, (), {}) else f"`{json.dumps(default)}`"
    meaning = " ".join(field.description.split()).replace("*", r"\*")
    return f"| `{key}` | {'required' if field.is_required() else shown} | {meaning} |"


def table(fields: dict[str, FieldInfo]) -> str:
    rows = [row(key, field) for key, field in fields.items() if not section_of(field)]
    return "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows, ""])


def reference() -> str:
    parts = [INTRODUCTION, table(keys_of(Recipe))]
    for key, field in keys_of(Recipe).items():
        if section := section_of(field):
            heading = "[[recordings]]" if key == "recordings" else f"[{key}]"
            parts += [f"## `{heading}`\n\n{section.__doc__}\n", table(keys_of(section))]
    bands = ", ".join(f"{name} {low:g}-{high:g}" for name, (low, high) in STANDARD_BANDS.items())
    return "\n".join([*parts, f"## Named bands\n\nIn Hz: {bands}.\n"])


def is_by_channel(measure: Measure) -> bool:
    return any(each.dims == ("channel",) for each in measure.profiles)


OURS = [each for each in BUILT_IN.values() if each.name not in MARKERS]
MEASURE_LISTS: dict[str, list[Measure]] = {
    "covariance": [each for each in OURS if each.is_zero_lag],
    "model": [each for each in OURS if "model" in each.needs],
    "joint": [each for each in OURS if "joint" in each.needs],
    "by_channel": [each for each in MARKERS.values() if is_by_channel(each)],
    "between": [e for e in MARKERS.values() if e.profiles and not is_by_channel(e)],
    "whole": [each for each in MARKERS.values() if not each.profiles],
}


def exemption_rows() -> list[tuple[str, ...]]:
    """Markers to which the same nulls and controls apply share a row."""
    alike: dict[tuple[str, str], list[str]] = {}
    for each in MARKERS.values():
        nulls = ", ".join(null for null in NULLS if not each.why_no_null(null))
        controls = ", ".join(name for name in CONTROLS if not each.why_no_control(name))
        controls = controls.replace("mixing", "mixing, noise")
        alike.setdefault((nulls or "none", controls or "none"), []).append(f"`{each.name}`")
    return [(", ".join(names), *checks) for checks, names in alike.items()]


def definition(measure: Measure) -> str:
    text = measure.definition
    for plain, typeset in FORMULAS.items():
        text = text.replace(plain, typeset)
    return f"- **`{measure.name}`** ({measure.value_range}). {text}."


def pages() -> dict[Path, str]:
    contents = {name: "\n".join(map(definition, each)) for name, each in MEASURE_LISTS.items()}
    contents["checks"] = blocks.table(["Marker", "Surrogates", "Controls"], exemption_rows())
    filled = {DOCS / "reference" / "recipe.md": reference()}
    for page in (DOCS / "methods" / "measures.md", DOCS / "methods" / "markers.md"):
        filled[page] = blocks.filled(page, {name: contents[name] for name in blocks.read(page)})
    return filled


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
