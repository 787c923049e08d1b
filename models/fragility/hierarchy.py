"""Group parameters drawn from their priors, pooled or not, in coordinates that NUTS finds easy.

The choices of coordinates here change how well the chains mix, never the prior or the posterior.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform

from ..normal import Tensor, current_model
from .earlier_posterior import EarlierPosterior
from .priors import BETWEEN_UNCERTAINTY, FragilityPrior, Parameter
from .rows import FittedRows

_WIDE = 0.6
"""A prior on a log median that is wider than this leaves its shape to the data."""


class Stretch(Transform):
    """Sample asinh of a variable: fine steps near 0, and proportional steps far from it."""

    name = "asinh"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.arcsinh(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.sinh(value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(pt.cosh(value))


def by_member(name: str, distribution: Tensor) -> Tensor:
    """A variable of the current model, which each group draws from a `.dist()` for itself."""
    model = current_model()
    variable = change_dist_size(distribution, (model.dim_lengths["member"],))
    return model.register_rv(variable, name, dims="member")


class Hierarchy:
    """Adds `levels` (log medians) and `shapes` (everything else) to the current model.

    A `stated_level`, by group, takes the place of the first of the levels.
    """

    def __init__(
        self,
        levels: list[Parameter],
        shapes: list[Parameter],
        pooled: bool,
        stated_level: Tensor = None,
    ) -> None:
        model, self.stated_level = current_model(), stated_level
        self.columns, self.pooled = [*shapes, *levels], pooled
        model.add_coord("parameter", [column.name for column in self.columns])
        self.mean, self.log_between = _population(self.columns, pooled)
        self.shapes: Tensor = None
        if shapes:
            model.add_coord("shape", [column.name for column in shapes])
            signal = np.column_stack([c.information * c.between**2 for c in shapes])
            mean, log_between = self.mean[: len(shapes)], self.log_between[: len(shapes)]
            self.shapes = self._members("shape", mean, log_between, signal, ("member", "shape"))

    def _members(
        self, name: str, mean: Tensor, log_between: Tensor, signal: NDArray, dims: tuple[str, ...]
    ) -> Tensor:
        """Normal values by group. `signal` is the data's precision over the population's.

        A well-observed value samples best as itself, a barely observed one as an offset from its
        population. Each gets the blend that suits it.
        """
        if not self.pooled:
            return pm.Normal(f"own_{name}", mean, pt.exp(log_between), dims=dims)
        blend: Tensor = pm.Data(f"{name}_centring", np.round(signal / (1 + signal), 6), dims=dims)
        own = pm.Normal(f"own_{name}", blend * mean, pt.exp(blend * log_between), dims=dims)
        return mean + pt.exp((1 - blend) * log_between) * (own - blend * mean)

    def _position(self, name: str) -> int:
        return [column.name for column in self.columns].index(name)

    def positive(self, name: str) -> Tensor:
        """A shape parameter by group."""
        return pt.exp(self.shapes[:, self._position(name)])

    def level(
        self,
        name: str,
        near: NDArray,
        items: NDArray,
        dispersion: Tensor = None,
        shift: Tensor = 0,
        pinned: bool = False,
    ) -> Tensor:
        """A log median by group. Its data, worth `items` informative items, fix level + shift,
        and put that close to the log intensity `near`.

        Outcomes that are all alike put a wall in the likelihood, one dispersion thick. Where
        nothing else holds the level, it is sampled as its distance from the wall in dispersions,
        so that the wall is equally steep whatever the dispersion. So it is where data have
        `pinned` a curve at one point.
        """
        if name == "level" and self.stated_level is not None:
            return self.stated_level
        at, label = self._position(name), name.replace(" ", "_")
        column = self.columns[at]
        origin = pm.Data(f"{label}_origin", np.round(near, 9), dims="member") - shift
        mean, log_between = self.mean[at] - origin, self.log_between[at]
        if (
            dispersion is None
            or column.spread <= _WIDE
            or (self.pooled and items.any() and not pinned)
        ):
            signal = 6 * (items + 1) * column.between**2
            return origin + self._members(label, mean, log_between, signal, ("member",))
        spread = pt.exp(log_between) / dispersion
        own = pm.Normal(
            f"own_{label}", mean / dispersion, spread, dims="member", transform=Stretch()
        )
        return origin + dispersion * own


def parameters(
    rows: FittedRows,
    prior: FragilityPrior,
    levels: list[Parameter],
    shapes: list[Parameter],
    log_thresholds: NDArray | None = None,
) -> Hierarchy | EarlierPosterior:
    """The groups' parameters under this prior, in the current model."""
    if prior.median_prior is not None:
        level = pt.log(by_member("stated_median", prior.median_prior) / rows.reference_data())
        return Hierarchy(levels, shapes, rows.pooled, level)
    if prior.earlier is None:
        return Hierarchy(levels, shapes, rows.pooled)
    return EarlierPosterior(levels, shapes, prior.earlier, rows, log_thresholds)


def _population(columns: Sequence[Parameter], pooled: bool) -> tuple[Tensor, Tensor]:
    """The mean of each parameter over groups, and the log of its standard deviation."""

    def data(name: str, values: object) -> Tensor:
        return pm.Data(f"prior_{name}", np.asarray(values, float), dims="parameter")

    centre = data("centre", [column.centre for column in columns])
    spread = np.array([column.spread for column in columns])
    if not pooled:
        return centre, data("log_spread", np.log(spread))
    typical = np.array([column.between for column in columns])
    shared = data("shared_spread", np.sqrt(spread**2 - typical**2))
    learned = data("between_spread", [BETWEEN_UNCERTAINTY * (not c.held) for c in columns])
    return (
        centre + shared * pm.Normal("population", dims="parameter"),
        data("log_between", np.log(typical)) + learned * pm.Normal("between", dims="parameter"),
    )
