"""The fragility curve of any graph along one of its data, and its annual rate over a hazard."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ...data.errors import InputError
from ...data.hazard.curves import Hazard, HazardCurve
from ...data.results.findings import SAMPLE_DIMS
from ...data.workers import one_thread
from ..conditional.derive import TOLERANCE, Aim, derive
from ..conditional.margin import Cases, Margin, evenly
from ..graphs.batching import side_by_side
from ..graphs.variables import Seed, seed_of
from ..internals import view_without
from ..joint.averages import Means
from ..joint.means import posterior_means
from ..reliability.draws import central
from ..reliability.estimate import NAN_REASON, Estimate, stream
from ..reliability.limit_state import OutOfBudget, margin
from ..reliability.methods import RareEventSampler
from ..reliability.problem import Problem
from .curves import ProbitTable, Tabulated
from .integral import TREE_DRAWS, rate_of_curves, risk_warnings

_GRIDS = (17, 33, 65, 129, 257, 513, 1025, 2049)
_MOST_WORK = 200_000
"""Evaluations of g for one draw's curve."""
_GRID_TOLERANCE = 1e-3
_MOST_RATE_ERROR = 0.03
_MEANS = ["annual_rate", "failure_probability"]


def _as_draws(count: int) -> xr.DataArray:
    return xr.DataArray(np.zeros((1, count)), dims=SAMPLE_DIMS)


