"""Where a margin crosses zero along a line, as a graph with exact first derivatives.

A grid brackets the crossing and Anderson and Björck's method narrows it, both without gradients.
One last step of Newton's method carries the derivative, by the implicit function theorem.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.gradient import disconnected_grad
from pytensor.graph.traversal import ancestors
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.math import Max, Min

from ..graphs.batching import pt
from ..graphs.variables import Tensor, operation

_HUGE = np.float64(1e150)


def along_first_axis(values: NDArray) -> Tensor:
    return pt.constant(np.asarray(values).reshape(-1, 1, 1, 1))


def _finite(g: Tensor) -> Tensor:
    """An undefined margin counts as a failure."""
    return disconnected_grad(pt.switch(pt.isnan(g), -_HUGE, pt.clip(g, -_HUGE, _HUGE)))


def _secant(first: Tensor, second: Tensor, g_first: Tensor, g_second: Tensor) -> Tensor:
    """Where a straight line through two points crosses zero; or the middle, if g is not finite."""
    gap = g_first - g_second
    share = pt.clip(g_first / pt.switch(pt.eq(gap, 0), 1, gap), 0, 1)
    return first + pt.switch(pt.abs(gap) >= _HUGE / 16, 0.5, share) * (second - first)


def is_kinked(g: Tensor) -> bool:
    """Whether a margin takes the least or the greatest of several values."""
    corners = (scalar.Minimum, scalar.Maximum, Min, Max)
    return any(isinstance(operation(variable), corners) for variable in ancestors([g]))


def members_of(g: Tensor) -> tuple[bool, list[Tensor]]:
    """Whether a margin is of a series system, and its members. One that is no system has none."""
    op, inputs = operation(g), g.owner.inputs if g.owner else []
    if isinstance(op, ViewOp | scalar.Identity):
        return members_of(inputs[0])
    if isinstance(op, scalar.Minimum | scalar.Maximum):
        return isinstance(op, scalar.Minimum), list(inputs)
    if isinstance(op, scalar.Neg):
        in_series, members = members_of(inputs[0])
        return not in_series, [-member for member in members]
    if isinstance(op, Min | Max):
        sign, stacked = 1, inputs[0]
        if isinstance(operation(stacked), scalar.Neg):
            sign, stacked = -1, stacked.owner.inputs[0]
        if isinstance(operation(stacked), MakeVector):
            return isinstance(op, Min), [sign * member for member in stacked.owner.inputs]
    return True, []


class Line:
    """`margin_at` gives g at positions on the line, which run along the first of four axes."""

    def __init__(self, margin_at: Callable[[Tensor], Tensor], grid: NDArray, kinked: bool) -> None:
        """A `kinked` margin has corners, about which its crossing takes longer to find."""
        self.grid, self.narrowings = grid, 7 if kinked else 3
        # A member of a system may not change along the line at all.
        self.margin_at = lambda position: margin_at(position) + 0 * position
        self._g = _finite(self.margin_at(along_first_axis(grid)))
        self.safe = self._g > 0
        self._steps = along_first_axis(np.arange(len(grid) - 1))

    def _narrowed(self, kept: Tensor, last: Tensor, g_kept: Tensor, g_last: Tensor) -> Tensor:
        """`kept` and `last` bracket the crossing, and `last` is the latest estimate of it."""
        for _ in range(self.narrowings):
            trial = _secant(kept, last, g_kept, g_last)
            g = _finite(self.margin_at(trial))
            crossed = pt.neq(g > 0, g_last > 0)
            damping = 1 - g / pt.switch(pt.eq(g_last, 0), 1, g_last)
            g_kept = pt.switch(crossed, g_last, g_kept * pt.switch(damping > 0, damping, 0.5))
            kept, last, g_last = pt.switch(crossed, last, kept), trial, g
        return _secant(kept, last, g_kept, g_last)

    def _crossing(self, step: Tensor) -> Tensor:
        """The crossing in a step of the grid. With none there, g is taken to be falling."""
        chosen = pt.eq(self._steps, step)
        ends = along_first_axis(self.grid[:-1]), along_first_axis(self.grid[1:])
        low, high, g_low, g_high = (
            pt.switch(chosen, values, 0).sum(axis=0, keepdims=True)
            for values in (*ends, self._g[:-1], self._g[1:])
        )
        inside, falls = pt.neq(g_low > 0, g_high > 0), (g_low > 0) | (g_high <= 0)
        near = pt.switch(
            inside, self._narrowed(low, high, g_low, g_high), pt.switch(g_high > 0, high, low)
        )
        near, reach = disconnected_grad(near), 1e-6 * (high - low)
        about = _finite(self.margin_at(near + reach * along_first_axis(np.array([-1.0, 1.0]))))
        slope = pt.expand_dims(about[1] - about[0], 0) / (2 * reach)
        usable = (pt.switch(falls, -slope, slope) > 1 / _HUGE) & (pt.abs(slope) < _HUGE / 16)
        g = self.margin_at(near)
        newton = near - g / pt.switch(usable, slope, 1)
        span = self.grid[-1] - self.grid[0]
        far = self.grid[0] - span, self.grid[-1] + span
        return pt.switch(
            usable & pt.eq(g, g),
            pt.clip(newton, pt.switch(inside, low, far[0]), pt.switch(inside, high, far[1])),
            pt.switch(inside, near, pt.switch(g_high > 0, far[1], far[0])),
        )

    def failure_begins(self) -> Tensor:
        """For a margin that falls along the line, the position beyond which it fails."""
        last_safe = (self._steps * self.safe[:-1]).max(axis=0, keepdims=True)
        return self._crossing(last_safe)

    def outer_crossings(self) -> tuple[Tensor, Tensor, Tensor]:
        """The first and the last crossing, and whether there is any."""
        changes = pt.neq(self.safe[:-1], self.safe[1:])
        first = pt.switch(changes, self._steps, len(self.grid) - 2).min(axis=0, keepdims=True)
        last = pt.switch(changes, self._steps, 0).max(axis=0, keepdims=True)
        return self._crossing(first), self._crossing(last), changes.any(axis=0, keepdims=True)
