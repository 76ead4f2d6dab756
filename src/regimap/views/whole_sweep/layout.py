"""What a picture shows: the user's choices, then the sweep's `[plot]`, then what suits the grid."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from regimap.errors import InputError, did_you_mean
from regimap.expressions import graph
from regimap.expressions.parse import parse
from regimap.regimes.outputs import GROUPING, declare
from regimap.views.lookup import along, flags_of, is_output, is_scattered
from regimap.views.one_cell.sections import free_variables

if TYPE_CHECKING:
    import xarray as xr

    from regimap.sweeps.sweep import Sweep
    from regimap.views.whole_sweep.options import Options

_MOST_PANELS_UNASKED = 6

OF_POINTS = ("n_attractors", "basin_entropy")
"""The outputs that sum up all initial conditions of a parameter point."""


@dataclass(frozen=True)
class Layout:
    """The kind of picture, and the part that each name plays. `dims` vary within a panel."""

    kind: str
    x: str
    y: str
    color: str
    dims: tuple[str, ...]
    facet: str | None


def known_names(ds: xr.Dataset, sweep: Sweep) -> list[str]:
    """List every output and input that has a value in each cell."""
    model = sweep.model
    inputs = (*sweep.fixed, *sweep.expressions, *model.parameters, *(f"{x}_0" for x in model.state))
    copies = {f"whole_{name}" for name in sweep.arrays}  # Of site arrays, kept for replays.
    stored = [name for name in ds.data_vars if name not in copies]
    return list(dict.fromkeys(map(str, (*stored, *sweep.dims, *sweep.arrays, *inputs))))


def suggest(
    ds: xr.Dataset, sweep: Sweep, asked: Options
) -> tuple[str | None, str | None, str | None]:
    """Fill in the x, y and color that basins or a tail call for. `choose` does the rest."""
    x, y, color, facet = asked.x, asked.y, asked.color, asked.facet
    plot, basins = sweep.plot, sweep.settings.basins or ()
    free = [dim for dim in sweep.dims if ds.sizes[dim] > 1 and dim != facet]
    starts, points = [d for d in free if d in basins], [d for d in free if d not in basins]
    grouped = bool(basins) and "attractor" in ds
    listed = plot.get("y", "")
    special = is_diagram(ds, sweep, listed) or (grouped and listed in ("share", *OF_POINTS))
    if special and y is None and color is None and x in (None, *points) and points:
        return x, listed, None
    if not grouped:
        tail = f"{sweep.settings.observed or free_variables(sweep.model)[0]}_tail"
        lone = len(free) == 1 and free[0] != "seed" and not is_scattered(ds, sweep, free[0])
        unasked = not (y or color or facet or listed in ds.data_vars or "color" in plot)
        if lone and unasked and x in (None, free[0]) and is_diagram(ds, sweep, tail):
            y = tail
        return x, y, color
    if y == "share" or is_diagram(ds, sweep, y) or y in OF_POINTS:
        return x, y, color
    if color is None and plot.get("color") in OF_POINTS and points and not {x, y} & {*starts}:
        color = plot["color"]
    if color in OF_POINTS:
        return x, y, color
    sides = [x or plot.get("x"), y or plot.get("y")]
    if not any(side in starts for side in sides) and color is None and "color" not in plot:
        if len(points) > 1 and sides[1] in (None, *points) and "n_attractors" in ds:
            return x, y, "n_attractors"
        plane = len(starts) > 1 and sides[0] is None
        if len(points) == 1 and sides[1] is None and sides[0] in (None, *points) and not plane:
            return x, "share", None
    if sides == [None, None]:
        drawn = [f"{v}_0" for v in sweep.model.state if f"{v}_0" in sweep.expressions]
        drawn = [n for n in drawn if not sweep.by_site(n) and "seed" in _dims_of(ds, sweep, n)]
        if len(starts) > 1:
            x, y = [d for d in starts if d in sorted(starts, key=lambda d: -ds.sizes[d])[:2]]
        elif starts == ["seed"] and drawn and not points:
            x, y = drawn[0], drawn[1] if len(drawn) > 1 else None
    if color is None and plot.get("color") in (None, *OF_POINTS):
        color = "attractor" if starts and not {x, y} <= {*points} else "period"
    if color == "attractor" and len(free) == 1 and y is None and listed not in ds.data_vars:
        y = next((f"{v}_mean" for v in sweep.model.state if f"{v}_mean" in ds), None)
    return x, y, color


def is_diagram(ds: xr.Dataset, sweep: Sweep, y: str | None) -> bool:
    """Tell whether `y` is a stored tail, of more than one step."""
    tails = [f"{name}_tail" for name in (*sweep.model.state, *sweep.model.observe)]
    return y in tails and y in ds.attrs["outputs"] and y in ds and "time" in ds[y].dims


def along_one(ds: xr.Dataset, sweep: Sweep, asked: Options, kind: str) -> Layout:
    """Lay out shares or a bifurcation diagram: one axis across, and initial conditions pooled."""
    x, y, facet = asked.x, str(asked.y), asked.facet
    basins = sweep.settings.basins or ()
    axes = [dim for dim in sweep.dims if dim not in basins]
    if kind == "diagram" and (x in basins or all(ds.sizes[dim] == 1 for dim in axes)):
        axes = list(sweep.dims)
    if not axes:
        raise InputError(f'y = "{y}" is drawn along a parameter axis, and this sweep has none.')
    if x is None:
        liked = (sweep.plot.get("x"), sweep.settings.inherit)
        x = max(axes, key=lambda d: (d != facet, ds.sizes[d] > 1, d in liked, ds.sizes[d]))
    _check("x", x, axes, f'an axis that "{y}" can be drawn along')
    rest = [dim for dim in axes if dim != x]
    if facet and kind == "diagram":
        raise InputError(
            f'A bifurcation diagram has one panel. Use select for "{facet}", not facet.'
        )
    if facet:
        _check("facet", facet, rest, "another parameter axis")
    elif facet is None and kind == "shares":
        facet = next((dim for dim in rest if 1 < ds.sizes[dim] <= _MOST_PANELS_UNASKED), None)
    pooled = [dim for dim in sweep.dims if dim in basins and dim != x]
    return Layout(kind, x, y, "attractor", (x, *pooled), facet or None)


def over_points(ds: xr.Dataset, sweep: Sweep, asked: Options, summary: str) -> Options:
    """Place one of `OF_POINTS` over the parameter axes: upward along one, as colour over two."""
    x, y, color, facet = asked.x, asked.y, asked.color, asked.facet
    points = [dim for dim in sweep.dims if dim not in sweep.settings.basins]
    if not points or {x, y, facet} & ({*sweep.dims} - {*points}):
        raise InputError(
            f'"{summary}" has one value for all initial conditions, so it is drawn over '
            "parameter axes. For one point, see ds.regimap.attractors()."
        )
    if y is None and sum(ds.sizes[dim] > 1 for dim in points if dim != facet) < 2:
        y, color = summary, None
    if y == summary:
        color = next(n for n in (color, *OF_POINTS) if n in OF_POINTS and n in ds)
    if y is None:  # The sweep's own y may be an initial condition, or an output of one.
        plane = choose(ds, sweep, replace(asked, y=None, color="regime"))
        rest = [dim for dim in points if dim not in (plane.x, facet)]
        y = plane.y if plane.y in rest else max(rest, key=lambda dim: ds.sizes[dim])
    # The sweep's mask judges single orbits, so only one that is asked for applies.
    return replace(asked, y=y, color=color, mask=asked.mask or "")


def choose(ds: xr.Dataset, sweep: Sweep, asked: Options) -> Layout:
    """Fill in what is None. A default gives way to a choice, and to an axis of one value."""
    _check_choices(ds, sweep, asked)
    taken = (asked.x, asked.y, asked.facet)
    free = [dim for dim in sweep.dims if ds.sizes[dim] > 1]
    facet = asked.facet
    if facet is None and sweep.plot.get("facet") in free and sweep.plot["facet"] not in taken:
        facet = sweep.plot["facet"]
    x, y = _sides(ds, sweep, replace(asked, facet=facet))
    y, color = _up_and_colour(ds, sweep, asked, x, y)

    varying = {*_dims_of(ds, sweep, x), *_dims_of(ds, sweep, y)}
    if is_output(ds, sweep, x) and is_output(ds, sweep, y):
        varying = set(sweep.dims) - {facet}
    spread = x in free and "seed" in free and "seed" not in (x, facet) and _is_number(ds, sweep, y)
    if spread:
        varying.add("seed")
    if facet in varying:
        if facet in taken:
            raise InputError(f'facet = "{facet}" leaves no axis to draw in a panel. Drop it.')
        facet = ""
    rest = [dim for dim in free if dim not in varying]
    if facet is None and rest and ds.sizes[rest[0]] <= _MOST_PANELS_UNASKED:
        facet = rest[0]
    if x in sweep.dims and y in sweep.dims:
        return Layout("map", x, y, color, (y, x), facet or None)
    if spread:
        return Layout("ensemble", x, y, color, ("seed", x), facet or None)
    dims = tuple(dim for dim in sweep.dims if dim in varying)
    return Layout("curve" if dims == (x,) else "scatter", x, y, color, dims, facet or None)


def _check_choices(ds: xr.Dataset, sweep: Sweep, asked: Options) -> None:
    if not sweep.dims:
        raise InputError(
            "This result is one cell, with no axis to draw. Give a value in [grid] a range, "
            "or look at the cell with regimap info, regimap plot --kind or ds.regimap.plot_cell()."
        )
    for role, name in (("x", asked.x), ("y", asked.y), ("color", asked.color)):
        if name is not None:
            _check_orbit(role, name, ds, sweep)
            _check(role, name, known_names(ds, sweep))
    if asked.facet:
        _check("facet", asked.facet, sweep.dims, "an axis")
    taken = [name for name in (asked.x, asked.y, asked.facet) if name]
    if len(set(taken)) < len(taken):
        raise InputError("x, y and facet must differ from one another.")


def _sides(ds: xr.Dataset, sweep: Sweep, asked: Options) -> tuple[str, str | None]:
    """Return what runs across and up. There is no y yet if only one input varies."""
    x, y, plot = asked.x, asked.y, sweep.plot
    free = [dim for dim in sweep.dims if ds.sizes[dim] > 1]
    inputs = [plot[k] for k in "xy" if k in plot and {*_dims_of(ds, sweep, plot[k])} & {*free}]
    # The longest axes make the picture, in the order of the file.
    # Seeds only repeat an experiment, so they come last.
    longest = sorted(free, key=lambda dim: (dim == "seed", -ds.sizes[dim]))[:2]
    for dim in sorted(free, key=lambda dim: (dim not in longest, dim == "seed")):
        inputs += along(ds, sweep, dim) if is_scattered(ds, sweep, dim) else [dim]

    def next_input(other: str | None) -> str | None:
        used = {asked.facet} if asked.facet else set()
        if other is not None:  # Samples have several values along their one dimension.
            dims = _dims_of(ds, sweep, other)
            used |= {d for d in dims if d == other or not is_scattered(ds, sweep, d)}
        fits = (n for n in inputs if n != other and not set(_dims_of(ds, sweep, n)) <= used)
        return next(fits, None)

    if x is None:
        x = next_input(y) or next((d for d in (*free, *sweep.dims) if d != y), None)
    if x is None:
        raise InputError(f'y = "{y}" is the only axis. Give it as x, or name an output as x.')
    if y is None:
        listed = plot.get("y", "")
        y = listed if is_output(ds, sweep, listed) and listed != x else next_input(x)
    return x, y


def _up_and_colour(
    ds: xr.Dataset, sweep: Sweep, asked: Options, x: str, y: str | None
) -> tuple[str, str]:
    """Choose the colour, and draw a number upward where no second input is worth that place.

    Against a `seed` axis, that number is `color`, or else the first label's patch count,
    `synchrony` or `lyapunov`. A category as `color`, or `y="seed"`, keeps a row for each seed.
    """
    plot, color, known = sweep.plot, asked.color, known_names(ds, sweep)
    taken = (asked.x, asked.y, asked.facet)
    periods = "period" if "period" in ds else "regime"
    if color is None:
        color = plot.get("color", periods)
        declared = declare(sweep.model, sweep.habitat, sweep.settings.tail)
        if color not in known and color in declared:  # Left out by `outputs`.
            color = periods
        _check("[plot] color", color, known)

    # Seeds have no order to show: sum them up, unless a category was asked for.
    if y == "seed" and y not in (*taken, plot.get("y")) and x in sweep.dims:
        if _is_number(ds, sweep, color) and color != "lag":
            y, color = color, "sync" if "sync" in ds and sweep.habitat else periods
        elif asked.color is None and "color" not in plot:
            numbers = (*(f"{n}_patches" for n in sweep.model.labels), "synchrony", "lyapunov")
            y = next((name for name in numbers if _is_number(ds, sweep, name)), y)
    # Along one axis a number is best read off the other, with the regimes as colours.
    listed = y is not None and y == plot.get("y") and is_output(ds, sweep, y) and y not in taken
    real = is_output(ds, sweep, color) and ds[color].dtype.kind == "f"
    if real and (y is None or (listed and asked.color is not None)):
        return color, periods
    return y or next(name for name in ("lyapunov", "period", "regime") if name in ds), color


def _is_number(ds: xr.Dataset, sweep: Sweep, name: str) -> bool:
    return is_output(ds, sweep, name) and not flags_of(ds, name) and not name.endswith("period")


def _dims_of(ds: xr.Dataset, sweep: Sweep, name: str) -> list[str]:
    """List the axes along which an input varies. An output has none of its own."""
    found: list[str] = []
    queue = [name]
    for entry in queue:
        if entry in sweep.dims:
            found.append(entry)
        elif entry in sweep.arrays:
            found += [str(dim) for dim in ds[entry].dims if dim in sweep.dims]
        elif entry in sweep.expressions:
            node = parse(
                sweep.expressions[entry], entry, known_names(ds, sweep), strict=False, entry=entry
            )
            queue += [used for used in (*graph.names([node]), "seed") if used not in queue]
    return found


def _check_orbit(role: str, name: str, ds: xr.Dataset, sweep: Sweep) -> None:
    """Say how to get at a variable or an output that the model has, but the result lacks."""
    moving = (*sweep.model.state, *sweep.model.observe)
    if name in known_names(ds, sweep):
        return
    if name in moving:
        raise InputError(
            f'{role} = "{name}" changes along the orbit: use {name}_min, {name}_max or '
            f"{name}_mean. For one cell's orbit, use plot_cell (--cell)."
        )
    if name in [f"{x}_tail" for x in moving] and not sweep.settings.tail:
        raise InputError(
            f'{role} = "{name}" is not stored, since the setting tail is 0. '
            "Run the sweep with, say, tail=200 (--set tail=200)."
        )
    if needs := _needed_for(name, sweep):
        raise InputError(f'{role} = "{name}" is not stored. Run the sweep with {needs}.')


def _needed_for(name: str, sweep: Sweep) -> str:
    """Name what the sweep lacks to store an output, or "" if nothing would do."""
    model, habitat, first = sweep.model, sweep.habitat, next(iter(sweep.model.state))
    if name in GROUPING and not sweep.settings.basins:
        return f'an axis of initial conditions, such as {first}_0, and basins = ["{first}_0"]'
    if name in declare(model, habitat):
        listed = sweep.settings.outputs
        return "" if listed and name in listed else f'"{name}" in the setting outputs'
    some = graph.name(first)
    if model.kind == "flow" and name in declare(replace(model, section={"peaks": some}), habitat):
        return f'a section, such as section = {{ peaks = "{first}" }}'
    if name in declare(replace(model, equilibria={"where": some}), habitat):
        return "the table [equilibria]"
    return ""


def _check(role: str, name: str, known: Collection[str], what: str = "stored or swept") -> None:
    if name not in known:
        raise InputError(f'{role} = "{name}" is not {what}. {did_you_mean(str(name), known)}')
