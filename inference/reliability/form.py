"""Design points from several starts, and the first- and second-order probabilities they give."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special

from .limit_state import LimitState

FARTHEST = 37.0
"""Beyond this many standard deviations a probability underflows."""
_MOST_FOR_SLSQP = 200


@dataclass(frozen=True)
class DesignPoint:
    """A locally nearest point of the limit surface. `alpha` is the unit normal into failure.

    At a corner of a parallel system the surface has no one normal, and `smooth` is false.
    """

    u: NDArray[np.float64]
    alpha: NDArray[np.float64]
    smooth: bool

    @property
    def reliability_index(self) -> float:
        return float(self.alpha @ self.u)


def _hasofer_lind(state: LimitState, u: NDArray) -> NDArray:
    """Damped steps of Rackwitz and Fiessler's recursion, whose cost is linear in the dimension."""
    for _ in range(100):
        g, slope = state.gradient(u)
        if not 0 < slope @ slope < np.inf:
            break
        step = slope * (slope @ u - g) / (slope @ slope) - u
        u = u + 0.7 * step * min(1, 3 / max(float(np.linalg.norm(step)), 1e-12))
        if np.linalg.norm(step) < 1e-7:
            break
    return u


def _search(state: LimitState, start: NDArray, side: float) -> DesignPoint | None:
    """`side` is 1 if the origin is safe, and -1 if it fails."""

    @lru_cache(1)
    def evaluate(point: bytes) -> tuple[float, NDArray]:
        return state.gradient(np.frombuffer(point).copy())

    g, slope = evaluate(start.tobytes())
    scale = float(np.linalg.norm(slope))
    if not (np.isfinite(g) and 0 < scale < np.inf):
        return None
    if state.dimension > _MOST_FOR_SLSQP:
        u, solved = _hasofer_lind(state, start), False
    else:
        constraint = {
            "type": "ineq",
            "fun": lambda u: -side * evaluate(u.tobytes())[0] / scale,
            "jac": lambda u: -side * evaluate(u.tobytes())[1] / scale,
        }
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            optimum = optimize.minimize(
                lambda u: (u @ u / 2, u),
                start,
                jac=True,
                method="SLSQP",
                constraints=constraint,
                options={"maxiter": 80, "ftol": 1e-11},
            )
        u, solved = optimum.x, optimum.status == 0
    g, slope = evaluate(u.tobytes())
    steepness, distance = float(np.linalg.norm(slope)), float(np.linalg.norm(u))
    if not (0 < steepness < np.inf and abs(g) < 1e-4 * steepness and distance < FARTHEST):
        return None
    alpha = -slope / steepness
    if np.linalg.norm(u - side * distance * alpha) < 2e-3 * max(distance, 1):
        return DesignPoint(u, alpha, True)
    return DesignPoint(u, side * u / distance, False) if solved else None


def search(state: LimitState, starts: NDArray, patience: int) -> list[DesignPoint]:
    """The distinct design points reached from the origin and from `starts`, nearest first.

    The search ends once `patience` starts in a row have led to nothing new.
    """
    origin = np.zeros(state.dimension)
    side = 1.0 if state(origin[None])[0] > 0 else -1.0
    distinct: list[DesignPoint] = []
    idle = 0
    for start in (origin, *starts):
        point, idle = _search(state, start, side), idle + 1
        if point and all(np.linalg.norm(point.u - other.u) > 0.1 for other in distinct):
            distinct.append(point)
            idle = 0
        if idle > patience:
            break
    distinct.sort(key=lambda point: abs(point.reliability_index))
    nearest = abs(distinct[0].reliability_index) if distinct else 0.0
    # One that is a million times less likely than the nearest adds nothing.
    return [point for point in distinct if point.reliability_index**2 < nearest**2 + 28]


def curvatures(state: LimitState, point: DesignPoint) -> NDArray:
    """The principal curvatures, positive where the surface bends into the failure domain."""
    tangents, (_, slope) = linalg.null_space(point.alpha[None]), state.gradient(point.u)
    bending = tangents.T @ state.hessian(point.u) @ tangents / np.linalg.norm(slope)
    return np.linalg.eigvalsh(bending) if np.isfinite(bending).all() else np.diag(bending)


def minima(state: LimitState, points: list[DesignPoint]) -> list[DesignPoint]:
    """The points that are not saddles, where a search that starts on a line of symmetry stops."""
    if state.dimension > _MOST_FOR_SLSQP:
        return points
    return [
        point
        for point in points
        if not (
            point.smooth and (1 + point.reliability_index * curvatures(state, point) < -1e-3).any()
        )
    ]


def second_order(state: LimitState, point: DesignPoint) -> float:
    """Hohenbichler and Rackwitz's probability for one design point; NaN where it has none."""
    index = point.reliability_index
    sign, distance = (1 if index >= 0 else -1), abs(index)
    mills = np.sqrt(2 / np.pi) / special.erfcx(distance / np.sqrt(2))
    factors = 1 + mills * sign * curvatures(state, point)
    if not (point.smooth and (factors > 0).all()):
        return np.nan
    far_side = special.ndtr(-distance) * np.exp(-0.5 * np.log(factors).sum())
    return float(far_side if sign > 0 else 1 - far_side)


def union(points: list[DesignPoint], each: NDArray, rng: np.random.Generator) -> float:
    """The probability of any of the points' domains, given that of `each`.

    Overlaps are those of the tangent half-spaces: a sample from one counts 1 / (how many hold it).
    If the origin fails, the points bound the safe domain, and it is their far sides that unite.
    """
    sign = 1 if points[0].reliability_index >= 0 else -1
    far = each if sign > 0 else 1 - each
    normals = np.array([sign * point.alpha for point in points])
    distances = np.array([abs(point.reliability_index) for point in points])
    cosines, total = normals @ normals.T, 0.0
    spread = rng.multivariate_normal(np.zeros(len(points)), cosines, 20_000, check_valid="ignore")
    for at, distance in enumerate(distances):
        depth = -special.ndtri(special.ndtr(-distance) * (1 - rng.random(len(spread))))
        heights = spread + np.outer(depth - spread[:, at], cosines[at])
        total += far[at] * np.mean(1 / np.maximum((heights >= distances).sum(axis=1), 1))
    return float(total if sign > 0 else 1 - total)
