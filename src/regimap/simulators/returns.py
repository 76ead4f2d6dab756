"""Watch orbits come back: closest returns, the linearised return map, and plain records."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from regimap.expressions.graph import Node, where
from regimap.simulators.elementary import at_least, at_most
from regimap.simulators.orbits import Orbits
from regimap.simulators.program import row
from regimap.simulators.system import Duration, System

_ROUNDING = 1e-13


@dataclass
class Return:
    """The best return of each cell to where it was."""

    after: np.ndarray  # how long it took
    distance: np.ndarray  # in yardsticks
    closest: np.ndarray  # on request: how close each variable and observable came, on its own


def watch_returns(system: System, singly: bool) -> dict[Node, Node]:
    """Keep the best return to `origin`.

    A later return has to be twice as close to count, so a multiple of a period does not win.
    """
    equations, step = system.equations, system.step
    now = [*step.x, *(equations.at(equations.observables, step.x, step.t) if singly else [])]
    gaps = [abs(equations.gap(i, z, row("origin", i))) for i, z in enumerate(now)]
    scaled = (gap * row("inverse", i) for i, gap in enumerate(gaps[: system.size]))
    distance = reduce(at_least, scaled) + _ROUNDING
    better = distance + distance < row("best")
    updates = {
        row("best"): where(better, distance, row("best")),
        row("when"): where(better, step.t, row("when")),
    }
    if singly:
        updates |= {row("closest", i): at_most(row("closest", i), g) for i, g in enumerate(gaps)}
    return updates


def best_return(system: System, orbits: Orbits, duration: float, singly: bool = False) -> Return:
    """Run on, and find when each cell came closest to where it was."""
    origin = record(system, orbits.copy(), 1)[0] if singly else orbits.x.copy()
    begin = orbits.t.copy()
    best, when, closest = np.full_like(begin, np.inf), begin.copy(), np.full_like(origin, np.inf)
    arrays = {"best": best, "when": when, "closest": closest, "origin": origin}
    inverse = 1 / system.yardstick(orbits)
    system.run(orbits, duration, (watch_returns, singly), inverse=inverse, **arrays)
    return Return(when - begin, best, closest)


def watch_monodromy(system: System) -> dict[Node, Node]:
    """Carry a tangent vector for each variable, and let them grow."""
    components = (v for vector in system.pushed(system.size) for v in vector)
    return {row("tangents", i): v for i, v in enumerate(components)}


def shoot(system: System, orbits: Orbits, duration: Duration) -> tuple[np.ndarray, np.ndarray]:
    """Return where the cells would be after a while, and its derivative by where they are.

    The derivative's axes are: later variable, present variable, cell.
    """
    trial, size = orbits.copy(), system.size
    trial.tangents = np.repeat(np.eye(size).reshape(-1, 1), len(orbits), axis=1)
    system.run(trial, duration, (watch_monodromy,))
    later = np.where(trial.fault == 0, trial.x, np.nan)
    return later, trial.tangents.reshape(size, size, -1).swapaxes(0, 1)


def watch_values(system: System) -> dict[Node, Node]:
    """Note each variable and observable as it was before the step."""
    quantities = [*system.equations.x, *system.equations.observables]
    return {row("values", i): z for i, z in enumerate(quantities)}


def record(system: System, orbits: Orbits, samples: int) -> np.ndarray:
    """Run on, and return every step from the present one. Axes: time, quantity, cell."""
    values = np.empty((samples, len(system.quantities), len(orbits)))
    kernel, arrays = system.kernel((watch_values,)), vars(orbits).copy()
    for arrays["values"] in values:
        kernel(1, arrays)
    return values
