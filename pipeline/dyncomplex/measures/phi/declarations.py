"""The six kinds of Phi, declared as measures that share their sweeps over bipartitions."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dyncomplex.measures.cost import Cost
from dyncomplex.measures.definition import Measure, built_in
from dyncomplex.measures.options import Options
from dyncomplex.measures.phi.empirical import gaussianise, knn_phi, sample_pairs
from dyncomplex.measures.phi.gaussian import integrated_information_of, sweep_cost
from dyncomplex.measures.phi.partitions import IntegratedInformation
from dyncomplex.measures.window import WINDOW_FAILURES, SampleWindow, Window, with_samples

_ONE_SWEEP = ("phi_ar", "phi_tilde")


@dataclass(frozen=True)
class _Phi:
    """One kind of Phi, from covariances or, if ``by_entropies``, by the run's entropy estimator."""

    formula: str
    by_entropies: bool = False

    def __call__(self, window: Window) -> float:
        return self.total((window.options.lag,), window)

    def total(self, lags: tuple[int, ...], window: Window) -> float:
        return sum(self.at(lag, window).value for lag in lags)

    def at(self, lag: int, window: Window) -> IntegratedInformation:
        options = window.options
        estimator = self.estimator(options)
        if estimator == "knn":
            return window.shared(_by_neighbours, self.formula, lag)
        formulae, partition = self.sharing_a_sweep(options), options.partition
        if window.holds and window.source:
            formulae, partition = (self.formula,), self.at(lag, window.source).partition
        if estimator == "copula":
            window = window.shared(_ranked)
        return window.shared(_sweep, formulae, lag, partition)[self.formula]

    def estimator(self, options: Options) -> str:
        return options.estimator if self.by_entropies else "gaussian"

    def sharing_a_sweep(self, options: Options) -> tuple[str, ...]:
        if self.formula not in _ONE_SWEEP:
            return (self.formula,)
        asked = [m.function for m in options.measures if isinstance(m.function, _Phi)]
        alike = {phi.formula for phi in asked if phi.estimator(options) == self.estimator(options)}
        return tuple(formula for formula in _ONE_SWEEP if formula in {self.formula, *alike})

    def cost(self, options: Options, lag: int = 0) -> Cost:
        if options.partition or self.estimator(options) == "knn":
            return Cost(shortcut="search")
        formula = self.sharing_a_sweep(options)[0]
        work = f"{formula} by the {self.estimator(options)} estimator at lag {lag or options.lag}"
        return replace(sweep_cost(options.size, formula), work=work)

    def columns(self, measure: Measure, options: Options) -> list[Measure]:
        if (estimator := self.estimator(options)) != "gaussian":
            measure = replace(measure, needs={"samples"}, weighs_samples=estimator == "copula")

        def over(lags: tuple[int, ...], suffix: str, words: str) -> Measure:
            cost = partial(self.cost, lag=lags[0])
            return measure.derive(suffix, words, partial(self.total, lags), lags=lags, cost=cost)

        lags = tuple(dict.fromkeys(options.lags))
        further = [over((lag,), f"lag{lag}", f"lag {lag}") for lag in lags]
        summed = [over(lags, "sum", "summed over lags")] if lags else []
        return [replace(measure, lags=(options.lag,)), *further, *summed]


def _sweep(
    window: Window, formulae: tuple[str, ...], lag: int, partition: Any
) -> dict[str, IntegratedInformation]:
    options, joint = window.options, window.joint(lag)
    method = "auto" if partition else options.method_for(sweep_cost(options.size, formulae[0]))
    near = {}
    if method == "search" and window.source and formulae[0] in _ONE_SWEEP:
        with suppress(*WINDOW_FAILURES):  # A replicate may have a value where its source has none.
            near = window.source.shared(_sweep, formulae, lag, None)
    return integrated_information_of(
        joint.cov,
        joint.lagged_cov,
        formulae,
        options.normalise,
        method,
        past_cov=joint.past_cov,
        partition=partition,
        seed=options.seed,
        guesses=[result.partition for result in near.values()],
    )


def _ranked(window: Window) -> SampleWindow:
    """Apply the Gaussian copula. A replicate reuses its source's ranks, with its own weights."""
    samples = with_samples(window)
    if window.source and samples.weights is not None:
        return window.source.shared(_ranked).reweighted(samples.weights)
    series = samples.series
    return SampleWindow(series.with_data(gaussianise(series.data)), window.options)


def _by_neighbours(window: Window, formula: str, lag: int) -> IntegratedInformation:
    options, pairs = window.options, sample_pairs(with_samples(window).series, lag)
    name = "phi_e" if formula == "phi_ar" else formula
    return knn_phi(*pairs, name, options.normalise, partition=options.partition, seed=options.seed)


def _declare(name: str, label: str, phi: _Phi, **declared: Any) -> Measure:
    options = {"lag", "lags", "normalise", "partition"}
    return built_in(
        name,
        label,
        needs={"joint"},
        resampling="jumps",
        options=options | {"estimator"} if phi.by_entropies else options,
        cost=phi.cost,
        variants=phi.columns,
        partition=lambda window: phi.at(window.options.lag, window).partition,
        **{"phrase": label} | declared,
    )(phi)


_PHI_AR = _declare(
    "phi_ar",
    "Phi-AR",
    _Phi("phi_ar"),
    citation="Barrett & Seth, 2011",
    definition="From the covariances; defined for any distribution",
    meaning="What the whole's past says about its present, beyond what its parts' pasts say about "
    "theirs, across the weakest cut. Redundant channels make it negative.",
    value_range="any",
    signed=True,
    headline=4,
)
_PHI_E = _declare(
    "phi_e",
    "Phi-E",
    _Phi("phi_ar", by_entropies=True),
    citation="Barrett & Seth, 2011",
    definition="From entropies, by `estimator`; equals `phi_ar` for Gaussian data",
    meaning="Like Phi-AR, but from entropies; the two agree for Gaussian data.",
    value_range="any",
    signed=True,
    headline=6,
)
_PHI_TILDE = _declare(
    "phi_tilde",
    "Phi-tilde",
    _Phi("phi_tilde"),
    citation="Seth et al., 2011",
    definition="Adds the mutual information between the parts, and has its own minimum",
    meaning="Phi-AR plus the information that the parts share, across its own weakest cut. It is "
    "never negative, and plain correlation raises it.",
    headline=5,
)
_PHI_TILDE_E = _declare(
    "phi_tilde_e",
    "Phi-tilde-E",
    _Phi("phi_tilde", by_entropies=True),
    citation="Seth et al., 2011",
    definition="The same from entropies",
    meaning="Like Phi-tilde, but from entropies.",
)
_PHI_STAR = _declare(
    "phi_star",
    "Phi*",
    _Phi("phi_star"),
    citation="Oizumi, Amari et al., 2016",
    definition="Information lost by decoding as if the parts were independent",
    meaning="The information lost in decoding the past as if the parts were independent.",
    on_request=True,
)
_PHI_G = _declare(
    "phi_g",
    "Geometric Phi",
    _Phi("phi_g"),
    phrase="geometric Phi",
    citation="Oizumi, Tsuchiya & Amari, 2016",
    definition="Distance to the nearest model in which the parts do not drive each other",
    meaning="The distance to the nearest model with no lagged influence between the parts.",
    on_request=True,
)
