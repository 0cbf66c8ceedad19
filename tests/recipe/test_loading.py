import contextlib
import random

import numpy as np
import pytest

import dyncomplex as dc
from dyncomplex.errors import DyncomplexError, RecipeError
from dyncomplex.io.limits import MAX_RECIPE_BYTES
from dyncomplex.recipe.loading import keys_of, parse_recipe, read_settings, section_of
from dyncomplex.recipe.model import Recipe
from helpers import ROOT

EXAMPLE = (ROOT / "recipes" / "sleep_cohort.toml").read_text().replace('"O2"', '"Ö2"')


def load(tmp_path, content):
    path = tmp_path / "recipe.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return parse_recipe(read_settings(path), path.name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", " \t\n"])
def test_a_recipe_saved_in_any_way_is_the_same(tmp_path, encoding, newline):
    assert load(tmp_path, EXAMPLE.replace("\n", newline).encode(encoding)) == load(
        tmp_path, EXAMPLE
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[preprocess]\nhighpas = 1", r"unknown key `preprocess.highpas`. Did you mean 'highpass'"),
        ("[window]\nlength = 1", "Did you mean 'windows'"),
        ("[compare]\ncompare.by = 'x'", r"`key = ...` under a line \[compare\]"),
        ("[var]\nseed = 1", "belongs at the top"),
        ("order = 1", r"belongs under \[var\]"),
        ("[[recordings]]\nsubject = 'a'", r"`recordings\[1\].path` is missing"),
        ("[[recordings]]\npath = 'a'\nlabel = 'b'", "Did you mean 'labels'"),
        ("[preprocess]\nhighpass = true", "`preprocess.highpass` cannot be True. Expected: Hz"),
        ("[windows]\nlength = nan", "cannot be nan"),
        ("[var]\norder = 'hq'", '"hqc"'),
        ("[measures]\ninclude = ['phi']", "no measure 'phi'. Did you mean"),
        ("[measures]\nbands = {'a/b' = [1, 2]}", "rename the band"),
        ("[measures]\nbands = {slow = [2, 1]}", "low to a high"),
        (f"[measures]\nlags = {list(range(1, 102))}", "101 entries. Keep at most 100"),
        ("[compare]\ncontrasts = ['W', 'N3']", "pairs of states"),
        ("[compare]\ncontrasts = [['W', 'W']]", "two different states"),
        ("[channels]\ncomponents = 3\nsubset_size = 3", "only one of"),
        ("windows = 10", r"write \[windows\]"),
        ("seed = 0,5", "line 1.*decimal point"),
        ('path = "C:\\data\\x.edf"', "forward slashes"),
        ("path = \u201cx\u201d", "curly quotes"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_name_the_file_the_key_and_the_remedy(tmp_path, text, message):
    with pytest.raises(RecipeError, match=f"recipe.toml.*{message}"):
        load(tmp_path, text)


def test_an_oversized_recipe_is_refused(tmp_path):
    with pytest.raises(DyncomplexError, match="limit"):
        load(tmp_path, "#" * (MAX_RECIPE_BYTES + 1))


def test_any_value_for_any_key_gives_a_recipe_or_our_error():
    values = [0, -1, 1.5, 10**30, float("inf"), True, "", "auto", "\0", [], [[]], [1, "a"], {}]
    values += [[["a", "b"]], {"a": 1}, {"a": []}, {"a": [1, 2]}, [{}], [[0, 1, "W"]]]
    outcomes = set()
    for table, field in keys_of(Recipe).items():
        for key in keys_of(section_of(field)) if section_of(field) else []:
            for value in values:
                content = [{"path": "a", key: value}] if table == "recordings" else {key: value}
                for settings in ({table: content}, {table: value}):
                    try:
                        outcomes.add(type(parse_recipe(settings, "x")))
                    except RecipeError:
                        outcomes.add(RecipeError)
    assert outcomes == {Recipe, RecipeError}


def test_damaged_recipes_give_a_recipe_or_our_error(tmp_path):
    rng, parsed = random.Random(0), 0
    for _ in range(1000):
        content = bytearray(EXAMPLE.encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 6)] = rng.choices(
                b'[]{}"=.,\n#0-\x00\xff', k=rng.randint(0, 2)
            )
        with contextlib.suppress(DyncomplexError):
            parsed += isinstance(load(tmp_path, bytes(content)), Recipe)
    assert 50 < parsed < 950


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("[channels]\ngroups = {front = [true]}", "groups"),
        ("[measures]\npartition = [[true], [2]]", "partition"),
        ("[[recordings]]\npath = 'a'\ncensor_volumes = [true, false]", "censor_volumes"),
    ],
)
def test_true_is_no_number(tmp_path, text, key):
    with pytest.raises(RecipeError, match=rf"{key}`, .*number"):
        load(tmp_path, text)


@pytest.mark.parametrize(("typed", "seconds"), [("'30'", 30), ("false", 0), ("1", 1)])
def test_a_margin_may_still_be_typed_loosely(tmp_path, typed, seconds):
    assert load(tmp_path, f"[states]\nmargin = {typed}").states.margin == seconds


def test_contrasts_and_partitions_take_bare_numbers(tmp_path):
    noise = np.random.default_rng(0).standard_normal((2, 3, 1000))
    plain = {"sfreq": 100, "controls": [], "significance": {"bootstrap": 0, "surrogates": 0}}
    numbered, named = (
        dc.analyze(
            {1: noise[0], 2: noise[1]},
            measures={"include": ["phi_ar"], "partition": partition},
            compare={"contrasts": [contrast]},
            **plain,
        )
        for partition, contrast in (
            ([[1, 3], [2]], [2, 1]),
            ([["ch1", "ch3"], ["ch2"]], ["2", "1"]),
        )
    )
    assert numbered.value.equals(named.value)
    assert numbered.difference.equals(named.difference)
    stored = load(tmp_path, "[measures]\ninclude = ['phi_ar']\npartition = [[1, 3], [2]]")
    assert stored.measures.partition == (("ch1", "ch3"), ("ch2",))


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("workers", "own arguments are jobs, out"),
        ("n_jobs", "Did you mean 'jobs'"),
        ("output", "Did you mean 'out'"),
        ("sfrq", "Did you mean 'sfreq'"),
        ("order", r"belongs under \[var\]"),
    ],
)
def test_an_unknown_keyword_may_be_meant_for_an_argument(keyword, advice):
    with pytest.raises(RecipeError, match=f"unknown key `{keyword}`.*{advice}"):
        dc.analyze(np.zeros((2, 100)), **{keyword: 2})
