"""Hadley et al. (2012): A new measure based on degree distribution (System Difference, SD)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dyncomplex import networks
from dyncomplex.measures.phi.gaussian import integrated_information
from dyncomplex.networks.covariance import network_to_var
from dyncomplex.networks.graphs import triads_by_links
from dyncomplex.papers.outcome import (
    GUIDE,
    Claim,
    Outcome,
    Rng,
    cloud,
    has_peak,
    legend,
    panels,
    quoted,
)
from dyncomplex.utils.arrays import Array

_TRIADS = [f"triads_{links}" for links in range(2, 7)]
_LABELS = {
    "sd": "System Difference",
    "connectedness": "Average Connectedness",
    "density": "Density",
    "max_degree": "Greatest degree",
    "omega": "Largest clique",
    "mean_clique": "Mean size of maximal cliques",
    "n_cliques": "Number of maximal cliques",
    "path_length": "Mean path length",
    "motifs_3": "Motifs of 3 nodes",
    "motifs_4": "Motifs of 4 nodes",
    "phi_lag1": r"$\Phi_E$ at lag 1 (nats)",
    **{name: f"Motifs of 3 nodes with {name[-1]} links" for name in _TRIADS},
}
_PUBLISHED = {8: 0.667, 9: 0.804, 10: 0.871, 11: 0.914}
_PUBLISHED_POOL = 24_000


def connectedness(size: int, rng: Rng) -> Outcome:
    """The paper's first comparison, on seven nodes, which has no figure there."""
    graphs = networks.random_graphs(7, size, "coin", distinct=True, seed=rng)
    table = _tabulate(graphs, [])
    table["connectedness"] = [networks.average_connectedness(graph) for graph in graphs]
    share = table.sd.corr(table.connectedness) ** 2
    claim = Claim(
        "Average Connectedness accounts for over 80% of the variance of SD",
        share > 0.8,
        f"{share:.0%}; it is exactly 1 in {(table.connectedness == 1).mean():.0%} of the graphs",
    )
    return Outcome(table, _scatter(table, [("connectedness", "sd")]), [claim])


def fig2(size: int, rng: Rng) -> Outcome:
    """Eleven nodes of equal in-degree, with a parabola fitted to each metric."""
    metrics = ["max_degree", "density", "omega", "path_length", "motifs_3", "motifs_4"]
    table = _tabulate(
        networks.random_graphs(11, size, "in_degree", distinct=True, seed=rng), metrics
    )
    figure = _scatter(table, [(metric, "sd") for metric in metrics])
    for panel, metric in zip(figure.axes, metrics, strict=True):
        panel.set_ylim(panel.get_ylim())
        parabola = np.polynomial.Polynomial.fit(table[metric], table.sd, 2)
        panel.plot(*parabola.linspace(), label="fitted parabola", **GUIDE)
    legend(figure.axes[0])
    top, median = _highest(table).median(), table.median()
    claims = [
        _arch(table, "density"),
        _arch(table, "max_degree"),
        Claim(
            "The highest SD has a largest clique of about 6",
            5 <= top.omega <= 7,
            f"median {top.omega:g} in the top tenth of SD",
        ),
        Claim(
            "High SD goes with short paths and many motifs",
            table.sd.corr(table.path_length) < 0 < table.sd.corr(table.motifs_3),
            f"r = {table.sd.corr(table.path_length):.2f} and {table.sd.corr(table.motifs_3):.2f}; "
            f"median path {top.path_length:.2f} in the top tenth, {median.path_length:.2f} in all",
        ),
    ]
    return Outcome(table, figure, claims)


