"""The words above a picture: the inputs that it holds still, and a cell's labels."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from regimap.views.cells import flags_of

if TYPE_CHECKING:
    from regimap.sweeps.sweep import Sweep
    from regimap.views.replayed import Cell


def fact(name: str, value: Any) -> str:
    """State one input, a number or an expression."""
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"{name} = {text if len(text) <= 50 else text[:49] + '…'}"
    return f"{name} = {value:{'.15g' if value % 1 == 0 else '.7g'}}".replace("= -", "= −")


def inputs_held(sweep: Sweep, held: Mapping[str, Any]) -> list[str]:
    """State the axes that are `held`, then the habitat, then what is fixed, defaults included."""
    model, varied = sweep.model, (*sweep.dims, *sweep.arrays)
    defaults = model.parameters | {f"{x}_0": start for x, start in model.state.items()}
    given = defaults | sweep.fixed | sweep.expressions
    return [
        *(fact(name, value) for name, value in held.items()),
        *_habitat(sweep, (*varied, *given)),
        *(fact(name, value) for name, value in given.items() if name not in varied),
    ]


def labels_of(cell: Cell) -> list[str]:
    """State what the run found in a cell, as far as it is stored."""
    labels = list(cell.sweep.model.labels)
    counts = ["lag", "n_clusters", "n_solitary", *(f"{label}_patches" for label in labels)]
    names = [name for name in ("sync", *labels, *counts) if name in cell.stored.data_vars]
    stored = cell.stored[[name for name in names if name not in cell.sweep.arrays]].compute()
    regime = cell.regime.name.replace("_", " ")
    words = [f"period {cell.period}" if regime == "periodic" and cell.period else regime]
    if cell.period_time:
        words.append(f"period_time = {cell.period_time:.5g}")
    for name in map(str, stored.data_vars):
        value = stored[name].item()
        if flags := flags_of(stored, name):
            words.append(f"{name}: {flags.get(value, 'undefined').replace('_', ' ')}")
        elif name.endswith("_patches") and value == 1:
            continue  # The label itself says as much.
        elif name == "lag" and cell.flow:
            words += [f"lag = {value:.4g}"] if abs(value) > 0 else []
        elif (cell.period > 1 and value >= 0) if name == "lag" else (cell.sites > 2 and value > 0):
            words.append(fact(name, value))
    return words


def _habitat(sweep: Sweep, stated: Collection[str]) -> list[str]:
    habitat = sweep.habitat
    if habitat is None:
        return []
    words = [" × ".join(map(str, habitat.shape)) + " sites"]
    if habitat.matrix is not None:
        words = [f"network of {words[0]}"]
    elif habitat.sites > 2:
        words.append(f"{habitat.kernel} kernel")
        if "habitat_radius" not in stated:
            words.append(fact("radius", habitat.radius))
        if habitat.kernel in ("exponential", "power") and "habitat_decay" not in stated:
            words.append(fact("decay", habitat.decay))
    if habitat.boundary == "closed":
        words.append("closed boundary")
    return [*words, "random links"] if habitat.random else words
