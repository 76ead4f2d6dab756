"""A sampled orbit as a curve: with both sides of each reset, and broken where an angle wraps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from regimap.views.colours.colouring import Stroke
from regimap.views.one_cell.angles import least_cut, wrapped
from regimap.views.one_cell.noise import without_noise
from regimap.views.one_cell.refining import is_coarse, refined
from regimap.views.one_cell.sampling import Request
from regimap.views.view import Line

if TYPE_CHECKING:
    from regimap.simulators.jumps import Jumps

_JUMP = Stroke("jump", "#9a9a9a", (2, 2))
_MOST_BOLD = 12
"""More jumps than this are drawn faintly, or they would hide the orbit."""
_SAME_TIME = 2.0**-44


class Path(NamedTuple):
    """Values by time and side of a picture. A jump's time is there twice, first at `jumps`."""

    times: NDArray
    values: NDArray
    jumps: NDArray

    def broken(self) -> NDArray:
        """Return the values by side and time, with a NaN in each jump."""
        return np.insert(self.values, self.jumps + 1, np.nan, axis=0).T

    def lines(self) -> tuple[Line, ...]:
        """Return the jumps of a path in a plane, as dashes."""
        if not len(self.jumps):
            return ()
        before, after = self.values[self.jumps], self.values[self.jumps + 1]
        x, y = np.stack([before, after, before * np.nan], axis=1).reshape(-1, 2).T
        return (Line(0, x, y, replace(_JUMP, faint=len(self.jumps) > _MOST_BOLD)),)

    def in_turn(self, side: int, turn: float, low: float) -> Path:
        """Wrap one side into the turn from `low`. Where it leaves, it ends on the edge."""
        rows = np.c_[self.values, self.times]
        rows[:, side] = wrapped(rows[:, side], turn, low)
        steps = np.diff(rows[:, side])
        at = np.setdiff1d(np.flatnonzero(abs(steps) > turn / 2), self.jumps)
        rising, before, after = steps[at] < 0, rows[at], rows[at + 1]
        after[:, side] += np.where(rising, turn, -turn)
        gap, way = low + turn * rising - before[:, side], after[:, side] - before[:, side]
        share = np.divide(gap, way, out=np.zeros_like(gap), where=way != 0)
        edges = (before + share[:, np.newaxis] * (after - before)).repeat(3, axis=0)
        edges[:, side] = np.c_[low + turn * rising, at * np.nan, low + turn * ~rising].ravel()
        rows = np.insert(rows, (at + 1).repeat(3), edges, axis=0)
        return Path(rows[:, -1], rows[:, :-1], self.jumps + 3 * np.searchsorted(at, self.jumps))

    def unwrapped(self, turns: Sequence[float]) -> Path:
        """Make each side with a turn continuous, so that values can be interpolated."""
        sides = zip(self.values.T, turns, strict=True)
        values = [np.unwrap(z, period=turn) if turn else z for z, turn in sides]
        return self._replace(values=np.transpose(values))

    def in_best_turns(self, turns: Sequence[float], joined: bool, shared: bool) -> Path:
        """Wrap each side with a turn where that cuts it least. `shared` sides get one range."""
        path = self.unwrapped(turns) if joined else self
        for side, turn in enumerate(turns):
            if not turn:
                continue
            low = least_cut(self.values if shared else self.values[:, side], turn, joined)
            if joined:
                path = path.in_turn(side, turn, low)
            else:
                path = path._replace(values=path.values.copy())
                path.values[:, side] = wrapped(path.values[:, side], turn, low)
        return path

    def against_later(self, delay: float) -> Path:
        """Set the one side against itself after a delay."""
        times, values, at = self.times, self.values[:, 0], self.times[self.jumps]

        def pairs(now: NDArray) -> NDArray:
            return np.c_[np.interp(now, times, values), np.interp(now + delay, times, values)]

        last = times[-1] - delay
        even = np.delete(times, np.r_[self.jumps, self.jumps + 1])
        even, moments = _for_both_sides(even, -delay), np.r_[at, at - delay]
        even = even[(even >= times[0]) & (even <= last + _SAME_TIME * abs(last))]
        before, after = pairs(moments), pairs(moments)
        for ends, own in ((before, self.jumps), (after, self.jumps + 1)):
            ends[: len(at), 0] = ends[len(at) :, 1] = values[own]
        order = np.argsort(moments, kind="stable")
        order = order[(moments[order] > times[0]) & (moments[order] <= last)]
        return _merged(even, pairs(even), moments[order], before[order], after[order])


def _for_both_sides(times: NDArray, shift: float) -> NDArray:
    """Add shifted times, so that a variable and its shifted copy both have all their samples."""
    both = np.sort(np.r_[times, times + shift])
    return both[np.diff(both, prepend=-np.inf) > _SAME_TIME * abs(both)]


def path_of(
    request: Request, times: NDArray, series: Sequence[NDArray], sites: Sequence[int]
) -> Path:
    """Return the sampled variables, each at each of these sites, with what lies between."""
    cell, names = request.cell, request.variables
    values = np.hstack([z[:, list(sites)] for z in series])
    coarse, events = is_coarse(cell, names, series), cell.sweep.model.events
    if coarse:
        times, values = refined(cell, names, sites, times, values)
    path = Path(times, values, np.empty(0, int))
    if events:
        found: Jumps = cell.jumps(names, times[0], times[-1], sites)
        before, after = (z.reshape(len(z), values.shape[1]) for z in (found.before, found.after))
        path = _merged(times, values, found.times, before, after)
    elif not coarse:
        return path
    parts = zip(names, np.hsplit(path.values, len(names)), strict=True)
    values = np.hstack([without_noise(cell, x, z, not request.from_start) for x, z in parts])
    moves = (values[path.jumps] != values[path.jumps + 1]).any(1)
    return Path(path.times, values, path.jumps[moves])


def _merged(times: NDArray, values: NDArray, at: NDArray, before: NDArray, after: NDArray) -> Path:
    # A sample at the time of a reset could be of either side, and both are known anyway.
    slack = _SAME_TIME * abs(times)
    apart = np.searchsorted(at, times - slack) == np.searchsorted(at, times + slack, "right")
    times, values = times[apart], values[apart]
    places = np.searchsorted(times, at)
    sides = np.stack([before, after], axis=1).reshape(-1, values.shape[1])
    return Path(
        np.insert(times, places.repeat(2), at.repeat(2)),
        np.insert(values, places.repeat(2), sides, axis=0),
        places + 2 * np.arange(len(at)),
    )
