"""What may be known of the factors: measured values, and earthquakes survived or failed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Measurements:
    """Measured values of a factor, or of a branch's product, each from another item.

    Where `reached` is false, a test stopped at the value without failing. `error` is the log
    standard deviation of the measurement itself. Values with one `event` label, in this set, in
    another or in the `Shakings`, have the same scatter of the shared factors.
    """

    factor: str
    values: ArrayLike
    reached: ArrayLike = True
    state: str | None = None
    error: float = 0.0
    event: ArrayLike | None = None


@dataclass(frozen=True)
class Shakings:
    """Of `items` shaken at `intensity`, `failures` reached `state`.

    Rows with one `event` label, and the items of one row, felt one earthquake. Their log capacities
    then have the `correlation` given, or else the one that the shared factors make. Only in
    the second case is a label that `Measurements` also have the same earthquake.
    """

    intensity: ArrayLike
    failures: ArrayLike
    state: str | Sequence[str]
    items: ArrayLike = 1
    event: ArrayLike | None = None
    correlation: float | None = None


def events_in_both(measured: Sequence[Measurements], shakings: Shakings) -> list[str]:
    """The labels of earthquakes that have both measured values and outcomes."""

    def labels(event: ArrayLike | None) -> set[str]:
        return set() if event is None else set(np.asarray(event, str).ravel().tolist())

    return sorted(labels(shakings.event) & set().union(*(labels(m.event) for m in measured)))
