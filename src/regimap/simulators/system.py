"""A model made ready to run: what maps and flows share, and what each must provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from regimap import thresholds as th
from regimap.expressions.derivative import directional
from regimap.expressions.graph import Node, uses, walk
from regimap.expressions.rounding import magnitudes
from regimap.models.model import Drive, Model
from regimap.simulators.batch import Batch
from regimap.simulators.fixation import Fixation
from regimap.simulators.guards.seams import without_slopes
from regimap.simulators.inflows.coupling import Coupling
from regimap.simulators.initial import initial_batch
from regimap.simulators.kernels import noise
from regimap.simulators.kernels.elementary import at_most
from regimap.simulators.kernels.hooks import Hook
from regimap.simulators.kernels.kernel import Kernel
from regimap.simulators.kernels.program import Program, cell_row, rows
from regimap.simulators.segments import Segment
from regimap.simulators.state_space import StateSpace

Duration = float | np.ndarray
"""One duration for all cells, or one for each."""
Updates = dict[Node, Node]
"""The new values of some rows."""
Vectors = Callable[[Sequence[Node]], list[list[Node]]]
"""Given what a step computes, returns the tangent vectors that go with it."""


class Observer(Hashable, Protocol):
    """Something that a kernel keeps track of beside the step. Equal observers share a kernel."""

    def updates(self, system: Any) -> Updates:
        """Return what a step of this system does to the observer's rows."""


@dataclass(frozen=True)
class Step:
    """One step, as expressions. Every kernel of a system contains these very nodes."""

    raw: list[Node]  # the new state, before it is wrapped and bounded
    x: list[Node]
    t: Node
    length: Node
    fault: Node


