"""The second phase of a sweep with `basins`: group initial conditions into attractors.

One worker groups a block: the chunks that share their parameter points. So the orbits of one point
must fit in a worker's memory. A block with a failed chunk waits for the next run.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from regimap.catalogs import schema
from regimap.catalogs.chunks import Region, shape_of
from regimap.catalogs.counts import Counts
from regimap.catalogs.store import DamagedChunk
from regimap.pipelines.job import Job, Report, Task
from regimap.regimes.outputs import GROUPING, Regime
from regimap.sweeps.sweep import Sweep

_BOX = 5


@dataclass(frozen=True)
class Grouping(Job):
    """A job whose `chunking` is that of the blocks, which hold whole parameter points."""

    def __call__(self, task: Task, before_writing: Callable[[], None] = lambda: None) -> Report:
        store, region = self.store, self.chunking.region(task.index)
        if store is None:
            assert task.values is not None
            values = group_block(self.sweep, region, task.values)
            return Report(Counts.of_points(values["n_attractors"]), schema.environment(), values)
        self._check(store, self.with_retries(lambda: store.blocks))
        if task.stored:
            with contextlib.suppress(DamagedChunk):
                return Report(
                    self.with_retries(lambda: store.block_counts(task.index, self.verify))
                )
        self.with_retries(lambda: store.ungroup(task.index))
        names = schema.essentials(self.sweep)
        results = self.with_retries(lambda: {name: store.read(name, region) for name in names})
        if (results["regime"] == Regime.pending).any():
            raise OSError(f"{store.name}: some of these cells are gone. Run its sweep again.")
        values = group_block(self.sweep, region, results)
        before_writing()
        self.with_retries(lambda: store.write_block(task.index, values))
        return Report(Counts.of_points(values["n_attractors"]), schema.environment())


def group_block(
    sweep: Sweep, region: Region, results: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the outputs of `basins` for a block, from the stored results of its cells."""
    from regimap.regimes.attractors import group

    shape, basins = shape_of(region), sweep.basin_axes
    others = [axis for axis in range(len(shape)) if axis not in basins]
    points = tuple(shape[axis] for axis in others)
    basin_shape = tuple(shape[axis] for axis in basins)
    ordered = set(schema.read_axes(sweep)) - {"seed"}
    boxes = boxes_of(basin_shape, [sweep.dims[axis] in ordered for axis in basins])
    values = {
        name: np.empty(points if output.per_point else shape, output.dtype)
        for name, output in GROUPING.items()
    }
    for point in np.ndindex(points):
        inner, outer = [slice(None)] * len(shape), list(region)
        for axis, i in zip(others, point, strict=True):
            inner[axis] = slice(i, i + 1)
            outer[axis] = slice(region[axis].start + i, region[axis].start + i + 1)
        flat = {}
        for name, array in results.items():
            sites = (-1,) if array.ndim > len(shape) else ()
            flat[name] = np.array(array[tuple(inner)], order="C").reshape(len(boxes), *sites)
        labels = group(sweep.model, sweep.settings, sweep.cells(outer), flat, sweep.habitat)
        target = values["attractor"][tuple(inner) or ...]
        target[...] = labels.reshape(target.shape)
        values["n_attractors"][point] = labels.max() + 1
        values["basin_entropy"][point] = entropy(labels, boxes)
    return values


def boxes_of(shape: tuple[int, ...], ordered: list[bool]) -> np.ndarray:
    """Number the box of each initial condition, flat. Those left over at the far edges get -1.

    Seeds and samples have no neighbours, so along an axis that is not `ordered` a box holds all.
    """
    boxes = np.zeros((), dtype=np.int64)
    for size, is_ordered in zip(shape, ordered, strict=True):
        side = min(_BOX, size) if is_ordered else size
        count, along, before = size // side, np.arange(size) // side, boxes[..., None]
        boxes = np.where((before >= 0) & (along < count), before * count + along, -1)
    return boxes.ravel()


def entropy(labels: np.ndarray, boxes: np.ndarray) -> float:
    """Return the mean over equal boxes of the Gibbs entropy of their labels.

    This is the basin entropy of Daza et al. 2016, doi:10.1038/srep31416. The label -1 counts as
    one more outcome.
    """
    inside = boxes >= 0
    pairs = (boxes * (int(labels.max()) + 2) + labels + 1)[inside]
    count = int(boxes.max()) + 1
    few = pairs.max() < len(pairs)  # Then counting needs no sort, and no more memory.
    sizes = np.bincount(pairs) if few else np.unique(pairs, return_counts=True)[1]
    shares = sizes[sizes > 0] / (len(pairs) // count)
    return float((shares * np.log(1 / shares)).sum() / count)
