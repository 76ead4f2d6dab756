"""Run a batch of cells until each has a regime.

The classifier runs the cells to the ages of the schedule, asks the checks there in turn, applies
their verdicts, and packs the undecided cells together. All cells are tested at the same ages, so
a cell's result does not depend on the company that it runs in.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from regimap import thresholds as th
from regimap.orbits import exponents, periods
from regimap.orbits.closed import ClosedOrbits, Cycles
from regimap.orbits.description import describe
from regimap.orbits.return_maps import return_map_of
from regimap.orbits.stationary import Equilibria
from regimap.regimes import schedule
from regimap.regimes.checks import (
    chaos,
    cycle,
    divergence,
    drift,
    equilibrium,
    forcing,
    noise,
    roundoff,
    stability,
    synchrony,
    time_limit,
    torus,
)
from regimap.regimes.evidence import Evidence, Stage, Window
from regimap.regimes.log import RunLog
from regimap.regimes.outputs import Reason, Regime
from regimap.regimes.results import Results
from regimap.regimes.verdicts import Check, Closed, NoOrbit, Perturb, Standing, Verdict
from regimap.simulators.batch import Batch
from regimap.simulators.observers.moments import mean
from regimap.simulators.observers.observe import observe, summary
from regimap.simulators.observers.statistic import Observations
from regimap.simulators.observers.tangents import add_tangents
from regimap.simulators.system import System
from regimap.sweeps.settings import Settings

IN_TRANSIENT: Sequence[Check[Evidence]] = (divergence.check, equilibrium.check, cycle.check)
AFTER_WINDOW: Sequence[Check[Window]] = (
    divergence.check,
    chaos.check,
    equilibrium.check,
    cycle.check,
    torus.check,
    forcing.check,
    roundoff.check,
    synchrony.check,
    time_limit.check,
)
UNDER_NOISE: Sequence[Check[Window]] = (divergence.check, noise.check)

E = TypeVar("E", bound=Evidence)


@dataclass
class Run:
    """A batch that has been classified."""

    system: System
    settings: Settings
    results: Results
    log: RunLog

    def final(self) -> Batch:
        """Return all cells as they were when they were classified."""
        return self.results.final(self.log.initial)


class Classifier:
    """One batch on its way from initial conditions to results."""

    def __init__(self, system: System, settings: Settings, batch: Batch) -> None:
        self._system, self._batch = system, batch
        # Sites that are run as one have fewer exponents than their habitat.
        most = settings.exponents if system.remembers else system.size
        self._settings = replace(settings, exponents=min(settings.exponents, most))
        self._results = Results(system, self._settings.exponents, len(batch))
        self._log = RunLog(batch.copy())
        self._closed: list[Closed] = []
        self._earlier: tuple[np.ndarray, np.ndarray] | None = None

    def run(self) -> Run:
        """Classify every cell."""
        with np.errstate(all="ignore"):  # A cell's overflow is a result, not a warning.
            centre = self._transient()
            for duration, last in schedule.windows(self._settings):
                if len(self._batch):
                    centre = self._window(duration, centre, last)
            for kind in (Equilibria, Cycles):
                self._describe(kind, [v for v in self._closed if isinstance(v.orbits, kind)])
        return Run(self._system, self._settings, self._results, self._log)

    def settle(self) -> tuple[list[ClosedOrbits], Batch]:
        """Run the transient alone. Return the orbits that closed, and the cells that go on."""
        self._transient()
        rest = self._batch[np.argsort(self._batch.index)].without_tangents()
        return [verdict.orbits for verdict in self._closed], rest

    def _transient(self) -> np.ndarray:
        """Run the transient, letting cells go as their orbits close. Return the rest's centres."""
        system, settings, return_map = self._system, self._settings, return_map_of(self._system)
        self._ask([divergence.check], Evidence(system, settings, self._batch, last=False))
        glance = observe(system, self._batch.copy(), [th.FIRST_GLANCE * system.time_unit])
        system.rescale(self._batch, glance.sizes[0])
        self._log.initial.scale[:, self._batch.index] = self._batch.scale
        if settings.onset:
            self._log.note_stops(self._batch, [settings.onset])
            system.run(self._batch, settings.onset)
            system.widen_scale(self._batch, abs(self._batch.x))
        for duration in schedule.stages(system, settings):
            if not len(batch := self._batch):
                break
            search = return_map.search_span(duration, settings.max_period) * system.deterministic
            self._log.note_stops(batch, [duration - search, search])
            system.run(batch, duration - search)
            closest = return_map.closest(batch, search)
            system.widen_scale(batch, abs(batch.x))
            self._ask(IN_TRANSIENT, Stage(system, settings, batch, False, closest))
        return self._align()

    def _align(self) -> np.ndarray:
        """Run the end of the transient with tangent vectors, and return the orbits' centres."""
        system, settings, batch = self._system, self._settings, self._batch
        duration = schedule.alignment(system, settings)
        if too_short := settings.transient < duration:
            self._log.note_stops(batch, [settings.transient])
            system.run(batch, settings.transient)
        add_tangents(system, batch, settings.exponents)
        if too_short:
            return mean(observe(system, batch.copy(), [duration]))
        return mean(self._observe([duration], None))

    def _window(self, duration: float, centre: np.ndarray, last: bool) -> np.ndarray:
        """Watch one window, and let the classified cells go. Return the centres of the rest."""
        system, settings, batch = self._system, self._settings, self._batch
        before = batch.without_tangents().copy()
        seen = self._observe(exponents.blocks_of(system, duration), centre)
        system.widen_scale(batch, abs(batch.x))
        window = Window(system, settings, batch, last, before, duration, seen, self._earlier)
        found = summary(system, batch, seen) | {"elapsed": batch.t, "end": batch.x.copy()}
        found |= {"spectrum": window.spectrum.values, "errors": window.spectrum.errors}

        standing, kept = self._ask(AFTER_WINDOW if system.deterministic else UNDER_NOISE, window)
        labelled = standing.labelled
        found["periods"] = periods.of_window(system, batch, seen, settings.max_period, labelled)
        found |= {"regime": standing.regime, "reason": standing.reason, "period": standing.period}
        found["drifting"] = drift.culprit(window, standing.reason == Reason.drift)
        some = np.flatnonzero(labelled)
        self._results.write(batch.index[some], **{k: v.take(some, -1) for k, v in found.items()})
        if system.remembers:
            self._results.keep_history(batch[some])
        if len(kept):
            if system.equations.singular_at_origin and not system.exact_steps:
                system.narrow_scale(self._batch, drift.settled_scale(window, kept))
            system.widen_scale(self._batch, roundoff.noise_scale(window, kept))
        self._earlier = seen.growth.take(kept, -1), seen.duration.take(kept, -1)
        return found["mean"].take(kept, -1)

    def _observe(self, blocks: list[float], centre: np.ndarray | None) -> Observations:
        self._log.note_stops(self._batch, blocks)
        return observe(self._system, self._batch, blocks, centre)

    def _ask(self, checks: Sequence[Check[E]], evidence: E) -> tuple[Standing, np.ndarray]:
        """Apply each check's verdicts, and pack the cells that go on. Return their positions."""
        standing = Standing(len(self._batch))
        for check in checks:
            for verdict in list(check(evidence, standing)):
                standing.add(verdict)
                self._apply(verdict)
        kept = np.flatnonzero(~standing.gone & ~standing.labelled)
        kept = kept[self._system.fastest_order(self._batch, kept)]
        if not np.array_equal(kept, np.arange(len(self._batch))):
            self._batch = self._batch[kept]
        return standing, kept

    def _apply(self, verdict: Verdict) -> None:
        batch, cells = self._batch, verdict.cells
        match verdict:
            case NoOrbit() if cells.any():
                self._end(batch, verdict)
            case Closed(_, orbits) if len(orbits):
                self._closed.append(verdict)
            case Perturb(_, shows_by) if len(index := batch.index[cells]):
                self._system.perturb(batch, cells)
                self._log.note_perturbed(index)
                if shows_by is not None:
                    batch.escape_time[cells] = shows_by

    def _describe(self, kind: type[ClosedOrbits], verdicts: Sequence[Closed]) -> None:
        """Write the results of all closed orbits of one kind at once, which fills the vectors."""
        if not verdicts:
            return
        orbits = kind.join([verdict.orbits for verdict in verdicts])
        attracting = np.repeat([v.attracting for v in verdicts], [len(v.orbits) for v in verdicts])
        order = np.argsort(orbits.period, kind="stable")  # A vector runs as long as its longest.
        found = describe(orbits[order], self._settings.exponents, self._settings.window)
        unbounded, outputs = stability.outputs(found, attracting[order], self._settings.max_time)
        batch = found.orbits.batch
        if unbounded.any():
            self._end(batch, NoOrbit(unbounded, Regime.diverged, Reason.overflow))
            outputs = {key: values[..., ~unbounded] for key, values in outputs.items()}
        self._results.write(batch.index[~unbounded], **outputs)
        self._results.keep_history(batch)

    def _end(self, batch: Batch, verdict: NoOrbit) -> None:
        index, elapsed = batch.index[verdict.cells], batch.t[verdict.cells]
        self._results.write(index, regime=verdict.regime, reason=verdict.reason, elapsed=elapsed)
