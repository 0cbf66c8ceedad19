"""The controls. Each file here declares one as ``CONTROL``, and is named after it."""

import pkgutil
from collections.abc import Iterable
from importlib import import_module

from dyncomplex.errors import RecipeError, did_you_mean
from dyncomplex.inference.controls import Control


def check_control_names(names: Iterable[str], origin: str) -> None:
    known = [module.name for module in pkgutil.iter_modules(__path__)]
    for name in (name for name in names if name not in known):
        hint = did_you_mean(name, known) or f" Choose from {', '.join(known)}."
        raise RecipeError(
            f"{origin}: `controls.include` names {name!r}, which is no control.{hint}"
        )


def find_controls(names: Iterable[str]) -> list[Control]:
    return [import_module(f"{__name__}.{name}").CONTROL for name in names]
