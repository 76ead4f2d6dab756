"""Orbits on the edge of the domain, in rounding noise, or on their way to infinity."""

import numpy as np
import pytest
from known import check, event, flow, model, near, outcome

import regimap as rm

POSITIVE = "bounds = {x = [0, inf], y = [0, inf]}"
RATIO = {"x": "x*(1 - x) - a*x*y/(x + y)", "y": "0.5*y*(2*x/(x + y) - 1)"}
REST = {"regime": "fixed_point", "period": 1}


def rest(exponent, tolerance=1e-6):
    return REST | {"lyapunov": near(exponent, tolerance)}


@pytest.mark.parametrize(
    ("subject", "expected"),
    [
        (flow({"x": "x^1.2/(14 + x^1.2) - x"}, {"x": 0.2}), rest(-1)),
        (flow({"x": "-x*sqrt(x) - 2*x"}, {"x": 0.2}), rest(-2)),
        (flow({"x": "(1 - x) + (1 - x)^1.5"}, {"x": 0.2}), rest(-1, 1e-4)),
        (flow({"x": "-x + y^1.5", "y": "-3*y + x^1.5"}, {"x": 0.2, "y": 0.1}), rest(-1)),
        (model({"x": "0.5*x + x^1.5"}, {"x": 0.1}), rest(np.log(0.5))),
        (flow({"x": "-x - 2 + 1/(1 + exp(-400*x))"}, {"x": -1}), rest(-1)),
        (flow({"x": "-sin(x)/x*x"}, {"x": 1}), rest(-1)),
    ],
)
def test_an_equilibrium_where_the_formula_is_delicate(subject, expected):
    check(subject, {}, expected)


@pytest.mark.parametrize("bounds", ["", POSITIVE])
def test_ratio_dependent_predation_ends_in_coexistence_or_extinction(bounds):
    subject, a = flow(RATIO, {"x": 0.5, "y": 0.3}, bounds, a=1), [1, 1.4, 1.55, 1.7, 2, 3, 8]
    found = outcome(subject, {"a": a})
    assert set(found["regime"]) == {"fixed_point"}
    # Half the trace at the inner equilibrium, and then the predator's own death rate.
    np.testing.assert_allclose(found["lyapunov"], [-0.25, -0.1, -0.04375, *[-0.5] * 4], atol=1e-3)
    assert found["x_max"][3:].max() < 1e-12
    for k, alone in enumerate(a):
        np.testing.assert_array_equal(
            outcome(subject, {"a": [alone]})["spectrum"][0], found["spectrum"][k]
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_an_angle_may_leave_0_either_way(sign):
    equations = {"th": "w", "w": "I - 0.5*w - sin(th)"}
    subject = flow(equations, {"th": 0, "w": 0}, 'periodic.th = "2*pi"', I=0)
    check(subject, {"I": [0.5 * sign]}, rest(-0.25))
    check(subject, {"I": [1.5 * sign]}, {"period_time": near(2.1072, 1e-4)})


@pytest.mark.parametrize("y", [0, 1e-9])
def test_a_variable_that_is_only_rounding_noise_does_not_keep_the_others_from_rest(y):
    # The pulls of two equal magnets cancel in y, but for the last bits of their places.
    pulls = [
        f"(y - sin({k}*pi/3))/((x - cos({k}*pi/3))^2 + (y - sin({k}*pi/3))^2 + 9)" for k in (2, 4)
    ]
    equations = {"x": "u", "y": "v", "u": "1 - x - 0.2*u", "v": f"-y - 0.2*v - {' - '.join(pulls)}"}
    check(flow(equations, {"x": 1.8, "y": y, "u": 0, "v": 0}), {}, rest(-0.1))


@pytest.mark.parametrize("y", [1e-5, 200])
def test_a_saddle_is_reached_along_its_stable_manifold_in_any_unit(y):
    check(flow({"x": "x - x^3", "y": "x^2 - y/2"}, {"x": 0, "y": y}), {}, {"regime": "unstable"})


def test_an_exponential_escape_is_not_stiffness():
    equations = {"x": "36*(y - x) + w", "y": "20*y - x*z", "z": "x*y - 3*z", "w": "1.3*w + x*z"}
    check(flow(equations, {"x": 8, "y": 10, "z": 18, "w": -1000}), {}, {"regime": "diverged"})
    check(flow({"x": "x", "y": "1 - x*y"}, {"x": 1, "y": 0}), {}, {"regime": "diverged"})
    check(flow({"x": "0.002*x"}, {"x": 1}), {}, {"regime": "diverged"})


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "x*(1 - x/1e9)", "y": "1 - x*y/1e3"},  # It saturates as it becomes stiff,
        {"x": "x*(1 - x/1e30)", "y": "2e4*(1 - y)"},  # or it was stiff before it grew.
    ],
)
def test_growth_that_levels_off_is_no_escape(equations):
    assert outcome(flow(equations, {"x": 1, "y": 0}), {})["regime"][0] != "diverged"


