"""Hirai, Ishikawa, Nakata and Ishii, "Seismic risk assessment of high-rise building".

The safety factor method: capacity is the design intensity times a product of independent lognormal
factors. Each has a median that is known to within `beta_u`, and scatters about it by `beta_r`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from numpy.typing import ArrayLike, NDArray

from ..data.errors import InputError, suggest
from .arrays import column, require, whole
from .fragility import graphs
from .normal import Tensor, data

pt: Any = pytensor.tensor

_MOST_CORRELATION = 0.99


def newmark(ductility: float) -> float:
    """The inelastic factor at a ductility, by equal energy."""
    return float(np.sqrt(2 * ductility - 1))


def akiyama(plastic_ratio: float) -> float:
    """The inelastic factor at a cumulative plastic deformation ratio in one direction."""
    return float(np.sqrt(1 + 4 * plastic_ratio))


@dataclass(frozen=True)
class Factor:
    """A leaf of the tree, named by its path, such as "F_C/F_S/steel".

    It applies to `states`, or to all. If `shared`, its scatter belongs to the earthquake, and is
    the same for every item that one earthquake shakes.
    """

    name: str
    median: float
    beta_r: float = 0.0
    beta_u: float = 0.0
    states: Sequence[str] | None = None
    shared: bool = False


@dataclass(frozen=True)
class FactorTree:
    factors: Sequence[Factor]
    design_intensity: float
    states: Sequence[str] = ("failure",)

    def __post_init__(self) -> None:
        names = [factor.name for factor in self.factors]
        if len({*names}) < len(names) or len({*self.states}) < len(self.states) or not self.states:
            raise InputError("Each factor and each state needs a name of its own.")
        for factor in self.factors:
            numbers = np.array([self.design_intensity, factor.median, factor.beta_r, factor.beta_u])
            if not (np.isfinite(numbers).all() and numbers[:2].min() > 0 <= numbers.min()):
                raise InputError(f'"{factor.name}" needs a positive median and no negative beta.')
            if any(name.startswith(factor.name + "/") for name in names):
                raise InputError(f'"{factor.name}" is both a factor and a branch. Rename one.')
            for state in factor.states or ():
                self.state_index(state)
        for state in self.states:
            if not self.under("", state) @ self.values("beta_r"):
                raise InputError(f'No factor of the state "{state}" has a beta_r above 0.')

    def state_index(self, state: str) -> int:
        if state not in self.states:
            raise InputError(f'"{state}" is not a state. {suggest(state, self.states, "states")}')
        return list(self.states).index(state)

    def values(self, key: str) -> NDArray[np.float64]:
        return np.array([getattr(factor, key) for factor in self.factors], float)

    @property
    def branches(self) -> list[str]:
        """The paths that have factors below them."""
        paths = [factor.name.split("/") for factor in self.factors]
        return list(dict.fromkeys("/".join(p[:n]) for p in paths for n in range(1, len(p))))

    def under(self, node: str, state: str | None = None) -> NDArray[np.bool_]:
        """Which factors multiply to make a node ("" is the root) in a state."""
        known = [*self.branches, *(factor.name for factor in self.factors)]
        if node and node not in known:
            raise InputError(f'"{node}" is not a factor. {suggest(node, known, "factors")}')
        below = np.array(
            [f"{f.name}/".startswith(f"{node}/" if node else "") for f in self.factors]
        )
        by_state = [
            below & [s in (f.states or self.states) for f in self.factors] for s in self.states
        ]
        if state is not None:
            return by_state[self.state_index(state)]
        if len({tuple(mask) for mask in by_state if mask.any()}) > 1:
            raise InputError(f'"{node or "F"}" differs from state to state. Say which is meant.')
        return below

    @property
    def membership(self) -> NDArray[np.float64]:
        """By state and factor, 1 where the factor applies."""
        return np.array([self.under("", state) for state in self.states], float)


@dataclass(frozen=True)
class Measurements:
    """Measured values of a factor, or of a branch's product, each from another item.

    Where `reached` is false, a test stopped at the value without failing. `error` is the log
    standard deviation of the measurement itself. Values with one `event` label, in this set or
    another, have the same scatter of the shared factors.
    """

    factor: str
    values: ArrayLike
    reached: ArrayLike = True
    state: str | None = None
    error: float = 0.0
    event: ArrayLike | None = None


@dataclass(frozen=True)
class Shakings:
    """Of `items` shaken at `intensity`, `failures` reached `state`.

    Rows with one `event` label, and the items of one row, felt one earthquake. Their log capacities
    then have the `correlation` given, or else the one that the shared factors make.
    """

    intensity: ArrayLike
    failures: ArrayLike
    state: str | Sequence[str]
    items: ArrayLike = 1
    event: ArrayLike | None = None
    correlation: float | None = None


def _event_terms(tree: FactorTree, common: NDArray, events: Sequence[str]) -> Tensor:
    """Each value's share of its earthquake's scatter. `common` has its betas, by factor."""
    used, linked = np.flatnonzero(common.any(axis=0)), common.any(axis=1)
    labels, index = np.unique(np.array(events)[linked], return_inverse=True)
    event = np.zeros(len(common), int)
    event[linked] = index
    model: Any = pm.modelcontext(None)
    names = [tree.factors[at].name for at in used.tolist()]
    model.add_coords({"earthquake": labels.tolist(), "shared_factor": names})
    terms = pm.Normal("earthquake_term", dims=("earthquake", "shared_factor"))
    betas = data("measured_shared", common[:, used])
    return (betas * terms[data("measured_event", event)]).sum(axis=1)


def _observe_values(tree: FactorTree, logs: Tensor, measured: Sequence[Measurements]) -> None:
    masks, values, limits, scatters, commons, events = [], [], [], [], [], []
    for entry in measured:
        mask, numbers = tree.under(entry.factor, entry.state), column(entry.values, entry.factor)
        require(np.isfinite(numbers) & (numbers > 0), f"{entry.factor} must be positive")
        reached = whole(entry.reached, "reached", len(numbers), 1) == 1
        labels = np.full(len(numbers), "") if entry.event is None else np.asarray(entry.event, str)
        if labels.shape != numbers.shape:
            raise InputError("event must have one label for each value.")
        betas = mask * tree.values("beta_r")
        common = betas * tree.values("shared") * (entry.event is not None)
        scatter = np.sqrt(((betas - common) ** 2).sum() + entry.error**2)
        if not (mask.any() and scatter > 0):
            raise InputError(
                f'"{entry.factor}" has no beta_r that differs from item to item, so one exact '
                "measurement would fix it. Give the measurements an error."
            )
        masks.append(mask)
        values.append(np.log(numbers))
        limits.append(np.where(reached, 1e4, np.log(numbers)))
        scatters.append(np.full(len(numbers), scatter))
        commons.append(np.tile(common, (len(numbers), 1)))
        events += labels.tolist()
    owner = data("measured_set", np.repeat(np.arange(len(values)), [len(v) for v in values]))
    centre = (data("measured_factors", np.array(masks, float)) * logs).sum(axis=1)[owner]
    if (common := np.vstack(commons)).any():
        centre += _event_terms(tree, common, events)
    pm.CustomDist(
        "measured",
        centre,
        data("measured_scatter", np.concatenate(scatters)),
        data("measured_limit", np.concatenate(limits)),
        logp=graphs.censored_logp,
        random=graphs.censored_draw,
        observed=data("measured_logs", np.concatenate(values)),
    )


def correlations(tree: FactorTree, stated: float | None) -> NDArray[np.float64]:
    """By state, the correlation of log capacity between items in one earthquake."""
    variances = tree.membership * tree.values("beta_r") ** 2
    implied = variances @ tree.values("shared") / variances.sum(axis=1)
    return implied if stated is None else np.full(len(implied), float(stated))


def _observe_shakings(tree: FactorTree, log_capacity: Tensor, shakings: Shakings) -> None:
    intensity = column(shakings.intensity, "intensity")
    failures, items = (
        whole(getattr(shakings, k), k, len(intensity)) for k in ("failures", "items")
    )
    require(np.isfinite(intensity) & (failures <= items), "there are more failures than items")
    require((intensity > 0) | (failures == 0), "there is a failure at intensity 0")
    states = np.broadcast_to(np.asarray(shakings.state, object), intensity.shape)
    state = np.array([tree.state_index(name) for name in states])
    labels = np.arange(len(state)) if shakings.event is None else np.asarray(shakings.event, str)
    if np.shape(labels) != intensity.shape:
        raise InputError("event must have one label for each row.")
    event = np.unique(labels, return_inverse=True)[1]
    rho = correlations(tree, shakings.correlation)[state]
    beta = np.sqrt(tree.membership @ tree.values("beta_r") ** 2)[state]
    felt = (intensity > 0) & (items > 0)
    joint = felt & (np.bincount(event, items * felt)[event] > 1) & (rho != 0)

    def probits(name: str, rows: NDArray) -> Tensor:
        gap = data(f"{name}_log_intensity", np.log(intensity[rows]))
        return (gap - log_capacity[data(f"{name}_state", state[rows])]) / data(
            f"{name}_beta", beta[rows]
        )

    if (alone := felt & ~joint).any():
        pm.CustomDist(
            "failures",
            data("items", items[alone]),
            probits("alone", alone),
            logp=graphs.stripe_logp,
            random=graphs.binomial_draw,
            dtype="int64",
            observed=data("observed_failures", failures[alone]),
        )
    if not joint.any():
        return
    if not 0 <= rho[joint].min() <= rho[joint].max() <= _MOST_CORRELATION:
        raise InputError(
            f"The correlation within an earthquake must be from 0 to {_MOST_CORRELATION}. State "
            "one, or give a beta_r to some factor that is not shared."
        )
    # Each earthquake's common term is integrated out, on a grid finer than its integrand's peak.
    event, rho = np.unique(event[joint], return_inverse=True)[1], rho[joint]
    failures, items = failures[joint], items[joint]
    mixed = np.minimum(np.bincount(event, failures), np.bincount(event, items - failures))
    sharpness = max(1.5 * mixed.max(), 2 * np.log(np.bincount(event, items).max()) + 1)
    step = min(0.5, np.sqrt((1 - rho.max()) / rho.max() / sharpness))
    grid = np.arange(-8, 8 + step, step)
    common: Any = data("event_grid", grid)
    loading = data("joint_loading", np.sqrt(rho))[:, None]
    z = (probits("joint", joint)[:, None] - loading * common) / pt.sqrt(1 - loading**2)
    rows = graphs.binomial_logp(
        data("joint_failures", failures)[:, None], data("joint_items", items)[:, None], z
    )
    prior = np.tile(-(grid**2) / 2 + np.log(step / np.sqrt(2 * np.pi)), (int(event.max()) + 1, 1))
    by_event = pt.inc_subtensor(data("event_prior", prior)[data("joint_event", event)], rows)
    pm.Potential("earthquakes", pt.logsumexp(by_event, axis=1))


def safety_factors(
    tree: FactorTree,
    *,
    measured: Sequence[Measurements] = (),
    shakings: Shakings | None = None,
) -> pm.Model:
    """The tree as a graph. `knowledge` is epistemic, and sets `factor_median` and
    `median_capacity`; `chance` then sets `factor_value` and `capacity`.

    `g` is the capacity less the `pm.Data` `intensity`, in the state numbered by `state_index`.
    """
    coords = {"factor": [factor.name for factor in tree.factors], "state": list(tree.states)}
    with pm.Model(coords=coords) as model:
        median, beta_r, beta_u = (
            data(f"stated_{key}", tree.values(key), dims="factor")
            for key in ("median", "beta_r", "beta_u")
        )
        applies = data("membership", tree.membership, dims=("state", "factor"))
        log_design = pt.log(data("design_intensity", float(tree.design_intensity)))
        logs = pt.log(median) + beta_u * pm.Normal("knowledge", dims="factor")
        log_capacity = log_design + (applies * logs).sum(axis=1)
        pm.Deterministic("factor_median", pt.exp(logs), dims="factor")
        pm.Deterministic("median_capacity", pt.exp(log_capacity), dims="state")

        actual = logs + beta_r * pm.Normal("chance", dims="factor")
        pm.Deterministic("factor_value", pt.exp(actual), dims="factor")
        capacity = pt.exp(log_design + (applies * actual).sum(axis=1))
        capacity = pm.Deterministic("capacity", capacity, dims="state")
        chosen = pt.eq(pt.arange(len(tree.states)), data("state_index", 0))
        intensity = data("intensity", float(tree.design_intensity))
        pm.Deterministic("g", (capacity * chosen).sum() - intensity)

        if measured:
            _observe_values(tree, logs, measured)
        if shakings:
            _observe_shakings(tree, log_capacity, shakings)
    return model
