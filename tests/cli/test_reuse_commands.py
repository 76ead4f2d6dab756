"""A store stands for its sweep, and each piece of advice works as it is printed."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import regimap as rm
from regimap.catalogs.chunks import Chunking
from regimap.catalogs.store import Store
from regimap.cli import main
from regimap.pipelines.advice import Command, after_refusal, typed

FORMAT_1 = Path(__file__).parents[1] / "catalogs" / "format_1"
SWEEP = 'model = "logistic"\ngrid.r = [2.5, 3.2, 3.5]\nsettings.max_period = 2\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("map.toml").write_text(SWEEP)


def follow(text):
    """Type the command with which a message ends."""
    program, *words = shlex.split(text.splitlines()[-1])
    assert program == "regimap"
    return main(words)


def periods(store):
    return rm.open(store).period.values.tolist()


def test_the_summarys_command_settles_the_unresolved_cells(capsys):
    assert main(["run", "map.toml", "-o", "it's $HOME.zarr"]) == 0
    summary = capsys.readouterr().out
    assert main(["info", "it's $HOME.zarr"]) == 0
    assert capsys.readouterr().out.splitlines()[-2:] == summary.splitlines()[-2:]
    assert follow(summary) == 0
    assert re.search("1 cell computed.* 2 copied", capsys.readouterr().out)
    assert periods("it's $HOME-2.zarr") == [1, 2, 4]


def test_the_refusals_command_copies_what_holds(capsys):
    main(["run", "map.toml", "-o", "a.zarr"])
    Path("a-2.zarr").mkdir()
    assert main(["run", "map.toml", "-o", "a.zarr", "--set", "r=[3.2, 2.0]"]) == 2
    refusal = capsys.readouterr().err
    assert "3 values from 2.5 to 3.5 in the store" in refusal
    assert not re.search("[0-9a-f]{12}", refusal)
    assert follow(refusal) == 0 and "1 copied from a.zarr" in capsys.readouterr().out
    assert periods("a-3.zarr") == [2, 1]
    assert main(["run", "a.zarr", "--set", "window=99", "--workers", "2"]) == 2
    assert capsys.readouterr().err.endswith("run a.zarr --set window=99 -o a-4.zarr --workers 2\n")


def test_advice_in_python_is_python(capsys):
    rm.run("map.toml", "a.zarr", progress=True)
    names = {"rm": rm, "sweep": rm.Sweep.load("map.toml", "r=[3.2]")}
    ds = eval(capsys.readouterr().err.splitlines()[-1].strip(), names)
    assert ds.period.values.tolist() == [1, 2, 4]
    with pytest.raises(rm.InputError, match=r"overwrite=True(?s:.*)reuse='a\.zarr'") as refusal:
        rm.run(names["sweep"], "a.zarr")
    assert eval(str(refusal.value).splitlines()[-1].strip(), names).period == 2


def test_a_command_has_no_password():
    assert typed("sftp://me:hush@host/a.zarr") == "sftp://me@host/a.zarr"
    assert typed("https://token@host/a.zarr") == "https://host/a.zarr"
    assert typed("-a.zarr") == "./-a.zarr"


def test_a_new_store_is_not_put_on_a_web_server():
    advice = after_refusal("", "https://host/maps/a-2.zarr", False, Command(["map.toml"]))
    assert advice.endswith("regimap run map.toml -o a-3.zarr")


def test_a_store_finishes_itself_without_its_file(capsys):
    main(["run", "map.toml", "-o", "a", "--chunk", "1"])
    Path("map.toml").unlink()
    Path("a/regime/c.1").unlink()
    Path("a/zarr.json").write_text("")
    assert main(["run", "a"]) == main(["run", "a", "-o", "./a/"]) == 0
    assert periods("a") == [1, 2, 0] and not Path("catalogs").exists()
    assert main(["run", "a", "--set", "r=[2.5, 2]", "-o", "b", "--dry-run"]) == 0
    assert "about 1 cells of a" in capsys.readouterr().out and not Path("b").exists()


def test_a_sweep_file_or_a_built_in_name_comes_before_a_store():
    for name in ("map", "henon_regimes"):
        rm.run(rm.Sweep("logistic", {"r": [2.0]}), name)
    assert rm.Sweep.load("map").shape == (3,)
    assert rm.Sweep.load("henon_regimes").model.name == "henon"
    with pytest.raises(rm.InputError, match=r"no store at mpa\.zarr"):
        rm.Sweep.load("mpa.zarr")


@pytest.mark.parametrize("path", sorted(FORMAT_1.glob("*.zip")), ids=lambda path: path.name)
def test_each_kind_of_store_gives_back_its_sweep(path, tmp_path):
    if "opaque" in path.name:
        with pytest.raises(rm.InputError, match="no store keeps code"):
            rm.Sweep.load(path)
        return
    made = runpy.run_path(str(FORMAT_1 / "make.py"))["sweeps"](tmp_path)
    sweep = made[path.name.removesuffix(".zarr.zip")]
    assert rm.Sweep.load(path).identity() == sweep.identity()
    raised = rm.Sweep.load(path, "max_period=999").identity()
    assert raised == sweep.identity() | {"settings.max_period": "999"}


@pytest.mark.parametrize(
    "changes",
    [
        ["a.stop=3.4"],
        ["m.num=7"],
        ["x_0.start=0.01"],
        ["a=2"],
        ["window=100000"],
        ["kernel=square", "shape=[2]"],
    ],
)
def test_a_store_is_changed_as_its_file_is(changes):
    Path("model.toml").write_text(
        'kind = "map"\nparameters = { a = 1, m = 0 }\nstate.x = 1\n'
        'equations.x = "a * x + m * inflow(x)"'
    )
    Path("ring.toml").write_text(
        'model = "model.toml"\nhabitat = { shape = [5], kernel = "power" }\nplot.x = "a"\n[grid]\n'
        "a = { start = 0.1, stop = 0.7, step = 0.3 }\nm = { start = 0, stop = 1, num = 4 }\n"
        'x_0 = { start = 1, stop = 100, num = 3, scale = "log" }'
    )
    sweep = rm.Sweep.load("ring.toml")
    Store("ring.zarr").create(sweep, Chunking.of(sweep.shape, 99))
    ours, theirs = (rm.Sweep.load(name, changes) for name in ("ring.zarr", "ring.toml"))
    assert ours.identity() == theirs.identity() and ours.plot == theirs.plot


def test_a_change_to_a_store_is_checked():
    rm.run(rm.Sweep("logistic", {"r": np.array([2, 2.1, 3])}, inherit="r"), "a.zarr")
    for change, words in (("r=2", "not an axis"), ("r.num=5", "not a range"), ("R=1", '"r"')):
        with pytest.raises(rm.InputError, match=words):
            rm.Sweep.load("a.zarr", change)


def test_a_stored_name_cannot_lead_out_of_a_catalog():
    rm.run("map.toml", "a.zarr")
    Store("a.zarr").update({"name": "../\x1b[2Jmap"})
    assert rm.Sweep.load("a.zarr").name == "\\x1b[2Jmap"
