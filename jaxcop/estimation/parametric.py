"""Fit the one to three parameters of a family: scan the range, then climb from the best point."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas import Clayton
from jaxcop.copulas.validation import inspect_generator
from jaxcop.estimation import clayton
from jaxcop.estimation.box import Box
from jaxcop.estimation.newton import Minimum, minimise
from jaxcop.estimation.objectives import Likelihood, Loss, MomentMatch, Objective
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.precision import epsilon


def fit_parameters(box: Box, objective: Objective) -> Solution:
    loss = loss_in_box(box, objective)
    minimum = _in_closed_form(box, objective, loss) or _search(box, objective, loss)
    (low, high), z = box.limits, minimum.point
    params = box.params(z)
    # Far out, rounding stops the search before it meets the end of the box.
    diverged = jnp.abs(params).max() >= box.far * jnp.where(minimum.converged, 0.999, 1e-3)
    on_bound = ((z <= low) | (z >= high)).any()
    if isinstance(objective, MomentMatch):
        missed = minimum.value > epsilon() ** 0.7
        # No finite parameter inside a range gives perfect dependence, however near it rounds.
        diverged |= objective.is_perfect & ~missed & (jnp.abs(params).max() > 20)
        on_bound |= missed
    status = jnp.select(
        [_is_unbounded(box, objective, loss, z), diverged, ~minimum.converged, on_bound],
        [Status.UNBOUNDED, Status.DIVERGED, Status.NOT_CONVERGED, Status.AT_BOUND],
        Status.CONVERGED,
    )
    value = minimum.value if isinstance(objective, Likelihood) else jnp.maximum(minimum.value, 0)
    return Solution(params, value, status)


def loss_in_box(box: Box, objective: Objective) -> Loss:
    loss = objective.loss(box.family)

    def in_box(z: Array) -> Array:
        params = box.params(z)
        value = loss(params)
        return jnp.where(
            jnp.isfinite(value) & box.family._unchecked(params)._is_valid(), value, jnp.inf
        )

    return in_box


def starting_points(box: Box, objective: Objective, loss: Loss) -> Array:
    """For one parameter, mostly one start; for more, the best in each third of the last one.

    The three best points of all would be neighbours, and would find the same optimum.
    """
    if isinstance(objective, Likelihood) and box.family is Clayton:
        start = box.coordinates(clayton.start(objective)[None])
        if (rivals := clayton.rival_starts(objective)) is None:
            return start[None]
        rivals = box.coordinates(rivals[:, None])
        return jnp.stack([start, rivals[jnp.argmin(lax.map(loss, rivals))]])
    if isinstance(objective, Likelihood):
        theta = box.family._likelihood_start(objective.rough_tau())
        if theta is not None:
            return box.coordinates(theta[None])[None]
    grid, size = box.grid(), len(box.ranges)
    bands = grid.swapaxes(0, 1).reshape(1 if size == 1 else 3, -1, size)
    values = lax.map(loss, bands.reshape(-1, size)).reshape(len(bands), -1)
    return bands[np.arange(len(bands)), jnp.argmin(values, axis=1)]


def _search(box: Box, objective: Objective, loss: Loss) -> Minimum:
    starts = starting_points(box, objective, loss)
    if len(starts) == 1:
        last_step = 1e-4 if isinstance(objective, Likelihood) else 1e-5
        return minimise(loss, starts[0], *box.limits, last_step)
    minima = lax.map(lambda case: minimise(loss, *case), (starts, *box.smooth_parts(starts)))
    handicap = jnp.where(minima.converged, 0, epsilon() ** 0.5 * jnp.abs(minima.value))
    best = jnp.argmin(minima.value + handicap)
    return jax.tree.map(lambda field: field[best], minima)


def _in_closed_form(box: Box, objective: Objective, loss: Loss) -> Minimum | None:
    if not isinstance(objective, MomentMatch) or objective.method != "itau":
        return None
    theta = box.family._theta_for_tau(jnp.minimum(objective.target, 1))
    if theta is None:
        return None
    z = box.coordinates(theta)
    return Minimum(z, loss(z), jnp.array(True))


def _is_unbounded(box: Box, objective: Objective, loss: Loss, z: Array) -> Array:
    """Whether the likelihood rises to infinity where a data point leaves the support."""
    if not isinstance(objective, Likelihood):
        return jnp.array(False)
    if box.family is Clayton:
        return clayton.is_unbounded(objective, *box.ends[:, 0])
    if len(z) > 1 or not inspect_generator(box.family).bounded:
        return jnp.array(False)

    def rises_at_edge(end: Array) -> Array:
        def halve(_: int, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            inside, outside = pair
            middle = (inside + outside) / 2
            supported = jnp.isfinite(loss(middle))
            return jnp.where(supported, middle, inside), jnp.where(supported, outside, middle)

        edge = lax.fori_loop(0, 42, halve, (z, end))[0]
        distances = np.array([[1e-4], [1]]) * 10 * epsilon() ** 0.5
        nearer, farther = jax.vmap(loss)(edge + jnp.sign(z - end) * distances)
        return (edge != end).all() & (jnp.abs(edge - end).max() > 1e-6) & (nearer < farther - 1e-5)

    return lax.map(rises_at_edge, jnp.stack(box.limits)).any()
