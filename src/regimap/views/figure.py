"""Static figures: lay out a view's panels, title and legend with Matplotlib, and save them."""

from __future__ import annotations

import io
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.colors import LinearSegmentedColormap, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from regimap.errors import InputError
from regimap.views.colouring import PENDING, Entry, Scale
from regimap.views.kinds import HATCH, KINDS, draw_marks
from regimap.views.view import View, view_of

if TYPE_CHECKING:
    import xarray as xr

FORMATS = ("png", "pdf", "svg")
_LEAST_DPI, _MOST_DPI = 300, 2400
_HEIGHTS = {"curve": 0.6, "ensemble": 0.7, "lines": 0.6, "shares": 0.6, "diagram": 0.7}
_OF_BASINS = ("attractor", "branch")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "text.usetex": False,
}
# Journals refuse Type 3 fonts. A fixed salt makes the same figure the same file.
_SAVING: dict[Any, Any] = {
    "pdf.fonttype": 42,
    "svg.hashsalt": "regimap",
    "svg.image_inline": True,
    "image.composite_image": False,
}


class PaperFigure(Figure):
    """A figure whose `savefig` by default gives every cell a pixel, and embeds its fonts."""

    def savefig(self, fname: Any, **options: Any) -> None:
        if options.get("dpi") is None:
            options["dpi"] = _dpi_for_every_cell(self)
        with mpl.rc_context(_SAVING):
            super().savefig(fname, **options)