def test_oscillations_that_grow_until_they_underflow_have_diverged():
    equations = {"H": "R*H*exp(-H/K - a*P)", "P": "H*(1 - exp(-a*P))"}
    grid = {"R": [1.05, 1.2, 2, 3], "a": [0.02, 0.1]}
    limited = model(equations, {"H": 20, "P": 10}, R=2, a=0.05, K=1e6)
    assert "diverged" not in outcome(limited, grid)["regime"]
    equations["H"] = "R*H*exp(-a*P)"
    unlimited = model(equations, {"H": 20, "P": 10}, R=2, a=0.05)
    assert set(outcome(unlimited, grid)["regime"]) == {"diverged"}


def test_a_closed_orbit_that_underflows_has_not_diverged():
    subject = flow({"x": "x*(1 - y)", "y": "y*(x - 1)"}, {"x": 1, "y": 900})
    assert outcome(subject, {})["regime"][0] == "unresolved"


def test_weak_chaos_that_lingers_by_a_cycle():
    # A plain loop gives 0.00135, and no repeat in 1,782 peaks.
    equations = {
        "x": "y - x^3 + 3*x^2 - z + 3.1",
        "y": "1 - 5*x^2 - y",
        "z": "0.005*(4*(x + 1.6) - z)",
    }
    expected = {"regime": "chaotic", "lyapunov": near(0.00135, 4e-4)}
    check(flow(equations, {"x": -1, "y": 0, "z": 2}), {}, expected, exponents=1)


def test_a_slope_that_is_not_finite_supports_no_label():
    def step(x):
        while x > 2:  # This keeps the function opaque, and its slopes numerical.
            x -= 1
        return 1.0 if x == 1.0 else np.nan

    with pytest.warns(UserWarning, match="trace"):
        subject = rm.Model.from_function(step, state={"x": 1})
    check(subject, {}, {"regime": "unresolved", "reason": "singular"}, max_time=4000)


@pytest.mark.parametrize("bounds", ["", "bounds.h = [0, inf]"])
def test_a_tank_drains_in_a_finite_time_and_stays_empty(bounds):
    subject = flow(
        {"h": "q - c*h^n", "out": "c*h^n - out/10"}, {"h": 1, "out": 0}, bounds, q=0, c=1, n=1
    )
    found = outcome(subject, {"c": [0.001, 1], "n": [0.3, 0.5, 0.8]})
    assert set(found["regime"]) == {"fixed_point"}
    assert found["h_end"].tolist() == [0] * 6
    np.testing.assert_allclose(found["spectrum"], [[-0.1, -np.inf]] * 6)
    assert set(found["lyapunov_sign"]) == {-1}
    check(subject, {"q": [-0.1], "n": [0.5]}, {"regime": "diverged"})


def test_a_slope_on_the_edge_is_its_limit_from_inside():
    """Chebyshev's map has the slope k^2 at 1, where its formula gives 0 times infinity."""
    k, grid = np.array([0.3, 0.5, 0.9]), {"k": [0.3, 0.5, 0.9]}
    found = outcome(model({"x": "cos(k*acos(x))", "y": "y/20"}, {"x": 0.3, "y": 1}, k=1), grid)
    assert found["lyapunov"] == near(2 * np.log(k), 1e-5)
    found = outcome(flow({"x": "cos(k*acos(x)) - x"}, {"x": 1}, k=1), grid)
    assert found["lyapunov"] == near(k * k - 1, 1e-5)
    found = outcome(model({"x": "cos(2*acos(x))"}, {"x": 1}), {})
    assert found["regime"] != "fixed_point" and found["lyapunov"] == near(np.log(4), 1e-5)


