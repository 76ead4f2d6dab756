"""Delay equations, against the method of steps, Lambert's W and published values."""

from math import factorial, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import check, check_any_company, flow, near, outcome
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import regimap as rm
from regimap.regimes.preparation.cells import groups

HUTCHINSON = flow({"x": "r*x*(1 - delay(x, tau))"}, {"x": 0.5}, r=1, tau=1)
MACKEY_GLASS = flow({"x": "0.2*delay(x, tau)/(1 + delay(x, tau)^10) - 0.1*x"}, {"x": 0.9}, tau=17)
LINEAR = flow({"x": "-delay(x, tau)"}, {"x": 1}, tau=1)


def started(subject, grid, **options):
    sweep = rm.Sweep(subject, grid, **options)
    (group,) = groups(sweep.model, sweep.settings, sweep.habitat, sweep.cells())
    return group.start()


def by_steps(t, tau):
    """The solution of x' = -x(t - tau) from a constant 1."""
    return sum(
        (-1) ** k * (t - (k - 1) * tau) ** k / factorial(k)
        for k in range(min(int(t / tau) + 2, 60))
    )


def test_orbits_are_those_of_the_method_of_steps_however_short_the_delay():
    delays = [1, 0.37, 0.05, 3e-3, 1e-5, 1e-9]
    system, batch = started(LINEAR, {"tau": [*delays, 0]})
    found = system.record(batch, 7, spacing=0.5)[:, 0]
    truth = [[*(by_steps(t, tau) for tau in delays), np.exp(-t)] for t in 0.5 * np.arange(7)]
    np.testing.assert_allclose(found, truth, atol=2e-7)


def test_a_short_delay_takes_about_as_many_steps_as_none():
    subject = flow({"x": "y", "y": "(1 - x^2)*y - delay(x, tau)"}, {"x": 1, "y": 0}, tau=0)
    system, batch = started(subject, {"tau": [0, 1e-8, 1e-4]})
    system.run(batch, 100)
    assert batch.history.last.max() < 1.5 * batch.history.last.min()


def test_the_error_falls_with_the_fifth_power_of_the_step():
    subject = flow({"x": "-delay(x, pi/2)"}, {"x": 1}, '[history]\nx = "cos(t)"')
    errors, steps = [], []
    for rtol in (1e-6, 1e-9):
        system, batch = started(subject, {}, rtol=rtol, atol=rtol)
        first = batch.history.last[0]
        values = system.record(batch, 100, spacing=1)[:, 0, 0]
        errors.append(abs(values - np.cos(np.arange(100))).max())
        steps.append(batch.history.last[0] - first)
    assert np.log(errors[0] / errors[1]) / np.log(steps[1] / steps[0]) == near(5, 0.5)


def test_a_history_may_end_elsewhere_than_the_orbit_starts():
    system, batch = started(flow({"x": "-delay(x, 1)"}, {"x": 1}, '[history]\nx = "0"'), {})
    found = system.record(batch, 4, spacing=1)[:, 0, 0]
    np.testing.assert_allclose(found, [1, 1, 0, -0.5], atol=1e-12)


def test_two_delays_on_a_ring_are_as_scipy_steps_them():
    subject = flow({"x": "x*(1.5 - delay(x, 1)) + 0.4*inflow(delay(x, 0.5))"}, {"x": 1})
    for sites in (3, 21, 70):
        start, pieces = 1 + 0.5 * np.sin(np.arange(sites)), []

        def past(t, start=start, pieces=pieces):
            return start if t <= 0 else pieces[min(int(t / 0.5), len(pieces) - 1)](t)

        def rates(t, x, past=past):
            late = past(t - 0.5)
            return x * (1.5 - past(t - 1)) + 0.2 * (np.roll(late, 1) + np.roll(late, -1) - 2 * late)

        for t in 0.5 * np.arange(12):
            options = {"dense_output": True, "rtol": 1e-11, "atol": 1e-12}
            pieces.append(solve_ivp(rates, (t, t + 0.5), past(t), "DOP853", **options).sol)
        system, batch = started(subject, {"x_0": "1 + 0.5*sin(site)"}, habitat={"shape": [sites]})
        system.run(batch, 6)
        np.testing.assert_allclose(batch.x[:, 0], past(6), rtol=1e-6)


def test_an_equilibriums_exponents_are_lamberts():
    rate = np.array([0.2, 1, 1.5])
    found = outcome(HUTCHINSON, {"r": rate / 2, "tau": 2}, exponents=4)
    roots = np.array([lambertw(-rate, k) for k in (0, -1, 1, -2)]).T / 2
    assert set(found["regime"]) == {"fixed_point"}
    np.testing.assert_allclose(found["spectrum"], roots.real, rtol=1e-6)
    np.testing.assert_allclose(found["rotation"], abs(roots[:, 0].imag) / (2 * pi), atol=1e-8)
    np.testing.assert_allclose(outcome(HUTCHINSON, {"tau": [0, 1e-9]})["lyapunov"], -1, rtol=1e-7)


def test_hutchinsons_cycle():
    expected = {"period": 1, "period_time": near(4.4027, 1e-4), "x_min": near(0.0685, 1e-4)}
    expected |= {"x_max": near(2.9018, 1e-4), "spectrum": [near(0, 1e-5), near(-0.55, 0.005)]}
    check(HUTCHINSON, {"r": 2}, expected, exponents=2)
    found = outcome(HUTCHINSON, {"r": [pi / 2 - 0.02, pi / 2 + 0.02]})
    assert found["regime"].tolist() == ["fixed_point", "periodic"]


