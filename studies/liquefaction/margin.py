"""The graph's margin at any depth: integrated, or enumerated as in the paper."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from scipy import special

from ...inference.fitting.predictive import grid_function
from ...models.marginal import Marginal, weighted_quantile
from ...models.wu import Depth

PERCENTILES = special.ndtri([0.05, 0.2, 0.5, 0.8, 0.95])
PERCENTILE_WEIGHTS = np.array([0.11, 0.23, 0.33, 0.23, 0.10])
"""The paper's five values of the triggering model's error."""

_OUTPUTS = ["median_crr", "chance_dispersion", "blow_count_share", "csr"]
_BLOCK = 2_000_000


@dataclass(frozen=True)
class Pairs:
    """Weighted pairs of resistance and demand."""

    crr: NDArray[np.float64]
    csr: NDArray[np.float64]
    weights: NDArray[np.float64]

    @property
    def probability(self) -> float:
        return float(self.weights[self.crr <= self.csr].sum() / self.weights.sum())

    def moments(self, values: NDArray) -> tuple[float, float, float]:
        """Median, mean and standard deviation."""
        mean = np.average(values, weights=self.weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=self.weights))
        return float(weighted_quantile(values, self.weights, 0.5)), float(mean), float(sd)


def _cell_weights(edges: NDArray, score: NDArray, correlation: float) -> NDArray[np.float64]:
    """The probability of each cell of one normal score (a new last axis), given another."""
    below = special.ndtr((edges - correlation * score[..., None]) / np.sqrt(1 - correlation**2))
    return np.diff(below, axis=-1)


def _few_nodes(count: Marginal) -> tuple[NDArray, NDArray]:
    return count.nodes(0.5, 2.5) if count.continuous else count.nodes()


class Margin:
    """A liquefaction graph with `draws` of the variables that were fitted, if any."""

    def __init__(self, model: pm.Model, draws: dict[str, NDArray]) -> None:
        self.model, self.draws = model, draws
        self.count = len(next(iter(draws.values()), [0]))
        self.central = {name: np.median(values, keepdims=True) for name, values in draws.items()}
        self._graph = grid_function(
            model, _OUTPUTS, [list(draws), ["blow_count_score"], ["demand_score"]]
        )

    def _at(self, depth: Depth, held: dict[str, NDArray], u: NDArray, v: NDArray) -> list[NDArray]:
        return self._graph(depth.data() | held | {"blow_count_score": u, "demand_score": v})

    def probability(
        self, depth: Depth, held: dict[str, NDArray] | None = None, factors: NDArray | None = None
    ) -> NDArray[np.float64]:
        """P(crr <= factor csr), by draw and factor.

        The scores of blow count and demand are summed over. Given both, the triggering model's
        error is normal, and is integrated exactly.
        """
        held, rho = self.draws if held is None else held, depth.correlation
        (u, u_mass), (v, v_mass) = (
            m.nodes(0.2 if m.continuous or (rho and len(m.values) > 1) else None)
            for m in (depth.blow_count, depth.csr)
        )
        count, step = len(next(iter(held.values()), [0])), max(_BLOCK // (len(u) * len(v)), 1)
        logs, found = np.log([1.0] if factors is None else factors), []
        for start in range(0, count, step):
            some = {name: values[start : start + step] for name, values in held.items()}
            median, scatter, share, csr = self._at(depth, some, u, v)
            z, weights = (
                np.log(csr / median.clip(1e-100, 1e100)) / scatter,
                u_mass[:, None] * v_mass,
            )
            if rho and len(v) > 1:
                linked, left = rho * share, 1 - (rho * share) ** 2
                gap, pull = v - linked * u[:, None], rho * np.sqrt(1 - share**2)
                weights = v_mass * np.exp(v**2 / 2 - gap**2 / (2 * left))
                weights = u_mass[:, None] * weights / weights.sum(axis=-1, keepdims=True)
                spread = np.sqrt(1 - pull**2 / left)
                z, scatter = (z - pull * gap / left) / spread, scatter * spread
            found.append([(special.ndtr(z + x / scatter) * weights).sum(axis=(1, 2)) for x in logs])
        return np.concatenate(found, axis=1).T

    def capacities(self, depth: Depth) -> tuple[NDArray, NDArray, NDArray]:
        """The paper's grid of blow counts by percentiles, at the central parameters: each one's
        crr, weight and normal score."""
        u, mass = _few_nodes(depth.blow_count)
        plain = replace(depth, csr=Marginal.weighted(1))
        median, scatter, share, _ = self._at(plain, self.central, u, np.zeros(1))
        scores = share * u[:, None] + np.sqrt(1 - share**2) * PERCENTILES
        crr = median * np.exp(scatter * PERCENTILES)
        return crr[0], np.outer(mass, PERCENTILE_WEIGHTS), scores[0]

    def enumerated(self, depth: Depth) -> Pairs:
        """Each of those capacities against each demand."""
        crr, mass, scores = self.capacities(depth)
        cells = (0.1, 3.2) if depth.csr.continuous else ()
        u = _few_nodes(depth.blow_count)[0]
        csr = self._at(depth, self.central, u, depth.csr.nodes(*cells)[0])[3][0]
        weights = mass[..., None] * _cell_weights(
            depth.csr.edges(*cells), scores, depth.correlation
        )
        return Pairs(*np.broadcast_arrays(crr[..., None], csr[:, None], weights))