def test_variables_that_vanish_together_under_roots_keep_their_ratio():
    solow = flow({"K": "0.2*K^0.3*L^0.7 - 0.05*K", "L": "-0.02*L"}, {"K": 1, "L": 1})
    check(solow, {}, REST | {"spectrum": near([-0.02, 0.3 * 0.03 - 0.05], 1e-5)})
    sexes = flow({"m": "0.4*sqrt(m*f) - m", "f": "0.4*sqrt(m*f) - f"}, {"m": 1, "f": 2})
    check(sexes, {}, rest(0.4 - 1, 1e-5))


@pytest.mark.parametrize(
    "subject",
    [
        model({"x": "min(0.75*x + max(1.5*(x - y), -10) + 20, 120)", "y": "x"}, {"x": 90, "y": 85}),
        model({"x": "max(0, x + 0.99*(1 + 0.5*sin(2*pi*t/24)) - 1)"}, {"x": 5}),
        flow({"x": "0.5*(mod(t, 24) < 2) - 0.15*(x > 0)"}, {"x": 0}),
    ],
)
def test_a_cycle_through_a_ceiling_or_an_empty_store_forgets_everything(subject):
    check(subject, {}, {"regime": "periodic", "lyapunov": -np.inf})


def test_a_tank_that_is_refilled_forgets_its_past():
    # It gains 1 - sqrt(h) for a time 1 in every 10, and then drains within 2 sqrt(h).
    subject = flow({"h": "(mod(t, 10) < 1) - sqrt(h)"}, {"h": 0})
    check(subject, {}, {"period_time": 10, "lyapunov_sign": -1, "h_max": near(0.48761, 1e-4)})


@pytest.mark.parametrize("bounds", ["", "bounds.B = [0, inf]"])
def test_a_stock_that_a_quota_exhausts_stays_at_0(bounds):
    subject = flow({"B": "0.4*B*(1 - B/1e6) - H*(B > 0)"}, {"B": 8e5}, bounds, H=0)
    found = outcome(subject, {"H": [7.5e4, 1.2e5, 3e5]})
    assert set(found["regime"]) == {"fixed_point"}
    np.testing.assert_allclose(found["B_end"], [7.5e5, 0, 0])
    np.testing.assert_allclose(found["lyapunov"], [-0.2, -np.inf, -np.inf])


def test_a_rate_that_is_infinite_at_time_0_may_have_a_finite_integral():
    found = outcome(flow({"X": "-X*b/300*(t/300)^(b - 1)"}, {"X": 1}, b=0.5), {})
    assert found["X_end"][0] == pytest.approx(np.exp(-((found["elapsed"][0] / 300) ** 0.5)))


def test_a_cycle_far_below_the_initial_condition_is_no_extinction():
    # Gompertz growth is linear in ln N, so any dose gives a cycle with the exponent -0.01.
    subject = flow({"N": "0.01*N*log(1e12/N) - d*N*(mod(t, 21) < 1)"}, {"N": 1e6}, d=1)
    found = outcome(subject, {"d": [3, 10, 15, 30]})
    assert set(found["regime"]) == {"periodic"}
    np.testing.assert_allclose(found["lyapunov"], -0.01, 1e-4)


def test_a_pole_under_a_mod_has_no_limit():
    """The Gauss map takes these to 0, where it is undefined."""
    found = outcome(model({"x": "mod(1/x, 1)"}, {"x": 0.5}), {"x_0": [0.5, 0.25, 0.1]})
    assert set(found["regime"]) == {"diverged"}


