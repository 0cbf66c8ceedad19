"""Concerns about the study's design."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import xarray as xr

from dyncomplex.io.design import Key, Value
from dyncomplex.results.concerns.concern import Concern, abridge
from dyncomplex.stages.estimate.values import stratum_of
from dyncomplex.stages.plan.plan import Plan


def _shared_subsets(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    if plan.options.subsets and plan.contrasts:
        yield Concern(
            "note",
            "The tests speak for these subsets",
            f"Every subject has the same {len(plan.options.subsets)} subsets of channels, so a "
            "difference may be one that other subsets lack.",
            "Check that it holds with another `seed`, or raise `channels.subsets`.",
        )


def _unmatched_recordings(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    """Those that hold one state of a contrast, beside another of the subject's that holds both."""
    held: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for entry in plan.cohort.entries:
        states = {bout.state for bout in entry.header.bouts}
        held[entry.source.subject][stratum_of(entry.source, len(states))] |= states
    for a, b in plan.contrasts:
        counts = {who: {len(each & {a, b}) for each in own.values()} for who, own in held.items()}
        if subjects := [who for who, own in counts.items() if own >= {1, 2}]:
            yield Concern(
                "caution",
                f"Recordings left out of {a} against {b}",
                "States are compared within the recordings or sessions that hold both. Those that "
                f"hold one are left out for {abridge(subjects)}, though states.csv counts them.",
                'If the files are runs of one sitting, set `session = "1"` under [[recordings]].',
            )


def _states_without(values: Mapping[Key, Value]) -> list[str]:
    """Empty unless whole states, but not all, account for everything that is missing."""
    lacking = dict.fromkeys(state for (_, _, state), value in values.items() if value is None)
    having = {state for (_, _, state), value in values.items() if value is not None}
    return list(lacking) if having and having.isdisjoint(lacking) else []


def _missing_from_design(results: xr.Dataset, plan: Plan) -> Iterator[Concern]:
    for column, subjects in plan.design.missing.items():
        if states := _states_without(plan.design.values.get(column, {})):
            yield Concern(
                "note",
                f"States with no value of {column}",
                f"Nobody has one in {abridge(states)}, which the tests that need it leave out.",
                "Nothing, if you meant that; otherwise add their rows to the design table.",
            )
            continue
        yield Concern(
            "caution",
            f"Subjects with no value of {column}",
            f"It is missing, wholly or in part, for {', '.join(subjects)}. What lacks it is left "
            "out of the tests that need it.",
            "Fill it in, and check that subjects are spelt as in the recordings' names.",
        )


DESIGN_CHECKS = (_shared_subsets, _unmatched_recordings, _missing_from_design)
