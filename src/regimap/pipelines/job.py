"""The work on one chunk. It is the same in a worker and in the driver, and so are its bits."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from regimap.catalogs import schema
from regimap.catalogs.chunks import Chunking, Region, shape_of
from regimap.catalogs.counts import Counts
from regimap.catalogs.store import DamagedChunk, Store
from regimap.pipelines.extinction import count_extinct
from regimap.pipelines.retry import StoreUnusable, read_retry_timeout, with_retries
from regimap.pipelines.reuse import Copy, OldStoreUnusable, Reuse
from regimap.pipelines.sizing import batch_cells
from regimap.regimes.outputs import DRIFTING

if TYPE_CHECKING:
    from regimap.sweeps.sweep import Sweep

_T = TypeVar("_T")


@dataclass(frozen=True)
class Task:
    """A chunk to settle. One that is `stored` is only counted, unless it proves damaged.

    A block that is to be grouped with no store brings the `values` of its cells along.
    """

    index: int
    stored: bool = False
    values: dict[str, np.ndarray] | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Report:
    """What goes back to the driver. `environment` is None if nothing had to be computed.

    Of the chunk's cells, `copied` came from an old store, and `causes` tells why no others did.
    """

    counts: Counts
    environment: dict[str, str] | None = None
    values: dict[str, np.ndarray] | None = None
    seconds: float = 0.0
    copied: int = 0
    causes: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know of a run. With no store, results go back in the reports."""

    sweep: Sweep
    chunking: Chunking
    store: Store | None
    identity: dict[str, str]
    verify: bool = False
    reuse: Reuse | None = None
    retry_timeout: float = field(default_factory=read_retry_timeout)

    def with_retries(self, action: Callable[[], _T]) -> _T:
        """Do something with the store, and wait for it if it is down."""
        assert self.store is not None
        return with_retries(self.store, self.retry_timeout, action)

    def _check(self, store: Store, chunking: Chunking) -> None:
        if (store.attrs["identity"], chunking) != (self.identity, self.chunking):
            raise OSError(f"{store.name} holds another sweep, as this worker sees it.")

    def __call__(self, task: Task, before_writing: Callable[[], None] = lambda: None) -> Report:
        """Settle a chunk. `before_writing` is told when only waiting for the store is left."""
        store = self.store
        if store is not None:
            self._check(store, self.with_retries(lambda: store.chunking))
            if task.stored:
                try:
                    return Report(self.with_retries(lambda: self._count(store, task.index)))
                except DamagedChunk:
                    pass
        began, region = time.perf_counter(), self.chunking.region(task.index)
        copy = self._copy(region)
        if copy is None:
            values, counts = compute(self.sweep, region)
        else:
            values, counts = copy.values, copy.counts
            counts.add(_fill(self.sweep, region, values, ~copy.done))
        counts.extinct = count_extinct(self.sweep, values.get)
        seconds = time.perf_counter() - began
        if store is not None:
            before_writing()
            self.with_retries(lambda: store.write(task.index, values))
        return Report(
            counts,
            None if copy and copy.done.all() else schema.environment(),
            values if store is None else None,
            seconds,
            int(copy.done.sum()) if copy else 0,
            copy.causes if copy else Counter(),
        )

    def _count(self, store: Store, index: int) -> Counts:
        counts, region = store.chunk_counts(index, self.verify), self.chunking.region(index)
        counts.extinct = count_extinct(
            self.sweep, lambda name: store.read(name, region) if name in store.outputs else None
        )
        return counts

    def _copy(self, region: Region) -> Copy | None:
        if (reuse := self.reuse) is None:
            return None
        try:
            return with_retries(reuse.store, self.retry_timeout, lambda: reuse.copy(region))
        except (StoreUnusable, PermissionError) as error:
            raise OldStoreUnusable(str(error).rstrip(".")) from None


def compute(sweep: Sweep, region: Region) -> tuple[dict[str, np.ndarray], Counts]:
    """Return the stored outputs of a box of cells, in their stored types, and their counts."""
    shape, variables = shape_of(region), schema.variables(sweep)
    values = {name: v.blank(shape) for name, v in variables.items() if not v.grouped}
    return values, _fill(sweep, region, values, np.ones(shape, bool))


def _fill(
    sweep: Sweep, region: Region, values: dict[str, np.ndarray], wanted: np.ndarray
) -> Counts:
    """Compute the `wanted` cells of a box into its `values`, and count them."""
    counts = Counts()
    if not wanted.any():
        return counts
    from regimap.regimes.cells import classify

    def inputs(part: Region, which: np.ndarray) -> dict[str, np.ndarray]:
        pairs = zip(region, part, strict=True)
        cells = sweep.cells([slice(box.start + p.start, box.start + p.stop) for box, p in pairs])
        return cells if which.all() else {name: x[which.ravel()] for name, x in cells.items()}

    ends = ["elapsed", *(f"{x}_end" for x in sweep.model.state)]
    for walk in _walks(sweep, shape_of(region)):
        results: dict[str, np.ndarray] = {}
        for before, part in zip([None, *walk], walk, strict=False):
            if not (which := np.asarray(wanted[part])).any():
                continue
            previous = None
            if before is not None and sweep.model.delays:  # Its lines are run whole.
                previous = results
            elif before is not None:  # Ends are stored in full precision, so a copied one serves.
                previous = inputs(before, which) | {k: values[k][before][which] for k in ends}
            cells = inputs(part, which)
            results = classify(sweep.model, sweep.settings, cells, sweep.habitat, previous=previous)
            counts.add(Counts.of(results["regime"], results["reason"]))
            variables = list(sweep.model.state)
            counts.drifting |= {variables[k - 1] for k in np.unique(results[DRIFTING]) if k}
            where, rows = (..., which.shape) if which.all() else (which, (-1,))
            with np.errstate(over="ignore"):  # a statistic beyond float32 is stored as infinite
                for name, array in values.items():
                    trailing = array.shape[len(region) :]
                    view = array[part] if part else array
                    view[where] = results[name].reshape(rows + trailing)
    return counts


def _walks(sweep: Sweep, shape: tuple[int, ...]) -> Iterator[list[Region]]:
    """Cut a box into batches. Within a walk, each batch inherits from the one before it."""
    axis, most = sweep.inherit_axis, batch_cells(sweep)
    if axis is None:
        yield from ([part] for part in Chunking.of(shape, most))
        return
    for part in Chunking.of((*shape[:axis], 1, *shape[axis + 1 :]), most):
        yield [(*part[:axis], slice(i, i + 1), *part[axis + 1 :]) for i in range(shape[axis])]
