"""What the design table says of each subject, and the order in which states are compared."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean

import numpy as np

from dyncomplex.inference.values import Row
from dyncomplex.io.design import Value
from dyncomplex.io.design_keys import Key

_STATE_ORDER = ("w", "wake", "awake", "baseline", "n1", "light", "n2", "n3", "deep", "rem")


@dataclass(frozen=True, eq=False)
class Design:
    """Values by column, for every subject, session and state; None where one is missing."""

    values: Mapping[str, Mapping[Key, Value]] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()

    def levels(self, column: str) -> list[str]:
        return sorted(set(map(_as_level, self.values[column].values())) - {""}, key=natural)

    def level(self, column: str, key: Key) -> str:
        """Empty if it is missing."""
        return _as_level(self.values[column].get(key))

    def number(self, column: str, key: Key) -> float:
        value = self.values[column].get(key)
        return value if isinstance(value, float) else np.nan

    def is_numeric(self, column: str) -> bool:
        return not any(isinstance(value, str) for value in self.values[column].values())

    def state_means(self, column: str, states: Sequence[str]) -> list[float]:
        """NaN unless the table's column changes between the states of some session."""
        by_session, by_state = defaultdict(set), defaultdict(list)
        for (subject, session, state), value in self.values.get(column, {}).items():
            if isinstance(value, float):
                by_session[subject, session].add(value)
                by_state[state].append(value)
        changes = any(len(values) > 1 for values in by_session.values())
        return [fmean(by_state[s]) if changes and by_state[s] else np.nan for s in states]

    def with_covariates(self, row: Row) -> Row:
        """Numbers stay as they are, and text gets a dummy variable for each level but the first."""
        coded: list[float] = []
        for column, levels in self._dummies.items():
            if levels is None:
                coded.append(self.number(column, key_of(row)))
            else:
                own = self.level(column, key_of(row))
                coded += [float(own == level) if own else np.nan for level in levels]
        return row._replace(covariates=tuple(coded))

    @cached_property
    def _dummies(self) -> dict[str, list[str] | None]:
        return {
            name: None if self.is_numeric(name) else self.levels(name)[1:] or self.levels(name)
            for name in self.covariates
        }


def key_of(row: Row) -> Key:
    return row.subject, row.session, row.state


def _as_level(value: Value) -> str:
    return f"{value:.15g}" if isinstance(value, float) else value or ""


def default_contrasts(states: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """Every pair of up to three states, otherwise the first against each other."""
    firsts = states if len(states) <= 3 else states[:1]
    return tuple((a, b) for index, a in enumerate(firsts) for b in states[index + 1 :])


def in_usual_order(states: Iterable[str], as_given: bool = False) -> list[str]:
    """Waking first and sleep in its usual order; others by name, with dose2 before dose10."""
    rank = {name: index for index, name in enumerate(_STATE_ORDER)}
    names = list(dict.fromkeys(states)) if as_given else sorted(set(states), key=natural)
    return sorted(names, key=lambda state: rank.get(state.lower(), len(rank)))


def natural(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name), name
