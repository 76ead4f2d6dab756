"""Resets: a step ends where an event's condition changes, or its time comes, and the state jumps.

Whether an event fires is read from the two ends of the step, so a cell needs no memory of it.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import cycle, islice, pairwise
from typing import NamedTuple

from regimap import thresholds as th
from regimap.expressions.algebra import ONE, ZERO
from regimap.expressions.derivative import directional
from regimap.expressions.graph import Node, as_node, replaced, walk, where
from regimap.models.events import Event
from regimap.simulators.equations import Equations
from regimap.simulators.guards.seams import held, moving_as, unless
from regimap.simulators.kernels.elementary import at_least, at_most, binary_exponent, fma
from regimap.simulators.segments import root
from regimap.simulators.steppers.stepper import Attempt
from regimap.simulators.stepping.clock import HASTE, RTOL, TIME_UNIT, T, ticks
from regimap.simulators.system import Step

_GRAIN = 2.0**-50  # of a level's terms: its rounding error
_NUDGE, _LATE = 0.01, 0.2  # rtol of a step: how far past the level it aims, and may end
_LEAST_CUT = 2.0**-6
_SECANT_STEPS = 6
_MOST_ROUNDS = 4  # through events that can set each other off. Each lengthens the kernel.
_BULGE = 0.2  # of the slopes at its ends: a cubic passes those ends by 4/27 of them at most


class Jump(NamedTuple):
    """What the events do at the end of a step."""

    x: list[Node]  # Its derivative is the saltation matrix.
    fired: Node  # at this site
    resets: Node  # the number of those with a condition
    sticks: Node  # whether it leaves an event due, or the orbit pressed against a level


class Resets:
    """The events of one flow, as expressions."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._events = equations, equations.events
        comparisons = (node for event in self._events for node in event.comparisons())
        self.levels = {node: node.args[0] - node.args[1] for node in comparisons}
        """What crosses 0 when each comparison changes."""

    def __bool__(self) -> bool:
        return bool(self._events)

    def shortened(self, h: Node) -> Node:
        """Return a step's length, cut to end at the next timed event."""
        for event in self._events:
            if event.every and event.offset:
                h = at_most(h, fma(self._count(event, T) + 1, event.every, event.offset) - T)
        return h

    def cut(self, step: Attempt) -> Attempt:
        """Return the step as far as the first comparison that changes."""
        if not self.levels:
            return step
        share = reduce(at_most, (self._change(node, step) for node in self.levels))
        return step.until(held(Node("site_min", share)))

    def overshot(self, step: Attempt) -> Node:
        """Return whether a step that was cut still ends well beyond a level."""
        late = ZERO
        for node, level in self.levels.items():
            side, last, size = self._at([node, level, _size(node)], step, None)
            allowed = fma(_LATE * RTOL, abs(self._slope(level, step, None)), 4 * _GRAIN * size)
            late |= Node("ne", side, node) & (abs(last) > allowed)
        return late

    def jump(self, x: Sequence[Node], t: Node, rates: Sequence[Node]) -> Jump:
        """Fire, in their order, the events that are due at the state `x` and the time `t`.

        One that a reset sets off fires too, but only once. A nearby orbit meets a level earlier by
        its `lead`, so it is taken back by that time, reset, and moved on again.
        """
        equations, arrival, x = self._equations, list(x), list(x)
        variables = list(equations.variables)
        fired, lead, sticks = [ZERO] * len(self._events), ZERO, ZERO
        (turns, waiting), cleared = self._in_turn(), fired.copy()
        for k, event in ((k, self._events[k]) for k in turns):
            if event.when is None:
                fires, own = self._count(event, t) > self._count(event, T), ZERO
            else:
                reached, own = self._reached(event, arrival, x, t, rates, lead)
                fires = reached & ~event.when
            fires &= ~fired[k]
            fired[k], lead = fired[k] | fires, where(fires, own, lead)
            own = where(fires, own, 0)
            before = equations.at(rates, x, t)
            early = [moving_as(z, z - held(v) * own) for z, v in zip(x, before, strict=True)]
            names, formulas = zip(*event.resets, strict=True)
            values = equations.at(formulas, early, moving_as(t, t - own))
            for i, value in zip(map(variables.index, names), values, strict=True):
                early[i] = where(fires, value, early[i])
            gains = self._gains(rates, x, early, t, own) if event.when else [ZERO] * len(x)
            x = [moving_as(z, z + gain) for z, gain in zip(early, gains, strict=True)]
            if event.when and len(turns) > 1:
                cleared[k] |= fires & ~equations.at([event.when], x, t)[0]
        for k, event in enumerate(self._events):  # One that is still due would never fire again.
            if event.when and len(turns) > 1:
                sticks |= cleared[k] & equations.at([event.when], x, t)[0]
            if event.when and k in waiting:
                sticks |= (
                    self._reached(event, arrival, x, t, rates, lead)[0] & ~event.when & ~fired[k]
                )
        for event, fires in zip(self._events, fired, strict=True):
            for node in event.comparisons():
                sticks |= fires & self._sticks(node, arrival, x, t, rates)
        counted = (fires for event, fires in zip(self._events, fired, strict=True) if event.when)
        jump = Jump(x, reduce(Node.__or__, fired), sum(counted, ZERO), sticks)
        if equations.sites > 1 or not self.levels:  # Sums over sites cannot stand behind a branch.
            return jump
        calm = ~self._is_due(arrival, t)
        rest = (unless(calm, ZERO, z) for z in jump[1:])
        return Jump([unless(calm, *pair) for pair in zip(arrival, x, strict=True)], *rest)

    def haste(self, jump: Jump, length: Node) -> tuple[Node, Node]:
        """Return the new count of resets that came in no time, and whether the cell chatters."""
        count = where(length < th.NO_TIME * TIME_UNIT, HASTE + Node("site_max", jump.resets), 0)
        most = th.HASTY_RESETS * self._equations.sites * len(self._events)
        return count, (count > most) | Node("site_max", where(jump.sticks, 1, 0))

    def slowing(self, arrival: Sequence[Node], step: Step, wanted: Node) -> Node:
        """Return how often a reset halves the orbit's speed, as after a spike, or else 0."""
        equations = self._equations
        before, after = (
            binary_exponent(
                Node("site_sum", sum(map(abs, equations.at(equations.right, x, step.t)), ZERO))
            )
            for x in (arrival, step.x)
        )
        halvings = at_most(at_least(before - after, 0), th.MOST_SLOWING)
        return halvings if equations.sites > 1 else unless(~wanted, ZERO, halvings)

    def _in_turn(self) -> tuple[list[int], set[int]]:
        """List the events, again and again as they can set each other off. Return any left over."""
        events, x = self._events, self._equations.variables
        reads = [set(walk(event.comparisons())) for event in events]
        turns, waiting, count = [], set(range(len(events))), len(events)
        for k in islice(cycle(range(count)), min(count * (count - 1) + 1, _MOST_ROUNDS * count)):
            if k in waiting:
                written = {x[name] for name, _ in events[k].resets}
                waiting = (waiting | {j for j, z in enumerate(reads) if z & written}) - {k}
                turns.append(k)
        return turns, waiting

    def _count(self, event: Event, t: Node) -> Node:
        assert event.every is not None
        assert event.offset is not None
        return at_least(ticks(t, event.every, event.offset), 0)

    def _is_due(self, x: Sequence[Node], t: Node) -> Node:
        timed = (self._count(e, t) > self._count(e, T) for e in self._events if e.when is None)
        sides = zip(self.levels, self._equations.at(list(self.levels), x, t), strict=True)
        return reduce(Node.__or__, [*timed, *(Node("ne", old, new) for old, new in sides)])

    def _reached(
        self,
        event: Event,
        arrival: Sequence[Node],
        x: Sequence[Node],
        t: Node,
        rates: Sequence[Node],
        lead: Node,
    ) -> tuple[Node, Node]:
        """Return whether a condition holds, and its lead: its own, or that of the last reset."""
        assert event.when is not None
        at, arrived, now = self._equations.at, {}, {}
        for node in event.comparisons():
            level, speed = self.levels[node], self._speed(self.levels[node], rates)
            side, last, pace, size = at([node, level, speed, _size(node)], arrival, t)
            # An orbit that only tends to a level gets there by its errors.
            creeps = at_least(abs(pace) * TIME_UNIT, abs(last - level)) < RTOL * size
            arrived[node] = where(creeps & float(self._reads_state(node)), node, side)
            new_side, new_level, new_pace = at([node, level, speed], x, t)
            now[node] = where(Node("ne", new_side, side), new_side, arrived[node])
            crossed = Node("ne", arrived[node], node) & Node("ne", new_pace, 0)
            if new_level is not last:  # A nearby orbit that has yet to cross is pushed across too.
                crossed &= ~((new_level - last) * Node("copysign", 1, pace) > RTOL * size)
            lead = where(crossed, new_level * held(1 / new_pace), lead)
        (on_arrival,), (by_reset,) = (replaced([event.when], sides) for sides in (arrived, now))
        return on_arrival | by_reset, lead

    def _gains(
        self, rates: Sequence[Node], old: Sequence[Node], new: Sequence[Node], t: Node, lead: Node
    ) -> list[Node]:
        """Return how far a nearby orbit moves after a reset. Each site's migrants jump with it."""
        at, inflows = self._equations.at, [z for z in walk(rates) if z.op == "inflow"]
        frozen = dict(zip(inflows, at(inflows, old, t), strict=True))
        moved = dict(zip(self._equations.x, new, strict=True)) | {T: t} | frozen
        gains = [held(rate) * lead for rate in replaced(rates, moved)]
        for inflow in inflows:
            (before,), (after,) = (at(inflow.args, x, t) for x in (old, new))
            shift = Node("inflow", held(after - before) * lead)
            weights = at(directional(rates, {inflow: ONE}), old, t)
            gains = [z + held(k) * shift for z, k in zip(gains, weights, strict=True)]
        return gains

    def _sticks(
        self, node: Node, old: Sequence[Node], new: Sequence[Node], t: Node, rates: Sequence[Node]
    ) -> Node:
        """Return whether a reset throws the orbit off a level for no time at all."""
        level, at = self.levels[node], self._equations.at
        speed = self._speed(level, rates)
        side, before, inward = at([node, level, speed], old, t)
        after, outward, pull, size = at(
            [level, speed, self._speed(speed, rates), _size(node)], new, t
        )
        stays = Node("ne", side, node) & (abs(after) <= fma(_GRAIN, size, abs(before)))
        brief = abs(outward) < abs(pull) * (th.NO_TIME * TIME_UNIT)
        return stays & (outward * inward <= 0) & (pull * inward > 0) & brief

    def _change(self, node: Node, step: Attempt) -> Node:
        """Return the share of a step just after which a comparison first changes, or 1."""
        level, toward = self.levels[node], where(node, 1, -1)
        shares = [ZERO, *map(as_node, step.segments[0].inner), ONE]
        places = [*shares[1:-1], None]
        sides = [[node, level], *(self._at([node, level], step, s) for s in places)]
        slopes = [self._slope(level, step, s) for s in (ZERO, *places)]
        # A level may be crossed and left within one step, so look where each part of it turns.
        points, clear = [(ZERO, node, level)], Node("eq", sides[-1][0], node)
        for k, (low, high) in enumerate(pairwise(shares)):
            old, new = (toward * sides[j][1] for j in (k, k + 1))
            first, last = (toward * slopes[j] * (high - low) for j in (k, k + 1))
            clear &= fma(at_least(first, 0) + at_least(-last, 0), _BULGE, at_least(old, new)) < 0
            turn = fma(_turn(new - old, first, last), high - low, low)
            side, top = self._at([node, level], step, turn)
            points += [(turn, side, top), (high, sides[k + 1][0], sides[k + 1][1])]
        changes, bracket = ZERO, [ZERO, level, ONE, sides[-1][1]]
        for (low, _, before), (high, side, after) in reversed(list(pairwise(points))):
            here, own = Node("ne", side, node), (low, before, high, after)
            changes |= here
            bracket = [where(here, *pair) for pair in zip(own, bracket, strict=True)]
        share = root(lambda s: self._at([level], step, s)[0], bracket, _SECANT_STEPS)
        slope, (size,) = abs(self._slope(level, step, share)), self._at([_size(node)], step, share)
        share = at_most(fma(share, _NUDGE * RTOL, share) + _GRAIN * size / slope, bracket[2])
        share = where(share > 0, share, _LEAST_CUT)
        reached = Node("ne", self._at([node], step, share)[0], node)
        share = where(reached, share, at_least(share, _LEAST_CUT))
        share = where(changes, share, 1)
        return share if self._equations.sites > 1 else unless(clear, ONE, share)

    def _at(self, formulas: Sequence[Node], step: Attempt, share: Node | None) -> list[Node]:
        """Return formulas after a share of a step, or at its end."""
        x = [z.new if share is None else z.at(share) for z in step.segments]
        time = T + step.length if share is None else fma(share, step.length, T)
        return self._equations.at(formulas, x, time)

    def _slope(self, level: Node, step: Attempt, share: Node | None) -> Node:
        """Return a level's slope after a share of a step or at its end, times the step's length."""
        x, segments = self._equations.x, step.segments
        probes = [Node("slope", value=i) for i in range(len(x))]
        (slope,) = directional([level], dict(zip(x, probes, strict=True)) | {T: Node("slope")})
        if share is ZERO:
            own = [z.old_slope for z in segments]
        else:
            own = [z.new_slope if share is None else z.slope_at(share) for z in segments]
            (slope,) = self._at([slope], step, share)
        return replaced(
            [slope], dict(zip(probes, own, strict=True)) | {Node("slope"): step.length}
        )[0]

    def _speed(self, formula: Node, rates: Sequence[Node]) -> Node:
        pace = dict(zip(self._equations.x, rates, strict=True)) | {T: ONE}
        return directional([formula], pace)[0]

    def _reads_state(self, node: Node) -> bool:
        return not set(self._equations.x).isdisjoint(walk([node]))


def _turn(rise: Node, first: Node, last: Node) -> Node:
    """Return where a cubic with this rise and these slopes has its maximum, or else its minimum."""
    square, linear = 3 * (first + last - 2 * rise), 2 * (3 * rise - 2 * first - last)
    top = 2 * first / (Node("sqrt", linear * linear - 4 * square * first) - linear)
    return where((top > 0) & (top < 1), top, where(first * last < 0, first / (first - last), 0))


def _size(comparison: Node) -> Node:
    return abs(comparison.args[0]) + abs(comparison.args[1])
