"""Probabilities of joint events, from each margin's `Share`, accurate far into the tails.

`exceedance` also runs under a trace.
"""

from collections.abc import Callable

import numpy as np

from jaxcop.copulas.conditioning.compiled import box_probability, quantile_given, strip_probability
from jaxcop.copulas.copula import Copula
from jaxcop.joint.margins import Share
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.bases.quadrature import gauss_legendre
from jaxcop.numerics.control import may_hold
from jaxcop.numerics.precision import epsilon, on_host_if_known, tiny

KINDS = ("and", "or", "kendall", "below")
# Stands for a probability of zero, where a formula needs a point inside the unit interval.
LEAST = 1e-300
_LOGIT_REACH, _HALVINGS = 680.0, 62


def exceedance(copula: Copula, u: Share, v: Share, kind: str) -> Floats:
    both = _box(copula, u, _one_like(u), v)
    if kind == "and":
        return both
    either = namespace(both).minimum(u.above + v.above - both, 1)
    return either if kind == "or" else kendall_survival(copula, either)


def kendall_survival(copula: Copula, rest: Floats) -> Floats:
    """1 - K(t) at t = 1 - rest. Near t = 1 the difference would cancel, so K' is integrated."""
    survival = 1 - on_host_if_known(copula.kendall_cdf(1 - rest))
    xp, is_near = namespace(survival), rest < 1e-4
    if not may_hold(is_near):
        return survival
    nodes, weights = gauss_legendre(3)
    # Nearer to 1 than this, t has too few digits. K' is as good as a straight line by then.
    resolved = xp.maximum(rest, 0.67 * epsilon() ** 0.5)
    steps = np.append(nodes, 0).reshape(-1, *[1] * np.ndim(survival))
    slopes = on_host_if_known(copula.kendall_pdf(1 - steps * resolved))
    mean, at_one = xp.tensordot(weights, slopes[:-1], 1), slopes[-1]
    return xp.where(is_near, rest * (at_one + (mean - at_one) * rest / resolved), survival)


def conditional_exceedance(copula: Copula, low: Share, high: Share, v: Share) -> Floats:
    """P(V > v), given that U lies between low and high, which may be one point."""
    width = np.where(high.below < 0.5, high.below - low.below, low.above - high.above)
    value = np.zeros(np.shape(width + v.above))
    if (width > 0).any():
        value = _box(copula, low, high, v) / width
    if not (width > 0).all():
        top = _one_like(v)
        at_point = strip_probability(copula, inside(high), (*inside(v, keep_zero=True), *top))
        value = np.where(width > 0, value, np.where(v.above == 0, 0, at_point))
    return np.where(np.isnan(width + v.above), np.nan, np.minimum(value, 1))


def quantile(copula: Copula, low: Share, high: Share, p: Floats) -> Share:
    """The p quantile of V, given that U lies between low and high, which may be one point."""
    *ends, p = np.broadcast_arrays(*low, *high, p)
    low, high = Share(*ends[:2]), Share(*ends[2:])
    if np.array_equal(low, high):
        return Share(*map(np.asarray, quantile_given(copula, inside(high), p)))
    return bisect(lambda v: conditional_exceedance(copula, low, high, v) <= 1 - p, p.shape)


def bisect(is_beyond: Callable[[Share], Numbers], shape: tuple[int, ...]) -> Share:
    """The probability at which `is_beyond` turns from false to true."""
    low, high = np.full(shape, -_LOGIT_REACH), np.full(shape, _LOGIT_REACH)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        beyond = is_beyond(Share.from_logit(middle))
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return Share.from_logit(high)


def _box(copula: Copula, low: Share, high: Share, v: Share) -> Floats:
    """P(low < U <= high and V > v)."""
    u_ends = *inside(low, keep_zero=True), *high
    mass = on_host_if_known(
        box_probability(copula, u_ends, (*inside(v, keep_zero=True), *_one_like(v)))
    )
    xp = namespace(mass)
    most = xp.minimum(low.above, v.above)
    return xp.where((most > 0) & ~(mass > most), mass, most)


def inside(share: Share, keep_zero: bool = False) -> tuple[Floats, Floats]:
    xp = namespace(*share)
    return xp.maximum(share.below, 0 if keep_zero else tiny()), xp.maximum(share.above, tiny())


def _one_like(share: Share) -> Share:
    return Share(np.ones(np.shape(share.below)), np.zeros(np.shape(share.below)))
