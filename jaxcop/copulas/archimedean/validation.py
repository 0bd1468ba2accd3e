"""Check that a formula is a generator, and find out what kind of copula it makes."""

import itertools
from collections.abc import Hashable
from functools import cache
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean.generator import Generated
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError
from jaxcop.numerics.precision import float64_scope

_POINTS = np.concatenate(
    [
        np.geomspace(1e-6, 2e-3, 12),
        np.linspace(0.0025, 0.9975, 399),
        1 - np.geomspace(2e-3, 1e-5, 8),
    ]
)
_NEAR_ZERO = np.array([1e-100, 1e-200, 0.0])


class GeneratorKind(NamedTuple):
    bounded: bool  # phi(0) is finite, so the density is zero on a region
    singular: bool  # phi'(0) is finite too, so the edge of that region carries mass


def inspect_generator(family: type[Generated]) -> GeneratorKind:
    """Refuse a family whose generator is not decreasing and convex, saying where it fails."""
    if family.__module__.startswith("jaxcop.") and not family._is_given_by_formula():
        return GeneratorKind(bounded=False, singular=False)
    return _inspect(cast(Hashable, family), family._unchecked(None)._revision())


@cache
def _inspect(family: type[Generated], revision: str) -> GeneratorKind:
    name, ranges = family.__name__, list(family.parameters.values())
    if not 1 <= len(ranges) <= 3 or not all(isinstance(r, Range) for r in ranges):
        raise InputError(
            f"{name} needs one to three parameters, as in parameters = {{'theta': Range(1)}}."
        )
    if not family._is_given_by_formula():
        if family._log_phi is Generated._log_phi:
            raise InputError(f"{name} needs a method generator(self, t).")
        return GeneratorKind(bounded=False, singular=False)

    axes = [_trial_values(allowed, 24 // len(ranges)) for allowed in ranges]
    trials = np.array(list(itertools.product(*axes)))
    t = np.concatenate([_POINTS, [1.0], _NEAR_ZERO])
    with float64_scope():
        shape = jax.jit(jax.vmap(lambda params: _shape(family._unchecked(params), t)))(trials)
    log_phi, slope, curvature = (np.asarray(part) for part in shape)

    inner = slice(len(_POINTS))
    # Past these sizes the derivatives are lost to overflow or rounding, and prove nothing.
    sound = np.abs(log_phi[:, inner]) < 25
    with np.errstate(all="ignore"):
        bend = curvature[:, inner] / slope[:, inner] ** 2
        faults = {
            "is negative or undefined": np.isnan(log_phi[:, inner]),
            "is not decreasing": sound & ~(slope[:, inner] < 0),
            "is not convex": sound & (bend < -1e-5),
        }
        nonzero = ~(log_phi[:, len(_POINTS)] < log_phi[:, len(_POINTS) // 2] - 15)
        nonzero &= np.isfinite(log_phi[:, len(_POINTS)])
        gap = -1 / slope[:, -3:-1]
    for fault, found in faults.items():
        if found.any():
            trial = int(np.argmax(found.any(axis=1)))
            where = _POINTS[found[trial]]
            raise InputError(
                f"The generator of {name} {fault} for t from {where[0]:.4g} to {where[-1]:.4g} "
                f"at {_named(family, trials[trial])}. Correct it, or narrow the parameter range."
            )
    if nonzero.any():
        raise InputError(
            f"The generator of {name} is not zero at t = 1 at "
            f"{_named(family, trials[np.argmax(nonzero)])}. Subtract its value there."
        )
    # One member alone does not decide the kind: an end of the range is often a special case.
    has_atom = (gap[:, 1] > 1e-12) & (gap[:, 1] > 0.999 * gap[:, 0]) & np.isfinite(log_phi[:, -1])
    share = 1.5 / len(axes[0])
    return GeneratorKind(
        bool(np.isfinite(log_phi[:, -1]).mean() > share), bool(has_atom.mean() > share)
    )


def _trial_values(allowed: Range, count: int) -> list[float]:
    ends = [end for end in allowed.search_ends if abs(end) < 1e6]
    return sorted([*ends, *allowed.grid(count, reach=30)])


def _shape(copula: Generated, t: np.ndarray) -> tuple[Array, Array, Array]:
    """log phi, phi'/phi and phi''/phi."""

    def log_phi(t: Array) -> Array:
        return copula._log_phi(copula._unit(t)._replace(value=t))

    def with_slope(t: Array) -> tuple[Array, Array]:
        return jax.jvp(log_phi, (t,), (jnp.ones_like(t),))

    (value, slope), (_, second) = jax.jvp(with_slope, (jnp.asarray(t),), (jnp.ones(t.shape),))
    return value, slope, second + slope**2


def _named(family: type[Generated], values: np.ndarray) -> str:
    return ", ".join(f"{k} = {v:.6g}" for k, v in zip(family.parameters, values, strict=True))
