"""The ways to integrate part of the chance out of a margin exactly, leaving the rest to a rule.

Each gives the probabilities of failure and of survival at every node of the rule. Arrays here have
four leading axes: positions along a line, values of the parameters, values of the data, and nodes.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pytensor.gradient import disconnected_grad
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from scipy import linalg

from ...data.errors import listing
from ..graphs.batching import pt
from ..graphs.variables import Tensor
from ..standard_space.families import family_name
from ..standard_space.tails import TAILS, Tails, cdf, mass
from ..standard_space.transform import guarded
from .linear_parts import Form, Reader
from .margin import Margin
from .roots import Line, is_kinked, members_of

_CERTAIN = 1e3
_MOST_MEMBERS = 6
_SMALLEST = 1e-250
_ONE_SIDE = np.array([1, 2, 3, 4, 5.5, 7, 9, 12])

Inputs = dict[Tensor, Tensor]
"""For each input of the graph of one sample, its values under the four leading axes."""


def normal_tails(z: Tensor) -> Tails:
    """Phi(z) and Phi(-z). Beyond 25, z is drawn in, so that neither underflows or goes flat."""
    size = pt.switch(z < 0, -z, z)
    small = cdf(-pt.switch(size < 25, size, 32 - 49 / (pt.maximum(size, 25) - 18)))
    return pt.switch(z < 0, small, 1 - small), pt.switch(z < 0, 1 - small, small)


def _probit(fails: Tensor, survives: Tensor) -> Tensor:
    """Phi^-1 of a probability that is given with its complement.

    PyTensor's own cannot be cached once compiled. This is Hastings's approximation (Abramowitz and
    Stegun, 26.2.23) with two steps of Newton's method, of which the last carries the derivative.
    """
    log_tail = pt.log(pt.maximum(pt.switch(fails < survives, fails, survives), _SMALLEST))
    t = pt.sqrt(-2 * log_tail)
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    distance = t - above / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    for _ in range(2):
        distance = pt.as_tensor_variable(disconnected_grad(distance))
        tail = cdf(-distance)
        distance += (pt.log(tail) - log_tail) * tail * pt.exp(distance**2 / 2) * np.sqrt(2 * np.pi)
    return pt.switch(fails < survives, -distance, distance)


def _many(outputs: Sequence[Tensor], inputs: Inputs) -> list[Tensor]:
    used = set(ancestors(outputs))
    given = {single: values for single, values in inputs.items() if single in used}
    many: Any = vectorize_graph(list(outputs), given) if given else outputs
    return [pt.atleast_Nd(values, n=4) for values in many]


class Integrand:
    """Plain counting at the nodes. Its subclasses integrate something exactly first.

    `countable` variables are summed over their values, each with its own probability.
    """

    cost = 1
    """Evaluations of g at each node."""
    is_smooth = False

    def __init__(
        self, margin: Margin, countable: Mapping[Tensor, NDArray], pivot: Sequence[Tensor] = ()
    ) -> None:
        self.margin, self.countable = margin, dict(countable)
        self.space, self.single = margin.standardised([*countable, *pivot])
        self._probabilities = [self._probability_of(variable) for variable in countable]
        self.left = self._blocks_read()
        """The blocks of standard normals that are left to the rule."""
        self.method = "by counting failures"

    def _blocks_read(self, *more: Tensor) -> list[int]:
        """The blocks that can change the answer. The rule need not visit the others."""
        read = set(ancestors([self.single, *self._probabilities, *self.space.conditions, *more]))
        return [at for at, normal in enumerate(self.space.normals) if normal in read]

    def _tails_of(self, variable: Tensor) -> tuple[Callable[..., Tails], list[Tensor]]:
        """A chance variable's tails, and the graphs of their parameters."""
        node = variable.owner
        given = [pt.cast(self.space.add(p), "float64") for p in node.op.dist_params(node)]
        return TAILS[family_name(node)], given

    def _probability_of(self, variable: Tensor) -> Tensor:
        if variable in self.margin.steps:
            return self.space.values[self.margin.steps[variable]]
        tails, given = self._tails_of(variable)
        value = pt.cast(self.space.values[variable], "float64")
        return mass(tails(value - 1, *given), tails(value, *given))

    def _is_free(self, block: int) -> bool:
        """Whether a block may be integrated exactly: no probability of a value depends on it."""
        return self.space.normals[block] not in set(ancestors(self._probabilities))

    def coordinates(self, blocks: Sequence[int]) -> NDArray[np.intp]:
        """The places of some blocks' standard normals among those of the plain margin."""
        places: dict[str, list[range]] = {}
        for block in self.margin.space.blocks:
            places.setdefault(block.name, []).append(range(block.rows.start, block.rows.stop))
        # A compound variable has several blocks under its one name, always in the same order.
        own = [
            places[block.name].pop(0) if places.get(block.name) else range(0)
            for block in self.space.blocks
        ]
        return np.array([place for at in blocks for place in own[at]], np.intp)

    @property
    def axes(self) -> NDArray[np.float64]:
        """The axes of the rule, in columns, among the standard normals that are left to it."""
        return np.eye(sum(int(np.prod(self.space.blocks[at].shape)) for at in self.left))

    def _axes_of(self, names: set[str]) -> NDArray[np.bool_]:
        """For each axis, whether it is that of one of some variables."""
        blocks = [self.space.blocks[at] for at in self.left]
        sizes = np.array([np.prod(block.shape) for block in blocks], int)
        return np.repeat(np.array([block.name in names for block in blocks], bool), sizes)

    @property
    def uniform(self) -> NDArray[np.bool_]:
        """For each axis, whether it is that of a uniform variable."""
        variables = self.margin.variables.items()
        return self._axes_of({name for name, v in variables if family_name(v.owner) == "uniform"})

    @property
    def within_cells(self) -> NDArray[np.bool_]:
        """For each axis, whether it is only a position within the cells of a step function."""
        return self._axes_of({cell.name for cell in self.margin.steps if cell in self.countable})

    def _split(self, columns: Tensor, singles: Sequence[Tensor]) -> Inputs:
        """Share out the last axis of `columns` among inputs of the graph of one sample."""
        inputs, start = {}, 0
        for single in singles:
            shape, size = single.type.shape, int(np.prod(single.type.shape))
            entries = columns[..., start + np.arange(size).reshape(shape)]
            if not shape:
                entries = columns[..., start]
            elif len(shape) == 1:
                entries = columns[..., start : start + size]
            leading = columns.type.shape[:4]
            inputs[single] = pt.cast(pt.specify_shape(entries, (*leading, *shape)), single.dtype)
            start += size
        return inputs

    def _tails(self, inputs: Inputs) -> Tails:
        (g,) = _many([guarded(self.single, self.space.conditions)], inputs)
        return pt.switch(g > 0, 0.0, 1.0), pt.switch(g > 0, 1.0, 0.0)

    def _probit_at_one_node(self, inputs: Inputs) -> Tensor | None:
        return None

    def probit(self, parameters: Tensor, data: Tensor, nodes: Tensor, weights: Tensor) -> Tensor:
        """z such that failure has probability Phi(z), by row of `parameters` and row of `data`.

        A row of `nodes` has the standard normals that are left, then the countable values.
        """
        values, normals = self.space.values, self.space.normals
        at_nodes = [*(normals[at] for at in self.left), *(values[v] for v in self.countable)]
        inputs = (
            self._split(
                parameters[None, :, None, None], [values[v] for v in self.margin.parameters]
            )
            | self._split(data[None, None, :, None], [values[v] for v in self.margin.data])
            | self._split(nodes[None, None, None], at_nodes)
        )
        if not at_nodes and (direct := self._probit_at_one_node(inputs)) is not None:
            return direct[0, :, :, 0]
        weights = reduce(mul, _many(self._probabilities, inputs), weights[None, None, None])
        fails, survives = ((weights * tail).sum(axis=-1)[0] for tail in self._tails(inputs))
        return _probit(fails, survives)


