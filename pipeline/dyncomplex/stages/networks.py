"""Estimating every measure by network, in further passes through the stages.

One pass takes all channels, for the measures that are means over channels or pairs. Another takes
subsets of one size from each network, for the rest. Each has every correction and control.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyncomplex.errors import DyncomplexError
from dyncomplex.inference.values import NETWORK_MEANS, NETWORK_SUBSETS, Values
from dyncomplex.measures.by_network import split_name
from dyncomplex.measures.definition import Measure
from dyncomplex.measures.options import Options
from dyncomplex.stages.pipeline import STEP_NAMES, Analysis, ByNetwork, carry_out
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.utils.seeds import seed_for

_LEAST_SIZE = 3  # Or one tiny network would reduce every network's measures to those of pairs.
_ROUNDS = 2  # Each channel is in at least so many of its network's subsets.


def network_plans(plan: Plan) -> dict[str, Plan]:
    """By the name of the map that each gives. They keep the run's windows and VAR order."""
    if not plan.regions.networks:
        return {}
    recipe = plan.recipe
    unneeded = {
        "significance": recipe.significance.model_copy(update={"surrogates": 0}),
        "compare": recipe.compare.model_copy(update={"decode": False}),
    }
    by_map = {NETWORK_MEANS: _of_means(plan), NETWORK_SUBSETS: _of_subsets(plan)}
    return {
        name: replace(plan, recipe=recipe.model_copy(update=unneeded), options=options)
        for name, options in by_map.items()
        if options.columns
    }


def _of_means(plan: Plan) -> Options:
    measures = tuple(measure for measure in plan.options.measures if measure.is_mean)
    networks = tuple(plan.regions.networks.values())
    options = replace(plan.options, measures=measures, subsets=(), networks=networks)
    # The matrices give each region's values, unless the run itself has them.
    names = (p.name for column in options.columns for p in column.profiles if p.is_by_pair)
    return replace(options, order=0, max_order=0, unkept=() if plan.options.subsets else (*names,))


def _of_subsets(plan: Plan) -> Options:
    options = plan.options
    measures = tuple(measure for measure in options.measures if not measure.is_mean)
    least = max((_least_channels(measure, options) for measure in measures), default=np.inf)
    given = plan.regions.networks
    least = max(least, min(_LEAST_SIZE, options.size, max(map(len, given.values()))))
    networks = tuple(members if len(members) >= least else () for members in given.values())
    size = min([options.size, *map(len, filter(None, networks))])
    subsets = [
        subset
        for name, members in zip(given, networks, strict=True)
        for subset in _deal([*map(options.channels.index, members)], size, plan.recipe.seed, name)
    ]
    return replace(options, measures=measures, subsets=tuple(subsets), networks=networks)


def _least_channels(measure: Measure, options: Options) -> int:
    return sum(options.group_sizes) if "group_sizes" in measure.options else measure.least_channels


def _deal(rows: list[int], size: int, seed: int, network: str) -> list[tuple[int, ...]]:
    """Deal a network's channels into subsets at random, so that they all count about alike."""
    rng = np.random.default_rng(seed_for(seed, "network", network))
    subsets: list[tuple[int, ...]] = []
    for _ in range(_ROUNDS if rows else 0):
        dealt = np.resize(rng.permutation(rows), (-(-len(rows) // size), size))
        subsets += map(tuple, np.sort(dealt).tolist())
    return list(dict.fromkeys(subsets))


def lacking_values(plan: Plan) -> dict[str, list[str]]:
    """By measure, the networks that have too few channels to give a value within them."""
    columns = (column for each in network_plans(plan).values() for column in each.options.columns)
    present = {split_name(column.name) for column in columns}
    names = list(enumerate(plan.regions.networks))
    lacking = {
        column.name: [name for at, name in names if (column.name, at, at) not in present]
        for column in plan.options.columns
    }
    return {measure: networks for measure, networks in lacking.items() if networks}


def with_networks(analysis: Analysis) -> Analysis:
    maps, names = dict(analysis.values.maps), list(analysis.plan.regions.networks)
    networks = ByNetwork()
    for name, plan in network_plans(analysis.plan).items():
        try:
            done = carry_out(replace(plan, cohort=plan.cohort.labelled(STEP_NAMES[name])))
        except DyncomplexError as error:
            raise type(error)(f"In the {STEP_NAMES[name]}: {error}") from error
        columns = [split_name(column) for column in done.values.columns]
        maps[name] = Values(tuple(measure for measure, _, _ in columns), done.layers_of_map)
        networks.pairs[name] = [(names[source], names[target]) for _, source, target in columns]
        networks.out_of_range += _out_of_range(done)
        if name == NETWORK_MEANS:
            networks.cells = done.cells
        else:
            networks.subset_size = plan.options.size
        notes = _departures(analysis, done)
        analysis = analysis.noting(*(f"In the {STEP_NAMES[name]}: {note}" for note in notes))
    return replace(analysis, values=replace(analysis.values, maps=maps), networks=networks)


def _out_of_range(done: Analysis) -> list[str]:
    """The measures that mean nothing in some window or pooled model of some network."""
    flags = [str(flag) for part in done.spans for flag in part.results.flags[part.used]]
    if done.plan.recipe.windows.pool:
        flags = [str(model.results.flags) for model in done.measurements.models]
    raised = set(";".join(flags).split(";"))
    return [
        split_name(column.name)[0]
        for column in done.plan.options.columns
        if any(caveat.invalidates and caveat.flag in raised for caveat in column.caveats)
    ]


def _departures(run: Analysis, done: Analysis) -> Iterator[str]:
    """Whatever this pass chose or lost, and the run itself did not."""
    options = done.plan.options
    if options.subsets:
        yield f"Each subset has {options.size} channels, so that the networks are comparable."
    if options.normalise != run.plan.options.normalise:
        yield f"Phi has the {options.normalise} normaliser."
    if done.pooled and done.pooled.models and options.needs("model"):
        yield f"Pooled models have order {done.pooled.choice.order}."
    for loss in done.plan.cohort.lost[len(run.plan.cohort.lost) :]:
        yield f"{loss.source.name} was lost. {loss.error}"
    used = {(part.entry, part.span): part.used for part in run.spans}
    lost = [part.results.reasons[used[part.entry, part.span] & ~part.used] for part in done.spans]
    if (reasons := np.concatenate(lost)).size:
        yield f"Further windows were left out, {reasons.size} in all. The first: {reasons[0]}"
