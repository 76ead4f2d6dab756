"""One run, from its checks to its counts. Heavy libraries load late, and xarray never."""

from __future__ import annotations

import contextlib
import math
import numbers
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from regimap import limits
from regimap.catalogs import schema
from regimap.catalogs.chunks import Chunking
from regimap.catalogs.tally import Tally
from regimap.errors import InputError, RunError
from regimap.pipelines import sizing
from regimap.pipelines.clusters import Cluster, Given, Local
from regimap.pipelines.progress import Progress
from regimap.regimes.labels import check_labels

if TYPE_CHECKING:
    from distributed import Client

    from regimap.catalogs.store import Location, Store
    from regimap.pipelines.job import Job, Report, Task
    from regimap.sweeps.sweep import Sweep

_FAILURES_SHOWN = 5


@dataclass
class Outcome:
    """What a run did. `values` holds the results of a run that has no store."""

    sweep: Sweep
    attrs: dict[str, Any]
    values: dict[str, np.ndarray] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    computed: int = 0
    mended: int = 0
    seconds: float = 0.0
    failures: list[tuple[str, Exception]] = field(default_factory=list)
    moved: bool = False

    def summary(self, where: str) -> str:
        """Return what was done, each regime's share, and advice."""
        cells = math.prod(self.sweep.shape)
        line = f"{where}: {self.computed:,} cells computed in {self.seconds:.1f} s"
        if kept := self.tally.cells - self.computed:
            line += f", {kept:,} already stored"
        if self.mended:
            line += f"; damaged chunks mended: {self.mended:,}"
        lines = [line, self.tally.summary(cells)]
        if self.moved:
            lines.append(
                "Note: these cells were computed on more than one kind of CPU or set of library "
                "versions, so their last bits may differ from those of a single run."
            )
        return "\n".join(lines)

    def raise_failures(self) -> None:
        """Raise a `RunError` that names the chunks that failed, if any did."""
        if not self.failures:
            return
        lines = [
            f"  {where}: {type(error).__name__}: {error}"
            for where, error in self.failures[:_FAILURES_SHOWN]
        ]
        head = (
            f"{self.sweep.name}: {len(self.failures):,} of the chunks failed, and the rest is "
            "done. With a store, the same run tries only those again."
        )
        raise RunError("\n".join([head, *lines])) from self.failures[0][1]


def check_count(name: str, value: object) -> None:
    """Refuse an option that is given and is no positive whole number."""
    if value is not None and not (isinstance(value, numbers.Integral) and int(value) > 0):
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")


def choose_cluster(client: Client | str | None, workers: int | None) -> Cluster:
    """Return the cluster that the options ask for. Nothing starts yet."""
    check_count("workers", workers)
    if client is None:
        return Local(workers)
    if workers is not None:
        raise InputError(
            "workers sizes a local cluster, so it cannot go with a client or a scheduler. "
            "Give only one."
        )
    return Given(client)


def _check_memory(sweep: Sweep) -> None:
    """Refuse to keep more tails in memory than this machine has."""
    import psutil

    size = math.prod(sweep.shape) * sizing.tail_bytes(sweep)
    if size > psutil.virtual_memory().total:
        raise InputError(
            f"{sweep.origin}: [settings] tail = {sweep.settings.tail} takes {size / 2**30:,.0f} "
            "GiB in all, which does not fit in memory. Give a store, or shorten the tail."
        )


