"""Flows that read the time, and variables that grow for ever."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import check, event, flow, model, near, outcome

import regimap as rm
from regimap.expressions.periodicity import common_period
from regimap.regimes.preparation.cautions import cautions
from regimap.regimes.preparation.cells import groups

PI = np.pi
VAN_DER_POL = {"x": "y", "y": "(1 - x^2)*y - x"}
FREE = {"regime": "periodic", "period": 1, "period_time": near(6.66329, 1e-5)}


def driven(drive, extra="", **parameters):
    return flow({"x": f"-x + {drive}"}, {"x": 0.3}, extra, **parameters)


@pytest.mark.parametrize(
    ("drive", "period"),
    [
        ("sin(2*t)", PI),
        ("sin(t) + cos(1.5*t + 1)", 4 * PI),
        ("sin(2*pi*t/3)*cos(2*pi*t/7)", 21 / 2),
        ("sin(t)^2", PI),
        ("abs(cos(t))", PI),
        ("sin(t + sin(t/2))", 4 * PI),
        ("(mod(t, 5) < 1)", 5),
        ("t - 3*floor(t/3)", 3),
        ("mod(floor(t/2), 3)", 6),
        ("sin(3*t)*(t > 4000) + sin(t)*(t < 4000)", 2 * PI / 3),
        ("sin(t)*(1 - exp(-t/300))", 2 * PI),
    ],
)
def test_waves_with_a_common_period_need_no_declaration(drive, period):
    expected = {"regime": "periodic", "period": 1, "period_time": near(period, 1e-9)}
    check(driven(drive), {}, expected | {"lyapunov": near(-1, 1e-5)})


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.floats(1e-9, 1e9))
def test_the_common_period_is_the_least_common_multiple(multiples, unit):
    found = common_period(np.array([np.inf, *multiples])[:, None] * unit)
    assert found == pytest.approx(np.lcm.reduce(multiples) * unit)


@pytest.mark.parametrize(
    ("drive", "level"),
    [
        ("(t > 50)", 1),
        ("(t > 2e5)", 1),  # long after max_time
        ("(10 < t < 9000)", 0),
        ("2*min(t/30000, 1)", 2),
        ("tanh((t - 7000)/5)", 1),
        ("1/(1 + exp(5000 - t))", 1),
        ("(3 if t < 1e4 else 0.5)", 0.5),
        ("sin(t)*exp(-t/1000)", 0),
    ],
)
def test_the_label_describes_what_follows_a_step(drive, level):
    check(driven(drive), {}, {"regime": "fixed_point", "x_mean": near(level, 1e-9)})


@pytest.mark.parametrize(
    "pulse", ["(6000 < t < 6000.02)", "(abs(t - 6000) < 0.01)", "exp(-((t - 6000)/0.01)^2)"]
)
def test_a_brief_late_pulse_throws_a_bistable_switch(pulse):
    subject = flow({"x": f"x - x^3 + A*{pulse}"}, {"x": -1}, A=0)
    np.testing.assert_allclose(outcome(subject, {"A": [0, 10, 200]})["x_mean"], [-1, -1, 1])


@pytest.mark.parametrize(
    ("rate", "idle"),
    [
        ("F + A if mod(t, 7) < 3 else F", 0),
        ("F*A if 1 < mod(t, 7) < 3 else F", 1),
        ("F + (A*x*(sin(2*pi*t/7) > 0) + 0.5*x*(1 - (sin(2*pi*t/7) > 0)) - 0.5*x)", 0.5),
        ("F + (1 - (mod(t, 7) < 7*A))", 1),
        ("F + (mod(t, 7) <= A)", 0),
        ("F + (1 - (t/7 - floor(t/7) < A))", 1),
        ("F + (1 - (t - 7*floor(t/7) < A))", 7),
        ("F + (mod(floor(t), 7) <= A - 0.9)", 0),
        ("F + (cos(2*pi*t/7) <= A)", -1),
    ],
)
def test_a_season_that_changes_nothing_or_never_ends_is_no_forcing(rate, idle):
    rates = {"x": "y", "y": rate.replace("F", "((1 - x^2)*y - x)")}
    sweep = rm.Sweep(flow(rates, {"x": 1, "y": 0}, A=0), {"A": [idle, 0.9]})
    found = groups(sweep.model, sweep.settings, None, sweep.cells())
    assert {g.index.item(): g.model.drive.name for g in found} == {0: "none", 1: "periodic"}


def test_an_oscillator_runs_free_in_constant_darkness_and_in_constant_light():
    def pacemaker(t, y, light, hours):
        rate = (1 - y[0] ** 2) * y[1] - y[0]
        return [y[1], rate + light if t % 10 < hours else rate]

    parameters = {"light": 0, "hours": 5}
    subject = rm.Model.from_scipy(pacemaker, state={"x": 1, "y": 0}, parameters=parameters)
    check(subject, {}, FREE)
    lit = FREE | {"period_time": near(6.805133, 1e-5)}  # by SciPy
    check(subject, {"light": [0.3], "hours": [10]}, lit)


def test_each_cell_has_its_own_forcing():
    subject = flow(
        {"x": "y", "y": "(1 - x^2)*y - x + x*0 + A*sin(w*t)"}, {"x": 1, "y": 0}, A=1, w=1
    )
    found = outcome(subject, {"A": [0, 1], "w": [0, 1, 1.05]})
    np.testing.assert_allclose(found["period_time"], [6.66329] * 4 + [2 * PI, 2 * PI / 1.05], 1e-6)


@pytest.mark.parametrize(
    ("drive", "regime", "reason"),
    [
        ("sin(t) + sin(sqrt(2)*t)", "quasiperiodic", "none"),
        ("-x*(sin(t) + sin(sqrt(2)*t))", "fixed_point", "none"),
        ("sin(t^2/1e4)", "unresolved", "forcing"),
        ("t/1e6", "unresolved", "forcing"),
        ("(t > 1e30)", "unresolved", "forcing"),
    ],
)
def test_other_forcing_gets_statistics_and_exponents_but_no_period(drive, regime, reason):
    found = outcome(driven(drive), {})
    assert (found["regime"][0], found["reason"][0]) == (regime, reason)
    assert np.isnan(found["period_time"][0])
    assert found["lyapunov"][0] == near(-1, 0.01)
    assert np.isfinite(found["x_std"][0])


def test_a_forcing_period_that_nothing_reads_is_ignored_with_a_word():
    subject = flow(VAN_DER_POL, {"x": 1, "y": 0}, "forcing_period = 1")
    with pytest.warns(UserWarning, match="forcing_period is ignored, since no equation reads t"):
        assert rm.run(rm.Sweep(subject, {})).period_time == near(6.66329, 1e-5)


def test_a_false_forcing_period_is_replaced_with_a_warning():
    with pytest.warns(UserWarning, match=r"do not repeat .* repeat after 3\.14159"):
        assert rm.run(rm.Sweep(driven("sin(2*t)", "forcing_period = 3"), {})).period_time == near(
            PI, 1e-9
        )


def test_a_declared_period_that_only_a_symmetry_gives_is_kept():
    subject = driven("sin(t)^4 + cos(t)^4", 'forcing_period = "pi/2"')
    check(subject, {}, {"period": 1, "period_time": near(PI / 2, 1e-9)})


def test_an_observable_that_reads_the_time_leaves_the_label_alone():
    subject = flow(VAN_DER_POL, {"x": 1, "y": 0}, 'observe.seen = "2 + sin(t)"')
    check(
        subject,
        {},
        FREE | {"seen_mean": near(2, 1e-6), "seen_period": 0, "seen_max": near(3, 1e-3)},
    )


def test_a_clock_is_judged_as_an_angle_and_stored_as_it_was_written():
    subject = flow({"x": "-x + sin(2*pi*s)", "s": "1"}, {"x": 0, "s": 7})
    found = outcome(subject, {}, tail=3, dt=0.25)
    assert (found["regime"][0], found["period_time"][0]) == ("periodic", near(1, 1e-9))
    assert found["s_end"][0] == near(7 + found["elapsed"][0], 1e-6)
    np.testing.assert_allclose(found["s_tail"][0], found["s_end"][0] - np.array([0.5, 0.25, 0]))


def test_a_clock_that_stands_on_a_switch_when_its_cycle_closes():
    k = 2.33e-5
    rates = {"x": f"{k}*((mod({k}*s, 2) < 1) - x)", "y": f"{k}*(603000*((x - 0.55)/0.7 - y))"}
    idle = event('when = "y/2 > 0.02"', y="y")
    subject = flow(rates | {"s": "1"}, {"x": 0.5, "y": 0.971, "s": 0}, idle)
    found = outcome(subject, {}, transient=500 / k, window=1000 / k)
    assert found["spectrum"][0, :2] / k == near([0, -1], 1e-4)


def test_an_undeclared_angle_has_the_labels_of_a_declared_one():
    pendulum = {"th": "w", "w": "-w/2 - sin(th) + g*cos(2*t/3)"}
    circle = {"x": "x + W - K*sin(2*pi*x)/(2*pi)"}
    for make, equations, state, grid, declared in (
        (flow, pendulum, {"th": 0, "w": 0}, {"g": [0.9, 1.15, 1.35, 1.5]}, 'periodic.th = "2*pi"'),
        (model, circle, {"x": 0.1}, {"W": [0, 0.5, 0.618], "K": [0, 0.5, 1]}, "periodic.x = 1"),
    ):
        a, b = (
            outcome(make(equations, state, extra, **dict.fromkeys(grid, 1)), grid)
            for extra in ("", declared)
        )
        for key in ("regime", "period"):
            assert a[key].tolist() == b[key].tolist()
        assert a["elapsed"].max() <= 4 * b["elapsed"].max()


def test_an_angles_turn_is_the_least_however_its_waves_are_spelt():
    check(model({"x": "x + 0.5 - 0.28*sin(pi*x)*cos(pi*x)"}, {"x": 0.1}), {}, {"period": 2})


def test_a_running_total_neither_delays_chaos_nor_makes_any():
    subject = model({"x": "r*x*(1 - x)", "total": "total + x"}, {"x": 0.3, "total": 0}, r=4)
    check(subject, {"r": [3.9]}, {"regime": "chaotic", "elapsed": 4000})
    check(subject, {"r": [4], "x_0": [0.75]}, {"regime": "unresolved", "reason": "drift"})


def test_the_summary_names_the_variable_that_drifts(capsys):
    subject = flow(VAN_DER_POL | {"work": "y^2"}, {"x": 1, "y": 0, "work": 0})
    rm.run(rm.Sweep(subject, {}, max_time=8000), progress=True)
    assert "keeps growing (work)" in capsys.readouterr().err


@pytest.mark.parametrize(("coupling", "count"), [("(a - b)", 2), ("sin(a - b)", 0)])
def test_angles_with_which_the_equations_do_not_repeat_are_named(coupling, count):
    rates = {"a": f"0.8 - {coupling} - sin(a)", "b": f"0.8 + {coupling} - sin(b)"}
    squid = flow(rates, {"a": 0, "b": 0}, 'periodic = {a = "2*pi", b = "2*pi"}')
    said = cautions(rm.Sweep(squid, {}, window=100, transient=100))
    assert [f"period of {x}," in text for x, text in zip("ab", said, strict=False)] == [
        True
    ] * count
