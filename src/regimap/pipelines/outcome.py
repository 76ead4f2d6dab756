"""What a run did, and how it tells the user."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from regimap.catalogs import locations
from regimap.catalogs.counts import Counts
from regimap.catalogs.locations import Location
from regimap.errors import RunError
from regimap.pipelines import advice
from regimap.pipelines.reuse import CAUSES, Reuse
from regimap.regimes import revision

if TYPE_CHECKING:
    from regimap.sweeps.sweep import Sweep

FAILURES_SHOWN = 5


@dataclass
class Outcome:
    """What a run did. `values` holds the results of a run that has no store."""

    sweep: Sweep
    attrs: dict[str, Any]
    values: dict[str, np.ndarray] = field(default_factory=dict)
    counts: Counts = field(default_factory=Counts)
    computed: int = 0
    mended: int = 0
    seconds: float = 0.0
    failures: list[tuple[str, Exception]] = field(default_factory=list)
    moved: bool = False
    grouped: int = 0
    reuse: Reuse | None = None
    copied: int = 0
    causes: Counter[str] = field(default_factory=Counter)

    def summary(self, store: Location | None, command: advice.Command | None = None) -> str:
        """Return what was done, each regime's share, and advice."""
        cells = math.prod(self.sweep.shape)
        where = self.sweep.name if store is None else locations.shown(store)
        noun = "cell" if self.computed == 1 else "cells"
        line = f"{where}: {self.computed:,} {noun} computed in {self.seconds:.1f} s"
        if self.reuse is not None and self.copied:
            line += f", {self.copied:,} copied from {self.reuse.store.name}"
        if kept := self.counts.cells - self.computed - self.copied:
            line += f", {kept:,} already stored"
        if self.grouped:
            line += f"; parameter points grouped: {self.grouped:,}"
        if self.mended:
            line += f"; damaged chunks mended: {self.mended:,}"
        lines = [line, self.on_reuse() if self.computed else "", self.counts.summary(cells)]
        lines.append(advice.on_unresolved(self.counts, self.attrs, store, command))
        if len(revision.stored_revisions(self.attrs)) > 1:
            lines.append(
                "Note: this store was begun under other rules for labels than it was finished "
                "under. For one set of rules throughout, run the sweep into a new store."
            )
        if self.moved:
            lines.append(
                "Note: these cells were computed on more than one kind of CPU or set of library "
                "versions, so their last bits may differ from those of a single run."
            )
        return "\n".join(filter(None, lines))

    def on_reuse(self) -> str:
        """Say why cells are computed although there is a store to reuse."""
        if self.reuse is None:
            return ""
        name = self.reuse.store.name
        if self.reuse.obstacle:
            return f"Nothing is copied from {name}: {self.reuse.obstacle}."
        causes = (
            f"{self.causes[key]:,} {words}" for key, words in CAUSES.items() if self.causes[key]
        )
        return f"Not copied from {name}: {'; '.join(causes)}."

    def raise_failures(self) -> None:
        """Raise a `RunError` that names the chunks that failed, if any did."""
        if not self.failures:
            return
        lines = [
            f"  {where}: {type(error).__name__}: {error}"
            for where, error in self.failures[:FAILURES_SHOWN]
        ]
        head = (
            f"{self.sweep.name}: {len(self.failures):,} of the chunks failed, and the rest is "
            "done. With a store, the same run tries only those again."
        )
        raise RunError("\n".join([head, *lines])) from self.failures[0][1]
