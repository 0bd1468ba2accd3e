"""The Kendall function of `levels.py` as a stored Chebyshev series in tau, df and the level.

Fits and tests need K at many parameters, but to only four or five digits. The series gives that a
thousand times faster, and compiles at once. Running this module computes its coefficients anew.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxcop.copulas.elliptical.levels import kendall_gap
from jaxcop.copulas.elliptical.pair import Pair
from jaxcop.copulas.elliptical.tails import HeavyTails
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.bases.chebyshev import INSIDE, chebyshev_basis, chebyshev_sum, fit_on_grid
from jaxcop.numerics.distributions.student import LEAST_FREEDOM
from jaxcop.numerics.elementary import log, log1p
from jaxcop.numerics.precision import as_float, cached_arrays, float64_scope
from jaxcop.numerics.unit import Unit

_FILE = Path(__file__).with_suffix(".npy")
_TERMS = 40, 16, 48
# The levels run over this range of asinh(logit/2), which reaches to 1 in 30 million.
_LEVEL_REACH = 2.85
# Near the Gaussian copula, K changes with eta = 1/df on this scale.
_ETA_SCALE = 0.1
_ETA_REACH = np.log1p(1 / (LEAST_FREEDOM * _ETA_SCALE))


def tabulated_kendall_gap(pair: Pair, t: Unit) -> Array:
    """The series is of the log of (K(t) - t)/((1 - t)(1 - tau)), which is bounded."""
    tau = 2 / np.pi * jnp.arcsin(pair.correlation)
    # The square root stretches the end at tau = -1, where K changes fastest.
    in_tau = chebyshev_basis(INSIDE * (jnp.sqrt(2 + 2 * tau) - 1), _TERMS[0])
    eta_share = log1p(pair.tails.eta / _ETA_SCALE) / _ETA_REACH
    in_eta = chebyshev_basis(INSIDE * (2 * eta_share - 1), _TERMS[1])
    coefficients = in_eta @ jnp.tensordot(in_tau, as_float(_stored()), 1)
    position = jnp.clip(jnp.arcsinh(t.logit / 2) / _LEVEL_REACH, -1, 1)
    return t.complement * (1 - tau) * jnp.exp(chebyshev_sum(coefficients, position))


@cached_arrays
def _stored() -> Floats:
    return np.load(_FILE, allow_pickle=False)


def _computed() -> Floats:
    in_tau, in_eta, in_level = map(chebyshev.chebpts1, _TERMS)
    taus = (in_tau / INSIDE + 1) ** 2 / 2 - 1
    etas = _ETA_SCALE * np.expm1(_ETA_REACH * (in_eta / INSIDE + 1) / 2)

    @jax.jit
    def at_levels(tau: Array, eta: Array) -> Array:
        t = Unit.from_logit(as_float(2 * np.sinh(_LEVEL_REACH * in_level)))
        gap = kendall_gap(Pair(jnp.sin(np.pi / 2 * tau), HeavyTails(eta)), t)
        return log(gap / (1 - tau)) - t.log_complement

    with float64_scope():
        return fit_on_grid(np.array([[at_levels(tau, eta) for eta in etas] for tau in taus]))


if __name__ == "__main__":
    np.save(_FILE, _computed().astype(np.float32))
