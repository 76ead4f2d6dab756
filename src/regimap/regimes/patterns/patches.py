"""Connected patches of one value."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def flood(codes: np.ndarray, first: np.ndarray, sites: np.ndarray, counts: np.ndarray) -> None:
    """Add to `counts` the number of patches in each row of `codes`."""
    n = codes.shape[1]
    seen = np.zeros(n, np.int64)
    stack = np.zeros(n, np.int64)
    for cell in range(len(codes)):
        for seed in range(n):
            if seen[seed] > cell:
                continue
            counts[cell] += 1
            seen[seed], stack[0], top = cell + 1, seed, 1
            while top:
                top -= 1
                i = stack[top]
                for link in range(first[i], first[i + 1]):
                    j = sites[link]
                    if seen[j] <= cell and codes[cell, j] == codes[cell, i]:
                        seen[j], stack[top] = cell + 1, j
                        top += 1