class ExactInNormals(Integrand):
    """Where g is linear or log-linear in some normal variables, they have a closed form."""

    is_smooth = True

    def __init__(
        self, margin: Margin, countable: Mapping[Tensor, NDArray], importance: NDArray
    ) -> None:
        super().__init__(margin, countable)
        share = {at: importance[self.coordinates([at])].sum() for at in self.left}
        order = sorted(filter(self._is_free, self.left), key=lambda at: -share[at])
        choices = [self._most_blocks(order, read) for read in (Reader.linear, Reader.log_linear)]
        self.exact, self.form = max(choices, key=lambda pair: sum(share[at] for at in pair[0]))
        self.left = [at for at in self.left if at not in self.exact]
        names = dict.fromkeys(self.space.blocks[at].name for at in sorted(self.exact))
        self.method = f"exactly in {listing(names)}"

    def _most_blocks(
        self, order: list[int], read: Callable[[Reader], Form | None]
    ) -> tuple[list[int], Form | None]:
        def form_in(blocks: list[int]) -> Form | None:
            return read(Reader(self.single, [self.space.normals[at] for at in blocks]))

        if order and (form := form_in(order)):
            return order, form
        chosen, form = [], None
        for at in order:
            if wider := form_in([*chosen, at]):
                chosen, form = [*chosen, at], wider
        return chosen, form

    def _probit_at_one_node(self, inputs: Inputs) -> Tensor:
        assert self.form is not None
        normals = [self.space.normals[at] for at in self.exact]
        size = sum(int(np.prod(normal.type.shape)) for normal in normals)
        at_zero = inputs | self._split(pt.constant(np.zeros((1, 1, 1, 1, size))), normals)
        at_units = inputs | self._split(pt.constant(np.eye(size)[:, None, None, None]), normals)
        (changes,) = _many([self.form.change], at_units)
        scatter = pt.sqrt((changes**2).sum(axis=0, keepdims=True) + 1e-60)
        first, *others = self.form.terms
        terms = _many([guarded(first, self.space.conditions), *others], at_zero)
        if not others:
            z = -terms[0] / scatter
        else:
            logs = [pt.log(pt.maximum(pt.abs(term), _SMALLEST)) for term in terms]
            side = pt.switch(terms[0] > 0, -1.0, 1.0)
            opposed = pt.neq(terms[0] > 0, terms[1] > 0)
            z = side * pt.switch(opposed, (logs[0] - logs[1]) / scatter, _CERTAIN)
        return pt.switch(pt.isnan(sum(terms)) | pt.isnan(z), _CERTAIN, pt.clip(z, -1e6, 1e6))

    def _tails(self, inputs: Inputs) -> Tails:
        return normal_tails(self._probit_at_one_node(inputs))


