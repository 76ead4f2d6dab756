"""A query of 10^8 cells, against the same selection written in xarray."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import regimap as rm
from benchmarks.measure import report, seconds
from regimap.catalogs.chunks import Chunking
from regimap.catalogs.store import Store
from regimap.regimes.outputs import Regime

SIDE, CHUNK = 10_000, 1000
THREE = "regime == 'periodic' and period == 3"
# The peak is read in a small parent, since a child starts from its parent's.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.zarr")
        _fill(path)
        for what, below in {"all 1e8 cells": 5.0, "a tenth of an axis": 2.65}.items():
            query = f"{THREE} and r < {below}"
            rows = set()
            ours = seconds(lambda: rows.add(len(rm.open(path).regimap.query(query))), 1)  # noqa: B023
            theirs = seconds(lambda: rows.add(len(_by_hand(path, below))), 1)  # noqa: B023
            (found,) = rows
            detail = f"{ours:.2f} s, {theirs:.2f} s; {found:,} rows"
            report(f"{what}: times as fast as xarray", theirs / ours, detail, least=1)
        command = [sys.executable, "-m", "regimap", "query", str(path), "period >= 0"]
        peak = json.loads(
            subprocess.check_output([sys.executable, "-c", PEAK, *command, "--by", "regime"])
        )
        unit = 1 if sys.platform == "darwin" else 1024
        report("peak memory when all 1e8 cells match, GB", peak * unit / 1e9, "", most=1)


def _fill(path: Path) -> None:
    """Write made-up bands of regimes: only their reading is measured."""
    grid = {"r": np.linspace(2.5, 4, SIDE), "x_0": np.linspace(0.1, 0.9, SIDE)}
    store = Store(path)
    store.create(
        rm.Sweep("logistic", grid, outputs=["period"]), Chunking((SIDE, SIDE), (CHUNK, CHUNK))
    )
    period = (np.add.outer(np.arange(CHUNK), np.arange(CHUNK)) // 2 % 200).astype("int32")
    regime = np.where(period < 100, Regime.periodic, Regime.chaotic).astype("int8")
    values = {"regime": regime, "period": np.where(period < 100, period, 0)}
    for index in range(len(store.chunking)):
        store.write(index, values)


def _by_hand(path: Path, below: float) -> Any:
    ds = xr.open_zarr(path).sel(r=slice(None, below))
    mask = ((ds.regime == int(Regime.periodic)) & (ds.period == 3)).values
    i, j = mask.nonzero()
    cells = {"r": ("cell", ds.r.values[i]), "x_0": ("cell", ds.x_0.values[j])}
    return xr.Dataset(cells).to_dataframe()
