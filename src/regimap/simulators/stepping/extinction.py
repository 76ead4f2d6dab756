"""Variables of a flow that reach 0 in a finite time, as a draining tank's level does.

A root has an infinite slope at 0 and no value beyond, and a quota H*(x > 0) ends there. So a step
may overshoot 0 by its error, and then ends on it. Nearby orbits arrive too, which wipes their
difference out.

A root of a difference is not recognised, and needs `sqrt(max(h1 - h2, 0))`.
"""

from collections.abc import Sequence
from functools import reduce

from regimap import thresholds as th
from regimap.expressions.algebra import ONE, ZERO, constant, factors
from regimap.expressions.derivative import directional
from regimap.expressions.graph import Node, as_node, walk, where
from regimap.simulators.equations import SMALLEST, Equations
from regimap.simulators.kernels.program import cell_row


class Extinction:
    """The variables whose own equations hold a root of them or a quota, and when each drains."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self.drains: dict[int, Node] = {}
        for i, x in enumerate(equations.x):
            if roots := _roots_of(equations.right[i], x):
                (slope,) = directional([equations.right[i]], {x: ONE})
                falls = self._with(slope, x, ZERO) < -th.INFINITE_RATE
                self.drains[i] = Node("held", reduce(Node.__or__, roots) & falls)
            elif not {x > 0, x <= 0}.isdisjoint(walk([equations.right[i]])):
                above, at = (
                    self._with(equations.right[i], x, z) for z in (as_node(SMALLEST), ZERO)
                )
                jumps = above < -th.ABOVE_FLOOR * SMALLEST
                self.drains[i] = Node("held", jumps & Node("eq", at, 0))

    def _with(self, formula: Node, x: Node, value: Node) -> Node:
        state = [value if z is x else z for z in self._equations.x]
        return self._equations.at([formula], state, cell_row("t"))[0]

    def with_infinite_slopes(self, rates: Sequence[Node]) -> list[Node]:
        """Return the rates with the slope that each has at 0, if it has drained."""
        rates = list(rates)
        for i, drains in self.drains.items():
            x = self._equations.x[i]
            rates[i] = where(drains & Node("eq", x, 0), -(th.INFINITE_RATE**2) * x, rates[i])
        return rates

    def inside(self, x: Sequence[Node]) -> list[Node]:
        """Return a state within a step, with an overshoot taken back.

        One whose rate at 0 is negative really leaves the domain.
        """
        x = list(x)
        for i, drains in self.drains.items():
            old, scale = self._equations.x[i], self._equations.scale(i)
            inward = (old > 0) | (self._equations.right[i] >= 0)
            least = where(inward, -th.OVERSHOOT * scale, 0)
            x[i] = where(drains & (x[i] <= 0) & (x[i] >= least), 0, x[i])
        return x

    def on_floor(self, x: Sequence[Node]) -> list[Node]:
        """Keep what has the least value there: a long step would flip its sign."""
        floored = (
            (abs(old) <= SMALLEST) & Node("ne", old, 0) & (abs(new) < SMALLEST)
            for old, new in zip(self._equations.x, x, strict=True)
        )
        return [
            new if i in self.drains else where(stays, old, new)
            for i, (stays, old, new) in enumerate(zip(floored, self._equations.x, x, strict=True))
        ]

    def calm(self, errors: Sequence[Node]) -> list[Node]:
        """Return a step's errors, with no slope while a variable is about to drain.

        Its tangent changes ever faster there, and is about to vanish.
        """
        for i, drains in self.drains.items():
            x, scale = self._equations.x[i], self._equations.scale(i)
            low = drains & (x > 0) & (x < th.NEAR_ZERO**2 * scale)
            errors = [where(low, 0, error) for error in errors]
        return list(errors)


def _roots_of(rate: Node, x: Node) -> list[Node]:
    """Return, for each power of a multiple of `x`, the condition that it is a root of `x`."""
    conditions = []
    for node in (node for node in walk([rate]) if node.op in ("sqrt", "pow")):
        degree = sum(power for factor, power in factors(node.args[0]) if factor is x)
        exponent = as_node(0.5) if node.op == "sqrt" else node.args[1]
        fixed = constant(exponent)
        if degree and (fixed is None or 0 < fixed * degree < 1):
            conditions.append((exponent * degree > 0) & (exponent * degree < 1))
    return conditions
