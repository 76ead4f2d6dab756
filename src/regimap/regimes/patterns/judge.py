"""The spatial measures of a batch of cells."""

from functools import lru_cache

import numpy as np

from regimap.regimes.outputs import Sync
from regimap.regimes.patterns.measures import VERDICTS, measure_cells
from regimap.regimes.patterns.neighbours import neighbours_of
from regimap.regimes.patterns.patches import flood
from regimap.sweeps.links import Links, Network

_CODES = np.array([Sync[name] for name in VERDICTS], np.uint8)
_neighbours = lru_cache(maxsize=2)(neighbours_of)


def judge_patterns(
    series: np.ndarray,
    length: np.ndarray,
    cyclic: np.ndarray,
    links: Links,
    tolerance: float,
    size: np.ndarray,
    *,
    smooth: bool = False,
) -> dict[str, np.ndarray]:
    """Return `sync`, `n_clusters`, `n_domains`, `n_solitary` and `lag` (in samples) by cell.

    `series` is the observed variable by cell, sample and site. The first `length` samples of a
    cell are one lap if it is `cyclic`, else a stretch of its orbit. `tolerance` is the share of
    the range within which sites are one cluster, and `size` the yardstick for `complete`.
    `smooth` says that the samples are of a flow, so that a lag may fall between them.

    A cell with no sample, or one that is not finite, is `undefined`, with counts of 0.
    """
    near = _neighbours(links)
    cells, samples, sites = series.shape
    length = np.full(cells, length, np.int64)
    if sites != len(near.first) - 1 or (length > samples).any():
        raise ValueError(f"series of shape {series.shape} do not fit the habitat or the lengths")
    found = np.zeros((4, cells), np.int64)
    lag = np.full(cells, np.nan)
    measure_cells(
        np.ascontiguousarray(series, np.float64),
        length,
        np.full(cells, cyclic, np.bool_),
        np.full(cells, size, np.float64),
        near,
        isinstance(links, Network) and bool((np.diff(near.first) > 2).any()),
        float(tolerance),
        bool(smooth),
        np.cos(np.arange(samples) ** 2.0),  # any weights will do that have no pattern
        found,
        lag,
    )
    return {
        "sync": _CODES[found[0]],
        "n_clusters": found[1],
        "n_domains": found[2],
        "n_solitary": found[3],
        "lag": lag,
    }


def count_patches(codes: np.ndarray, links: Links) -> np.ndarray:
    """Return the number of connected patches of one value in `codes`, given by cell and site."""
    near = _neighbours(links)
    if codes.shape[1] != len(near.first) - 1:
        raise ValueError(f"codes of shape {codes.shape} do not fit the habitat")
    counts = np.zeros(len(codes), np.int64)
    flood(np.array(codes, np.int64, order="C"), near.first, near.sites, counts)
    return counts
