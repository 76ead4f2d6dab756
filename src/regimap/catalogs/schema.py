"""What the store of a sweep holds: its arrays and its attributes. Nothing here loads Zarr."""

from __future__ import annotations

import platform
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from regimap.errors import InputError, did_you_mean
from regimap.expressions import graph
from regimap.expressions.parse import parse
from regimap.regimes.outputs import Output, declare
from regimap.sweeps.habitat import SWEPT
from regimap.version import __version__

if TYPE_CHECKING:
    from regimap.sweeps.sweep import Sweep

FORMAT = 1
"""The version of the store format, kept in the attribute `regimap_format`."""


@dataclass(frozen=True)
class Variable:
    """An output as one sweep stores it. `trailing` is the extent of `output.dims`."""

    output: Output
    trailing: tuple[int, ...]

    @property
    def attrs(self) -> dict[str, Any]:
        """The array's attributes, after the CF conventions."""
        attrs: dict[str, Any] = {"long_name": self.output.long_name}
        if flags := self.output.flags:
            attrs |= {"flag_values": list(range(len(flags))), "flag_meanings": " ".join(flags)}
        return attrs

    def blank(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the values of a box of pending cells."""
        return np.full(shape + self.trailing, self.output.fill, self.output.dtype)


def variables(sweep: Sweep) -> dict[str, Variable]:
    """Return the outputs that a sweep stores. Refuse names that could not be stored together."""
    outputs = declare(sweep.model, sweep.habitat, sweep.settings.tail)
    if (wanted := sweep.settings.outputs) is not None:
        for name in wanted:
            if name not in outputs:
                raise InputError(
                    f'{sweep.origin}: [settings] outputs has "{name}", which is no output of '
                    f"{sweep.model.name}. {did_you_mean(name, outputs)}"
                )
        outputs = {name: o for name, o in outputs.items() if name == "regime" or name in wanted}
    _check_names(sweep, outputs)
    extent = {"exponent": sweep.settings.exponents, "time": sweep.settings.tail} | _sites(sweep)
    return {
        name: Variable(output, tuple(extent[dim] for dim in output.dims))
        for name, output in outputs.items()
    }


def inputs(sweep: Sweep) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the dimensions and values of each array that is known before the run."""
    return {**{dim: ((dim,), values) for dim, values in coords(sweep).items()}, **sweep.arrays}


def coords(sweep: Sweep) -> dict[str, np.ndarray]:
    """Return the grid's axes, and `time` and the sites' numbers where an array lies along them."""
    used = {dim for variable in variables(sweep).values() for dim in variable.output.dims}
    used.update(dim for dims, _ in sweep.arrays.values() for dim in dims if dim not in sweep.dims)
    others: dict[str, np.ndarray] = {dim: np.arange(size) for dim, size in _sites(sweep).items()}
    others["time"] = np.arange(1 - sweep.settings.tail, 1) * (sweep.settings.dt or 1)
    return sweep.coords | {dim: values for dim, values in others.items() if dim in used}


def _sites(sweep: Sweep) -> dict[str, int]:
    habitat = sweep.habitat
    return dict(zip(habitat.dims, habitat.shape, strict=True)) if habitat else {}


def _check_names(sweep: Sweep, outputs: Mapping[str, Output]) -> None:
    swept = [*sweep.coords, *sweep.arrays]
    leave_out = "or leave the output out with the setting outputs"
    for name in dict.fromkeys((*sweep.dims, *swept)):
        for output in outputs.values():
            if name in (output.name, *output.dims):
                role = "an output" if name == output.name else f'a dimension of "{output.name}"'
                raise InputError(
                    f'{sweep.origin}: [grid] sweeps "{name}", which is also {role}. '
                    f"Rename it{'' if output.name == 'regime' else ', ' + leave_out}."
                )
    seen: dict[str, str] = {}
    numbered = [*_sites(sweep), *{"time"}.intersection(d for o in outputs.values() for d in o.dims)]
    for name in outputs.keys() & {*numbered, *(d for ds, _ in sweep.arrays.values() for d in ds)}:
        raise InputError(f"{sweep.origin}: [labels.{name}] has a dimension's name. Rename it.")
    for name in (*numbered, *swept, *outputs):
        if name.startswith(("__", ".")) or name == "zarr.json" or set(name) & set('/\\:*?"<>|'):
            raise InputError(f'{sweep.origin}: "{name}" cannot name an array in Zarr. Rename it.')
        other = seen.setdefault(unicodedata.normalize("NFC", name).casefold(), name)
        if other != name:
            raise InputError(
                f'{sweep.origin}: the arrays "{other}" and "{name}" differ only in case, so they '
                "would share a folder on macOS and Windows. "
                f"Rename one{', ' + leave_out if name in outputs else ''}."
            )


def attributes(sweep: Sweep) -> dict[str, Any]:
    """Return the attributes of a new store."""
    return {
        **sweep.to_attrs(),
        "regimap_format": FORMAT,
        "identity": sweep.identity(),
        "axes": _read_axes(sweep),
        "inputs": list(sweep.arrays),
        "by_site": {
            name: [dim for dim in dims if dim in _sites(sweep)]
            for name, (dims, _) in sweep.arrays.items()
            if sweep.by_site(name)
        },
        "outputs": list(variables(sweep)),
        "environments": [],
    }


def _read_axes(sweep: Sweep) -> list[str]:
    """List the axes whose values reach the model. Any other only numbers the samples along it."""
    read = [*sweep.model.defaults, "seed", *SWEPT]
    scope = [*read, *_sites(sweep), *sweep.coords, *sweep.arrays, *sweep.fixed, *sweep.expressions]
    read += graph.names(
        parse(text, sweep.origin, scope, entry=key) for key, text in sweep.expressions.items()
    )
    return [axis for axis in sweep.coords if axis in read]


def differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """Say, key by key, how two identities differ."""

    def describe(key: str) -> str:
        if key not in old or key not in new:
            return f"{key} (only {'in the store' if key in old else 'in this sweep'})"
        there, here = str(old[key]), str(new[key])
        if max(len(there), len(here)) > 60:
            return key
        return f"{key} ({there} in the store, {here} here)"

    return [describe(key) for key in {**old, **new} if old.get(key) != new.get(key)]


@cache
def environment() -> dict[str, str]:
    """Return the library versions and the kind of CPU on which this process's bits depend."""
    from llvmlite import binding

    return {
        "regimap": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("numpy", "numba", "llvmlite", "zarr")},
        "cpu": f"{platform.machine()} {binding.get_host_cpu_name()}",
    }
