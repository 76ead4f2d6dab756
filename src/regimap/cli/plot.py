"""Draw a store as a PNG, PDF or SVG figure."""

import argparse
import sys
import warnings

from regimap.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments. What is left out comes from the sweep's [plot]."""
    add = parser.add_argument
    add("store", metavar="STORE", help="a store that `regimap run` wrote")
    add("-o", "--output", metavar="FIGURE", required=True, help="a .png, .pdf or .svg file")
    add("--x", metavar="NAME", help="what runs across (default: the sweep's choice)")
    add("--y", metavar="NAME", help="what runs up: an axis, or an output to draw against --x")
    add("--color", metavar="NAME", help="the output or label to colour by, such as lyapunov")
    add("--facet", metavar="AXIS", help="draw one panel for each value of this axis; '' for none")
    add("--mask", metavar="CONDITION", help="paint black the cells where this holds; '' for none")
    add("--mask-label", metavar="TEXT", help="the mask's legend entry (default: the condition)")
    add(
        "--select",
        metavar="AXIS=VALUE",
        action="extend",
        nargs="+",
        default=[],
        help="hold an axis at its nearest value; AXIS=A,B,C keeps several",
    )
    add("--title", metavar="TEXT", help="replaces the sweep's title")
    add("--dpi", type=float, help="resolution (default: 300, or what shows every cell)")


def main(args: argparse.Namespace) -> int:
    """Draw the figure, and print its path."""
    with warnings.catch_warnings(record=True) as caught:
        _draw(args)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"regimap: {message}", file=sys.stderr)
    print(args.output)
    return 0


def _draw(args: argparse.Namespace) -> None:
    from regimap.catalogs.reading import open_store
    from regimap.views.figure import check_destination, draw, save
    from regimap.views.view import view_of

    check_destination(args.output, args.dpi)
    select = dict(map(_selection, args.select))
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
        raise InputError(f"{args.store}: {error}") from error
    save(draw(view), args.output, args.dpi)


def _selection(text: str) -> tuple[str, float | list[float]]:
    name, _, values = text.partition("=")
    try:
        numbers = [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f'--select has "{text}". Write AXIS=NUMBER, such as r=3.5.') from None
    return name.strip(), numbers if len(numbers) > 1 else numbers[0]
