"""Run cells again, and keep their orbits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from regimap.models.model import Model
from regimap.regimes.couplings import system_of
from regimap.regimes.decision import Decision
from regimap.regimes.outputs import Regime
from regimap.simulators.orbits import Orbits
from regimap.simulators.returns import record
from regimap.simulators.system import System
from regimap.sweeps.habitat import Habitat
from regimap.sweeps.settings import Settings


def replay(
    model: Model,
    settings: Settings,
    values: Mapping[str, np.ndarray],
    *,
    habitat: Habitat | None = None,
    end: Mapping[str, float] | None,
    elapsed: float,
    duration: float,
    skip: float = 0,
    every: int = 1,
    names: Sequence[str] | None = None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return one cell's times and values: on from `end`, or else from the start, after `skip`.

    From the start, the cell is decided again first, to learn when the run nudged it.
    """
    system, given = system_of(model, settings, habitat, values)
    decision = Decision(
        system, replace(settings, exponents=min(settings.exponents, system.size)), given
    )
    orbits = decision.started.copy()
    if end is None:
        decision.run()
    else:
        orbits.x[:, 0], orbits.t[0] = [end[name] for name in model.state], elapsed
    names = list(names or (*model.state, *model.observe))
    times = orbits.t[0] + skip + np.arange(0, int(duration) + 1, every)
    nudges = [nudged for nudged in decision.nudged if nudged.t[0] < elapsed]
    series = system.by_site(_sampled(system, orbits, nudges, times, names)[..., 0].T)
    if habitat is None:
        return times, dict(zip(names, series[:, 0], strict=True))
    shape = (len(times), habitat.sites)
    return times, {name: np.broadcast_to(z.T, shape) for name, z in zip(names, series, strict=True)}


def _sampled(
    system: System,
    orbits: Orbits,
    nudges: Sequence[Orbits],
    times: np.ndarray,
    names: Sequence[str],
) -> np.ndarray:
    """Move cells of one age through these times, nudging them as the run did, and record them."""
    pieces = []
    for nudged in [*(nudged for nudged in nudges if nudged.t[0] <= times[-1]), None]:
        until = np.inf if nudged is None else nudged.t[0]
        wanted = times[(times >= orbits.t[0]) & (times < until)]
        adjacent = len(wanted) > 1 and wanted[1] - wanted[0] == 1
        for time in wanted[:1] if adjacent else wanted:
            system.run(orbits, time - orbits.t[0])
            pieces.append(record(system, orbits, len(wanted) if adjacent else 1, names))
        if nudged is not None:
            system.run(orbits, until - orbits.t[0])
            _, ours, theirs = np.intersect1d(orbits.index, nudged.index, return_indices=True)
            orbits.x[:, ours] = nudged.x[:, theirs]
    return np.concatenate(pieces)


def tails(decision: Decision) -> dict[str, np.ndarray]:
    """Return the last states of decided cells, as `x_tail` and so on. Axes: cell, time, site.

    A cycle's tail is its closed lap, repeated. Any other is found by running the cell again.
    """
    system, count, arrays = decision.system, decision.settings.tail, decision.results.arrays
    if not count:
        return {}
    ended, period, names = decision.ended(), arrays["period"], system.quantities
    values = np.full((count, system.height, len(ended)), np.nan)
    for lap in np.unique(period[period > 0]).tolist():
        cells = np.flatnonzero(period == lap)
        values[..., cells] = record(system, ended[cells], lap)[np.arange(1 - count, 1) % lap]
    others = (period == 0) & (arrays["regime"] != Regime.diverged)
    for elapsed in np.unique(ended.t[others]):
        cells = np.flatnonzero(others & (ended.t == elapsed))
        nudges = [nudged for nudged in decision.nudged if nudged.t[0] < elapsed]
        times = elapsed + np.arange(1 - count, 1)
        values[..., cells] = _sampled(system, decision.started[cells], nudges, times, names)
    by_site = values.reshape(count, len(names), system.sites, -1)
    return {f"{name}_tail": by_site[:, i].transpose(2, 0, 1) for i, name in enumerate(names)}
