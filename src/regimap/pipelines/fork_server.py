"""The process that starts, restarts and ends the Dask workers of a local cluster.

It has the libraries and loads the kernels once, while the driver starts its scheduler, and then
forks the workers. Dask's nannies would do all that once for each worker, only after the scheduler
is up, and would run the user's script again in each unless it had a `__main__` guard.

It is a fork of the driver where that is safe, and else a new Python that imports side by side with
the driver. Two pickles reach it: the model with its settings, then the cluster's details.

Nannies can fork too, but from a driver whose threads are running, which can deadlock. A pipeline
file that gives `distributed.LocalCluster` any argument gets Dask's nannies.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import importlib
import multiprocessing
import multiprocessing.connection
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from typing import IO, TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from regimap.pipelines.tls import Keys
    from regimap.sweeps.sweep import Sweep

HOST = "127.0.0.1"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
"""The environment of a process that has one core to itself."""


class ForkServer:
    """The driver's handle on that process, whose own session keeps Ctrl-C from it."""

    def __init__(self) -> None:
        self._process: Any = None
        self._pipe: IO[bytes] | None = None

    def start(self, sweep: Sweep, fork: bool) -> None:
        """Start the process, and have it load a sweep's kernels."""
        import cloudpickle

        if fork:
            _import_libraries()
        # A lock that another thread holds would never be released in the copy.
        if fork and sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1:
            self._fork()
        else:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(os.getpid())],
                stdin=subprocess.PIPE,
                env={
                    **os.environ,
                    **ONE_THREAD,
                    "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
                },
                start_new_session=True,
            )
            self._pipe = self._process.stdin
        self.send(cloudpickle.dumps((sweep.model, sweep.settings)))

    def _fork(self) -> None:
        driver, (source, sink) = os.getpid(), os.pipe()
        stops = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
        # Until the copy has its own handlers, a signal would send it back into the driver's code.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
        try:
            if (pid := os.fork()) == 0:
                os.setsid()
                os.close(sink)
                for number in stops:
                    signal.signal(number, signal.SIG_DFL)
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                _main(driver, os.fdopen(source, "rb"))
            self._process, self._pipe = _Forked(pid), os.fdopen(sink, "wb")
        finally:
            os.close(source)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def send(self, message: object) -> None:
        """Pass a message on. If the process has ended, `is_alive` tells so."""
        assert self._pipe is not None
        with contextlib.suppress(BrokenPipeError):
            pickle.dump(message, self._pipe)
            self._pipe.flush()

    def is_alive(self) -> bool:
        """Tell whether workers are running, or may yet."""
        return self._process is not None and self._process.poll() is None

    def kill_worker(self, pid: int) -> None:
        """End one of the workers, if it still exists, so that another takes its place."""
        import psutil

        with contextlib.suppress(psutil.Error):
            if (worker := psutil.Process(pid)).ppid() == self._process.pid:
                worker.kill()

    def stop(self) -> None:
        """End the process and its workers, and wait for that."""
        if self.is_alive():
            self._process.terminate()
            if os.name == "posix":  # A suspended process would never get to the signal.
                os.kill(self._process.pid, signal.SIGCONT)
            self._process.wait()
        if self._pipe is not None:
            with contextlib.suppress(BrokenPipeError):
                self._pipe.close()


class _Forked:
    """As much of `subprocess.Popen` as a `ForkServer` needs."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._status: int | None = None

    def poll(self, options: int | None = None) -> int | None:
        if self._status is None:
            try:
                pid, status = os.waitpid(self.pid, os.WNOHANG if options is None else options)
            except ChildProcessError:  # SIGCHLD is ignored, so no status was kept
                pid, status = self.pid, 0
            self._status = status if pid else None
        return self._status

    def terminate(self) -> None:
        os.kill(self.pid, signal.SIGTERM)

    def wait(self) -> None:
        self.poll(0)


def _import_libraries() -> None:
    """Import what both the driver and its workers need."""
    for module in ("distributed", "threadpoolctl", "regimap.pipelines.job"):
        importlib.import_module(module)


def _keep_freed_memory() -> None:
    """Have glibc reuse a chunk's large arrays. Fetching their pages anew takes 5% of a run."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_ARENA_MAX, 1)  # Each chunk has a new thread, and the last one is still writing.


