"""Equilibria and cycles, from candidates made by hand, on both sides of each threshold."""

import numpy as np
import pytest
from handmade import cell, returns, stage, verdicts
from known import flow, model

from regimap.orbits import newton
from regimap.orbits.closed import Cycles
from regimap.orbits.description import describe
from regimap.orbits.stationary import Equilibria
from regimap.regimes.checks import cycle, equilibrium, stability
from regimap.regimes.outputs import Regime


def linear(multiplier, initial=2.0):
    return model({"x": "1 + m*(x - 1)"}, {"x": initial}, m=multiplier)


def closed(subject, x, period=1):
    system, _, batch = cell(subject, x)
    return Cycles(system, batch.without_tangents(), np.full(1, float(period)), np.ones(1))


@pytest.mark.parametrize(
    ("multiplier", "offset", "distance", "expected"),
    [
        (0.5, 1e-6, 9e-7, "attracting"),
        (0.5, 1e-6, 2e-6, ""),  # no candidate
        (0.99, 9e-6, 1e-7, "attracting"),
        (0.99, 2e-5, 2e-7, ""),  # too far for the linear part
        (-1 + 2e-6, 1e-7, 2e-7, "attracting"),
        (-1 + 5e-7, 1e-7, 2e-7, ""),  # neutral, and not arrived
        (1, 0, 0, "recurrent"),
    ],
)
def test_a_fixed_point_of_a_linear_map(multiplier, offset, distance, expected):
    evidence = stage(linear(multiplier), 1 + offset, returns(1, distance))
    assert verdicts(cycle.check, evidence) == expected


@pytest.mark.parametrize(("max_period", "expected"), [(3, "attracting"), (2, "")])
def test_a_return_after_max_period_is_not_tried(max_period, expected):
    evidence = stage(linear(0.5), 1, returns(3, 0), max_period=max_period)
    assert verdicts(cycle.check, evidence) == expected


@pytest.mark.parametrize(("offset", "expected"), [(1e-7, "attracting"), (9e-6, "")])
def test_beside_a_bifurcation_the_multiplier_must_be_the_cycles_own(offset, expected):
    subject = model({"x": "x - 1e-5*(x - 1) - (x - 1)^2"}, {"x": 2})
    assert verdicts(cycle.check, stage(subject, 1 + offset, returns(1, 1e-9))) == expected


@pytest.mark.parametrize(("initial", "expected"), [(1, "recurrent"), (2, "perturb")])
def test_a_repelling_point_counts_only_if_the_orbit_began_there(initial, expected):
    assert verdicts(cycle.check, stage(linear(3, initial), 1, returns(1, 0))) == expected


@pytest.mark.parametrize(("y", "expected"), [(1, "recurrent"), (1.5, "perturb")])
def test_a_saddle_counts_only_from_its_stable_manifold(y, expected):
    saddle = model({"x": "1 + (x - 1)/2", "y": "1 + 3*(y - 1)"}, {"x": 2, "y": y})
    assert verdicts(cycle.check, stage(saddle, [1, 1], returns(1, 0))) == expected


def test_newtons_method_closes_a_repelling_cycle_and_keeps_its_complex_multipliers():
    focus = model({"x": "1 + (x - 1) - (y - 1)", "y": "1 + (x - 1) + (y - 1)"}, {"x": 2, "y": 2})
    found = newton.close(guess := closed(focus, [1 + 1e-6, 1]))
    assert found.converged
    np.testing.assert_allclose(found.x[:, 0], [1, 1], atol=1e-14)
    multipliers = guess.through(found.x, found.period).linearise().eigenvalues
    np.testing.assert_allclose(np.sort_complex(multipliers[:, 0]), [1 - 1j, 1 + 1j])
    assert found.margin == pytest.approx(1 - 2**0.5)


@pytest.mark.parametrize(
    ("rate", "extent", "expected"),
    [(-1, 9e-4, "attracting"), (-1, 2e-3, ""), (1, 9e-4, ""), (0, 1e-8, "recurrent")],
)
def test_an_equilibrium_of_a_linear_flow(rate, extent, expected):
    subject = flow({"x": "k*(x - 1)"}, {"x": 2}, k=rate)
    assert verdicts(equilibrium.check, stage(subject, 1 + 1e-4, returns(extent=extent))) == expected


@pytest.mark.parametrize(("extent", "expected"), [(1, "attracting"), (1e-3, "")])
def test_a_flows_correction_must_be_small_beside_its_orbit(extent, expected):
    hopf = flow(
        {"x": "x - y - x*r", "y": "x + y - y*r"}, {"x": 1, "y": 1}, 'define.r = "x^2 + y^2"'
    )
    x = (1 + 5e-5) * np.array([0.6, 0.8])
    closest = returns(2 * np.pi, 5e-5, number=1, extent=extent)
    assert verdicts(cycle.check, stage(hopf, x, closest)) == expected


def label(orbits, attracting=False):
    with np.errstate(all="ignore"):
        _, found = stability.outputs(describe(orbits, 1, 2000), np.array([attracting]), 1e5)
    return Regime(found["regime"][0]).name, found["period"][0]


def test_the_regime_of_a_closed_orbit():
    assert label(closed(linear(0.5), 1, period=6)) == ("fixed_point", 1)
    assert label(closed(linear(-1), 1.5, period=6)) == ("periodic", 2)
    assert label(closed(linear(-1), 1 + 1e-8, period=2)) == ("fixed_point", 1)
    assert label(closed(linear(1 + 5e-7), 1)) == ("fixed_point", 1)
    assert label(closed(linear(1 + 2e-6), 1)) == ("unstable", 1)
    assert label(closed(linear(2), 1), attracting=True) == ("unresolved", 0)
    system, _, batch = cell(flow({"x": "1 - x"}, {"x": 1}))
    assert label(Equilibria.at(system, batch.without_tangents())) == ("fixed_point", 1)
