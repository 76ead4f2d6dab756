"""The papers' values, closed forms, and values from plain loops written apart from regimap."""

from dataclasses import replace
from math import inf, log

import numpy as np
import pytest
from known import check, near, outcome
from scipy.optimize import fsolve

from regimap.models.model import Model

LONG = {"window": 200_000}


def f(a11, a12, a22, x, q):
    return {"a11": a11, "a12": a12, "a22": a22, "x_0": x, "q_0": q}


def genes(r11, r12, r22, c, start=(1, 1, 0.05, 0.05), **more):
    starts = dict(zip(("x_0", "y_0", "q_0", "p_0"), start, strict=True))
    return {"r11": r11, "r12": r12, "r22": r22, "c": c} | starts | more


def cycle(period, **more):
    return {"regime": "periodic" if period > 1 else "fixed_point", "period": period} | more


def chaos(**more):
    return {"regime": "chaotic", "period": 0, "lyapunov_sign": 1} | more


def torus(**more):
    return {"regime": "quasiperiodic", "period": 0, "lyapunov_sign": 0} | more


BASINS = {"R11": 2.3, "R12": 1, "R22": 5.69, "K11": 1, "K12": 2.2, "K22": 0.8}
Q_SWINGS = {"q_min": near(0.043438, 1e-6), "q_max": near(0.956562, 1e-6)}

# fmt: off
KNOWN = [
    ("logistic", {"r": 2.995, "x_0": 0.4}, cycle(1), {}),
    ("logistic", {"r": 2.999, "x_0": 0.4}, cycle(1, x_mean=near(1 - 1 / 2.999, 1e-12)), {}),
    ("logistic", {"r": 3.449, "x_0": 0.4}, cycle(2), {}),
    ("logistic", {"r": 3.2, "x_0": 0.4}, cycle(2, lyapunov=near(-0.916291, 1e-6), rotation=0.5), {}),
    ("logistic", {"r": 4, "x_0": 0.4}, chaos(lyapunov=near(log(2), 0.005)), {}),
    ("logistic", {"r": 2, "x_0": 0.4}, cycle(1, lyapunov=-inf, lyapunov_sign=-1), {}),
    ("logistic", {"r": 4, "x_0": 0.5}, chaos(x_mean=near(0.5, 0.03)), {}),
    ("logistic", {"r": 4.1, "x_0": 0.4}, {"regime": "diverged", "period": 0}, {}),
    ("ricker", {"a": 18}, chaos(lyapunov=near(0.363, 0.003)), LONG),
    ("ricker", {"a": 20}, chaos(lyapunov=near(0.385, 0.003)), LONG),
    ("f_selection_logistic", f(3.9, 3.9, 1.9, 0.01, 0.01), chaos(spectrum=near([0.496, 0], 0.003)), LONG),
    ("f_selection_logistic", f(3.9, 2.9, 1.9, 0.01, 0.01), chaos(spectrum=near([0.497, -0.296], 0.003)), LONG),
    ("f_selection_logistic", f(3.9, 1.9, 1.9, 0.01, 0.01), chaos(spectrum=near([0.494, -0.72], 0.004)), LONG),
    ("f_selection_logistic", f(3.9, 3.9, 1.9, 0.01, 0.01), chaos(n_positive=1), {}),
    ("f_selection_ricker", f(14, 8, 2, 1, 0.001), cycle(4, spectrum=near([-0.0827, -0.5596], 1e-4)), {}),
    ("f_selection_ricker", f(18, 10, 2, 1, 0.001), chaos(spectrum=near([0.363, -0.5878], 0.003), q_min=near(1, 1e-9)), LONG),
    ("f_selection_ricker", f(10, 30, 2, 1, 0.001), chaos(spectrum=near([0.370, -1.0116], 0.003), q_mean=near(0.583333, 1e-6), q_period=1, x_period=0), LONG),
    ("rk_selection", {"R12": 2.5, "R22": 4, "K12": 3}, chaos(spectrum=[near(0.465, 0.004), near(2.5 * (1 - 3.35 / 3), 1e-4)], q_min=near(1, 1e-9)), LONG),
    ("rk_selection", BASINS | {"x_0": 1, "q_0": 0.5}, cycle(1, x_end=near(1.193163, 1e-6), q_end=near(0.618015, 1e-6)), {}),
    ("rk_selection", BASINS | {"x_0": 0.11220768, "q_0": 0.03212453}, cycle(6), {}),
    ("two_age", {"x_0": 0.01, "y_0": 0.01}, cycle(4, spectrum=near([-0.0055, -1.6465], 1e-4), y_max=near(3.9257, 1e-4)), {}),
    ("two_age", {"x_0": 0.01, "y_0": 15}, chaos(lyapunov=near(0.135, 0.003), y_max=near(14.58, 0.01)), LONG),
    ("two_age_selection", genes(28, 15, 2, 0.1, rho=1.2), cycle(4, q_min=near(1, 1e-9), lyapunov=near(-0.2514, 1e-4)), {}),
    ("two_age_selection", genes(18, 10, 2, 0.1, rho=0.2), torus(spectrum=near([0, -0.204, -0.266, -0.490], 0.002)), {}),
    ("two_age_selection", genes(10, 25, 3, 0.1, rho=0.2), torus(q_mean=near(0.594595, 1e-6), q_period=1), {}),
    ("two_age_selection", genes(5, 2, 5, 0.05, (1, 1, 0.05, 0.95), rho=0.2), cycle(2, x_period=1, y_period=1, q_period=2, **Q_SWINGS), {}),
    ("two_age_survival_selection", genes(1.1, 2.7871, 1.05, 0.8, (0.894852, 0.620424, 0.507301, 0.507301)), cycle(7, q_period=1), {}),
    ("two_age_survival_selection", genes(1.1, 2.7871, 1.05, 0.8, (1.205098, 0.585596, 0.552171, 0.582438)), {"period": 0, "q_period": 0}, {}),
    ("two_age_survival_selection", genes(1.1, 2.82, 1.05, 0.8, (0.536192, 0.035511, 0.446056, 0.069309)), cycle(14), {}),
    ("two_age_survival_selection", genes(1.1, 2.82, 1.05, 0.8, (0.961571, 0.653788, 0.601373, 0.655569)), cycle(111), {}),
    ("henon", {"a": 1.4, "b": 0.3}, chaos(spectrum=near([0.4192, -1.6232], 0.002), n_positive=1), LONG),
]
# fmt: on


