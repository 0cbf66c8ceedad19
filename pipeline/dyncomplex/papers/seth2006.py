"""Seth, Izhikevich, Reeke and Edelman (2006): Theories and measures of consciousness."""

from itertools import combinations

import pandas as pd

from dyncomplex.networks import hopfield_phi, hopfield_response
from dyncomplex.papers.outcome import GUIDE, Claim, Outcome, Rng, legend, panels, quoted, series


def theorem1(size: int, rng: Rng) -> Outcome:
    """Phi of the Hopfield network of the supporting text, by enumeration."""
    table = pd.DataFrame(
        [(n, hopfield_phi(n), hopfield_phi(n, "sign")) for n in range(2, size + 1)],
        columns=["n_nodes", "phi_activity", "phi_sign"],
    )
    figure, (panel,) = panels(("Number of nodes", r"$\Phi$ (bits)"))
    panel.plot(table.n_nodes, table.phi_activity, label="states are summed inputs", **series(0))
    panel.plot(table.n_nodes, table.phi_sign, label="states are their signs", **series(1))
    panel.axhline(2, label="the paper's bound for signs", **GUIDE)
    panel.set(xticks=table.n_nodes, ylim=(0, None))
    legend(panel)
    claims = [
        Claim(
            "Theorem 1: Phi is n bits",
            (table.phi_activity - table.n_nodes).abs().max() < 1e-9,
            f"{quoted(table.phi_activity)} bits for n = 2 to {size}",
        ),
        Claim(
            "With signs as the variables, Phi is at most 2 bits",
            table.phi_sign.max() <= 2,
            f"at most {table.phi_sign.max():g}",
        ),
        *_subset_claims(min(size, 7)),
    ]
    return Outcome(table, figure, claims)


def _subset_claims(n: int) -> list[Claim]:
    subsets = [part for k in range(1, n) for part in combinations(range(n), k)]
    agree = sum(
        abs(hopfield_response(n, part).entropy - len(part) - (n - 1 in part)) < 1e-9
        for part in subsets
    )
    best = max(hopfield_phi(n, nodes=part) for part in subsets if len(part) > 1)
    return [
        Claim(
            "Proposition 5: k noisy nodes give k bits, or k + 1 if the last node is among them",
            agree == len(subsets),
            f"true of {agree} of the {len(subsets)} sets of {n} nodes, from a known starting state",
        ),
        Claim(
            "No part of the network has as great a Phi as the whole",
            best < hopfield_phi(n),
            f"at most {best:g} bits among {n} nodes",
        ),
    ]
