"""Fit any PyMC model, and say whether the fit can be trusted."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
import xarray as xr

from ..data import limits
from ..data.errors import InputError
from . import compat, graph
from .diagnostics import diagnose, mixes_well
from .internals import interpreted
from .nuts import Nuts
from .predictive import forward, predictive

pt: Any = pytensor.tensor

_RETRY_THINNING = 3
_STATS = ["diverging", "energy", "lp", "logp", "n_steps", "step_size", "depth", "tree_depth"]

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


def _compound(model: pm.Model, chains: int, progressbar: bool) -> Sampler:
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


def _thinned(groups: dict[str, xr.Dataset], model: pm.Model, step: int) -> dict[str, xr.Dataset]:
    """Every `step`th draw of the model's own variables. No divergence is thinned away."""
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    # Steps that keep no statistics leave that group out or empty, depending on the version.
    axes = {name: groups["posterior"][name] for name in ("chain", "draw")}
    stats = groups.get("sample_stats", xr.Dataset()).assign_coords(axes)
    stats = stats.drop_vars([name for name in stats.data_vars if name not in _STATS])
    stats = stats.rename({"logp": "lp"} if "logp" in stats else {})
    kept = {"posterior": groups["posterior"][names], "sample_stats": stats}
    kept = {name: group.isel(draw=slice(None, None, step)) for name, group in kept.items()}
    if "diverging" in stats:
        flags = stats["diverging"].to_numpy().reshape(stats.sizes["chain"], -1, step)
        kept["sample_stats"]["diverging"] = (("chain", "draw"), flags.any(axis=-1))
    draw = np.arange(kept["posterior"].sizes["draw"])
    return {name: group.assign_coords(draw=draw) for name, group in kept.items()}


def fit(
    model: pm.Model,
    *,
    epistemic: Sequence[str] = (),
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float = 0.9,
    random_seed: graph.Seed = None,
    progressbar: bool = True,
) -> xr.DataTree:
    """Sample the variables that the observations depend on, and those named in `epistemic`.

    A model with neither has all its variables sampled. The tree has ArviZ's groups and
    `diagnostics`. If the first attempt fails its diagnostics, one longer attempt with smaller
    steps follows. `attrs["trusted"]` is then 1 or 0, and `attrs["reason"]` says why not.
    """
    if not (1 <= draws <= limits.DRAWS and 1 <= tune <= limits.DRAWS):
        raise InputError(f"draws and tune must each be from 1 to {limits.DRAWS:,}.")
    if not (1 <= chains <= limits.CHAINS and 0 < target_accept < 1):
        raise InputError(f"chains must be 1 to {limits.CHAINS}, and target_accept inside (0, 1).")
    has_evidence = model.observed_RVs or model.potentials or epistemic
    learned = graph.learned_variables(model, epistemic) if has_evidence else model.free_RVs
    if not learned:
        raise InputError("There is nothing to fit: no observation depends on a free variable.")
    model = graph.restricted(model, learned)
    if progressbar:
        print("Compiling and sampling. A new kind of model compiles once.", file=sys.stderr)
    random_seed = graph.seed_of(random_seed)
    seeds = np.random.default_rng(random_seed).integers(1, 2**31, 4).tolist()
    continuous = [v.name for v in model.free_RVs if v.dtype.startswith("float")]
    sample = (_compound if model.discrete_value_vars else Nuts)(model, chains, progressbar)

    groups = _thinned(sample(draws, tune, target_accept, seeds[0]), model, 1)
    verdict = diagnose(groups["posterior"], groups["sample_stats"], continuous)
    attempts = 1
    if verdict.attrs["reason"]:
        if progressbar:
            print(f"{verdict.attrs['reason']} Trying once more, with more care.", file=sys.stderr)
        step = 1 if mixes_well(verdict) else _RETRY_THINNING
        attempts, tune, target_accept = 2, 2 * tune, 1 - (1 - target_accept) / 10
        groups = _thinned(sample(step * draws, tune, target_accept, seeds[1]), model, step)
        verdict = diagnose(groups["posterior"], groups["sample_stats"], continuous)
    reason = verdict.attrs["reason"]
    groups["diagnostics"] = verdict.assign_attrs(
        attempts=attempts, tune=tune, target_accept=target_accept
    )

    groups |= predictive(model, groups["posterior"], seeds[2:])
    for name, group in groups.items():
        if name != "diagnostics":
            group.attrs = {}  # times and dates, which would make equal runs differ
    # The posterior keeps the verdict too, since it is often thinned and passed on alone.
    groups["posterior"].attrs = {"trusted": int(not reason), "reason": reason}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"trusted": int(not reason), "reason": reason, "seed": random_seed}
    return tree
