"""The measures that a recipe can name: our own, and those that installed packages offer."""

import copyreg
import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from importlib import metadata
from types import ModuleType
from typing import Any

from dyncomplex.errors import DataError, MeasureError, did_you_mean
from dyncomplex.measures import complexity
from dyncomplex.measures.causality import (
    bipartition,
    density,
    dynamical_complexity,
    granger,
    irreversibility,
)
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.markers import (
    connectivity,
    entropy_rate,
    lempel_ziv,
    ordinal_patterns,
    spectral,
    stability,
    suppression,
    synergy,
)
from dyncomplex.measures.phi import declarations

ENTRY_POINT_GROUP = "dyncomplex.measures"


def _declared_in(*modules: ModuleType) -> dict[str, Measure]:
    values = (member for module in modules for member in vars(module).values())
    return {member.name: member for member in values if isinstance(member, Measure)}


MARKERS = _declared_in(
    lempel_ziv, ordinal_patterns, entropy_rate, spectral, suppression, connectivity, synergy,
    stability,
)  # fmt: skip
_MAIN_MEASURES = _declared_in(
    complexity, density, granger, bipartition, dynamical_complexity, irreversibility, declarations
)
BUILT_IN = _MAIN_MEASURES | MARKERS

# The four main measures, and those that come free with them. Link tests and phi_e would each add
# about a third to the time of a run.
DEFAULT_MEASURES = ("cn", "cn_proxy1", "cn_proxy2", "cd", "bcd", "phi_ar", "phi_tilde")

# This list never grows. A name that is built in later may already be that of a user's measure,
# which then keeps it.
_RESERVED = frozenset({
    "cn", "cn_bipartition", "cn_proxy1", "cn_proxy2", "integration", "c_x", "cd", "cd_significant",
    "cd_weighted", "cd_partial", "cd_group", "transfer_entropy", "bcd", "c_prime", "phi_ar",
    "phi_e", "phi_tilde", "phi_tilde_e", "phi_star", "phi_g",
})  # fmt: skip


def _reduce(measure: Measure) -> tuple[Any, ...]:
    """Pickle a built-in measure as its name alone, since every worker has this registry."""
    if BUILT_IN.get(measure.name) is measure:
        return _look_up, (measure.name,)
    return measure.__reduce__()


def _look_up(name: str) -> Measure:
    return BUILT_IN[name]


copyreg.pickle(Measure, _reduce)


def find_measure(wanted: object) -> Measure:
    """Look up a measure by name. A package's code is imported only when its measure is named."""
    if isinstance(wanted, Measure):
        return wanted
    if callable(wanted):
        name = getattr(wanted, "__name__", wanted)
        raise DataError(f"{name!r} is a plain function. Declare it with @dyncomplex.measure.")
    if not isinstance(wanted, str):
        raise DataError(f"a measure is given by its name; got {wanted!r}.")
    offered = _offered(tuple(sys.path))
    matches = [entry for entry in offered if entry.name == wanted]
    if wanted in _RESERVED and matches:
        raise MeasureError(
            f"The measure {wanted!r} is built in, but {matches[0].value} also offers it. Rename "
            "that entry point, or uninstall its package."
        )
    if wanted in BUILT_IN or matches:
        return _load(wanted, matches) if matches else BUILT_IN[wanted]
    names = [*BUILT_IN, *sorted(offered.names)]
    hint = did_you_mean(wanted, names) or f" Choose from {', '.join(names)}."
    raise DataError(f"there is no measure {wanted!r}.{hint}")


def find_measures(wanted: Iterable[object]) -> tuple[Measure, ...]:
    """Look up several measures, without repeats. Two different ones may not share a name."""
    by_name: dict[str, Measure] = {}
    for measure in map(find_measure, wanted):
        name = measure.name
        first = BUILT_IN[name] if name in _RESERVED else by_name.get(name, measure)
        if first.function is not measure.function:
            raise DataError(f"another measure is called {name!r}. Give yours a new name=.")
        by_name.setdefault(name, measure)
    return tuple(by_name.values())


@lru_cache(maxsize=1)
def _offered(import_path: tuple[str, ...]) -> metadata.EntryPoints:
    return metadata.entry_points(group=ENTRY_POINT_GROUP)


def _load(name: str, matches: list[metadata.EntryPoint]) -> Measure:
    if len(origins := sorted({entry.value for entry in matches})) > 1:
        raise MeasureError(
            f"The measure {name!r} is offered by {' and by '.join(origins)}. Uninstall all but one."
        )
    try:
        loaded = matches[0].load()
    except Exception as error:
        raise MeasureError(
            f"The measure {name!r} cannot be loaded from {origins[0]} "
            f"({type(error).__name__}: {error}). Reinstall its package."
        ) from error
    if not isinstance(loaded, Measure):
        raise MeasureError(
            f"The measure {name!r} points to {origins[0]}, which is not a Measure. Its package "
            "must declare it with @dyncomplex.measure."
        )
    unlabelled = loaded.label == loaded.name
    return replace(loaded, name=name, label=name if unlabelled else loaded.label, phrase="")
