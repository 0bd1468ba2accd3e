"""The minimum of a smooth loss of one parameter, from a good start, in five or six evaluations.

Each round evaluates one point, and moves to the minimum of the polynomial through the last few.
That takes half the evaluations of `newton.py`, but has no way to recover from a bad step. It
then reports that it has not converged, and the caller falls back on Newton's method.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcop.estimation.likelihoods import Loss
from jaxcop.estimation.solvers.newton import Minimum
from jaxcop.numerics.arrays import Floats

# A block runs as long as its slowest sample, so one that needs more rounds is left to Newton.
_POINTS, _MOST_ROUNDS = 5, 12
# In search coordinates: a start's usual error, the least gap whose difference of losses keeps
# digits, and how far a polynomial is trusted.
_FIRST_SPACING, _LEAST_SPACING, _LONGEST_STEP = 0.03, 1e-5, 0.4
# The same as Newton's method reaches.
_TOLERANCE = 1e-8


class _State(NamedTuple):
    nodes: Array  # the newest first
    differences: Array  # the polynomial through them, as Newton's divided differences
    trial: Array
    least: Array  # the polynomial's value at its minimum
    done: Array
    converged: Array
    rounds: Array


def minimise_by_interpolation(loss: Loss, start: Array, low: Floats, high: Floats) -> Minimum:
    spacing = min(_FIRST_SPACING, (high[0] - low[0]) / 5)
    centre = jnp.clip(start[0], low[0] + 2 * spacing, high[0] - 2 * spacing)

    def advance(state: _State) -> _State:
        x, rounds = state.trial, state.rounds
        terms = [loss(x[None])]
        for k in range(_POINTS - 1):
            term = (terms[k] - state.differences[k]) / (x - state.nodes[k])
            terms.append(jnp.where(k < rounds, term, 0))
        nodes, differences = jnp.append(x, state.nodes[:-1]), jnp.stack(terms)

        target = x
        for _ in range(2):
            value, slope, bend = _newton_polynomial(nodes, differences, target)
            before, step = target, jnp.clip(-slope / bend, -_LONGEST_STEP, _LONGEST_STEP)
            target = jnp.clip(target + step, low[0], high[0])
        least = value + (target - before) * (slope + bend * (target - before) / 2)

        # The error that is left is about this step times the one before it, and more where the
        # curvature changes fast. A step that is short by luck counts at its expected length.
        on_bound, length = (x <= low[0]) | (x >= high[0]), abs(target - x)
        expected = abs((x - nodes[2:]).prod()) + on_bound * _LEAST_SPACING * 10
        error = jnp.maximum(length, expected) * (length + abs(x - nodes[1]))
        error *= 1 + abs(differences[3] / differences[2])
        sound = (rounds < 2) | ((bend > 0) & jnp.isfinite(least))
        converged = sound & (rounds > 3) & (error < _TOLERANCE)
        beside = x + jnp.where(x < centre, _LEAST_SPACING, -_LEAST_SPACING)
        trial = jnp.where(converged | (length >= _LEAST_SPACING), target, beside)
        trial = jnp.where(rounds < 2, centre + spacing * (1 - rounds), trial)
        done = converged | ~sound | (rounds >= _MOST_ROUNDS)
        return _State(nodes, differences, trial, least, done, converged, rounds + 1)

    none, no = jnp.zeros(_POINTS), jnp.array(False)
    first = _State(none, none, centre - spacing, jnp.zeros(()), no, no, jnp.array(0))
    last = lax.while_loop(lambda state: ~state.done, advance, first)
    return Minimum(last.trial[None], last.least, last.converged)


def _newton_polynomial(nodes: Array, differences: Array, x: Array) -> tuple[Array, Array, Array]:
    """Its value, slope and second derivative."""
    value, slope, bend = differences[-1], jnp.zeros(()), jnp.zeros(())
    for k in reversed(range(len(nodes) - 1)):
        gap = x - nodes[k]
        value, slope, bend = (
            value * gap + differences[k],
            slope * gap + value,
            bend * gap + 2 * slope,
        )
    return value, slope, bend
