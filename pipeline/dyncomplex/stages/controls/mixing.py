"""The mixing control: what a measure has beyond any instantaneous mix of independent sources.

Such a mix has the same second moments forwards and backwards in time. So reversing some of a
pool's blocks changes nothing in it, but cancels lagged coupling. A measure's excess is its value
less its mean over such reversals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dyncomplex.inference.controls import Control
from dyncomplex.inference.values import FREQUENCIES, LINKS, MAIN, N_BINS, POOLED, LayerName, Layers
from dyncomplex.measures.definition import Measure
from dyncomplex.stages.estimate.values import (
    ControlLayers,
    Measurements,
    is_exempt,
    pooled_layer,
    pooled_layers,
    pooled_links,
    why_short,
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
from dyncomplex.stages.pooled.order import PooledOrder
from dyncomplex.stages.pooled.pools import Matching, Pool
from dyncomplex.stats.bootstrap import balanced_signs
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

_NAME, EXCESS, _LINK_EXCESS = "mixing", "excess", "link_excess"
_SPECTRA, _SPECTRA_EXCESS = "spectra", "spectra_excess"


@dataclass(frozen=True)
class Reverse:
    """With exactly half reversed, nothing that the blocks share is left, however few they are."""

    def __call__(self, replicates: PoolReplicates, request: Request, value: Array) -> JobResults:
        if not request.can_reverse:
            return {}, []
        signs, lagged = balanced_signs(request.n_blocks), is_lagged(replicates.options)
        halves, links = replicates.each(signs, wanted=lagged, links=True)
        link_excess = replicates.links(replicates.originals) - links
        # One reversal is enough for a figure of the mean over subjects.
        spectra = replicates.spectra(replicates.originals).ravel()
        return {
            EXCESS: value - known_mean(halves),
            _LINK_EXCESS: link_excess,
            _SPECTRA: spectra,
            _SPECTRA_EXCESS: spectra - replicates.spectra(replicates.varied(signs[0])).ravel(),
        }, []


def pool_jobs(
    plan: Plan, choice: PooledOrder, matchings: Sequence[Matching]
) -> Mapping[Pool, PoolJob]:
    return {pool: Reverse() for matching in matchings for pool in matching.pools}


def excess_layers(run: Measurements, name: str) -> Layers:
    exempt = is_exempt(run, _NAME)
    return pooled_layers(
        run,
        name,
        lambda model: np.where(exempt, np.nan, model.results.controls.get(EXCESS, np.nan)),
    )


def estimate(run: Measurements) -> ControlLayers:
    """The excess of the measures, of their spectra and of single links."""
    layers = with_reasons(excess_layers(run, _NAME), run, _NAME, why_no_excess)
    maps = {}
    if run.pooled and any(column.spectrum for column in run.pooled.options.active):
        width = len(run.plan.options.columns) * N_BINS
        maps[FREQUENCIES] = {
            **pooled_layers(run, MAIN, lambda m: m.results.controls.get(_SPECTRA), width),
            **pooled_layers(run, _NAME, lambda m: m.results.controls.get(_SPECTRA_EXCESS), width),
        }
    if run.has_links:
        links = {
            POOLED: [(m.pool, pooled_links(m, corrected=True)) for m in run.models],
            _NAME: [(m.pool, m.results.controls.get(_LINK_EXCESS)) for m in run.models],
        }
        width = run.plan.options.size**2
        maps[LINKS] = {LayerName(name): pooled_layer(run, links[name], width) for name in links}
    return ControlLayers(layers, maps)


def why_no_excess(model: PooledModel, column: Measure) -> str:
    if model.request.can_reverse:
        return ""
    return why_short(model.pool, "blocks that are long beside the signals' memory")


CONTROL = Control(
    _NAME,
    title="Beyond volume conduction",
    cause="volume conduction",
    method="as each pooled value's excess over its mean with half of the blocks reversed in time, "
    "which is zero for any instantaneous mix of independent sources (Nolte et al., 2004; Haufe et "
    "al., 2013)",
    share_of=POOLED,
    in_fmri={"title": "Beyond zero-lag mixing", "cause": "zero-lag mixing"},
    estimate=estimate,
    pool_jobs=pool_jobs,
)
