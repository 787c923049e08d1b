"""The derived fragilities of several margins, as one set of curves on one grid."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data.results.findings import SAMPLE_DIMS
from ...data.workers import one_thread
from ..conditional.derive import TOLERANCE, probit_error
from ..conditional.grids import on_grid
from ..conditional.margin import evenly
from .curves import FragilityCurves
from .derived import DerivedFragility
from .shapes import ProbitTable

_PARAMETER_GRIDS = (12, 18, 27, 40, 60)
_FEWEST_NODES = 65
_CORNER_ERROR = 0.01
"""In a probit, where a curve is at its worst."""
_CERTAIN = 7.5
"""Beyond this probit, in either tail, a stored curve is level."""


def _probits(part: DerivedFragility, grid: NDArray, draws: xr.Dataset) -> NDArray[np.float64]:
    """By draw, case and intensity. Many draws of a few variables are interpolated from a grid of
    those variables, if that is exact enough at ordinary draws and at the most extreme."""

    def at(rows: NDArray) -> NDArray[np.float64]:
        return part.probits(grid, rows).reshape(len(rows), -1)

    rows = part.held.parameters(draws)
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    continuous = (distinct != distinct.round()).any(axis=0)
    for size in _PARAMETER_GRIDS if rows.size else ():
        stencil = on_grid(distinct, continuous, size, 4)
        if stencil is None or len(stencil.nodes) > len(distinct) / 3:
            break
        ends = np.argsort(distinct, axis=0)[[1, 2, -3, -2]].ravel()
        tested = np.r_[evenly(np.arange(len(distinct)), 12), ends]
        at_nodes = at(stencil.nodes)
        terms = zip(stencil.places.T, stencil.weights.T, strict=True)
        probits = np.asarray(sum(at_nodes[place] * weight[:, None] for place, weight in terms))
        if probit_error(probits[tested], at(distinct[tested])) <= TOLERANCE / 3:
            return probits[places.ravel()].reshape(len(rows), -1, len(grid))
    return at(distinct)[places.ravel()].reshape(len(rows), -1, len(grid))


def _step(part: DerivedFragility) -> float:
    """The widest spacing that serves a part. Its own grid also resolves each slight corner, which
    is too local to move a rate, and would make the curves of many draws slow and large."""
    grid, probits = part.grid, part.probits(part.grid, part.held.tested)
    rows, stride = np.arange(len(probits)), 1
    while len(grid[:: 2 * stride]) >= _FEWEST_NODES:
        coarser = ProbitTable(grid[:: 2 * stride], probits[:, :: 2 * stride])
        errors = list(map(probit_error, coarser.at(rows, grid), probits))
        # Each draw has its corner elsewhere, so over many draws the errors average out.
        if (np.mean(errors) if part.names else max(errors)) > _CORNER_ERROR:
            break
        stride *= 2
    return stride * (grid[1] - grid[0])


def shared_grid(parts: Sequence[DerivedFragility], rough: bool = False) -> NDArray[np.float64]:
    """Log intensities that reach as far as any part's, and are close enough for all of them.

    A `rough` grid has half as many if there are many, and serves for sampling a mean.
    """
    low, high = min(part.grid[0] for part in parts), max(part.grid[-1] for part in parts)
    with one_thread():
        steps = round((high - low) / min(map(_step, parts)))
    return np.linspace(low, high, 1 + (steps // 2 if rough and steps > _FEWEST_NODES else steps))


def joined_curves(
    parts: Sequence[DerivedFragility],
    labels: xr.DataArray,
    draws: xr.Dataset,
    grid: NDArray | None = None,
) -> FragilityCurves:
    """By chain, draw, the dimensions of `labels` and case. The parts are in the order of the
    entries of `labels`, and all have the same cases."""
    grid = shared_grid(parts) if grid is None else grid
    with one_thread():
        probits = np.stack([_probits(part, grid, draws) for part in parts], axis=1)
    axes = {dim: draws[dim].to_numpy() for dim in SAMPLE_DIMS}
    places = (xr.zeros_like(labels, float) + parts[0].cases).expand_dims(axes)
    probits = probits.reshape(-1, len(grid))
    # Two nodes past the last in doubt keep the slopes of the cubics there.
    in_doubt = np.flatnonzero((probits.max(axis=0) > -_CERTAIN) & (probits.min(axis=0) < _CERTAIN))
    kept = slice(max(in_doubt[0] - 2, 0), in_doubt[-1] + 3) if len(in_doubt) else slice(None)
    return FragilityCurves.of_shapes(ProbitTable(grid[kept], probits[:, kept]), places)


def as_table(curves: FragilityCurves, unit: str) -> xr.Dataset:
    """Tabulated curves as a result holds them: `median`, `dispersion`, and `probit` by `node`."""
    assert isinstance(curves.shapes, ProbitTable)
    table, rows = curves.summary(), curves.rows
    probits = curves.shapes.probits[curves.shape_rows].reshape(*rows.shape, -1)
    table["probit"] = (*rows.dims, "node"), probits.astype(np.float32)
    table["median"].attrs["units"] = unit
    nodes = np.exp(curves.shapes.log_intensity)
    return table.assign_coords(node=("node", nodes, {"units": unit}))
