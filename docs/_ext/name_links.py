"""Link public names to the reference: code in the Markdown pages, and types in docstrings."""

import re
from functools import cache

from api_reference import SUBPACKAGES, public, returned_types
from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import dyncomplex as dc

# Elsewhere a bare name, such as `compare`, is as likely to be a recipe's key or a column.
PAGES_OF_BARE_NAMES = ("reference/python",)


@cache
def full_names() -> dict[str, str]:
    """By bare name, such as ``detrace``."""
    found = {each.__name__: f"{each.__module__}.{each.__name__}" for each in returned_types()}
    for module in (dc, dc.errors, *SUBPACKAGES.values()):
        found |= {name: f"{module.__name__}.{name}" for name in public(module)}
    return found


def target_of(code: str, allow_bare: bool) -> str | None:
    """The name in code such as ``dc.granger``, ``networks.detrace(C)`` or ``fit_var``."""
    written = re.sub(r"^dc\.", "dyncomplex.", code.partition("(")[0])
    *parents, name = written.split(".")
    full = full_names().get(name, "")
    return full if (parents or allow_bare) and f".{full}".endswith(f".{written}") else None


def link(shown: nodes.Node, target: str) -> pending_xref:
    return pending_xref("", shown, refdomain="py", reftype="obj", reftarget=target)


def link_code(app: Sphinx, page: nodes.document) -> None:
    name = app.env.docname
    if app.env.doc2path(name).suffix != ".md":
        return
    for code in list(page.findall(nodes.literal)):
        target = target_of(code.astext(), name in PAGES_OF_BARE_NAMES)
        if target and isinstance(code.parent, nodes.paragraph):
            code.replace_self(link(code.deepcopy(), target))


def link_types(app: Sphinx, page: nodes.document) -> None:
    """Our classes, where a docstring gives one as the type of an argument, a result or an error."""
    classes = {name: full for name, full in full_names().items() if name[0].isupper()}
    for term in list(page.findall(nodes.term)):
        # A type follows its entry's name, or stands in its place.
        kind = term.parent.next_node(nodes.classifier) or term
        words = re.split(r"(\w+)", kind.astext())
        if classes.keys() & set(words) and not kind.next_node(pending_xref):
            kind[:] = [
                link(nodes.Text(word), classes[word]) if word in classes else nodes.Text(word)
                for word in words
            ]


def link_across_modules(app: Sphinx, page: nodes.document) -> None:
    """Sphinx looks for a bare name only in the module of the docstring that gives it."""
    for each in page.findall(pending_xref):
        if each.get("refdomain") == "py":
            name, dot, member = each["reftarget"].partition(".")
            each["reftarget"] = full_names().get(name, name) + dot + member


def setup(app: Sphinx) -> dict[str, bool]:
    for step in (link_code, link_types, link_across_modules):
        app.connect("doctree-read", step)
    return {"parallel_read_safe": True}
