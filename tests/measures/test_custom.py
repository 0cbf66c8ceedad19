"""A user's own measure, declared in this one file."""

import pickle
import runpy
import sys
import threading
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import dyncomplex as dc
from dyncomplex.errors import DataError, MeasureError, RecipeError
from dyncomplex.measures.fingerprint import fingerprint
from dyncomplex.measures.registry import BUILT_IN
from dyncomplex.runner import output
from dyncomplex.stages.tasks import Task
from helpers import LITTLE_RESAMPLING, NO_RESAMPLING, UNFILTERED, random_var, write_study

DATA = dc.simulate.sample(random_var(3, 2, 0), 2000)


@dc.measure(
    label="Mean <absolute> $r^$, by Pearson", meaning="How alike.", citation="Pearson, 1895"
)
def mean_r(window):
    sd = np.sqrt(np.diag(window.cov))
    return np.abs(window.cov / np.outer(sd, sd))[np.triu_indices(len(sd), 1)].mean()


def analyze(measures, data=DATA, **settings):
    defaults = {"sfreq": 100, "preprocess": UNFILTERED, "significance": NO_RESAMPLING}
    return dc.analyze(data, measures=measures, **(defaults | settings))


def pair(correlation):
    return dc.VAR(0.5 * np.eye(2), [[1, correlation], [correlation, 1]])


def test_it_reaches_the_tables_the_report_and_the_truth(tmp_path):
    data = {
        (subject, state): dc.simulate.sample(pair(correlation), 2000, seed=[subject, len(state)])
        for subject in range(7)
        for state, correlation in (("W", 0.3), ("N3", 0.6))
    }
    results = analyze(
        ["cn", mean_r],
        data,
        out=tmp_path,
        significance={"bootstrap": 40, "surrogates": 19},
        validate={"enabled": True, "runs": 5},
    )
    windows = pd.read_csv(tmp_path / "windows.csv")
    assert windows.mean_r[0] == pytest.approx(np.corrcoef(data[0, "W"][:, :1000])[0, 1])
    states = pd.read_csv(tmp_path / "states.csv").query("measure == 'mean_r'")
    truths = states.state.map({"W": 0.3, "N3": 0.6})
    assert truths.between(states.ci_low, states.ci_high).mean() > 0.8
    assert 0.03 < (states.ci_high - states.ci_low).median() < 0.3
    assert states.p_null.median() == 1 / 20
    row = pd.read_csv(tmp_path / "comparisons.csv").set_index("measure").loc["mean_r"]
    assert row.ci_low < -0.3 < row.ci_high and row.p_adjusted < 0.05

    assert_allclose(results.trust_truth.sel(measure="mean_r"), [0.3, 0.6], atol=0.05)
    assert dc.simulate.true_values(pair(0.3), [mean_r]) == pytest.approx({"mean_r": 0.3})

    dc.report.write_report(dc.load_results(tmp_path), tmp_path / "again")
    page = (tmp_path / "again" / "report.html").read_text(encoding="utf-8")
    assert "Mean &lt;absolute&gt; $r^$, by Pearson (Pearson, 1895)" in page
    assert "How alike." in page and " ()" not in page and "<absolute>" not in page


def test_the_window_offers_what_is_declared():
    def declare(name, needs, function):
        return dc.measure(function, name=name, needs=needs, lags=[3])

    measures = [
        declare("across", {"joint"}, lambda window: window.joint(3).lagged_cov[0, 1]),
        declare("radius", {"model"}, lambda window: window.model.spectral_radius),
        declare("tails", {"samples"}, lambda window: stats.kurtosis(window.samples[0])),
        declare("place", "covariance", lambda window: window.channels.index("z") * window.sfreq),
    ]
    data = stats.zscore(DATA[:, :1000], axis=1, ddof=1)
    results = analyze(measures, data, var={"order": 2}, channel_names=["a", "b", "z"])
    expected = [
        np.cov(data[0, 3:], data[1, :-3])[0, 1],
        dc.fit_var(data, 2).spectral_radius,
        stats.kurtosis(data[0]),
        200,
    ]
    assert_allclose(results.value.squeeze(), expected)
    scaled = dc.measure(lambda window: window.cov[0, 1], name="scaled")
    assert dc.simulate.true_values(pair(0.3), scaled) == pytest.approx({"scaled": 0.3})
    with pytest.raises(DataError, match="tails needs samples"):
        dc.simulate.true_values(pair(0.3), measures[2:3])