def fig3(size: int, rng: Rng) -> Outcome:
    """Cliques among 50 nodes, at any density."""
    metrics = ["density", "omega", "mean_clique", "n_cliques"]
    table = _tabulate(networks.random_graphs(50, size, distinct=True, seed=rng), metrics)
    figure = _scatter(table, [(metric, "sd") for metric in metrics], columns=2)
    figure.axes[3].set_xscale("log")
    top = _highest(table).median()
    claim = Claim(
        "The highest SD has cliques of about 10 to 15 nodes",
        10 <= top.omega <= 15,
        f"in the top tenth of SD the largest has {top.omega:g}, and the mean {top.mean_clique:.1f}",
    )
    return Outcome(table, figure, [_arch(table, "density"), _arch(table, "omega"), claim])


def fig4(size: int, rng: Rng) -> Outcome:
    """Motifs among 100 nodes. The 13 classes are summed by their number of links."""
    graphs = networks.random_graphs(100, size, distinct=True, seed=rng)
    table = _tabulate(graphs, ["density"])
    table[_TRIADS] = [triads_by_links(graph) for graph in graphs]
    table["motifs_3"] = table[_TRIADS].sum(axis=1)
    shares = _highest(table)[_TRIADS].mean() / table[_TRIADS].max()
    claim = Claim(
        "High SD is rich in motifs of 2 to 4 links, and poor in those of 5 and 6",
        (shares[:3] > 0.5).all() and (shares[3:] < 0.5).all(),
        f"the top tenth of SD has {quoted(shares, '.0%')} of the greatest counts",
    )
    return Outcome(table, _scatter(table, [(x, "sd") for x in (*_TRIADS, "motifs_3")]), [claim])


def fig5(size: int, rng: Rng) -> Outcome:
    """Path lengths among 50 nodes."""
    graphs = networks.random_graphs(50, size, distinct=True, seed=rng)
    table = _tabulate(graphs, ["density", "path_length"])
    at_peak = _highest(table).path_length.median()
    ordered = table.sort_values("density")
    at_knee = np.interp(0.3, ordered.density, ordered.path_length)
    claims = [
        Claim("SD peaks at a path length of 1.5", abs(at_peak - 1.5) < 0.1, f"at {at_peak:.2f}"),
        Claim(
            "A density of 0.3 gives a path length of about 1.8",
            abs(at_knee - 1.8) < 0.15,
            f"{at_knee:.2f}",
        ),
    ]
    figure = _scatter(table, [("path_length", "sd"), ("path_length", "density")])
    return Outcome(table, figure, claims)


