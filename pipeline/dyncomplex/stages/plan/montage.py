"""The one set of channels of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dyncomplex.errors import RecipeError
from dyncomplex.io.channels.names import find_channel
from dyncomplex.utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Montage:
    """The channels that are read, and the variables that are analysed.

    Channels are analysed in order of name, so that nothing depends on their order in a file.
    """

    as_given: tuple[str, ...]
    channels: tuple[str, ...]
    left_out: Mapping[str, str] = field(default_factory=dict)  # With the reason.
    reduced: tuple[str, ...] = ()  # The names of any groups or components.
    projection: Array | None = None
    subsets: tuple[tuple[int, ...], ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        return self.reduced or self.channels

    @property
    def size(self) -> int:
        """How many variables one model has."""
        return len(self.subsets[0]) if self.subsets else len(self.variables)

    @property
    def shown_order(self) -> list[int]:
        """The variables' indices, in the order in which the user gave them."""
        if self.projection is not None:
            return list(range(len(self.variables)))
        index = {name: at for at, name in enumerate(self.variables)}
        return [index[name] for name in self.as_given if name in index]

    def without(self, reasons: Mapping[str, str]) -> "Montage":
        kept = tuple(name for name in self.channels if name not in reasons)
        return replace(self, channels=kept, left_out={**self.left_out, **reasons, **self.left_out})

    def find(self, wanted: str | int, among: Sequence[str], key: str) -> str:
        """The channel that the user means, which may have been left out; 3 stands for ch3."""
        known, name = [*among, *self.left_out], f"ch{wanted}" if isinstance(wanted, int) else wanted
        try:
            return find_channel(name, known)
        except RecipeError as error:
            raise RecipeError(f"In `{key}`, {error}") from None
