"""Resets and impulses, against closed forms, published values and SciPy's events."""

from itertools import pairwise
from math import e, inf, log, pi, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import check, check_any_company, event, flow, model, near, outcome
from scipy.integrate import solve_ivp

import regimap as rm
from regimap.regimes.preparation.cells import groups
from regimap.simulators.factory import system_for
from regimap.simulators.observers.tangents import monodromy

HARVEST = flow({"x": "x*(1 - x)"}, {"x": 0.5}, event('every = "T"', x="(1 - h)*x"), h=0.5, T=1)
FIRING = flow({"v": "I - v"}, {"v": 0}, event('when = "v >= 1"', v=0), I=2)
NEURON = flow(
    {"v": "0.04*v^2 + 5*v + 140 - u + I", "u": "a*(b*v - u)"},
    {"v": -60, "u": -12},
    event('when = "v >= 30"', v="c", u="u + d"),
    **{"a": 0.02, "b": 0.2, "c": -65, "d": 8, "I": 10},
)
CHAOTIC = {"a": 0.2, "b": 2, "c": -56, "d": -16, "I": -99, "u_0": -120}


def ball(floor):
    bounce = event(f'when = "x <= {floor}"', v="-r*v")
    return flow({"x": "v", "v": "-9.8"}, {"x": floor + 1, "v": 0}, bounce, r=1)


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_a_pulsed_harvest_cycles_or_dies_as_its_closed_form_says(method):
    h = np.array([0.3, 0.6, 0.7])
    found, gain = outcome(HARVEST, {"h": h}, method=method), (1 - h) * e
    assert found["regime"].tolist() == ["periodic", "periodic", "fixed_point"]
    np.testing.assert_allclose(found["lyapunov"], -abs(np.log(gain)), atol=1e-6)
    lowest = np.maximum((gain - 1) / (e - 1), 0)
    np.testing.assert_allclose(
        [found["x_min"], found["x_max"]], [lowest, lowest / (1 - h)], atol=1e-6
    )


def test_a_pulse_that_changes_nothing_forces_nothing():
    pulse = event('every = "1"', x="x - h*x*y^2")
    subject = flow({"x": "y", "y": "(1 - x^2)*y - x"}, {"x": 1, "y": 0}, pulse, h=0)
    check(subject, {}, {"regime": "periodic", "period_time": near(6.66329, 1e-5)})


def test_pulses_begin_a_period_after_their_offset_and_a_sample_follows_its_pulse():
    subject = flow({"x": "0"}, {"x": 0}, event("every = 0.1\noffset = 0.3", x="mod(x + 1, 3)"))
    ds = rm.run(rm.Sweep(subject, {}, transient=5, window=10, dt=0.1))
    assert (ds.period.item(), ds.period_time.item()) == (3, near(0.3, 1e-12))
    orbit = ds.regimap.trajectory(from_start=True, duration=0.9)
    assert orbit.x.values.tolist() == [0, 0, 0, 0, 1, 2, 0, 1, 2, 0]


def test_pulses_make_chaos_in_one_variable():
    subject = flow({"x": "0"}, {"x": 0.3}, event("every = 0.5", x="4*x*(1 - x)"))
    check(subject, {}, {"regime": "chaotic", "lyapunov": near(2 * log(2), 0.01)})


def test_a_reset_to_a_constant_wipes_all_difference_out():
    subject = flow({"x": "-x"}, {"x": 0.3}, event("every = 2", x=1))
    check(subject, {}, {"period": 1, "lyapunov": -inf, "lyapunov_sign": -1, "x_max": 1})


def test_integrate_and_fire_rests_up_to_its_threshold_and_then_fires():
    current = np.array([0.5, 1, 1.0001, 1.5, 30])
    found = outcome(FIRING, {"I": current})
    assert found["regime"].tolist() == ["fixed_point"] * 2 + ["periodic"] * 3
    np.testing.assert_allclose(
        found["period_time"][2:], np.log(current[2:] / (current[2:] - 1)), 1e-6
    )
    np.testing.assert_allclose([found["v_min"][2:], found["v_max"][2:] - 1], 0, atol=1e-9)


def test_an_equilibrium_just_beyond_a_reset_is_not_where_the_orbit_ends():
    expected = {"regime": "periodic", "period_time": near(log(1e4 + 1), 1e-5)}
    check(FIRING, {"I": [1.0001], "v_0": 0.9995}, expected, transient=5, window=10)


def test_izhikevichs_neuron_counts_its_resets():
    grid = {"c": ("cell", [-65, -50]), "d": ("cell", [8, 2])}
    found = outcome(NEURON, grid)
    assert found["period"].tolist() == found["v_peaks"].tolist() == [1, 5]
    assert found["period_time"] == pytest.approx([44.812, 59.311], abs=1e-3)
    assert found["v_max"] == pytest.approx(30, abs=1e-6)
    check(NEURON, CHAOTIC | {"d": -10}, {"period": 1, "period_time": near(8.6766, 1e-4)})


