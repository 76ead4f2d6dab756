"""The pictures of one cell, each as a view. Nothing here draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from regimap.errors import InputError, did_you_mean
from regimap.regimes.outputs import Regime
from regimap.views import palette
from regimap.views.captions import fact, inputs_held, labels_of
from regimap.views.colouring import Colouring, Entry, Scale, colour_cells
from regimap.views.replayed import Cell, check_request, pick
from regimap.views.view import MOST_ACROSS, MOST_POINTS, Axis, View

if TYPE_CHECKING:
    import xarray as xr

    from regimap.models.model import Model

MOST_VALUES = 2**24
"""The most values of one variable that a picture records."""
MOST_FRAMES = 200
MOST_LINES = 10
PER_LAP = 200
"""Samples in one loop of a flow: enough for a curve to look smooth."""


@dataclass(frozen=True)
class Request:
    """What to show of a cell. `sites` are flat indices, and may be empty."""

    cell: Cell
    variables: tuple[str, ...]
    sites: tuple[int, ...]
    duration: float | None
    from_start: bool

    def record(self, default: int, most: int) -> tuple[NDArray, list[NDArray]]:
        """Return up to `most` times, and each variable by time and site.

        They are the run's last `default` steps, or else its first, unless a duration was given.
        """
        cell = self.cell
        most = max(min(most, MOST_VALUES // cell.sites), 2)
        duration = self.duration
        if duration is None:
            duration = cell.elapsed if self.from_start else min(default, most - 1)
        duration = int(duration)
        # An odd stride does not hide a cycle of 2, 4 or 8 steps.
        every = math.ceil((duration + 1) / most) | 1
        duration -= duration % every
        start = 0 if self.from_start else max(cell.elapsed - duration, 0)
        times, series = cell.record(self.variables, start, duration, every)
        return times, [series[name].reshape(len(times), -1) for name in self.variables]

    def sample(self, default: float, most: int, count: int = 0) -> tuple[NDArray, list[NDArray]]:
        """Like `record`, for a flow: over the time `default`, at `count` times or smoothly.

        It goes on from the end of the run, unless the stored tail will do.
        """
        cell, names = self.cell, self.variables
        duration = self.duration
        if duration is None:
            duration, count = (cell.elapsed, 0) if self.from_start else (default, count)
        else:
            count = 0
        most = max(min(most, MOST_VALUES // cell.sites), 2)
        gaps = min(count - 1 if count else max(PER_LAP * duration / cell.lap, 400), most - 1)
        gaps = max(round(gaps), 1)
        start, every = 0 if self.from_start else cell.elapsed, 1
        stored = math.ceil(duration / cell.spacing)
        back = stored * cell.spacing
        fine = not (count or self.from_start) and 4 * stored >= gaps
        if fine and cell.place_in_tail(names, start - back, back) is not None:
            start, duration, every = start - back, back, math.ceil((stored + 1) / most)
        elif duration:
            cell = cell.spaced(duration / gaps)
        times, series = cell.record(names, start, duration, every)
        if cell.regime == Regime.fixed_point and not self.from_start:
            # Integration error circles a point at rest, and would be enlarged into a cycle.
            model = cell.sweep.model
            for name in (name for name in names if name in model.state or not model.uses_time):
                series[name] = np.broadcast_to(series[name][:1], series[name].shape)
        return times, [series[name].reshape(len(times), -1) for name in names]

    def some_cycles(self, most: int) -> tuple[NDArray, list[NDArray]]:
        """Record three cycles or more, or else a stretch of the orbit."""
        cell = self.cell
        if cell.flow:
            return self.sample(cell.lap * (min(3 * cell.period, 100) or 20), most)
        return self.record(min(max(3 * cell.period, 24), 600) if cell.period > 0 else 100, most)

    def phases(self, per_lap: int, most: int) -> tuple[NDArray, list[NDArray]]:
        """Sample one cycle of a flow evenly, its end left out; or else three laps."""
        cell = self.cell
        span = cell.period_time or 3 * cell.lap
        count = min(per_lap * round(span / cell.lap), most)
        return self.sample(span * (1 - 1 / count), most, count)

    def thinned(self, times: NDArray) -> list[str]:
        """Say if steps of a map were left out."""
        every = times[1] - times[0] if len(times) > 1 else 1
        return [f"1 step in {every:g} shown"] if every > 1 and not self.cell.flow else []

    def site_name(self, site: int) -> str:
        """Name a site as a user would give it."""
        place = tuple(map(int, np.unravel_index(site, tuple(self.cell.sizes.values()))))
        return f"site {place if len(place) > 1 else site}"


def snapshot(request: Request) -> View:
    """Show every site at one time."""
    at = request.cell.elapsed
    if request.duration is not None:
        at = request.duration + (0 if request.from_start else at)
    times, series = request.cell.record(request.variables, at, 0)
    view = _frames(request, times, series[request.variables[0]])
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
    colouring = _by_value(request.variables[0], values[np.newaxis])
    return _view("map", across, _axis("time", times), colouring, *notes, *request.thinned(times))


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
        colouring = Colouring("time", (), codes, times[np.newaxis], scale)
    up = _axis(request.variables[0], values[np.newaxis])
    return _view("lines", across, up, colouring, *notes, *request.thinned(times))


def portrait(request: Request) -> View:
    """Set site against site, variable against variable, or a value against the one before."""
    cell, names = request.cell, request.variables
    window = cell.sweep.settings.window
    if cell.flow:
        times, series = request.sample(cell.period_time or min(window, 100 * cell.lap), MOST_POINTS)
    else:
        # A run stops soon after it finds a cycle, so its last window may still hold the transient.
        times, series = request.record(cell.period if cell.period > 0 else int(window), MOST_POINTS)
    notes = [_span(times), *request.thinned(times)]
    if len(names) == 2:
        site = request.sites[0] if request.sites else _unusual_site(cell, series[0])
        x, y = (_axis(name, v[np.newaxis, :, site]) for name, v in zip(names, series, strict=True))
        notes += [request.site_name(site)] if cell.sizes else []
    elif cell.sizes:
        x, y = (
            _axis(f"{names[0]} at {request.site_name(site)}", series[0][np.newaxis, :, site])
            for site in request.sites or _contrasting_sites(cell, series[0])
        )
    elif len(times) < 2:
        raise InputError("A value against the one before needs a duration of 1 or more.")
    else:
        values, gap, delay = series[0].T, times[1] - times[0], 1
        if cell.flow:  # A quarter of a lap opens the loop the widest.
            delay = int(np.clip(round(cell.lap / 4 / gap), 1, len(times) // 2))
            if cell.period_time and request.duration is None and not request.from_start:
                values = np.hstack([values, values[:, 1 : delay + 1]])
        x = _axis(f"{names[0]}(t)", values[:, :-delay])
        y = _axis(f"{names[0]}(t + {delay * gap:g})", values[:, delay:])
    if cell.flow:
        angles = cell.sweep.model.periodic
        x, y = (_cut(a) if name in angles else a for a, name in ((x, names[0]), (y, names[-1])))
    colouring = _plain(x.values.shape)
    return _view("portrait" if len(names) == 1 else "orbit", x, y, colouring, *notes)


def series(request: Request) -> View:
    """Show one variable against time: by default at an ordinary site and the most unusual one."""
    cell = request.cell
    times, (values,) = request.some_cycles(20_000)
    sites, colouring = [0], _plain((1, 1))
    if cell.sizes:
        sites = list(request.sites or _contrasting_sites(cell, values))
        colouring = _by_name("", [request.site_name(site) for site in sites])
    up = _axis(request.variables[0], values.T[np.newaxis, sites])
    return _view("lines", _axis("time", times), up, colouring, *request.thinned(times))


def site_regimes(request: Request) -> View:
    """Show each site's own period, or the whole system's regime where it has none."""
    cell, sweep = request.cell, request.cell.sweep
    values = cell.inputs()
    from regimap.regimes import sitewise  # This loads LLVM, so only now.

    assert sweep.habitat is not None
    found = sitewise.site_regimes(sweep.model, sweep.settings, values, sweep.habitat)
    *rows, across = (_axis(dim, np.arange(size)) for dim, size in cell.sizes.items())
    shape = (1, -1, len(across.values))
    colouring = colour_cells(
        "period",
        found["period"].reshape(shape),
        found["regime"].reshape(shape),
        title=f"each site's {sweep.settings.observed}",
        every_period=True,
        flow=cell.flow,
    )
    if rows:
        return _view("lattice", across, rows[0], colouring)
    return _view("strip", across, _axis("", np.zeros(1)), colouring)


@dataclass(frozen=True)
class Scene:
    """A kind of picture, and the most variables and sites that it can be given."""

    make: Callable[[Request], View]
    needs_habitat: bool = True
    variables: int = 1
    sites: int = 0


SCENES = {
    "snapshot": Scene(snapshot),
    "spacetime": Scene(spacetime, sites=1),
    "profiles": Scene(profiles, sites=1),
    "portrait": Scene(portrait, needs_habitat=False, variables=2, sites=2),
    "series": Scene(series, needs_habitat=False, sites=MOST_LINES),
    "site_regimes": Scene(site_regimes),
    "animation": Scene(animation),
}


def scene_of(
    ds: xr.Dataset,
    kind: str | None,
    cell: Mapping[str, Any],
    *,
    variable: str | Sequence[str] | None = None,
    sites: Any = None,
    duration: float | None = None,
    from_start: bool = False,
    title: str | None = None,
    model: Model | None = None,
) -> View:
    """Find a cell, replay what its picture needs, and colour it."""
    if kind is not None and (not isinstance(kind, str) or kind not in SCENES):
        raise InputError(f"There is no picture {kind!r}. {did_you_mean(str(kind), SCENES)}")
    chosen = pick(ds, cell, model)
    check_request(chosen, duration, from_start)
    kind = kind or _default_kind(chosen)
    if SCENES[kind].needs_habitat and not chosen.sizes:
        raise InputError(f'"{kind}" shows a habitat, and this sweep has none. Try "series".')
    if kind == "site_regimes" and (variable or duration is not None or from_start):
        raise InputError(
            '"site_regimes" judges the observed variable where the run ended, '
            "so it takes no variable, duration or from_start."
        )
    variables = _variables(chosen, kind, variable)
    places = _sites(chosen, kind, sites, len(variables))
    span = None if duration is None else float(duration) if chosen.flow else int(duration)
    view = SCENES[kind].make(Request(chosen, variables, places, span, from_start))
    sweep = chosen.sweep
    return replace(
        view,
        title=(sweep.title or sweep.model.title or sweep.model.name) if title is None else title,
        facts=tuple(inputs_held(sweep, chosen.place)),
        findings=(*labels_of(chosen), *view.facts),
        joined=chosen.flow,
    )


def _cut(angle: Axis) -> Axis:
    """Break a curve where its angle wraps."""
    steps = abs(np.diff(angle.values, prepend=angle.values[:, :1]))
    wraps = steps > np.ptp(np.nan_to_num(angle.values)) / 2
    return replace(angle, values=np.where(wraps, np.nan, angle.values))


def _unusual_site(cell: Cell, values: NDArray) -> int:
    return int(_strangeness(cell, values).argmax())


def _strangeness(cell: Cell, values: NDArray) -> NDArray:
    """Return each site's distance from the median site, in its values and in their timing."""
    last = cell.period if 1 <= cell.period <= 64 else 50  # The same steps in every picture.
    values = np.clip(np.nan_to_num(values if cell.flow else values[-last:]), -1e100, 1e100)
    timed, sorted_ = (
        np.abs(v - np.median(v, axis=1, keepdims=True)).mean(axis=0)
        for v in (values, np.sort(values, axis=0))
    )
    # Half of a habitat may merely be out of phase, so an orbit of its own counts for more.
    return np.asarray(sorted_ + timed / 10)


