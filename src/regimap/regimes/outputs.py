"""Every output variable, declared once. The store, queries and legends all read this."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from regimap.models.model import Model
from regimap.sweeps.habitat import Habitat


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
    drift = 8
    forcing = 9
    singular = 10
    chatter = 11


class Sync(IntEnum):
    """How the sites of a habitat move together. Codes are stored, so only ever append."""

    pending = 0
    undefined = 1
    complete = 2
    lagged = 3
    solitary = 4
    chimera = 5
    clustered = 6
    incoherent = 7
    unresolved = 8
    phase_locked = 9
    partial = 10


class Stability(IntEnum):
    """The kind of an equilibrium. Codes are stored, so only ever append."""

    pending = 0
    absent = 1
    stable_node = 2
    stable_focus = 3
    saddle = 4
    unstable_node = 5
    unstable_focus = 6
    neutral = 7


ADVICE = {
    Reason.slow: "had not settled: raise max_time",
    Reason.long_period: "repeat with a period above max_period: raise max_period",
    Reason.stiff: (
        'need too many steps: leave method at "auto" and give a new store, since one keeps the '
        "method that began it; or, for fast oscillations, shorten the window"
    ),
    Reason.rounding: "keep falling onto an unstable set through rounding: no setting helps",
    Reason.drift: (
        "have a variable that keeps growing{names}: if it is an angle, declare it in [periodic]; "
        "if it levels off later, raise max_time; or else use variables that stay bounded, such "
        "as the difference of two phases, and leave a mere counter out"
    ),
    Reason.forcing: (
        "are forced in a way that neither ends nor is seen to repeat, so they have statistics and "
        "exponents but no period: if the forcing does repeat, give forcing_period"
    ),
    Reason.singular: (
        "lie where the equations have no finite derivative: round off the root, the logarithm "
        "or the quotient there, as in x/(x + y + 1e-9)"
    ),
    Reason.chatter: (
        "are reset without end in a finite time, as a ball bounces to rest: let the reset move "
        "the state clear of its condition, or model the contact as a stiff spring"
    ),
}
"""What to tell a user about unresolved cells, after "N cells". `{names}` are the variables."""

DRIFTING = "drifting variable"
"""The key of a result that is not stored: which variable, from 1, is behind the reason `drift`."""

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
    per_point: bool = False
    """Whether it has one value for a parameter point, and so lacks the basin axes."""
    on_request: bool = False
    """Whether it is stored only if the setting `outputs` names it."""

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
_OF_HABITATS = (
    Output("sync", "int8", "kind of synchrony", tuple(Sync.__members__)),
    Output("synchrony", "float32", "synchrony index"),
    Output("n_clusters", "int32", "number of clusters"),
    Output("n_domains", "int32", "number of coherent domains"),
    Output("n_solitary", "int32", "number of solitary sites"),
    Output("lag", "float32", "lag between the two sites"),
    Output("sync_time", "float64", "time to synchrony"),
    Output("transverse_lyapunov", "float32", "transverse Lyapunov exponent"),
)
APPENDED_FLAGS = {o.name: o.flags for o in (*_COMMON, *_OF_HABITATS) if o.flags}
"""The categories to which a release may append codes."""
GROUPING = {
    output.name: output
    for output in (
        Output("attractor", "int32", "attractor"),
        Output("n_attractors", "int32", "number of attractors", per_point=True),
        Output("basin_entropy", "float32", "basin entropy", per_point=True),
    )
}
"""The outputs of the setting `basins`. They come from whole parameter points, not from cells."""

OF_QUANTITIES = {
    "min": ("float32", "minimum"),
    "max": ("float32", "maximum"),
    "mean": ("float32", "mean"),
    "std": ("float32", "standard deviation"),
    "period": ("int32", "period"),
}
"""The type and the words of each output that every variable and observable has, by suffix."""


OF_SECTIONS = (
    Output("crossing_rate", "float32", "crossings of the section per unit of time"),
    Output("interval_min", "float32", "shortest time between crossings"),
    Output("interval_max", "float32", "longest time between crossings"),
    Output("interval_cv", "float32", "coefficient of variation of the times between crossings"),
)
_OF_EQUILIBRIA = (
    Output("n_equilibria", "int16", "number of equilibria"),
    Output("n_stable", "int16", "number of stable equilibria"),
    Output(
        "stability", "int8", "kind of equilibrium", tuple(Stability.__members__), ("equilibrium",)
    ),
)


_OF_PHASES = (
    Output("order_parameter", "float32", "Kuramoto order parameter"),
    Output("locked_share", "float32", "largest share of sites with one mean frequency"),
    Output("frequency_spread", "float32", "standard deviation of the sites' mean frequencies"),
)
OF_SITES = ("mean", "std")
"""The statistics of a quantity that can be stored for each site, as in `x_site_mean`."""


def _added_by(model: Model, habitat: Habitat) -> list[Output]:
    """List the outputs of a habitat that yield to a user's name."""
    error = "uncertainty of the transverse Lyapunov exponent"
    outputs = [Output("transverse_lyapunov_error", "float32", error), *_OF_PHASES]
    if habitat.matrix is None:
        outputs.append(Output("wavenumber", "float32", "wavenumber"))
    quantities = (*model.state, *model.observe)
    by_site = {"site_frequency": "mean frequency"} | {
        f"{x}_site_{suffix}": f"{OF_QUANTITIES[suffix][1]} of {x} at each site"
        for x in quantities
        for suffix in OF_SITES
        if f"{x}_site" not in quantities
    }
    return outputs + [
        Output(name, "float32", words, dims=habitat.dims, on_request=True)
        for name, words in by_site.items()
    ]


