"""Results for fewer subjects, states or measures, with every test made again."""

import json
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from dyncomplex.errors import DataError, did_you_mean
from dyncomplex.inference.conclusions import COMMON_LINES
from dyncomplex.inference.design import default_contrasts
from dyncomplex.results.concerns.of_tests import with_concerns_of_tests
from dyncomplex.results.infer import tested_labels, with_findings
from dyncomplex.results.measure_facts import read_facts
from dyncomplex.results.netcdf import migrate
from dyncomplex.results.networks import keep_network_measures
from dyncomplex.results.values import MARKER_DIM, select_rows
from dyncomplex.results.variations import VARIATION_ROW

Names = str | Iterable[str] | None
_DIMS = ("subject", "state", "measure")
# The variables that say whose each entry of a list is.
_LISTS = (
    "artefact_recording", "bad_recording", "note_recording", "input_subject", "lost_subject",
    "session_subject", "session_state", "quality_subject", "quality_state", "hypnogram_recording",
)  # fmt: skip


def select(
    results: xr.Dataset, *, subjects: Names = None, states: Names = None, measures: Names = None
) -> xr.Dataset:
    """Keep some subjects, states or measures, and make every test and conclusion again.

    No recording is read: the tests and controls are made from the values that the results store.

    Parameters
    ----------
    results : xarray.Dataset
        From `analyze` or `load_results`.
    subjects, states, measures : str or list of str, optional
        Those to keep; by default all. They keep the run's order. A measure that the recipe named
        brings its bands and lags with it.

    Returns
    -------
    results : xarray.Dataset
        As `analyze` returns it, for `summary`, `table` and the report.

    Raises
    ------
    DataError
        If a name is not in the results, or if they were stored before format 3 and hold no values.

    See Also
    --------
    summary, table, dyncomplex.report.write_report

    Notes
    -----
    A selection is not a fresh run. The channels, the window length, the models' orders and Phi's
    normaliser were chosen from everyone, as were the target spectra of contrasts that are not
    paired. The results say so in a concern. Fewer measures or contrasts need less correction, so
    choose them before looking at the p-values. A selection has no variations.

    Examples
    --------
    >>> import dyncomplex as dc
    >>> states = {"W": dc.simulate.ScalpState(coupling=1), "N3": dc.simulate.ScalpState()}
    >>> cohort = dc.simulate.scalp_cohort(4, states, seconds=10, channels=4)
    >>> quick = {"significance": {"bootstrap": 0, "surrogates": 0}, "controls": []}
    >>> results = dc.analyze(cohort, measures=["cd"], **quick)
    >>> fewer = dc.select(results, subjects=["sim01", "sim02", "sim03"])
    >>> results.least_p.item(), fewer.least_p.item()
    (0.125, 0.25)
    """
    results, tested = _checked(results, whole=True)
    if "values_numbers" not in results:
        raise DataError(
            "These results hold no values from which to make the tests again, as none before "
            "format 3 do. Run the recipe again, with `exclude`, `states.include` or "
            "`measures.include` to leave things out."
        )
    aliases = {facts.name: facts.columns for facts in read_facts(results)}
    wanted = {
        "subject": _choose("subject", subjects, results, tested, {}),
        "state": _choose("state", states, results, tested, {}),
        "measure": _choose("measure", measures, results, tested, aliases),
    }
    results = _keep_rows(_keep_measures(results.sel(wanted)), tested)
    dropped = {dim: len(tested[dim]) - results.sizes[dim] for dim in _DIMS}
    choices = json.loads(results.attrs["choices"])
    if any(dropped.values()):
        if not (earlier := choices.get("not_selected", {})):
            titles = results.concern_title.astype(object) + " (whole run)"
            results["concern_title"] = results.concern_title.copy(data=titles.values)
        results = results.drop_dims(VARIATION_ROW, errors="ignore")  # They tested the whole run.
        choices["not_selected"] = {dim: earlier.get(dim, 0) + dropped[dim] for dim in _DIMS}
    results = with_findings(results.assign_attrs(choices=json.dumps(choices)))
    return with_concerns_of_tests(results)


