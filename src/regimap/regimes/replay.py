"""Run one cell again, and keep its orbit."""

from collections.abc import Mapping

import numpy as np

from regimap.models.model import Model
from regimap.regimes.decide import Decision
from regimap.simulators.returns import record
from regimap.simulators.system import system_for
from regimap.sweeps.settings import Settings


def replay(
    model: Model,
    settings: Settings,
    values: Mapping[str, np.ndarray],
    *,
    end: Mapping[str, float] | None,
    elapsed: float,
    duration: float,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the times and each quantity's values: on from `end`, or else from the start.

    From the start, the cell is decided again first, to learn when the run nudged it.
    """
    system = system_for(model)
    decision = Decision(system, settings, values)
    orbits = decision.orbits.copy()
    if end is None:
        decision.run()
    else:
        orbits.x[:, 0], orbits.t[0] = [end[name] for name in model.state], elapsed
    times = orbits.t[0] + np.arange(int(duration) + 1)
    pieces = []
    for nudged in decision.nudged:
        if nudged.t[0] < min(times[-1], elapsed):
            pieces.append(record(system, orbits, int(nudged.t[0] - orbits.t[0])))
            orbits.x = nudged.x
    pieces.append(record(system, orbits, int(times[-1] - orbits.t[0]) + 1))
    return times, dict(zip(system.quantities, np.concatenate(pieces)[..., 0].T, strict=True))
