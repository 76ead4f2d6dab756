"""A model made ready to run: it starts batches of cells, and moves them on."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regimap.expressions.derivative import directional
from regimap.expressions.evaluate import evaluate
from regimap.expressions.graph import Node, rewrite, walk, where
from regimap.models.model import Model
from regimap.simulators.equations import Equations
from regimap.simulators.kernel import Kernel
from regimap.simulators.orbits import OUT_OF_BOUNDS, OVERFLOW, Orbits
from regimap.simulators.program import Program, row, rows

Duration = float | np.ndarray
"""One duration for all cells, or one for each."""

Watch = Callable[..., Mapping[Node, Node]]
"""Given the system and options, returns what a kernel keeps track of beside the step."""

_NEAR_ZERO = 1e-3
_NUDGE = 1e-12


@dataclass(frozen=True)
class Step:
    """One step, as expressions. Every kernel of a system contains these very nodes."""

    raw: list[Node]  # the new state, before it is wrapped and bounded
    x: list[Node]
    t: Node
    fault: Node


class System:
    """The kernels of one model. Each is compiled when it is first needed."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.equations = equations = Equations(model)
        self.size = equations.size
        self.quantities = [*model.state, *model.observe]
        x, fault = equations.tidied(equations.right)
        self.step = Step(equations.right, x, row("t") + 1, fault)
        self._kernels: dict[tuple[Any, ...], Kernel] = {}
        self._hook = None
        if model.function is not None:
            from regimap.simulators.opaque import compile_hook

            call = next(node for node in walk(equations.right) if node.op == "call")
            self._hook = compile_hook(model.function, len(call.args), self.size)

    def start(self, values: Mapping[str, np.ndarray]) -> Orbits:
        """Place cells at their starts, given each parameter and each `NAME_0`."""
        model = self.model
        cells = max(np.size(value) for value in values.values())

        def stack(arrays: Sequence[Any]) -> np.ndarray:
            stacked = np.empty((len(arrays), cells))
            for target, array in zip(stacked, arrays, strict=True):
                target[:] = array
            return stacked

        start = stack([values[f"{name}_0"] for name in model.state])
        scale = np.ones((len(self.quantities), cells))
        scale[: self.size] = np.where(start == 0, 1, abs(start))
        orbits = Orbits(
            index=np.arange(cells),
            x=start,
            t=np.zeros(cells),
            start=start,
            parameters=stack([values[name] for name in model.parameters]),
            turn=stack(evaluate(list(model.periodic.values()), values)),
            scale=scale,
            tangents=np.empty((0, cells)),
            fault=np.zeros(cells),
            nudges=np.zeros(cells, int),
        )
        orbits.x = self.confined(orbits, start)
        outside = abs(self.gap(orbits, orbits.x, start)) > 1e-10 * self.yardstick(orbits)
        orbits.fault[outside.any(0)] = OUT_OF_BOUNDS
        orbits.fault[~np.isfinite(start).all(0)] = OVERFLOW
        return orbits

    def run(
        self,
        orbits: Orbits,
        duration: Duration,
        watch: tuple[Watch, *tuple[Any, ...]] | None = None,
        **arrays: np.ndarray,
    ) -> None:
        """Move the cells on, in place. `watch` is a function and its options; it fills `arrays`."""
        each = isinstance(duration, np.ndarray)
        if each:
            arrays["stop"] = orbits.t + duration
        self.kernel(watch, each)(int(np.max(duration, initial=0)), vars(orbits) | arrays)

    def kernel(self, watch: tuple[Watch, *tuple[Any, ...]] | None, each: bool = False) -> Kernel:
        """Return the kernel with this watch. With `each`, every cell has its own `stop`."""
        if (watch, each) not in self._kernels:
            updates = self._stepped()
            if watch is not None:
                updates |= watch[0](self, *watch[1:])
            self._kernels[watch, each] = self.compile(
                updates, row("t") < row("stop") if each else None
            )
        return self._kernels[watch, each]

    @cached_property
    def recorder(self) -> Kernel:
        """The kernel that records each variable and observable before each step."""
        # A cell with a fault is shown as it is, and not pushed back inside its bounds.
        pairs = zip(self.equations.x, self.step.raw, self.step.x, strict=True)
        updates = self._stepped() | {x: where(self.step.fault, raw, new) for x, raw, new in pairs}
        return self.compile(updates, None, [*self.equations.x, *self.equations.observables])

    def _stepped(self) -> dict[Node, Node]:
        updates = dict(zip(self.equations.x, self.step.x, strict=True))
        return updates | {row("t"): self.step.t, row("fault"): self.step.fault}

    def compile(
        self, updates: Mapping[Node, Node], active: Node | None, recorded: Sequence[Node] = ()
    ) -> Kernel:
        """Compile a program that may call the model's Python function."""
        values = rewrite(list(updates.values()), self._resolve_call)
        program = Program(dict(zip(updates, values, strict=True)), active, recorded)
        return Kernel(program, self._hook.address if self._hook else 0)

    def _resolve_call(self, node: Node) -> Node:
        if node.op == "typical":
            return row("scale", self.equations.x.index(node.args[0]))
        if node.op == "call":  # One call gives all the results.
            return Node("result", Node("results", *node.args, value=self.size), value=node.value)
        return node

    def pushed(self, count: int) -> list[list[Node]]:
        """Return the first `count` vectors in `tangents`, one step on."""
        components = rows("tangents", count * self.size)
        return [
            directional(
                self.step.raw, dict(zip(self.equations.x, components[first:], strict=False))
            )
            for first in range(0, len(components), self.size)
        ]

    def gap(self, orbits: Orbits, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return a - b for states, the short way round for angles."""
        gap = a - b
        for index, turn in zip(self.equations.angles, orbits.turn, strict=True):
            gap[..., index, :] -= turn * np.round(gap[..., index, :] / turn)
        return gap

    def yardstick(self, orbits: Orbits, size: np.ndarray | None = None) -> np.ndarray:
        """Return what distances are measured in: each variable's own size, unless that is near 0.

        So no tolerance depends on a model's units. `size` may cover the observables as well.
        """
        size = abs(orbits.x) if size is None else size
        yardstick = size + _NEAR_ZERO * orbits.scale[: len(size)]
        yardstick[self.equations.angles] = orbits.turn
        return yardstick

    def distance(self, orbits: Orbits, other: np.ndarray) -> np.ndarray:
        """Return how far each cell is from another state, in yardsticks."""
        return (abs(self.gap(orbits, other, orbits.x)) / self.yardstick(orbits)).max(0)

    def confined(self, orbits: Orbits, x: np.ndarray) -> np.ndarray:
        """Return a state with its angles wrapped, and the rest moved inside the bounds."""
        low, high = np.array(self.equations.bounds).T[..., None]
        confined = np.clip(x, low, high)
        for index, turn in zip(self.equations.angles, orbits.turn, strict=True):
            angle = np.mod(x[index], turn)
            confined[index] = np.where(angle > turn - 4 * np.spacing(turn), 0, angle)
        return confined

    def nudged(self, orbits: Orbits) -> np.ndarray:
        """Return the states moved a little toward the declared start, by a few ulp at least.

        That direction keeps any bound, sum or symmetry that the start had.
        """
        gap = self.gap(orbits, orbits.start, orbits.x)
        size = np.minimum(np.maximum(_NUDGE * abs(gap), 4 * np.spacing(abs(orbits.x))), abs(gap))
        return self.confined(orbits, orbits.x + np.copysign(size, gap))

    def whole(self, duration: float) -> float:
        """Round a duration up to one that the system can run."""
        return float(math.ceil(duration))


_systems: dict[tuple[Any, ...], System] = {}
_SYSTEMS_KEPT = 32


def system_for(model: Model) -> System:
    """Return a model's system, shared with every model that has the same equations."""
    tables = (model.equations, model.bounds, model.periodic, model.observe)
    names = tuple(model.state), tuple(model.parameters)
    key = (
        *(tuple(t.items()) for t in tables),
        names,
        model.kind,
        model.function,
        model.fingerprint,
    )
    system = _systems.get(key)
    if system is None:
        if len(_systems) >= _SYSTEMS_KEPT:
            _systems.clear()
        system = _systems[key] = System(model)
    return system
