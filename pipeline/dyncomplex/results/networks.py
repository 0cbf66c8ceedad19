"""The Dataset's variables and tables by network and by region."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dyncomplex.inference.findings import Finding
from dyncomplex.inference.values import BY_NETWORK
from dyncomplex.results.findings import FINDING_COLUMNS, QUESTION_LABELS, finding_variables
from dyncomplex.results.values import stored_values
from dyncomplex.results.variables import CELL, Grid, Variables, text, variable
from dyncomplex.stages.pipeline import Analysis
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

TEST, REGION_MEASURE, RANKS = "by_network_test", "by_region_measure", "rank_difference"
_LABELS = {"measure": "Measure", "source": "A network", "target": "The same network, or another"}
_COLUMNS = FINDING_COLUMNS[len(QUESTION_LABELS) :]
_NUMBERS = (*_COLUMNS, "effect_size", "share", "verdict")
NETWORK_NAMES = {
    *(f"by_network_{name}" for name in (*_LABELS, *_NUMBERS, "test", "least_p")),
    *(f"by_region_{name}" for name in ("measure", "value", "network", "position")),
}


def network_variables(analysis: Analysis, grid: Grid) -> Variables:
    """What labels the stored maps by network, and what is known of each region."""
    variables = {}
    for name, pairs in analysis.networks.pairs.items():
        columns = analysis.values.maps[name].columns, *zip(*pairs, strict=True)
        for (label, meaning), own in zip(_LABELS.items(), columns, strict=True):
            variables[f"values_{name}_{label}"] = text(f"values_{name}_column", own, meaning)
    regions, channels = analysis.plan.regions, analysis.plan.options.channels
    if regions.networks:
        owners = {channel: name for name, own in regions.networks.items() for channel in own}
        networks = (owners.get(channel, "") for channel in channels)
        variables["by_region_network"] = text("channel", networks, "The channel's network")
    if regions.coordinates:
        points = [regions.coordinates.get(channel, np.full(3, np.nan)) for channel in channels]
        meaning = "Coordinates, as the table or the atlas gives them"
        variables["by_region_position"] = variable(("channel", "axis"), points, meaning)
    return variables | _region_values(analysis, grid, is_wanted=bool(variables))


def _region_values(analysis: Analysis, grid: Grid, is_wanted: bool) -> Variables:
    """A region's value of a measure of pairs is its mean with every other region."""
    cells = analysis.networks.cells if analysis.plan.options.subsets else analysis.cells
    names = [x for x in (cells[0].profiles if cells else ()) if _measure_of(x)]
    if not (names and (is_wanted or "synergy_by_pair" in names)):
        return {}

    def by_region(values: Array) -> Array:
        if values.ndim == 1:
            return values
        others = np.where(np.eye(len(values), dtype=bool), 0, values)
        return others.sum(axis=1, dtype=float) / (len(values) - 1)

    rows = [np.transpose([by_region(cell.profiles[name]) for name in names]) for cell in cells]
    values = Grid(list(grid.rows), list(grid.columns), cells).fill(rows)
    meaning = "The channel's own value, or its mean with all others; not corrected for bias"
    return {
        REGION_MEASURE: text(REGION_MEASURE, map(_measure_of, names), "Measure"),
        "by_region_value": variable((*CELL, "channel", REGION_MEASURE), values, meaning),
    }


def _measure_of(profile: str) -> str:
    measure, _, layout = profile.rpartition("_by_")
    return measure if layout in ("pair", "channel") and not measure.startswith("atom_") else ""


