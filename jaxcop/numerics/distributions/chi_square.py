"""The chi-square distribution, as that of a squared distance between normal scores."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, gammaincc

from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.distributions.normal import score
from jaxcop.numerics.elementary import expm1, log
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.unit import Unit


def log_tails_of_radius(uniforms: Numbers) -> tuple[Any, Any]:
    """From shape (..., d, n): the log chances of a smaller and of a larger sum of squares."""
    half_of_dim = uniforms.shape[-2] / 2
    if namespace(uniforms) is np:
        from scipy import special

        half = (special.ndtri(uniforms) ** 2).sum(-2) / 2
        tails = special.gammainc(half_of_dim, half), special.gammaincc(half_of_dim, half)
        below, above = np.log(np.maximum(tails, tiny()))
        return below, above
    half = (score(Unit.inside(uniforms)) ** 2).sum(-2) / 2
    if half_of_dim == 1:
        return log(jnp.maximum(-expm1(-half), tiny())), jnp.maximum(-half, math.log(tiny()))
    below, above = (log(jnp.maximum(f(half_of_dim, half), tiny())) for f in (gammainc, gammaincc))
    return below, above
