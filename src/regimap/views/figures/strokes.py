"""Lines and markers over a panel, and their samples in a legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from regimap.views.colours.colouring import Stroke
from regimap.views.view import Line, View

_MARKERS = {"circle": ("o", 6), "diamond": ("D", 5), "square": ("s", 5.5), "triangle": ("^", 6)}
_WIDTH, _CASING = 0.8, 1.7
_FAINT = 0.35
_TAG_POINTS = 6
_TAG_ROOM = 0.07  # between two tags, as a share of the panel's sides


def draw_strokes(ax: Axes, view: View, panel: int) -> None:
    """Draw a view's lines, within the limits that its data have set."""
    lines = [line for line in view.lines if line.panel == panel]
    # All casings lie under all lines, so that none cuts another.
    for line in (line for line in lines if line.stroke.casing and not line.stroke.marker):
        look: dict[str, Any] = {"color": line.stroke.casing, "solid_capstyle": "butt"}
        ax.add_artist(Line2D(line.x, line.y, linewidth=_CASING, zorder=2.1, **look))
    for line in lines:
        over = view.kind == "map" or line.stroke.marker
        depth = 0.9 if not over else 2.05 if line.stroke.faint else 2.2
        look = _look(line.stroke) | {"zorder": depth, "gid": line.stroke.label}
        ax.add_artist(Line2D(line.x, line.y, **look))
    if view.frame is not None:
        ax.set(xlim=view.frame[0], ylim=view.frame[1])
    _tag(ax, [line for line in lines if line.tag])


def _tag(ax: Axes, lines: list[Line]) -> None:
    """Write each line's tag near its middle, unless it is short or other tags leave no room."""
    to_panel, taken = ax.transScale + ax.transLimits, np.empty((0, 2))
    box = {"boxstyle": "round,pad=0.08", "facecolor": "white", "linewidth": 0}
    look: dict[str, Any] = {"fontsize": _TAG_POINTS, "ha": "center", "va": "center", "bbox": box}
    for line in sorted(lines, key=lambda line: (len(line.tag), line.tag)):
        points = to_panel.transform(np.c_[line.x, line.y])
        steps = np.nan_to_num(np.hypot(*np.diff(points, axis=0).T))
        along = np.r_[0, steps.cumsum()]
        if along[-1] < 2 * _TAG_ROOM:
            continue
        free = (abs(points - 0.5) < 0.5 - _TAG_ROOM / 2).all(1)
        free &= (abs(points[:, None] - taken).max(2) > _TAG_ROOM).all(1)
        if free.any():
            best = np.where(free, abs(along - along[-1] / 2), np.inf).argmin()
            taken = np.r_[taken, points[[best]]]
            ax.text(line.x[best], line.y[best], line.tag, clip_on=True, color="black", **look)


def sample(stroke: Stroke) -> Line2D:
    """Return a stroke as a legend shows it."""
    return Line2D([], [], **_look(stroke))


def _look(stroke: Stroke) -> dict[str, Any]:
    if stroke.marker:
        marker, size = _MARKERS[stroke.marker]
        colours = {"markerfacecolor": stroke.colour, "markeredgecolor": stroke.casing}
        return {"linestyle": "", "marker": marker, "markersize": size, "mew": 0.8, **colours}
    style = (0, stroke.dashes) if stroke.dashes else "-"
    width = _FAINT if stroke.faint else _WIDTH if stroke.casing else 1.1 if stroke.label else 0.6
    return {"color": stroke.colour, "linestyle": style, "linewidth": width}
