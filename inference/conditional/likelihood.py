"""The likelihood of items' damage states, from the probit of reaching each state."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from ..graphs.batching import pt, side_by_side
from ..graphs.variables import Tensor
from ..standard_space.tails import cdf
from .derive import Conditional, probit_error
from .grids import Stencil, on_grid
from .margin import Cases, evenly
from .observed import add_observed, draw_states

_MOST_SEPARATE_ROWS = 2000
_INTERPOLATION_GRIDS = (8, 12, 18, 27, 40, 60, 90, 135, 200, 300)
_SHARING_GRIDS = (32, 64, 128, 256, 512, 1024, 2048, 4096)
_SHARING_ERROR = 5e-4
"""In one item's log likelihood, from sharing it between the two nearest values of a grid."""
_IMPOSSIBLE = 25
_MOST_DISTORTION = 0.15
"""The standard deviation, over the posterior, of the error in the whole log likelihood."""


def _log_cdf(z: Tensor) -> Tensor:
    """ln Phi(z). Below -30, where Phi would soon underflow, it follows the leading terms."""
    far = pt.minimum(z, -30.0)
    return pt.log(cdf(pt.maximum(z, -30.0))) - (far**2 - 900) / 2 - pt.log(far / -30)


def log_states(probits: Sequence[Tensor]) -> list[Tensor]:
    """The log probability of each state, from the probits of reaching each but the first."""
    logs = [_log_cdf(-probits[0])]
    for upper, lower in pairwise(probits):
        mirrored = upper + lower > 0
        near = _log_cdf(pt.switch(mirrored, -lower, upper))
        far = _log_cdf(pt.switch(mirrored, -upper, lower))
        logs.append(near + pt.log(-pt.expm1(pt.minimum(far - near, -1e-200))))
    return [*logs, _log_cdf(probits[-1])]


def state_probabilities(reached: NDArray) -> NDArray[np.float64]:
    """From the probabilities of reaching each state, on the last axis, to those of ending in it."""
    ones = np.ones((*reached.shape[:-1], 1))
    ordered = np.maximum.accumulate(reached[..., ::-1], axis=-1)[..., ::-1]
    return -np.diff(np.concatenate([ones, ordered, 0 * ones], axis=-1))


def _as_selected(shares: NDArray, selection: NDArray | None) -> NDArray[np.float64]:
    """From the states' probabilities among all items, to those among the items in the data."""
    return shares if selection is None else shares * selection / (shares @ selection)[..., None]


def _log_likelihood(
    probits: NDArray, counts: NDArray, selection: NDArray | None
) -> NDArray[np.float64]:
    """By draw and row, from probits by those and margin. Each state comes from its exact tail."""
    from_above = state_probabilities(special.ndtr(probits))
    ordered = np.maximum.accumulate(probits[..., ::-1], axis=-1)
    from_below = state_probabilities(special.ndtr(-ordered))[..., ::-1]
    is_low = np.cumsum(from_above, axis=-1) - from_above / 2 < 0.5
    shares = np.maximum(np.where(is_low, from_below, from_above), 1e-100)
    return (counts * np.log(_as_selected(shares, selection))).sum(axis=-1)


