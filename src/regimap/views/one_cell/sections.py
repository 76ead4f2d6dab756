"""Where one cell's orbit crosses its Poincare section."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from regimap.errors import InputError
from regimap.expressions import graph
from regimap.models.model import Model
from regimap.views.one_cell.angles import periods
from regimap.views.one_cell.cell import Cell
from regimap.views.one_cell.noise import without_noise
from regimap.views.one_cell.sampling import Request
from regimap.views.view import MOST_POINTS, MOST_VALUES

_USUAL, _USUAL_ON_HABITAT = 2000, 200
_ENOUGH_IN_TAIL = 100
"""So many stored crossings will do where more would take a habitat's run, or cannot be had."""
_LOCATED = 1e-6
"""The share of a variable's range within which a crossing is surely located."""


class NoCrossing(InputError):
    """An orbit keeps away from its section."""


def free_variables(model: Model) -> list[str]:
    """List the variables, with one that the section holds constant last."""
    return sorted(model.state, key=_held(model).__contains__)


def _held(model: Model) -> list[str]:
    """List the variables that cross at a threshold: the section's own, or a reset's at a peak."""

    def alone_in(formula: graph.Node) -> list[str]:
        read = [x for x in model.state if x in graph.names([formula])]
        return read if len(read) == 1 else []

    held = [x for formula in _formulas(model, "rises") for x in alone_in(formula)]
    reset = [x for event in model.events.values() if event.when for x in alone_in(event.when)]
    return held + [x for x in reset if graph.name(x) in _formulas(model, "peaks")]


def returning(model: Model) -> str:
    """Name the quantity of a return map: that whose peaks are the section, or else a free one."""
    quantities = {x: graph.name(x) for x in model.state} | model.observe
    peaks = (x for x, node in quantities.items() for z in _formulas(model, "peaks") if z is node)
    return next((x for x in peaks if x not in _held(model)), free_variables(model)[0])


def _formulas(model: Model, kind: str) -> list[graph.Node]:
    return [formula for key, formula in model.section.items() if key == kind]


def at_crossings(request: Request) -> list[NDArray]:
    """Return each variable by crossing and site. A cycle ends on its first crossing again.

    A periodically forced flow without a section is sampled at the phase of t = 0.
    """
    cell, names = request.cell, request.variables
    rate = float(cell.stored["crossing_rate"]) if "crossing_rate" in cell.stored else None
    forcing = 0.0
    if not cell.sweep.model.section:
        forcing = _forcing_period(cell, names[0])
        rate = 1 / forcing
    never = NoCrossing(f'{cell.name} does not cross its section. Try "portrait".')
    if rate == 0 and not request.from_start:
        raise never
    duration = request.duration
    if duration is None and request.from_start:
        duration = cell.elapsed
    closed = duration is None and cell.period > 0
    count = cell.period if closed else _USUAL_ON_HABITAT if cell.sites > 2 else _USUAL
    if duration is not None:
        count = max(round(duration * (rate if rate and rate > 0 else 1 / cell.loop_time)), 2)
    count = min(count, MOST_POINTS, MOST_VALUES // (cell.sites * len(cell.quantities)))

    series = None
    if forcing:
        start = 0 if request.from_start else cell.elapsed
        _, found = once_a_period(cell, names, forcing, start, count)
        series = [found[name].reshape(len(found[name]), -1) for name in names]
    elif duration is None:
        dear = cell.sites > 2 or not cell.can_run
        series = _stored(cell, names, _ENOUGH_IN_TAIL if dear and not closed else count)
    series = series or _run_on(cell, names, count, 0 if request.from_start else cell.elapsed)
    crossed = np.isfinite(series[0]).all(axis=1)
    if not crossed.any():
        raise never
    rows = np.flatnonzero(crossed)
    if closed and len(rows) >= count:
        rows = np.r_[rows[-count:], rows[-count]]
    return [_without_error(cell, x, z[rows]) for x, z in zip(names, series, strict=True)]


def once_a_period(
    cell: Cell, names: Sequence[str], forcing: float, after: float, count: int
) -> tuple[NDArray, dict[str, NDArray]]:
    """Record so many states of a forced flow, at the phase of t = 0."""
    start = max(forcing * math.ceil(after / forcing - 1e-9), after)
    return cell.spaced(forcing).record(names, start, forcing * (count - 1))


def _forcing_period(cell: Cell, name: str) -> float:
    """Return the period that stands in for a section, or say what to draw or set instead."""
    if not cell.flow:
        lone = "" if cell.sizes else f' With variable = "{name}" alone, that is its return map.'
        raise InputError(f'A map has no section. Try "portrait".{lone}')
    if forcing := periods(cell, ())[1]:
        return forcing
    raise InputError(
        f'This sweep has no section. Run it with, say, section = {{ peaks = "{name}" }} '
        'in [settings], or try "portrait".'
    )


def _without_error(cell: Cell, name: str, values: NDArray) -> NDArray:
    """Return crossings as a constant where only error moves them, also at a threshold of 0."""
    keys = f"{name}_min", f"{name}_max"
    if name in _held(cell.sweep.model) and all(key in cell.stored for key in keys):
        low, high = (float(cell.stored[key]) for key in keys)
        if np.abs(values).max() <= _LOCATED * (high - low):
            return np.zeros_like(values)
    return without_noise(cell, name, values, False)


def _stored(cell: Cell, names: tuple[str, ...], least: int) -> list[NDArray] | None:
    """Return the stored crossings, if there are enough and no selection has cut them."""
    length = cell.sweep.settings.tail
    tails = [cell.stored.get(f"{name}_tail") for name in names]
    whole = [z for z in tails if z is not None and dict(z.sizes) == {"time": length, **cell.sizes}]
    if length < least or len(whole) < len(names):
        return None
    return [tail.transpose("time", *cell.sizes).values.reshape(length, -1) for tail in whole]


def _run_on(cell: Cell, names: tuple[str, ...], count: int, start: float) -> list[NDArray]:
    sweep = cell.sweep
    _, state = cell.record(list(sweep.model.state), start, 0)
    from regimap.regimes.replay import next_crossings  # This loads LLVM, so only now.

    previous = cell.previous() if sweep.model.delays else None
    found = next_crossings(
        sweep.model, sweep.settings, cell.inputs(), sweep.habitat, state, start, count, previous
    )
    return [found[name] for name in names]
