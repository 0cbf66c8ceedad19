"""The variations' findings: how they are stored, and how far each finding holds across them."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dyncomplex.inference.conclusions import NOT_SIGNIFICANT
from dyncomplex.results.findings import FINDING_COLUMNS, QUESTION_LABELS
from dyncomplex.results.variables import Variables, text, variable

VARIATION_ROW = "variation_row"
_COLUMNS = ("kind", "measure", *FINDING_COLUMNS[1:])
_TEXTS = (*QUESTION_LABELS, "measure", "conclusion", "reason")
_LAST = ("effect_size", "reason")
VARIATION_NAMES = {f"variation_{name}" for name in ("row", "choices", *_COLUMNS, *_LAST)}

Choices = dict[str, Any]


def describe_choices(choices: Choices) -> str:
    """As a recipe would set them."""
    return " and ".join(f"{key} = {as_written(value)}" for key, value in choices.items())


def as_written(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def variation_variables(
    choices: Sequence[Choices], outcomes: Sequence[pd.DataFrame | str]
) -> Variables:
    """A variation's outcome is its table of findings, or the reason for none."""
    tables = [
        pd.DataFrame({"reason": [own], "n_subjects": 0}) if isinstance(own, str) else own
        for own in outcomes
    ]
    table = pd.concat(
        [t.assign(choices=json.dumps(c)) for t, c in zip(tables, choices, strict=True)]
    )
    names = dict.fromkeys([*_COLUMNS, *(name for name in table if name not in _LAST), *_LAST])
    stored = {}
    for name, column in table.reindex(columns=list(names)).items():
        meaning = f"The column {name} of variations.csv"
        if name in (*_TEXTS, "choices") or str(name).endswith("_verdict"):
            stored[f"variation_{name}"] = text(
                VARIATION_ROW, column.astype(object).fillna(""), meaning
            )
        else:
            stored[f"variation_{name}"] = variable(VARIATION_ROW, column.to_numpy(), meaning)
    return stored


def _stored_rows(results: xr.Dataset) -> pd.DataFrame:
    arrays = {
        str(name): array for name, array in results.variables.items() if VARIATION_ROW in array.dims
    }
    return pd.DataFrame({name.removeprefix("variation_"): x.values for name, x in arrays.items()})


def variations_table(results: xr.Dataset) -> pd.DataFrame | None:
    """A key's column holds its numbers and words as they are, and anything else as in a recipe."""
    if VARIATION_ROW not in results.dims:
        return None
    rows = _stored_rows(results)
    cells = [
        {key: x if type(x) in (str, int, float) else as_written(x) for key, x in choices.items()}
        for choices in map(json.loads, rows.pop("choices"))
    ]
    return pd.concat([pd.DataFrame(cells, dtype=object).infer_objects(), rows], axis=1)


def shortfalls(results: xr.Dataset, failed: bool) -> dict[str, str]:
    """The reason of each variation that failed, or else of each that only lost recordings."""
    if VARIATION_ROW not in results.dims:
        return {}
    rows = _stored_rows(results)
    rows = rows[(rows.reason != "") & ((rows.measure == "") == failed)]
    return {describe_choices(json.loads(row.choices)): row.reason for row in rows.itertuples()}


@dataclass(frozen=True, eq=False)
class Robustness:
    """One of the run's findings, beside the same finding in each variation that has it."""

    question: int
    measure: int
    estimate: float
    conclusion: str
    rows: pd.DataFrame

    @property
    def choices(self) -> list[Choices]:
        return list(map(json.loads, self.rows.choices))

    @property
    def is_significant(self) -> np.ndarray:
        return ~self.rows.conclusion.isin(NOT_SIGNIFICANT).to_numpy()

    @property
    def keeps_direction(self) -> np.ndarray:
        return self.rows.estimate.to_numpy() * self.estimate > 0

    @property
    def keeps_conclusion(self) -> np.ndarray:
        """A significant finding must keep its direction too."""
        is_same = (self.rows.conclusion == self.conclusion).to_numpy()
        return is_same & (self.keeps_direction | ~self.is_significant)

    def changes(self) -> Iterator[tuple[Choices, list[str]]]:
        """The smallest sets of choices that always change it, each with what it then becomes.

        The set is empty if every variation changes it.
        """
        choices, is_changed = self.choices, ~self.keeps_conclusion
        is_reversed = self.is_significant & ~self.keeps_direction
        outcomes = "'" + self.rows.conclusion + np.where(is_reversed, "' (reversed)", "'")
        keys, is_open = list(choices[0]) if choices else [], is_changed.copy()
        for size in range(len(keys) + 1):
            candidates = {
                as_written(some): some
                for at in np.flatnonzero(is_open)
                for subset in combinations(keys, size)
                for some in [{key: choices[at][key] for key in subset}]
            }
            for some in candidates.values():
                has_them = np.array([as_written(own | some) == as_written(own) for own in choices])
                if is_changed[has_them].all():
                    is_open &= ~has_them
                    yield some, sorted(set(outcomes[has_them]))


def list_robustness(results: xr.Dataset) -> list[Robustness]:
    """For each finding of the run that some variation has too."""
    if VARIATION_ROW not in results.dims:
        return []
    by_finding = dict(iter(_stored_rows(results).groupby([*QUESTION_LABELS, "measure"])))
    questions = zip(*(results[f"finding_{name}"].values for name in QUESTION_LABELS), strict=True)
    estimates, conclusions = results.finding_estimate.values, results.finding_conclusion.values
    return [
        Robustness(question, at, estimates[question, at], conclusions[question, at], rows)
        for question, labels in enumerate(questions)
        for at, measure in enumerate(results.measure.values)
        if (rows := by_finding.get((*labels, measure))) is not None
    ]
