"""Run the example of each ``plot_`` function, and show its ``figure`` in the reference."""

import doctest
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx


def add_figure(app: Sphinx, what: str, name: str, function: Any, _: Any, lines: list[str]) -> None:
    if not name.startswith("dyncomplex.report.plot_"):
        return
    image = Path("reference", "api", "figures", f"{name}.png")
    if not (file := Path(app.srcdir) / image).exists():  # Its row in the table asks first.
        variables: dict[str, Any] = {}
        for example in doctest.DocTestParser().get_examples(function.__doc__):
            exec(example.source, variables)
        file.parent.mkdir(exist_ok=True)
        variables["figure"].savefig(file, dpi=120)
    lines += ["", f".. image:: /{image.as_posix()}", "   :alt: The figure of the example", ""]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", add_figure, priority=600)  # After numpydoc.
    return {"parallel_read_safe": False}
