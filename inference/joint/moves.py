"""Metropolis moves of a whole population at once. None needs a gradient."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .student import Student, StudentMixture


class Population:
    """Points in rows, with the `values` that `evaluate` gives at each.

    `log_target` turns values into the log of the density that the moves preserve. The length of
    each kind of step is tuned to how often it is accepted.
    """

    def __init__(
        self,
        points: NDArray,
        values: NDArray,
        evaluate: Callable[[NDArray], NDArray],
        log_target: Callable[[NDArray], NDArray],
        rng: np.random.Generator,
    ) -> None:
        self.points, self.values, self.rng = points, values, rng
        self.evaluate, self.log_target = evaluate, log_target
        self._turn, self._stride = 0.5, 1.2 / np.sqrt(points.shape[1])

    def _offer(self, proposed: NDArray, log_correction: NDArray | float = 0.0) -> float:
        """Accept or refuse each proposed point. Return the share that was accepted."""
        there = self.evaluate(proposed)
        with np.errstate(invalid="ignore"):
            log_ratio = self.log_target(there) - self.log_target(self.values) + log_correction
        accepted = -self.rng.standard_exponential(len(proposed)) < log_ratio
        self.points = np.where(accepted[:, None], proposed, self.points)
        self.values = np.where(accepted[:, None], there, self.values)
        return float(accepted.mean())

    def _varied(self) -> NDArray[np.float64]:
        """A factor on each point's step, since no one length suits every part of a density."""
        return np.exp(0.6 * self.rng.standard_normal((len(self.points), 1)))

    def step_about(self, reference: Student) -> None:
        """A preconditioned Crank-Nicolson step, which suits many dimensions."""
        z = reference.whitened(self.points)
        turn = np.minimum(self._turn * self._varied(), 1.0)
        moved = np.sqrt(1 - turn**2) * z + turn * self.rng.standard_normal(z.shape)
        log_correction = ((moved**2).sum(axis=1) - (z**2).sum(axis=1)) / 2
        accepted = self._offer(reference.unwhitened(moved), log_correction)
        self._turn = min(self._turn * np.exp(accepted - 0.35), 1.5)

    def step_between(self, others: NDArray) -> None:
        """A step of differential evolution: along the difference of two of the `others`."""
        first, second = self.rng.integers(len(others), size=(2, len(self.points)))
        stride = self._stride * self._varied()
        accepted = self._offer(self.points + stride * (others[first] - others[second]))
        self._stride = min(self._stride * np.exp(accepted - 0.3), 1.5)

    def shapes(self, worth: float) -> list[StudentMixture]:
        """For each half of the points, a mixture fitted to the other half.

        One fitted to the very points that it moves would draw them in. `worth` is the number of
        independent points that each distinct one is worth.
        """
        return [
            StudentMixture.fitted(half, worth * len(np.unique(half[:, 0])), self.rng)
            for half in np.array_split(self.points, 2)[::-1]
        ]

    def jump(self, shapes: list[StudentMixture]) -> None:
        """Independent proposals from each half's shape. They can cross from one mode to another."""
        proposed, corrections = [], []
        for half, shape in zip(np.array_split(self.points, 2), shapes, strict=True):
            proposed.append(shape.sample(self.rng, len(half)))
            corrections.append(shape.log_density(half) - shape.log_density(proposed[-1]))
        self._offer(np.vstack(proposed), np.concatenate(corrections))
