"""Apply the keys that concern fMRI alone."""

from collections.abc import Sequence

import numpy as np

from dyncomplex.io.failures import Refusal, reading
from dyncomplex.io.fmri.censoring import censored_volumes
from dyncomplex.io.fmri.confounds import confound_names, notes_on_confounds, standardised
from dyncomplex.io.fmri.tables import read_columns
from dyncomplex.io.formats.arrays import trial_reader
from dyncomplex.io.options import Companions, ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Mark, Signals
from dyncomplex.io.timeline import Timeline


def check_no_fmri_options(options: ReadOptions, companions: Companions) -> None:
    """Refuse to ignore keys that apply to fMRI alone."""
    asked = (
        companions.confounds,
        companions.censor,
        options.confound_columns,
        options.censor_volumes,
    )
    if any(asked):
        raise Refusal(
            "confounds and censoring apply to fMRI alone. Remove those keys, or set `tr`."
        )


def censoring_and_confounds(
    signals: Signals,
    timeline: Timeline,
    picks: Sequence[int],
    options: ReadOptions,
    companions: Companions,
    spoiled: list[Mark],
) -> tuple[list[int], Floats | None]:
    """Return the censored volumes, and any confounds, shape (n_confounds, n_volumes)."""
    n_volumes = timeline.n_samples
    same_rate = [at for at, c in enumerate(signals.channels) if c.sfreq == timeline.sfreq]
    data = np.full((len(signals.channels), n_volumes), np.nan)
    data[same_rate] = signals.fetch(same_rate, 0, n_volumes)
    types = np.array([channel.type for channel in signals.channels])
    table = (
        read_columns(companions.confounds, n_volumes, options, signals)
        if companions.confounds
        else {}
    )
    # A slow recording that types its channels, as NIRS does, has none of the type "region".
    regions = data[types == "region"] if "region" in types else data[list(picks)]
    censored, account = censored_volumes(regions, table, options, companions, signals)
    signals.notes += account
    if companions.confounds:
        with reading(companions.confounds):
            confounds = {name: table[name] for name in confound_names(table, options)}
    else:
        confounds = {
            signals.channels[at].label: data[at] for at in np.flatnonzero(types == "confound")
        }
    signals.fetch = trial_reader(data[np.newaxis])
    if not confounds:
        if options.confound_columns:
            signals.notes.append("It has none of `confound_columns`, so nothing was regressed out.")
        return censored, None
    used = np.zeros(n_volumes, bool)
    for segment in timeline.segments(spoiled, censored):
        used[segment.start : segment.stop] = True
    if 2 * len(confounds) >= used.sum():
        raise Refusal(
            f"{len(confounds)} confound(s) need {2 * len(confounds) + 1} usable volumes, and it "
            f"has {used.sum()} of {n_volumes}. "
            + " ".join([*account, "Choose fewer in `confound_columns`, or censor less."])
        )
    signals.notes += notes_on_confounds(list(confounds), list(table))
    return censored, standardised(confounds, used)
