"""Digits lost beside a bound: a frequency of 1 - 1e-12 has four left, and keeps only those.

A cycle that comes so near is run again from one float further inside, and is unresolved if that
moves it much, or by enough to explain its period. A variable for each allele, or the logit of the
frequency, avoids this.
"""

import numpy as np

from regimap import thresholds as th
from regimap.orbits import periods
from regimap.orbits.closed import ClosedOrbits
from regimap.orbits.description import Description
from regimap.simulators.batch import Batch, narrowed
from regimap.simulators.observers.statistic import Observations
from regimap.simulators.observers.tangents import MaskedGrowth, add_tangents, growth
from regimap.simulators.state_space import Edge
from regimap.simulators.system import System


def is_scrambled(system: System, batch: Batch, seen: Observations) -> np.ndarray:
    """Tell which flows lose nearly all digits beside a bound in every block, which mimics chaos."""
    found = np.zeros(seen.low.shape[-1], bool)
    for edge in () if system.exact_steps else system.edges(batch):
        found |= _grazes(seen, edge, th.NO_DIGITS).all(0)
    return found


def blur(found: Description) -> tuple[np.ndarray, np.ndarray]:
    """Tell which cycles feel the rounding beside a bound, and which may owe their period to it."""
    system, movement = found.orbits.system, _movement(found)
    largest = movement[: system.size].max(0)
    felt, blurred = largest > th.FELT, largest > th.BLURRED

    def shortens(some: np.ndarray) -> np.ndarray:
        error_scale = system.error_scale(found.orbits.batch, found.seen.sizes[0])
        slack = (th.BLUR_SLACK * movement * error_scale)[:, some]
        loose = periods.of_cycles(found.orbits[some], found.loops[some], slack)
        return (loose != found.periods[:, some]).any(0)

    return felt, blurred | narrowed(felt & ~blurred, shortens)


def is_trapped(found: Description) -> np.ndarray:
    """Tell which cycles have been rounded onto a bound, and would leave it again in each period.

    That is so if the bound does not attract, and a gap from it swings by more than rounding hides.
    """
    orbits, system = found.orbits, found.orbits.system
    trapped = np.zeros(len(orbits), bool)
    among = (found.spectrum.signs[0] >= 0) & (orbits.span > th.INSTANT * system.time_unit)
    for edge in system.edges(orbits.batch) if among.any() and not system.exact_steps else ():
        low, high, first = (
            abs(x[edge.rows] - edge.value) < th.NO_DIGITS * abs(edge.value)
            for x in (found.seen.low[0], found.seen.high[0], orbits.batch.initial)
        )
        mask = np.zeros_like(orbits.batch.x)
        mask[edge.rows] = low & high & ~first
        if (some := among & mask.any(0)).any():
            trapped[some] |= _swings_off(orbits[some], mask.compress(some, -1))
    return trapped


def _swings_off(orbits: ClosedOrbits, mask: np.ndarray) -> np.ndarray:
    system, trial, piece = orbits.system, orbits.batch.copy(), orbits.span / th.SAMPLES_PER_LOOP
    add_tangents(system, trial, 1)
    _, *grown = (  # The first piece takes the other variables out of the vector.
        growth(system, trial, piece, MaskedGrowth(), 1, mask=mask)[0]
        for _ in range(1 + th.SAMPLES_PER_LOOP)
    )
    gap = np.cumsum(grown, axis=0)
    swing = np.ptp(gap, axis=0)
    return np.asarray((swing > th.SWING_OF_GRAZE) & (gap[-1] > -system.tolerances.neutral * swing))


def _grazes(seen: Observations, edge: Edge, within: float) -> np.ndarray:
    """Tell where a variable came so near an edge, and also left it. Axes: block, cell."""
    low, high, size = seen.low[:, edge.rows], seen.high[:, edge.rows], abs(edge.value)
    near = abs(np.where(edge.inward > 0, low, high) - edge.value) < within * size
    return np.asarray((near & (high - low > th.BESIDE_BOUND * size)).any(1))


def _movement(found: Description) -> np.ndarray:
    """Return by how many error scales one rounding error beside a bound moves each quantity."""
    orbits, loops, system = found.orbits, found.loops, found.orbits.system
    movement = np.zeros((system.height, len(orbits)))
    fine = 1 if orbits.return_map.every_step else th.SAMPLES_OF_GRAZE
    for edge in system.edges(orbits.batch):
        suspect = _grazes(found.seen, edge, th.GRAZE)[0]
        for length in np.unique(loops[suspect]).astype(int):
            cells, samples = np.flatnonzero(suspect & (loops == length)), length * fine
            spacing = orbits.period / samples
            for some, _, seen, _ in periods.recorded(system, orbits.batch, cells, samples, spacing):
                rows, value, inward = edge.rows, edge.value[some], edge.inward[some]
                moment, plain = abs(seen[:, rows] - value).min(1).argmin(0), orbits.batch[some]
                x = seen[moment, : system.size, np.arange(len(some))].T
                system.restart(plain, x, plain.t + moment * spacing[some])
                beside = abs(x[rows] - value) < th.BESIDE_BOUND * abs(value)
                x[rows] += inward * beside * np.spacing(abs(value))
                pair = plain, system.restarted(plain, x)
                a, b = (system.record(each, samples, spacing=spacing[some]) for each in pair)
                gaps = abs(system.gap(plain, a, b)) / [system.error_scale(plain, abs(z)) for z in a]
                movement[:, some] = np.fmax(movement[:, some], gaps.max(0))
    return movement
