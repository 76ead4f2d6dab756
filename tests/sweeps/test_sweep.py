"""Grids, settings, identity, and the way through a store's attributes."""

import json
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from regimap.builtin import built_in
from regimap.errors import InputError
from regimap.models.model import Model
from regimap.sweeps.settings import Settings
from regimap.sweeps.sweep import Sweep

MIXED = {
    "seed": [3, 1, 2**40],
    "R12": {"start": 0.1, "stop": 5, "num": 19},
    "scale": (("sample", "seed"), np.arange(1.0, 13).reshape(4, 3)),
    "R11": "scale^0.3 * exp(R12) + K11",
    "noise": "normal(0, 1)",
    "x_0": "noise",
    "q_0": "-noise",
    "K22": "2 * K12",
}


def rebuilt(sweep, model=None):
    attrs = json.loads(json.dumps(sweep.to_attrs(), allow_nan=False, sort_keys=True))
    return Sweep.from_attrs(attrs, dict(sorted(sweep.coords.items())), sweep.arrays, model)


def differences(one, other):
    a, b = one.identity(), other.identity()
    return {key for key in a | b if a.get(key) != b.get(key)}


@pytest.mark.parametrize("name", built_in("sweeps"))
def test_built_in_sweeps_load_and_stay_small(name):
    sweep = Sweep.load(name)
    assert sweep.title and sweep.plot["x"] in sweep.dims
    assert len(cloudpickle.dumps(sweep)) < 50_000
    assert not differences(sweep, rebuilt(sweep))


def test_cells_are_in_c_order_with_formulas_and_defaults():
    sweep = Sweep("rk_selection", MIXED)
    assert (sweep.dims, sweep.shape) == (("seed", "R12", "sample"), (3, 19, 4))
    assert sweep.fixed == {"K22": 6.0}
    cells = {key: values.reshape(sweep.shape) for key, values in sweep.cells().items()}
    assert set(cells) == {*sweep.model.parameters, "x_0", "q_0", "seed"}
    r12 = np.linspace(0.1, 5, 19)
    assert cells["R12"][2, :, 1].tolist() == r12.tolist()
    assert cells["R11"][1, 7, 2] == pytest.approx(8**0.3 * np.exp(r12[7]) + 3.35)
    assert (cells["x_0"] == -cells["q_0"]).all()
    assert (cells["x_0"] == cells["x_0"][:, :1, :1]).all() and len(np.unique(cells["x_0"])) == 3


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.tuples(st.slices(3), st.slices(19), st.slices(4)))
def test_any_region_has_the_bits_of_the_whole(region):
    sweep = Sweep("rk_selection", MIXED)
    part = sweep.cells(region)
    for key, whole in sweep.cells().items():
        assert part[key].tobytes() == whole.reshape(sweep.shape)[region].tobytes()


def test_a_huge_grid_is_never_expanded():
    axis = {"start": 1, "stop": 2, "num": 10_000}
    sweep = Sweep("rk_selection", {"R11": axis, "R12": axis, "R22": axis, "K11": "R11*R12*R22"})
    assert sweep.cells((slice(9999, None),) * 3)["K11"].tolist() == [8]


def test_no_axes_is_one_cell():
    assert Sweep("logistic", {}).cells(()) == {"r": [3.2], "x_0": [0.4], "seed": [0]}


@pytest.mark.parametrize(
    ("axis", "expected"),
    [
        ({"start": 2.5, "stop": 4, "step": 0.1}, [float(f"{i}e-1") for i in range(25, 41)]),
        ({"start": 0.3, "stop": 0, "step": -0.1}, [0.3, 0.2, 0.1, 0]),
        ({"start": 0, "stop": "pi", "step": "pi/2"}, [0, np.pi / 2, np.pi]),
        ({"start": 1, "stop": 100, "num": 3, "scale": "log"}, [1, 10, 100]),
        (range(3), [0, 1, 2]),
    ],
)
def test_axes(axis, expected):
    assert Sweep("logistic", {"r": axis}).coords["r"].tolist() == expected


def test_a_dataset_is_the_same_grid_as_its_dict():
    dataset = xr.Dataset({"K11": "2 * R12"}, coords={"R22": [1, 2], "R12": [3.0, 4], "x_0": 0.4})
    grid = {"R22": [1, 2], "R12": [3, 4], "x_0": 0.4, "K11": "2*R12"}
    assert not differences(Sweep("rk_selection", dataset), Sweep("rk_selection", grid))


@pytest.mark.parametrize("coords", [{}, {"sample": [10, 20]}, {"sample": ["one", "two"]}])
def test_scattered_samples(coords):
    sweep = Sweep("henon", xr.Dataset({"a": ("sample", [1, 1]), "b": ("sample", [3, 4])}, coords))
    assert sweep.dims == ("sample",)
    assert rebuilt(sweep).cells((slice(1, 2),))["b"].tolist() == [4]


