"""A share keeps its digits beside either end, whether or not its bounds are declared."""

from functools import cache

import numpy as np
import pytest
from known import flow, outcome
from scipy.integrate import solve_ivp

from regimap.thresholds import BLURRED

SPELLINGS = {  # y's rate over c * (1 - 2*x), its share as a formula, and the y of one half
    "frequency": ("y*(1 - y)", "y", 0.5),
    "expanded": ("(y - y^2)", "y", 0.5),
    "percent": ("y*(100 - y)/100", "y/100", 50),
    "number": ("y*(1 - y/N)", "y/N", 150),
    "spin": ("(1 - y^2)/2", "(1 + y)/2", 0),
}


@cache
def period_in_logits(c):
    def rises(t, u):
        return u[0]

    rises.direction = 1
    solved = solve_ivp(
        lambda t, u: [np.tanh(u[1] / 2), -c * np.tanh(u[0] / 2)],
        *([0, 25], [np.log(9), 0], "DOP853"),
        **{"events": rises, "rtol": 1e-11, "atol": 1e-12},
    )
    return np.diff(solved.t_events[0])[0]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_matching_pennies_keeps_its_cycle_or_is_unresolved(spelling):
    """A conserved quantity keeps x between 0.1 and 0.9, while y comes within e^-c of its ends."""
    rate, share, half = SPELLINGS[spelling]
    equations = {"x": f"x*(1 - x)*(2*{share} - 1)", "y": f"c*{rate}*(1 - 2*x)"}
    game = flow(equations, {"x": 0.9, "y": half}, c=1, N=300)
    speeds = [10, 18, 22, 25, 26, 27, 28, 29, 30, 31, 33, 50, 100]
    found = outcome(game, {"c": speeds}, transient=100, window=200, max_time=1500)
    assert found["regime"][:2].tolist() == ["periodic"] * 2
    for c, regime, period in zip(speeds, found["regime"], found["period_time"], strict=True):
        accuracy = 1e-5 if c < 20 else BLURRED  # Further on, y has few digits left.
        assert regime == "unresolved" or period == pytest.approx(period_in_logits(c), rel=accuracy)


@pytest.mark.parametrize("bounds", ["", "bounds = {x = [0, 1]}"])
def test_a_share_that_rounding_holds_at_1_is_at_rest_only_if_1_attracts(bounds):
    """The logit gains 4 (1 - cos wt) / w + 4 s t, so with s = 0 it always comes back."""
    forced = flow({"x": "4*x*(1 - x)*(s + sin(w*t))"}, {"x": 0.3}, bounds, w=1, s=0)
    found = outcome(forced, {"s": [0, 0.01], "w": [0.1, 0.2, 0.5]})
    assert list(found["regime"]) == ["unresolved"] * 2 + ["periodic"] + ["fixed_point"] * 3
    assert list(found["reason"][:2]) == ["rounding"] * 2
