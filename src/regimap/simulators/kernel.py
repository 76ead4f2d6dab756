"""A compiled program, called on NumPy arrays."""

import ctypes
from collections.abc import Mapping

import numpy as np

from regimap.simulators import cache, loops
from regimap.simulators.program import Program

_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_int64
_PROTOTYPE = ctypes.CFUNCTYPE(None, _POINTER, _COUNT, _COUNT, _POINTER, _POINTER)
# A step is one long chain of dependent instructions. A second register's worth of cells gives the
# core something to do while it waits; with more, values no longer fit in the registers.
_REGISTERS_AT_ONCE = 2


class Kernel:
    """Runs a program's step on many cells, in place and without the interpreter lock."""

    def __init__(self, program: Program, hook: int = 0) -> None:
        program = program.lowered()
        self.source = loops.across_cells(program, _REGISTERS_AT_ONCE * cache.register_lanes())
        self._function = _PROTOTYPE(cache.function_address(self.source))
        self._rows = [node.value for node in program.rows()]
        self._heights = {name: index + 1 for name, index in sorted(self._rows)}
        self._pointers = ctypes.c_void_p * len(self._rows)
        self._recorded = len(program.recorded)
        self._hook = hook

    def __call__(self, steps: int, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        """Take `steps` steps, and return the program's record of them.

        Each array is contiguous float64, with cells along its last axis.
        """
        cells = arrays[self._rows[0][0]].shape[-1]
        record = np.empty((steps, self._recorded, cells))
        if cells == 0:
            return record
        starts = {}
        for name, height in self._heights.items():
            array = arrays[name]
            fits = array.shape[-1] == cells and array.size >= height * cells
            if not (fits and array.flags.c_contiguous and array.dtype == np.float64):
                raise ValueError(f"{name} is not {height} contiguous rows of {cells} floats")
            starts[name] = array.ctypes.data
        pointers = self._pointers(*(starts[name] + 8 * cells * row for name, row in self._rows))
        self._function(pointers, cells, steps, record.ctypes.data, self._hook)
        return record
