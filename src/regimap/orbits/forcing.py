"""What trials show of a model's forcing, and moving cells to its phase 0.

If a map's seasons repeat within `LONGEST_FORCING` steps, a cycle's exponents cover whole years,
`inherit` hands a state on in the season of t = 0, and `basins` compares orbits in one season.
Otherwise exponents are means over a window, and an inherited state changes its season.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from regimap import thresholds as th
from regimap.expressions import graph
from regimap.expressions.periodicity import Dependence, common_period
from regimap.simulators.batch import Batch
from regimap.simulators.flow import Flow
from regimap.simulators.map import Map
from regimap.simulators.system import System

_RECORD_SIZE = 2**17  # numbers, which stay in the processor's cache
_PROBES, _FIRST_DOUBLINGS, _LATE_PERIODS = 48, 6, 1000


def period_of_map(system: Map, batch: Batch) -> np.ndarray:
    """Return the period of a map's forcing in each cell, or 0 if it does not repeat.

    It shows in the steps that the map would take from one state at each time.
    """
    found, bounds = np.zeros(len(batch)), _longest_period(system, batch)
    for longest in np.unique(bounds).tolist():
        alike = np.flatnonzero(bounds == longest)
        at_once = max(_RECORD_SIZE // (2 * longest * system.size), 1)
        for some in np.split(alike, range(at_once, len(alike), at_once)):
            cells = batch[some]
            # No season moves a lost population, and a threshold may hide one at the start.
            probes = cells.x, th.SECOND_PROBE * cells.initial
            found[some] = np.lcm(*(_period_at(system, cells, x, longest) for x in probes))
    return found


def _longest_period(system: Map, batch: Batch) -> np.ndarray:
    """Return a whole time after which the formulas' waves repeat, or else the longest one sought.

    Where a wave meets a threshold, rounding can break the repetition, so only a trial tells.
    """
    if system.equations.has_jumps or system.model.opaque:
        return np.full(len(batch), th.LONGEST_FORCING)
    parameters = dict(zip(system.equations.shared, batch.parameters, strict=False))
    formulas = list(system.model.equations.values())
    found = Dependence(formulas, graph.name("t"), parameters, len(batch), eventually=False)
    period = common_period(np.vstack([np.ones(len(batch)), found.periods(lasting=False)]))
    known = (found.slopes == 0).all(0) & (period < th.LONGEST_FORCING)
    return np.where(known, period, th.LONGEST_FORCING).astype(int)


def _period_at(system: Map, batch: Batch, x: np.ndarray, longest: int) -> np.ndarray:
    """Look from the present time on, when a one-off change is mostly over."""
    trial = system.restarted(batch, system.confined(batch, x))
    steps = system.steps_by_time(trial, 2 * longest + 2).T.copy()  # Axes: cell, variable, time.
    if not np.isfinite(size := abs(steps).max(-1, keepdims=True)).all():
        size = abs(np.nan_to_num(steps, copy=False)).max(-1, keepdims=True)
    tolerance = th.SAME_SEASON * size
    # The largest change from one time to the next has to recur, and few wrong shifts pass that.
    moment = abs(np.diff(steps)).argmax(-1)
    late, spans = moment > longest, sliding_window_view(steps, longest + 2, -1)
    onward = spans[*np.indices(moment.shape), moment - late * longest]
    onward[late] = onward[late, ::-1]
    possible = np.logical_and(
        *((abs(z - z[..., :1]) <= tolerance).all(1) for z in (onward[..., :-1], onward[..., 1:]))
    )
    found = np.zeros(len(batch), int)
    for shift in np.flatnonzero(possible.any(0))[1:]:
        if len(open_ := np.flatnonzero(possible[:, shift] & (found == 0))):
            series = steps[open_]
            same = abs(series[..., shift:] - series[..., :-shift]) <= tolerance[open_]
            found[open_] = shift * same.all((1, 2))
        if found.all():
            break
    return found


def in_phase(system: System, batch: Batch, length: np.ndarray | float) -> None:
    """Run cells on to the next whole multiple of their forcing's period, if they have one."""
    if np.any(length):
        period = np.where(length, length, 1)
        ahead = np.maximum(np.ceil(batch.t / period - 1e-9) * period - batch.t, 0)
        system.run(batch, np.where(length, ahead, 0))


class FieldProbe:
    """Reads a flow's vector field at many times, where its formulas cannot be read."""

    def __init__(self, system: System, batch: Batch) -> None:
        assert isinstance(system, Flow)
        self._system, self._batch = system, batch
        # The initial condition may be special, such as a population of 0.
        beside = batch.x * th.SECOND_PROBE + (1 - th.SECOND_PROBE) * batch.scale[: system.size] / 3
        self._states = batch.x, system.confined(batch, beside)

    def constant_from(self, window: float, horizon: float) -> np.ndarray:
        """Return a time from which the field was not seen to change, or inf."""
        doublings = math.ceil(math.log2(th.LATEST_ONSET * horizon / window))
        ends = window * 2.0 ** np.arange(-_FIRST_DOUBLINGS, doublings + 1)
        last, onset = self._field(ends[-1]), np.zeros(len(self._batch))
        for begin, end in zip([0, *ends], ends, strict=False):
            for time in begin + (end - begin) * _shares():
                onset[self._differ(self._field(time), last)] = end
        return np.where(onset < ends[-2], onset, np.inf)

    def repeats(self, period: np.ndarray, onset: np.ndarray, horizon: float) -> np.ndarray:
        """Tell where the field is the same a period later, early in the run and late."""
        found, late = np.ones(len(period), bool), np.minimum(horizon // period, _LATE_PERIODS)
        for share in _shares():
            now = self._field(onset + share * period)
            for count in (1, late):
                found &= ~self._differ(now, self._field(onset + (share + count) * period))
        return found

    def jumps_at_wrap(self, angle: int) -> np.ndarray:
        """Tell where a whole turn of the angle with this number changes the field."""
        turned = np.zeros_like(self._batch.x)
        turned[self._system.angles[angle]] = self._batch.turn[angle]
        return self._differ(self._field(0), self._field(0, turned))

    def _field(self, t: np.ndarray | float, shift: np.ndarray | float = 0) -> np.ndarray:
        moved = (self._system.restarted(self._batch, x + shift, t) for x in self._states)
        return np.array([self._system.vector_field(batch)[0] for batch in moved])

    @staticmethod
    def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (abs(a - b) > th.SAME_FIELD * np.fmax(abs(a), abs(b)).max(0)).any((0, 1))


def _shares() -> np.ndarray:
    """Return shares of a span that are evenly spread, and that keep step with no wave."""
    return (0.1 + np.arange(_PROBES) * (math.sqrt(5) - 1) / 2) % 1
