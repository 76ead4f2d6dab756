"""A grid: which value each parameter and start takes in each cell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from regimap import limits
from regimap.errors import InputError, did_you_mean
from regimap.expressions import graph
from regimap.expressions.digest import digest
from regimap.expressions.evaluate import evaluate, number
from regimap.expressions.graph import Node
from regimap.expressions.parse import parse, resolve
from regimap.files import as_table, brief
from regimap.models.model import Model
from regimap.sweeps.axes import as_seeds, read_range, read_values
from regimap.sweeps.habitat import SWEPT, Habitat
from regimap.sweeps.settings import SETTINGS


@dataclass
class Grid:
    """Axes, arrays over them, fixed numbers, and formulas of these. Nothing is expanded."""

    defaults: dict[str, float]
    sizes: dict[str, int] = field(default_factory=dict)
    coords: dict[str, np.ndarray] = field(default_factory=dict)
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    expressions: dict[str, str] = field(default_factory=dict)
    derived: dict[str, Node] = field(default_factory=dict)
    sites: dict[str, int] = field(default_factory=dict)
    """The habitat's dimensions. Arrays and formulas may vary along them, but they are no axes."""

    def dims_of(self, name: str) -> set[str]:
        """Return the axes and the habitat's dimensions along which an entry may vary."""
        if name in self.derived:
            node = self.derived[name]
            drawn = {*self.sites, *self.dims_of("seed")} if graph.uses([node], "draw") else set()
            return drawn.union(*map(self.dims_of, graph.names([node])))
        if name in self.arrays:
            return set(self.arrays[name][0])
        return {name} if name in self.coords or name in self.sites else set()

    def by_site(self, name: str) -> bool:
        """Tell whether an entry may differ between the sites of a cell."""
        return not self.dims_of(name).isdisjoint(self.sites)

    def values(self, names: Sequence[str], region: Sequence[slice]) -> dict[str, np.ndarray]:
        """Return the named values in a block of cells, flat and in C order.

        One that varies by site has the shape (cells, sites).
        """
        whole = [slice(None)] * (len(self.sizes) - len(region))
        cuts = dict(zip(self.sizes, (*region, *whole), strict=True))
        shape = tuple(len(range(self.sizes[dim])[cut]) for dim, cut in cuts.items())
        extent = tuple(self.sites.values())
        cuts |= dict.fromkeys(self.sites, slice(None))
        known: dict[str, Any] = self.defaults | self.fixed
        given = {dim: ((dim,), values) for dim, values in self.coords.items()}
        given |= {dim: ((dim,), np.arange(size)) for dim, size in self.sites.items()}
        for name, (dims, array) in (given | self.arrays).items():
            block = array[tuple(cuts[dim] for dim in dims)]
            block = block.transpose([dims.index(dim) for dim in cuts if dim in dims])
            known[name] = block[tuple(slice(None) if dim in dims else None for dim in cuts)]
        site = np.arange(math.prod(extent)).reshape(extent)
        values: dict[str, np.ndarray] = {}
        for by_site in (False, True):  # Apart, since results are broadcast against one another.
            group = [name for name in names if self.by_site(name) == by_site]
            nodes = [self.derived.get(name) or graph.name(name) for name in group]
            results = evaluate(nodes, known, seed=known["seed"], site=site)
            for name, result in zip(group, results, strict=True):
                array = result if name in self.derived else np.asarray(known[name], np.float64)
                if by_site:
                    flat = np.broadcast_to(array, shape + extent).flatten()
                    values[name] = flat.reshape(-1, site.size)
                else:
                    values[name] = _flat(array, shape + (1,) * len(extent))
        return {name: values[name] for name in names}

    def extremes(self, name: str, where: str) -> tuple[float, float]:
        """Return an entry's least and greatest value, expanding only the axes that it reads."""
        dims = self.dims_of(name)
        if math.prod(self.sizes[dim] for dim in dims) > limits.AXIS_LENGTH:
            raise InputError(f"{where} takes over {limits.AXIS_LENGTH:,} values. Make it an axis.")
        region = [slice(None if dim in dims else 1) for dim in self.sizes]
        values = self.values([name], region)[name]
        return number(values.min(), where), number(values.max(), where)

    def identity(self) -> dict[str, str]:
        """Describe each entry exactly. A default and the same number written out are alike."""
        parts = {key: repr(float(value)) for key, value in (self.defaults | self.fixed).items()}
        for key, values in self.coords.items():
            ends = f"from {values[0]:.15g} to {values[-1]:.15g}"
            parts[key] = f"{len(values)} values {ends} ({_bits(values)})"
        for key, (dims, array) in self.arrays.items():
            parts[key] = f"values along {', '.join(dims)} ({_bits(array)})"
        parts |= {key: f"a formula ({digest(node)})" for key, node in self.derived.items()}
        axes = ", ".join(d if d in self.coords else f"{d} ({n})" for d, n in self.sizes.items())
        return {f"grid.{key}": text for key, text in parts.items()} | {"axes": axes}


