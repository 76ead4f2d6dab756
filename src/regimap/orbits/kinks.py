"""The exponents of an equilibrium, or a map's cycle, that lies on a kink of the equations.

Each side of the kink has a Jacobian of its own, and a nearby orbit may visit them in turn, as in an
oscillator with unequal dampers. So a nearby orbit is followed, and kept at a small distance.
"""

from dataclasses import replace

import numpy as np

from regimap import thresholds as th
from regimap.orbits.closed import ClosedOrbits
from regimap.orbits.exponents import Spectrum, from_blocks
from regimap.simulators.batch import narrowed, total
from regimap.simulators.flow import Flow
from regimap.simulators.observers.tangents import Growth, add_tangents, generic_frame, growth


def mend(orbits: ClosedOrbits, spectrum: Spectrum, window: float) -> np.ndarray:
    """Replace the exponents that a kink makes false, and tell in which cells."""
    system, mended = orbits.system, np.zeros(len(orbits), bool)
    if not system.equations.kinks or orbits.has_free_period:
        return mended
    near = _bends(orbits, th.BESIDE_KINK + system.tolerances.converged)
    if not len(cells := np.flatnonzero(near)):
        return mended
    some = _centred(orbits[cells])
    if (on_kink := narrowed(_bends(some, th.BESIDE_KINK), lambda k: _is_cone(some[k]))).any():
        cells, found = cells[on_kink], _beside(some[on_kink], len(spectrum.values), window)
        gaps = abs(found.values - spectrum.values[:, cells])
        differs = (gaps > found.errors).any(0) & np.isfinite(found.values[0])
        mended[cells[differs]] = True
        spectrum.replace(mended, Spectrum(found.values[:, differs], found.errors[:, differs]))
    return mended


def _sizes(orbits: ClosedOrbits) -> np.ndarray:
    """Return the unit of each variable. Error scales are too unequal where some variables are 0."""
    return np.asarray(abs(orbits.batch.x) + orbits.batch.scale[: orbits.system.size])


def _shifted(orbits: ClosedOrbits, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the residual and the Jacobian beside the orbits. What lies at a bound stays there."""
    system, batch = orbits.system, orbits.batch
    shift = distance * generic_frame(1, system.size).T * _sizes(orbits)
    for x in (batch.x + shift, batch.x - shift):
        shift[abs(system.gap(batch, system.confined(batch, x), x)) > abs(shift) / 2] = 0
    trial = system.restarted(batch, batch.x + shift)
    if isinstance(system, Flow) and not system.remembers:  # A forced one need not run a period.
        return system.vector_field(trial, with_jacobian=True)
    linear = replace(orbits, batch=trial).linearise()
    return linear.residual, linear.matrix


def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(abs(a - b) > th.BENT * (abs(a) + abs(b)))


def _bends(orbits: ClosedOrbits, distance: float) -> np.ndarray:
    """Tell where a slope differs between opposite sides, and does not just pass through 0."""
    ahead, behind = (_shifted(orbits, side * distance)[1] for side in (1, -1))
    differs = _differ(ahead, behind)

    def steadily(some: np.ndarray) -> np.ndarray:
        a, b = (_shifted(orbits[some], side * distance / 2)[1] for side in (1, -1))
        steady = ~_differ(a - b, (ahead - behind).compress(some, -1))
        return np.asarray((differs.compress(some, -1) & steady).any((0, 1)))

    return narrowed(np.asarray(differs.any((0, 1))), steadily)


def _is_cone(orbits: ClosedOrbits) -> np.ndarray:
    """Tell where residuals are proportional to shifts, which rules out a jump."""
    near, far = (
        np.concatenate([_shifted(orbits, side * distance)[0] / _sizes(orbits) for side in (1, -1)])
        for distance in (th.BESIDE_KINK / 2, th.BESIDE_KINK)
    )
    return np.asarray(abs(far - 2 * near).max(0) < th.BENT * abs(far).max(0))


def _centred(orbits: ClosedOrbits) -> ClosedOrbits:
    """Take one of Newton's steps. A point on the kink is the root of each side's linear part."""
    system, batch = orbits.system, orbits.batch
    change = orbits.linearise().correction()[0]
    small = (abs(change) < system.tolerances.candidate * system.error_scale(batch)).all(0)
    x = system.confined(batch, np.where(small, batch.x + change, batch.x))
    return replace(orbits, batch=system.restarted(batch, x))


def _approach(orbits: ClosedOrbits) -> np.ndarray:
    """Return the direction from which each cell came, as far as rounding lets it be seen."""
    system, batch = orbits.system, orbits.batch
    trial = system.rewound(batch)
    direction = generic_frame(1, system.size).T * _sizes(orbits)
    for share in (0, *np.geomspace(th.FIRST_LOOK, 1, th.LOOKS_AT_APPROACH)):
        moment = batch.t - orbits.covering(batch.t * (1 - share))
        system.run(trial, np.maximum(moment - trial.t, 0))
        seen = (moment >= 0) & (system.distance(batch, trial.x) > th.BESIDE_KINK)
        direction = np.where(seen, system.gap(batch, trial.x, batch.x), direction)
    return np.asarray(direction)


def _beside(orbits: ClosedOrbits, count: int, window: float) -> Spectrum:
    """Carry tangent vectors along a nearby orbit, which is put back at its distance often."""
    system, batch, sizes = orbits.system, orbits.batch, _sizes(orbits)
    shift = (direction := _approach(orbits)) * (th.BESIDE_KINK / (abs(direction) / sizes).max(0))
    trial = system.restarted(batch, system.confined(batch, batch.x + shift))
    add_tangents(system, trial, count)
    wanted, grown, durations = np.full(len(orbits), th.FIRST_LOOK * system.time_unit), [], []
    for _ in range((2 + th.BLOCKS) * th.PIECES_OF_BLOCK):
        durations.append([piece := orbits.covering(wanted)])
        grown.append(growth(system, trial, piece, Growth(count), count))
        size = (abs(system.gap(batch, system.states(trial), batch.x)) / sizes).max((0, 1))
        system.draw_in(trial, batch.x, np.where(size > 0, th.BESIDE_KINK / size, 1))
        system.restart(trial, np.where(size > 0, trial.x, system.confined(batch, batch.x + shift)))
        factor = np.clip(th.GROWTH_OF_PIECE / abs(np.log(size / th.BESIDE_KINK)), 0.25, 2)
        wanted = np.fmin(piece * factor, window / th.PIECES_OF_BLOCK)
    grown_in, lengths = (  # The first two blocks only line the vectors up.
        total(np.reshape(z, (2 + th.BLOCKS, th.PIECES_OF_BLOCK, -1, len(batch))).swapaxes(0, 1))[2:]
        for z in (grown, durations)
    )
    return from_blocks(np.where(trial.fault == 0, grown_in, np.nan), lengths, system.time_unit)
