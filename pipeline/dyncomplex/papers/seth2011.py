"""Seth, Barrett and Barnett (2011): Causal density and integrated information.

Causal densities here use reduced models of unlimited order; the paper's have three or five lags.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.sparse.csgraph import connected_components

from dyncomplex.errors import DataError
from dyncomplex.measures.causality.bipartition import bipartition_causal_density
from dyncomplex.measures.causality.granger import causal_density
from dyncomplex.measures.phi.gaussian import integrated_information_of
from dyncomplex.networks import average_connectedness, normalise_connectivity
from dyncomplex.networks.connectivity import spectral_radius
from dyncomplex.networks.covariance import network_to_var
from dyncomplex.networks.graphs import is_weakly_connected
from dyncomplex.papers.outcome import (
    GUIDE,
    Claim,
    Outcome,
    Rng,
    has_mean_peak,
    has_peak,
    legend,
    panels,
    quoted,
    series,
)
from dyncomplex.utils.arrays import Array, to_correlation
from dyncomplex.utils.colours import COLOURS

_LABELS = {"cd": "CD", "bcd": "BCD", "phi": r"$\Phi_E$", "phi_tilde": r"$\tilde\Phi_E$"}
_MEASURES = list(_LABELS)
_NAMES = "CD, BCD, Phi and Phi-tilde"


def fig1(size: int, rng: Rng) -> Outcome:
    """Seven networks. The text does not give the short cuts of e-g, so we choose them.

    They are 1, 2 and 4 reciprocal links across the ring: once added to it, as the text says, and
    once each in place of one of a node's ring inputs, which keeps its total input at 0.5.
    """
    table = pd.DataFrame([{"network": name, **_measure(w)} for name, w in _seven(size).items()])
    values = table.set_index("network")[_MEASURES]
    figure, axes = panels(*[("", f"{label} (nats)") for label in _LABELS.values()], columns=2)
    for panel, measure in zip(axes, _MEASURES, strict=True):
        panel.barh(values.index, values[measure], color=np.repeat(COLOURS[:3], [4, 3, 3]))
        panel.axvline(values[measure].iloc[2], **GUIDE)
        panel.set(xlabel=panel.get_ylabel(), ylabel="Network")
        panel.invert_yaxis()
        panel.locator_params(axis="x", nbins=4)
    chain, ring, reciprocal, uniform = values.to_numpy()[:4]
    claims = [
        Claim(
            "Every measure rises from chain to ring to reciprocal ring",
            ((chain < ring) & (ring < reciprocal)).all(),
            f"Phi is {quoted(values.phi[:3], '.4f')}; CD is {quoted(values.cd[:3], '.4f')}",
        ),
        Claim(
            "The homogeneous network is below the reciprocal ring on every measure",
            (uniform < reciprocal).all(),
            f"{_NAMES} are {quoted(uniform / reciprocal, '.2f')} times the ring's",
        ),
    ]
    for kind in ("added", "rewired"):
        ratios = values[values.index.str.contains(kind)].max() / reciprocal
        text = f"Short cuts, {kind}, raise no measure (by over 2%)"
        evidence = f"{_NAMES} reach {quoted(ratios, '.2f')} times the ring's"
        claims.append(Claim(text, (ratios < 1.02).all(), evidence))
    return Outcome(table, figure, claims)


def fig2(size: int, rng: Rng) -> Outcome:
    """Eight nodes gain links in random order, each node's inputs summing to 0.5."""
    trials = pd.concat([_fill(rng).assign(trial=trial) for trial in range(size)])
    curves = {
        name: trials.pivot(index="trial", columns="n_links", values=name).to_numpy()
        for name in (*_MEASURES, "correlation", "connected", "weakly_connected")
    }
    peaks = pd.DataFrame({name: curve.argmax(axis=1) for name, curve in curves.items()})
    table = trials.drop(columns="trial").groupby("n_links").agg(["mean", "max"])
    table.columns = table.columns.map("_".join)
    figure = _draw_filling(table, peaks)
    return Outcome(
        table.reset_index(), figure, _shape_claims(table, curves) + _order_claims(peaks.mean())
    )


