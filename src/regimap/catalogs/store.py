"""A sweep's Zarr store: create it, write a chunk, and find out which chunks are there.

The root `zarr.json` is replaced atomically, and says what state the store is in. While it has the
attribute `regimap_unfinished`, the store is being made or cleared and holds no results. That
attribute lists the arrays that may be lying about, so that the next run can start afresh.

With `basins`, the chunks that share their parameter points make a block, which is grouped as one.
`n_attractors` is to a block what `regime` is to a chunk: removed first, and written last.
"""

from __future__ import annotations

import asyncio
import json
import os
import re
from collections.abc import AsyncIterator, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from regimap.catalogs import schema
from regimap.catalogs.chunks import Chunking, Region, without
from regimap.catalogs.tally import Tally
from regimap.errors import InputError
from regimap.regimes.outputs import GROUPING

if TYPE_CHECKING:
    from regimap.sweeps.sweep import Sweep

Location = str | os.PathLike[str]

_ROOT = "zarr.json"
_UNFINISHED = "regimap_unfinished"
_TEMPORARY = re.compile(r".*\.[0-9a-f]{32}\.partial")  # of Zarr's atomic writes


class DamagedChunk(OSError):
    """A chunk's file fails its checksum, or cannot be decoded."""


class Store:
    """The store at a path or an fsspec URL. It need not exist yet. It pickles as its address."""

    def __init__(self, location: Location) -> None:
        self.name = os.fspath(location)
        if not self.name:
            raise InputError("The store's path is empty. Give one, such as catalogs/map.zarr.")
        self.local = "://" not in self.name or self.name.startswith("file://")
        # Workers have working directories of their own.
        path = os.path.expanduser(self.name.removeprefix("file://"))
        self.address = os.path.abspath(path) if self.local else self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.address,)

    @cached_property
    def _files(self) -> LocalStore | FsspecStore:
        if self.local:
            return LocalStore(self.address)
        try:
            return FsspecStore.from_url(self.address)
        except (ImportError, ValueError) as error:
            raise InputError(f"{self.name}: {error}") from None

    def _list(self, prefix: str | None = None) -> list[str]:
        """List the names at the top of the store, or else every file below `prefix`."""

        async def collect(keys: AsyncIterator[str]) -> list[str]:
            try:
                return [key async for key in keys]
            except FileNotFoundError:
                return []

        files = self._files
        return sync(collect(files.list_dir("") if prefix is None else files.list_prefix(prefix)))

    def _root(self) -> dict[str, Any] | None:
        """Return a regimap store's root metadata, or None if nothing is there. Refuse all else."""
        foreign = InputError(
            f"{self.name} exists and is not a regimap store, so it is left alone. "
            "Give another path."
        )
        if self.local:
            path = Path(self.address)
            nearest = next(p for p in (path, *path.parents) if os.path.lexists(p))
            if not nearest.is_dir():
                if nearest == path:
                    raise foreign
                raise InputError(f"{self.name}: {nearest} is not a folder. Give another path.")
            if nearest != path:
                return None
        data = sync(self._files.get(_ROOT, default_buffer_prototype()))
        if data is None:
            if all(_TEMPORARY.fullmatch(name) for name in self._list()):
                return None
            raise foreign
        try:
            root: dict[str, Any] = json.loads(data.to_bytes())
            newer = root["attributes"]["regimap_format"] > schema.FORMAT
        except (ValueError, KeyError, TypeError):
            raise foreign from None
        if newer:
            raise InputError(f"{self.name} was written by a newer regimap. Upgrade regimap.")
        return root

    def _put_root(self, root: Mapping[str, Any]) -> None:
        text = json.dumps(root, indent=1).encode()
        sync(self._files.set(_ROOT, default_buffer_prototype().buffer.from_bytes(text)))

    def resumes(self, sweep: Sweep, overwrite: bool = False) -> bool:
        """Tell whether a run would go on with what is here. Refuse it if it would do harm."""
        root = self._root()
        if root is None and self.local:
            path = Path(self.address)
            folder = next(p for p in (path, *path.parents) if p.exists())
            if not os.access(folder, os.W_OK | os.X_OK):
                raise InputError(f"{self.name}: you may not write to {folder}. Give another path.")
        if root is None or overwrite or _UNFINISHED in root["attributes"]:
            return False
        stored = root["attributes"].get("identity", {})
        if differences := schema.differences(stored, sweep.identity()):
            more = f", and {len(differences) - 6} more" if len(differences) > 6 else ""
            raise InputError(
                f"{self.name} holds another sweep. It differs in {', '.join(differences[:6])}"
                f"{more}. Give another path, or replace the store with --overwrite."
            )
        layouts = {name: (array.shape, array.chunks) for name, array in self.arrays.items()}
        for name, variable in schema.variables(sweep).items():
            if layouts.get(name) != variable.layout(sweep, self.chunking):
                raise InputError(
                    f'{self.name} is a changed copy of this sweep\'s store: "{name}" is missing '
                    "or cut differently. Give another path, or replace it with --overwrite."
                )
        return True

    def create(self, sweep: Sweep, chunking: Chunking) -> None:
        """Make the store anew, with every cell pending. An old store's own arrays are removed."""
        variables, inputs = schema.variables(sweep), schema.inputs(sweep)
        old = _array_names(self._root())
        present = self._list()
        for name in (*inputs, *variables):
            if name in present and name not in old:
                raise InputError(f'{self.name} holds "{name}", which is not its own. Move it away.')
        names = sorted({*old, *inputs, *variables})
        group = {"zarr_format": 3, "node_type": "group"}
        marker = {"regimap_format": schema.FORMAT, _UNFINISHED: names}
        self._put_root({**group, "attributes": marker})
        for name in present:
            if name in old:
                sync(self._files.delete_dir(name))
            elif _TEMPORARY.fullmatch(name):
                sync(self._files.delete(name))

        arrays = {}
        side = dict(zip(sweep.dims, chunking.chunk, strict=True))
        for name, (dims, values) in inputs.items():
            chunks = [side.get(dim, size) for dim, size in zip(dims, values.shape, strict=True)]
            if len(dims) == 1:
                chunks = [min(len(values), 1 << 22)]
            fill = np.nan if values.dtype.kind == "f" else np.iinfo(values.dtype).min
            arrays[name] = self._new(name, dims, values.shape, chunks, values.dtype, fill, {})
            arrays[name][...] = values
        for name, variable in variables.items():
            arrays[name] = self._new(
                name,
                variable.dims(sweep),
                *variable.layout(sweep, chunking),
                np.dtype(variable.output.dtype),
                variable.output.fill,
                variable.attrs,
            )
        # With every array's metadata in the root, one read opens the store.
        members = {
            name: json.loads(
                array.metadata.to_buffer_dict(default_buffer_prototype())[_ROOT].to_bytes()
            )
            for name, array in arrays.items()
        }
        consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
        attrs = schema.attributes(sweep)
        self._put_root({**group, "attributes": attrs, "consolidated_metadata": consolidated})
        for cached in ("attrs", "arrays", "outputs", "grouped", "basin_axes", "chunking"):
            self.__dict__.pop(cached, None)

    def _new(
        self,
        name: str,
        dims: Iterable[str],
        shape: tuple[int, ...],
        chunks: Iterable[int],
        dtype: np.dtype,
        fill: float,
        attrs: dict[str, Any],
    ) -> zarr.Array:
        return zarr.create_array(
            self._files,
            name=name,
            shape=shape,
            chunks=tuple(chunks),
            dtype=dtype,
            fill_value=fill,
            compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
            # One folder for each array: a folder for each row would double the inodes.
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=tuple(dims),
            attributes=attrs,
            config={"write_empty_chunks": True},
        )

    @cached_property
    def attrs(self) -> dict[str, Any]:
        """The store's attributes. Refuse to go on if there is no store."""
        root = self._root()
        if root is None:
            raise InputError(f"There is no store at {self.name}. Make one with `regimap run`.")
        if _UNFINISHED in root["attributes"]:
            raise InputError(f"{self.name} was never fully created. Run its sweep again.")
        return dict(root["attributes"])

    @cached_property
    def arrays(self) -> dict[str, zarr.Array]:
        """Every array, by name."""
        self.attrs  # noqa: B018 (it refuses what is no store)
        group = zarr.open_group(self._files, mode="r+", zarr_format=3)
        arrays = {name: a.with_config({"write_empty_chunks": True}) for name, a in group.arrays()}
        if "regime" not in arrays:
            raise InputError(f'{self.name} has no array "regime". Run it again with --overwrite.')
        return arrays

    @cached_property
    def outputs(self) -> list[str]:
        """The names of the arrays that a run writes."""
        return [name for name in self.attrs["outputs"] if name in self.arrays]

    @cached_property
    def basin_axes(self) -> tuple[int, ...]:
        """The positions among the grid's axes of those of `basins`."""
        basins = self.attrs["settings"].get("basins", ())
        return tuple(axis for axis, dim in enumerate(self.attrs["dims"]) if dim in basins)

    @cached_property
    def grouped(self) -> list[str]:
        """The outputs that are written by block, and not by chunk."""
        return [name for name in self.outputs if name in GROUPING and self.basin_axes]

    @property
    def _of_cells(self) -> list[str]:
        return [name for name in self.outputs if name not in self.grouped]

    @property
    def blocks(self) -> Chunking:
        """The boxes of parameter points, each with all its starts."""
        return self.chunking.spanning(self.basin_axes)

    @cached_property
    def chunking(self) -> Chunking:
        """The layout, which is fixed when the store is created."""
        return Chunking(self.arrays["regime"].shape, self.arrays["regime"].chunks)

    def update(self, attrs: Mapping[str, Any]) -> None:
        """Add to the attributes, unless another run has replaced the store meanwhile."""
        root = self._root()
        if root and root["attributes"].get("identity") == self.attrs["identity"]:
            root["attributes"].update(attrs)
            self._put_root(root)
            self.attrs.update(attrs)

    def _lacks(self, name: str) -> tuple[int, ...]:
        return self.basin_axes if name in self.grouped and GROUPING[name].per_point else ()

    def _key(self, name: str, position: tuple[int, ...]) -> str:
        array, position = self.arrays[name], without(position, self._lacks(name))
        position += (0,) * (array.ndim - len(position))
        return f"{name}/{array.metadata.encode_chunk_key(position)}"

    def write(self, index: int, values: Mapping[str, np.ndarray]) -> None:
        """Write one chunk of every output. `regime` is absent until all the others are whole."""
        if self.grouped:
            self.ungroup(self.blocks.holding(self.chunking.region(index)))
        self._write(self.chunking, index, {name: values[name] for name in self._of_cells}, "regime")

    def write_block(self, index: int, values: Mapping[str, np.ndarray]) -> None:
        """Write the grouping of one block."""
        self._write(self.blocks, index, values, "n_attractors")

    def ungroup(self, index: int) -> None:
        """Remove the grouping of one block."""
        for name in sorted(self.grouped, key=lambda name: name != "n_attractors"):
            sync(self._files.delete(self._key(name, self.blocks.position(index))))

    def _write(
        self, boxes: Chunking, index: int, values: Mapping[str, np.ndarray], last: str
    ) -> None:
        region, key = boxes.region(index), self._key(last, boxes.position(index))
        arrays = {name: self.arrays[name].async_array for name in values}
        regions = {name: without(region, self._lacks(name)) for name in values}

        async def write_one(name: str) -> None:
            await arrays[name].setitem(regions[name], values[name])

        async def write_all() -> None:
            await self._files.delete(key)
            writes = (write_one(name) for name in values if name != last)
            # Side by side, since a bucket answers slowly; and none is left running on a failure.
            for error in await asyncio.gather(*writes, return_exceptions=True):
                if error is not None:
                    raise error
            await write_one(last)

        sync(write_all())

    def read(self, name: str, region: Region) -> np.ndarray:
        """Return part of an array as it is stored, with no regard to `regime`."""
        try:
            return np.asarray(self.arrays[name][region])
        except (ValueError, RuntimeError) as error:
            raise DamagedChunk(
                f'{self.name}: a chunk of "{name}" is damaged. '
                "Run its sweep again with --verify to mend it."
            ) from error

    def survey(self) -> np.ndarray:
        """Return, for each chunk, whether every output has its file. No file is read."""
        return self._survey(self.chunking, self._of_cells)

    def survey_blocks(self) -> np.ndarray:
        """Return, for each block, whether its grouping has every file."""
        return self._survey(self.blocks, self.grouped)

    def _survey(self, boxes: Chunking, names: list[str]) -> np.ndarray:
        complete = np.ones(len(boxes), dtype=bool)
        for name in names:
            counts = without(boxes.counts, self._lacks(name))
            trailing = r"\.0" * (self.arrays[name].ndim - len(counts))
            pattern = re.compile("c" + r"\.(\d+)" * len(counts) + trailing)
            found = np.zeros(counts, dtype=bool)
            for key in self._list(f"{name}/"):
                if match := pattern.fullmatch(key.removeprefix(f"{name}/").replace("/", ".")):
                    position = tuple(map(int, match.groups()))
                    if all(i < count for i, count in zip(position, counts, strict=True)):
                        found[position] = True
            complete &= found.ravel()
        return complete

    def tally(self, index: int, verify: bool = False) -> Tally:
        """Count one chunk's regimes. With `verify`, also read its other outputs."""
        region = self.chunking.region(index)
        if verify:
            for name in self._of_cells:
                self.read(name, region)
        regime = self.read("regime", region)
        return Tally.of(regime, self.read("reason", region) if "reason" in self.outputs else None)

    def tally_block(self, index: int, verify: bool = False) -> Tally:
        """Count one block's attractors. With `verify`, also read the rest of its grouping."""
        region = self.blocks.region(index)
        if verify:
            for name in self.grouped:
                self.read(name, without(region, self._lacks(name)))
        return Tally.of_points(self.read("n_attractors", without(region, self.basin_axes)))

    def mend_inputs(self, sweep: Sweep) -> None:
        """Write again each axis or input array that no longer holds the sweep's values."""
        for name, (_, values) in schema.inputs(sweep).items():
            try:
                intact = np.array_equal(self.read(name, ()), values)
            except DamagedChunk:
                intact = False
            if not intact:
                self.arrays[name][...] = values

    def remove_temporaries(self) -> None:
        """Remove the half-written files of killed workers. Call it once every chunk is done."""
        if self.local:
            for name in self.outputs:
                for key in filter(_TEMPORARY.fullmatch, self._list(f"{name}/")):
                    sync(self._files.delete(key))


def _array_names(root: Mapping[str, Any] | None) -> set[str]:
    """Return the arrays that a store, finished or not, calls its own."""
    if root is None:
        return set()
    members = (root.get("consolidated_metadata") or {}).get("metadata", ())
    return {*members, *root["attributes"].get(_UNFINISHED, ())}
