"""The r-K map with one Lyapunov exponent, as a good user would write it without regimap."""

import math

import numba
import numpy as np

R11, K11, K12, K22, X0, Q0 = 3.4, 3.35, 3.0, 1.46, 0.1, 0.2


def linearised(exp):
    """Return a function that gives the next state and the Jacobian, using this `exp`."""

    def step(x, q, r12, r22):
        a, b, c = exp(R11 * (1 - x / K11)), exp(r12 * (1 - x / K12)), exp(r22 * (1 - x / K22))
        p = 1 - q
        w = a * q * q + 2 * b * q * p + c * p * p
        new_q = q * (a * q + b * p) / w
        da, db, dc = -R11 / K11 * a, -r12 / K12 * b, -r22 / K22 * c
        w_x, w_q = da * q * q + 2 * db * q * p + dc * p * p, 2 * (a * q + b * (p - q) - c * p)
        q_x = (q * (da * q + db * p) - new_q * w_x) / w
        q_q = (2 * a * q + b * (p - q) - new_q * w_q) / w
        return w * x, new_q, w + x * w_x, x * w_q, q_x, q_q

    return step


_step = numba.njit(linearised(math.exp), error_model="numpy", inline="always")


@numba.njit(parallel=True, error_model="numpy")
def plain_loop(r12, r22, transient, window):
    """A `prange` over cells, with libm. The transient carries no tangent."""
    exponents = np.empty(len(r12))
    for cell in numba.prange(len(r12)):
        x, q, u, v, total = X0, Q0, 1.0, 0.0, 0.0
        for _ in range(transient):
            x, q = _step(x, q, r12[cell], r22[cell])[:2]
        for _ in range(window):
            x, q, a, b, c, d = _step(x, q, r12[cell], r22[cell])
            u, v = a * u + b * v, c * u + d * v
            length = math.sqrt(u * u + v * v)
            total += math.log(length)
            u, v = u / length, v / length
        exponents[cell] = total / window
    return exponents


def with_jax(r12, r22, window):
    """Return a function that runs `vmap` over `scan`, in float64."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    step = linearised(jnp.exp)

    def cell(r12, r22):
        def advance(carry, _):
            x, q, u, v, total = carry
            x, q, a, b, c, d = step(x, q, r12, r22)
            u, v = a * u + b * v, c * u + d * v
            length = jnp.sqrt(u * u + v * v)
            return (x, q, u / length, v / length, total + jnp.log(length)), None

        return jax.lax.scan(advance, (X0, Q0, 1.0, 0.0, 0.0), length=window)[0][-1] / window

    compiled = jax.jit(jax.vmap(cell))
    return lambda: np.asarray(compiled(r12, r22))


def with_pynamicalsys(r12, r22, window):
    """Return a function that calls that library once per cell, with a compiled Jacobian."""
    from pynamicalsys import DiscreteDynamicalSystem

    @numba.njit
    def mapping(u, parameters):
        return np.array(_step(u[0], u[1], parameters[0], parameters[1])[:2])

    @numba.njit
    def jacobian(u, parameters, *_):
        _, _, a, b, c, d = _step(u[0], u[1], parameters[0], parameters[1])
        return np.array([[a, b], [c, d]])

    system = DiscreteDynamicalSystem(
        mapping=mapping, jacobian=jacobian, system_dimension=2, number_of_parameters=2
    )
    cells = np.c_[r12, r22]
    return lambda: np.ravel(
        [system.lyapunov([X0, Q0], window, parameters=p, num_exponents=1) for p in cells]
    )
