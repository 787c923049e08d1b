"""Checks of the arrays that a model is given."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..data.errors import InputError


def require(valid: NDArray, problem: str) -> None:
    """Refuse the first entry where `valid` is false."""
    if not valid.all():
        raise InputError(f"Entry {int(np.argmin(valid))} (counting from 0): {problem}.")


def column(values: ArrayLike, name: str, length: int | None = None) -> NDArray[np.float64]:
    """One number for each row, none of them negative or missing."""
    try:
        numbers = np.atleast_1d(np.asarray(values, float))
        numbers = np.broadcast_to(numbers, length) if length and np.ndim(values) == 0 else numbers
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers.") from None
    if numbers.ndim != 1 or not len(numbers) or length not in (None, len(numbers)):
        raise InputError(f"{name} must have one value for each row, not the shape {numbers.shape}.")
    require(numbers >= 0, f"{name} is negative or missing")
    return numbers


def whole(values: ArrayLike, name: str, length: int, most: float = 1e15) -> NDArray[np.int64]:
    numbers = column(values, name, length)
    valid = (numbers == np.round(numbers)) & (numbers <= most)
    require(valid, f"{name} must be a whole number from 0 to {most:g}")
    return numbers.astype(np.int64)
