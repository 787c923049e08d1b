"""The settings of a slope study."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...data.distributions import Distribution
from ..common import levels, schema
from ..common.schema import DistributionTable, NumberOrTable, OneOrMore, Section, TableFile

Spread = Annotated[float, Field(ge=0, le=1)]


EarthquakeType = Literal["crustal", "intraslab", "interface"]


def usual_equation(earthquake_type: str) -> str:
    return "bray-macedo-travasarou-2018" if earthquake_type == "interface" else "bray-macedo-2019"


class Slope(Section):
    yield_coefficient: NumberOrTable[Annotated[float, Field(ge=0.01, le=0.8)]]
    period: NumberOrTable[Annotated[float, Field(ge=0, le=2)]]
    yield_dispersion: Spread = 0.0
    period_dispersion: Spread = 0.0
    displacement_chance: DistributionTable | None = None
    yield_bias: DistributionTable | None = None
    displacement_bias: DistributionTable | None = None

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        for key, spread in {"yield_coefficient": "yield", "period": "period"}.items():
            if key in self.tables() and f"{spread}_dispersion" in self.model_fields_set:
                raise ValueError(
                    f"`slope.{key}` is a distribution, so remove `slope.{spread}_dispersion`."
                )
        return self

    def tables(self) -> dict[str, Distribution]:
        """The inputs that are given as distribution tables, by their names in the graph."""
        return {key: value for key, value in self if isinstance(value, Distribution)}


class Observed(TableFile):
    """Earthquakes that slopes met. `type` is for a table that has no column of that name."""

    type: EarthquakeType | None = None


class SlopeSource(levels.Source):
    type: EarthquakeType
    equation: Literal["bray-macedo-2019", "bray-macedo-travasarou-2018", "macedo-2017"] | None = (
        None
    )
    spectra: TableFile | None = None

    @property
    def chosen(self) -> str:
        return self.equation or usual_equation(self.type)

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
    past_earthquakes: Observed | None = None
    case_histories: Observed | None = None
    source: Annotated[list[SlopeSource], Field(min_length=1, max_length=8)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        levels.check_names(self.source)
        for key in ("return_periods", "limits"):
            if len({*getattr(self, key)}) < len(getattr(self, key)):
                raise ValueError(f"`{key}` must all be different.")
        return self

    def idle_settings(self) -> dict[str, str]:
        return {} if self.slope.period else {"slope.period_dispersion": "the period is 0"}
