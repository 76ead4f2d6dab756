"""Torus: the orbit fills an invariant curve or surface, and neither stretches nor shrinks.

A zero exponent is not enough, since slow convergence has one too.
"""

from collections.abc import Callable, Iterator

import numpy as np

from regimap import thresholds as th
from regimap.models.model import Drive
from regimap.orbits.closed import Cycles
from regimap.orbits.recurrence import is_recurrent
from regimap.orbits.return_maps import return_map_of
from regimap.regimes.checks.drift import is_transient
from regimap.regimes.evidence import Window
from regimap.regimes.outputs import Reason, Regime
from regimap.regimes.verdicts import Label, Standing, Verdict
from regimap.simulators.batch import narrowed
from regimap.simulators.observers.birkhoff import weighted_averages
from regimap.simulators.observers.returns import Returns, Search
from regimap.simulators.observers.tangents import Growth, add_tangents, growth

_Test = Callable[[np.ndarray], np.ndarray]


def check(window: Window, standing: Standing) -> Iterator[Verdict]:
    """Of the orbits that neither drift nor stretch, label the tori and the too long cycles."""
    system, signs = window.system, window.spectrum.signs[0]
    calm = standing.undecided & (signs <= 0) & (system.drive <= Drive.periodic)
    if not calm.any() or not len(cells := np.flatnonzero(calm & ~is_transient(window))):
        return
    returns, invariant = _look_ahead(window, cells)
    lost = system.lost_digits(window.batch[cells], 2 * returns.time)  # An angle may double yet.
    returns.distance = np.maximum(returns.distance - lost, 0)
    too_long = has_long_period(window, cells, returns)
    yield Label(cells[too_long], Regime.unresolved, Reason.long_period)
    # Under undeclared forcing the neutral direction is time, so the exponent may be negative.
    neutral = (signs[cells] == 0) | system.undeclared_forcing
    filling = neutral & fills_curve(window, returns)
    tori = narrowed(filling, invariant)
    if system.remembers and not system.periodically_forced:
        tori = narrowed(tori, lambda some: has_two_neutral_directions(window, cells[some]))
    yield Label(cells[tori], Regime.quasiperiodic)


def _look_ahead(window: Window, cells: np.ndarray) -> tuple[Returns, _Test]:
    """Return the closest returns in one more window, and a test of some cells' invariance."""
    system, return_map = window.system, return_map_of(window.system)
    if not return_map.every_step:  # A flow's search for cycles has covered that window.
        returns = window.returns(np.isin(np.arange(len(window.batch)), cells))[cells]
    elif system.sites > 1:
        returns = return_map.closest(window.batch[cells], window.duration)
    else:  # Most of these cells are tori, and one run serves both tests.
        search = Search(system, window.batch[cells])
        invariant = is_invariant(window, cells, search)
        return search.of_steps(window.duration), invariant.__getitem__
    return returns, lambda some: is_invariant(window, cells[some])


def has_long_period(window: Window, cells: np.ndarray, returns: Returns) -> np.ndarray:
    """Tell which of these cells repeat, but after more than `max_period` returns."""
    system, settings = window.system, window.settings
    exact = returns.distance < system.tolerances.converged

    def repeats(some: np.ndarray) -> np.ndarray:  # In weak chaos, one such return may be chance.
        cycles = Cycles(system, window.batch[cells[some]], returns.time[some], returns.extent[some])
        return is_recurrent(cycles, settings.window)

    return narrowed(exact & (returns.number > settings.max_period), repeats)


def fills_curve(window: Window, returns: Returns) -> np.ndarray:
    """Tell where the closest of n returns comes late, and is of the order 1/n, as on a curve.

    An orbit that is locking to a cycle makes it early, or far closer. So does a tiny torus, which
    passes in a longer window, where the test of invariance is sharper.
    """
    settings, count = window.settings, returns.count
    enough = count >= (th.RETURNS_IN_LAST_WINDOW if window.last else th.RETURNS_OF_TORUS)
    late = returns.number > np.minimum(settings.max_period, th.LATE_RETURN * count)
    least = th.CLOSEST_RETURN * (settings.window / window.duration) ** 2
    apart = returns.distance * count > max(least, th.CLOSEST_RETURN_EVER)
    return enough & late & apart & (returns.distance > 2 * window.system.tolerances.converged)


def has_two_neutral_directions(window: Window, cells: np.ndarray) -> np.ndarray:
    """Tell which of these cells have the second exponent of 0 that a torus has.

    A section through a few points of a history can be so ill-posed that a cycle never returns.
    """
    system, trial = window.system, window.batch[cells]
    add_tangents(system, trial, 2)
    _, grown = (growth(system, trial, window.duration / 2, Growth(2), 2) for _ in range(2))
    return np.asarray(grown.sum(0) > -th.SHRINK_OF_PLANE)


def is_invariant(window: Window, cells: np.ndarray, search: Search | None = None) -> np.ndarray:
    """Tell which of these cells neither drift, shrink nor stretch, over two more half windows.

    The test is the weighted Birkhoff average, which converges fast on tori and on nothing else.
    """
    system, trial = window.system, window.batch[cells]
    half, centre = system.whole(window.duration / 2), window.seen.centre.take(cells, -1)
    noise = th.AVERAGE_NOISE * system.tolerances.same * system.error_scale(trial)
    first, second = (weighted_averages(system, trial, half, centre, search) for _ in range(2))

    change = np.maximum(abs(second.mean - first.mean), abs(second.deviation - first.deviation))
    share = max(th.DRIFT_OF_TORUS * half / window.settings.max_time, th.LEAST_DRIFT)
    steady = (change <= share * first.deviation + noise).all(0)
    moving = (first.deviation > th.LEAST_TORUS * noise).any(0)
    stretch = np.array([first.exponent, second.exponent]) * half
    neutral = stretch.max(0) < th.STRETCH_OF_TORUS
    if not system.undeclared_forcing:
        neutral &= stretch.mean(0) > -th.SHRINK_OF_TORUS
    return steady & moving & neutral & (trial.fault == 0)
