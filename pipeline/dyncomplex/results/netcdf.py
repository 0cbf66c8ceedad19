"""results.nc: writing it, opening it, and bringing an older format up to date."""

import io
import json
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dyncomplex.errors import InputError
from dyncomplex.inference.controls import Outcome
from dyncomplex.inference.findings import Finding, draw_conclusions
from dyncomplex.inference.questions.contrast import Contrast
from dyncomplex.inference.questions.groups import GroupByState, GroupDifference
from dyncomplex.inference.questions.question import Estimate, Question
from dyncomplex.inference.questions.transition import Transition, change_afterwards
from dyncomplex.inference.questions.trend import Trend
from dyncomplex.results.findings import QUESTION_LABELS, finding_variables
from dyncomplex.results.infer import read_settings, tested_labels
from dyncomplex.results.matrices import large_matrices, with_copies, without_copies
from dyncomplex.results.measure_facts import describe_measures, read_facts
from dyncomplex.results.values import STORED_NAMES, describe_controls
from dyncomplex.results.variables import variable
from dyncomplex.stats.group_test import GroupTest

RESULTS_FILE = "results.nc"
FORMAT_VERSION = 3
RUN_AGAIN = "Run the study again with this version."
_WORTH_COMPRESSING = 2**14  # Stored values repeat their biases, row after row.
_COMPRESSED: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def load_results(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load the results of an earlier run into memory.

    Parameters
    ----------
    path : path
        A results.nc file, or the output folder that holds one.

    Returns
    -------
    results : xarray.Dataset
        As `analyze` returns it. Files of earlier versions are brought up to date, with a warning
        if they used a step that was wrong then.

    Raises
    ------
    InputError
        If the file is missing, damaged, not ours, or in a format newer than this version knows.

    See Also
    --------
    analyze, dyncomplex.report.write_report

    Examples
    --------
    A run with ``out`` writes the whole file. Here one variable stands in for it:

    >>> import numpy as np
    >>> import dyncomplex as dc
    >>> from tempfile import TemporaryDirectory
    >>> noise = np.random.default_rng(0).standard_normal((3, 1000))
    >>> quick = {"sfreq": 100, "significance": {"bootstrap": 0, "surrogates": 0}}
    >>> results = dc.analyze(noise, measures=["cn"], **quick)
    >>> with TemporaryDirectory() as folder:
    ...     results[["cn"]].to_netcdf(f"{folder}/results.nc", engine="h5netcdf")
    ...     dc.load_results(folder).cn.equals(results.cn)
    True
    """
    path = Path(path).expanduser()
    file = path / RESULTS_FILE if path.is_dir() else path
    if not file.exists():
        raise InputError(f"{file} does not exist. Give the --out folder of a finished run.")
    try:
        with file.open("rb") as stream:  # Given a path, HDF5 fails where there are no locks.
            results = xr.load_dataset(stream, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{file} is damaged, or is not netCDF-4 ({error}). Run the recipe again."
        ) from error
    found = results.attrs.get("format_version")
    if not isinstance(found, Integral) or int(found) < 1:
        raise InputError(f"{file} has no format version, so dyncomplex did not write it.")
    if int(found) > FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {found}, and this dyncomplex reads up to {FORMAT_VERSION}. "
            "Upgrade dyncomplex."
        )
    # A stored string width would truncate longer labels later.
    results = migrate(with_copies(results.drop_encoding()))
    for fault in known_faults(results):
        warnings.warn(f"{file}: {fault} {RUN_AGAIN}", stacklevel=2)
    return results


def known_faults(results: xr.Dataset) -> list[str]:
    """What the earlier release that computed these results is now known to have had wrong."""
    return list(json.loads(results.attrs.get("known_faults", "[]")))


def to_netcdf(results: xr.Dataset) -> memoryview:
    """Built in memory, because HDF5 can crash when the disk fills under it."""
    from dyncomplex.results.hdf5 import write_dataset

    results, options = without_copies(results), {}
    for name in large_matrices(results):
        chunks = 1, 1, *results.variables[name].shape[2:]
        options[name] = _COMPRESSED | {"chunks": chunks}
    for name in STORED_NAMES:
        if (
            name in results
            and results[name].dtype == float
            and results[name].size > _WORTH_COMPRESSING
        ):
            options[name] = _COMPRESSED
    write_dataset(results, buffer := io.BytesIO(), options)
    return buffer.getbuffer()


def migrate(results: xr.Dataset) -> xr.Dataset:
    """Every stored value stays as it is. Some variables are added, and some gain a dimension."""
    version = int(results.attrs["format_version"])
    # A user may have saved only some variables, from which nothing can be derived.
    is_whole = "p_adjusted" in results and results.p_adjusted.dims == ("contrast", "measure")
    if version == FORMAT_VERSION or not (is_whole and "flags" in results):
        return results
    for step in (_from_version_1, _from_version_2)[version - 1 :]:
        results = step(results)
    return results.assign_attrs(format_version=FORMAT_VERSION, known_faults=_faults_of(results))


def _faults_of(results: xr.Dataset) -> str:
    """Those of every release before format 3, as JSON text."""
    recipe, choices = (json.loads(results.attrs[name]) for name in ("recipe", "choices"))
    faults = []
    if recipe["channels"].get("reference") == "laplacian":
        faults.append("The Laplacian was taken on a sphere that was not centred in the head.")
    if choices["kind"] == "fmri" and choices["lowpass"]:
        faults.append("The low-pass filter let through much of the fMRI signal above its cut-off.")
    return json.dumps(faults)


def _from_version_1(results: xr.Dataset) -> xr.Dataset:
    """Version 1 had only built-in measures, did not describe them, and pooled nothing."""
    from dyncomplex.measures.options import Options
    from dyncomplex.measures.registry import BUILT_IN

    settings = json.loads(results.attrs["recipe"])["measures"]
    options = Options(
        tuple(BUILT_IN[name] for name in settings["include"]),
        tuple(map(str, results.channel.values)),
        **{key: settings[key] for key in ("lags", "estimator", "bands", "group_sizes")},
    )
    choices = json.loads(results.attrs["choices"])
    choices |= dict.fromkeys(["pooled_order", "pooled_max_order", "spectrum_order"], 0)
    choices["pooled_normalise"] = choices["normalise"]
    pooled = xr.zeros_like(results.measure_exact.variable)
    pooled.attrs["long_name"] = "True if values are those of pooled models"
    unknown = xr.full_like(results.difference.variable, float("nan"))
    unknown.attrs = {"long_name": "Not computed by the version that wrote these results"}
    adjusted = xr.zeros_like(results.test_exact.variable)
    adjusted.attrs = {"long_name": "True if for covariates"}
    added = {
        "measure_pooled": pooled,
        "test_adjusted": adjusted,
        "auc": unknown,
        "auc_between": unknown,
    }
    return results.assign(added).assign_attrs(
        measures=describe_measures(options), choices=json.dumps(choices)
    )


def _from_version_2(results: xr.Dataset) -> xr.Dataset:
    """Version 2 stored tests, but neither the values behind them nor their conclusions."""
    from dyncomplex.stages.controls import find_controls

    recipe, choices = (json.loads(results.attrs[name]) for name in ("recipe", "choices"))
    # Its first files kept only the lowest rate, and counted subjects once for all measures.
    lowest = max(2 * results.raw_frequency[-1].item(), choices["sfreq"])
    results = results.assign_attrs(choices=json.dumps({"recorded_sfreqs": [lowest]} | choices))
    added = {}
    for name in (
        "difference_n_subjects",
        "difference_n_pairs",
        "control_n_subjects",
        "term_n_subjects",
    ):
        counts = results.variables.get(
            name, results.variables.get(name.removeprefix("difference_"))
        )
        if counts is not None:
            added[name] = counts.set_dims(results[name.partition("_")[0] + "_ci_low"].sizes).copy()
    if "difference_by_subject" not in results:
        values, pairs = results[choices["compared"]], (results.state_a, results.state_b)
        a, b = (
            values.reindex(state=np.unique(states)).sel(state=states).variable for states in pairs
        )
        added["difference_by_subject"] = (a - b).transpose("contrast", "subject", "measure")
    names = results.control.values.tolist() if "control" in results else []
    if names:
        is_pooled = results.measure_pooled.any() and choices["compared"] == "value_corrected"
        is_clean = "artefacts" in results and (
            recipe["artefacts"]["action"] == "drop"
            or recipe["windows"]["pool"]
            or not (results.artefacts != "").any()
        )
        repeats = [bool({"pooled": is_pooled, "artefacts": is_clean}.get(name)) for name in names]
        by_contrast = np.tile(repeats, (results.sizes["contrast"], 1))
        added["control_repeats"] = variable(
            ("contrast", "control"), by_contrast, "True if no new test"
        )
    controls = [control.worded_for(choices["kind"]) for control in find_controls(names)]
    results = with_conclusions(results.assign(added))
    tested = tested_labels(results) | {  # It may have been cut before it was saved.
        "subject": list(dict.fromkeys(results.window_subject.values)),
        "state": list(dict.fromkeys([*results.state.values, *results.window_state.values])),
        "measure": [name for facts in read_facts(results) for name in facts.columns],
    }
    return results.assign_attrs(controls=describe_controls(controls), tested=json.dumps(tested))


def with_conclusions(results: xr.Dataset) -> xr.Dataset:
    """Add the findings that follow from the stored tests, without making those tests again."""
    stored = {name: array.values for name, array in results.variables.items()}
    measures, settings = stored["measure"].tolist(), read_settings(results)
    controls = stored["control"].tolist() if "control_verdict" in stored else []

    findings = []

    def read(at: Any, prefix: str, names: Iterable[str]) -> list[Any]:
        return [stored[prefix + name][at] for name in names]

    def add(question: Question, numbers: list[Any], outcomes: Iterable[list[Any]] = ()) -> None:
        difference, low, high, p, adjusted, n_subjects = numbers
        test = replace(GroupTest.untested(difference), low=low, high=high, p=p, p_family=adjusted)
        estimate = Estimate(test, "", frozenset(), n_subjects)
        judged = {
            name: Outcome(estimate, *own) for name, own in zip(controls, outcomes, strict=False)
        }
        conclusions = draw_conclusions(measures, test, judged, settings)
        findings.append(Finding(question, estimate, judged, conclusions))

    for at, states in enumerate(zip(stored["state_a"], stored["state_b"], strict=True)):
        numbers = read(at, "difference", ("", "_ci_low", "_ci_high"))
        numbers += read(at, "", ("p", "p_adjusted", "difference_n_subjects"))
        outcomes = (
            read(np.s_[at, :, index], "control_", ("whole", "share", "verdict", "reason"))
            + read((at, index), "control_", ["repeats"])
            for index in range(len(controls))
        )
        add(Contrast(states), numbers, outcomes)
    kinds = {kind.kind: kind for kind in (GroupDifference, GroupByState, Trend)}
    for at in range(results.sizes.get("term", 0)):
        kind, column, a, b, first, second = read(at, "term_", QUESTION_LABELS)
        numbers = read(
            at, "term_", ("estimate", "ci_low", "ci_high", "p", "p_adjusted", "n_subjects")
        )
        add(kinds[kind]((a, b), column, (first, second)), numbers)
    for at in range(results.sizes.get("transition", 0)):
        a, b, change, p = read(at, "transition_", ("state_a", "state_b", "change", "p_adjusted"))
        after = change_afterwards(stored["transition_time"], change, p)
        counts = np.full(len(measures), stored["transition_n_subjects"][at].max())
        add(
            Transition((a, b)),
            [after.difference, after.low, after.high, after.p, after.p_family, counts],
        )
    added = finding_variables(findings, len(measures), controls)
    return results.drop_dims("question", errors="ignore").assign(added)
