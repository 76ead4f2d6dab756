"""One cell of a result: what is stored about it, and its states at any time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from regimap.catalogs.reading import sweep_of
from regimap.errors import InputError
from regimap.models.model import Model
from regimap.regimes.outputs import Regime
from regimap.views.cells import along, nearest

if TYPE_CHECKING:
    import xarray as xr

    from regimap.sweeps.sweep import Sweep


@dataclass(frozen=True)
class Cell:
    """A finished cell. `stored` holds its outputs, unread; `place` says where it lies."""

    sweep: Sweep
    stored: xr.Dataset
    index: dict[str, int]
    place: dict[str, float]
    regime: Regime
    elapsed: float

    @property
    def name(self) -> str:
        """The subject of a message about it."""
        where = ", ".join(f"{name} = {value:g}" for name, value in self.place.items())
        return f"The cell {where}".strip()

    @property
    def sizes(self) -> dict[str, int]:
        """The habitat's dimensions, if there is one."""
        habitat = self.sweep.habitat
        return {} if habitat is None else dict(zip(habitat.dims, habitat.shape, strict=True))

    @property
    def sites(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def quantities(self) -> tuple[str, ...]:
        return (*self.sweep.model.state, *self.sweep.model.observe)

    @property
    def period(self) -> int:
        """The period, or 0 if there is none or it is not stored."""
        return int(self.stored["period"].fillna(0)) if "period" in self.stored else 0

    def inputs(self) -> dict[str, NDArray]:
        """Return the parameters and starts, for a run that is about to begin."""
        model = self.sweep.model
        if model.opaque and model.function is None:
            raise InputError(
                f"{model.name} is a Python function, and no store keeps code. "
                "Pass it in again, as model=Model.from_function(...)."
            )
        return self.sweep.cells(tuple(slice(i, i + 1) for i in self.index.values()))

    def record(
        self, names: Sequence[str], start: float, duration: float, every: int = 1
    ) -> tuple[NDArray, dict[str, NDArray]]:
        """Return the times from `start` on, and the quantities along time and the habitat.

        They come from the stored tail if that holds them, and else from the nearest known state.
        """
        sweep, stored, shape = self.sweep, self.stored, tuple(self.sizes.values())
        if (first := self._place_in_tail(names, start, duration)) is not None:
            rows = slice(first, first + int(duration) + 1, every)
            tails = {n: stored[f"{n}_tail"].transpose("time", *self.sizes) for n in names}
            times = start + np.arange(0, int(duration) + 1, every)
            return times, {name: tail[rows].values for name, tail in tails.items()}

        values = self.inputs()
        from regimap.regimes.replay import replay  # This loads LLVM, so only now.

        ends = {x: f"{x}_end" for x in sweep.model.state}
        end = None
        known = all(name in stored for name in ("elapsed", *ends.values()))
        if known and not shape and start == self.elapsed and self.regime != Regime.diverged:
            end = {x: float(stored[name]) for x, name in ends.items()}
        times, series = replay(
            sweep.model,
            sweep.settings,
            values,
            habitat=sweep.habitat,
            end=end,
            elapsed=self.elapsed,
            duration=duration,
            skip=int(start) if end is None else 0,
            every=every,
            names=list(names),
        )
        return times, {name: series[name].reshape(len(times), *shape) for name in names}

    def _place_in_tail(self, names: Sequence[str], start: float, duration: float) -> int | None:
        stored, length = self.stored, self.sweep.settings.tail
        whole = {"time": length, **self.sizes}  # A selection may have cut a tail short.
        for name in (f"{name}_tail" for name in names):
            if name not in stored or dict(stored[name].sizes) != whole:
                return None
        if "elapsed" not in stored or self.regime == Regime.diverged:
            return None
        first = int(start - self.elapsed) + length - 1
        return first if first >= 0 and start + duration <= self.elapsed else None


def pick(ds: xr.Dataset, cell: Mapping[str, Any], model: Model | None = None) -> Cell:
    """Return the cell that is nearest to the values in `cell`."""
    if model is not None and not isinstance(model, Model):
        raise InputError('model must be a Model. For an axis of that name, pass {"model": 1.5}.')
    sweep = sweep_of(ds, model)
    if "regime" not in ds:
        raise InputError('An orbit needs "regime", which tells which cells are done. Keep it.')
    # Naming a value that the sweep holds fixed is harmless, if it is that value.
    wanted = {
        name: value
        for name, value in cell.items()
        if not (isinstance(value, Real) and sweep.fixed.get(name) == value)
    }
    found = nearest(ds, sweep, wanted, sweep.dims)
    if missing := [dim for dim in sweep.dims if dim not in found and ds.sizes[dim] > 1]:
        example = ", ".join(f"{dim}={ds[dim].values[ds.sizes[dim] // 2]:g}" for dim in missing)
        raise InputError(f"An orbit belongs to one cell: name every axis. Add, say, {example}.")
    if several := [dim for dim, indices in found.items() if len(indices) > 1]:
        raise InputError(f'An orbit belongs to one cell: give "{several[0]}" one number.')
    index = {dim: found.get(dim, [0])[0] for dim in sweep.dims}
    place = {dim: ds[dim].values[i].item() for dim, i in index.items()}
    for dim, i in index.items():
        place |= {name: ds[name][i].values.item() for name in along(ds, sweep, dim)}

    stored = ds.isel(index)
    regime = Regime(int(stored["regime"].fillna(0)))
    settings = sweep.settings
    elapsed = float(stored.get("elapsed", settings.transient + settings.window))
    chosen = Cell(sweep, stored, index, place, regime, elapsed)
    if regime == Regime.pending:
        raise InputError(f"{chosen.name} is still pending. Run the sweep again to finish it.")
    return chosen


def check_request(cell: Cell, duration: Any, from_start: bool) -> None:
    """Refuse a duration that is none, and the future of a cell that has diverged."""
    whole = cell.sweep.model.kind == "map"
    number = isinstance(duration, Real) and not isinstance(duration, bool)
    if duration is not None and (
        not number or not 0 <= float(duration) < math.inf or (whole and duration % 1)
    ):
        unit = "a whole number of steps" if whole else "a time"
        raise InputError(f"duration must be {unit}, 0 or more, not {duration!r}.")
    if cell.regime == Regime.diverged and not from_start:
        raise InputError(
            f"{cell.name} diverged, so it cannot go on. "
            "Pass from_start=True (--from-start) to see how."
        )
