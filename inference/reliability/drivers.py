"""What drives the failure probability that a problem has just been solved for."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ..graphs.variables import entry_names
from ..joint.failure import JointState
from . import form
from .estimate import stream
from .limit_state import LimitState
from .methods import RareEventSampler
from .problem import Problem
from .sensitivity import entries_of, importance_at


def _values(state: LimitState, u: NDArray, held: NDArray) -> dict[str, NDArray]:
    """Each entry of each chance variable at the points. A copula's normal gives its marginal."""
    model, values, by_entry = state.functions.model, state.holding(held).values(u), {}
    for label, (name, at, _) in entries_of(state).items():
        own = values[name].reshape(len(u), -1)[:, at] if at >= 0 else np.full(len(u), np.nan)
        if (marginals := model.coords.get(f"{name}_marginal")) is not None and at >= 0:
            label = str(marginals[at])
            own = values.get(label, np.full(len(u), np.nan))
        by_entry[label] = own
    return by_entry


def _table(values: Mapping[str, float], shares: list[float], **attrs: object) -> xr.Dataset:
    importance = np.array(shares) / (sum(shares) or 1)
    columns = {"value": ("variable", list(values.values())), "importance": ("variable", importance)}
    return xr.Dataset(columns, {"variable": list(values)}, attrs)


def _at_design_point(state: LimitState, seed: int) -> xr.Dataset | None:
    points = form.minima(state, RareEventSampler.of(state, seed, 0.3).search.points)
    if not points:
        return None
    shares = importance_at(state, points[0])
    each = special.ndtr([-point.reliability_index for point in points])
    return _table(
        {
            label: float(own[0])
            for label, own in _values(state, points[0].u[None], state.held).items()
        },
        [float(shares[rows].sum()) for _, _, rows in entries_of(state).values()],
        basis="design point",
        points=len(points),
        reliability_index=points[0].reliability_index,
        form_probability=float(np.clip(form.union(points, each, stream(seed, 5)), 0, 1)),
    )


def _excess(scores: NDArray) -> NDArray[np.float64]:
    """How far the median square of standard scores is above that of a normal variable."""
    return np.maximum(np.median(scores**2, axis=0) - special.ndtri(0.75) ** 2, 0)


def _among_failures(joint: JointState, failures: NDArray) -> xr.Dataset:
    """Each variable's median at failure, and how much farther out it is then than it usually is.

    For a linear margin of normal variables, that is close to FORM's importance factors.
    """
    posterior, state = joint.posterior, joint.state
    parameters, chance = np.hsplit(failures, [posterior.dimension])
    at_failure, usual = posterior.values(parameters), posterior.values(posterior.draws)
    values, shares = {}, []
    for variable, failing, drawn in zip(posterior.wanted, at_failure, usual, strict=True):
        labels = entry_names(state.functions.model, variable.name, failing.shape[1:])
        columns = (own.reshape(len(own), -1).T for own in (failing, drawn))
        for label, own, others in zip(labels, *columns, strict=True):
            values[label] = float(np.median(own))
            if min(own.min(), others.min()) > 0:
                own, others = np.log(own), np.log(others)
            shares.append(float(_excess((own - others.mean()) / (others.std() or 1))))
    if state.dimension:
        held = np.hstack([own.reshape(len(own), -1) for own in at_failure])
        by_entry = _values(state, chance, held)
        values |= {label: float(np.median(own)) for label, own in by_entry.items()}
        excess = _excess(chance)
        shares += [float(excess[rows].sum()) for _, _, rows in entries_of(state).values()]
    return _table(values, shares, basis="failures")


def drivers(problem: Problem, data: Mapping[str, NDArray], seed: int) -> xr.Dataset | None:
    """By `variable`: its `value` at failure and its `importance`. None if they cannot be found.

    `attrs["basis"]` is "design point", or under a posterior "failures", for a sample of those.
    """
    whole = problem.without_drawn(seed)
    if whole.functions is None:
        return None
    if whole.held and whole.held.values.data_vars:
        return _among_failures(*whole.failures) if whole.failures else None
    state = whole.state(data=data)
    return _at_design_point(state, seed) if state.dimension else None
