"""Certify that an orbit has reached a cycle.

A near return is only a candidate: just below a doubling, an orbit nears a fixed point from
alternate sides and looks 2-periodic for a very long time.
"""

import math
from collections.abc import Iterator

import numpy as np

from regimap.regimes import exponents
from regimap.regimes.multipliers import moduli, solve
from regimap.simulators.orbits import Orbits
from regimap.simulators.returns import shoot
from regimap.simulators.system import System

CANDIDATE = 1e-6
"""A return this close, in yardsticks, is worth a test."""
CONVERGED = 1e-11
"""An orbit that keeps coming back this close has arrived."""
_REACH = 1e-5
_CLOSED = 1e-10
_NEWTON_STEPS = 5


def close(system: System, orbits: Orbits, period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Close cycles by Newton's method. Return which cells converge to one, and a point on each.

    The cycle must attract, and the orbit must be where the linear part rules: very near, with
    corrections that shrink tenfold, and with multipliers that differ from the cycle's own by
    less than half its margin of stability.
    """
    accepted, points = np.zeros(len(orbits), bool), orbits.x.copy()
    if system.size > exponents.LARGEST_MATRIX or system.equations.clocked:
        return accepted, points
    trial, open_ = orbits.copy(), np.arange(len(orbits))
    allowed = np.full(len(orbits), _REACH)
    for iteration in range(_NEWTON_STEPS):
        later, monodromy = shoot(system, trial, period[open_])
        radius = moduli(monodromy).max(0)
        if iteration == 0:
            first_radius = radius
        identity = np.eye(system.size)[..., None]
        correction = solve(identity - monodromy, system.gap(trial, later, trial.x))
        size = (abs(correction) / system.yardstick(trial)).max(0)
        margin = 1 - radius
        sound = (margin > exponents.NEUTRAL) & (abs(radius - first_radius[open_]) < margin / 2)
        closed = sound & (size < _CLOSED)
        trial.x = system.confined(trial, trial.x + correction)
        accepted[open_[closed]] = True
        points[:, open_[closed]] = trial.x[:, closed]
        going = sound & ~closed & (size < allowed)
        if not going.any():
            break
        trial, open_, allowed = trial[going], open_[going], size[going] / 10
    return accepted, points


def sync_time_settled(system: System, orbits: Orbits, points: np.ndarray) -> np.ndarray:
    """Tell which orbits are so near their cycles that `sync_time` cannot change any more."""
    assert system.coupling is not None
    sites, tolerance = system.by_site(points), system.coupling.tolerance
    apart = (np.ptp(sites, axis=1).max(0) >= tolerance) & (not len(orbits.turn))
    return apart | (abs(system.gap(orbits, points, orbits.x)).max(0) <= tolerance / 100)


def _strayings(
    system: System, orbits: Orbits, x: np.ndarray, period: np.ndarray, horizon: float
) -> Iterator[np.ndarray]:
    """Start at `x`, and give the distance from `orbits` after whole laps, at doubling times."""
    trial = orbits.copy()
    trial.x = x.copy()
    for doubling in range(math.ceil(math.log2(max(horizon, 4))) + 1):
        until = orbits.t + period * np.ceil(2.0**doubling / period)
        system.run(trial, until - trial.t)
        yield np.where(trial.fault == 0, system.distance(orbits, trial.x), np.inf)


def stays(system: System, orbits: Orbits, period: np.ndarray, window: float) -> np.ndarray:
    """Tell which orbits come back to where they are, lap after lap, to within rounding.

    This decides where Newton's method cannot: beside a neutral direction, on a repelling cycle,
    in a large system, and under forcing, whose own rounding grows with time.
    """
    tolerance = CONVERGED * (100 if system.equations.clocked else 1)
    horizon = max(window / 4, 256)
    return np.max(list(_strayings(system, orbits, orbits.x, period, horizon)), 0) < tolerance


def belongs(
    system: System, orbits: Orbits, period: np.ndarray, exponent: np.ndarray, window: float
) -> np.ndarray:
    """Of orbits that stay on a repelling cycle, tell which are not there through rounding.

    Either the start is on the cycle, or it is on its stable set, and a nudge dies away.
    """
    at_start = orbits.copy()
    at_start.x, at_start.t = system.confined(orbits, orbits.start), np.zeros(len(orbits))
    nudged = system.nudged(orbits)
    strayed = np.array(list(_strayings(system, orbits, nudged, period, window)))
    conclusive = (exponent * window > 30) | (strayed[-1] <= system.distance(orbits, nudged) / 10)
    return stays(system, at_start, period, window) | (conclusive & (strayed.max(0) < CANDIDATE))
