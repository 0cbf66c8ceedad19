"""Which volumes are left out."""

import re

import numpy as np
from numpy.typing import NDArray

from dyncomplex.io.failures import Refusal, reading
from dyncomplex.io.fmri.tables import read_columns, select_columns
from dyncomplex.io.options import Companions, ReadOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Signals

Mask = NDArray[np.bool_]
_NON_STEADY = re.compile(r"non[-_ ]?steady[-_ ]?state", re.IGNORECASE)
# Unflagged volumes must stand this many robust standard deviations above the first fifty.
_FAR_BRIGHTER = 10.0
_EARLY_VOLUMES = 50


def censored_volumes(
    regions: Floats,
    table: dict[str, Floats],
    options: ReadOptions,
    companions: Companions,
    signals: Signals,
) -> tuple[list[int], list[str]]:
    """The censored volumes, and a note that counts them by cause."""
    n_volumes = regions.shape[1]
    reasons = {"all zero or missing": ((regions == 0) | np.isnan(regions)).all(axis=0)}
    if flagged := [values == 1 for name, values in table.items() if _NON_STEADY.match(name)]:
        reasons["flagged as non_steady_state"] = np.any(flagged, axis=0)
    else:
        reasons["far brighter at the start (non-steady state)"] = _bright_start(regions)
    if max(options.censor_volumes, default=0) >= n_volumes:
        raise Refusal(f"its volumes are numbered 0 to {n_volumes - 1}. Correct `censor_volumes`.")
    reasons["listed"] = np.isin(np.arange(n_volumes), options.censor_volumes)
    for pattern, threshold in options.censor_above:
        with reading(companions.confounds):
            for name in select_columns(list(table), (pattern,), "censor_above"):
                if np.isnan(table[name]).all():
                    raise Refusal(f"its column {name!r} is empty. Correct `censor_above`.")
                if threshold is True:
                    signals.notes.append(_true_as_threshold(name, table[name]))
                reasons[f"{name} above {threshold:g}"] = table[name] > threshold
    if companions.censor:
        flags = np.array(
            list(read_columns(companions.censor, n_volumes, options, signals).values())
        )
        if not np.isin(flags, (0, 1)).all():
            raise Refusal(
                f"{companions.censor.name} holds values other than 0 and 1. Check `censor`."
            )
        reasons[f"flagged in {companions.censor.name}"] = (flags == options.censor_value).any(
            axis=0
        )
    censored: Mask = np.any(list(reasons.values()), axis=0)
    counts = ", ".join(f"{mask.sum()} {why}" for why, mask in reasons.items() if mask.any())
    account = f"{censored.sum()} of {n_volumes} volumes are censored: {counts}."
    if censored.all():
        remedies = {
            "Raise the threshold in `censor_above`": options.censor_above,
            "Check `censor_value`": companions.censor,
            "List fewer in `censor_volumes`": options.censor_volumes,
        }
        advice = ". ".join(text for text, key in remedies.items() if key) or "Check the file"
        raise Refusal(f"{account} {advice}, or leave the recording out with `exclude`.")
    return np.flatnonzero(censored).tolist(), [account] if censored.any() else []


def _true_as_threshold(name: str, values: Floats) -> str:
    if np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise Refusal(
            f"its column {name!r} holds flags, and none is above true. Write 0 in `censor_above`."
        )
    return f"`censor_above` is true for {name}, which was taken as 1. Give it a number."


def _bright_start(regions: Floats) -> Mask:
    """Find the first volumes of a run, taken before the magnetisation had settled."""
    bright = np.zeros(regions.shape[1], bool)
    early = regions[:, :_EARLY_VOLUMES]
    early = early[np.isfinite(early).all(axis=1) & early.any(axis=1)]
    if not len(early) or early.shape[1] < _EARLY_VOLUMES // 2:
        return bright
    excess = early - np.median(early, axis=1, keepdims=True)
    overall = excess.mean(axis=0) - np.median(excess.mean(axis=0))
    spread = 1.4826 * np.median(np.abs(overall))
    if spread > 0 and overall[0] > _FAR_BRIGHTER * spread and (excess[:, 0] > 0).mean() >= 0.9:
        # The excess dies away, so its tail is held to a lower bar.
        bright[: np.argmin(overall > _FAR_BRIGHTER / 3 * spread)] = True
    return bright
