"""A model's expressions, rewritten over the rows of a batch of cells."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce

from regimap import thresholds as th
from regimap.expressions import graph
from regimap.expressions.algebra import slopes
from regimap.expressions.graph import (
    Node,
    Operand,
    as_node,
    reaching,
    rewrite,
    substitute,
    walk,
    where,
)
from regimap.expressions.links import COUPLINGS
from regimap.expressions.wraps import wrap_of
from regimap.models.model import Model
from regimap.simulators.batch import OUT_OF_BOUNDS, OVERFLOW
from regimap.simulators.delays.terms import Delays
from regimap.simulators.guards.guard import (
    guarded,
    has_edges,
    has_joint_roots,
    has_power_of,
    is_singular_at_origin,
)
from regimap.simulators.guards.seams import is_seam
from regimap.simulators.inflows.coupling import Coupling
from regimap.simulators.kernels.elementary import at_least, at_most
from regimap.simulators.kernels.program import cell_row, row, rows

_JUMPS = ("lt", "le", "floor", "sign", "mod")
_KINKS = ("min", "max", "abs", "lt", "le", "sign")
_MOST_KIN = 32  # variables; the search for those that crash together grows as their cube
# A dying variable is held here. Lower, it would slow its whole vector with subnormal numbers, and
# then reach 0, where a frequency is 0/0 and a rare allele can never come back.
# On a habitat it becomes 0 instead, or the faint edge of a front would be lifted, and race ahead.
SMALLEST = 2.0**-900


class Equations:
    """The right-hand sides, observables, bounds and angles of one site."""

    def __init__(self, model: Model, coupling: Coupling | None) -> None:
        self.sites, by_site = (coupling.sites, coupling.by_site) if coupling else (1, ())
        self.shared = [name for name in model.parameters if name not in by_site]
        variables = list(model.state)
        self.size = len(variables)
        self.x = rows("x", self.size)
        self.bounds = [model.bounds.get(name, (-math.inf, math.inf)) for name in variables]
        self.angles = [variables.index(name) for name in model.periodic]
        self.wrapped = [variables.index(x) for x in model.periodic if x not in model.unwrapped]
        self.passive = _passive(model)
        """The variables on which no change depends, such as a running total."""
        named = {"t": cell_row("t")} | dict(zip(variables, self.x, strict=True))
        named |= {name: cell_row("parameters", i) for i, name in enumerate(self.shared)}
        named |= {name: row("site_parameters", i) for i, name in enumerate(by_site)}
        self.site_constants = coupling.site_constants if coupling else {}
        """What the links add to the parameters that vary by site."""
        for i, name in enumerate(self.site_constants, len(by_site)):
            named[name] = row("site_parameters", i)
        summed = _sums_written_out(model, coupling, self.shared)
        formulas = [*model.equations.values(), *model.observe.values(), *model.section.values()]
        self.delays = delays = Delays(formulas, variables, named)
        named |= delays.named
        inputs = [*variables, *delays.named]

        def written(formulas: Iterable[Node]) -> list[Node]:
            return summed(delays.as_names(list(formulas)))

        turns = model.periodic if model.kind == "map" else {}
        right = written(_lift(model.equations[name], turns.get(name)) for name in variables)
        self.right = self.migrating = substitute(guarded(right, inputs, True), named)
        self.lifts = {
            variables.index(x): substitute(guarded(written([wrap.lift]), inputs, False), named)[0]
            for x in (model.unwrapped if turns else ())
            if (wrap := wrap_of(model.equations[x], model.parameters))
        }
        """Where a map's angles would go, if their own equations did not wrap them."""
        self.observables, section = (
            substitute(guarded(written(table.values()), inputs, False), named)
            for table in (model.observe, model.section)
        )
        self.section = dict(
            zip(model.section, rewrite(section, alone) if not coupling else section, strict=True)
        )
        self.variables = dict(zip(variables, self.x, strict=True))
        self.events = [
            event.mapped(lambda node: substitute(guarded([node], variables, False), named)[0])
            for event in model.events.values()
        ]
        self.triggers = [z for e in self.events for node in e.comparisons() for z in node.args]
        """What the conditions of events compare."""
        self.singular_at_time_0 = model.uses_time and has_power_of(right, graph.name("t"))
        self.has_edges = has_edges(right)
        """Whether the equations are undefined on one side of some state."""
        self.has_jumps = any(z.op in _JUMPS and not is_seam(z) for z in walk(self.right))
        self.kinked = _kinked_at_zero(self.right, self.x)
        """The variables whose slope at 0 may depend on the side, as under max(x, 0)."""
        self.kinks = _kinks(substitute(right, named), [*self.x, cell_row("t")])
        """What is 0 where the equations have a kink or a threshold."""
        self.singular_at_origin = is_singular_at_origin(right, inputs)
        """Whether the Jacobian may depend on the direction from which variables vanish."""
        self.has_joint_roots = has_joint_roots(right, variables)
        """Whether it may do so where several of them vanish together."""
        if coupling is None:
            self.kinks = rewrite(self.kinks, alone)
            self.lifts = {i: rewrite([z], alone)[0] for i, z in self.lifts.items()}
            self.right, self.observables = (
                rewrite(n, alone) for n in (self.right, self.observables)
            )

    def scale(self, index: int) -> Node:
        """Return the typical size of a variable, which is the same at all sites."""
        return cell_row("scale", index * self.sites)

    def can_crash(self, index: int) -> bool:
        """Tell whether a flow's variable may come back from any depth, as a population does.

        It has a bound at 0, or it is a factor of its own rate, which something else drives.
        """
        x, rate = self.x[index], self.right[index]
        driven = not {*self.x, cell_row("t")}.isdisjoint(set(walk([rate])) - {x})
        return 0 in self.bounds[index] or (driven and rate in _multiples([rate], [x]))

    def stays_at_zero(self, index: int) -> bool:
        """Tell whether every term of a variable's equation is a multiple of it."""
        return self.right[index] in _multiples([self.right[index]], [self.x[index]])

    def is_clipped(self, index: int) -> bool:
        """Tell whether every term of a variable's equation is a multiple of max(x, 0), or of x."""
        x, rate = self.x[index], self.right[index]
        clips = [Node("max", x, 0), Node("max", 0, x)]
        return rate in _multiples([rate], [x, *clips])

    def kin(self, index: int) -> list[int]:
        """Return a least set of a flow's variables that can crash only together, with this one.

        The exposed and the infectious do: each term of their rates is a multiple of one of them.
        The set is empty if there is none, or if nothing outside drives it.
        """
        if self.size > _MOST_KIN:
            return []
        group = self._closed(set(range(self.size)) - set(self.angles))
        for other in sorted(group - {index}):
            if index in (fewer := self._closed(group - {other})):
                group = fewer
        outside = {*self.x, cell_row("t")} - {self.x[i] for i in group}
        driven = not outside.isdisjoint(walk([self.right[i] for i in group]))
        return sorted(group) if driven and index in group else []

    def _closed(self, group: set[int]) -> set[int]:
        """Return the largest part of a set of variables that stays at 0 once all of it is there."""
        while True:
            multiples = _multiples([self.right[i] for i in group], [self.x[i] for i in group])
            if (kept := {i for i in group if self.right[i] in multiples}) == group:
                return group
            group = kept

    def at(self, roots: Sequence[Node], x: Sequence[Node], t: Node) -> list[Node]:
        """Return expressions of the present state as they are at another state and time."""
        moved = dict(zip(self.x, x, strict=True)) | {cell_row("t"): t}
        new: dict[Node, Node] = {}
        for node in walk(roots):
            new[node] = moved.get(node) or node.with_args(new)
        return [new[root] for root in roots]

    def turn(self, index: int) -> Node | None:
        """Return the full turn of a variable, if it is an angle."""
        return row("turn", self.angles.index(index)) if index in self.angles else None

    def gap(self, index: int, a: Node, b: Node) -> Node:
        """Return a - b for a variable or observable, the short way round for an angle."""
        turn = self.turn(index)
        return a - b if turn is None else a - b - turn * Node("floor", (a - b) * (1 / turn) + 0.5)

    def tidied(
        self, raw: Sequence[Node], slack: Operand = th.BOUND_SLACK
    ) -> tuple[list[Node], Node]:
        """Return a new state wrapped and within its bounds, and the new value of `fault`."""
        state, finite, outside = [], as_node(1), as_node(0)
        for index, x in enumerate(raw):
            turn = self.turn(index) if index in self.wrapped else None
            if turn is not None:
                x = Node("mod", x, turn)
                x = where(x >= turn, 0, x)
            finite &= abs(Node("site_sum", x)) < math.inf
            low, high = self.bounds[index] if turn is None else (-math.inf, math.inf)
            if low > -math.inf:
                outside |= Node("site_min", x) < low - slack * (self.scale(index) + abs(low))
            if low == 0:
                x = (
                    where(x > 0, at_least(x, SMALLEST), 0)
                    if self.sites == 1
                    else where(x < SMALLEST, 0, x)
                )
            else:
                dying = (abs(x) < SMALLEST) & Node("ne", x, 0)
                x = where(dying, Node("copysign", SMALLEST, x) if self.sites == 1 else 0, x)
                x = at_least(x, low) if low > -math.inf else x
            if high < math.inf:
                outside |= Node("site_max", x) > high + slack * (self.scale(index) + abs(high))
                x = at_most(x, high)
            state.append(x)
        fault = where(finite, where(outside, OUT_OF_BOUNDS, 0), OVERFLOW)
        return state, where(cell_row("fault"), cell_row("fault"), fault)

    def plain(self, raw: Sequence[Node]) -> Node:
        """Return a condition under which `tidied` changes nothing, if there are no angles."""
        tests = []
        for x, (low, high) in zip(raw, self.bounds, strict=True):
            tests += [x >= max(low, SMALLEST)] if low >= 0 else [abs(x) >= SMALLEST, x > low]
            tests.append(x <= min(high, sys.float_info.max))
        return reduce(Node.__and__, tests)


