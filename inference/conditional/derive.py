"""Choose how to integrate the chance out of a margin, by trying the ways in order of their cost."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from ...data.errors import listing
from ..graphs.batching import VALUES_IN_BLOCK, array_function, pt
from ..standard_space.families import family_name
from .integrands import AlongDirection, AlongVariable, ExactInNormals, Integrand, one_way
from .margin import Cases, Margin
from .rules import Gauss, Nodes, QuasiRandom, Rule, product

TOLERANCE = 0.003
"""The error allowed in a probit near 0. It is about 0.25% of the probability."""
_FINE_TOLERANCE = 1e-4
_FEW_NODES = 48
"""Up to this many nodes, a rule is refined to the fine tolerance."""
CHEAP_WORK, _MOST_WORK = 600, 13_000
"""Evaluations of g for one probability."""
_FREE_CELLS = 64
"""Every way must sum over the cells of step functions. So many of them do not count as work."""
_MOST_GAUSS_AXES = 7
_FARTHEST = 6.5
_BOUNDED = ("uniform", "triangular", "beta", "kumaraswamy", "truncated_normal")


Relevance = Callable[[NDArray], tuple[NDArray | float, NDArray | float]]
"""From probits by parameters and data, to the least and the most that can affect an answer."""


def probit_error(found: NDArray, reference: NDArray, relevance: Relevance | None = None) -> float:
    """The largest difference between probits, with more allowed far out in the tails."""
    low, high = relevance(reference) if relevance else (-_FARTHEST, _FARTHEST)
    low, high = np.maximum(low, -_FARTHEST), np.minimum(high, _FARTHEST)
    found, reference = np.clip(found, low, high), np.clip(reference, low, high)
    errors = np.abs(found - reference) / (1 + reference**2 / 8)
    return float(np.nan_to_num(errors, nan=np.inf).max())


@dataclass(frozen=True)
class Aim:
    """A rule must meet the `tolerance` in the `cases`, as far out as `relevance` says.

    The first way that does so with no more than `cheap_work` is taken, and the rest are not tried.
    """

    cases: Cases
    tolerance: float
    relevance: Relevance
    cheap_work: float = CHEAP_WORK

    def error(self, found: NDArray, reference: NDArray) -> float:
        return probit_error(found, reference, self.relevance)


class Evaluator:
    """An integrand as a function of numbers, under any rule."""

    def __init__(self, integrand: Integrand) -> None:
        self.integrand = integrand
        sums = integrand.countable
        self.cells = math.prod(len(sums[cell]) for cell in integrand.margin.steps if cell in sums)

    @cached_property
    def _function(self) -> Callable[..., Any]:
        inputs = [pt.dmatrix("parameters"), pt.dmatrix("data"), pt.dmatrix("nodes")]
        inputs.append(pt.dvector("weights"))
        return array_function(inputs, [self.integrand.probit(*inputs)])

    def nodes(self, rule: Rule) -> Nodes:
        points, weights = rule.nodes()
        values = self.integrand.countable.values()
        counted = [(support[:, None].astype(float), np.ones(len(support))) for support in values]
        return product([(points @ self.integrand.axes.T, weights), *counted])

    def work(self, rule: Rule) -> int:
        return len(self.nodes(rule)[1]) * self.integrand.cost // min(self.cells, _FREE_CELLS)

    def __call__(self, cases: Cases, rule: Rule) -> NDArray[np.float64]:
        """The probit of failure, by parameters and data."""
        points, weights = self.nodes(rule)
        width = len(weights) * self.integrand.cost * max(1, self.integrand.margin.dimension // 4)
        columns = int(np.clip(VALUES_IN_BLOCK // width, 1, len(cases.data)))
        rows = max(1, VALUES_IN_BLOCK // (4 * width * columns))
        probits = np.empty((len(cases.parameters), len(cases.data)))
        with np.errstate(all="ignore"):
            for row in range(0, len(cases.parameters), rows):
                for column in range(0, len(cases.data), columns):
                    block = slice(row, row + rows), slice(column, column + columns)
                    given = cases.parameters[block[0]], cases.data[block[1]]
                    arrays = map(np.ascontiguousarray, (*given, points, weights))
                    probits[block] = self._function(*arrays)[0]
        return probits


def disagreement(
    margin: Margin, probits: NDArray, cases: Cases, samples: int, rng: np.random.Generator
) -> str:
    """Words for it, if direct sampling of g contradicts one of the cases' probits."""
    derived = special.ndtr(probits)
    shares = margin.sampled(cases, samples, rng)
    # The rarer outcome is compared, with a margin of 2% on it beyond what chance explains.
    counts = np.round(samples * np.where(derived < 0.5, shares, 1 - shares))
    rarer = np.minimum(derived, 1 - derived)
    surprise = np.minimum(
        stats.binom.sf(counts - 1, samples, 1.02 * rarer + 1e-5),
        stats.binom.cdf(counts, samples, 0.98 * rarer),
    )
    worst = np.unravel_index(np.argmin(np.nan_to_num(surprise)), surprise.shape)
    if surprise[worst] > 1e-7:
        return ""
    return (
        f"it gives a failure probability of {derived[worst]:.3g} where direct sampling of g "
        f"gives {shares[worst]:.3g}"
    )


