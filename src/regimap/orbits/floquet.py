"""The Floquet exponents of closed orbits."""

from dataclasses import replace

import numpy as np

from regimap import thresholds as th
from regimap.orbits import kinks
from regimap.orbits.closed import ClosedOrbits
from regimap.orbits.edges import rates_from_inside
from regimap.orbits.exponents import Spectrum, descending, from_blocks
from regimap.simulators.batch import Batch, narrowed
from regimap.simulators.observers.tangents import Growth, Variation, add_tangents, growth
from regimap.simulators.system import System


def spectrum_of(orbits: ClosedOrbits, count: int, window: float) -> tuple[Spectrum, np.ndarray]:
    """Return the leading `count` exponents, and the rotation of the leading eigenvalue.

    They come from the multipliers. Those that are lost beside the largest, and all of a large
    system's, are measured with tangent vectors over whole periods.
    """
    system = orbits.system
    if not orbits.has_matrix:
        if system.undeclared_forcing:
            orbits, _ = _with_forcing(orbits, np.ones(len(orbits), bool), window)
        return _of_large(orbits, count, window), np.full(len(orbits), np.nan)
    if system.undeclared_forcing:
        return _under_forcing(orbits, count, window)
    spectrum, rotation = _of_multipliers(orbits, count)
    lost = np.isnan(spectrum.values)
    if (redo := lost.any(0)).any():
        measured = _measured(orbits[redo], count, window * th.LOST_MULTIPLIER_SPAN, 2)
        gaps = -np.diff(measured.values, axis=0) * window * th.LOST_MULTIPLIER_SPAN
        if (close := ((gaps < th.LINED_UP) & lost[1:, redo]).any(0)).any():
            longer = window * th.LARGE_SYSTEM_SPANS[1]
            measured.replace(close, _measured(orbits[redo][close], count, longer, 2))
        kept = Spectrum(spectrum.values[:, redo], spectrum.errors[:, redo])
        spectrum.replace(redo, _either(lost[:, redo], measured, kept))
        _mark_flat(orbits, spectrum, lost[0])
    rotation[kinks.mend(orbits, spectrum, window)] = np.nan
    spectrum.values[:, orbits.starts_on_jump()] = np.nan
    return spectrum, rotation


def _either(first: np.ndarray, a: Spectrum, b: Spectrum) -> Spectrum:
    return descending(np.where(first, a.values, b.values), np.where(first, a.errors, b.errors))


def _of_multipliers(orbits: ClosedOrbits, count: int) -> tuple[Spectrum, np.ndarray]:
    exponents, error, rotation = rates_from_inside(orbits, count)
    return Spectrum(exponents[:count], np.repeat([error], count, axis=0)), rotation


def _with_forcing(
    orbits: ClosedOrbits, among: np.ndarray, window: float
) -> tuple[ClosedOrbits, np.ndarray]:
    """Lengthen some orbits' periods until the forcing repeats too, and tell where it does."""
    forcing, period = orbits.forcing_period(among), orbits.period[among]
    both = np.lcm(period.astype(int), forcing.astype(int))
    repeats = (both > 0) & (both <= np.maximum(th.LONGEST_YEAR * window, period))
    return replace(orbits[among], period=np.where(repeats, both, period)), repeats


def _under_forcing(orbits: ClosedOrbits, count: int, window: float) -> tuple[Spectrum, np.ndarray]:
    """Measure the cycles of a map that reads the time, and keep the multipliers that agree.

    The slopes need not repeat with the state: a lost population is 0 in every season.
    """
    spectrum, rotation = _of_multipliers(orbits, count)
    measured = _measured(orbits, count, window / th.BLOCKS, th.BLOCKS)
    differ = ~(abs(measured.values - spectrum.values) < th.SAME_EXPONENT).all(0)
    if differ.any():
        whole, repeats = _with_forcing(orbits, differ, window)
        exact, _ = _of_multipliers(whole, count)
        measured = _measured(whole, count, window / th.BLOCKS, th.BLOCKS)
        measured.values[measured.values < th.WIPED_OUT] = -np.inf
        _mark_flat(whole, measured, repeats)
        tolerance = np.where(repeats, measured.errors, th.SAME_EXPONENT)
        agree = abs(measured.values - exact.values) <= tolerance
        spectrum.replace(differ, _either(agree, exact, measured))
        same = repeats & (whole.period == orbits.period[differ])
        rotation[differ] = np.where(same, rotation[differ], np.nan)
    return spectrum, rotation