def _sums_written_out(
    model: Model, coupling: Coupling | None, shared: list[str]
) -> Callable[[Sequence[Node]], list[Node]]:
    """Return what takes `sum_links` out of formulas. A site with no habitat has no links."""
    if not model.sums_links:
        return list
    if coupling is None:
        return partial(rewrite, rule=lambda node: as_node(0) if node.op == "sum_links" else node)
    return coupling.sums([*shared, *{"t"} - {*model.state, *model.parameters}]).written_out


def _passive(model: Model) -> list[int]:
    changes, found = model.changes(), []
    formulas = [*changes, *model.event_formulas()]
    readers = Counter(x for formula in formulas for x in graph.names([formula]))
    for i, (x, change) in enumerate(zip(model.state, changes, strict=True)):
        if model.kind == "map" and readers[x] == 1:  # Its step then has to be x plus the rest.
            passive = slopes([change], graph.name(x)).get(change.args[0]) is as_node(1)
        else:
            passive = readers[x] == 0
        found += [i] * (passive and x not in model.periodic)
    return found


def _kinked_at_zero(roots: Sequence[Node], variables: Sequence[Node]) -> list[int]:
    clipped = (z for z in walk(roots) if z.op in ("min", "max") and as_node(0) in z.args)
    read = {arg for node in clipped for arg in node.args}
    return [i for i, x in enumerate(variables) if x in read]


