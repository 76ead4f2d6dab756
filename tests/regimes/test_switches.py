"""Flows whose rates jump, with the season or at a threshold: closed forms, SciPy and smooth twins."""

import math

import numpy as np
import pytest
from known import check, flow, near, outcome
from scipy.integrate import solve_ivp
from scipy.special import i0e

import regimap as rm

POSITIVE = "bounds = {N = [0, inf]}"
YEARLY = f"forcing_period = 1\n{POSITIVE}"


@pytest.mark.parametrize(
    "season",
    [
        "(a <= mod(t, 1) < a + w)",
        "(cos(2*pi*(t - a)) > cos(pi*w))",
        f"w * exp(-1000*cos(pi*(t - a))^2) / {i0e(500)}",
    ],
)
def test_a_short_harvest_is_never_stepped_over(season):
    """The mean of d ln N / dt is 0 on a cycle, so a harvest of 1/2 a year leaves 1 - 1 / 2r."""
    harvested = flow({"N": f"r*N*(1 - N) - N/2/w * {season}"}, {"N": 0.5}, YEARLY, r=1, a=0, w=0.1)
    grid = {"r": [0.7, 2], "a": np.linspace(0, 0.7, 8), "w": [1 / 6, 1 / 12, 1 / 52]}
    found, r = outcome(harvested, grid), np.repeat(grid["r"], 24)
    assert set(zip(found["regime"], found["period"], strict=True)) == {("periodic", 1)}
    np.testing.assert_allclose(found["N_mean"], 1 - 0.5 / r, atol=1e-5)
    np.testing.assert_allclose(found["lyapunov"], 0.5 - r, atol=1e-5)


def test_nor_is_one_that_an_angle_times():
    equations = {"N": "N*(1 - N) - 26*N*(a <= year < a + 1/52)", "year": "1"}
    harvested = flow(
        equations, {"N": 0.5, "year": 0.5}, f"periodic = {{year = 1}}\n{POSITIVE}", a=0
    )
    found = outcome(harvested, {"a": [0, 0.3, 0.95]})
    np.testing.assert_allclose(found["N_mean"], 0.5, atol=1e-5)
    np.testing.assert_allclose(found["spectrum"], [[0, -0.5]] * 3, atol=1e-5)


# fmt: off
KNOWN = [
    (flow({"x": "y", "y": "-sign(x)"}, {"x": 0.5, "y": 0}), {"regime": "periodic", "period_time": near(4, 1e-6), "spectrum": near([0, 0], 1e-6)}),
    (flow({"N": "10*(0.3 < mod(t, 1) < 0.4) - 200*N"}, {"N": 0}, YEARLY), {"period": 1, "N_mean": near(1 / 200, 1e-8)}),
    (flow({"x": "y", "y": "-y/2 - (x - 1 if x > 1 else 3*(x - 1))"}, {"x": 0.5, "y": 0}), {"regime": "fixed_point", "x_end": near(1, 1e-9)}),
    (flow({"x": "1 if x < 1 else -1"}, {"x": 0.5}), {"regime": "fixed_point", "x_end": 1}),
    (flow({"N": "N*(1 - N)"}, {"N": 0.5}, YEARLY + '\nobserve = {open = "N*(mod(t, 1) < 0.3)", wave = "sin(4*pi*t + 1)"}'), {"open_mean": near(0.3, 1e-6), "wave_max": near(1, 1e-4)}),
    (flow({"N": "N*(1 - N) - 0.4*N*(N > where(mod(t, 1) < 0.5, 0.2, 2))"}, {"N": 0.5}, YEARLY), {"period": 1, "lyapunov": near(-0.8, 1e-6)}),
    (flow({"N": "N*(1 - N/1e6)"}, {"N": 10}, 'observe = {heads = "floor(N)"}'), {"regime": "fixed_point", "heads_mean": near(1e6, 1)}),
    (flow({"N": "N*(1 - N)", "a": "2*pi/3"}, {"N": 0.5, "a": 0}, 'periodic = {a = "2*pi"}'), {"period_time": near(3, 1e-6), "a_mean": near(math.pi, 1e-6), "a_max": near(2 * math.pi, 1e-6)}),
]
# fmt: on


@pytest.mark.parametrize(("subject", "expected"), KNOWN)
def test_known_cell(subject, expected):
    check(subject, {}, expected)


def guarded(switch, migrants="0"):
    """Prey are harvested while the predators exceed T."""
    equations = {
        "N": f"N*(1 + 0.3*sin(t) - N/5.84) - N*P/(1 + N) - 0.405*N*{switch}",
        "P": f"0.5*N*P/(1 + N) - 0.2*P + 0.01*inflow({migrants})",
    }
    extra = 'forcing_period = "2*pi"\nbounds = {N = [0, inf], P = [0, inf]}'
    return flow(equations, {"N": 1, "P": 0.5}, extra, T=0.844)


