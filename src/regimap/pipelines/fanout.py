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
from distributed import Future, KilledWorker, WorkerPlugin, get_worker, secede
from distributed.scheduler import NoValidWorkerError, NoWorkerError
from threadpoolctl import threadpool_limits

from regimap.errors import RunError
from regimap.pipelines import liveness
from regimap.pipelines.aws_settings import AwsSettings, is_on_s3
from regimap.pipelines.job import Job, Report, Task
from regimap.pipelines.retry import StoreUnusable
from regimap.pipelines.worker_check import UnfitWorker, WorkerCheck, worker_check

if TYPE_CHECKING:
    from regimap.pipelines.clusters import Cluster

_POLL_SECONDS = 0.5
_RECOUNT_SECONDS = 5.0
_CLEANUP_SECONDS = 5.0
_MOST_SUSPECTS = 32  # they run one at a time, while the other workers wait


class _JobPlugin(WorkerPlugin):
    """Takes a job to each worker once, also to those that join later."""

    def __init__(self, job: Job, check: WorkerCheck) -> None:
        self.worker_check = check
        # Opened by the first task, so that a failure to unpickle is reported like any other.
        self.pickled = cloudpickle.dumps(job)
        self.job: Job | None = None

    def setup(self, worker: Any) -> None:
        self.limits = threadpool_limits(1, "blas")  # its bits change with the thread count

    def teardown(self, worker: Any) -> None:
        self.limits.restore_original_limits()


def _run_task(name: str, task: Task) -> Report | Exception:
    plugin: Any = get_worker().plugins[name]
    try:
        if plugin.job is None:
            plugin.worker_check.check()
            plugin.job = pickle.loads(plugin.pickled)
        report: Report = plugin.job(task, before_writing=secede)  # The next chunk need not wait.
    except (StoreUnusable, UnfitWorker) as error:
        return error.with_traceback(None)  # if raised, Dask would compute the chunk again
    return report


def _outcome(future: Future, cluster: Cluster) -> Report | Exception | None:
    """Return what a task returned or raised, or None if its worker fell silent before telling."""
    try:
        outcome: Report | Exception = future.result(timeout=liveness.worker_ttl())
    except (NoWorkerError, NoValidWorkerError) as error:
        cluster.check()
        cause = f"No worker came for {liveness.duration(error.timeout)}. {cluster.why_no_workers()}"
        raise RunError(f"{cause.rstrip()} {liveness.RESUME}") from None
    except Exception as error:
        if future.status == "error":
            return error
        cluster.check()
        liveness.check_connected(cluster.client())
        return None if isinstance(error, TimeoutError) else error
    if isinstance(outcome, UnfitWorker):
        raise outcome
    return outcome


def fan_out(
    job: Job, tasks: Iterator[Task], count: int, cluster: Cluster
) -> Generator[tuple[Task, Report | Exception], None, None]:
    """Yield each of `count` tasks as it ends, with its report or with what it raised twice."""
    client = cluster.client()
    name = f"regimap-{uuid.uuid4().hex}"
    running: dict[Future, Task] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    threads, counted = cluster.size(), time.monotonic()

    # Dask blames a worker's death on the task that waited there too. So those that it gives up on
    # are tried again at the end, each alone.
    suspects: list[Task] = []
    alone = False

    def submit(task: Task) -> None:
        key = (f"{name}-alone" if alone else name, task.index)
        with warnings.catch_warnings():  # With no store, a block's cells can only be sent.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = client.submit(_run_task, name, task, key=key, retries=1, priority=count)
        running[future] = task
        future.add_done_callback(ended.put)

    def top_up() -> None:
        nonlocal count, alone
        # A task waits behind each running one, to hide the round trip. The last few are held
        # back instead, so that each goes to whichever worker is free first.
        while count and len(running) < (2 * threads if count > threads else threads):
            count -= 1
            submit(next(tasks))
        if suspects and not running:
            alone = True
            submit(suspects.pop())
        cluster.expect(count + len(running) + len(suspects))

    stack = contextlib.ExitStack()
    aws = None
    if is_on_s3(job.store) or (job.reuse is not None and is_on_s3(job.reuse.store)):
        aws = AwsSettings.of_driver(cluster.own, client.scheduler.address.startswith("tls://"))
    check = stack.enter_context(worker_check(job.store if cluster.foreign else None, aws))
    stall = liveness.StallNotice(client, cluster.why_no_workers)
    try:
        liveness.ask(client, client.register_plugin, _JobPlugin(job, check), name=name)
        top_up()
        while running:
            if time.monotonic() - counted > _RECOUNT_SECONDS:  # clusters grow and shrink
                threads, counted = cluster.size(), time.monotonic()
                top_up()
            try:
                future = ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                cluster.check()
                stall.poll()
                continue
            if (outcome := _outcome(future, cluster)) is None:
                future.add_done_callback(ended.put)
                stall.poll()
                continue
            stall.reset()
            task = running.pop(future)
            future.release()
            if isinstance(outcome, KilledWorker):
                outcome = RunError(
                    "its worker died each time. If memory ran out, give the workers more, or "
                    "make a new store with a smaller --chunk."
                )
                if not alone and len(suspects) < _MOST_SUSPECTS:
                    suspects.append(task)
                    outcome = None
            if not isinstance(outcome, StoreUnusable):
                top_up()
            if outcome is not None:
                yield task, outcome
    except Exception:
        cluster.check()  # It may know the cause.
        liveness.check_connected(client)
        raise
    finally:
        cluster.expect(0)
        # The scheduler may be gone, and that must not hide the reason why we are leaving.
        with stack, contextlib.suppress(Exception):
            if running:
                client.sync(client.cancel, list(running), callback_timeout=_CLEANUP_SECONDS)
            client.sync(client.unregister_worker_plugin, name, callback_timeout=_CLEANUP_SECONDS)
