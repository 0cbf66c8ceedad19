"""Barnett, Buckley and Bullock (2011): Neural complexity, a graph theoretic interpretation."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from dyncomplex import networks
from dyncomplex.networks.approximation import ou_terms
from dyncomplex.networks.connectivity import spectral_radius
from dyncomplex.networks.rings import least_decay, link_probabilities
from dyncomplex.papers.outcome import Claim, Outcome, Rng, has_peak, legend, panels, quoted, series
from dyncomplex.utils.colours import COLOURS

_MOTIFS = ("links", "reciprocal", "feedforward", "cycles")
_DEGREES = np.arange(2.5, 6, 0.5)
_READINGS = {"eq. 28 as printed": False, "exact mean degree": True}


def motifs(size: int, rng: Rng) -> Outcome:
    """Eqs. 30-36 on rings of 200 nodes and mean degree 2."""
    n, degree, decays = 200, 2, np.linspace(0.02, 0.9, 12)
    table = pd.DataFrame([_mean_motifs(n, degree, decay, size, rng) for decay in decays])
    figure, (counts, curves) = panels(
        ("Decay a", "Mean count"), ("Decay a", "Expected complexity, over that at a = 0")
    )
    for index, motif in enumerate(_MOTIFS):
        counts.plot(decays, table[motif], linestyle="", label=motif, **series(index))
        counts.plot(decays, table[f"{motif}_limit"], color=COLOURS[index])
    legend(counts, title="Markers: sampled. Lines: eqs. 30-32", ncols=2, loc=(0.25, 0.55))
    fine = np.linspace(1e-6, 0.99, 500)
    ensembles = [networks.ring_ensemble_motifs(n, degree, decay) for decay in fine]
    complexity = {}
    for mean, style in [(-0.45, "-"), (0.2, ":"), (0.45, "--")]:
        curve = np.array([networks.expected_complexity(m, mean, mean**2) for m in ensembles])
        complexity[mean] = curve / curve[0]
        curves.plot(fine, complexity[mean], style, label=f"mean weight {mean}")
    legend(curves)
    scores = [((table[m] - table[f"{m}_limit"]) / table[f"{m}_stderr"]).abs() for m in _MOTIFS]
    inhibitory, excitatory = complexity[-0.45], complexity[0.45]
    claims = [
        Claim(
            "Eqs. 30-32 give the mean motif counts",
            np.mean(np.square(scores)) < 2,
            f"off by {np.sqrt(np.mean(np.square(scores))):.2f} standard errors, root mean square",
        ),
        Claim(
            "Under condition 36, with a negative mean weight, complexity has a peak",
            has_peak(inhibitory),
            f"at mean weight -0.45 it is lowest at a = {fine[inhibitory.argmin()]:.2f} and highest "
            f"at {fine[inhibitory.argmax()]:.2f}",
        ),
        Claim(
            "With a positive mean weight it only falls",
            not has_peak(excitatory),
            f"at mean weight 0.45 it is highest at a = {fine[excitatory.argmax()]:.2f}, "
            f"{excitatory.max() - 1:.1%} above its start",
        ),
    ]
    return Outcome(table, figure, claims)


def fig3(size: int, rng: Rng) -> Outcome:
    """Rings of 30 nodes at spectral radius 0.2, under both readings of their mean degree.

    The paper takes its link probabilities from an endless ring, yet says that the mean degree is
    always the one asked for. On 30 nodes the two part company as the decay nears 1.
    """
    figure, axes = panels(*[("Decay a", "Mean approximate $C_N$ (nats)")] * 2)
    curves = []
    for panel, (reading, exact_degree) in zip(axes, _READINGS.items(), strict=True):
        for index, degree in enumerate(_DEGREES):
            curve = _normalised_curve(degree, exact_degree, size, rng)
            curves.append(curve.assign(reading=reading, degree=degree))
            style = {"label": f"{degree:g}", **series(index)}
            panel.errorbar(curve.decay, curve.complexity, curve.stderr, **style)
        panel.set_title(reading, size=10)
    legend(axes[1], title="Mean degree", loc="center left", bbox_to_anchor=(1, 0.5))
    table = pd.concat(curves, ignore_index=True)
    return Outcome(table, figure, _peak_claims(table))


def _peak_claims(table: pd.DataFrame) -> list[Claim]:
    curves = table.groupby(["reading", "degree"])
    peaks = table.loc[[curve.complexity.idxmax() for _, curve in curves if _is_peaked(curve)]]
    printed, exact = (peaks[peaks.reading == reading] for reading in _READINGS)
    rises = curves.complexity.last() / curves.complexity.first() - 1
    claims = [
        Claim(
            f"At degrees up to 4, complexity peaks at an intermediate decay ({reading})",
            set(_DEGREES[_DEGREES <= 4]) <= set(peaked.degree),
            f"degrees with a peak 3 standard errors above both ends: {quoted(peaked.degree)}; "
            f"from end to end it changes by {rises[reading, 2.5]:+.0%} at degree 2.5, and by "
            f"{rises[reading, 5]:+.0%} at 5",
        )
        for reading, peaked in zip(_READINGS, (printed, exact), strict=True)
    ]
    vanishes = Claim(
        "The peak of eq. 28 disappears above a degree of about 5",
        len(printed) > 0 and printed.degree.max() <= 5,
        f"{len(printed)} of {len(_DEGREES)} degrees peak, at a = {quoted(printed.decay, '.2f')}, "
        f"where the actual mean degree has fallen to {quoted(printed.actual_degree, '.1f')}",
    )
    return [*claims, vanishes]


def _is_peaked(curve: pd.DataFrame) -> bool:
    # Unpaired, because graphs with no cycle drop out, and more of them at some decays.
    top, ends = curve.loc[curve.complexity.idxmax()], curve.iloc[[0, -1]]
    return bool((top.complexity - ends.complexity > 3 * np.hypot(top.stderr, ends.stderr)).all())


def _mean_motifs(n: int, degree: float, decay: float, size: int, rng: Rng) -> dict[str, float]:
    graphs = (networks.random_ring_lattice(n, degree, decay, seed=rng) for _ in range(size))
    counts = pd.DataFrame([networks.motif_counts(graph) for graph in graphs])[list(_MOTIFS)]
    limit = asdict(networks.ring_ensemble_motifs(n, degree, decay))
    return {
        "decay": decay,
        **counts.mean(),
        **counts.sem().add_suffix("_stderr"),
        **{f"{motif}_limit": limit[motif] for motif in _MOTIFS},
    }


def _normalised_curve(degree: float, exact_degree: bool, size: int, rng: Rng) -> pd.DataFrame:
    """Average complexity over graphs with a cycle. All decays share the same random numbers."""
    shape = size, 30, 30
    lots = rng.random(shape)
    weights = rng.normal(np.where(rng.random(shape) < 0.8, 0.5, -0.4), 0.1)
    decays = np.r_[np.linspace(least_decay(degree) + 0.005, 0.9, 7), 0.93, 0.95, 0.97, 0.98, 0.99]
    samples = np.full((size, len(decays)), np.nan)
    chances = np.array([link_probabilities(30, degree, decay, exact_degree) for decay in decays])
    for column, chance in zip(samples.T, chances, strict=True):
        drawn = weights * (lots < chance)
        radii = spectral_radius(drawn)
        cyclic = radii > 1e-9
        column[cyclic] = sum(ou_terms(drawn[cyclic] * (0.2 / radii[cyclic, None, None])))
    by_decay = pd.DataFrame(samples)
    summary = {
        "complexity": by_decay.mean(),
        "stderr": by_decay.sem(),
        "n_graphs": by_decay.count(),
    }
    return pd.DataFrame({"decay": decays, "actual_degree": chances[:, 0].sum(axis=1), **summary})
