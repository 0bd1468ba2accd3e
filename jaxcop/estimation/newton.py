"""Newton's method on a box of up to three dimensions, from values of the loss alone.

Derivatives come from a small stencil. Under XLA that runs as fast as automatic second
derivatives and compiles several times faster, and the optimum is still found to about 1e-8.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.estimation.objectives import Loss
from jaxcop.numerics.matrices import eigh
from jaxcop.numerics.precision import as_float, epsilon, is_float64, tiny

_MAX_EVALUATIONS = 150
_LONGEST_STEP = 1.5


class Minimum(NamedTuple):
    point: Array
    value: Array
    converged: Array


class _State(NamedTuple):
    point: Array
    value: Array
    step: Array
    spacings: Array
    promise: Array  # the decrease that the last quadratic model foresaw
    done: Array
    converged: Array
    rounds: Array


def minimise(loss: Loss, start: Array, low: Array, high: Array, last_step: float = 1e-5) -> Minimum:
    """Steps that do not lower the loss, or that leave its domain, are shortened and retried.

    A step shorter than `last_step` is taken unchecked, and leaves an error of about its square.
    """
    spacing, tolerance = (4e-5, last_step) if is_float64() else (8e-3, 2e-3)
    widest = jnp.minimum(spacing, (high - low) / 2)

    def advance(state: _State) -> _State:
        trial = jnp.clip(state.point + state.step, low, high)
        value, gradient, hessian = _quadratic_model(loss, trial, low, high, state.spacings)
        noise = 32 * epsilon() * jnp.abs(value)
        accepted = jnp.isfinite(value + hessian.sum()) & (value <= state.value + noise)

        blocked = ((trial <= low) & (gradient >= 0)) | ((trial >= high) & (gradient <= 0))
        step = _newton_step(jnp.where(blocked, 0, gradient), hessian, blocked)
        promise = -gradient @ step / 2
        # Beside an edge of the loss's domain, steps are short although much is left to gain.
        arrived = accepted & (jnp.abs(step).max() < tolerance) & (promise < epsilon() ** 0.5)
        # Where the loss is flat to rounding, steps stay long while nothing is left to gain.
        flat = accepted & (promise <= noise) & ~arrived
        stuck = ~accepted & (jnp.abs(state.step) <= state.spacings / 400).all()
        negligible = state.promise <= epsilon() ** 0.6 * (jnp.abs(state.value) + 1e-3)

        # A sharp bend needs a finer stencil.
        fitting = jnp.minimum(epsilon() ** 0.25 * lax.rsqrt(jnp.abs(jnp.diag(hessian))), widest)
        finish = jnp.clip(trial + step, low, high)
        return _State(
            point=jnp.where(arrived, finish, jnp.where(accepted, trial, state.point)),
            value=jnp.where(
                accepted, value + arrived * gradient @ (finish - trial) / 2, state.value
            ),
            step=jnp.where(accepted, step, state.step / 3),
            spacings=jnp.where(accepted, fitting, state.spacings),
            promise=jnp.where(accepted, promise, state.promise),
            done=arrived | flat | stuck,
            converged=arrived | flat | (stuck & negligible & jnp.isfinite(state.value)),
            rounds=state.rounds + 1,
        )

    infinite, no = as_float(jnp.inf), jnp.array(False)
    first = _State(start, infinite, jnp.zeros_like(start), widest, infinite, no, no, jnp.array(0))
    last = lax.while_loop(lambda s: ~s.done & (s.rounds < _MAX_EVALUATIONS), advance, first)
    return Minimum(last.point, last.value, last.converged)


def _quadratic_model(
    loss: Loss, point: Array, low: Array, high: Array, spacings: Array
) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian at `point`, from a stencil that stays inside the box."""
    size = len(point)
    axes, pairs = np.eye(size), list(itertools.combinations(range(size), 2))
    corners = [sign * (axes[i] + axes[j]) for i, j in pairs for sign in (1, -1)]
    stencil = np.vstack([np.zeros(size), axes, -axes, *corners])
    centre = jnp.clip(point, low + spacings, high - spacings)
    values = jax.vmap(loss)(centre + stencil * spacings)

    rises = values[1:] - values[0]
    up, down = rises[:size], rises[size : 2 * size]
    bends = up + down
    hessian = jnp.diag(bends)
    for k, (i, j) in enumerate(pairs):
        mixed = (rises[2 * size + 2 * k] + rises[2 * size + 2 * k + 1] - bends[i] - bends[j]) / 2
        hessian += mixed * (np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i]))
    gradient, hessian = (up - down) / (2 * spacings), hessian / jnp.outer(spacings, spacings)
    shift = point - centre
    turn = jnp.sum(hessian * shift, axis=1)
    return values[0] + jnp.sum(shift * (gradient + turn / 2)), gradient + turn, hessian


def _newton_step(gradient: Array, hessian: Array, blocked: Array) -> Array:
    if len(gradient) == 1:
        step = _downhill(gradient, hessian[0])
    else:
        free = jnp.where(blocked[:, None] | blocked, jnp.diag(as_float(blocked)), hessian)
        curvatures, directions = eigh(jnp.nan_to_num(free))
        step = directions @ _downhill(gradient @ directions, curvatures)
    return jnp.where(blocked, 0, step)


def _downhill(slopes: Array, curvatures: Array) -> Array:
    """The Newton step along each direction; where the loss is concave, a real step down."""
    length = jnp.abs(slopes) / (jnp.abs(curvatures) + tiny())
    return -jnp.sign(slopes) * jnp.clip(length, jnp.where(curvatures > 0, 0, 0.1), _LONGEST_STEP)