@dataclass(frozen=True)
class Conditional:
    """The probability of failure given the parameters and the data: an integrand with its rule.

    `error` is that of the probit in the cases for which it was chosen, against a finer rule.
    """

    evaluator: Evaluator
    rule: Rule
    error: float

    def probits(self, cases: Cases, finer: bool = False) -> NDArray[np.float64]:
        """z such that failure has probability Phi(z), by parameters and data."""
        return self.evaluator(cases, self.rule.finer() if finer else self.rule)

    @property
    def work(self) -> int:
        return self.evaluator.work(self.rule)

    def disagreement(self, cases: Cases, samples: int, rng: np.random.Generator) -> str:
        """Words for it, if direct sampling of g contradicts the probability in some case."""
        margin = self.evaluator.integrand.margin
        return disagreement(margin, self.probits(cases), cases, samples, rng)

    def __str__(self) -> str:
        integrand = self.evaluator.integrand
        steps = [integrand.method]
        if integrand.countable:
            steps.append(f"by a sum over {listing(v.name for v in integrand.countable)}")
        if integrand.axes.shape[1]:
            steps.append(f"over the rest by {self.rule}")
        return ", and ".join(steps)


def _by_gauss(evaluate: Evaluator, aim: Aim) -> Conditional | None:
    """Raise the order of whichever axis changes the result most, until none does.

    While the rule is small, it is refined in both tails whether or not they affect the answer.
    """
    uniform, cases = tuple(map(bool, evaluate.integrand.uniform)), aim.cases
    rule = Gauss(uniform, (0,) * len(uniform))
    if not uniform:
        return Conditional(evaluate, rule, 0.0)
    if len(uniform) > _MOST_GAUSS_AXES:
        return None
    while True:
        probits = evaluate(cases, rule)
        better = [
            evaluate(cases, rule.raised(axis, 2) if is_within else rule.reaching_the_tails(axis))
            for axis, is_within in enumerate(evaluate.integrand.within_cells)
        ]
        errors = [aim.error(probits, reference) for reference in better]
        raised = rule.raised(int(np.argmax(errors)))
        is_spent = evaluate.work(raised) > _MOST_WORK / 3 or not raised.has_room
        if sum(errors) <= aim.tolerance:
            everywhere = [probit_error(probits, reference) for reference in better]
            finer = rule.raised(int(np.argmax(everywhere)))
            is_small = len(finer.nodes()[1]) * evaluate.cells <= _FEW_NODES
            if sum(everywhere) > _FINE_TOLERANCE and is_small:
                rule = finer
                continue
        if is_spent or sum(errors) <= aim.tolerance:
            together = aim.error(probits, evaluate(cases, rule.finer()))
            if is_spent or together <= aim.tolerance:
                return Conditional(evaluate, rule, max(*errors, together))
        rule = raised