def test_default_settings():
    assert Sweep("henon", {}, window=1e3).settings == Settings(2000, 1000, 150_000, 256, 2)


def test_overrides_and_what_they_change():
    plain = Sweep.load("rk_polymorphism")
    changes = ["R12.num=5", "grid.R22=2", "max_period=64", "K12=R12/2", "plot.color=regime"]
    sweep = Sweep.load("rk_polymorphism", changes)
    assert sweep.shape == (5,) and "x" not in sweep.plot
    assert differences(plain, sweep) == {
        *("axes", "grid.R12", "grid.R22", "grid.K12", "settings.max_period")
    }
    assert differences(plain, Sweep.load("rk_polymorphism", ["x_0=0.10000000000000002"])) == {
        "grid.x_0"
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [("R21=1", '"R12"'), ("window", "KEY=VALUE"), ("K12=0,5", "0.5"), ("K12=[1,", "TOML")],
)
def test_bad_overrides(text, message):
    with pytest.raises(InputError, match=f"^--set.*{message}"):
        Sweep.load("rk_polymorphism", [text])


def test_a_copy_of_a_model_beside_the_sweep_has_the_same_identity(tmp_path):
    text = Model.load("logistic").text.replace("Logistic map", "Mine") + "# a comment"
    (tmp_path / "copy.toml").write_text(text)
    (tmp_path / "mine.toml").write_text('model = "copy.toml"\ntitle = "A"\n[grid]\nr = [1, 2]')
    assert not differences(Sweep.load(tmp_path / "mine.toml"), Sweep("logistic", {"r": [1, 2]}))


def test_attributes_keep_observables_and_the_order_of_labels():
    labels = {"size": {"small": "x_max < 1", "large": True}}
    sweep = Sweep("rk_selection", MIXED, observe={"fitness": "w"}, labels=labels)
    again = rebuilt(sweep)
    assert not differences(sweep, again)
    assert list(again.model.labels["size"]) == ["small", "large"]
    assert again.model.observe["fitness"] is sweep.model.definitions["w"]


def test_an_opaque_function_must_be_passed_in_again():
    model = Model.from_function(lambda x: x if x > 0 else 1.0, state={"x": 1})
    other = Model.from_function(lambda x: x if x > 0 else 2.0, state={"x": 1})
    sweep = Sweep(model, {"x_0": [1, 2]})
    bare = rebuilt(sweep)
    assert bare.model.opaque and bare.model.function is None and not differences(sweep, bare)
    assert rebuilt(sweep, model).model.function is model.function
    with pytest.raises(InputError, match="another model"):
        rebuilt(sweep, other)


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"R": 1}, {}, 'Did you mean "r"'),
        ({"x": 1}, {}, 'Did you mean "x_0"'),
        ({"r": []}, {}, "empty"),
        ({"r": [1, np.nan]}, {}, "NaN"),
        ({"r": [1, 1]}, {}, "more than once"),
        ({"r": [[1, 2], [3, 4]]}, {}, "flat list"),
        ({"r": [1j]}, {}, "real numbers"),
        ({"r": "1/0"}, {}, "finite"),
        ({"r": "x_0", "x_0": "r"}, {}, "circular"),
        ({"r": {"start": 0, "stop": 1}}, {}, "either num or step"),
        ({"r": {"start": 0, "stop": 1, "step": 0.3}}, {}, "stop = 0.9"),
        ({"r": {"start": 0, "stop": 1, "num": 0}}, {}, "whole number"),
        ({"r": {"start": 0, "stop": 1, "num": 1e12}}, {}, "whole number"),
        ({"r": {"start": 0, "stop": 1, "num": 3, "scale": "log"}}, {}, "cross 0"),
        ({"seed": 0.5}, {}, "whole numbers"),
        (xr.Dataset({"x_0": ("r", [1, 2])}), {}, "no values"),
        ({}, {"windw": 1}, 'Did you mean "window"'),
        ({}, {"window": 1.5}, "whole number"),
        ({}, {"max_time": 10}, "includes transient"),
        ({}, {"exponents": 2}, "number of state variables"),
        ({"r": [1, 2]}, {"plot": {"x": "R"}}, 'Did you mean "r"'),
    ],
)
def test_bad_sweeps(grid, options, message):
    with pytest.raises(InputError, match=message):
        Sweep("logistic", grid, **options)


def test_loading_a_sweep_imports_nothing_heavy():
    code = (
        "import sys; from regimap.sweeps.sweep import Sweep; Sweep.load('rk_polymorphism');"
        "print({'xarray', 'pandas', 'numba', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
