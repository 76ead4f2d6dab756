"""The kinds of panel. Each draws one panel of a view into Matplotlib axes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from regimap.views.colours import palette
from regimap.views.colours.colouring import is_exponent
from regimap.views.figures.lettering import spelled
from regimap.views.notation import join
from regimap.views.spacing import edges, is_even, value_range
from regimap.views.view import Axis, View

HATCH = {"facecolor": "white", "edgecolor": "#b0b0b0", "hatch": "////", "linewidth": 0}
"""The ground that shows through pending cells."""

_MOST_VECTOR_POINTS = 2000
_LEAST_PIXELS = 600
_INK = "#1b3f8b"


def draw_map(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw two axes of the grid, one rectangle a cell."""
    _scales(ax, view)
    _cells(ax, view.x.values, view.y.values, rgba)
    if view.y.name == "time":
        ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    for axis, ticks in ((view.x, ax.xaxis), (view.y, ax.yaxis)):
        if len(axis.values) <= 6:
            ticks.set_ticks(axis.values, [f"{value:.6g}" for value in axis.values])
            ticks.set_ticks([], minor=True)


def draw_curve(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw a value against one axis, above a band that shows every cell's colour.

    Points are not joined, since a line would bridge the jump at a bifurcation.
    """
    _clear_frame(ax)
    _scales(ax, view)
    _band(ax, view.x.values, rgba[np.newaxis], height=0.05)
    _points(ax, view, view.x.values, view.y.values[panel], rgba, floor=0.12)
    if is_exponent(view.y.name):
        ax.axhline(0, color="#999999", linewidth=0.5, zorder=0)


def draw_scatter(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw scattered cells, one point each."""
    _scales(ax, view)
    x, y = view.x.values[panel], view.y.values[panel]
    _points(ax, view, x, y, rgba, floor=0.04)
    pending = rgba[:, 3] == 0
    if pending.any():
        ax.scatter(
            x[pending],
            y[pending],
            s=_point_size(view, len(x)),
            facecolors="none",
            edgecolors=str(HATCH["edgecolor"]),
            linewidths=0.3,
            zorder=0.5,
            rasterized=len(x) > _MOST_VECTOR_POINTS,
        )


def draw_ensemble(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw each seed, and their mean and deviation, above a band with each colour's share."""
    _clear_frame(ax)
    _scales(ax, view)
    x, colouring = view.x.values, view.colouring
    keys = [colouring.codes[panel]]
    if colouring.values is not None:
        keys.insert(0, colouring.values[panel])
    stacked = np.take_along_axis(rgba, np.lexsort(keys, axis=0)[..., np.newaxis], axis=0)
    _band(ax, x, stacked, height=0.08)

    y = np.ma.masked_invalid(view.y.values[panel])
    mean = y.mean(axis=0).filled(np.nan)
    deviation = y.std(axis=0, ddof=1).filled(np.nan)
    # Seeds that agree are one dot.
    dots = np.unique(np.stack([np.broadcast_to(x, y.shape)[~y.mask], y.compressed()]), axis=1)
    many = dots.shape[1] > _MOST_VECTOR_POINTS
    ax.scatter(
        dots[0], dots[1], s=1.5 if many else 4, color="#999999", linewidths=0, rasterized=many
    )
    ax.fill_between(x, mean - deviation, mean + deviation, color=_INK, alpha=0.2, linewidth=0)
    ax.plot(x, mean, color=_INK, linewidth=1.2, marker="o" if len(x) <= 40 else "", markersize=3)
    low, high = _span(view.y)
    ax.set_ylim(low - 0.16 * (high - low), high + 0.04 * (high - low))
    ax.set_yticks([t for t in ax.get_yticks() if -0.07 <= (t - low) / (high - low) <= 1.04])


def draw_lattice(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw a habitat's sites as squares."""
    draw_map(ax, view, panel, rgba)
    ax.set_box_aspect(np.clip(len(view.y.values) / len(view.x.values), 0.2, 2))


def draw_strip(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw one row of sites."""
    draw_map(ax, view, panel, rgba)
    ax.set_yticks([])


def draw_lines(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw lines over shared sites or times, with a dot at each while they are few."""
    _scales(ax, view, whole_y=False)
    x, lines = view.x.values, view.y.values[panel]
    points = np.stack(np.broadcast_arrays(x, lines), axis=-1)
    few, many = len(lines) <= 10, lines.size > 10 * _MOST_VECTOR_POINTS
    # A flow's points crowd in its spikes, so count how often it crosses the panel instead.
    with np.errstate(all="ignore"):
        travel = np.nansum(abs(np.diff(lines)), axis=-1).max() / np.ptp(_span(view.y))
    width = 0.8 if few and (travel <= 60 if view.joined else len(x) <= 300) else 0.4
    ax.add_collection(LineCollection(list(points), colors=rgba / 255, lw=width, rasterized=many))
    if len(x) <= 130:
        # Earlier dots are larger, so that lines which coincide all stay in sight.
        sizes = np.linspace(16, 5, len(lines)) if len(lines) in (2, 3) else [7 if few else 2]
        ax.scatter(
            points[..., 0].ravel(),
            points[..., 1].ravel(),
            s=np.resize(sizes, len(lines)).repeat(len(x)),
            c=rgba.repeat(len(x), axis=0) / 255,
            linewidths=0,
            zorder=3,
        )
    _frame(ax, view.x, view.y, 0.015)
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")


def draw_orbit(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw an orbit's points or curve: bold for a short cycle, and fine for a torus or chaos."""
    x, y = view.x.values[panel], view.y.values[panel]
    sides = (replace(z, values=np.log10(z.values)) if z.log else z for z in (view.x, view.y))
    spots = np.round(np.stack([z.values[panel] / np.ptp(_padded(z)) for z in sides]) * 300)
    if view.x.log:
        ax.set(xscale="log", yscale="log")
    size = float(np.clip(3000 / np.unique(spots, axis=1).shape[1], 1, 30))
    many = len(x) > _MOST_VECTOR_POINTS
    colour = tuple(rgba[0] / 255)
    with np.errstate(invalid="ignore"):  # A diverged orbit ends at infinity.
        travel = np.nansum(np.hypot(*np.diff(spots))) / 300  # in widths of the panel
    if view.joined and travel > 0.01:
        ax.plot(x, y, color=colour, lw=np.clip(4 / travel**0.5, 0.2, 1.2), rasterized=many)
    else:
        ax.scatter(x, y, s=size, color=colour, linewidths=0, rasterized=many)
    _frame(ax, view.x, view.y)
    ax.set_box_aspect(1)


def draw_portrait(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw a variable against itself, on one scale, with the diagonal where both are equal."""
    draw_orbit(ax, view, panel, rgba)
    both = replace(view.x, values=np.stack([view.x.values, view.y.values]))
    low, high = _span(both)
    ax.axline((low, low), (high, high), color="#999999", linewidth=0.5, zorder=0)
    _frame(ax, both, both)


def draw_box(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw an orbit in three variables. The view's lines and notes take the place of the axes."""
    draw_orbit(ax, view, panel, rgba)
    ax.set_axis_off()
    for note in view.notes:
        size = ax.xaxis.label.get_fontsize() if note.angle else "small"
        look: dict[str, Any] = {"ha": "center", "va": "center", "rotation": note.angle}
        ax.text(note.x, note.y, spelled(note.text), fontsize=size, **look)


def draw_shares(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Stack the layers' shares. Each cell is a step, so that a birth is not drawn as a slope."""
    _scales(ax, view, whole_y=False)
    across = edges(view.x.values, view.x.log)
    tops = np.cumsum(view.y.values[panel], axis=0)
    for top, share, colour in zip(tops, view.y.values[panel], rgba, strict=True):
        look = {"facecolor": tuple(colour / 255), "linewidth": 0} if colour[3] else HATCH
        if share.any():
            ax.stairs(top, across, baseline=top - share, fill=True).update(look)
    ax.set(xlim=across[[0, -1]], ylim=(0, 1))
    _clear_frame(ax)


def draw_diagram(ax: Axes, view: View, panel: int, rgba: NDArray) -> None:
    """Draw a bifurcation diagram. One that is laid over another takes the next ink."""
    assert view.density is not None
    shade, (low, high) = view.density.shade, view.density.limits
    earlier = sum(artist.get_gid() == "orbits" for artist in ax.collections)
    ink, x = palette.INKS[earlier % len(palette.INKS)], view.x.values
    limits = [edges(x, view.x.log)[[0, -1]], np.array(_padded(view.y, 0.03))]
    if earlier:
        limits = [
            np.append(*pair) for pair in zip(limits, (ax.get_xlim(), ax.get_ylim()), strict=True)
        ]
    _scales(ax, view, whole_y=False)
    if shade.any():
        pixels = np.empty((*shade.shape, 4), np.uint8)
        pixels[...] = np.rint(255 * np.array(to_rgba(ink)))
        pixels[..., 3] = np.rint(255 * shade)
        _image(ax, edges(x, view.x.log), np.linspace(low, high, len(shade) + 1), pixels)
    columns, heights = view.density.dots
    # Later dots are smaller, so that branches which coincide both stay in sight.
    size = np.clip(600 / len(x), 0.5, 12) * (3 if view.direction else 1) / (1 + 2 * earlier)
    many = len(columns) > _MOST_VECTOR_POINTS
    ax.scatter(x[columns], heights, s=size, color=ink, linewidths=0, rasterized=many, gid="orbits")
    ax.set_xlim(limits[0].min(), limits[0].max())
    ax.set_ylim(limits[1].min(), limits[1].max())
    if view.direction and view.style.legend is not False:
        words, arrow = ("rising", ">") if view.direction > 0 else ("falling", "<")
        label = spelled(join(view.x.label, f" {words}"))
        ax.plot([], [], color=ink, marker=arrow, markersize=5, label=label)
        ax.legend(frameon=False, fontsize=8, loc="upper left")


def draw_marks(ax: Axes, view: View, panel: int) -> None:
    """Draw attractors on their basins, each in a dark shade of its basin's colour."""
    marks = [mark for mark in view.marks if mark.panel == panel]
    if marks and view.kind == "scatter":  # No cell fixes the frame, so it can take them in.
        points = np.hstack([np.stack([mark.x, mark.y]) for mark in view.marks])
        ax.update_datalim(points.T)
        ax.autoscale()
    limits: dict[str, Any] = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for mark in marks:
        dark = palette.mix(mark.colour, 0, 0.65)
        if mark.joined:
            ax.plot(mark.x, mark.y, color=dark, linewidth=0.8)
        elif len(mark.x) > 256:
            ax.scatter(mark.x, mark.y, s=1, color=dark, linewidths=0, rasterized=True)
        else:
            size = np.clip(250 / len(mark.x), 9, 30) / len(view.panels) ** 0.5
            (left, right), (bottom, top) = limits.values()
            dx, dy = (right - left) / 150, (top - bottom) / 150  # Keep a point on the edge whole.
            seen = (left - dx <= mark.x) & (mark.x <= right + dx)
            seen &= (bottom - dy <= mark.y) & (mark.y <= top + dy)
            x, y, fill = mark.x[seen], mark.y[seen], palette.mix(mark.colour, 0, 0.3)
            look: dict[str, Any] = {"zorder": 3, "clip_on": False, "in_layout": False}
            ax.scatter(x, y, s=2 * size, color="white", linewidths=0, **look)
            ax.scatter(x, y, s=size, facecolor=fill, edgecolor=dark, linewidths=0.9, **look)
    if marks:
        ax.set(**limits)


KINDS: dict[str, Callable[[Axes, View, int, NDArray], None]] = {
    "map": draw_map,
    "curve": draw_curve,
    "scatter": draw_scatter,
    "ensemble": draw_ensemble,
    "lattice": draw_lattice,
    "strip": draw_strip,
    "lines": draw_lines,
    "orbit": draw_orbit,
    "portrait": draw_portrait,
    "box": draw_box,
    "shares": draw_shares,
    "diagram": draw_diagram,
}


def _scales(ax: Axes, view: View, whole_y: bool = True) -> None:
    for axis, ticks, set_scale in (
        (view.x, ax.xaxis, ax.set_xscale),
        (view.y, ax.yaxis, ax.set_yscale),
    ):
        if axis.log:
            set_scale("log")
        elif axis.flags:
            ticks.set_ticks(list(axis.flags), list(axis.flags.values()), parse_math=False)
        elif axis is view.y and not whole_y:
            continue
        elif (np.nan_to_num(axis.values, posinf=0, neginf=0) % 1 == 0).all():
            ticks.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _cells(ax: Axes, x: NDArray, y: NDArray, rgba: NDArray) -> None:
    """Fill the axes with cells. No pixel ever mixes two of them."""
    log_x, log_y = ax.get_xscale() == "log", ax.get_yscale() == "log"
    x_edges, y_edges = edges(x, log_x), edges(y, log_y)
    if (rgba[..., 3] == 0).any():
        ground = Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=-1)
        ax.add_artist(ground).update(HATCH)
    _image(ax, x_edges, y_edges, rgba)
    ax.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
    ax.grid(False)
    _clear_frame(ax)


def _band(ax: Axes, x: NDArray, rgba: NDArray, height: float) -> None:
    """Draw rows of cells along the bottom of the axes."""
    band = ax.inset_axes((0, 0, 1, height), sharex=ax)
    _cells(band, x, np.arange(len(rgba)), rgba)
    band.tick_params(which="both", left=False, bottom=False, labelleft=False, labelbottom=False)


def _image(ax: Axes, x_edges: NDArray, y_edges: NDArray, rgba: NDArray) -> None:
    across = np.log10(x_edges) if ax.get_xscale() == "log" else x_edges
    up = np.log10(y_edges) if ax.get_yscale() == "log" else y_edges
    if is_even(across) and is_even(up):
        # Some PDF viewers blur an image as they enlarge it, so give them little to enlarge.
        for dim in (0, 1):
            rgba = rgba.repeat(max(1, _LEAST_PIXELS // rgba.shape[dim]), dim)
        ax.set_autoscale_on(False)
        image = ax.imshow(rgba, origin="lower", aspect="auto", interpolation="none")
        # The image is even after the axes' scales, so it is placed after them.
        image.set_extent((across[0], across[-1], up[0], up[-1]))
        image.set_transform(ax.transLimits + ax.transAxes)
    else:
        ax.pcolormesh(x_edges, y_edges, rgba, antialiased=False, rasterized=True)


def _clear_frame(ax: Axes) -> None:
    """Move the frame off the outermost cells."""
    for spine in ax.spines.values():
        spine.set_position(("outward", spine.get_linewidth() / 2))
        spine.set_zorder(-2)


def _points(ax: Axes, view: View, x: NDArray, y: NDArray, rgba: NDArray, floor: float) -> None:
    """Draw the finished cells. A value off the scale is a triangle at that edge."""
    low, high = _span(view.y)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array([low, high]))
    margins = np.array([bottom - floor * (top - bottom), top + 0.04 * (top - bottom)])
    ax.set_ylim(*scale.inverted().transform(margins))
    done = rgba[:, 3] > 0
    for marker, chosen in (("o", (y >= low) & (y <= high)), ("v", y < low), ("^", y > high)):
        if (cells := chosen & done).any():
            ax.scatter(
                x[cells],
                np.clip(y[cells], low, high),
                s=_point_size(view, len(x)) * (1 if marker == "o" else 2),
                c=rgba[cells] / 255,
                marker=marker,
                # The middle of a diverging scale is nearly the white of the page.
                edgecolors=[to_rgba("#a9a9a9")],
                linewidths=0.2 if view.colouring.scale and len(x) <= _MOST_VECTOR_POINTS else 0,
                rasterized=view.colouring.codes.size > _MOST_VECTOR_POINTS,
            )


def _span(axis: Axis) -> tuple[float, float]:
    """Return the range to show, without the spikes of an exponent on its way to -inf."""
    finite = axis.values[np.isfinite(axis.values)].astype(float)
    low, high = value_range(axis.values)
    if is_exponent(axis.name) and finite.size:
        most = np.quantile(finite, 0.02, method="lower")
        low, high = max(low, most - 0.5 * (high - most)), max(high, 0.0)
    return float(low), float(high)


def _frame(ax: Axes, x: Axis, y: Axis, x_margin: float = 0.04) -> None:
    """Pad the values by margins, which unlike fixed limits follow a later change of scale."""
    sides = []
    for axis in (x, y):
        low, high = _span(axis)
        sides.append([low, high, axis.values[axis.values > 0].astype(float).min(initial=high)])
    ax.ignore_existing_data_limits = True
    ax.update_datalim(np.transpose(sides))
    ax.margins(x_margin, 0.04)
    ax.autoscale()


def _padded(axis: Axis, margin: float = 0.04) -> tuple[float, float]:
    """Return limits about all values. What varies only by rounding is drawn as constant."""
    low, high = _span(axis)
    pad = margin * (high - low)
    return float(low - pad), float(high + pad)


def _point_size(view: View, count: int) -> float:
    room = 3000 if view.kind == "curve" else 40000 / len(view.panels)
    return float(np.clip(room / count, 2.5 if view.kind == "curve" else 0.6, 24))
