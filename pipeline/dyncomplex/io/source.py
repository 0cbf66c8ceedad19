"""A description of one recording that can travel to a worker, and the way to open it."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from dyncomplex.io.channels.derivation import Derivation
from dyncomplex.io.channels.passband import stated_passband
from dyncomplex.io.channels.positions import locate
from dyncomplex.io.channels.references import derive
from dyncomplex.io.channels.selection import Selector
from dyncomplex.io.channels.spatial_filter import derive_regions
from dyncomplex.io.channels.types import assign_types, find_eyes
from dyncomplex.io.channels.units import microvolts_per_unit
from dyncomplex.io.failures import Refusal, reading, warnings_as_notes
from dyncomplex.io.fmri import (
    censoring_and_confounds,
    check_no_fmri_options,
    framewise_displacement,
    read_volume_tables,
    retype_confounds,
)
from dyncomplex.io.formats import open_file, open_object
from dyncomplex.io.formats.bids.sidecars import apply_sidecars
from dyncomplex.io.labels import score
from dyncomplex.io.labels.staging import stage_night
from dyncomplex.io.options import (
    ChannelOptions,
    Companions,
    ReadOptions,
    RegressorOptions,
    StateOptions,
)
from dyncomplex.io.overlapping_trials import repeated_trials
from dyncomplex.io.plain_text import plain_name
from dyncomplex.io.recording import Recording
from dyncomplex.io.signals import Signals, check_channel_count, resolve_rate
from dyncomplex.io.timeline import Timeline

_ONLY_IN_SEGMENTS_AND_BOUTS = (
    "censor_neighbours", "staging", "staging_channel", "staging_confidence", "hypnogram"
)  # fmt: skip


@dataclass(frozen=True)
class Source:
    """Where one recording is and how to read it. Hashable and picklable.

    ``path`` is None for ``data`` held in memory; ``token`` then tells one object from another.
    ``search_notes`` are about the whole run, such as files passed over; its first source has them.
    ``placeholders`` are those of its path but the subject and state, each with its text.
    """

    name: str
    subject: str
    path: Path | None
    options: ReadOptions = field(default_factory=ReadOptions)
    channels: ChannelOptions = field(default_factory=ChannelOptions)
    states: StateOptions = field(default_factory=StateOptions)
    companions: Companions = field(default_factory=Companions)
    data: Any = field(default=None, compare=False, repr=False)
    token: str = field(default="", repr=False)
    session: str = ""
    is_session_given: bool = False  # By the recipe, which makes its files parts of one sitting.
    regressors: Path | None = None
    regressor_options: RegressorOptions = field(default_factory=RegressorOptions)
    design: Path | None = None
    channel_tables: tuple[Path, ...] = ()
    placeholders: tuple[tuple[str, str], ...] = field(default=(), compare=False, repr=False)
    search_notes: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def settings(self) -> dict[str, Any]:
        """Return every option that changes what is read, fit for JSON, without paths or name."""
        options = asdict(replace(self.options, hypnogram=None))
        for key in (*_ONLY_IN_SEGMENTS_AND_BOUTS, *(() if options["unit"] else ["unit"])):
            del options[key]
        return {
            **options,
            "channels": asdict(self.channels),
            "states": asdict(self.states),
            "companions": [role for role, path in vars(self.companions).items() if path],
        }


def open_recording(source: Source) -> Recording:
    """Open a recording, choose its channels and apply its labels. Samples are read on demand.

    Raises
    ------
    InputError
        If a file cannot be read, or can be read in more than one way.
    MissingExtraError
        If its format needs a package that is not installed.
    """
    with reading(source.name):
        return _assemble(source, open_signals(source))


def open_signals(source: Source) -> Signals:
    """Everything that the file holds, before any channel is chosen."""
    with warnings_as_notes() as warned:
        if source.path is None:
            signals = open_object(source.data, source.options)
        else:
            signals = open_file(source.path, source.options, source.companions)
            column = None if source.companions.labels else source.options.label_column
            apply_sidecars(source.path, signals, column, source.states)
    signals.notes += warned
    return signals


def _assemble(source: Source, signals: Signals) -> Recording:
    options, companions = source.options, source.companions
    fmri = _prepare_channels(signals, options, companions)
    tables = read_volume_tables(signals, options, companions)
    selector, derivation = _choose_channels(source, signals, fmri)
    sfreq = resolve_rate(signals.channels[derivation.active[0]].sfreq, options.rate)
    timeline = Timeline(signals, sfreq)
    if options.staging and not options.hypnogram:
        hypnogram = stage_night(signals, selector, derivation.active, options)
        options = replace(options, hypnogram=hypnogram)
    microvolts = 0.0
    if derivation.laplacian is None and derivation.spatial_filter is None:
        microvolts = microvolts_per_unit(signals, derivation.inputs, options.unit)
    scoring = score(signals, timeline, options, source.states, companions.labels)
    censored: list[int] = []
    confounds = None
    if fmri:
        censored, confounds = censoring_and_confounds(
            signals, timeline, derivation.inputs, tables, options, companions, scoring.bad_marks
        )
    repeated, on_overlap = repeated_trials(signals, timeline, derivation.active, scoring.bouts)
    usable = timeline.segments(scoring.bad_marks)
    segments = timeline.segments([*scoring.bad_marks, *repeated], censored)
    passband = stated_passband(signals, derivation.inputs)
    notes = [*signals.notes, *derivation.notes, *scoring.notes, *on_overlap]
    lost = timeline.n_samples - sum(segment.stop - segment.start for segment in usable)
    if lost:
        notes.append(f"{lost / sfreq:g} s are marked bad and left out.")
    if len(segments) > 1:
        notes.append(f"It falls into {len(segments)} segments, and no lag crosses a break.")
    named = [path for path in vars(companions).values() if path]
    return Recording(
        name=source.name,
        channels=tuple(derivation.names),
        sfreq=sfreq,
        n_samples=timeline.n_samples,
        kind="fmri" if fmri else "eeg",
        segments=segments,
        bouts=scoring.bouts,
        left_out=derivation.left_out,
        notes=tuple(dict.fromkeys(map(plain_name, notes))),
        files=tuple(dict.fromkeys([*signals.files, *named])),
        _fetch=partial(derivation.read, signals),
        _locate=partial(locate, signals.channels, derivation),
        confounds=confounds,
        start_of_day=scoring.start_of_day,
        start_date=signals.start.date() if signals.start and not options.start_time else None,
        electrodes=None if fmri else derivation.electrodes(signals, selector.names),
        eyes=None if fmri else find_eyes(signals, selector.names, sfreq),
        is_from_electrodes=signals.channels[derivation.active[0]].type != "region",
        passband=passband,
        epoch_length=_epoch_length(signals, timeline),
        displacement=framewise_displacement(tables[0]),
        runs=tuple(timeline.runs),
        sensors=derivation.sensors(signals),
        microvolts=microvolts,
        hypnogram=options.hypnogram,
    )


def _epoch_length(signals: Signals, timeline: Timeline) -> int:
    if signals.trial_length:
        return round(signals.trial_length * timeline.sfreq)
    lengths = {run.stop - run.start for run in timeline.runs}
    return lengths.pop() if signals.has_trials and len(lengths) == 1 else 0


def _choose_channels(source: Source, signals: Signals, fmri: bool) -> tuple[Selector, Derivation]:
    if not (path := source.companions.spatial_filter):
        selector = Selector(signals, source.channels)
        return selector, derive(selector)
    if fmri:
        raise Refusal("`spatial_filter` is not for fMRI. Average regions with `channels.groups`.")
    return derive_regions(signals, path, source.options, source.channels)


def _prepare_channels(signals: Signals, options: ReadOptions, companions: Companions) -> bool:
    """Name and type every channel, and return whether the recording is fMRI."""
    if not signals.channels or signals.duration <= 0:
        raise Refusal("it holds no samples. Check that it is the file you meant.")
    check_channel_count(len(signals.channels))
    if options.channel_names:
        named = [channel for channel in signals.channels if channel.type not in ("time", "marker")]
        if len(options.channel_names) != len(named):
            raise Refusal(
                f"it has {len(named)} channels, but `channel_names` lists "
                f"{len(options.channel_names)}. Give one name for each."
            )
        for channel, name in zip(named, options.channel_names, strict=True):
            channel.label = name
    fmri = signals.is_image or options.means_fmri(signals.max_sfreq)
    if not fmri:
        check_no_fmri_options(options, companions)
    retype_confounds(signals, options, companions)
    assign_types(signals, fmri=fmri)
    return fmri
