"""Quadrature rules over standard normals: products of Gauss's rules, or quasi-random points."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

_ORDERS = (2, 3, 4, 6, 9, 13, 19, 28, 42, 63, 95, 142, 213, 320, 480, 720, 1080)
_LIGHTEST = 1e-17
_WIDENING = 2.5

Nodes = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Points in rows, and their weights."""


def product(factors: Iterable[Nodes]) -> Nodes:
    """Every combination of the factors' points, but for those that weigh nothing."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    for more, shares in factors:
        points = np.hstack([np.repeat(points, len(more), axis=0), np.tile(more, (len(points), 1))])
        weights = np.outer(weights, shares).ravel()
        points, weights = points[weights > _LIGHTEST], weights[weights > _LIGHTEST]
    return points, weights


@cache
def _gauss(order: int, uniform: bool) -> Nodes:
    """Hermite's rule, or Legendre's for a variable that is uniform."""
    points, weights = (special.roots_legendre if uniform else special.roots_hermitenorm)(order)
    points = special.ndtri((points + 1) / 2) if uniform else points
    return points[:, None], weights / weights.sum()


@dataclass(frozen=True)
class Gauss:
    """`levels` has each axis's place in the list of orders."""

    uniform: tuple[bool, ...]
    levels: tuple[int, ...]

    def nodes(self) -> Nodes:
        orders = (_ORDERS[min(level, len(_ORDERS) - 1)] for level in self.levels)
        return product(map(_gauss, orders, self.uniform))

    @property
    def has_room(self) -> bool:
        return max(self.levels, default=0) + 2 < len(_ORDERS)

    def raised(self, axis: int, steps: int = 1) -> "Gauss":
        levels = list(self.levels)
        levels[axis] += steps
        return replace(self, levels=tuple(levels))

    def reaching_the_tails(self, axis: int) -> "Gauss":
        """A higher order on one axis, whose nodes go far enough out to meet a rare failure."""
        return self.raised(axis, max(2, _ORDERS.index(19) - self.levels[axis]))

    def finer(self) -> "Gauss":
        steps = 2 if len(self.levels) <= 2 else 1
        return replace(self, levels=tuple(level + steps for level in self.levels))

    def __str__(self) -> str:
        return f"Gauss quadrature at {len(self.nodes()[1]):,} points"


@dataclass(frozen=True)
class QuasiRandom:
    """Sobol's points. Their first and most even coordinate runs `toward` failure, and is widened
    so that the points reach both tails."""

    toward: NDArray[np.float64]
    count: int

    def nodes(self) -> Nodes:
        size = len(self.toward)
        sobol = qmc.Sobol(size, bits=52, rng=np.random.default_rng(self.count))
        shares = sobol.random(self.count)
        shares[:, 0] = (np.floor(shares[:, 0] * self.count) + 0.5) / self.count
        z = special.ndtri(np.clip(shares, 1e-15, 1 - 1e-15))
        scales = np.full(size, min(1 + 1 / size, 1.25))
        scales[0] = _WIDENING if self.toward.any() else scales[0]
        weights = special.softmax((z**2 * (1 - scales**2)).sum(axis=1) / 2)
        turned = np.linalg.qr(np.column_stack([self.toward, np.eye(size)]))[0]
        return (z * scales) @ turned.T, weights

    def finer(self) -> "QuasiRandom":
        return replace(self, count=4 * self.count)

    def __str__(self) -> str:
        return f"{self.count:,} quasi-random points"


Rule = Gauss | QuasiRandom
