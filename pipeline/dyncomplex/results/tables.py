"""The results as the flat tables that go into CSV files."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from dyncomplex.errors import DataError, did_you_mean
from dyncomplex.inference.decoding import DECODED_KINDS
from dyncomplex.results.findings import DECODING_FIELDS, FINDING_COLUMNS, QUESTION_LABELS
from dyncomplex.results.networks import by_network_table, by_region_table, network_states_table
from dyncomplex.results.quality import indices_table, tests_table
from dyncomplex.results.selection import up_to_date
from dyncomplex.results.tracking import REGRESSOR, TRACKED, TRACKING_COLUMNS
from dyncomplex.results.variations import variations_table

_WINDOW_KEYS = ["recording", "subject", "state", "onset_s", "n_samples", "order", "flags"]
_STATE_COLUMNS = ["value", "value_corrected", "ci_low", "ci_high", "p_null", "n_windows"]
_COMPARISON_COLUMNS = [
    "state_a", "state_b", "difference_n_subjects", "difference", "difference_ci_low",
    "difference_ci_high", "effect_size", "p", "p_adjusted", "test", "difference_n_pairs",
    "bias_margin", "auc", "auc_between",
]  # fmt: skip
_CONTROLS = (
    "measure state_a state_b control difference ci_low ci_high p p_adjusted share verdict reason "
    "n_subjects"
)
_EFFECTS = (
    "measure kind variable state_a state_b estimate ci_low ci_high p p_adjusted n_subjects "
    "group_a group_b test"
)
_LINKS = (
    "source target state_a state_b difference p p_adjusted mixing_difference mixing_p_adjusted "
    "mixing_share mixing_verdict"
)
_BY_CHANNEL = "measure channel state_a state_b difference p p_adjusted"
_SESSIONS = "subject session state measure value n_windows"
_TRANSITIONS = "measure state_a state_b time_s change stderr n_subjects p_adjusted"
_ARTEFACTS = "recording onset_s duration_s kind channel score stored_s"
_TRUST = "state measure truth estimate corrected rmse coverage coverage_error"

Make = Callable[[xr.Dataset], pd.DataFrame | None]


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


def _decoding(results: xr.Dataset) -> pd.DataFrame | None:
    if "decoding_gain" not in results:
        return None
    names = [*(f"finding_{name}" for name in QUESTION_LABELS), *DECODING_FIELDS]
    table = _flatten(results, names, ["question", "decoding_measure"])
    table = table[[names[0], "decoding_measure", *names[1:]]]
    table = table.rename(columns=lambda name: name.partition("_")[2])
    return table[table.kind.isin(DECODED_KINDS)]


def _windows(results: xr.Dataset) -> pd.DataFrame:
    names = [str(name) for name, each in results.data_vars.items() if each.dims == ("window",)]
    table = _flatten(results, names, ["window"]).drop(columns="window")
    table = table.rename(columns=lambda name: name.removeprefix("window_"))
    leading = [*_WINDOW_KEYS, *results.measure.values]
    table = table[leading + [name for name in table if name not in leading]]
    for at, name in enumerate(results[REGRESSOR].values if REGRESSOR in results else ()):
        table[f"{name} (regressor)" if name in table else name] = results.window_regressors[:, at]
    return table


def _states(results: xr.Dataset) -> pd.DataFrame:
    table = _flatten(results, _STATE_COLUMNS, ["subject", "state", "measure"])
    return table[table.n_windows > 0]


def _comparisons(results: xr.Dataset) -> pd.DataFrame:
    table = _flatten(results, _COMPARISON_COLUMNS, ["contrast", "measure"]).drop(columns="contrast")
    return table.rename(columns=lambda name: name.removeprefix("difference_"))


def _from_prefix(prefix: str, dims: str, columns: str, keep: str = "") -> Make:
    """A table whose columns are dimensions, or variables that are named ``prefix_column``.

    ``keep`` is a query for its rows. A run with no such variable or row has no such table.
    """

    def make(results: xr.Dataset) -> pd.DataFrame | None:
        names = {f"{prefix}_{c}": c for c in columns.split() if f"{prefix}_{c}" in results}
        if not names:
            return None
        states = ["state_a", "state_b"] if "contrast" in dims else []
        table = _flatten(results, [*states, *names.keys() - dims.split()], dims.split())
        table = table.rename(columns=names | {"transition_time": "time_s"})
        table = table[[name for name in columns.split() if name in table]]
        return None if table.empty else table.query(keep) if keep else table

    return make


# By the stem of its file.
TABLES: dict[str, Make] = {
    "findings": findings_table,
    "windows": _windows,
    "states": _states,
    "comparisons": _comparisons,
    "controls": _from_prefix("control", "contrast measure control", _CONTROLS),
    "effects": _from_prefix("term", "term measure", _EFFECTS),
    "tracking": _from_prefix("tracking", f"{TRACKED} measure", TRACKING_COLUMNS),
    "links": _from_prefix("link", "contrast source target", _LINKS, "source != target"),
    "by_channel": _from_prefix("map", "contrast map_measure channel", _BY_CHANNEL),
    "by_network": by_network_table,
    "network_states": network_states_table,
    "by_region": by_region_table,
    "sessions": _from_prefix("session", "session_row measure", _SESSIONS),
    "transitions": _from_prefix(
        "transition", "transition measure transition_time", _TRANSITIONS, "n_subjects > 0"
    ),
    "variations": variations_table,
    "decoding": _decoding,
    "quality": indices_table,
    "quality_tests": tests_table,
    "artefacts": _from_prefix("artefact", "artefact", _ARTEFACTS),
    "omnibus": _from_prefix("omnibus", "measure", "measure p p_adjusted test"),
    "trust": _from_prefix("trust", "state measure", _TRUST),
}


def all_tables(results: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables that this run has."""
    return {name: rows for name, make in TABLES.items() if (rows := make(results)) is not None}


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
    if stem in TABLES and (rows := TABLES[stem](results)) is not None:
        return rows.reset_index(drop=True)
    what = "This run has no" if stem in TABLES else "There is no"
    hint = "" if stem in TABLES else did_you_mean(stem, TABLES)
    raise DataError(f"{what} table {stem!r}.{hint} The run has {', '.join(all_tables(results))}.")
