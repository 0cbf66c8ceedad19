"""DataFrames in place of tables, labels or regressors. They are read as files are."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from dyncomplex.errors import DyncomplexError, RecipeError

IN_MEMORY = " (in memory)"  # In the name of an input that is no file of the user's.
# What tells the rows of each kind of table apart, and the headings that may stand for it.
_KEYS = {
    "design": ("subject", r"sub|participant|patient|\bid\b"),
    "channels": ("name", r"name|label|index|number|node|roi|region|channel"),
}
_TIMES = ("time", r"time|onset|start|epoch|sec")


@contextmanager
def frames_as_files(settings: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Yield the settings with paths for DataFrames, and the prefix to hide in any text.

    Labels and regressors may also be a mapping from subjects to DataFrames.
    """
    with TemporaryDirectory() as name:
        folder, changed = Path(name).resolve(), dict(settings)
        for key in settings.keys() & {"labels", "regressors"}:
            changed[key] = _written(settings[key], folder, key, settings.get("decimal"))
        design = settings.get("design")
        design = {"table": design} if isinstance(design, pd.DataFrame) else design
        if isinstance(design, Mapping) and isinstance(table := design.get("table"), pd.DataFrame):
            types = dict.fromkeys(table.select_dtypes("category"), "categories")
            path = _written(table, folder, "design", design.get("decimal"))
            changed["design"] = {**design, "table": path, "types": types | design.get("types", {})}
        if isinstance(channels := settings.get("channels"), Mapping) and "table" in channels:
            given, mark = channels["table"], settings.get("decimal")
            tables = enumerate(given if isinstance(given, list | tuple) else [given])
            paths = [_written(x, folder, "channels", mark, str(at or "")) for at, x in tables]
            changed["channels"] = {**channels, "table": paths[0] if len(paths) == 1 else paths}
        prefix = f"{folder}{os.sep}"
        try:
            yield changed, prefix
        except DyncomplexError as error:
            error.args = (str(error).replace(prefix, ""),)
            raise


def _written(table: Any, folder: Path, role: str, decimal: str | None, subject: str = "") -> Any:
    if isinstance(table, Mapping) and all(isinstance(x, pd.DataFrame) for x in table.values()):
        for name, own in table.items():
            _written(own, folder, role, decimal, str(name))
        return str(folder / "{subject}" / f"{role}{IN_MEMORY}.csv")
    if not isinstance(table, pd.DataFrame):
        return table
    path, table = folder / subject / f"{role}{IN_MEMORY}.csv", _with_plain_columns(table, role)
    if folder not in path.resolve().parents:
        raise RecipeError(f"No file can be named after {subject!r}. Rename that subject.")
    path.parent.mkdir(parents=True, exist_ok=True)
    style = {"sep": ";", "decimal": ","} if decimal == "," else {}
    has_headings = not isinstance(table.columns, pd.RangeIndex)
    table.to_csv(path, index=False, header=has_headings, encoding="utf-8-sig", **style)
    return str(path)


def _with_plain_columns(table: pd.DataFrame, role: str) -> pd.DataFrame:
    """Make the index a column if it says anything, and refuse what a file would get wrong."""
    index, (key, headings) = table.index, _KEYS.get(role, _TIMES)
    has_key = re.search(headings, " ".join(map(str, table)), re.IGNORECASE)
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        names = [name or key for name in index.names]
        if not set(names) <= set(table.columns):
            table = table.reset_index(names=names, allow_duplicates=True)
    elif index.tolist() != list(range(len(index))) and not has_key:
        raise RecipeError(
            f"The DataFrame for `{role}` has an index other than 0, 1, 2 and so on, with no name. "
            "Name it if it gives subjects, channels or times, or else reset_index(drop=True)."
        )
    table = table.copy()
    for at, (name, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            raise RecipeError(f"Give {name!r} in the recording's own time, with no time zone.")
        if at == 0 and column.astype(str).str.match(r"\s*(#|%|//)").any():
            raise RecipeError(
                f"Text in {name!r} begins as a comment does. Put another column first."
            )
        if pd.api.types.is_timedelta64_dtype(column):
            table.isetitem(at, column.dt.total_seconds())
        elif role == "regressors" and pd.api.types.is_bool_dtype(column):
            table.isetitem(at, column.astype("Float64"))
    return table
