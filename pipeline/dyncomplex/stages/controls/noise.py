"""The noise control: the excess over volume conduction, with all made equally noisy.

Noise hides more of the coupling where the signal is weaker, so a louder or cleaner state seems more
strongly coupled. Each electrode's noise is therefore raised in the cleaner pools, and passes
through the run's reference or spatial filter as real noise does. Power spectra are then matched.
Added noise has no sampling error and real noise has, so plain values would differ in bias. The
excess over reversals in time cancels that.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import Layer, LayerName
from dyncomplex.io.recording import Recording
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.window import WINDOW_FAILURES
from dyncomplex.stages.controls.mixing import Reverse, excess_layers, why_no_excess
from dyncomplex.stages.controls.spectrum import (
    MatchModel,
    matched_values,
    modelled_spectra,
    target_spectra,
    why_unmatched,
)
from dyncomplex.stages.estimate.values import (
    ControlLayers,
    Measurements,
    WhyNone,
    is_exempt,
    pooled_layer,
    with_reasons,
)
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.estimate import (
    JobResults,
    PoolJob,
    PoolReplicates,
    Request,
    is_lagged,
)
from dyncomplex.stages.pooled.models import PooledModel
from dyncomplex.stages.pooled.order import N_FREQUENCIES, PooledOrder
from dyncomplex.stages.pooled.pools import Matching, Pool, sum_blocks
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.preprocess.joint_cleaning import JointCleaning
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array
from dyncomplex.var.fit import Fit
from dyncomplex.var.model import VAR
from dyncomplex.var.moments import regression_lags
from dyncomplex.var.noise import SensorSpectrum, match_noise
from dyncomplex.var.spectrum import (
    cross_spectrum,
    frequency_chunks,
    frequency_grid,
    matched_autocovariances,
)

_NAME, _UNMATCHED, _NOISY_EXCESS = "noise", "excess", "noisy_excess"
_SOLVED_FREQUENCIES = 64  # The noise between them is interpolated.
_MOST_ELECTRODES = 64  # Or twice the channels. A Laplacian spreads the others' noise very thinly.
# The mean over channels has less than this share of the variance that independent ones would give.
_AVERAGE_REFERENCED = 0.01
# With fewer channels, the reference's noise cannot be told from the sources'.
_REFERENCE, _FEWEST_FOR_REFERENCE = "(reference)", 6
# The standard deviation of the sides' log odds, on average over frequencies. Sampling error gives
# about half of it.
_MOST_MISMATCH = 0.2

# For each round, set and side, the positions of its members with their weights.
Rounds = Sequence[Sequence[Sequence[Sequence[tuple[int, float]]]]]


@dataclass(frozen=True, eq=False)
class SensorModel:
    """A pool's model of each subset of channels, or NaN, and how each electrode reaches them."""

    coefs: Array
    noise_cov: Array
    electrodes: np.ndarray
    columns: Array  # (channels, electrodes)
    metric: Array

    def spectrum(
        self, subset: int, rows: Sequence[int], electrodes: Sequence[str], angles: Array
    ) -> SensorSpectrum:
        model, names = VAR(self.coefs[subset], self.noise_cov[subset]), self.electrodes.tolist()
        columns = self.columns[np.ix_(rows, [names.index(name) for name in electrodes])]
        return SensorSpectrum(
            cross_spectrum(model, angles), columns, self.metric[np.ix_(rows, rows)]
        )


@dataclass(frozen=True, eq=False)
class AddedNoise:
    """Arrays begin with the pools. The dictionaries have one for each subset of channels."""

    columns: dict[str, Array]
    power: dict[str, Array]  # (pools, frequencies, electrodes)
    log_power: Array  # With the noise: (pools, subsets, frequencies, channels).
    mismatch: Array  # What is left of the differences in log odds.


