"""The pictures of a clicked cell."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import xarray as xr
from bokeh.models import PlainText

from regimap.models.model import Model
from regimap.views.browser.canvas import Canvas, is_image
from regimap.views.browser.text import Text, legend, markup
from regimap.views.replayed import pick
from regimap.views.scenes import scene_of
from regimap.views.view import View

_HEIGHT = 270


def replay(ds: xr.Dataset, place: Mapping[str, float], model: Model | None) -> dict[str, View]:
    """Return the views of one cell, by their captions. A failed run is shown from its start."""
    import hvplot.pandas  # noqa: F401  # Slow, so it is loaded here, off the server's loop.

    cell = pick(ds, place, model)
    kinds = {"Time series": "series", "Phase portrait": "portrait"}
    if cell.sites > 2:
        kinds = {"Snapshot": "animation", "Space-time diagram": "spacetime"}
    return {
        caption: scene_of(ds, kind, place, from_start=bool(cell.failure), model=model)
        for caption, kind in kinds.items()
    }


def panes(views: Mapping[str, View]) -> list[Any]:
    """Lay out what `replay` gave."""
    shown: list[Any] = []
    for caption, view in views.items():
        words = f"{caption}: {', '.join(view.findings)}"
        shown.append(Text("caption", words, "font-weight:600").pane)
        picture = _film(view) if view.animated else _still(view)
        if is_image(view) or len(view.colouring.entries) > 1:
            key = markup(legend(view.colouring), width=85, margin=0)
            picture = pn.Row(picture, key, sizing_mode="stretch_width")
        shown.append(picture)
    return shown


def _film(view: View) -> pn.Column:
    canvas, clock = Canvas(view, _HEIGHT), Text("clock", view.panels[0])
    player = pn.widgets.Player(
        start=0,
        end=max(len(view.panels) - 1, 1),
        interval=200,
        loop_policy="loop",
        show_loop_controls=False,
        visible_buttons=["previous", "pause", "play", "next"],
        sizing_mode="stretch_width",
        height=70,
    )
    plot = pn.pane.Bokeh(canvas.plot, sizing_mode="stretch_width")

    def turn(event: Any) -> None:
        panel = event.new % len(view.panels)
        pn.state.execute(lambda: canvas.show(view, panel), schedule=True)  # Under the lock.
        clock.say(view.panels[panel])
        pn.io.push_notebook(plot)

    player.param.watch(turn, "value")
    return pn.Column(plot, clock.pane, player, sizing_mode="stretch_width")


def _still(view: View) -> Any:
    if is_image(view):
        return pn.pane.Bokeh(Canvas(view, _HEIGHT).plot, sizing_mode="stretch_width")

    def label(plot: Any, _: Any) -> None:
        plot.state.xaxis.axis_label = PlainText(text=view.x.label)
        plot.state.yaxis.axis_label = PlainText(text=view.y.label)
        plot.state.axis.axis_label_text_font_style = "normal"
        plot.state.toolbar_location = None

    layers = []
    for row, values in enumerate(np.atleast_2d(view.y.values[0])):
        table: Any = pd.DataFrame({"x": view.x.values.ravel(), "y": values})
        look = {"x": "x", "y": "y", "color": view.colouring.entries[row].colour, "hover": False}
        look |= {"responsive": True, "height": _HEIGHT}
        if view.kind == "lines" or view.joined:
            layers.append(table.hvplot.line(line_width=1, **look))
        if not view.joined or len(table.drop_duplicates()) == 1:
            layers.append(table.hvplot.scatter(size=25 if len(table) < 200 else 3, **look))
    overlay = layers[0]
    for layer in layers[1:]:
        overlay = overlay * layer
    overlay = overlay.opts(hooks=[label])
    return pn.pane.HoloViews(overlay, linked_axes=False, sizing_mode="stretch_width")