def fig3(size: int, rng: Rng) -> Outcome:
    """Twelve nodes with random signed weights, at spectral radius 0.8.

    "Three lags" may or may not apply to Phi, so it is given at lags of 1 and of 3.
    """
    counts = [*range(4, 24, 2), 24, 28, 32, 40, 48, 60, 72, 90, 110, 132]
    draws = pd.DataFrame([_signed_network(count, rng) for count in counts for _ in range(size)])
    table = draws.groupby("n_links").mean()
    peak = table.idxmax()
    apart = draws[draws.components > 1]
    phis = ["phi", "phi_tilde", "phi_lag3", "phi_tilde_lag3"]
    claims = [
        Claim(
            "CD peaks before the network becomes connected, and before correlation peaks",
            has_peak(table.cd) and table.components[peak.cd] > 1.5 and peak.cd < peak.correlation,
            f"CD at {peak.cd} links, with {table.components[peak.cd]:.1f} components on average; "
            f"correlation at {peak.correlation}; {len(draws)} networks kept, and "
            f"{draws.rejected_singular.sum()} rejected as singular",
        ),
        Claim(
            "Phi and Phi-tilde peak at a higher density than CD",
            all(has_peak(table[name]) and peak[name] > peak.cd for name in phis),
            f"at {quoted(peak[phis[:2]])} links at lag 1, and {quoted(peak[phis[2:]])} at lag 3",
        ),
        Claim(
            "In a network of several components Phi may be negative, while Phi-tilde stays 0",
            apart[phis[::2]].min(axis=None) < -1e-6
            and apart[phis[1::2]].abs().max(axis=None) < 1e-6,
            f"of {len(apart)} such networks, Phi is negative in "
            f"{(apart.phi < -1e-6).sum()} at lag 1 and {(apart.phi_lag3 < -1e-6).sum()} at lag 3; "
            f"Phi-tilde is at most {apart[phis[1::2]].abs().max(axis=None):.0e}",
        ),
    ]
    return Outcome(table.reset_index(), _draw_densities(table), claims)


def _shape_claims(table: pd.DataFrame, curves: dict[str, Array]) -> list[Claim]:
    def heights(names: list[str]) -> str:
        means = table[[f"{name}_mean" for name in names]]
        return f"{quoted(means.max() / means.iloc[-1] - 1, '.1%')} above the full network"

    causal, others = ["cd", "bcd"], ["phi", "phi_tilde", "correlation"]
    return [
        Claim(
            "The means of CD and BCD peak at an intermediate density",
            all(has_mean_peak(curves[name]) for name in causal),
            f"they reach {heights(causal)}",
        ),
        Claim(
            "The means of Phi, Phi-tilde and correlation have no peak (of 3 standard errors)",
            not any(has_mean_peak(curves[name]) for name in others),
            f"they reach {heights(others)}",
        ),
        Claim(
            "The maxima over trials all peak at an intermediate density",
            all(has_peak(table[f"{name}_max"]) for name in _MEASURES),
            f"{_NAMES} at {quoted(table[f'{name}_max'].idxmax() for name in _MEASURES)} links",
        ),
    ]


def _order_claims(at: pd.Series) -> list[Claim]:
    """Check the order of the peaks, from the mean number of links at which each occurs."""
    readings = {
        "connected": "every node reaches every other",
        "weakly_connected": "the network is one component",
    }
    after = [
        Claim(
            f"CD and BCD peak after {meaning}, and before correlation peaks",
            at[["cd", "bcd"]].between(at[name], at.correlation).all(),
            f"that takes {at[name]:.1f} links on average; CD peaks at {at.cd:.1f}, BCD at "
            f"{at.bcd:.1f} and correlation at {at.correlation:.1f}",
        )
        for name, meaning in readings.items()
    ]
    return [
        *after,
        Claim(
            "Phi and Phi-tilde peak at about the same density as correlation (within 5 links)",
            (at[["phi", "phi_tilde"]] - at.correlation).abs().max() < 5,
            f"at {at.phi:.1f} and {at.phi_tilde:.1f} links, against {at.correlation:.1f}",
        ),
    ]


def _measure(
    weights: Array, *, with_bcd: bool = True, lags: tuple[int, ...] = (1,)
) -> dict[str, float]:
    model = network_to_var(weights)
    lagged = model.autocovariance(max(lags))
    values = {"cd": causal_density(model)}
    if with_bcd:
        values["bcd"] = bipartition_causal_density(model, "exact").value
    for lag in lags:
        suffix = f"_lag{lag}" if lag > 1 else ""
        phis = integrated_information_of(
            lagged[0], lagged[lag], ["phi_ar", "phi_tilde"], "entropy_raw", "exact"
        )
        values[f"phi{suffix}"] = phis["phi_ar"].value
        values[f"phi_tilde{suffix}"] = phis["phi_tilde"].value
    values["correlation"] = to_correlation(lagged[0])[np.triu_indices(len(weights), 1)].mean()
    return values


