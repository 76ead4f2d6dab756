"""All that one period says about a closed orbit: its statistics, least periods and exponents."""

from dataclasses import dataclass, replace

import numpy as np

from regimap import thresholds as th
from regimap.orbits import floquet, periods
from regimap.orbits.closed import ClosedOrbits, Cycles
from regimap.orbits.exponents import Spectrum
from regimap.simulators.observers.moments import Moments, is_still, mean
from regimap.simulators.observers.observe import observe, statistics_of, summary
from regimap.simulators.observers.resets import RESETS
from regimap.simulators.observers.sections import interval_statistics
from regimap.simulators.observers.statistic import Arrays, Observations


@dataclass
class Description:
    """Closed orbits as they were given, and what was measured on them."""

    orbits: ClosedOrbits
    seen: Observations  # one block: the orbits' span
    statistics: Arrays
    loops: np.ndarray  # in that span
    periods: np.ndarray  # the least of each quantity, in loops
    period: np.ndarray  # the least of the whole state, in loops
    counted: np.ndarray  # and in crossings of the section, or else in resets, if it has any
    duration: np.ndarray  # and as a time; 0 for a flow that stands still
    stationary: np.ndarray
    spectrum: Spectrum


def describe(orbits: ClosedOrbits, exponents: int, window: float) -> Description:
    """Measure closed orbits, whose periods may be multiples of the least."""
    system, batch, span = orbits.system, orbits.batch, orbits.span
    after = batch.copy()
    seen = observe(system, after, [span], mean(observe(system, batch.copy(), [span])))
    statistics, every_step = summary(system, after, seen), orbits.return_map.every_step
    loops = np.ones(len(orbits))
    if isinstance(orbits, Cycles):
        loops = orbits.return_map.loops(batch, span, statistics["rotation"])
    own = periods.of_cycles(orbits, loops)
    period = np.lcm.reduce(own[: system.size])
    if system.model.aperiodic:
        _average_over_window(orbits, window, statistics, own)
    least = replace(orbits, period=orbits.period / loops * period)
    for key in (
        key for each in statistics_of(system) if each.of_cycles for key in each.of_quantity
    ):
        statistics[key] = np.round(statistics[key] / loops * period)
    spectrum, rotation = floquet.spectrum_of(least, exponents, window)
    if system.exact_steps and system.equations.has_edges:  # Derivatives cap an infinite slope.
        spectrum.values[spectrum.values > np.log(th.INFINITE_RATE)] = np.inf
    if every_step:
        stationary, duration = period == 1, least.period
    else:  # A forced flow that stands still is a cycle of its stroboscopic map.
        spread = (statistics["max"] - statistics["min"])[: system.size]
        stationary = (spread <= system.tolerances.same * system.error_scale(batch)).all(0)
        stationary |= not isinstance(orbits, Cycles)
        duration = np.where(stationary, 0, least.period)
    if not system.is_circle_map:  # A map's angle may make whole turns at a fixed point.
        turning = every_step & (abs(seen.turns[0] / batch.turn) > th.TURNING).any(0)
        statistics["rotation"] = np.where(stationary & ~turning, rotation, statistics["rotation"])
    resets = np.round(statistics.get(RESETS, 0) / loops * period)
    counted = np.where(resets > 0, resets, period).astype(int) if RESETS in statistics else period
    if system.equations.section:
        crossings = _on_section(least, stationary, statistics)
        counted = np.where(crossings > 0, crossings, counted)
    return Description(
        orbits, seen, statistics, loops, own, period, counted, duration, stationary, spectrum
    )


def _on_section(orbits: ClosedOrbits, stationary: np.ndarray, statistics: Arrays) -> np.ndarray:
    """Measure the intervals over whole periods, and return how many crossings each period has."""
    system, span = orbits.system, orbits.span
    blocks = [
        span + span,
        th.PERIODS_OF_SECTION * span,
    ]  # The first finds a crossing to start from.
    seen = observe(system, orbits.batch.copy(), blocks)
    # What stands still can only tremble across a section, but the time goes on.
    crosses = ~stationary | ("phase" in system.equations.section)
    count = np.round(np.nan_to_num(seen.crossings[1, 0]) / th.PERIODS_OF_SECTION) * crosses
    for key, values in interval_statistics(seen, slice(1, None)).items():
        statistics[key] = np.where(count > 0, values, np.nan)
    statistics["crossing_rate"] = count / span
    return count.astype(int)


def _average_over_window(
    orbits: ClosedOrbits, window: float, statistics: Arrays, periods: np.ndarray
) -> None:
    """Measure anew the observables that read the time, for which one period is no fair sample."""
    system, trial = orbits.system, orbits.batch.copy()
    rows = system.rows(map(system.quantities.index, system.model.aperiodic))
    seen = observe(system, trial, [system.whole_waves(trial, window)], statistics["mean"])
    for key, values in summary(system, trial, seen).items():
        if key in Moments.of_quantity:
            statistics[key][rows] = values[rows]
    periods[rows] = is_still(system, trial, seen)[rows]
