"""The values at which uncertain variables are held: a posterior's draws, or the prior's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.traversal import ancestors
from scipy.stats import rankdata

from ...data.errors import InputError, listing
from ...data.results.findings import SAMPLE_DIMS
from .. import compat
from ..fitting.diagnostics import diagnose
from ..fitting.predictive import forward
from ..graphs import variables as graph
from ..internals import find_observations, interpreted
from .limit_state import margin


@dataclass
class Held:
    """`values` has the variables that g reads directly, by chain and draw.

    `whole` also has those that g does not read. `fitted` names the variables of the posterior, and
    `drawn` those that come from their priors.
    """

    values: xr.Dataset
    whole: xr.Dataset
    fitted: list[str]
    drawn: list[str]
    reasons: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.sizes["chain"], self.values.sizes["draw"]

    def rows(self) -> NDArray[np.float64]:
        """One draw a row, with the variables' entries side by side."""
        count = int(np.prod(self.shape))
        parts = [v.to_numpy().reshape(count, -1) for v in self.values.data_vars.values()]
        return np.hstack([np.zeros((count, 0)), *parts])

    def first(self) -> dict[str, NDArray]:
        return {str(name): v.to_numpy()[0, 0] for name, v in self.values.data_vars.items()}


def standardised(rows: NDArray) -> NDArray[np.float64]:
    """Each column's ranks on a scale of -1 to 1, so that distances do not depend on units."""
    return 2 * (rankdata(rows, axis=0) - 0.5) / len(rows) - 1


def central(rows: NDArray) -> int:
    """The draw that is nearest to the middle of them all."""
    return int(np.argmin((standardised(rows) ** 2).sum(axis=1)))


def _aligned(model: pm.Model, name: str, draws: xr.DataArray) -> xr.DataArray:
    """A variable's draws with their dimensions and labels in the model's order."""
    dims = [dim for dim in model.named_vars_to_dims.get(name) or () if dim in draws.dims]
    whole = len(dims) == draws.ndim - 2
    draws = draws.transpose(*SAMPLE_DIMS, *(dims if whole else [...]))
    for dim in dims:
        if (labels := model.coords.get(dim)) is None or dim not in draws.indexes:
            continue
        wanted, present = ([*map(str, pd.Index(list(at)))] for at in (labels, draws.indexes[dim]))
        if sorted(wanted) != sorted(present):
            raise InputError(
                f'The posterior has "{name}" for {listing(present)}, but the model\'s {dim} is '
                f"{listing(wanted)}."
            )
        if wanted != present:
            draws = draws.isel({dim: [present.index(label) for label in wanted]})
    return draws


def changed_observations(model: pm.Model, posterior: Any) -> list[str]:
    """The observed variables whose data are no longer those that a posterior was fitted to."""
    if not (model.observed_RVs and hasattr(posterior, "groups")):
        return []
    then = compat.groups_of(posterior).get("observed_data", {})
    with interpreted():
        now = find_observations(model)
    return [
        name
        for name, values in now.items()
        if name in then
        and not np.array_equal(np.ravel(values), then[name].to_numpy().ravel(), equal_nan=True)
    ]


def _refuse_interventions(model: pm.Model, draws: xr.Dataset, names: list[str]) -> None:
    """A variable fixed since the fit, as by `pm.do`, cannot act through draws that are held."""
    for variable in ancestors([model[name] for name in names]):
        name = variable.name
        constant = model.named_vars.get(name) is variable and not graph.free_ancestors(
            model, [variable]
        )
        if constant and name in draws and (draws[name] != draws[name][0, 0]).any():
            raise InputError(
                f'"{name}" was uncertain in the fit and is fixed now, but variables that depend '
                "on it are held at their old draws. Fit this model again."
            )


def _posterior_draws(
    model: pm.Model, posterior: Any, epistemic: Sequence[str]
) -> tuple[xr.Dataset, list[str]]:
    draws, groups = posterior, {}
    if not isinstance(posterior, xr.Dataset):
        is_tree = hasattr(posterior, "groups")
        groups = compat.groups_of(posterior) if is_tree else {}
        draws = groups.get("posterior", getattr(posterior, "dataset", None))
    if draws is None or not {*SAMPLE_DIMS} <= set(draws.dims):
        raise InputError("posterior must be what fit returns, or have chain and draw dimensions.")
    attrs = {**draws.attrs, **getattr(posterior, "attrs", {})}
    names = [v.name for v in model.free_RVs if v.name in draws]
    # PyMC's own sampler also samples the variables that are pure chance.
    from_fit = "trusted" in attrs
    if not from_fit and (model.observed_RVs or model.potentials):
        learned = {v.name for v in graph.learned_variables(model, epistemic)}
        names = [name for name in names if name in learned]
    if not names:
        raise InputError("The posterior has none of this model's variables.")
    chosen = xr.Dataset({name: _aligned(model, name, draws[name]) for name in names})
    chosen.attrs["light_modes"] = attrs.get("light_modes", 0)
    if not from_fit and "sample_stats" in groups:
        reason = diagnose(chosen, groups["sample_stats"], ()).attrs["reason"]
        attrs |= {"trusted": not reason, "reason": reason}
    elif not from_fit and "inference_library" in attrs and chosen.sizes["chain"] > 1:
        # A posterior passed alone may have been thinned, so only a gross fault is looked for.
        worst = float(diagnose(chosen, xr.Dataset(), ())["rhat"].max())
        if worst > 1.1 + 2 / chosen.sizes["draw"] ** 0.5:
            attrs |= {"trusted": False, "reason": f"Its chains disagree: R-hat is {worst:.2f}."}
    _refuse_interventions(model, draws, names)
    distrust = f"The posterior is not trusted. {attrs.get('reason', '')}".strip()
    return chosen, [] if attrs.get("trusted", True) else [distrust]


def held_values(
    model: pm.Model, name: str, posterior: Any, epistemic: Sequence[str], draws: int, seed: int
) -> Held:
    """Epistemic variables that a posterior lacks are drawn from their prior, given the rest."""
    values, reasons = xr.Dataset(coords={"chain": [0], "draw": range(draws)}), []
    g = margin(model, name)
    if posterior is not None:
        values, reasons = _posterior_draws(model, posterior, epistemic)
        upstream = set(ancestors([g], blockers=[model[str(key)] for key in values.data_vars]))
        learned = [v.name for v in graph.learned_variables(model) if v in upstream]
        if missing := [key for key in learned if key not in values]:
            raise InputError(f"The posterior lacks {listing(missing)}, which the data bear on.")
    fitted = [str(key) for key in values.data_vars]
    if extra := [v for v in graph.epistemic_variables(model, epistemic) if v.name not in values]:
        drawn = forward(model, extra, values, seed)
        if drawn is None:
            raise InputError("The epistemic variables cannot be drawn. Give them proper priors.")
        values = values.merge(drawn, compat="override")
    variables = [model[str(key)] for key in values.data_vars]
    read = set(ancestors([g], blockers=variables))
    whole, values = values, values.drop_vars([v.name for v in variables if v not in read])
    for key, array in values.data_vars.items():
        if None in (shape := model[str(key)].type.shape):
            with interpreted():
                shape = tuple(model.eval_rv_shapes()[str(key)])
        if not (shape == array.shape[2:] and np.isfinite(array.to_numpy()).all()):
            raise InputError(f'The draws of "{key}" are not finite, or not of the model\'s shape.')
    return Held(values, whole, fitted, [v.name for v in extra], reasons)
