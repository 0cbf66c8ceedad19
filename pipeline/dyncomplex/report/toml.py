"""Settings as the TOML that a user would write."""

import json
from typing import Any


def recipe_as_toml(recipe: dict[str, Any]) -> str:
    lines, tables = [], []
    for name, value in recipe.items():
        if isinstance(value, dict):
            tables.append((f"[{name}]", value))
        elif name == "recordings":
            tables += [(f"[[{name}]]", each) for each in value]
        else:
            lines.append(f"{name} = {_toml(value)}")
    for heading, table in tables:
        lines += ["", heading, *(f"{name} = {_toml(value)}" for name, value in table.items())]
    return "\n".join(lines)


def _toml(value: Any) -> str:
    """Apart from its tables, JSON is valid TOML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
