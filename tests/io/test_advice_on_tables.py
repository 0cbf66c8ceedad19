"""The advice on tables of samples and of subjects gives the values. All data are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dyncomplex.errors import InputError, RecipeError
from dyncomplex.io.design import DesignOptions, read_design

DATA = np.random.default_rng(0).normal(size=(2, 60)).round(4)
ROWS = [f"{a};{b}" for a, b in DATA.T]


@pytest.mark.parametrize(
    ("lines", "before", "advice", "after"),
    [
        (["Fz;Cz", *ROWS], {"sfreq": 100, "decimal": ","}, "or set `decimal`", {"decimal": "."}),
        (["Fz;Cz;note", *(f"{row};x" for row in ROWS)],
         {"sfreq": 100, "orientation": "channels x times"}, "Check `orientation`",
         {"orientation": "times x channels"}),
        (["time (s);Fz;Cz", *(f"{at}e-12;{row}" for at, row in enumerate(ROWS))], {},
         "give a rate of.*`time_column = false` and `sfreq`", {"time_column": False, "sfreq": 100}),
        (["time;Fz;Cz", *(f"{2 * at};{row}" for at, row in enumerate(ROWS))], {},
         "for fMRI `tr`", {"tr": 2}),
    ],
)  # fmt: skip
def test_samples(load, tmp_path, lines, before, advice, after):
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=advice):
        load("a.csv", **before)
    recording = load("a.csv", **before | after)
    assert recording.sfreq == (before | after).get("sfreq", 0.5)
    assert_array_equal(recording.read(0, recording.n_samples), DATA)


@pytest.mark.parametrize(
    ("before", "advice", "after", "doses"),
    [
        ("name,dose\nAB,7", "a column `subject`", "name,dose,subject\nAB,7,s1", [7, 7]),
        ("subject,dose\ns1,7\ns1,9", "`session`", "subject,dose,session\ns1,7,a\ns1,9,b", [7, 9]),
        ("subject,dose\ns1,7\ns1,9", "`state`", "subject,dose,state\ns1,7,W\ns1,9,N2", [7, 9]),
    ],
)
def test_subjects(tmp_path, before, advice, after, doses):
    def read(text):
        (tmp_path / "d.csv").write_text(text)
        names = {"subject": {"s1"}, "session": {"a", "b"}, "state": {"W", "N2"}}
        return read_design(tmp_path / "d.csv", ["dose"], names, DesignOptions())

    with pytest.raises(InputError, match=advice):
        read(before)
    assert [read(after).value("dose", "s1", *key) for key in (("a", "W"), ("b", "N2"))] == doses


def test_a_misspelt_option(wrap):
    with pytest.raises(RecipeError, match="Did you mean 'sfreq'"):
        wrap(DATA, sfrq=100)
    assert wrap(DATA, sfreq=100).sfreq == 100
