import numpy as np
import pytest
import scipy.sparse

import regimap as rm

DECAY = """
kind = "map"
[parameters]
b = 1
[state]
x = 0
[equations]
x = "x / 2 + b + inflow(x) / 10"
"""


def test_a_network_and_its_site_values_reach_the_store(tmp_path):
    links = np.array([[0, 2, 0], [0, 0, 1], [0.5, 1, 0]])
    supply = np.array([[1.0, 2, 3], [6, 5, 9]])
    habitat = rm.Habitat(matrix=scipy.sparse.csr_array(links))
    grid = {"b": (("sample", "site"), supply)}
    sweep = rm.Sweep(rm.Model.from_text(DECAY), grid, habitat=habitat, tail=2)
    ds = rm.run(sweep, tmp_path / "s", chunk=1)
    rest = np.linalg.solve(np.eye(3) / 2 - (links - np.diag(links.sum(0))) / 10, supply.T).T
    assert ds["x_tail"].dims == ("sample", "time", "site")
    np.testing.assert_allclose(ds["x_tail"].sel(time=0), rest, rtol=1e-9)


@pytest.mark.parametrize("habitat", [None, {"shape": [2, 3]}])
def test_a_tail_runs_from_the_oldest_state_to_the_last(habitat):
    clock = rm.Model.from_text(DECAY.replace("x / 2 + b + inflow(x) / 10", "x + b + 0*inflow(x)"))
    grid = {"speed": [1, 2], "b": "speed + 10*row + 100*col" if habitat else "speed"}
    ds = rm.run(rm.Sweep(clock, grid, habitat=habitat, tail=3, max_time=4000))
    rate = ds["speed"] + (10 * ds["row"] + 100 * ds["col"] if habitat else 0)
    assert (ds["x_tail"] == rate * (ds["elapsed"] + ds["time"])).all()


def test_random_links_and_starts_give_the_same_bits_on_workers(tmp_path):
    grid = {"seed": range(4), "a": 18, "m": 0.1, "x_0": "uniform(0.1, 3)"}
    sweep = rm.Sweep("ricker", grid, habitat={"shape": [6], "random": True}, tail=2)
    here = rm.run(sweep)
    there = rm.run(sweep, tmp_path / "s", workers=2, chunk=1)
    for name in here.data_vars:
        np.testing.assert_array_equal(here[name], there[name], strict=True)
    assert len(np.unique(here["x_tail"])) == here["x_tail"].size
