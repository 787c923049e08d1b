"""A posterior as a density, located by its draws and checked against them."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from ...data.errors import listing
from ..fitting.modes import SEARCHES, by_differences, find_modes
from ..fitting.starts import scattered_points
from ..graphs.variables import Tensor, restricted
from ..reliability.estimate import stream
from .averages import effective_draws
from .density import Density, connected
from .integral import Integral, adapted
from .student import Student, StudentMixture, effective_size, normalised

MOST_PARAMETERS = 400
MOST_SAMPLES = 3_000_000
_LEAST_DRAWS = 20
_LEAST_EFFECTIVE = 400
_FARTHEST = 5.5
"""Standard errors by which the draws may differ from the density."""


class Unavailable(Exception):
    """The integral over the model's density cannot be had. The message says why, as a clause."""


class Posterior:
    """The posterior of the free variables behind `wanted`, and of all that are tied to them.

    Its points are whitened: the draws have a mean of 0 and a unit covariance. Raises
    `Unavailable` if the draws are not those of this model with its present data.
    """

    def __init__(
        self, model: pm.Model, draws: xr.Dataset, wanted: Sequence[Tensor], seed: int
    ) -> None:
        variables, evidence = connected(model, wanted)
        if missing := [variable.name for variable in variables if variable.name not in draws]:
            raise Unavailable(f"the posterior lacks {listing(missing)}")
        self.chains, self.wanted = draws.sizes["chain"], list(wanted)
        count = self.chains * draws.sizes["draw"]
        example = {v.name: draws[v.name].to_numpy()[0, 0] for v in variables}
        size = sum(value.size for value in example.values())
        if size > MOST_PARAMETERS:
            raise Unavailable(f"there are over {MOST_PARAMETERS} parameters")
        if count < max(_LEAST_DRAWS, 2 * size):
            raise Unavailable("there are too few draws to locate the posterior")
        rng = stream(seed, 20)
        try:
            self.density = Density(model, variables, evidence, example)
            points = self.density.points_of(draws, rng)
            at_draws = self.density.logs(points).sum(axis=1)
            self._named = self.density.function_of(wanted)
        except (NotImplementedError, ValueError, IndexError, TypeError, AssertionError) as error:
            reason = (str(error) or type(error).__name__).splitlines()[0]
            raise Unavailable(f"the model's density cannot be evaluated ({reason})") from None
        if not (np.isfinite(at_draws).all() and np.ptp(points, axis=0).all()):
            raise Unavailable("the draws do not follow this model's density")

        self.dimension = points.shape[1]
        self._frame = Student.fitted(points, np.ones(count), count / 2)
        self.draws = self._frame.whitened(points)
        proposal = adapted(self.log_density, StudentMixture.fitted(self.draws, count / 2, rng), rng)
        self.far_modes = self._far_modes(seed)
        """Modes that no draw reached. Light as they are, a rare failure may lie in them."""
        if self.far_modes:
            proposal = proposal.blended(StudentMixture.of(self.far_modes), 0.2)
        self.evidence = Integral(self.log_density, proposal, rng)
        self.evidence.run(0.015, MOST_SAMPLES // 4)
        self._compare_with_draws(at_draws)

    def log_density(self, points: NDArray) -> NDArray[np.float64]:
        """Up to a constant, whose log is `evidence.log_value`."""
        return self.density.logs(self._frame.unwhitened(points)).sum(axis=1)

    def values(self, points: NDArray) -> list[NDArray]:
        """The wanted variables at each point."""
        return self._named(self._frame.unwhitened(points))

    def _far_modes(self, seed: int) -> list[Student]:
        if self.density.discrete.any():
            return []
        with_gradient = by_differences(self.log_density, np.ones(self.dimension))
        model = restricted(self.density.model, self.density.variables)
        starts = self._frame.whitened(scattered_points(model, SEARCHES, seed % 2**31))
        by_chain = self.draws.reshape(self.chains, -1, self.dimension)
        modes = find_modes(with_gradient, by_chain, starts)
        return modes.missed + modes.light

    def _compare_with_draws(self, at_draws: NDArray) -> None:
        """Draws may have been made by hand, or fitted to other data, or to another model."""
        sample = self.evidence
        weights = normalised(sample.log_weights) if len(sample.points) else np.zeros(0)
        if (effective := effective_size(weights)) < _LEAST_EFFECTIVE:
            raise Unavailable(
                "importance sampling cannot follow the posterior, or the draws are not this model's"
            )
        middle, width = np.median(at_draws), max(float(at_draws.std()), 0.1)

        def statistics(points: NDArray, logs: NDArray) -> NDArray:
            """Location, width and typical density, each bounded so that its mean is steady."""
            height = np.tanh((logs - middle) / width)
            return np.column_stack([np.tanh(points), np.exp(-(points**2) / 2), height])

        logs = sample.log_weights + sample.proposal.log_density(sample.points)
        weighted, drawn = statistics(sample.points, logs), statistics(self.draws, at_draws)
        expected = weights @ weighted
        variance = np.maximum(weights @ (weighted - expected) ** 2, drawn.var(axis=0))
        worth = effective_draws(drawn.T.reshape(drawn.shape[1], self.chains, -1))
        error = np.sqrt(variance * (1 / worth + 1 / effective))
        if (np.abs(drawn.mean(axis=0) - expected) > _FARTHEST * error + 1e-9).any():
            raise Unavailable("the draws do not follow this model's density")
