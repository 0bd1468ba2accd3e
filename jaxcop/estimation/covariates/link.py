"""From a linear predictor eta to Kendall's tau, and on to a family's first parameter.

Tau is tanh(eta) in a family that holds both signs. In any other it runs over the family's range
as the logistic function of eta. Few families can invert tau in closed form, so theta is a spline.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxcop.copulas.coordinates import params_at
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.hints import Hints
from jaxcop.numerics.arrays import Floats, Numbers, clip, namespace
from jaxcop.numerics.precision import float64_scope

# The spline covers the logits within this reach, where tau is 1e-6 from the ends of its range.
# With so many pieces, theta has about nine digits.
_REACH, _PIECES = 14.0, 896
# The unconstrained coordinates at which tau is computed, to be inverted.
_SCANNED = np.linspace(-30, 30, 3001)


@dataclass(frozen=True, eq=False)
class Link:
    low: float  # tau as eta falls without end
    high: float
    rate: float  # the logit of tau's place in that range, for a unit of eta
    _pieces: Floats  # of shape (4, pieces): each one's cubic, from the highest power

    @staticmethod
    def of(family: Family) -> "Link":
        return _link(family)

    @property
    def reach(self) -> float:
        """The eta beyond which theta stays as it is."""
        return _REACH / self.rate

    def tau(self, eta: Numbers) -> Numbers:
        share = (1 + namespace(eta).tanh(self.rate / 2 * eta)) / 2
        return self.low + (self.high - self.low) * share

    def eta(self, tau: Numbers, margin: float) -> Numbers:
        """The inverse, for a tau that is first moved this share of the range inside it."""
        share = clip((tau - self.low) / (self.high - self.low), margin, 1 - margin)
        return namespace(tau).log(share / (1 - share)) / self.rate

    def theta(self, eta: Numbers) -> Numbers:
        xp = namespace(eta)
        place = clip(eta / self.reach + 1, 0, 2) * (_PIECES / 2)
        piece = xp.minimum(xp.nan_to_num(place).astype(np.int32), _PIECES - 1)
        x, (a, b, c, d) = (
            place - piece,
            (xp.asarray(row.copy(), float)[piece] for row in self._pieces),
        )
        return ((a * x + b) * x + c) * x + d

    def params(self, coefficients: Numbers, covariates: Numbers) -> Numbers:
        """Each row's parameters, of shape (..., n, k), for covariates of shape (..., n, q).

        After the q coefficients come the family's other parameters, which do not vary.
        """
        xp, count = namespace(coefficients, covariates), covariates.shape[-1]
        theta = self.theta(covariates @ coefficients[..., :count, None])
        others = coefficients[..., None, count:]
        return xp.concatenate([theta, others + 0 * theta], -1)


@lru_cache(maxsize=64)
def _link(family: Family) -> Link:
    from scipy.interpolate import CubicSpline

    allowed, *others = family.parameters.values()
    allowed = family.hints.regular(allowed)

    def theta_and_tau(z: Any) -> Any:
        theta = params_at(z[None], [allowed], Hints())
        params = namespace(theta).append(theta, np.array([r.grid(1)[0] for r in others]))
        return theta[0], Formulas(family.pair).taus(params)[0]

    with float64_scope():
        thetas, taus = _monotone_part(*map(np.asarray, jax.jit(jax.vmap(theta_and_tau))(_SCANNED)))
        low, high = (_limit(tau) for tau in taus[[0, -1]])
        logits = np.log((taus - low) / (high - taus))
    kept = abs(logits) < _REACH + 1
    nodes = np.clip(np.linspace(-_REACH, _REACH, _PIECES + 1), *logits[kept][[0, -1]])
    at_nodes = CubicSpline(logits[kept], thetas[kept])(nodes)
    pieces = CubicSpline(np.arange(_PIECES + 1), at_nodes).c
    return Link(low, high, 2.0 if family.holds_its_rotations and low < 0 else 1.0, pieces)


def _monotone_part(thetas: Floats, taus: Floats) -> tuple[Floats, Floats]:
    """In order of tau: the stretch around the middle of the scan along which tau moves one way."""
    middle, steps = len(taus) // 2, np.diff(taus)
    direction = 1 if steps[middle] > 0 else -1
    breaks = np.flatnonzero(~(direction * steps > 1e-12))
    first = breaks[breaks < middle].max(initial=-1) + 1
    kept = slice(first, breaks[breaks > middle].min(initial=len(steps)) + 1)
    return thetas[kept][::direction], taus[kept][::direction]


def _limit(tau: float) -> float:
    """The scan stops just short of an end. Where tau is that near a whole number, so is the end."""
    return float(round(tau)) if abs(tau - round(tau)) < 1e-4 else float(tau)
