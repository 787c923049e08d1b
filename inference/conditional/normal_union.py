"""The probability that any of several correlated standard normals passes its own limit.

It is a sum over which of them is the first to pass, so that rare failures keep their relative
accuracy. Each term is an orthant probability, and so is survival. `indices` are the limits, with
the members on the last axis, and `correlation` has them on its last two.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from ..graphs.batching import VALUES_IN_BLOCK

POINTS = 512
"""Enough for an error of about 0.002 in the probit."""
_FEWER_POINTS = (16, 64, 256)
_CHECKED_DRAWS = 3
_FARTHEST = 37.0
_SETTLED = 7.0
"""Beyond this probit, the approximation is left as it is."""

Orthant = Callable[[NDArray, NDArray], NDArray]
"""The probability that all the members are below their limits. The cases are on the last axis."""


def _by_matched_moments(limits: NDArray, covariance: NDArray) -> NDArray[np.float64]:
    """Mendell and Elston's approximation: given that one member is below its limit, the others
    are taken to be normal still."""
    probability = np.ones(limits.shape[-1])
    while len(limits):
        deviation = np.sqrt(np.maximum(covariance[0, 0], 1e-12))
        z = np.clip(limits[0] / deviation, -_FARTHEST, _FARTHEST)
        below = special.ndtr(z)
        probability *= below
        fall = np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * below)
        loadings = covariance[0, 1:] / deviation
        limits = limits[1:] + fall * loadings
        covariance = covariance[1:, 1:] - (fall * (fall + z) * loadings)[:, None] * loadings
    return probability


@cache
def _shares(size: int, points: int) -> NDArray[np.float64]:
    return qmc.Sobol(size, scramble=False).random(points).T + 0.5 / points


def _by_genz(points: int, limits: NDArray, covariance: NDArray) -> NDArray[np.float64]:
    """Genz's method: each member in turn is drawn below its limit, given those before it."""
    size = len(limits)
    root = np.linalg.cholesky(np.moveaxis(covariance, -1, 0) + 1e-10 * np.eye(size))
    drawn, probability = np.zeros((len(root), size, points)), np.ones((len(root), points))
    for at, shares in enumerate(_shares(size, points)):
        mean = (root[:, at, None, :at] @ drawn[:, :at])[:, 0] if at else 0.0
        below = special.ndtr((limits[at, :, None] - mean) / root[:, at, at, None])
        probability *= below
        if at < size - 1:
            drawn[:, at] = special.ndtri(np.maximum(below * shares, 1e-300))
    return probability.mean(axis=1)


def _of_block(orthant: Orthant, limits: NDArray, correlation: NDArray) -> NDArray[np.float64]:
    fails, survives = np.zeros(limits.shape[-1]), orthant(limits, correlation)
    for first in range(len(limits)):
        members, signs = [first, *range(first)], np.r_[-1.0, np.ones(first)][:, None]
        turned = correlation[np.ix_(members, members)] * (signs[:, None] * signs)
        fails += orthant(signs * limits[members], turned)
    rarer = special.ndtri(np.minimum(fails, survives) / (fails + survives))
    return np.where(fails < survives, 1, -1) * np.maximum(rarer, -_FARTHEST)


def union_probit(indices: NDArray, correlation: NDArray, points: int = POINTS) -> NDArray:
    """z such that the union has probability Phi(z). With no `points` it is approximated."""
    size = indices.shape[-1]
    orthant = partial(_by_genz, points) if points else _by_matched_moments
    limits, matrices = indices.reshape(-1, size), correlation.reshape(-1, size, size)
    probits = np.empty(len(limits))
    step = max(1, VALUES_IN_BLOCK // (4 * size * max(size, points)))
    for start in range(0, len(limits), step):
        block = slice(start, start + step)
        cases_last = (np.moveaxis(part[block], 0, -1).copy() for part in (limits, matrices))
        probits[block] = _of_block(orthant, *cases_last)
    return probits.reshape(indices.shape[:-1])


def union_probits_of_draws(
    indices: NDArray,
    correlation: NDArray,
    is_exact_enough: Callable[[NDArray, NDArray], bool],
    points: int = POINTS,
) -> NDArray[np.float64]:
    """`union_probit` by draw and case, the first two axes, in far less time.

    A cheap estimate has much the same error at every draw of a case. That error is measured at
    the average draw and taken off, and the result is checked at a few draws. Where it is not
    exact enough beside their full estimates, the next dearer estimate is tried.
    """
    order = np.argsort(indices.mean(axis=0), axis=-1)[None]
    indices = np.take_along_axis(indices, order, axis=-1)
    correlation = np.take_along_axis(correlation, order[..., None], axis=-2)
    correlation = np.take_along_axis(correlation, order[..., None, :], axis=-1)
    if len(indices) <= 2 * _CHECKED_DRAWS:
        return union_probit(indices, correlation, points)

    probits = union_probit(indices, correlation, 0)
    for case in np.flatnonzero(np.abs(probits).min(axis=0) < _SETTLED):
        draws = indices[:, case], correlation[:, case]
        ranked = np.argsort(probits[:, case])
        checked = ranked[np.linspace(0, len(ranked) - 1, _CHECKED_DRAWS).astype(int)]
        limits, matrices = (np.concatenate([v.mean(axis=0)[None], v[checked]]) for v in draws)
        full = union_probit(limits, matrices, points)
        for fewer in (0, *_FEWER_POINTS):
            cheap = union_probit(limits, matrices, fewer)
            error = np.clip(cheap[0], -_SETTLED, _SETTLED) - np.clip(full[0], -_SETTLED, _SETTLED)
            if is_exact_enough(cheap[1:] - error, full[1:]):
                break
        else:
            fewer, error = points, 0.0
        probits[:, case] = (union_probit(*draws, fewer) if fewer else probits[:, case]) - error
    return probits
