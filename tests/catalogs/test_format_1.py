"""Stores of the first release. Every later one must open, query, replay and resume them."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from frozen import knows_its_function, unzipped

import regimap as rm
from regimap.catalogs.reading import sweep_of
from regimap.catalogs.store import Store
from regimap.catalogs.verification import faults

FOLDER = Path(__file__).parent / "format_1"
MADE = runpy.run_path(str(FOLDER / "make.py"))
DIGESTS = json.loads((FOLDER / "digests.json").read_text(encoding="utf-8"))

# A condition, an input and its values where that holds, and a cell whose orbit forgets rounding.
KNOWN = {
    "map": ("period == 2 and fate == 'persists' and r > 3", "h", [1.6, 1.6], {"h": 2, "x_0": 1}),
    "flow": ("abs(period_time - 2*pi) < 1e-4", "mu", [1], {"mu": 1}),
    "forced_flow": ("period == 1", "force", [0.1, 0.2], {"force": 1}),
    "pair": ("regime == 'fixed_point' and sync == 'complete'", "a", [5, 5], {"a": 1, "m": 0}),
    "ring": ("period == 2", "a", [10, 10], {"a": 1, "seed": 1}),
    "torus": ("regime == 'fixed_point'", "m", [0.1, 0.2], {"m": 1}),
    "network": ("regime == 'fixed_point'", "a", [5], {"a": 1}),
    "stochastic": ("regime == 'stochastic' and x_std > 1", "σ", [1, 1], {"σ": 1, "seed": 1}),
    "basins": ("n_attractors == 2 and attractor == 0", "x_0", [-2, -1], {"c": 1, "x_0": 0}),
    "inherit": ("period > 1", "r", [3.5, 3.2], {"r": 1}),
    "samples": ("period == 3", "x_0", [0.3], {"sample": 2}),
    "opaque": ("period == 2", "r", [3.2], {"r": 1}),
    "partly_done": ("period > 1", "r", [3.2, 3.5], {"r": 2}),
}
each = pytest.mark.parametrize("name", KNOWN)


@pytest.fixture(scope="module")
def sweeps(tmp_path_factory):
    return MADE["sweeps"](tmp_path_factory.mktemp("models"))


def zipped(name):
    return FOLDER / f"{name}.zarr.zip"


def edit(store, change):
    root = json.loads((store / "zarr.json").read_text(encoding="utf-8"))
    change(root["attributes"])
    (store / "zarr.json").write_text(json.dumps(root))


def test_the_stores_are_as_they_were_made():
    found = {path.name.removesuffix(".zarr.zip"): path for path in FOLDER.glob("*.zip")}
    assert found.keys() == KNOWN.keys() == DIGESTS.keys()
    for name, path in found.items():
        assert MADE["sha256"](path.read_bytes()) == DIGESTS[name]["zip"], "never make them again"
        assert not re.search(r'["\s]/\w+/', json.dumps(Store(path).attrs))


@each
def test_it_opens_whole(name, tmp_path):
    plain = xr.open_zarr(unzipped(zipped(name), tmp_path)).load(scheduler="synchronous")
    assert MADE["digests"](plain) == DIGESTS[name]["xarray"]
    if name == "partly_done":  # What the chunk that was cut short has left must not show.
        assert plain.period.values.tolist()[:4] == [1, 2, 4, 3]
        for output in plain.data_vars.values():
            output[3:] = output[-1]
    else:
        assert list(faults(Store(zipped(name)))) == []
    ds = rm.open(zipped(name)).load(scheduler="synchronous")
    views = [name for name in ds if name.startswith("whole_")]
    assert MADE["digests"](ds.drop_vars(views)) == MADE["digests"](plain)


@each
def test_it_answers_a_query(name):
    condition, column, expected, _ = KNOWN[name]
    found = rm.open(zipped(name)).regimap.query(condition, columns=[column])
    assert found[column].tolist() == expected


@each
def test_a_cell_replays_to_its_stored_end(name, sweeps):
    cell = rm.open(zipped(name)).isel(KNOWN[name][3])
    options = {"model": sweeps[name].model} if name == "opaque" else {}
    if not knows_its_function(cell.attrs):
        with pytest.raises(rm.InputError, match="function differs"):
            cell.regimap.trajectory(**options)
        return
    orbit = cell.regimap.trajectory(from_start=True, **options).isel(time=-1)
    # A later integrator may take other steps. A cycle is stored closed, and an orbit only nears it.
    tolerance = 1e-4 if "flow" in name else 1e-6 if "habitat" in cell.attrs else 1e-9
    for x in sweeps[name].model.state:
        end = cell[f"{x}_end"] if f"{x}_end" in cell else cell[f"{x}_tail"].isel(time=-1)
        np.testing.assert_allclose(orbit[x], end, rtol=0, atol=tolerance, equal_nan=False)


@each
def test_its_sweep_is_known_again_whatever_the_hashes(name, sweeps, tmp_path):
    store = unzipped(zipped(name), tmp_path)
    (store / "regime/regimap.json").unlink()  # Or the spare copy would undo the edit.
    edit(store, lambda attrs: attrs.update(identity={"as another release": "spells it"}))
    if knows_its_function(rm.open(store).attrs):
        assert Store(store).resumes(sweeps[name])
    with pytest.raises(rm.InputError, match="another sweep"):
        Store(store).resumes(sweeps["inherit" if name == "map" else "map"])


@each
def test_an_axis_keeps_its_hash(name, sweeps):
    """Figures and replays tell by it whether a selection has cut an axis."""
    stored, today = Store(zipped(name)).attrs, sweeps[name].identity()
    for key in (f"grid.{axis}" for axis in stored["axes"] or stored["inputs"]):
        assert today[key] == stored["identity"][key]


def test_a_partly_done_store_is_finished(sweeps, tmp_path):
    ds = rm.run(sweeps["partly_done"], unzipped(zipped("partly_done"), tmp_path))
    assert ds.period.values.tolist() == [1, 2, 4, 3, 1, 2, 2, 1, 2]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("flow", {"period_time": [np.nan, 2 * np.pi], "spectrum": [[-1, -1], [0, -2]]}),
        ("ring", {"period": [[1, 1], [2, 2]]}),
        ("basins", {"n_attractors": [1, 2], "attractor": [[0] * 5, [0, 0, 1, 1, 1]]}),
        ("traced", {"period": [1, 2]}),
    ],
)
def test_a_store_that_the_first_release_left_unfinished(name, expected, tmp_path):
    sweep = runpy.run_path(str(FOLDER / "unfinished" / "make.py"))["sweeps"](tmp_path)[name]
    store = unzipped(zipped(f"unfinished/{name}"), tmp_path / "store")
    before = rm.open(store).load(scheduler="synchronous")
    assert before.regime[0].all() and not before.regime[1].any()
    assert len(before.regimap.query("period == 1")) == before.regime[0].size
    after = rm.run(sweep, store).load(scheduler="synchronous")
    assert after.attrs["outputs"] == before.attrs["outputs"]
    for output in before.attrs["outputs"]:
        xr.testing.assert_equal(after[output][0], before[output][0])
    for output, values in expected.items():
        np.testing.assert_allclose(after[output], values, atol=1e-4)


def test_a_store_resumes_without_the_outputs_that_came_later(sweeps, tmp_path):
    store = unzipped(zipped("partly_done"), tmp_path)
    (store / "regime/regimap.json").unlink()
    edit(store, lambda attrs: attrs["outputs"].remove("rotation"))
    assert rm.run(sweeps["partly_done"], store).period.values.min() == 1
    assert not (store / "rotation/c.2").exists()


@pytest.mark.parametrize("version", [2, "1.1"])
def test_a_newer_format_is_refused_and_left_alone(sweeps, tmp_path, version):
    store = unzipped(zipped("map"), tmp_path)
    edit(store, lambda attrs: attrs.update(regimap_format=version))
    before = (store / "zarr.json").read_bytes()
    for use in (
        lambda: rm.open(store),
        lambda: rm.run(sweeps["map"], store),
        lambda: rm.run(sweeps["map"], store, overwrite=True),
        lambda: xr.open_zarr(store).regimap.trajectory(h=1.6, x_0=0.2),
        lambda: xr.open_zarr(store).regimap.query("period == 2"),
    ):
        with pytest.raises(rm.InputError, match=f"format {version}.*upgrade regimap"):
            use()
    assert (store / "zarr.json").read_bytes() == before


@pytest.mark.parametrize("empty_chunks", [False, True])
def test_a_copy_that_xarray_has_saved_is_finished(sweeps, tmp_path, empty_chunks):
    copy = rm.open(zipped("partly_done"))
    copy.to_zarr(tmp_path, mode="w", consolidated=False, write_empty_chunks=empty_chunks)
    assert not Store(tmp_path).layouts["period"].native
    ds = rm.run(sweeps["partly_done"], tmp_path)
    assert ds.period.values.tolist() == [1, 2, 4, 3, 1, 2, 2, 1, 2]


def test_a_resume_names_the_codes_that_came_later(sweeps, tmp_path):
    store = unzipped(zipped("partly_done"), tmp_path)
    assert "drift" not in rm.open(store).reason.attrs["flag_meanings"]
    rm.run(sweeps["partly_done"], store)
    for ds in (rm.open(store), xr.open_zarr(store, consolidated=False)):
        names = ds.reason.attrs["flag_meanings"].split()
        assert names[7:9] == ["rounding", "drift"]
        assert list(ds.reason.attrs["flag_values"]) == list(range(len(names)))


def test_a_store_that_names_no_stepper_resumes_and_replays_with_dormand_prince(tmp_path):
    assert sweep_of(rm.open(zipped("flow"))).settings.steppers == ("dormand_prince",)
    sweep, store = rm.Sweep("van_der_pol", {"mu": [1000]}, window=500), tmp_path / "stiff.zarr"
    assert rm.run(sweep, store).regimap.decode().reason.values.item() != "stiff"
    for name in ("regime/regimap.json", "regime/c.0"):
        (store / name).unlink()
    edit(store, lambda attrs: attrs.pop("stepper"))
    assert rm.run(sweep, store).regimap.decode().reason.values.item() == "stiff"


def test_a_first_release_map_with_all_sites_linked_keeps_its_order_of_summation(tmp_path):
    """Today such sites take a mean field, whose rounding would send chaos along another orbit."""
    grid = {"a": [22], "m": 0.05, "x_0": "uniform(1, 2)"}
    brief = {"transient": 100, "window": 100, "max_time": 200, "tail": 1}
    sweep = rm.Sweep("ricker", grid, habitat={"shape": [101], "radius": 50}, **brief)
    today = rm.run(sweep, tmp_path).x_tail.values
    for name in ("regime/regimap.json", "regime/c.0"):
        (tmp_path / name).unlink()
    edit(tmp_path, lambda attrs: attrs.pop("label_revisions"))
    resumed = rm.run(sweep, tmp_path).load(scheduler="synchronous")
    assert abs(resumed.x_tail.values - today).max() > 0.1
    orbit = resumed.drop_vars("x_tail").regimap.trajectory(a=22, from_start=True)
    np.testing.assert_array_equal(orbit.x[-1], resumed.x_tail[0, -1])
