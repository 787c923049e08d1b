"""The graph of one structure under one shaking."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from numpy.typing import NDArray

from ..normal import Tensor, data
from .capacity import log_product, margin, with_distributions
from .evidence import Measurements, Shakings
from .factors import FactorTree
from .likelihood import add_evidence

pt: Any = pytensor.tensor


def _log_scatters(tree: FactorTree) -> Tensor:
    dispersion = data("stated_beta_r", tree.values("beta_r"), dims="factor")
    lognormal = dispersion * pm.Normal("chance", dims="factor")
    return with_distributions(
        lognormal, "scatter", tree.distributions("scatter"), (len(tree.factors),)
    )


def safety_factors(
    tree: FactorTree,
    *,
    measured: Sequence[Measurements] = (),
    shakings: Shakings | None = None,
) -> pm.Model:
    """The tree as a graph. `knowledge` is epistemic, and sets `factor_median` and
    `median_capacity`; `chance` then sets `factor_value` and `capacity`.

    `g` is the capacity less the `pm.Data` `intensity`, in the state numbered by `state_index`.

    A factor's own `uncertainty` or `scatter` is the variable `uncertainty_N` or `scatter_N`, where
    N counts the factors from 1. To hold all that is not known, name `median_capacity` as epistemic.
    """
    coords = {"factor": [factor.name for factor in tree.factors], "state": list(tree.states)}
    with pm.Model(coords=coords) as model:
        median = data("stated_median", tree.values("median"), dims="factor")
        dispersion = data("stated_beta_u", tree.values("beta_u"), dims="factor")
        applies = data("membership", tree.membership, dims=("state", "factor"))
        log_design = pt.log(data("design_intensity", float(tree.design_intensity)))

        lognormal = dispersion * pm.Normal("knowledge", dims="factor")
        stated = tree.distributions("uncertainty")
        log_errors = with_distributions(lognormal, "uncertainty", stated, (len(tree.factors),))
        log_medians = pt.log(median) + log_errors
        log_median_capacity = log_design + log_product(applies, log_medians)
        pm.Deterministic("factor_median", pt.exp(log_medians), dims="factor")
        pm.Deterministic("median_capacity", pt.exp(log_median_capacity), dims="state")

        log_values = log_medians + _log_scatters(tree)
        pm.Deterministic("factor_value", pt.exp(log_values), dims="factor")
        log_capacity = log_design + log_product(applies, log_values)
        capacity = pm.Deterministic("capacity", pt.exp(log_capacity), dims="state")
        state, intensity = data("state_index", 0), data("intensity", float(tree.design_intensity))
        pm.Deterministic("g", margin(pt.log(capacity), len(tree.states), state, intensity))

        add_evidence(tree, log_medians, log_median_capacity, measured, shakings)
    return model


def varied_scatter(tree: FactorTree, scale: float, powers: NDArray) -> pm.Model:
    """A structure whose medians are known, in each `case` of a sensitivity study.

    Its capacity is `scale`, times each factor's scatter to that case's row of `powers`.
    """
    with pm.Model(coords={"factor": [factor.name for factor in tree.factors]}) as model:
        case = data("case", 0)
        power = pt.switch(pt.eq(np.arange(len(powers)), case)[:, None], powers, 0.0).sum(axis=0)
        log_capacity = np.log(scale) + log_product(power[None], power * _log_scatters(tree))
        pm.Deterministic("g", margin(log_capacity, 1, 0, data("intensity", 1.0)))
    return model
