"""Barnett, Buckley and Bullock (2009): Neural complexity and structural connectivity."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dyncomplex import networks
from dyncomplex.measures.complexity import complexity_proxies, neural_complexity
from dyncomplex.networks.connectivity import spectral_radius
from dyncomplex.networks.covariance import network_to_var
from dyncomplex.networks.graphs import is_weakly_connected
from dyncomplex.papers.outcome import (
    GUIDE,
    Claim,
    Outcome,
    Rng,
    cloud,
    has_peak,
    legend,
    log_slope,
    panels,
    quoted,
    series,
)
from dyncomplex.simulate import OU, sample
from dyncomplex.utils.arrays import Array
from dyncomplex.utils.colours import COLOURS

_N_NODES = 20
_SCALE = 0.2
_PROXIES = ("first", "second")
_END_OF_AXIS = 1.4  # Of exact C_N, in the paper's figure 2.


def fig1(size: int, rng: Rng) -> Outcome:
    """Relative errors of the proxies, binned by the radius of the correlations."""
    draws = _random_covariances(size, rng)
    errors = draws[list(_PROXIES)].div(draws.exact, axis=0).sub(1).abs()
    bins = errors.assign(radius=draws.radius).groupby(pd.qcut(draws.radius, 12), observed=True)
    table = bins.mean().join(bins.std().add_suffix("_sd")).reset_index(drop=True)
    figure, (panel,) = panels(("Spectral radius of R - I", "Relative error (mean and SD)"))
    claims = []
    for index, proxy in enumerate(_PROXIES):
        style = {"label": f"{proxy} approximation", "capsize": 2, **series(index)}
        panel.errorbar(table.radius, table[proxy], table[f"{proxy}_sd"], **style)
        slope = log_slope(table.radius, table[proxy])
        text = f"The {proxy} approximation's relative error is roughly linear in the radius"
        claims.append(
            Claim(text, abs(slope - 1) < 0.3, f"exponent {slope:.2f}; allowed 0.7 to 1.3")
        )
    legend(panel)
    return Outcome(table, figure, claims)


def fig2(size: int, rng: Rng) -> Outcome:
    """The proxies against exact neural complexity.

    The ensemble as printed reaches a C_N of 4 to 5, by plain determinants too. The paper's axis
    covers the 70% of it with w below about 0.028.
    """
    table = _random_covariances(size, rng)
    figure, (panel,) = panels(("Exact $C_N$ (nats)", "Approximation (nats)"))
    for index, proxy in enumerate(_PROXIES):
        cloud(panel, table.exact, table[proxy], index, f"{proxy} approximation")
    panel.axline((0, 0), slope=1, label="exact", **GUIDE)
    panel.axvspan(0, _END_OF_AXIS, color="0.92", zorder=0, label="the paper's axis")
    legend(panel, markerscale=2)
    errors = table[list(_PROXIES)].div(table.exact, axis=0).sub(1).abs()
    low, high = errors.groupby(table.exact > table.exact.median()).mean().to_numpy()
    ranks = table.corr("spearman").exact[list(_PROXIES)]
    claims = [
        Claim(
            "Accuracy degrades as C_N grows",
            (high > low).all(),
            f"mean errors {quoted(low, '.1%')} below its median; {quoted(high, '.1%')} above",
        ),
        Claim(
            "Both approximations follow C_N even where their error is large",
            (ranks > 0.95).all(),
            f"rank correlations {quoted(ranks, '.4f')}",
        ),
        _axis_claim(table),
    ]
    return Outcome(table, figure, claims)


def fig3(size: int, rng: Rng) -> Outcome:
    """Six nodes of a simulated network; and eq. 25 against the limit of the Euler scheme."""
    weights, dt = _random_network(rng, n_links=70), 0.001
    path = sample(OU(weights, dt=dt), size, seed=rng)[:6]
    table = pd.DataFrame(path.T).add_prefix("node_")
    table.insert(0, "time", dt * np.arange(size))
    figure, (panel,) = panels(("Time (relaxation times)", "Activity of 6 of the 20 nodes"))
    panel.plot(table.time, path.T, linewidth=0.7)
    exact, steps = networks.network_covariance(weights, lag=1), np.array([10, 100, 1000])
    identity = np.eye(_N_NODES)
    errors = [
        _relative_error(
            network_to_var(identity + (weights - identity) / n).autocovariance(n)[-1] / n, exact
        )
        for n in steps
    ]
    claim = Claim(
        "Eq. 25 is the lagged covariance of the discrete process as its step shrinks",
        abs(log_slope(steps, errors) + 1) < 0.1,
        f"relative errors {quoted(errors, '.1e')} at steps {quoted(1 / steps)}",
    )
    return Outcome(table, figure, [claim])


def fig4(size: int, rng: Rng) -> Outcome:
    """The error of sample covariances. Samples stop at 30 000; the paper's go on to 10^7."""
    process, counts = OU(_random_network(rng)), [100, 300, 1000, 3000, 10_000, 30_000]

    def error(count: int) -> float:
        drawn = sample(process, 10 * count, seed=rng)[:, rng.integers(10 * count, size=count)]
        return _relative_error(np.cov(drawn), process.covariance)

    errors = np.array([[error(count) for count in counts] for _ in range(size)])
    table = pd.DataFrame(
        {"n_samples": counts, "error": errors.mean(0), "sd": errors.std(0, ddof=1)}
    )
    figure, (panel,) = panels(("Sample size", "Relative error (mean and SD)"))
    panel.errorbar(counts, table.error, table.sd, capsize=2, label="simulated", **series(0))
    panel.loglog(
        counts, table.error[0] * (100 / table.n_samples) ** 0.5, label="slope -1/2", **GUIDE
    )
    legend(panel)
    slope = log_slope(counts, table.error)
    text = "Sample covariances approach eq. 21 by an inverse power law"
    return Outcome(table, figure, [Claim(text, abs(slope + 0.5) < 0.15, f"exponent {slope:.2f}")])


