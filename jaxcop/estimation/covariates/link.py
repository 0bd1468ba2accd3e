"""From a linear predictor eta to one parameter: through Kendall's tau, if that sets it.

Tau is tanh(eta) in a family that holds both signs. In any other it runs over the family's range
as the logistic function of eta. Few families can invert tau in closed form, so theta is a spline.
Any other parameter has eta for its unconstrained coordinate.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.copulas.coordinates import coordinates_of, params_at
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.written.inspection import WrittenHints
from jaxcop.numerics.arrays import Floats, Numbers, clip, namespace
from jaxcop.numerics.precision import as_float, float64_scope
from jaxcop.runtime.programs.tables import stored_arrays

# The spline covers the logits within this reach, where tau is 1e-6 from the ends of its range.
# With so many pieces, theta has about nine digits.
_REACH, _PIECES = 14.0, 896
# The unconstrained coordinates at which tau is computed, to be inverted.
_SCANNED = np.linspace(-30, 30, 3001)
_NEARLY_PERFECT = 1e-3


@dataclass(frozen=True, eq=False)
class TauLink:
    low: float  # tau as eta falls without end
    high: float
    rate: float  # the logit of tau's place in that range, for a unit of eta
    _pieces: Floats  # of shape (4, pieces): each one's cubic, from the highest power

    @staticmethod
    def of(family: Family) -> "TauLink":
        return _link(family.holding().pair)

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

    def eta_at(self, theta: Numbers) -> Numbers:
        xp, nodes = namespace(theta), np.linspace(-self.reach, self.reach, _PIECES + 1)[:-1]
        order = np.argsort(self._pieces[-1], kind="stable")
        return xp.interp(theta, self._pieces[-1][order], nodes[order])

    def is_perfect(self, eta: Any) -> Any:
        return jnp.abs(self.tau(eta)) > 1 - _NEARLY_PERFECT

    def describe(self, name: str, sign: str) -> str:
        shape = "tanh(eta)" if self.rate == 2 else "logistic(eta)"
        if (self.low, self.high) not in ((0, 1), (-1, 1)) or (self.low < 0 and self.rate == 1):
            low, span = (0, self.high) if self.rate == 2 else (self.low, self.high - self.low)
            shape = f"({low:.4g} + {span:.4g} {shape})"
        return f"tau = {sign}{shape}"


@dataclass(frozen=True)
class RangeLink:
    allowed: Range
    is_dependence: bool  # whether it grows with the dependence, unlike Student's df
    reach: ClassVar[float] = _REACH

    def theta(self, eta: Numbers) -> Numbers:
        xp, eta, (low, high) = namespace(eta), clip(eta, -_REACH, _REACH), self._ends
        if np.isfinite(low) and np.isfinite(high):
            return low + (high - low) / (1 + xp.exp(-eta))
        return (
            low + xp.exp(eta)
            if np.isfinite(low)
            else high - xp.exp(-eta)
            if np.isfinite(high)
            else xp.sinh(eta)
        )

    def eta_at(self, theta: Numbers) -> Numbers:
        return coordinates_of(as_float(theta)[None], [self.allowed], Hints())[0]

    def is_perfect(self, eta: Any) -> Any:
        return self.is_dependence & (jnp.abs(self.theta(eta)) > 1 / _NEARLY_PERFECT)

    def describe(self, name: str, sign: str) -> str:
        low, high = self._ends
        if np.isfinite(low):
            curve = (
                "exp(eta)" if np.isinf(high) else f"{high - low:g} logistic(eta)".removeprefix("1 ")
            )
            return f"{name} = " + f"{low:g} + " * bool(low) + curve
        return f"{name} = " + (f"{high:g} - exp(-eta)" if np.isfinite(high) else "sinh(eta)")

    @property
    def _ends(self) -> tuple[float, float]:
        return self.allowed.low, self.allowed.high


Link = TauLink | RangeLink


@lru_cache(maxsize=256)
def link_of(family: Family, axis: int) -> Link:
    (name, allowed), hints = list(family.searched.items())[axis], family.hints
    is_correlation = hints.has_correlations and axis < len(family.pair_groups)
    has_one_tau = len(family.parameters) == 1 and family.traits.has_pairs and hints.has_monotone_tau
    if is_correlation or has_one_tau:
        return TauLink.of(family)
    return RangeLink(hints.regular(allowed), hints.scale_of(name) != "inverse")


@lru_cache(maxsize=64)
def _link(family: Family) -> TauLink:
    with float64_scope():
        table = stored_arrays(_link_table, family)
    low, high = map(float, table["ends"])
    rate = 2.0 if family.traits.holds_its_rotations and low < 0 else 1.0
    return TauLink(low, high, rate, table["pieces"])


def _link_table(family: Family) -> dict[str, Any]:
    from scipy.interpolate import CubicSpline

    allowed, *others = family.parameters.values()
    allowed = family.hints.regular(allowed)

    def theta_and_tau(z: Any) -> Any:
        theta = params_at(z[None], [allowed], Hints())
        params = namespace(theta).append(theta, np.array([r.grid(1)[0] for r in others]))
        return theta[0], Formulas(family).taus(params)[0]

    # A tau by double integration takes milliseconds, and has too few digits for a fine scan.
    scanned = _SCANNED[:: 5 if isinstance(family.hints, WrittenHints) else 1]
    scan = jax.jit(partial(jax.lax.map, theta_and_tau))
    thetas, taus = _monotone_part(*map(np.asarray, scan(scanned)))
    low, high = (_limit(tau) for tau in taus[[0, -1]])
    logits = np.log((taus - low) / (high - taus))
    kept = abs(logits) < _REACH + 1
    nodes = np.clip(np.linspace(-_REACH, _REACH, _PIECES + 1), *logits[kept][[0, -1]])
    at_nodes = CubicSpline(logits[kept], thetas[kept])(nodes)
    return {
        "ends": np.array([low, high]),
        "pieces": CubicSpline(np.arange(_PIECES + 1), at_nodes).c,
    }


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
    return float(round(tau)) if abs(tau - round(tau)) < 1e-4 or abs(tau) > 0.99 else float(tau)
