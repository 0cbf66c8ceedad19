"""The whole recipe."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from dyncomplex.recipe.analysis import (
    ArtefactSettings,
    Compare,
    ControlSettings,
    DesignSettings,
    MeasureSettings,
    Preprocess,
    Significance,
    StationaritySettings,
    Validate,
    VarSettings,
    Windows,
)
from dyncomplex.recipe.base import ChannelName, Section
from dyncomplex.recipe.inputs import ChannelSelection, RecordingSettings, StateSettings

Size = Annotated[int, Field(ge=2, le=10_000, strict=True)]


class ChannelSettings(ChannelSelection):
    """Which channels are read, and how too many are reduced to fewer."""

    groups: dict[str, Annotated[tuple[ChannelName, ...], Field(min_length=1)]] = Field(default={})
    """A table of named lists of channels; each group's standardised mean is analysed."""
    components: Size | None = None
    """Analyse this many principal components (2 or more), on axes common to the run."""
    subset_size: Size | None = None
    """Average each measure over random subsets of this many channels (2 or more)."""
    subsets: Annotated[int, Field(ge=1, le=1000, strict=True)] = 10
    """How many such subsets to draw, up to 1000; every window uses the same ones."""

    @model_validator(mode="after")
    def _one_reduction(self) -> Self:
        if sum(map(bool, (self.groups, self.components, self.subset_size))) > 1:
            raise ValueError("keep only one of groups, components and subset_size.")
        return self


class Recipe(Section):
    """Every setting of a run."""

    title: Annotated[str, Field(max_length=80)] | None = None
    """Text of up to 80 characters, which heads the report and the summary in the terminal."""
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 0
    """A whole number, 0 or more, from which everything random follows."""
    recordings: tuple[RecordingSettings, ...] = ()
    """One or more [[recordings]] tables, each with a path."""
    channels: ChannelSettings = ChannelSettings()
    states: StateSettings = StateSettings()
    preprocess: Preprocess = Preprocess()
    artefacts: ArtefactSettings = ArtefactSettings()
    windows: Windows = Windows()
    stationarity: StationaritySettings = StationaritySettings()
    var: VarSettings = VarSettings()
    measures: MeasureSettings = MeasureSettings()
    significance: Significance = Significance()
    design: DesignSettings = DesignSettings()
    compare: Compare = Compare()
    controls: ControlSettings = ControlSettings()
    # pydantic's own models have a method called validate.
    validation: Validate = Field(Validate(), alias="validate")

    @property
    def leaves_artefacts_out(self) -> bool:
        """Whether windows with artefacts are left out of the values that are compared."""
        return self.artefacts.action == "drop" or self.windows.pool
