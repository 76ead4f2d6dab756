"""`basins` and `inherit`, from a sweep to its store."""

import math
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import regimap as rm
from regimap.catalogs.reading import sweep_of
from regimap.catalogs.store import Store
from regimap.cli import main
from regimap.pipelines import grouping, sizing

GROUPED = ("attractor", "n_attractors", "basin_entropy")
NONE = np.iinfo(np.int32).min
# Euler's method for du/dt = h + u - u^3, which has two sinks while |h| < 0.3849.
WELLS = """
kind = "map"
[parameters]
h = 0
[state]
x = 0.5
y = 0.5
[equations]
x = "x + (h + x - x^3) / 4"
y = "y + (y - y^3) / 4"
"""


def bits(ds):
    return {name: ds[name].values.tobytes() for name in ds.variables}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def model(tmp_path):
    (tmp_path / "wells.toml").write_text(WELLS)
    return tmp_path / "wells.toml"


@pytest.fixture
def wells(model):
    grid = {"x_0": np.linspace(-1.4, 1.4, 10), "h": [0, 0.5, -0.5], "y_0": np.linspace(-1, 1, 5)}
    return rm.Sweep(model, grid, basins=["x_0", "y_0"], outputs=["lyapunov"])


def test_counts_labels_and_entropy(wells):
    ds = rm.run(wells)
    assert set(ds) == {"regime", "period", "elapsed", "x_end", "y_end", "lyapunov", *GROUPED}
    assert ds.n_attractors.dims == ds.basin_entropy.dims == ("h",)
    assert ds.n_attractors.values.tolist() == [4, 2, 2]
    assert ds.attractor.sel(h=0).values.tolist() == [[0, 0, -1, 1, 1]] * 5 + [[2, 2, -1, 3, 3]] * 5
    assert ds.basin_entropy.values == pytest.approx(stats.entropy([2, 1, 2]))
    for part in (ds.isel(x_0=3), ds.sel(h=0.5), ds.isel(x_0=0, y_0=0, h=0)):
        assert sweep_of(part).shape == part.regime.shape


@pytest.mark.parametrize(("chunk", "stored"), [(7, True), (100, True), (20, False)])
def test_any_chunking_gives_the_same_bits(wells, client, tmp_path, chunk, stored):
    ds = rm.run(wells, tmp_path / "s" if stored else None, client=client, chunk=chunk)
    expected = rm.run(wells)
    assert bits(ds) == bits(expected)
    assert ds.attrs["attractor_counts"] == {"2": 2, "4": 1}
    for cut in ({"x_0": 2}, {"h": 1}, {"y_0": 4, "x_0": slice(1, 8, 3)}):
        xr.testing.assert_equal(ds.attractor.isel(cut), expected.attractor.isel(cut))


def test_seeds_alone_give_the_entropy_of_the_shares(model, tmp_path):
    sweep = rm.Sweep(model, {"seed": range(43), "x_0": "uniform(-0.5, 1)"}, basins=["seed"])
    ds = rm.run(sweep, tmp_path / "s", chunk=10)
    right = int((sweep.cells()["x_0"] > 0).sum())
    assert ds.n_attractors.values == 2
    assert ds.basin_entropy.values == pytest.approx(stats.entropy([right, 43 - right]))
    assert xr.open_zarr(tmp_path / "s").n_attractors.values == 2


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(1, 17), st.integers(1, 17), st.integers(0, 5))
def test_entropy_matches_a_plain_loop(rows, columns, count):
    labels = np.random.default_rng(rows * columns).integers(-1, count, (rows, columns))
    boxes = [
        stats.entropy(np.bincount(labels[i : i + 5, j : j + 5].ravel() + 1))
        for i in range(0, max(1, rows - 4), 5)
        for j in range(0, max(1, columns - 4), 5)
    ]
    ours = grouping.entropy(labels.ravel(), grouping.boxes_of(labels.shape, [True, True]))
    assert ours == pytest.approx(np.mean(boxes))