def _contrasting_sites(cell: Cell, values: NDArray) -> tuple[int, int]:
    if values.shape[1] <= 2:
        return 0, values.shape[1] - 1
    order = np.argsort(_strangeness(cell, values), kind="stable")
    return int(order[0]), int(order[-1])


def _default_kind(cell: Cell) -> str:
    if len(cell.sizes) == 2:
        return "snapshot"
    return "spacetime" if cell.sites > 2 else "portrait" if cell.sizes else "series"


def _variables(cell: Cell, kind: str, given: str | Sequence[str] | None) -> tuple[str, ...]:
    if not given:
        if cell.sizes:
            return (str(cell.sweep.settings.observed),)
        return tuple(cell.sweep.model.state)[: SCENES[kind].variables]
    names = tuple(given) if isinstance(given, list | tuple) else (str(given),)
    for name in names:
        if name not in cell.quantities:
            hint = did_you_mean(str(name), cell.quantities)
            raise InputError(f'variable = "{name}" is no state variable or observable. {hint}')
    if len(names) > SCENES[kind].variables:
        raise InputError(f'"{kind}" cannot show {len(names)} variables. Name one.')
    return names


def _sites(cell: Cell, kind: str, given: Any, variables: int) -> tuple[int, ...]:
    if given is None:
        return ()
    if not cell.sizes:
        raise InputError("This sweep has no habitat, so leave out sites.")
    shape = tuple(cell.sizes.values())
    found = []
    for site in given if isinstance(given, list | tuple | range | np.ndarray) else [given]:
        place = tuple(site) if isinstance(site, list | tuple | np.ndarray) else (site,)
        if len(place) != len(shape) or not all(
            isinstance(i, Integral) and 0 <= int(i) < size
            for i, size in zip(place, shape, strict=True)
        ):
            last = [size - 1 for size in shape]
            form = f"whole numbers from 0 to {last[0]}"
            if len(shape) == 2:
                form = f"a list of (row, col), from (0, 0) to {tuple(last)}; or --sites ROW,COL"
            raise InputError(f"There is no site {site!r}. Give {form}.")
        found.append(int(np.ravel_multi_index(place, shape)))
    most = SCENES[kind].sites // variables
    if kind in ("spacetime", "profiles") and len(shape) == 1:
        most = 0
    if kind == "portrait" and len(found) != most:
        raise InputError("A portrait takes two sites and one variable, or one site and two.")
    if len(found) > most:
        advice = f"Give at most {most}" if most else "Leave out sites"
        raise InputError(f'"{kind}" cannot single out {len(found)} of these sites. {advice}.')
    return tuple(found)


def _frames(request: Request, times: NDArray, values: NDArray) -> View:
    """Return one panel for each time: an image of a lattice, or else a profile."""
    sizes, name = request.cell.sizes, request.variables[0]
    *rows, across = (_axis(dim, np.arange(size)) for dim, size in sizes.items())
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
    across = _axis(dim, np.arange(size))
    if len(request.cell.sizes) == 1:
        return across, values, []
    row = (request.sites[0] if request.sites else _unusual_site(request.cell, values)) // size
    return across, values[:, row * size : (row + 1) * size].copy(), [f"row {row}"]


def _view(kind: str, x: Axis, y: Axis, colouring: Colouring, *notes: str) -> View:
    return View(kind, x, y, colouring, ("",), "", notes)


def _axis(label: str, values: NDArray) -> Axis:
    return Axis("", label, values, False, {})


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


def _span(times: NDArray) -> str:
    return f"{fact('t', times[0])} to {fact('t', times[-1]).removeprefix('t = ')}"
