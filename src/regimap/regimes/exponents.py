"""Lyapunov exponents with their uncertainty: from a stretch of orbit, or from a closed cycle."""

from dataclasses import dataclass

import numpy as np

from regimap.regimes.multipliers import eigenvalues
from regimap.simulators.orbits import Orbits, total
from regimap.simulators.returns import shoot
from regimap.simulators.statistics import add_tangents, growth, watch_growth
from regimap.simulators.system import System

BLOCKS = 8
NEUTRAL = 1e-6
"""A multiplier whose modulus is this close to 1 neither attracts nor repels."""
LARGEST_MATRIX = 16
"""Systems with more variables than this get no Jacobian matrix, only tangent vectors."""
WIPED_OUT = -150.0
"""A tangent that shrinks this fast per step meets a slope of exactly 0."""
_STANDARD_ERRORS = 3
_LOST_IN_ROUNDING = 1e-10


@dataclass
class Spectrum:
    """Exponents in descending order, and their uncertainties. Axes: exponent, cell."""

    values: np.ndarray
    errors: np.ndarray

    @property
    def signs(self) -> np.ndarray:
        """+1 or -1 for an exponent that is further from 0 than its uncertainty, else 0."""
        return (self.values > self.errors).astype(int) - (self.values < -self.errors)


def descending(values: np.ndarray, errors: np.ndarray) -> Spectrum:
    """Sort each cell's exponents."""
    if len(values) == 1:
        return Spectrum(values, errors)
    order = np.argsort(-values, axis=0, kind="stable")
    return Spectrum(np.take_along_axis(values, order, 0), np.take_along_axis(errors, order, 0))


def from_blocks(grown: np.ndarray, durations: np.ndarray) -> Spectrum:
    """Estimate exponents from the growth in each block. Axes: block, vector, cell.

    The uncertainty is three standard errors of the blocks' rates, plus ln(T)/T: that much comes
    from mere shear, which stretches a vector in proportion to the time T.
    """
    time, blocks = total(durations), len(grown)
    values = total(grown) / time
    scatter = total((grown / durations - values) ** 2) / (blocks * (blocks - 1))
    shear = np.log(np.maximum(time, 3)) / time
    return descending(values, _STANDARD_ERRORS * np.sqrt(scatter) + shear)


def split(system: System, duration: float) -> list[float]:
    """Cut a duration into nearly equal blocks."""
    ends = sorted({system.whole(duration * k / BLOCKS) for k in range(BLOCKS + 1)})
    return np.diff(ends).tolist()


def of_cycles(
    system: System, orbits: Orbits, period: np.ndarray, count: int, window: float
) -> tuple[Spectrum, np.ndarray]:
    """Return the exponents of closed cycles, and the turn per lap of the leading eigenvector.

    They come from the multipliers. Those that rounding has lost beside the largest, and all of
    a large system's, are measured with tangent vectors over whole laps.
    """
    if system.size > LARGEST_MATRIX:
        return _by_laps(system, orbits, period, count, window / 2), np.zeros(len(orbits))
    real, imaginary = eigenvalues(shoot(system, orbits, period)[1])
    moduli = np.hypot(real, imaginary)
    leading = np.argmax(moduli, axis=0)[None]
    angle = np.arctan2(
        *(np.take_along_axis(part, leading, 0)[0] for part in (abs(imaginary), real))
    )
    moduli = -np.sort(-moduli, axis=0)[:count]
    spectrum = Spectrum(np.log(moduli) / period, np.repeat([NEUTRAL / period], count, axis=0))
    lost = (moduli < _LOST_IN_ROUNDING * moduli[0]) | (moduli < 1e-150)
    lost = (lost & (period > 1)) | ~np.isfinite(moduli)
    if (redo := lost.any(0)).any():
        laps = _by_laps(system, orbits[redo], period[redo], count, window / 4)
        mended = descending(
            np.where(lost[:, redo], laps.values, spectrum.values[:, redo]),
            np.where(lost[:, redo], laps.errors, spectrum.errors[:, redo]),
        )
        spectrum.values[:, redo], spectrum.errors[:, redo] = mended.values, mended.errors
    return spectrum, angle / (2 * np.pi)


def _by_laps(
    system: System, orbits: Orbits, period: np.ndarray, count: int, duration: float
) -> Spectrum:
    block = period * np.ceil(duration / BLOCKS / period)
    trial = orbits.copy()
    add_tangents(system, trial, count)
    grown = []
    for _ in range(2 + BLOCKS):
        trial.x = orbits.x.copy()  # On a repelling cycle, the orbit would slip off.
        grown.append(growth(system, trial, block, (watch_growth, count), count))
    # The first two blocks only line the vectors up.
    return from_blocks(np.array(grown[2:]), np.broadcast_to(block, (BLOCKS, 1, len(block))))
