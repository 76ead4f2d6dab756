"""`regimap plot`."""

import argparse
import sys
import warnings
from typing import Any

from regimap.catalogs import locations
from regimap.cli.picture_flags import OF_CELL, OF_STYLE, OF_SWEEP, TITLE, declare, flag, given
from regimap.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments. What is left out comes from the sweep's [plot]."""
    add = parser.add_argument
    add("store", metavar="STORE", type=locations.find_store, help="a store's name, path or URL")
    add(
        "-o",
        "--output",
        metavar="FIGURE",
        required=True,
        help="a .png, .tiff, .pdf, .eps, .svg or .gif file",
    )
    add("--dpi", type=float, help="resolution (default: 300, or what shows every cell)")
    add("--title", **TITLE["title"])
    declare(parser, "the look of any picture", OF_STYLE)
    declare(parser, "pictures of the whole sweep", OF_SWEEP)
    declare(parser, "pictures of one cell", OF_CELL)


def main(args: argparse.Namespace) -> int:
    """Draw the figure, and print its path."""
    of_sweep, of_cell = given(args, OF_SWEEP), given(args, OF_CELL)
    if of_sweep and of_cell:
        one, other = (flag(next(iter(flags))) for flags in (of_sweep, of_cell))
        raise InputError(f"{one} is for a sweep, and {other} for one cell. Drop one.")
    look = given(args, OF_STYLE)
    with warnings.catch_warnings(record=True) as caught:
        try:
            if of_cell:
                _draw_cell(args, of_cell | look)
            else:
                _draw_sweep(args, of_sweep | look)
        finally:  # A warning may explain the error that follows it.
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                print(f"regimap: {message}", file=sys.stderr)
    print(args.output)
    return 0


def _draw_sweep(args: argparse.Namespace, options: dict[str, Any]) -> None:
    from regimap.catalogs.reading import open_store
    from regimap.views.figures.figure import draw
    from regimap.views.figures.saving import check_destination, save
    from regimap.views.whole_sweep.compose import sweep_view

    check_destination(args.output, args.dpi)
    ds = open_store(args.store)
    try:
        view = sweep_view(ds, title=args.title, **options)
    except InputError as error:
        raise InputError(f"{locations.shown(args.store)}: {error}") from error
    save(draw(view), args.output, args.dpi)


def _draw_cell(args: argparse.Namespace, options: dict[str, Any]) -> None:
    from regimap.catalogs.reading import open_store
    from regimap.views.figures.animation import animate, save_film
    from regimap.views.figures.figure import draw
    from regimap.views.figures.saving import check_destination, save
    from regimap.views.one_cell.compose import cell_view
    from regimap.views.one_cell.pictures import PICTURES

    gif = args.output.lower().endswith(".gif")
    kind, cell = options.pop("kind", "animation" if gif else None), options.pop("cell", {})
    if kind is None or kind in PICTURES:
        check_destination(args.output, args.dpi, animated=kind == "animation")
    ds = open_store(args.store)
    try:
        view = cell_view(ds, kind, cell, title=args.title, **options)
    except InputError as error:
        raise InputError(f"{locations.shown(args.store)}: {error}") from error
    if view.animated:
        save_film(animate(view), args.output, args.dpi)
    else:
        save(draw(view), args.output, args.dpi)
