"""Posterior means of positive quantities, such as annual rates, however far out they are carried.

On a steep hazard a mean rate belongs to capacities several standard deviations down, where a
chain of draws never goes. Importance sampling of the model's own density does go there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from ...data.workers import one_thread
from ..reliability.estimate import stream
from .averages import ROUGHEST, UNSETTLED, Means, as_columns, labelled_means, of_draws
from .integral import flattened
from .posterior import Posterior, Unavailable
from .student import Student, StudentMixture, effective_size, normalised

_ROUNDS = 12
_MOST_COMPONENTS = 48
_MOST_SAMPLES = 400_000
_BLOCK = 10_000


@dataclass(frozen=True)
class WeightedDraws:
    """`draws`, as one chain, whose `weights` sum to 1. The `mean` and its `cov` are by column."""

    draws: xr.Dataset
    weights: NDArray[np.float64]
    mean: NDArray[np.float64]
    cov: NDArray[np.float64]


class _Sampler:
    """One importance density for several means: the posterior's, and a component for each."""

    def __init__(
        self, posterior: Posterior, quantities: Callable[[xr.Dataset], xr.Dataset], seed: int
    ) -> None:
        self.posterior, self.quantities, self.rng = posterior, quantities, stream(seed, 23)
        self.proposal = posterior.evidence.proposal

    def _named(self, points: NDArray) -> xr.Dataset:
        posterior = self.posterior
        return posterior.density.as_draws(posterior.wanted, posterior.values(points), 1)

    def _sample(self, count: int) -> tuple[NDArray, NDArray, NDArray]:
        """Points, their log weights and the quantities at each. Points that weigh nothing go."""
        points = self.proposal.sample(self.rng, count)
        logs = self.posterior.log_density(points) - self.proposal.log_density(points)
        logs -= self.posterior.evidence.log_value
        kept = logs > -150
        return points[kept], logs[kept], as_columns(self.quantities(self._named(points[kept])))

    def adapt(self, columns: NDArray) -> None:
        size = self.posterior.dimension
        wanted, settled = 100 + 10 * size, 0
        for _ in range(_ROUNDS):
            points, logs, values = self._sample(max(_BLOCK // 2, 200 * size))
            with np.errstate(divide="ignore"):
                products = logs + np.log(values[:, columns].T)
            products = products[np.isfinite(products).any(axis=1)]
            if not len(products):
                return
            components = []
            for product in products:
                weights = flattened(product, wanted)
                # A few points would give too narrow a density, and the search would stall.
                if (effective := effective_size(weights)) > 8 + 2 * size:
                    components.append(Student.fitted(points, weights, effective))
                else:
                    components.append(Student.about(weights @ points, np.eye(size)))
            toward = StudentMixture.of(components)
            toward = toward.blended(toward.widened(1.3), 0.2)
            self.proposal = self.posterior.evidence.proposal.blended(toward, 0.6)
            settled += all(effective_size(normalised(product)) > wanted for product in products)
            if settled == 2:
                return

    def estimate(self, columns: NDArray, target: float, most: int) -> WeightedDraws:
        """Sample until the means of `columns` have the target COV."""
        points, weights, values = [], [], []
        while True:
            sampled, logs, block = self._sample(_BLOCK)
            points.append(sampled)
            weights.append(np.exp(logs))
            values.append(block)
            shares, table = np.concatenate(weights), np.vstack(values)
            shares /= shares.sum()
            mean = shares @ table
            deviations = shares[:, None] * (table / np.where(mean > 0, mean, 1) - 1)
            cov = np.sqrt((deviations**2).sum(axis=0))
            if cov[columns].max() <= target or len(weights) * _BLOCK >= most:
                return WeightedDraws(self._named(np.vstack(points)), shares, mean, cov)


def weighted_draws(
    model: pm.Model,
    draws: xr.Dataset,
    names: Sequence[str],
    quantities: Callable[[xr.Dataset], xr.Dataset],
    at_draws: xr.Dataset,
    seed: int,
    target_cov: float = 0.02,
    most_samples: int = _MOST_SAMPLES,
) -> WeightedDraws | None:
    """A sample of the variables in `names` that gives the means of `quantities`, a function of
    those variables by chain and draw, to half the target.

    `draws` has the model's free variables, and `at_draws` the quantities at those draws. There
    is no sample if the draws are enough. Raises `Unavailable` if none can be had.
    """
    _, cov, is_doubtful = of_draws(at_draws, draws)
    rough = np.flatnonzero(is_doubtful | (cov > target_cov / 2))
    if not len(rough):
        return None
    with one_thread():
        posterior = Posterior(model, draws, [model[name] for name in names], seed)
        wanted = list(at_draws.data_vars)
        sampler = _Sampler(posterior, lambda named: quantities(named)[wanted], seed)
        sampler.adapt(rough[np.argsort(-cov[rough])[:_MOST_COMPONENTS]])
        return sampler.estimate(rough, target_cov / 2, most_samples)


def posterior_means(
    model: pm.Model,
    draws: xr.Dataset,
    names: Sequence[str],
    quantities: Callable[[xr.Dataset], xr.Dataset],
    at_draws: xr.Dataset,
    seed: int,
    target_cov: float = 0.02,
    most_samples: int = _MOST_SAMPLES,
) -> Means:
    """The means of `quantities`, from the draws or from `weighted_draws`, whichever is better."""
    mean, cov, is_doubtful = of_draws(at_draws, draws)
    try:
        sample = weighted_draws(
            model, draws, names, quantities, at_draws, seed, target_cov, most_samples
        )
    except Unavailable as why:
        return labelled_means(at_draws, mean, cov, is_doubtful, str(why))
    if sample is None:
        return labelled_means(at_draws, mean, cov, is_doubtful, "")
    better = (sample.cov <= ROUGHEST) & (is_doubtful | (sample.cov < cov))
    mean, cov = np.where(better, sample.mean, mean), np.where(better, sample.cov, cov)
    return labelled_means(at_draws, mean, cov, is_doubtful & ~better, UNSETTLED)
