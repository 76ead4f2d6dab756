"""The manual's examples work as written, and its links lead somewhere.

Each page is followed from top to bottom in an empty folder, with every long axis thinned, and
large habitats run briefly. What needs another machine or a web browser is parsed, but not run.
"""

import contextlib
import functools
import re
import runpy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import regimap as rm
import regimap.accessor
from regimap.cli import dispatch, main
from regimap.pipelines.pipeline import Pipeline

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_EXAMPLES = runpy.run_path(str(ROOT / "docs" / "examples.py"))
FENCE, blocks, links = _EXAMPLES["FENCE"], _EXAMPLES["blocks"], _EXAMPLES["links"]

MOST = 5  # values left on an axis
ELSEWHERE = re.compile(r"://|--pipeline|--scheduler|pipeline=|client=|Client\(|browse\b")
BRIEFLY = ["settings.transient=64", "settings.window=64", "settings.max_time=128"]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def thin(length):
    return np.linspace(0, length - 1, min(length, MOST)).round().astype(int)


@pytest.fixture
def small(monkeypatch, tmp_path):
    """Work in an empty folder, where sweeps are checked at full size and then thinned."""
    load, init = rm.Sweep.load, rm.Sweep.__init__

    @functools.wraps(load)
    def load_small(name, overrides=()):
        sweep = load(name, overrides)
        less = [
            f"grid.{axis}={np.asarray(sweep.coords[axis])[thin(length)].tolist()}"
            for axis, length in zip(sweep.dims, sweep.shape, strict=True)
        ]
        large = sweep.habitat is not None and sweep.habitat.sites > 2
        return load(name, [*overrides, *less, *BRIEFLY * large])

    @functools.wraps(init)
    def init_small(self, model, grid, **options):
        init(self, model, grid, **options)
        cut = {axis: thin(length) for axis, length in zip(self.dims, self.shape, strict=True)}
        if isinstance(grid, xr.Dataset):
            grid = grid.isel(cut)
        elif not any(isinstance(value, tuple) for value in grid.values()):
            grid = {**grid, **{a: np.asarray(self.coords[a])[kept] for a, kept in cut.items()}}
        init(self, model, grid, **options)

    monkeypatch.setattr(rm.Sweep, "load", staticmethod(load_small))
    monkeypatch.setattr(rm.Sweep, "__init__", init_small)
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def provide(text):
    """Make the stores that an example takes for granted: the atlas, and built-in sweeps."""
    if "catalogs/atlas" in text:
        shutil.copytree(ROOT / "catalogs" / "atlas", "catalogs/atlas", dirs_exist_ok=True)
    names = re.findall(r"catalogs/(\w+)\.zarr", text)
    if re.search(r"\bcatalogs(?!/)", text):
        names.append("rk_polymorphism")  # what `make demo` leaves there
    for name in names:
        store = Path("catalogs", f"{name}.zarr")
        if (ROOT / "sweeps" / f"{name}.toml").exists() and not store.exists():
            rm.run(name, store)


def load_toml(block):
    path = Path(block.file or "example.toml")
    path.write_text(block.text, encoding="utf-8")
    keys = tomllib.loads(block.text).keys()
    if "model" in keys:
        rm.Sweep.load(path)
    elif "state" in keys:
        rm.Model.load(path)
    elif keys & {"cluster", "catalog", "scale"}:
        Pipeline.load(path)
    else:  # a few tables out of a longer file
        of_models = {"parameters", "define", "equations", "symbols", "units"}
        assert keys <= {*of_models, "grid", "habitat", "settings", "plot"}


def run_python(block, names):
    code = compile(block.text, "example", "exec")
    if not ELSEWHERE.search(block.text):
        provide(block.text)
        exec(code, names)


def parse(words):
    """Parse a command as `regimap` does. Return its arguments, and the sweeps that it names."""
    args = dispatch._parse(words)
    names = args.sweeps if args.command == "run" else []
    return args, [rm.Sweep.load(name, args.set) for name in names]


