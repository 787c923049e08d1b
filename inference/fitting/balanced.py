"""Prior draws with almost no noise in what is linear in the graph's standard normals."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from ..graphs.batching import array_function, pt
from ..graphs.variables import epistemic_variables, labelled, restricted
from ..standard_space.transform import Standardised, Unsupported
from .prior import prior_draws


def _balanced_normals(dimension: int, count: int, seed: int) -> NDArray[np.float64]:
    """Sobol's points and their mirror images, in columns, with exactly unit covariance.

    They are in the order of the first coordinate. In Sobol's order, every fourth point would lie in
    the same quarter of it, and thinned draws would be biased.
    """
    half = count // 2
    shares = qmc.Sobol(dimension, bits=52, rng=seed).random(half)
    shares[:, 0] = (np.floor(shares[:, 0] * half) + 0.5) / half
    normals = special.ndtri(shares).T
    normals = np.linalg.solve(np.linalg.cholesky(normals @ normals.T / half), normals)
    normals = np.hstack([normals, -normals])
    return normals[:, np.argsort(normals[0])]


def _rotation(values: Callable[[NDArray], NDArray], dimension: int) -> NDArray[np.float64]:
    """Turns the first axes, on which Sobol's points are most even, to where some logs change."""
    steps = np.eye(dimension)
    slopes = np.log(values(steps) / values(-steps)).reshape(dimension, -1)
    return np.linalg.qr(np.column_stack([np.nan_to_num(slopes, posinf=0, neginf=0), steps]))[0]


def balanced_draws(
    model: pm.Model,
    names: Sequence[str],
    count: int,
    seed: int,
    along: str | None = None,
    widening: float = 1.0,
) -> xr.Dataset:
    """What `prior_draws` returns. `count` is a power of 2, well above the number of variables.

    The log of a lognormal has its exact median and standard deviation. The positive variable
    `along` also has nearly exact quantiles. A `widening` above 1 spreads the standard normals, to
    look into the tails.
    """
    free = epistemic_variables(model, names)
    variables = [*free, *restricted(model, free).deterministics]
    space, points = Standardised({}), pt.dmatrix("points")
    try:
        outputs = [space.add(variable) for variable in variables]
    except Unsupported:
        return prior_draws(model, names, count, seed)
    function = array_function([points], space.batched(points, outputs))

    def values_at(normals: NDArray) -> dict[str, NDArray]:
        values = function(np.ascontiguousarray(normals))
        return {variable.name: array for variable, array in zip(variables, values, strict=True)}

    normals = widening * _balanced_normals(space.dimension, count, seed)
    with np.errstate(all="ignore"):
        if along:
            normals = _rotation(lambda at: values_at(at)[along], space.dimension) @ normals
        arrays = {name: array[None] for name, array in values_at(normals).items()}
    return labelled(model, arrays, {"chain": [0], "draw": range(count)})


def log_products(values: xr.DataArray, members: xr.DataArray) -> xr.Dataset:
    """The `median` and the log standard deviation, `dispersion`, of products of drawn values.

    `members` is 1 for the entries in each product, along the dimension that it shares with them.
    """
    logs = xr.dot(xr.DataArray(np.log(values)), members.astype(float), optimize=True)
    dispersion = logs.std(["chain", "draw"])
    return xr.Dataset(
        {
            "median": np.exp(logs.median(["chain", "draw"])),
            "dispersion": dispersion.where(dispersion > 1e-9, 0.0),
        }
    )
