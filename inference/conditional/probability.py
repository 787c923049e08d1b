"""The probability of failure at each draw of what is not known, and at each value of some data."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from pytensor.graph.traversal import ancestors
from scipy import special

from ...data.results.findings import SAMPLE_DIMS
from ...data.workers import one_thread
from ..graphs.batching import side_by_side
from ..graphs.variables import data_named
from ..reliability.estimate import stream
from ..reliability.limit_state import margin
from .derive import CHEAP_WORK, TOLERANCE, Aim, Relevance, derive, probit_error
from .margin import Cases, Margin, evenly
from .series import SeriesSystem

_MOST_ERROR = 0.02
"""In a probit, against a finer rule. It is about 2% of a probability near a half."""
_WORTH_ANOTHER_WAY = 3e7
"""Evaluations of g that take about as long as preparing one more way to integrate it."""

Rows = Mapping[str, ArrayLike]
"""For some `pm.Data`, by name, a value in each row. Arrays have the rows on their first axis."""


class HeldMargin:
    """A model's margin, with the variables in `draws` held and the data in `at` given by row.

    `draws` may also have values of a `pm.Data` that differs from draw to draw.
    """

    def __init__(self, model: pm.Model, g: str, draws: xr.Dataset, at: Rows) -> None:
        drawn = [v for v in (*model.free_RVs, *model.data_vars) if v.name in draws]
        read = set(ancestors([model[g]], blockers=drawn))
        self.names = [str(variable.name) for variable in drawn if variable in read]
        """The held variables that g reads."""
        self.data_names = list(at)
        parameters = {model[name]: draws[name].to_numpy()[0, 0] for name in self.names}
        data = {data_named(model, name): np.asarray(values)[0] for name, values in at.items()}
        self.margin = Margin(model, margin(model, g), parameters, data)
        rows = self.parameters(draws) if self.names else np.zeros((1, 0))
        ends = np.unique(np.r_[rows.argmin(axis=0), rows.argmax(axis=0)]).astype(int)
        self.tested = np.vstack([evenly(rows, 8), evenly(rows[ends], 6)])
        """Rows of parameters at which to test a rule: ordinary ones, and the most extreme."""

    def parameters(self, draws: xr.Dataset) -> NDArray[np.float64]:
        arrays = [draws[name].transpose(*SAMPLE_DIMS, ...).to_numpy() for name in self.names]
        return side_by_side(arrays, draws.sizes["chain"] * draws.sizes["draw"])

    def data(self, at: Rows) -> NDArray[np.float64]:
        arrays = [np.asarray(at[name], float) for name in self.data_names]
        return side_by_side(arrays, len(arrays[0]) if arrays else 1)


def down_to(smallest: float) -> Relevance:
    """Probabilities matter as far out as this, in either tail."""
    reach = -float(special.ndtri(smallest))
    return lambda probits: (-reach, min(reach, 4.0))


class ConditionalProbability:
    """P(g <= 0) given the variables in `draws` and the data in `at`. All the rest is chance.

    The way to integrate is chosen once, for those draws and rows, so that it is exact enough down
    to the `smallest` probability. It then serves other draws and rows like them. Data that are
    not in `at` keep the values that they have now. If only few probabilities will be wanted, give
    their `count`: no time is then spent in search of a cheaper way.
    """

    def __init__(
        self,
        model: pm.Model,
        g: str,
        draws: xr.Dataset,
        at: Rows,
        smallest: float = 1e-8,
        tolerance: float = TOLERANCE,
        count: float = np.inf,
    ) -> None:
        with one_thread():
            self.held = HeldMargin(model, g, draws, at)
            self._cases = Cases(self.held.tested, self.held.data(at))
            self._relevance = down_to(smallest)
            cheap_work = max(CHEAP_WORK, _WORTH_ANOTHER_WAY / count)
            aim = Aim(self._cases.some(14, 12), tolerance, self._relevance, cheap_work)
            series = SeriesSystem.of(self.held.margin, aim)
            self.conditional = series or derive(self.held.margin, aim)

    @property
    def names(self) -> list[str]:
        """The variables that draws must have."""
        return self.held.names

    def probits(self, draws: xr.Dataset, at: Rows) -> NDArray[np.float64]:
        """z such that failure has probability Phi(z), by draw (chain after chain) and row."""
        with one_thread():
            return self.conditional.probits(Cases(self.held.parameters(draws), self.held.data(at)))

    def __call__(self, draws: xr.Dataset, at: Rows) -> NDArray[np.float64]:
        return special.ndtr(self.probits(draws, at))

    def fault(self, seed: int) -> str:
        """Why it is not to be trusted, if direct sampling of g or a finer rule contradicts it."""
        conditional, cases = self.conditional, self._cases.some(4, 24)
        with one_thread():
            words = conditional.disagreement(cases.some(3, 12), 20_000, stream(seed, 33))
            used, finer = (conditional.probits(cases, finer) for finer in (False, True))
        if not words and (error := probit_error(used, finer, self._relevance)) > _MOST_ERROR:
            words = f"a finer rule changes its probit by {error:.2g}"
        return words and f"The probability of failure is not accurate enough: {words}."

    def __str__(self) -> str:
        return f"Probabilities are derived from the margin {self.conditional}."