class DerivedFragility:
    """The probability of failure against intensity, for any values of the held variables."""

    def __init__(self, problem: Problem, intensity: str, hazard: Hazard) -> None:
        self.problem, self.intensity, self.hazard = problem, intensity, hazard
        model, held = problem.model, problem.held
        self.rows = held.rows() if held else np.zeros((1, 0))
        # The draws at the ends of each parameter's range are tested along with ordinary ones.
        ends = np.unique(np.r_[self.rows.argmin(axis=0), self.rows.argmax(axis=0)]).astype(int)
        self.tested = np.vstack([evenly(self.rows, 8), evenly(self.rows[ends], 6)])
        parameters = {model[name]: value for name, value in (held.first() if held else {}).items()}
        data = {model[intensity]: np.asarray(model[intensity].get_value())}
        self.margin = Margin(model, margin(model, problem.name), parameters, data)
        self.span = np.log([[c.intensity[0], c.intensity[-1]] for c in hazard.curves])
        low, high = self.span.min(), self.span.max()
        self.conditional = derive(self.margin, self._aim(self._telling(low, high)))
        self.grid, self.grid_error = self._grid(*self._reach(low, high))

    def _cases(self, log_intensity: NDArray, rows: NDArray | None = None) -> Cases:
        return Cases(self.tested if rows is None else rows, np.exp(log_intensity)[:, None])

    def _telling(self, low: float, high: float) -> NDArray[np.float64]:
        """Log intensities across the hazard, and closer together where failure is in doubt."""
        grid = np.linspace(low, high + 1, 25)
        shares = self.margin.sampled(self._cases(grid), 200, np.random.default_rng(0))
        doubtful = grid[((shares > 0) & (shares < 1)).any(axis=0)]
        if not len(doubtful):
            return evenly(grid, 12)
        width = np.ptp(doubtful) / 2 + grid[1] - grid[0]
        close = np.linspace(max(doubtful[0] - width, low), doubtful[-1], 8)
        return np.unique(np.r_[evenly(grid, 5), close])

    def _aim(self, log_intensity: NDArray) -> Aim:
        """A probability is of no account where even the most frequent events would add nothing."""
        starts = np.maximum(log_intensity, self.span[:, :1])
        curves = zip(self.hazard.curves, starts, strict=True)
        rates = np.exp(np.max([curve.log_rate(at) for curve, at in curves], axis=0))

        def relevance(probits: NDArray) -> tuple[NDArray, float]:
            most = (special.ndtr(probits) * rates).max(axis=1, keepdims=True)
            return special.ndtri(np.minimum(3e-3 * most / np.maximum(rates, 1e-300), 1e-3)), 3.5

        return Aim(self._cases(log_intensity), TOLERANCE, relevance)

    def _reach(self, low: float, high: float) -> tuple[float, float]:
        """Beyond the hazard's ends, as far as the curves go on rising."""
        steps = np.log(3) * np.arange(1, 9)
        below = self.conditional.probits(self._cases(low - steps)).max(axis=0)
        above = self.conditional.probits(self._cases(high + steps)).min(axis=0)
        ends = [
            steps[np.argmax(np.r_[(probits[:-1] < -7) | (np.diff(probits) > -0.01), True])]
            for probits in (below, -above)
        ]
        return low - ends[0], high + ends[1]

    def _curves_on(self, grid: NDArray, rows: NDArray, finer: bool = False) -> Tabulated:
        probits = self.conditional.probits(self._cases(grid, rows), finer)
        return Tabulated.of(ProbitTable(grid, probits))

    def _tested_rates(self, curves: Tabulated) -> NDArray[np.float64]:
        likeliest = Hazard((self.hazard.curves[int(np.argmax(self.hazard.weights))],))
        risk = rate_of_curves(curves, _as_draws(len(curves)), likeliest, 1)
        return risk["annual_rate"].to_numpy()[0]

    def _rate_error(self, curves: Tabulated, better: Tabulated) -> float:
        """The largest relative difference, among the rates that are not negligible."""
        rates, reference = self._tested_rates(curves), self._tested_rates(better)
        return float(
            (np.abs(rates - reference) / (reference + 1e-4 * reference.mean() + 1e-30)).max()
        )

    def _grid(self, low: float, high: float) -> tuple[NDArray, float]:
        """The coarsest grid that one twice as fine does not change, and its error in a rate."""
        grid = np.linspace(low, high, _GRIDS[0])
        curves, error = self._curves_on(grid, self.tested), np.inf
        for size in _GRIDS[1:]:
            finer = np.linspace(low, high, size)
            better = self._curves_on(finer, self.tested)
            error = self._rate_error(curves, better)
            gap = np.abs(curves.probability(finer) - better.probability(finer)).max()
            if max(error, gap) <= _GRID_TOLERANCE:
                break
            grid, curves = finer, better
            if size * self.conditional.work > _MOST_WORK:
                break
        return grid, error

    def curves(self, rows: NDArray) -> Tabulated:
        """A curve for each row of held values."""
        return self._curves_on(self.grid, rows)

    def _against_rare_event(self, log_intensity: float, seed: int) -> str:
        """At one intensity, a full search for failure may find a region that the rule missed."""
        if self.problem.functions is None or not self.margin.dimension:
            return ""
        row = self.rows[[central(self.rows) if self.rows.size else 0]]
        probit = self.conditional.probits(self._cases(np.array([log_intensity]), row))
        derived = Estimate("it", max(float(special.ndtr(probit[0, 0])), 1e-300), 0.01)
        state = self.problem.state(data={self.intensity: np.array(np.exp(log_intensity))})
        with suppress(OutOfBudget):
            sampler = RareEventSampler.of(state, seed, 0.3).sampler
            sampled = sampler and sampler.run(0.01, 200_000)
            if sampled and sampled.reasons:
                return NAN_REASON
            if sampled and sampled.pf > 1e-30 and abs(sampled.excess_over(derived)) > 1:
                return (
                    f"The fragility is not accurate enough: at {np.exp(log_intensity):.3g} it is "
                    f"{derived.pf:.3g}, but {sampled}."
                )
        return ""

    def faults(self, risk: xr.Dataset, seed: int) -> list[str]:
        """Why the curves are not to be trusted, from checks that owe nothing to their rule."""
        inside = self.grid[(self.grid >= self.span.min()) & (self.grid <= self.span.max() + 1)]
        cases = self._cases(inside if len(inside) else self.span[0]).some(3, 10)
        faults = []
        if words := self.conditional.disagreement(cases, 20_000, stream(seed, 33)):
            faults.append(f"The fragility is not accurate enough: {words}.")
        used, finer = (self._curves_on(self.grid, self.tested, finer) for finer in (False, True))
        if (error := max(self._rate_error(used, finer), self.grid_error)) > _MOST_RATE_ERROR:
            faults.append(f"A finer rule or grid changes an annual rate by {error:.0%}.")
        shares = risk["contribution"].to_numpy().cumsum()
        edges = np.log(risk["intensity_bin"].to_numpy())
        middle = edges[min(int(np.searchsorted(shares, 0.3 * shares[-1])), len(edges) - 1)]
        faults.append(self._against_rare_event(float(middle), seed))
        return [fault for fault in faults if fault]


