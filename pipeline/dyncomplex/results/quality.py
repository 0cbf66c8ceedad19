"""The indices of quality and their tests, as the Dataset's variables and as tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from dyncomplex.inference.findings import Finding
from dyncomplex.inference.quality import INDICES, QualityRow, log_indices
from dyncomplex.results.findings import QUESTION_LABELS
from dyncomplex.results.variables import Variables, text, variable

EVOKED_ALPHA = 0.01  # The most chance of a false alarm in a run, over all its states.
# An amplifier's faint lines keep their phase too, and are significant in a large cohort.
LEAST_CONSISTENCY = 0.005
_LABELS = QualityRow._fields[:3]
_EVOKED = {
    "phase_consistency": "Pairwise phase consistency of its epochs, up to 30 Hz",
    "evoked_p": "p-value that its epochs share no time-locked response",
}
_TESTS = {
    "ratio": "First over second, of geometric means; for a trend, the factor for each unit",
    "p": "Two-sided p-value",
    "p_adjusted": "Corrected over the indices, and questions of one kind",
}
QUALITY_NAMES = {
    f"quality_{name}"
    for name in (*_LABELS, *_EVOKED, *_TESTS, "row", "index", "value", "band", "edge", "explains")
}


def quality_variables(
    rows: Sequence[QualityRow], bands: Mapping[str, tuple[float, float]]
) -> Variables:
    dim, index = "quality_row", "quality_index"
    edges = [bands.get(name, (np.nan, np.nan)) for name in INDICES]
    labels = {
        f"quality_{name}": text(dim, (row[at] for row in rows), name.title())
        for at, name in enumerate(_LABELS)
    }
    evoked = {
        f"quality_{name}": variable(dim, [getattr(row, name) for row in rows], meaning)
        for name, meaning in _EVOKED.items()
    }
    return {
        **labels,
        **evoked,
        index: text(index, INDICES, "Index of quality"),
        "quality_value": variable((dim, index), [row.indices for row in rows], "By recording"),
        "quality_band": variable((index, "quality_edge"), edges, "The index's band", "Hz"),
    }


def stored_quality(results: xr.Dataset) -> list[QualityRow]:
    if "quality_value" not in results:
        return []
    columns = (results[f"quality_{name}"].values for name in (*_LABELS, "value", *_EVOKED))
    return [QualityRow(*row) for row in zip(*columns, strict=True)]


def evoked_states(rows: Sequence[QualityRow]) -> list[str]:
    """The states whose epochs share a response, by Fisher's method over their recordings."""
    tested = defaultdict(list)
    for row in (row for row in rows if np.isfinite(row.evoked_p)):
        tested[row.state].append((row.phase_consistency, row.evoked_p))
    states = []
    for state, pairs in tested.items():
        consistency, p = np.transpose(pairs)
        combined = special.chdtrc(2 * len(p), -2 * np.log(p).sum())
        if combined <= EVOKED_ALPHA / len(tested) and consistency.mean() >= LEAST_CONSISTENCY:
            states.append(state)
    return states


def quality_test_variables(findings: Sequence[Finding], n_measures: int) -> Variables:
    numbers = np.full((len(_TESTS), len(findings), len(INDICES)), np.nan)
    is_lost = np.zeros((len(findings), n_measures, len(INDICES)), bool)
    for at, check in enumerate(finding.quality for finding in findings):
        if check:
            result, is_lost[at] = check.estimate.result, check.is_lost
            with np.errstate(over="ignore"):  # A dose in tiny units has a huge slope.
                numbers[:, at] = np.exp(result.difference), result.p, result.p_family
    variables = {
        f"quality_{name}": variable(("question", "quality_index"), values, meaning)
        for (name, meaning), values in zip(_TESTS.items(), numbers, strict=True)
    }
    dims = ("question", "measure", "quality_index")
    meaning = "True if the groups differ in the index, and adjusting for it loses the finding"
    return variables | {"quality_explains": variable(dims, is_lost, meaning)}


def indices_table(results: xr.Dataset) -> pd.DataFrame | None:
    if not (rows := stored_quality(results)):
        return None
    joined = log_indices(row._replace(session="") for row in rows)
    logs = {(subject, state): own for (subject, _, state), own in joined.items()}
    cells = [(a, b) for a in results.subject.values for b in results.state.values if (a, b) in logs]
    table = pd.DataFrame(np.exp([logs[cell] for cell in cells]), columns=INDICES)
    table["clean_seconds"] = table.clean_seconds.fillna(0).round(6)
    return pd.concat([pd.DataFrame(cells, columns=["subject", "state"]), table], axis=1)


def tests_table(results: xr.Dataset) -> pd.DataFrame | None:
    """A row for each question and index that has an estimate."""
    if "quality_ratio" not in results:
        return None
    numbers = np.array([results[f"quality_{name}"].values for name in _TESTS])
    labels = np.array([results[f"finding_{name}"].values for name in QUESTION_LABELS], object)
    measures, explains = results.measure.values, results.quality_explains.values
    rows = [
        (INDICES[i], *labels[:, at], *numbers[:, at, i], ";".join(measures[explains[at, :, i]]))
        for at, i in np.argwhere(np.isfinite(numbers[0]))
    ]
    columns = ["quality", *QUESTION_LABELS, *_TESTS, "explains"]
    return pd.DataFrame(rows, columns=columns) if rows else None


def question_in_words(labels: Sequence[str]) -> str:
    """From the labels of findings.csv."""
    kind, column, state_a, state_b, group_a, group_b = labels
    return {
        "contrast": f"{state_a} against {state_b}",
        "group": f"{group_a} against {group_b} in {state_a}",
        "interaction": f"{group_a} against {group_b} in the change from {state_b} to {state_a}",
    }.get(kind, f"each unit of {column}")
