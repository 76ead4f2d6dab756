"""The process that starts, restarts and ends the Dask workers of a local cluster.

It imports the libraries and loads the kernels once, while the driver is busy with its own imports,
and then forks the workers. Dask's nannies would do all that once for each worker, only after the
scheduler is up, and would run the user's script again in each unless it had a `__main__` guard.

Two pickles arrive on standard input: the model with its settings, then the cluster's details.
"""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import multiprocessing.connection
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

HOST = "127.0.0.1"


@contextlib.contextmanager
def without_pandas() -> Iterator[None]:
    """Keep Dask from importing pandas only to report its version, as it does on connecting."""
    from distributed import versions

    packages = getattr(versions, "optional_packages", [])
    before = list(packages)
    packages[:] = [name for name in before if name != "pandas"]
    try:
        yield
    finally:
        packages[:] = before


def _work(address: str, config: dict[str, Any]) -> None:
    import asyncio
    import logging

    import dask
    from distributed import Worker

    def follow_launcher() -> None:
        launcher = multiprocessing.parent_process()
        assert launcher is not None
        launcher.join()
        os._exit(0)

    async def serve() -> None:
        with without_pandas():
            worker = await Worker(
                address,
                nthreads=1,
                host=HOST,
                dashboard=False,
                dashboard_address=f"{HOST}:0",
                memory_limit=0,
                death_timeout=60,
            )
        await worker.finished()

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_launcher, daemon=True).start()
    dask.config.update(dask.config.config, config)
    logging.disable(logging.ERROR)  # the driver reports each failure, once
    asyncio.run(serve())


def main() -> None:
    """Keep the workers running until the driver says stop, or is gone."""
    driver = int(sys.argv[1])
    gc.disable()  # imports make no garbage, and collecting takes a fifth of their time
    try:
        warm = pickle.load(sys.stdin.buffer)
        import distributed  # noqa: F401
        import psutil

        import regimap.pipelines.fanout  # noqa: F401

        # If this fails, so will the chunks, and the driver reports those.
        with contextlib.suppress(Exception):
            from regimap.regimes.decide import prepare

            prepare(*pickle.loads(warm))
        address, count, config = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # the driver is gone
        return
    gc.freeze()
    gc.enable()

    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    stopping = threading.Event()
    wake, waker = context.Pipe(duplex=False)

    def stop(*_: object) -> None:
        stopping.set()
        waker.send(None)

    def driver_lives() -> bool:
        return os.getppid() == driver if os.name == "posix" else psutil.pid_exists(driver)

    signal.signal(signal.SIGTERM, stop)
    # Killed workers cannot remove their scratch folders, so those go in one of ours.
    scratch = tempfile.mkdtemp(prefix="regimap-")
    config["temporary-directory"] = scratch
    workers: list[Any] = []
    try:
        while not stopping.is_set() and driver_lives():
            # A worker that was killed is replaced. One that raised would only raise again.
            if any(worker.exitcode == 1 for worker in workers):
                break
            workers = [worker for worker in workers if worker.is_alive()]
            while len(workers) < count:
                worker = context.Process(target=_work, args=(address, config))
                worker.start()
                workers.append(worker)
            multiprocessing.connection.wait([wake, *(w.sentinel for w in workers)], timeout=0.25)
    finally:
        for worker in workers:
            worker.kill()  # safe at any moment: each file is written atomically
        for worker in workers:
            worker.join()
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main()
    os._exit(0)  # tearing down the libraries would only keep the driver waiting
