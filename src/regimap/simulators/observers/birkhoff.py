"""Weighted Birkhoff averages, which converge very fast on a torus and on nothing else."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regimap.expressions.graph import Node
from regimap.simulators.batch import Batch
from regimap.simulators.kernels.elementary import fma
from regimap.simulators.kernels.program import cell_row, row
from regimap.simulators.observers.returns import ClosestStep, Search
from regimap.simulators.observers.tangents import Growth
from regimap.simulators.system import System, Updates


class Averages(NamedTuple):
    """Weighted averages of each variable. An angle counts by its cosine."""

    mean: np.ndarray  # less the centre
    deviation: np.ndarray
    exponent: np.ndarray  # the largest


@dataclass(frozen=True)
class _WeightedSums:
    """Adds up each variable, its square and a tangent's growth, under a smooth bump of weight."""

    with_returns: bool

    def updates(self, system: System) -> Updates:
        equations, length = system.equations, system.step.length
        phase = (fma(length, 0.5, cell_row("t")) - cell_row("begin")) / cell_row("length")
        height = (4 * phase * (1 - phase)) ** 6
        weight = height * length
        updates = Growth(1).updates(system) | {cell_row("weight"): cell_row("weight") + weight}
        doubled = updates[cell_row("doublings")] - cell_row("doublings")
        updates[cell_row("rate")] = fma(height, doubled, cell_row("rate"))
        for i in range(equations.size):
            points, turn = system.segments[i].quadrature(), equations.turn(i)
            sum_, squares, share = row("sum", i), row("squares", i), weight * (1 / len(points))
            for x in points:
                if turn is None:
                    z = x - row("centre", i)
                else:
                    z = Node("cos", x * (2 * math.pi / turn) + 1)
                sum_, squares = fma(share, z, sum_), fma(share * z, z, squares)
            updates |= {row("sum", i): sum_, row("squares", i): squares}
        return updates | (ClosestStep().updates(system) if self.with_returns else {})


def weighted_averages(
    system: System, batch: Batch, duration: float, centre: np.ndarray, search: Search | None
) -> Averages:
    """Run on cells that carry a tangent vector, and return their averages.

    A map's `search` for returns goes on in the same run.
    """
    sum_, squares = np.zeros((2, *batch.x.shape))
    weight, rate, doublings = np.zeros((3, len(batch)))
    arrays = {"sum": sum_, "squares": squares, "weight": weight, "rate": rate, "centre": centre}
    arrays |= {"begin": batch.t.copy(), "length": np.full(len(batch), duration)}
    arrays |= search.arrays if search else {}
    system.run(batch, duration, _WeightedSums(search is not None), doublings=doublings, **arrays)
    mean = sum_ / weight
    deviation = np.sqrt(np.maximum(squares / weight - mean * mean, 0))
    return Averages(mean, deviation, rate / weight * math.log(2))
