"""The kinds of picture of one cell. Each is a function from a request to a view.

The portrait of a lone delayed variable sets x(t) against x(t - tau), for the longest delay.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from regimap.errors import InputError
from regimap.expressions import graph
from regimap.models.model import Model
from regimap.regimes.outputs import Regime
from regimap.views.captions import fact
from regimap.views.colours import palette
from regimap.views.colours.colouring import Colouring, Entry, Scale, colour_cells
from regimap.views.notation import Label, join, short_symbol, units, variable_label
from regimap.views.one_cell.angles import in_best_turn, periods
from regimap.views.one_cell.jumps import Path, path_of
from regimap.views.one_cell.nullclines import check, with_nullclines
from regimap.views.one_cell.projection import in_a_box
from regimap.views.one_cell.sampling import Request
from regimap.views.one_cell.sections import NoCrossing, at_crossings, free_variables, returning
from regimap.views.one_cell.sites import (
    contrasting_sites,
    mean_frequencies,
    site_name,
    unusual_site,
)
from regimap.views.view import MOST_ACROSS, MOST_POINTS, Axis, View

MOST_FRAMES = 200
MOST_LINES = 10
SHORTEST_LAG = 50
"""A delay that fits more often into one loop would flatten a portrait to its diagonal."""
_ALONG_AXIS = 0.03
"""The share of a side within which an orbit cannot be told from the axis."""
_T, _N = (Label.of([(symbol, True)]) for symbol in ("$t$", "$n$"))


def snapshot(request: Request) -> View:
    """Show every site at one time."""
    at = request.cell.elapsed
    if request.duration is not None:
        at = request.duration + (0 if request.from_start else at)
    times, series = request.cell.record(request.variables, at, 0)
    view = _frames(request, times, series[name := request.variables[0]])
    if view.kind == "lines" and name in request.cell.sweep.model.periodic:
        # A line between two phases would cross the whole circle.
        x, y = (_axis(z.label, z.values.reshape(1, -1)) for z in (view.x, view.y))
        view = replace(view, kind="orbit", x=x, y=y, colouring=_plain(y.values.shape))
    return replace(view, panels=("",), facts=view.panels)


def animation(request: Request) -> View:
    """Show every site at each time, on one scale. A cycle is whole, so that it loops."""
    period = request.cell.period
    frames = period * math.ceil(12 / period) if 1 <= period <= MOST_FRAMES else 60
    if request.cell.flow:
        times, (values,) = request.phases(24, MOST_FRAMES)
    else:
        times, (values,) = request.record(frames - 1, MOST_FRAMES)
    return replace(_frames(request, times, values), animated=True)


def spacetime(request: Request) -> View:
    """Show sites across and time upward."""
    times, (values,) = request.some_cycles(MOST_ACROSS)
    across, values, notes = _line_of_sites(request, values)
    stride = math.ceil(len(across.values) / MOST_ACROSS)
    if stride > 1:
        across, values = replace(across, values=across.values[::stride]), values[:, ::stride]
        notes.append(f"1 site in {stride} shown")
    colouring = _by_value(_label(request), values[np.newaxis])
    return _view("map", across, _time(request, times), colouring, *notes, *request.thinned(times))


def profiles(request: Request) -> View:
    """Overlay the sites' values at successive times: by default those of one cycle."""
    period = request.cell.period
    if request.cell.flow:
        times, (values,) = request.phases(MOST_LINES, 256)
    else:
        times, (values,) = request.record(period - 1 if 1 <= period <= 64 else 49, 256)
    across, values, notes = _line_of_sites(request, values)
    if len(times) <= MOST_LINES:
        colouring = _by_name("", [fact("t", time) for time in times])
    else:
        scale = Scale(palette.SEQUENTIAL, (float(times[0]), float(times[-1])))
        codes = np.full((1, len(times)), -1, np.int16)
        colouring = Colouring(_time(request, times).label, (), codes, times[np.newaxis], scale)
    up = _axis(_label(request), values[np.newaxis])
    return _view("lines", across, up, colouring, *notes, *request.thinned(times))


