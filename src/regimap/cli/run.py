"""`regimap run`."""

import argparse
import os

from regimap.errors import InputError, RunError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("sweeps", nargs="+", metavar="SWEEP", help="a sweep file, or a built-in name")
    add("-o", "--output", metavar="STORE", help="a path or URL (default: catalogs/NAME.zarr)")
    add("--scheduler", metavar="ADDRESS", help="use a running Dask cluster, not a local one")
    add("--workers", type=int, metavar="N", help="local worker processes (default: one per core)")
    add("--chunk", type=int, metavar="CELLS", help="most cells in a chunk (default: by their cost)")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="give a grid entry, setting or habitat key a TOML value; may be repeated",
    )
    add("--overwrite", action="store_true", help="replace the regimap store that is there")
    add("--verify", action="store_true", help="read every stored chunk, and mend the damaged")


def main(args: argparse.Namespace) -> int:
    """Check every sweep and destination, then run the sweeps in turn on one cluster."""
    from regimap.pipelines.driver import Run, choose_cluster
    from regimap.sweeps.sweep import Sweep

    if args.output is not None and len(args.sweeps) > 1:
        raise InputError("-o names one store, so it takes one sweep. Leave it out, or run each.")
    runs: dict[str, Run] = {}
    for name in args.sweeps:
        sweep = Sweep.load(name, overrides=args.set)
        default = os.path.join("catalogs", f"{sweep.name}.zarr")
        store = default if args.output is None else args.output
        if store in runs:
            raise InputError(f"{name}: another of these sweeps also goes to {store}. Rename one.")
        runs[store] = Run(
            sweep, store, chunk=args.chunk, overwrite=args.overwrite, verify=args.verify
        )

    failures = []
    with choose_cluster(args.scheduler, args.workers) as cluster:
        for run in runs.values():
            run.warm(cluster)
            run.destination()
        for store, run in runs.items():
            outcome = run.execute(cluster, progress=True)
            print(outcome.summary(store), flush=True)
            try:
                outcome.raise_failures()
            except RunError as error:
                failures.append(str(error))
    if failures:
        raise RunError("\n".join(failures))
    return 0
