"""A flow's period that is owed to the error of its steps. A suspect is run with the tightest steps.

Nothing pulls a conservative orbit back, and beside a separatrix its period is very sensitive. And
across a kink the errors are irregular enough to make one loop differ from the next.
"""

from functools import partial

import numpy as np

from regimap import thresholds as th
from regimap.orbits import periods
from regimap.orbits.closed import ClosedOrbits
from regimap.orbits.description import Description
from regimap.simulators.batch import narrowed, total


def has_false_period(found: Description, among: np.ndarray) -> np.ndarray:
    """Tell which of these neutral cycles have another period under the tightest steps."""
    orbits = found.orbits
    if not (orbits.has_free_period and orbits.has_matrix):
        return np.zeros(len(orbits), bool)
    among = among & ~found.stationary & ~orbits.system.blurs_multipliers(orbits.batch)
    sensitive = narrowed(among, lambda some: _is_sensitive(orbits[some]))
    return narrowed(sensitive, lambda some: ~_keeps_period(orbits[some], found.duration[some]))


def has_false_loops(found: Description) -> np.ndarray:
    """Tell which cycles nearly repeat sooner, and do so exactly under the tightest steps."""
    orbits, system = found.orbits, found.orbits.system
    bends = bool(system.equations.kinks) or system.model.opaque
    slack = th.NEARLY_REPEATS * (found.statistics["max"] - found.statistics["min"])

    def is_shorter(tight: bool, some: np.ndarray) -> np.ndarray:
        cycles = orbits[np.flatnonzero(some)]
        if tight:
            system.tighten(cycles.batch, np.ones(len(cycles), bool))
            system.run(cycles.batch, cycles.period)
        own = periods.of_cycles(cycles, found.loops[some], None if tight else slack[:, some])
        return np.asarray(np.lcm.reduce(own[: system.size]) < found.period[some])

    among = (found.period > 1) & (bends and not system.exact_steps)
    return narrowed(narrowed(among, partial(is_shorter, False)), partial(is_shorter, True))


def _is_sensitive(orbits: ClosedOrbits) -> np.ndarray:
    """Tell where the errors of all loops so far may have changed the period."""
    system, batch, linear = orbits.system, orbits.batch, orbits.linearise()
    drift = system.tolerances.rounding * (1 + batch.t / orbits.period) * system.error_scale(batch)
    shift = total(abs(linear.period_gradient()) * drift)
    return (linear.margin() < th.CONSERVATIVE) & (shift > th.SHARE_OF_PERIOD * orbits.period)


def _keeps_period(orbits: ClosedOrbits, period: np.ndarray) -> np.ndarray:
    """Try the initial condition, which is mostly on the orbit already, and else its future."""
    start = orbits.system.rewound(orbits.batch)
    orbits.system.tighten(start, np.ones(len(start), bool))

    def returns_after(age: np.ndarray, some: np.ndarray) -> np.ndarray:
        trial, own = start[some], period[some]
        orbits.system.run(trial, age[some])
        returns = orbits.return_map.closest(trial, own * (1 + 2 * th.SHARE_OF_PERIOD))
        near = returns.distance < orbits.system.tolerances.candidate
        return near & (abs(returns.time - own) < th.SHARE_OF_PERIOD * own)

    at_once = returns_after(start.t, np.ones(len(start), bool))
    return at_once | narrowed(~at_once, partial(returns_after, orbits.batch.t))
