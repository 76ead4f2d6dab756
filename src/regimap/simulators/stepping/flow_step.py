"""One attempt at a flow's step, as expressions: a stepper's, stopped at switches and events."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce

from regimap import thresholds as th
from regimap.expressions.algebra import ZERO
from regimap.expressions.derivative import directional
from regimap.expressions.graph import Node, where
from regimap.simulators.batch import CHATTER
from regimap.simulators.delays.lookups import Lookups
from regimap.simulators.equations import Equations
from regimap.simulators.guards.seams import moving_as
from regimap.simulators.kernels.elementary import at_least, fma
from regimap.simulators.kernels.program import cell_row
from regimap.simulators.segments import DenseOutput, weighted
from regimap.simulators.steppers.dormand_prince import DORMAND_PRINCE
from regimap.simulators.steppers.in_mode import InMode, less_damping
from regimap.simulators.steppers.rosenbrock import Rosenbrock
from regimap.simulators.steppers.stepper import Attempt, Norm, Stepper
from regimap.simulators.steppers.taylor import Taylor
from regimap.simulators.stepping import clock, stiffness
from regimap.simulators.stepping.clock import RTOL, STOP, TIME_UNIT, H, T
from regimap.simulators.stepping.control import TANGENT_ERROR, StepControl
from regimap.simulators.stepping.extinction import Extinction
from regimap.simulators.stepping.invariant_levels import held_back, invariant_levels
from regimap.simulators.stepping.kinks import grazes, local_kinks, with_error_of_kinks
from regimap.simulators.stepping.resets import Jump, Resets
from regimap.simulators.stepping.sliding import Sliding
from regimap.simulators.stepping.switches import Switches
from regimap.simulators.stepping.tolerance import Tolerance, squared_length
from regimap.simulators.system import Step, Updates, Vectors


class FlowStep:
    """The step of one method. Only if it `slides` does it know Filippov's rule, which costs.

    An `original` step is that of the first release, whose stores replay by it.
    """

    def __init__(self, written: Equations, stepper: Stepper, slides: bool, original: bool) -> None:
        self.levels = levels = {} if original else invariant_levels(written)
        self._stepper, self.implicit = stepper, isinstance(stepper, Rosenbrock)
        self._sliding, self._slides = Sliding(written), slides
        self.equations = equations = self._sliding.equations if slides else written
        self.marks = self._sliding.marks if slides else {}
        """Nodes that stand for others until a kernel is written."""
        self._extinction = extinction = Extinction(written)
        self._tolerance = Tolerance(written, extinction, levels, self.implicit, original)
        self._resets = resets = Resets(equations)

        self.lookups = (
            Lookups(written.delays, written.size, written.sites) if written.delays else None
        )

        longest = resets.shortened(self.lookups.longest if self.lookups else H)
        self._whole = whole = self._attempt(stepper, equations.right, longest, self._tolerance.norm)
        leaps = self._sliding and (slides or self.implicit)
        self._own = own = Sliding.leaping(resets.cut(whole)) if leaps else resets.cut(whole)
        raw = [segment.new for segment in own.segments]
        raw = extinction.on_floor(raw) if self.implicit or self._tolerance.clipped else raw
        self._t = t = where(own.length < STOP - T, T + own.length, STOP)
        tidied = partial(equations.tidied, slack=th.BOUND_SLACK_OF_FLOW * RTOL)
        self._arrival, fault = tidied(held_back(levels, equations.x, self._landed(raw)))
        x, self._counters = self._arrival, {}
        self.jump = self._jump(self._landed(raw), equations.right) if resets else None
        if self.jump:
            x, fault = tidied(self.jump.x)
            self._counters[clock.HASTE], chatters = resets.haste(self.jump, own.length)
            fault = where(fault, fault, where(chatters, CHATTER, 0))
        if self._sliding and not slides:
            self._counters[clock.SLIDES] = self._sliding.begins(raw, T + own.length)
        self.step = Step(raw, x, t, t - T, fault)

        brief = own.length <= TIME_UNIT * clock.FIRST_STEP
        self._switches = Switches(equations, own, self._arrival, t, brief, turns_back=slides)
        if resets.levels:
            self._switches.refuse(resets.overshot(own))
        if not (original or slides) and (kinks := local_kinks(written)):
            for grazed, share in grazes(written, kinks, own, self._tolerance):
                self._switches.refuse(grazed, share)
            if not self.implicit:  # A stiff variable's slopes are mostly its trembling.
                whole = with_error_of_kinks(written, kinks, whole)
        self.control = StepControl(
            equations, whole, longest, own.length, stepper.order, self._switches, self._tolerance
        )

    @property
    def length(self) -> Node:
        """The length of the step, without the rounding of the time."""
        return self._own.length

    def counters(self, changes_method: bool) -> Updates:
        """Return what an accepted step does to the rows that choose the next one's kernel."""
        if not changes_method:
            return self._counters
        segments = self._whole.segments
        tolerances = [self._tolerance(i, z.new) for i, z in enumerate(segments)]
        return self._counters | stiffness.handover(self._whole, tolerances, self.equations.sites)

    @cached_property
    def segments(self) -> list[DenseOutput]:
        """Each variable and then each observable, up to any jump."""
        equations, own, h = self.equations, self._own.segments, self._own.length
        ends, slopes = [], []
        for x, t, slope in (
            (equations.x, T, [segment.old_slope for segment in own]),
            (self.step.raw, T + h, [segment.new_slope for segment in own]),
        ):
            ends.append(equations.at(equations.observables, x, t))
            slopes.append(directional(ends[-1], dict(zip(x, slope, strict=True)) | {t: h}))

        def observed(i: int, share: float) -> Node:
            x = [segment.at(share) for segment in own]
            return equations.at([equations.observables[i]], x, fma(share, h, T))[0]

        cubics = enumerate(map(DenseOutput, *ends, *slopes))
        return [*own, *(own[0].fitted(cubic, partial(observed, i)) for i, cubic in cubics)]

    def remembered(self, updates: Updates) -> Updates:
        """Return a step's updates, with those that write it to the history."""
        assert self.lookups is not None
        return self.lookups.kept(self._own, self._t, updates)

    def steep_rates(self) -> list[Node]:
        """Return dx/dt, with a steep slope where nearby orbits join this one in a finite time."""
        rates = self._extinction.with_infinite_slopes(self.equations.right)
        return self._sliding.with_pull(rates) if self._slides else rates

    def carried(
        self, vectors: Vectors, finish: Callable[[list[list[Node]]], Updates], mixing: bool
    ) -> Updates:
        """Carry tangents, and let their error limit the step too.

        A variable that has decayed makes no error of its own, so its exponent would be wrong.
        """
        equations, own, right = self.equations, self._own, self.equations.right
        if self._slides:
            vectors = partial(self._sliding.from_threshold, vectors)
        if mixing:  # It goes as far as the step that moves the state.
            right, stepper = equations.migrating, self._stepper
            if isinstance(stepper, Taylor) and not stepper.suits(right, equations.x, T):
                stepper = DORMAND_PRINCE
            elif isinstance(stepper, Rosenbrock):
                stepper = InMode(stepper)
            own = self._attempt(stepper, right, own.length, lambda _: ZERO)
        ends = self._landed(self._switches.saltation(own, right))
        new = vectors(self._jump(ends, right).x if self._resets else ends)
        errors = vectors(self._extinction.calm(own.error))
        # What a reset or a threshold wipes out leaves no measure for an error.
        sizes = vectors([z.new for z in own.segments]) if self._resets or self._slides else new
        if self.lookups:  # The present part of a vector with a past may pass through 0.
            sizes = [[*now, *then] for now, then in zip(sizes, vectors(equations.x), strict=True)]
            if not mixing and len(new) > 1:
                sizes, errors = (_in_units(z, equations.size) for z in (sizes, errors))
                sizes, errors = _apart(sizes, errors, equations.size * equations.sites)
        shares = [squared_length(e) / squared_length(v) for e, v in zip(errors, sizes, strict=True)]
        updates = stepped = finish(new)
        if self.implicit and cell_row("doublings") in updates:
            slopes = vectors(less_damping(right, equations.x) if mixing else right)
            faded = stiffness.faded(slopes, leading=mixing or equations.sites > 1)
            shares = [where(free, 0, share) for free, share in zip(faded, shares, strict=True)]
            end = dict(zip(equations.x, self._arrival, strict=True)) | {T: self.step.t}
            arrived = finish(vectors(ends)) if self._resets else stepped
            mended = stiffness.with_fast_decay(arrived, slopes, faded, end, own.length)
            updates = mended if arrived is stepped else _with_change(stepped, arrived, mended)
        for k in range(len(new) * bool(self._resets or self._slides or self._extinction.drains)):
            if (doublings := cell_row("doublings", k)) in updates:
                wiped = stepped[doublings] < doublings - th.WIPED_IN_STEP
                if self.jump:  # A vector along the orbit shrinks as the speed does.
                    slowed = self._resets.slowing(self._arrival, self.step, wiped)
                    wiped = stepped[doublings] + slowed < doublings - th.WIPED_IN_STEP
                updates[doublings] = where(wiped, -math.inf, updates[doublings])
        if self.lookups:
            updates = self.lookups.of_tangents(vectors, own, updates)
        worst = reduce(Node.__add__, shares) * (1 / (10 * RTOL)) ** 2
        return updates | {TANGENT_ERROR: where(worst < math.inf, worst, 0)}

    def _attempt(self, stepper: Stepper, right: Sequence[Node], h: Node, norm: Norm) -> Attempt:
        equations = self.equations

        def field(x: Sequence[Node], t: Node) -> list[Node]:
            if equations.singular_at_time_0:  # as t^-0.5 is, whose integral is finite
                t = at_least(t, th.FIRST_INSTANT * TIME_UNIT)
            return equations.at(right, self._extinction.inside(x), t)

        step = stepper.attempt(field, equations.x, T, h, norm)
        return replace(step, error=self.lookups.with_guess_error(step)) if self.lookups else step

    def _landed(self, x: Sequence[Node]) -> list[Node]:
        """Return the end of a step, back inside the domain and on any threshold that holds it."""
        x = self._extinction.inside(x)
        return self._sliding.projected(x, self._t) if self._slides else x

    def _jump(self, ends: Sequence[Node], right: Sequence[Node]) -> Jump:
        """Fire the events at the end of the step, given nodes that have its derivative."""
        values = self._landed([segment.new for segment in self._own.segments])
        for i in self.equations.wrapped:
            values[i] = self._arrival[i]
        return self._resets.jump(list(map(moving_as, values, ends)), self._t, right)


