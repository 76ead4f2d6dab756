"""`ds.regimap`: what can be done with the result of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from regimap.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from regimap.models.model import Model


@xr.register_dataset_accessor("regimap")
class Accessor:
    """Figures and orbits of a Dataset from `regimap.run` or `regimap.open`."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        color: str | None = None,
        *,
        facet: str | None = None,
        mask: str | None = None,
        mask_label: str | None = None,
        select: Mapping[str, Any] | None = None,
        title: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the result, and return the Matplotlib figure.

        What is left out comes from the sweep's `[plot]` table, or else from its axes.

        Parameters
        ----------
        x, y
            Two axes give a map, an axis and an output a curve, anything else a scatter.
        color
            An output, a label or an input. The default is `period`.
        facet
            An axis that gets one panel for each value; `""` for none.
        mask, mask_label
            A condition whose cells are black, or `""` for none; and its legend entry.
        select
            The value, or list of values, to keep of an axis. The nearest is taken.
        title
            Replaces the sweep's title. The fixed values follow it.
        ax
            Axes to draw in, in place of a new figure.
        """
        from regimap.views.figure import plot

        return plot(
            self._ds,
            x,
            y,
            color,
            facet=facet,
            mask=mask,
            mask_label=mask_label,
            select=select,
            title=title,
            ax=ax,
        )

    def trajectory(
        self,
        cell: Mapping[str, float] | float | None = None,
        /,
        duration: float | None = None,
        *,
        from_start: bool = False,
        model: Model | None = None,
        **axes: float,
    ) -> xr.Dataset:
        """Return the nearest cell's orbit along `time`, on from where its run ended.

        Name the cell as `r=3.83`, or as `{"r": 3.83}` if an axis shares an argument's name.
        A number in the dictionary's place is the duration.

        Parameters
        ----------
        duration
            How many steps follow the first row. The default is the sweep's `window`,
            or with `from_start` as many as the cell ran.
        from_start
            Replay the run from the declared start. It ends on the stored state, bit for bit.
        model
            The model again, if it was a Python function that could not be traced.
        """
        from regimap.views.trajectory import trajectory

        if cell is not None and not isinstance(cell, Mapping):
            if duration is not None:
                raise InputError("duration is given twice. Name the cell by its axes, as r=3.83.")
            cell, duration = None, cell
        return trajectory(self._ds, {**(cell or {}), **axes}, duration, from_start, model)
