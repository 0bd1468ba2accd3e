"""The generator of a Bezier copula, as a piecewise polynomial in the logit of t.

With K(t) - t = t (1 - t) q(t), log phi falls at the rate 1/q per unit of logit. That rate is
smooth on the whole line even when q vanishes at an end, as it does in many fits.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import polynomial as power_series
from numpy.typing import NDArray

from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.precision import as_float, cached_arrays, custom_jvp

_PANELS = 128
_NODES = 12
# Narrow in the middle, where q varies most. Beyond the last edge q is constant to rounding.
_CORE, _REACH = 2.7, 3.6
_EDGES = _CORE * np.sinh(np.linspace(-_REACH, _REACH, _PANELS + 1))


class GeneratorTable(NamedTuple):
    """The integral of 1/q from zero, which is -log phi."""

    at_edges: Array
    within_panels: Array  # polynomials in a panel's own coordinate, which runs from -1 to 1
    outer_rates: Array

    @staticmethod
    def of(q: Array) -> "GeneratorTable":
        basis, integrate = _design(q.shape[-1] - 1)
        rates = (1 / (as_float(basis) @ q)).reshape(_PANELS, _NODES)
        within = (rates * np.diff(_EDGES)[:, None] / 2) @ as_float(integrate)
        totals = within.sum(axis=1)
        # Summed from the middle outward, since the outer panels can be huge and swamp the others.
        half = _PANELS // 2
        left, right = jnp.cumsum(totals[:half][::-1]), jnp.cumsum(totals[half:])
        at_edges = jnp.concatenate([-left[::-1], jnp.zeros(1), right])
        return GeneratorTable(at_edges, within.T, 1 / jnp.stack([q[0], q[-1]]))

    def integral(self, x: Array) -> Array:
        edges = as_float(_EDGES)
        inner = jnp.where(x < edges[0], edges[0], jnp.where(x > edges[-1], edges[-1], x))
        position = (jnp.arcsinh(lax.stop_gradient(inner) / _CORE) / _REACH + 1) * (_PANELS / 2)
        panel = jnp.clip(position.astype(jnp.int32), 0, _PANELS - 1)
        local = 2 * (inner - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        beyond = (x - inner) * jnp.where(x < 0, self.outer_rates[0], self.outer_rates[1])
        return self.at_edges[panel] + _horner(self.within_panels[:, panel], local)[0] + beyond

    def inverse(self, y: Array) -> Array:
        return _inverse(self, y)


def _horner(coefficients: Array, x: Array) -> tuple[Array, Array]:
    """Value and slope. As a loop it compiles far faster than unrolled, above all under `grad`."""

    def step(carry: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        value, slope = carry
        return (value * x + coefficient, slope * x + value), None

    return lax.scan(step, (jnp.zeros_like(x), jnp.zeros_like(x)), coefficients, reverse=True)[0]


@custom_jvp
def _inverse(table: GeneratorTable, y: Array) -> Array:
    edges, ends = as_float(_EDGES), table.at_edges
    inner = jnp.clip(y, ends[0], ends[-1])
    panel = jnp.clip(jnp.searchsorted(ends, inner, side="right") - 1, 0, _PANELS - 1)
    coefficients, target = table.within_panels[:, panel], inner - ends[panel]

    def newton(_: int, local: Array) -> Array:
        value, slope = _horner(coefficients, local)
        return jnp.clip(local - (value - target) / slope, -1, 1)

    local = lax.fori_loop(0, 5, newton, 2 * target / coefficients.sum(axis=0) - 1)
    beyond = (y - inner) / jnp.where(y < 0, table.outer_rates[0], table.outer_rates[1])
    return edges[panel] + (local + 1) / 2 * (edges[panel + 1] - edges[panel]) + beyond


@_inverse.defjvp
def _inverse_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (table, y), (d_table, dy) = primals, tangents
    x = _inverse(table, y)
    rate = jax.jvp(table.integral, (x,), (jnp.ones_like(x),))[1]
    # The integral is linear in the table.
    return x, (dy - d_table.integral(x)) / rate


@cached_arrays
def _design(degree: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The basis of q at every node, and the map from node values to their antiderivative."""
    nodes = np.polynomial.legendre.leggauss(_NODES)[0]
    x = (_EDGES[:-1, None] + (nodes + 1) / 2 * np.diff(_EDGES)[:, None]).ravel()
    basis = bernstein.basis(degree, 1 / (1 + np.exp(-x)), 1 / (1 + np.exp(x)))
    lagrange = np.linalg.inv(power_series.polyvander(nodes, _NODES - 1))
    return basis, power_series.polyint(lagrange, lbnd=-1).T
