"""The report's tables, other than those of the contrasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.report.results_view import Run
from dyncomplex.report.wording import (
    UNKNOWN,
    counted,
    interval,
    listed,
    number,
    p_value,
    percent,
    time_unit,
)
from dyncomplex.utils.arrays import Array

MOST_ROWS = 200
_MOST_NAMED = 8
_MOST_REASONS = 20


@dataclass(frozen=True)
class Table:
    """The first ``n_text`` columns hold words, and the rest numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_text: int = 1


def means_table(run: Run) -> Table:
    rows = [
        [run.with_unit(measure), *(_mean_in(run, state, measure) for state in run.measured)]
        for measure in range(len(run.measures))
    ]
    return Table(["Measure", *run.measured_states], rows)


def group_means_table(run: Run) -> Table:
    """A row for each group and state, with the number of subjects."""
    rows = []
    for group, values in zip(run.texts("group"), run["group_value"], strict=True):
        for name, state in zip(run.measured_states, run.measured, strict=True):
            by_measure = [column[np.isfinite(column)] for column in values[:, state].T]
            rows.append([group, name, str(max(map(len, by_measure))), *map(_spread, by_measure)])
    measures = map(run.with_unit, range(len(run.measures)))
    return Table(["Group", "State", "Subjects", *measures], rows, n_text=2)


def _spread(values: Array) -> str:
    if len(values) > 1:
        return f"{number(values.mean())} ± {number(values.std(ddof=1), 2)}"
    return number(values[0]) if len(values) else UNKNOWN


def _mean_in(run: Run, state: int, measure: int) -> str:
    """With the spread over subjects, or with a lone subject's own interval."""
    (having,) = np.nonzero(np.isfinite(run.values[:, state, measure]))
    values = run.values[having, state, measure]
    if len(having) != 1:
        return _spread(values)
    ends = interval(*(run[name][having[0], state, measure] for name in ("ci_low", "ci_high")))
    return number(values[0]) + (f" ({ends})" if ends != UNKNOWN else "")


def glossary_table(run: Run) -> Table:
    labels = dict(zip(run.measures, run.labels, strict=True))
    rows = [[labels.get(each.name, each.label), each.meaning] for each in run.declared]
    return Table(["Measure", "Meaning"], rows, n_text=2)


def omnibus_table(run: Run) -> Table | None:
    if not run.knows("omnibus_p"):
        return None
    tests = zip(run.labels, run["omnibus_p"], run["omnibus_p_adjusted"], strict=True)
    rows = [[label, *(p_value(p, run.alpha) for p in both)] for label, *both in tests]
    return Table(["Measure", "p", "Corrected p"], rows)


def data_table(run: Run) -> Table:
    scale, unit = time_unit(run["seconds_labelled"].sum(axis=0).max())
    cut, used = run.count_by_state(run["used"] | True), run["n_windows"].sum(axis=0)
    columns = {
        "Subjects": map("{:,}".format, (run["n_windows"] > 0).sum(axis=0)),
        f"Labelled ({unit})": map("{:,.1f}".format, run["seconds_labelled"].sum(axis=0) / scale),
        f"Analysed ({unit})": map("{:,.1f}".format, run["seconds_analysed"].sum(axis=0) / scale),
        "Windows used": map("{:,}".format, used),
        "Windows left out": map("{:,}".format, cut - used),
    }
    if run.knows("whiteness_p"):
        checked = run.count_by_state(np.isfinite(run["whiteness_p"]))
        coloured = run.count_by_state(run.flagged("residuals_not_white"))
        columns["Residuals not white"] = map(percent, coloured / np.where(checked, checked, np.nan))
    for fit, key in (("windows", "order"), ("pooled", "pooled_order")):
        if run.knows(f"error_left_{fit}"):
            heading = f"Prediction error that an order above {run.choices[key]} would remove"
            columns[heading] = map(percent, run[f"error_left_{fit}"])
    return Table(["State", *columns], list(zip(run.states, *columns.values(), strict=True)))


