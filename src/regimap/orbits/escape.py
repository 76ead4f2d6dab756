"""Trial orbits that tell an escape to infinity from an orbit that is merely hard to follow."""

import math
from dataclasses import dataclass

import numpy as np

from regimap import thresholds as th
from regimap.expressions.graph import Node, where
from regimap.simulators.batch import OVERFLOW, Batch, narrowed
from regimap.simulators.equations import SMALLEST
from regimap.simulators.kernels.program import cell_row, row
from regimap.simulators.observers.observe import observe
from regimap.simulators.observers.statistic import Observations
from regimap.simulators.system import System, Updates


def outruns_its_steps(system: System, batch: Batch) -> np.ndarray:
    """Of cells that were given up for their short steps, tell which are escaping.

    A variable of theirs has grown manyfold, the steps have shrunk as it did, and it still grows at
    much the same rate. In a stiff system it would have saturated, or the steps been short before.
    """

    def still_grows(some: np.ndarray) -> np.ndarray:
        now, size = batch[some].without_tangents(), system.size
        again, quarter = system.rewound(now), now.t / 4
        early = observe(system, again, [quarter, quarter]).sizes[0, :size]
        shrunk = system.step_length(again) > th.STEP_SHRINKAGE * system.step_length(now)
        lately = observe(system, again, [quarter]).sizes[0, :size]
        grew = (abs(now.x) > th.LATE_GROWTH * early) & (abs(now.x) > math.e * lately)
        rates = np.where(grew, np.log(abs(now.x) / lately), 0) / quarter
        span = np.fmin(th.ESCAPE_TRIAL / rates.max(0), quarter)
        first, second = (_observe_revived(system, now, span) for _ in range(2))
        further = np.log(second.sizes[0] / first.sizes[0])[:size]
        goes_on = (grew & (further > rates * second.time / 2)).any(0)
        return shrunk & (goes_on | (now.fault == OVERFLOW))

    grown = abs(batch.x) > th.ESCAPE_GROWTH * abs(batch.initial)
    among = np.asarray(grown.any(0))
    found = narrowed(among, still_grows)
    return found | narrowed(among & ~found, lambda some: _grows_alone(system, batch[some]))


def _grows_alone(system: System, batch: Batch) -> np.ndarray:
    """Tell which orbits grow exponentially, and past their present age, without their tangents.

    Those alone may have stalled the steps, as the slope of sin(x) does where x is huge.
    """
    trial = system.rewound(batch.without_tangents())
    sizes = observe(system, trial, [batch.t / 4] * 5).sizes[:, : system.size]
    gains, initial = np.diff(np.log(sizes), axis=0), abs(batch.initial).max(0)
    steady = (gains[:3] > th.STEADY_GROWTH * gains[0]).all(0) & (gains[0] > 1)
    huge = sizes[3] > th.UNBOUNDED * np.where(initial > 0, initial, 1)
    goes_on = (gains[3] > th.STEADY_GROWTH * gains[0]) | (trial.fault == OVERFLOW)
    goes_on |= np.isinf(th.ESCAPE_GROWTH * sizes[3])  # The steps' own sums overflow first.
    return np.asarray((steady & huge & goes_on).any(0))


def oscillates_without_bound(
    system: System, batch: Batch, crashed: np.ndarray, horizon: float
) -> np.ndarray:
    """Of cells in which the `crashed` variables underflow, tell which have no bound.

    Their oscillations grew until the crashes were too deep for floats. And nothing but a crashed
    variable holds the others back: without it they escape, so a deeper crash means a higher peak.
    """
    batch, unlimited = batch.without_tangents(), np.zeros(len(batch), bool)
    for variable in np.flatnonzero(crashed.any(1)):
        trial = system.rewound(batch[crashed[variable]])
        system.restart(trial, np.where(np.arange(system.size)[:, None] == variable, 0, trial.x))
        _run_until_fault(system, trial, horizon)
        unlimited[crashed[variable]] |= trial.fault == OVERFLOW

    def grew(some: np.ndarray) -> np.ndarray:
        trial, rows = system.rewound(batch[some]), np.zeros((2, system.size, some.sum()))
        arrays = {"peaks": rows[0], "rising": rows[1], "floored": np.zeros(len(trial))}
        system.run(trial, batch.t[some], _PeaksAboveFloor(), **arrays)
        return rows[0].max(0) >= th.PEAKS_OF_GROWTH

    return narrowed(unlimited, grew)


def _observe_revived(system: System, batch: Batch, span: np.ndarray) -> Observations:
    system.revive(batch)
    return observe(system, batch, [span])


def _run_until_fault(system: System, batch: Batch, horizon: float) -> None:
    """Run in doubling spans, since a map goes on stepping a cell that has overflowed."""
    for span in np.diff(np.r_[0, horizon * 2.0 ** np.arange(-6, 1)]):
        system.run(batch, np.where(batch.fault == 0, system.whole(span), 0))


@dataclass(frozen=True)
class _PeaksAboveFloor:
    """Counts each variable's maxima, until any variable first falls to the least value."""

    def updates(self, system: System) -> Updates:
        floored, updates = cell_row("floored"), {}
        for i, (old, new) in enumerate(zip(system.equations.x, system.step.x, strict=True)):
            peaks, rising = row("peaks", i), row("rising", i)
            updates[peaks] = where(rising & (new < old) & ~cell_row("floored"), peaks + 1, peaks)
            updates[rising] = where(new > old, 1, 0)
            fell = where((abs(new) <= SMALLEST) & Node("ne", old, 0), 1, 0)
            floored |= Node("site_max", fell)
        return updates | {cell_row("floored"): where(floored, 1, 0)}
