"""Pictures of multistability: basins of attraction, and the stacked shares.

Where both sides are initial conditions, the attractors are drawn on top. With further variables
that is a projection, so an attractor may lie over another's basin. A periodically forced flow is
sampled at the phase of t = 0, since its basins are those of that phase. Where one side is a
parameter, the colours are branches along it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from regimap.catalogs.reading import sweep_of
from regimap.errors import InputError
from regimap.regimes.outputs import Regime
from regimap.views.captions import fact
from regimap.views.colours import palette
from regimap.views.colours.colouring import PENDING, SUBSCRIPTS, Colouring, Entry, first_match
from regimap.views.multistability.attractors import split_axes, summarise
from regimap.views.notation import axis_label, join
from regimap.views.one_cell.angles import periods, wrapped
from regimap.views.one_cell.cell import Cell, pick
from regimap.views.one_cell.jumps import Path, path_of
from regimap.views.one_cell.sampling import Request
from regimap.views.one_cell.sections import once_a_period
from regimap.views.spacing import is_logarithmic
from regimap.views.view import Axis, Mark, View
from regimap.views.whole_sweep.selection import Selection, facts_of, panels_of, thin

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from regimap.sweeps.sweep import Sweep
    from regimap.views.whole_sweep.layout import Layout

MOST_NAMED = 12
"""The most attractors or branches that a figure names, if each panel has had its two largest."""
_POINTS, _FORCING_PERIODS = 4000, 1000
_MOST_TURNS = 8


def shares_view(chosen: Selection, layout: Layout) -> View:
    """Stack the branches' shares of the initial conditions along one axis."""
    ds, notes = thin(chosen.ds, chosen.sweep, layout)
    colouring, shares = Basins(ds, ds, sweep_of(ds), layout).shares(layout.x)
    notes.append(
        f"{math.prod(ds.sizes[dim] for dim in layout.dims[1:]):,} initial conditions a point"
    )
    across = ds[layout.x].values
    return View(
        "shares",
        Axis(layout.x, axis_label(ds, chosen.sweep, layout.x), across, is_logarithmic(across)),
        Axis("share", "share of initial conditions", shares),
        colouring,
        panels_of(ds, chosen.sweep, layout),
        facts=(*facts_of(ds, chosen.sweep, layout), *notes),
        dims=layout.dims,
    )


