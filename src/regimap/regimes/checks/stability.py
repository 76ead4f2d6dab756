"""The regime of a closed orbit: a fixed point or a cycle, unless it repels or is roundoff."""

import numpy as np

from regimap.orbits.description import Description
from regimap.regimes.checks import bounds, roundoff, step_errors
from regimap.regimes.outputs import Reason, Regime
from regimap.simulators.observers.moments import is_still


def outputs(
    found: Description, attracting: np.ndarray, max_time: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return which closed orbits are really an escape, and the results of all.

    One that Newton's method found `attracting`, and that now repels, was closed on a wrong cycle.
    """
    regime = np.where(found.stationary, Regime.fixed_point, Regime.periodic)
    repels = found.spectrum.signs[0] > 0
    felt, blurred = bounds.blur(found)
    floored, unbounded = roundoff.of_cycle(found, max_time)
    rounding = blurred | floored | (repels & (felt | attracting))
    rounding |= bounds.is_trapped(found) | step_errors.has_false_loops(found)
    rounding |= step_errors.has_false_period(found, ~attracting)
    singular = np.isnan(found.spectrum.values[0]) | ~np.isfinite(found.duration)
    doubtful = rounding | singular
    regime = np.select([doubtful, repels], [Regime.unresolved, Regime.unstable], regime)
    # A quantity's period is counted as the whole is, and one that stands still has 1.
    periods = found.periods
    if found.counted is not found.period:
        still = is_still(found.orbits.system, found.orbits.batch, found.seen)
        periods = np.where(still, 1, np.ceil(periods * found.counted / found.period))
    return unbounded, found.statistics | {
        "regime": regime,
        "reason": np.select([rounding, singular], [Reason.rounding, Reason.singular], Reason.none),
        "period": found.counted * ~doubtful,
        "periods": periods * ~doubtful,
        "duration": np.where(doubtful, 0, found.duration),
        "spectrum": found.spectrum.values,
        "errors": found.spectrum.errors,
        "elapsed": found.orbits.batch.t,
        "end": found.orbits.batch.x,
    }
