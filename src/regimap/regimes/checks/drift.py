"""Drift: the orbit is still on its way, so the window does not show an attractor."""

import numpy as np

from regimap import thresholds as th
from regimap.regimes.checks.synchrony import is_converging
from regimap.regimes.evidence import Window
from regimap.simulators.batch import total
from regimap.simulators.equations import SMALLEST


def is_transient(window: Window) -> np.ndarray:
    """Tell which orbits drift, are being invaded, or have sites that are closing in.

    An angle that is not wrapped, or a variable on which nothing depends, may do as it likes.
    """
    moves = has_trend(window) | is_invaded(window)
    found = np.delete(moves, [*window.system.unwrapped, *window.system.passive], 0).any(0)
    if window.system.coupling and not window.last:
        found |= is_converging(window)
    return found


def has_trend(window: Window) -> np.ndarray:
    """Tell which variables' mean or range changes one way through every block."""
    system, seen, size = window.system, window.seen, window.system.size
    error_scale = system.error_scale(window.batch, seen.sizes.max(0)[:size])
    means, ranges = seen.sum[:, :size] / seen.duration, (seen.high - seen.low)[:, :size]
    # An integrator's own error makes a conservative orbit shrink a little in each window.
    windows = seen.time / (th.TIME_UNITS_IN_WINDOW * system.time_unit)
    noise = system.tolerances.same * error_scale
    noise += system.tolerances.same_of_range * windows * ranges[-1]
    found = np.zeros(noise.shape, bool)
    for series in (means, ranges):
        one_way = (series[1:] > series[:-1]).all(0) | (series[1:] < series[:-1]).all(0)
        found |= one_way & (abs(series[-1] - series[0]) > noise)
    return found


def is_invaded(window: Window) -> np.ndarray:
    """Tell which variables grow manyfold. However rare one still is, it will change everything."""
    sizes = window.seen.sizes[:, : window.system.size]
    half = len(sizes) // 2
    by_halves = sizes[half:].max(0) > th.INVASION * sizes[: half or 1].max(0)
    return np.asarray(by_halves & (sizes[-1] > th.INVASION * sizes[0]))


def keeps_growing(window: Window) -> np.ndarray:
    """Tell which variables, other than angles, gain much in every block, and do not level off."""
    system, sizes = window.system, window.seen.sizes[:, : window.system.size]
    found = _is_steady(sizes) & (sizes[-1] - sizes[0] > th.DRIFT * sizes[-1])
    found[system.angles] = False
    # A rare invader has yet to meet what limits it.
    return found & (sizes[-1] > abs(window.batch.initial).min(0))


def grows_for_ever(window: Window) -> np.ndarray:
    """Tell which variables keep growing at their largest site. Another site may be in a beat."""
    sizes = window.seen.sizes[-1, : window.system.size]
    return np.asarray(keeps_growing(window) & (sizes >= window.system.over_sites(sizes)))


def settled_scale(window: Window, cells: np.ndarray) -> np.ndarray:
    """Return the size of each population that persists far below its past, and else inf.

    Measured against that past, its cycle would pass for an extinction.
    """
    system, sizes = window.system, window.seen.sizes[:, : window.system.size].take(cells, -1)
    largest, scale = sizes.max(0), window.batch.scale[: system.size].take(cells, -1)
    settled = (sizes.min(0) > largest / 2) & (largest < th.NEAR_ZERO**2 * scale)
    settled &= largest > th.ABOVE_FLOOR * SMALLEST
    found = np.full(largest.shape, np.inf)
    found[system.crashing] = np.where(settled, largest, np.inf)[system.crashing]
    return found


def culprit(window: Window, among: np.ndarray) -> np.ndarray:
    """Return the number, from 1, of the first variable that keeps growing in these cells."""
    if not among.any():
        return np.zeros(len(among), int)
    return among * (1 + grows_for_ever(window).argmax(0) // window.system.sites)


def is_unbounded(window: Window) -> np.ndarray:
    """Tell where a variable is far beyond every initial value, and grows exponentially."""
    sizes = window.seen.sizes[:, : window.system.size]
    initial = abs(window.batch.initial).max(0)
    huge = sizes[-1] > th.UNBOUNDED * np.where(initial > 0, initial, 1)
    return np.asarray((huge & _is_steady(np.log(sizes))).any(0))


def _is_steady(series: np.ndarray) -> np.ndarray:
    """Tell which series rise through every block, by about as much late as early."""
    if len(series) < 2:
        return np.zeros(series.shape[1:], bool)
    rises = np.asarray((series[1:] > series[:-1]).all(0))
    gains = np.diff(series[:, rises], axis=0)
    half = len(gains) // 2
    early, late = total(gains[: half or 1]), total(gains[-(half or 1) :])
    rises[rises] = late > th.STEADY_GROWTH * early
    return rises
