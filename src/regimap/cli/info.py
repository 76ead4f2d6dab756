"""`regimap info`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from regimap.cli.text import printable

if TYPE_CHECKING:
    from regimap.catalogs.store import Store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("store", metavar="STORE", help="a path or URL")


def main(args: argparse.Namespace) -> int:
    """Print what a store holds, how much of it is done, and each regime's share."""
    from regimap.catalogs.store import Store
    from regimap.catalogs.tally import Tally

    store = Store(args.store)
    attrs, chunking = store.attrs, store.chunking
    cells, stored = math.prod(chunking.shape), store.survey()
    tally = Tally.from_attrs(attrs)
    if not stored.all() or tally.cells != cells:  # the counts of an unfinished run may be stale
        tally = Tally()
        for index in stored.nonzero()[0]:
            tally.add(store.tally(int(index)))

    blocks = store.survey_blocks() if store.grouped else stored[:0]
    points = cells // math.prod(chunking.shape[axis] for axis in store.basin_axes)
    if not blocks.all() or tally.attractors.total() != points:
        tally.attractors.clear()
        for index in blocks.nonzero()[0]:
            tally.add(store.tally_block(int(index)))

    def pairs(table: Mapping[str, Any], form: str = "{} = {}") -> str:
        return ", ".join(form.format(*item) for item in table.items() if item[1] is not None)

    def state(done: object) -> str:
        return "complete" if done else "incomplete: run the sweep again to finish it"

    box = " x ".join(map(str, chunking.chunk)) or "1"
    rows = [
        ("store", store.name),
        ("sweep", attrs["name"]),
        ("title", attrs["title"]),
        ("model", attrs["model_name"]),
        *(
            ("axis", _axis(store, *axis))
            for axis in zip(attrs["dims"], chunking.shape, strict=True)
        ),
        ("habitat", pairs(attrs.get("habitat", {}))),
        ("inputs", ", ".join(attrs["inputs"])),
        ("fixed", pairs(attrs["fixed"])),
        ("derived", pairs(attrs["expressions"])),
        ("settings", pairs(attrs["settings"])),
        ("outputs", ", ".join(store.outputs)),
        *(("made by", pairs(environment, "{} {}")) for environment in attrs["environments"]),
        ("chunks", f"{stored.sum():,} of {len(stored):,} stored, each up to {box} cells"),
        ("cells", f"{tally.cells:,} of {cells:,}, {state(stored.all())}"),
    ]
    if store.grouped:
        grouped = f"{tally.attractors.total():,} of {points:,} parameter points"
        rows.append(("grouped", f"{grouped}, {state(blocks.all())}"))
    for key, text in rows:
        if text:
            print(f"{key:<9} {printable(text)}")
    print(tally.summary(cells))
    return 0


def _axis(store: Store, dim: str, size: int) -> str:
    text = f"{dim}: {size:,} value{'s' if size > 1 else ''}"
    if dim in store.arrays:
        first, last = (store.read(dim, (slice(i, i + 1),))[0] for i in (0, size - 1))
        text += f" from {first:.10g} to {last:.10g}"
    return text