@dataclass(frozen=True, eq=False)
class MatchNoise(MatchModel):
    """The pool and each of its reversals get the same noise."""

    noises: Sequence[Sequence[tuple[Array, Array]]]  # For each matching and subset.
    needs_excess: bool  # Without noise; the mixing control gives it, if the run has that.

    def __call__(self, replicates: PoolReplicates, request: Request, value: Array) -> JobResults:
        results, flags = Reverse()(replicates, request, value) if self.needs_excess else ({}, [])
        if request.can_reverse and self.matchings:
            results[_NOISY_EXCESS] = np.array([*map(_excess, self.matched_replicates(replicates))])
        return results, flags

    def autocovariances(self, model: VAR, subset: int, max_lag: int) -> Array:
        powers = np.array([target[subset] for target in self.targets])
        noises = [by_subset[subset] for by_subset in self.noises]
        return matched_autocovariances(model, powers, max_lag, noises)


def _excess(matched: PoolReplicates) -> Array:
    is_wanted = is_lagged(matched.options)
    halves, _ = matched.each(matched.few_signs, wanted=is_wanted)
    return matched.values(matched.originals, is_wanted) - known_mean(halves)


def pool_jobs(
    plan: Plan, choice: PooledOrder, matchings: Sequence[Matching]
) -> Mapping[Pool, PoolJob]:
    """Fit each pool once beforehand, since its noise depends on the others in its set."""
    if all(column.why_no_control("mixing") for column in plan.options.columns):
        return {}
    matchings = [matching.split() for matching in matchings]
    order, subsets = choice.spectrum_order, plan.options.subsets
    long_enough = modelled_spectra(plan, choice)
    tasks = {
        pool: pool.entry.task(fit_sensor_model, pool.spans, plan.cleaning, subsets, order)
        for matching in matchings
        for pool in matching.pools
        if pool in long_enough
    }
    fitted = plan.cohort.run_by_key(tasks, "Measuring noise")[1]
    models = {pool: model for pool, model in fitted.items() if np.isfinite(model.coefs).all()}
    noises, log_power = _find_noise(plan, models, matchings)

    targets: dict[Pool, dict[str, Array]] = defaultdict(dict)
    for matching in sorted(matchings, key=lambda matching: matching.name):
        for pool, target in target_spectra(log_power[matching.name], [matching]).items():
            targets[pool] |= target
    return {
        pool: MatchNoise(
            order,
            tuple(targets[pool]),
            tuple(targets[pool].values()),
            [noises[name][pool] for name in targets[pool]],
            needs_excess="mixing" not in plan.recipe.controls.include,
        )
        for pool in models
    }


def _find_noise(
    plan: Plan, models: Mapping[Pool, SensorModel], matchings: Sequence[Matching]
) -> tuple[dict[str, dict[Pool, list[tuple[Array, Array]]]], dict[str, dict[Pool, Array]]]:
    """By matching and pool, the noise for each subset of channels, and the log power with it."""
    tasks = {}
    for matching in matchings:
        every = matching.among(models)
        # Sets are independent of each other, unless a later round joins them.
        for rounds in [[[sides]] for sides in every[0]] if len(every) == 1 else [every]:
            if not rounds[-1]:
                continue
            pools = tuple(pool for sides in rounds[0] for side in sides for pool in side)
            at = {pool: position for position, pool in enumerate(pools)}
            positions = [
                [[[(at[pool], w) for pool, w in side.items()] for side in sides] for sides in sets]
                for sets in rounds
            ]
            own = [models[pool] for pool in pools]
            task = pools[0].entry.task(add_noise, own, positions, plan.options.subsets)
            tasks[matching.name, pools] = task
    noises: dict[str, dict[Pool, list[tuple[Array, Array]]]] = defaultdict(dict)
    log_power: dict[str, dict[Pool, Array]] = defaultdict(dict)
    for (name, pools), added in plan.cohort.run_by_key(tasks, "Matching noise")[1].items():
        for index in np.flatnonzero(added.mismatch <= _MOST_MISMATCH):
            subsets = map(str, range(len(added.power)))
            by_subset = [(added.columns[key][index], added.power[key][index]) for key in subsets]
            noises[name][pools[index]] = by_subset
            log_power[name][pools[index]] = added.log_power[index]
    return noises, log_power