@pytest.mark.parametrize(("name", "cell", "expected", "settings"), KNOWN)
def test_known_cell(name, cell, expected, settings):
    check(name, cell, expected, **settings)


LOGISTIC_DOUBLINGS = [3, 3.4494897, 3.5440904, 3.5644073, 3.5687594]


def test_no_wrong_period_in_the_logistic_cascade():
    r = np.linspace(2.5, 3.5687, 4000)
    found = outcome("logistic", {"r": r, "x_0": 0.4})
    resolved = found["regime"] != "unresolved"
    expected = 2 ** np.searchsorted(LOGISTIC_DOUBLINGS, r)
    np.testing.assert_array_equal(found["period"][resolved], expected[resolved])
    assert resolved.mean() >= 0.998


@pytest.mark.parametrize(
    ("name", "key", "doublings"),
    [
        ("logistic", "r", LOGISTIC_DOUBLINGS),
        ("ricker", "a", [7.389056, 12.50924, 14.24425, 14.65268]),
    ],
)
def test_close_to_a_doubling_a_period_is_right_or_withheld(name, key, doublings):
    offsets = np.r_[-(10.0 ** np.arange(-4, -7, -1)), 10.0 ** np.arange(-6, -3)]
    values = np.outer(doublings, 1 + offsets).ravel()
    found = outcome(name, {key: values})
    resolved = found["regime"] != "unresolved"
    expected = 2 ** np.searchsorted(doublings, values)
    np.testing.assert_array_equal(found["period"][resolved], expected[resolved])
    assert resolved.reshape(-1, 6)[:, [0, -1]].all()


def test_edges_of_the_period_three_window():
    found = outcome("logistic", {"r": [3.8284, 3.82845, 3.84145, 3.84155], "x_0": 0.4})
    assert found["period"].tolist() == [0, 3, 3, 6]
    assert found["regime"][0] == "chaotic"


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("logistic", {"r": np.linspace(3.5699, 4, 30_000)}),
        ("ricker", {"a": np.linspace(14.7, 30, 20_000)}),
        ("henon", {"a": np.linspace(0.9, 2, 300), "b": np.linspace(-0.3, 0.3, 60)}),
    ],
)
def test_weak_chaos_is_no_torus(name, grid):
    # A smooth map of an interval has no torus, and nor has one that shrinks all areas.
    regime = outcome(name, grid)["regime"]
    assert "quasiperiodic" not in regime
    assert np.mean(regime == "unresolved") < 0.005


def test_henon_exponents_add_up_to_ln_b():
    found = outcome("henon", {"a": np.linspace(0.1, 1.4, 60), "b": 0.3})
    np.testing.assert_allclose(found["spectrum"].sum(1), log(0.3), atol=1e-9)


def test_a_torus_is_born_at_three_minus_two_c():
    for c in (0.3, 0.8):
        found = outcome("two_age_survival", {"r": 3 - 2 * c + np.array([-0.003, 0.003]), "c": c})
        assert found["regime"].tolist() == ["fixed_point", "quasiperiodic"]


def test_a_torus_is_born_under_survival_selection():
    grid = genes(1.1, [1.7235, 1.7246], 1.05, 0.8, (0.8, 0.55, 0.5, 0.5))
    found = outcome("two_age_survival_selection", grid, max_time=2_000_000)
    assert found["regime"].tolist() == ["fixed_point", "quasiperiodic"]


