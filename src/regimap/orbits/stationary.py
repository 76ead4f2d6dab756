"""Cells that stand on, or very near, an equilibrium of a flow."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np

from regimap import thresholds as th
from regimap.orbits.characteristic import OfDelayedField
from regimap.orbits.closed import ClosedOrbits, Rates
from regimap.orbits.linearisation import OfField
from regimap.simulators.batch import Batch, narrowed, total
from regimap.simulators.delays.flow import DelayFlow
from regimap.simulators.flow import Flow
from regimap.simulators.observers.tangents import generic_frame
from regimap.simulators.system import Duration, System


class Equilibria(ClosedOrbits):
    """Zeros of a flow's vector field. They repeat after any time, so the time unit serves."""

    recurrence = th.EQUILIBRIUM_RECURRENCE

    @classmethod
    def at(cls, system: System, batch: Batch) -> Self:
        """Take the cells' present states as equilibria."""
        return cls(system, batch, np.full(len(batch), system.time_unit), np.ones(len(batch)))

    @property
    def span(self) -> np.ndarray:
        return self.period * th.INSTANT

    @property
    def newton_tolerance(self) -> float:
        return th.EQUILIBRIUM_CLOSED

    @property
    def neutral(self) -> float:
        return th.EQUILIBRIUM_NEUTRAL

    def covering(self, duration: Duration) -> np.ndarray:
        return np.full(len(self), duration)

    def through(self, x: np.ndarray, period: np.ndarray, t: np.ndarray | None = None) -> Self:
        near, orbits = self.is_transversal(), super().through(x, period, t)
        self.system.hold(orbits.batch, near)
        return orbits

    def linearise(self, count: int = 1) -> OfField:
        if isinstance(self.system, DelayFlow):
            slopes, parts = self.system.linear_parts(self.batch)
            return OfDelayedField(
                total(parts), slopes, parts, self.system.delays(self.batch), count
            )
        assert isinstance(self.system, Flow)
        slopes, jacobian = self.system.vector_field(self.batch, with_jacobian=True)
        return OfField(jacobian, slopes)

    def rates(self, count: int) -> Rates:
        values, doubt = self._polished_eigenvalues(count)
        leading = np.take_along_axis(values, np.argmax(values.real, axis=0)[None], 0)[0]
        assert isinstance(self.system, Flow)
        finite = ~self.system.is_instant(self.batch, values)
        error = self._least_rate(np.where(finite & ~np.isnan(values), values, 0))
        error = np.fmax(error, doubt)
        exponents = np.where(finite, values.real, values.real * np.inf)
        return Rates(-np.sort(-exponents, axis=0), error, abs(leading.imag) / (2 * np.pi))

    def starts_on_jump(self) -> np.ndarray:
        unmoved = (self.batch.x == self.batch.initial).all(0) & self.system.equations.has_jumps
        return narrowed(unmoved, lambda some: self[some]._is_on_jump())

    def _is_on_jump(self) -> np.ndarray:
        """Tell where the field beside the state is far stronger than the eigenvalues explain."""
        system, batch, values = self.system, self.batch, self.linearise().eigenvalues
        assert isinstance(system, Flow)
        scale, found = system.error_scale(batch), np.zeros(len(self), bool)
        pace = np.fmax(abs(values).max(0), 1 / system.time_unit)
        for step in (th.BESIDE_JUMP, -th.BESIDE_JUMP):
            x = system.confined(batch, batch.x + step * generic_frame(1, system.size).T * scale)
            slopes, _ = system.vector_field(system.restarted(batch, x))
            found |= (abs(slopes) / scale).max(0) > th.JUMP_OF_FIELD * pace
        return found & ~system.is_instant(batch, values).any(0)

    def _polished_eigenvalues(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Go on with Newton's method while the eigenvalues change. Return them, and their error.

        They still change within the tolerance of a multiple root, and where a variable comes to
        rest far below its past.
        """
        system, orbits, linear = self.system, self, self.linearise(count)
        values, doubt, cells = linear.eigenvalues.copy(), np.zeros(len(self)), np.arange(len(self))
        near = th.FIRST_CORRECTION * system.tolerances.candidate
        rounding = self.neutral * linear.unseen_rate()
        for _ in range(th.POLISHING_STEPS):
            x, now, change = orbits.batch.x, values[:, cells], linear.correction()[0]
            reach = near * system.error_scale(orbits.batch)
            going = (abs(change) < reach).all(0)
            going &= abs(now).min(0) > self._least_rate(now)
            gap = x.copy()  # from 0, or from an edge that is nearer
            for edge in system.edges(orbits.batch):
                beside = x[edge.rows] - edge.value
                gap[edge.rows] = np.where(abs(beside) < abs(gap[edge.rows]), beside, gap[edge.rows])
            change[abs(gap + change) < th.LOST * abs(gap)] = 0  # What vanishes keeps its ratios.
            if system.equations.has_edges:  # A slope right on one is no limit from inside.
                change[abs(gap) > reach] = 0
            going &= (abs(change) > self.newton_tolerance * abs(gap)).any(0)
            if not going.any():
                break
            orbits, cells, now = orbits[going], cells[going], now[:, going]
            x = system.confined(orbits.batch, (x + change).compress(going, -1))
            orbits = replace(orbits, batch=system.restarted(orbits.batch, x))
            then = (linear := orbits.linearise(count)).eigenvalues
            shift = abs(np.sort(then.real, 0) - np.sort(now.real, 0)).max(0)
            moved = (shift > self._least_rate(now)) & (shift < np.inf)
            values[:, cells[moved]] = then[:, moved]
            doubt[cells] = np.where(moved, th.REST_OF_THE_WAY * shift, 0)
            if not moved.all():
                orbits, cells = orbits[moved], cells[moved]
                if not len(cells):
                    break
                linear = orbits.linearise(count)
        return values, np.maximum(doubt, rounding)

    def is_merely_slow(self) -> np.ndarray:
        linear, system = self.linearise(), self.system
        regular = abs(linear.eigenvalues).min(0) > self._least_rate(linear.eigenvalues)
        far = (abs(linear.correction()[0]) / system.error_scale(self.batch)).max(0)
        return regular & (far > th.FIRST_CORRECTION * system.tolerances.candidate)

    def _least_rate(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Return the size below which an eigenvalue counts as 0."""
        faded = th.FADED_RATE / self.system.time_unit * self.system.model.uses_time
        return np.maximum(self.neutral * np.hypot(eigenvalues.real, eigenvalues.imag).max(0), faded)

    def phase_direction(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros_like(self.batch.x), np.zeros_like(self.batch.x)

    def is_transversal(self) -> np.ndarray:
        near = th.FIRST_CORRECTION * self.system.tolerances.candidate
        return self.system.past_distance(self.batch, None) < near

    def last_correction(self, change: np.ndarray) -> np.ndarray:
        return change
