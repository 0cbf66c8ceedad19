"""Open a file of labels in any supported format."""

from pathlib import Path

from dyncomplex.io import formats
from dyncomplex.io.failures import Refusal, check_file
from dyncomplex.io.formats.containers import map_npy
from dyncomplex.io.formats.edf_annotations import read_edf_annotations
from dyncomplex.io.labels.brackets import sheet_from_brackets
from dyncomplex.io.labels.markup import labels_from_xml
from dyncomplex.io.labels.tables import labels_from_sheet
from dyncomplex.io.labels.timing import Timing
from dyncomplex.io.limits import MAX_FILE_BYTES, MAX_LABEL_BYTES
from dyncomplex.io.signals import Mark
from dyncomplex.io.tabular.grid import WORKBOOKS, read_sheet, sheet_from_text
from dyncomplex.io.tabular.text import read_text


def read_labels(path: Path, timing: Timing) -> list[Mark]:
    """Return every label in a file as written, in seconds from the recording's beginning."""
    kind, options = formats.extension(path), timing.options
    check_file(path, MAX_FILE_BYTES if kind in formats.EDF else MAX_LABEL_BYTES)
    if kind in (*formats.EDF, ".npy"):
        _check_no_table_keys(timing)
    if kind in formats.EDF:
        return timing.align(*read_edf_annotations(path))
    if kind == ".npy":
        labels = map_npy(path).squeeze()
        if labels.ndim != 1:
            raise Refusal(f"its shape is {labels.shape}. Give one label for each epoch.")
        return timing.epochs(labels.astype(str).tolist())
    if kind in WORKBOOKS:
        sheet = read_sheet(
            path,
            limit_bytes=MAX_LABEL_BYTES,
            encoding=None,
            sheet=options.label_sheet,
            sheet_key="label_sheet",
        )
        return labels_from_sheet(sheet, timing)
    text, notes = read_text(path, limit_bytes=MAX_LABEL_BYTES, encoding=options.encoding)
    timing.notes += notes
    return labels_from_text(text, timing)


def _check_no_table_keys(timing: Timing) -> None:
    if timing.options.label_columns or timing.options.label_unit:
        raise Refusal("it is not a table. Remove `label_columns` and `label_unit`.")


def labels_from_text(text: str, timing: Timing) -> list[Mark]:
    """Read XML, JSON, a table or a list of labels."""
    if text.lstrip().startswith("<"):
        _check_no_table_keys(timing)
        return labels_from_xml(text, timing)
    sheet = sheet_from_brackets(text, timing.options) or sheet_from_text(text)
    return labels_from_sheet(sheet, timing)