def _means(
    fragility: DerivedFragility, risk: xr.Dataset, years: float, target_cov: float, seed: int
) -> Means:
    problem = fragility.problem
    if not (problem.held and problem.held.values.data_vars):
        dims = [dim for dim in SAMPLE_DIMS if dim in risk.dims]
        return Means(risk[_MEANS].mean(dims), 0 * risk[_MEANS].mean(dims))
    model, names = problem.model, list(problem.held.first())
    if problem.posterior is None:
        model = view_without(model, [*model.observed_RVs, *model.potentials])

    def quantities(draws: xr.Dataset) -> xr.Dataset:
        count = draws.sizes["draw"]
        curves = fragility.curves(side_by_side([draws[name].to_numpy() for name in names], count))
        return rate_of_curves(curves, _as_draws(count), fragility.hazard, years)

    return posterior_means(
        model, problem.held.whole, names, quantities, risk[_MEANS], seed, target_cov
    )


def _checked_intensity(problem: Problem, intensity: str) -> None:
    variable = problem.varied(intensity)
    if variable.ndim or not variable.dtype.startswith("float"):
        raise InputError(
            f'"{intensity}" must hold one number with a decimal point, as in pm.Data(name, 1.0).'
        )


def _shown(intensities: ArrayLike | None, span: NDArray) -> NDArray[np.float64]:
    if intensities is None:
        return np.exp(np.linspace(span.min(), span.max(), 100))
    shown = np.atleast_1d(np.asarray(intensities, float))
    if shown.ndim != 1 or not (np.isfinite(shown) & (shown > 0)).all():
        raise InputError("intensities must be a list of positive numbers.")
    return shown