def _of_large(orbits: ClosedOrbits, count: int, window: float) -> Spectrum:
    """Measure a large system's orbits, and for longer where a slow growth may be mere shear."""
    first, *longer = th.LARGE_SYSTEM_SPANS
    spectrum = _measured(orbits, count, window * first, th.BLOCKS)
    for span in longer:
        rate, error = spectrum.values[0], spectrum.errors[0]
        if (doubt := (rate > th.SLOW_GROWTH * error) & (rate <= error)).any():
            spectrum.replace(doubt, _measured(orbits[doubt], count, window * span, th.BLOCKS))
    return spectrum


def _mark_flat(orbits: ClosedOrbits, spectrum: Spectrum, among: np.ndarray) -> None:
    """Give the exponent -inf to those of these cycles of a map that wipe every tangent out."""
    if not orbits.system.invertible:
        steep = among & (spectrum.values[0] * orbits.period < th.WIPED_OUT)
        steep &= spectrum.values[0] > -np.inf
        spectrum.values[:, narrowed(steep, lambda some: _is_flat(orbits[some]))] = -np.inf


def _is_flat(orbits: ClosedOrbits) -> np.ndarray:
    """Tell where a tangent becomes 0, as under a ceiling. That may take a period a variable."""
    system, trial, flat = orbits.system, orbits.batch.copy(), np.zeros(len(orbits), bool)
    add_tangents(system, trial, 1)
    for step in range(system.size * int(orbits.period.max())):
        system.run(trial, 1, Variation(1))
        length = abs(trial.tangents).max(0)
        flat |= (np.log(length) < th.NO_SLOPE) & (step < system.size * orbits.period)
        if flat.all():
            break
        trial.tangents /= length
    return flat


def _measured(orbits: ClosedOrbits, count: int, span: float, blocks: int) -> Spectrum:
    """Carry tangent vectors round the orbits, in blocks of at least `span`."""
    system, trial, block = orbits.system, orbits.batch.copy(), orbits.covering(span)
    add_tangents(system, trial, count)
    durations = np.broadcast_to(block, (blocks, 1, len(block)))
    if system.remembers and system.sites == 1:
        grown = _until_steady(system, trial, block, count, 2 + blocks)
        return from_blocks(grown[2:], durations, system.time_unit)
    each = []
    for _ in range(2 + blocks):  # The first two only line the vectors up.
        if not system.remembers:  # A history would not go back with it, and the two would part.
            system.restart(trial, orbits.batch.x)  # It would slip off a repelling cycle.
        each.append(growth(system, trial, block, Growth(count), count))
    followed = np.where(trial.fault == 0, each[2:], np.nan)
    return from_blocks(followed, durations, system.time_unit)


def _until_steady(
    system: System, trial: Batch, block: np.ndarray, count: int, blocks: int
) -> np.ndarray:
    """Return the growth in each block. Vectors that have lined up would only repeat theirs."""
    grown, open_ = np.empty((blocks, count, len(trial))), np.arange(len(trial))
    for k in range(blocks):
        latest = growth(system, trial, block[open_], Growth(count), count)
        grown[k][:, open_] = latest = np.where(trial.fault == 0, latest, np.nan)
        if k > 1:
            steady = (abs(latest - grown[k - 1][:, open_]) < th.STEADY_BLOCKS).all(0)
            grown[..., open_[steady]] = latest[:, steady]  # The earlier ones only lined them up.
            if steady.all():
                break
            trial, open_ = trial.without(steady), open_[~steady]
    return grown
