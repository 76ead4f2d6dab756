"""The store's promises, on values written by hand."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import regimap as rm
from regimap.catalogs import schema
from regimap.catalogs.chunks import Chunking, shape_of
from regimap.catalogs.reading import sweep_of
from regimap.catalogs.store import Store

GRID = {"r": [2.5, 3.2, 3.5, 3.9], "x_0": [0.2, 0.4]}


def filled(path, sweep=None, chunks=(0, 1)):
    """Return a store of two chunks in which regime is 2, and every other value is 0."""
    sweep = sweep or rm.Sweep("logistic", GRID)
    store = Store(path)
    store.create(sweep, Chunking(sweep.shape, (2, *sweep.shape[1:])), overwrite=True)
    for index in chunks:
        shape = shape_of(store.chunking.region(index))
        values = {n: np.zeros_like(v.blank(shape)) for n, v in schema.variables(sweep).items()}
        store.write(index, values | {"regime": np.full(shape, 2)})
    return store


def test_plain_xarray_reads_it_with_no_warning(tmp_path):
    filled(tmp_path / "s", chunks=[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(tmp_path / "s").load()
    xr.testing.assert_identical(plain, rm.open(tmp_path / "s").load())
    assert plain.r.values.tolist() == GRID["r"]
    assert plain.regime.values[:, 0].tolist() == [2, 2, 0, 0]
    assert plain.period.values[:, 0].tolist() == [0, 0, -(2**31), -(2**31)]
    assert plain.regime.flag_meanings.split()[2] == "periodic"
    assert (plain.lyapunov.dtype, plain.x_end.dtype) == (np.float32, np.float64)


def test_a_chunk_with_no_regime_is_masked(tmp_path):
    store = filled(tmp_path / "s")
    (tmp_path / "s/regime/c.1.0").unlink()
    ds = rm.open(tmp_path / "s")
    assert np.isnan(ds.spectrum.values[2:]).all() and (ds.spectrum.values[:2] == 0).all()
    assert ds.period.isel(r=3, x_0=0) == -(2**31)
    assert ds.period.isel(r=[3, 0], x_0=1).values.tolist() == [-(2**31), 0]
    assert store.survey().tolist() == [True, False]


def test_a_deleted_file_is_not_zeros(tmp_path):
    store = filled(tmp_path / "s")
    assert store.survey().all()
    (tmp_path / "s/spectrum/c.0.0.0").unlink()
    assert np.isnan(rm.open(tmp_path / "s").spectrum.values[:2]).all()
    assert store.survey().tolist() == [False, True]


@pytest.mark.parametrize(
    "harm",
    [
        lambda data: b"",
        lambda data: data[:-3],
        lambda data: bytes(len(data)),
        lambda data: bytes(4),
        lambda data: data[:20] + bytes([data[20] ^ 1]) + data[21:],
    ],
)
def test_a_damaged_file_is_never_data(tmp_path, harm):
    filled(tmp_path / "s")
    file = tmp_path / "s/x_end/c.0.0"
    file.write_bytes(harm(file.read_bytes()))
    ds = rm.open(tmp_path / "s")  # lazy, so this reads no chunk
    assert (ds.x_end[2:] == 0).all()
    with pytest.raises(OSError, match=r'"x_end" is damaged.*--verify'):
        ds.x_end.load()


def test_a_lost_axis_is_named_and_mended(tmp_path):
    store = filled(tmp_path / "s")
    (tmp_path / "s/r/c.0").unlink()
    with pytest.raises(OSError, match='axis "r"'):
        rm.open(tmp_path / "s")
    store.mend_inputs(rm.Sweep("logistic", GRID))
    assert rm.open(tmp_path / "s").r.values.tolist() == GRID["r"]


def test_creation_cut_short_is_started_afresh(tmp_path, monkeypatch):
    filled(tmp_path / "s")
    (tmp_path / "s/notes.txt").write_text("mine")
    other = rm.Sweep("henon", {"a": [1, 1.1, 1.2]})

    def interrupt(sweep):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(schema, "attributes", interrupt)
        filled(tmp_path / "s", other)
    with pytest.raises(rm.InputError, match="never fully created"):
        rm.open(tmp_path / "s")
    assert not Store(tmp_path / "s").resumes(other)
    with pytest.raises(rm.InputError, match="another sweep"):
        Store(tmp_path / "s").resumes(rm.Sweep("logistic", GRID))
    assert not filled(tmp_path / "s", chunks=[]).survey().any()
    assert not (tmp_path / "s/y_end").exists()
    assert (tmp_path / "s/notes.txt").read_text() == "mine"


def test_identity_is_exact_but_ignores_titles(tmp_path):
    store = filled(tmp_path / "s")
    assert store.resumes(rm.Sweep("logistic", GRID, title="New", plot={"color": "period"}))
    with pytest.raises(rm.InputError, match=r"settings.max_period \(256 in the store, 9 here\)"):
        store.resumes(rm.Sweep("logistic", GRID, max_period=9))
    with pytest.raises(rm.InputError, match=r"grid\.x_0"):
        store.resumes(rm.Sweep("logistic", GRID | {"x_0": [0.2, np.nextafter(0.4, 1)]}))


def test_a_saved_selection_is_not_resumed(tmp_path):
    filled(tmp_path / "s")
    rm.open(tmp_path / "s").isel(r=[0, 1]).load().to_zarr(tmp_path / "part", consolidated=False)
    with pytest.raises(rm.InputError, match="changed copy"):
        Store(tmp_path / "part").resumes(rm.Sweep("logistic", GRID))


def test_an_fsspec_url(tmp_path):
    url = f"memory://{tmp_path.name}/s.zarr"
    assert filled(url, chunks=[1]).survey().tolist() == [False, True]
    assert rm.open(url).regime.values[:, 0].tolist() == [0, 0, 2, 2]
    assert not filled(url, chunks=[]).survey().any()


@pytest.mark.parametrize(
    ("name", "message"),
    [("period", "also an output"), ("Period", "only in case"), ("exponent", "a dimension of")],
)
def test_names_clash_only_if_both_are_stored(name, message):
    grid = {name: [1, 2], "r": f"1 + {name}"}
    with pytest.raises(rm.InputError, match=message):
        schema.variables(rm.Sweep("logistic", grid))
    assert list(schema.variables(rm.Sweep("logistic", grid, outputs="x_max"))) == [
        "regime",
        "x_max",
    ]


def test_the_sweep_of_a_selection(tmp_path):
    grid = {"h": [1.0, 1.5, 1.75], "r": "2 * h", "x_0": [0.2, 0.4]}
    filled(tmp_path / "s", rm.Sweep("logistic", grid))
    ds = rm.open(tmp_path / "s")
    assert sweep_of(ds).identity() == ds.identity
    cells = sweep_of(ds.sel(x_0=0.4).isel(h=[2, 0])).cells()
    assert (cells["r"].tolist(), cells["x_0"].tolist()) == ([3.5, 2], [0.4, 0.4])
    assert sweep_of(ds.isel(h=1, x_0=0)).cells()["r"].tolist() == [3]
    with pytest.raises(rm.InputError, match='lost "x_0"'):
        sweep_of(ds.isel(x_0=0, drop=True))


@pytest.mark.parametrize("coords", [{}, {"sample": [7, 8, 9]}])
def test_the_sweep_of_scattered_samples(tmp_path, coords):
    grid = xr.Dataset({"r": ("sample", [3.0, 3.1, 3.3])}, coords)
    filled(tmp_path / "s", rm.Sweep("logistic", grid))
    ds = rm.open(tmp_path / "s")
    assert sweep_of(ds).identity() == ds.identity
    assert sweep_of(ds.isel(sample=2)).cells()["r"].tolist() == [3.3]


def test_reading_loads_no_compiler_and_registers_the_accessor(tmp_path):
    filled(tmp_path / "s")
    code = (
        "import sys, regimap as rm\n"
        "assert not {'numpy', 'xarray', 'dask'} & set(sys.modules)\n"
        "rm.open(sys.argv[1]).load().regimap\n"
        "assert not {'numba', 'llvmlite'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "s"], check=True)