def run_command(words, capsys):
    program, *words = words
    text = " ".join(words)
    if program == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
        assert words[0] in targets
    elif program != "regimap":
        tools = ("pip", "python", "sbatch", "source", "ssh", "dask", "docker", "kubectl")
        assert program in (*tools, "export", "cd")
    elif any(re.match(r"\[(--|[A-Z])", word) for word in words):  # a synopsis
        with pytest.raises(SystemExit, match="0"):
            main([words[0], "--help"])
        assert set(re.findall(r"--[\w-]+", text)) <= set(capsys.readouterr().out.split())
    elif ELSEWHERE.search(text):
        parse(words)
    else:
        if words[0] != "run":
            provide(text)
        if words[0] == "plot" and "--dpi" not in words:
            words += ["--dpi", "30"]
        assert main(words) == 0, capsys.readouterr().err


@contextlib.contextmanager
def located(page, block):
    try:
        yield
    except (Exception, SystemExit) as error:
        raise AssertionError(f"the example at {page.name}:{block.line} fails: {error}") from error


@pytest.mark.parametrize(  # The gallery alone would take a tenth of `make test`.
    "page",
    [pytest.param(page, marks=[pytest.mark.site] * (page.stem == "gallery")) for page in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
@pytest.mark.usefixtures("small")
def test_examples_work(page, capsys):
    names = {"rm": rm, "np": np, "xr": xr}
    for block in blocks(page):
        with located(page, block):
            if block.language == "toml":
                load_toml(block)
            elif block.language == "python":
                run_python(block, names)
            else:
                for words in block.commands:
                    run_command(words, capsys)


def test_the_gallery_draws_what_it_shows_from_what_it_runs():
    """A thinned sweep would hide a `--cell` that is not on the full grid."""
    page = ROOT / "docs" / "gallery.md"
    stores, drawn = {}, set()
    for block in blocks(page):
        drawn |= set(re.findall(r'"(\w+\.png)"', block.text))
        for _, *words in block.commands:
            args, sweeps = parse(words)
            stores |= {Path(args.output or sweep.name).stem: sweep for sweep in sweeps}
            if args.command == "plot":
                sweep = stores[args.store]
                for axis, value in (text.split("=") for text in args.cell or ()):
                    assert np.isclose(sweep.coords[axis], float(value)).any(), words
                drawn.add(args.output)
    assert drawn == {Path(link).name for link in links(page) if link.endswith(".png")}
    built_in = {path.stem for path in (ROOT / "sweeps").glob("*.toml")}
    assert {sweep.name for sweep in stores.values()} == built_in


def example(name, text):
    pages = [page for page in PAGES if page.name == name]
    return next(block.text for page in pages for block in blocks(page) if text in block.text)


def test_the_tutorials_beetles_die_out_below_replacement():
    model = rm.Model.from_text(example("tutorial.md", "[equations]"))
    ds = rm.run(rm.Sweep(model, {"b": [0.5, 1.15, 1.25, 6.6]}))  # 0.96 / 0.8 = 1.2
    assert sorted(ds.regimap.query("fate == 'extinct'").b) == [0.5, 1.15]


def test_the_chain_of_stages_cycles_where_theory_says():
    """The roots of s (1 + s tau / 3)^3 + r = 0 cross the imaginary axis at r tau = 8/3."""
    model = rm.Model.from_text(example("delays.md", "z3"))
    ds = rm.run(rm.Sweep(model, {"tau": [2.5, 2.8]}))
    assert ds.regimap.query("regime == 'fixed_point'").tau.tolist() == [2.5]
    assert ds.regimap.query("regime == 'periodic'").tau.tolist() == [2.8]


def test_the_noisy_step_has_the_variance_of_its_equation():
    model = rm.Model.from_text(example("networks.md", "normal(0, 1)"))
    ds = rm.run(rm.Sweep(model, {"seed": list(range(16))}, window=100_000))
    assert float(ds.x_std.mean()) == pytest.approx(0.5 / np.sqrt(2), rel=0.02)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if "://" not in link and (
            not target.exists() or (anchor and anchor not in anchors(target))
        ):
            broken.append(link)
    assert not broken


def test_every_picture_is_shown():
    pictures = set((ROOT / "docs").rglob("*.png"))
    assert pictures <= {(page.parent / link).resolve() for page in PAGES for link in links(page)}
    assert sum(picture.stat().st_size for picture in pictures) < 2.5e6
