"""Artefacts and bad channels, as the Dataset's variables and as annotations for MNE."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr

from dyncomplex.results.tables import TABLES
from dyncomplex.results.variables import Variables, text, texts, variable
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.pipeline import Analysis
from dyncomplex.stages.plan.artefacts import N_CHANNELS, N_POINTS, Trace

FOLDER = "artefacts"
_HEADING = "# MNE-Annotations\n# onset, duration, description\n"
_EXTENSION = re.compile(r"\.[A-Za-z]\w*(\.gz)?$")
_LONGEST_STEM = 60


def artefact_variables(analysis: Analysis) -> Variables:
    if analysis.plan.recipe.artefacts.action == "ignore":
        return {}
    entries = analysis.plan.cohort.entries
    kinds = (each.span.artefacts for each in analysis.spans for _ in range(each.span.n_windows))
    found = {"artefacts": text("window", kinds, "The kinds of artefact, separated by semicolons")}
    return found | _spans(entries) | _bad_channels(entries) | _traces(analysis.traces)


def _spans(entries: Sequence[Entry]) -> Variables:
    def joined(pick: Callable[[Entry], np.ndarray]) -> np.ndarray:
        return np.concatenate([pick(entry) for entry in entries])

    names = (entry.source.name for entry in entries for _ in entry.artefacts.start)
    onsets = joined(lambda each: each.header.seconds_at(each.artefacts.start))
    stored = joined(lambda each: each.artefacts.start / each.header.sfreq)
    lengths = joined(lambda each: (each.artefacts.stop - each.artefacts.start) / each.header.sfreq)
    scores, dim = joined(lambda each: each.artefacts.score), "artefact"
    return {
        "artefact_recording": text(dim, names, "Recording"),
        "artefact_onset_s": variable(dim, onsets, "Onset from the start of the recording", "s"),
        "artefact_stored_s": variable(dim, stored, "The same with gaps closed, as MNE counts", "s"),
        "artefact_duration_s": variable(dim, lengths, "Duration", "s"),
        "artefact_kind": text(dim, joined(lambda each: each.artefacts.kind), "Kind"),
        "artefact_channel": text(dim, joined(lambda e: e.artefacts.channel), "Where it is largest"),
        "artefact_score": variable(dim, scores, "Its worst sign over the limit for that sign"),
    }


def _bad_channels(entries: Sequence[Entry]) -> Variables:
    found, dim = [(e.source.name, each) for e in entries for each in e.bad_channels], "bad"
    shares = np.array([each.share for _, each in found], float)
    left_out = np.array([each.is_left_out for _, each in found], bool)
    return {
        "bad_recording": text(dim, (name for name, _ in found), "Recording"),
        "bad_channel": text(dim, (each.name for _, each in found), "Electrode, as recorded"),
        "bad_fault": text(dim, (each.fault for _, each in found), "What is wrong with it"),
        "bad_share": variable(dim, shares, "Share of the time in which it is so", "fraction"),
        "bad_left_out": variable(dim, left_out, "True if it was left out"),
    }


def _traces(traces: Sequence[tuple[int, Trace]]) -> Variables:
    if not traces:
        return {}
    values = np.full((len(traces), N_CHANNELS, N_POINTS), np.nan, np.float32)
    names = np.full(values.shape[:2], "", object)
    for at, (_, trace) in enumerate(traces):
        values[at, : len(trace.values), : trace.values.shape[1]] = trace.values
        names[at, : len(trace.channels)] = trace.channels.tolist()
    dims, ranges = ("trace", "trace_row", "trace_point"), [each.seconds for _, each in traces]
    return {
        "trace_artefact": variable("trace", [at for at, _ in traces], "Index along artefact"),
        "trace_seconds": variable(("trace", "trace_end"), ranges, "From the artefact's onset", "s"),
        "trace_channel": texts(dims[:2], names, "Channel"),
        "trace_signal": variable(dims, values, "The signal, over its median size"),
    }


def annotation_files(results: xr.Dataset) -> dict[str, str]:
    """The text of each by its path in the output folder; none for a recording without artefacts."""
    if (table := TABLES["artefacts"](results)) is None:
        return {}
    files, stems = {}, file_stems([*results.window_recording.values, *table.recording])
    for recording, own in table.groupby("recording", sort=False):
        rows = zip(own.stored_s, own.duration_s, own.kind, strict=True)
        lines = (f"{onset:.6f},{duration:.6f},BAD_{kind}\n" for onset, duration, kind in rows)
        files[f"{FOLDER}/{stems[str(recording)]}_annot.txt"] = _HEADING + "".join(lines)
    return files


def file_stems(recordings: Iterable[str]) -> dict[str, str]:
    """A name for each, without its extension or the folders that all share."""
    names = list(dict.fromkeys(map(str, recordings)))
    ends = [0, *(slash.end() for slash in re.finditer(r"[/\\]", names[0]))]
    shared = max(end for end in ends if all(name.startswith(names[0][:end]) for name in names))
    stems, uses = {}, Counter[str]()
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", _EXTENSION.sub("", name[shared:]))[-_LONGEST_STEM:]
        uses[stem.casefold()] += 1  # Some file systems do not tell capitals apart.
        stems[name] = stem + (f"~{uses[stem.casefold()]}" if uses[stem.casefold()] > 1 else "")
    return stems
