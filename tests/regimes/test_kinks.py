"""Equilibria and fixed points that lie on a kink, where no one Jacobian gives the exponent."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import check_any_company, flow, model, outcome

import regimap as rm

DAMPERS = flow({"x": "v", "v": "2 - x - 2*a*max(v, 0) - 2*b*min(v, 0)"}, {"x": 1, "v": 0}, a=0, b=0)


def test_unequal_dampers_act_for_half_a_swing_each():
    a, b = np.array([0.3, 0.1, -0.1]), 0.2
    found = outcome(DAMPERS, {"a": a, "b": [b]})
    first, second = np.pi / np.sqrt(1 - a * a), np.pi / np.sqrt(1 - b * b)
    right = -(a * first + b * second) / (first + second)
    assert set(found["regime"]) == {"fixed_point"} and set(found["lyapunov_sign"]) == {-1}
    assert (abs(found["lyapunov"] - right) < found["lyapunov_error"]).all()
    assert found["lyapunov"] == pytest.approx(right, rel=0.02)


def test_an_orbit_that_stays_on_one_side_gets_the_slope_of_that_side():
    relaxing = flow({"x": "-3*max(x - 1, 0) - min(x - 1, 0)/2"}, {"x": 2})
    found = outcome(relaxing, {"x_0": [0, 2]})
    assert found["lyapunov"] == pytest.approx([-0.5, -3], rel=1e-4)


@pytest.mark.parametrize(
    "step", ["1 - a*max(p - 1, 0) - b*min(p - 1, 0)", "1 - (a if p > 1 else b)*(p - 1)"]
)
def test_a_price_that_overshoots_in_turn_has_the_mean_of_both_slopes(step):
    a, b = np.array([0.2, 0.9, 1.5]), 0.5
    found = outcome(model({"p": step}, {"p": 1.3}, a=1, b=b), {"a": a})
    assert set(found["regime"]) == {"fixed_point"}
    assert found["lyapunov"] == pytest.approx(np.log(a * b) / 2, rel=0.02)


@settings(max_examples=2)
@given(st.data())
def test_a_cell_on_a_kink_has_the_same_bits_in_any_company(data):
    check_any_company(rm.Sweep(DAMPERS, {"a": [0.3, 0.2, 2], "b": [0.2, 3]}), data, 3)


VALVE = "5*max(sin(t) - c - p, 0) - 0.01*"


@pytest.mark.parametrize(
    ("leak", "settings"),
    [("p", {}), ("delay(p, 1)", {"atol": 1e-16}), ("p + inflow(p)", {"habitat": {"shape": [2]}})],
)
def test_the_errors_at_a_valve_make_no_period_of_their_own(leak, settings):
    """A forced equation that only contracts has one cycle, with the period of the forcing."""
    grid = {
        "c": 1 - np.geomspace(1e-3, 3e-6, 24),
        "p_0": "site*1e-7" if "habitat" in settings else 0,
    }
    found = outcome(flow({"p": VALVE + leak}, {"p": 0}, c=1), grid, max_time=8000, **settings)
    assert set(zip(found["regime"], found["period"], strict=True)) == {("periodic", 1)}


def test_the_errors_of_implicit_steps_at_a_valve_leave_a_cell_unresolved_at_worst():
    grid = {"c": 1 - np.geomspace(1e-3, 1e-6, 100)}
    valve = flow({"p": VALVE + "p"}, {"p": 0}, c=1)
    found = outcome(valve, grid, max_time=8000, method="implicit")
    decided = found["regime"] != "unresolved"
    assert decided.mean() > 0.9
    assert set(zip(found["regime"][decided], found["period"][decided], strict=True)) == {
        ("periodic", 1)
    }


def test_a_delayed_kink_gets_the_decay_of_a_plain_loop():
    rate = "-x - g*max(delay(x, 2), 0) - min(delay(x, 2), 0)/2"
    found, x = outcome(flow({"x": rate}, {"x": 0.5}, g=3), {"g": [3]}), [0.5] * 201
    for _ in range(40_000):
        x.append(x[-1] - 0.01 * (x[-1] + (3 if x[-201] > 0 else 0.5) * x[-201]))
    early, late = np.abs(x[4000:6000]).max(), np.abs(x[-2001:-1]).max()
    assert found["lyapunov"] == pytest.approx([np.log(late / early) / 342], rel=0.05)
