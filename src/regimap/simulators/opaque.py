"""Compile a Python function that could not be traced, so that a kernel can call it."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
from numba import types
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import overload

from regimap.errors import InputError


def _each(result: Any) -> Any:
    """Return a function's result as something to loop over."""


@overload(_each)
def _each_by_type(result: Any) -> Callable[[Any], Any]:
    if isinstance(result, types.Number | types.Boolean):
        return lambda result: (result,)
    if isinstance(result, types.Tuple):  # Mixed types, such as (0, x), cannot be looped over.
        size = len(result)
        zeros = (0.0,) * size

        def as_floats(result: Any) -> Any:
            floats, index = zeros, 0
            for item in literal_unroll(result):
                floats = tuple_setitem(floats, index, float(item))
                index += 1
            return floats

        return as_floats
    return lambda result: result


literal_unroll = numba.literal_unroll


@lru_cache(maxsize=32)
def compile_hook(function: Callable[..., Any], inputs: int, outputs: int) -> Any:
    """Return a C function that applies `function` to each lane of a buffer.

    The buffer has a row for each argument, and then one for each result.
    """
    plain = getattr(function, "py_func", function)
    step = numba.njit(plain, error_model="numpy")
    zeros = (0.0,) * inputs

    @numba.njit(error_model="numpy")
    def apply(table: Any, lane: int) -> None:
        arguments = zeros
        for index in range(inputs):
            arguments = tuple_setitem(arguments, index, table[index, lane])
        results = _each(step(*arguments))
        if len(results) == outputs:
            for index in range(outputs):
                table[inputs + index, lane] = results[index]

    def hook(buffer: Any, lanes: int) -> None:
        table = numba.carray(buffer, (inputs + outputs, lanes))
        table[inputs:] = float("nan")
        for lane in range(lanes):
            try:  # noqa: SIM105
                apply(table, lane)
            except Exception:  # The cell keeps its NaN, and fails alone.
                pass

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            return numba.cfunc(types.void(types.CPointer(types.float64), types.int64))(hook)
    except (numba.core.errors.NumbaError, numba.core.errors.UnsupportedBytecodeError) as error:
        lines = [line for line in str(error).splitlines() if line and "Failed in" not in line]
        raise InputError(
            f"{plain.__name__}() could be neither traced nor compiled by Numba: {lines[0].strip()} "
            "Use only arithmetic, math and NumPy in it, and mark what it calls with numba.njit."
        ) from None
