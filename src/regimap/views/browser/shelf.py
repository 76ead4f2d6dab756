"""The results that a browser can show, and where it puts new ones."""

from __future__ import annotations

import itertools
import re
import threading

import xarray as xr

from regimap.catalogs.reading import open_store
from regimap.errors import InputError
from regimap.sweeps.sweep import Sweep


class Shelf:
    """The stores of a `catalog`, if there is one, and Datasets that are `loose`."""

    def __init__(self, catalog: str | None, loose: dict[str, xr.Dataset] | None = None) -> None:
        self._path, self._loose = catalog, dict(loose or {})
        self._reserved: set[str] = set()
        self._lock = threading.Lock()

    def names(self) -> list[str]:
        """List what is there now."""
        from regimap.catalogs.catalog import Catalog

        stored = [] if self._path is None else Catalog(self._path).names
        return list(dict.fromkeys([*self._loose, *stored]))

    def open(self, name: str) -> xr.Dataset:
        """Open a listed result. A name comes from the page, so it is never used as a path."""
        from regimap.catalogs.catalog import Catalog

        if name in self._loose:
            return self._loose[name]
        if self._path is None or name not in self.names():
            raise InputError(f'The catalog has no store "{name}".')
        return Catalog(self._path)[name]

    def reserve(self, parent: str) -> str:
        """Return an unused name for a zoom into `parent`."""
        stem = re.sub(r"[^\w-]", "_", re.sub(r"(_zoom\d+)?(\.zarr(\.zip)?)?$", "", parent))
        with self._lock:
            taken = {*self.names(), *self._reserved}
            name = next(n for i in itertools.count(1) if (n := f"{stem}_zoom{i}") not in taken)
            self._reserved.add(name)
        return name

    def compute(self, name: str, sweep: Sweep) -> None:
        """Run a sweep under a reserved name."""
        from regimap.pipelines.run import run

        if self._path is None:
            self._loose[name] = run(sweep, progress=False)
        else:
            run(sweep, self._store(name), progress=False)

    def share_done(self, name: str) -> float | None:
        """Return how far `compute` is, or None while there is no store to look at."""
        if self._path is None:
            return None
        try:
            return float((open_store(self._store(name))["regime"] != 0).mean())
        except (InputError, OSError):
            return None

    def _store(self, name: str) -> str:
        return f"{str(self._path).rstrip('/')}/{name}.zarr"
