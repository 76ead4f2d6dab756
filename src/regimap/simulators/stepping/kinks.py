"""Where a flow's formulas bend, at a `min`, `max` or `abs`, a step's own error estimate is blind.

Across a kink it can be a hundred times too low. And no stage need fall in a brief visit to the
other side, as when a valve barely opens, so a step that may hold one is cut where the orbit turns.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

from regimap.expressions.derivative import directional
from regimap.expressions.evaluate import OPERATIONS
from regimap.expressions.graph import Node, walk, where
from regimap.expressions.links import COUPLINGS
from regimap.simulators.equations import Equations
from regimap.simulators.kernels.elementary import at_least, fma
from regimap.simulators.segments import CUBIC_ERROR, DenseOutput
from regimap.simulators.steppers.stepper import Attempt
from regimap.simulators.stepping.clock import RTOL, T
from regimap.simulators.stepping.tolerance import Tolerance

_LOCAL = {*OPERATIONS, "const", "row", "site_row"} - {*COUPLINGS}
_ACROSS_KINK = 0.05  # of that gap, which is the error of a method that sees only the ends


def local_kinks(equations: Equations) -> list[Node]:
    """Return the kinks that read only the present of one site, whose slopes a step knows."""
    return [z for z in equations.kinks if all(node.op in _LOCAL for node in walk([z]))]


def with_error_of_kinks(equations: Equations, kinks: list[Node], step: Attempt) -> Attempt:
    """Let a step across a kink err by a share of its gap from the trapezoidal rule, at least."""
    later = equations.at(kinks, [z.new for z in step.segments], T + step.length)
    crosses = reduce(Node.__or__, (a * b < 0 for a, b in zip(kinks, later, strict=True)))
    gaps = (fma(z.old_slope + z.new_slope, -0.5, z.new - z.old) for z in step.segments)
    errors = [
        where(crosses, at_least(abs(error), _ACROSS_KINK * abs(gap)), error)
        for error, gap in zip(step.error, gaps, strict=True)
    ]
    return replace(step, error=errors)


def grazes(
    equations: Equations, kinks: list[Node], step: Attempt, tolerance: Tolerance
) -> Iterator[tuple[Node, Node]]:
    """Give for each kink and threshold whether a step may graze it, and where to cut that."""
    x, segments, h = equations.x, step.segments, step.length
    ends, later = [z.new for z in segments], T + h
    first = dict(zip(x, (z.old_slope for z in segments), strict=True)) | {T: h}
    last = dict(zip(ends, (z.new_slope for z in segments), strict=True)) | {later: h}
    for old in kinks:
        (new,), read = equations.at([old], ends, later), set(walk([old]))
        level = DenseOutput(old, new, *directional([old], first), *directional([new], last))
        share, bend = level.turning_share(), abs(level.new_slope - level.old_slope)
        doubt = CUBIC_ERROR * bend * (4 * share * (1 - share)) ** 2
        errors = (
            abs(directional([old], {z: tolerance(i, ends[i])})[0])
            for i, z in enumerate(x)
            if z in read
        )
        depth = doubt - Node("copysign", 1, old) * level.at(share)
        comes_back = level.turns() & (old * new > 0) & (old * level.old_slope < 0)
        yield comes_back & (depth > reduce(Node.__add__, errors, RTOL * bend)), share
