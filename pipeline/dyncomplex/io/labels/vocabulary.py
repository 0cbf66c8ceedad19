"""What a label means, by its spelling and by the recipe's `states`."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.options import StateOptions
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.signals import is_bad
from dyncomplex.io.tabular.clock import parse_clock
from dyncomplex.io.tabular.numbers import is_error, is_number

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
_DEPTHS = {"light", "deep", "quiet", "active", "intermediate"}
_ALL_OF_N3 = {"n3", "nrem3", "nonrem3", "sws", "slowwave", "n34", "34"}
_EVENT = re.compile(
    r"arous|apn[oeé]|hypopn|desat|spo2|snor|schnarch|ronfl|microeveil|micro.?éveil|\brera\b"
    r"|\bp?lms?\b|(limb|leg).?mov|beinbew|lights?.?(on|off|out)|licht.?(an|aus)|spindle|k.?complex"
    r"|position|supine|prone|calib|impedan|bruxism|cough|tachy|brady|flow.?lim"
    r"|(start|stop|end|begin)\w*.(of.)?(record|analys|study)|(recording|analysis).?(start|stop|end)",
    re.IGNORECASE,
)
_CODE = re.compile(r"[+-]?\d{1,15}([.,]0*)?", re.ASCII)
UNSCORED = ""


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
    letters, announced = _letters(label)
    if letters in _NO_STATE or is_error(label):
        return True
    return (in_hypnogram or announced) and letters in _NO_STAGE


def is_scoring(label: str) -> bool:
    """Tell whether a label of a hypnogram is a stage, or says that there is none."""
    return bool(stage_of(label, in_hypnogram=True)) or is_unscored(label, in_hypnogram=True)


def is_sleep(label: str) -> bool:
    """Tell whether a label names sleep more broadly than by a stage, as NREM does."""
    letters = _letters(label)[0]
    return letters in ("nrem", "nonrem") or ("sleep" in label.casefold() and letters in _DEPTHS)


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


class Vocabulary:
    """Turns labels into the user's states."""

    def __init__(self, options: StateOptions) -> None:
        self._exact = dict(options.map)
        self._map = {label_key(label): state for label, state in options.map}
        self._include, self._bad = options.include, options.bad
        self._events = set(map(label_key, options.events))
        self._wanted = {label_key(state): state for state in options.include or ()}
        self._stage_map = {
            stage: self._map[key] for key in self._map if (stage := whole_stage(key))
        }
        self._stage_wanted = {whole_stage(state): state for state in options.include or ()}

    def _mapped(self, label: str) -> str | None:
        if label in self._exact:
            return self._exact[label]
        keys = (label_key(label), label_key(label.partition("/")[2] or label))
        return next((self._map[key] for key in keys if key in self._map), None)

    def is_named(self, label: str) -> bool:
        """Tell whether the user mentions a label, in the map or among the wanted states."""
        return self._mapped(label) is not None or label_key(label) in self._wanted

    def is_bad(self, label: str) -> bool:
        """Tell whether a label spoils samples, by its spelling or because the user says so."""
        return is_bad(label, self._bad)

    def is_event(self, label: str, in_sleep: bool = True) -> bool:
        """Tell whether a label is no state, by its spelling or because the user says so."""
        return label_key(label) in self._events or (in_sleep and is_sleep_event(label))

    def scores_sleep(self, labels: Collection[str]) -> bool:
        """Tell whether labels are a hypnogram, as written or once they are mapped."""
        return is_hypnogram(labels) or is_hypnogram({self.rename(label) for label in labels})

    def is_state(self, label: str) -> bool:
        """Tell whether a label of a hypnogram surely scores its epoch, as no event does."""
        return self.is_named(label) or is_scoring(label) or is_code(label) or is_sleep(label)

    def states_among(self, labels: set[str]) -> set[str]:
        """Leave out the events and, from a hypnogram, whatever else may be one."""
        is_sleep = self.scores_sleep(labels)
        return {
            x for x in labels if (self.is_state(x) if is_sleep else not self.is_event(x, False))
        }

    def wants(self, state: str) -> bool:
        return state != UNSCORED and (self._include is None or state in self._include)

    def rename(self, label: str, stage: str | None = None) -> str:
        """Return the state for a label, which keeps its spelling unless given as a ``stage``."""
        state = self._mapped(label)
        if state is None:
            state = self._stage_map.get(stage or stage_of(label) or "", stage or label)
        if label_key(state) == "unscored":
            return UNSCORED
        # A state takes the spelling by which the user asked for it.
        if state in (self._include or ()):
            return state
        same_stage = whole_stage(state) and self._stage_wanted.get(whole_stage(state))
        return self._wanted.get(label_key(state)) or same_stage or state

    def translate(self, labels: Collection[str]) -> dict[str, str]:
        """Return the state for each distinct label of one file."""
        hypnogram = is_hypnogram(labels)
        codes = [label for label in labels if is_code(label) and self._mapped(label) is None]
        if codes:
            raise Refusal(
                f"the labels {listing(sorted(codes))} are bare numbers, and laboratories differ "
                "in what they mean. Name each in `states.map`, such as "
                '{0 = "W", 4 = "REM", 9 = false}.'
            )
        unnamed = {label for label in labels if not self.is_named(label)}
        if times := sorted(label for label in unnamed if is_number(label) or parse_clock(label)):
            raise Refusal(
                f"the labels {listing(times, 3)} are measurements or times, not states. "
                "Name the column of states in `label_column`; or if these are states, such as "
                'doses, name each in `states.map`, as in {"0.5" = "low"}.'
            )
        # "Awake" and "awake" are one state.
        spellings = {
            label_key(label): tidy(label) for label in sorted(labels, key=lambda t: (-len(t), t))
        }
        states = {}
        for label in labels:
            key = label_key(label)
            stage = None if key in self._wanted else stage_of(label, in_hypnogram=hypnogram)
            if label in unnamed and is_unscored(label, in_hypnogram=hypnogram):
                states[label] = UNSCORED
            else:
                states[label] = self.rename(spellings[key] if label in unnamed else label, stage)
        return states
