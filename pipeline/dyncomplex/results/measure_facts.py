"""What the results keep of each measure's declaration, so that a report needs no user's code."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from dyncomplex.measures.options import Options


@dataclass(frozen=True)
class MeasureFacts:
    """See `Measure`. ``columns`` are its own, then its bands or lags."""

    name: str
    label: str
    phrase: str
    meaning: str
    citation: str
    columns: Sequence[str]
    needs: Sequence[str]
    options: Sequence[str]
    resampling: str
    shortcut: str
    headline: int
    invalid_flags: Sequence[str]  # Windows in which it means nothing have one of these.
    is_by_channel: bool = False
    is_spectral: bool = False  # A function of each channel's power spectrum.
    exempt_controls: Sequence[str] = ()
    is_granger: bool = False  # It comes with the Granger matrix.
    profiles: Sequence[str] = ()  # The variables that hold its maps and curves.


def describe_measures(options: "Options") -> str:
    """As JSON text."""
    facts = []
    for each in options.measures:
        columns = each.columns(options)
        shaped = columns[0]
        described = MeasureFacts(
            each.name,
            each.label,
            shaped.phrase.format(options=options) if each.is_built_in else each.phrase,
            each.meaning,
            each.citation,
            [column.name for column in columns],
            sorted(shaped.needs),
            sorted(each.options),
            each.resampling,
            each.cost(options).shortcut,
            each.headline,
            [caveat.flag for caveat in each.caveats if caveat.invalidates],
            each.least_channels == 1 and not each.needs_full_rank,
            each.least_channels == 1 and "spectrum_control" in shaped.exempt,
            [control for control in ("spectrum", "mixing") if shaped.why_no_control(control)],
            any(profile.name == "granger" for profile in each.profiles),
            [profile.name for column in columns for profile in column.profiles],
        )
        facts.append(asdict(described))
    return json.dumps(facts)


def read_facts(results: xr.Dataset) -> list[MeasureFacts]:
    return [MeasureFacts(**each) for each in json.loads(results.attrs["measures"])]


def facts_by_column(results: xr.Dataset) -> dict[str, MeasureFacts]:
    """For each of the results' measures, bands and lags, the facts of its measure."""
    by_column = {name: facts for facts in read_facts(results) for name in facts.columns}
    return {str(name): by_column[name] for name in results.measure.values}


def has_flag(flags: np.ndarray, flag: str) -> np.ndarray:
    """Which entries, each a list separated by semicolons, hold this flag."""
    kinds, which = np.unique(flags, return_inverse=True)
    return np.array([flag in kind.split(";") for kind in kinds], bool)[which]


def invalid_shares(results: xr.Dataset) -> dict[str, float]:
    """For each measure, the share of the windows or pooled models in which it means nothing."""

    def share(flag: str, is_pooled: bool) -> float:
        if is_pooled:
            return float(has_flag(results.pooled_flags.values, flag)[results.n_windows > 0].mean())
        return float(has_flag(results["flags"].values, flag)[results.used].mean())

    columns = zip(facts_by_column(results).items(), results.measure_pooled.values, strict=True)
    return {
        name: max((share(flag, is_pooled) for flag in facts.invalid_flags), default=0)
        for (name, facts), is_pooled in columns
    }


def unsteady_directions(results: xr.Dataset) -> np.ndarray:
    """By contrast and measure: a Phi whose sign depends on the normaliser or on pooling."""
    if "variant_difference" not in results:
        return np.zeros(results.p.shape, bool)
    is_phi = ["normalise" in facts.options for facts in facts_by_column(results).values()]
    differences = results.variant_difference.values
    return (differences > 0).any(axis=2) & (differences < 0).any(axis=2) & is_phi