def test_intervals_of_a_measure_of_samples_are_as_wide_as_its_spread():
    skew = dc.measure(lambda window: stats.skew(window.samples[0]), name="skew", needs={"samples"})
    noise = np.random.default_rng(0).standard_normal((20, 2, 1000))
    settings = {"significance": {"bootstrap": 60, "surrogates": 0}}
    results = analyze([skew], {(who, "W"): each for who, each in enumerate(noise)}, **settings)
    half_width = float((results.ci_high - results.ci_low).mean()) / 2
    assert half_width == pytest.approx(2 * np.sqrt(6 / 1000), rel=0.3)


def test_it_cannot_spoil_the_window_for_other_measures():
    @dc.measure(needs={"model", "samples"})
    def vandal(window):
        window.cov[:], window.model.coefs[:], window.samples[:] = 0, 0, 0
        return 0

    others = ["cn", "cd", "phi_ar"]
    assert_allclose(analyze([vandal, *others]).value[..., 1:], analyze(others).value)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda window: 1 / 0, r"raised ZeroDivisionError at line \d+ of test_custom.py"),
        (lambda window: np.linalg.inv(0 * window.cov), "raised LinAlgError"),
        (lambda window: None, "returned None"),
        (lambda window: "0.5", "returned '0.5'"),
        (lambda window: np.nan, "returned nan"),
        (lambda window: 1j, "returned 1j"),
        (lambda window: window.cov, r"returned an array of shape \(3, 3\)"),
        (lambda window: dc.neural_complexity(window.cov), "returned .* Return its `.value`"),
        (lambda window: window.joint(1), "reads window.joint"),
        (lambda window: window.model, "reads window.model.*Add 'model' to its needs"),
    ],
)
def test_a_fault_ends_the_run_with_a_short_error_that_names_the_measure(function, message):
    with pytest.raises(MeasureError, match=f"^The measure 'mine' {message}") as caught:
        analyze(["cn", dc.measure(function, name="mine")], {"a": DATA, "b": DATA})
    assert str(caught.value).endswith("The window is at 0 s in data a.")
    assert len(str(caught.value)) < 250


@pytest.mark.parametrize(
    ("declared", "error", "message"),
    [
        ({}, MeasureError, "Give name="),
        ({"name": "a", "needs": {"covarience"}}, MeasureError, "Did you mean 'covariance'"),
        ({"name": "a", "needs": None}, MeasureError, "needs must name"),
        ({"name": "a", "resampling": "rough"}, MeasureError, "'smooth', 'jumps', 'spread'"),
        ({"name": "a", "lags": 3}, MeasureError, "lags must list"),
        ({"name": "cn"}, RecipeError, "another measure is called 'cn'"),
        ({"name": "mean_r"}, RecipeError, "another measure is called 'mean_r'"),
        ({"name": "order"}, MeasureError, "use the name 'order'"),
        ({"name": "cd_alpha"}, MeasureError, "use the name 'cd_alpha'"),
    ],
)
def test_wrong_declarations_are_refused(declared, error, message):
    with pytest.raises(error, match=message):
        mine = dc.measure(lambda window: 0, **declared)
        analyze({"include": ["cd", mean_r, mine], "bands": ["alpha"]})