def network_test_variables(
    results: xr.Dataset, findings: Mapping[str, Sequence[Finding]], controls: Sequence[str]
) -> Variables:
    """The columns of by_network.csv, with the tests of both maps in the order of the measures."""
    if not any(findings.values()):
        return {}
    maps = []
    for name, own in findings.items():
        labels = {label: results[f"values_{name}_{label}"].values for label in _LABELS}
        tests = finding_variables(own, len(labels["measure"]), controls)
        variables = {x: tests[f"finding_{x}"] for x in _NUMBERS if f"finding_{x}" in tests}
        variables |= {label: text("measure", labels[label], _LABELS[label]) for label in labels}
        maps.append(xr.Dataset({f"by_network_{x}": array for x, array in variables.items()}))
    joined = xr.concat(maps, "measure").rename_dims(measure=TEST)
    places = results.indexes["measure"].get_indexer(joined.by_network_measure.values)
    joined = joined.isel({TEST: np.argsort(places, kind="stable")})
    least_p = np.min([[x.estimate.result.least_p for x in own] for own in findings.values()], 0)
    joined["by_network_least_p"] = variable("question", least_p, "Least possible p_adjusted")
    return {str(name): array for name, array in joined.variables.items()}


def keep_network_measures(results: xr.Dataset, gone: Collection[str]) -> xr.Dataset:
    """``gone`` names the measures and the profiles that a selection drops."""
    for prefix in (f"values_{x}" for x in BY_NETWORK if f"values_{x}_measure" in results):
        is_kept = ~np.isin(results[f"{prefix}_measure"], list(gone))
        results = results.isel({f"{prefix}_column": is_kept})
        if not is_kept.any():
            results = results.drop_vars([x for x in results.variables if str(x).startswith(prefix)])
    if REGION_MEASURE not in results.dims:
        return results
    is_kept = ~np.isin(results[REGION_MEASURE], list(map(_measure_of, gone)))
    return (
        results.isel({REGION_MEASURE: is_kept})
        if is_kept.any()
        else results.drop_dims(REGION_MEASURE)
    )


def by_network_table(results: xr.Dataset) -> pd.DataFrame | None:
    if TEST not in results.dims:
        return None
    names = [f"by_network_{name}" for name in _LABELS] + [f"finding_{x}" for x in QUESTION_LABELS]
    names += [f"by_network_{name}" for name in _COLUMNS]
    table = results[names].reset_coords(drop=True).to_dataframe(["question", TEST])
    table = table.rename(columns=lambda x: x.removeprefix("by_network_").removeprefix("finding_"))
    for at, control in enumerate(results.control.values if "by_network_share" in results else ()):
        for name in ("share", "verdict"):
            table[f"{control}_{name}"] = results[f"by_network_{name}"].values[..., at].ravel()
    return table.reset_index(drop=True)


def network_states_table(results: xr.Dataset) -> pd.DataFrame | None:
    """Each subject's values in each state, as they are tested."""
    if not (names := [name for name in BY_NETWORK if f"values_{name}_measure" in results]):
        return None
    maps, tables = stored_values(results).maps, []
    for name in names:
        labels = {label: results[f"values_{name}_{label}"].values for label in _LABELS}
        for state in results.state.values:
            means = maps[name].main.subject_means([state])
            for subject, values in zip(means.subjects, means.value[:, 0], strict=True):
                row = {"subject": subject, "state": state, **labels, "value": values}
                tables.append(pd.DataFrame(row))
    return pd.concat(tables, ignore_index=True) if tables else None


def region_means(results: xr.Dataset) -> dict[str, Array]:
    """Over subjects, as (states, channels). Ranks are of those means, as in Luppi et al. (2022)."""
    means = np.moveaxis(known_mean(results.by_region_value.values), -1, 0)
    by_name = dict(zip(results[REGION_MEASURE].values.tolist(), means, strict=True))
    if {"synergy", "redundancy"} <= by_name.keys():
        from scipy.stats import rankdata  # Slow to import.

        by_name[RANKS] = np.subtract(
            *(rankdata(by_name[x], axis=1) for x in ("synergy", "redundancy"))
        )
    return by_name


def by_region_table(results: xr.Dataset) -> pd.DataFrame | None:
    if "by_region_value" not in results:
        return None
    regions = pd.DataFrame({"channel": results.channel.values})
    if "by_region_network" in results:
        regions["network"] = results.by_region_network.values
    if "by_region_position" in results:
        regions[["x", "y", "z"]] = results.by_region_position.values
    table = pd.DataFrame({"state": results.state.values}).merge(regions, "cross")
    return table.assign(**{name: means.ravel() for name, means in region_means(results).items()})
