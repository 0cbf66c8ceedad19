"""The words by which recorders and scorers mark a signal as unusable."""

import re
from collections.abc import Sequence

# BrainVision puts the marker's type and a slash before its text.
_BAD = re.compile(r"(^|/)\s*(bad|((eeg|signal)[ _-])?art[ei]fa[ck]t)", re.IGNORECASE)
_CUT = re.compile(
    r"edge(?![a-z])|new segment|dc correction|segment: rec start"
    r"|(\w+/)?(boundary$|discontinuity|buffer overflow|lost ?samples|data (gap|loss)"
    r"|(pause|resume) (recording|acquisition)"
    r"|(recording|acquisition) (gap|paused|resumed|restarted|interrupted))",
    re.IGNORECASE,
)


def is_bad(text: str, also: Sequence[str] = ()) -> bool:
    """Tell whether a label marks samples that must not be used."""
    return bool(_BAD.search(text)) or text.casefold() in map(str.casefold, also)


def is_cut(text: str) -> bool:
    """Tell whether a label marks a jump in the signal."""
    return bool(_CUT.match(text))
