"""What every public name must document. pytest runs the examples themselves, as doctests."""

import ast
import builtins
import doctest
import inspect
import pydoc
import re

import pytest

import dyncomplex as dc
from dyncomplex.recipe.loading import keys_of, section_of
from dyncomplex.recipe.model import Recipe

PUBLIC = {
    f"{module.__name__}.{name}": each
    for module in (dc, dc.simulate, dc.networks, dc.report)
    for name in module.__all__
    if not inspect.ismodule(each := getattr(module, name)) and name not in dc.errors.__all__
}
BY_BARE_NAME = {name.rpartition(".")[2]: each for name, each in PUBLIC.items()}
# Users receive these, and do not call them.
RECORDS = {"Complex", "Extremum", "HopfieldResponse", "Measure", "Motifs"}
# These run, store, draw or sample what other functions define.
NO_MATHEMATICS = {
    *RECORDS,
    *dc.report.__all__,
    *("analyze", "load_results", "measure", "sample", "scalp_cohort", "true_values"),
    *("select", "summary", "table", "features", "Features"),
}
NO_FORMULA = {*NO_MATHEMATICS, "graph_metrics", "random_graphs"}
NO_SOURCE = {*NO_MATHEMATICS, "mix", "ScalpState"}


def each_name(but=()):
    return pytest.mark.parametrize("name", sorted(BY_BARE_NAME.keys() - set(but)))


def sections(name):
    _, *parts = re.split(r"^(\w[\w ]+)\n-+\n", inspect.getdoc(BY_BARE_NAME[name]), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """From each name of a section to what follows it, down to the next name."""
    found = re.findall(r"^(\S[^:\n]*?)(?: : |$)(.*(?:\n .*)*)", section, re.M)
    return {name.lstrip("*"): text for names, text in found for name in names.split(", ")}


def test_bare_names_are_unique():
    """The manual links by them."""
    assert len(BY_BARE_NAME) == len(PUBLIC)


@each_name(but=RECORDS)
def test_every_argument_has_a_type_and_a_meaning(name):
    arguments = inspect.signature(BY_BARE_NAME[name]).parameters
    described = entries(sections(name)["Parameters"])
    assert described.keys() == arguments.keys()
    for argument, text in described.items():
        kind, _, meaning = text.partition("\n")
        assert meaning, argument
        assert kind or arguments[argument].kind is inspect.Parameter.VAR_KEYWORD, argument


@each_name()
def test_a_result_is_described(name):
    function = BY_BARE_NAME[name]
    if inspect.isfunction(function) and function.__annotations__["return"] is not None:
        assert re.search(r"^ +\S", sections(name)["Returns"], re.M)


@each_name(but={"analyze"})
def test_arrays_have_shapes(name):
    for title in ("Parameters", "Attributes", "Returns"):
        for entry, text in entries(sections(name).get(title, "")).items():
            kind = text.partition("\n")[0]
            assert "shape" in kind or not re.search(r"\b(nd)?array\b", kind), entry


@each_name(but=NO_FORMULA)
def test_there_is_a_formula(name):
    assert ".. math::" in sections(name)["Notes"]


@each_name(but=NO_SOURCE)
def test_sources_have_authors_and_years_and_are_cited(name):
    listed = re.findall(r"^\.\. \[(\d+)\] (.*(?:\n .*)*)", sections(name)["References"], re.M)
    cited = re.findall(r"\[(\d+)\]_", BY_BARE_NAME[name].__doc__)
    assert {number for number, _ in listed} == set(cited) != set()
    assert all(re.match(r"\w[^()]+\(\d{4}\)\.", source) for _, source in listed)


@each_name()
def test_related_names_are_public(name):
    related = entries(sections(name)["See Also"]).keys()
    assert related
    assert related <= (PUBLIC.keys() | BY_BARE_NAME.keys()) - {name}


@each_name()
def test_the_example_shows_a_result_and_can_be_pasted(name):
    """A doctest sees its module's names, which a reader's session lacks."""
    examples = doctest.DocTestParser().get_examples(sections(name)["Examples"])
    assert examples[-1].want
    assert not any(each.options.get(doctest.SKIP) for each in examples)
    code = "".join(each.source for each in examples)
    assert name in code or name in RECORDS
    used, known = set(), set(vars(builtins))
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else known).add(node.id)
        elif isinstance(node, ast.alias):
            known.add(node.asname or node.name)
        elif isinstance(node, ast.arg):
            known.add(node.arg)
        elif isinstance(node, ast.FunctionDef):
            known.add(node.name)
    assert used <= known


def test_every_error_has_a_meaning_of_its_own():
    assert all(getattr(dc.errors, name).__doc__ for name in dc.errors.__all__)


def test_help_on_analyze_gives_every_key_with_its_default_and_meaning():
    shown = " ".join(pydoc.plain(pydoc.render_doc(dc.analyze)).replace("`", "").split())
    tables = filter(None, map(section_of, keys_of(Recipe).values()))
    for table in (Recipe, *tables):
        for key, field in keys_of(table).items():
            if not section_of(field):
                meaning = " ".join(field.description.replace("`", "").split())
                default = r"(optional|required in a recipe|default [^:]+)"
                assert re.search(rf" {key} : {default} {re.escape(meaning)}", shown), key
    assert 'windows : dict How recordings are cut. length : default "auto" Seconds;' in shown
    assert " pool : default False " in shown
    assert " validate : dict " in shown
