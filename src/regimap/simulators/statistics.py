"""Watch orbits for a while: their ranges, moments, turns, and the growth of their tangents."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from regimap.expressions.graph import Node, rewrite, where
from regimap.simulators import tangents
from regimap.simulators.elementary import at_least, at_most, fma
from regimap.simulators.equations import alone
from regimap.simulators.orbits import Orbits
from regimap.simulators.program import cell_row, in_lockstep, row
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
    field: np.ndarray  # on a habitat: the sum and squares of the observed quantity's total
    widest: np.ndarray  # on a habitat: the largest gap between sites, relative to the scale

    @cached_property
    def sizes(self) -> np.ndarray:
        """The largest magnitude of each quantity in each block."""
        return np.maximum(-self.low, self.high)


def watch_growth(system: System, count: int) -> dict[Node, Node]:
    """Carry `count` tangent vectors."""
    return tangents.renormalised(system.pushed(count), system.sites > 1) if count else {}


def watch_masked(system: System) -> dict[Node, Node]:
    """Carry a tangent vector in those variables alone that `mask` marks."""
    (vector,) = system.pushed(1)
    return tangents.renormalised([[where(row("mask", i), v, 0) for i, v in enumerate(vector)]])


def watch_parting(system: System) -> dict[Node, Node]:
    """Carry a tangent vector less its mean over the sites: one that sets them apart."""
    (vector,) = system.pushed(1)
    return tangents.renormalised([[v - Node("site_sum", v) / system.sites for v in vector]], True)


def watch_mode(system: System, count: int, turning: bool) -> dict[Node, Node]:
    """On a lone site, carry tangents as they are in one mode of a synchronous habitat.

    There `inflow` multiplies a tangent by the mode's eigenvalue `mode`. If that is complex
    (`turning`), a vector has a real half and then an imaginary half.
    """
    size, halves, real, imaginary = system.size, 1 + turning, row("mode", 0), row("mode", 1)

    def rule(node: Node, args: list[list[Node]]) -> list[Node] | None:
        if node.op == "site_row" and node.value[0] == "tangents":
            vector, i = divmod(node.value[1], size)
            return [row("tangents", (vector * halves + half) * size + i) for half in range(halves)]
        if node.op != "inflow":
            return None
        a, b = args[0][0], args[0][-1]
        return [real * a - imaginary * b, real * b + imaginary * a] if turning else [real * a]

    vectors = system.pushed(count, system.equations.migrating)
    copies = [in_lockstep(rewrite(vector, alone), halves, rule) for vector in vectors]
    return tangents.renormalised([[v[half] for half in range(halves) for v in c] for c in copies])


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
    if system.coupling:
        i = system.quantities.index(system.coupling.observed)
        field = Node("site_sum", [*equations.x, *equations.observables][i] - row("centre", i))
        sum_, squares, widest = cell_row("field", 0), cell_row("field", 1), cell_row("widest")
        gaps = (gap * (1 / equations.scale(i)) for i, gap in enumerate(system.spreads()))
        updates |= {sum_: sum_ + field, squares: fma(field, field, squares)}
        updates[widest] = reduce(at_least, gaps, widest)
    return updates


def add_tangents(system: System, orbits: Orbits, count: int, size: int = 0) -> None:
    """Give each cell `count` fresh tangent vectors, by default of the state's size."""
    frame = tangents.generic_frame(count, size or system.size)
    orbits.tangents = np.repeat(frame.reshape(-1, 1), len(orbits), axis=1)


def growth(
    system: System,
    orbits: Orbits,
    duration: Duration,
    watch: tuple,
    count: int,
    **arrays: np.ndarray,
) -> np.ndarray:
    """Run on, and return the logarithm of how much each of the `count` tangent vectors grew."""
    before = tangents.log_lengths(orbits.tangents, count)
    doublings = np.zeros_like(before)
    system.run(orbits, duration, watch, doublings=doublings, **arrays)
    return doublings * math.log(2) + (tangents.log_lengths(orbits.tangents, count) - before)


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
        "field": filled(2 * (system.sites > 1), 0.0),
        "widest": filled(int(system.sites > 1), 0.0),
    }
    duration, grown = filled(1, 0.0), filled(count, 0.0)
    for k, block in enumerate(blocks):
        arrays = {name: array[k] for name, array in sums.items()}
        duration[k] = -orbits.t
        grown[k] = growth(
            system, orbits, block, (watch_tally, count), count, centre=centre, **arrays
        )
        duration[k] += orbits.t
    return Tally(duration=duration, centre=centre, growth=grown, **sums)


def watch_smooth_moments(system: System) -> dict[Node, Node]:
    """Add up each variable, its square and a tangent's growth, under a smooth bump of weight."""
    equations = system.equations
    phase = (cell_row("t") - cell_row("begin") + 0.5) / cell_row("length")
    weight = (4 * phase * (1 - phase)) ** 6
    updates = watch_growth(system, 1) | {cell_row("weight"): cell_row("weight") + weight}
    doubled = updates[cell_row("doublings")] - cell_row("doublings")
    updates[cell_row("rate")] = fma(weight, doubled, cell_row("rate"))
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
