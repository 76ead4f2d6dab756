"""Chaos, drift and tori, on windows made by hand, on both sides of each threshold."""

import numpy as np
import pytest
from handmade import returns, verdicts, window
from known import flow, model

from regimap.regimes.checks import chaos, drift, torus

STEPS = np.arange(2000)
NOISE = np.random.default_rng(0).uniform(1, 2, 2000)
ANY = model({"x": "x*x"}, {"x": 1})


@pytest.mark.parametrize(
    ("growth", "expected"),
    [
        (42, "chaotic"),
        (39, ""),  # One departure from a saddle explains that,
        ([400, 0, 0, 0, 0, 0, 0, 1], ""),  # and a single burst is within its own uncertainty.
        (np.nan, ""),
    ],
)
def test_chaos_needs_a_steady_stretch(growth, expected):
    assert verdicts(chaos.check, window(ANY, NOISE, growth)) == expected


@pytest.mark.parametrize(("last", "expected"), [(False, ""), (True, "chaotic")])
def test_chaos_that_has_just_stopped_or_that_drifts_gets_more_time(last, expected):
    assert verdicts(chaos.check, window(ANY, NOISE, [99] * 7 + [-1], last)) == expected
    assert verdicts(chaos.check, window(ANY, NOISE + np.log1p(STEPS), 800, last)) == expected
    assert verdicts(chaos.check, window(ANY, NOISE + STEPS / 100, 800, last)) == ""  # for ever


@pytest.mark.parametrize(("growth", "expected"), [(70, False), (80, True)])
def test_growth_that_an_escape_explains_is_no_chaos(growth, expected):
    escape = np.exp(STEPS / 100)  # by e^17.5 from the first block to the last, which counts twice
    assert chaos.stretches(window(ANY, escape, growth)) == expected


@pytest.mark.parametrize(("size", "expected"), [(2, ""), (3, "chaotic")])
def test_a_planar_flow_is_never_chaotic(size, expected):
    names = "xyz"[:size]
    subject = flow({x: f"-{x}" for x in names}, dict.fromkeys(names, 1))
    assert verdicts(chaos.check, window(subject, np.outer(NOISE, [1] * size), 500)) == expected


def test_a_range_that_repeats_leaves_the_cell_open_to_the_cycle_check():
    cycle = np.resize([1.0, 2.0], 2000)
    assert not window(ANY, cycle + 1e-8 * NOISE).is_irregular()
    assert window(ANY, cycle + 1e-3 * NOISE).is_irregular()


@pytest.mark.parametrize(("slope", "expected"), [(1e-9, True), (1e-11, False)])
def test_a_trend_counts_above_the_resolution(slope, expected):
    assert drift.has_trend(window(ANY, 1 + slope * STEPS)) == expected
    assert drift.has_trend(window(ANY, 1 + slope * STEPS * (-1) ** STEPS)) == expected


@pytest.mark.parametrize(("other", "expected"), [(1.5, True), (3, False)])
def test_a_site_that_stays_below_another_is_not_growing_for_ever(other, expected):
    series = np.column_stack([1 + STEPS / len(STEPS), np.full(len(STEPS), other)])
    grid, pair = {"x_0": "site/2"}, {"shape": [2]}
    seen = window(model({"x": "x + inflow(x)"}, {"x": 1}), series, grid=grid, habitat=pair)
    assert drift.grows_for_ever(seen).any() == expected


@pytest.mark.parametrize(("factor", "expected"), [(110, True), (90, False)])
def test_an_invader_counts_however_rare(factor, expected):
    series = 1e-200 * np.where(STEPS < 1000, 1, factor)
    assert drift.is_invaded(window(ANY, series)) == expected


@pytest.mark.parametrize(
    ("closest", "last", "expected"),
    [
        (returns(1597, 2e-4, count=2000), False, True),
        (returns(1597, 4e-5, count=2000), False, False),  # far closer than 1/n
        (returns(233, 2e-4, count=2000), False, False),  # early
        (returns(987, 2e-4, count=999), False, False),  # too few,
        (returns(55, 1e-2, count=60), True, True),  # until no more are coming
        (returns(34, 1e-2, count=49), True, False),
    ],
)
def test_the_closest_return_on_a_curve(closest, last, expected):
    assert torus.fills_curve(window(ANY, NOISE, last=last), closest) == expected


def rotation(turns, factor=1.0):
    """Return the window of the linear map z -> factor exp(2 pi i turns) z."""
    w = factor * np.exp(2j * np.pi * turns)
    subject = model(
        {"x": "a*x - b*y", "y": "b*x + a*y"}, {"x": 1, "y": 0}, a=float(w.real), b=float(w.imag)
    )
    z = w**STEPS
    return window(subject, np.c_[z.real, z.imag], 2000 * np.log(factor))


@pytest.mark.parametrize(
    ("turns", "factor", "expected"),
    [
        (0.5**0.5, 1, "quasiperiodic"),
        (0.5**0.5, 1 - 5e-8, "quasiperiodic"),  # 1% in max_time is beyond our sight,
        (0.5**0.5, 1 - 2e-7, ""),  # and 4% is not.
        (0.5**0.5, 1 + 2e-7, ""),
        (100 / 257, 1, "unresolved long_period"),
        (101 / 256, 1, ""),  # the cycle check's
    ],
)
def test_a_rotation_is_a_torus_unless_it_closes_or_spirals(turns, factor, expected):
    assert verdicts(torus.check, rotation(turns, factor)) == expected
