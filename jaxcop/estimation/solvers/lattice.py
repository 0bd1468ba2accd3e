"""The maximum likelihood of one parameter for a batch of untied samples, from a table.

Untied ranks are the same n numbers in every sample. So whatever depends on one rank and on theta
is tabulated once, for a fixed lattice of thetas. A sample reads a window of neighbouring thetas,
and takes the minimum of the polynomial through its losses there. Its result does not depend on
the other samples.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.hints import SplitDensity, Terms
from jaxcop.estimation.box import Box
from jaxcop.estimation.likelihoods import Likelihood
from jaxcop.estimation.solvers.newton import Minimum
from jaxcop.numerics.arrays import Floats, Numbers, namespace, pad
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, epsilon, is_float64, tiny
from jaxcop.numerics.queue import iterate_in_queue

_WINDOW, _MOST_ROUNDS, _NEWTON_STEPS = 8, 8, 4
# So many rows are multiplied before a logarithm is taken. XLA would not fuse more into one loop.
_FACTORS = 4
_MIDDLE = (_WINDOW - 1) / 2
# Beyond this theta, the powers in a table overflow.
_LARGEST = 80.0
_PLACES = np.arange(_WINDOW) - _MIDDLE
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_PLACES))


class _Lattice(NamedTuple):
    """Thetas that are evenly spaced in a scale on which the likelihood is smooth."""

    pole: float | None
    least: float
    spacing: float

    def scaled(self, theta: Numbers) -> Numbers:
        xp = namespace(theta)
        return xp.arcsinh(theta) if self.pole is None else xp.log(theta - self.pole)

    def place_of(self, theta: Numbers) -> Any:
        return (self.scaled(theta) - self.scaled(np.array(self.least))) / self.spacing

    def theta_at(self, place: Numbers) -> Any:
        xp, steps = namespace(place), place * self.spacing
        if self.pole is None:
            return xp.sinh(math.asinh(self.least) + steps)
        return self.least + (self.least - self.pole) * xp.expm1(steps)


class _State(NamedTuple):
    first: Array  # the place at which the window starts
    place: Array
    value: Array
    done: Array
    converged: Array
    rounds: Array


def minimise_on_lattice(
    split: SplitDensity, likelihood: Likelihood, box: Box, guess: Numbers
) -> Minimum:
    """It reports no convergence where it cannot be sure of the minimum to Newton's tolerance."""
    rows = likelihood.rows
    padding, filler = -rows % _FACTORS, rows // 2
    groups = pad(likelihood.places, 0, padding, fill=filler).reshape(2, _FACTORS, -1)
    spacing, tolerance = (0.06, 7e-9) if is_float64() else (0.2, 1e-4)
    # Without a real pole the scale cannot move the singularities away, and so needs finer steps.
    pole = split.pole(rows)
    lattice = _Lattice(pole, split.least(rows), spacing * (0.75 if pole is None else 1))
    thetas: Floats = np.asarray(
        lattice.theta_at(np.arange(int(lattice.place_of(np.array(_LARGEST)))))
    )
    with np.errstate(all="ignore"):
        table, margins = split.of_one_rank(thetas, np.arange(1, rows + 1)[:, None] / (rows + 1))
        by_rank, constants = as_float(table.ravel()), as_float(2 * margins.sum(0))
        of_filler = as_float(table[filler])
    constants -= padding * _of_rows([split.of_both(as_float(thetas), of_filler, of_filler)])
    last_start = len(thetas) - _WINDOW

    def window(values: Array, first: Array) -> Array:
        return lax.dynamic_slice(values, (first,), (_WINDOW,), allow_negative_indices=False)

    def start_for(place: Array) -> Array:
        return jnp.clip(jnp.round(jnp.nan_to_num(place) - _MIDDLE), 0, last_start).astype(np.int32)

    def advance(state: _State) -> _State:
        first = state.first
        theta = window(as_float(thetas), first)
        read = jax.vmap(lambda rank: window(by_rank, rank * len(thetas) + first))
        terms = [split.of_both(theta, read(u), read(v)) for u, v in zip(*groups, strict=True)]
        losses = -(_of_rows(terms).sum(0) + window(constants, first)) / rows
        x, value, error, target = _lowest(losses)
        is_on_floor = (first == 0) & (x <= -_MIDDLE) & (losses[1] - losses[0] > 512 * epsilon())
        place = first + _MIDDLE + x
        # The error is in places, and the tolerance in the box's coordinates.
        ends = jnp.arcsinh(lattice.theta_at(place + np.array([0, 1])))
        is_precise = (abs(x) < _MIDDLE) & (error * (ends[1] - ends[0]) < tolerance)
        converged = (is_precise | is_on_floor) & jnp.isfinite(value)
        following = start_for(first + _MIDDLE + target)
        done = converged | (following == first) | ~jnp.isfinite(value)
        done |= state.rounds >= _MOST_ROUNDS
        return _State(following, place, value, done, converged, state.rounds + 1)

    zero, no = jnp.zeros(()), jnp.array(False)
    first = _State(
        start_for(lattice.place_of(jnp.maximum(guess, lattice.least))),
        zero,
        zero,
        no,
        no,
        jnp.array(0),
    )
    last = iterate_in_queue(lambda state: ~state.done, advance, first)
    theta, (low, high) = lattice.theta_at(last.place), box.ends[:, 0]
    # The lattice's end is a minimum only if the family ends there too.
    is_allowed = (theta >= low) & (theta < high) & ((last.place > 0) | (lattice.least == low))
    z = jnp.where(last.place > 0, box.coordinates(theta[None]), box.limits[0])
    return Minimum(z, last.value, last.converged & is_allowed)


def _of_rows(rows: list[Terms]) -> Array:
    """Their sum, with one logarithm for each power. An overflow leaves the sample unsettled."""
    total: Any = sum(row.rest for row in rows)
    at_once = _FACTORS if is_float64() else _FACTORS // 2  # float32 has less range
    for powers in zip(*(row.powers for row in rows), strict=True):
        exponents, bases = zip(*powers, strict=True)
        for first in range(0, len(bases), at_once):
            total += exponents[0] * log(math.prod(bases[first : first + at_once]))
    return total


def _lowest(losses: Array) -> tuple[Array, Array, Array, Array]:
    """Of the polynomial through a window, in places from its middle.

    It gives the lowest place inside the window, the value there, a bound on that place's error,
    and the place where the minimum seems to be, which may lie outside.
    """
    level = losses[_WINDOW // 2]
    coefficients = (as_float(_TO_COEFFICIENTS) * (losses - level)).sum(-1)

    x = target = losses.argmin() - _MIDDLE
    for _ in range(_NEWTON_STEPS):
        value, slope, bend = coefficients[0], 0 * x, 0 * x
        for k in range(1, _WINDOW):
            value, slope, bend = (
                value * x + coefficients[k],
                slope * x + value,
                bend * x + 2 * slope,
            )
        move = jnp.clip(-slope / jnp.maximum(bend, tiny()), -_MIDDLE, _MIDDLE)
        target = x + move
        x = jnp.clip(target, -_MIDDLE, _MIDDLE)
    # The polynomial's slope misses by this share of the next difference, which is below the last.
    share, last_difference = (
        jnp.exp(0.3 * x * x) / 300,
        coefficients[0] * math.factorial(_WINDOW - 1),
    )
    slope_error = share * (abs(last_difference) + 128 * epsilon())
    error = jnp.where(bend > 0, slope_error / bend + move * move, np.inf)
    return x, level + value, error, target
