"""Run the cells in which an allele is fixed with equations that leave the other allele out.

A variable that has reached its upper bound, and that the equations keep there, is a constant.
Every term that it turns to zero can go, which under selection is most of the work. The bits stay
the same, unless such a term is infinite or NaN: zero times that is then zero, and no fault.

The leading tangent vector often comes to lie along the bound, and then does without that allele
too, which can change an exponent's last digit. Whether the bound attracts is a separate test, in
`regimes/checks/roundoff.py`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from regimap.expressions.algebra import ONE, ZERO
from regimap.expressions.derivative import directional
from regimap.expressions.folding import simplified
from regimap.expressions.graph import Node, as_node, replaced, rewrite, walk, where
from regimap.simulators.batch import OVERFLOW
from regimap.simulators.equations import Equations
from regimap.simulators.guards.seams import without_slopes
from regimap.simulators.kernels.elementary import usually
from regimap.simulators.kernels.kernel import Kernel
from regimap.simulators.kernels.program import SELECTED, Program, cell_row, rows

_NEGLIGIBLE = 2.0**-48  # of a tangent vector, whose length is about 1: just above its rounding


class Fixation:
    """The variables of a map that stay on their upper bounds, once all of them are there."""

    def __init__(self, equations: Equations) -> None:
        held = {i: high for i, (_, high) in enumerate(equations.bounds) if high < math.inf}
        written = rewrite(equations.right, without_slopes) if held else []
        while True:
            self._constants = {equations.x[i]: as_node(high) for i, high in held.items()}
            self._cancelled: list[Node] = []
            self._moot: set[Node] = set()
            right = self._folded(written, cancel=True) if held else []
            kept = {i: high for i, high in held.items() if right[i] is as_node(high)}
            if kept == held:
                break
            held = kept
        self._equations, self._held = equations, held
        self._autonomous = cell_row("t") not in walk(equations.right) and len(held) < equations.size
        # A step tests each variable for 0 and infinity, and with it each of its factors.
        self._tested = {z for new in right for z in _factors(new)}

    def __bool__(self) -> bool:
        return bool(self._held)

    def reached(self, x: np.ndarray) -> np.ndarray:
        """Tell which of these states are fixed."""
        return reduce(np.logical_and, (x[i] == high for i, high in self._held.items()))

    def lies_along(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        """Tell which cells began off the bounds, and have a leading tangent with no part across."""
        tangents, initial = arrays["tangents"], arrays["initial"]
        each = ((abs(tangents[i]) < _NEGLIGIBLE) & (initial[i] < z) for i, z in self._held.items())
        return reduce(np.logical_and, each)

    def can_lie_along(self, program: Program) -> bool:
        """Tell whether a program measures growth. With seasons, a part across may come back."""
        return cell_row("doublings") in program.updates and self._autonomous

    def kernel(self, program: Program) -> Kernel:
        """Return a kernel that runs the fixed cells apart from the others."""
        return _Forked(program, self)

    def of(self, program: Program, along: bool = False) -> Program:
        """Return the program for fixed cells, whose leading tangent may lie `along` the bounds."""
        across = dict.fromkeys(self._across() if along else (), ZERO)
        updates = {old: new for old, new in program.updates.items() if old not in across}
        program = replace(program, updates=updates)
        program = program.with_roots(replaced(program.roots(), across))
        fault = cell_row("fault")
        sound = _cancel_soundly(self._cancelled)
        untested = _cancel_soundly([z for z in self._cancelled if z not in self._tested])

        def guarded(node: Node) -> Node:
            if node.op != "usually":
                return node
            plain, value, general = node.args
            if value is fault:
                general = where(sound | fault, general, OVERFLOW)
            return value if value is general else usually(plain & untested, value, general)

        program = program.with_roots(self._folded(program.roots())).rewritten(guarded)
        updates = {old: new for old, new in program.updates.items() if old not in self._constants}
        return replace(program, updates=updates)

    def idle(self, program: Program) -> Program | None:
        """Return the part of a fixed cell's program that only keeps count of its constants.

        It stops at the first step that changes nothing, which is mostly the second.
        """
        whole = self.of(program)
        reads = {old: set(walk([new])) & whole.updates.keys() for old, new in whole.updates.items()}
        needed = {*self._equations.x, cell_row("t"), cell_row("fault"), *walk(whole.recorded)}
        needed |= {z for old, some in reads.items() for z in some - {old}}
        own = {z: new for z, new in whole.updates.items() if reads[z] <= {z} and z not in needed}
        if not own or whole.active is not None:
            return None
        changes = reduce(Node.__or__, (Node("ne", *pair) for pair in own.items()))
        return Program(own, changes & Node("ne", SELECTED, 0), selective=True)

    def _across(self) -> set[Node]:
        """Return the leading tangent's parts across the bounds, before and after a step."""
        old = rows("tangents", self._equations.size)
        new = directional(self._equations.right, dict(zip(self._equations.x, old, strict=True)))
        return {z[i] for z in (old, rewrite(new, without_slopes)) for i in self._held}

    def _folded(self, roots: Sequence[Node], cancel: bool = False) -> list[Node]:
        """Put the constants in. A z / z of the equations, noted with `cancel`, becomes 1."""

        def rule(node: Node) -> Node:
            if node.op == "div" and (z := node.args[0]) is node.args[1]:
                if cancel:
                    self._cancelled.append(z)
                if z in self._cancelled:
                    return ONE
            if node.op == "usually":  # A guard has nothing to add to a constant, nor to its slope.
                plain, value, _ = node.args
                if cancel and value.op == "const":
                    self._moot.add(plain)
                return value if plain in self._moot else node
            return self._constants.get(node) or simplified(node)

        return rewrite(roots, rule)


