"""Every output variable, declared once. The store, queries and legends all read this."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from regimap.models.model import Model


class Regime(IntEnum):
    """What an orbit does in the long run. Codes are stored, so only ever append."""

    pending = 0
    fixed_point = 1
    periodic = 2
    quasiperiodic = 3
    chaotic = 4
    stochastic = 5
    unstable = 6
    diverged = 7
    unresolved = 8


class Reason(IntEnum):
    """Why a cell is diverged or unresolved. Codes are stored, so only ever append."""

    pending = 0
    none = 1
    overflow = 2
    out_of_bounds = 3
    slow = 4
    long_period = 5
    stiff = 6
    rounding = 7


ADVICE = {
    Reason.slow: "had not settled: raise max_time",
    Reason.long_period: "repeat with a period above max_period: raise max_period",
    Reason.rounding: "keep falling onto an unstable set through rounding: no setting helps",
}
"""What to tell a user about unresolved cells, after "N cells"."""

LABEL_FLAGS = ("pending", "undefined")
"""The first codes of every label. Its own names follow."""


@dataclass(frozen=True)
class Output:
    """One stored variable. `dims` are those that follow the grid's own."""

    name: str
    dtype: str
    long_name: str
    flags: tuple[str, ...] = ()
    dims: tuple[str, ...] = ()

    @property
    def fill(self) -> float:
        """The value of a pending cell: code 0, NaN, or an integer that no result takes."""
        if self.flags:
            return 0
        return np.nan if np.dtype(self.dtype).kind == "f" else int(np.iinfo(self.dtype).min)


_COMMON = (
    Output("regime", "int8", "regime", tuple(Regime.__members__)),
    Output("reason", "int8", "why diverged or unresolved", tuple(Reason.__members__)),
    Output("period", "int32", "period"),
    Output("lyapunov", "float32", "largest Lyapunov exponent"),
    Output("lyapunov_error", "float32", "uncertainty of the largest Lyapunov exponent"),
    Output("lyapunov_sign", "int8", "sign of the largest Lyapunov exponent"),
    Output("spectrum", "float32", "Lyapunov exponents", dims=("exponent",)),
    Output("n_positive", "int16", "number of positive Lyapunov exponents"),
    Output("rotation", "float32", "rotation number"),
    Output("elapsed", "float64", "time for which the cell ran"),
)
_STATISTICS = (
    ("min", "float32", "minimum"),
    ("max", "float32", "maximum"),
    ("mean", "float32", "mean"),
    ("std", "float32", "standard deviation"),
    ("period", "int32", "period"),
)


def declare(model: Model) -> dict[str, Output]:
    """Return every output that a sweep of this model can store, by name."""
    outputs = list(_COMMON)
    for quantity in (*model.state, *model.observe):
        outputs += [
            Output(f"{quantity}_{suffix}", dtype, f"{words} of {quantity}")
            for suffix, dtype, words in _STATISTICS
        ]
    outputs += [Output(f"{x}_end", "float64", f"last value of {x}") for x in model.state]
    outputs += [
        Output(label, "int8", label, (*LABEL_FLAGS, *(n for n in names if n not in LABEL_FLAGS)))
        for label, names in model.labels.items()
    ]
    return {output.name: output for output in outputs}
