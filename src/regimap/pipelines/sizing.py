"""What a sweep will cost, and how large its chunks should be."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from regimap.catalogs.chunks import Chunking
from regimap.expressions import graph

if TYPE_CHECKING:
    from regimap.sweeps.sweep import Sweep

WORTH_A_CLUSTER = 1.0
"""Seconds of work below which starting processes would take longer than it saves."""

READ_SECONDS = 2e-9
"""The cost of reading one stored value back."""

_OPERATION_SECONDS = 6e-11  # one node of the equations, for one cell of a vector
_FUNCTION_OPERATIONS = 10  # exp, sin and their like
_OPAQUE_OPERATIONS = 500  # a call that is not vectorised

_CHUNKS_PER_WORKER = 8  # so that the last chunk is a small part of the run
_SHORTEST, _LONGEST = 0.15, 60.0  # seconds: a chunk's overhead, and what a kill may lose
_USUAL_CELLS, _MOST_CELLS = 1 << 15, 1 << 21  # these bound a worker's memory
_MANY_CHUNKS = 2048


def cell_seconds(sweep: Sweep) -> float:
    """Estimate one cell's time on one core, to within a small factor, with nothing compiled."""
    model, settings = sweep.model, sweep.settings
    if model.opaque:
        operations = _OPAQUE_OPERATIONS
    else:
        operations = sum(
            _FUNCTION_OPERATIONS if node.op in graph.FUNCTIONS else 1
            for node in graph.walk([*model.equations.values(), *model.observe.values()])
            if node.args
        )
    operations += 10 * len(model.state)  # statistics and tests
    steps = settings.transient + settings.window * (1 + settings.exponents) / 2
    return 5e-7 + _OPERATION_SECONDS * operations * steps


def choose_chunking(sweep: Sweep, workers: int) -> Chunking:
    """Cut a sweep so that every worker is busy to the end, and files stay few."""
    cells, seconds = math.prod(sweep.shape), cell_seconds(sweep)
    size = max(cells / (workers * _CHUNKS_PER_WORKER), _SHORTEST / seconds)
    size = min(size, cells / workers, _USUAL_CELLS, _LONGEST / seconds)
    # A huge sweep has chunks enough for any cluster, so there they grow instead.
    grown = min(cells / max(_MANY_CHUNKS, workers * _CHUNKS_PER_WORKER), _MOST_CELLS)
    size = max(size, min(grown, 10 * _LONGEST / seconds))
    return Chunking.of(sweep.shape, math.ceil(size))
