"""The results as the flat tables that go into CSV files."""

import pandas as pd
import xarray as xr

_WINDOW_KEYS = ["recording", "subject", "state", "onset_s", "n_samples", "order", "flags"]
_STATE_COLUMNS = ["value", "value_corrected", "ci_low", "ci_high", "p_null", "n_windows"]
_COMPARISON_COLUMNS = [
    "state_a", "state_b", "n_subjects", "difference", "difference_ci_low", "difference_ci_high",
    "effect_size", "p", "p_adjusted", "test", "n_pairs", "bias_margin", "auc", "auc_between",
]  # fmt: skip


def _flatten(results: xr.Dataset, names: list[str], dims: list[str]) -> pd.DataFrame:
    return results[names].reset_coords(drop=True).to_dataframe(dims).reset_index()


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
    # Older files count subjects only by contrast.
    names = [f"difference_{n}" if f"difference_{n}" in results else n for n in _COMPARISON_COLUMNS]
    table = _flatten(results, names, ["contrast", "measure"]).drop(columns="contrast")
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


def all_tables(results: xr.Dataset) -> dict[str, pd.DataFrame | None]:
    """Each table by the stem of its file; None for one that this run does not have."""
    trust = [str(name) for name in results.data_vars if str(name).startswith("trust_")]
    omnibus = [name for name in ("omnibus_p", "omnibus_p_adjusted") if name in results]

    def optional(names: list[str], dims: list[str]) -> pd.DataFrame | None:
        if not names:
            return None
        short = {name: name.partition("_")[2] for name in names}
        return _flatten(results, names, dims).rename(columns=short)

    return {
        "windows": windows_table(results),
        "states": states_table(results),
        "comparisons": comparisons_table(results),
        "controls": controls_table(results),
        "effects": effects_table(results),
        "links": links_table(results),
        "by_channel": channels_table(results),
        "sessions": sessions_table(results),
        "transitions": transitions_table(results),
        "artefacts": artefacts_table(results),
        "omnibus": optional(omnibus, ["measure"]),
        "trust": optional(trust, ["state", "measure"]),
    }