def fit_sensor_model(
    recording: Recording,
    spans: tuple[Span, ...],
    cleaning: Cleaning,
    subsets: tuple[tuple[int, ...], ...],
    order: int,
) -> SensorModel:
    data, lags = JointCleaning(recording, spans, cleaning), regression_lags(order)
    stacks = sum_blocks(data, subsets, [lags], 1)
    try:
        models = [Fit.of(part[lags].weighted(np.ones(1)), order).model for part in stacks]
    except WINDOW_FAILURES:
        models = []
    coefs = np.array([model.coefs for model in models] or np.nan)
    transform = data.transform()
    size = len(subsets[0]) if subsets else len(transform)
    electrodes, weights = _electrodes(recording, spans[0], cleaning, size)
    rows = [recording.channels.index(name) for name in cleaning.channels]
    noise_cov = np.array([model.noise_cov for model in models])
    metric = np.asarray(np.linalg.inv(transform @ transform.T), float)
    return SensorModel(coefs, noise_cov, np.array(electrodes), transform @ weights[rows], metric)


def _electrodes(
    recording: Recording, span: Span, cleaning: Cleaning, size: int
) -> tuple[list[str], Array]:
    """The electrodes' names, and the recording's channels as sums of them.

    A model has ``size`` variables.
    """
    if electrodes := recording.electrodes:
        return list(electrodes.names), electrodes.combine(np.eye(len(electrodes.names)))
    names, own = list(recording.channels), np.eye(len(recording.channels))
    if recording.kind == "fmri" or not recording.is_from_electrodes:
        return names, own
    piece = span.window(0, cleaning.filters.sfreq).pieces[0]
    samples = cleaning.filters.apply(recording, piece, list(range(len(names))))
    if samples.sum(axis=0).var() < _AVERAGE_REFERENCED * samples.var(axis=1).sum():
        return names, own - 1 / len(names)
    if size < _FEWEST_FOR_REFERENCE:
        return names, own
    # The file's own reference is an electrode too, whose noise reaches every channel.
    return [*names, _REFERENCE], np.column_stack([own, np.ones(len(names))])


def add_noise(
    recording: Recording,
    models: Sequence[SensorModel],
    rounds: Rounds,
    subsets: tuple[tuple[int, ...], ...],
) -> AddedNoise:
    """It needs no samples, but is a task so that it is cached and shared among the workers."""
    columns, power, log_power, mismatch = {}, {}, [], []
    for subset, rows in enumerate(subsets or [range(len(models[0].metric))]):
        names = _distinct_electrodes(models, rows)
        solved, left = [], []
        for angles in frequency_chunks(len(names), _SOLVED_FREQUENCIES, len(models)):
            spectra = [model.spectrum(subset, rows, names, angles) for model in models]
            added, apart = _match_rounds(spectra, rounds)
            solved.append(added / [spectrum.unique_power for spectrum in spectra])
            left.append(apart)
        # The unique power has the shape of the noise floor, so the ratio to it is smooth.
        coarse, fine = frequency_grid(_SOLVED_FREQUENCIES), frequency_grid(N_FREQUENCIES)
        between = np.array([np.interp(fine, coarse, unit) for unit in np.eye(len(coarse))]).T
        ratios = between @ np.concatenate(solved, axis=1)
        noisy = [
            _on_full_grid(model, subset, rows, names, ratio)
            for model, ratio in zip(models, ratios, strict=True)
        ]
        columns[str(subset)], power[str(subset)], logs = map(np.array, zip(*noisy, strict=True))
        log_power.append(logs)
        mismatch.append(np.concatenate(left, axis=1).mean(axis=1))
    return AddedNoise(columns, power, np.stack(log_power, axis=1), np.mean(mismatch, axis=0))


