"""Watch orbits come back: closest returns, the linearised return map, and plain records."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from regimap.expressions.graph import Node, where
from regimap.simulators.elementary import at_least
from regimap.simulators.orbits import Orbits
from regimap.simulators.program import cell_row, row
from regimap.simulators.system import Duration, System

_ROUNDING = 1e-13


@dataclass
class Return:
    """The best return of each cell to where it was."""

    after: np.ndarray  # how long it took
    distance: np.ndarray  # in yardsticks


def watch_returns(system: System) -> dict[Node, Node]:
    """Keep the best return to `origin`.

    A later return has to be twice as close to count, so a multiple of a period does not win.
    """
    equations, step = system.equations, system.step
    gaps = (abs(equations.gap(i, x, row("origin", i))) for i, x in enumerate(step.x))
    scaled = (gap * row("inverse", i) for i, gap in enumerate(gaps))
    distance = Node("site_max", reduce(at_least, scaled)) + _ROUNDING
    best, when = cell_row("best"), cell_row("when")
    better = distance + distance < best
    return {best: where(better, distance, best), when: where(better, step.t, when)}


def best_return(system: System, orbits: Orbits, duration: float) -> Return:
    """Run on, and find when each cell came closest to where it was."""
    begin, origin, inverse = orbits.t.copy(), orbits.x.copy(), 1 / system.yardstick(orbits)
    best, when = np.full_like(begin, np.inf), begin.copy()
    system.run(
        orbits, duration, (watch_returns,), origin=origin, inverse=inverse, best=best, when=when
    )
    return Return(when - begin, best)


def watch_stretch(system: System, count: int) -> dict[Node, Node]:
    """Carry tangent vectors, and let them grow."""
    components = (v for vector in system.pushed(count) for v in vector)
    return {row("tangents", i): v for i, v in enumerate(components)}


def shoot(system: System, orbits: Orbits, duration: Duration) -> tuple[np.ndarray, np.ndarray]:
    """Return where the cells would be after a while, and its derivative by where they are.

    The derivative's axes are: later variable, present variable, cell.
    """
    trial, size = orbits.copy(), system.size
    trial.tangents = np.repeat(np.eye(size).reshape(-1, 1), len(orbits), axis=1)
    system.run(trial, duration, (watch_stretch, size))
    later = np.where(trial.fault == 0, trial.x, np.nan)
    return later, trial.tangents.reshape(size, size, -1).swapaxes(0, 1)


def record(
    system: System, orbits: Orbits, samples: int, names: Sequence[str] | None = None
) -> np.ndarray:
    """Run on, and return every step from the present one. Axes: time, quantity and site, cell."""
    which = tuple(map(system.quantities.index, names or system.quantities))
    return system.recorder(which)(samples, vars(orbits))
