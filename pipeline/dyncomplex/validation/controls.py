"""The controls remove what is not coupling, and spare what is, in simulated scalp cohorts."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dyncomplex.results.dataset import build_dataset
from dyncomplex.results.tables import all_tables
from dyncomplex.simulate import Scalp, ScalpState
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.checks import MOST_FALSE, Bench, Check, rate_check
from dyncomplex.validation.trial import DEFAULT_CLEANING, POOLED, SFREQ, analyse

_COHORTS = 200
_SECONDS = 60
_SWING = 200  # Samples of a simulated movement.
_MOST_REMAINING = 0.1
_LEAST_RIGHT = 0.8


def _controlled(
    n_sensors: int,
    n_subjects: int,
    state: ScalpState,
    measures: Sequence[str],
    controls: Sequence[str],
    seed: int,
) -> Array:
    """For each control and measure: both differences, and whether it survives or is removed.

    Last comes whether any Granger link survives the mixing control.
    """
    rng, recordings = np.random.default_rng(seed), {}
    for subject in range(n_subjects):
        head = Scalp(n_sensors, seed=rng)
        for name, own in (("changed", state), ("usual", ScalpState())):
            recordings[f"s{subject}", name] = head.sample(int(_SECONDS * SFREQ), own, seed=rng)
    analysis = analyse(
        recordings,
        seed,
        preprocess=DEFAULT_CLEANING,
        windows=POOLED,
        measures={"include": measures},
        significance={"bootstrap": 200},
        controls={"include": controls},
    )
    results = build_dataset(analysis)
    tables = all_tables(results)
    findings, verdicts = tables["findings"], tables.get("links", {}).get("mixing_verdict")
    any_link = np.full(
        len(measures), np.nan if verdicts is None else (verdicts == "survives").any()
    )
    rows = []
    for name in controls:
        control = results.isel(contrast=0).sel(control=name)
        differences = control.control_whole.values, control.control_difference.values
        marks = _marks(findings[f"{name}_verdict"])
        rows.append([*differences, *marks, any_link])
    return np.array(rows, float)


def _marks(verdicts: pd.Series) -> list[Array]:
    """Whether each finding survives, and whether it is removed. An untestable one fails both."""
    known = np.where(verdicts == "untestable", np.nan, 1)
    return [known * np.isin(verdicts, word) for word in ("survives", "removed")]


def _moved(n_sensors: int, seed: int) -> Array:
    """Whether C_N's difference survives, and whether it is removed, with no change and with one."""
    rng, recordings = np.random.default_rng(seed), {}
    length = int(_SECONDS * SFREQ)
    for subject in range(12):
        head = Scalp(n_sensors, seed=rng)
        recordings[f"s{subject}", "usual"] = head.sample(length, ScalpState(), seed=rng)
        for name, state in (("moved", ScalpState()), ("louder", ScalpState(loudness=3))):
            data = recordings[f"s{subject}", name] = head.sample(length, state, seed=rng)
            swing = 15 * data.std() * np.hanning(_SWING) * np.sin(np.arange(_SWING) / 10)
            for start in rng.choice(length - _SWING, 2, replace=False):
                data[:, start : start + _SWING] += np.outer(rng.standard_normal(n_sensors), swing)
    analysis = analyse(
        recordings,
        seed,
        preprocess=DEFAULT_CLEANING,
        windows={"length": "auto"},
        measures={"include": ["cn"]},
        compare={"contrasts": [["moved", "usual"], ["louder", "usual"]], "permutations": 999},
        controls={"include": ["artefacts"]},
    )
    findings = all_tables(build_dataset(analysis))["findings"]
    return np.transpose(_marks(findings.artefacts_verdict)).ravel()


def check_artefacts(bench: Bench) -> Iterator[Check]:
    for n_sensors, runs in bench.sensors(quick=4, full=_COHORTS // 2):
        case = f"movement, {n_sensors} sensors"
        false, removed, true, _ = bench.repeat(f"Controls: {case}", runs, _moved, n_sensors).T
        yield rate_check("survives artefacts", case, "cn", false, high=MOST_FALSE)
        yield rate_check("removed", case, "cn", removed, low=_LEAST_RIGHT)
        case = f"movement and loudness, {n_sensors} sensors"
        yield rate_check("survives artefacts", case, "cn", true, low=_LEAST_RIGHT)


def check_controls(bench: Bench) -> Iterator[Check]:
    for n_sensors, runs in bench.sensors(quick=6, full=_COHORTS):

        def repeat(case: str, *arguments: object, n: int = n_sensors, runs: int = runs) -> Array:
            """(controls, quantities, measures, runs)."""
            found = bench.repeat(f"Controls: {case}", runs, _controlled, n, *arguments)
            return np.moveaxis(found, 0, -1)

        case, measures = f"a filter, {n_sensors} sensors", ["cn", "phi_ar"]
        (found,) = repeat(case, 12, ScalpState(slowing=0.95), measures, ["spectrum"])
        for measure, whole, left, _, removed, _ in zip(measures, *found, strict=True):
            yield _remaining(case, measure, whole, left)
            yield rate_check("removed", case, measure, removed, low=_LEAST_RIGHT)

        case, measures = f"loudness, {n_sensors} sensors", ["cd", "bcd", "phi_ar"]
        found, _ = repeat(case, 8, ScalpState(loudness=3), measures, ["mixing", "spectrum"])
        for measure, survived in [*zip(measures, found[2], strict=True), ("any", found[2].max(0))]:
            yield rate_check("survives mixing", case, measure, survived, high=MOST_FALSE)
        yield rate_check("survives mixing", case, "any link", found[4, 0], high=MOST_FALSE)

        case = f"lagged coupling, {n_sensors} sensors"
        found = repeat(case, 12, ScalpState(coupling=0.5), ["bcd", "cd"], ["spectrum", "mixing"])
        yield rate_check("survives both", case, "bcd", found[:, 2, 0].min(0), low=_LEAST_RIGHT)
        yield rate_check("survives mixing", case, "any link", found[1, 4, 0])


def _remaining(case: str, measure: str, whole: Array, left: Array) -> Check:
    """The mean difference after the control, as a share of that before it."""
    share = float(left.mean() / whole.mean())
    error = float(np.std(left - share * whole, ddof=1) / np.sqrt(len(left)) / abs(whole.mean()))
    return Check(
        "remains", case, measure, share, error, len(left), -_MOST_REMAINING, _MOST_REMAINING
    )