def test_the_trap_divides_the_basins():
    border = (2 - 5) / (2 * 2 - 6 - 5)
    found = outcome("f_selection_ricker", f(6, 2, 5, 1, [border - 1e-6, border + 1e-6]))
    assert found["q_end"].tolist() == near([0, 1], 1e-12)


@pytest.mark.parametrize("name", ["genotypes", "genotypes_conserving"])
def test_genotypes(name):
    found = outcome(name, {"s1": 5, "s2": 14, "s3": 4, "K": 1000})
    assert found["period"] == 2
    assert found["q1_mean"] + found["q2_mean"] / 2 == near(10 / 19, 1e-9)
    starts = {"q1_0": 0.5, "q2_0": 0.3, "q3_0": 0.2}
    check(name, {"s1": 12, "s2": 1, "s3": 12, "K": 1000} | starts, cycle(4, q1_min=near(1, 1e-9)))


def test_shares_of_the_rk_plane():
    axis = np.linspace(0.1, 5, 100)
    grid = {"R12": axis, "R22": axis, "K12": 3, "K22": 1.46, "K11": 3.35, "R11": 3.4}
    found = outcome("rk_selection", grid | {"x_0": 0.1, "q_0": 0.2})
    polymorphic = (found["q_min"] <= 1 - 1e-6) & (found["q_max"] >= 1e-6)
    shares = [100 * np.mean(polymorphic & (found["period"] == p)) for p in (2, 4, 8, 3, 5)]
    assert shares == near([10.2, 1.05, 1.04, 0.72, 0.32], 0.06)
    assert 100 * polymorphic.mean() == near(23, 0.6)
    assert np.mean(found["regime"] == "unresolved") <= 0.01
    assert np.mean(found["regime"] == "quasiperiodic") > 0.005
    for transient, share in [(20_000, 21), (200_000, 20)]:
        thin = grid | {"x_0": 0.1, "q_0": 0.2}
        found = outcome("rk_selection", thin, transient=transient, exponents=1)
        assert 100 * np.mean(found["q_min"] <= 1 - 1e-6) == near(share, 0.7)


def test_exponents_of_the_rk_fixed_point_are_its_eigenvalues():
    def step(state):
        x, q = state
        a, b, c = (np.exp(R * (1 - x / K)) for R, K in ((2.3, 1), (1, 2.2), (5.69, 0.8)))
        w = a * q * q + 2 * b * q * (1 - q) + c * (1 - q) ** 2
        return np.array([w * x, q * (a * q + b * (1 - q)) / w])

    point = fsolve(lambda state: step(state) - state, [1.19, 0.62], xtol=1e-13)
    jacobian = [step(point + 1e-20j * axis).imag / 1e-20 for axis in np.eye(2)]
    exact = sorted(np.log(abs(np.linalg.eigvals(jacobian))), reverse=True)
    assert exact == near([-0.8684, -1.8811], 1e-4)
    check("rk_selection", BASINS | {"x_0": 1, "q_0": 0.5}, {"spectrum": near(exact, 1e-9)})


def test_without_bounds_a_third_of_the_cube_runs_off():
    unbounded = replace(Model.load("two_age_survival_selection"), bounds={})
    starts = {f"{x}_0": "uniform(0, 1)" for x in "xyqp"} | {"seed": np.arange(3000)}
    found = outcome(unbounded, genes(1.1, 2.7871, 1.05, 0.8) | starts, exponents=1, max_time=4000)
    assert np.mean(found["regime"] == "diverged") == near(1 / 3, 0.05)


def test_shares_of_starts():
    starts = {"x_0": np.linspace(0.01, 3, 150), "q_0": np.linspace(0.01, 0.99, 150)}
    assert np.mean(outcome("rk_selection", BASINS | starts)["period"] == 6) == near(0.016, 0.003)
    starts = {"x_0": np.linspace(0.5, 59.5, 60), "y_0": np.linspace(0.5, 39.5, 40)}
    assert np.mean(outcome("two_age", starts)["regime"] == "chaotic") == near(0.7, 0.04)


@pytest.mark.parametrize(("rho", "exponents"), [(0.8, [0.116, 0.439]), (0.5, [0.143])])
def test_coexisting_attractors(rho, exponents):
    starts = {"x_0": np.linspace(0.01, 40, 12), "y_0": np.linspace(0.01, 15, 12)}
    found = outcome("two_age", starts | {"rho": rho}, window=50_000)
    chaotic = found["regime"] == "chaotic"
    gaps = abs(found["lyapunov"][chaotic, None] - exponents)
    assert gaps.min(1).max() < 0.01
    assert gaps.min(0).max() < 0.003
    assert set(found["regime"][~chaotic]) == ({"fixed_point"} if rho == 0.5 else set())