class AlongVariable(Integrand):
    """The root in one variable in which g is monotone, and that variable's own tails there."""

    cost, is_smooth = 10, True

    def __init__(
        self,
        margin: Margin,
        countable: Mapping[Tensor, NDArray],
        pivot: Tensor,
        values: NDArray,
        harms: bool,
    ) -> None:
        """`values` span the pivot's range, and `harms` says whether a larger one lowers g."""
        super().__init__(margin, countable, [pivot])
        self.pivot, self.sign = pivot, 1.0 if harms else -1.0
        self._own_tails, self._given = self._tails_of(pivot)
        self.left = self._blocks_read(*self._given)
        inner = np.unique(np.quantile(values[np.isfinite(values)], np.linspace(0, 1, 11)))
        low, high = inner[0], inner[-1]
        outer = (low / 100, 10 * high) if low > 0 else (2 * low - high - 1, 2 * high - low + 1)
        self.grid = np.sort(self.sign * np.r_[inner, outer])
        self.method = f"by the root of g in {pivot.name}"

    @property
    def is_possible(self) -> bool:
        return self.space.values[self.pivot] not in set(ancestors(self._probabilities))

    def _tails(self, inputs: Inputs) -> Tails:
        g, value = guarded(self.single, self.space.conditions), self.space.values[self.pivot]
        line = Line(
            lambda at: _many([g], inputs | {value: self.sign * at})[0], self.grid, is_kinked(g)
        )
        root = self.sign * line.failure_begins()
        below, above = self._own_tails(root, *_many(self._given, inputs))
        return (above, below) if self.sign > 0 else (below, above)


