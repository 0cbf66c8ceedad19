"""The examples run, and give what the manual says. All data are simulated."""

import re
import runpy

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from helpers import ROOT


def test_the_sources_example_shows_what_its_page_claims(tmp_path):
    runpy.run_path(str(ROOT / "examples" / "sources.py"))["main"](tmp_path)
    assert (tmp_path / "links.png").stat().st_size
    assert pd.read_csv(tmp_path / "filter_far.csv", index_col="region").shape == (6, 64)
    table = pd.read_csv(tmp_path / "measures.csv", index_col="signal")
    truth, sources = table.loc["Truth"], table.loc["Sources"]
    far, near = (table[table.regions == layout] for layout in ("far", "near"))
    assert_allclose([sources.cn, sources.cd], [truth.cn, truth.cd], rtol=0.1)

    recovered, laplacian = far.loc["Filter"], far.loc["Laplacian"]
    assert recovered.weakest_true_link > 20 * recovered.strongest_false_link
    assert recovered.cn < truth.cn * 2 / 3
    assert recovered.cn < laplacian.cn < truth.cn < far.cn["Sensors"]
    assert laplacian.strongest_false_link > laplacian.weakest_true_link
    assert (near.cn > 15 * truth.cn).all()
    assert (near.weakest_true_link < 0.005).all()
    assert (near.strongest_false_link > 0.03).all()

    page = (ROOT / "docs" / "evidence" / "checks.md").read_text(encoding="utf-8")
    page = page.partition("<!-- network -->")[2].partition("<!-- /")[0]
    rows = re.findall(r"^\|[a-z ]*\| [A-Z]\w+ \| (\d.*) \|$", page, re.M)
    printed = np.array([row.split("|") for row in rows], float)
    assert_allclose(printed, table.drop(columns="regions"), rtol=0.03, atol=0.001)
