"""A flow made ready to run: adaptive steps, with a step size for each cell."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce

import numpy as np

from regimap import thresholds as th
from regimap.expressions.evaluate import evaluate
from regimap.expressions.graph import Node, rewrite, uses, where
from regimap.models.model import Drive, Model
from regimap.simulators.batch import STIFF, Batch
from regimap.simulators.inflows.coupling import Coupling
from regimap.simulators.inflows.link_sums import jumps_on_links
from regimap.simulators.kernels.elementary import at_least, fma
from regimap.simulators.kernels.kernel import Kernel
from regimap.simulators.kernels.program import Program, cell_row, row, rows
from regimap.simulators.observers.tangents import Growth, add_tangents
from regimap.simulators.segments import DenseOutput
from regimap.simulators.steppers.choice import stepper_for
from regimap.simulators.steppers.dormand_prince import DORMAND_PRINCE
from regimap.simulators.steppers.stepper import Stepper
from regimap.simulators.stepping import clock
from regimap.simulators.stepping.clock import FAULT, IMPLICIT, SLIDES, STEP, STOP, T
from regimap.simulators.stepping.flow_step import FlowStep
from regimap.simulators.stepping.invariant_levels import values_of
from regimap.simulators.system import Duration, Observer, System, Updates, Vectors

_SLICE = 4096
_RECORD_SIZE = 2**20


class Flow(System):
    """The kernels of a flow. A "step" of a kernel is one attempt, which its error may refuse."""

    continuous, exact_steps, invertible = True, False, True
    time_step = 0.0
    largest_jacobian = 8
    least_perturbation = th.LEAST_PERTURBATION_OF_FLOW

    def __init__(
        self,
        model: Model,
        coupling: Coupling | None,
        window: float,
        rtol: float,
        atol: float,
        stepper: Stepper | tuple[str, ...] = DORMAND_PRINCE,
        most_attempts: float = math.inf,
        mode: int = 0,
    ) -> None:
        """Take one stepper, or the names of those from which to choose.

        A cell that has turned stiff, or begun to slide, is moved by a twin in another `mode`.
        One that needs over `most_attempts` in one run is given up.
        """
        super().__init__(model, coupling)
        self._most_attempts, equations = most_attempts, self.equations
        self.time_unit, self._errors = window / th.TIME_UNITS_IN_WINDOW, (rtol, atol)
        self.tolerances = th.Tolerances.of_integrator(rtol)
        # A store of Dormand-Prince alone replays by its own steps, which the tangents steer too.
        original = stepper == ("dormand_prince",) and not self.remembers
        self.passes = 1 if original or self.remembers else 2
        self.original_sums = original
        self.periodically_forced = forced = model.forcing_period is not None
        self.drive, self.undeclared_forcing = model.drive, model.drive > Drive.periodic
        # By Poincaré and Bendixson. A variable on which nothing depends adds no dimension, and a
        # reset can fold the plane as a third dimension would.
        folds = (forced or self.undeclared_forcing) + bool(model.events)
        self.can_be_chaotic = self.remembers or self.size - len(self.passive) + folds > 2
        hidden = bool(equations.triggers) and uses(equations.right, "link_sum")
        self.exact_tangents = not (model.opaque or hidden or jumps_on_links(equations.right))

        chosen, self._changes_method = (
            stepper_for(equations, coupling, stepper, rtol, stiff=bool(mode % 2))
            if isinstance(stepper, tuple)
            else (stepper, False)
        )
        self._mode = mode
        self._step = FlowStep(equations, chosen, slides=mode > 1, original=original)
        self.step, self.jump = self._step.step, self._step.jump
        self._counters = self._step.counters(self._changes_method)
        self._active = (T < STOP) & Node("eq", FAULT, 0)
        for flag, value in ((IMPLICIT, mode % 2), (SLIDES, mode // 2)):
            if flag in self._counters or value:
                self._active &= Node("eq", flag, value)
        if self._step.lookups:
            self._active &= self._step.lookups.has_room
        self._twins = {mode: self}
        self._make_twin = partial(
            type(self), model, coupling, window, rtol, atol, stepper, most_attempts
        )

    def run(
        self,
        batch: Batch,
        duration: Duration,
        observer: Observer | None = None,
        **arrays: np.ndarray,
    ) -> None:
        arrays = batch.arrays() | arrays | {"stop": batch.t + duration}
        for flow in self._in_turn(batch, arrays, observer):
            flow._finish(flow.kernel(observer), arrays, self._most_attempts)

    def record(
        self, batch: Batch, samples: int, names: Sequence[str] = (), spacing: Duration = 1
    ) -> np.ndarray:
        spacing = np.full(len(batch), spacing, float)
        stop = batch.t + samples * spacing
        return self._sample(batch, stop, (batch.t.copy(), spacing, samples), names)

    def retrace(
        self, batch: Batch, until: float, tangents: int, times: np.ndarray, names: Sequence[str]
    ) -> np.ndarray:
        if len(batch.tangents) != tangents * self.size:
            add_tangents(self, batch, tangents)
        times = times[times <= until]
        stop, first, spacing = np.zeros((3, len(batch)))
        stop[:] = until
        if len(times):
            first[:], spacing[:] = times[0], (times[-1] - times[0]) / max(len(times) - 1, 1)
        moments, doublings = (first, spacing, len(times)), np.zeros((tangents, len(batch)))
        return self._sample(batch, stop, moments, names, Growth(tangents), doublings=doublings)

    def traced(
        self,
        batch: Batch,
        until: float,
        read: Callable[["Flow", Node], list[Node]],
        observer: Observer,
        **arrays: np.ndarray,
    ) -> Iterator[np.ndarray]:
        """Run on, and give what is `read` from each attempt, which is told if that is accepted."""

        def write(flow: Flow) -> Program:
            updates, control = flow._updates(observer), flow._step.control
            values = read(flow, flow._active & control.accepts(updates))
            return Program(control.controlled(updates), flow._active, values, self.sites)

        arrays |= batch.arrays() | {"stop": np.full(len(batch), float(until))}
        steps = int(np.clip(_RECORD_SIZE // (self.height * len(batch)), 16, _SLICE))
        for flow in self._in_turn(batch, arrays, observer):
            yield flow.compiled((read, observer), partial(write, flow))(steps, arrays)

    def past(self, batch: Batch, period: np.ndarray, samples: int, spacing: float) -> np.ndarray:
        trial, span = batch.copy(), (samples - 1) * spacing
        self.run(trial, np.where(period > 0, np.mod(-span, period), 0))  # as whole periods ago
        return self.record(trial, samples, spacing=spacing)

    def whole(self, duration: float) -> float:
        return duration

    def whole_waves(self, batch: Batch, duration: float) -> np.ndarray:
        wave = batch.control[clock.WAVE.value[1]]
        return np.where(wave < duration, wave * np.ceil(duration / wave), duration)

    def step_length(self, batch: Batch) -> np.ndarray:
        return batch.control[STEP.value[1]]

    def revive(self, batch: Batch) -> None:
        super().revive(batch)
        batch.control[clock.CREDIT.value[1]] = th.STEP_CREDIT

    def sharpen(self, batch: Batch, factor: np.ndarray | float) -> None:
        batch.control[clock.ATOL.value[1]] *= factor

    def tighten(self, batch: Batch, which: np.ndarray) -> None:
        batch.control[clock.RTOL.value[1], which] = min(th.TIGHTEST, self._errors[0])

    def retime(self, batch: Batch, span: Duration) -> None:
        """Make a span of time the unit of these cells, so that only their error limits a step."""
        batch.control[clock.TIME_UNIT.value[1]] = span
        np.minimum(self.step_length(batch), span, out=self.step_length(batch))

    def forcing_period(self, batch: Batch) -> np.ndarray:
        """Return each cell's forcing period, or 0 if there is none."""
        return batch.control[clock.FORCING.value[1]]

    def vector_field(
        self, batch: Batch, with_jacobian: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return dx/dt, and on request its derivative, with the axes row, column, cell."""
        slopes, jacobian = self._field(batch, with_jacobian)
        if (slid := batch.control[SLIDES.value[1]] > 0).any():
            slopes[:, slid], jacobian[..., slid] = self._twin(2)._field(batch[slid], with_jacobian)
        return slopes, jacobian

    def _field(self, batch: Batch, with_jacobian: bool) -> tuple[np.ndarray, np.ndarray]:
        count = self.size * with_jacobian

        def write() -> Program:
            right, steep = self._step.equations.right, self._step.steep_rates()
            columns = [v for vector in self.pushed(count, steep) for v in vector]
            targets = [*rows("slopes", len(right)), *rows("tangents", len(columns))]
            updates = dict(zip(targets, [*right, *columns], strict=True))
            return Program(updates, None, (), self.sites)

        slopes = np.empty_like(batch.x)
        jacobian = np.repeat(np.eye(count).reshape(-1, 1), len(batch), axis=1)
        kernel = self.compiled(("field", with_jacobian), write)
        kernel(1, self._rows(batch) | {"slopes": slopes, "tangents": jacobian})
        return slopes, jacobian.reshape(count, count, len(batch)).swapaxes(0, 1)

    def invariant_levels(self, batch: Batch, variable: int) -> list[np.ndarray]:
        return values_of(self._step.levels.get(variable, []), batch)

    def is_instant(self, batch: Batch, eigenvalues: np.ndarray) -> np.ndarray:
        """Tell which eigenvalues of the vector field stand for an arrival in a finite time."""
        pull = th.PULL_OF_THRESHOLD / batch.control[clock.TIME_UNIT.value[1]]
        held = (batch.control[SLIDES.value[1]] > 0) & (abs(eigenvalues / pull + 1) < th.SAME_PULL)
        return held | (abs(eigenvalues) > th.INFINITE_RATE)

    def blurs_multipliers(self, batch: Batch) -> np.ndarray:
        modes = batch.control[[IMPLICIT.value[1], SLIDES.value[1]]]
        return np.asarray(modes.any(0) | bool(self.jump or self._step.implicit))

    def sides(self, batch: Batch) -> np.ndarray:
        comparisons = [node for event in self.equations.events for node in event.comparisons()]
        if not comparisons:
            return super().sides(batch)
        code = reduce(lambda sum_, side: fma(sum_, 2, side), comparisons)
        return self._evaluated(batch, "sides", lambda: [code] * self.equations.size)

    @property
    def segments(self) -> list[DenseOutput]:
        return self._step.segments

    def after_jump(self, quantity: int) -> list[Node]:
        """Return a quantity's value after the step's events, if the flow has any."""
        equations, x = self._step.equations, self.step.x
        values = [*x, *equations.at(equations.observables, x, self.step.t)]
        return [values[quantity]] if self.jump else []

    def state_at(self, share: Node, jumped: Node) -> list[Node]:
        """Return the state after a share of the step, or if it has `jumped` after its events."""
        x = [segment.at(share) for segment in self.segments[: self.equations.size]]
        return (
            [where(jumped, *pair) for pair in zip(self.step.x, x, strict=True)] if self.jump else x
        )

    def extremes(self, quantity: int, low: Node, high: Node) -> list[Node]:
        segment = self.segments[quantity]
        return [segment.extreme_beyond(low, high), *[segment.old, segment.new] * bool(self.jump)]

    def waypoints(self, variable: int) -> list[Node]:
        segment = self.segments[variable]
        ends = [segment.new] * bool(self.jump) + [self.step.x[variable]]
        return [segment.old, segment.rough().extreme(), *ends]

    def carried(
        self, vectors: Vectors, finish: Callable[[list[list[Node]]], Updates], mixing: bool = False
    ) -> Updates:
        return self._step.carried(vectors, finish, mixing)

    def kernel(self, observer: Observer | None = None) -> Kernel:
        def write() -> Program:
            updates = self._step.control.controlled(self._updates(observer))
            return Program(updates, self._active, (), self.sites)

        return self.compiled(observer, write)

    def _updates(self, observer: Observer | None) -> Updates:
        return super()._updates(observer) | self._counters

    def _resolve(self, node: Node) -> Node:
        if meaning := self._step.marks.get(node):
            return rewrite([meaning], self._resolve)[0]
        return super()._resolve(node)

    def _twin(self, mode: int) -> "Flow":
        if mode not in self._twins:
            self._twins[mode] = self._make_twin(mode)
        return self._twins[mode]

    def _in_turn(
        self, batch: Batch, arrays: dict[str, np.ndarray], observer: Observer | None
    ) -> Iterator["Flow"]:
        """Give a flow in the mode that some cells need, until all have stopped."""
        while (modes := _modes(arrays)).max(initial=-1) >= 0:
            yield self._twin(int(modes[modes >= 0].min()))

    def _waiting(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray | np.bool_:
        """Tell which cells have stopped early, for something that only Python can do."""
        return np.False_

    def _busy(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.flatnonzero((_modes(arrays) == self._mode) & ~self._waiting(arrays))

    def _finish(self, kernel: Kernel, arrays: dict[str, np.ndarray], attempts: float) -> None:
        """Run cells to their stop. Slow ones are packed together, to hold up no others."""
        while len(busy := self._busy(arrays)) > 0.75 * len(arrays["t"]):
            if attempts <= 0:
                arrays["fault"][busy] = STIFF
                return
            kernel(_SLICE, arrays)
            attempts -= _SLICE
        if len(busy):
            packed = {name: array.take(busy, -1) for name, array in arrays.items()}
            self._finish(kernel, packed, attempts)
            for name in kernel.written:
                arrays[name][..., busy] = packed[name]

    def _control(self, values: Mapping[str, np.ndarray]) -> list[float | np.ndarray]:
        forcing, unit = self.model.forcing_period, self.time_unit
        period = 0.0 if forcing is None else np.atleast_2d(evaluate([forcing], values)[0])[0]
        wave = values.get(clock.SHORTEST_WAVE, math.inf if forcing is None else period)
        first = unit * clock.FIRST_STEP
        return [first, th.STEP_CREDIT, *self._errors, unit, period, wave, 0, 0, 0, 0]

    def _synchronous_since(self, tolerance: float) -> Node:
        before, after = (reduce(at_least, self.spreads(x)) for x in (self.equations.x, self.step.x))
        crossing = fma(self._step.length, (before - tolerance) / (before - after), T)
        kept = where(before >= tolerance, crossing, cell_row("synchronous_since"))
        return where(after >= tolerance, self.step.t, kept)

    def _sampler(self, which: tuple[int, ...], observer: Observer | None) -> Program:
        """Return a program that records from the dense output, and steps as it would otherwise."""
        updates, taken = self._updates(observer), cell_row("taken")
        moment = fma(taken, cell_row("spacing"), cell_row("first"))
        moment = where(STOP - moment <= STOP * 2.0**-48, STOP, moment)  # despite rounding
        due = (taken < cell_row("count")) & (moment <= self.step.t)
        emitted = self._active & due & self._step.control.accepts(updates)
        share, at_end = (moment - T) / self._step.length, moment >= self.step.t
        if self.jump:  # A sample at the time of an event shows the state after it.
            at_end = fma(clock.ROUNDING, moment, moment) >= self.step.t
        equations = self._step.equations
        ends = self.step.x if self.jump else self.step.raw
        x, _ = equations.tidied(
            [where(at_end, end, z.at(share)) for end, z in zip(ends, self.segments, strict=False)]
        )
        values = [*x, *equations.at(equations.observables, x, moment)]
        updates = self._step.control.controlled(updates, due)
        updates[taken] = where(emitted, taken + 1, taken)
        # The flag is given to each site, to have the shape of the values.
        flag = where(emitted, 1, 0) + 0 * Node("lt", row("x"), 0)
        return Program(updates, self._active, [flag, *(values[i] for i in which)], self.sites)

    def _sample(
        self,
        batch: Batch,
        stop: np.ndarray,
        moments: tuple[np.ndarray, np.ndarray, int],
        names: Sequence[str],
        observer: Observer | None = None,
        **arrays: np.ndarray,
    ) -> np.ndarray:
        """Run until `stop`, and return quantities at moments given by first, spacing and count.

        What a cell did not live to see is NaN.
        """
        (first, spacing, count), which = moments, self._positions(names)
        cells, height = len(batch), len(which) * self.sites
        values, taken = np.full((count, height, cells), np.nan), np.zeros(cells)
        arrays |= {"first": first, "spacing": spacing, "count": np.full(cells, float(count))}
        arrays |= vars(batch) | {"taken": taken, "stop": stop}
        steps = int(np.clip(_RECORD_SIZE // ((height + self.sites) * cells), 16, 2 * count + 1024))
        for flow in self._in_turn(batch, arrays, observer):
            before = taken.astype(int)
            sampler = flow.compiled((which, observer), partial(flow._sampler, which, observer))
            record = sampler(steps, arrays)
            step, cell = np.nonzero(record[:, 0])
            place = before[cell] + np.cumsum(record[:, 0], 0)[step, cell].astype(int) - 1
            values[place, :, cell] = record[step, self.sites :, cell]
        return values


def _modes(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the mode of the flow that has to move each cell, or -1 for one that has stopped."""
    implicit, slides = (arrays["control"][flag.value[1]] for flag in (IMPLICIT, SLIDES))
    busy = (arrays["t"] < arrays["stop"]) & (arrays["fault"] == 0)
    return np.where(busy, implicit + 2 * slides, -1)
