import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from dyncomplex import networks
from dyncomplex.errors import DataError, MissingExtraError, OutputError
from dyncomplex.papers import EXPERIMENTS, barnett2009, reproduce, seth2011
from dyncomplex.papers.experiments import run_experiment, select
from dyncomplex.papers.outcome import has_mean_peak, has_peak
from helpers import ROOT

TINY = {
    "barnett2009-fig1": 24,
    "barnett2009-fig4": 2,
    "barnett2011-fig3": 5,
    "hadley2012-connectedness": 40,
    "hadley2012-fig2": 30,
    "seth2011-fig1": 8,
    "seth2011-fig2": 2,
    "seth2011-fig3": 1,
}


@pytest.fixture
def undrawn(monkeypatch):
    """Collect figures instead of rendering them, which would take most of the time."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda self, path: (figures.append(self), path.touch()))
    return figures


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_experiment_runs_at_a_tiny_size(name, tmp_path, undrawn):
    if name.startswith("hadley2012"):
        pytest.importorskip("igraph")
    verdicts = run_experiment(name, TINY.get(name, 5), 0, tmp_path)
    assert verdicts
    assert all(verdict.claim and any(map(str.isdigit, verdict.evidence)) for verdict in verdicts)
    assert len(pd.read_csv(tmp_path / f"{name}.csv")) > 1
    assert all(panel.get_xlabel() and panel.has_data() for panel in undrawn[0].axes)


def test_reproduce_writes_a_figure_its_numbers_and_the_verdicts(tmp_path):
    out, started = tmp_path / "new" / "folder", []
    verdicts = reproduce(["seth2006"], out, "quick", progress=started.append)
    assert started == ["seth2006-theorem1"]
    assert (out / "seth2006-theorem1.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (out / "seth2006-theorem1.svg").read_text()
    assert pd.read_csv(out / "seth2006-theorem1.csv").phi_activity.tolist() == [*range(2, 9)]
    summary = pd.read_csv(out / "verdicts.csv")
    assert summary.claim.tolist() == [verdict.claim for verdict in verdicts]
    assert summary.holds.all()
    assert len(list(out.glob("[!.]*"))) == 4


def test_results_depend_on_the_seed_and_not_on_other_experiments(tmp_path, undrawn):
    def numbers(seed, *others):
        reproduce(["barnett2009-orders", *others], tmp_path, seed=seed)
        return (tmp_path / "barnett2009-orders.csv").read_text()

    assert numbers(0) == numbers(0, "barnett2009-fig3") != numbers(1)


def test_phi_of_the_seven_networks_has_its_directly_calculated_values():
    table = seth2011.fig1(8, np.random.default_rng(0)).table
    assert table.phi[:4].tolist() == pytest.approx([0.0323, 0.0645, 0.1283, 0.0795], abs=5e-5)
    assert table.cd[1] == pytest.approx(np.log(1 + 1 / 16) / 7, rel=1e-3)


def test_the_2009_ensemble_passes_the_papers_axis_by_plain_determinants_too():
    rng = np.random.default_rng(0)

    def plain(coupling):
        """Eq. 5, over 30 random subsets of each size."""
        cov = barnett2009._random_covariance(coupling, rng)
        orders = rng.permuted(np.tile(np.arange(20), (30, 1)), axis=1)
        shuffled = cov[orders[:, :, None], orders[:, None, :]]
        logs = [np.linalg.slogdet(shuffled[:, :k, :k])[1].mean() for k in range(1, 21)]
        return sum(logs[k - 1] - k / 20 * logs[-1] for k in range(1, 20)) / 2

    below, above, strongest = ([plain(w) for _ in range(40)] for w in (0.027, 0.029, 0.04))
    assert np.mean(below) < 1.4 < np.mean(above)
    assert 4 < max(strongest) < 5.5
    outcome = barnett2009.fig2(200, rng)
    assert (outcome.table.exact <= 1.4).mean() == pytest.approx(0.7, abs=0.03)
    assert not outcome.claims[-1].holds


def test_a_network_whose_covariance_rounds_to_indefinite_is_drawn_again(monkeypatch):
    measure, calls = seth2011._measure, []

    def failing_once(*args, **keys):
        calls.append(args)
        if len(calls) == 1:
            raise DataError("cov is not positive definite")
        return measure(*args, **keys)

    monkeypatch.setattr(seth2011, "_measure", failing_once)
    assert seth2011._signed_network(40, np.random.default_rng(0))["rejected_singular"] == 1


def test_a_verdict_turns_when_the_formula_is_wrong(monkeypatch):
    def holds():
        return [
            bool(claim.holds) for claim in barnett2009.orders(5, np.random.default_rng(0)).claims
        ]

    assert holds() == [True, True, True, False]
    right = networks.complexity_approximation
    monkeypatch.setattr(
        networks, "complexity_approximation", lambda c, *a, **k: right(c.T, *a, **k)
    )
    assert holds()[1:3] == [False, False]


def test_peaks_must_be_inside_and_clear_of_the_noise():
    assert has_peak([0, 2, 1])
    assert not has_peak([0, 1, 1])
    noise = np.random.default_rng(0).normal(size=(100, 3))
    assert has_mean_peak(noise + np.array([0, 1, 0]))
    assert not has_mean_peak(noise + np.array([0, 1, 1]))


def test_names_select_experiments_or_papers():
    assert select([]) == list(EXPERIMENTS)
    assert select(["seth2011-fig2", "seth2011"]) == [f"seth2011-fig{k}" for k in (1, 2, 3)]
    with pytest.raises(DataError, match="Did you mean 'barnett2009'"):
        select(["barnet2009"])


def test_problems_are_found_before_any_work(tmp_path, monkeypatch):
    with pytest.raises(DataError, match="level must be one of"):
        reproduce([], tmp_path, "fast")
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match="Cannot write"):
        reproduce(["seth2006"], tmp_path / "file", progress=pytest.fail)
    monkeypatch.setitem(sys.modules, "igraph", None)
    with pytest.raises(MissingExtraError, match="graphs"):
        reproduce([], tmp_path, progress=pytest.fail)


def test_listing_experiments_imports_nothing_heavy():
    code = "import sys, dyncomplex.papers; sys.exit(bool({'numba', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_manual_covers_every_experiment_and_network_function():
    pages = "evidence/papers.md", "reference/python.md"
    papers, library = ((ROOT / "docs" / page).read_text("utf-8") for page in pages)
    assert [name for name in EXPERIMENTS if name not in papers] == []
    assert [name for name in networks.__all__ if f"`{name}" not in library] == []
