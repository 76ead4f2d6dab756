"""The cells that one picture shows, loaded and coloured. Nothing here draws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from regimap.catalogs.reading import sweep_of
from regimap.errors import InputError
from regimap.expressions.graph import Node, names
from regimap.expressions.parse import parse
from regimap.regimes.labels import check_condition, evaluate_condition
from regimap.regimes.outputs import Regime, declare
from regimap.views.captions import fact, inputs_held
from regimap.views.cells import flags_of, nearest, read
from regimap.views.colouring import Colouring, colour_cells
from regimap.views.density import Density, density_of, maxima
from regimap.views.layout import (
    OF_POINTS,
    Layout,
    along_one,
    choose,
    is_diagram,
    known_names,
    suggest,
)
from regimap.views.spacing import is_logarithmic

if TYPE_CHECKING:
    import xarray as xr

    from regimap.sweeps.sweep import Sweep
    from regimap.views.basins import Mark

MOST_PANELS = 12
MOST_ACROSS = 2048
"""The most cells along a side of a map. Past it, every n-th cell stands for its neighbours."""
MOST_POINTS = 250_000
MOST_TAIL_VALUES = 2**24


@dataclass(frozen=True)
class Axis:
    """One side of a panel. A grid axis has sorted values; anything else has one per cell."""

    name: str
    label: str
    values: NDArray
    log: bool
    flags: dict[int, str]


@dataclass(frozen=True)
class View:
    """A picture's content. Cells are indexed by panel, then by (y, x) in a map, or else flat.

    An ensemble has (seed, x) in place of (y, x), and lines have one colour each.
    `findings` are one cell's labels. The panels of an `animated` view are its frames.
    The points of a `joined` orbit lie on one curve. `marks` lie on top of the cells.
    An orbit diagram has a `density`, the `direction` in which it inherits, and a view `below`.
    """

    kind: str
    x: Axis
    y: Axis
    colouring: Colouring
    panels: tuple[str, ...]
    title: str
    facts: tuple[str, ...]
    findings: tuple[str, ...] = ()
    animated: bool = False
    joined: bool = False
    marks: tuple[Mark, ...] = ()
    density: Density | None = None
    direction: int = 0
    below: View | None = None


def view_of(
    ds: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    color: str | None = None,
    *,
    facet: str | None = None,
    mask: str | None = None,
    mask_label: str | None = None,
    select: Mapping[str, Any] | None = None,
    title: str | None = None,
) -> View:
    """Choose the cells of a picture, read only those, and colour them."""
    if empty := [dim for dim, size in ds.sizes.items() if size == 0]:
        raise InputError(f'There is no cell to draw: the selection along "{empty[0]}" is empty.')
    sweep = sweep_of(ds)
    if "regime" not in ds:
        raise InputError('A figure needs "regime", which tells which cells are done. Keep it.')
    members = [d for d in ("exponent", "time", "site", "row", "col") if d in ds.dims]
    members = [dim for dim in members if dim not in sweep.dims]
    chosen = nearest(ds, sweep, select or {}, [*sweep.dims, *members])
    # A sample or an exponent is known by its number, which must outlast the selection.
    ds = ds.assign_coords({d: np.arange(n) for d, n in ds.sizes.items() if d not in ds.coords})
    whole = ds
    ds = ds.isel({d: _as_slice(np.array(kept)) for d, kept in chosen.items() if d in sweep.dims})
    title = (sweep.title or sweep.model.title or sweep.model.name) if title is None else title
    if "time" not in chosen or "time" in sweep.dims or sweep.settings.basins:
        x, y, color = suggest(ds, sweep, x, y, color, facet)
    if y == "share" and y not in known_names(ds, sweep):
        if mask or color not in (None, "attractor"):
            raise InputError('y = "share" is coloured by branch. Leave out color and mask.')
        return _shares(ds, sweep, along_one(ds, sweep, x, y, facet, "shares"), title)
    if y and is_diagram(ds, sweep, y) and "time" not in chosen and x in (None, *sweep.dims):
        layout = along_one(ds, sweep, x, y, facet, "diagram")
        sites = {dim: chosen.get(dim) for dim in members if dim != "time"}
        view = _diagram(ds, sweep, layout, sites, title, whole[layout.x].values)
        if "lyapunov" not in ds:
            return view
        ds, pooled = _reduce(ds, sweep, layout)[0], layout.dims[1:]
        color = color or ("period" if "period" in ds else "regime")
        look: dict[str, Any] = {"facet": "", "mask": mask, "mask_label": mask_label}
        if any(ds.sizes[dim] > 1 for dim in pooled):  # No one start speaks for them all.
            return view
        return replace(view, below=view_of(ds, layout.x, "lyapunov", color, **look))
    basins = [dim for dim in sweep.dims if dim in sweep.settings.basins]
    count = math.prod(whole.sizes[dim] for dim in basins)
    summary = next((n for n in (y, color) if n in OF_POINTS and n in ds), None)
    summary = summary if sweep.settings.basins else None
    if summary:
        points = [dim for dim in sweep.dims if dim not in basins]
        if not points or {x, y, facet} & {*basins}:
            raise InputError(
                f'"{summary}" has one value for all starts, so it is drawn over parameter axes. '
                "For one point, see ds.regimap.attractors()."
            )
        ds = ds.isel({dim: slice(0, 1) for dim in basins})
        if y is None and sum(ds.sizes[dim] > 1 for dim in points if dim != facet) < 2:
            y, color = summary, None
        if y == summary:
            color = next(n for n in (color, *OF_POINTS) if n in OF_POINTS and n in ds)
        if y is None:  # The sweep's own y may be a start, or an output of one.
            plane = choose(ds, sweep, x, None, "regime", facet)
            rest = [dim for dim in points if dim not in (plane.x, facet)]
            y = plane.y if plane.y in rest else max(rest, key=lambda dim: ds.sizes[dim])
    ds, member = _one_member(ds, sweep, {dim: chosen.get(dim) for dim in members})
    several = [dim for dim, kept in chosen.items() if len(kept) > 1]
    layout = choose(ds, sweep, x, y, color, facet)
    for dim in several:
        if dim not in (*layout.dims, layout.facet):
            if facet is not None or dim in members or layout.facet in several:
                raise InputError(f'select gives "{dim}" several values, but it is not drawn.')
            layout = choose(ds, sweep, x, y, color, dim)
    ds, notes = _reduce(ds, sweep, layout)
    sweep = sweep_of(ds)

    if summary and mask is None:
        mask = ""  # The sweep's mask judges single starts.
    if mask is None and (mask := sweep.plot.get("mask")):
        mask_label = mask_label or sweep.plot.get("mask_label")
        if lacking := _lacking(ds, sweep, mask):
            mask = None
            notes.append(f"no mask: {lacking} is not stored")
    condition = _condition(ds, sweep, mask) if mask else None
    needed = [] if condition is None else names([condition])
    shown = [layout.color, *(name for name in (layout.x, layout.y) if name not in sweep.dims)]
    if layout.kind == "scatter":
        shown += [layout.x, layout.y]
    for name in (*shown, *needed):
        if name in (*sweep.arrays, *sweep.expressions) and sweep.by_site(name):
            raise InputError(f'"{name}" differs from site to site, so a cell has no one value.')
    notes += dict.fromkeys(note for name in (*shown, *needed) for note in member.get(name, ()))
    coupled = sweep.habitat is not None
    cycles = coupled and layout.color == "lag" and "period" in ds and sweep.model.kind == "map"
    counts = (
        "n_clusters",
        "n_domains",
        "n_solitary",
        *(f"{n}_patches" for n in sweep.model.labels),
    )
    values = read(ds, sweep, ["regime", *shown, *needed, *(["period"] if cycles else [])])

    def arrange(array: NDArray) -> NDArray:
        first = [sweep.dims.index(d) for d in (layout.facet, *layout.dims) if d is not None]
        array = np.moveaxis(np.broadcast_to(array, sweep.shape), first, range(len(first)))
        within = [ds.sizes[dim] for dim in layout.dims]
        return array.reshape(
            -1, *(within if layout.kind in ("map", "ensemble") else [math.prod(within)])
        )

    regime = arrange(np.nan_to_num(values["regime"]))  # What `ds.where` blanks is empty too.
    if summary:  # What one start did says nothing of the point.
        regime = arrange(np.where(values[summary] >= 0, Regime.periodic, Regime.pending))
    masked = None
    if condition is not None:
        flags = {name: tuple(words.values()) for name in needed if (words := flags_of(ds, name))}
        masked = arrange(evaluate_condition(condition, values, flags, "mask"))
    quantities = (*sweep.model.state, *sweep.model.observe)
    colouring = colour_cells(
        layout.color,
        arrange(values[layout.color]),
        regime,
        title="period, with lag as subscript" if cycles else _label(ds, sweep, layout.color),
        flags=flags_of(ds, layout.color),
        is_period=layout.color in [f"{quantity}_period" for quantity in quantities],
        is_count=(coupled and layout.color in counts) or layout.color == "n_attractors",
        flow=sweep.model.kind == "flow",
        lag_of=arrange(values["period"]) if cycles else None,
        mask=masked,
        mask_label=mask_label or mask or "",
    )

    marks: tuple[Mark, ...] = ()
    if layout.color == "attractor" and sweep.settings.basins:
        from regimap.views.basins import Basins

        found = Basins(whole, ds, sweep, layout)
        numbers, hidden = arrange(values["attractor"]), mask_label or mask or ""
        colouring, marks = found.colour(arrange, numbers, regime, masked, hidden), found.marks()
        if not found.along and any(whole.sizes[d] > 1 for d in basins if d not in layout.dims):
            notes.append(f"shares of all {count:,} starts")
    stated = layout
    if summary:
        complete = sweep_of(whole).identity().items() & whole.attrs["identity"].items()
        if all(f"grid.{dim}" in dict(complete) for dim in sweep.settings.basins):
            notes.append(f"{count:,} starts a point")  # A selection would not tell how many.
        stated = replace(layout, dims=(*layout.dims, *(d for d in basins if d not in layout.dims)))

    def axis(name: str) -> Axis:
        on_grid = name in sweep.dims and layout.kind != "scatter"
        numbers = ds[name].values if on_grid else arrange(values[name])
        is_input = name not in ds.data_vars or name in sweep.arrays
        if not is_input:  # The fill of a pending cell is no value.
            blank = regime == Regime.pending
            if coupled and name in (*counts, "lag"):
                blank |= (regime == Regime.diverged) | (numbers < 0)
            numbers = np.where(blank, np.nan, numbers)
        flags = {c: w.replace("_", " ") for c, w in flags_of(ds, name).items() if c in numbers}
        log = is_input and is_logarithmic(numbers)
        return Axis(name, _label(ds, sweep, name), numbers, log, flags)

    if layout.kind == "ensemble":
        notes.append(f"mean and standard deviation over {ds.sizes['seed']} seeds")
    panels = [""]
    if layout.facet is not None:
        panels = [fact(layout.facet, value) for value in ds[layout.facet].values]
    return View(
        layout.kind,
        axis(layout.x),
        axis(layout.y),
        colouring,
        tuple(panels),
        title,
        (*_facts(ds, sweep, stated), *notes),
        marks=marks,
    )


def _shares(ds: xr.Dataset, sweep: Sweep, layout: Layout, title: str) -> View:
    """Stack the branches' shares of the starts along one axis."""
    from regimap.views.basins import Basins

    ds, notes = _reduce(ds, sweep, layout)
    colouring, shares = Basins(ds, ds, sweep_of(ds), layout).shares(layout.x)
    notes.append(f"{math.prod(ds.sizes[dim] for dim in layout.dims[1:]):,} starts a point")
    facet, across = layout.facet, ds[layout.x].values
    return View(
        "shares",
        Axis(layout.x, layout.x, across, is_logarithmic(across), {}),
        Axis("share", "share of starts", shares, False, {}),
        colouring,
        tuple(fact(facet, value) for value in ds[facet].values) if facet else ("",),
        title,
        (*_facts(ds, sweep, layout), *notes),
    )


