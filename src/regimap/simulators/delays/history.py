"""The recent past of some cells: the polynomial through each step, in a ring for each quantity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from regimap.simulators.kernels.records import LENGTH

BEGIN, RATE, TERMS, END = 0, 1, slice(2, 7), 7
"""A record: when its step began, 1 over its length, the quartic's coefficients, and its end."""
NODES = np.linspace(0, 1, 5)
"""The shares of a piece at which `History.through` takes its values."""
_FIT = np.linalg.inv(np.vander(NODES, increasing=True)).round(9)[1:, 1:]


@dataclass(frozen=True)
class History:
    """It is never changed, so batches share it, and picking cells copies no records.

    A field is one delayed variable of the state, or of a tangent vector. Those of the state come
    first. Step number n is in the slot n modulo the capacity, a power of two.
    """

    records: np.ndarray  # Axes: line, site, field, slot, number
    line: np.ndarray  # of each cell
    first: np.ndarray  # the number of the oldest step that each cell still needs
    last: np.ndarray
    delayed: int
    """The number of the state's fields."""
    fields: int
    """The number of those that are up to date."""

    @classmethod
    def through(cls, values: np.ndarray, span: np.ndarray) -> History:
        """Return the past of cells at time 0, given at evenly spaced times over a span up to it.

        Axes: cell, site, field, time. There are 4 times for each piece, and one more.
        """
        *shape, times = values.shape
        pieces = (times - 1) // 4
        records = np.zeros((*shape, 2 << pieces.bit_length(), LENGTH))
        used = records[..., :pieces, :]
        edges = (span[:, None] * np.linspace(-1, 0, pieces + 1))[:, None, None]
        used[..., BEGIN], used[..., END] = edges[..., :-1], edges[..., 1:]
        used[..., RATE] = np.where(span > 0, pieces / span, 0)[:, None, None, None]
        terms = used[..., TERMS]
        terms[..., 0] = start = values[..., :-1:4]
        for k in range(4):
            terms[..., 1:] += (values[..., 1 + k :: 4] - start)[..., None] * _FIT[:, k]
        line = np.arange(len(values))
        return cls(records, line, 0 * line, 0 * line + pieces - 1, shape[2], shape[2])

    @classmethod
    def join(cls, parts: Sequence[History]) -> History:
        """Put cells together."""
        fields, capacity = min(p.fields for p in parts), max(p.capacity for p in parts)
        records = np.concatenate([part.laid_out(fields, capacity) for part in parts])
        first, last = (np.concatenate([vars(p)[key] for p in parts]) for key in ("first", "last"))
        return cls(records, np.arange(len(first)), first, last, parts[0].delayed, fields)

    @property
    def capacity(self) -> int:
        """The number of slots."""
        return self.records.shape[3]

    def take(self, cells: np.ndarray, axis: int) -> History:
        """Return that of some cells, as an array of a batch would."""
        return replace(self, line=self.line[cells], first=self.first[cells], last=self.last[cells])

    def copy(self) -> History:
        """Return it, as an array of a batch would return its copy."""
        return self

    def without_tangents(self) -> History:
        """Return that of the state alone."""
        return replace(self, fields=self.delayed)

    def laid_out(self, fields: int, capacity: int) -> np.ndarray:
        """Return a copy of the records, with a line for each cell. Further fields are 0."""
        known = min(fields, self.fields)
        if known == fields and capacity == self.capacity:
            return self.records[self.line, :, :fields]
        records = np.zeros((len(self.line), self.records.shape[1], fields, capacity, LENGTH))
        for first in range(0, capacity, self.capacity):  # Then each step is in its new slot too.
            records[:, :, :known, first : first + self.capacity] = self.records[
                self.line, :, :known
            ]
        return records

    def with_records(self, records: np.ndarray) -> History:
        """Return the same steps with other records, which have a line for each cell."""
        return replace(self, records=records, line=np.arange(len(records)), fields=records.shape[2])

    def picked(self, sites: np.ndarray, fields: list[int]) -> History:
        """Return that of some of the state's fields, at sites with the axes site and cell."""
        records = self.records[self.line[:, None, None], sites.T[..., None], fields]
        return replace(self.with_records(records), delayed=len(fields))

    def slots(self) -> np.ndarray:
        """Return where the steps are, from the oldest, which is repeated to fill a cell's row."""
        numbers = self.last[:, None] - np.arange((self.last - self.first).max(initial=0), -1, -1)
        return np.maximum(numbers, self.first[:, None]) % self.capacity

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the state's fields at each cell's own times. Axes: time, [field, site,] cell."""
        line, slots = self.line, self.slots()
        ends = self.records[line[:, None], 0, 0, slots[:, :-1], END]
        values = []
        for time in times:
            slot = slots[np.arange(len(line)), (ends <= time[:, None]).sum(1)]
            record = self.records[line, :, : self.delayed, slot].T
            share, value = (time - record[BEGIN]) * record[RATE], 0.0
            for term in record[TERMS][::-1]:
                value = value * share + term
            values.append(value)
        return np.array(values)

    def moved(self, change: np.ndarray, later: np.ndarray) -> History:
        """Add constants, with the axes field, site and cell, and shift each cell's time."""
        if not (change.any() or later.any()):
            return self
        records = self.laid_out(self.fields, self.capacity)
        records[:, :, : self.delayed, :, TERMS.start] += change.T[..., None]
        for edge in (BEGIN, END):
            records[..., edge] += later[:, None, None, None]
        return self.with_records(records)

    def drawn_in(self, centre: np.ndarray, factor: np.ndarray) -> History:
        """Scale the state's gaps from constants, which have the axes field, site and cell."""
        records = self.laid_out(self.fields, self.capacity)
        terms = records[:, :, : self.delayed, :, TERMS]
        terms[..., 0] -= centre.T[..., None]
        terms *= factor[:, None, None, None, None]
        terms[..., 0] += centre.T[..., None]
        return self.with_records(records)

    def held(self, values: np.ndarray, among: np.ndarray) -> History:
        """Make the past of some cells constant, at values with the axes field, site and cell."""
        records = self.laid_out(self.delayed, self.capacity)
        records[among, ..., TERMS] = 0
        records[among, ..., TERMS.start] = values.T[among][..., None]
        return self.with_records(records)
