"""Which Granger links and which channels differ between states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyncomplex.measures.causality.density import density_by_channel, flow_by_channel
from dyncomplex.stages.compare.contrasts import Comparison, count_tested
from dyncomplex.stages.compare.values import StateValues
from dyncomplex.stages.compare.verdicts import Control
from dyncomplex.stages.controls import Repeater
from dyncomplex.stages.estimate.byproducts import link_profile
from dyncomplex.stages.observations import Observer, pooled_links
from dyncomplex.stats.group_test import GroupTest
from dyncomplex.stats.missing import known_mean
from dyncomplex.utils.arrays import Array

CHANNEL_MEASURES = {"channel_cd": density_by_channel, "net_flow": flow_by_channel}


@dataclass(frozen=True, eq=False)
class Maps:
    """Of one contrast. Each test is corrected over all its entries, and over the contrasts."""

    links: GroupTest | None  # By source, then target.
    channels: dict[tuple[str, ...], GroupTest]  # Under its measures; by measure, then channel.
    mixing: Control | None


def map_contrasts(observer: Observer, comparisons: Sequence[Comparison]) -> list[Maps]:
    if not comparisons:
        return []
    options = observer.plan.options
    channels: dict[tuple[str, ...], StateValues] = {}
    if links := observer.compared_links() if link_profile(options) else None:
        channels[tuple(CHANNEL_MEASURES)] = by_channel(links)
    mapped = {
        at: profile.name
        for at, column in enumerate(options.columns)
        for profile in column.profiles
        if profile.dims == ("channel",) and options.size > 1
    }
    if mapped:
        names = tuple(options.names[at] for at in mapped)
        channels[names] = observer.of_channels(list(mapped), list(mapped.values()))

    def maps(repeater: Repeater) -> Maps:
        return Maps(
            repeater.compare(links, False).result if links else None,
            {names: repeater.compare(each, False).result for names, each in channels.items()},
            _mixing(repeater) if links else None,
        )

    n_tested = count_tested(comparisons)
    return [maps(Repeater(observer, each.pairing, n_tested)) for each in comparisons if channels]


def by_channel(links: StateValues) -> StateValues:
    n = math.isqrt(len(links.measures))

    def summed(rows: Array) -> Array:
        matrices = rows.reshape(*rows.shape[:-1], n, n)
        return np.concatenate([each(matrices) for each in CHANNEL_MEASURES.values()], axis=-1)

    observations = (
        replace(
            each,
            value=summed(each.value),
            bias_left=summed(np.zeros(n * n) + each.bias_left),
            bouts=None if each.bouts is None else summed(each.bouts),
        )
        for each in links.observations
    )
    return StateValues.of(map(str, range(len(CHANNEL_MEASURES) * n)), observations)


def _mixing(repeater: Repeater) -> Control | None:
    observer = repeater.observer
    if "mixing" not in observer.plan.recipe.controls.include:
        return None
    alpha = observer.plan.recipe.significance.alpha
    whole = repeater.compare(observer.of_models(pooled_links, observer.links), False)
    excess = observer.of_models(lambda model: model.results.link_excess, observer.links)
    # Only a significant difference can be removed, so only those need intervals.
    again = repeater.compare(excess, whole.result.p_family <= alpha)
    found = repeater.judge(again, whole, ("",) * len(observer.links))
    # Reversal lends a link's strength to its opposite, whose excess then falls below zero. That is
    # no evidence for the opposite, so the stronger state must have an excess of its own.
    own = repeater.pairing.select(excess)
    stronger = known_mean(own.table(repeater.pairing.states).values).max(axis=0)
    is_echo = stronger < np.abs(again.result.difference) / 2
    verdicts = np.where(is_echo & np.isin(found.verdicts, "survives"), "unresolved", found.verdicts)
    return replace(found, verdicts=tuple(verdicts.tolist()))