def test_lost_and_damaged_groupings_are_redone(wells, client, tmp_path, capsys):
    store = tmp_path / "s"
    expected = bits(rm.run(wells, store, chunk=25))
    cells = {file: file.stat().st_mtime_ns for file in store.glob("regime/c.*")}
    (store / "n_attractors/c.1").unlink()
    ds = rm.open(store)
    assert (ds.attractor.values == NONE).all(axis=(0, 2)).tolist() == [False, True, False]
    assert np.isnan(ds.basin_entropy.values).tolist() == [False, True, False]
    assert main(["info", str(store)]) == 0
    assert "2 of 3 parameter points, incomplete" in capsys.readouterr().out
    (store / "attractor/c.0.2.0").unlink()
    assert bits(rm.run(wells, store, client=client)) == expected
    for file in ("attractor/c.0.0.0", "basin_entropy/c.1", "n_attractors/c.2"):
        (store / file).write_bytes(b"not what was written")
    assert bits(rm.run(wells, store, client=client, verify=True)) == expected
    assert cells == {file: file.stat().st_mtime_ns for file in cells}
    assert main(["info", str(store)]) == 0
    assert "Attractors: 2 at 2 parameter points, 4 at 1." in capsys.readouterr().out


def test_recomputed_cells_take_their_grouping_away(wells, tmp_path, monkeypatch):
    store = tmp_path / "s"
    expected = bits(rm.run(wells, store, chunk=25))
    (store / "x_end/c.1.2.0").unlink()
    with monkeypatch.context() as patch:
        patch.setattr(grouping, "group_block", lambda *_: 1 / 0)
        with pytest.raises(RuntimeError, match="grouping of block 2"):
            rm.run(wells, store)
    plain = xr.open_zarr(store, mask_and_scale=False)
    assert plain.n_attractors.values.tolist() == [4, 2, NONE]
    assert (plain.attractor.sel(h=-0.5) == NONE).all()
    assert bits(rm.run(wells, store)) == expected


def test_a_run_killed_while_grouping_resumes(model, tmp_path):
    (tmp_path / "map.toml").write_text(
        'model = "wells.toml"\n[grid]\nh = { start = -0.6, stop = 0.6, num = 40 }\n'
        'x_0 = [-1.2, 0.1, 1.2]\n[settings]\nbasins = ["x_0"]\noutputs = []\n'
    )
    command = ["run", "map.toml", "-o", "s", "--workers", "2", "--chunk", "3"]
    with subprocess.Popen([sys.executable, "-m", "regimap", *command], cwd=tmp_path) as driver:
        try:
            while not any(tmp_path.glob("s/n_attractors/c.[0-9]")):
                assert driver.poll() is None
                time.sleep(0.002)
        finally:
            driver.kill()
    store = Store(tmp_path / "s")
    assert store.survey().all() and 0 < store.survey_blocks().sum() < 40
    ds = rm.run(tmp_path / "map.toml", tmp_path / "s", workers=2)
    assert bits(ds) == bits(rm.run(tmp_path / "map.toml"))
    assert (ds.n_attractors == np.where(abs(ds.h) < 0.3849, 2, 1)).all()


def test_a_pair_stores_its_sites_and_has_two_lags(client, tmp_path):
    grid = {"a": 10, "m": 0.01, "seed": range(30), "x_0": "uniform(0.2, 4)"}
    sweep = rm.Sweep("ricker", grid, habitat={"shape": [2]}, basins=["seed"], outputs=["lag"])
    ds = rm.run(sweep, tmp_path / "s", client=client, chunk=8)
    assert ds.x_end.dims == ("seed", "site")
    assert ds.n_attractors.values == 2
    assert len(set(zip(ds.attractor.values, ds.lag.values, strict=True))) == 2
    assert bits(ds) == bits(rm.run(sweep))


@pytest.mark.parametrize("sign", [1, -1])
def test_hysteresis(client, tmp_path, sign):
    (tmp_path / "fold.toml").write_text(
        'kind = "flow"\n[parameters]\nh = 0\nk = 1\n[state]\nx = 0\n'
        '[equations]\nx = "k * (h + x - x^3)"\n'
    )
    grid = {"h": sign * np.linspace(-0.5, 0.5, 51), "k": [1, 2, 3]}
    sweep = rm.Sweep(tmp_path / "fold.toml", grid, inherit="h", transient=50, window=50)
    ds = rm.run(sweep, tmp_path / "s", client=client, chunk=1)
    assert Store(tmp_path / "s").chunking.chunk == (51, 1)
    assert ((sign * ds.x_end > 0) == (sign * ds.h > 2 / math.sqrt(27))).all()
    assert bits(ds) == bits(rm.run(sweep))
    assert sweep_of(ds.isel(h=3)).dims == ("k",)


def test_walks_are_shared_among_the_workers_and_no_further():
    grid = {"a": np.linspace(1, 1.4, 500), "b": np.linspace(0, 0.3, 200)}
    assert sizing.choose_chunking(rm.Sweep("henon", grid, inherit="a"), 4).chunk == (500, 50)
