"""Concerns that the files are unlike or are copies, and about faults in their signals."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from dyncomplex.io.channels.names import matching_channels
from dyncomplex.results.concerns.concern import Concern, abridge, has_whole_windows, percentages
from dyncomplex.results.interference import interference_left
from dyncomplex.stages.cohort import Entry
from dyncomplex.stages.plan.design import confounded_with
from dyncomplex.stages.plan.filters import confounded_cutoffs, stated_highpass, visible_lowpass
from dyncomplex.stages.plan.plan import Plan
from dyncomplex.stages.screen.headers import Header
from dyncomplex.stages.screen.spectrum import NOTCH_SLOPE_HZ, is_mains
from dyncomplex.stages.screen.stretches import count_samples, merge_ranges
from dyncomplex.utils.arrays import Array

_SAME_SAMPLES = 0.999, 0.7  # The least correlation between each row of two copies' fingerprints.
_MANY = 0.1
_UNEVEN, _VERY_UNEVEN = 0.1, 0.25  # Differences between two states' shares.
# An electrode is named if it spoils this share of a recording.
_LARGE_SHARE = 0.1
_FEWEST_IN_A_CHANNEL = 3  # Each artefact is largest somewhere, so one or two say nothing.
_MOST_TOLD = 4
# An eigenvalue below this, and so many times below the next, was probably lost before rounding.
_NEARLY_LOST, _FAR_BELOW = 1e-3, 100
_RESAMPLER_EDGE = 1.25  # Nothing passes from this many times half the new rate.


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
    having = ({entry for entry in entries if name in entry.header.electrodes} for name in unshared)
    comparison = confounded_with(plan.cohort, plan.design, having)
    yield Concern(
        "serious" if comparison else "caution",
        "The reference differs between recordings",
        "Too few electrodes have the same name in every recording, so each one's reference is "
        f"taken over its own. Only some have {abridge(unshared)}. {_consequence(comparison)}",
        "Leave out the recordings that lack most electrodes, give all the same `channel_names`, "
        "or name electrodes that all have in `channels.reference`.",
    )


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


def _artefacts(plan: Plan) -> Iterator[Concern]:
    kinds = Counter(str(kind) for entry in plan.cohort.entries for kind in entry.artefacts.kind)
    if not kinds:
        return
    is_whole = has_whole_windows(plan)
    shares = _shares_of_time(plan) if is_whole else _shares_of_windows(plan)
    left_out = plan.recipe.leaves_artefacts_out
    counted = abridge(f"{kind} {count:,}" for kind, count in kinds.most_common())
    text = (
        f"Share of the {'time' if is_whole else 'windows'} with artefacts: "
        f"{percentages(shares, digits=int(is_whole))}. Found: {counted}. "
        + ("They are left out." if left_out else "They are kept, except in pooled models.")
    )
    remedy = (
        "Look at the traces under Diagnostics; `artefacts.tolerance` moves the limits."
        if left_out
        else 'See the artefacts control, or set `artefacts.action = "drop"`.'
    )
    apart = max(shares.values()) - min(shares.values())
    if apart >= _UNEVEN:
        why = (
            " What remains of the worse state may be its calmer part, and may hold lesser ones."
            if left_out
            else " That alone can pass for a difference between the states."
        )
        severity = "serious" if apart >= _VERY_UNEVEN and not left_out else "caution"
        yield Concern(severity, "Artefacts differ between states", text + why, remedy)
    else:
        is_many = max(shares.values()) > _MANY or (is_whole and not left_out)
        yield Concern("caution" if is_many else "note", "Artefacts", text, remedy)


def _shares_of_windows(plan: Plan) -> dict[str, float]:
    total, flagged = Counter[str](), Counter[str]()
    for span in plan.cohort.spans:
        total[span.state] += span.n_windows
        flagged[span.state] += span.n_windows * bool(span.artefacts)
    return {state: flagged[state] / total[state] for state in plan.cohort.states if total[state]}


def _shares_of_time(plan: Plan) -> dict[str, float]:
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for entry in plan.cohort.entries:
        for bout in entry.header.bouts:
            artefacts = entry.artefacts.select(entry.artefacts.within(bout.start, bout.stop))
            inside = np.minimum(artefacts.stop, bout.stop) - np.maximum(artefacts.start, bout.start)
            samples = np.array([inside.sum(), bout.stop - bout.start])
            sums[bout.state] += samples / entry.header.sfreq
    return {state: sums[state][0] / sums[state][1] for state in plan.cohort.states if state in sums}


def _bad_channels(plan: Plan) -> Iterator[Concern]:
    gone = [
        f"{bad.name} in {entry.source.name} ({bad.fault})"
        for entry in plan.cohort.entries
        for bad in entry.bad_channels
        if bad.is_left_out
    ]
    if gone:
        yield Concern(
            "caution",
            "Bad channels left out",
            f"Left out before any reference was taken: {abridge(gone)}.",
            "Every recording must use the same channels. To keep these in the others, name those "
            "subjects in `exclude` under [[recordings]]; `channels.keep_bad` keeps noisy, "
            "bridged and upsampled ones in all.",
        )
    costs: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for entry in plan.cohort.entries:
        for name, fault, share in _kept_faults(entry, plan):
            words = f"{fault} in {share:.0%} of {entry.source.name}"
            costs[name].append((words, share * _seconds(entry)))
    if costs:
        worst = sorted(costs, key=lambda name: -sum(lost for _, lost in costs[name]))
        told = [_channel_advice(plan, name, costs[name]) for name in worst[:_MOST_TOLD]]
        others = f" Also: {abridge(worst[_MOST_TOLD:])}." if len(worst) > _MOST_TOLD else ""
        yield Concern(
            "caution",
            "Bad channels",
            f"{' '.join(told)}{others} A noisy or bridged channel that is named here was analysed.",
            "To leave out a channel, name it in `channels.exclude`. Flat samples are always left "
            'out; `artefacts.action = "drop"` also leaves out flagged windows, and any channel '
            "that is noisy or bridged for most of a state. Mark other faulty time as bad.",
        )


def _kept_faults(entry: Entry, plan: Plan) -> Iterator[tuple[str, str, float]]:
    """Yield the name, fault and share of time of each faulty electrode that is still in use."""
    used = entry.header.electrodes_behind(plan.montage.channels)
    faults = {e.name: (e.fault, e.share) for e in entry.bad_channels if not e.is_left_out}
    runs, n_samples = entry.quality.electrode_runs, entry.header.n_samples
    flat = {at: np.diff(merge_ranges(runs[runs[:, 0] == at, 1:])).sum() for at in set(runs[:, 0])}
    everywhere = min(flat.values()) if len(flat) == len(entry.header.electrodes) else 0
    for at, count in flat.items():
        if _LARGE_SHARE / 5 <= (share := (count - everywhere) / n_samples) < 1:
            faults.setdefault(entry.header.electrodes[at], ("flat or not finite", share))
    # A channel is not to blame for what a noisy electrode brings into it.
    noisy = {name for name, (fault, _) in faults.items() if fault == "noisy"}
    for name, share in _channels_with_most_artefacts(entry, plan):
        if name not in entry.header.channels or noisy.isdisjoint(
            entry.header.electrodes_behind([name])
        ):
            faults.setdefault(name, ("the seat of artefacts", share))
    wanted = {*used, *plan.montage.channels}
    return ((name, *faults[name]) for name in sorted(faults) if name in wanted)


def _channels_with_most_artefacts(entry: Entry, plan: Plan) -> Iterator[tuple[str, float]]:
    """Yield any channel that leads most artefacts, with the share of windows that those hit."""
    lone = entry.artefacts.select(np.isin(entry.artefacts.kind, ["pop", "muscle", "clipping"]))
    length = plan.window_samples / plan.options.sfreq * entry.header.sfreq
    n_windows = sum(span.n_windows for span in entry.spans)
    can_tell = n_windows > 1 / _LARGE_SHARE and len(plan.montage.channels) > 2
    for name in set(lone.channel) if can_tell else ():
        led = lone.select(lone.channel == name)
        hit = merge_ranges(np.column_stack([led.start // length, -(-led.stop // length)]))
        count = np.diff(hit).sum()
        is_usual = len(led.start) >= _FEWEST_IN_A_CHANNEL and 2 * len(led.start) > len(lone.start)
        if is_usual and count > max(_LARGE_SHARE * n_windows, 2):
            yield str(name), min(count / n_windows, 1)


def _seconds(entry: Entry) -> float:
    return count_samples(entry.header.bouts) / entry.header.sfreq


def _channel_advice(plan: Plan, name: str, faults: list[tuple[str, float]]) -> str:
    told = f"{name} is {abridge((words for words, _ in faults), 3)}."
    entry = next(e for e in plan.cohort.entries if name in e.header.electrodes + e.header.channels)
    if entry.source.companions.spatial_filter and name not in entry.header.channels:
        return f"{told} To do without it, build the `spatial_filter` again."
    without_channel = 1 - _count_lost_with(name, entry.header, plan) / len(plan.montage.channels)
    if without_channel <= 0:
        return f"{told} Every channel is read against it: choose another `channels.reference`."
    without_time = 1 - sum(lost for _, lost in faults) / sum(map(_seconds, plan.cohort.entries))
    left = f"{without_channel:.0%}", f"{without_time:.0%}"
    if left[0] == left[1]:
        return f"{told} Without either the channel or its windows, {left[0]} of the data remain."
    better = "the channel" if without_channel > without_time else "those windows"
    return (
        f"{told} Leaving out {better} keeps more data: {left[0]} remain without the channel, "
        f"{left[1]} without its windows."
    )


def _count_lost_with(name: str, header: Header, plan: Plan) -> int:
    """How many of the analysed channels go if this channel or electrode does."""
    if name in header.channels:  # If it was left out for lost rank, another would be.
        return 1
    if plan.recipe.channels.reference in ("average", "laplacian"):
        at, names = header.electrodes.index(name), header.electrodes
        return sum(matching_channels(channel, names, names) == [at] for channel in header.channels)
    return sum(name in header.electrodes_behind([channel]) for channel in plan.montage.channels)


def _upsampling(plan: Plan) -> Iterator[Concern]:
    rates = {e: e.header.sfreq / e.repeats for e in plan.cohort.entries if e.repeats > 1}
    if names := [e.source.name for e, rate in rates.items() if rate < 0.99 * plan.options.sfreq]:
        yield Concern(
            "serious",
            "Recordings were upsampled",
            f"Every channel repeats its samples or slopes in {abridge(names)}. The run's rate is "
            "above the one that was measured, so the measures describe those repeats.",
            f"Set `preprocess.resample = {min(rates.values()):.4g}`.",
        )


def _doubtful_rank(plan: Plan) -> Iterator[Concern]:
    entries, channels = plan.cohort.entries, plan.montage.channels
    if states := [f"{state} in {e.source.name}" for e in entries for state in e.low_rank_kept]:
        yield Concern(
            "serious",
            "Channels were interpolated in most epochs",
            f"Rank is lost for most of {abridge(states)}, in different channels at different "
            "times, so neither those channels nor that time can be left out. A channel that is a "
            "combination of others raises every measure of dependence.",
            "Use the data from before the interpolation, or fewer channels in `channels.include`.",
        )
    if not plan.recipe.measures.needs_full_rank or plan.montage.projection is not None:
        return
    judged = (entry for entry in entries if entry.quality.n_sampled > 10 * len(channels))
    if names := [e.source.name for e in judged if _is_nearly_singular(e.correlation(channels))]:
        yield Concern(
            "caution",
            "Channels are nearly combinations of each other",
            f"In {abridge(names)}, a combination of the channels holds almost no signal, as when "
            "an average reference was rounded and then filtered. What is left of it is noise, and "
            "raises every measure of dependence.",
            "Leave out one channel with `channels.exclude`, and see whether the values fall.",
        )


def _is_nearly_singular(correlation: Array) -> bool:
    variances = np.linalg.eigvalsh(correlation)
    small = variances[: len(variances) // 2 + 1]
    return bool(np.any((small[:-1] < _NEARLY_LOST) & (small[1:] > _FAR_BELOW * small[:-1])))


def _interference(plan: Plan) -> Iterator[Concern]:
    interference, compare = interference_left(plan), plan.recipe.compare
    if not (lines := interference.frequencies):
        return
    is_tested = plan.contrasts or compare.by or compare.trends or compare.transitions
    only_mains = all(map(is_mains, lines))
    yield Concern(
        "serious" if is_tested and interference.is_common else "caution",
        "Mains interference" if only_mains else "Lines of interference",
        f"{interference.n_recordings} of {len(plan.cohort.entries)} recordings have "
        f"{'one or more of the lines' if lines[1:] else 'a line'} at "
        f"{abridge(f'{line:g}' for line in lines)} Hz, with up to "
        f"{interference.height:,.{int(interference.height < 10)}f} times the power beside it"
        + ("" if only_mains else ", as the mains, a scanner or a pump gives")
        + ". A line can reach the channels with different delays, and so pass for coupling, "
        "even under the controls. It counts most in the state with the least power beside it.",
        _removal_advice(lines, plan),
    )


def _removal_advice(lines: list[float], plan: Plan) -> str:
    """Advise notches, or a lower rate where a notch would not fit in every recording's band."""
    top = min(entry.header.sfreq for entry in plan.cohort.entries) / 2 - NOTCH_SLOPE_HZ
    settings = []
    if notched := [line for line in lines if line < top]:
        notch = ", ".join(f"{line:g}" for line in sorted({*notched, *plan.cleaning.filters.notch}))
        settings.append(f"`preprocess.notch = {f'[{notch}]' if ',' in notch else notch}`")
    if too_high := [line for line in lines if line >= top]:
        settings.append(f"`preprocess.resample = {int(2 * too_high[0] / _RESAMPLER_EDGE)}`")
    return f"Set {' and '.join(settings)}."


SIGNAL_CHECKS = (
    _unlike_filters,
    _unlike_references,
    _copies,
    _artefacts,
    _bad_channels,
    _upsampling,
    _doubtful_rank,
    _interference,
)
