"""Newton's method on a box of a few dimensions, from values of the loss alone.

Derivatives come from a small stencil. Under XLA that runs as fast as automatic second
derivatives and compiles several times faster, and the optimum is still found to about 1e-8.
It is written here because optimistix's minimisers take no bounds, and are many times slower.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxcop.estimation.likelihoods import Loss
from jaxcop.estimation.solvers.loop import descend
from jaxcop.numerics.arrays import Floats, Numbers, clip, namespace
from jaxcop.numerics.control import all_at_once, in_turn, skipping
from jaxcop.numerics.matrices import eigh
from jaxcop.numerics.precision import cached_arrays, epsilon, is_float64, tiny

# Ordinary fits take under ten, and one that follows a ridge to the end of the box under 100.
_MAX_EVALUATIONS, _TENTATIVE_EVALUATIONS = 150, 16
# In search coordinates, where this is a factor of about four in a parameter.
_LONGEST_STEP = 1.5
# Two starts that are heading to within this of each other will end at the same optimum.
_SAME_BASIN = 0.02


class Stopping(NamedTuple):
    # A step shorter than this is taken unchecked, and leaves an error of about its square.
    last_step: float = 1e-5
    # A smaller change of the loss is the stencil's own error. It matters where the loss is zero.
    least_gain: float = 0.0
    # Beyond these coordinates, long steps that gain next to nothing mean that no minimum exists.
    horizon: Floats | None = None
    # Whether the first axis of a NumPy batch holds different starts for the same problem.
    rivals: bool = False
    # If a search in higher precision stands by, only a short step counts as convergence.
    is_tentative: bool = False


class Minimum(NamedTuple):
    point: Numbers
    value: Numbers
    converged: Numbers


class LocalModel(NamedTuple):
    """A quadratic that follows the loss near one point."""

    value: Numbers
    gradient: Numbers
    bends: Numbers  # the diagonal of the Hessian; not finite if any of the Hessian is not
    # The step for a gradient, with the coordinates that a bound holds still marked.
    step: Callable[[Numbers, Numbers], Numbers]

    @staticmethod
    def of(value: Numbers, gradient: Numbers, hessian: Numbers) -> "LocalModel":
        bends = hessian.diagonal(axis1=-2, axis2=-1) + 0 * hessian.sum(-1)
        return LocalModel(value, gradient, bends, partial(newton_step, hessian))


class _State(NamedTuple):
    point: Numbers
    value: Numbers
    step: Numbers
    spacings: Numbers
    promise: Numbers  # the decrease that the last quadratic model predicted
    done: Numbers
    converged: Numbers
    rounds: Numbers


def minimise(
    loss: Loss, start: Numbers, low: Numbers, high: Numbers, stopping: Stopping
) -> Minimum:
    def model_at(point: Numbers, spacings: Numbers) -> LocalModel:
        return LocalModel.of(*quadratic_model(loss, point, low, high, spacings))

    return minimise_by_models(model_at, start, low, high, stopping)


def minimise_by_models(
    model_at: Callable[[Numbers, Numbers], LocalModel],
    start: Numbers,
    low: Numbers,
    high: Numbers,
    stopping: Stopping,
) -> Minimum:
    """Steps that do not lower the loss, or that leave its domain, are shortened and retried.

    model_at: takes a point, and the spacing of a stencil along each axis.
    """
    xp, eps = namespace(start), epsilon()
    # This spacing of the stencil balances its own error against the loss's rounding.
    spacing, tolerance = (4e-5, stopping.last_step) if is_float64() else (8e-3, 2e-3)
    # The stencil's error is a bias, which no mean over many fits removes. Rounding is not.
    spacing /= 4 if stopping.is_tentative else 1
    low, high = xp.asarray(low), xp.asarray(high)
    widest = xp.broadcast_to(xp.minimum(spacing, (high - low) / 2), start.shape)

    def try_step(state: _State) -> tuple[Numbers, _State]:
        trial = skipping(state.done, clip(state.point + state.step, low, high))
        value, gradient, bends, step_for = model_at(trial, state.spacings)
        noise = 32 * eps * xp.abs(value) + stopping.least_gain
        accepted = xp.isfinite(value + bends.sum(-1)) & (value <= state.value + noise)

        blocked = ((trial <= low) & (gradient >= 0)) | ((trial >= high) & (gradient <= 0))
        step = step_for(xp.where(blocked, 0, gradient), blocked)
        promise = -(gradient * step).sum(-1) / 2
        # Beside an edge of the loss's domain, steps are short although much is left to gain.
        arrived = (xp.abs(step).max(-1) < tolerance) & (promise < eps**0.5)
        # Where the loss is flat to rounding, steps stay long while nothing is left to gain.
        done = converged = arrived | (promise <= noise)
        if stopping.is_tentative:
            # Along a flat valley, the rounding of the gradient alone would move the point far.
            rounding = eps * xp.abs(value) / state.spacings * ~blocked
            if start.shape[-1] > 1:
                rounding *= xp.cosh(trial).max()  # the terms of a density grow with its parameters
            drifts = [
                step_for(rounding * sign ** np.arange(start.shape[-1]), blocked) for sign in (1, -1)
            ]
            done, converged = arrived, arrived & (xp.abs(xp.stack(drifts)).max() < tolerance / 2)
        if stopping.horizon is not None:
            far_out = (xp.abs(trial) > stopping.horizon).any(-1)
            done = done | (far_out & (xp.abs(step).max(-1) > 0.5) & (promise < 1e-5))
        if stopping.rivals and trial.ndim > 1:
            targets = xp.where(accepted[..., None], clip(trial + step, low, high), state.point)
            done = done | _joins_a_rival(targets, xp.where(accepted, value, state.value))

        # A sharp bend needs a finer stencil.
        spacings = xp.minimum(eps**0.25 / xp.sqrt(xp.abs(bends)), widest)
        point = xp.where(arrived[..., None], clip(trial + step, low, high), trial)
        value = value + (gradient * (point - trial)).sum(-1) / 2
        return accepted, _State(
            point, value, step, spacings, promise, done, converged, state.rounds
        )

    def after_failure(state: _State) -> _State:
        stuck = (xp.abs(state.step) <= state.spacings / 400).all(-1)
        negligible = state.promise <= eps**0.6 * (xp.abs(state.value) + 1e-3)
        negligible &= not stopping.is_tentative
        return state._replace(done=stuck, converged=stuck & negligible & xp.isfinite(state.value))

    batch = start.shape[:-1]
    infinite, no = xp.full(batch, np.inf, start.dtype), xp.zeros(batch, bool)
    rounds = xp.zeros(batch, np.int32)
    first = _State(start, infinite, xp.zeros_like(start), widest, infinite, no, no, rounds)
    most = _TENTATIVE_EVALUATIONS if stopping.is_tentative else _MAX_EVALUATIONS
    last = descend(try_step, lambda state: ~state.done, first, most, after_failure)
    return Minimum(last.point, last.value, last.converged)


def _joins_a_rival(targets: Floats, values: Floats) -> Numbers:
    """Whether a start is about to step to where another is heading, which has a lower loss."""
    near = np.abs(targets[:, None] - targets).max(-1) < _SAME_BASIN
    return (near & (values < values[:, None])).any(1)


@cached_arrays
def stencil(size: int) -> tuple[Floats, Floats, Floats]:
    """Offsets, and the weights that turn the rises there into a gradient and a Hessian."""
    axes = np.eye(size)
    pairs = list(itertools.combinations(range(size), 2))
    corners = [sign * (axes[i] + axes[j]) for i, j in pairs for sign in (1, -1)]
    offsets = np.vstack([axes, -axes, *corners])
    up, down = np.eye(len(offsets))[:size], np.eye(len(offsets))[size : 2 * size]
    bends = np.zeros((size, size, len(offsets)))
    bends[np.diag_indices(size)] = up + down
    for k, (i, j) in enumerate(pairs):
        both_corners = np.arange(len(offsets)) // 2 == size + k
        bends[i, j] = bends[j, i] = (both_corners - bends[i, i] - bends[j, j]) / 2
    return np.vstack([np.zeros(size), offsets]), (up - down) / 2, bends


def quadratic_model(
    loss: Loss, point: Numbers, low: Numbers, high: Numbers, spacings: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """Value, gradient and Hessian at `point`, from a stencil that stays inside the box."""
    xp, parts = namespace(point), stencil(point.shape[-1])
    offsets, slope_weights, bend_weights = (xp.asarray(part, point.dtype) for part in parts)
    centre = clip(point, low + spacings, high - spacings)
    offsets = offsets.reshape(len(offsets), *[1] * (point.ndim - 1), -1)
    values = (all_at_once if point.shape[-1] <= 3 else in_turn)(loss, centre + offsets * spacings)

    rises = (values[1:] - values[0]).transpose(*range(1, values.ndim), 0)[..., None, :]
    gradient = (rises * slope_weights).sum(-1) / spacings
    hessian = (rises[..., None, :] * bend_weights).sum(-1)
    hessian /= spacings[..., None] * spacings[..., None, :]
    shift = point - centre
    turn = (hessian * shift[..., None, :]).sum(-1)
    return values[0] + (shift * (gradient + turn / 2)).sum(-1), gradient + turn, hessian


def newton_step(hessian: Numbers, gradient: Numbers, blocked: Numbers) -> Numbers:
    """`blocked` marks the coordinates that a bound holds still."""
    xp, size = namespace(gradient), gradient.shape[-1]
    if size == 1:
        return xp.where(blocked, 0, downhill(gradient, hessian[..., 0]))
    ignored = blocked[..., None] | blocked[..., None, :] | ~xp.isfinite(hessian)
    curvatures, directions = eigh(xp.where(ignored, xp.eye(size), hessian))
    along = downhill((gradient[..., None] * directions).sum(-2), curvatures)
    return xp.where(blocked, 0, (directions * along[..., None, :]).sum(-1))


def downhill(slopes: Numbers, curvatures: Numbers) -> Numbers:
    """The Newton step along each direction; where the loss is concave, a real step down."""
    xp = namespace(slopes)
    length = xp.abs(slopes) / (xp.abs(curvatures) + tiny())
    return -xp.sign(slopes) * clip(length, xp.where(curvatures > 0, 0, 0.1), _LONGEST_STEP)


def bfgs_update(curvature: Numbers, moved: Numbers, change: Numbers) -> Numbers:
    """The BFGS update, with Powell's damping, which keeps it positive definite."""
    xp, moved, change = namespace(curvature, moved), moved[..., None], change[..., None]
    expected = curvature @ moved
    assumed, seen = moved.mT @ expected, moved.mT @ change
    trust = xp.where(seen < 0.2 * assumed, 0.8 * assumed / (assumed - seen), 1)
    change = expected + trust * (change - expected)
    gained = change * change.mT / (moved.mT @ change) - expected * expected.mT / assumed
    return xp.where(assumed > epsilon() ** 1.5, curvature + gained, curvature)