def yielding(model: Model, habitat: Habitat | None = None) -> dict[str, Output]:
    """Return the outputs that no one asked for, and that a user's own name takes the place of."""
    outputs = [Output("dimension", "float32", "Kaplan-Yorke dimension")]
    if model.kind == "flow":
        quantities = (*model.state, *model.observe)
        outputs += [Output(f"{x}_peaks", "int32", f"maxima of {x} in a cycle") for x in quantities]
    outputs += _added_by(model, habitat) if habitat else []
    return {output.name: output for output in outputs}


def without_yielded(
    model: Model, results: dict[str, np.ndarray], habitat: Habitat | None = None
) -> dict[str, np.ndarray]:
    """Drop the results whose names the model has taken."""
    gone = yielding(model, habitat).keys() & _taken(model)
    return {name: values for name, values in results.items() if name not in gone}


def _taken(model: Model) -> set[str]:
    return {*model.parameters, *model.labels}


def _of_analyses(model: Model) -> list[Output]:
    outputs = [*OF_SECTIONS] if model.section else []
    if model.equilibria:
        outputs += _OF_EQUILIBRIA
        outputs += [
            Output(f"{x}_equilibrium", "float64", f"{x} at equilibrium", dims=("equilibrium",))
            for x in model.state
        ]
    return outputs


def declare(
    model: Model, habitat: Habitat | None = None, tail: int = 0, ends: bool = False
) -> dict[str, Output]:
    """Return every output that a cell of this model can give, by name.

    A habitat has its last state only with `ends`, as `basins` and `inherit` need it.
    """
    outputs = list(_COMMON)
    if model.kind == "flow":
        outputs.append(Output("period_time", "float64", "duration of one cycle"))
    for quantity in (*model.state, *model.observe):
        repeats = quantity in model.lags  # Its statistics are those of the variable that it trails.
        outputs += [
            Output(f"{quantity}_{suffix}", dtype, f"{words} of {quantity}", on_request=repeats)
            for suffix, (dtype, words) in OF_QUANTITIES.items()
        ]
    if habitat is None or ends:
        sites = habitat.dims if habitat else ()
        outputs += [
            Output(f"{x}_end", "float64", f"last value of {x}", dims=sites) for x in model.state
        ]
    if habitat is not None:
        outputs += [o for o in _OF_HABITATS if o.name != "lag" or habitat.sites == 2]
        outputs += [
            Output(f"{label}_patches", "int32", f"number of patches of {label}")
            for label in model.labels
        ]
    if tail:
        dims = ("time", *(habitat.dims if habitat else ()))
        outputs += [
            Output(
                f"{x}_tail", "float64", f"last values of {x}", dims=dims, on_request=x in model.lags
            )
            for x in (*model.state, *model.observe)
        ]
    outputs += [o for o in yielding(model, habitat).values() if o.name not in _taken(model)]
    outputs += _of_analyses(model)
    outputs += [
        Output(label, "int8", label, (*LABEL_FLAGS, *(n for n in names if n not in LABEL_FLAGS)))
        for label, names in model.labels.items()
    ]
    return {output.name: output for output in outputs}
