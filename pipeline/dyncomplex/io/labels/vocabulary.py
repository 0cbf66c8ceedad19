"""What a label means to the user, by the recipe's `states`."""

from collections.abc import Collection

from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.labels.spellings import (
    is_code,
    is_hypnogram,
    is_scoring,
    is_unscored,
    label_key,
    stage_of,
    whole_stage,
)
from dyncomplex.io.options import StateOptions
from dyncomplex.io.plain_text import tidy
from dyncomplex.io.spoiling import is_bad
from dyncomplex.io.tabular.clock import parse_clock
from dyncomplex.io.tabular.numbers import is_number

UNSCORED = ""


class Vocabulary:
    """Turns labels into the user's states."""

    def __init__(self, options: StateOptions) -> None:
        self._exact = dict(options.map)
        self._map = {label_key(label): state for label, state in options.map}
        self._include, self._bad = options.include, options.bad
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

    def scores_sleep(self, labels: Collection[str]) -> bool:
        """Tell whether labels are a hypnogram, as written or once they are mapped."""
        return is_hypnogram(labels) or is_hypnogram({self.rename(label) for label in labels})

    def is_state(self, label: str) -> bool:
        """Tell whether a label of a hypnogram surely scores its epoch, as no event does."""
        return self.is_named(label) or is_scoring(label) or is_code(label)

    def wants(self, state: str) -> bool:
        """Tell whether a state is to be analysed."""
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
        return {
            label: UNSCORED
            if label in unnamed and is_unscored(label, in_hypnogram=hypnogram)
            else self.rename(
                spellings[label_key(label)] if label in unnamed else label,
                self._stage(label, hypnogram),
            )
            for label in labels
        }

    def _stage(self, label: str, hypnogram: bool) -> str | None:
        return None if label_key(label) in self._wanted else stage_of(label, in_hypnogram=hypnogram)
