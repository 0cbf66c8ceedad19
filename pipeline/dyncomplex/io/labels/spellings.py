"""What a label means by its spelling alone."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from dyncomplex.io.plain_text import tidy
from dyncomplex.io.tabular.numbers import is_error

_STAGE_WORDS = re.compile(r"sleep|stages?|stadium|schlaf")
_PLAIN = {
    **dict.fromkeys(("w", "wake", "wk", "wakefulness", "wach"), "W"),
    **{f"{prefix}{n}": f"N{min(n, 3)}" for prefix in ("n", "nrem", "nonrem") for n in (1, 2, 3, 4)},
    **dict.fromkeys(("sws", "slowwave", "n34"), "N3"),
    **dict.fromkeys(("rem", "paradoxical"), "REM"),
}
# These are stages in a hypnogram, but could be stimuli, responses or levels of sedation elsewhere.
_DOUBTFUL = {"awake": "W", "r": "REM", "s0": "W", "s1": "N1", "s2": "N2", "s3": "N3", "s4": "N3"}
_NUMBERED = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "34": "N3"}
_NUMBERED |= {"i": "N1", "ii": "N2", "iii": "N3", "iv": "N3"}
_NO_STATE = {"", "na", "nan", "unscored", "notscored", "unknown", "undefined"}
# Outside a hypnogram, "none" may be a level of sedation and "movement" a task.
_NO_STAGE = {"no", "none", "uns", "art", "movement", "movementtime", "mt", "mvt", *"mual"}
_ALL_OF_N3 = {"n3", "nrem3", "nonrem3", "sws", "slowwave", "n34", "34"}
_EVENT = re.compile(
    r"arous|apn[oeé]|hypopn|desat|spo2|snor|schnarch|ronfl|microeveil|micro.?éveil|\brera\b"
    r"|\bp?lms?\b|(limb|leg).?mov|beinbew|lights?.?(on|off|out)|licht.?(an|aus)|spindle|k.?complex"
    r"|position|supine|prone|calib|impedan|bruxism|cough|tachy|brady|flow.?lim"
    r"|(start|stop|end|begin)\w*.(of.)?(record|analys|study)|(recording|analysis).?(start|stop|end)",
    re.IGNORECASE,
)
_CODE = re.compile(r"[+-]?\d{1,15}([.,]0*)?", re.ASCII)


@lru_cache(maxsize=4096)
def _letters(label: str) -> tuple[str, bool]:
    """Strip a label to what tells stages apart, and say whether it has the word "stage"."""
    # NSRR writes "Stage 2 sleep|2"; BrainVision, "Comment/Wake".
    text = unicodedata.normalize("NFKC", label).casefold().partition("|")[0]
    text = re.sub(r"^(comment|stimulus|annotation)/", "", text)
    text = re.sub(r"[\W_]", "", re.sub(r" -(?=\d)", "minus", text))
    rest, announced = _STAGE_WORDS.sub("", text), bool(re.search("sta(ge|dium)", text))
    return (rest if rest or announced else text), announced


def stage_of(label: str, *, in_hypnogram: bool = False) -> str | None:
    """Return W, N1, N2, N3 or REM for a spelling of a sleep stage, and otherwise None.

    Examples
    --------
    >>> [stage_of(label) for label in ("Sleep stage 4", "wake", "NREM2", "4", "T0")]
    ['N3', 'W', 'N2', None, None]
    """
    letters, announced = _letters(label)
    if announced and letters in _NUMBERED:
        return _NUMBERED[letters]
    return _PLAIN.get(letters) or (_DOUBTFUL.get(letters) if announced or in_hypnogram else None)


def calls_itself_stage(label: str) -> bool:
    """Tell whether a label, like "Sleep stage ?", can be nothing but a hypnogram's."""
    return _letters(label)[1] and (stage_of(label) is not None or is_unscored(label))


def is_unscored(label: str, *, in_hypnogram: bool = False) -> bool:
    """Tell whether a label says that no state was scored."""
    letters, announced = _letters(label)
    if letters in _NO_STATE or is_error(label):
        return True
    return (in_hypnogram or announced) and letters in _NO_STAGE


def is_scoring(label: str) -> bool:
    """Tell whether a label of a hypnogram is a stage, or says that there is none."""
    return bool(stage_of(label, in_hypnogram=True)) or is_unscored(label, in_hypnogram=True)


def is_sleep_event(label: str) -> bool:
    """Tell whether a label names something that scorers mark within sleep, such as an arousal."""
    return bool(_EVENT.search(label[:100]))


def is_code(label: str) -> bool:
    """Tell whether a label is a bare integer."""
    return bool(_CODE.fullmatch(_as_code(label)))


def _as_code(label: str) -> str:
    """NumPy saves the code 2 as 2.000000e+00."""
    text = label.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[+-]?\d\.\d+e\+0\d", text, re.IGNORECASE | re.ASCII):
        return f"{float(text):.15g}"
    return text


def label_key(label: str) -> str:
    """Reduce a label to what its spellings have in common."""
    if is_code(label):
        return str(int(re.split("[.,]", _as_code(label))[0]))
    letters, announced = _letters(label)
    if announced and letters:
        return f"stage {letters}"
    return tidy(unicodedata.normalize("NFKC", label)).casefold().rstrip(".")


def whole_stage(key: str) -> str | None:
    """Names such as "N3" or "Wake" stand for a whole stage; "Stage 4" is only a part of one."""
    stage = stage_of(key)
    return stage if stage != "N3" or _letters(key)[0] in _ALL_OF_N3 else None


def is_hypnogram(labels: Collection[str]) -> bool:
    """Tell whether one file's labels are sleep scoring."""
    if any(stage_of(label) not in (None, "W") for label in labels):
        return True
    scored = {label for label in labels if not is_unscored(label, in_hypnogram=True)}
    events = set(filter(is_sleep_event, scored))
    stages = {stage_of(label, in_hypnogram=True) for label in scored - events}
    # Doubtful spellings do not vouch for each other, unless they make up a whole night.
    is_whole_night = "REM" in stages and len(stages - {None}) > 3
    is_vouched = any(stage_of(label) or "sleep" in label.casefold() for label in scored - events)
    return is_whole_night or (None not in stages and is_vouched)


def is_unscored_epoch(text: str) -> bool:
    """Tell whether a label would leave its epoch of a hypnogram without a stage."""
    return is_unscored(text, in_hypnogram=True)
