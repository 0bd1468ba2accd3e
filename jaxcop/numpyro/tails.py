"""Both tail probabilities of NumPyro's distributions, which offer only a cdf.

Far up, 1 - cdf has no digits left, and some of those cdfs lose theirs far down too.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy import special

from jaxcop.copulas.elliptical.tails import HeavyTails
from jaxcop.numerics.arrays import joined_along_last
from jaxcop.numerics.distributions.normal import from_score
from jaxcop.numerics.precision import epsilon

Tails = tuple[Array, Array]  # P(X <= x) and P(X > x)


def both_tails(margin: Any, x: Array) -> Tails:
    if hasattr(margin, "sf"):
        return margin.cdf(x), margin.sf(x)
    if (formula := _formula_for(margin)) is not None:
        return formula(margin, x)
    return margin.cdf(x), jnp.maximum(1 - margin.cdf(x), epsilon() / 2)


def has_exact_tails(margin: Any) -> bool:
    if hasattr(margin, "sf"):
        return True
    formula = _formula_for(margin)
    if formula is _of_mixture:
        return all(map(has_exact_tails, _components(margin)))
    if formula in (_transformed, _truncated, _of_base):
        return has_exact_tails(margin.base_dist)
    return formula is not None


def _formula_for(margin: Any) -> Callable[[Any, Array], Tails] | None:
    """That of the nearest class that has one, unless a subclass has a cdf of its own."""
    for kind in type(margin).__mro__:
        if kind in _FORMULAS or "cdf" in vars(kind):
            return _FORMULAS.get(kind)
    return None


def _symmetric(beyond: Callable[[Any, Array], Array]) -> Callable[[Any, Array], Tails]:
    """beyond: the chance of exceeding a standardised value that is not negative."""

    def tails(margin: Any, x: Array) -> Tails:
        z = (x - margin.loc) / margin.scale
        small = beyond(margin, jnp.where(z < 0, -z, z))
        return _swapped(z >= 0, (small, 1 - small))

    return tails


def _swapped(is_so: Array, tails: Tails) -> Tails:
    return jnp.where(is_so, tails[1], tails[0]), jnp.where(is_so, *tails)


def _from_hazard(total: Array) -> Tails:
    return -jnp.expm1(-total), jnp.exp(-total)


def _beyond_student(margin: Any, z: Array) -> Array:
    """jaxcop's own, since JAX's incomplete beta function has no gradient in the degrees."""
    return from_score(-HeavyTails(1 / margin.df).to_normal(z)).value


def _gamma(margin: Any, x: Array) -> Tails:
    arguments = margin.concentration, margin.rate * x
    return special.gammainc(*arguments), special.gammaincc(*arguments)


def _asymmetric_laplace(margin: Any, x: Array) -> Tails:
    z, below = x - margin.loc, margin.asymmetry**2 / (1 + margin.asymmetry**2)
    decay = jnp.exp(jnp.where(z < 0, z / margin.left_scale, -z / margin.right_scale))
    small = jnp.where(z < 0, below, 1 - below) * decay
    return _swapped(z >= 0, (small, 1 - small))


def _levy(margin: Any, x: Array) -> Tails:
    z = jnp.sqrt(margin.scale / (2 * (x - margin.loc)))
    return special.erfc(z), special.erf(z)


def _transformed(margin: Any, x: Array) -> Tails:
    sign: Any = 1
    for transform in reversed(margin.transforms):
        sign, x = sign * transform.sign, transform.inv(x)
    return _swapped(sign < 0, both_tails(margin.base_dist, x))


def _truncated(margin: Any, x: Array) -> Tails:
    at_x, zero = both_tails(margin.base_dist, x), jnp.zeros(())
    low, high = (
        both_tails(margin.base_dist, getattr(margin, name)) if hasattr(margin, name) else end
        for name, end in (("low", (zero, zero + 1)), ("high", (zero + 1, zero)))
    )

    def between(start: Tails, stop: Tails) -> Array:
        return jnp.where(stop[0] < 0.5, stop[0] - start[0], start[1] - stop[1])

    return between(low, at_x) / between(low, high), between(at_x, high) / between(low, high)


def _of_base(margin: Any, x: Array) -> Tails:
    return both_tails(margin.base_dist, x)


def _components(margin: Any) -> list[Any]:
    return getattr(margin, "component_distributions", None) or [margin.component_distribution]


def _of_mixture(margin: Any, x: Array) -> Tails:
    each = (
        [both_tails(part, x[..., None]) for part in _components(margin)]
        if isinstance(margin, dist.MixtureSameFamily)
        else [tuple(end[..., None] for end in both_tails(part, x)) for part in _components(margin)]
    )
    below, above = (joined_along_last(ends) for ends in zip(*each, strict=True))
    weights = margin.mixing_distribution.probs
    return (weights * below).sum(-1), (weights * above).sum(-1)


_FORMULAS: dict[type, Callable[[Any, Array], Tails]] = {
    dist.Normal: _symmetric(lambda _, z: special.ndtr(-z)),
    dist.Cauchy: _symmetric(lambda _, z: jnp.arctan2(1, z) / jnp.pi),
    dist.Laplace: _symmetric(lambda _, z: jnp.exp(-z) / 2),
    dist.Logistic: _symmetric(lambda _, z: special.expit(-z)),
    dist.SoftLaplace: _symmetric(lambda _, z: jnp.arctan(jnp.exp(-z)) * 2 / jnp.pi),
    dist.StudentT: _symmetric(_beyond_student),
    dist.AsymmetricLaplace: _asymmetric_laplace,
    dist.Exponential: lambda m, x: _from_hazard(m.rate * x),
    dist.Weibull: lambda m, x: _from_hazard((x / m.scale) ** m.concentration),
    dist.Gompertz: lambda m, x: _from_hazard(m.concentration * jnp.expm1(m.rate * x)),
    dist.Gumbel: lambda m, x: _from_hazard(jnp.exp((m.loc - x) / m.scale))[::-1],
    dist.Dagum: lambda m, x: _from_hazard(
        m.concentration * jnp.log1p((x / m.scale) ** -m.sharpness)
    )[::-1],
    dist.Gamma: _gamma,
    dist.Levy: _levy,
    dist.HalfNormal: lambda m, x: (
        special.erf(x / m.scale / 2**0.5),
        2 * special.ndtr(-x / m.scale),
    ),
    dist.HalfCauchy: lambda m, x: (
        jnp.arctan2(x, m.scale) * 2 / jnp.pi,
        jnp.arctan2(m.scale, x) * 2 / jnp.pi,
    ),
    dist.Beta: lambda m, x: (m.cdf(x), special.betainc(m.concentration0, m.concentration1, 1 - x)),
    dist.Uniform: lambda m, x: (m.cdf(x), jnp.clip((m.high - x) / (m.high - m.low), 0, 1)),
    dist.TransformedDistribution: _transformed,
    dist.LeftTruncatedDistribution: _truncated,
    dist.RightTruncatedDistribution: _truncated,
    dist.TwoSidedTruncatedDistribution: _truncated,
    dist.ExpandedDistribution: _of_base,
    dist.MixtureSameFamily: _of_mixture,
    dist.MixtureGeneral: _of_mixture,
}
