"""Cells that stand on, or very near, an orbit that closes: a cycle, or a flow's equilibrium.

A map's fixed point is a cycle of period 1. Equilibria are in `stationary.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from regimap import thresholds as th
from regimap.orbits.linearisation import Linearisation, OfReturn
from regimap.orbits.return_maps import ReturnMap, return_map_of
from regimap.simulators.batch import Batch
from regimap.simulators.system import Duration, System

_ARRAYS = ("period", "extent", "probed_forcing")


class Rates(NamedTuple):
    """What the eigenvalues say."""

    exponents: np.ndarray  # descending; NaN for one that is lost in the error of the largest
    error: np.ndarray
    rotation: np.ndarray  # of the leading eigenvalue, in turns per unit of time


@dataclass(frozen=True)
class ClosedOrbits(ABC):
    """One closed orbit for each cell of a batch, through its present state."""

    system: System
    batch: Batch
    period: np.ndarray
    """A time after which each repeats, though not always the least."""
    extent: np.ndarray
    """How far each goes, in error scales; 1 if that sets no limit on a tolerance."""
    probed_forcing: np.ndarray = field(default_factory=lambda: np.empty(0))
    """What `forcing_period` has found so far, and NaN for the other cells."""
    recurrence: ClassVar[float] = 1.0
    """The share of the tolerance `converged` within which such an orbit can be followed."""

    def __post_init__(self) -> None:
        if not len(self.probed_forcing):
            object.__setattr__(self, "probed_forcing", np.full(len(self), np.nan))

    def __len__(self) -> int:
        return len(self.batch)

    def __getitem__(self, which: np.ndarray) -> Self:
        """Return the orbits that a mask or a list of positions picks: these, if it picks all."""
        if which.dtype == bool and which.all():
            return self
        return type(self)(self.system, self.batch[which], *(vars(self)[k][which] for k in _ARRAYS))

    @classmethod
    def join(cls, parts: Sequence[ClosedOrbits]) -> Self:
        """Put orbits of one kind together."""
        arrays = (np.concatenate([vars(part)[k] for part in parts]) for k in _ARRAYS)
        return cls(parts[0].system, Batch.join([part.batch for part in parts]), *arrays)

    def through(self, x: np.ndarray, period: np.ndarray, t: np.ndarray | None = None) -> Self:
        """Return the same cells at other states, with other periods."""
        batch = replace(self.batch)
        self.system.restart(batch, x, t)
        return replace(self, batch=batch, period=period)

    def forcing_period(self, among: np.ndarray) -> np.ndarray:
        """Return the period of some cells' forcing, or 0. Each cell is probed only once."""
        if (new := among & np.isnan(self.probed_forcing)).any():
            self.probed_forcing[new] = self.return_map.forcing_period(self.batch[new])
        return self.probed_forcing[among]

    @property
    def return_map(self) -> ReturnMap:
        """The system's return map."""
        return return_map_of(self.system)

    @property
    def has_matrix(self) -> bool:
        """Whether their linear part is a matrix that is small enough to be used."""
        return self.system.dense_jacobian

    @property
    def has_free_period(self) -> bool:
        """Whether their periods are set by the state, and not by a clock."""
        return False

    @property
    def drifts(self) -> bool:
        """Whether the error of a step can carry a cell from one such orbit to the next."""
        return False

    @property
    @abstractmethod
    def span(self) -> np.ndarray:
        """The time in which all of each orbit is seen."""

    @property
    @abstractmethod
    def newton_tolerance(self) -> float:
        """The correction below which an orbit is closed."""

    @property
    @abstractmethod
    def neutral(self) -> float:
        """The margin of stability below which an orbit neither attracts nor repels."""

    @abstractmethod
    def covering(self, duration: Duration) -> np.ndarray:
        """Return the least time, no shorter than a duration, after which each repeats."""

    @abstractmethod
    def linearise(self) -> Linearisation:
        """Linearise the condition that the orbits close."""

    @abstractmethod
    def rates(self, count: int) -> Rates:
        """Return `count` exponents at least, and the rotation, from the eigenvalues."""

    @abstractmethod
    def phase_direction(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the direction in which each can shift along itself, and that shift's gradient."""

    @abstractmethod
    def is_transversal(self) -> np.ndarray:
        """Tell where the condition to close is well posed."""

    def is_merely_slow(self) -> np.ndarray:
        """Tell where a cell only seems to stay, as its linear part puts the orbit far away."""
        return np.zeros(len(self), bool)

    def starts_on_jump(self) -> np.ndarray:
        """Tell which cells began at rest on a jump, where slopes say nothing of stability."""
        return np.zeros(len(self), bool)

    @abstractmethod
    def last_correction(self, change: np.ndarray) -> np.ndarray:
        """Return the part of Newton's last correction that can be trusted."""


class Cycles(ClosedOrbits):
    """Periodic points of the system's return map."""

    @property
    def has_matrix(self) -> bool:
        return self.system.dense_jacobian and not self.system.remembers

    @property
    def has_free_period(self) -> bool:
        return self.return_map.free_period

    @property
    def drifts(self) -> bool:
        return not (self.system.exact_steps or self.system.remembers)

    @property
    def span(self) -> np.ndarray:
        return self.period

    @property
    def newton_tolerance(self) -> float:
        return self.system.tolerances.closed

    @property
    def neutral(self) -> float:
        return self.system.tolerances.neutral

    def covering(self, duration: Duration) -> np.ndarray:
        return self.period * np.ceil(duration / self.period)

    def linearise(self) -> OfReturn:
        return self.return_map.linearise(self.batch, self.period)

    def rates(self, count: int) -> Rates:
        return_map, tolerances, period = self.return_map, self.system.tolerances, self.period
        batch = return_map.off_switches(self.batch, period)
        linear = return_map.linearise(batch, period)
        found = self._rates_of(linear, batch)
        # A neutral cycle's multiplier is a double one, and feels an error much more.
        excess = -linear.margin() / tolerances.multiplier * (not self.system.exact_steps)
        sheared = linear.telling_defect() > th.VISIBLE_DEFECT * tolerances.multiplier
        if (sheared := sheared | ((excess > 1) & (excess < th.DOUBTFUL_EXCESS))).any():
            self.system.tighten(batch, sheared)
            batch, period = batch[sheared], period[sheared]
            # Other steps give another period, and a multiplier errs by as much as that does.
            late = return_map.linearise(batch, period).lateness()
            period = np.where(abs(late) < th.SHARE_OF_PERIOD * period, period + late, period)
            again = self[sheared]._rates_of(return_map.linearise(batch, period), batch)
            for own, better in zip(found, again, strict=True):
                own[..., sheared] = better
        return found

    def _rates_of(self, linear: OfReturn, batch: Batch) -> Rates:
        tolerances, period = self.system.tolerances, self.period
        multipliers = linear.eigenvalues
        leading = np.argmax(np.hypot(multipliers.real, multipliers.imag), axis=0)[None]
        multiplier = np.take_along_axis(multipliers, leading, 0)[0]
        angle = np.arctan2(abs(multiplier.imag), multiplier.real.copy())
        moduli = -np.sort(-linear.moduli(), axis=0)
        least = np.where(
            self.system.blurs_multipliers(batch), th.BLURRED_MULTIPLIER, tolerances.lost
        )
        lost = (moduli < least * moduli[0]) | (moduli < th.LEAST_MULTIPLIER)
        # The matrix of a single step is no product, and has lost nothing.
        lost = (lost & (period > self.system.time_step)) | ~np.isfinite(moduli)
        exponents = np.where(lost, np.nan, np.log(moduli) / period)
        defect = linear.telling_defect()
        untrusted = np.where(defect > th.DEFECT, defect + abs(np.log(moduli[0])), 0)
        error = (tolerances.multiplier + untrusted) / period
        return Rates(exponents, error, angle / (2 * np.pi * period))

    def phase_direction(self) -> tuple[np.ndarray, np.ndarray]:
        return self.return_map.phase_direction(self.batch)

    def is_transversal(self) -> np.ndarray:
        return self.return_map.is_transversal(self.batch, self.period, self.extent)

    def last_correction(self, change: np.ndarray) -> np.ndarray:
        return self.return_map.last_correction(self.batch.x, change)
