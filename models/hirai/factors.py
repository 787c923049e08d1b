"""The tree of factors, and the expressions for the inelastic one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...data.errors import InputError, suggest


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

    Its value is `median` times an uncertainty times a scatter. Those are lognormal about 1, with
    the log standard deviations `beta_u` and `beta_r`. For another family, give `uncertainty` or
    `scatter` instead, as a PyMC `.dist()` of positive values.
    """

    name: str
    median: float
    beta_r: float = 0.0
    beta_u: float = 0.0
    states: Sequence[str] | None = None
    shared: bool = False
    scatter: Any = None
    uncertainty: Any = None

    @property
    def scatters(self) -> bool:
        return self.beta_r > 0 or self.scatter is not None

    @property
    def is_uncertain(self) -> bool:
        return self.beta_u > 0 or self.uncertainty is not None

    @property
    def is_lognormal(self) -> bool:
        """Whether `beta_r` and `beta_u` say all about it."""
        return self.scatter is None and self.uncertainty is None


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
            for dispersion, table in (("beta_r", "scatter"), ("beta_u", "uncertainty")):
                if getattr(factor, dispersion) and getattr(factor, table) is not None:
                    raise InputError(
                        f'Give "{factor.name}" its {dispersion} or its {table}, not both.'
                    )
            if any(name.startswith(factor.name + "/") for name in names):
                raise InputError(f'"{factor.name}" is both a factor and a branch. Rename one.')
            for state in factor.states or ():
                self.state_index(state)
        for state in self.states:
            if not self.under("", state) @ self.values("scatters"):
                raise InputError(
                    f'No factor of the state "{state}" has a beta_r above 0, or a scatter.'
                )

    def state_index(self, state: str) -> int:
        if state not in self.states:
            raise InputError(f'"{state}" is not a state. {suggest(state, self.states, "states")}')
        return list(self.states).index(state)

    def values(self, key: str) -> NDArray[np.float64]:
        return np.array([getattr(factor, key) for factor in self.factors], float)

    def distributions(self, key: str, among: NDArray | bool = True) -> dict[int, Any]:
        """By a factor's place, each `scatter` or each `uncertainty` that is stated."""
        chosen = np.flatnonzero(np.ones(len(self.factors)) * among).tolist()
        stated = {at: getattr(self.factors[at], key) for at in chosen}
        return {at: value for at, value in stated.items() if value is not None}

    @property
    def is_lognormal(self) -> bool:
        return all(factor.is_lognormal for factor in self.factors)

    @property
    def shared(self) -> NDArray[np.bool_]:
        """Which factors have a scatter that belongs to the earthquake."""
        return np.array([factor.shared and factor.scatters for factor in self.factors])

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
