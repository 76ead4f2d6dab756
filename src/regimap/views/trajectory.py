"""One cell's orbit, computed again from what its store holds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import xarray as xr

from regimap.catalogs.reading import sweep_of
from regimap.errors import InputError
from regimap.models.model import Model
from regimap.regimes.outputs import Regime
from regimap.views.cells import along, nearest


def trajectory(
    ds: xr.Dataset,
    cell: Mapping[str, Any],
    duration: float | None = None,
    from_start: bool = False,
    model: Model | None = None,
) -> xr.Dataset:
    """Return the orbit of the cell that is nearest to `cell`, along `time`."""
    if model is not None and not isinstance(model, Model):
        raise InputError('model must be a Model. For an axis of that name, pass {"model": 1.5}.')
    sweep = sweep_of(ds, model)
    if sweep.model.opaque and sweep.model.function is None:
        raise InputError(
            f"{sweep.model.name} is a Python function, and no store keeps code. "
            "Pass it in again: trajectory(..., model=Model.from_function(...))."
        )
    if duration is not None:
        _check(duration, whole=sweep.model.kind == "map")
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

    ends = {x: f"{x}_end" for x in sweep.model.state}
    names = [name for name in ("regime", "period", "elapsed", *ends.values()) if name in ds]
    stored = ds[names].isel(index).compute()
    place = {dim: ds[dim].values[i].item() for dim, i in index.items()}
    for dim, i in index.items():
        place |= {name: ds[name][i].values.item() for name in along(ds, sweep, dim)}
    regime = Regime(int(stored["regime"].fillna(0)))
    where = ", ".join(f"{name} = {value:g}" for name, value in place.items())
    which = f"The cell {where}".strip()
    if regime == Regime.pending:
        raise InputError(f"{which} is still pending. Run the sweep again to finish it.")
    if regime == Regime.diverged and not from_start:
        raise InputError(f"{which} diverged, so it cannot go on. Pass from_start=True to see how.")

    from regimap.regimes.replay import replay  # This loads LLVM, so only now.

    settings = sweep.settings
    values = sweep.cells(tuple(slice(i, i + 1) for i in index.values()))
    known = "elapsed" in stored
    elapsed = float(stored["elapsed"]) if known else settings.transient + settings.window
    if duration is None:
        duration = elapsed if from_start else settings.window
    end, skipped = None, 0.0
    if not from_start:
        if known and all(name in stored for name in ends.values()):
            end = {x: float(stored[name]) for x, name in ends.items()}
        else:
            skipped = elapsed
    times, series = replay(
        sweep.model, settings, values, end=end, elapsed=elapsed, duration=skipped + duration
    )
    kept = times >= skipped
    attrs: dict[str, Any] = {"regime": regime.name}
    if "period" in stored:
        attrs["period"] = int(stored["period"])
    if "time" in (*series, *place):
        raise InputError('An orbit runs along "time", so rename the "time" of this model.')
    return xr.Dataset(
        {name: ("time", column[kept]) for name, column in series.items()},
        coords={"time": times[kept], **{k: v for k, v in place.items() if k not in series}},
        attrs=attrs,
    )


def _check(duration: Any, whole: bool) -> None:
    number = isinstance(duration, Real) and not isinstance(duration, bool)
    if not number or not 0 <= float(duration) < math.inf or (whole and duration % 1):
        unit = "a whole number of steps" if whole else "a time"
        raise InputError(f"duration must be {unit}, 0 or more, not {duration!r}.")
