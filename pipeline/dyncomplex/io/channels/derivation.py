"""The channels that are analysed, as weighted sums of those in a file."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dyncomplex.io.recording import Electrodes, Floats
from dyncomplex.io.signals import Signals

# These differ from scalp electrodes, and from each other, in their unit or their usual amplitude.
_OTHER_SENSORS = ("mag", "grad", "csd", "seeg", "ecog", "dbs", "hbo", "hbr")


@dataclass
class Derivation:
    """How each analysed channel is computed from a file's channels, which are given by index.

    Each output is its ``active`` channel, less its ``partner`` if bipolar, less the mean of
    ``common``. With a ``laplacian``, it is that matrix times ``common`` instead. A
    ``spatial_filter`` then turns the outputs into regions, which are what ``names`` lists.
    """

    names: list[str]
    active: list[int]
    partners: list[int] = field(default_factory=list)
    common: list[int] = field(default_factory=list)
    laplacian: Floats | None = None
    spatial_filter: Floats | None = None
    essential: list[int] = field(default_factory=list)  # Named as the reference, or by the filter.
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def inputs(self) -> list[int]:
        return sorted({*self.active, *self.partners, *self.common})

    @property
    def is_plain(self) -> bool:
        return not self.partners and not self.common and self.spatial_filter is None

    def read(self, signals: Signals, start: int, stop: int) -> Floats:
        """Return the output channels over a range of samples."""
        if self.is_plain:
            return signals.fetch(self.active, start, stop)
        return self.combine(signals.fetch(self.inputs, start, stop))

    def combine(self, block: Floats) -> Floats:
        """Compute the outputs from a block of the `inputs`, without changing the block."""
        inputs = self.inputs

        def rows(indices: list[int]) -> Floats:
            return block if indices == inputs else block[np.searchsorted(inputs, indices)]

        with np.errstate(invalid="ignore"):
            if self.laplacian is not None:
                data = self.laplacian @ rows(self.common)
            elif self.partners:
                data = rows(self.active) - rows(self.partners)
            elif self.common:
                data = rows(self.active) - rows(self.common).mean(axis=0)
            else:
                data = rows(self.active)
            return data if self.spatial_filter is None else self.spatial_filter @ data

    def sensors(self, signals: Signals) -> tuple[str, ...]:
        """Name the kind of sensor of each output."""
        if self.laplacian is None and self.spatial_filter is None:
            return _sensors(signals, self.active)
        return ("derived",) * len(self.names)

    def electrodes(self, signals: Signals, names: list[str]) -> Electrodes | None:
        """Describe the inputs, if they are combined. ``names`` has all the file's channels."""
        if self.is_plain:
            return None
        inputs = self.inputs
        return Electrodes(
            tuple(names[at] for at in inputs),
            _sensors(signals, inputs),
            partial(signals.fetch, inputs),
            self.combine,
            frozenset(names[at] for at in self.essential),
        )


def _sensors(signals: Signals, indices: list[int]) -> tuple[str, ...]:
    types = (str(signals.channels[at].type) for at in indices)
    return tuple(kind if kind in _OTHER_SENSORS else "eeg" for kind in types)
