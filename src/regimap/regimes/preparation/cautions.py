"""What a user should hear about a flow's sweep before it runs, judged from a few of its cells."""

import itertools
from collections.abc import Iterator

import numpy as np

from regimap import thresholds as th
from regimap.orbits.forcing import FieldProbe
from regimap.regimes.preparation.cells import pilot_of, untimed_groups
from regimap.regimes.preparation.forcing import forcing_of
from regimap.regimes.preparation.group import Group
from regimap.sweeps.sweep import Sweep

_SHARES = (0.5, 0.0, 1.0, 0.27, 0.73, 0.12, 0.88)
_MOST_SITES = 64  # On a larger habitat the pilot runs one site.


def cautions(sweep: Sweep) -> list[str]:
    """Return a sentence for each period that the equations lack, and for times that are far off."""
    values, habitat = _sample(sweep), sweep.habitat
    if habitat is not None and habitat.sites > _MOST_SITES:
        values, habitat = _one_site(values), None
    cells = Group(sweep.model, sweep.settings, habitat, values, np.arange(len(_SHARES)))
    with np.errstate(all="ignore"):
        return [*_of_forcing(cells), *_of_angles(cells), *_of_times(cells)]


def _sample(sweep: Sweep) -> dict[str, np.ndarray]:
    """Return the centre of the grid, and cells that are spread along each axis."""
    cells = []
    for k in range(len(_SHARES)):
        shares = itertools.cycle([_SHARES[k], _SHARES[-k]])
        places = (round(next(shares) * (length - 1)) for length in sweep.shape)
        cells.append(sweep.cells([slice(place, place + 1) for place in places]))
    return {key: np.concatenate([cell[key] for cell in cells]) for key in cells[0]}


def _of_forcing(cells: Group) -> Iterator[str]:
    model = cells.model
    if model.forcing_period is None:
        return
    if not model.uses_time:
        yield "forcing_period is ignored, since no equation reads t. Remove it from the model."
        return
    if not model.is_driven:
        return  # It is the period of an observable.
    found = forcing_of(Group(model, cells.settings, None, _one_site(cells.values), cells.index))
    if model.opaque and np.isinf(found.period).all():
        yield "forcing_period is ignored, since the function does not change with t. Remove it."
    elif (wrong := ~found.declared & ~np.isinf(found.period)).any():
        period = found.period[wrong][0]
        actual = f" In one cell they repeat after {period:.10g}." if np.isfinite(period) else ""
        yield (
            "the equations do not repeat with their forcing_period, so it is ignored where they "
            f"do not.{actual} Correct it in the model, or remove it."
        )


def _of_angles(cells: Group) -> Iterator[str]:
    if not cells.model.periodic:
        return
    lone = Group(cells.model, cells.settings, None, _one_site(cells.values), cells.index)
    probe = FieldProbe(*lone.start())
    for name in (x for k, x in enumerate(cells.model.periodic) if probe.jumps_at_wrap(k).any()):
        yield (
            f"the equations do not repeat with the period of {name}, so they jump where it is "
            f"wrapped. If that is not meant, remove {name} from [periodic]. Where they read a "
            "difference of two angles, make that a variable."
        )


def _one_site(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {key: value[:, 0] if value.ndim == 2 else value for key, value in values.items()}


def _of_times(cells: Group) -> Iterator[str]:
    settings = cells.settings
    if not settings.has_default_times:
        return
    groups = untimed_groups(cells.model, settings, cells.habitat, cells.values)
    windows, needed = map(np.concatenate, zip(*map(pilot_of, groups), strict=True))
    if not (known := np.isfinite(windows)).any():
        return
    window, least = (np.sort(z[known])[known.sum() // 2] for z in (windows, needed))
    if least > th.FAR_TOO_SHORT * settings.window or window * th.FAR_TOO_LONG < settings.window:
        window = float(f"{window:.0e}")
        yield (
            f"the default window of {settings.window:g} is far too "
            f"{'short' if window > settings.window else 'long'} for this model's time scale, so "
            "labels may be wrong, unresolved or slow to come. In [settings], write "
            f'transient = {window / 2:g} and window = {window:g}, or set both to "auto".'
        )