def test_a_reset_allows_chaos_in_two_variables():
    spectrum = [near(0.099, 0.003), near(0, 1e-3)]
    check(NEURON, CHAOTIC, {"regime": "chaotic", "spectrum": spectrum}, window=200_000)


@pytest.mark.parametrize("section", [{"peaks": "v"}, {"rises": "v - 30"}])
def test_a_section_at_a_reset_shows_the_state_before_it(section):
    found = outcome(NEURON, {"c": -50, "d": 2}, section=section, tail=6)
    assert found["period"].item() == 5
    np.testing.assert_allclose(found["v_tail"], 30, atol=1e-6)


def test_tangents_cross_resets_as_scipys_neighbouring_orbits_do():
    """Two sites, so that one's reset also changes what flows to the other."""
    spike = event('when = "v >= 1 + 0.1*sin(t)"', v="0.2*u", u="u/2 + v")
    subject = flow({"v": "2 - v + u/4 + 0.7*inflow(v)", "u": "-u"}, {"v": 0, "u": 0}, spike)

    def later(y):
        def rates(t, y):
            return *(2 - y[:2] + y[2:] / 4 + 0.7 * (y[1::-1] - y[:2])), *-y[2:]

        levels = [lambda t, y, k=k: y[k] - 1 - 0.1 * np.sin(t) for k in (0, 1)]
        for level in levels:
            level.terminal, level.direction = True, 1
        t = 0
        while t < 2:
            solved = solve_ivp(rates, (t, 2), y, "DOP853", events=levels, rtol=1e-12, atol=1e-12)
            t, y = solved.t[-1], solved.y[:, -1]
            for k in (k for k in (0, 1) if len(solved.t_events[k])):
                y[[k, 2 + k]] = 0.2 * y[2 + k], y[2 + k] / 2 + y[k]
        return y

    sweep = rm.Sweep(subject, {"v_0": "0.6*site", "u_0": 0.3}, habitat={"shape": [2]})
    system, batch = next(groups(sweep.model, sweep.settings, sweep.habitat, sweep.cells())).start()
    start, (end, matrix) = batch.x[:, 0], monodromy(system, batch, 2)
    np.testing.assert_allclose(end[:, 0], later(start), atol=1e-6)
    columns = [(later(start + step) - later(start - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(matrix[..., 0], np.transpose(columns), atol=1e-5)


def test_events_at_one_moment_fire_in_order_and_set_each_other_off():
    events = [
        event('when = "y >= 10"', y="y - 10", z="z + 100"),
        event('when = "x >= 1"', x=0, y="y + 10", z="2*z"),
        event('when = "x >= 1"', z="z + 1"),
    ]
    subject = flow({"x": "1", "y": "0", "z": "0"}, {"x": 0, "y": 0, "z": 1}, "".join(events))
    sweep = rm.Sweep(subject, {})
    system = system_for(subject, settings=sweep.settings)
    system.run(batch := system.new_batch(sweep.cells()), 1.5)
    np.testing.assert_allclose(batch.x[:, 0], [0.5, 0, 103], atol=1e-9)


def test_a_level_that_is_only_grazed_is_not_stepped_over():
    kick = event('when = "x > 0.9995"', z="z + 1")
    subject = flow({"x": "y", "y": "-x", "z": "-z"}, {"x": 0, "y": 1, "z": 0}, kick)
    peak = near(1 / (1 - e ** (-2 * pi)), 1e-5)
    check(subject, {}, {"period_time": near(2 * pi, 1e-6), "z_max": peak})


@pytest.mark.parametrize("floor", [0, 1])
def test_a_ball_bounces_for_ever_or_chatters_to_rest(floor):
    restitution, fall = np.array([0, 0.01, 0.5, 0.99, 1]), sqrt(2 / 9.8)
    found = outcome(ball(floor), {"r": restitution})
    assert found["reason"].tolist() == ["chatter"] * 4 + ["none"]
    at_rest = fall * (1 + restitution[:4]) / (1 - restitution[:4])
    np.testing.assert_allclose(found["elapsed"][:4], at_rest, rtol=1e-4)
    assert found["period_time"][4] == near(2 * fall, 1e-7)


def test_a_reset_onto_its_own_level_is_chatter():
    check(flow({"x": "1"}, {"x": 0}, event('when = "x > 1"', x=1)), {}, {"reason": "chatter"})


@settings(max_examples=3)
@given(st.data())
def test_a_cell_has_the_same_bits_whenever_its_neighbours_fire(data):
    sweep = rm.Sweep(NEURON, CHAOTIC | {"d": np.linspace(-17, -8, 20)}, tail=3)
    check_any_company(sweep, data, 5)


def test_a_python_function_takes_events_and_its_store_replays(tmp_path):
    subject = rm.Model.from_function(
        lambda v, current: current - v,
        state={"v": 0},
        parameters={"current": 2, "top": 1},
        kind="flow",
        events=[{"when": "v >= top", "set": {"v": 0}}],
    )
    rm.run(rm.Sweep(subject, {"top": [1.0]}), tmp_path / "firing.zarr")
    ds = rm.open(tmp_path / "firing.zarr")
    assert ds.period_time.values.item() == near(log(2), 1e-8)
    orbit = ds.regimap.trajectory(top=1, from_start=True, duration=1)
    np.testing.assert_allclose(orbit.v, 2 - 2 * np.exp(-(orbit.time % log(2))), atol=1e-7)
    with pytest.raises(rm.InputError, match="event 1"):
        rm.run(
            rm.Sweep(subject.from_text(subject.text.replace(">=", ">")), {"top": [1.0]}),
            tmp_path / "firing.zarr",
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (event("", x=0), "event 1 has no trigger"),
        (event('when = "x > 1"\nevery = 1', x=0), "event 1 has both when and every"),
        (event('when = "x > 1"', z=0), 'event 1 sets "z", which is not in'),
        (event('when = "x > 1"', a=0), "A parameter cannot change"),
        (event('when = "x > 1"'), "event 1 sets nothing"),
        (event('when = "x == 1"', x=0), "event 1 when tests for equality"),
        (event('when = "x - 1"', x=0), "event 1 when must be a condition"),
        (event('when = "x > 1"\noffset = 1', x=0), "offset, which belongs to every"),
        (event("every = 0", x=0), "event 1 every is 0"),
        (event('every = "x"', x=0), 'every reads "x"'),
        (event("every = 1", x="inflow(x)"), "reads other sites"),
        (event("evry = 1", x=0), "every"),
        (event("every = 1", x=0).replace("[[events]]", "[events]"), "double brackets"),
    ],
)
def test_a_bad_event_is_refused_by_name(text, message):
    with pytest.raises(rm.InputError, match=message):
        flow({"x": "a"}, {"x": 0}, text, a=1)


def test_an_event_is_refused_in_a_map_and_with_a_period_that_a_grid_makes_negative():
    with pytest.raises(rm.InputError, match="belong to a flow"):
        model({"x": "x"}, {"x": 0}, event("every = 1", x=0))
    with pytest.raises(rm.InputError, match="period of event 1 -1 at T = -1"):
        rm.Sweep(HARVEST, {"T": [1, -1]})


def test_resets_that_set_each_other_off_without_end_are_chatter():
    """A rimless wheel that rocks back lands exactly on the threshold of a forward step."""
    forward = event('when = "x >= slope + 0.4"', x="slope - 0.4", w="0.7*w")
    back = event('when = "x <= slope - 0.4 and w < 0"', x="slope + 0.4", w="0.7*w")
    wheel = flow({"x": "w", "w": "sin(x)"}, {"x": 0, "w": 1}, forward + back, slope=0)
    found = outcome(wheel, {"slope": [0.02, 0.2]})
    assert list(found["regime"]) == ["unresolved", "periodic"] and found["reason"][0] == "chatter"


@pytest.mark.parametrize("chain", ["zyx", "yxz"])
def test_an_avalanche_runs_to_its_end_in_whatever_order_its_events_are_written(chain):
    """Only the first unit charges, and each spike lifts the next one over its threshold."""
    lifts = {x: {y: f"{y} + 1.5"} for x, y in pairwise(chain)}
    events = "".join(event(f'when = "{x} >= 1"', **{x: 0}, **lifts.get(x, {})) for x in "xyz")
    rates = {x: f"{2 * (x == chain[0])} - {x}" for x in "xyz"}
    found = outcome(flow(rates, dict.fromkeys("xyz", 0), events), {"x_0": [0]})
    assert (found["regime"][0], found["period"][0]) == ("periodic", 3)
    assert found["period_time"] == pytest.approx([log(2)])


def test_fireflies_that_flash_together_stay_together():
    """Whichever is ahead pushes the other over its threshold, as Mirollo and Strogatz show."""
    events = "".join(
        event(f'when = "{x} >= 1"', **{x: 0, y: f"{y} + 0.05*({y} > 0.01)"})
        for x, y in ("ab", "ba")
    )
    pair = flow({"a": "1.5 - a", "b": "1.5 - b"}, {"a": 0.1, "b": 0.5}, events)
    expected = {"regime": "periodic", "period_time": near(log(3), 1e-6), "lyapunov_sign": 0}
    check(pair, {"a_0": [0.1]}, expected)
