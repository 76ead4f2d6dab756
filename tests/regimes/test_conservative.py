"""Closed orbits of conservative flows, which no force holds against an integrator's error."""

import numpy as np
import pytest
from known import flow, outcome
from scipy.special import ellipk

DIMER = flow(
    {"z": "-sqrt(1 - z*z)*sin(p)", "p": "L*z + z/sqrt(1 - z*z)*cos(p)"}, {"z": 0.6, "p": 0}, L=1
)


def period_of_dimer(strength):
    """z solves Duffing's equation z'' = (H L - 1) z - L^2 z^3 / 2, where H is the energy."""
    linear, cubic = (0.18 * strength - 0.8) * strength - 1, (0.6 * strength) ** 2 / 2
    m = cubic / (2 * (cubic - linear))
    through_zero = 4 * ellipk(np.minimum(m, 1)) / np.sqrt(cubic - linear)
    return np.where(m < 1, through_zero, 2 * ellipk(np.minimum(1 / m, 1)) / np.sqrt(cubic / 2))


@pytest.mark.parametrize(("rtol", "tolerance"), [(1e-8, 1e-3), (1e-11, 1e-5)])
def test_orbits_beside_a_separatrix_keep_their_side_and_their_least_period(rtol, tolerance):
    """The Bose-Einstein dimer is self-trapped above L = 10."""
    offsets = np.geomspace(1e-3, 1, 16)
    strength = np.concatenate([10 - offsets, 10 + offsets])
    found = outcome(DIMER, {"L": strength}, rtol=rtol)
    assert set(found["regime"]) == {"periodic"} and set(found["period"]) == {1}
    assert not found["lyapunov_sign"].any()
    assert found["period_time"] == pytest.approx(period_of_dimer(strength), rel=tolerance)
    assert list(found["z_min"] > 0) == list(strength > 10)


def test_no_period_is_claimed_that_the_error_of_the_steps_has_set():
    offsets = np.geomspace(1e-9, 1e-3, 13)
    strength = np.concatenate([[10], 10 - offsets, 10 + offsets])
    found = outcome(DIMER, {"L": strength})
    decided = found["regime"] == "periodic"
    assert not decided[0] and set(found["regime"][~decided]) == {"unresolved"}
    assert decided[abs(strength - 10) > 2e-4].all()
    right = period_of_dimer(strength[decided])
    assert found["period_time"][decided] == pytest.approx(right, rel=0.01)