def plot(
    ds: xr.Dataset,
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
    """Draw a sweep's result in a new pyplot figure, or in `ax`."""
    if ax is not None and facet is None:
        facet = ""
    view = view_of(
        ds, x, y, color, facet=facet, mask=mask, mask_label=mask_label, select=select, title=title
    )
    if ax is None:
        from matplotlib import pyplot

        return draw(view, pyplot.figure(FigureClass=PaperFigure))
    return draw_into(view, ax)


def draw_into(view: View, ax: Axes) -> Figure:
    """Draw a view of one panel in a user's axes."""
    if len(view.panels) > 1:
        raise InputError(f"One ax cannot hold {len(view.panels)} panels. Leave out ax or facet.")
    _fill([ax], view)
    ax.set_title(_heading(view, 50, *view.panels), parse_math=False, fontsize="medium")
    _key([ax], view)
    root = ax.figure.figure
    assert isinstance(root, Figure)
    return root


def draw(view: View, figure: Figure | None = None) -> Figure:
    """Lay a view out in an empty figure; by default in one that pyplot does not know of."""
    figure = PaperFigure() if figure is None else figure
    if view.below is not None:
        return _draw_stacked(view, view.below, figure)
    count = len(view.panels)
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    width = 4.6 if count == 1 else 6.0
    height = max(rows * (width / columns * _HEIGHTS.get(view.kind, 0.9) + 0.15), 2.6)
    if view.kind == "strip":
        height = max(1.0, 0.19 * len(view.colouring.entries) + 0.4)
    heading = _heading(view, round(width * 15.5), *(view.panels if count == 1 else ()))
    with mpl.rc_context(_STYLE):
        longest = max((len(entry.label) for entry in view.colouring.entries), default=0)
        side = max(1.4, 0.7 + 0.06 * longest if view.colouring.title in _OF_BASINS else 0)
        figure.set_size_inches(width + side, height + 0.2 * heading.count("\n") + 0.4)
        figure.set_layout_engine("compressed" if view.kind == "lattice" else "constrained")
        grid = list(figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).flat)
        axes = grid[:count]
        for spare in grid[count:]:
            spare.remove()
        _fill(axes, view)
        if count == 1:
            axes[0].set_title(heading, parse_math=False)
        else:
            figure.suptitle(heading, parse_math=False, fontsize=9)
            for place, (ax, name) in enumerate(zip(axes, view.panels, strict=True)):
                ax.set_title(name, parse_math=False, fontsize=8, pad=4)
                ax.tick_params(labelbottom=place + columns >= count)
                ax.xaxis.label.set_visible(place // columns == rows - 1)
                ax.yaxis.label.set_visible(place == 0 and rows == 1)
            if rows > 1:  # An output's name is longer than a small panel is high.
                figure.supylabel(view.y.label, parse_math=False, fontsize=9)
        _key(axes, view, figure if count > 1 else None)
    return figure


def _draw_stacked(view: View, below: View, figure: Figure) -> Figure:
    """Draw a view above a lower one that shares its x, and whose colours the legend names."""
    heading = _heading(view, 80)
    with mpl.rc_context(_STYLE):
        figure.set_size_inches(7, 5 + 0.2 * heading.count("\n"))
        figure.set_layout_engine("constrained")
        upper, lower = figure.subplots(2, sharex=True, height_ratios=(2.6, 1))
        _fill([upper], view)
        _fill([lower], below)
        upper.set_xlabel("")
        lower.set_ylabel("largest exponent")
        upper.set_title(heading, parse_math=False)
        _key([upper, lower], below, figure)
    return figure


def check_destination(
    path: str | os.PathLike[str], dpi: float | None = None, animated: bool = False
) -> str:
    """Return the format that a file's name asks for, or say what is wrong with the request."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if animated and suffix != "gif":
        raise InputError(f"{path}: an animation's name must end in .gif.")
    if not animated and suffix not in FORMATS:
        raise InputError(
            f"{path}: a figure's name must end in .png, .pdf or .svg. "
            "Only one cell's animation is a .gif."
        )
    if dpi is not None and not 10 <= dpi <= _MOST_DPI:
        raise InputError(f"dpi is {dpi:g}, but must lie between 10 and {_MOST_DPI}.")
    return suffix


def save(figure: Figure, path: str | os.PathLike[str], dpi: float | None = None) -> None:
    """Write a figure as PNG, PDF or SVG. One that fails to draw leaves an older file whole."""
    suffix = check_destination(path, dpi)
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(suffix)
    content = io.BytesIO()
    figure.savefig(content, format=suffix, dpi=dpi, metadata=undated)
    write(path, content.getvalue())


def write(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a finished figure, and make its folder."""
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot write the figure there: {error.strerror}.") from error


def _fill(axes: Sequence[Axes], view: View) -> None:
    for panel, (ax, rgba) in enumerate(zip(axes, view.colouring.rgba(), strict=True)):
        KINDS[view.kind](ax, view, panel, rgba)
        draw_marks(ax, view, panel)
        ax.set_xlabel(view.x.label, parse_math=False)
        ax.set_ylabel(view.y.label, parse_math=False)


def _heading(view: View, width: int, *more: str) -> str:
    """Return the title above the fixed values, with no line broken inside one of those."""
    lines = _wrap(view.title.split(), " ", width)
    lines += _wrap([fact for fact in (*more, *view.facts) if fact], ",  ", width)
    return "\n".join(lines + _wrap(view.findings, ",  ", width))


def _wrap(words: Sequence[str], gap: str, width: int) -> list[str]:
    """Break into as few lines as fit, of about equal length."""

    def fill(limit: int) -> list[str]:
        lines: list[str] = []
        for word in words:
            if lines and len(lines[-1] + gap + word) <= limit:
                lines[-1] += gap + word
            else:
                lines.append(word)
        return lines

    fewest = len(fill(width))
    return next(lines for lines in map(fill, range(width + 1)) if len(lines) == fewest)


def _key(axes: Sequence[Axes], view: View, figure: Figure | None = None) -> None:
    """Add the colour bar and the legend: beside the one panel, or else beside the `figure`."""
    colouring = view.colouring
    if colouring.scale is not None:
        _colour_bar(axes, colouring.scale, colouring.title)
    if not any(entry.label for entry in colouring.entries):
        return
    handles = [_swatch(entry, view.kind) for entry in colouring.entries]
    labels = [entry.label for entry in colouring.entries]
    look: dict[str, Any] = {"frameon": False, "fontsize": 8, "handlelength": 1.1}
    look |= {"handleheight": 1.1, "labelspacing": 0.35, "borderaxespad": 0.2, "alignment": "left"}
    if colouring.scale is not None:  # The bar has taken the side.
        look |= {"ncols": len(labels), "loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        below_label = ScaledTranslation(0, -0.5, axes[0].figure.dpi_scale_trans)
        look["bbox_transform"] = axes[0].transAxes + below_label
        outside = "outside lower center"
    else:
        look |= {"ncols": math.ceil(len(labels) / 22), "loc": "upper left"}
        look |= {"bbox_to_anchor": (1.02, 1), "title_fontsize": 8}
        if colouring.title not in ("period", "regime", ""):
            look["title"] = "\n".join(_wrap(colouring.title.split(), " ", 18))
        outside = "outside right center"
    if figure is None:
        legend = axes[0].legend(handles, labels, **look)
    else:
        look |= {"loc": outside, "bbox_to_anchor": None, "bbox_transform": None}
        legend = figure.legend(handles, labels, **look)
    for text in (*legend.get_texts(), legend.get_title()):
        text.set_parse_math(False)


def _swatch(entry: Entry, kind: str) -> Patch | Line2D:
    if entry != PENDING:
        return Patch(facecolor=entry.colour, linewidth=0)
    if kind == "scatter":
        return Line2D([], [], linestyle="", marker="o", fillstyle="none", color="#b0b0b0")
    swatch = Patch()
    swatch.update(HATCH | {"linewidth": 0.5})
    return swatch


def _colour_bar(axes: Sequence[Axes], scale: Scale, label: str) -> None:
    norm = (
        Normalize(*scale.limits)
        if scale.centre is None
        else TwoSlopeNorm(scale.centre, *scale.limits)
    )
    colours = LinearSegmentedColormap.from_list("regimap", scale.colours)
    extend = ("neither", "min", "max", "both")[scale.clipped[0] + 2 * scale.clipped[1]]
    bar = axes[0].figure.colorbar(
        ScalarMappable(norm, colours), ax=list(axes), extend=extend, aspect=28, pad=0.03
    )
    bar.set_label(label, parse_math=False)
    if scale.centre is not None:  # Each side has a scale of its own, and so needs its own ticks.
        low, high = scale.limits
        locator = MaxNLocator(4, steps=[1, 2, 5, 10])
        ticks = [*locator.tick_values(low, scale.centre), *locator.tick_values(scale.centre, high)]
        bar.set_ticks(sorted({tick for tick in ticks if low <= tick <= high}))


def _dpi_for_every_cell(figure: Figure) -> int:
    """Return the least resolution, from 300 up, at which no cell of a map falls between pixels."""
    figure.draw_without_rendering()
    needed = float(_LEAST_DPI)
    for ax in (each for outer in figure.axes for each in (outer, *outer.child_axes)):
        inches = np.array(ax.bbox.size) / figure.dpi
        for image in ax.get_images():
            rows, columns = image.get_size()
            needed = max(needed, *(1.02 * np.array([columns, rows]) / inches))
        for mesh in ax.findobj(QuadMesh):
            corners = np.asarray(mesh.get_coordinates())
            for dim, line in enumerate((corners[0], corners[:, 0])):
                thinnest = np.abs(np.diff(ax.transData.transform(line)[:, dim])).min()
                needed = max(needed, 1.02 * figure.dpi / max(thinnest, 1e-9))
    # Past this a file grows unwieldy; only a long curve or a very uneven axis asks for more.
    return math.ceil(min(needed, 720))
