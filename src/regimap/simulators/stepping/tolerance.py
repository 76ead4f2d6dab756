"""The error that each variable may make in a step, and the norm of the errors."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

from regimap import thresholds as th
from regimap.expressions.graph import Node, Operand, as_node, where
from regimap.simulators.equations import SMALLEST, Equations
from regimap.simulators.kernels.elementary import at_least, at_most, fma
from regimap.simulators.stepping.clock import ATOL, RTOL
from regimap.simulators.stepping.extinction import Extinction

_ROUNDING = 1e-15


class Tolerance:
    """Relative where a variable can crash or nears a bound, and else partly absolute."""

    def __init__(
        self,
        equations: Equations,
        extinction: Extinction,
        levels: dict[int, list[Node]],
        implicit: bool,
        original: bool,
    ) -> None:
        self._equations, self._extinction, self._levels = equations, extinction, levels
        self._on_floor = SMALLEST if implicit else SMALLEST / 10  # `on_floor` then keeps its sign.
        self.clipped = [] if original else list(filter(equations.is_clipped, equations.kinked))
        """The variables that an error would leave below 0 for good, with the wrong slope."""

    def norm(self, errors: Sequence[Node], new: Sequence[Node] = ()) -> Node:
        """Return the mean square of some errors, each over its tolerance."""
        new = new or self._equations.x
        shares = [error / self(i, new[i]) for i, error in enumerate(errors)]
        return squared_length(shares) * (1 / (len(shares) * self._equations.sites))

    def __call__(self, i: int, new: Node) -> Node:
        """Return the error that a variable may make in a step to `new`."""
        equations = self._equations
        old, turn = equations.x[i], equations.turn(i)
        # A variable that can crash is held to a share of its size, however small. One that is
        # held at the least value has no digits to keep, only its sign.
        lone = where(abs(old) > SMALLEST, 1e-290, self._on_floor)
        # On a habitat, the faint edge of a front is not worth its digits.
        least = lone if equations.sites == 1 else fma(1e-30, Node("site_max", abs(old)), 1e-290)
        floor = where(Node("eq", old, 0), ATOL, least)
        if not (equations.can_crash(i) or i in self.clipped):
            kin = [abs(equations.x[k]) for k in equations.kin(i)]
            floor = at_most(fma(RTOL, reduce(at_least, kin), floor), ATOL) if kin else ATOL
        if i in self._extinction.drains:  # It reaches 0, where no relative error can be kept.
            floor = where(
                self._extinction.drains[i], th.NEAR_ZERO * th.OVERSHOOT * equations.scale(i), floor
            )
        if turn is not None:
            return fma(RTOL, turn, floor)
        tolerance = fma(RTOL, at_least(abs(old), abs(new)), floor)
        for edge, rounding in self._edges(i):
            room = at_least(abs(old - edge), abs(new - edge))
            tolerance = at_most(tolerance, fma(RTOL, room, rounding))
        return tolerance

    def _edges(self, i: int) -> Iterator[tuple[Operand, Operand]]:
        """Give a variable's bounds and invariant levels, each with the least error beside it."""
        for bound in (b for b in self._equations.bounds[i] if 0 < abs(b) < math.inf):
            yield bound, _ROUNDING * abs(bound)
        for level in self._levels.get(i, ()):
            yield level, where(Node("eq", level, 0), math.inf, _ROUNDING * abs(level))


def squared_length(vector: Sequence[Node]) -> Node:
    """Return the sum of squares over the variables and the sites."""
    first = as_node(vector[0])
    return Node("site_sum", reduce(lambda sum_, z: fma(z, z, sum_), vector[1:], first * first))
