"""The settings of a slope study."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..common import levels, schema
from ..common.schema import OneOrMore, Section, TableFile

Spread = Annotated[float, Field(ge=0, le=1)]


class Slope(Section):
    yield_coefficient: Annotated[float, Field(ge=0.01, le=0.8)]
    period: Annotated[float, Field(ge=0, le=2)]
    yield_dispersion: Spread = 0.0
    period_dispersion: Spread = 0.0


class Source(levels.Source):
    type: Literal["crustal", "intraslab", "interface"]
    equation: Literal["bray-macedo-2019", "bray-macedo-travasarou-2018", "macedo-2017"] | None = (
        None
    )
    spectra: TableFile | None = None

    @property
    def chosen(self) -> str:
        usual = "bray-macedo-travasarou-2018" if self.type == "interface" else "bray-macedo-2019"
        return self.equation or usual

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one("source.", "spectra", "hazard")
        if (self.type == "interface") == (self.chosen == "bray-macedo-2019"):
            raise ValueError(
                f"`source.equation` {self.equation} is not for {self.type} earthquakes."
            )
        return self


class Study(schema.Study):
    return_periods: Annotated[OneOrMore[levels.ReturnPeriod], Field(max_length=8)] = Field(
        default_factory=lambda: [2475.0]
    )
    limits: Annotated[OneOrMore[Annotated[float, Field(ge=0.5, le=1000)]], Field(max_length=8)] = (
        Field(default_factory=lambda: [15.0])
    )
    stand_in: bool = False
    slope: Slope
    source: Annotated[list[Source], Field(min_length=1, max_length=8)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        levels.check_names(self.source)
        for key in ("return_periods", "limits"):
            if len({*getattr(self, key)}) < len(getattr(self, key)):
                raise ValueError(f"`{key}` must all be different.")
        if self.slope.period <= 0.05 and any(s.chosen == "macedo-2017" for s in self.source):
            raise ValueError("macedo-2017 holds for a `slope.period` above 0.05 s.")
        if "sampler" in self.model_fields_set:
            raise ValueError("`sampler` does not apply: a slope study fits nothing.")
        return self

    def idle_settings(self) -> dict[str, str]:
        return {} if self.slope.period else {"slope.period_dispersion": "the period is 0"}
