"""The records that qualify a result: warnings and comparisons with published values."""

from dataclasses import dataclass
from typing import Literal

Basis = Literal["reproduced", "calibrated", "predicted", "differs"]


@dataclass(frozen=True)
class Notice:
    """A warning: a stable code for programs, and a sentence for people."""

    code: str
    message: str


@dataclass(frozen=True)
class Check:
    """A computed value beside a published one. `tolerance` is absolute.

    `basis` is declared beforehand, and never chosen by the outcome, so that a miss shows as one.
    """

    name: str
    published: float
    computed: float
    tolerance: float
    basis: Basis
    note: str = ""

    @property
    def passed(self) -> bool:
        return bool(abs(self.computed - self.published) <= self.tolerance)
