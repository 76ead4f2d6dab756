"""A sweep of 10^10 cells, two workers against one, and what a chunk costs besides its cells."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

import regimap as rm
from benchmarks.command import REGIMAP
from benchmarks.measure import report
from regimap.catalogs.chunks import Chunking
from regimap.catalogs.counts import Counts
from regimap.catalogs.store import Store
from regimap.pipelines import sizing
from regimap.pipelines.clusters import Local
from regimap.pipelines.driver import Run
from regimap.pipelines.fanout import fan_out
from regimap.pipelines.job import Job, Report, Task, compute

CORES = 5000


def _plane(side: int) -> list[str]:
    axes = [f"{name}={{start=0.1,stop=5,num={side}}}" for name in ("R12", "R22")]
    return [*axes, "exponents=1"]


def _sweep(side: int) -> rm.Sweep:
    return rm.Sweep.load("rk_polymorphism", overrides=_plane(side))


def huge(folder: Path) -> None:
    """Start 10^10 cells, and stop soon after the first chunk."""
    options = [f"--set={entry}" for entry in _plane(100_000)]
    command = [*REGIMAP, "run", "rk_polymorphism", "-o", str(folder), "--workers=2", *options]
    begin = time.perf_counter()
    driver = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    first, peak = float("inf"), 0
    try:
        while (now := time.perf_counter() - begin) < min(first + 2, 60):
            assert driver.poll() is None, command
            peak = max(peak, driver.memory_info().rss)
            if any(folder.glob("regime/c.*[0-9]")):
                first = min(first, now)
            time.sleep(0.05)
    finally:
        driver.terminate()
        driver.wait()
    store = Store(folder)
    files = len(store.chunking) * len(store.outputs)
    report("10^10 cells: seconds to the first chunk", first, "", most=10)
    report("10^10 cells: the driver's MB", peak / 1e6, "", most=500)
    detail = f"{len(store.chunking):,} in each of {len(store.outputs)} folders"
    report("10^10 cells: thousands of files", files / 1000, detail, most=200)


def _cpu() -> float:
    """Return the CPU time of this process and of all below it."""
    me = psutil.Process()
    return sum(sum(p.cpu_times()[:2]) for p in [me, *me.children(recursive=True)])


def _run(sweep: rm.Sweep, cluster: Local, folder: Path) -> tuple[float, float]:
    """Return the wall and CPU time of a run on workers that have started."""
    small = _sweep(40)
    Run(small, folder / "warm", chunk=100).execute(cluster, False)
    begin, cpu = time.perf_counter(), _cpu()
    Run(sweep, folder / "timed").execute(cluster, False).raise_failures()
    return time.perf_counter() - begin, _cpu() - cpu


def _task_seconds(sweep: rm.Sweep, cluster: Local, count: int = 500) -> float:
    """Return the CPU time that the driver, scheduler included, spends on a task with no work."""

    class Idle(Job):
        def __call__(self, task: Task, before_writing: Callable[[], None] = lambda: None) -> Report:
            before_writing()
            return Report(Counts())

    job = Idle(sweep, Chunking((count,), (1,)), None, {})
    begin = time.process_time()
    for _, outcome in fan_out(job, map(Task, range(count)), count, cluster):
        assert isinstance(outcome, Report), outcome
    return (time.process_time() - begin) / count


def _store_seconds(sweep: rm.Sweep, done: Path, copy: Path) -> float:
    """Return the CPU time of creating a store, and writing a finished one's chunks to it."""
    source, target = Store(done), Store(copy)
    chunks = [{n: source.read(n, box) for n in source.outputs} for box in source.chunking]
    begin = time.process_time()
    target.create(sweep, source.chunking)
    for index, values in enumerate(chunks):
        target.write(index, values)
    return time.process_time() - begin


def main() -> None:
    sweep = _sweep(1000)
    compute(sweep, (slice(0, 4), slice(0, 4)))  # Warm the kernel cache.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        huge(folder / "huge")
        with Local(1) as cluster:
            one, one_cpu = _run(sweep, cluster, folder / "one")
        with Local(2) as cluster:
            two, cpu = _run(sweep, cluster, folder / "two")
            task = _task_seconds(sweep, cluster)
        storing = _store_seconds(sweep, folder / "two/timed", folder / "copy")
        scheduling = 2 * task * len(Store(folder / "copy").chunking)  # the worker's side as well

    detail = f"{one:.1f} s, {two:.1f} s; CPU {one_cpu:.1f} s, {cpu:.1f} s"
    report(
        "two workers against one", one / two, f"{detail}; load {os.getloadavg()[0]:.1f}", least=1.8
    )
    detail = f"{scheduling:.2f} s and {storing:.2f} s of {cpu:.1f} s of CPU"
    report("scheduling and storage, %", 100 * (scheduling + storing) / cpu, detail, most=10)
    report("the driver's ms for a task", 1000 * task, "", most=1000 * sizing.TASK_SECONDS)
    large = _sweep(100_000)
    chunk = np.mean(sizing.choose_chunking(large, CORES).sizes()) * cpu / np.prod(sweep.shape)
    detail = f"10^10 cells cut for {CORES} cores: {chunk:.1f} s a chunk"
    report("cores that one driver keeps busy", float(chunk / task), detail, least=CORES)
