"""Regressors that are channels or variables of the recording's own file."""

from collections.abc import Collection, Iterable

import numpy as np

from dyncomplex.io.channels.names import clean_name
from dyncomplex.io.failures import Refusal, listing, reading
from dyncomplex.io.regressors import Regressors
from dyncomplex.io.signals import Readings, Signals
from dyncomplex.io.source import Source, open_signals
from dyncomplex.io.timeline import Timeline
from dyncomplex.io.variables import without_codes
from dyncomplex.utils.arrays import Array

_MOST_MISFIT = 0.05  # Of the recording's length, by which a variable's may differ from it.


def read_recorded(
    source: Source, wanted: Iterable[str], analysed: Collection[str]
) -> list[Regressors]:
    """One for each of the ``wanted`` names that the file has, since their times may differ."""
    found = []
    with reading(source.name):
        signals = open_signals(source)
        labels = source.options.channel_names or ()
        named = (channel for channel in signals.channels if channel.type not in ("time", "marker"))
        for channel, label in zip(named, labels, strict=False):
            channel.label = label
        channels = {channel.label: at for at, channel in enumerate(signals.channels)}
        for name in wanted:
            if not (label := _match(name, [*channels, *signals.readings])):
                continue
            if label in channels and {label, clean_name(label)} & set(analysed):
                raise Refusal(
                    f"its channel {label!r} would be both measured and a regressor. Name it in "
                    "`channels.exclude`."
                )
            series = (
                _channel(signals, channels[label]) if label in channels else signals.readings[label]
            )
            found.append(_as_regressor(name, label, series, signals, source))
    return found


def recorded_names(source: Source) -> list[str]:
    with reading(source.name):
        signals = open_signals(source)
    return [*signals.readings, *(channel.label for channel in signals.channels)]


def _match(name: str, labels: list[str]) -> str:
    """A name may lack the struct or device before it, as "BIS" does for "BIS/BIS"."""
    wanted = name.casefold()
    ends = [x for x in labels if x.casefold().replace("/", ".").rpartition(".")[2] == wanted]
    matches = [x for x in labels if x == name] or [x for x in labels if x.casefold() == wanted]
    if len(matches := matches or ends) > 1:
        raise Refusal(f"{listing(matches)} could each be {name!r}. Name one in `compare.trends`.")
    return matches[0] if matches else ""


def _channel(signals: Signals, at: int) -> Readings:
    """In the unit that the file names."""
    channel = signals.channels[at]
    times = _sample_times(signals, channel.sfreq)
    return Readings(signals.fetch([at], 0, len(times))[0] / channel.scale, times)


def _sample_times(signals: Signals, sfreq: float) -> Array:
    runs = Timeline(signals, sfreq).runs
    return np.concatenate([run.onset + np.arange(run.stop - run.start) / sfreq for run in runs])


def _as_regressor(
    name: str, label: str, series: Readings, signals: Signals, source: Source
) -> Regressors:
    options = source.regressor_options
    times = series.times
    if times is None:
        times = _even_times(label, len(series.values), signals, options.regressor_step)
    known = np.where(np.isfinite(series.values), series.values, np.nan)
    values, notes, doubts = without_codes(
        label, known, options.regressor_missing, "regressor_missing"
    )
    notes.insert(0, f"The regressor {name} is the file's own {label!r}.")
    if series.times is None and abs(times[-1] / signals.duration - 1) > _MOST_MISFIT:
        doubts.append(
            f"{label!r} lasts {times[-1]:.0f} s, and the recording {signals.duration:.0f} s. Both "
            "were taken to begin together; check `regressor_step`."
        )
    order = np.argsort(times, kind="stable")
    doubts = [f"{source.name}: {doubt}" for doubt in doubts]
    return Regressors(times[order], {name: values[order]}, (*notes,), (*doubts,), is_own=True)


def _even_times(label: str, count: int, signals: Signals, step: float | None) -> Array:
    """A variable with a value for each sample needs no step."""
    if count == len(times := _sample_times(signals, signals.max_sfreq)):
        return times
    if not step:
        raise Refusal(
            f"its variable {label!r} has no times. Set `regressor_step` to the seconds between its "
            f"values, which are {signals.duration / count:.3g} if it spans the recording."
        )
    return np.arange(count, dtype=float) * step