class Run:
    """A sweep and its destination. Making one checks the sweep, and touches nothing."""

    def __init__(
        self,
        sweep: Sweep,
        location: Location | None,
        *,
        chunk: int | None = None,
        overwrite: bool = False,
        verify: bool = False,
    ) -> None:
        check_count("chunk", chunk)
        check_labels(sweep.model, sweep.origin, sweep.habitat, sweep.settings.tail)
        self.variables = schema.variables(sweep)
        if location is None:
            _check_memory(sweep)
        if sweep.model.opaque:
            from regimap.regimes.decide import prepare

            prepare(sweep.model, sweep.settings)
        self.sweep, self.location = sweep, location
        self.chunk, self.overwrite, self.verify = chunk, overwrite, verify
        self._cell_seconds = sizing.cell_seconds(sweep)

    def _needs(self, cluster: Cluster, seconds: float | None = None) -> bool:
        """Tell whether this much work, by default the whole sweep, goes to the cluster."""
        if seconds is None:
            seconds = math.prod(self.sweep.shape) * self._cell_seconds
        return not cluster.optional or seconds > sizing.WORTH_A_CLUSTER

    def warm(self, cluster: Cluster) -> None:
        """Let the workers' imports overlap with ours. This opens no port and no store."""
        if self._needs(cluster):
            cluster.warm(self.sweep)

    def destination(self) -> tuple[Store | None, bool]:
        """Return the store, and whether it is resumed. Refuse one that the run would harm."""
        if self.location is None:
            return None, False
        from regimap.catalogs.store import Store

        store = Store(self.location)
        return store, store.resumes(self.sweep, self.overwrite)

    def execute(self, cluster: Cluster, progress: bool) -> Outcome:
        """Compute every chunk that is not stored. Chunks that fail are listed in the outcome."""
        start = time.monotonic()
        self.warm(cluster)
        store, resumed = self.destination()
        if store is not None and resumed:
            chunking, stored = store.chunking, store.survey()
            store.mend_inputs(self.sweep)
            described = self.sweep.to_attrs()  # a new title or [plot] is the same sweep
            if any(store.attrs.get(key) != value for key, value in described.items()):
                store.update(described)
        else:
            # Asking for the size connects to a given cluster, before anything is overwritten.
            workers = cluster.size() if self._needs(cluster) else 1
            if self.chunk is None:
                chunking = sizing.choose_chunking(self.sweep, workers)
            else:
                most = sizing.most_cells(self.sweep, limits.CELL_BYTES)
                chunking = Chunking.of(self.sweep.shape, min(int(self.chunk), most))
            stored = np.zeros(len(chunking), dtype=bool)
            if store is not None:
                store.create(self.sweep, chunking)

        if store is None:
            outcome = Outcome(self.sweep, schema.attributes(self.sweep))
            outcome.values = {n: v.blank(self.sweep.shape) for n, v in self.variables.items()}
        else:
            outcome = Outcome(self.sweep, dict(store.attrs))
        counted = Tally.from_attrs(outcome.attrs)
        if stored.all() and not self.verify and counted.cells == math.prod(self.sweep.shape):
            outcome.tally = counted
        else:
            self._settle(outcome, store, chunking, stored, cluster, progress)
            if store is not None and resumed and not outcome.failures:
                store.remove_temporaries()
        outcome.seconds = time.monotonic() - start
        return outcome

    def _settle(
        self,
        outcome: Outcome,
        store: Store | None,
        chunking: Chunking,
        stored: np.ndarray,
        cluster: Cluster,
        shown: bool,
    ) -> None:
        """Count the stored chunks and compute the others, and leave the counts in the store."""
        from regimap.pipelines.job import Job, Task

        sizes = chunking.sizes()
        kept, missing = int(sizes[stored].sum()), int(sizes[~stored].sum())
        reads = kept * (len(self.variables) if self.verify else 2)
        job = Job(self.sweep, chunking, store, outcome.attrs["identity"], self.verify)
        tasks = (Task(int(i), bool(stored[i])) for i in np.argsort(~stored, kind="stable"))
        if self._needs(cluster, missing * self._cell_seconds + reads * sizing.READ_SECONDS):
            from regimap.pipelines.fanout import fan_out

            cluster.warm(self.sweep)
            results = fan_out(job, tasks, len(chunking), cluster)
        else:
            results = _in_process(job, tasks)

        environments = outcome.attrs["environments"]
        progress = Progress(self.sweep.name, missing + (kept if self.verify else 0), shown)
        try:
            for task, report in results:
                cells, region = int(sizes[task.index]), chunking.region(task.index)
                if self.verify or not task.stored:
                    (progress.drop if isinstance(report, Exception) else progress.advance)(cells)
                if isinstance(report, Exception):
                    axes = zip(self.sweep.dims, region, strict=True)
                    box = ", ".join(f"{dim}[{part.start}:{part.stop}]" for dim, part in axes)
                    where = f"chunk {task.index} ({box})"
                    if len(outcome.failures) < _FAILURES_SHOWN:
                        progress.say(f"{where} failed; going on with the rest")
                    else:
                        report = report.with_traceback(None)  # it would keep the chunk's arrays
                    outcome.failures.append((where, report))
                    continue
                outcome.tally.add(report.tally)
                for name, block in (report.values or {}).items():
                    outcome.values[name][region] = block
                if report.environment is not None:
                    outcome.computed += cells
                    outcome.mended += task.stored
                    if report.environment not in environments:
                        environments.append(report.environment)
                        if store is not None:  # at once, so that a killed run has said so too
                            store.update({"environments": environments})
        finally:
            progress.close()
            results.close()
            outcome.moved = len(environments) > 1
            outcome.attrs |= outcome.tally.to_attrs()
            if store is not None and outcome.tally.cells >= kept:
                # Counts can be made again, so a full disk here must not hide the failed chunks.
                with contextlib.suppress(OSError):
                    store.update(outcome.tally.to_attrs())


def _in_process(
    job: Job, tasks: Iterator[Task]
) -> Generator[tuple[Task, Report | Exception], None, None]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        for task in tasks:
            try:
                report: Report | Exception = job(task)
            except Exception as error:
                report = error
            yield task, report
