"""A phase plane: the curves on which one variable does not change, and the equilibria.

The curves are sign changes on a grid, less poles and jumps, so a zero that only touches is missed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from contourpy import contour_generator
from numpy.typing import NDArray

from regimap import limits
from regimap.errors import InputError
from regimap.expressions import graph
from regimap.expressions.evaluate import evaluate
from regimap.regimes.outputs import Stability
from regimap.sweeps.sweep import Sweep
from regimap.views.colours.colouring import Stroke
from regimap.views.notation import join, short_symbol
from regimap.views.one_cell.angles import wrapped
from regimap.views.one_cell.cell import Cell
from regimap.views.view import Line, View

_GRID = 400
_BISECTIONS = 12
_NULLCLINES = (("#d55e00", ()), ("#1b7f6b", (5, 2)))
_MARKERS = {
    Stability.stable_node: ("circle", "#000000"),
    Stability.stable_focus: ("diamond", "#000000"),
    Stability.saddle: ("square", "#b0b0b0"),
    Stability.unstable_node: ("circle", "#ffffff"),
    Stability.unstable_focus: ("diamond", "#ffffff"),
    Stability.neutral: ("triangle", "#b0b0b0"),
}

Range = tuple[float, float]


def obstacle(sweep: Sweep, names: Sequence[str]) -> str:
    """Say why a sweep has no nullclines in these variables, or "" if it has."""
    model = sweep.model
    obstacles = {
        "one site, and this sweep has a habitat": sweep.habitat is not None,
        f"a model of two variables, and this has {len(model.state)}": len(model.state) != 2,
        f"the variables {' and '.join(model.state)}": sorted(names) != sorted(model.state),
        "formulas, and this model is an opaque function": model.opaque,
        "a flow without delays, whose state is a point of the plane": bool(model.delays),
        "equations without noise": model.noisy,
        "equations that do not read t": "t" in graph.names(model.equations.values()),
    }
    return next((words for words, applies in obstacles.items() if applies), "")


def check(cell: Cell, names: Sequence[str]) -> None:
    """Refuse a cell that has no nullclines."""
    if words := obstacle(cell.sweep, names):
        raise InputError(f'"nullclines" needs {words}. Try "portrait".')


def with_nullclines(portrait: View, cell: Cell, names: Sequence[str]) -> View:
    """Add the nullclines and the equilibria to a portrait, and widen it to hold them."""
    inputs = cell.inputs()
    values = {name: array[0] for name, array in inputs.items()}
    kinds, points = _equilibria(cell, names, inputs)
    turns, sides, spans = _unwrapped(cell, inputs), [portrait.x, portrait.y], []
    for i, name in enumerate(names):
        orbit, start = sides[i].values, values[f"{name}_0"]
        bounds = cell.sweep.model.bounds.get(name, (-np.inf, np.inf))
        if turn := cell.turn(name):
            # The portrait's own turn. An orbit that rests near 0 belongs in the middle, too.
            centred = (orbit < 0).any() or not (orbit > turn / 4).any()
            low = -turn / 2 if centred else 0.0
            if (orbit < low).any() or (orbit > low + turn).any():  # It is a wide swing.
                low = (np.nanmin(orbit) + np.nanmax(orbit) - turn) / 2
            points[i], start = wrapped(points[i], turn, low), wrapped(start, turn, low)
            bounds = low, low + turn
        elif name in turns:
            orbit, points[i], start = _in_one_turn(turns[name], cell.flow, orbit, points[i], start)
            sides[i] = replace(sides[i], values=orbit)
        shown = np.r_[() if cell.failure else orbit.ravel(), points[i], start]
        spans.append(_span(shown, *bounds))
    lines = list(portrait.lines)
    for name, (colour, dashes) in zip(names, _NULLCLINES, strict=True):
        symbol = short_symbol(cell.sweep, name)
        label = join(symbol, " nullcline" if cell.flow else " unchanged")
        curves = zeros(partial(_change, cell, name, names, values), *spans)
        lines += [Line(0, x, y, Stroke(label, colour, dashes)) for x, y in curves]
    for kind, (marker, fill) in _MARKERS.items():
        if (some := kinds == kind).any():
            stroke = Stroke(kind.name.replace("_", " "), fill, casing="#000000", marker=marker)
            lines.append(Line(0, points[0, some], points[1, some], stroke))
    return replace(portrait, x=sides[0], y=sides[1], lines=tuple(lines), frame=(spans[0], spans[1]))


def _unwrapped(cell: Cell, inputs: dict[str, NDArray]) -> dict[str, float]:
    """Return the turn of each angle that the model does not declare."""
    from regimap.regimes.preparation.cells import group_of  # This loads LLVM, so only now.

    group = group_of(cell.sweep.model, cell.sweep.settings, None, inputs)
    model = group.model
    return {x: evaluate([model.periodic[x]], group.values)[0].item() for x in model.unwrapped}


def _in_one_turn(turn: float, joined: bool, orbit: NDArray, *others: NDArray) -> list[NDArray]:
    """Wrap angles into the turn about an orbit that swings, or else into that from 0."""
    finite = orbit[np.isfinite(orbit)]
    low = 0.0
    if len(finite) and np.ptp(finite) < 0.9 * turn:
        low = ((finite.min() + finite.max()) / 2 + turn / 2) % turn - turn
    orbit, *rest = ((z - low) % turn + low for z in (orbit, *others))
    wraps = abs(np.diff(orbit, prepend=orbit[..., :1])) > turn / 2
    return [np.where(wraps & joined, np.nan, orbit), *rest]


def zeros(function: Callable[[NDArray, NDArray], NDArray], x: Range, y: Range) -> list[NDArray]:
    """Return the curves on which a function passes through 0, but not through a pole or a jump."""
    across, up = np.linspace(*x, _GRID), np.linspace(*y, _GRID)
    grid = np.ma.masked_invalid(function(*np.meshgrid(across, up)))
    curves = []
    for points in contour_generator(across, up, grid, line_type="Separate").lines(0):
        # Each point lies between two nodes of the grid. Bisect, and see if the gap closes.
        corner, step = np.array([[x[0]], [y[0]]]), np.array([np.diff(x), np.diff(y)]) / (_GRID - 1)
        place = (np.asarray(points).T - corner) / step
        low, high = (corner + step * z for z in (np.floor(place + 1e-9), np.ceil(place - 1e-9)))
        gap = abs(function(*high) - function(*low))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            beyond = np.sign(function(*middle)) == np.sign(function(*low))
            low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
        closed = abs(function(*high) - function(*low)) <= gap / 4
        if closed.sum() > 1:
            curves.append(np.where(closed, (low + high) / 2, np.nan))
    return curves


def _change(
    cell: Cell, name: str, names: Sequence[str], values: dict[str, NDArray], *state: NDArray
) -> NDArray:
    """Return a variable's rate of change, or its change in one step."""
    model, at = cell.sweep.model, dict(zip(names, state, strict=True))
    (change,) = evaluate([model.equations[name]], values | at)
    if not cell.flow:
        change = change - at[name]
        if name in model.periodic:
            (turn,) = evaluate([model.periodic[name]], values)
            change = (change + turn / 2) % turn - turn / 2
    return np.broadcast_to(np.where(np.isfinite(change), change, np.nan), state[0].shape)


