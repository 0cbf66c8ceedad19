"""What every section of a recipe shares."""

import datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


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


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Name = Annotated[str, Field(min_length=1), BeforeValidator(as_text)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_list)]
SomeNames = Annotated[tuple[Name, ...], Field(min_length=1), BeforeValidator(as_list)]
