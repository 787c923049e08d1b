"""PyMC's own compound steps, for models with discrete unknowns."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .. import compat
from ..graphs.batching import pt
from ..internals import interpreted
from .predictive import forward

Sampler = Callable[[int, int, float, int], dict[str, xr.Dataset]]
"""Draws, tuning steps, target acceptance and a seed in; ArviZ's groups out."""


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"), interpreted():
            yield
    finally:
        logger.setLevel(level)


def _scattered_starts(model: pm.Model, chains: int, seed: int) -> list[dict[str, Any]] | None:
    """Possible draws from the prior that span the discrete unknowns, so that R-hat can see a
    chain which never leaves its start."""
    nothing = xr.Dataset(coords={"chain": [0], "draw": range(200)})
    if (prior := forward(model, model.free_RVs, nothing, seed)) is None:
        return None
    points = [
        {str(k): v.to_numpy()[0, at] for k, v in prior.data_vars.items()} for at in range(200)
    ]
    likelihood: Any = model.compile_fn(
        sum(pt.sum(pm.logp(v, model.rvs_to_values[v], warn_rvs=False)) for v in model.observed_RVs)
        + pt.zeros(()),
        inputs=model.free_RVs,
        on_unused_input="ignore",
    )
    points = [point for point in points if np.isfinite(likelihood(point))]
    discrete = [v.name for v in model.free_RVs if not v.dtype.startswith("float")]
    points.sort(key=lambda point: [point[name].sum() for name in discrete])
    return (
        [points[at] for at in np.linspace(0, len(points) - 1, chains, dtype=int)]
        if points
        else None
    )


def compound(model: pm.Model, chains: int, progressbar: bool) -> Sampler:
    """PyMC's own steps, for discrete unknowns, which NUTS cannot sample."""

    def sample(draws: int, tune: int, target_accept: float, seed: int) -> dict[str, xr.Dataset]:
        options: dict[str, Any] = {"compile_kwargs": {"mode": "NUMBA"}}
        if model.continuous_value_vars:
            options["target_accept"] = target_accept
        with _quiet_pymc():
            options["initvals"] = _scattered_starts(model, chains, seed)
            trace = pm.sample(
                draws,
                tune=tune,
                chains=chains,
                cores=1,
                random_seed=seed,
                progressbar=progressbar,
                compute_convergence_checks=False,
                model=model,
                **options,
            )
        groups = compat.groups_of(trace)
        sizes = groups["posterior"].sizes
        if (sizes["chain"], sizes["draw"]) != (chains, draws):
            raise KeyboardInterrupt
        return groups

    return sample
