"""The value of a design variable at which a reliability index meets its target."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, optimize

from ...data.errors import InputError

_CLOSE_ENOUGH = 0.002
_WIDENINGS = 12


def _bracket(surplus: Callable[[float], float], start: float) -> tuple[float, float]:
    """Steps that grow, from `start` in the direction that brings the index toward its target."""

    def moved(steps: float) -> float:
        return start * 1.1**steps if start else 0.1 * steps

    ahead = surplus(moved(1))
    if ahead * surplus(start) <= 0:
        return start, moved(1)
    step, last = (1.0 if abs(ahead) < abs(surplus(start)) else -1.0), start
    for widening in range(1, _WIDENINGS):
        trial = moved(step * 1.6**widening)
        if surplus(trial) * surplus(start) <= 0:
            return last, trial
        last = trial
    raise InputError(
        f"No value from {start:g} to {last:.3g} meets the target reliability index. Give a range "
        "in which to look."
    )


def design_value(
    index_at: Callable[[float], float],
    target: float,
    start: float,
    between: tuple[float, float] | None = None,
) -> tuple[float, float]:
    """The value at which `index_at` is the `target`, and the index that it then gives."""

    @cache
    def index(value: float) -> float:
        return float(np.clip(index_at(value), -37, 37))

    def surplus(value: float) -> float:
        gap = index(value) - target
        return 0.0 if abs(gap) < _CLOSE_ENOUGH else gap

    low, high = between or _bracket(surplus, start)
    if surplus(low) * surplus(high) > 0:
        raise InputError(
            f"The reliability index is {index(low):.2f} at {low:g} and {index(high):.2f} at "
            f"{high:g}, so the target of {target:g} is not between them. Widen the range."
        )
    value = float(optimize.brentq(surplus, low, high, rtol=1e-5, maxiter=40, disp=False))  # pyright: ignore[reportArgumentType]
    return value, index(value)


def scales_for_targets(
    probability_at: Callable[[float], NDArray], targets: Sequence[float]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The factors on a capacity that meet each target: by draw, and for the mean probability.

    `probability_at` gives each draw's probability at a factor. Its log is smooth in the factor's,
    so it is tabulated once and interpolated. A factor outside 1/12 to 12 is NaN.
    """
    coarse, fine = np.linspace(-2.5, 2.5, 21), np.linspace(-2.5, 2.5, 1001)
    by_draw = np.array([probability_at(scale) for scale in np.exp(coarse)])
    logs = np.log(np.maximum(np.column_stack([by_draw, by_draw.mean(axis=1)]), 1e-300))
    falling = np.minimum.accumulate(interpolate.CubicSpline(coarse, logs)(fine), axis=0)
    roots = [np.interp(-np.log(targets), -column, fine, np.nan, np.nan) for column in falling.T]
    return np.exp(roots[:-1]).T, np.exp(roots[-1])
