"""What the linear part says about a cycle or an equilibrium: where it is, and how it attracts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from regimap import thresholds as th
from regimap.orbits import matrices
from regimap.simulators.batch import total


@dataclass
class Linearisation(ABC):
    """A matrix and a residual for each cell. Axes: row, [column,] cell."""

    matrix: np.ndarray
    residual: np.ndarray

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The complex eigenvalues, in no order. Axes: eigenvalue, cell."""
        return matrices.eigenvalues(self.matrix)

    @abstractmethod
    def correction(self) -> tuple[np.ndarray, np.ndarray | float]:
        """Return Newton's correction of the state, and of the period."""

    @abstractmethod
    def margin(self) -> np.ndarray:
        """Return how far the least stable eigenvalue is on the stable side, on a scale of 1."""

    def defect(self) -> np.ndarray:
        """Return by what share the matrix misses a multiplier that is known to be 1."""
        return np.zeros(self.residual.shape[-1])

    def lateness(self) -> np.ndarray | float:
        """Return how much later than after its period the orbit returns."""
        return 0.0

    def period_gradient(self) -> np.ndarray:
        """Return the slope of that by each variable."""
        return np.zeros_like(self.residual)

    def _radius(self) -> np.ndarray:
        real, imaginary = self.eigenvalues.real, self.eigenvalues.imag
        return np.where(imaginary == 0, abs(real), np.sqrt(real**2 + imaginary**2)).max(0)


class OfField(Linearisation):
    """The Jacobian of a flow, and dx/dt."""

    def correction(self) -> tuple[np.ndarray, float]:
        return matrices.solve(0 - self.matrix, self.residual), 0.0

    def margin(self) -> np.ndarray:
        return -self.eigenvalues.real.max(0) / self._radius()

    def unseen_rate(self) -> np.ndarray:
        """Return the size of any rates that `eigenvalues` leaves out, whose rounding they share."""
        return np.zeros(self.residual.shape[-1])


class OfReturn(Linearisation):
    """The monodromy matrix, whose eigenvalues are the Floquet multipliers, and the return's gap."""

    def correction(self) -> tuple[np.ndarray, np.ndarray | float]:
        identity = np.eye(len(self.matrix))[..., None]
        return matrices.solve(identity - self.matrix, self.residual), 0.0

    def margin(self) -> np.ndarray:
        return 1 - self._radius()

    def telling_defect(self) -> np.ndarray:
        """Return the defect, or 0 where the other multipliers are too small for it to spoil."""
        return self.defect()

    def moduli(self) -> np.ndarray:
        """Return the sizes of the Floquet multipliers."""
        return np.hypot(self.eigenvalues.real, self.eigenvalues.imag)


@dataclass
class OnSection(OfReturn):
    """The derivative of a Poincare map, in which the flow's own direction has the eigenvalue 0."""

    delay: np.ndarray  # how much later than expected the orbit meets the section
    delay_gradient: np.ndarray
    monodromy: np.ndarray  # of the flow, in which that direction has the multiplier 1

    def defect(self) -> np.ndarray:
        multipliers = matrices.eigenvalues(self.monodromy)
        gaps = np.hypot(multipliers.real - 1, multipliers.imag)
        return np.asarray(reduce(np.multiply, np.minimum(gaps, 1)))

    def lateness(self) -> np.ndarray:
        return self.delay

    def period_gradient(self) -> np.ndarray:
        return self.delay_gradient

    def telling_defect(self) -> np.ndarray:
        defect = self.defect()
        return np.where((self._radius() < th.FORGOTTEN) & (defect < 1), 0, defect)

    def correction(self) -> tuple[np.ndarray, np.ndarray]:
        change, _ = super().correction()
        return change, self.delay + total(self.delay_gradient * change)

    def moduli(self) -> np.ndarray:
        moduli = super().moduli()
        np.put_along_axis(moduli, np.argmin(moduli, axis=0)[None], 1.0, 0)  # along the cycle
        return moduli