def test_a_steep_cycle_is_measured_on_itself():
    """Along a cycle the exponent is 0. These fall to a millionth between their peaks."""
    grid = {"r": np.linspace(1.9, 2, 4), "tau": np.linspace(1.4, 1.5, 4)}
    ds = rm.run(rm.Sweep("hutchinson", grid, exponents=2))
    assert (ds.period == 1).all() and (abs(ds.lyapunov) < 1e-3).all()
    assert (ds.spectrum[..., 1] < -1).all()


def test_mackey_and_glass_at_rest_and_on_cycles():
    found = outcome(MACKEY_GLASS, {"tau": [4, 7, 14]}, exponents=2, transient=5000, window=10_000)
    assert found["regime"].tolist() == ["fixed_point", "periodic", "periodic"]
    assert found["period_time"][1:] == pytest.approx([22.958, 83.349], abs=1e-3)
    assert found["x_peaks"][1:].tolist() == [1, 2]
    published = [[-0.02487] * 2, [0, -0.141], [0, -0.0075]]
    np.testing.assert_allclose(found["spectrum"], published, atol=6e-4)


def test_mackey_and_glass_in_chaos_and_hyperchaos():
    """A vector of orbits costs no more than one, and their mean scatters less."""
    grid = {"tau": [17, 30], "x_0": np.linspace(0.7, 1.1, 4)}
    found = outcome(MACKEY_GLASS, grid, exponents=3, transient=2000, window=30_000)
    assert set(found["regime"]) == {"chaotic"}
    published = [[0.0052, 0, -0.039], [0.0071, 0.0022, 0]]
    np.testing.assert_allclose(found["spectrum"].reshape(2, 4, 3).mean(1), published, atol=6e-4)


def test_a_delayed_relay_has_the_period_four():
    expected = {"period_time": near(4, 1e-8), "x_max": near(1, 1e-8), "lyapunov_sign": 0}
    check(flow({"x": "-sign(delay(x, 1))"}, {"x": 0.3}), {}, expected)


def test_a_forced_delay_equation_has_a_negative_exponent():
    subject = flow({"x": "sin(t) - delay(x, 1)"}, {"x": 0})
    amplitude = 1 / abs(1j + np.exp(-1j))
    expected = {"period_time": near(2 * pi, 1e-9), "x_max": near(amplitude, 1e-5)}
    check(subject, {}, expected | {"lyapunov": near(lambertw(-1).real, 0.005)})


def test_a_lull_between_two_echoes_is_no_attractor():
    equations = {"x": "y", "y": "(delay(z, 4000) - x^2)*y - x", "z": "-z"}
    found = outcome(flow(equations, {"x": 1, "y": 0, "z": 1}), {}, max_time=3000)
    assert found["regime"].item() == "unresolved"


def test_a_section_and_a_tail_go_on_from_the_whole_state():
    found = outcome(MACKEY_GLASS, {"tau": [14]}, section={"peaks": "x"}, tail=4)
    (peaks,) = found["x_tail"]
    assert found["period"].item() == 2
    np.testing.assert_allclose(peaks[:2], peaks[2:], rtol=1e-4)
    assert peaks.max() == near(found["x_max"].item(), 1e-4)


@settings(max_examples=3)
@given(st.data())
def test_a_cell_has_the_same_bits_whatever_delays_its_neighbours_have(data):
    grid = {"tau": [0, 1e-3, *np.linspace(2, 60, 10)]}
    check_any_company(rm.Sweep(MACKEY_GLASS, grid, exponents=2, max_time=4000, tail=3), data, 4)


def test_a_square_wave_whose_returns_are_blurred_is_no_torus():
    """With monotone feedback there is none: Mallet-Paret and Sell (1996)."""
    subject = flow({"x": "100*(1 - x - 0.9*delay(x, 1)^2)"}, {"x": 0.3})
    assert outcome(subject, {}, max_time=3500)["regime"].item() != "quasiperiodic"


def test_a_strongly_negative_exponent_is_not_hidden_by_the_others():
    """A variable that only follows the past leaves Rössler's spectrum as it is."""
    equations = {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - 5.7)"}
    subject = flow(equations | {"f": "(delay(x, 0.1) - f)/10"}, {"x": 1, "y": 1, "z": 0, "f": 0})
    spectrum = [near(0.0714, 0.01), near(0, 0.005), near(-0.1, 1e-4), near(-5.394, 0.02)]
    check(subject, {}, {"spectrum": spectrum})


def test_the_spectrum_does_not_depend_on_units():
    equations = {"x": "s*(-y - z)", "y": "x/s + 0.2*y", "z": "0.2 + z*(x/s - 5.7)"}
    equations["f"] = "(delay(y, 0.001) - f)/10"
    subject = flow(equations, {"x": 0, "y": 1, "z": 0, "f": 0}, s=1)
    spectra = outcome(subject, {"s": [1e-8, 1e-4, 1e-2, 1e8]})["spectrum"]
    assert spectra[:, 0] == near(0.0714, 0.015) and spectra[:, 1] == near(0, 0.005)
    assert spectra[:, 2] == near(-0.1, 0.005) and spectra[:, 3] == near(-5.394, 0.03)


def test_a_growing_sway_diverges_although_its_sine_stalls_the_tangent():
    """At this gain the linear part has the roots 1.0 +- 4.2i."""
    rates = {"x": "v", "v": "9.81*sin(x) - 25*delay(x, 0.2) - 4*delay(v, 0.2)"}
    check(flow(rates, {"x": 0.01, "v": 0}), {}, {"regime": "diverged"})


def test_a_late_return_that_is_exact_by_luck_makes_no_long_period():
    """An odd feedback has a cycle of four delays, which here also ends with the window."""
    feedback = flow({"x": "-1.6*tanh(delay(x, 1))"}, {"x": 1e-9})
    check(feedback, {}, {"regime": "periodic", "period": 1, "period_time": near(4, 1e-6)})
