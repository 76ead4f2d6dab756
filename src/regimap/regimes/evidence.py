"""What a check may look at: the cells at one age, and what was seen of them on the way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regimap import thresholds as th
from regimap.orbits import exponents, periods
from regimap.orbits.exponents import Spectrum
from regimap.orbits.return_maps import return_map_of
from regimap.simulators.batch import Batch
from regimap.simulators.observers.returns import Returns
from regimap.simulators.observers.statistic import Observations
from regimap.simulators.system import System
from regimap.sweeps.settings import Settings


@dataclass
class Evidence:
    """The cells at one age. A check runs trials on copies of them."""

    system: System
    settings: Settings
    batch: Batch
    last: bool
    """Whether they get no more time."""

    def returns(self, among: np.ndarray) -> Returns:
        """Return the closest return of each of these cells. Those of the others mean nothing."""
        return Returns.none(len(self.batch))

    def is_irregular(self) -> np.ndarray:
        """Tell which orbits were just seen not to repeat their range."""
        return np.zeros(len(self.batch), bool)


@dataclass
class Stage(Evidence):
    """A stage of the transient, in which only returns were watched."""

    closest: Returns

    def returns(self, among: np.ndarray) -> Returns:
        return self.closest


@dataclass
class Window(Evidence):
    """A window, in which all statistics were kept. Returns are sought when a check asks."""

    before: Batch
    """The cells at its start."""
    duration: float
    seen: Observations
    earlier: tuple[np.ndarray, np.ndarray] | None = None
    """The growth of the tangents in the blocks of the window before, and their durations."""

    def __post_init__(self) -> None:
        self._searched = np.zeros(len(self.batch), bool)
        self._closest = super().returns(self._searched)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The Lyapunov exponents over the window.

        Where the last one stretched much, but too unevenly for a sign, the one before counts too.
        """
        blocks, unit = (self.seen.growth, self.seen.duration), self.system.time_unit
        found = exponents.from_blocks(*blocks, unit)
        if not self.last or self.earlier is None:
            return found
        open_ = (found.values[0] * self.seen.time > th.STRETCH_OF_CHAOS) & (found.signs[0] == 0)
        open_ &= np.isfinite(self.earlier[0][:, 0]).all(0)
        if open_.any():
            grown, durations = (
                np.concatenate(pair)[..., open_] for pair in zip(self.earlier, blocks, strict=True)
            )
            found.replace(open_, exponents.pooled(grown, durations, unit))
        return found

    def returns(self, among: np.ndarray) -> Returns:
        if (new := among & ~self._searched).any():
            self._searched |= new
            for key, values in vars(self._search(new)).items():
                getattr(self._closest, key)[new] = values
        return self._closest

    def changes_range(self) -> np.ndarray:
        """Tell which variables had another range in the last block than in the one before.

        An unwrapped angle and a running total have no range to keep, and do not count.
        """
        system, low, high = self.system, self.seen.low[-2:], self.seen.high[-2:]
        change = (abs(low[-1] - low[0]) + abs(high[-1] - high[0]))[: system.size]
        change[[*system.unwrapped, *system.passive]] = 0
        return change > system.tolerances.same * system.error_scale(self.batch)

    def is_irregular(self) -> np.ndarray:
        return np.asarray(self.changes_range().any(0))

    def _search(self, among: np.ndarray) -> Returns:
        system, longest = self.system, self.settings.max_period
        return_map = return_map_of(system)
        if system.undeclared_forcing and return_map.every_step:
            # A state can then return by chance, so each quantity has to repeat throughout.
            each = periods.of_window(system, self.batch, self.seen, longest, among)
            period = np.lcm.reduce(each)[among].astype(float)
            unknown = np.full(len(period), np.inf)
            return Returns(period, np.where(period > 0, 0, np.inf), period, unknown, unknown)
        span = return_map.search_span_after(self.duration, longest) * (
            not system.undeclared_forcing
        )
        found = return_map.closest(self.batch[among], span, may_stop=True)
        late = (found.number > longest) & (found.distance < system.tolerances.converged)
        if len(cells := np.flatnonzero(late)):
            self._shorten(found, cells, self.batch[np.flatnonzero(among)[cells]])
        return found

    def _shorten(self, found: Returns, cells: np.ndarray, trial: Batch) -> None:
        """Take an early return that divides a late one, which can win by ending on a step."""
        whole, number = found.time[cells], found.number[cells]
        span = whole * (self.settings.max_period + 0.5) / number
        early = return_map_of(self.system).closest(trial, span, may_stop=True)
        times = number / early.number
        divides = (times % 1 == 0) & (early.distance < self.system.tolerances.candidate)
        divides &= abs(times * early.time - whole) < th.SHARE_OF_PERIOD * whole
        found.time[cells[divides]] /= times[divides]
        found.number[cells[divides]] = early.number[divides]
