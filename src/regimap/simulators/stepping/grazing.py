"""A kink or a threshold that the orbit passes and leaves again within one step.

No stage need fall in so short a visit, as when a valve barely opens, so the error estimate knows
nothing of it. Such a step is cut where the orbit turns back.
"""

from collections.abc import Iterator
from functools import reduce

from regimap.expressions.derivative import directional
from regimap.expressions.graph import Node, walk
from regimap.simulators.equations import Equations
from regimap.simulators.segments import DenseOutput
from regimap.simulators.steppers.stepper import Attempt
from regimap.simulators.stepping.clock import RTOL, T
from regimap.simulators.stepping.tolerance import Tolerance

_CUBIC_ERROR = 0.03  # at most, of the change of the slope, in the middle of a step


def grazes(
    equations: Equations, step: Attempt, tolerance: Tolerance
) -> Iterator[tuple[Node, Node]]:
    """Give for each kink and threshold whether a step may graze it, and where to cut that."""
    x, segments, h = equations.x, step.segments, step.length
    ends, later = [z.new for z in segments], T + h
    first = dict(zip(x, (z.old_slope for z in segments), strict=True)) | {T: h}
    last = dict(zip(ends, (z.new_slope for z in segments), strict=True)) | {later: h}
    for old in equations.kinks:
        (new,), read = equations.at([old], ends, later), set(walk([old]))
        level = DenseOutput(old, new, *directional([old], first), *directional([new], last))
        share, bend = level.turning_share(), abs(level.new_slope - level.old_slope)
        doubt = _CUBIC_ERROR * bend * (4 * share * (1 - share)) ** 2
        errors = (
            abs(directional([old], {z: tolerance(i, ends[i])})[0])
            for i, z in enumerate(x)
            if z in read
        )
        depth = doubt - Node("copysign", 1, old) * level.at(share)
        comes_back = level.turns() & (old * new > 0) & (old * level.old_slope < 0)
        yield comes_back & (depth > reduce(Node.__add__, errors, RTOL * bend)), share