class Basins:
    """The attractors at the parameter points of `shown`, with their shares of `whole`."""

    def __init__(self, whole: xr.Dataset, shown: xr.Dataset, sweep: Sweep, layout: Layout) -> None:
        self.shown, self.sweep, self.layout = shown, sweep, layout
        self.outer, self.inner = split_axes(sweep)
        drawn = [dim for dim in layout.dims if dim in self.outer and shown.sizes[dim] > 1]
        if len(drawn) > 1:
            raise InputError(
                "Attractors are numbered anew at each parameter point, so they cannot colour a "
                'map of two parameters. Use color = "n_attractors", or draw an axis of initial '
                "conditions."
            )
        self.along = drawn[0] if drawn else None
        self.ds = whole.sel({dim: shown[dim].values for dim in self.outer})
        table = summarise(self.ds, self.along)
        table["#key"] = table["branch" if self.along else "attractor"]
        table["#panel"] = 0
        if layout.facet in self.outer:
            table["#panel"] = shown.get_index(layout.facet).get_indexer(table[layout.facet])
        self.table = table
        self.named = self._named()

    def _named(self) -> list[tuple[Entry, pd.DataFrame]]:
        """Return a legend entry for each attractor or branch, with its rows."""
        named: list[tuple[Entry, pd.DataFrame]] = []
        rare, chosen = [], self._largest()
        colours = iter(palette.basin_colours(len(chosen)))
        for number, panel in self.table.groupby("#panel"):
            largest = [key for of_panel, key in chosen if of_panel == number]
            rare.append(panel[~panel["#key"].isin(largest)])
            for key in sorted(largest):
                rows = panel[panel["#key"] == key]
                if self.along:
                    words = f"{key}: {_kinds(rows.sort_values(self.along))}"
                else:
                    row = rows.iloc[0]
                    labels = [n for n in self.sweep.model.labels if n in panel]
                    telling = [row[n].replace("_", " ") for n in labels if panel[n].nunique() > 1]
                    if row["regime"] == "chaotic" and "lyapunov" in row:
                        telling.insert(0, f"λ = {row['lyapunov']:.2g}")
                    words = ", ".join([f"{key}: {_kind(row)}", *telling, _percent(row["share"])])
                if (facet := self.layout.facet) in self.outer:
                    words = join(fact(facet, rows[facet].iloc[0], self.sweep), f",  {words}")
                named.append((Entry(words, next(colours)), rows))
        others = Entry(
            "other branches" if self.along else "other attractors", palette.OTHER_PERIODS
        )
        index = [i for rows in rare for i in rows.index]
        return named + ([(others, self.table.loc[index])] if index else [])

    def _largest(self) -> list[tuple[int, int]]:
        """Return the panel and the number of each attractor or branch to name."""
        shares = self.table.groupby(["#panel", "#key"])["share"].sum()
        shares = shares.sort_values(ascending=False, kind="stable")
        first = shares.groupby("#panel").cumcount() < 2
        return [*shares[first].index, *shares[~first].index[: max(MOST_NAMED - first.sum(), 0)]]

    @property
    def title(self) -> str:
        return "branch" if self.along else "attractor"

    def colour(
        self, arrange: Any, attractor: NDArray, regime: NDArray, mask: NDArray | None, label: str
    ) -> Colouring:
        """Colour the cells. `arrange` puts an array over the grid into the picture's order."""
        sizes = [self.shown.sizes[d] if d in self.outer else 1 for d in self.sweep.dims]
        point = arrange(np.arange(np.prod(sizes)).reshape(sizes))
        attractor = np.nan_to_num(attractor, nan=-2).astype(np.int64)
        entry = np.full((np.prod(sizes), max(attractor.max(), 0) + 2), -1, np.int16)
        for code, (_, rows) in enumerate(self.named):
            seen = rows[rows["attractor"] < entry.shape[1] - 1]
            entry[seen["#point"], seen["attractor"]] = code
        codes = entry[point, np.maximum(attractor, -1)]
        pending = (regime == Regime.pending) | ((codes < 0) & (attractor != -1))
        masked = np.zeros_like(pending) if mask is None else mask & ~pending
        groups = [(look, codes == code) for code, (look, _) in enumerate(self.named)]
        for kind in Regime:
            grey = palette.NO_ATTRACTOR.get(kind.name, palette.REGIMES["unresolved"])
            look = Entry(f"none: {kind.name.replace('_', ' ')}", grey)
            groups.append((look, (attractor == -1) & (regime == kind)))
        groups = [(look, cells & ~(pending | masked)) for look, cells in groups]
        groups += [(Entry(label, palette.MASK), masked), (PENDING, pending)]
        return first_match(self.title, groups, regime.shape)

    def shares(self, x: str) -> tuple[Colouring, NDArray]:
        """Return the layers' colours, and their shares by panel, layer and place along `x`."""
        facet, shown = self.layout.facet, self.shown
        looks = [look for look, _ in self.named]
        shares = np.zeros((shown.sizes[facet] if facet else 1, len(looks) + 2, shown.sizes[x]))
        for layer, (_, rows) in enumerate(self.named):
            places = shown.get_index(x).get_indexer(rows[x])
            np.add.at(shares, (rows["#panel"].to_numpy(), layer, places), rows["share"].to_numpy())
        waiting = (self.ds["attractor"] < -1).any(self.inner).transpose(..., x).values
        shares[:, -1] = waiting.reshape(len(shares), -1)
        shares[:, -2] = np.round(1 - shares.sum(axis=1), 12).clip(0)
        looks += [Entry("no attractor", palette.NO_VALUE), PENDING]
        used = np.flatnonzero(shares.any(axis=(0, 2)))
        codes = np.tile(np.arange(len(used), dtype=np.int16), (len(shares), 1))
        return Colouring(self.title, tuple(looks[i] for i in used), codes), shares[:, used]

    def marks(self) -> tuple[Mark, ...]:
        """Return the attractors' points, if both sides of the picture are initial conditions."""
        across, up = self._started_by(self.layout.x), self._started_by(self.layout.y)
        if self.along or across is None or up is None:
            return ()
        marks: list[Mark] = []
        for look, rows in self.named:
            if look.colour == palette.OTHER_PERIODS:
                continue
            row = rows.iloc[0]
            cell = self._cell(row)
            turns, forcing = periods(cell, (across[0], up[0]))
            path, joined = _orbit(cell, row, (across, up), forcing)
            x, y = self._within_axes(path, turns, joined)
            facet = self.layout.facet
            panels = range(self.shown.sizes[facet]) if facet in self.inner else [row["#panel"]]
            marks += [Mark(panel, x, y, look.colour, joined) for panel in panels]
        return tuple(marks)

    def _cell(self, row: pd.Series) -> Cell:
        """Return a cell whose orbit reaches the attractor of this row."""
        place: dict[str, slice] = {}
        for dims, flat in ((self.outer, row["#point"]), (self.inner, row["#start"])):
            index = np.unravel_index(flat, [self.ds.sizes[dim] for dim in dims])
            place |= {dim: slice(i, i + 1) for dim, i in zip(dims, index, strict=True)}
        return pick(self.ds.isel(place), {})

    def _within_axes(self, path: Path, turns: Sequence[float], joined: bool) -> NDArray:
        """Return x and y, with an angle in each turn that its axis covers."""
        path = path.unwrapped(turns) if joined else path._replace(values=path.values.copy())
        shifts: list[NDArray] = [np.zeros(1)] * 2
        everywhere = tuple(slice(0, n) for n in self.sweep.shape)
        for side, (name, turn) in enumerate(
            zip((self.layout.x, self.layout.y), turns, strict=True)
        ):
            if not turn:
                continue
            starts = self.sweep.values([name], everywhere)[name]
            count = int(np.clip(np.ceil(np.ptp(starts) / turn - 0.01), 1, _MOST_TURNS))
            low = (starts.min() + starts.max() - count * turn) / 2
            shifts[side] = turn * np.arange(count)
            if joined:
                path = path.in_turn(side, turn, low)
            else:
                path.values[:, side] = wrapped(path.values[:, side], turn, low)
        points = path.broken()
        copies = [points + np.c_[list(shift)] for shift in itertools.product(*shifts)]
        gap = np.full((2, int(joined)), np.nan)
        return np.hstack([z for copy in copies for z in (gap, copy)][1:])

    def _started_by(self, name: str) -> tuple[str, int] | None:
        """Return the variable and the site whose initial condition is this input, if any."""
        sweep = self.sweep
        if name not in (*sweep.dims, *sweep.arrays, *sweep.expressions):
            return None
        if sweep.habitat and not sweep.habitat.sites == self.ds.sizes.get("site") == 2:
            return None
        region = tuple(slice(0, n, max(n // 3, 1)) for n in sweep.shape)
        starts = {x: f"{x}_0" for x in sweep.model.state if f"{x}_end" in self.ds}
        values = sweep.values([name, *starts.values()], region)
        for x in sorted(starts, key=lambda x: starts[x] != name):
            for site, start in enumerate(values[starts[x]].reshape(len(values[name]), -1).T):
                if np.array_equal(start, values[name]):
                    return x, site
        return None


def _orbit(
    cell: Cell, row: pd.Series, sides: Sequence[tuple[str, int]], forcing: float
) -> tuple[Path, bool]:
    """Return one attractor in two variables, each at a site, and whether it is a curve."""
    no_jumps, names = np.empty(0, int), tuple(dict.fromkeys(name for name, _ in sides))
    if row["regime"] == "fixed_point" or not cell.can_run:
        point = [np.ravel(row[f"{name}_end"])[site] for name, site in sides]
        return Path(np.zeros(1), np.array([point], float), no_jumps), False
    if cell.flow and not forcing:
        request = Request(cell, names, (), None, from_start=False, curve=True)
        times, values = request.sample(cell.period_time or 40 * cell.loop_time, 2 * _POINTS)
        path = path_of(request, times, values, range(cell.sites))
        columns = [names.index(name) * cell.sites + site for name, site in sides]
        return path._replace(values=path.values[:, columns]), True
    if cell.flow:
        count = round(cell.period_time / forcing) or _FORCING_PERIODS
        times, series = once_a_period(cell, names, forcing, cell.elapsed, count)
    else:
        steps = cell.period - 1 if cell.period > 0 else _POINTS
        times, series = cell.record(names, cell.elapsed, steps)
    points = [series[name].reshape(len(times), -1)[:, site] for name, site in sides]
    return Path(times, np.transpose(points), no_jumps), False


def _kind(row: pd.Series) -> str:
    """Name an attractor. A pair's lag is a subscript, as in Frisman et al. 2021."""
    if row["regime"] != "periodic":
        return str(row["regime"]).replace("_", " ")
    lag = row.get("lag", np.nan)
    if "period_time" in row or not lag >= 0:
        return f"period {row['period']}" + (f", lag {lag:.3g}" if lag >= 0 else "")
    return f"period {row['period']}{str(int(lag)).translate(SUBSCRIPTS)}"


def _kinds(rows: pd.DataFrame) -> str:
    """Name what a branch is, from its birth to its death."""
    kinds = [_kind(row).split(",")[0] for _, row in rows.iterrows()]
    distinct = list(dict.fromkeys(kinds))
    if len(distinct) <= 2:
        return ", ".join(distinct)
    return f"{kinds[0]} to {kinds[-1]}" if kinds[0] != kinds[-1] else f"{kinds[0]} and others"


def _percent(share: float) -> str:
    """Round, but never to none or to all."""
    digits = 1 if share in (0, 1) else max(1, -int(np.floor(np.log10(100 * min(share, 1 - share)))))
    return f"{100 * share:.{digits}f}%"
