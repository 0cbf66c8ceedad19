"""Checking a user's tidy table, and turning its rows into observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyncomplex.errors import DataError, did_you_mean
from dyncomplex.stages.compare.values import Observation, StateValues
from dyncomplex.stats.missing import known_mean

_KEYS = ["subject", "state", "measure"]
_LEVELS = ["session", "bout"]


def as_name(key: Any) -> str:
    """An empty cell turns a column of whole numbers into floats."""
    return str(int(key) if isinstance(key, float) and key.is_integer() else key)


def checked_rows(given: Any, value: str, covariates: Sequence[str]) -> pd.DataFrame:
    """Rows with a value, with their keys as text; states and measures are categorical."""
    table = _as_frame(given)
    for name in (name for name in [*_KEYS, value, *covariates] if name not in table):
        raise DataError(
            f"The table has no column {name!r}.{did_you_mean(name, map(str, table))} It needs a "
            f"row for each subject, state and measure; `melt` makes that of a wide table."
        )
    measures = dict.fromkeys(map(as_name, table.measure.dropna()))
    numbers = {name: _numbers(table[name]) for name in (value, "bias_left") if name in table}
    table = table.assign(**numbers).dropna(subset=value)
    if table.empty:
        raise DataError(f"The column {value!r} has no values. Name another with value=.")
    table = table.assign(
        **{name: "" for name in _LEVELS if name not in table or table[name].isna().all()}
    )
    if "bias_left" not in table or table.bias_left.isna().all():
        table = table.assign(bias_left=0.0)
    for name in (name for name in [*_KEYS, *_LEVELS, *covariates] if table[name].isna().any()):
        raise DataError(f"Row {table[name].isna().idxmax()} has a value but no {name}. Fill it in.")
    for name in covariates:
        _refuse(table[name], table[name].isin([np.inf, -np.inf]))
    ordered = isinstance(table.state.dtype, pd.CategoricalDtype) and table.state.cat.ordered
    states = list(map(as_name, table.state.cat.categories)) if ordered else None
    table = table.assign(**{name: [as_name(x) for x in table[name]] for name in [*_KEYS, *_LEVELS]})
    if (repeated := table.duplicated([*_KEYS, *_LEVELS])).any():
        subject, state, measure = table.loc[repeated.idxmax(), _KEYS]
        raise DataError(
            f"{subject} has several values of {measure} in {state}. The subject is the unit: "
            "average them first, or tell them apart in a column `session` or `bout`."
        )
    return table.assign(
        state=pd.Categorical(table.state, states, ordered),
        measure=pd.Categorical(table.measure, list(measures)),
    )


def _as_frame(given: Any) -> pd.DataFrame:
    try:
        table = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise DataError(f"table must be a DataFrame; got a {type(given).__name__}.") from error
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f"The table has two columns called {twice!r}. Rename one.")
    levels = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(levels) if levels else table).reset_index(drop=True)


def _numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column.astype(object).where(column.notna()), errors="coerce").astype(
        float
    )
    _refuse(column, column.notna() & ~np.isfinite(numbers))
    return numbers


def _refuse(column: pd.Series, unfit: pd.Series) -> None:
    if unfit.any():
        raise DataError(
            f"Row {unfit.idxmax()} has {str(column[unfit.idxmax()])!r} as its {column.name}, which "
            "is no finite number. Correct it, or leave the value empty."
        )


def as_values(rows: pd.DataFrame, value: str, covariates: Sequence[str]) -> StateValues:
    measures = rows.measure.cat.remove_unused_categories().cat
    places = measures.codes.to_numpy()
    numbers = rows[[value, "bias_left"]].to_numpy(float)
    coded = np.empty((len(rows), 0))
    if covariates:
        coded = pd.get_dummies(rows[list(covariates)].infer_objects(), drop_first=True).to_numpy(
            float
        )
    bouts, observations = rows.bout.to_numpy(), []
    groups = rows.groupby(["subject", "state", "session"], observed=True).indices
    for (subject, state, session), at in groups.items():
        names, bout = np.unique(bouts[at], return_inverse=True)
        wide = np.full((len(names), len(measures.categories), 2), np.nan)
        wide[bout, places[at]] = numbers[at]
        mean = known_mean(wide)
        observations.append(
            Observation(
                subject, state, mean[:, 0], mean[:, 1], session, session, len(names),
                bouts=wide[..., 0], covariates=coded[at].mean(axis=0),
            )
        )  # fmt: skip
    return StateValues.of(measures.categories, observations)
