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

from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.elementary import log, polynomial
from jaxcop.numerics.precision import as_float, cached_arrays, custom_jvp

# They give twelve digits at degree 20.
_PANELS, _NODES = 128, 12
# From a straight line, so many of Newton's steps invert a panel's polynomial to rounding.
_NEWTON_STEPS = 5
# Narrow in the middle, where q varies most. Beyond the last edge q is constant to rounding.
_CORE, _REACH = 2.7, 3.6
_EDGES = _CORE * np.sinh(np.linspace(-_REACH, _REACH, _PANELS + 1))
_MIDDLES, _HALF_WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2


class GeneratorTable(NamedTuple):
    """The integral of 1/q from zero, which is -log phi."""

    at_edges: Array
    # A row for each panel: a polynomial in its own coordinate, which runs from -1 to 1.
    within_panels: Array
    outer_rates: Array

    @staticmethod
    def of(q: Array) -> "GeneratorTable":
        basis, integrate = _design(q.shape[-1] - 1)
        rates = (1 / (as_float(basis) @ q)).reshape(_PANELS, _NODES)
        within = (rates * _HALF_WIDTHS[:, None]) @ as_float(integrate)
        totals = within.sum(axis=1)
        # Summed from the middle outward, since the outer panels can be huge and swamp the others.
        half = _PANELS // 2
        left, right = jnp.cumsum(totals[:half][::-1]), jnp.cumsum(totals[half:])
        at_edges = jnp.concatenate([-left[::-1], jnp.zeros(1), right])
        within = within + at_edges[:-1, None] * (np.arange(_NODES + 1) == 0)
        return GeneratorTable(at_edges, within, 1 / jnp.stack([q[0], q[-1]]))

    def integral(self, x: Array) -> Array:
        inner = jnp.where(x < _EDGES[0], _EDGES[0], jnp.where(x > _EDGES[-1], _EDGES[-1], x))
        scaled = lax.stop_gradient(inner) * (1 / _CORE)
        position = (log(scaled + jnp.sqrt(1 + scaled * scaled)) / _REACH + 1) * (_PANELS / 2)
        panel = jnp.clip(position.astype(jnp.int32), 0, _PANELS - 1)
        local = (inner - _at(_MIDDLES, panel)) / _at(_HALF_WIDTHS, panel)
        beyond = (x - inner) * jnp.where(x < 0, self.outer_rates[0], self.outer_rates[1])
        return polynomial(_coefficients(self, panel), local) + beyond

    def inverse(self, y: Array) -> Array:
        return _inverse(self, y)


def _at(table: Numbers, panel: Array) -> Array:
    return as_float(table).at[panel].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _coefficients(table: GeneratorTable, panel: Array) -> tuple[Array, ...]:
    return jnp.unstack(_at(table.within_panels, panel), axis=-1)


@custom_jvp
def _inverse(table: GeneratorTable, y: Array) -> Array:
    inner = jnp.clip(y, table.at_edges[0], table.at_edges[-1])
    panel = jnp.zeros(y.shape, jnp.int32)
    for bit in reversed(range(_PANELS.bit_length() - 1)):
        panel += jnp.where(_at(table.at_edges, panel + (1 << bit)) <= inner, np.int32(1 << bit), 0)
    constant, *others = _coefficients(table, panel)
    values, slopes = [constant - inner, *others], [k * c for k, c in enumerate(others, 1)]

    def newton(_: int, local: Array) -> Array:
        return jnp.clip(local - polynomial(values, local) / polynomial(slopes, local), -1, 1)

    low, high = _at(table.at_edges, panel), _at(table.at_edges, panel + 1)
    local = lax.fori_loop(0, _NEWTON_STEPS, newton, 2 * (inner - low) / (high - low) - 1)
    beyond = (y - inner) / jnp.where(y < 0, table.outer_rates[0], table.outer_rates[1])
    return _at(_MIDDLES, panel) + local * _at(_HALF_WIDTHS, panel) + beyond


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
    return np.asarray(basis), power_series.polyint(lagrange, lbnd=-1).T