class _Forked(Kernel):
    """A kernel that hands fixed cells to another. It is fastest if those stand together."""

    def __init__(self, program: Program, fixation: Fixation) -> None:
        self._program, self._fixation = replace(program, selective=True), fixation
        self._kernels: dict[bool, Kernel] = {}
        super().__init__(self._program)

    @cached_property
    def _idle(self) -> Program | None:
        return self._fixation.idle(self._program)

    @cached_property
    def _counting(self) -> Kernel | None:
        return Kernel(self._idle) if self._idle else None

    def _shorter(self, along: bool) -> Kernel:
        if along not in self._kernels:
            program, apart = self._fixation.of(self._program, along), self._idle
            updates = {
                k: z for k, z in program.updates.items() if not (apart and k in apart.updates)
            }
            self._kernels[along] = Kernel(replace(program, updates=updates))
        return self._kernels[along]

    def __call__(self, steps: int, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        fixation = self._fixation
        fixed = fixation.reached(arrays["x"])
        if not fixed.any():
            return super().__call__(steps, {**arrays, "selected": np.ones(len(fixed))})
        if self._counting:
            self._counting(steps, {**arrays, "selected": 1.0 * fixed})
        along = fixed & (fixation.can_lie_along(self._program) and fixation.lies_along(arrays))
        groups = (True, along), (False, fixed & ~along)
        runs = [(self._shorter(key).__call__, cells) for key, cells in groups if cells.any()]
        runs += [] if fixed.all() else [(super().__call__, ~fixed)]
        record, *others = (run(steps, {**arrays, "selected": 1.0 * cells}) for run, cells in runs)
        for other, (_, cells) in zip(others, runs[1:], strict=True):
            np.copyto(record, other, where=cells)
        return record


def _cancel_soundly(divisors: Sequence[Node]) -> Node:
    """Return whether z / z is 1 for each of them. It is NaN if z is 0 or infinite."""
    return reduce(Node.__and__, (Node("ne", z, 0) & (abs(z) < math.inf) for z in divisors), ONE)


def _factors(product: Node) -> list[Node]:
    return walk([product], stop=lambda node: node.op != "mul")
