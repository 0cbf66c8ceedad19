"""The validation's table, drawn. Bars are two Monte Carlo errors."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dyncomplex.utils.colours import COLOURS
from dyncomplex.validation.accuracy import LENGTHS
from dyncomplex.validation.checks import ALPHA, MOST_FALSE

_ALLOWED: dict[str, Any] = {"color": "0.9", "zorder": 0}
_CONTROL_CHECKS = ("remains", "removed", "survives")
_STYLES: dict[Any, dict[str, Any]] = {
    "pass": {"fmt": "o", "color": COLOURS[0], "ms": 4},
    "fail": {"fmt": "X", "color": COLOURS[1], "ms": 9},
    "measured": {"fmt": "o", "color": "0.4", "mfc": "white", "ms": 4},
}


def draw_figures(checks: pd.DataFrame) -> dict[str, Figure]:
    rows = dict(tuple(checks.groupby("check", sort=False)))
    return {
        "truth_and_estimate": _truth_and_estimate(rows["estimate"], rows["corrected estimate"]),
        "convergence": _convergence(rows["rms error"]),
        "coverage": _coverage(rows["coverage"]),
        "error_rates": _error_rates(checks[checks.check.isin(["false positives", "power"])]),
        "controls": _controls(checks[checks.check.str.startswith(_CONTROL_CHECKS)]),
        "conclusions": _conclusions(rows["concludes coupling"]),
        "stationarity": _stationarity(rows["flagged"]),
    }


def _truth_and_estimate(plain: pd.DataFrame, corrected: pd.DataFrame) -> Figure:
    figure = Figure((10, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    for table, label, colour in zip(
        (plain, corrected), ("Plug-in", "Corrected"), COLOURS, strict=False
    ):
        style = {"yerr": 2 * table.mc_error, "fmt": "o", "ms": 4, "color": colour, "label": label}
        left.errorbar(table.truth, table.estimate, **style)
        right.errorbar(table.truth, table.bias, **style)
    left.axline((0, 0), (1, 1), color="0.6", lw=1, zorder=0)
    right.axhline(0, color="0.6", lw=1, zorder=0)
    for axes, label in ((left, "Mean estimate (nats)"), (right, "Bias (nats)")):
        axes.set_xscale("symlog", linthresh=1e-3)
        axes.set_yscale("symlog", linthresh=1e-3)
        axes.set_xticks([-1, -0.01, 0, 0.01, 1])
        axes.set(xlabel="Truth (nats)", ylabel=label)
    left.legend()
    figure.suptitle("Every measure in every simulated system")
    return figure


def _convergence(errors: pd.DataFrame) -> Figure:
    figure = Figure((9, 4), layout="constrained")
    split = errors.case.str.split(", ", expand=True)
    errors = errors.assign(system=split[0], length=split[1].astype(int))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (system, table) in zip(panels, errors.groupby("system"), strict=True):
        for colour, (name, line) in zip(
            COLOURS, table.groupby("measure", sort=False), strict=False
        ):
            axes.errorbar(
                line.length, line.estimate, 2 * line.mc_error, fmt="o", color=colour, label=name
            )
            ideal = line.estimate.iloc[-1] * (line.length.iloc[-1] / line.length) ** 0.5
            axes.plot(line.length, ideal, color=colour, lw=1)
        axes.set(xscale="log", yscale="log", xlabel="Length (samples)", title=f"Simulated {system}")
        axes.set_xticks(LENGTHS, map(str, LENGTHS))
        axes.set_xticks([], minor=True)
    panels[0].set_ylabel("RMS error (nats; relative for covariance)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle("Errors against lines of 1 / sqrt(length)")
    return figure


def _rates(axes: Axes, table: pd.DataFrame, cases: list[str], label: str) -> None:
    """A row for each case, with a mark for each of its measures."""
    within = table.groupby("case").case
    offsets = 0.7 * ((within.cumcount() + 0.5) / within.transform("size") - 0.5)
    for verdict, rows in table.assign(y=table.case.map(cases.index) + offsets).groupby("verdict"):
        style = {"xerr": 200 * rows.mc_error, "elinewidth": 0.6, "label": verdict}
        axes.errorbar(100 * rows.estimate, rows.y, **style, **_STYLES[verdict])
    axes.set_yticks(range(len(cases)), cases, fontsize=8)
    axes.set(ylim=(len(cases) - 0.5, -0.5), xlabel=f"{label} (%)")
    axes.legend(fontsize=8)


def _tall(table: pd.DataFrame, title: str, width: float = 8) -> tuple[Figure, list[str]]:
    cases = list(table.case.unique())
    figure = Figure((width, 1.3 + 0.24 * len(cases)), layout="constrained")
    figure.suptitle(title)
    return figure, cases


def _coverage(coverage: pd.DataFrame) -> Figure:
    figure, cases = _tall(coverage, "Coverage of 95% intervals in simulation")
    axes = figure.subplots()
    axes.axvline(95, color="0.6", lw=1, zorder=0)
    _rates(axes, coverage, cases, "Intervals that hold the truth")
    return figure


def _error_rates(rates: pd.DataFrame) -> Figure:
    figure, cases = _tall(rates, f"Tests at the {ALPHA:.0%} level, on simulated data", width=11)
    left, right = figure.subplots(1, 2, sharey=True)
    left.axvspan(0, 100 * MOST_FALSE, **_ALLOWED)
    _rates(left, rates[rates.check != "power"], cases, "False positives")
    _rates(right, rates[rates.check == "power"], cases, "Power")
    return figure


def _controls(checks: pd.DataFrame) -> Figure:
    checks = checks.assign(case=checks.case + ": " + checks.measure + " " + checks.check)
    figure, cases = _tall(checks, "The controls in simulated scalp cohorts")
    _rates(figure.subplots(), checks, cases, "Of the difference that remains, or of cohorts")
    return figure


def _conclusions(concluded: pd.DataFrame) -> Figure:
    figure, cases = _tall(concluded, "Simulated cohorts that conclude changed coupling")
    axes = figure.subplots()
    axes.axvspan(0, 100 * MOST_FALSE, **_ALLOWED)
    _rates(axes, concluded, cases, "Of cohorts, for cd, bcd and irreversibility")
    return figure


def _stationarity(flagged: pd.DataFrame) -> Figure:
    flagged = flagged.assign(case=flagged.case + ": " + flagged.measure)
    figure, cases = _tall(flagged, "The stationarity verdict on simulated windows")
    axes = figure.subplots()
    axes.axvspan(0, 10, **_ALLOWED)
    axes.axvspan(90, 100, **_ALLOWED)
    _rates(axes, flagged, cases, "Windows flagged")
    return figure
