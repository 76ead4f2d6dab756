"""A flow with delays. Its state is `x` and the history behind it, and so is a tangent vector.

Only the present value is stored as `x_end`, so whatever goes on from it first runs the cell again.
A square wave, whose plateaus blur the time of a return, may stay unresolved.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from regimap import thresholds as th
from regimap.expressions.algebra import ZERO
from regimap.expressions.derivative import directional
from regimap.expressions.evaluate import evaluate
from regimap.expressions.graph import Node
from regimap.simulators.batch import OVERFLOW, Batch
from regimap.simulators.delays import lookups
from regimap.simulators.delays.history import History
from regimap.simulators.delays.rings import Rings, is_waiting, rows_of
from regimap.simulators.delays.terms import pasts_along
from regimap.simulators.flow import Flow
from regimap.simulators.initial import HISTORY
from regimap.simulators.kernels.program import Program, cell_row, row, rows
from regimap.simulators.stepping.clock import FIRST_UNIT
from regimap.simulators.system import Duration, Observer, System, Updates, Vectors

_PIECES, _PIECES_OF_CONSTANT = 63, 15
_LAGS = (np.arange(16) + 0.5) / 16  # shares of the longest delay at which two pasts are compared
_LAGS_OF_RETURN = (0.29, 0.62, 0.97)


class DelayFlow(Flow):
    """A run works on a copy of the history, so cells that were copied before keep theirs."""

    remembers = True

    @property
    def _lookups(self) -> lookups.Lookups:
        assert self._step.lookups is not None
        return self._step.lookups

    # The history

    def new_batch(self, values: Mapping[str, np.ndarray]) -> Batch:
        batch = super().new_batch(values)
        self._begin(batch, values.get(HISTORY))
        return batch

    def rewound(self, batch: Batch) -> Batch:
        trial = super().rewound(batch)
        self._begin(trial)
        return trial

    def restart(self, batch: Batch, x: np.ndarray, t: Duration | None = None) -> None:
        """Move the whole history by as much as the present."""
        before, time = batch.x, batch.t
        super().restart(batch, x, t)
        change = np.nan_to_num(self._delayed(self.gap(batch, batch.x, before)))
        batch.history = _of(batch).moved(change, batch.t - time)

    def perturb(self, batch: Batch, which: np.ndarray) -> None:
        before = batch.x.copy()
        super().perturb(batch, which)
        batch.history = _of(batch).moved(
            self._delayed(self.gap(batch, batch.x, before)), 0 * batch.t
        )

    def draw_in(self, batch: Batch, centre: np.ndarray, factor: np.ndarray) -> None:
        super().draw_in(batch, centre, factor)
        batch.history = _of(batch).drawn_in(self._delayed(centre), factor)

    def states(self, batch: Batch) -> np.ndarray:
        return np.concatenate([batch.x[None], self.past_at(batch, _LAGS)])

    def hold(self, batch: Batch, among: np.ndarray) -> None:
        batch.history = _of(batch).held(self._delayed(batch.x), among)

    def take_history(self, batch: Batch, source: System, theirs: Batch, sites: np.ndarray) -> None:
        fields = map(source.equations.delays.variables.index, self.equations.delays.variables)
        batch.history = _of(theirs).picked(sites, list(fields))

    def delays(self, batch: Batch) -> np.ndarray:
        """Return the length of each delay. Axes: delay, cell."""
        values = dict(zip(self.equations.shared, batch.parameters, strict=True))
        return np.array(
            [z + 0 * batch.index for z in evaluate(self.equations.delays.formulas, values)]
        )

    def memory(self, batch: Batch) -> np.ndarray:
        return np.asarray(self.delays(batch).max(0))

    def past_at(self, batch: Batch, shares: ArrayLike, earlier: Duration = 0) -> np.ndarray:
        """Return the state at shares of the longest delay ago. Axes: share, row, cell.

        A variable that is never read late has no past that matters, and keeps its present value.
        """
        times = batch.t - earlier - np.reshape(shares, (-1, 1)) * self.memory(batch)
        states = np.repeat(self.by_site(batch.x)[None], len(times), 0)
        states[:, self.equations.delays.variables] = _of(batch).at(times)
        return states.reshape(len(times), *batch.x.shape)

    def sampled_past(self, batch: Batch) -> np.ndarray:
        """Return the past, so that cells with other delays can start from its shape.

        Axes: cell, site, delayed variable, time.
        """
        times = batch.t - np.linspace(1, 0, 4 * _PIECES + 1)[:, None] * self.memory(batch)
        return _of(batch).at(times).T

    def past_distance(self, batch: Batch, other: Batch | None, ahead: Duration = 0) -> np.ndarray:
        theirs = batch.x if other is None else self.past_at(other, _LAGS, ahead)
        rows = self.rows(self.equations.delays.variables)
        gap = self.gap(batch, (own := self.past_at(batch, _LAGS)), theirs)
        scale = self.error_scale(batch, np.maximum(abs(own).max(0), abs(batch.x)))
        return np.asarray((abs(gap) / scale)[:, rows].max((0, 1)))

    def landmarks(self, batch: Batch) -> dict[str, np.ndarray]:
        rows = self.rows(self.equations.delays.variables)
        past = self.past_at(batch, _LAGS_OF_RETURN)
        scale = self.error_scale(batch, np.maximum(abs(past).max(0), abs(batch.x)))
        return {"past origin": past[:, rows].reshape(-1, len(batch)), "past scale": scale[rows]}

    def landmark_gaps(self, time: Node) -> list[Node]:
        variables, values = (
            self.equations.delays.variables,
            self._lookups.lagged(time, _LAGS_OF_RETURN),
        )
        fields = [k % len(variables) for k in range(len(values))]
        return [
            abs(self.equations.gap(variables[field], z, row("past origin", k)))
            / row("past scale", field)
            for k, (field, z) in enumerate(zip(fields, values, strict=True))
        ]

    def _delayed(self, x: np.ndarray) -> np.ndarray:
        return self.by_site(x)[self.equations.delays.variables]

    def _begin(self, batch: Batch, inherited: np.ndarray | None = None) -> None:
        """Give cells at time 0 their past. Without a formula, it is their present."""
        model, span = self.model, self.memory(batch)
        pieces = _PIECES if model.history or inherited is not None else _PIECES_OF_CONSTANT
        values = np.repeat(self._delayed(batch.x).T[..., None], 4 * pieces + 1, -1)
        by_site = self.coupling.by_site if self.coupling else ()
        known = {
            name: z[:, None, None]
            for name, z in zip(self.equations.shared, batch.parameters, strict=True)
        }
        for names, rows_ in (
            ([f"{x}_0" for x in model.state], batch.initial),
            (by_site, batch.site_parameters),
        ):
            known |= {k: z.T[..., None] for k, z in zip(names, self.by_site(rows_), strict=False)}
        known["t"] = span[:, None, None] * np.linspace(-1, 0, 4 * pieces + 1)
        with np.errstate(all="ignore"):
            for field, i in enumerate(self.equations.delays.variables):
                if (formula := model.history.get(self.quantities[i])) is not None:
                    values[:, :, field] = evaluate([formula], known)[0]
            if inherited is not None:
                values = np.where(
                    np.isnan(inherited[:, : self.sites]), values, inherited[:, : self.sites]
                )
            batch.history = History.through(values, span)
        batch.fault[~np.isfinite(values).all((1, 2, 3))] = OVERFLOW

    # Tangent vectors

    def start_tangents(self, batch: Batch, frame: np.ndarray) -> None:
        super().start_tangents(batch, frame)
        batch.history = _of(batch).without_tangents()
        units = batch.control[FIRST_UNIT:]
        units[:] = self._units(batch) if len(frame) > 1 else 1
        by_site = np.repeat(units, self.sites, 0)
        batch.tangents *= np.tile(by_site, (len(batch.tangents) // self.size, 1))

    def _units(self, batch: Batch) -> np.ndarray:
        """Return each variable's range, so that the angles between vectors depend on no unit.

        It is taken from a glance ahead, since a replay does not know the cell's `scale`.
        """
        trial, states = batch.without_tangents().copy(), [batch.initial, batch.x]
        for _ in range(th.BLOCKS):
            self.run(trial, th.FIRST_GLANCE * self.time_unit / th.BLOCKS)
            states.append(trial.x.copy())
        ranges = np.maximum(np.ptp(states, axis=0), th.NEAR_ZERO * np.abs(states).max(0))
        ranges[self.angles] = batch.turn
        units = self.by_site(ranges).max(1)
        return np.where((units > th.LEAST_MULTIPLIER) & np.isfinite(units), units, 1)

    def pushed(self, count: int, raw: Sequence[Node]) -> list[list[Node]]:
        x, components = self.equations.x, rows("tangents", count * self.equations.size)
        vectors = (
            components[first : first + len(x)] for first in range(0, len(components), len(x))
        )
        return [
            directional(raw, dict(zip(x, vector, strict=True)) | pasts_along(raw, vector))
            for vector in vectors
        ]

    def carried(
        self, vectors: Vectors, finish: Callable[[list[list[Node]]], Updates], mixing: bool = False
    ) -> Updates:
        def unscaled(new: list[list[Node]]) -> Updates:
            updates: Updates = {}
            length, counted = len(new[0]), cell_row("doublings") in finish(new)
            old = rows("tangents", len(new) * length)
            for k, vector in enumerate(new):
                own = old[k * length : (k + 1) * length]
                updates |= dict(zip(own, vector, strict=True))
                if counted:
                    updates[cell_row("doublings", k)] = cell_row(
                        "doublings", k
                    ) + lookups.doublings(own, vector)
            return updates

        return super().carried(vectors, unscaled, mixing)

    def linear_parts(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Return dx/dt for a constant past, and its derivatives by the present and by each delay.

        The axes of those are: part, row, column, cell.
        """
        delays, right, size = self.equations.delays, self._step.equations.right, self.size
        x, parts = self.equations.x, 1 + len(delays.lengths)

        def write() -> Program:
            columns = []
            for part in range(parts):
                for first in range(0, size * len(x), len(x)):
                    vector = rows("tangents", first + len(x))[first:]
                    moves = dict(zip(x, vector, strict=True)) if part == 0 else {}
                    for (i, j), read in delays.reads.items():
                        moves[read] = vector[i] if part == 1 + j else ZERO
                    columns += directional(right, moves)
            targets = [*rows("slopes", len(x)), *rows("columns", len(columns))]
            values = delays.at_rest([*right, *columns])
            return Program(dict(zip(targets, values, strict=True)), None, (), self.sites)

        slopes, columns = np.empty_like(batch.x), np.empty((parts * size * size, len(batch)))
        identity = np.repeat(np.eye(size).reshape(-1, 1), len(batch), axis=1)
        arrays = self._rows(batch) | {"slopes": slopes, "tangents": identity, "columns": columns}
        self.compiled("linear parts", write)(1, arrays)
        return slopes, columns.reshape(parts, size, size, len(batch)).swapaxes(1, 2)

    # Kernels

    def _control(self, values: Mapping[str, np.ndarray]) -> list[float | np.ndarray]:
        return [*super()._control(values), *[1.0] * self.equations.size]

    def _rows(self, batch: Batch) -> dict[str, np.ndarray]:
        return vars(batch) | {"stop": batch.t} | rows_of(_of(batch), len(self.model.delays))

    def _updates(self, observer: Observer | None) -> Updates:
        return self._step.remembered(super()._updates(observer))

    def _resolve(self, node: Node) -> Node:
        return super()._resolve(self._lookups.resolved(node))

    def _in_turn(
        self, batch: Batch, arrays: dict[str, np.ndarray], observer: Observer | None
    ) -> Iterator[Flow]:
        if not len(batch):
            return
        heights, growth = self.kernel(observer).heights, arrays.get("doublings")
        carried, span = heights.get("tangents", 0), self.memory(batch)
        count = heights.get("doublings", carried // self.size)
        if growth is not None:  # The kernel's own count is rough.
            growth, arrays["doublings"] = np.atleast_2d(growth), np.zeros_like(growth)
        length = carried // max(count * self.sites, 1) or self.equations.size
        tangents = batch.tangents[:carried].reshape(count, length, self.sites, len(batch))
        group, delays = getattr(observer, "count", count) or 1, self.equations.delays
        rings = Rings(
            *(_of(batch), arrays, delays.variables, span, len(delays.lengths)),
            *(tangents, growth if count else None, group),
        )
        if group > self.size:  # Further vectors swing ever faster within one delay.
            least = th.LEAST_STEP_OF_SPECTRUM * self.time_unit
            arrays["rings"][lookups.LONGEST.value[1]] = np.maximum(span / (2 * group), least)
        for flow in super()._in_turn(batch, arrays, observer):
            yield flow
            rings.tend()
        batch.history = rings.finished()

    def _waiting(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        return is_waiting(arrays)


def _of(batch: Batch) -> History:
    assert isinstance(batch.history, History)
    return batch.history