def test_an_equilibrium_that_is_neared_as_a_power_of_time_has_no_sign():
    rod = flow({"x": "sin(x)^2"}, {"x": 0.3}, 'periodic = {x = "2*pi"}')
    found = outcome(rod, {})
    assert found["regime"] == "fixed_point"
    assert found["lyapunov_sign"] == 0
    assert abs(found["lyapunov"]) < found["lyapunov_error"] < 1e-3


def test_an_equilibrium_far_below_the_initial_condition_has_its_own_exponent():
    growth = flow({"m": "a * m^(2/3) - 0.3*m"}, {"m": 1}, "bounds = {m = [0, inf]}", a=1)
    found = outcome(growth, {"a": [1, 1e-3, 1e-5, 1e-6, 1e-7]})
    np.testing.assert_allclose(found["lyapunov"], -0.1, rtol=1e-6)
    radicals = flow({"R": "source - 2e7 * R^2"}, {"R": 1e-3}, source=0)
    found = outcome(radicals, {"source": (sources := np.array([1e-12, 1e-24]))})
    np.testing.assert_allclose(found["lyapunov"], -2 * np.sqrt(2e7 * sources), rtol=1e-6)


def test_an_equilibrium_just_below_a_share_of_1_has_the_exponent_of_its_mirror_image():
    rate = "s*(1 - x)*x^a - (1 - s)*x*(1 - x)^a"
    languages, a = flow({"x": rate}, {"x": 0.5}, a=1, s=0.6), np.array([0.97, 0.975, 0.98])
    for s in (0.4, 0.6):
        found = outcome(languages, {"a": a, "s": s})
        np.testing.assert_allclose(found["lyapunov"], -0.6 * (1 - a), rtol=1e-4)


def test_the_zero_root_of_a_conserved_quantity_has_no_sign_under_a_delay():
    tracer = flow({"C": "(delay(C, d) - C)/2"}, {"C": 1}, "history = {C = 0}", d=1)
    found = outcome(tracer, {"d": (delays := np.array([0.5, 1, 2, 3, 5, 10]))})
    assert set(found["regime"]) == {"fixed_point"}
    assert not found["lyapunov_sign"].any()
    np.testing.assert_allclose(found["C_end"], 1 / (1 + delays / 2), rtol=1e-6)


@pytest.mark.parametrize("guard", ["max(m, 0)", "max(0, m)"])
def test_a_guard_at_zero_leaves_the_slope_of_the_side_that_is_visited(guard):
    decay = flow({"m": f"-k * {guard}"}, {"m": 1}, "bounds = {m = [0, inf]}", k=1)
    found = outcome(decay, {"k": (k := np.array([0.01, 0.1, 1]))})
    np.testing.assert_allclose(found["lyapunov"], -k, rtol=1e-6)
    found = outcome(model({"m": f"k * {guard}"}, {"m": 1}, k=1), {"k": k / 2})
    np.testing.assert_allclose(found["lyapunov"], np.log(k / 2), rtol=1e-6)


@pytest.mark.parametrize("force", ["sign(v) - x - v/10", "-4*sin(sign(x)/4 - x)"])
def test_an_initial_condition_at_rest_on_a_jump_is_not_judged_by_its_slopes(force):
    """They would call a relay clock's rest stable, and an upright rocking block unstable."""
    found = outcome(flow({"x": "v", "v": force}, {"x": 0, "v": 0}), {})
    assert (found["regime"], found["reason"]) == ("unresolved", "singular")


def test_an_infinite_slope_at_a_fixed_point_gives_an_infinite_exponent():
    root = rm.Model.from_function(lambda x, a: a * np.sqrt(x), state={"x": 0}, parameters={"a": 1})
    found = outcome(root, {"x_0": [0, 0.5]})
    assert list(found["regime"]) == ["unstable", "fixed_point"]
    assert found["lyapunov"] == pytest.approx([np.inf, np.log(0.5)])


def test_a_spiral_whose_event_stalls_at_the_largest_float_has_diverged():
    idle = event('when = "y/2 > -0.15"', y="y")
    spiral = flow({"x": "0.000243*(x - y)", "y": "0.000243*(x + y)"}, {"x": 1, "y": 0}, idle)
    check(
        spiral, {}, {"regime": "diverged"}, transient=2057613.1687242799, window=4115226.3374485597
    )
