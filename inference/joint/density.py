"""A model's own log density at many points at once, in PyMC's unconstrained space.

A discrete variable is spread evenly over the unit interval about each of its values. The density
is then continuous in kind, and its integrals are the sums that they stand for.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from ..conditional.observed import log_density_terms
from ..graphs.batching import RowFunction, pt, side_by_side
from ..graphs.variables import Tensor, free_ancestors, labelled
from ..internals import interpreted


def _parents(model: pm.Model, factor: Tensor) -> set[Tensor]:
    """The free variables that a variable's density, or a potential, reads directly."""
    start = factor.owner.inputs if factor in model.basic_RVs else [factor]
    return set(ancestors(start, blockers=model.basic_RVs)) & set(model.free_RVs)


def connected(model: pm.Model, wanted: Sequence[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
    """The free variables on which the posterior of `wanted` depends, and the evidence on them."""
    evidence = [*model.observed_RVs, *model.potentials]
    relevant = free_ancestors(model, [*wanted, *evidence])
    links = {factor: _parents(model, factor) for factor in evidence}
    links |= {variable: _parents(model, variable) | {variable} for variable in relevant}
    reached = set(free_ancestors(model, wanted))
    while more := [group for group in links.values() if group & reached and group - reached]:
        reached = reached.union(*more)
    return (
        [variable for variable in relevant if variable in reached],
        [factor for factor in evidence if links[factor] & reached],
    )


def unconstrained(model: pm.Model, variable: Tensor) -> Tensor:
    """The graph of a free variable's value in the space in which it is sampled."""
    transform = model.rvs_to_transforms.get(variable)
    return variable if transform is None else transform.forward(variable, *variable.owner.inputs)


class Density:
    """The log prior of some free `variables`, and the log likelihood of some `evidence`.

    `example` has one possible value of each variable, by name. Points are rows.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Sequence[Tensor],
        evidence: Sequence[Tensor],
        example: Mapping[str, NDArray],
    ) -> None:
        self.model, self.variables, self.evidence = model, list(variables), list(evidence)
        self._example = {variable: np.asarray(example[variable.name]) for variable in variables}
        self._forward = RowFunction(
            {variable: value.shape for variable, value in self._example.items()},
            [unconstrained(model, variable) for variable in variables],
        )
        parts = self._forward(side_by_side(list(self._example.values()), 1))
        self._shapes = {
            model.rvs_to_values[variable]: part.shape[1:]
            for variable, part in zip(variables, parts, strict=True)
        }
        self.discrete: NDArray[np.bool_] = np.concatenate(
            [
                np.full(part.size, not variable.dtype.startswith("float"))
                for variable, part in zip(variables, parts, strict=True)
            ]
        )
        self.dimension = len(self.discrete)
        self._log_prior, self._possible = self._prior_graph()

    def _terms(self, factors: Sequence[Tensor]) -> list[Tensor]:
        with interpreted():
            terms = log_density_terms(self.model, factors)
        return [pt.cast(term, "float64").sum() for term in terms]

    def _prior_graph(self) -> tuple[Tensor, dict[Tensor, Tensor]]:
        """The log prior, and for each discrete value a stand-in that is always possible.

        An impossible value has no density, but it must not be used as an index on the way there.
        """
        total, possible = pt.zeros((), "float64"), {}
        for variable, term in zip(self.variables, self._terms(self.variables), strict=True):
            term = self._replaced([term], possible)[0]
            total += term
            if not variable.dtype.startswith("float"):
                value: Any = self.model.rvs_to_values[variable]
                stand_in = pt.switch(term > -np.inf, value, self._example[variable])
                possible[value] = value.type.filter_variable(stand_in.astype(value.dtype))
        return total, possible

    @staticmethod
    def _replaced(outputs: Sequence[Tensor], values: Mapping[Tensor, Tensor]) -> list[Tensor]:
        # In two steps, since each stand-in is itself a function of the value that it replaces.
        blanks = {value: value.type() for value in values}
        blanked = clone_replace(list(outputs), blanks)
        return clone_replace(blanked, {blanks[value]: new for value, new in values.items()})

    @cached_property
    def _logs(self) -> RowFunction:
        likelihood = sum(self._terms(self.evidence), pt.zeros((), "float64"))
        outputs = [self._log_prior, *self._replaced([likelihood], self._possible)]
        return RowFunction(self._shapes, outputs)

    def logs(self, points: NDArray) -> NDArray[np.float64]:
        """The log prior and the log likelihood, in two columns. What is undefined is impossible."""
        if not len(points):
            return np.zeros((0, 2))
        logs = np.column_stack(self._logs(points))
        return np.where(np.isfinite(logs), logs, -np.inf)

    def spread(self, points: NDArray, rng: np.random.Generator) -> NDArray[np.float64]:
        """Points with each discrete value moved at random within its unit interval."""
        return points + self.discrete * rng.uniform(-0.5, 0.5, points.shape)

    def points_of(self, draws: xr.Dataset, rng: np.random.Generator) -> NDArray[np.float64]:
        """Draws of the variables as points, chain after chain."""
        count = draws.sizes["chain"] * draws.sizes["draw"]
        rows = side_by_side([draws[v.name].to_numpy() for v in self.variables], count)
        return self.spread(side_by_side(self._forward(rows), count), rng)

    def function_of(self, named: Sequence[Tensor]) -> RowFunction:
        """Free variables and deterministics, as a function of points."""
        with interpreted():
            outputs = self.model.replace_rvs_by_values(list(named))
        return RowFunction(self._shapes, self._replaced(outputs, self._possible))

    def as_draws(
        self, named: Sequence[Tensor], values: Sequence[NDArray], chains: int
    ) -> xr.Dataset:
        """What a `function_of` some variables returned, by chain and draw."""
        arrays = {
            variable.name: array.reshape(chains, -1, *array.shape[1:])
            for variable, array in zip(named, values, strict=True)
        }
        leading = {"chain": range(chains), "draw": range(len(values[0]) // chains)}
        return labelled(self.model, arrays, leading)
