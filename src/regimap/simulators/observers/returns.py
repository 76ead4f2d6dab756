"""Keep the closest return of an orbit to where it was: at a step, or through a section.

A later return has to be twice as close to count, so a multiple of a period does not win.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from regimap.expressions.graph import Node, where
from regimap.simulators.batch import Batch
from regimap.simulators.flow import Flow
from regimap.simulators.guards.seams import unless
from regimap.simulators.kernels.elementary import at_least, fma
from regimap.simulators.kernels.program import cell_row, row
from regimap.simulators.stepping.clock import FORCING, ROUNDING, STOP
from regimap.simulators.system import Duration, System, Updates

_BEST, _WHEN, _NUMBER, _COUNT, _EXTENT, _BEGIN, _ENOUGH = (cell_row("returns", i) for i in range(7))
_T = cell_row("t")


@dataclass
class Returns:
    """The closest return of each cell. Distances are in error scales."""

    time: np.ndarray  # how long it took
    distance: np.ndarray
    number: np.ndarray  # which return it was
    count: np.ndarray  # how many there were in all
    extent: np.ndarray  # how far the orbit went

    def __getitem__(self, cells: np.ndarray) -> "Returns":
        return Returns(*(values[cells] for values in vars(self).values()))

    @classmethod
    def none(cls, cells: int) -> "Returns":
        """Return those of cells that were not seen to come back."""
        never, none = np.full((2, cells), np.inf), np.zeros((2, cells))
        return cls(never[0], never[1], none[0], none[1], np.full(cells, np.inf))


class Search:
    """The rows in which an observer below keeps the returns to the cells' present states."""

    def __init__(self, system: System, batch: Batch, may_stop: bool = False) -> None:
        """A flow `may_stop` at a return that no later one can beat."""
        best, when, _, _, _, begin, enough = self._rows = np.zeros((7, len(batch)))
        best[:], when[:], begin[:] = np.inf, batch.t, batch.t
        enough[:] = 2 * system.tolerances.rounding * may_stop
        self.arrays = {"origin": batch.x.copy(), "inverse": 1 / system.error_scale(batch)}
        self.arrays |= {"returns": self._rows} | system.landmarks(batch)

    def of_section(self) -> Returns:
        """Return what `ClosestStrobe` or `ClosestCrossing` found."""
        best, when, number, count, extent, begin, _ = self._rows
        return Returns(when - begin, best, number, count, extent)

    def of_steps(self, steps: Duration) -> Returns:
        """Return what `ClosestStep` found in so many steps."""
        found, ones = self.of_section(), np.ones(self._rows.shape[1])
        return replace(found, number=found.time, count=steps * ones, extent=ones)


@dataclass(frozen=True)
class ClosestStep:
    """Looks after every step. It keeps only the distance and the time."""

    def updates(self, system: System) -> Updates:
        distance = _distance(system, system.step.x) + system.tolerances.rounding
        better = distance + distance < _BEST
        return {_BEST: where(better, distance, _BEST), _WHEN: where(better, system.step.t, _WHEN)}


class _ClosestPassage(ABC):
    @abstractmethod
    def passage(self, flow: Flow) -> tuple[Node, Node]:
        """Return whether a step passes through the section, and after what share of it."""

    def updates(self, flow: Flow) -> Updates:
        passes, share = self.passage(flow)
        point = flow.state_at(share, share >= 1)
        gaps = flow.landmark_gaps(fma(share, flow.step.length, _T))
        distance = _distance(flow, point, gaps) + flow.tolerances.rounding
        if flow.sites == 1:  # Sums over sites cannot stand behind a branch.
            distance, share = (unless(~passes, _BEST, z) for z in (distance, share))
        better = passes & (distance + distance < _BEST)
        return {
            _BEST: where(better, distance, _BEST),
            _WHEN: where(better, fma(share, flow.step.length, _T), _WHEN),
            _NUMBER: where(better, _COUNT + 1, _NUMBER),
            _COUNT: where(passes, _COUNT + 1, _COUNT),
            _EXTENT: at_least(_EXTENT, _distance(flow, flow.step.x)),
            STOP: where(better & (distance < _ENOUGH), flow.step.t, STOP),
        }


@dataclass(frozen=True)
class ClosestStrobe(_ClosestPassage):
    """Looks once in each forcing period."""

    def passage(self, flow: Flow) -> tuple[Node, Node]:
        mark = fma(_COUNT + 1, FORCING, _BEGIN)
        # A pulse at that very time has been given, as it had at the origin.
        at_end = abs(mark - flow.step.t) <= ROUNDING * mark
        return (mark <= flow.step.t) | at_end, where(at_end, 1, (mark - _T) / flow.step.length)


@dataclass(frozen=True)
class ClosestCrossing(_ClosestPassage):
    """Looks where the orbit crosses the plane through its origin with the rows' `normal`."""

    def passage(self, flow: Flow) -> tuple[Node, Node]:
        segments = flow.segments[: flow.equations.size]

        def along(vector: Sequence[Node]) -> Node:
            terms = (row("normal", i) * z for i, z in enumerate(vector))
            return Node("site_sum", reduce(Node.__add__, terms))

        def height(x: Sequence[Node]) -> Node:
            return along([flow.equations.gap(i, z, row("origin", i)) for i, z in enumerate(x)])

        # The end is measured as the next step will measure it, so that no passage counts twice.
        before, after = height(flow.equations.x), height(flow.step.x)
        if flow.jump:
            after = where(
                Node("site_max", where(flow.jump.fired, 1, 0)), height(flow.step.raw), after
            )
        rise = along([s.new - s.old for s in segments])
        above = replace(segments[0].combined(segments, along), old=before, new=before + rise)
        # An angle's gap also changes its sign half a turn away.
        return (before < 0) & (after >= 0) & (abs(before / rise + 0.5) < 0.6), above.zero()


def _distance(system: System, x: Sequence[Node], more: Sequence[Node] = ()) -> Node:
    gaps = (abs(system.equations.gap(i, z, row("origin", i))) for i, z in enumerate(x))
    scaled = (gap * row("inverse", i) for i, gap in enumerate(gaps))
    return Node("site_max", reduce(at_least, [*scaled, *more]))