def portrait(request: Request, linear: bool = False) -> View:
    """Set site against site, variable against variable, or a value against the one before.

    It spans one cycle, or else `window` (at most 100 loops of a flow). A lone variable is set
    against itself one delay apart; without a delay, one step or a quarter of a loop apart.
    The axes are logarithmic if `linear` ones would show only an L.
    """
    cell, names = request.cell, request.variables
    window, resets = cell.settings.window, bool(cell.sweep.model.events)
    lag = cell.delay if len(names) == 1 and not cell.sizes else 0
    if cell.flow:
        span = lag + (cell.period_time or min(window, 100 * cell.loop_time))
        if len(names) == 1 and not cell.sizes and (resets or lag < cell.loop_time / SHORTEST_LAG):
            span += cell.loop_time / 4
        times, series = replace(request, curve=True).sample(span, MOST_POINTS)
    else:
        # A run stops soon after it finds a cycle, so its last window may still hold the transient.
        steps = cell.period + max(lag - 1, 0) if cell.period > 0 else window
        times, series = request.record(int(steps), MOST_POINTS)
    notes = [_span(request, times), *request.thinned(times)]
    labels: list[str]
    if len(names) > 1:
        site = request.sites[0] if request.sites else unusual_site(cell, series[0])
        path = path_of(request, times, series, [site])
        labels = [variable_label(cell.sweep, name) for name in names]
        notes += [site_name(cell, site)] if cell.sizes else []
    elif cell.sizes:
        sites = request.sites or contrasting_sites(cell, series[0])
        path = path_of(request, times, series, sites)
        labels = [_label(request, f" at {site_name(cell, site)}") for site in sites]
    elif lag and (lagged := _lagged(request, times, series[0], lag)):
        before = _label(request, "(", _T, " − ", _name_of_delay(request), ")")
        path, labels = lagged, [before, _label(request, "(", _T, ")")]
    else:
        path, delay = _delayed(request, times, series[0])
        labels = [_label(request, "(", _T, after) for after in (")", f" + {delay:g})")]
    turns = [cell.turn(name) for name in (names * 2)[: len(labels)]]
    path = path.in_best_turns(turns, cell.flow, shared=len(names) == 1)
    x, y, *more = map(_axis, labels, path.broken()[:, np.newaxis])
    colouring = _plain(x.values.shape)
    if not linear and not any(turns) and _hugs_the_axes(path.values):
        if more:
            x, y, *more = (
                _axis(join("log₁₀ ", z.label), np.log10(z.values)) for z in (x, y, *more)
            )
        else:
            x, y = replace(x, log=True), replace(y, log=True)
    if more:
        return replace(in_a_box([x, y, *more], colouring), facts=tuple(notes))
    view = _view("portrait" if len(names) == 1 else "orbit", x, y, colouring, *notes)
    return replace(view, lines=path.lines())


def _hugs_the_axes(values: NDArray) -> bool:
    """Tell whether all values are positive, and two sides are never both clear of 0."""
    if not ((values > 1e-100) & (values < 1e100)).all():  # Beyond, ticks may overflow.
        return False
    clear = values > _ALONG_AXIS * values.max(axis=0)
    return not (clear.T @ clear).all()


def _lagged(request: Request, times: NDArray, values: NDArray, lag: float) -> Path | None:
    """Return a variable against itself one delay before, if the samples show that."""
    cell = request.cell
    if times[-1] < times[0] + lag or (not cell.flow and lag % (times[1] - times[0])):
        return None
    if cell.flow and lag < cell.loop_time / SHORTEST_LAG:
        return None
    path = path_of(request, times, [values], [0])
    if cell.flow:
        path = path.unwrapped([cell.turn(request.variables[0])])
    if len(path.times) != len(times):
        return path.against_later(lag)
    # Even samples resolve both sides at once. The first moment closes a cycle's curve.
    moments = np.union1d(times[0] + lag, times[times >= times[0] + lag])
    pairs = np.interp(np.c_[moments - lag, moments], times, path.values[:, 0])
    return Path(moments, pairs, np.empty(0, int))


def _name_of_delay(request: Request) -> str:
    """Return the symbol of the longest delay if that is a parameter, and else its value."""
    cell, model = request.cell, request.cell.sweep.model
    for name in model.parameters:
        if graph.name(name) in model.delays and cell.inputs()[name].item() == cell.delay:
            return short_symbol(cell.sweep, name)
    return f"{cell.delay:g}"