def fig5(size: int, rng: Rng) -> Outcome:
    """The ring lattice under spectral normalisation, with the first approximation."""
    table = pd.concat([_lattice_curve(s, size) for s in (0, 0.1, 1, -0.1, -1)])
    curves = dict(list(table.groupby("self_weight")))
    peaks = {name: curve.decay[curve.exact.idxmax()] for name, curve in curves.items()}
    kinks = {str(s): np.sqrt(-s / (2 - s)) for s in (-0.1, -1)}
    start = networks.ring_lattice_complexity(_N_NODES, 1e-9, scale=_SCALE, order=1)
    printed = _N_NODES * (_N_NODES + 1) * _SCALE**4 / 48
    claims = [
        Claim(
            "With s > 0, C_N peaks at an intermediate decay",
            has_peak(curves["0.1"].exact) and has_peak(curves["1"].exact),
            f"at a = {peaks['0.1']:.2f} for s = 0.1, and {peaks['1']:.2f} for s = 1",
        ),
        Claim(
            "With s < 0, it peaks at the kink a = sqrt(-s / (2 - s))",
            all(abs(peaks[name] - kink) < 1 / size for name, kink in kinks.items()),
            f"at {quoted(map(peaks.get, kinks), '.2f')}; kinks at {quoted(kinks.values(), '.2f')}",
        ),
        Claim(
            "With s = 0, it only falls",
            curves["0"].exact.is_monotonic_decreasing,
            f"from {curves['0'].exact.iloc[0]:.3f} to {curves['0'].exact.iloc[-1]:.3f}",
        ),
        Claim(
            "With s = 0, the first approximation starts from n (n + 1) w^4 / 48",
            np.isclose(start, printed),
            f"it starts from {start:.3f}, not {printed:.3f}: the power of w is 2",
        ),
    ]
    return Outcome(table, _draw_lattice(table, "first"), claims)


def fig6(size: int, rng: Rng) -> Outcome:
    """The same lattice with the second approximation, and with self-weights that vary."""
    varied = _lattice_curve(rng.normal(0, 0.2, _N_NODES), size)
    table = pd.concat([*(_lattice_curve(s, size) for s in (0, 0.1, 1, -0.1, -1)), varied])
    errors = table[[*_PROXIES, "second_limit"]].div(table.exact, axis=0).sub(1).abs()
    low, high = errors.second_limit.groupby(table.decay > 0.5).mean()
    claims = [
        Claim(
            "The second approximation is more accurate than the first",
            errors.second.mean() < errors["first"].mean(),
            f"mean errors {errors.second.mean():.1%} and {errors['first'].mean():.1%}",
        ),
        Claim(
            "The large-n limit is less accurate at larger a",
            high > low,
            f"mean error {low:.1%} up to a = 0.5, and {high:.1%} above",
        ),
        Claim(
            "Self-weights that vary about 0 also give a peak",
            has_peak(varied.exact),
            f"highest at a = {varied.decay[varied.exact.idxmax()]:.2f}",
        ),
    ]
    return Outcome(table, _draw_lattice(table, "second"), claims)


def orders(size: int, rng: Rng) -> Outcome:
    """How the errors of eqs. 35, 36 and 40 shrink with the weights of random networks."""
    radii, shapes = 0.32 / 2.0 ** np.arange(5), rng.normal(0.5, 1, (size, 8, 8))
    rows = [
        {"radius": radius, **_series_errors(networks.normalise_connectivity(shape, radius))}
        for radius in radii
        for shape in shapes
    ]
    table = pd.DataFrame(rows).groupby("radius", as_index=False).mean()
    figure, (panel,) = panels(("Spectral radius of the connectivity", "Mean error in $C_N$ (nats)"))
    claims = []
    for index, (column, power, name) in enumerate(
        [("ou_first", 3, "Eq. 35"), ("ou_second", 4, "Eqs. 35 + 36"), ("var", 6, "Eq. 40, mended")]
    ):
        slope = log_slope(table.radius[:3], table[column][:3])
        panel.loglog(
            table.radius, table[column], label=f"{name}: slope {slope:.2f}", **series(index)
        )
        text = f"{name}: the error is of order {power}"
        claims.append(Claim(text, abs(slope - power) < 0.2, f"exponent {slope:.2f}"))
    panel.minorticks_off()
    panel.set_xticks(radii, map(str, radii))
    legend(panel)
    ratio = table.ratio_1994[0]
    text = "To first order, the 1994 covariance gives twice the OU complexity"
    claims.append(Claim(text, abs(ratio - 2) < 0.2, f"{ratio:.2f} times, at radius {radii[-1]}"))
    return Outcome(table, figure, claims)


