"""Draws of what is not known, for when there is no evidence to fit."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import xarray as xr
from scipy import special
from scipy.stats import qmc

from ...data.errors import InputError
from ..graphs.batching import array_function, pt
from ..graphs.variables import epistemic_variables, labelled, restricted
from ..standard_space.transform import Standardised, Unsupported
from .predictive import forward

NO_DRAWS = xr.Dataset(coords={"chain": [0], "draw": [0]})
"""One draw that holds nothing: the state of knowledge when nothing is uncertain."""


def prior_draws(model: pm.Model, epistemic: Sequence[str], count: int, seed: int) -> xr.Dataset:
    """The variables behind `epistemic`, and the deterministics of those alone, as one chain.

    Sobol's points keep the noise of their quantiles low, most of all if `count` is a power of 2.
    They are shuffled: in Sobol's order, every fourth lies in one quarter of the first variable.
    """
    if not (free := epistemic_variables(model, epistemic)):
        return NO_DRAWS
    variables = [*free, *restricted(model, free).deterministics]
    axes = {"chain": [0], "draw": range(count)}
    space, points = Standardised({}), pt.dmatrix("points")
    try:
        outputs = [space.add(variable) for variable in variables]
    except Unsupported:
        if (drawn := forward(model, variables, xr.Dataset(coords=axes), seed)) is None:
            raise InputError("The uncertain variables need proper priors.") from None
        return drawn
    shares = qmc.Sobol(space.dimension, bits=52, rng=seed).random_base2((count - 1).bit_length())
    shares = np.random.default_rng(seed).permutation(shares[:count])
    function = array_function([points], space.batched(points, outputs))
    with np.errstate(all="ignore"):
        values = function(np.ascontiguousarray(special.ndtri(shares).T))
    arrays = {v.name: array[None] for v, array in zip(variables, values, strict=True)}
    return labelled(model, arrays, axes)


def distance_from_prior(posterior: np.ndarray, prior: np.ndarray) -> float:
    """How far a positive variable's median has moved, in log standard deviations of its prior."""
    logs = np.log(prior)
    return float(abs(np.log(np.median(posterior)) - np.median(logs)) / max(logs.std(), 1e-12))
