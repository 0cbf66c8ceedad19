"""The inspect command: what was read, and what a run would do and cost."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dyncomplex.cli.console import say, show_concern, show_table
from dyncomplex.errors import DyncomplexError
from dyncomplex.io.labels import WHOLE_RECORDING
from dyncomplex.io.recording import Bout
from dyncomplex.io.source import Source
from dyncomplex.io.tabular.rows import is_roles_note
from dyncomplex.results.concerns.concern import abridge, by_severity
from dyncomplex.results.concerns.of_plan import plan_concerns, weak_designs
from dyncomplex.results.dataset import check_names
from dyncomplex.runner.progress import duration
from dyncomplex.runner.request import resolve
from dyncomplex.runner.resources import check_fit, check_memory, describe_needs
from dyncomplex.runner.schedule import open_schedule
from dyncomplex.runner.timing import (
    Workload,
    is_little,
    refuse_days_of_work,
    variation_seconds,
    wall_seconds,
)
from dyncomplex.runner.variations import Variation, count_new_estimates, list_variations
from dyncomplex.runner.workers import available_cores
from dyncomplex.stages.cohort import Cohort, Entry
from dyncomplex.stages.plan.footprint import planning_footprint
from dyncomplex.stages.plan.plan import Plan, plan_cohort

_MOST_CHANNELS = 64
_MOST_NOTES = 30
_BOUTS_AT_EACH_END = 2


def inspect_run(source: Path, settings: dict[str, Any], jobs: int | None) -> bool:
    """Show what was read and planned, and return whether every recording can be used."""
    recipe, sources = resolve(source, settings)
    if not sources:
        say(f"This recipe runs the {recipe.validation.level} validation, on simulated data.")
        return True
    variations = list_variations(source, settings, recipe)
    with open_schedule(None, jobs) as schedule:
        schedule.is_small = is_little(sources)
        cohort = Cohort.read(sources, schedule.execute)
        _show_recordings(cohort.entries)
        _show_bouts(cohort.entries)
        check_memory(planning_footprint(cohort.entries), 0)
        try:
            plan = plan_cohort(cohort, recipe)
        except DyncomplexError as error:
            _show_notes(cohort, vars(error).get("recording_notes", {}))
            raise
    planned = plan.cohort
    latest = {entry.source: entry.notes for entry in planned.entries}
    _show_notes(cohort, latest | {loss.source: loss.notes for loss in planned.lost})
    check_names(plan.options)
    _show_plan(plan, variations, cores := jobs or available_cores())
    for concern in by_severity([*plan_concerns(plan), *weak_designs(plan)]):
        show_concern(concern.severity, concern.title, concern.text, concern.remedy)
    for loss in planned.lost:
        show_concern("serious", f"Lost {loss.source.name}", str(loss.error))
    refuse_days_of_work(plan, cores)
    check_fit(plan, Workload(plan, cores).n_workers)
    return not planned.lost


def _minutes(entry: Entry) -> str:
    header = entry.header
    samples: Counter[str] = Counter()
    for bout in header.bouts:
        samples[bout.state] += bout.stop - bout.start
    samples["unscored or in margins" if entry.source.states.margin else "unscored"] += (
        header.n_samples - samples.total()
    )
    return ", ".join(f"{state} {n / header.sfreq / 60:.3g}" for state, n in (+samples).items())


def _recording_row(entry: Entry) -> list[object]:
    source, header = entry.source, entry.header
    kind = {"eeg": "EEG", "fmri": "fMRI"}[header.kind]
    n_usable = sum(segment.stop - segment.start for segment in header.segments)
    numbers = [
        len(header.channels),
        f"{header.sfreq:g}",
        n_usable,
        max(len(header.segments) - 1, 0),
    ]
    return [source.name, source.subject, _minutes(entry), kind, *numbers]


def _show_recordings(entries: Sequence[Entry]) -> None:
    words = ["recording", "subject", "minutes by state", "kind"]
    numbers = ["channels", "Hz", "usable samples", "breaks"]
    show_table([*words, *numbers], map(_recording_row, entries), n_left=len(words))
    names = dict.fromkeys(name for entry in entries for name in entry.header.channels)
    say(f"\nChannels read: {abridge(names, _MOST_CHANNELS)}")
    skipped = {name: why for entry in entries for name, why in entry.header.left_out.items()}
    if skipped:
        say(f"Not read: {', '.join(f'{name} ({why})' for name, why in skipped.items())}")


def _show_bouts(entries: Sequence[Entry]) -> None:
    """Show the first and last bouts, where a user can spot a hypnogram that is shifted."""
    scored = [entry for entry in entries if _is_scored(entry)]
    if scored:
        say("\nFirst and last bouts, in hours, minutes and seconds from the start", "bold")
    for entry in scored:
        bouts, n = entry.header.bouts, _BOUTS_AT_EACH_END
        if len(bouts) > 2 * n:
            shown = [*(_bout(b, entry) for b in bouts[:n]), f"({len(bouts) - 2 * n} more)"]
            shown += [_bout(bout, entry) for bout in bouts[-n:]]
        else:
            shown = [_bout(bout, entry) for bout in bouts]
        say(f"  {entry.source.name}: {', '.join(shown)}")
    if scored:
        say()


def _is_scored(entry: Entry) -> bool:
    """Whether a recording has scored bouts, as opposed to one state for the whole file."""
    has_states = any(bout.state != WHOLE_RECORDING for bout in entry.header.bouts)
    return has_states and not entry.source.options.state


def _bout(bout: Bout, entry: Entry) -> str:
    def since_start(sample: int, at: int) -> str:
        """Format a sample's time, including the gaps before the segment that holds ``at``."""
        segments = entry.header.segments
        index = bisect_right(segments, at, key=lambda segment: segment.start)
        first, onset = (segments[index - 1].start, segments[index - 1].onset) if index else (0, 0.0)
        minutes, seconds = divmod(round(onset + (sample - first) / entry.header.sfreq), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    start, stop = since_start(bout.start, bout.start), since_start(bout.stop, bout.stop - 1)
    return f"{bout.state} {start}-{stop}"


def _show_notes(read: Cohort, latest: Mapping[Source, Sequence[str]]) -> None:
    """Show each recording's notes. ``latest`` has those that planning has added to so far."""
    alike: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for entry in read.entries:
        for note in latest.get(entry.source, entry.notes):
            alike[_pattern(note, entry.source)].append((entry.source.name, note))
    patterns = sorted(alike, key=lambda pattern: not is_roles_note(pattern))
    most = _MOST_NOTES + sum(map(is_roles_note, patterns))
    if len(patterns) > most:
        say(f"The first {most} of {len(patterns)} notes; a run's report lists them all.")
    for pattern in patterns[:most]:
        names, notes = zip(*alike[pattern], strict=True)
        n_others = len(set(names)) - 1
        if len(set(notes)) > 1 and n_others:
            say(f"{names[0]}: {notes[0]} There is a note like it for {n_others} more.")
        else:
            for note in dict.fromkeys(notes):
                say(f"{names[0]}{f' and {n_others} more' if n_others else ''}: {note}")


def _pattern(note: str, source: Source) -> str:
    """What a note has in common with those that differ only in their file, figures or sample."""
    if is_roles_note(note):
        return note
    for path in filter(None, (source.path, source.regressors, *vars(source.companions).values())):
        note = note.replace(path.name, "").replace(repr(path.stem), "")
    return re.sub(r"from '.*'\)|\b\d[\d.,]*( min\b| s\b)?", "", note)


def _analyses(plan: Plan) -> dict[str, str]:
    """Describe the pooling, and the tests that are made besides the contrasts."""
    recipe, compare = plan.recipe, plan.recipe.compare
    pooling = "one model of all the windows of a state" + (
        "" if recipe.windows.time_course else ", and no values of single windows"
    )
    return {
        "Pooling": pooling if recipe.windows.pool else "none; each window is measured by itself",
        "Controls": ", ".join(recipe.controls.include if plan.has_questions else ()) or "none",
        "Groups": f"by {compare.by}: {_groups(plan, compare.by)}" if compare.by else "none",
        "Covariates": ", ".join(compare.covariates) or "none",
        "Trends": ", ".join(compare.trends) or "none",
        "Transitions": ", ".join(f"{a} to {b}" for a, b in compare.transitions) or "none",
        **({"Networks": ", ".join(plan.regions.networks)} if plan.regions.networks else {}),
        **({"Decoding": "what each measure adds to the power spectrum"} if compare.decode else {}),
    }


def _groups(plan: Plan, column: str) -> str:
    subjects: dict[str, set[str]] = defaultdict(set)
    for key in plan.design.values[column]:
        subjects[plan.design.level(column, key)] |= {key[0]} & {*plan.cohort.subjects}
    return ", ".join(f"{level} ({len(subjects[level])})" for level in plan.design.levels(column))


def _order(plan: Plan) -> str:
    if not plan.options.order:
        return "none needed"
    if plan.recipe.windows.pool and isinstance(plan.recipe.var.order, str):
        return f"{plan.options.order} in single windows; the run chooses the pooled one"
    return str(plan.options.order)


def _variations(plan: Plan, variations: Sequence[Variation], cores: int) -> dict[str, str]:
    """Planning each would take long, so one that needs new estimates counts as the recipe does."""
    if not variations:
        return {}
    n_new, keys = count_new_estimates(plan.recipe, variations), ", ".join(plan.recipe.vary)
    seconds = variation_seconds(plan, cores, n_new, len(variations))
    cache = f"; {n_new} may need new estimates and as much cache as the run" if n_new else ""
    return {"Variations": f"{len(variations)} of {keys}, adding roughly {duration(seconds)}{cache}"}


def _show_plan(plan: Plan, variations: Sequence[Variation], cores: int) -> None:
    options, filters, test = plan.options, plan.cleaning.filters, plan.recipe.significance
    windows: Counter[str] = Counter()
    for span in (span for entry in plan.cohort.entries for span in entry.spans):
        windows[span.state] += span.n_windows
    steps = {
        f"high-pass {filters.highpass:g} Hz": filters.highpass,
        f"low-pass {filters.lowpass:g} Hz": filters.lowpass,
        f"notch {', '.join(f'{hum:g}' for hum in filters.notch)} Hz": filters.notch,
        f"rate {filters.sfreq:g} Hz": True,
        f"difference {plan.cleaning.difference}": plan.cleaning.difference,
        "deconvolution": plan.cleaning.deconvolve,
        "linear detrend": plan.cleaning.linear_detrend,
    }
    shown = [plan.montage.variables[index] for index in plan.montage.shown_order]
    n_subsets = len(options.subsets)
    subsets = f", in {n_subsets} random subsets of {options.size}" if n_subsets else ""
    machine = f"{cores} cores" if cores > 1 else "1 core"
    say("\nA run would use", "bold")
    for label, words in {
        "Channels": f"{len(plan.montage.variables)}{subsets}: {abridge(shown, _MOST_CHANNELS)}",
        "Cleaning": ", ".join(step for step, used in steps.items() if used),
        "Windows": f"{plan.n_windows} of {plan.window_samples} samples: "
        + ", ".join(f"{state} {count}" for state, count in windows.items()),
        "VAR order": _order(plan),
        "Measures": ", ".join(options.names),
        "Resampling": f"{int(test.bootstrap)} bootstrap samples and {int(test.surrogates)} "
        "surrogates for each subject and state",
        "Contrasts": ", ".join(f"{a} minus {b}" for a, b in plan.contrasts) or "none",
        **_analyses(plan),
        "Time": f"roughly {duration(wall_seconds(plan, cores))} on {machine}",
        **describe_needs(plan, cores),
        **_variations(plan, variations, cores),
    }.items():
        say(f"  {label:12}{words}")
    say()
    for note in plan.cohort.notes:
        say(note)