def _match_rounds(spectra: Sequence[SensorSpectrum], rounds: Rounds) -> tuple[Array, Array]:
    """The power of each pool's noise, and the worst mismatch that a round left it with."""
    noisy, power = list(spectra), np.zeros((len(spectra), *spectra[0].power.shape))
    mismatch = np.zeros(power.shape[:2])
    for sides in (sides for sets in rounds for sides in sets):
        shares, left = match_noise([[(w, noisy[at]) for at, w in side] for side in sides])
        for share, side in zip(shares, sides, strict=True):
            for at, _ in side:
                power[at] += share * noisy[at].power
                noisy[at] = spectra[at].with_noise(power[at])
                mismatch[at] = np.maximum(mismatch[at], left)
    return power, mismatch


def _on_full_grid(
    model: SensorModel, subset: int, rows: Sequence[int], names: Sequence[str], ratio: Array
) -> tuple[Array, Array, Array]:
    """The columns and power of one pool's noise, and the pool's log power with it."""
    noises, totals, done = [], [], 0
    for angles in frequency_chunks(len(names), len(ratio)):
        spectrum = model.spectrum(subset, rows, names, angles)
        noises.append(ratio[done : (done := done + len(angles))] * spectrum.unique_power)
        totals.append(spectrum.with_noise(noises[-1]).spectrum.diagonal(0, 1, 2).real)
    total = np.concatenate(totals)
    return spectrum.columns, np.concatenate(noises), np.log(total / total.mean(axis=0))


def _distinct_electrodes(models: Sequence[SensorModel], rows: Sequence[int]) -> list[str]:
    """Those that reach these channels in every pool. Of any that reach them alike, one is kept."""
    first = models[0]
    reaching = [set(model.electrodes[model.columns[list(rows)].any(axis=0)]) for model in models]
    is_common = np.isin(first.electrodes, list(set.intersection(*reaching)))
    names, columns = first.electrodes[is_common], first.columns[list(rows)][:, is_common]
    sizes = np.linalg.norm(columns, axis=0)
    is_alike = np.abs((columns / sizes).T @ (columns / sizes)) > 1 - 1e-9
    distinct = np.flatnonzero(~np.triu(is_alike, 1).any(axis=0))
    strongest = distinct[np.argsort(-sizes[distinct], kind="stable")]
    return sorted(names[strongest[: max(_MOST_ELECTRODES, 2 * len(rows))]].tolist())


def estimate(run: Measurements) -> ControlLayers:
    is_skipped, layers = is_exempt(run, "mixing"), dict[LayerName, Layer]()
    for matching in run.matchings:
        matched = matched_values(run, matching, _NAME, _NOISY_EXCESS)
        excess = [(pool, np.where(is_skipped, np.nan, values)) for pool, values in matched]
        own = {LayerName(_NAME, matching.question.key): pooled_layer(run, excess)}
        layers |= with_reasons(own, run, "mixing", _why_none(run, matching.split()))
    return ControlLayers({**layers, **excess_layers(run, _UNMATCHED)})


def _why_none(run: Measurements, matching: Matching) -> WhyNone:
    models, why_unfitted = run.models_of(matching.question.key), why_unmatched(_NAME, matching)
    fitted = {model.pool for model in models if _NAME in model.request.jobs}
    tried = {pool for sides in matching.among(fitted)[-1] for side in sides for pool in side}

    def why(model: PooledModel, column: Measure) -> str:
        job = model.request.jobs.get(_NAME)
        if (
            model.pool in tried
            and isinstance(job, MatchNoise)
            and matching.name not in job.matchings
        ):
            return "No noise on single electrodes makes these recordings equally noisy."
        return why_no_excess(model, column) or why_unfitted(model, column)

    return why


CONTROL = Control(
    _NAME,
    title="With sensor noise matched",
    cause="a change in the ratio of signal to sensor noise",
    method="as the excess over reversals in time, after adding the least independent noise to "
    "each electrode that gives all that are compared the same multiple coherence at each "
    "frequency, and then matching their power spectra",
    share_of=_UNMATCHED,
    in_fmri={
        "title": "With noise matched",
        "cause": "a change in the ratio of signal to noise",
    },
    estimate=estimate,
    pool_jobs=pool_jobs,
)