def _by_sobol(evaluate: Evaluator, aim: Aim, units: NDArray) -> Conditional:
    integrand = evaluate.integrand
    toward = units[:, integrand.coordinates(integrand.left)].sum(axis=0) @ integrand.axes
    is_across = isinstance(integrand, AlongDirection) and integrand.direction.all()
    rule = QuasiRandom(0 * toward if is_across else toward, 32)
    while True:
        error = aim.error(evaluate(aim.cases, rule), evaluate(aim.cases, rule.finer()))
        if error <= aim.tolerance or 2 * evaluate.work(rule) > _MOST_WORK:
            return Conditional(evaluate, rule, error)
        rule = QuasiRandom(rule.toward, 2 * rule.count)


def _integrands(margin: Margin, cases: Cases) -> Iterator[Integrand]:
    """From the cheapest to the most general."""
    countable = margin.countable(cases)
    units = margin.normals_to_failure(cases, 1e-5) if margin.dimension else np.zeros((0, 0))
    if len(units):
        importance, sides = (units**2).mean(axis=0), one_way(units)
        if (exact := ExactInNormals(margin, countable, importance)).form:
            yield exact
        # The end of a bounded variable's range would put a kink in what is left to the rule.
        # One that does not always act, as in one member of a system, would put a jump there.
        acts = (units != 0).mean(axis=0)
        stepped = {steps.variable for cell, steps in margin.steps.items() if cell in countable}
        merit = {
            variable: importance[at] * (0.1 if family_name(variable.owner) in _BOUNDED else 1)
            for variable, at in margin.scalars.items()
            if variable.dtype.startswith("float") and sides[at] and acts[at] > 0.95
            if variable not in stepped
        }
        if merit:
            pivot = max(merit, key=lambda variable: merit[variable])
            (values,) = margin.values([pivot], cases)
            harms = sides[margin.scalars[pivot]] > 0
            if (along := AlongVariable(margin, countable, pivot, values, harms)).is_possible:
                yield along
        for monotone in (True, False):
            wanted = sides.any() if monotone else (importance[sides == 0] > 0).any()
            if wanted and (line := AlongDirection(margin, countable, units, monotone)).is_possible:
                yield line
    else:
        yield Integrand(margin, countable)


def derive(margin: Margin, aim: Aim) -> Conditional:
    """The cheapest way that meets the aim, or failing that the most exact."""
    cases, tolerance = aim.cases, aim.tolerance
    coarse = margin.normals_to_failure(cases, 0.5) if margin.dimension else np.zeros((0, 0))
    tried: list[tuple[tuple[bool, float, int], Conditional]] = []

    def rank(way: Conditional) -> tuple[bool, float, int]:
        is_wrong = bool(way.disagreement(cases.some(4, 8), 10_000, np.random.default_rng(0)))
        return is_wrong, max(way.error, tolerance), way.work

    for integrand in _integrands(margin, cases):
        evaluate = Evaluator(integrand)
        ways = [way] if (way := _by_gauss(evaluate, aim)) else []
        is_settled = way and (way.error <= tolerance and way.work <= aim.cheap_work)
        if integrand.axes.shape[1] and not is_settled:
            ways.append(_by_sobol(evaluate, aim, coarse))
        tried += [(rank(way), way) for way in ways]
        if min(order for order, _ in tried) <= (False, tolerance, aim.cheap_work):
            break
    if not tried:
        return _by_sobol(Evaluator(Integrand(margin, {})), aim, coarse)
    return min(tried, key=lambda pair: pair[0])[1]