def test_it_keeps_a_name_that_was_built_in_later():
    mine = dc.measure(mean_r.function, name="lz")
    results = analyze([mine, mean_r])
    assert_allclose(results.lz, results.mean_r)
    assert pickle.loads(pickle.dumps(mine)).function is not BUILT_IN["lz"].function
    for both in ([mine, "lz"], ["lz", mine]):
        with pytest.raises(RecipeError, match="another measure is called 'lz'"):
            analyze(both)


def test_it_may_take_the_name_of_a_map_only_if_the_run_has_none():
    mine = dc.measure(mean_r.function, name="lz_by_channel")
    assert analyze([mine]).lz_by_channel.dims == ("window",)
    with pytest.raises(MeasureError, match="use the name 'lz_by_channel'"):
        analyze([mine, "lz"])


def test_a_plain_function_is_told_to_use_the_decorator():
    with pytest.raises(RecipeError, match=r"Declare it with @dyncomplex\.measure"):
        analyze([np.trace])


def test_worker_processes_give_the_serial_numbers_or_the_same_error(tmp_path):
    recipe, power, lock = write_study(tmp_path, 1), 3, threading.Lock()
    local = dc.measure(lambda window: mean_r(window) ** power, name="cubed")
    serial = dc.analyze(recipe, measures=[mean_r, local])
    xr.testing.assert_identical(dc.analyze(recipe, measures=[mean_r, local], jobs=2), serial)
    with pytest.raises(MeasureError, match="'locked' cannot be sent to a worker"):
        dc.analyze(recipe, measures=[dc.measure(lambda _: lock.locked(), name="locked")], jobs=2)


SOURCE = """
import functools
import numpy as np
import dyncomplex as dc

SCALE = np.array([1.0, 2.0])

class Shift:
    def by(self):
        return 0.25

@functools.cache
def helper(row):
    return SCALE[row] + Shift().by()

@dc.measure(label="Mine")
def mine(window, row=1):
    return helper(row) * sum(x for x in window.cov[0] if x > -9) + len({"a", "b", "c"})
"""


def load(path, source):
    path.write_text(source)
    return runpy.run_path(str(path))["mine"]


@pytest.mark.parametrize(
    ("old", "new"),
    [("> -9", "> -8"), ("2.0", "2.5"), ("0.25", "0.5"), ("=1", "=0"), ("] +", "] -")],
)
def test_any_change_to_what_it_computes_changes_its_fingerprint(tmp_path, old, new):
    def of(source):
        return fingerprint(load(tmp_path / "mine.py", source).function)

    assert of(SOURCE) == of(f"# Moved down a line.\n{SOURCE}") != of(SOURCE.replace(old, new))


