"""Beside a separatrix, a conservative orbit's period can be owed to the error of its steps.

Nothing pulls such an orbit back, and the period grows without limit as the separatrix comes nearer.
Where it is that sensitive, the cell is run again with the tightest steps, and has to agree.
"""

from functools import partial

import numpy as np

from regimap import thresholds as th
from regimap.orbits.closed import ClosedOrbits
from regimap.orbits.description import Description
from regimap.simulators.batch import narrowed, total


def has_false_period(found: Description, among: np.ndarray) -> np.ndarray:
    """Tell which of these closed orbits have another period under the tightest steps."""
    orbits = found.orbits
    if not (orbits.has_free_period and orbits.has_matrix):
        return np.zeros(len(orbits), bool)
    among = among & ~found.stationary & ~orbits.system.blurs_multipliers(orbits.batch)
    sensitive = narrowed(among, lambda some: _is_sensitive(orbits[some]))
    return narrowed(sensitive, lambda some: ~_keeps_period(orbits[some], found.duration[some]))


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
