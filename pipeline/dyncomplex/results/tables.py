"""The results as the flat tables that go into CSV files."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from dyncomplex.errors import DataError, did_you_mean
from dyncomplex.results.findings import FINDING_COLUMNS
from dyncomplex.results.selection import up_to_date

_WINDOW_KEYS = ["recording", "subject", "state", "onset_s", "n_samples", "order", "flags"]
_STATE_COLUMNS = ["value", "value_corrected", "ci_low", "ci_high", "p_null", "n_windows"]
_COMPARISON_COLUMNS = [
    "state_a", "state_b", "difference_n_subjects", "difference", "difference_ci_low",
    "difference_ci_high", "effect_size", "p", "p_adjusted", "test", "difference_n_pairs",
    "bias_margin", "auc", "auc_between",
]  # fmt: skip


def _flatten(results: xr.Dataset, names: list[str], dims: list[str]) -> pd.DataFrame:
    return results[names].reset_coords(drop=True).to_dataframe(dims).reset_index()


def findings_table(results: xr.Dataset) -> pd.DataFrame:
    names = [f"finding_{name}" for name in FINDING_COLUMNS]
    table = _flatten(results, names, ["question", "measure"])
    table = table.rename(columns=lambda name: name.removeprefix("finding_"))
    table = table[["kind", "measure", *FINDING_COLUMNS[1:]]]
    for at, control in enumerate(results.control.values if "finding_share" in results else ()):
        for name in ("share", "verdict"):
            table[f"{control}_{name}"] = results[f"finding_{name}"].values[..., at].ravel()
    return table


def windows_table(results: xr.Dataset) -> pd.DataFrame:
    names = [str(name) for name, each in results.data_vars.items() if each.dims == ("window",)]
    table = _flatten(results, names, ["window"]).drop(columns="window")
    table = table.rename(columns=lambda name: name.removeprefix("window_"))
    leading = [*_WINDOW_KEYS, *results.measure.values]
    return table[leading + [name for name in table if name not in leading]]


def states_table(results: xr.Dataset) -> pd.DataFrame:
    table = _flatten(results, _STATE_COLUMNS, ["subject", "state", "measure"])
    return table[table.n_windows > 0]


def comparisons_table(results: xr.Dataset) -> pd.DataFrame:
    table = _flatten(results, _COMPARISON_COLUMNS, ["contrast", "measure"]).drop(columns="contrast")
    return table.rename(columns=lambda name: name.removeprefix("difference_"))


def _prefixed(
    results: xr.Dataset, prefix: str, dims: list[str], columns: str, **renamed: str
) -> pd.DataFrame | None:
    """The variables ``prefix_column`` and the named dimensions; None if the run has none."""
    own = {f"{prefix}_{name}": name for name in columns.split() if f"{prefix}_{name}" in results}
    if not own:
        return None
    states = ["state_a", "state_b"] * ("contrast" in dims)
    table = _flatten(results, [*states, *(name for name in own if name not in dims)], dims).rename(
        columns=own | renamed
    )
    return table[[name for name in columns.split() if name in table]]


def controls_table(results: xr.Dataset) -> pd.DataFrame | None:
    columns = (
        "measure state_a state_b control difference ci_low ci_high p p_adjusted "
        "share verdict reason n_subjects"
    )
    return _prefixed(results, "control", ["contrast", "measure", "control"], columns)


def effects_table(results: xr.Dataset) -> pd.DataFrame | None:
    columns = (
        "measure kind variable state_a state_b estimate ci_low ci_high p p_adjusted n_subjects "
        "group_a group_b test"
    )
    return _prefixed(results, "term", ["term", "measure"], columns)


def links_table(results: xr.Dataset) -> pd.DataFrame | None:
    columns = (
        "source target state_a state_b difference p p_adjusted mixing_difference mixing_p_adjusted "
        "mixing_share mixing_verdict"
    )
    table = _prefixed(results, "link", ["contrast", "source", "target"], columns)
    return None if table is None else table[table.source != table.target]


def channels_table(results: xr.Dataset) -> pd.DataFrame | None:
    columns = "measure channel state_a state_b difference p p_adjusted"
    return _prefixed(results, "map", ["contrast", "map_measure", "channel"], columns)


def sessions_table(results: xr.Dataset) -> pd.DataFrame | None:
    columns = "subject session state measure value n_windows"
    return _prefixed(results, "session", ["session_row", "measure"], columns)


def transitions_table(results: xr.Dataset) -> pd.DataFrame | None:
    columns = "measure state_a state_b time_s change stderr n_subjects p_adjusted"
    dims = ["transition", "measure", "transition_time"]
    table = _prefixed(results, "transition", dims, columns, transition_time="time_s")
    return None if table is None else table[table.n_subjects > 0]


def artefacts_table(results: xr.Dataset) -> pd.DataFrame | None:
    columns = "recording onset_s duration_s kind channel score stored_s"
    table = _prefixed(results, "artefact", ["artefact"], columns)
    return None if table is None or table.empty else table


def omnibus_table(results: xr.Dataset) -> pd.DataFrame | None:
    return _prefixed(results, "omnibus", ["measure"], "measure p p_adjusted")


def trust_table(results: xr.Dataset) -> pd.DataFrame | None:
    columns = "state measure truth estimate corrected rmse coverage coverage_error"
    return _prefixed(results, "trust", ["state", "measure"], columns)


# By the stem of its file. Each gives None for a run that has no such table.
_TABLES: dict[str, Callable[[xr.Dataset], pd.DataFrame | None]] = {
    "findings": findings_table,
    "windows": windows_table,
    "states": states_table,
    "comparisons": comparisons_table,
    "controls": controls_table,
    "effects": effects_table,
    "links": links_table,
    "by_channel": channels_table,
    "sessions": sessions_table,
    "transitions": transitions_table,
    "artefacts": artefacts_table,
    "omnibus": omnibus_table,
    "trust": trust_table,
}


def all_tables(results: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables that this run has."""
    return {name: rows for name, make in _TABLES.items() if (rows := make(results)) is not None}


def table(results: xr.Dataset, name: str) -> pd.DataFrame:
    """Give any of a run's output tables as a DataFrame.

    Parameters
    ----------
    results : xarray.Dataset
        From `analyze`, `load_results` or `select`.
    name : str
        The name of the table's file, with or without ".csv", such as "findings" or "windows".

    Returns
    -------
    table : DataFrame
        The rows and columns of that file. Text that does not apply is empty, not NaN.

    Raises
    ------
    DataError
        If there is no such table, or this run has none.

    See Also
    --------
    summary, select

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(3, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> dc.table(results, "findings")[["kind", "measure", "n_subjects", "conclusion"]]
           kind measure  n_subjects    conclusion
    0  contrast      cd           3  inconclusive
    """
    results, stem = up_to_date(results, whole=True), str(name).removesuffix(".csv")
    if stem in _TABLES and (rows := _TABLES[stem](results)) is not None:
        return rows.reset_index(drop=True)
    what = "This run has no" if stem in _TABLES else "There is no"
    hint = "" if stem in _TABLES else did_you_mean(stem, _TABLES)
    raise DataError(f"{what} table {stem!r}.{hint} The run has {', '.join(all_tables(results))}.")
