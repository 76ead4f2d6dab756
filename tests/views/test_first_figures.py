"""The pictures that a newcomer asks for first show the orbit, and mistakes get a way forward."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import flow

import regimap as rm
from regimap.cli.dispatch import main
from regimap.views.figures.figure import draw
from regimap.views.one_cell.angles import least_cut, wrapped
from regimap.views.one_cell.compose import cell_view
from regimap.views.whole_sweep.compose import sweep_view

TURN = 2 * np.pi
# log x = 5 sin t and log y = -5 sin(t + 0.3): the orbit never leaves both axes.
OUTBREAKS = """
kind = "flow"
parameters = { A = 5 }
state = { u = 0, v = 1 }
define = { g = "1 - u^2 - v^2" }
equations = { u = "g*u + v", v = "g*v - u" }
observe = { x = "exp(A*u)", y = "exp(-A*(u*cos(0.3) + v*sin(0.3)))", z = "exp(v)" }
units = { t = "s" }
"""
ADAPTING = """
kind = "flow"
parameters = { I = 2 }
state = { v = -1, w = 0 }
equations = { v = "I - v - w", w = "-w/5" }
events = [{ when = "v >= 0", set = { v = -1, w = "w + 0.5" } }]
"""
LOGISTIC = """
kind = "map"
parameters = { r = 3 }
state = { x = 0.3, y = 0 }
equations = { x = "r*x*(1 - x)", y = "x" }
"""


@pytest.fixture(scope="module")
def outbreaks():
    return rm.run(rm.Sweep(rm.Model.from_text(OUTBREAKS), {"A": [1, 5]}))


def test_an_orbit_along_the_axes_gets_logarithmic_ones(outbreaks):
    for size, scale in ((1, "linear"), (5, "log")):
        ax = draw(cell_view(outbreaks, "portrait", {"A": size}, variable=["x", "y"])).axes[0]
        assert ax.get_xscale() == ax.get_yscale() == scale
    np.testing.assert_allclose(np.log(ax.get_xlim()), [-5.4, 5.4], atol=0.01)
    pair = replace(cell_view(outbreaks, "portrait", {"A": 5}, variable=["x", "y"]), kind="portrait")
    np.testing.assert_allclose(np.log(draw(pair).axes[0].get_ylim()), [-5.4, 5.4], atol=0.01)
    box = cell_view(outbreaks, "portrait", {"A": 5}, variable=["x", "y", "z"])
    assert "log₁₀ x" in [note.text for note in box.notes]


def test_a_caption_gives_its_times_briefly_and_with_units(outbreaks):
    view = cell_view(outbreaks, "portrait", {"A": 1}, from_start=True, duration=TURN)
    assert view.findings[-1] == "t = 0 to 6.28 s"


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-10, 10), st.floats(0.1, 3), st.integers(1, 2))
def test_no_swing_of_less_than_a_turn_is_cut(middle, amplitude, sites):
    times = np.linspace(0, TURN, 200)[:, np.newaxis] + 2 * np.arange(sites)
    angles = (middle + amplitude * np.sin(times)) % TURN
    drawn = wrapped(angles, TURN, least_cut(angles, TURN, joined=True))
    assert np.ptp(drawn) == pytest.approx(2 * amplitude, abs=0.01)


def test_a_forced_flow_needs_no_section():
    # The attractor is x = (cos t + sin t) / 2, y = (cos t - sin t) / 2.
    ds = rm.run(rm.Sweep(flow({"x": "cos(t) - x", "y": "-sin(t) - y"}, {"x": 3, "y": 0}), {}))
    view = cell_view(ds, "section", {})
    np.testing.assert_allclose([view.x.values, view.y.values], 0.5, atol=1e-6)
    assert view.findings[-1] == "1 forcing period"
    view = cell_view(ds, "return_map", {}, from_start=True, duration=3 * TURN)
    np.testing.assert_allclose(view.y.values[0], 0.5 + 2.5 * np.exp([-TURN, -2 * TURN]), atol=1e-6)


@pytest.fixture(scope="module")
def spiking():
    return rm.run(
        rm.Sweep(rm.Model.from_text(ADAPTING), {"I": [2, 3]}, section={"peaks": "v"}, tail=4)
    )


def test_a_variable_on_its_threshold_is_not_what_is_drawn(spiking):
    ds = spiking
    assert cell_view(ds, "return_map", {"I": 2}).x.label.startswith("w")
    assert sweep_view(ds).y.label.startswith("w")
    asked = cell_view(ds, "return_map", {"I": 2}, variable="v", from_start=True, duration=20)
    assert not asked.x.values.any()


def test_many_jumps_are_faint(spiking):
    for duration, faint in ((None, False), (100, True)):
        (jumps,) = cell_view(spiking, "portrait", {"I": 2}, duration=duration).lines
        assert jumps.stroke.faint == faint


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("attractor", r'basins = \["u_0"\]'),
        ("crossing_rate", "with a section"),
        ("stability", r"\[equilibria\]"),
        ("lyapunof", 'Did you mean "lyapunov"'),
    ],
)
def test_an_output_that_needs_a_setting_names_it(outbreaks, name, advice):
    with pytest.raises(rm.InputError, match=advice):
        sweep_view(outbreaks, color=name)


def test_slips_on_the_command_line(tmp_path, capsys):
    store = str(tmp_path / "a.zarr")
    rm.run(rm.Sweep(rm.Model.from_text(LOGISTIC), {"r": [3.2, 5]}), store)
    plot = ["plot", store, "-o", str(tmp_path / "a.svg")]
    assert main([*plot, "--cell", "r=3.2", "--kind", "portrait", "--variable", "x,y"]) == 0
    assert main([*plot, "--cell", "r=3.2", "--kind", "return_map"]) == 2
    assert 'A map has no section. Try "portrait"' in capsys.readouterr().err
    assert main([*plot, "--cell", "r=50"]) == 2
    assert "r = 50 lies outside the sweep" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main([*plot, "--xlim", "2"])
    assert "--figsize" in capsys.readouterr().err