def _delayed(request: Request, times: NDArray, values: NDArray) -> tuple[Path, float]:
    """Return a variable against itself a little later, and by how much."""
    if len(times) < 2:
        raise InputError("A value against the one before needs a duration of 1 or more.")
    cell, gap = request.cell, times[1] - times[0]
    if not cell.flow:
        return Path(times[:-1], np.hstack([values[:-1], values[1:]]), np.empty(0, int)), gap
    # A quarter of a loop opens the loop the widest.
    delay = gap * int(np.clip(round(cell.loop_time / 4 / gap), 1, len(times) // 2))
    path = path_of(request, times, [values], [0]).unwrapped([cell.turn(request.variables[0])])
    return path.against_later(delay), delay


def nullclines(request: Request) -> View:
    """Show a planar portrait, with the nullclines and the equilibria."""
    check(request.cell, request.variables)
    return with_nullclines(portrait(request, linear=True), request.cell, request.variables)


def section(request: Request) -> View:
    """Show two variables at the crossings of the section; or of one, its return map."""
    if len(request.variables) == 1:
        return return_map(request)
    series, site, notes = _crossings(request)
    x, y = _against(request, series, site)
    return _view("orbit", x, y, _plain(x.values.shape), *notes)


def return_map(request: Request) -> View:
    """Set a variable at each crossing of the section against its value at the one before."""
    (values,), site, notes = _crossings(request)
    if len(values) < 2:
        raise NoCrossing(f'{request.cell.name} crosses its section only once. Try "portrait".')
    (turn,), _ = periods(request.cell, request.variables)
    values = in_best_turn(values[np.newaxis, :, site], turn)
    x = _axis(_label(request, " at crossing ", _N), values[:, :-1])
    y = _axis(_label(request, " at crossing ", _N, " + 1"), values[:, 1:])
    return _view("portrait", x, y, _plain(x.values.shape), *notes)


def _crossings(request: Request) -> tuple[list[NDArray], int, list[str]]:
    """Return the variables at the section, the site to show, and what to say about them."""
    cell, series = request.cell, at_crossings(request)
    site = request.sites[0] if request.sites else unusual_site(cell, series[0])
    closed = cell.period > 0 and request.duration is None and not request.from_start
    count = len(series[0]) - closed
    word = "crossing" if cell.sweep.model.section else "forcing period"
    notes = [f"{count:,} {word}{'s' * (count != 1)}"]
    return series, site, notes + ([site_name(cell, site)] if cell.sizes else [])


def _against(request: Request, series: Sequence[NDArray], site: int) -> list[Axis]:
    """Return a side for each variable, at one site."""
    sweep, (turns, _) = request.cell.sweep, periods(request.cell, request.variables)
    return [
        _axis(variable_label(sweep, name), in_best_turn(values[np.newaxis, :, site], turn))
        for name, values, turn in zip(request.variables, series, turns, strict=True)
    ]


def series(request: Request) -> View:
    """Show one variable against time: by default at an ordinary site and the most unusual one."""
    cell = request.cell
    times, (values,) = replace(request, curve=True).some_cycles(20_000)
    sites, colouring = [0], _plain((1, 1))
    if cell.sizes:
        sites = list(request.sites or contrasting_sites(cell, values))
        colouring = _by_name("", [site_name(cell, site) for site in sites])
    path = path_of(request, times, [values], sites)
    path = path.in_best_turns([cell.turn(request.variables[0])] * len(sites), cell.flow, True)
    up = _axis(_label(request), path.values.T[np.newaxis])
    sizes = np.abs(up.values)
    if cell.regime == Regime.diverged and (sizes[np.isfinite(sizes)] > 1e30).any():
        # On an even scale, all but the last step before an overflow would lie flat on 0.
        up = _axis(join("log₁₀ |", up.label, "|"), np.log10(np.where(sizes > 0, sizes, np.nan)))
    return _view("lines", _time(request, path.times), up, colouring, *request.thinned(times))


def site_regimes(request: Request) -> View:
    """Show each site's own period, or the whole system's regime where it has none."""
    cell, sweep = request.cell, request.cell.sweep
    values = cell.inputs()
    from regimap.regimes import sitewise  # This loads LLVM, so only now.

    assert sweep.habitat is not None
    found = sitewise.site_regimes(sweep.model, sweep.settings, values, sweep.habitat)
    *rows, across = (_sites(dim, size) for dim, size in cell.sizes.items())
    shape = (1, -1, len(across.values))
    colouring = colour_cells(
        "period",
        found["period"].reshape(shape),
        found["regime"].reshape(shape),
        title=join("each site's ", short_symbol(sweep, str(sweep.settings.observed))),
        every_period=True,
        flow=cell.flow,
    )
    if rows:
        return _view("lattice", across, rows[0], colouring)
    return _view("strip", across, _axis("", np.zeros(1)), colouring)


def site_frequency(request: Request) -> View:
    """Show each site's mean frequency: a profile, or an image of a lattice."""
    cell, values = request.cell, mean_frequencies(request.cell)
    *rows, across = (_sites(dim, size) for dim, size in cell.sizes.items())
    per = units(cell.sweep, "lyapunov").removeprefix("1/")  # That too is a rate.
    label = f"mean frequency (turns/{per or ('time' if cell.flow else 'step')})"
    if rows:
        return _view("lattice", across, rows[0], _by_value(label, values[np.newaxis]))
    x, y = _axis(across.label, across.values[np.newaxis]), _axis(label, values[np.newaxis])
    return _view("orbit", x, y, _plain(y.values.shape))


@dataclass(frozen=True)
class Picture:
    """A kind of picture, and the most variables and sites that it can be given.

    `usual` names the variables to show unasked. In a `discrete` one, a flow's points stay apart.
    """

    make: Callable[[Request], View]
    needs_habitat: bool = True
    variables: int = 1
    sites: int = 0
    usual: Callable[[Model], Sequence[str]] | None = None
    discrete: bool = False


PICTURES = {
    "snapshot": Picture(snapshot),
    "spacetime": Picture(spacetime, sites=1),
    "profiles": Picture(profiles, sites=1),
    "portrait": Picture(portrait, needs_habitat=False, variables=3, sites=2),
    "section": Picture(section, False, variables=2, sites=1, usual=free_variables, discrete=True),
    "return_map": Picture(
        return_map, False, sites=1, usual=lambda m: [returning(m)], discrete=True
    ),
    "nullclines": Picture(nullclines, needs_habitat=False, variables=2),
    "series": Picture(series, needs_habitat=False, sites=MOST_LINES),
    "site_regimes": Picture(site_regimes),
    "site_frequency": Picture(site_frequency, discrete=True),
    "animation": Picture(animation),
}


def _frames(request: Request, times: NDArray, values: NDArray) -> View:
    """Return one panel for each time: an image of a lattice, or else a profile."""
    sizes, name = request.cell.sizes, _label(request)
    *rows, across = (_sites(dim, size) for dim, size in sizes.items())
    if rows:
        view = _view(
            "lattice", across, rows[0], _by_value(name, values.reshape(-1, *sizes.values()))
        )
    else:
        up = _axis(name, values.reshape(len(times), 1, -1))
        view = _view("lines", across, up, _plain((len(times), 1)))
    return replace(view, panels=tuple(fact("t", time) for time in times))


def _line_of_sites(request: Request, values: NDArray) -> tuple[Axis, NDArray, list[str]]:
    """Return all the sites of a ring, or one row of a lattice."""
    dim, size = list(request.cell.sizes.items())[-1]
    across = _sites(dim, size)
    if len(request.cell.sizes) == 1:
        return across, values, []
    row = (request.sites[0] if request.sites else unusual_site(request.cell, values)) // size
    return across, values[:, row * size : (row + 1) * size].copy(), [f"row {row}"]


def _view(kind: str, x: Axis, y: Axis, colouring: Colouring, *notes: str) -> View:
    return View(kind, x, y, colouring, facts=notes)


def _axis(label: str, values: NDArray) -> Axis:
    return Axis("", label, values)


def _label(request: Request, *after: str) -> str:
    return variable_label(request.cell.sweep, request.variables[0], *after)


def _time(request: Request, times: NDArray) -> Axis:
    return Axis("time", variable_label(request.cell.sweep, "time"), times)


def _sites(dim: str, size: int) -> Axis:
    return _axis("column" if dim == "col" else dim, np.arange(size))


def _by_value(name: str, values: NDArray) -> Colouring:
    regime = np.where(np.isfinite(values), np.int8(Regime.periodic), np.int8(Regime.diverged))
    values = np.where(np.isfinite(values), values, np.nan)
    # A lone site far above the rest is what such a picture is for, so the scale spans it.
    return colour_cells("", values, regime, title=name, keep_outliers=True)


def _by_name(title: str, names: Sequence[str]) -> Colouring:
    entries = tuple(Entry(name, palette.category_colour(i)) for i, name in enumerate(names))
    return Colouring(title, entries, np.arange(len(names), dtype=np.int16)[np.newaxis])


def _plain(shape: tuple[int, ...]) -> Colouring:
    return Colouring("", (Entry("", palette.category_colour(0)),), np.zeros(shape, np.int16))


def _span(request: Request, times: NDArray) -> str:
    """State the first and last time, closely enough to give the duration to three digits."""
    first, last = float(times[0]), float(times[-1])
    if last > first:
        places = max(2 - math.floor(math.log10(last - first)), 0)
        first, last = round(first, places), round(last, places)
    unit = units(request.cell.sweep, "time")
    after = "" if unit in ("", "1") else f" {unit}"
    return join(fact("t", first), " to ", fact("", last).removeprefix(" = "), after)