def annual_risk(
    model: pm.Model,
    g: str = "g",
    *,
    intensity: str,
    hazard: Hazard | HazardCurve,
    posterior: object = None,
    epistemic: Sequence[str] = (),
    years: float = 50,
    intensities: ArrayLike | None = None,
    draws: int = 1000,
    target_cov: float = 0.02,
    random_seed: Seed = None,
) -> xr.Dataset:
    """The fragility curve of a graph, and the annual rate of failure that a hazard gives it.

    The curve is derived from the margin, as in `observe_outcomes`, and checked by sampling it.

    Parameters
    ----------
    model : pm.Model
        Any model with a margin. It is left as it was.
    g : str
        The name of the margin, which is at or below 0 at failure.
    intensity : str
        The name of the `pm.Data` that holds the intensity, in the hazard's unit.
    hazard : Hazard
        A curve or a logic tree, from `data.read_hazard` or `data.hazard_curve`.
    posterior : xr.DataTree, optional
        What `fit` returned. Each of its draws gets a curve.
    epistemic : list of str
        Other variables that are held for each curve. They are drawn from their priors.
    years : float
        The period of the failure probability, over which events arrive as a Poisson process.
    intensities : array, optional
        Where to give the curve. By default, at 100 points across the hazard.
    draws : int
        The number of draws from the prior, if there is no posterior.
    target_cov : float
        The coefficient of variation to which the means are computed.
    random_seed : int, optional
        The same seed gives the same numbers.

    Returns
    -------
    xr.Dataset
        By `chain` and `draw`, if anything is uncertain: `annual_rate` in 1/yr, with
        `failure_probability` and `reliability_index` over `years`, and `fragility` along
        `intensity`. Over all that is uncertain: `mean_annual_rate`, `mean_failure_probability`,
        and the `mean_cov` of the first. It also has all that `failure_rate` returns, and each
        curve as its `probit` at each `node`, with its `median` and `dispersion`. Read
        `attrs["trusted"]`: if it is 0, `attrs["reason"]` says why.

    Examples
    --------
    >>> import pymc as pm
    >>> from fragilis import data, inference
    >>> with pm.Model() as model:
    ...     capacity = pm.LogNormal("capacity", pm.Normal("log_median", 0, 0.3), 0.4)
    ...     g = pm.Deterministic("g", capacity - pm.Data("im", 0.5))
    >>> hazard = data.hazard_curve([0.01, 10], [100, 1e-7])
    >>> risk = inference.annual_risk(
    ...     model, "g", intensity="im", hazard=hazard, epistemic=["log_median"], random_seed=1
    ... )
    >>> print(f"{float(risk['mean_annual_rate']):.0e}")
    3e-04
    """
    if not (0 < years < np.inf and 0 < target_cov < 1):
        raise InputError("years must be positive and finite, and target_cov between 0 and 1.")
    if not isinstance(hazard, Hazard | HazardCurve):
        raise InputError("hazard must be what data.read_hazard or data.hazard_curve returns.")
    hazard = hazard if isinstance(hazard, Hazard) else Hazard((hazard,))
    seed = seed_of(random_seed)
    problem = Problem(model, g, seed, posterior, epistemic, draws)
    _checked_intensity(problem, intensity)
    if problem.held:
        shape = xr.DataArray(
            np.zeros(problem.held.shape), {d: problem.held.values[d] for d in SAMPLE_DIMS}
        )
    else:
        shape = _as_draws(TREE_DRAWS) if len(hazard.curves) > 1 else xr.DataArray(0.0)

    with one_thread():
        fragility = DerivedFragility(problem, intensity, hazard)
        shown = _shown(intensities, fragility.span)
        curves = fragility.curves(fragility.rows)[np.arange(shape.size) % len(fragility.rows)]
        risk = rate_of_curves(curves, shape, hazard, years)
        reasons = [*problem.reasons, *fragility.faults(risk, seed)]
        means = _means(fragility, risk, years, target_cov, seed)
        if fragility.grid[0] <= np.log(shown.min()) and np.log(shown.max()) <= fragility.grid[-1]:
            probabilities = curves.probability(np.log(shown))
        else:
            probits = fragility.conditional.probits(Cases(fragility.rows, shown[:, None]))
            probabilities = special.ndtr(probits)[curves.row]

    def by_draw(values: NDArray, *dims: str) -> tuple[tuple, NDArray]:
        return (*shape.dims, *dims), values.reshape((*shape.shape, *values.shape[1:]))

    unit = {"units": hazard.unit or ""}
    risk = risk.assign(
        fragility=by_draw(probabilities, "intensity"),
        probit=by_draw(curves.table.probits[curves.row], "node"),
        median=(*by_draw(np.exp(curves.log_median[:, 0])), unit),
        dispersion=by_draw(curves.dispersion[:, 0]),
        mean_annual_rate=means.mean["annual_rate"].assign_attrs(units="1/yr"),
        mean_failure_probability=means.mean["failure_probability"],
        mean_cov=means.cov["annual_rate"].drop_attrs(),
    ).assign_coords(
        intensity=("intensity", shown, unit), node=("node", np.exp(fragility.grid), unit)
    )
    reason = " ".join(filter(None, [*reasons, means.reason]))
    return risk.assign_attrs(
        method=f"The fragility is derived from the margin {fragility.conditional}.",
        trusted=int(not reason),
        reason=reason,
        notes=" ".join([*problem.notes, *(notice.message for notice in risk_warnings(risk))]),
        seed=seed,
    )
