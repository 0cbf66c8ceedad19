"""Correct a recording by its BIDS sidecars."""

from pathlib import Path
from typing import Any

from dyncomplex.errors import InputError
from dyncomplex.io.failures import reading, shorten
from dyncomplex.io.formats.bids_channels import apply_channels, apply_electrodes
from dyncomplex.io.formats.bids_events import apply_events
from dyncomplex.io.formats.bids_files import merged, read_records
from dyncomplex.io.formats.bids_names import entities, nearest_table, sidecars, suffix_of
from dyncomplex.io.formats.bids_timing import apply_timing
from dyncomplex.io.options import StateOptions
from dyncomplex.io.signals import Signals
from dyncomplex.io.tabular.numbers import is_missing


def apply_sidecars(
    path: Path, signals: Signals, label_column: str | None, states: StateOptions
) -> None:
    """Correct signals by the sidecars that lie beside their file, if it is named as in BIDS."""
    # A table of channels that an image would inherit is that of the EEG recorded with it.
    for sidecar in [] if signals.is_image else nearest_table(path, "channels", signals.notes):
        with reading(sidecar):
            apply_channels(read_records(sidecar), signals)
        signals.files.append(sidecar)
    for sidecar in nearest_table(path, "events", signals.notes):
        described = _described(sidecars(path, "events", ".json"), signals, "the units of events")
        with reading(sidecar):
            apply_events(read_records(sidecar), described, signals, label_column, states)
        signals.files.append(sidecar)
    _place_electrodes(sidecars(path, "electrodes", ".tsv"), signals)
    if entities(path) and (suffix := suffix_of(path)) in ("eeg", "ieeg", "meg", "nirs"):
        fields = _described(sidecars(path, suffix, ".json"), signals, "breaks in the recording")
        apply_timing(fields, signals)
        signals.notes += _warnings_in(fields)


def _place_electrodes(tables: list[Path], signals: Signals) -> None:
    """The nearest folder may hold a table for each of several spaces."""
    for table in (each for each in tables if each.parent == tables[0].parent):
        try:
            with reading(table):
                if apply_electrodes(table, signals):
                    return
        except InputError as error:
            if table == tables[0]:
                raise
            signals.notes.append(f"A further table of electrodes was not used. {error}")


def _described(paths: list[Path], signals: Signals, purpose: str) -> dict[str, Any]:
    """Join JSON sidecars without which the recording can still be read."""
    signals.files += paths
    try:
        return merged(paths)
    except InputError as error:
        signals.notes.append(f"Its sidecar was not checked for {purpose}. {error}")
        return {}


def _warnings_in(fields: dict[str, Any]) -> list[str]:
    """Pass on what the curators say against the signal, which gives no times."""
    notes = []
    if fields.get("ElectricalStimulation") is True:
        notes.append("Its sidecar reports electrical stimulation. Name its events in `states.bad`.")
    if not is_missing(artefact := str(fields.get("SubjectArtefactDescription") or "")):
        notes.append(f"Its sidecar reports an artefact: {shorten(artefact)!r}.")
    return notes
