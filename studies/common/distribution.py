"""The one table in which a study file states a distribution."""

import math
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from ...data.distributions import fault_in
from .schema import Section


def _number_or_formula(value: object) -> float | str:
    if isinstance(value, str):
        return value
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and abs(value) < 1e308 and math.isfinite(value)):  # pyright: ignore[reportArgumentType]
        raise ValueError("must be a finite number, or a formula in quotes")
    return float(value)  # pyright: ignore[reportArgumentType]


Value = Annotated[float | str, PlainValidator(_number_or_formula)]

_LABELS = {"cov": "COV", "sd": "standard deviation"}


class Distribution(Section):
    """A family with one of its sets of values. `lower` and `upper` may also cut it off."""

    family: str
    mean: Value | None = None
    cov: Value | None = None
    sd: Value | None = None
    median: Value | None = None
    dispersion: Value | None = None
    location: Value | None = None
    shape: Value | None = None
    scale: Value | None = None
    alpha: Value | None = None
    beta: Value | None = None
    probability: Value | None = None
    lower: Value | None = None
    mode: Value | None = None
    upper: Value | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if fault := fault_in(self.family.casefold(), self.given):
            raise ValueError(fault)
        return self

    @property
    def given(self) -> dict[str, float | str]:
        keys = Distribution.model_fields.keys() - {"family"}
        return {key: value for key, value in self if key in keys and value is not None}

    def in_words(self) -> str:
        values = (
            f"{_LABELS.get(key, key)} {value if isinstance(value, str) else format(value, 'g')}"
            for key, value in self.given.items()
        )
        return f"{self.family.capitalize()}: {', '.join(values)}"
