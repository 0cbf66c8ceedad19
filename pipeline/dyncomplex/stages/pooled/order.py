"""A look at equal amounts of each state, for the pooled order and the power spectra to match."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dyncomplex.io.recording import Recording
from dyncomplex.measures.window import WINDOW_FAILURES
from dyncomplex.stages.cohort import Cohort
from dyncomplex.stages.plan.measure_options import USUAL_CEILING
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.pooled.pools import Pool, sum_blocks
from dyncomplex.stages.preprocess.clean import Cleaning, Span
from dyncomplex.stages.preprocess.joint_cleaning import JointCleaning
from dyncomplex.stats.bootstrap import product_memory
from dyncomplex.utils.arrays import Array
from dyncomplex.var.fit import Fit
from dyncomplex.var.moments import regression_lags
from dyncomplex.var.order import (
    CRITERIA,
    LEAST_SAMPLES_PER_PARAMETER,
    curves_of,
    innovation_log_dets,
)
from dyncomplex.var.spectrum import log_power

N_FREQUENCIES = 256
MOST_IN_EXCERPT = 100_000  # of each pool
MOST_VARIABLES = 2600  # Channels times lags; the moments of one block then take 54 MB.
# Looking this far past the ceiling shows what a still higher order would gain.
_LOOK_AHEAD = 1.5
# A pool with less than this share of the usual data is not allowed to lower everyone's order.
_LEAST_SHARE_OF_USUAL = 0.2


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Means over any subsets of channels; NaN for orders that the excerpt cannot support."""

    curves: Array  # (criteria, orders)
    log_dets: Array  # Of the innovations at each order, free of overfitting.
    log_power: Array  # (subsets, frequencies, channels)
    memory: Array


@dataclass(frozen=True, eq=False)
class PooledOrder:
    order: int
    ceiling: int
    # That of the model whose spectrum is matched, which must describe the data; 0 if none can.
    spectrum_order: int
    excerpts: Mapping[Pool, Excerpt]

    def error_left(self, state: str, order: int) -> float:
        """The share of the prediction error at this order that further lags would remove."""
        shares = []
        pools = (pool for pool in self.excerpts if pool.key[1] == state and not pool.question)
        for each in map(self.excerpts.__getitem__, pools):
            if len(known := each.log_dets[np.isfinite(each.log_dets)]) > order + 1:
                shares.append(-np.expm1((known[-1] - known[order]) / each.log_power.shape[2]))
        return max(float(np.median(shares)), 0.0) if shares else np.nan


def choose_pooled_order(
    plan: Plan, cohort: Cohort, pools: Sequence[Pool], deciding: Collection[Pool]
) -> tuple[Cohort, PooledOrder]:
    """The ``deciding`` pools choose the order, and their scarcest state sets the amount."""
    by_state = defaultdict(list)
    for pool in deciding:
        by_state[pool.key[1]].append(pool)
    middles = [
        sorted(each, key=lambda p: p.n_windows)[len(each) // 2] for each in by_state.values()
    ]
    usual = min(pool.n_windows for pool in middles)
    amount = min(usual, max(MOST_IN_EXCERPT // plan.window_samples, 1))

    settings, usual_ceiling = plan.recipe.var, USUAL_CEILING[cohort.kind]
    asked = usual_ceiling if settings.max_order == "auto" else settings.max_order
    deepest = max(round(_LOOK_AHEAD * usual_ceiling), asked)
    tasks = {
        pool: pool.entry.task(
            examine_excerpt,
            pool.excerpt(amount),
            plan.cleaning,
            plan.options.subsets,
            supported_order(plan, pool, deepest, min(amount / pool.n_windows, 1)),
            deepest,
        )
        for pool in dict.fromkeys([*pools, *deciding])
    }
    cohort, excerpts = cohort.run_by_key(tasks, "Choosing the pooled order")

    counted = [pool for pool in deciding if pool.n_windows >= _LEAST_SHARE_OF_USUAL * usual]
    ceiling = min(supported_order(plan, pool, asked) for pool in counted)
    full = [
        [p for p in each if p.n_windows >= amount and p in excerpts] for each in by_state.values()
    ]
    curves = _mean_curves([[excerpts[pool].curves for pool in each] for each in full], deepest)
    known = int(np.isfinite(curves[0]).sum()) - 1
    ceiling = max(min(ceiling, known), 0)

    def best(criterion: str, most: int) -> int:
        return max(int(np.argmin(curves[CRITERIA.index(criterion), : most + 1])), 1)

    order = settings.order if isinstance(settings.order, int) else best(settings.order, ceiling)
    most = min(known, *(supported_order(plan, pool, max(asked, usual_ceiling)) for pool in counted))
    lags = [lag for lag in plan.recipe.measures.joint_lags if lag <= most]
    spectrum_order = max(best("aic", most), min(order, most), *lags) if most > 0 else 0
    return cohort, PooledOrder(order, ceiling, spectrum_order, excerpts)


def supported_order(plan: Plan, pool: Pool, most: int, share: float = 1.0) -> int:
    """The highest order that leaves enough samples a coefficient, and half of all samples."""
    size, difference = plan.options.size, plan.cleaning.difference
    for order in range(min(most, max(MOST_VARIABLES // size - 1, 1)), 0, -1):
        rows = pool.rows(difference + order)
        enough = share * rows >= LEAST_SAMPLES_PER_PARAMETER * size * order
        if enough and 2 * rows >= pool.rows(difference):
            return order
    return 0


def _mean_curves(by_state: Sequence[Sequence[Array]], deepest: int) -> Array:
    """Every state weighs the same. Pools that gave no curve are passed over."""
    known = [[each for each in curves if np.isfinite(each).any()] for curves in by_state]
    means = [np.mean(curves, axis=0) for curves in known if curves]
    return np.mean(means, axis=0) if means else np.full((len(CRITERIA), deepest + 1), np.nan)


def examine_excerpt(
    recording: Recording,
    spans: tuple[Span, ...],
    cleaning: Cleaning,
    subsets: tuple[tuple[int, ...], ...],
    depth: int,
    deepest: int,
) -> Excerpt:
    data = JointCleaning(recording, spans, cleaning)
    first, _ = next(data.batches())
    size = len(subsets[0]) if subsets else first.n_channels
    curves, log_dets = np.full((len(CRITERIA), deepest + 1), np.nan), np.full(deepest + 1, np.nan)
    power = np.full((len(subsets) or 1, N_FREQUENCIES, size), np.nan)
    while depth:
        lags = regression_lags(depth)
        moments = [part[lags].weighted(np.ones(1)) for part in sum_blocks(data, subsets, [lags], 1)]
        with suppress(*WINDOW_FAILURES):
            fits = [Fit.of(each, depth) for each in moments]
            curves[:, : depth + 1] = np.mean([curves_of(fit) for fit in fits], axis=0)
            log_dets[: depth + 1] = np.mean([innovation_log_dets(fit) for fit in fits], axis=0)
            order = max(int(np.nanargmin(curves[CRITERIA.index("aic")])), 1)
            power[:] = [log_power(Fit.of(each, order).model, N_FREQUENCIES) for each in moments]
            break
        depth //= 2  # Oversampled data leave too few digits for so many lags.
    with np.errstate(all="ignore"):  # A flat channel fails the pooled fit, and is reported then.
        memory = np.nan_to_num(product_memory(first))
    return Excerpt(curves, log_dets, power, np.array(memory))