def _with_change(updates: Updates, old: Updates, new: Updates) -> Updates:
    """Add to some updates what became of others."""
    return {
        key: z
        if new[key] is old[key]
        else where(Node("eq", new[key], old[key]), z, z + (new[key] - old[key]))
        for key, z in updates.items()
    }


def _in_units(vectors: list[list[Node]], size: int) -> list[list[Node]]:
    """Divide each component by the unit of its variable."""
    weights = [1 / cell_row("control", clock.FIRST_UNIT + i) for i in range(size)]
    return [[z * weights[i % size] for i, z in enumerate(vector)] for vector in vectors]


def _apart(
    vectors: list[list[Node]], errors: list[list[Node]], most: int
) -> tuple[list[list[Node]], list[list[Node]]]:
    """Take the earlier vectors out of each of the first few, and out of its error.

    Between two renormalisations they fall onto the first, which would hide their own errors.
    """
    whole, vectors, errors = vectors, list(vectors), list(errors)
    for k in range(min(len(vectors), most)):
        for j in range(k):
            own, square = (
                Node("site_sum", weighted(z, vectors[j])) for z in (vectors[k], vectors[j])
            )
            along = -own / square
            for each in (vectors, errors):
                each[k] = [fma(along, b, a) for a, b in zip(each[k], each[j], strict=True)]
    pairs = zip(vectors, whole, strict=True)  # What is left of one may be mere rounding.
    return [[*left, *(th.LEAST_APART * z for z in own)] for left, own in pairs], errors