def _diagram(
    ds: xr.Dataset,
    sweep: Sweep,
    layout: Layout,
    sites: Mapping[str, list[int] | None],
    title: str,
    written: NDArray,
) -> View:
    """Show the values that each cell's tail visits. `written` is the axis in its stored order."""
    ds, member = _one_member(ds, sweep, sites)
    ds, notes = _reduce(ds, sweep, layout)
    x, name, pooled = layout.x, layout.y, layout.dims[1:]
    starts = math.prod(ds.sizes[dim] for dim in pooled)
    while ds[name].size > MOST_TAIL_VALUES and any(ds.sizes[dim] > 1 for dim in pooled):
        ds = ds.isel({max(pooled, key=lambda dim: ds.sizes[dim]): slice(None, None, 2)})
    if starts > 1:
        kept = math.prod(ds.sizes[dim] for dim in pooled)
        notes.append(f"{kept:,} of {starts:,} starts" if kept < starts else f"{starts:,} starts")
    last = max(MOST_TAIL_VALUES // ds["regime"].size, 1)
    part = ds[[name, "regime"]].isel(time=slice(-last, None)).compute().transpose(x, ..., "time")
    values, label = part[name].values, name.removesuffix("_tail")
    if sweep.model.kind == "flow":
        regime = part["regime"].transpose(*part[name].dims[:-1]).values
        resting = regime == Regime.fixed_point
        values = maxima(values, resting)
        if (regime[np.isfinite(values).any(axis=-1)] != Regime.fixed_point).any():
            label = f"local maxima of {label}"
        if blind := (np.isfinite(part[name].values).all(-1) & np.isnan(values).all(-1)).sum():
            notes.append(f"{blind} cells have no maximum in their tail")
    across, steps = ds[x].values, np.sign(np.diff(written.astype(float)))
    one_way = sweep.settings.inherit == x and len(set(steps)) == 1
    density = density_of(values.reshape(len(across), -1))
    return View(
        "diagram",
        Axis(x, x, across, is_logarithmic(across), {}),
        Axis(name, label, np.array(density.limits), False, {}),
        Colouring("", (), np.full((1, 1), -1, np.int16)),
        ("",),
        title,
        (*_facts(ds, sweep, layout), *member.get(name, ()), *notes),
        density=density,
        direction=int(steps[0]) if one_way else 0,
    )


def _one_member(
    ds: xr.Dataset, sweep: Sweep, chosen: Mapping[str, list[int] | None]
) -> tuple[xr.Dataset, dict[str, list[str]]]:
    """Leave each output one value a cell: by default the first, but the last along time.

    Also return, by output, what was taken. Inputs keep their sites, which the sweep needs.
    """
    index = {dim: kept[0] if kept else -(dim == "time") for dim, kept in chosen.items()}
    if "exponent" in index:
        ds = ds.isel(exponent=[index.pop("exponent")])
    notes = {}
    for name, array in list(ds.data_vars.items()):
        taken = {dim: i for dim, i in index.items() if dim in array.dims}
        if taken and name in ds.attrs["outputs"]:
            notes[str(name)] = [fact(dim, ds[dim].values[i]) for dim, i in taken.items()]
            ds = ds.assign({name: array.variable.isel(taken)})
    return ds, notes


def _lacking(ds: xr.Dataset, sweep: Sweep, text: str) -> str | None:
    """Return an output that a condition reads, but that this result does not hold."""
    known, declared = (
        known_names(ds, sweep),
        declare(sweep.model, sweep.habitat, sweep.settings.tail),
    )
    used = names([parse(text, "mask", known, strict=False, strings=True)])
    return next((name for name in used if name in declared and name not in known), None)


def _condition(ds: xr.Dataset, sweep: Sweep, text: str) -> Node:
    known, declared = (
        known_names(ds, sweep),
        declare(sweep.model, sweep.habitat, sweep.settings.tail),
    )
    node = parse(text, "mask", known, strict=False, strings=True)
    if lacking := _lacking(ds, sweep, text):
        raise InputError(
            f'mask uses "{lacking}", which this result does not hold. '
            "Add it to the setting outputs, and run the sweep again."
        )
    stored = {n: o for n, o in declared.items() if n in ds.data_vars and n not in sweep.arrays}
    check_condition(node, [name for name in known if name not in stored], stored, "mask")
    return node


def _reduce(ds: xr.Dataset, sweep: Sweep, layout: Layout) -> tuple[xr.Dataset, list[str]]:
    """Keep the cells to draw, in rising order; and say what was left out."""
    index: dict[str, Any] = {}
    notes = []
    panels = 1 if layout.facet is None else min(ds.sizes[layout.facet], MOST_PANELS)
    if layout.kind == "map":
        most = MOST_ACROSS if panels <= 4 else MOST_ACROSS // 2
    elif layout.kind in ("ensemble", "shares", "diagram"):
        most = MOST_ACROSS * (2 if layout.kind == "diagram" else 1)
    else:
        most = int((MOST_POINTS / panels) ** (1 / max(len(layout.dims), 1)))
    for dim in sweep.dims:
        size = ds.sizes[dim]
        order = np.argsort(ds[dim].values, kind="stable")
        if dim == layout.facet:
            kept = order[np.linspace(0, size - 1, panels).round().astype(int)]
        elif layout.kind in ("shares", "diagram") and dim in layout.dims[1:]:
            continue  # The starts are pooled.
        elif dim in layout.dims:
            kept = order[:: math.ceil(size / most)]
        else:
            kept = order[[size // 2]]
        if len(kept) < size and dim in (layout.facet, *layout.dims):
            notes.append(f"{len(kept)} of {size} values of {dim} shown")
        index[dim] = _as_slice(kept)
    return ds.isel(index), notes


def _as_slice(indices: NDArray) -> slice | NDArray:
    """Dask reads a slice chunk by chunk, but shuffles for a list of indices."""
    steps = np.unique(np.diff(indices))
    if len(steps) > 1:
        return indices
    step = int(steps[0]) if len(steps) else 1
    stop = int(indices[-1] + np.sign(step))
    return slice(int(indices[0]), None if stop < 0 else stop, step)


def _facts(ds: xr.Dataset, sweep: Sweep, layout: Layout) -> list[str]:
    """State each input that the picture holds still: selected axes first, defaults included."""
    still = [dim for dim in sweep.dims if dim not in (layout.facet, *layout.dims)]
    held = {dim: ds[dim].values.item() for dim in still}
    held |= {n: ds[n].values.item() for n in sweep.arrays if set(ds[n].dims) <= set(still)}
    return inputs_held(sweep, held)


def _label(ds: xr.Dataset, sweep: Sweep, name: str) -> str:
    """Inputs go by their names, and outputs by their long names."""
    if name not in ds.data_vars or name in sweep.arrays:
        return name
    if name == "spectrum" and "exponent" in ds.coords:
        return f"Lyapunov exponent, spectrum[{ds['exponent'].values.item()}]"
    return str(ds[name].attrs.get("long_name", name))
