"""Which axes may serve `basins` and `inherit`."""

import pytest

import regimap as rm

GRID = {"a": [1.0, 1.2], "x_0": [0.0, 0.1], "y_0": "x_0 / 2"}


@pytest.mark.parametrize(
    ("grid", "settings", "words"),
    [
        (GRID, {"basins": ["a", "x_0"]}, '"a", which is a parameter'),
        (GRID | {"b": "h", "h": "x_0"}, {"basins": ["x_0"]}, 'changes the parameter "b"'),
        ({"b": ("i", [0.1, 0.2]), "x_0": ("i", [0, 1])}, {"basins": "i"}, 'parameter "b"'),
        ({"seed": [0, 1], "b": "uniform(0, 1)"}, {"basins": ["seed"]}, '"seed".*parameter "b"'),
        (GRID, {"basins": ["x0"]}, '"x0", which is not an axis.*"x_0"'),
        (GRID, {"basins": ["y_0"]}, 'varies along "x_0"'),
        (GRID, {"basins": 3}, "must be a list of names"),
        (GRID, {"inherit": "b"}, 'inherit = "b" is not an axis'),
        (GRID, {"inherit": ["a"]}, "inherit"),
        (GRID, {"inherit": "x_0", "basins": ["x_0"]}, "also the axis of inherit"),
    ],
)
def test_bad_axes_are_refused_by_name(grid, settings, words):
    with pytest.raises(rm.InputError, match=words):
        rm.Sweep("henon", grid, **settings)


def test_a_radius_is_a_parameter_too():
    with pytest.raises(rm.InputError, match='parameter "habitat_radius"'):
        grid = {"k": [1, 2], "habitat_radius": "k"}
        rm.Sweep("ricker", grid, habitat={"shape": [9]}, basins=["k"])


def test_the_order_of_basins_is_not_part_of_the_identity():
    grid = {"seed": [0, 1], "x_0": "uniform(0, 1)", "y_0": [0, 0.1]}
    one, other = (rm.Sweep("henon", grid, basins=b) for b in (["seed", "y_0"], ["y_0", "seed"]))
    assert one.identity() == other.identity() != rm.Sweep("henon", grid).identity()


@pytest.mark.parametrize("key", ["y", "color"])
def test_a_misspelt_picture_is_refused_before_the_run(tmp_path, key):
    with pytest.raises(rm.InputError, match=f'{key} = "lyapunow".*"lyapunov"'):
        rm.run(rm.Sweep("henon", GRID, plot={key: "lyapunow"}), tmp_path / "s")
    assert not (tmp_path / "s").exists()
