"""The ways in which an orbit can come back: each finds returns, and linearises them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from regimap import thresholds as th
from regimap.orbits import forcing
from regimap.orbits.linearisation import OfReturn, OnSection
from regimap.simulators.batch import Batch, total
from regimap.simulators.equations import SMALLEST
from regimap.simulators.flow import Flow
from regimap.simulators.map import Map
from regimap.simulators.observers.observe import observe
from regimap.simulators.observers.returns import (
    ClosestCrossing,
    ClosestStep,
    ClosestStrobe,
    Returns,
    Search,
)
from regimap.simulators.observers.tangents import monodromy
from regimap.simulators.system import Duration, System


@dataclass(frozen=True)
class ReturnMap(ABC):
    """The map from a state to its next return. A cycle is a periodic point of it."""

    system: System
    every_step: ClassVar[bool] = False
    """Whether each step is a return, so that periods can be counted on any orbit."""
    free_period: ClassVar[bool] = False
    """Whether the time of a return depends on the state."""

    @abstractmethod
    def search_span(self, available: float, max_period: int) -> float:
        """Return for how much of a stage of the transient returns are worth looking for."""

    @abstractmethod
    def search_span_after(self, window: float, max_period: int) -> float:
        """Return for how long to look for returns after a window."""

    @abstractmethod
    def closest(self, batch: Batch, duration: Duration, may_stop: bool = False) -> Returns:
        """Run on, and find when each cell came closest to its start. A trial `may_stop` early."""

    @abstractmethod
    def loops(self, batch: Batch, period: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        """Return how many loops the cycles of these periods and rotation numbers make."""

    @abstractmethod
    def sizes_now_and_later(
        self, batch: Batch, period: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each variable's size, and a comparable one over a span of whole periods."""

    def linearise(self, batch: Batch, period: np.ndarray) -> OfReturn:
        """Linearise the return after a period, about each cell's state."""
        later, matrix = monodromy(self.system, batch, period)
        return OfReturn(matrix, self.system.gap(batch, later, batch.x))

    def off_switches(self, batch: Batch, period: np.ndarray) -> Batch:
        """Return the cells at a point of their cycles where the return has a derivative."""
        return batch

    def forcing_period(self, batch: Batch) -> np.ndarray:
        """Return the period of each cell's forcing, or 0 if it has none that repeats."""
        return np.zeros(len(batch))

    def phase_direction(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Return how the state moves with the phase on a cycle, and the gradient of that phase.

        Both are 0 where the returns come at fixed times.
        """
        return np.zeros_like(batch.x), np.zeros_like(batch.x)

    def is_transversal(self, batch: Batch, period: np.ndarray, extent: np.ndarray) -> np.ndarray:
        """Tell where the time of a return is well defined."""
        return np.ones(len(batch), bool)

    def last_correction(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return Newton's last correction, less what it does to variables below its accuracy."""
        return change


@dataclass(frozen=True)
class Iterate(ReturnMap):
    """A map is its own return map."""

    system: Map
    every_step = True

    def search_span(self, available: float, max_period: int) -> float:
        return min(max_period, available // th.SEARCH_OF_MAP)

    def search_span_after(self, window: float, max_period: int) -> float:
        return max_period

    def closest(self, batch: Batch, duration: Duration, may_stop: bool = False) -> Returns:
        search = Search(self.system, batch)
        self.system.run(batch, duration, ClosestStep(), **search.arrays)
        return search.of_steps(duration)

    def loops(self, batch: Batch, period: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        return period

    def sizes_now_and_later(
        self, batch: Batch, period: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # The largest are compared, since by the end a variable may have crashed again.
        now, later = observe(self.system, batch.copy(), [period, span]).sizes[:, : self.system.size]
        return now, later


class TimeDependentIterate(Iterate):
    """A map that reads the time. A state may return by chance, so no return is sought."""

    def search_span(self, available: float, max_period: int) -> float:
        return 0

    def forcing_period(self, batch: Batch) -> np.ndarray:
        return forcing.period_of_map(self.system, batch)


@dataclass(frozen=True)
class _OfFlow(ReturnMap):
    system: Flow

    def search_span(self, available: float, max_period: int) -> float:
        return available * th.SEARCH_OF_FLOW

    def search_span_after(self, window: float, max_period: int) -> float:
        return window

    def sizes_now_and_later(
        self, batch: Batch, period: np.ndarray, span: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        trial = batch.copy()
        self.system.sharpen(trial, SMALLEST)  # Below `atol`, long steps would make anything grow.
        self.system.run(trial, span)
        return abs(batch.x), abs(trial.x)


class Stroboscopic(_OfFlow):
    """A periodically forced flow, looked at once in each forcing period."""

    def closest(self, batch: Batch, duration: Duration, may_stop: bool = False) -> Returns:
        search = Search(self.system, batch, may_stop)
        self.system.run(batch, duration, ClosestStrobe(), **search.arrays)
        found = search.of_section()
        time = found.number * self.forcing_period(batch)
        return replace(found, time=time, extent=np.ones(len(batch)))

    def loops(self, batch: Batch, period: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        return np.maximum(np.round(period / self.forcing_period(batch)), 1)

    def forcing_period(self, batch: Batch) -> np.ndarray:
        return self.system.forcing_period(batch)

    def last_correction(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        # A good season would raise what is left of a lost population into a cycle.
        return np.where(abs(x + change) < th.LOST * abs(x), -x, change)


class Poincare(_OfFlow):
    """An autonomous flow, whose section is the plane through the present state, across the flow."""

    free_period = True

    def closest(self, batch: Batch, duration: Duration, may_stop: bool = False) -> Returns:
        normal = self._normal(batch, self.system.vector_field(batch)[0])
        search = Search(self.system, batch, may_stop)
        self.system.run(batch, duration, ClosestCrossing(), normal=normal, **search.arrays)
        return search.of_section()

    def loops(self, batch: Batch, period: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        return np.maximum(np.round(abs(rotation * period)), 1)

    def linearise(self, batch: Batch, period: np.ndarray) -> OnSection:
        later, matrix = monodromy(self.system, batch, period)
        residual = self.system.gap(batch, later, batch.x)
        along = self.system.vector_field(self.system.restarted(batch, later))[0]
        if (blurred := self.system.blurs_multipliers(batch)).any():
            # A stiff variable's rate magnifies its error, but a period damps that again.
            carried = total((matrix * self.system.vector_field(batch)[0]).swapaxes(0, 1))
            along = np.where(blurred, carried, along)
        gradient = self._gradient(batch, along)
        delay, by_state = -total(gradient * residual), -total(gradient[:, None] * matrix)
        closing = matrix + along[:, None] * by_state, residual + along * delay
        return OnSection(*closing, delay, by_state, matrix)

    def off_switches(self, batch: Batch, period: np.ndarray) -> Batch:
        if not self.system.equations.has_jumps:
            return batch
        trial = batch.copy()  # At a round age, a clock may stand exactly on a switch.
        self.system.run(trial, th.OFF_SWITCH * period)
        return trial

    def phase_direction(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        along = self.system.vector_field(batch)[0]
        return along, self._gradient(batch, along)

    def is_transversal(self, batch: Batch, period: np.ndarray, extent: np.ndarray) -> np.ndarray:
        speed = (abs(self.system.vector_field(batch)[0]) / self.system.error_scale(batch)).max(0)
        return speed * period > th.SHARE_OF_PERIOD * extent

    def last_correction(self, x: np.ndarray, change: np.ndarray) -> np.ndarray:
        # A variable may be minute here and large elsewhere on the cycle: it must not vanish.
        return np.where(abs(change) > th.VANISHING * abs(x), 0, change)

    def _gradient(self, batch: Batch, along: np.ndarray) -> np.ndarray:
        normal = self._normal(batch, along)
        return np.asarray(normal / total(normal * along))

    def _normal(self, batch: Batch, slopes: np.ndarray) -> np.ndarray:
        """Return the normal of the plane across the flow, with each variable in its own scale."""
        return slopes / batch.scale[: self.system.size] ** 2


class NoReturn(Stroboscopic):
    """A flow whose forcing never repeats, so that no return means anything."""

    def search_span(self, available: float, max_period: int) -> float:
        return 0

    def closest(self, batch: Batch, duration: Duration, may_stop: bool = False) -> Returns:
        self.system.run(batch, duration)
        return Returns.none(len(batch))


def return_map_of(system: System) -> ReturnMap:
    """Return the return map that suits a system."""
    if isinstance(system, Flow):
        if system.undeclared_forcing:
            return NoReturn(system)
        return Stroboscopic(system) if system.periodically_forced else Poincare(system)
    assert isinstance(system, Map)
    return TimeDependentIterate(system) if system.undeclared_forcing else Iterate(system)
