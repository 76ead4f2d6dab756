"""Call a NumPy function so that an element's bits do not depend on the array around it."""

import numpy as np

_VECTOR = 16


def apply(function: np.ufunc, *args: np.ndarray) -> np.ndarray:
    """Broadcast, and compute on contiguous whole vectors.

    NumPy picks other code, which rounds differently, for scalars, strides and remainders.
    """
    arrays = np.broadcast_arrays(*args)
    shape, size = arrays[0].shape, arrays[0].size
    padded = np.ones((len(arrays), size + -size % _VECTOR))
    for row, array in zip(padded, arrays, strict=True):
        row[:size].reshape(shape)[...] = array
    return function(*padded)[:size].reshape(shape)