def _kinks(roots: Sequence[Node], inputs: Sequence[Node]) -> list[Node]:
    moving = reaching(roots, set(inputs).__contains__)
    nodes = (z for z in walk(roots) if z in moving and z.op in _KINKS)
    return list(dict.fromkeys(reduce(Node.__sub__, z.args) for z in nodes))


def _lift(equation: Node, turn: Node | None) -> Node:
    """Drop an angle's own outer `mod`, which would hide how far it turned."""
    return equation.args[0] if equation.op == "mod" and equation.args[1] is turn else equation


def _multiples(roots: Sequence[Node], factors: Sequence[Node]) -> set[Node]:
    """Return the parts of expressions whose every term is a multiple of a power of some factor."""
    multiples = {*factors, as_node(0)}
    for node in walk(roots):
        found = [arg in multiples for arg in node.args]
        if (
            (node.op in ("add", "sub", "neg", "inflow") and all(found))
            or (node.op == "mul" and any(found))
            or (node.op in ("div", "pow") and found[0])
            or (node.op == "usually" and found[1])
        ):
            multiples.add(node)
    return multiples


def alone(node: Node) -> Node:
    """The rule that rewrites equations for a site with no neighbours, or only equal ones."""
    return as_node(0) if node.op in COUPLINGS and not node.value else node
