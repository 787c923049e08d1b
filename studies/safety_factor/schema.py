"""The settings of a safety factor study."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...data import limits
from ..common import schema
from ..common.schema import (
    DistributionTable,
    File,
    Label,
    NonNegative,
    OneOrMore,
    Positive,
    Section,
)
from ..common.seismic import schema as seismic

Dispersion = Annotated[float, Field(ge=0, le=3)]
ROOT = "F"


class FactorSection(Section):
    name: Annotated[str, Field(pattern=r"^[^/]+(/[^/]+)*$")]
    median: Positive | None = None
    expression: Literal["newmark", "akiyama"] | None = None
    ductility: Annotated[float, Field(ge=1)] | None = None
    plastic_ratio: NonNegative | None = None
    beta_r: Dispersion = 0.0
    beta_u: Dispersion = 0.0
    scatter: DistributionTable | None = None
    uncertainty: DistributionTable | None = None
    states: OneOrMore[Label] | None = None
    shared: bool = False
    stand_in: bool = False

    @model_validator(mode="after")
    def _one_median(self) -> Self:
        if (self.median is None) == (self.expression is None):
            raise ValueError(f'Give "{self.name}" either a `median` or an `expression`.')
        needed = {"newmark": "ductility", "akiyama": "plastic_ratio"}.get(self.expression or "")
        if needed and getattr(self, needed) is None:
            raise ValueError(f'The expression of "{self.name}" needs its `{needed}`.')
        return self


class Measured(schema.TableFormat):
    factor: str
    file: File
    column: str
    failed: str | None = None
    inverse: bool = False
    event: str | None = None
    state: Label | None = None
    error: Dispersion = 0.0

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.inverse and self.failed:
            raise ValueError("`measured.failed` does not go with `measured.inverse`.")
        return self


class Earthquakes(schema.TableFormat):
    file: File
    im: str
    im_unit: str | None = None
    failures: str
    items: str | None = None
    event: str | None = None
    state: Label | None = None
    state_column: str | None = None
    correlation: Annotated[float, Field(ge=0, le=0.99)] | None = None


class Variation(Section):
    label: str
    factor: str
    median: Positive


class Study(seismic.Study):
    design_intensity: Positive
    unit: str
    measure: str = "PGA"
    states: Annotated[OneOrMore[Label], Field(max_length=limits.STATES)] = Field(
        default_factory=lambda: ["failure"]
    )
    factor: Annotated[list[FactorSection], Field(min_length=1, max_length=200)]
    measured: list[Measured] = Field(default_factory=list)
    earthquakes: Earthquakes | None = None
    variation: list[Variation] = Field(default_factory=list)
    hazard: schema.HazardSection | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(part is not None for part in (self.hazard, self.seismicity, self.events)) > 1:
            raise ValueError("Give only one of `hazard`, `seismicity` and `events`.")
        tops = {factor.name.split("/")[0] for factor in self.factor}
        if ROOT in tops and len(tops) > 1:
            raise ValueError(f'"{ROOT}" stands for the whole tree. Give that factor another name.')
        if self.variation and not (self.hazard or self.seismicity or self.events):
            raise ValueError("A `variation` needs one of `hazard`, `seismicity` and `events`.")
        if shaken := self.earthquakes:
            ways = (shaken.state is not None) + (shaken.state_column is not None)
            if ways > 1 or (not ways and len(self.states) > 1):
                raise ValueError("Give one of `earthquakes.state` and `earthquakes.state_column`.")
        return self

    def idle_settings(self) -> dict[str, str]:
        shaken = self.earthquakes
        if shaken and not (shaken.items or shaken.event):
            return {"earthquakes.correlation": "no two items share an earthquake"}
        return {}
