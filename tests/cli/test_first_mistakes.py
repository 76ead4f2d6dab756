"""A newcomer's slips get a message that names the way out."""

import pytest

import regimap as rm
from regimap.cli import main

STORE = "catalogs/plane.zarr"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("first")
    rm.run(rm.Sweep("logistic", {"r": [2.5, 3.2], "x_0": [0.2, 0.4]}), path / STORE)
    (path / "plane.toml").write_text('model = "logistic"')
    (path / "mine.py").write_text("import regimap")
    return path


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("info other", "Make one with"),
        ("plot plane.toml -o a.png", STORE),
        ("run mine.py", "python mine.py"),
        ("run ricker", "a built-in model, not a sweep"),
        ("run plane.toml -o out.csv", "regimap export"),
        (f"query {STORE} regime=='stable'", "Choose from: fixed_point, periodic"),
        (f"query {STORE} regime=='equilibrium'", "Write 'fixed_point'"),
        (f"query {STORE} crossing_rate>1", "with a section"),
        ("run plane.toml --set r=1:4:20", "{ start = 0, stop = 1, num = 20 }"),
        (f"plot {STORE} -o a.png --color x", "x_mean. For one cell"),
        (f"plot {STORE} -o a.png --y x_tail", "--set tail=200"),
    ],
)
def test_the_message_names_the_fix(folder, monkeypatch, capsys, command, advice):
    monkeypatch.chdir(folder)
    assert main(command.split()) == 2
    assert advice in capsys.readouterr().err
    assert {path.name for path in folder.iterdir()} == {"catalogs", "plane.toml", "mine.py"}


@pytest.mark.parametrize("cell", ["r=3.2,x_0=0.4", "r=3.2, x_0=0.4"])
def test_commas_may_part_a_cells_values(folder, tmp_path, cell):
    path = tmp_path / "cell.svg"
    assert main(["plot", str(folder / STORE), "-o", str(path), "--cell", *cell.split()]) == 0
    assert "$r$ = 3.2,  $x_0$ = 0.4" in path.read_text(encoding="utf-8")


def test_a_function_written_for_scipy_is_told_what_to_take():
    with pytest.raises(rm.InputError, match="an argument of its own: N, P"):
        rm.Model.from_function(lambda t, y: -y, state={"N": 1, "P": 1}, kind="flow")
