"""Where a flow's formulas jump: at a comparison, a sign, a floor or a remainder.

A step must not cross a switch, since its stages can miss a short season and its error estimate
misses most of a jump. It stops just short, and a minute step follows. Across that one a tangent
vector jumps too, by the saltation matrix: a nearby orbit switches a little earlier or later.

A season between two comparisons is found however short it is. Any other periodic pulse is met by 64
steps in each period. No step stops for an observable's `floor` or `mod` of a variable, nor on a
habitat for its thresholds or an angle's wrap.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from regimap.expressions.algebra import slopes
from regimap.expressions.derivative import directional
from regimap.expressions.graph import Node, Operand, as_node, reaching, rewrite, walk, where
from regimap.expressions.links import closed, other, reopened
from regimap.simulators.equations import Equations, alone
from regimap.simulators.guards.seams import is_seam
from regimap.simulators.kernels.elementary import at_least
from regimap.simulators.kernels.program import cell_row
from regimap.simulators.steppers.stepper import Attempt

Nodes = dict[Node, Node]

_T = cell_row("t")
_WAVES = ("sin", "cos", "tan")
_GENTLE = ("add", "sub", "mul", "div", "neg", "sin", "cos", "inflow", "site_sum")
_JUST_SHORT = 1 - 2.0**-10
_GRAIN = 2.0**-47  # A state that moves by less than this may not move at all.


def is_sharp(roots: Sequence[Node], clock: Node) -> bool:
    """Tell whether the time, or an angle, enters through more than sums and products of sines."""
    return any(
        node is not clock and node.op not in _GENTLE
        for node in reaching(roots, lambda node: node is clock)
    )


class _Switch(NamedTuple):
    node: Node  # what jumps: an operation, or an angle
    level: Node  # what crosses an edge
    flips: Node  # whether the step ends beyond that edge
    met: Node  # whether its end or any of its stages lies beyond
    share: Node  # of the step, to try in its place; 1 if no shorter step would move the level


class Switches:
    """The switches of the equations and observables, over a step to the state `x` at time `t`.

    Unless the step is `brief`, a level that only trembles in its last bits meets no switch. Where
    the field `turns_back` at a switch, the end of a step across it does not tell where it lay.
    """

    def __init__(
        self,
        equations: Equations,
        step: Attempt,
        x: Sequence[Node],
        t: Node,
        brief: Node,
        turns_back: bool = False,
    ) -> None:
        slopes = zip(equations.x, (z.old_slope for z in step.segments), strict=True)
        self._first_slopes = dict(slopes) | {_T: step.length} if turns_back else {}
        self._equations, self._end, self._brief = equations, (x, t), brief
        self._switches: list[_Switch] = []  # Inner ones first: they make the outer levels jump.
        roots, lone = [*equations.right, *equations.observables], equations.sites == 1
        roots += [*equations.triggers, *_landmarks(equations)]
        plain = set(walk(roots, stop=lambda node: node.op in _WAVES))
        for i in (i for i in equations.wrapped if lone or equations.x[i] in plain):
            angle, turn, raw = equations.x[i], equations.turn(i), step.segments[i].new
            assert turn is not None
            wraps = abs(raw - x[i]) > turn * 0.5
            self._add(angle, angle, raw, where(raw < 0, 0, turn), wraps, wraps)
        moving = reaching(roots, {_T, *equations.x}.__contains__)
        sizes = {z for i, z in enumerate(equations.x) if i not in equations.angles}
        # An observable is not worth a stop at each whole number, or at each site.
        watched = reaching(roots, sizes.__contains__)
        watched -= set(walk([*equations.right, *equations.triggers]))
        for node in walk(roots):
            stairs = node.op in ("floor", "mod")
            if node not in moving or (node in watched and (stairs or not lone)):
                continue
            if not is_seam(node) and (found := _side_and_level(node)):
                side, level = found
                last, later = equations.at([side, level], x, t)
                edge = at_least(side, last) if stairs else as_node(0)
                sides = [last, *(equations.at([side], *stage)[0] for stage in step.stages)]
                beyond = [(side < z) | (side > z) for z in sides]  # NaN is left to the error.
                self._add(node, level, later, edge, beyond[0], reduce(Node.__or__, beyond))

    def __bool__(self) -> bool:
        return bool(self._switches)

    def refuse(self, condition: Node, share: Operand = 0.5) -> None:
        """Cut the steps of which a condition holds to a share, as if a switch lay in them."""
        never = as_node(0)
        self._switches.append(_Switch(never, never, never, condition, as_node(share)))

    def _add(
        self, node: Node, level: Node, later: Node, edge: Node, flips: Node, met: Node
    ) -> None:
        size = abs(level.args[0]) if level.op == "sub" else abs(level)
        if level in self._equations.x and (turn := self._turn_of(level)) is not None:
            size += turn  # An angle just below 0 has only the digits of a full turn.
        for x in self._read_by(level):
            size += abs(directional([level], {x: x})[0])
        least, estimate = _GRAIN * size / abs(later - level), (edge - level) / (later - level)
        known = flips
        if self._first_slopes:
            known, estimate = met, (edge - level) / directional([level], self._first_slopes)[0]
        share = where(known & (estimate >= 0) & (estimate <= 1), estimate * _JUST_SHORT, 0.5)
        faint = ~(least < 0.5)
        counts = self._brief | ~faint
        share = where(faint, 1, at_least(share, least))
        self._switches.append(_Switch(node, level, flips & counts, met & counts, share))

    def _turn_of(self, x: Node) -> Node | None:
        return self._equations.turn(self._equations.x.index(x))

    def _read_by(self, level: Node) -> list[Node]:
        nodes = set(walk([level]))
        return [x for x in self._equations.x if x in nodes]

    def crossed(self) -> tuple[Node, Node]:
        """Return whether the step meets a switch, and what share of it to try instead."""
        met, share = as_node(0), as_node(1)
        for switch in reversed(self._switches):
            met, share = where(switch.met, 1, met), where(switch.met, switch.share, share)
        return Node("site_max", met), Node("site_min", share)

    def saltation(self, step: Attempt, right: Sequence[Node]) -> list[Node]:
        """Return the end of a step of these equations, plus terms whose slope is the saltation.

        Switches that flip together are taken one by one, since nearby orbits tell them apart.
        """
        ends = [segment.new for segment in step.segments]
        if not self:
            return ends
        nodes = walk(right)
        inflows = [node for node in nodes if node.op == "inflow"]
        # With `inflow` left in, a lone site's equations have other nodes for the same switches.
        lone = self._equations.sites == 1
        twins = dict(zip(nodes, rewrite(nodes, alone) if lone else nodes, strict=True))
        switched: dict[Node, tuple[Node, Node]] = {}
        before = {node: node for node in nodes}
        for node, flips, lead in self._crossings():
            switched[node] = flips, self._equations.at([node], *self._end)[0]
            after = _after_switching(twins, switched)

            def jump(z: Node, old: Nodes = before, new: Nodes = after, lead: Node = lead) -> Node:
                return Node("held", new[z] - old[z]) * lead

            for i, rate in enumerate(right):
                if after[rate] is not before[rate]:
                    ends[i] += jump(rate)
            for inflow in (z for z in inflows if after[z.args[0]] is not before[z.args[0]]):
                # Migrants jump at the moment when the site that they leave switches.
                shift = Node("inflow", jump(inflow.args[0]))
                gains = directional(right, {inflow: as_node(1)})
                ends = [z + Node("held", k) * shift for z, k in zip(ends, gains, strict=True)]
            for total in (z for z in nodes if z.op == "link_sum"):
                old, new = ([side[arg] for arg in total.args] for side in (before, after))
                if old != new:  # A link jumps whenever either of its ends switches.
                    was = reopened(total, old, old)
                    near, far = (reopened(total, *pair) - was for pair in ((new, old), (old, new)))
                    shift = closed(Node("held", near) * lead + Node("held", far) * other(lead))
                    gains = directional(right, {total: as_node(1)})
                    ends = [z + Node("held", k) * shift for z, k in zip(ends, gains, strict=True)]
            before = after
        return ends

    def _crossings(self) -> Iterator[tuple[Node, Node, Node]]:
        """Give each switch that reads the state, whether it flips by itself, and its lead.

        The slope of the lead is how much earlier a nearby orbit switches.
        """
        equations = self._equations
        pace = dict(zip(equations.x, equations.right, strict=True)) | {_T: as_node(1)}
        for k, (node, level, flips, _, _) in enumerate(self._switches):
            if self._read_by(level):
                inside, (speed,) = set(walk([level])), directional([level], pace)
                for inner in (inner for inner in self._switches[:k] if inner.node in inside):
                    flips &= ~inner.flips
                flips &= Node("ne", speed, 0)
                yield node, flips, where(flips, level * Node("held", 1 / speed), 0)


def _landmarks(equations: Equations) -> list[Node]:
    """Return a switch at the centre of each smooth pulse in time, which a step could pass over.

    Such a centre is the zero of a term like t - t0 that is no part of a wave or of a switch.
    """
    roots, state = equations.right, set(equations.x)
    linear, moving = slopes(roots, _T), reaching(roots, state.__contains__)
    outer = walk(roots, stop=lambda node: node.op in (*_WAVES, "mod", "floor", "lt", "le"))
    sizes = walk(z for node in walk(roots) for z in node.args if z.op in ("abs", "pow"))
    terms = (z for z in dict.fromkeys([*outer, *sizes]) if z.op in ("add", "sub"))
    waves = set(walk(z for z in walk(roots) if z.op in (*_WAVES, "mod", "floor")))
    return [z < 0 for z in terms if linear.get(z) and z not in moving and z not in waves]


def _after_switching(twins: Nodes, switched: Mapping[Node, tuple[Node, Node]]) -> Nodes:
    """Return each node as it is once some switches have their new values. Sums over links stay."""
    new: Nodes = {}
    for node, twin in twins.items():
        own = node.with_args(new)
        new[node] = node if node.op in ("inflow", "link_sum") else own
        if twin in switched:
            new[node] = where(*switched[twin], own)
    return new


def _side_and_level(node: Node) -> tuple[Node, Node] | None:
    """Of a switch, return the number that changes when it flips, and what crosses an edge then."""
    match node.op, node.args:
        case "lt" | "le", (a, b):
            return where(node, 1, 0), a - b
        case "sign" | "floor", (a,):
            return node, a
        case "mod", (a, b):
            return Node("floor", (a - node) / b + 0.5), a / b
    return None
