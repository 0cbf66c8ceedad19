"""Concerns that the files differ in something other than the brain, or are copies of each other."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from dyncomplex.results.concerns.concern import Concern, abridge
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.plan.confounding import confounded_with
from dyncomplex.stages.plan.filters import confounded_cutoffs, stated_highpass, visible_lowpass
from dyncomplex.stages.plan.plan import Plan

_SAME_SAMPLES = 0.999, 0.7  # The least correlation between each row of two copies' fingerprints.


def _cutoffs(plan: Plan, cutoff_of: Callable[[Entry], float]) -> str:
    names = defaultdict(list)
    for entry in sorted(plan.cohort.entries, key=cutoff_of):
        names[f"{cutoff_of(entry):.3g} Hz" if cutoff_of(entry) else "none"].append(
            entry.source.name
        )
    return "; ".join(
        f"{cutoff} in {abridge(files, 2)}" for cutoff, files in list(names.items())[:6]
    )


def _unlike_filters(plan: Plan) -> Iterator[Concern]:
    filters, entries = plan.cleaning.filters, plan.cohort.entries
    highpass = partial(stated_highpass, filters=filters)
    lowpass = partial(visible_lowpass, filters=filters)
    # Ours must hide theirs: a low-pass does so from its cut-off, a high-pass only far above it.
    remedies = {
        "High-pass": (highpass, f"highpass = {5 * max(map(highpass, entries)):.3g}"),
        "Low-pass": (lowpass, f"resample = {2 * min(map(lowpass, entries)):.3g}"),
    }
    for kind, (cutoff_of, setting) in remedies.items():
        differ, comparison = confounded_cutoffs(plan.cohort, plan.design, cutoff_of)
        if differ:
            yield Concern(
                "serious" if comparison else "note",
                f"{kind} filters differ between recordings",
                f"Their headers or spectra show these cut-offs: {_cutoffs(plan, cutoff_of)}. "
                + _consequence(comparison),
                "Export all recordings with the same filters, or remove the band in which they "
                f"differ with `preprocess.{setting}`.",
            )
    if filters.highpass_stop or filters.is_steep:
        yield from _matched_filters(plan)


def _matched_filters(plan: Plan) -> Iterator[Concern]:
    """Only the cut-offs of the files' own filters are known, and not their slopes."""
    filters = plan.cleaning.filters
    cutoffs: dict[str, Callable[[Entry], float]] = {
        "sampling rate": lambda entry: entry.header.sfreq,
        "high-pass filter": lambda entry: entry.header.passband[0] * bool(filters.highpass_stop),
        "low-pass filter": lambda entry: min(entry.header.passband[1], entry.header.sfreq / 2),
    }
    for what, cutoff_of in cutoffs.items():
        if comparison := confounded_cutoffs(plan.cohort, plan.design, cutoff_of)[1]:
            low, high = plan.options.intact
            yield Concern(
                "caution",
                "Recordings were brought to one passband",
                f"The {what} differs in {comparison}: {_cutoffs(plan, cutoff_of)}. All now hold "
                f"{low:.3g} to {high:.3g} Hz, but a gentle filter in a file or an amplifier also "
                "acts within that band.",
                "Distrust a small difference, or export all recordings with the same settings.",
            )
            return


def _consequence(comparison: str) -> str:
    if comparison:
        return f"That goes with {comparison}, and can by itself make the measures differ."
    return "That does not go with any state or group, but adds to the spread between recordings."


def _unlike_references(plan: Plan) -> Iterator[Concern]:
    """Electrodes are shared wherever enough of them remain, so this is about the other cases."""
    if plan.recipe.channels.reference not in ("average", "laplacian"):
        return
    entries = plan.cohort.entries
    counts = Counter(name for entry in entries for name in entry.header.electrodes)
    if not (unshared := [name for name in counts if counts[name] < len(entries)]):
        return
    comparisons = (
        confounded_with(plan.cohort, plan.design, partial(_has_electrode, name))
        for name in unshared
    )
    comparison = next(filter(None, comparisons), "")
    yield Concern(
        "serious" if comparison else "caution",
        "The reference differs between recordings",
        "Too few electrodes have the same name in every recording, so each one's reference is "
        f"taken over its own. Only some have {abridge(unshared)}. {_consequence(comparison)}",
        "Leave out the recordings that lack most electrodes, give all the same `channel_names`, "
        "or name electrodes that all have in `channels.reference`.",
    )


def _has_electrode(name: str, entry: Entry) -> bool:
    return name in entry.header.electrodes


def _copies(plan: Plan) -> Iterator[Concern]:
    entries = plan.cohort.entries
    fingerprints = np.array([entry.quality.fingerprint for entry in entries])
    copies: dict[Entry, list[Entry]] = defaultdict(list)
    for at, entry in enumerate(entries):
        correlations = np.einsum("erk,rk->er", fingerprints[:at], fingerprints[at])
        alike = np.flatnonzero((correlations > _SAME_SAMPLES).all(axis=1))
        if original := next((entries[i] for i in alike if _counts_twice(entries[i], entry)), None):
            copies[original].append(entry)
    if copies:
        sets = (
            f"{original.source.name} = {abridge((copy.source.name for copy in same), 3)}"
            for original, same in list(copies.items())[:4]
        )
        yield Concern(
            "serious",
            "Some recordings are copies of others",
            f"{sum(map(len, copies.values()))} of {len(entries)} recordings hold the same samples "
            f"as another: {'; '.join(sets)}. The tests take them for independent, so their "
            "p-values and intervals are wrong.",
            "Check how the files were exported, and keep one of each.",
        )


def _counts_twice(first: Entry, second: Entry) -> bool:
    """One subject's file may rightly be named several times, for different parts of it."""
    return first.source.subject != second.source.subject or any(
        a.start < b.stop and b.start < a.stop
        for a in first.header.bouts
        for b in second.header.bouts
    )


FILE_CHECKS = (_unlike_filters, _unlike_references, _copies)
