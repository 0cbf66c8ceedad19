"""Where results came from: the inputs, the choices made for the user, and the versions."""

import json
import os
import platform
from collections import defaultdict
from importlib.metadata import version
from typing import Any

from dyncomplex._version import __version__
from dyncomplex.recipe.frames import IN_MEMORY
from dyncomplex.results.concerns.concern import has_whole_windows
from dyncomplex.results.interference import interference_left
from dyncomplex.results.measure_facts import describe_measures
from dyncomplex.results.netcdf import FORMAT_VERSION
from dyncomplex.results.pooled import pooled_choices
from dyncomplex.results.values import describe_controls, describe_design
from dyncomplex.results.variables import Variables, text
from dyncomplex.stages.pipeline import Analysis
from dyncomplex.stages.plan.plan import Plan

_LIBRARIES = ("numpy", "scipy", "numba", "statsmodels", "mne", "xarray")


def provenance_variables(plan: Plan) -> Variables:
    cohort, montage = plan.cohort, plan.montage
    hashes = {path: sha for entry in cohort.entries for path, sha in entry.header.hashes.items()}
    hashes |= {**plan.design.hashes, **plan.regions.hashes}
    users = defaultdict(set)
    for entry in cohort.entries:
        for path in (*entry.header.hashes, str(entry.source.regressors)):
            users[path].add(entry.source.subject)
    owners = (min(users[path]) if len(users[path]) == 1 else "" for path in hashes)
    notes = [("", note) for note in cohort.notes]
    notes += [(entry.source.name, note) for entry in cohort.entries for note in entry.notes]
    return {
        "input_path": text("input", _from_common_folder(list(hashes)), "Input file"),
        "input_sha256": text("input", hashes.values(), "Its SHA-256"),
        "input_subject": text("input", owners, "Whose it is; empty if subjects share it"),
        "left_out_channel": text("left_out", montage.left_out, "A channel that was left out"),
        "left_out_reason": text("left_out", montage.left_out.values(), "Why"),
        "lost_recording": text(
            "lost", (each.source.name for each in cohort.lost), "A lost recording"
        ),
        "lost_subject": text("lost", (each.source.subject for each in cohort.lost), "Whose"),
        "lost_reason": text("lost", (each.error for each in cohort.lost), "Why"),
        "note_recording": text(
            "notes", (name for name, _ in notes), "Recording; empty for the run"
        ),
        "note": text("notes", (note for _, note in notes), "What was chosen, guessed or dropped"),
    }


def _from_common_folder(paths: list[str]) -> list[str]:
    """Results get shared, so they hold no more of a path than the recipe itself does."""
    files = [os.path.normpath(path) for path in paths if IN_MEMORY not in path]
    try:
        folder = os.path.commonpath([os.path.dirname(path) for path in files])
    except ValueError:  # Different drives, or no file at all.
        return [path if IN_MEMORY in path else os.path.basename(path) for path in paths]
    return [os.path.relpath(x, folder) if folder and IN_MEMORY not in x else x for x in paths]


def describe_choices(plan: Plan) -> dict[str, Any]:
    """What every "auto" came to."""
    options, filters = plan.options, plan.cleaning.filters
    interference = interference_left(plan)
    return {
        "kind": plan.cohort.kind,
        "n_recordings": len(plan.cohort.entries),
        "model_size": options.size,
        "sfreq": filters.sfreq,
        "recorded_sfreqs": sorted({entry.header.sfreq for entry in plan.cohort.entries}),
        "highpass": filters.highpass,
        "lowpass": filters.lowpass,
        "notch": list(filters.notch),
        "steep_anti_alias": filters.is_steep,
        "interference": interference.frequencies if interference.is_common else [],
        "lines": interference.frequencies,
        "recordings_with_lines": interference.recordings,
        "detrend": "linear" if plan.cleaning.linear_detrend else "constant",
        "difference": plan.cleaning.difference,
        "window_samples": plan.window_samples,
        "passband": options.intact,
        "order": options.order,
        "max_order": options.max_order,
        "ridge": options.ridge,
        "shrinkage": options.shrinkage,
        "normalise": options.normalise,
        "link_test": options.links.test,
        "contrasts": plan.contrasts,
        # Bias differs between states that differ in autocorrelation, so it is removed if known.
        "compared": "value_corrected" if plan.recipe.significance.bootstrap else "value",
        "whole_windows": has_whole_windows(plan),
    }


def provenance_attributes(analysis: Analysis) -> dict[str, Any]:
    """Settings are JSON text: netCDF attributes hold neither booleans nor tables."""
    plan = analysis.plan
    versions = {"dyncomplex": __version__, "python": platform.python_version()}
    choices = describe_choices(plan) | pooled_choices(analysis)
    if analysis.networks.pairs:
        choices["networks"] = list(plan.regions.networks)
        choices["network_subset_size"] = analysis.networks.subset_size
        choices["out_of_range_in_networks"] = sorted(set(analysis.networks.out_of_range))
    return {
        "format_version": FORMAT_VERSION,
        "recipe": json.dumps(plan.recipe.model_dump(mode="json", by_alias=True, exclude_none=True)),
        "choices": json.dumps(choices),
        "measures": describe_measures(plan.options),
        "controls": describe_controls(analysis.controls),
        "design": describe_design(plan.design),
        "versions": json.dumps(versions | {name: version(name) for name in _LIBRARIES}),
    }