class AlongDirection(Integrand):
    """The roots along lines that all point toward failure in standard normal space."""

    is_smooth = True

    def __init__(
        self, margin: Margin, countable: Mapping[Tensor, NDArray], units: NDArray, monotone: bool
    ) -> None:
        """`units` are samples of the direction in which g falls. The line of a `monotone` integrand
        moves only variables that always act one way, and is crossed once."""
        super().__init__(margin, countable)
        self.monotone, self.left = monotone, list(range(len(self.space.blocks)))
        sizes = [int(np.prod(block.shape)) for block in self.space.blocks]
        is_free = np.repeat([self._is_free(at) for at in self.left], sizes)
        units = units[:, self.coordinates(self.left)] * is_free
        if monotone:
            direction = one_way(units) * np.sqrt((units**2).mean(axis=0))
        else:
            direction = np.linalg.svd(units, full_matrices=False)[2][0] * units.any()
        self.is_possible = bool(direction.any())
        self.direction = direction / (np.linalg.norm(direction) or 1)
        self.cost = 25 if monotone else 60
        self.method = "by the roots of g along lines toward failure"

    @property
    def axes(self) -> NDArray[np.float64]:
        # Variables that the line does not move keep their own axes, as discrete ones need to.
        moved = np.flatnonzero(self.direction)
        across = np.zeros((len(self.direction), len(moved) - 1))
        across[moved] = linalg.null_space(self.direction[None, moved])
        return np.hstack([across, np.eye(len(self.direction))[:, self.direction == 0]])

    def _axes_of(self, names: set[str]) -> NDArray[np.bool_]:
        across = np.zeros(np.count_nonzero(self.direction) - 1, bool)
        return np.r_[across, super()._axes_of(names)[self.direction == 0]]

    def _line(self, g: Tensor, inputs: Inputs, grid: NDArray) -> Line:
        checked = guarded(g, self.space.conditions)
        blocks = zip(self.space.blocks, self.space.normals, strict=True)
        parts = {u: self.direction[block.rows].reshape(block.shape) for block, u in blocks}

        def margin_at(position: Tensor) -> Tensor:
            moved = {
                u: inputs[u] + pt.shape_padright(position, part.ndim) * part
                for u, part in parts.items()
                if part.any()
            }
            return _many([checked], inputs | moved)[0]

        return Line(margin_at, grid, is_kinked(g))

    def _failure_begins(self, g: Tensor, inputs: Inputs, most: int) -> Tensor:
        """Each member of a small system has its own root, since their units may differ widely."""
        in_series, members = members_of(g)
        if not 1 < len(members) <= most:
            return self._line(g, inputs, np.r_[-_ONE_SIDE[::-1], 0, _ONE_SIDE]).failure_begins()
        roots = [self._failure_begins(own, inputs, most - len(members) + 1) for own in members]
        return reduce(pt.minimum if in_series else pt.maximum, roots)

    def _tails(self, inputs: Inputs) -> Tails:
        if self.monotone:
            return normal_tails(-self._failure_begins(self.single, inputs, _MOST_MEMBERS))
        line = self._line(self.single, inputs, np.linspace(-9, 9, 49))
        first, last, is_crossed = line.outer_crossings()
        start, end = (normal_tails(pt.switch(is_crossed, at, 0)) for at in (first, last))
        masses = start[0], mass(start, end), end[1]
        ends = pt.expand_dims(line.safe[0], 0), pt.expand_dims(line.safe[-1], 0)
        is_safe = ends[0], ~ends[0], ends[1]
        pieces = list(zip(is_safe, masses, strict=True))
        return (
            sum(pt.switch(safe, 0, piece) for safe, piece in pieces),
            sum(pt.switch(safe, piece, 0) for safe, piece in pieces),
        )


def one_way(units: NDArray) -> NDArray[np.float64]:
    """For each standard normal: 1 if it only ever lowers g, -1 if it only raises it, or else 0."""
    lowers, raises = (units > 1e-6).any(axis=0), (units < -1e-6).any(axis=0)
    return lowers.astype(float) - raises
