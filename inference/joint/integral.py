"""Importance sampling of any density, from a mixture adapted by the cross-entropy method."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .student import StudentMixture, effective_size, normalised

LogDensity = Callable[[NDArray], NDArray]
"""Points in rows to the log of a density that need not integrate to 1."""

_ROUNDS = 6
_BLOCK = 20_000
_MOST_KEPT = 3_000_000
"""Numbers in the sample that an integral keeps."""


def flattened(log_weights: NDArray, wanted: float) -> NDArray[np.float64]:
    """The weights to the highest power, up to 1, at which they are worth `wanted` equal ones."""
    possible = np.isfinite(log_weights)
    weights = np.zeros(len(log_weights))
    for power in 0.7 ** np.arange(30):
        weights[possible] = normalised(power * log_weights[possible])
        if effective_size(weights) >= min(wanted, possible.sum() / 2):
            break
    return weights


def adapted(
    log_target: LogDensity, first: StudentMixture, rng: np.random.Generator
) -> StudentMixture:
    """A density to sample from. It keeps a share of `first`, and a share with heavier tails."""
    size = len(first.components[0].mean)
    count = int(np.clip(500 * size, 8000, 40_000))
    guard = first.blended(first.widened(1.5), 0.5)
    mixture, best, most_effective = first, first, 0.0
    for _ in range(_ROUNDS):
        sampled = mixture.blended(guard, 0.2)
        points = sampled.sample(rng, count)
        log_weights = log_target(points) - sampled.log_density(points)
        possible = np.isfinite(log_weights)
        if not possible.any():
            break
        effective = effective_size(normalised(log_weights))
        if effective > most_effective:
            best, most_effective = mixture, effective
        if effective > 0.6 * count:
            break
        weights = flattened(log_weights[possible], 100 + 20 * size)
        for _ in range(2):
            mixture = mixture.refitted(points[possible], weights)
    return best.blended(best.widened(1.5), 0.1).blended(guard, 0.15)


class Integral:
    """A running estimate of a density's integral. It keeps a weighted sample of the density."""

    def __init__(
        self, log_target: LogDensity, proposal: StudentMixture, rng: np.random.Generator
    ) -> None:
        self.log_target, self.proposal, self.rng = log_target, proposal, rng
        self.samples = 0
        self.points = np.zeros((0, len(proposal.components[0].mean)))
        self.log_weights = np.zeros(0)
        self._log_sum = self._log_squares = -np.inf

    def add(self, count: int) -> None:
        for start in range(0, count, _BLOCK):
            points = self.proposal.sample(self.rng, min(_BLOCK, count - start))
            logs = self.log_target(points)
            self.samples += len(points)
            possible = np.isfinite(logs)
            if not possible.any():
                continue
            points = points[possible]
            logs = logs[possible] - self.proposal.log_density(points)
            largest = logs.max()
            weights = np.exp(logs - largest)
            self._log_sum = np.logaddexp(self._log_sum, largest + np.log(weights.sum()))
            self._log_squares = np.logaddexp(
                self._log_squares, 2 * largest + np.log(weights @ weights)
            )
            if self.points.size < _MOST_KEPT:
                self.points = np.vstack([self.points, points])
                self.log_weights = np.r_[self.log_weights, logs]

    @property
    def log_value(self) -> float:
        return float(self._log_sum - np.log(max(self.samples, 1)))

    @property
    def cov(self) -> float:
        if self._log_sum == -np.inf:
            return np.inf
        concentration = np.exp(self._log_squares - 2 * self._log_sum)
        return float(np.sqrt(max(concentration - 1 / self.samples, 0)))

    def run(self, target: float, most: int) -> None:
        """Sample until the COV is at the target, or there are `most` samples.

        It gives up early if even `most` samples would leave the COV ten times the target.
        """
        while self.samples < most and self.cov > target:
            shortfall = (self.cov / target) ** 2
            if self.samples >= 5 * _BLOCK and self.samples * shortfall > 100 * most:
                break
            wanted = int(self.samples * (min(1.2 * shortfall, 6) - 1))
            self.add(min(max(wanted, _BLOCK), most - self.samples))