class System(StateSpace, ABC):
    """Advances, samples, perturbs and restarts batches of cells, on one habitat or none.

    Its traits say what may be concluded from an orbit. Kernels are compiled when first needed.
    """

    continuous: ClassVar[bool]
    """Whether time is continuous, so that there is a state between any two steps."""
    exact_steps: ClassVar[bool]
    """Whether the only error of a step is rounding."""
    invertible: ClassVar[bool]
    """Whether no tangent vector can be mapped to 0."""
    time_step: ClassVar[float]
    """The least time that can pass."""
    largest_jacobian: ClassVar[int]
    least_perturbation: ClassVar[int]

    time_unit: float
    """The span of time that counts as short."""
    tolerances: th.Tolerances
    step: Step
    can_be_chaotic = True
    exact_tangents = True
    """Whether the tangent vectors know of every jump in the equations."""
    periodically_forced = False
    """Whether the equations repeat in time with a period that is known in advance."""
    undeclared_forcing = False
    """Whether they read the time in some other way, so that one return proves nothing."""
    drive = Drive.none
    """What a flow's equations show of their forcing."""
    passes = 1
    """Of Gram-Schmidt. A second one mends what variables of very unequal sizes do to the first."""
    original_sums = False
    """Whether inflows are summed as in the first release, whose stores replay by its roundings."""
    remembers = False
    """Whether the state has a history behind `x`, and so no end of dimensions."""
    fixation: Fixation | None = None

    def __init__(self, model: Model, coupling: Coupling | None) -> None:
        super().__init__(model, coupling)
        equations = self.equations
        self.deterministic = not (uses(equations.right, "draw") or (coupling and coupling.random))
        self.dense_jacobian = self.size <= self.largest_jacobian
        """Whether there are few enough variables for a Jacobian matrix."""
        self._kernels: dict[Hashable, Kernel] = {}
        self._hook = Hook()
        if model.function is not None:
            from regimap.simulators.kernels.opaque import opaque_hook

            call = next(node for node in walk(equations.right) if node.op == "call")
            self._hook = opaque_hook(model.function, len(call.args), self.size)
            self._arguments = call.args

    # Advancing and sampling

    @abstractmethod
    def run(
        self,
        batch: Batch,
        duration: Duration,
        observer: Observer | None = None,
        **arrays: np.ndarray,
    ) -> None:
        """Move the cells on, in place. `arrays` hold the observer's rows."""

    @abstractmethod
    def record(
        self, batch: Batch, samples: int, names: Sequence[str] = (), spacing: Duration = 1
    ) -> np.ndarray:
        """Run on, and return samples from the present one. Axes: time, quantity and site, cell.

        With no `names`, all quantities are recorded. A map's cells share one whole `spacing`.
        """

    @abstractmethod
    def retrace(
        self, batch: Batch, until: float, tangents: int, times: np.ndarray, names: Sequence[str]
    ) -> np.ndarray:
        """Take the very steps of a run that carried so many tangents and stopped at `until`.

        Return samples at those of the evenly spaced `times` that belong to this stretch.
        """

    @abstractmethod
    def past(self, batch: Batch, period: np.ndarray, samples: int, spacing: float) -> np.ndarray:
        """Return the samples that lead up to the present on closed orbits of these periods."""

    @abstractmethod
    def whole(self, duration: float) -> float:
        """Round a duration up to one that the system can run."""

    def whole_waves(self, batch: Batch, duration: float) -> np.ndarray:
        """Round a duration up to whole periods of a wave in time, if one is known."""
        return np.full(len(batch), self.whole(duration))

    def step_length(self, batch: Batch) -> np.ndarray:
        """Return the length of each cell's next step."""
        return np.full(len(batch), self.time_step)

    def fastest_order(self, batch: Batch, cells: np.ndarray) -> np.ndarray:
        """Return the order in which the cells at these positions run fastest."""
        if not self.fixation:
            return np.arange(len(cells))
        return np.argsort(self.fixation.reached(batch.x)[cells], kind="stable")

    # Writing the state

    def new_batch(self, values: Mapping[str, np.ndarray]) -> Batch:
        """Place cells at their initial conditions, given each parameter and each `NAME_0`.

        A value has one number for each cell, or else the axes cell and site.
        """
        return initial_batch(self, values, self._control)

    def restart(self, batch: Batch, x: np.ndarray, t: Duration | None = None) -> None:
        """Put the cells at a copy of another state, and if it is given at another time."""
        batch.x = np.array(x, float, order="C")
        if t is not None:
            batch.t = np.full(len(batch), t, float)

    def restarted(self, batch: Batch, x: np.ndarray, t: Duration | None = None) -> Batch:
        """Return a copy of the cells that is restarted."""
        trial = batch.copy()
        self.restart(trial, x, t)
        return trial

    def rewound(self, batch: Batch) -> Batch:
        """Return a copy of the cells at their initial conditions, at time 0."""
        trial = self.restarted(batch, self.confined(batch, batch.initial), 0)
        self.revive(trial)
        return trial

    def sharpen(self, batch: Batch, factor: np.ndarray | float) -> None:
        """Shrink the absolute error that these cells' steps may make, if they make any."""

    def tighten(self, batch: Batch, which: np.ndarray) -> None:
        """Hold the steps of some cells to the least relative error, if they make any."""

    def revive(self, batch: Batch) -> None:
        """Let cells go on that were given up."""
        batch.fault[:] = 0

    def perturb(self, batch: Batch, which: np.ndarray) -> None:
        """Move some cells a little toward their initial conditions, by a few ulp at least.

        That direction keeps any bound, sum or symmetry that the initial condition had.
        """
        some = batch[which]
        gap = self.gap(some, some.initial, some.x)
        least = self.least_perturbation * np.spacing(abs(some.x))
        size = np.minimum(np.maximum(th.PERTURBATION * abs(gap), least), abs(gap))
        batch.x[:, which] = self.confined(some, some.x + np.copysign(size, gap))
        batch.perturbations[which] += 1

    def draw_in(self, batch: Batch, centre: np.ndarray, factor: np.ndarray) -> None:
        """Scale the gap of each cell, and of any history, from a state."""
        batch.x = self.confined(batch, centre + factor * self.gap(batch, batch.x, centre))

    def hold(self, batch: Batch, among: np.ndarray) -> None:
        """Let some cells have always been where they are."""

    def take_history(self, batch: Batch, source: System, theirs: Batch, sites: np.ndarray) -> None:
        """Give each site the history of one of another system's `sites`. Axes: own site, cell."""

    def start_tangents(self, batch: Batch, frame: np.ndarray) -> None:
        """Give each cell the same fresh tangent vectors, one to a row."""
        batch.tangents = np.repeat(frame.reshape(-1, 1), len(batch), axis=1)

    # Measuring states

    def lost_digits(self, batch: Batch, duration: Duration) -> np.ndarray | float:
        """Return to how many error scales the rounding of unwrapped angles can add up."""
        if not self.unwrapped:
            return 0.0
        grain = (2 * np.spacing(abs(batch.x)) / self.error_scale(batch))[self.unwrapped]
        return grain.max(0) * duration / self.time_unit

    def memory(self, batch: Batch) -> np.ndarray:
        """Return how far back each cell's history reaches."""
        return np.zeros(len(batch))

    def states(self, batch: Batch) -> np.ndarray:
        """Return the present state, and some points of any history. Axes: point, row, cell."""
        return batch.x[None]

    def sampled_past(self, batch: Batch) -> np.ndarray:
        """Return any history, to be inherited. Axes: cell, site, delayed variable, time."""
        return np.empty((len(batch), self.sites, 0, 0))

    def past_distance(self, batch: Batch, other: Batch | None, ahead: Duration = 0) -> np.ndarray:
        """Return how far the history is from that of cells that are `ahead`, or from a constant."""
        return np.zeros(len(batch))

    def landmarks(self, batch: Batch) -> dict[str, np.ndarray]:
        """Return the rows that `landmark_gaps` reads: some points of any history."""
        return {}

    def landmark_gaps(self, time: Node) -> list[Node]:
        """Return how far the history before a time is from those points, in error scales."""
        return []

    def is_defined(self, batch: Batch) -> np.ndarray:
        """Tell where the equations have a finite value."""
        return np.isfinite(self._evaluated(batch, "right", lambda: self.equations.right)).all(0)

    def blurs_multipliers(self, batch: Batch) -> np.ndarray:
        """Tell where a jump or an implicit step may leave a small multiplier in the place of 0."""
        return np.zeros(len(batch), bool)

    def sides(self, batch: Batch) -> np.ndarray:
        """Return numbers that differ between two states if an event lies between them."""
        return np.zeros((0, len(batch)))

    def term_sizes(self, batch: Batch, sizes: np.ndarray) -> np.ndarray:
        """Return how far the terms of its equation would move each variable in a time unit.

        Rounding moves it by that times the unit roundoff. `sizes` say the same of what it reads.
        """

        def terms() -> list[Node]:
            inputs = zip(self.equations.x, rows("sizes", self.equations.size), strict=True)
            return magnitudes(self.equations.right, dict(inputs))

        return self._evaluated(batch, "terms", terms, sizes=sizes) * self.time_unit

    # Expressions, for observers

    @property
    @abstractmethod
    def segments(self) -> Sequence[Segment]:
        """Each variable and then each observable, over a step."""

    def extremes(self, quantity: int, low: Node, high: Node) -> list[Node]:
        """Return a quantity's values in a step that may widen a range."""
        return [self.segments[quantity].extreme()]

    def waypoints(self, variable: int) -> list[Node]:
        """Return a variable's values in a step, between which it only rises or falls."""
        return [self.equations.x[variable], self.step.x[variable]]

    @abstractmethod
    def carried(
        self, vectors: Vectors, finish: Callable[[list[list[Node]]], Updates], mixing: bool = False
    ) -> Updates:
        """Return the updates that carry tangents. With `mixing`, a lone site keeps its `inflow`."""

    def pushed(self, count: int, raw: Sequence[Node]) -> list[list[Node]]:
        """Return the first `count` vectors in `tangents`, times the Jacobian of `raw`."""
        x = self.equations.x
        components = rows("tangents", count * len(x))
        return [
            directional(raw, dict(zip(x, components[first:], strict=False)))
            for first in range(0, len(components), len(x))
        ]

    def spreads(self, state: Sequence[Node]) -> list[Node]:
        """Return the largest gap between sites in each variable."""

        def spread(z: Node) -> Node:
            return Node("site_max", z) - Node("site_min", z)

        def around(i: int, x: Node, turn: Node) -> Node:
            wrapped = x if i in self.equations.wrapped else Node("mod", x, turn)
            # Close angles may straddle 0, but not both 0 and half a turn.
            return at_most(spread(wrapped), spread(Node("mod", x + turn / 2, turn)))

        turns = enumerate(map(self.equations.turn, range(self.equations.size)))
        return [spread(state[i]) if t is None else around(i, state[i], t) for i, t in turns]

    # Kernels

    @abstractmethod
    def kernel(self, observer: Observer | None = None) -> Kernel:
        """Return the kernel that steps with this observer."""

    @abstractmethod
    def _control(self, values: Mapping[str, np.ndarray]) -> list[float | np.ndarray]:
        """Return the first values of the rows of `Batch.control`."""

    @abstractmethod
    def _synchronous_since(self, tolerance: float) -> Node:
        """Return the time since which the sites have been within a tolerance, after a step."""

    def _updates(self, observer: Observer | None) -> Updates:
        updates = dict(zip(self.equations.x, self.step.x, strict=True))
        updates |= {cell_row("t"): self.step.t, cell_row("fault"): self.step.fault}
        if self.coupling:
            since = self._synchronous_since(self.coupling.tolerance)
            updates[cell_row("synchronous_since")] = since
        return updates | (observer.updates(self) if observer else {})

    def _evaluated(
        self, batch: Batch, key: str, formulas: Callable[[], Sequence[Node]], **arrays: np.ndarray
    ) -> np.ndarray:
        def write() -> Program:
            updates = zip(rows("values", self.equations.size), formulas(), strict=True)
            return Program(dict(updates), None, (), self.sites)

        values = np.empty_like(batch.x)
        self.compiled(key, write, forked=False)(1, self._rows(batch) | arrays | {"values": values})
        return values

    def _rows(self, batch: Batch) -> dict[str, np.ndarray]:
        """Return the arrays that a kernel reads to evaluate formulas."""
        return vars(batch)

    def _positions(self, names: Sequence[str]) -> tuple[int, ...]:
        return tuple(map(self.quantities.index, names or self.quantities))

    def compiled(self, key: Hashable, write: Callable[[], Program], forked: bool = True) -> Kernel:
        """Return the kernel of a program, which is written and compiled only once for each key."""
        if key not in self._kernels:
            program, hook = write().rewritten(self._resolve), self._hook
            if self.coupling:
                program, hook = self.coupling.resolve(
                    program, self.dense_jacobian, self.continuous, self.original_sums
                )
            fixation = self.fixation if forked else None
            self._kernels[key] = fixation.kernel(program) if fixation else Kernel(program, hook)
        return self._kernels[key]

    def _resolve(self, node: Node) -> Node:
        if node.op == "draw":
            return noise.draw(*node.value)
        if node.op == "typical":
            return self.equations.scale(self.equations.x.index(self._arguments[node.value]))
        if node.op == "call":  # One call gives all the results.
            return Node("result", Node("results", *node.args, value=self.size), value=node.value)
        return without_slopes(node)
