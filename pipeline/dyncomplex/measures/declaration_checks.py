"""Refusing a measure whose declaration is wrong, before any data are read."""

import re
from collections.abc import Collection, Iterator
from numbers import Integral
from typing import TYPE_CHECKING, Any

from dyncomplex.errors import MeasureError, did_you_mean

if TYPE_CHECKING:
    from dyncomplex.measures.definition import Measure

_NEEDS = ("covariance", "joint", "model", "samples")
_RESAMPLINGS = ("smooth", "jumps", "spread")


def check_declaration(measure: "Measure", needs: Any, exemptions: Collection[str]) -> None:
    """Raise the first problem. ``exemptions`` are the keys that its ``exempt`` may have."""
    if problem := next(_problems(measure, needs, exemptions), None):
        raise MeasureError(f"Cannot declare the measure {measure.name!r}: {problem}")


def _problems(measure: "Measure", needs: Any, exemptions: Collection[str]) -> Iterator[str]:
    if not callable(measure.function):
        yield f"it must be a function of a window; got {measure.function!r}."
    if not (isinstance(measure.name, str) and re.fullmatch(r"[A-Za-z]\w*", measure.name, re.A)):
        yield "a name begins with a letter, and has only letters, digits and _. Give name=."
    for key in ("label", "unit", "meaning", "citation"):
        if not isinstance(getattr(measure, key), str):
            yield f"{key} must be text; got {getattr(measure, key)!r}."
    if not isinstance(needs, Collection) or not needs:
        yield f"needs must name some of {', '.join(map(repr, _NEEDS))}; got {needs!r}."
    for key, values, choices in (
        ("needs", needs, _NEEDS),
        ("resampling", [measure.resampling], _RESAMPLINGS),
        ("exempt", measure.exempt, exemptions),
    ):
        for value in (value for value in values if value not in choices):
            hint = did_you_mean(str(value), choices)
            yield f"{key} takes {', '.join(map(repr, choices))}, not {value!r}.{hint}"
    lags = measure.lags
    if not isinstance(lags, Collection) or not all(
        isinstance(lag, Integral) and lag > 0 for lag in lags
    ):
        yield f"lags must list whole numbers of samples, such as (1, 5); got {lags!r}."
    if not (isinstance(least := measure.least_channels, Integral) and least > 0):
        yield f"least_channels must be a whole number from 1 up; got {least!r}."