def _axis_claim(draws: pd.DataFrame) -> Claim:
    shown = draws.exact <= _END_OF_AXIS
    return Claim(
        f"The figure's axis, which ends at a C_N of {_END_OF_AXIS}, holds the whole ensemble",
        shown.all(),
        f"C_N reaches {draws.exact.max():.1f}; the axis covers {shown.mean():.0%} of the matrices, "
        f"those with w below about {draws.coupling.quantile(shown.mean()):.3f}",
    )


def _series_errors(weights: Array) -> dict[str, float]:
    ou, var = _exact(weights), _exact(weights, "var")
    return {
        "ou_first": abs(networks.complexity_approximation(weights, order=1) - ou),
        "ou_second": abs(networks.complexity_approximation(weights) - ou),
        "var": abs(networks.complexity_approximation(weights, "var") - var),
        "ratio_1994": neural_complexity(networks.erroneous_covariance_1994(weights)).value / ou,
    }


def _exact(weights: Array, process: str = "ou") -> float:
    return neural_complexity(networks.network_covariance(weights, process), "exact").value


def _relative_error(estimate: Array, truth: Array) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def _random_covariances(count: int, rng: Rng) -> pd.DataFrame:
    """The ensemble of section III. The paper's N(m, v) gives the variance."""
    rows = []
    for coupling in 0.04 * (np.arange(count) + 0.5) / count:
        cov = _random_covariance(coupling, rng)
        proxies, exact = complexity_proxies(cov), neural_complexity(cov, "exact").value
        rows.append((coupling, proxies.radius, exact, proxies.first, proxies.second))
    return pd.DataFrame(rows, columns=["coupling", "radius", "exact", *_PROXIES])


def _random_covariance(coupling: float, rng: Rng) -> Array:
    weights = rng.normal(0.8, 0.8, (_N_NODES, _N_NODES))
    np.fill_diagonal(weights, rng.normal(0, 0.2, _N_NODES))
    root = np.eye(_N_NODES) - coupling * weights
    return root.T @ root


def _random_network(rng: Rng, n_links: int | None = None) -> Array:
    """Draw a connected, stable network of section IV. By default links have probability 0.3."""
    while True:
        lots = rng.random((_N_NODES, _N_NODES)) + np.eye(_N_NODES)
        links = lots < (np.sort(lots, axis=None)[n_links] if n_links else 0.3)
        weights = links * rng.normal(0.2, 0.3, lots.shape) + np.diag(rng.normal(0, 0.01, _N_NODES))
        if is_weakly_connected(links) and spectral_radius(weights) < 1:
            return weights


def _lattice_curve(self_weight: float | Array, n_decays: int) -> pd.DataFrame:
    rows = []
    for decay in np.arange(1, n_decays + 1) / (n_decays + 1):
        lattice = networks.ring_lattice(_N_NODES, decay) + self_weight * np.eye(_N_NODES)
        weights = networks.normalise_connectivity(lattice, _SCALE)
        row = {"self_weight": "varied", "decay": decay, "exact": _exact(weights)}
        for order, name in enumerate(_PROXIES, start=1):
            row[name] = networks.complexity_approximation(networks.detrace(weights), order=order)
            if not isinstance(self_weight, np.ndarray):
                row["self_weight"] = str(self_weight)
                row[f"{name}_limit"] = networks.ring_lattice_complexity(
                    _N_NODES, decay, self_weight, scale=_SCALE, detraced=True, order=order
                )
        rows.append(row)
    return pd.DataFrame(rows)


def _draw_lattice(table: pd.DataFrame, proxy: str) -> Figure:
    figure, (positive, negative) = panels(*[("Decay a", "Neural complexity (nats)")] * 2)
    for index, (name, curve) in enumerate(table.groupby("self_weight", sort=False)):
        panel = negative if name.startswith("-") else positive
        shown = curve[:: -(-len(curve) // 25)]
        label = "s varied" if name == "varied" else f"s = {name}"
        panel.plot(shown.decay, shown.exact, linestyle="", label=label, **series(index))
        panel.plot(curve.decay, curve[proxy], color=COLOURS[index])
        panel.plot(curve.decay, curve[f"{proxy}_limit"], color=COLOURS[index], linestyle="--")
    for panel in (positive, negative):
        panel.plot([], color="0.4", label=f"{proxy} approximation")
        panel.plot([], label="its large-n limit", **GUIDE)
        panel.set_ylim(0, 0.42)
        legend(panel, title="Markers: exact", loc="upper right")
    return figure