def _equilibria(
    cell: Cell, names: Sequence[str], inputs: dict[str, NDArray]
) -> tuple[NDArray, NDArray]:
    """Return their kinds and places: from the store if it holds them all, and else by a search."""
    model, stored = cell.sweep.model, cell.stored
    keys = ["stability", *(f"{name}_equilibrium" for name in names)]
    if model.is_driven:  # Its events move an orbit off them.
        return np.empty(0), np.empty((2, 0))
    whole = model.equilibria and all(key in stored for key in (*keys, "n_equilibria"))
    if whole and int(stored["n_equilibria"]) <= stored.sizes.get("equilibrium", 0):
        kinds, *points = (stored[key].values for key in keys)
    else:
        from regimap.regimes.cells import classify  # This loads LLVM, so only now.

        search = {"where": graph.as_node(1)} | model.equilibria
        search["most"] = graph.as_node(limits.EQUILIBRIA)
        found = classify(replace(model, equilibria=search), cell.sweep.settings, inputs)
        kinds, *points = (found[key][0] for key in keys)
    return kinds, np.array(points)


def _span(points: NDArray, least: float, most: float) -> Range:
    """Return a range about the points. It reaches just past a bound, where a nullcline may lie."""
    points = points[np.isfinite(points)]
    low, high = float(points.min()), float(points.max())
    room = 0.25 * (high - low if high - low > 1e-6 * abs(high) else abs(high) or 1)
    low, high = max(low - room, min(least, low)), min(high + room, max(most, high))
    return low - 0.03 * (high - low), high + 0.03 * (high - low)
