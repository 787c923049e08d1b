"""Which variables of a model matter to what."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise

from ...data.errors import InputError, suggest
from ..internals import default_transform, view_without

Tensor = Any
"""A PyTensor variable. Its operators are made at run time, which a type checker cannot follow."""

Seed = int | np.random.Generator | None


def seed_of(random_seed: Seed) -> int:
    """The number that a run records: the one given, or one drawn."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    if not (isinstance(random_seed, int | np.integer) and 0 <= random_seed < 2**63):
        raise InputError(
            f"random_seed must be a whole number from 0, or a Generator: {random_seed}."
        )
    return int(random_seed)


def operation(variable: Tensor) -> object:
    """The operation that makes a variable, without the wrapper that applies it to each entry."""
    op = variable.owner.op if variable.owner else None
    op = op.core_op if isinstance(op, Blockwise) else op
    return op.scalar_op if isinstance(op, Elemwise) else op


def named(model: pm.Model, name: str) -> Any:
    """A model's variable, or an error that suggests the nearest name."""
    if name not in model.named_vars:
        hint = suggest(name, model.named_vars, "variables")
        raise InputError(f'The model has no variable "{name}". {hint}')
    return model[name]


def data_named(model: pm.Model, name: str) -> Any:
    """One of a model's `pm.Data`, or an error that says what it is instead."""
    variable = named(model, name)
    if not isinstance(variable, SharedVariable):
        raise InputError(f'"{name}" is not a pm.Data, so it cannot be swept or given other values.')
    return variable


def random_ancestors(outputs: Iterable[Tensor]) -> list[Tensor]:
    """The named random variables behind `outputs`, whether or not a model lists them."""
    nodes = (node for node in toposort(list(outputs)) if hasattr(node.op, "ndim_supp"))
    return [output for node in nodes for output in node.outputs if output.name]


def entry_names(model: pm.Model, name: str, shape: tuple[int, ...]) -> list[str]:
    """A label for each entry of a variable, such as "load[north]"."""
    dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
    labels = [model.coords.get(dim or "") or range(n) for dim, n in zip(dims, shape, strict=False)]
    places = (", ".join(str(labels[k][i]) for k, i in enumerate(at)) for at in np.ndindex(shape))
    return [f"{name}[{place}]" if shape else name for place in places]


def labelled(
    model: pm.Model, arrays: Mapping[str, Any], leading: Mapping[str, Iterable[int]]
) -> xr.Dataset:
    """Values of a model's variables under its dimensions, after the `leading` ones."""
    variables, coords = {}, {dim: list(labels) for dim, labels in leading.items()}
    for name, array in arrays.items():
        shape = np.shape(array)[len(leading) :]
        given = model.named_vars_to_dims.get(name) or [None] * len(shape)
        dims = [dim or f"{name}_dim_{at}" for at, dim in enumerate(given)]
        for dim, size in zip(dims, shape, strict=True):
            labels = model.coords.get(dim)
            coords[dim] = list(range(size) if labels is None else labels)
        variables[name] = ((*leading, *dims), np.asarray(array))
    return xr.Dataset({k: v for k, v in variables.items() if k not in coords}, coords)


def free_ancestors(model: pm.Model, outputs: Iterable[Any]) -> list[Any]:
    """The free variables that `outputs` are, or depend on, in the model's order."""
    upstream = set(ancestors(list(outputs)))
    return [variable for variable in model.free_RVs if variable in upstream]


def depends_on(variable: Tensor, other: Tensor) -> bool:
    return other in set(ancestors([variable]))


def epistemic_variables(model: pm.Model, epistemic: Sequence[str] | str) -> list[Any]:
    """The free variables behind the names, with all that they depend on."""
    chosen = []
    for name in [epistemic] if isinstance(epistemic, str) else epistemic:
        chosen.append(named(model, name))
        if not free_ancestors(model, chosen[-1:]):
            raise InputError(f'"{name}" is not random, so it cannot be epistemic.')
    return free_ancestors(model, chosen)


def learned_variables(model: pm.Model, epistemic: Sequence[str] | str = ()) -> list[Any]:
    """The variables that observations depend on, and those named as epistemic."""
    evidence = [*model.observed_RVs, *model.potentials]
    return free_ancestors(model, [*evidence, *epistemic_variables(model, epistemic)])


def _kinds(transform: Any) -> set[str]:
    """The names of PyMC's own transforms in a chain. Those to positive numbers count as one."""
    parts = [type(part) for part in getattr(transform, "transform_list", [transform])]
    own = (part.__name__ for part in parts if part.__module__.startswith("pymc."))
    return {name.replace("LogExpM1", "LogTransform") for name in own}


def is_constrained(model: pm.Model, variable: Any) -> bool:
    """Whether a transform, such as `ordered`, confines a variable. Only a fit honours that."""
    usual = default_transform(variable)
    return bool(_kinds(model.rvs_to_transforms.get(variable)) - _kinds(usual))


def restricted(model: pm.Model, kept: Sequence[Any]) -> pm.Model:
    """A view of the model without its other free variables, or anything that depends on them."""
    dropped = set(model.free_RVs) - set(kept)
    if not dropped:
        return model
    dropped |= {d for d in model.deterministics if dropped & set(free_ancestors(model, [d]))}
    return view_without(model, dropped)