def fig6(size: int, rng: Rng) -> Outcome:
    """Phi_E of nine nodes, at lags of 1 to 4 and summed over them."""
    graphs = networks.random_graphs(9, size, "in_degree", distinct=True, seed=rng)
    table, lags = _tabulate(graphs, ["density"]), [f"phi_lag{lag}" for lag in range(1, 5)]
    table[lags] = [_empirical_phi(graph) for graph in graphs]
    table["phi_sum"] = table[lags].sum(axis=1)
    correlations = table[[*lags, "phi_sum"]].corrwith(table.sd)
    sparse = table.density[table.phi_lag1.nlargest(-(-size // 100)).index].median()
    claims = [
        Claim(
            "Phi_E does not correlate well with SD (r below 0.5 in size)",
            correlations.abs().max() < 0.5,
            f"r = {quoted(correlations, '.2f')} at lags 1 to 4 and summed",
        ),
        Claim(
            "The highest Phi_E is found at very low density",
            sparse <= 0.25,
            f"median density {sparse:.2f} in the top hundredth",
        ),
    ]
    return Outcome(table, _scatter(table, [("sd", "phi_lag1"), ("density", "phi_lag1")]), claims)


def phi2003(size: int, rng: Rng) -> Outcome:
    """SD against the Phi of the main complex.

    Rejecting isomorphs changes the mix of in-degrees as the pool of graphs grows, and with it the
    correlation. So Phi is computed for a random sample from a pool of the paper's size.
    """
    pool = min(_PUBLISHED_POOL, 120 * size)
    table = pd.concat([_phi_sample(n, pool, size, rng) for n in _PUBLISHED], ignore_index=True)
    figure, axes = panels(*[(_LABELS["sd"], r"2003 $\Phi$ (nats)")] * 4, columns=2)
    r, between = [], []
    for panel, (n, sample) in zip(axes, table.groupby("n_nodes"), strict=True):
        r.append(sample.sd.corr(sample.phi))
        between.append(sample.groupby("in_degree").phi.transform("mean").var() / sample.phi.var())
        cloud(panel, sample.sd, sample.phi)
        title = f"n = {n}: r = {r[-1]:.3f}, $r^2$ = {r[-1] ** 2:.3f}; paper {_PUBLISHED[n]}"
        panel.set_title(title, size=10)
    published = np.array(list(_PUBLISHED.values()))
    claims = [
        Claim(
            f"The published {quoted(published)} are {name}, for n = 8 to 11 (within 0.05)",
            np.abs(values - published).max() < 0.05,
            f"{name} = {quoted(values, '.3f')}, from {size} graphs each",
        )
        for name, values in (("r", np.array(r)), ("r squared", np.square(r)))
    ]
    unsifted = [_explained_with_isomorphs(n, max(size // 3, 5), rng) for n in (8, 11)]
    evidence = (
        f"r = {quoted(r, '.3f')}; in-degree alone explains {quoted(between, '.0%')} of Phi's "
        f"variance; with isomorphs kept, r squared is {quoted(unsifted, '.2f')} at n = 8 and 11"
    )
    claims.append(Claim("The correlation rises with n", (np.diff(r) > 0).all(), evidence))
    return Outcome(table, figure, claims)


def _phi_sample(n: int, pool: int, size: int, rng: Rng) -> pd.DataFrame:
    graphs = networks.random_graphs(n, pool, "in_degree", distinct=True, seed=rng)
    graphs = rng.choice(graphs, size, replace=False)
    return _tabulate(graphs, []).assign(
        n_nodes=n,
        in_degree=graphs[:, :, 0].sum(axis=1),
        phi=[networks.phi_2003(_weighted(graph)).value for graph in graphs],
    )


def _explained_with_isomorphs(n: int, size: int, rng: Rng) -> float:
    graphs = networks.random_graphs(n, size, "in_degree", distinct=False, seed=rng)
    phi = pd.Series([networks.phi_2003(_weighted(graph)).value for graph in graphs])
    return float(_tabulate(graphs, []).sd.corr(phi) ** 2)


def _weighted(graph: Array) -> Array:
    return networks.normalise_connectivity(graph, 0.5, "afferent")


def _empirical_phi(graph: Array) -> list[float]:
    cov, *lagged = network_to_var(_weighted(graph)).autocovariance(4)
    return [integrated_information(cov, at_lag, normalise="entropy_raw").value for at_lag in lagged]


def _tabulate(graphs: Array, metrics: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(
        {"sd": networks.system_difference(graph), **networks.graph_metrics(graph, metrics)}
        for graph in graphs
    )


def _highest(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.sd >= table.sd.quantile(0.9)]


def _arch(table: pd.DataFrame, metric: str) -> Claim:
    """The claim that SD rises and then falls: its mean is highest away from the metric's ends."""
    means = table.sd.groupby(pd.qcut(table[metric], 7, duplicates="drop"), observed=True).mean()
    return Claim(
        f"SD is an inverted U against {_LABELS[metric].lower()}",
        has_peak(means),
        f"mean SD {quoted(means)} from its lowest values to its highest",
    )


def _scatter(table: pd.DataFrame, pairs: list[tuple[str, str]], columns: int = 3) -> Figure:
    figure, axes = panels(*[(_LABELS[x], _LABELS[y]) for x, y in pairs], columns=columns)
    for panel, (x, y) in zip(axes, pairs, strict=True):
        cloud(panel, table[x], table[y])
        panel.locator_params(axis="x", nbins=5)
    return figure
