"""Small linear algebra on one matrix per cell. Axes: row, column, cell.

One and two variables have closed forms, which are many times faster than LAPACK.
"""

import numpy as np


def eigenvalues(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the real and imaginary parts of the eigenvalues: NaN for a matrix that has any."""
    if len(matrices) == 1:
        return matrices[0], np.zeros_like(matrices[0])
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        mean, half = (a + d) / 2, (a - d) / 2
        discriminant = half * half + b * c
        root, real = np.sqrt(abs(discriminant)), discriminant >= 0
        large = mean + np.copysign(root, mean)
        small = np.where(large == 0, 0, (a * d - b * c) / large)  # mean - root would cancel.
        return np.where(real, [large, small], mean), np.where(real, 0, [root, -root])
    finite = np.isfinite(matrices).all((0, 1))
    values = np.full(matrices.shape[1:], np.nan, complex)
    values[:, finite] = np.linalg.eigvals(np.moveaxis(matrices[..., finite], -1, 0)).T
    return values.real.copy(), values.imag.copy()


def solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve each linear system. A singular one gives no finite answer."""
    if len(matrices) == 1:
        return right / matrices[0]
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return np.array([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (
            a * d - b * c
        )
    stacked = np.moveaxis(matrices, -1, 0)
    regular = np.isfinite(np.linalg.slogdet(stacked).logabsdet)
    solution = np.full_like(right, np.nan)
    solution[:, regular] = np.linalg.solve(stacked[regular], right.T[regular, :, None])[..., 0].T
    return solution
