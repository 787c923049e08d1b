"""Stand for many rows of data by a few, on a grid, so that the cost hardly grows with the rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_MOST_GRIDDED_COLUMNS = 3


@dataclass(frozen=True)
class Stencil:
    """A value at each row is the sum of `weights` times the values at the `places` in `nodes`."""

    nodes: NDArray[np.float64]
    places: NDArray[np.intp]
    weights: NDArray[np.float64]

    @classmethod
    def exact(cls, rows: NDArray) -> "Stencil":
        nodes, places = np.unique(rows, axis=0, return_inverse=True)
        return cls(nodes, places.reshape(-1, 1), np.ones((len(rows), 1)))

    def interpolated(self, values: NDArray) -> NDArray[np.float64]:
        """From values at the nodes, along the last axis, to values at the rows."""
        return (values[..., self.places] * self.weights).sum(axis=-1)

    def shared_out(self, counts: NDArray) -> NDArray[np.float64]:
        """From counts by row and state to counts by node and state."""
        totals = np.zeros((len(self.nodes), counts.shape[1]))
        np.add.at(totals, self.places, self.weights[..., None] * counts[:, None])
        return totals


def _along(values: NDArray, count: int, order: int) -> Stencil:
    """Lagrange's interpolation through the `order` nearest of `count` evenly spaced nodes.

    They are even in the logarithm if no value is negative, and 0 is then a node of its own.
    """
    in_logs = values.min() >= 0
    is_zero = in_logs & (values == 0)
    scaled = np.log(np.where(is_zero, values.max(), values)) if in_logs else values
    grid = np.linspace(scaled.min(), scaled.max(), count)
    position = (scaled - grid[0]) / (grid[1] - grid[0])
    first = np.clip(np.floor(position).astype(np.intp) - (order // 2 - 1), 0, count - order)
    weights = np.ones((len(values), order))
    for own in range(order):
        for other in set(range(order)) - {own}:
            weights[:, own] *= (position - first - other) / (own - other)
    places = first[:, None] + np.arange(order)
    places[is_zero], weights[is_zero] = count, 1 / order
    return Stencil(np.r_[np.exp(grid) if in_logs else grid, 0.0][:, None], places, weights)


def on_grid(rows: NDArray, continuous: NDArray, count: int, order: int) -> Stencil | None:
    """Interpolate each `continuous` column that has over `count` values. None if no column has,
    or if too many have."""
    gridded = continuous & np.array([len(np.unique(column)) > count for column in rows.T])
    if not 0 < gridded.sum() <= _MOST_GRIDDED_COLUMNS:
        return None
    points, weights = np.zeros((len(rows), 1, 0)), np.ones((len(rows), 1))
    for column, is_gridded in zip(rows.T, gridded, strict=True):
        own = _along(column, count, order) if is_gridded else Stencil.exact(column[:, None])
        earlier = np.repeat(points, own.places.shape[1], axis=1)
        added = np.tile(own.nodes[own.places], (1, points.shape[1], 1))
        points = np.concatenate([earlier, added], axis=-1)
        weights = (weights[:, :, None] * own.weights[:, None]).reshape(len(rows), -1)
    nodes, places = np.unique(points.reshape(-1, rows.shape[1]), axis=0, return_inverse=True)
    return Stencil(nodes, places.reshape(weights.shape), weights)
