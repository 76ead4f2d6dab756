"""Run a job's tasks on a Dask cluster, a bounded number at a time."""

from __future__ import annotations

import contextlib
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import cloudpickle
from distributed import Future, WorkerPlugin, get_worker
from threadpoolctl import threadpool_limits

from regimap.pipelines.job import Job, Report, Task

if TYPE_CHECKING:
    from regimap.pipelines.clusters import Cluster

_POLL_SECONDS = 0.5
_RECOUNT_SECONDS = 5.0


class _Shipment(WorkerPlugin):
    """Takes a job to each worker once, also to those that join later."""

    def __init__(self, job: Job) -> None:
        # Opened by the first task, so that a failure to unpickle is reported like any other.
        self.pickled = cloudpickle.dumps(job)
        self.job: Job | None = None

    def setup(self, worker: Any) -> None:
        self.limits = threadpool_limits(1, "blas")  # its bits change with the thread count

    def teardown(self, worker: Any) -> None:
        self.limits.restore_original_limits()


def _settle(name: str, task: Task) -> Report:
    shipment: Any = get_worker().plugins[name]
    if shipment.job is None:
        shipment.job = pickle.loads(shipment.pickled)
    report: Report = shipment.job(task)
    return report


def fan_out(
    job: Job, tasks: Iterator[Task], count: int, cluster: Cluster
) -> Generator[tuple[Task, Report | Exception], None, None]:
    """Yield each of `count` tasks as it ends, with its report or with what it raised twice."""
    client = cluster.client()
    name = f"regimap-{uuid.uuid4().hex}"
    running: dict[Future, Task] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    threads, counted = cluster.size(), time.monotonic()

    def top_up() -> None:
        nonlocal count
        # A task waits behind each running one, to hide the round trip. The last few are held
        # back instead, so that each goes to whichever worker is free first.
        while count and len(running) < (2 * threads if count > threads else threads):
            task, count = next(tasks), count - 1
            with warnings.catch_warnings():  # With no store, a block's cells can only be sent.
                warnings.filterwarnings("ignore", "Sending large graph")
                future = client.submit(_settle, name, task, key=(name, task.index), retries=1)
            running[future] = task
            future.add_done_callback(ended.put)

    client.register_plugin(_Shipment(job), name=name)
    try:
        top_up()
        while running:
            if time.monotonic() - counted > _RECOUNT_SECONDS:  # clusters grow and shrink
                threads, counted = cluster.size(), time.monotonic()
                top_up()
            try:
                future = ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                cluster.check()
                continue
            task = running.pop(future)
            top_up()
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            future.release()
            yield task, outcome
    finally:
        # The scheduler may be gone, and that must not hide the reason why we are leaving.
        with contextlib.suppress(Exception):
            if running:
                client.cancel(list(running))
            client.unregister_worker_plugin(name)