def _seven(n: int) -> dict[str, Array]:
    ring = np.roll(np.eye(n), 1, axis=1)
    weights = {
        "a: chain": np.eye(n, k=1) / 4,
        "b: ring": ring / 4,
        "c: reciprocal ring": (ring + ring.T) / 4,
        "d: homogeneous": (1 - np.eye(n)) / (2 * n - 2),
    }
    for kind in ("added", "rewired"):
        for letter, count in zip("efg", (1, 2, 4), strict=True):
            links = ring + ring.T
            ends = np.arange(2 * count) * n // (2 * count)
            links[(ends + n // 2) % n, ends] = 1
            if kind == "rewired":
                links[(ends + 1) % n, ends] = 0
            weights[f"{letter}: {count} {kind}"] = links / 4
    return weights


def _fill(rng: Rng) -> pd.DataFrame:
    links, rows = np.eye(8), []
    arrivals = rng.permutation(np.flatnonzero(links == 0))
    for count in range(len(arrivals) + 1):
        links.flat[arrivals[:count]] = 1
        values = _measure(normalise_connectivity(links, 0.5, "afferent"))
        values["connected"] = average_connectedness(links) == 1
        values["weakly_connected"] = bool(is_weakly_connected(links))
        rows.append({"n_links": count, **values})
    return pd.DataFrame(rows)


def _signed_network(n_links: int, rng: Rng) -> dict[str, float]:
    """Measure one network, and count those rejected on the way.

    One with no cycle cannot be normalised. One with a faint cycle gets such huge weights that its
    covariance is singular, or even indefinite, in double precision.
    """
    rejected = {"rejected_acyclic": 0, "rejected_singular": 0}
    while True:
        weights = np.zeros((12, 12))
        places = rng.choice(np.flatnonzero(np.eye(12) == 0), n_links, replace=False)
        signs = np.where(rng.random(n_links) < 0.8, 1, -1)
        weights.flat[places] = signs * np.abs(rng.normal(0.2, 0.2, n_links))
        if spectral_radius(weights) < 1e-9:
            rejected["rejected_acyclic"] += 1
            continue
        try:
            values = _measure(normalise_connectivity(weights, 0.8), with_bcd=False, lags=(1, 3))
        except DataError:
            rejected["rejected_singular"] += 1
            continue
        components = connected_components(weights != 0)[0]
        return {"n_links": n_links, **values, "components": components, **rejected}


def _draw_filling(table: pd.DataFrame, peaks: pd.DataFrame) -> Figure:
    labels = {name: f"{label} (nats)" for name, label in _LABELS.items()}
    labels["correlation"] = "Mean correlation"
    figure, (*axes, last) = panels(
        *[("Number of links", label) for label in labels.values()],
        ("Number of links (mean and standard error)", ""),
    )
    for panel, name in zip(axes, labels, strict=True):
        panel.plot(table[f"{name}_mean"], label="mean over trials")
        panel.plot(table[f"{name}_max"], "--", label="maximum")
    legend(axes[0])
    names = [f"{label} peaks" for label in (*_LABELS.values(), "correlation")]
    names += ["strongly connected", "weakly connected"]
    last.barh(names, peaks.mean(), xerr=peaks.sem(), capsize=3)
    last.invert_yaxis()
    return figure


def _draw_densities(table: pd.DataFrame) -> Figure:
    labels = "Mean CD (nats)", "Mean (nats)", "Mean correlation", "Mean number of components"
    figure, axes = panels(*[("Number of links", label) for label in labels], columns=2)
    for panel, name in zip([axes[0], *axes[2:]], ("cd", "correlation", "components"), strict=True):
        panel.plot(table[name], **series(0))
    for index, name in enumerate(("phi", "phi_tilde")):
        axes[1].plot(table[name], label=f"{_LABELS[name]}, lag 1", **series(index))
        axes[1].plot(
            table[f"{name}_lag3"], "--", label=f"{_LABELS[name]}, lag 3", **series(index + 2)
        )
    legend(axes[1], ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure
