"""Real storage that fails under a real `regimap run`: S3, a full disk, and a second run."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import time

import pytest
from needs import require

import regimap as rm
from regimap.catalogs.store import Store

TEXT = 'model = "logistic"\n[grid]\nr = { start = 3.4, stop = 4, num = 6000 }\n'


@pytest.fixture
def sweep(tmp_path):
    (tmp_path / "sweep.toml").write_text(TEXT)
    return tmp_path / "sweep.toml"


def command(sweep, store, chunk=500):
    return [
        sys.executable,
        "-m",
        "regimap",
        "run",
        str(sweep),
        "-o",
        str(store),
        f"--chunk={chunk}",
    ]


def start(*arguments):
    return subprocess.Popen(
        [*command(*arguments), "--workers=1"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def assert_undisturbed(sweep, store):
    expected, found = rm.run(rm.Sweep.load(sweep), progress=False), rm.open(store).load()
    for name in expected.variables:
        assert found[name].values.tobytes() == expected[name].values.tobytes(), name


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_two_runs_on_one_store(sweep, tmp_path):
    runs = [start(sweep, tmp_path / "s.zarr", chunk) for chunk in (300, 500)]
    for run in runs:
        assert run.communicate(timeout=120) and run.returncode == 0
    assert_undisturbed(sweep, tmp_path / "s.zarr")


def test_a_full_disk(sweep, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = f"mount -t tmpfs -o size=400k none {disk}"
    allowed = os.name == "posix" and subprocess.call(f"unshare -rm {mount}", shell=True) == 0
    require(allowed, "a small tmpfs cannot be mounted in a namespace of our own")
    run = shlex.join(command(sweep, disk / "s.zarr"))
    script = f"{mount}; {run}; echo status $?; mount -o remount,size=9m {disk}; {run}"
    script += f"; cp -r {disk}/s.zarr {tmp_path}"
    done = subprocess.run(["unshare", "-rm", "sh", "-c", script], capture_output=True, text=True)
    assert "status 1" in done.stdout
    assert "already stored" in done.stdout.partition("status 1")[2]
    assert "space" in done.stderr and "Traceback" not in done.stderr
    assert_undisturbed(sweep, tmp_path / "s.zarr")


def test_s3_down_for_a_while(sweep, monkeypatch):
    import boto3
    import s3fs

    s3fs.S3FileSystem.clear_instance_cache()  # It would remember another test's server.
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy-id")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret")
    moto = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    server = subprocess.Popen(moto, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:

        def listening():
            with socket.socket() as client:
                return client.connect_ex(("127.0.0.1", port)) == 0

        until(listening)
        s3 = boto3.client("s3", region_name="us-east-1")
        s3.create_bucket(Bucket="outage")
        run = start(sweep, "s3://outage/s.zarr")
        until(lambda: s3.list_objects_v2(Bucket="outage", Prefix="s.zarr/regime/c")["KeyCount"])
        server.send_signal(signal.SIGSTOP)
        time.sleep(4)
        assert run.poll() is None
        server.send_signal(signal.SIGCONT)
        printed = run.communicate(timeout=120)[0]
        assert run.returncode == 0
        assert "dummy-" not in printed + str(Store("s3://outage/s.zarr").attrs)
        assert_undisturbed(sweep, "s3://outage/s.zarr")
    finally:
        server.kill()
        server.wait()
