"""Watch orbits for a while: their ranges, moments, turns, and the growth of their tangents."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regimap.expressions.graph import Node, where
from regimap.simulators import tangents
from regimap.simulators.elementary import at_least, at_most, fma
from regimap.simulators.orbits import Orbits
from regimap.simulators.program import row
from regimap.simulators.system import Duration, System


@dataclass
class Tally:
    """What was seen in each block of a stretch of time. Axes: block, quantity, cell."""

    duration: np.ndarray
    centre: np.ndarray  # the same for all blocks; sums are taken about it, to keep their digits
    low: np.ndarray
    high: np.ndarray
    sum: np.ndarray
    squares: np.ndarray
    rises: np.ndarray  # how often each variable rose through its centre
    turns: np.ndarray  # how far each angle turned
    growth: np.ndarray  # the logarithm of how much each tangent vector grew

    @cached_property
    def sizes(self) -> np.ndarray:
        """The largest magnitude of each quantity in each block."""
        return np.maximum(-self.low, self.high)


def watch_growth(system: System, count: int, masked: bool = False) -> dict[Node, Node]:
    """Carry `count` tangent vectors; if `masked`, only in the variables that `mask` marks."""
    vectors = system.pushed(count)
    if masked:
        vectors = [[where(row("mask", i), v, 0) for i, v in enumerate(each)] for each in vectors]
    return tangents.renormalised(vectors) if count else {}


def watch_tally(system: System, count: int) -> dict[Node, Node]:
    """Keep the sums of a `Tally`, with `count` tangent vectors."""
    equations, step = system.equations, system.step
    updates = watch_growth(system, count)
    for i, z in enumerate([*equations.x, *equations.observables]):
        low, high, sum_, squares = (row(name, i) for name in ("low", "high", "sum", "squares"))
        offset = z - row("centre", i)
        updates |= {low: at_most(low, z), high: at_least(high, z)}
        updates |= {sum_: sum_ + offset, squares: fma(offset, offset, squares)}
    for i, (old, new) in enumerate(zip(equations.x, step.x, strict=True)):
        rises, centre = row("rises", i), row("centre", i)
        updates[rises] = where((old <= centre) & (new > centre), rises + 1, rises)
    for k, i in enumerate(equations.angles):
        updates[row("turns", k)] = row("turns", k) + (step.raw[i] - equations.x[i])
    return updates


def add_tangents(system: System, orbits: Orbits, count: int) -> None:
    """Give each cell `count` fresh tangent vectors."""
    frame = tangents.generic_frame(count, system.size)
    orbits.tangents = np.repeat(frame.reshape(-1, 1), len(orbits), axis=1)


def _grow(
    system: System, orbits: Orbits, duration: Duration, watch: tuple, **arrays: np.ndarray
) -> np.ndarray:
    before = tangents.log_lengths(orbits.tangents, system.size)
    doublings = np.zeros_like(before)
    system.run(orbits, duration, watch, doublings=doublings, **arrays)
    return doublings * math.log(2) + (tangents.log_lengths(orbits.tangents, system.size) - before)


def growth(
    system: System, orbits: Orbits, blocks: Sequence[Duration], mask: np.ndarray | None = None
) -> np.ndarray:
    """Run the blocks, and return `Tally.growth` alone. A mask limits it to some variables."""
    watch = (watch_growth, len(orbits.tangents) // system.size, mask is not None)
    arrays = {} if mask is None else {"mask": np.ascontiguousarray(mask, float)}
    return np.array([_grow(system, orbits, block, watch, **arrays) for block in blocks])


def tally(system: System, orbits: Orbits, blocks: Sequence[Duration], centre: np.ndarray) -> Tally:
    """Run blocks of these durations, with whatever tangent vectors the cells carry."""
    count = len(orbits.tangents) // system.size

    def filled(height: int, value: float) -> np.ndarray:
        return np.full((len(blocks), height, len(orbits)), value)

    sums = {
        "low": filled(len(centre), math.inf),
        "high": filled(len(centre), -math.inf),
        "sum": filled(len(centre), 0.0),
        "squares": filled(len(centre), 0.0),
        "rises": filled(system.size, 0.0),
        "turns": filled(len(orbits.turn), 0.0),
    }
    duration, grown = filled(1, 0.0), filled(count, 0.0)
    for k, block in enumerate(blocks):
        arrays = {name: array[k] for name, array in sums.items()}
        duration[k] = -orbits.t
        grown[k] = _grow(system, orbits, block, (watch_tally, count), centre=centre, **arrays)
        duration[k] += orbits.t
    return Tally(duration=duration, centre=centre, growth=grown, **sums)


def watch_smooth_moments(system: System) -> dict[Node, Node]:
    """Add up each variable, its square and a tangent's growth, under a smooth bump of weight."""
    equations = system.equations
    phase = (row("t") - row("begin") + 0.5) / row("length")
    weight = (4 * phase * (1 - phase)) ** 6
    updates = watch_growth(system, 1) | {row("weight"): row("weight") + weight}
    doubled = updates[row("doublings")] - row("doublings")
    updates[row("rate")] = fma(weight, doubled, row("rate"))
    for i, x in enumerate(equations.x):
        turn = equations.turn(i)
        z = x - row("centre", i) if turn is None else Node("cos", x * (2 * math.pi / turn) + 1)
        updates[row("sum", i)] = fma(weight, z, row("sum", i))
        updates[row("squares", i)] = fma(weight * z, z, row("squares", i))
    return updates


def smooth_moments(
    system: System, orbits: Orbits, duration: float, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run on, and return weighted means (less `centre`), deviations, and the largest exponent.

    On a torus such averages converge far faster than plain ones. An angle counts by its cosine.
    """
    sum_, squares = np.zeros((2, *orbits.x.shape))
    weight, rate, doublings = np.zeros((3, len(orbits)))
    arrays = {"sum": sum_, "squares": squares, "weight": weight, "rate": rate, "centre": centre}
    arrays |= {"begin": orbits.t.copy(), "length": np.full(len(orbits), duration)}
    system.run(orbits, duration, (watch_smooth_moments,), doublings=doublings, **arrays)
    mean = sum_ / weight
    return mean, np.sqrt(np.maximum(squares / weight - mean * mean, 0)), rate / weight * math.log(2)
