"""The outputs of a batch of cells, filled in as each cell is decided."""

import numpy as np

from regimap.regimes import exponents, periods
from regimap.regimes.exponents import Spectrum
from regimap.regimes.outputs import Reason, Regime
from regimap.simulators.orbits import OVERFLOW, Orbits, total
from regimap.simulators.statistics import Tally, tally
from regimap.simulators.system import System
from regimap.sweeps.settings import Settings


def mean_of(seen: Tally) -> np.ndarray:
    """Return the mean of each variable and observable."""
    return seen.centre + total(seen.sum) / total(seen.duration)


def statistics_of(system: System, orbits: Orbits, seen: Tally) -> dict[str, np.ndarray]:
    """Return `min`, `max`, `mean` and `std` for each quantity, and the `rotation`.

    The rotation is that of the first angle that turns. Failing that, it is how often the first
    moving variable rises through its mean.
    """
    time = total(seen.duration)
    offset = total(seen.sum) / time
    low, high = seen.low.min(0), seen.high.max(0)
    undefined = low > high
    deviation = np.sqrt(np.maximum(total(seen.squares) / time - offset * offset, 0))
    still = high - low <= periods.SAME * system.yardstick(orbits, np.maximum(-low, high))
    moving = np.argmin(still[: system.size], axis=0)[None]
    rotation = np.take_along_axis(total(seen.rises), moving, 0)[0]
    if len(orbits.turn):
        turns = total(seen.turns) / orbits.turn
        turning = np.argmax(abs(turns) > 0.5, axis=0)[None]
        rotation = np.take_along_axis(turns, turning, 0)[0]
    return {
        "min": np.where(undefined, np.nan, low),
        "max": np.where(undefined, np.nan, high),
        "mean": np.clip(seen.centre + offset, low, high),
        "std": np.minimum(deviation, (high - low) / 2),
        "rotation": rotation / time[0],
    }


class Results:
    """Output arrays whose last axis runs over cells. A cell with no orbit keeps NaN and 0."""

    def __init__(self, system: System, settings: Settings, cells: int) -> None:
        self._system, self._settings = system, settings
        height = len(system.quantities)
        floats = {"elapsed": (), "rotation": (), "end": (system.size,)}
        floats |= dict.fromkeys(("min", "max", "mean", "std"), (height,))
        floats |= dict.fromkeys(("spectrum", "errors"), (settings.exponents,))
        integers = {"regime": (), "reason": (), "period": (), "periods": (height,)}
        self._arrays = {key: np.full((*shape, cells), np.nan) for key, shape in floats.items()}
        self._arrays |= {key: np.zeros((*shape, cells), int) for key, shape in integers.items()}

    def write(self, index: np.ndarray, **values: np.ndarray | int) -> None:
        """Set outputs of the cells at these positions."""
        for key, value in values.items():
            self._arrays[key][..., index] = value

    def diverged(self, orbits: Orbits) -> None:
        """Note cells that have a fault."""
        reason = np.where(orbits.fault == OVERFLOW, Reason.overflow, Reason.out_of_bounds)
        self.write(orbits.index, regime=Regime.diverged, reason=reason, elapsed=orbits.t)

    def cycles(self, orbits: Orbits, period: np.ndarray) -> None:
        """Describe cells that stand on a closed cycle, given a multiple of its period."""
        system, settings = self._system, self._settings
        own = periods.of_cycles(system, orbits, period)
        least = np.lcm.reduce(own[: system.size]).astype(float)
        spectrum, angle = exponents.of_cycles(
            system, orbits, least, settings.exponents, settings.window
        )
        centre = mean_of(tally(system, orbits.copy(), [least], np.zeros_like(orbits.scale)))
        statistics = statistics_of(system, orbits, tally(system, orbits.copy(), [least], centre))
        if not len(orbits.turn):
            statistics["rotation"] = np.where(least == 1, angle, statistics["rotation"])
        regime = np.where(least == 1, Regime.fixed_point, Regime.periodic)
        self.write(
            orbits.index,
            regime=np.where(spectrum.signs[0] > 0, Regime.unstable, regime),
            reason=Reason.none,
            period=least,
            periods=own,
            spectrum=spectrum.values,
            errors=spectrum.errors,
            elapsed=orbits.t,
            end=orbits.x,
            **statistics,
        )

    def outputs(self) -> dict[str, np.ndarray]:
        """Return the outputs under their public names, with cells along the first axis."""
        arrays = self._arrays
        signs = Spectrum(arrays["spectrum"], arrays["errors"]).signs
        outputs = {
            key: arrays[key] for key in ("regime", "reason", "period", "rotation", "elapsed")
        }
        outputs |= {
            "lyapunov": arrays["spectrum"][0],
            "lyapunov_error": arrays["errors"][0],
            "lyapunov_sign": signs[0],
            "spectrum": arrays["spectrum"].T,
            "n_positive": (signs > 0).sum(0),
        }
        for index, name in enumerate(self._system.quantities):
            outputs |= {
                f"{name}_{key}": arrays[key][index] for key in ("min", "max", "mean", "std")
            }
            outputs[f"{name}_period"] = arrays["periods"][index]
        for index, name in enumerate(self._system.model.state):
            outputs[f"{name}_end"] = arrays["end"][index]
        return outputs
