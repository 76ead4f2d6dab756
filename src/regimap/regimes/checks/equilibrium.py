"""Equilibrium: a flow has all but stopped. A map's fixed point is a cycle of period 1."""

from collections.abc import Iterator

import numpy as np

from regimap import thresholds as th
from regimap.orbits.stationary import Equilibria
from regimap.regimes.checks.acceptance import accept
from regimap.regimes.evidence import Evidence
from regimap.regimes.verdicts import Standing, Verdict


def check(evidence: Evidence, standing: Standing) -> Iterator[Verdict]:
    """Try the orbits that hardly moved while their returns were sought."""
    system = evidence.system
    extent = evidence.returns(standing.may_close).extent
    cells = np.flatnonzero(standing.may_close & (extent < th.STILL * system.tolerances.candidate))
    if len(cells):
        guess = Equilibria.at(system, evidence.batch.without_tangents()[cells])
        yield from accept(evidence, cells, guess, extent[cells])
