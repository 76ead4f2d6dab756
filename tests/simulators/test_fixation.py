"""The shorter equations of cells with a fixed allele must change nothing but the time."""

import numpy as np
import pytest
from known import model, outcome

from regimap.models.model import Model
from regimap.regimes.classifier import Classifier
from regimap.simulators.map import Map
from regimap.sweeps.sweep import Sweep

SELECTION = {
    "rk_selection": {"R12": np.linspace(0.1, 5, 13), "R22": np.linspace(0.1, 5, 11)},
    "f_selection_ricker": {"a11": np.linspace(2, 30, 40), "a12": [2, 10, 20]},
    "two_age_selection": {"r11": np.linspace(2, 40, 30), "r12": [3, 15], "q_0": [0.05, 1]},
}


@pytest.mark.parametrize(
    ("name", "count"), [*((name, 2) for name in SELECTION), ("rk_selection", 1)]
)
def test_every_output_is_that_of_the_full_equations(name, count):
    sweep = Sweep(name, SELECTION[name], max_time=8000, exponents=count)
    short, full = Map(sweep.model), Map(sweep.model)
    assert short.fixation
    full.fixation = None
    ours, theirs = (
        Classifier(system, sweep.settings, system.new_batch(sweep.cells())).run().results.outputs()
        for system in (short, full)
    )
    assert 0 < np.mean(ours["q_end"] == 1) < 1
    for key, values in theirs.items():
        if key in ("lyapunov", "lyapunov_error", "spectrum", "dimension"):
            # The full equations leave a tangent their own rounding error across the bound.
            np.testing.assert_allclose(ours[key], values, rtol=1e-12, atol=1e-14, err_msg=key)
        else:
            np.testing.assert_array_equal(ours[key], values, key)


def test_a_record_of_mixed_cells_is_a_plain_loop():
    equations = {"x": "(3.9*q + 2.5*(1 - q)) * x * (1 - x)", "q": "2*q / (2*q + (1 - q))"}
    system = Map(model(equations, {"x": 0.4, "q": 1}, "bounds = {q = [0, 1]}"))
    assert system.fixation
    x, q = np.full(50, 0.4), np.tile([1, 0.25, 1, 1, 0.5], 10)
    for seen in system.record(system.new_batch({"x_0": x, "q_0": q}), 30):
        np.testing.assert_array_equal(seen, [x, q])
        x, q = (3.9 * q + 2.5 * (1 - q)) * x * (1 - x), 2 * q / (2 * q + (1 - q))


def test_a_bound_that_the_equations_leave_is_no_fixation():
    assert not Map(Model.load("logistic")).fixation
    mutation = model({"q": "0.99 * q / (q + 0.5*(1 - q))"}, {"q": 1}, "bounds = {q = [0, 1]}")
    assert not Map(mutation).fixation


def test_a_mean_fitness_of_zero_is_still_a_fault():
    equations = {"x": "x - 1", "q": "q*x / (q*x + (1 - q))"}
    subject = model(equations, {"x": 5, "q": 1}, "bounds = {q = [0, 1]}")
    assert Map(subject).fixation
    assert outcome(subject, {"x_0": [5]})["reason"].tolist() == ["overflow"]
