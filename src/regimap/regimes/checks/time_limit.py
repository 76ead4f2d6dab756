"""The time limit: what no check has decided by `max_time` is unresolved."""

from collections.abc import Iterator

import numpy as np

from regimap import thresholds as th
from regimap.regimes.checks import drift, roundoff
from regimap.regimes.evidence import Window
from regimap.regimes.outputs import Reason, Regime
from regimap.regimes.verdicts import Label, NoOrbit, Standing, Verdict


def check(window: Window, standing: Standing) -> Iterator[Verdict]:
    """Give up on the cells that have no time left, or that keep falling back when perturbed."""
    hopeless = window.last | (window.batch.perturbations > th.MOST_PERTURBATIONS)
    hopeless &= standing.perturbed
    unbounded = roundoff.falls_to_zero_without_bound(window, hopeless)
    yield NoOrbit(unbounded, Regime.diverged, Reason.overflow)
    yield Label(hopeless & ~unbounded, Regime.unresolved, Reason.rounding)
    if window.last:
        unbounded = standing.undecided & drift.is_unbounded(window)
        yield NoOrbit(unbounded, Regime.diverged, Reason.overflow)
        left, grows = standing.undecided & ~unbounded, drift.grows_for_ever(window).any(0)
        singular = np.isnan(window.spectrum.values[0])
        yield Label(left & singular, Regime.unresolved, Reason.singular)
        yield Label(left & ~singular & grows, Regime.unresolved, Reason.drift)
        yield Label(left & ~singular & ~grows, Regime.unresolved, Reason.slow)
