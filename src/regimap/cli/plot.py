"""Draw a store, or one of its cells, as a figure."""

import argparse
import sys
import warnings

from regimap.catalogs import locations
from regimap.errors import InputError

_OF_SWEEP = ("x", "y", "color", "facet", "mask", "mask_label", "select")
_OF_CELL = ("cell", "kind", "variable", "sites", "duration", "from_start")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments. What is left out comes from the sweep's [plot]."""
    add = parser.add_argument
    add("store", metavar="STORE", help="a store that `regimap run` wrote")
    add("-o", "--output", metavar="FIGURE", required=True, help="a .png, .pdf, .svg or .gif file")
    add("--x", metavar="NAME", help="what runs across (default: the sweep's choice)")
    add("--y", metavar="NAME", help="what runs up: an axis, an output, x_tail (orbits) or share")
    add("--color", metavar="NAME", help="the output or label to colour by, such as lyapunov")
    add("--facet", metavar="AXIS", help="draw one panel for each value of this axis; '' for none")
    add("--mask", metavar="CONDITION", help="paint black the cells where this holds; '' for none")
    add("--mask-label", metavar="TEXT", help="the mask's legend entry (default: the condition)")
    add(
        "--select",
        metavar="AXIS=VALUE",
        action="extend",
        nargs="+",
        help="hold an axis at its nearest value; AXIS=A,B,C keeps several",
    )
    add("--title", metavar="TEXT", help="replaces the sweep's title")
    add("--dpi", type=float, help="resolution (default: 300, or what shows every cell)")

    add = parser.add_argument_group("pictures of one cell").add_argument
    add("--cell", metavar="AXIS=VALUE", action="extend", nargs="+", help="draw the nearest cell")
    add(
        "--kind",
        help="snapshot, spacetime, profiles, portrait, series, site_regimes or animation "
        "(default: what suits the habitat; animation for a .gif)",
    )
    add("--variable", metavar="NAME", nargs="+", help="what to show; a portrait takes one or two")
    add("--sites", metavar="SITE", nargs="+", help="the sites to single out; ROW,COL on a torus")
    add("--duration", metavar="TIME", type=float, help="how many steps, or how much time, to show")
    add("--from-start", action="store_true", default=None, help="show the run from its start")


def main(args: argparse.Namespace) -> int:
    """Draw the figure, and print its path."""
    with warnings.catch_warnings(record=True) as caught:
        of_sweep, of_cell = _given(args, _OF_SWEEP), _given(args, _OF_CELL)
        if of_sweep and of_cell:
            raise InputError(f"{of_sweep} is for a sweep, and {of_cell} for one cell. Drop one.")
        (_draw_cell if of_cell else _draw)(args)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"regimap: {message}", file=sys.stderr)
    print(args.output)
    return 0


def _draw(args: argparse.Namespace) -> None:
    from regimap.catalogs.reading import open_store
    from regimap.views.figure import check_destination, draw, save
    from regimap.views.view import view_of

    check_destination(args.output, args.dpi)
    select = dict(_selection("--select", text) for text in args.select or ())
    ds = open_store(args.store)
    try:
        view = view_of(
            ds,
            args.x,
            args.y,
            args.color,
            facet=args.facet,
            mask=args.mask,
            mask_label=args.mask_label,
            select=select,
            title=args.title,
        )
    except InputError as error:
        raise InputError(f"{locations.shown(args.store)}: {error}") from error
    save(draw(view), args.output, args.dpi)


def _draw_cell(args: argparse.Namespace) -> None:
    from regimap.catalogs.reading import open_store
    from regimap.views.animation import animate, save_film
    from regimap.views.figure import check_destination, draw, save
    from regimap.views.scenes import SCENES, scene_of

    kind = args.kind or ("animation" if args.output.lower().endswith(".gif") else None)
    if kind is None or kind in SCENES:
        check_destination(args.output, args.dpi, animated=kind == "animation")
    cell = dict(_selection("--cell", text) for text in args.cell or ())
    sites = args.sites and [_site(text) for text in args.sites]
    ds = open_store(args.store)
    try:
        view = scene_of(
            ds,
            kind,
            cell,
            variable=args.variable,
            sites=sites,
            duration=args.duration,
            from_start=bool(args.from_start),
            title=args.title,
        )
    except InputError as error:
        raise InputError(f"{locations.shown(args.store)}: {error}") from error
    if view.animated:
        save_film(animate(view), args.output, args.dpi)
    else:
        save(draw(view), args.output, args.dpi)


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> str | None:
    flags = (f"--{name.replace('_', '-')}" for name in names if getattr(args, name) is not None)
    return next(flags, None)


def _site(text: str) -> int | tuple[int, ...]:
    try:
        place = tuple(map(int, text.split(",")))
    except ValueError:
        raise InputError(f'--sites has "{text}". Write a whole number, or ROW,COL.') from None
    return place if len(place) > 1 else place[0]


def _selection(flag: str, text: str) -> tuple[str, float | list[float]]:
    name, _, values = text.partition("=")
    try:
        numbers = [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f'{flag} has "{text}". Write AXIS=NUMBER, such as r=3.5.') from None
    return name.strip(), numbers if len(numbers) > 1 else numbers[0]