RARER = """
from typing import NamedTuple

ALPHA, THETA = [8, 12], [4, 8]
WANTED = ALPHA

class Edges(NamedTuple):
    low: float
    def middle(self):
        return self.low + 0.5

def ratio(top, bottom):
    return ratio.scale * top / bottom

ratio.scale = 7
EDGES = Edges(1)

def mine(window):
    return ratio(top=WANTED[0], bottom=ALPHA[1] + THETA[1]) + EDGES.middle()
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("WANTED = ALPHA", "WANTED = THETA"),
        ("+ 0.5", "+ 1.5"),
        ("scale = 7", "scale = 6"),
        (
            "(top, bottom):\n    return ratio.scale * top / bottom",
            "(bottom, top):\n    return ratio.scale * bottom / top",
        ),
    ],
)
def test_aliases_records_and_keywords_count_too(monkeypatch, old, new):
    def of(source):
        monkeypatch.setitem(sys.modules, "notebook", module := ModuleType("notebook"))
        exec(source, vars(module))
        return module.mine(None), fingerprint(module.mine)

    first, changed = of(RARER), of(RARER.replace(old, new))
    assert first == of(RARER)
    assert first[0] != changed[0] and first[1] != changed[1]


def test_helpers_count_however_they_are_reached(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "lab_tools").mkdir()
    (tmp_path / "lab_tools" / "__init__.py").touch()
    (tmp_path / "lab_tools" / "outer.py").write_text("from lab_tools.inner import gain")

    def mine(window):
        from lab_tools import outer

        return outer.gain() * stats.norm.cdf(0)

    def with_gain(gain):
        (tmp_path / "lab_tools" / "inner.py").write_text(f"def gain(): return {gain}")
        for name in [name for name in sys.modules if name.startswith("lab_tools")]:
            monkeypatch.delitem(sys.modules, name)
        return fingerprint(mine)

    assert with_gain(2) == with_gain(2) != with_gain(3)


def test_its_results_are_reused_until_its_source_changes(tmp_path, monkeypatch):
    ran, run = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task: ran.append(task.function.__name__) or run(task))
    monkeypatch.setattr(output, "_draw_report", lambda results, folder: None)

    def values(source):
        ran.clear()
        mine = load(tmp_path / "mine.py", source)
        return analyze([mine], out=tmp_path / "out", significance=LITTLE_RESAMPLING).value_corrected

    first = values(SOURCE)
    assert values(SOURCE).equals(first) and ran == ["read_header"]
    assert_allclose(values(SOURCE.replace(', "c"', "")), first - 1)


def test_an_installed_package_offers_it_to_recipes_and_is_imported_only_if_named(
    tmp_path, monkeypatch
):
    (tmp_path / "lab_measures.py").write_text(SOURCE)
    info = tmp_path / "lab_measures-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: lab-measures\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[dyncomplex.measures]\nlab_sum = lab_measures:mine\nlab_bare = lab_measures:helper\n"
        "lab_broken = lab_measures:gone\nc_x = lab_measures:mine\nlz = lab_measures:mine\n"
    )
    monkeypatch.syspath_prepend(tmp_path)

    def run(name):
        return dc.analyze(write_study(tmp_path, 1, settings=f'[measures]\ninclude = ["{name}"]'))

    for name, message in (
        ("lab_sun", "Did you mean 'lab_sum'"),
        ("lab_measures:mine", "no measure"),
    ):
        with pytest.raises(RecipeError, match=message):
            run(name)
    assert "lab_measures" not in sys.modules
    direct = dc.analyze(tmp_path / "study.toml", measures=[load(tmp_path / "mine.py", SOURCE)])
    assert_allclose(run("lab_sum").lab_sum, direct.mine)
    assert_allclose(run("lz").lz, direct.mine)
    for name, message in (
        ("lab_bare", "is not a Measure"),
        ("lab_broken", "cannot be loaded"),
        ("c_x", "is built in"),
    ):
        with pytest.raises(MeasureError, match=f"'{name}'.*{message}"):
            run(name)


CLASSES = """
import abc, dataclasses, enum, typing

class Base(abc.ABC):
    @abc.abstractmethod
    def scale(self) -> float: ...

class Side(enum.Enum):
    LEFT = 1

class Edge(typing.TypedDict):
    low: float

@dataclasses.dataclass({})
class Pair(Base):
    first: int
    second: int = 1
    def scale(self) -> float:
        return 0.5

PAIR = Pair(0)

def mine(window):
    return PAIR.scale() * PAIR.second * Side.LEFT.value * Edge(low=2)["low"]
"""


@pytest.mark.parametrize("flavour", ["", "frozen=True, slots=True"])
def test_annotated_and_abstract_classes_keep_their_fingerprint(monkeypatch, flavour):
    def of(source):
        monkeypatch.setitem(sys.modules, "notebook", module := ModuleType("notebook"))
        exec(source, vars(module))
        return fingerprint(module.mine)

    source = CLASSES.format(flavour)
    assert of(source) == of(source)
    for old, new in (("int = 1", "int = 2"), ("0.5", "0.25"), ("LEFT = 1", "LEFT = 2")):
        assert of(source.replace(old, new)) != of(source)
