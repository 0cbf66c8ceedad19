"""What every section of a recipe shares."""

import datetime
import os
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator


class Section(BaseModel):
    """A table of the recipe. The docstring under each key is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def as_text(value: Any) -> Any:
    """Let a name be typed as a bare number, and a clock time without quotes."""
    if isinstance(value, datetime.time | datetime.datetime):
        return value.isoformat()
    return str(value) if type(value) is int else value


def not_true(value: Any) -> Any:
    if value is True:
        raise ValueError("write a number in place of true")
    return value


def _keeping_true(value: Any, as_number: Callable[[Any], float]) -> float:
    """True counts as 1. It is kept, so that whatever uses it can note that guess."""
    return True if value is True else as_number(value)


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def as_toml(value: Any) -> Any:
    """Python values as TOML would give them."""
    if isinstance(value, Mapping):
        return {str(key): as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return list(map(as_toml, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


Name = Annotated[str, Field(min_length=1), BeforeValidator(as_text)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_list)]
SomeNames = Annotated[tuple[Name, ...], Field(min_length=1), BeforeValidator(as_list)]
Number = Annotated[float, WrapValidator(_keeping_true)]
ChannelName = Annotated[str | int, BeforeValidator(not_true)]  # 3 stands for ch3.
