"""The periods of a cell's angles and forcing, and the turn in which an angle is drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from regimap.expressions.evaluate import evaluate
from regimap.views.one_cell.cell import Cell

_NEAR_CUT = 0.02
"""The share of a turn within which points on both sides of a cut look torn apart."""


def periods(cell: Cell, names: Sequence[str]) -> tuple[list[float], float]:
    """Return each variable's turn and the forcing period, declared or not; or 0 for none."""
    if not cell.can_run:
        return [cell.turn(name) for name in names], 0.0
    from regimap.regimes.preparation.cells import group_of  # This loads LLVM, so only now.

    sweep = cell.sweep
    group = group_of(sweep.model, sweep.settings, sweep.habitat, cell.inputs())
    *turns, forcing = (
        0.0 if node is None else float(np.ravel(evaluate([node], group.values)[0])[0])
        for node in (*map(group.model.periodic.get, names), group.model.forcing_period)
    )
    return turns, forcing if 0 < forcing < math.inf else 0.0


def wrapped(values: NDArray, turn: float, low: float) -> NDArray:
    """Return angles within the turn from `low`. Those that lie there already keep their bits."""
    with np.errstate(invalid="ignore"):
        return np.asarray(values - turn * np.floor((values - low) / turn))


def least_cut(values: NDArray, turn: float, joined: bool) -> float:
    """Return where the turn begins that cuts an orbit least: at 0, or half a turn before.

    Time runs along the first axis. Unless the gain is clear it is 0, as in the store. A curve
    that swings past both cuts, by less than a turn in all, gets the turn about its middle.
    """
    cuts, margins = [], []
    for low in (0, -turn / 2):
        shares = (wrapped(values, turn, low) - low) / turn
        margin = np.minimum(shares, 1 - shares)
        torn = abs(np.diff(shares, axis=0)) > 0.5 if joined else margin < _NEAR_CUT
        cuts.append(torn.sum())
        margins.append(np.fmin.reduce(margin, axis=None, initial=1))
    plain, centred = cuts
    if joined and plain and centred:
        swing = np.unwrap(values, period=turn, axis=0)
        swing -= turn * np.round((swing.mean(axis=0) - np.ravel(swing.mean(axis=0))[0]) / turn)
        if np.ptp(swing) < (1 - _NEAR_CUT) * turn:
            middle = wrapped((swing.min() + swing.max()) / 2, turn, -turn / 2)
            return float(middle - turn / 2)
    if not centred:
        better = plain or margins[1] > margins[0]
    else:  # An orbit that only rotates may pass either cut once more than the other.
        better = centred < plain - 1 if joined else 2 * centred < plain
    return -turn / 2 if better else 0.0


def in_best_turn(values: NDArray, turn: float) -> NDArray:
    """Return points in the turn that cuts them least. With a `turn` of 0 they are no angles."""
    return wrapped(values, turn, least_cut(values, turn, joined=False)) if turn else values