def up_to_date(results: xr.Dataset, whole: bool = False) -> xr.Dataset:
    """The results, with their tests made again if xarray has cut subjects, states or measures.

    A figure can show some of the windows or channels. A report of the ``whole`` run cannot.
    """
    results, tested = _checked(results, whole)
    for dim in _DIMS:
        labels = set(results[dim].values)
        is_renamed = whole and labels != set(tested[dim])
        if len(labels) == results.sizes[dim] == len(tested[dim]) and not is_renamed:
            continue
        if "values_numbers" in results:
            return select(results)
        raise DataError(
            f"These results were tested with other {dim}s than they have now, so their statistics "
            "no longer hold. dyncomplex.select makes the tests again, but only from format 3 on. "
            "Run the recipe again, or pass the whole Dataset."
        )
    return results


def _checked(results: xr.Dataset, whole: bool) -> tuple[xr.Dataset, dict[str, Any]]:
    """The results in today's format, and the labels that their statistics are of."""
    if not isinstance(results, xr.Dataset) or "choices" not in results.attrs:
        raise DataError(
            "results must be the whole Dataset from dyncomplex.analyze or "
            f"dyncomplex.load_results; got a {type(results).__name__} without a run's settings."
        )
    results = migrate(results)
    # Indexing by one label removes a dimension, and `where` adds its own to every variable.
    lists = (*_DIMS, "channel", "control", "used", "state_a", "term_kind", "finding_kind")
    shapes = {results.variables[name].ndim for name in lists if name in results.variables}
    if shapes != {1} or "tested" not in results.attrs or "finding_kind" not in results:
        raise DataError(
            "These results have lost or gained a dimension, or lack variables. Pass the whole "
            "Dataset, and use dyncomplex.select to keep some subjects, states or measures."
        )
    tested, now = json.loads(results.attrs["tested"]), tested_labels(results)
    for dim in ("question", "window", "channel") if whole else ("question",):
        if now[dim] != tested[dim]:
            raise DataError(
                f"The {dim}s of these results were cut or reordered, so their statistics no longer "
                f"fit them. Pass the whole Dataset; to leave {dim}s out, change the recipe and run "
                "it again. dyncomplex.select can keep some subjects, states or measures."
            )
    return results, tested


def _choose(
    dim: str, asked: Names, results: xr.Dataset, tested: dict[str, Any], aliases: dict[str, Any]
) -> list[str]:
    """The labels to keep, in the order in which they were tested."""
    present = results[dim].values.tolist()
    if len(set(present)) < len(present) or not set(present) <= set(tested[dim]):
        raise DataError(
            f"Some {dim}s of these results were renamed or repeated, so the stored values no "
            "longer fit them. Select from the results as they were made."
        )
    if isinstance(asked, xr.DataArray):
        asked = asked.values.tolist()
    is_one = isinstance(asked, str) or not isinstance(asked, Iterable)
    names = present if asked is None else [str(asked)] if is_one else list(map(str, asked))
    for name in (name for name in names if name not in present and name not in aliases):
        hint = did_you_mean(name, present) or f" They have {', '.join(present[:12])}."
        raise DataError(f"The results have no {dim} {name!r}.{hint}")
    chosen = {label for name in names for label in aliases.get(name, [name])} & set(present)
    if not chosen:
        raise DataError(f"Name at least one {dim} to keep.")
    return [label for label in tested[dim] if label in chosen]