def _bits(array: np.ndarray) -> str:
    return digest(np.ascontiguousarray(array, dtype="<f8").data)


def _flat(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if array.size == 1:
        return np.broadcast_to(array.reshape(()), math.prod(shape))
    return np.broadcast_to(array, shape).flatten()


def read_grid(
    source: Any,
    model: Model,
    origin: str,
    order: Sequence[str] = (),
    habitat: Habitat | None = None,
) -> Grid:
    """Check a Dataset, or a dict spelled like a file's [grid]. `order` is that of its axes."""
    where = f"{origin}: [grid]"
    grid = Grid(model.defaults | {"seed": 0.0})
    if habitat is not None:
        grid.defaults |= zip(SWEPT, (habitat.radius, habitat.decay), strict=True)
        grid.sites = dict(zip(habitat.dims, habitat.shape, strict=True))
    if hasattr(source, "data_vars"):
        order, source = _from_dataset(source, grid.defaults)
        # Sites go by their position, whatever a Dataset calls them.
        source = {key: value for key, value in source.items() if key not in grid.sites}
    entries = as_table(source, where)
    for dim in grid.sites:
        if dim in entries or dim in grid.defaults:
            raise InputError(f'{where} has "{dim}", which numbers the habitat\'s sites. Rename it.')
    for key, value in entries.items():
        _add(grid, key, value, f"{where} {key}")
    grid.sizes = {dim: grid.sizes[dim] for dim in (*order, *grid.sizes) if dim in grid.sizes}
    if len(grid.sizes) > limits.AXES or math.prod(grid.sizes.values()) > limits.CELLS:
        raise InputError(
            f"{where} has {math.prod(grid.sizes.values()):,} cells on {len(grid.sizes)} axes. "
            f"The limits are {limits.CELLS:.0e} cells and {limits.AXES} axes."
        )
    for dim in grid.sizes:
        if dim not in grid.coords and (dim in entries or dim in grid.defaults):
            raise InputError(
                f'{where} has a dimension "{dim}" with no values along it. '
                "Give it a coordinate, or rename it."
            )
    scope = dict.fromkeys([*entries, *grid.defaults, *grid.sites])
    nodes = {
        key: parse(text, f"{where} {key}", scope, entry=key)
        for key, text in grid.expressions.items()
    }
    _check_used(grid, list(entries), nodes, model, where)
    _derive(grid, nodes, where)
    if habitat is not None:
        _check_habitat(grid, [key for key in entries if key in (*SWEPT, "seed")], habitat, where)
    if model.forcing_period is not None:
        _check_forcing(grid, model.forcing_period, where)
    return grid


def _check_forcing(grid: Grid, period: Node, where: str) -> None:
    """Refuse a grid in some cell of which the forcing has no one, positive period."""
    names = list(graph.names([period]))
    for name in filter(grid.by_site, names):
        raise InputError(
            f"{where} {name} varies by site, but it sets forcing_period, of which a cell has "
            "only one. Give it one value in each cell."
        )
    dims = {dim for name in names for dim in grid.dims_of(name)}
    if math.prod(grid.sizes.get(dim, 1) for dim in dims) > limits.AXIS_LENGTH:
        raise InputError(
            f"{where} gives forcing_period over {limits.AXIS_LENGTH:,} values. Use fewer."
        )
    values = grid.values(names, [slice(None if dim in dims else 1) for dim in grid.sizes])
    lengths = np.atleast_1d(evaluate([period], values)[0])
    for cell in np.flatnonzero(~((lengths > 0) & np.isfinite(lengths)))[:1]:
        at = ", ".join(f"{name} = {values[name][cell]:g}" for name in names)
        raise InputError(
            f"{where} makes forcing_period {lengths[cell]:g} at {at}. It must be positive and "
            "finite in every cell: leave such values out."
        )


def _check_habitat(grid: Grid, keys: list[str], habitat: Habitat, where: str) -> None:
    """Refuse a seed, radius or decay that the habitat could not take in some cell."""
    for key in keys:
        here = f"{where} {key}"
        if grid.by_site(key):
            raise InputError(
                f"{here} varies by site, but a cell has only one. "
                f"Write it without draws or {' or '.join(grid.sites)}."
            )
        if key in SWEPT:
            if habitat.matrix is not None:
                raise InputError(f"{here} has no effect on a matrix. Remove it.")
            check = habitat.check_radius if key == "habitat_radius" else habitat.check_decay
            for value in grid.extremes(key, here):
                check(value, here)


def _from_dataset(dataset: Any, known: Mapping[str, float]) -> tuple[list[str], dict[Any, Any]]:
    entries = {}
    for key, variable in dataset.variables.items():
        values = variable.values
        if variable.dims == (key,) and key not in known and values.dtype.kind not in "biuf":
            continue  # Samples may have names, or dates. Their position stands for them.
        entries[key] = (variable.dims, values) if variable.dims else values.item()
    return list(
        dict.fromkeys([*(k for k in dataset.coords if k in dataset.sizes), *dataset.sizes])
    ), entries


def _add(grid: Grid, key: str, value: Any, where: str) -> None:
    if hasattr(value, "dims"):
        value = (value.dims, value.values) if value.dims else value.values
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, str):
        if key == "seed":
            raise InputError(f"{where} cannot be a formula. Give a whole number, or an axis.")
        grid.expressions[key] = value
        return
    if not hasattr(value, "__len__"):
        grid.fixed[key] = number(value, where)
        if key == "seed":
            as_seeds(grid.fixed[key], where)
        return
    dims: tuple[str, ...] = (key,)
    if isinstance(value, tuple) and len(value) == 2 and _is_array(value[1]):
        dims = tuple(value[0]) if isinstance(value[0], list | tuple) else (value[0],)
        value = value[1]
    array = read_values(read_range(value, where) if isinstance(value, Mapping) else value, where)
    if array.ndim != len(set(dims)) or not all(isinstance(dim, str) for dim in dims):
        raise InputError(
            f"{where} has {array.ndim} dimensions, but lies along {brief(list(dims))}. "
            "Give a flat list, or a name for each dimension."
        )
    if key == "seed":
        array = as_seeds(array, where)
    for dim, size in zip(dims, array.shape, strict=True):
        if grid.sites and dim != key and dim in ("site", "row", "col"):
            if grid.sites.get(dim) != size:
                extent = " and ".join(f'{n} along "{d}"' for d, n in grid.sites.items())
                raise InputError(
                    f'{where} has {size} values along "{dim}", but the habitat\'s shape has '
                    f"{extent}. Give one value for each site."
                )
        elif grid.sizes.setdefault(dim, size) != size:
            raise InputError(
                f'{where} has {size} values along "{dim}", where others have {grid.sizes[dim]}.'
            )
    if dims != (key,):
        grid.arrays[key] = (dims, array)
        return
    ordered = np.sort(array)
    if (twice := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise InputError(
            f"{where} holds {twice[0]:g} more than once. An axis needs distinct values"
            f"{'; write decimals with a point' if isinstance(value, list) else ''}."
        )
    grid.coords[key] = array


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _check_used(
    grid: Grid, keys: list[str], nodes: Mapping[str, Node], model: Model, where: str
) -> None:
    """Refuse an entry that reaches no parameter or start: it is most likely misspelt."""
    used: set[str] = set()
    queue = list(grid.defaults)
    while queue:
        if (key := queue.pop()) not in used:
            used.add(key)
            queue += graph.names([nodes[key]]) if key in nodes else []
            queue += grid.arrays[key][0] if key in grid.arrays else ()
    unused = [key for key in keys if key not in used]
    helpers = graph.names(nodes.values())
    for key in sorted(unused, key=helpers.__contains__):
        hint = did_you_mean(key, grid.defaults)
        if key in model.state:
            hint = f'Did you mean "{key}_0", the start of {key}?'
        elif key in SWEPT:
            hint = "It needs a [habitat]."
        elif key in ("radius", "decay") and grid.sites:
            hint = f'Did you mean "habitat_{key}"?'
        elif key in SETTINGS:
            hint = "Move it to [settings]."
        raise InputError(f'{where} has "{key}", which {model.name} does not know. {hint}')


def _derive(grid: Grid, nodes: Mapping[str, Node], where: str) -> None:
    """Resolve the formulas. One that is the same in every cell becomes a fixed number."""
    scalars = grid.defaults | grid.fixed
    varying = {*grid.coords, *grid.arrays, *grid.sites}
    for key, node in resolve(nodes, where).items():
        if varying.intersection(graph.names([node])) or graph.uses([node], "draw"):
            grid.derived[key] = node
        else:
            value = float(evaluate([node], scalars)[0])
            grid.fixed[key] = number(value, f"{where} {key} = {brief(grid.expressions[key])}")
