"""Draws for several fits whose samples share their items, made from the posterior of one."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ...data.results.findings import SAMPLE_DIMS


class CoupledDraws:
    """From the `posterior` of a sample of `fitted_items`, `count` draws for each other sample.

    The variables must be measured from each sample's own estimates and in its own units, so that
    their posterior depends on nothing but the number of items.

    An item that pulls one sample's estimate pulls the others' too. Each draw weights all the
    `items` at random, and a variable goes to the posterior quantile that those weights point to.
    Without this, a comparison between samples would look surer or less sure than it is.
    """

    def __init__(
        self,
        posterior: xr.Dataset,
        fitted_items: int,
        items: int,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._fitted_items, self._weights = fitted_items, rng.standard_normal((count, items))
        size = int(np.prod([posterior.sizes[dim] for dim in SAMPLE_DIMS]))
        self._ordered = {
            name: np.sort(draws.to_numpy().reshape(size, -1), axis=0)
            for name, draws in posterior.data_vars.items()
        }

    def _of_variable(self, name: str, used: NDArray, influence: NDArray) -> NDArray[np.float64]:
        pulls, ordered = influence.reshape(len(influence), -1), self._ordered[name]
        scores = self._weights[:, used] @ pulls / np.maximum(np.linalg.norm(pulls, axis=0), 1e-12)
        ranks = np.minimum(special.ndtr(scores) * len(ordered), len(ordered) - 1).astype(int)
        values = np.take_along_axis(ordered, ranks, axis=0)
        return values.reshape(-1, *influence.shape[1:]) * np.sqrt(self._fitted_items / len(pulls))

    def of_sample(self, used: NDArray, influence: Mapping[str, NDArray]) -> dict[str, NDArray]:
        """`used` marks the sample's items. `influence` has, for each variable, their pulls on its
        estimate along its first axis."""
        return {name: self._of_variable(name, used, pulls) for name, pulls in influence.items()}
