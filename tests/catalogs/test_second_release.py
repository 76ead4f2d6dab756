"""Stores of the second release. Every later one must open, query, replay and resume them.

What is computed again is compared within a tolerance, so that any CPU passes.
"""

import json
import re
import runpy
from math import e, log, pi
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from frozen import knows_its_function, unzipped

import regimap as rm
from regimap.catalogs.store import Store
from regimap.catalogs.verification import faults

FOLDER = Path(__file__).parent / "format_1" / "second_release"
MADE = runpy.run_path(str(FOLDER / "make.py"))
FIRST = MADE["FIRST"]
DIGESTS = json.loads((FOLDER / "digests.json").read_text(encoding="utf-8"))


def near(name, value):
    return f"abs({name} - {value}) < 1e-5"


# What theory says of the last cell of each store, and of no other.
KNOWN = {
    "delay": "regime == 'periodic' and x_peaks == 1 and period_time > 4 * tau",
    "lag": "period == 6",
    "reset": f"{near('period_time', log(2))} and {near('v_max', 1)}",
    "pulses": f"{near('x_max', 1 / (1 - e**-2))} and {near('crossing_rate', 0.5)}",
    "section": f"{near('interval_min', 2 * pi)} and interval_cv < 1e-5",
    "equilibria": "n_equilibria == 2 and n_stable == 1",
    "implicit": f"{near('period_time', 2 * pi)} and dimension == 1",
    "auto_times": f"{near('period_time', 2 * pi)} and y_peaks == 1",
    "phases": "sync == 'lagged' and locked_share == 1 and order_parameter > 0.99",
    "edges": f"{near('x_max', 2.5)} and n_clusters == 3",
    "weight": f"{near('transverse_lyapunov', log(0.25))} and wavenumber == 0",
    "from_scipy": "regime == 'periodic' and u_peaks == 1",
    "opaque_scipy": "period == 2",
    "reused": "period == 4",
}
# These depend on where in its cycle an orbit is stopped, and on when a label is given.
INCIDENTAL = re.compile(r".*_end|theta_tail|elapsed|sync_time|.*_error")
QUICK = ("delay", "lag", "edges")
each = pytest.mark.parametrize("name", KNOWN)
each_compiled = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.soak) for name in KNOWN]
)


@pytest.fixture(scope="module")
def sweeps(tmp_path_factory):
    return MADE["sweeps"](tmp_path_factory.mktemp("models"))


def zipped(name):
    return FOLDER / f"{name}.zarr.zip"


def stored(name):
    return rm.open(zipped(name)).load(scheduler="synchronous")


def need_its_python(name):
    if not knows_its_function(Store(zipped(name)).attrs):
        pytest.xfail("another version of Python made it")


def test_the_stores_are_as_they_were_made():
    found = {path.name.removesuffix(".zarr.zip"): path for path in FOLDER.glob("*.zip")}
    assert found.keys() == KNOWN.keys() == DIGESTS.keys()
    for name, path in found.items():
        assert FIRST["sha256"](path.read_bytes()) == DIGESTS[name]["zip"], "never make them again"
        assert not re.search(r'["\s]/\w+/', json.dumps(Store(path).attrs))


@each
def test_it_opens_whole_and_answers_a_query(name):
    assert list(faults(Store(zipped(name)))) == []
    ds = stored(name)
    views = [name for name in ds if name.startswith("whole_")]
    assert FIRST["digests"](ds.drop_vars(views)) == DIGESTS[name]["xarray"]
    (axis,) = ds.attrs["dims"]
    assert ds.regimap.query(KNOWN[name])[axis].tolist() == [ds[axis].values[-1]]


@each
def test_its_sweep_is_known_again(name, sweeps, tmp_path):
    need_its_python(name)
    store = unzipped(zipped(name), tmp_path)
    assert Store(store).resumes(sweeps[name])
    assert Store(store).resumes(Store(store).sweep())


@each_compiled
def test_a_cell_replays_to_its_stored_end(name, sweeps):
    need_its_python(name)
    ds, model = stored(name), sweeps[name].model
    cell = ds.isel({ds.attrs["dims"][0]: -1})
    orbit = cell.regimap.trajectory(from_start=True, model=model if model.opaque else None)
    for x in model.written_variables:
        end = cell[f"{x}_end"] if f"{x}_end" in cell else cell[f"{x}_tail"].isel(time=-1)
        np.testing.assert_allclose(orbit[x].isel(time=-1), end, rtol=0, atol=1e-4, equal_nan=False)


@each_compiled
def test_a_lost_chunk_is_computed_as_it_was(name, sweeps, tmp_path):
    need_its_python(name)
    store, before = unzipped(zipped(name), tmp_path), stored(name)
    for output in before.attrs["outputs"]:
        for file in (store / output).glob(f"c.{before.regime.size - 1}*"):
            file.unlink()
    assert rm.open(store).regime.values[-1] == 0
    after = rm.run(sweeps[name], store).load(scheduler="synchronous")
    assert after.attrs["outputs"] == before.attrs["outputs"]
    for output in before.attrs["outputs"]:
        xr.testing.assert_equal(after[output][:-1], before[output][:-1])
        if not INCIDENTAL.fullmatch(output):
            np.testing.assert_allclose(after[output], before[output], 0, 1e-3, err_msg=output)


def test_what_only_describes_a_sweep_is_kept():
    sweep = rm.Sweep.load(zipped("equilibria"))
    assert sweep.symbols == {"a": r"$\alpha$", "n_stable": "$n_s$"}
    assert stored("equilibria").a.attrs["units"] == "1/day"
    assert sweep.plot == {"color": "n_stable", "cmap": "gray", "figsize": [3.35, 2.8]}
    assert rm.Sweep.load(zipped("edges")).habitat.matrix.names == ("hub", "east", "Юг")
    assert stored("reused").attrs["reused_limits"] == [{"max_time": 200_000, "max_period": 16}]