def _silence_other_loggers() -> None:
    """Keep Dask from logging a worker's failures: the driver reports each, once."""
    import logging

    ours = logging.getLogger("regimap")
    ours.setLevel(ours.getEffectiveLevel())
    for name in ("", *logging.root.manager.loggerDict):
        if name.partition(".")[0] != ours.name:
            logging.getLogger(name).setLevel(logging.CRITICAL)


def _work(address: str, keys: Keys, config: dict[str, Any]) -> None:
    import asyncio

    import dask
    from distributed import Worker

    def exit_with_server() -> None:
        server = multiprocessing.parent_process()
        assert server is not None
        server.join()
        os._exit(0)

    async def serve() -> None:
        worker = await Worker(
            address,
            name=os.getpid(),
            nthreads=1,
            host=HOST,
            protocol="tls",
            security=keys.security(),
            dashboard=False,
            dashboard_address=f"{HOST}:0",
            memory_limit=0,
            death_timeout=60,
        )
        await worker.finished()

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=exit_with_server, daemon=True).start()
    _keep_freed_memory()
    dask.config.update(dask.config.config, config)
    _silence_other_loggers()
    asyncio.run(serve())


def _supervise(driver: int, messages: IO[bytes]) -> None:
    """Keep the workers running until the driver says stop, or is gone."""
    gc.disable()  # imports make no garbage, and collecting takes a fifth of their time
    try:
        model_and_settings = pickle.load(messages)
        _import_libraries()
        import psutil

        # If this fails, so will the chunks, and the driver reports those.
        with contextlib.suppress(Exception):
            from regimap.regimes.cells import prepare

            prepare(*pickle.loads(model_and_settings))
        address, keys, count, config = pickle.load(messages)
    except (EOFError, pickle.UnpicklingError):  # the driver is gone
        return
    gc.freeze()
    gc.set_threshold(700)  # Python's own, since a chunk's garbage may hold large arrays
    gc.enable()

    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    stopping = threading.Event()
    wake, waker = context.Pipe(duplex=False)

    def stop(*_: object) -> None:
        stopping.set()
        waker.send(None)

    def driver_is_alive() -> bool:
        return os.getppid() == driver if os.name == "posix" else psutil.pid_exists(driver)

    signal.signal(signal.SIGTERM, stop)
    # Killed workers cannot remove their scratch folders, so those go in one of ours.
    scratch = tempfile.mkdtemp(prefix="regimap-")
    config["temporary-directory"] = scratch
    workers: list[Any] = []
    try:
        while not stopping.is_set() and driver_is_alive():
            # A worker that was killed is replaced. One that raised would only raise again.
            if any(worker.exitcode == 1 for worker in workers):
                break
            workers = [worker for worker in workers if worker.is_alive()]
            while len(workers) < count:
                worker = context.Process(target=_work, args=(address, keys, config))
                worker.start()
                workers.append(worker)
            multiprocessing.connection.wait([wake, *(w.sentinel for w in workers)], timeout=0.25)
    finally:
        for worker in workers:
            worker.kill()  # safe at any moment: each file is written atomically
        for worker in workers:
            worker.join()
        shutil.rmtree(scratch, ignore_errors=True)


def _main(driver: int, messages: IO[bytes]) -> NoReturn:
    try:
        _supervise(driver, messages)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)  # Tearing down the libraries would only keep the driver waiting.


if __name__ == "__main__":
    _main(int(sys.argv[1]), sys.stdin.buffer)
