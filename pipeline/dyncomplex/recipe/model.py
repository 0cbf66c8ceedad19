"""The whole recipe."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, field_validator, model_validator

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
from dyncomplex.recipe.base import ChannelName, Name, Section, SomeNames
from dyncomplex.recipe.inputs import ChannelSelection, NewName, RecordingSettings, StateSettings

Size = Annotated[int, Field(ge=2, le=10_000, strict=True)]
_MOST_VARIATIONS = 64


def as_json(value: Any) -> Any:
    """A varied value as the results store it. A user's own measure stands as its name."""
    return json.loads(json.dumps(value, default=lambda other: getattr(other, "name", str(other))))


class ChannelSettings(ChannelSelection):
    """Which channels are read, how too many are reduced to fewer, and which form networks."""

    groups: dict[str, Annotated[tuple[ChannelName, ...], Field(min_length=1)]] = Field(default={})
    """A table of named lists of channels; each group's standardised mean is analysed."""
    components: Size | None = None
    """Analyse this many principal components (2 or more), on axes common to the run."""
    subset_size: Size | None = None
    """Average each measure over random subsets of this many channels (2 or more)."""
    subsets: Annotated[int, Field(ge=1, le=1000, strict=True)] = 10
    """How many such subsets to draw, up to 1000; every window uses the same ones."""
    table: SomeNames | None = None
    """A table with a row for each channel or region: its name or number, and any of x, y, z and a network; or a list of such tables."""  # noqa: E501
    by: Name | None = None
    """The column of `table` that gives the networks. Every question is then also asked by network."""  # noqa: E501
    map: dict[Name, NewName] = Field(default_factory=dict)
    """Rename or merge networks, such as {1 = "visual", 2 = "visual"}; false leaves one out."""

    @model_validator(mode="after")
    def _one_reduction(self) -> Self:
        if sum(map(bool, (self.groups, self.components, self.subset_size))) > 1:
            raise ValueError("keep only one of groups, components and subset_size.")
        if self.by and not self.table:
            raise ValueError("`by` names a column of `table`; give that file too.")
        if self.map and not self.by:
            raise ValueError("`map` renames networks; name their column in `by`.")
        if self.table and (self.groups or self.components):
            raise ValueError("groups and components leave no channel for `table`; keep one.")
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
    vary: Annotated[dict[str, tuple[Any, ...]], PlainSerializer(as_json)] = Field(default={})
    """A table of lists of values for any keys, such as "var.order" = [4, 12]. Every combination is run, up to 64, and describes the findings of the recipe as written."""  # noqa: E501

    @field_validator("vary", mode="before")
    @classmethod
    def _few_enough(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        vary = {}
        for key, values in _dotted(table):
            if key in vary:
                raise ValueError(f'"{key}" stands twice. Keep one list.')
            if not (isinstance(values, list | tuple) and values):
                raise ValueError(f'"{key}" needs a list of one or more values, in [brackets].')
            vary[key] = values = [False if value is None else value for value in values]
            if len({json.dumps(as_json(value)) for value in values}) < len(values):
                raise ValueError(f'"{key}" lists a value twice. Keep one.')
            if key.partition(".")[0] in ("vary", "validate"):
                raise ValueError(f'"{key}" has no bearing on the findings. Take it out.')
            if key in ("channels.by", "channels.map", "channels.table"):
                raise ValueError(f'results by network are not varied. Give "{key}" its own run.')
            if key in ("channels", "controls", "measures", "states") and isinstance(
                values[0], list
            ):
                raise ValueError(f'to vary that list, write "{key}.include".')
        if (count := math.prod(map(len, vary.values()))) > _MOST_VARIATIONS:
            raise ValueError(
                f"the lists make {count} combinations, and at most {_MOST_VARIATIONS} are run. "
                "Vary fewer keys, or give fewer values."
            )
        return vary

    @model_validator(mode="after")
    def _networks_can_be_cut(self) -> Self:
        if self.channels.by and self.measures.partition:
            raise ValueError("`measures.partition` does not go with `channels.by`; keep one.")
        return self

    @property
    def leaves_artefacts_out(self) -> bool:
        """Whether windows with artefacts are left out of the values that are compared."""
        return self.artefacts.action == "drop" or self.windows.pool


def _dotted(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Without quotes, TOML reads a dotted key as tables within tables."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", values) for inner, values in _dotted(value))
        else:
            yield key, value
