"""Whether a candidate cycle or equilibrium is really where the orbit ends."""

from collections.abc import Iterator

import numpy as np

from regimap import thresholds as th
from regimap.orbits import floquet, newton, recurrence
from regimap.orbits.closed import ClosedOrbits
from regimap.orbits.description import describe
from regimap.regimes.checks import bounds, synchrony
from regimap.regimes.evidence import Evidence
from regimap.regimes.verdicts import Closed, Perturb, Verdict
from regimap.simulators.batch import narrowed


def accept(
    evidence: Evidence, cells: np.ndarray, guess: ClosedOrbits, distance: np.ndarray
) -> Iterator[Verdict]:
    """Judge the candidates at these positions, which came back to within `distance`.

    Either Newton's method finds an attracting orbit right there, or the cell itself has arrived
    on one to the last digits, and stays.
    """
    system, batch = evidence.system, guess.batch
    system.sharpen(batch, np.clip(batch.scale[: system.size].min(0), th.SHARPEST, 1))
    closure = newton.close(guess)
    # Where an orbit speeds up and slows down manyfold, so do the errors of its tangents.
    if (sheared := closure.defect > th.DEFECT).any():
        system.tighten(batch, sheared)
        closure = newton.close(guess)
    attracts = is_attracting(closure, guess.neutral)
    if system.equations.triggers:  # An orbit never gets to what lies beyond a reset.
        attracts &= (system.sides(batch) == system.sides(system.restarted(batch, closure.x))).all(0)
    orbits = guess.through(
        np.where(attracts, closure.x, batch.x), np.where(attracts, closure.period, guess.period)
    )
    arrived = distance < system.tolerances.converged + system.lost_digits(batch, guess.period)
    if system.equations.singular_at_origin and not system.exact_steps:
        genuine = ~_only_seems_to_vanish(evidence, guess, attracts | arrived)
        attracts, arrived = attracts & genuine, arrived & genuine
    if system.coupling and not evidence.last:
        final = synchrony.is_sync_time_final(batch, orbits)
        attracts &= final
        if not system.exact_steps:  # Then a return is too coarse to show that sites still move.
            arrived &= final & ~synchrony.is_nearly_synchronous(batch, orbits)
    follows = narrowed(
        attracts | arrived, lambda some: recurrence.shadows(batch.without(~some), orbits[some])
    )
    yield Closed(cells[follows & attracts], orbits[follows & attracts], attracting=True)
    if (rest := follows & ~attracts).any():
        yield from _by_recurrence(evidence, cells[rest], orbits[rest])


def is_attracting(closure: newton.Closure, neutral: float) -> np.ndarray:
    """Tell where the closed orbit is stable, and the cell is well within its linear region."""
    return closure.converged & (closure.margin > neutral) & (closure.margin_drift < th.MARGIN_DRIFT)


def _only_seems_to_vanish(evidence: Evidence, guess: ClosedOrbits, among: np.ndarray) -> np.ndarray:
    """Tell which of these cells have a minute variable that is not on its way to 0."""
    system, batch = guess.system, guess.batch
    minute = (batch.x != 0) & (
        abs(batch.x) < system.tolerances.candidate * system.error_scale(batch)
    )
    minute[[i for i in range(system.size) if i not in system.crashing]] = False

    def stops(some: np.ndarray) -> np.ndarray:
        window = evidence.settings.window
        return ~recurrence.keeps_vanishing(guess[some], minute.compress(some, -1), window)

    return narrowed(among & minute.any(0), stops)


def _by_recurrence(
    evidence: Evidence, cells: np.ndarray, orbits: ClosedOrbits
) -> Iterator[Verdict]:
    """Accept the cells that keep coming back, unless their orbit repels."""
    system, settings, window = orbits.system, evidence.settings, evidence.settings.window
    stays = recurrence.is_recurrent(orbits, window)
    if orbits.drifts:
        stays |= recurrence.recur_if_tightened(orbits, ~stays, window)
    if orbits.has_matrix:
        stays = narrowed(stays, lambda some: ~orbits[some].is_merely_slow())
    if system.periodically_forced:
        stays = narrowed(stays, lambda some: ~recurrence.is_decaying(orbits[some], window))
    if not stays.any():
        return
    cells, orbits = cells[stays], orbits[stays]
    if orbits.drifts and orbits.has_free_period:
        orbits = recurrence.with_least_periods(orbits)
    spectrum, _ = floquet.spectrum_of(orbits, 1, window)
    exponent, repels = spectrum.values[0], spectrum.signs[0] > 0
    may_repel = repels | (system.undeclared_forcing & (exponent * window > th.HIDDEN_GROWTH))
    yield Closed(cells[~may_repel], orbits[~may_repel], attracting=False)

    # An earlier perturbation gets the time that it needs.
    stuck = repels & (orbits.batch.t >= orbits.batch.escape_time)
    stuck = narrowed(stuck, lambda some: ~recurrence.is_escaping(orbits[some], window))
    genuine = narrowed(
        stuck,
        lambda some: recurrence.on_stable_manifold(
            orbits[some], exponent[some], window, settings.onset
        ),
    )
    yield Closed(cells[genuine], orbits[genuine], attracting=False)
    # Weak chaos can linger by a cycle, but only rounding holds an orbit there for long.
    span = np.minimum(th.GROWTH_TO_LEAVE / exponent, settings.max_time)
    held = stuck & ~genuine & ~evidence.is_irregular()[cells]
    held = narrowed(held, lambda some: recurrence.stays(orbits[some], span[some]))
    if not system.exact_steps:  # Lost digits make a neutral cycle seem to repel.
        lost = narrowed(held, lambda some: bounds.blur(describe(orbits[some], 1, window))[0])
        yield Closed(cells[lost], orbits[lost], attracting=False)
        held &= ~lost
    yield Perturb(cells[held], (orbits.batch.t + th.GROWTH_TO_SHOW / exponent)[held])
