"""Run a batch of cells until each has a regime.

All cells are tested at the same ages, which the settings alone fix, and those that are decided
leave. So a cell's result does not depend on the company that it runs in.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from regimap.models.model import Model
from regimap.regimes import cycles, exponents, periods, windows
from regimap.regimes.outputs import Reason, Regime
from regimap.regimes.results import Results, mean_of, statistics_of
from regimap.simulators import returns, statistics
from regimap.simulators.orbits import Orbits
from regimap.simulators.system import System, system_for
from regimap.sweeps.settings import Settings

_BATCH_NUMBERS = 2**17
_MOST_NUDGES = 3


def decide(
    model: Model, settings: Settings, values: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return every output but the labels, for cells given by their parameters and starts."""
    system = system_for(model)
    cells = max(np.size(value) for value in values.values())
    batches = -(-cells * len(system.quantities) * (1 + settings.exponents) // (6 * _BATCH_NUMBERS))
    at_once = -(-cells // batches)
    parts = []
    for first in range(0, cells, at_once):
        some = {k: np.broadcast_to(v, cells)[first : first + at_once] for k, v in values.items()}
        parts.append(Decision(system, settings, some).run())
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def prepare(model: Model, settings: Settings) -> None:
    """Compile the kernels that every sweep needs, or say why the model cannot be compiled."""
    system = system_for(model)
    system.kernel(None)
    system.kernel((statistics.watch_tally, settings.exponents))


class Decision:
    """One batch on its way from starts to outputs."""

    def __init__(
        self, system: System, settings: Settings, values: Mapping[str, np.ndarray]
    ) -> None:
        self.system, self.settings = system, settings
        with np.errstate(all="ignore"):
            self.orbits = system.start(values)
        self.results = Results(system, settings, len(self.orbits))
        self.nudged: list[Orbits] = []
        """The cells as they were just after each nudge, for a replay."""
        self._cycles: list[tuple[Orbits, np.ndarray]] = []

    def run(self) -> dict[str, np.ndarray]:
        """Decide every cell."""
        with np.errstate(all="ignore"):  # A cell's overflow is a result, not a warning.
            centre = self._transient()
            for duration, last in self._windows():
                if len(self.orbits):
                    centre = self._window(duration, centre, last)
            if self._cycles:
                found, lengths = zip(*self._cycles, strict=True)
                period = np.concatenate(lengths)
                order = np.argsort(period, kind="stable")  # A vector runs as long as its longest.
                self.results.cycles(Orbits.join(found)[order], period[order])
            return self.results.outputs()

    def _transient(self) -> np.ndarray:
        """Run the transient, letting cells go as they reach cycles. Return the rest's centres."""
        system, settings = self.system, self.settings
        self._drop_diverged()
        glance = statistics.tally(
            system, self.orbits.copy(), [16.0], np.zeros_like(self.orbits.scale)
        )
        size = glance.sizes[0]
        self.orbits.scale = np.where((size > 0) & np.isfinite(size), size, self.orbits.scale)
        # The end of the transient lines the tangents up, and finds the orbit's centre.
        lead = system.whole(settings.window / 16)
        age, end = 0.0, max(settings.transient - lead, 0)
        while age < end and len(self.orbits):
            stage = min(max(age, 48), end - age)
            search = 0 if system.equations.clocked else min(settings.max_period, stage // 3)
            system.run(self.orbits, stage - search)
            found = returns.best_return(system, self.orbits, search)
            age += stage
            self._note_sizes()
            left, _ = self._try_cycles(found.after, found.distance)
            self.orbits = self.orbits.without(left)
            self._drop_diverged()
        statistics.add_tangents(system, self.orbits, settings.exponents)
        origin = np.zeros_like(self.orbits.scale)
        if settings.transient >= lead:
            return mean_of(statistics.tally(system, self.orbits, [lead], origin))
        system.run(self.orbits, settings.transient)
        return mean_of(statistics.tally(system, self.orbits.copy(), [lead], origin))

    def _windows(self) -> Iterator[tuple[float, bool]]:
        """Give the length of each window, twice the one before, and whether it is the last."""
        settings = self.settings
        yield settings.window, settings.max_time < settings.transient + 2 * settings.window
        left, duration = settings.max_time - settings.transient - settings.window, settings.window
        while left >= duration:
            duration = 2 * duration if left >= 6 * duration else left
            left -= duration
            yield duration, left == 0

    def _window(self, duration: float, centre: np.ndarray, last: bool) -> np.ndarray:
        """Watch one window, and let the decided cells go. Return the centres of the rest."""
        system, orbits = self.system, self.orbits
        seen = statistics.tally(system, orbits, exponents.split(system, duration), centre)
        self._note_sizes()
        summary = statistics_of(system, orbits, seen)
        spectrum = exponents.from_blocks(seen.growth, seen.duration)
        own = periods.of_window(system, orbits, seen, self.settings.max_period)
        summary |= {"periods": own, "spectrum": spectrum.values, "errors": spectrum.errors}
        summary |= {"elapsed": orbits.t, "end": orbits.x.copy()}

        drifts = windows.drifting(system, orbits, seen)
        chaos = windows.chaotic(system, seen, spectrum, drifts, last)
        # A repelling cycle stretches too, but has the same range in every block.
        wanders = chaos & windows.wanders(system, orbits, seen) & (not last)
        closed, stuck = self._try_cycles(*self._candidates(own, ~wanders))
        open_ = (orbits.fault == 0) & ~closed & ~stuck
        regime = np.where(chaos, Regime.chaotic, Regime.unresolved)
        reason = np.select(
            [open_ & chaos, open_ & last], [Reason.none, Reason.slow], Reason.pending
        )
        calm = np.flatnonzero(open_ & ~drifts & (spectrum.signs[0] <= 0))
        too_long, tori = self._judge_calm(calm, seen, spectrum, duration)
        reason[too_long] = Reason.long_period
        regime[tori], reason[tori] = Regime.quasiperiodic, Reason.none
        mask = windows.frozen(system, orbits, seen)
        if (suspect := (reason == Reason.none) & mask.any(0)).any():
            thawed = np.zeros_like(suspect)
            thawed[suspect] = windows.would_thaw(
                system, orbits[suspect], mask[:, suspect], duration
            )
            self._nudge(thawed)
            stuck |= thawed
        regime[stuck] = Regime.unresolved
        hopeless = stuck & (last | (orbits.nudges > _MOST_NUDGES))
        reason[stuck] = np.where(hopeless[stuck], Reason.rounding, Reason.pending)

        done = reason != Reason.pending
        summary |= {"regime": regime, "reason": reason}
        self.results.write(orbits.index[done], **{k: v[..., done] for k, v in summary.items()})
        self.results.diverged(orbits[orbits.fault != 0])
        going = ~done & ~closed & (orbits.fault == 0)
        self.orbits = orbits[going]
        return summary["mean"].compress(going, axis=-1)

    def _judge_calm(
        self,
        calm: np.ndarray,
        seen: statistics.Tally,
        spectrum: exponents.Spectrum,
        duration: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of these cells, which do not stretch, return those with too long a period, and tori."""
        system, settings, orbits = self.system, self.settings, self.orbits
        if not len(calm):
            return calm, calm
        repeats, fills = windows.recurrence(system, orbits[calm], duration, settings)
        tori = calm[fills & ((spectrum.signs[0, calm] == 0) | system.equations.clocked)]
        if len(tori):
            centre = seen.centre.take(tori, -1)
            tori = tori[windows.steady(system, orbits[tori], duration, centre, settings)]
        return calm[repeats], tori

    def _candidates(self, own: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best return of each wanted cell after a window, and its distance."""
        longest = self.settings.max_period
        if not self.system.equations.clocked:
            period, distance = np.full((2, len(wanted)), np.inf)
            found = returns.best_return(self.system, self.orbits[wanted], longest)
            period[wanted], distance[wanted] = found.after, found.distance
            return period, distance
        # Under forcing a state can return by chance, so each quantity has to repeat throughout.
        period = np.lcm.reduce(own).astype(float)
        return period, np.where((period > 0) & (period <= longest), 0, np.inf)

    def _try_cycles(
        self, period: np.ndarray, distance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Test near returns. Tell which cells are on a cycle, and which had to be nudged off."""
        system, window, orbits = self.system, self.settings.window, self.orbits
        closed, stuck = np.zeros((2, len(orbits)), bool)
        near = np.flatnonzero((distance < cycles.CANDIDATE) & (orbits.fault == 0))
        if not len(near):
            return closed, stuck
        near = near[np.argsort(period[near], kind="stable")]
        found = orbits[near]
        closed[near], found.x = cycles.close(system, found, period[near])
        resting = near[~closed[near] & (distance[near] < cycles.CONVERGED)]
        if len(resting):
            resting = resting[cycles.stays(system, orbits[resting], period[resting], window)]
        if len(resting):
            closed[resting] = True
            spectrum, _ = exponents.of_cycles(system, orbits[resting], period[resting], 1, window)
            repels = spectrum.signs[0] > 0
            if len(perched := resting[repels]):
                rate = spectrum.values[0, repels]
                closed[perched] = cycles.belongs(
                    system, orbits[perched], period[perched], rate, window
                )
                stuck[perched] = ~closed[perched]
                self._nudge(stuck)
        found.tangents = found.tangents[:0]
        self._cycles.append((found.without(~closed[near]), period[near[closed[near]]]))
        return closed, stuck

    def _nudge(self, which: np.ndarray) -> None:
        if which.any():
            self.orbits.x[:, which] = self.system.nudged(self.orbits[which])
            self.orbits.nudges[which] += 1
            self.nudged.append(self.orbits[which])

    def _note_sizes(self) -> None:
        scale = self.orbits.scale[: self.system.size]
        np.fmax(scale, abs(self.orbits.x), out=scale)

    def _drop_diverged(self) -> None:
        lost = self.orbits.fault != 0
        self.results.diverged(self.orbits[lost])
        self.orbits = self.orbits.without(lost)