def artefacts_table(run: Run) -> Table | None:
    if "artefacts" not in run or not (spoilt := run["artefacts"] != "").any():
        return None
    every, flagged = run.count_by_state(spoilt | True), run.count_by_state(spoilt)
    kinds = sorted({kind for each in set(run["artefacts"][spoilt]) for kind in each.split(";")})
    columns = {
        "Windows": map("{:,}".format, every),
        "With artefacts": map("{:,}".format, flagged),
        "Share": map(percent, flagged / np.where(every, every, np.nan)),
    } | {
        kind.title(): map("{:,}".format, run.count_by_state(run.flagged(kind, "artefacts")))
        for kind in kinds
    }
    return Table(["State", *columns], list(zip(run.states, *columns.values(), strict=True)))


def bad_channels_table(run: Run) -> Table | None:
    if not run.knows("bad_share"):
        return None
    found = (
        run.rows("bad_recording", "bad_channel", "bad_fault"),
        run["bad_left_out"],
        run["bad_share"],
    )
    rows = [
        [*names, "left out" if is_left_out else "kept", percent(share)]
        for names, is_left_out, share in zip(*found, strict=True)
    ]
    return Table(["Recording", "Electrode", "Fault", "Fate", "Share of the time"], rows, 4)


def subjects_table(run: Run) -> Table:
    counts = zip(run.subjects, run["n_windows"], strict=True)
    rows = [[subject, *map("{:,}".format, row)] for subject, row in counts]
    return Table(["Subject", *run.states], rows)


def validation_table(run: Run) -> Table | None:
    if not run.knows("trust_truth"):
        return None
    rows = []
    for measure, state in np.argwhere(np.isfinite(run["trust_truth"].T)):
        *sizes, covered, error = (
            run[f"trust_{name}"][state, measure]
            for name in ("truth", "estimate", "corrected", "rmse", "coverage", "coverage_error")
        )
        coverage = f"{covered:.0%} ± {error:.0%}" if np.isfinite(covered + error) else UNKNOWN
        rows.append([run.with_unit(measure), run.states[state], *map(number, sizes), coverage])
    headings = ["Measure", "State", "Truth", "Uncorrected", "Corrected", "RMS error", "Coverage"]
    return Table(headings, rows, n_text=2)


def left_out_tables(run: Run) -> dict[str, Table]:
    """By title; only those with something in them."""
    reasons, counts = np.unique(run["reason"][~run["used"]], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_REASONS]
    windows = [(counted(counts[at], "window"), str(reasons[at])) for at in commonest]
    if rest := counts.sum() - counts[commonest].sum():
        windows.append((counted(rest, "window"), "Other reasons, which windows.csv gives."))
    if run.recipe["windows"].get("pool") and (spoilt := run["used"].sum() - run.n_compared_windows):
        windows.append((counted(spoilt, "window"), "Pooling passes over those with artefacts."))
    by_recording: dict[str, list[str]] = {}
    for name, note in run.rows("note_recording", "note"):
        by_recording.setdefault(name or "The whole run", []).append(note)
    notes = [(name, " ".join(each)) for name, each in by_recording.items()]
    channels = run.rows("left_out_channel", "left_out_reason")
    tables = {
        "Recordings lost": Table(
            ["Recording", "Why"], run.rows("lost_recording", "lost_reason"), 2
        ),
        "Channels left out": Table(["Channels", "Why"], _grouped(channels, None), 2),
        "Windows left out": Table(["How many", "Why"], windows, 2),
        "What was chosen, guessed or dropped": Table(
            ["For", "Note"], _grouped(notes, _MOST_NAMED), 2
        ),
    }
    return {title: table for title, table in tables.items() if table.rows}


def _grouped(rows: Sequence[Sequence[str]], most: int | None) -> list[tuple[str, str]]:
    """One row for all the names that share a remark."""
    names: dict[str, list[str]] = {}
    for name, remark in rows:
        names.setdefault(remark, []).append(name)
    return [(listed(sharing, most), remark) for remark, sharing in names.items()]


def sessions_table(run: Run) -> Table | None:
    if "session_value" not in run:
        return None
    shown = run.pick("measure", run.base_measures[:6], [])
    keys = run.rows("session_subject", "session_session", "session_state")
    rows = [
        [*key, f"{count:,}", *map(number, values[shown])]
        for key, count, values in zip(
            keys, run["session_n_windows"], run["session_value"], strict=True
        )
    ]
    headings = ["Subject", "Session", "State", "Windows", *(run.measures[at] for at in shown)]
    return Table(headings, rows[:MOST_ROWS], 3)
