"""The files that make up a report."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path

from dyncomplex.utils.output_folder import FileGroup, read_head

PAGE_FILE = "report.html"
_MARKS = (b"<title>Dynamical complexity in ", b"<b>dyncomplex</b>")
_LARGEST_PAGE = 2**28


def _recognise(folder: Path) -> Iterator[str]:
    """A page of ours holds a copy of each of its figures."""
    page = read_head(folder / PAGE_FILE, _LARGEST_PAGE)
    if not all(mark in page for mark in _MARKS):
        return
    yield PAGE_FILE
    copies = set(re.findall(rb"data:image/svg\+xml;base64,([\w+/=]+)", page))
    for name in sorted({name.decode() for name in re.findall(rb"figures/\w+\.svg", page)}):
        if base64.b64encode(read_head(folder / name, len(page))) in copies:
            yield name


REPORT = FileGroup("report", _recognise)