def rates(t, N, P, harvest):
    eaten = N * P / (1 + N)
    return N * (1 + 0.3 * math.sin(t) - N / 5.84 - harvest) - eaten, 0.5 * eaten - 0.2 * P


def four_years(t, state):
    end, above = t + 8 * math.pi, state[1] > 0.844
    while t < end:

        def threshold(t, state):
            return state[1] - 0.844

        threshold.terminal, threshold.direction = True, -1 if above else 1
        part = solve_ivp(
            lambda t, state, harvest=0.405 * above: rates(t, *state, harvest),
            (t, end),
            state,
            "DOP853",
            events=threshold,
            rtol=1e-12,
            atol=1e-14,
            max_step=0.2,
        )
        t, state, above = part.t[-1], part.y[:, -1], above ^ (part.status == 1)
    return state


def test_a_cycle_through_a_threshold_has_the_multipliers_of_its_neighbours():
    found = outcome(guarded("(P > T)"), {})
    assert (found["regime"][0], found["period"][0]) == ("periodic", 4)
    t, point = found["elapsed"][0], np.r_[found["N_end"], found["P_end"]]
    np.testing.assert_allclose(four_years(t, point), point, rtol=1e-5)
    shifts = 1e-5 * np.diag(point)
    slopes = [(four_years(t, point + d) - four_years(t, point - d)) / (2 * d.sum()) for d in shifts]
    known = np.sort(np.log(abs(np.linalg.eigvals(slopes))))[::-1] / (8 * math.pi)
    np.testing.assert_allclose(found["spectrum"][0], known, atol=1e-4)


def test_a_threshold_on_migration_is_the_limit_of_a_steep_slope():
    jump, slope = (
        outcome(guarded(s, f"P*{s}"), {"T": "0.844 + 0.05*site"}, habitat={"shape": [2]})
        for s in ("(P > T)", "(1 + tanh((P - T)/1e-5))/2")
    )
    assert jump["period"] == slope["period"] == 4
    np.testing.assert_allclose(jump["spectrum"], slope["spectrum"], atol=1e-4)


def test_two_switches_that_flip_together_each_move_the_tangents():
    """In step, the difference of two patches shrinks faster than their sum by twice the migration."""
    equations = {
        a: f"{a}*(1 + 2.4*sin(2*pi*t) - {a} - 0.3*({a} > 0.9)) + 0.2*({b} - {a})"
        for a, b in ("NM", "MN")
    }
    along, across = outcome(flow(equations, {"N": 0.5, "M": 0.5}, YEARLY), {})["spectrum"][0]
    assert along - across == near(0.4, 1e-5)


def test_a_jump_that_an_opaque_function_hides_is_not_taken_for_chaos():
    def step(N, P, t):
        eaten, harvest = N * P / (1 + N), 0.405 if P > 0.844 else 0.0
        return N * (1 + 0.3 * math.sin(t) - N / 5.84 - harvest) - eaten, 0.5 * eaten - 0.2 * P

    hidden = rm.Model.from_function(
        step, state={"N": 1, "P": 0.5}, kind="flow", forcing_period="2*pi"
    )
    assert hidden.opaque
    found = outcome(hidden, {"N_0": np.linspace(0.5, 2, 8)}, window=4000, max_time=4500)
    assert set(found["regime"]) <= {"periodic", "unresolved"}


@pytest.mark.parametrize(
    "valve", ["max(H - p, 0)", "(H - min(H, p))", "(H - p + abs(H - p))/2", "(H > p)*(H - p)"]
)
def test_a_valve_that_opens_for_less_than_a_step_is_not_missed(valve):
    """It is open for 2 w = sqrt(2 d) / 10 pi, where p = 100 - d, and lets 80 d w / 3 through."""
    rate = f"20*{valve} - p/R".replace("H", "100*sin(2*pi*t)")
    leak = np.array([1e5, 1e6, 3e6])
    found = outcome(flow({"p": rate}, {"p": 0}, R=1), {"R": leak})
    gap = (100 / leak * 3 / 80 * 20 * math.pi / math.sqrt(2)) ** (2 / 3)
    assert set(zip(found["regime"], found["period"], strict=True)) == {("periodic", 1)}
    assert found["lyapunov"] == pytest.approx(-2 * np.sqrt(2 * gap) / math.pi, rel=2e-3)


@pytest.mark.parametrize("rate", ["-k*max(m, 0)", "-k*max(0, m)^n"])
def test_a_clipped_decay_keeps_its_rate(rate):
    rates = np.array([0.01, 1, 30])
    found = outcome(flow({"m": rate}, {"m": 1}, k=1, n=1), {"k": rates})
    assert found["lyapunov"] == pytest.approx(-rates, rel=1e-6)