def _keep_measures(results: xr.Dataset) -> xr.Dataset:
    """Drop what belongs to the measures that are gone: their windows, profiles and maps."""
    measures, declared = results.measure.values.tolist(), read_facts(results)
    kept = [replace(f, columns=[c for c in f.columns if c in measures]) for f in declared]
    kept = [facts for facts in kept if facts.columns]
    gone = {name for facts in declared for name in (*facts.columns, *facts.profiles)}
    if not (gone := gone - {name for facts in kept for name in (*facts.columns, *facts.profiles)}):
        return results
    names = [*gone, *(f"{name}_stderr" for name in gone)]
    dims = []
    if "granger" in gone:
        names, dims = [*names, "channel_cd", "net_flow"], ["values_link_row", "values_link_bout"]
    for dim, others in (("phi", []), (MARKER_DIM, ["values_marker_row", "values_marker_bout"])):
        if dim in results.dims:
            results = results.isel({dim: np.isin(results[dim], measures)})
            dims += [] if results.sizes[dim] else [dim, *others]
    recipe = json.loads(results.attrs["recipe"])
    recipe["measures"]["include"] = [facts.name for facts in kept]
    if not any("bands" in facts.options for facts in kept):
        recipe["measures"]["bands"], dims = {}, [*dims, "band"]
    results = keep_network_measures(results, gone)
    results = results.drop_vars(names, errors="ignore").drop_dims(dims, errors="ignore")
    return results.assign_attrs(
        measures=json.dumps(list(map(asdict, kept))), recipe=json.dumps(recipe)
    )


def _keep_rows(results: xr.Dataset, tested: dict[str, Any]) -> xr.Dataset:
    """Cut the lists of windows, sessions, artefacts and notes to the subjects and states left."""
    owners, in_state = results.window_subject.values, results.window_state.values
    is_kept = np.isin(owners, results.subject) & np.isin(in_state, results.state)
    if not (is_kept & results.used.values).any():
        raise DataError("Those subjects have no usable window in those states. Select others.")
    results = results.isel(subject=np.isin(results.subject, owners[is_kept]))
    is_labelled = results.seconds_labelled.values.any(axis=0)
    results = results.isel(state=is_labelled | np.isin(results.state, in_state[is_kept]))
    subjects, states = results.subject.values.tolist(), results.state.values.tolist()
    recordings = set(results.window_recording.values[is_kept])
    gone = {
        "recording": set(results.window_recording.values) - recordings,
        "subject": set(tested["subject"]) - set(subjects),
        "state": set(tested["state"]) - set(states),
    }
    kept = {"window": is_kept}
    for name in (name for name in _LISTS if name in results):
        dim, labels = str(results[name].dims[0]), list(gone[name.partition("_")[2]])
        kept[dim] = kept.get(dim, True) & ~np.isin(results[name].values, labels)
    if "trace_artefact" in results:
        shown, places = results.trace_artefact.values, kept["artefact"].cumsum() - 1
        kept["trace"] = kept["artefact"][shown]
        results["trace_artefact"] = results.trace_artefact.copy(data=places[shown])
    results = _without_empty_lists(select_rows(results.isel(kept), subjects, states))
    return _keep_questions(results, states, gone["state"], recordings)


def _without_empty_lists(results: xr.Dataset) -> xr.Dataset:
    """A run has no traces without artefacts, and no sessions unless someone has several."""
    if results.sizes.get("trace") == 0:
        results = results.drop_dims("trace")
    if "session_subject" in results:
        subjects, sessions = results.session_subject.values, results.session_session.values
        if len(set(zip(subjects, sessions, strict=True))) == len(set(subjects)):
            return results.drop_dims("session_row").drop_vars("window_session")
    return results


def _keep_questions(
    results: xr.Dataset, states: list[str], gone: set[str], recordings: set[str]
) -> xr.Dataset:
    recipe, choices = (json.loads(results.attrs[name]) for name in ("recipe", "choices"))
    asked = recipe["compare"]

    def remaining(pairs: list[list[str]]) -> list[list[str]]:
        return [pair for pair in pairs if gone.isdisjoint(pair)]

    asked["transitions"] = remaining(asked["transitions"])
    if asked["contrasts"] != "auto":
        choices["contrasts"] = asked["contrasts"] = remaining(asked["contrasts"])
    elif gone:
        choices["contrasts"] = default_contrasts(states)
    choices["n_recordings"] = min(choices["n_recordings"], len(recordings))
    with_lines = [name for name in choices["recordings_with_lines"] if name in recordings]
    is_common = len(with_lines) / choices["n_recordings"] >= COMMON_LINES
    choices["recordings_with_lines"] = with_lines
    choices["interference"] = choices["lines"] if is_common else []
    return results.assign_attrs(recipe=json.dumps(recipe), choices=json.dumps(choices))
