"""The points of an orbit diagram, and how densely they lie. NumPy in, NumPy out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_FEW = 32
"""A column with up to so many distinct values is drawn as dots."""


@dataclass(frozen=True)
class Density:
    """`shade`, from 0 to 1 by height and column, spans `limits`. `dots` are (columns, values)."""

    shade: NDArray
    limits: tuple[float, float]
    dots: tuple[NDArray, NDArray]


def maxima(tails: NDArray, at_rest: NDArray) -> NDArray:
    """Keep the local maxima along the last axis, each the top of a parabola; NaN elsewhere.

    An orbit that is `at_rest`, or whose values are all but constant, gives its last value.
    """
    before, here, after = tails[..., :-2], tails[..., 1:-1], tails[..., 2:]
    tops = np.full(tails.shape, np.nan)
    with np.errstate(all="ignore"):
        top = here - (after - before) ** 2 / (8 * (before - 2 * here + after))
        tops[..., 1:-1] = np.where((here > before) & (here >= after), top, np.nan)
        still = np.ptp(tails, axis=-1) <= 1e-9 * np.abs(tails[..., -1])
    at_rest = at_rest | (still & (tails.shape[-1] > 1))
    tops[at_rest] = np.nan
    tops[at_rest, -1] = tails[at_rest, -1]
    return tops


def density_of(values: NDArray) -> Density:
    """Shade each row of `values` as one column, against its own typical density."""
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0.0, 1.0)
    if high - low <= 1e-9 * max(abs(high), 1e-3):
        low, high = low - (abs(high) / 20 + 1e-3), high + (abs(high) / 20 + 1e-3)
    rows = int(np.clip(finite.sum(axis=1).max() / 2, 400, 900))
    shade = np.zeros((rows, len(values)))
    columns, heights = [np.zeros(0, int)], [np.zeros(0)]
    for column, (numbers, kept) in enumerate(zip(values, finite, strict=True)):
        numbers = numbers[kept]
        level = (numbers - low) / (high - low)
        _, first = np.unique(np.rint(level * 2000), return_index=True)
        if len(first) <= _FEW and (len(first) <= 4 or 2 * len(first) <= len(numbers)):
            columns.append(np.full(len(first), column))
            heights.append(numbers[first])
        else:
            counts = np.bincount(np.minimum(level * rows, rows - 1).astype(int), minlength=rows)
            occupied = counts[counts > 0]
            # Sparse points must each be seen; a full column leaves room for its ridges.
            full = occupied.mean() * min(occupied.mean() ** 2, 2.5)
            shade[:, column] = np.minimum(counts / full, 1) ** 0.75
    dots = np.concatenate(columns), np.concatenate(heights)
    return Density(shade, (float(low), float(high)), dots)
