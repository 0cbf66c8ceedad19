"""Write docs/reference/api from the package's public names; autosummary adds a page for each."""

import dataclasses
import inspect
import shutil
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import ExtensionError

import dyncomplex as dc

SUBPACKAGES = {"Simulation": dc.simulate, "Networks": dc.networks, "Figures and report": dc.report}
# The names of `dyncomplex` itself are grouped by the modules that define them.
SUBJECTS = {
    "The pipeline": ("runner", "results", "report", "inference", "measures.definition"),
    "Models and checks": ("var", "stats"),
    "Neural complexity": ("measures.complexity",),
    "Granger causality": ("measures.causality",),
    "Integrated information": ("measures.phi",),
    "Markers": ("measures.markers",),
}
INTRODUCTION = """\
Every public name, with its formula, shapes, units, source and an example. Data are
``(channels, times)``, ``(trials, channels, times)`` or a list of unequal segments, and information
is in nats unless stated. :doc:`/reference/python` shows how the parts fit together.
"""


def public(module: ModuleType) -> dict[str, object]:
    members = {name: getattr(module, name) for name in module.__all__}
    return {name: each for name, each in members.items() if not inspect.ismodule(each)}


def returned_types() -> list[type]:
    """The records that public functions return, and that have no public name themselves."""
    named = [each for module in (dc, *SUBPACKAGES.values()) for each in public(module).values()]
    returned = {each.__annotations__["return"] for each in named if inspect.isfunction(each)}
    records = (each for each in returned if dataclasses.is_dataclass(each) and each not in named)
    return sorted(records, key=lambda each: each.__name__)


def subject_of(name: str) -> str:
    home = getattr(dc, name).__module__.removeprefix("dyncomplex.")
    for subject, modules in SUBJECTS.items():
        if home.startswith(modules):
            return subject
    raise ExtensionError(f"dyncomplex.{name} has no place in the reference. Add to SUBJECTS.")


def heading(title: str) -> str:
    return f"{title}\n{'=' * len(title)}\n"


def directive(opening: str, lines: Iterable[str]) -> str:
    return "\n".join([f".. {opening}", *(f"   {line}".rstrip() for line in lines), ""])


def table_page(title: str, module: ModuleType, names: Iterable[str]) -> str:
    opening = "currentmodule" if module is dc else "automodule"
    options = [":toctree: generated", ":signatures: none", ""]
    table = directive("autosummary::", [*options, *sorted(names, key=str.casefold)])
    return "\n".join([heading(title), f".. {opening}:: {module.__name__}\n", table])


def records_page() -> str:
    parts = [heading("Returned records"), "Their attributes are public; their modules are not.\n"]
    for each in returned_types():
        parts += [directive(f"autoclass:: {each.__module__}.{each.__name__}()", [":members:"])]
    return "\n".join(parts)


def errors_page() -> str:
    parts = [heading("Errors"), ".. module:: dyncomplex.errors\n"]
    for name in filter(dc.errors.__all__.__contains__, vars(dc.errors)):  # Base classes first.
        parts += [directive(f"autoexception:: {name}", [":show-inheritance:"])]
    return "\n".join(parts)


def pages() -> dict[str, str]:
    """By title, in the order of the site."""
    names = [name for name in public(dc) if name not in dc.errors.__all__]
    found = {
        title: table_page(title, dc, (name for name in names if subject_of(name) == title))
        for title in SUBJECTS
    }
    found |= {title: table_page(title, each, public(each)) for title, each in SUBPACKAGES.items()}
    return found | {"Returned records": records_page(), "Errors": errors_page()}


def write(app: Sphinx, config: Config) -> None:
    folder = Path(app.srcdir) / "reference" / "api"
    shutil.rmtree(folder, ignore_errors=True)  # Or the page of a former name would linger.
    folder.mkdir()
    files = {title.lower().replace(" ", "_"): text for title, text in pages().items()}
    contents = directive("toctree::", [":maxdepth: 2", "", *files])
    files["index"] = "\n".join([heading("API reference"), INTRODUCTION, contents])
    for stem, text in files.items():
        (folder / f"{stem}.rst").write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", write)
    return {"parallel_read_safe": True}
