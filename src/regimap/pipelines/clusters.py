"""Where chunks run: a local cluster of our own, or the user's. Each starts only when needed."""

from __future__ import annotations

import contextlib
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

from regimap import builtin
from regimap.errors import InputError, RunError
from regimap.pipelines.launcher import HOST, without_pandas

if TYPE_CHECKING:
    from distributed import Client

    from regimap.sweeps.sweep import Sweep

_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def dask_defaults() -> dict[str, Any]:
    """Return the settings of dask-config.yaml that the user's own configuration leaves open."""
    import dask
    import distributed  # noqa: F401 (it registers its own defaults)
    import yaml

    def leaves(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
        for key, value in tree.items():
            if isinstance(value, dict):
                yield from leaves(value, f"{prefix}{key}.")
            else:
                yield prefix + key, value

    ours = yaml.safe_load((builtin.ROOT / "dask-config.yaml").read_text(encoding="utf-8"))
    stock, users, unset = dask.config.merge(*dask.config.defaults), dask.config.collect(), object()
    return {
        key: value
        for key, value in leaves(ours or {})
        if dask.config.get(key, unset, config=users) is unset
        and dask.config.get(key, unset) == dask.config.get(key, unset, config=stock)
    }


class Cluster:
    """A source of Dask workers. Leaving its `with` block ends all that it started."""

    optional = False
    """Whether a small piece of work may run in this process instead."""

    foreign = True
    """Whether its workers may have another installation, or other disks."""

    script: str | None = None
    """The script of its batch jobs, if it has any."""

    def __init__(self) -> None:
        self._stack = contextlib.ExitStack()
        self._client: Client | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def ready(self) -> None:
        """Raise an `InputError` if this machine cannot start it."""

    def warm(self, sweep: Sweep) -> None:
        """Begin in the background whatever would delay this sweep's first chunk."""

    def check(self) -> None:
        """Raise a `RunError` if no worker will ever come."""

    def size(self) -> int:
        """Return the number of chunks that can run at once."""
        return max(1, sum(self.client().nthreads().values()))

    def client(self) -> Client:
        """Return the client, and connect on the first call."""
        if self._client is None:
            self._client = self._connect()
        return self._client

    def _connect(self) -> Client:
        raise NotImplementedError


class Given(Cluster):
    """The cluster of a user's client, or at a scheduler's address. It is left running."""

    def __init__(self, client: Client | str) -> None:
        super().__init__()
        self._given = client

    def _connect(self) -> Client:
        import dask
        from distributed import Client
        from distributed.comm import get_address_host_port

        if isinstance(self._given, Client):
            return self._given
        try:
            get_address_host_port(self._given)
        except (ValueError, TypeError, NotImplementedError):
            raise InputError(
                f"{self._given!r} is neither a Dask client nor a scheduler's address, "
                "such as tcp://HOST:8786."
            ) from None
        self._stack.enter_context(dask.config.set(dask_defaults()))
        try:
            client = Client(self._given, set_as_default=False)
        except OSError as error:
            raise RunError(f"No Dask scheduler answers at {self._given}.") from error
        self._stack.callback(client.close)
        return client


class Local(Cluster):
    """A `LocalCluster` on loopback, with a single-threaded worker process for each core."""

    foreign = False

    def __init__(self, workers: int | None = None) -> None:
        super().__init__()
        self.optional = workers is None
        self._workers = workers
        self._launcher: subprocess.Popen[bytes] | None = None

    def size(self) -> int:
        if self._workers is not None:
            return self._workers
        from dask.system import CPU_COUNT  # it heeds affinity and cgroup limits

        return int(CPU_COUNT)

    def warm(self, sweep: Sweep) -> None:
        if self._launcher is not None:
            return
        self._stack.callback(self._stop_workers)
        self._launcher = subprocess.Popen(
            [sys.executable, "-P", "-m", "regimap.pipelines.launcher", str(os.getpid())],
            stdin=subprocess.PIPE,
            env={
                **os.environ,
                **{f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD},
                "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            },
            start_new_session=True,  # Ctrl-C goes to the driver alone, which ends the rest
        )
        import cloudpickle

        self._send(cloudpickle.dumps((sweep.model, sweep.settings)))

    def check(self) -> None:
        if self._launcher is not None and self._launcher.poll() is not None:
            raise RunError("The local workers have stopped, or could not start.")

    def _send(self, message: object) -> None:
        assert self._launcher is not None and self._launcher.stdin is not None
        with contextlib.suppress(BrokenPipeError):  # `check` reports it
            pickle.dump(message, self._launcher.stdin)
            self._launcher.stdin.flush()

    def _stop_workers(self) -> None:
        if self._launcher is not None and self._launcher.stdin is not None:
            self._launcher.terminate()
            self._launcher.wait()
            with contextlib.suppress(BrokenPipeError):
                self._launcher.stdin.close()

    def _connect(self) -> Client:
        import dask
        from distributed import Client, LocalCluster

        stack = self._stack
        stack.enter_context(dask.config.set(dask_defaults()))
        with without_pandas():
            cluster = LocalCluster(
                n_workers=0,
                host=HOST,
                dashboard_address=None,
                # Even with no dashboard, the scheduler opens an HTTP port.
                scheduler_kwargs={"dashboard_address": f"{HOST}:0"},
                silence_logs=logging.CRITICAL,
            )
            stack.callback(cluster.close)
            stack.callback(self._stop_workers)  # first, or the scheduler would wait for them
            self._send((cluster.scheduler_address, self.size(), dask.config.config))
            client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        return client
