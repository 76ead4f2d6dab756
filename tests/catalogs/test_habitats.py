import numpy as np
import pytest
import xarray as xr

import regimap as rm
from regimap.catalogs import schema
from regimap.catalogs.chunks import Chunking
from regimap.catalogs.reading import in_memory, sweep_of
from regimap.catalogs.store import Store

START = np.arange(1.0, 19).reshape(3, 2, 3)
GRID = {"m": [0.1, 0.2, 0.3], "x_0": (("m", "row", "col"), START), "a": ("col", [8, 9, 10])}
HABITATS = [{"radius": 2, "kernel": "power"}, {"matrix": np.tri(6), "random": True}]


@pytest.fixture(params=HABITATS)
def sweep(request):
    return rm.Sweep("ricker", GRID, habitat={"shape": [2, 3], **request.param}, tail=4)


@pytest.fixture(params=["store", "memory"])
def dataset(request, sweep, tmp_path):
    if request.param == "memory":
        values = {name: v.blank(sweep.shape) for name, v in schema.variables(sweep).items()}
        return in_memory(sweep, values, schema.attributes(sweep))
    Store(tmp_path / "s").create(sweep, Chunking.of(sweep.shape, 2))
    return rm.open(tmp_path / "s")


def test_results_rebuild_their_sweep(sweep, dataset):
    assert dataset["x_tail"].dims == ("m", "time", "row", "col")
    assert dataset["time"].values.tolist() == [-3, -2, -1, 0]
    assert dataset["x_0"].dims == ("m", "row", "col")
    assert "x_end" not in dataset
    for cut in ({}, {"row": 1}, {"col": slice(None, None, -1), "time": -1}):
        assert sweep_of(dataset.isel(cut)).identity() == sweep.identity()
    cells = sweep_of(dataset.sel(m=0.2, row=0, col=[1])).cells()
    assert cells["x_0"].tolist() == [START[1].ravel().tolist()]
    assert cells["a"].tolist() == [[8, 9, 10] * 2]


def test_plain_xarray_serves_until_sites_are_cut(sweep, tmp_path):
    Store(tmp_path / "s").create(sweep, Chunking.of(sweep.shape, 2))
    assert Store(tmp_path / "s").resumes(sweep)
    plain = xr.open_zarr(tmp_path / "s")
    assert sweep_of(plain).identity() == sweep.identity()
    for cut in (0, [2, 1, 0]):
        with pytest.raises(rm.InputError, match="lost some sites"):
            sweep_of(plain.isel(col=cut))


def test_an_axis_may_not_be_called_time_beside_a_tail():
    grid = {"time": [8, 9], "a": "time"}
    assert "time" in schema.coords(rm.Sweep("ricker", grid))
    with pytest.raises(rm.InputError, match='"time", which is also a dimension of "x_tail"'):
        schema.variables(rm.Sweep("ricker", grid, tail=2))
