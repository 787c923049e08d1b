"""State that items failed or survived. Their likelihood is derived from the margin."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors

from ..data.outcome_engine import outcome_engine
from .normal import Tensor


def by_item(name: str, typical: ArrayLike) -> Any:
    """An input that differs from item to item, and is no part of the model. Key `at` by it."""
    return pytensor.shared(np.asarray(typical), name)


def afresh(name: str, distribution: Tensor) -> Tensor:
    """A `.dist()` that each item draws for itself, and that is no part of the model."""
    distribution.name = name
    return distribution


def observe(
    name: str,
    margins: Sequence[Tensor],
    failed: ArrayLike,
    *,
    trials: ArrayLike | None = None,
    at: Mapping[Tensor, ArrayLike] | None = None,
    epistemic: Sequence[str] = (),
    selection: ArrayLike | None = None,
) -> None:
    """Add outcomes to the current model, as `inference.observe_outcomes` adds them to a copy.

    The margins are tensors, and `at` is keyed by `pm.Data` or by what `by_item` returns. Add other
    evidence first: the items share all that it bears on, and the `epistemic` variables. Where items
    were chosen by their outcomes, `selection` has each state's relative chance of being chosen.
    """
    outcome_engine()(
        margins, failed, name=name, trials=trials, at=at, epistemic=epistemic, selection=selection
    )


def random_among(model: pm.Model, names: Sequence[str]) -> list[str]:
    """Those of the names that the model has, and that are random in it. A user may fix any."""
    free = set(model.free_RVs)
    present = [name for name in names if name in model.named_vars]
    return [name for name in present if free & set(ancestors([model[name]]))]
