"""`regimap export`."""

import argparse
import sys

from regimap.errors import InputError

_OF_PAGE = ("x", "y", "color", "facet", "mask", "select", "title")
_FORMATS = ".csv, .parquet, .nc, .zarr.zip or .html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("store", metavar="STORE", help="a store that `regimap run` wrote")
    add("-o", "--output", metavar="FILE", required=True, help=f"a {_FORMATS} file")

    add = parser.add_argument_group("what an .html page shows, as in `regimap plot`").add_argument
    add("--x", metavar="NAME", help="what runs across (default: the sweep's choice)")
    add("--y", metavar="NAME", help="what runs up")
    add("--color", metavar="NAME", help="the output or label to colour by")
    add("--facet", metavar="AXIS", help="one panel for each value of this axis; '' for none")
    add("--mask", metavar="CONDITION", help="paint black the cells where this holds; '' for none")
    add("--select", metavar="AXIS=VALUE", action="extend", nargs="+", help="hold an axis still")
    add("--title", metavar="TEXT", help="replaces the sweep's title")


def main(args: argparse.Namespace) -> int:
    """Write the file, and print its path."""
    from regimap.catalogs.exporting import WRITERS, replacing
    from regimap.catalogs.store import Store

    suffix = next((s for s in (*WRITERS, ".html") if args.output.lower().endswith(s)), None)
    if suffix is None:
        raise InputError(f"-o must end in {_FORMATS}. For a figure, use `regimap plot`.")
    look = {name: getattr(args, name) for name in _OF_PAGE if getattr(args, name) is not None}
    if look and suffix != ".html":
        raise InputError(f"--{next(iter(look))} is only for an .html page. Leave it out.")
    store = Store(args.store)
    stored = store.survey()
    with replacing(args.output, store) as path:
        if suffix in WRITERS:
            WRITERS[suffix](store, path)
        else:
            from regimap.catalogs.reading import open_store
            from regimap.cli.plot import _selection
            from regimap.views.page import page_of

            look["select"] = dict(_selection("--select", text) for text in args.select or ())
            try:
                path.write_text(page_of(open_store(args.store), **look), encoding="utf-8")
            except InputError as error:
                raise InputError(f"{store.name}: {error}") from error
    if not stored.all():
        print(
            f"regimap: {store.name} is unfinished: {stored.sum():,} of {stored.size:,} chunks.",
            file=sys.stderr,
        )
    print(args.output)
    return 0
