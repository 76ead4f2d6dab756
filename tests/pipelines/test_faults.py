"""Real signals to a real `regimap run`."""

import signal
import subprocess
import sys
import time

import psutil
import pytest

import regimap as rm
from regimap.catalogs.store import Store

SWEEP = """
model = "logistic"
[grid]
r = { start = 3.4, stop = 4, num = 600 }
"""
CHUNKS = 40


def bits(ds):
    return {name: ds[name].values.tobytes() for name in ds.variables}


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def started(tmp_path):
    """A run that has stored its first chunk, the processes below it, and its undisturbed bits."""
    (tmp_path / "map.toml").write_text(SWEEP)
    expected = bits(rm.run(tmp_path / "map.toml"))
    command = ["run", "map.toml", "-o", "s", "--workers", "2", "--chunk", str(600 // CHUNKS)]
    with subprocess.Popen(
        [sys.executable, "-m", "regimap", *command],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as driver:
        try:
            until(lambda: any(tmp_path.glob("s/regime/c.[0-9]")) or driver.poll() is not None)
            family = psutil.Process(driver.pid).children(recursive=True)
            assert len(family) >= 3
            yield driver, family, expected
        finally:
            driver.kill()


@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM", "SIGINT"])
def test_a_stopped_run_leaves_no_process_and_resumes(started, tmp_path, name):
    driver, family, expected = started
    driver.send_signal(getattr(signal, name))
    driver.wait(120)
    if name == "SIGKILL":
        until(lambda: all(map(gone, family)))
    else:
        assert all(map(gone, family))
        errors = driver.stderr.read()
        assert driver.returncode == 1 and "interrupted" in errors and "Traceback" not in errors
    assert 0 < Store(tmp_path / "s").survey().sum() < CHUNKS
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("s/regime/c.[0-9]")}
    assert bits(rm.run(tmp_path / "map.toml", tmp_path / "s")) == expected
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    assert not list(tmp_path.glob("s/*/*.partial"))


def test_killed_workers_are_replaced(started, tmp_path):
    driver, family, expected = started
    for worker in [process for process in family if process.ppid() != driver.pid]:
        worker.kill()
    assert driver.wait(120) == 0, driver.stderr.read()
    assert bits(rm.open(tmp_path / "s")) == expected