@dataclass(eq=False)
class Likelihood:
    """`counts` has the items in each state at each of the `rows` of data.

    `reaching` has, for each state but the first, the probability of reaching it. `continuous`
    marks the columns of data that may be interpolated. `selection` has, for each state, the
    relative chance that an item in it is among the data, where they were chosen by their outcomes.
    """

    name: str
    reaching: list[Conditional]
    rows: NDArray[np.float64]
    counts: NDArray[np.float64]
    continuous: NDArray[np.bool_]
    selection: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        self._used_rows, self._used_counts = self.rows, self.counts
        self._stencil, self._grid = Stencil.exact(self.rows), 0

    def _probits(self, parameters: NDArray, rows: NDArray, finer: bool = False) -> NDArray:
        """By margin, draw and row."""
        return np.array([way.probits(Cases(parameters, rows), finer) for way in self.reaching])

    def _grid_within(
        self, parameters: NDArray, sizes: Sequence[int], order: int, tolerance: float
    ) -> tuple[Stencil, int] | None:
        """The coarsest grid that is exact enough, if it has under half as many nodes as rows."""
        rows = self._used_rows
        tested = evenly(np.lexsort(rows.T), 80)
        exact, distinct = self._probits(parameters, rows[tested]), len(np.unique(rows, axis=0))
        for size in sizes:
            stencil = on_grid(rows, self.continuous, size, order)
            if stencil is None or len(stencil.nodes) > distinct / 2:
                return None
            needed, places = np.unique(stencil.places[tested], return_inverse=True)
            part = Stencil(
                stencil.nodes[needed], places.reshape(len(tested), -1), stencil.weights[tested]
            )
            at_nodes = self._probits(parameters, part.nodes)
            if order == 2:
                errors = [
                    part.interpolated(special.log_ndtr(side * at_nodes))
                    - special.log_ndtr(side * exact)
                    for side in (-1, 1)
                ]
                error = np.where(np.abs(exact) < 4, np.abs(errors), 0).max()
            else:
                error = probit_error(part.interpolated(at_nodes), exact)
            if error <= tolerance:
                return stencil, size
        return None

    def condense(self, parameters: NDArray, tolerance: float) -> None:
        """Put many rows on a fine grid, and interpolate a costly probit from a coarse one."""
        if len(self.rows) > _MOST_SEPARATE_ROWS:
            shared = self._grid_within(parameters, _SHARING_GRIDS, 2, _SHARING_ERROR)
            stencil = shared[0] if shared else self._stencil
            self._used_rows, self._used_counts = stencil.nodes, stencil.shared_out(self.counts)
            self._stencil = Stencil.exact(self._used_rows)
        if max(way.work for way in self.reaching) > 1:
            coarse = self._grid_within(parameters, _INTERPOLATION_GRIDS, 4, tolerance / 3)
            self._stencil, self._grid = coarse or (self._stencil, 0)

    def _data(self, label: str, values: NDArray) -> Tensor:
        """As `pm.Data`, so that other rows can use the same compiled code."""
        return pm.Data(f"{self.name}_{label}", values)

    def add_to_model(self, parameters: Sequence[Tensor]) -> None:
        """Add the observed variable to the current model, whose `parameters` these are."""
        row = pt.concatenate([pt.cast(v, "float64").ravel() for v in parameters])[None]
        stencil = self._stencil
        nodes = pt.specify_shape(self._data("nodes", stencil.nodes), stencil.nodes.shape)
        places = self._data("places", stencil.places.T)
        weights = self._data("weights", stencil.weights.T) if self._grid else None
        probits: list[Tensor] = []
        for way in reversed(self.reaching):
            points, shares = map(pt.constant, way.evaluator.nodes(way.rule))
            at_nodes = way.evaluator.integrand.probit(row, nodes, points, shares)[0]
            at_nodes = at_nodes + np.zeros(len(stencil.nodes))
            terms = [at_nodes[places[at]] for at in range(stencil.places.shape[1])]
            z = terms[0] if weights is None else sum(t * weights[at] for at, t in enumerate(terms))
            # To reach a state is to have reached all those below it.
            probits.insert(0, pt.maximum(z, probits[0]) if probits else z)
        logs, counts = log_states(probits), self._used_counts
        if self.selection is not None:
            chances = self._data("selection", self.selection)
            whole = pt.log(sum(chances[at] * pt.exp(log) for at, log in enumerate(logs)))
            logs = [log + pt.log(chances[at]) - whole for at, log in enumerate(logs)]
        total = self._data("items", counts.sum(axis=1))
        if len(logs) == 2:
            add_observed(self, logs, total, self._data("failed", counts[:, 1]))
        else:
            add_observed(self, pt.stack(logs, axis=-1), total, self._data("counts", counts))

    def disagreement(self, parameters: NDArray, samples: int, rng: np.random.Generator) -> str:
        """Words for it, if direct sampling of a margin contradicts its derived probability."""
        cases = Cases(parameters, np.unique(self.rows, axis=0)).some(4, 8)
        return next(
            filter(None, (way.disagreement(cases, samples, rng) for way in self.reaching)), ""
        )

    def _distortion(self, parameters: NDArray) -> float:
        """How much the log likelihood's error varies among draws, against finer rules and grids."""
        finer = on_grid(self.rows, self.continuous, 2 * self._grid, 4) if self._grid else None
        logs = []
        for stencil, counts, is_finer in (
            (self._stencil, self._used_counts, False),
            (finer or Stencil.exact(self.rows), self.counts, True),
        ):
            at_nodes = self._probits(parameters, stencil.nodes, is_finer)
            by_draw = (stencil.interpolated(at_nodes[:, at]).T for at in range(len(parameters)))
            logs.append(
                np.array([_log_likelihood(z, counts, self.selection).sum() for z in by_draw])
            )
        return float(np.std(logs[0] - logs[1]))

    def _parameters(self, draws: xr.Dataset) -> NDArray[np.float64]:
        names = [v.name for v in self.reaching[0].evaluator.integrand.margin.parameters]
        count = draws.sizes["chain"] * draws.sizes["draw"]
        return side_by_side([draws[name].to_numpy() for name in names], count)

    def by_row(self, draws: xr.Dataset) -> NDArray[np.float64]:
        """The log likelihood by draw, and by row as it was given, before any were gathered."""
        probits = np.moveaxis(self._probits(self._parameters(draws), self.rows), 0, -1)
        return _log_likelihood(probits, self.counts, self.selection)

    def simulated(self, draws: xr.Dataset, rng: np.random.Generator) -> NDArray[np.float64]:
        """The observed variable at each chain and draw. Its graph would take them one by one."""
        at_nodes = self._probits(self._parameters(draws), self._stencil.nodes)
        probits = np.stack([self._stencil.interpolated(own) for own in at_nodes], axis=-1)
        with np.errstate(divide="ignore"):
            shares = state_probabilities(special.ndtr(np.nan_to_num(probits)))
            logs = np.log(_as_selected(shares, self.selection))
        counts = draw_states(logs, self._used_counts.sum(axis=1), rng)
        counts = counts.reshape(draws.sizes["chain"], draws.sizes["draw"], *counts.shape[1:])
        return counts[..., 1] if len(self.reaching) == 1 else counts

    def _is_contradicted(self, parameters: NDArray) -> bool:
        """Whether at most draws some item's state has no probability, which a floor would hide."""
        probits = self._stencil.interpolated(self._probits(parameters, self._stencil.nodes))
        reached = np.cumsum(self._used_counts[:, ::-1], axis=1)[:, -2::-1].T[:, None] > 0
        fell_short = np.cumsum(self._used_counts, axis=1)[:, :-1].T[:, None] > 0
        highest = np.maximum.accumulate(probits[::-1])[::-1]
        impossible = (reached & (highest < -_IMPOSSIBLE)) | (fell_short & (highest > _IMPOSSIBLE))
        return bool(impossible.any(axis=(0, 2)).mean() > 0.5)

    @property
    def work(self) -> int:
        """Evaluations of g in one value of the likelihood, or its rows if those are more."""
        return max(
            len(self._stencil.nodes) * sum(w.work for w in self.reaching), len(self._used_rows)
        )

    @property
    def is_smooth(self) -> bool:
        return all(way.evaluator.integrand.is_smooth for way in self.reaching)

    def fault(self, posterior: xr.Dataset, rng: np.random.Generator) -> str:
        """Why the likelihood is not to be trusted where the posterior lies, if it is not."""
        draws = evenly(self._parameters(posterior), 24)
        if self._is_contradicted(draws):
            return f'Under the model, some of the items in "{self.name}" are all but impossible.'
        fault = self.disagreement(draws, 40_000, rng)
        if not fault and not (distortion := self._distortion(draws)) <= _MOST_DISTORTION:
            fault = f"a finer rule changes its log by {distortion:.2g} from one draw to another"
        return fault and f'The likelihood of "{self.name}" is not accurate enough: {fault}.'

    def __str__(self) -> str:
        ways = "; ".join(dict.fromkeys(map(str, self.reaching)))
        text = f'The likelihood of "{self.name}" is derived from the margin {ways}.'
        if self._grid:
            text += f" It is interpolated from {len(self._stencil.nodes):,} values of the data."
        if len(self._used_rows) < len(self.rows):
            text += f" Its {len(self.rows):,} rows are gathered at {len(self._used_rows):,} values."
        return text
