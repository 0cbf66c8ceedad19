"""The recordings of a run as they pass through the stages, and those lost on the way."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from dyncomplex.errors import DyncomplexError, RecipeError
from dyncomplex.inference.design import in_usual_order
from dyncomplex.io.recording import Segment
from dyncomplex.io.source import Source
from dyncomplex.stages.preprocess.clean import Span
from dyncomplex.stages.screen.artefacts import Artefacts, Ranges
from dyncomplex.stages.screen.headers import Header, read_header
from dyncomplex.stages.screen.quality import Quality
from dyncomplex.stages.screen.stretches import stretches
from dyncomplex.stages.tasks import Execute, Task
from dyncomplex.utils.arrays import Array

Key = TypeVar("Key")


@dataclass(frozen=True)
class BadChannel:
    name: str
    fault: str
    share: float  # Of the recording's time in a state.
    is_left_out: bool


@dataclass(frozen=True, eq=False)
class Entry:
    """One recording, with what the stages so far have found out about it."""

    source: Source
    header: Header
    notes: tuple[str, ...] = ()
    screened: Quality | None = None
    spans: tuple[Span, ...] = ()
    bad_channels: tuple[BadChannel, ...] = ()
    artefacts: Artefacts = field(default_factory=Artefacts.none)
    repeats: float = 1.0  # Above 1 if all its electrodes were upsampled, by this factor.
    notched_lines: Array = field(default_factory=lambda: np.empty((0, 2)))  # What notches leave.
    low_rank: Ranges = ()  # The time left out because some channels are combinations of others.
    low_rank_kept: tuple[str, ...] = ()  # The states in which that is too much to leave out.
    flagged_bursts: tuple[str, ...] = ()  # The states whose artefacts may be bursts instead.
    suppression: Mapping[str, float] = field(
        default_factory=dict
    )  # Its ratio in states with bursts.

    @property
    def quality(self) -> Quality:
        assert self.screened, "Screening comes before planning."
        return self.screened

    def correlation(self, channels: Sequence[str]) -> Array:
        rows = [self.header.channels.index(name) for name in channels]
        return self.quality.correlation[np.ix_(rows, rows)]

    def usable_stretches(self, channels: Sequence[str]) -> list[Segment]:
        rows = [self.header.channels.index(name) for name in channels]
        low_rank = np.array([(rows[0], *part) for part in self.low_rank], int).reshape(-1, 3)
        return stretches(self.header, np.vstack([self.quality.bad_runs, low_rank]), rows)

    def rounding(self, channels: Sequence[str]) -> Array:
        """Return the share of `correlation` that comes from rounding the stored samples."""
        if not self.quality.rounding.size:
            return np.zeros((len(channels), len(channels)))
        rows = [self.header.channels.index(name) for name in channels]
        return self.quality.rounding[np.ix_(rows, rows)]

    def task(self, function: Callable[..., Any], *arguments: Any) -> Task:
        return Task(function, self.source, self.header.digest, arguments, self.header.files)

    def noting(self, text: str) -> "Entry":
        return replace(self, notes=(*self.notes, text))


@dataclass(frozen=True, eq=False)
class Loss:
    source: Source
    error: DyncomplexError
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Cohort:
    """The recordings of a run. One that fails is set aside with its reason, and the rest go on."""

    execute: Execute
    entries: tuple[Entry, ...]
    lost: tuple[Loss, ...] = ()
    notes: tuple[str, ...] = ()
    # The windows that `windows.min_samples` excluded, described by recording and state.
    excluded: Mapping[tuple[str, str], str] = field(default_factory=dict)

    @classmethod
    def read(cls, sources: Sequence[Source], execute: Execute) -> "Cohort":
        entries, lost = [], []
        headers = execute([_header_task(source) for source in sources], "Reading")
        for source, outcome in zip(sources, headers, strict=True):
            if isinstance(outcome, Header):
                options = replace(source.options, hypnogram=outcome.hypnogram)
                entries.append(Entry(replace(source, options=options), outcome, outcome.notes))
            else:
                lost.append(Loss(source, outcome))
        kinds = {entry.header.kind: entry.source.name for entry in entries}
        if len(kinds) > 1:
            raise RecipeError(
                f"{kinds['eeg']} is EEG and {kinds['fmri']} is fMRI. Give each its own recipe."
            )
        notes = tuple(note for source in sources for note in source.search_notes)
        return cls(execute, tuple(entries), tuple(lost), notes).without({})

    def reread(self, sources: Mapping[Entry, Source]) -> "Cohort":
        """Open some recordings again, in another way."""
        tasks = {source: _header_task(source) for source in sources.values()}
        changed = self.map(lambda e: replace(e, source=sources[e]) if e in sources else e)
        cohort, headers = changed.run_by_key(tasks, "Reading again")

        def renewed(entry: Entry) -> Entry:
            header = headers[entry.source]
            later = entry.notes[len(entry.header.notes) :]
            return replace(entry, header=header, notes=(*header.notes, *later))

        return cohort.with_entries(renewed(e) if e.source in headers else e for e in cohort.entries)

    def foresee(self, tasks: Iterable[Task]) -> None:
        """Announce tasks that will be run later, so that idle workers can begin on them."""
        if later := list(tasks):
            list(self.execute([], "", later))

    def run_by_key(
        self,
        tasks: Mapping[Key, Task],
        label: str,
        reduce: Callable[[Key, Any], Any] = lambda key, result: result,
    ) -> tuple["Cohort", dict[Key, Any]]:
        """Run tasks. Return the recordings that did not fail, and their results by the tasks' keys.

        ``reduce`` sees the results in order as they arrive, and returns what to keep of each.
        """
        results = {}
        errors: dict[Source, DyncomplexError] = {}
        outcomes = self.execute(list(tasks.values()), label) if tasks else []
        for (key, task), outcome in zip(tasks.items(), outcomes, strict=True):
            if isinstance(outcome, DyncomplexError):
                errors.setdefault(task.source, outcome)
            else:
                results[key] = reduce(key, outcome)
        kept = {key: results[key] for key, task in tasks.items() if task.source not in errors}
        return self.without(errors), kept

    def without(self, errors: Mapping[Source, DyncomplexError]) -> "Cohort":
        """Set recordings aside; with none left, the run fails for the first one's reason."""
        failed = [entry for entry in self.entries if entry.source in errors]
        lost = self.lost + tuple(Loss(e.source, errors[e.source], e.notes) for e in failed)
        if entries := tuple(entry for entry in self.entries if entry.source not in errors):
            return replace(self, entries=entries, lost=lost)
        first = lost[0].error
        if len(lost) > 1:
            first = type(first)(f"{first}\nNone of the {len(lost)} recordings could be used.")
        raise replace(self, entries=(), lost=lost).explaining(first)

    def explaining(self, error: DyncomplexError) -> DyncomplexError:
        """Let an error carry the latest notes on the recordings, which may show its cause."""
        notes = {entry.source: entry.notes for entry in self.entries}
        vars(error).setdefault("recording_notes", notes | {e.source: e.notes for e in self.lost})
        return error

    def with_entries(self, entries: Iterable[Entry]) -> "Cohort":
        return replace(self, entries=tuple(entries))

    def map(self, change: Callable[[Entry], Entry]) -> "Cohort":
        return self.with_entries(map(change, self.entries))

    def noting(self, *texts: str) -> "Cohort":
        """Record choices that were made for the user."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *texts))))

    def labelled(self, name: str) -> "Cohort":
        """For a further pass through the stages, whose steps bear this name in the progress."""

        def execute(tasks: Sequence[Task], label: str, later: Sequence[Task] = ()) -> Iterable[Any]:
            return self.execute(tasks, f"{label}, {name}", later)

        return replace(self, execute=execute)

    @property
    def kind(self) -> str:
        return self.entries[0].header.kind

    @property
    def spans(self) -> list[Span]:
        return [span for entry in self.entries for span in entry.spans]

    @property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(entry.source.subject for entry in self.entries))

    @property
    def states(self) -> list[str]:
        """The states, in an order that does not depend on the names or order of the files.

        Up to three states keep the order in which every subject went through them, or was given
        them in memory. More are sorted by name, since the first is compared with all the others.
        """
        sequences: dict[Source | str, list[str]] = defaultdict(list)
        for entry in self.entries:
            owner = entry.source if entry.source.path else entry.source.subject
            sequences[owner] += [bout.state for bout in entry.header.bouts]
        orders = {tuple(in_usual_order(states, as_given=True)) for states in sequences.values()}
        if len(orders) == 1 and len(only := min(orders)) <= 3:
            return list(only)
        return in_usual_order(state for order in orders for state in order)


def _header_task(source: Source) -> Task:
    # States act through the bouts and segments, so choosing others leaves finished work valid.
    settings = {**source.settings(), "states": None, "in_memory": source.path is None}
    return Task(read_header, source, None, (settings,))
