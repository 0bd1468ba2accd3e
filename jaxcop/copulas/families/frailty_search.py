"""How a fit moves a frailty's atoms.

Strong dependence, or many variables, needs some hundred atoms, and so many free numbers would
follow the noise. So most atoms form a body with a bell of fixed weights, and only their spacing
moves, as a broken line through a few knots. A few more atoms are free, since some frailties,
such as Joe's and Frank's, are discrete.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats, Numbers, joined_along_last, namespace, pad
from jaxcop.numerics.precision import tiny

# With no more atoms than this, all are free.
_FEW_ATOMS = 16
_FREE_ATOMS, _ANCHOR, _LIGHT = 3, -1.6, 0.02
# The body's atoms lie at normal scores within this reach, which leaves out one row in 50,000.
_REACH = 4.3
# From the middle outward, the knots' scores and the most that the log slope may rise to each.
# That allows any exponential tail. Without a limit, a row that has the same extreme rank in all
# columns would draw the outermost atoms apart without end.
_KNOTS, _MOST_RISES = (0, 0.8, 1.6, 2.6), (0.9, 0.55, 0.4)
# The most for the log of the slope in the middle, where tau is about 0.96.
_WIDEST = 3.3


def usual_atoms(dim: int) -> int:
    """A row shows its log frailty to about 1/sqrt(d), and the atoms must lie closer than that."""
    return 16 * math.ceil(2 * math.sqrt(dim))


def tau_of(log_rates: Numbers, weights: Numbers) -> Any:
    gaps = log_rates[..., None] - log_rates[..., None, :]
    terms = weights[..., None] * weights[..., None, :] * namespace(gaps).tanh(gaps / 2) ** 2
    return terms.sum((-2, -1))


@dataclass(frozen=True)
class FrailtyHints(Hints):
    """The axes: each free atom's place beside the body, its log odds, and the body's spacing."""

    atoms: int

    negligible_gain: ClassVar = 1e-6

    def searched(self, parameters: dict[str, Range]) -> dict[str, Range]:
        reach = 3 if len(self._ramps) else 100
        axes = {f"place_{k}": Range(-reach, reach) for k in range(self._free)}
        axes |= {f"odds_{k}": Range(-12, 12) for k in range(self._free)}
        spacing = [Range(-6, _WIDEST), *(Range(-4, most) for most in 2 * _MOST_RISES)]
        return axes | {f"spacing_{k}": spacing[k] for k in range(len(self._ramps))}

    def idle_axes(self, parameters: dict[str, Range]) -> dict[int, float]:
        if self.held:
            raise InputError(
                "A frailty's atoms cannot be held one by one: only their curve is identified, and "
                "it stays the same if they are reordered or all rescaled."
            )
        return {}

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        xp, free = namespace(point), self._free
        gaps = xp.exp(point[..., 2 * free :] @ self._ramps) * np.diff(self._scores)
        body = pad(gaps.cumsum(-1), 1, 0)
        odds = xp.exp(point[..., free : 2 * free])
        own = self._anchor(body) + point[..., :free] * self._leash(odds)
        places = joined_along_last([own, body]) - (body @ self._bell)[..., None]
        weights = joined_along_last([odds, self._bell])
        return joined_along_last([places, weights / weights.sum(-1, keepdims=True)])

    def to_box(self, params: Numbers, low: Floats, high: Floats) -> Numbers:
        """Exact for what `from_box` gives. For any other atoms, a point near them."""
        xp, free = namespace(params), self._free
        places, weights = params[..., : self.atoms], xp.maximum(params[..., self.atoms :], tiny())
        body = places[..., free:]
        slopes = xp.log(xp.maximum(xp.diff(body) / np.diff(self._scores), 1e-3))
        odds = weights[..., :free] / weights[..., free:].sum(-1, keepdims=True)
        own = (places[..., :free] - self._anchor(body)) / self._leash(odds)
        return joined_along_last([own, xp.log(odds), slopes @ np.linalg.pinv(self._ramps)])

    def is_on_bound(self, point: Numbers, is_on_limit: Numbers) -> Numbers:
        """Most limits only keep the curve smooth. Those of tau are the family's own."""
        params = self.from_box(point, np.zeros(0), np.zeros(0))
        is_widest = (point[..., 2 * self._free :][..., :1] >= _WIDEST).any(-1)
        return is_widest | (tau_of(params[..., : self.atoms], params[..., self.atoms :]) < 1e-3)

    def bands(self) -> Floats:
        """Ever wider frailties. In one band they are smooth; in the other, much is at one atom."""
        widths, free = np.geomspace(0.15, 12, 14)[:, None, None], np.arange(self._free)
        if not len(self._ramps):
            spread = widths * np.array([[3], [7]]) * (free / self._free - 1)
            return np.asarray(joined_along_last([spread, np.zeros(self._free)]))
        rises = np.kron([[1, -1], [0, 0], [-1, 1]], _MOST_RISES) * 0.6
        smooth = [free * 0.5, np.full(self._free, -6.0), np.log(widths), rises]
        odds = np.log(np.array([0.9, 0.25, 0.12]) / widths)
        stepped = [np.log((1 + free) / 4), odds, np.log(widths), rises - np.repeat([1, 0], 3)]
        bands = [joined_along_last(axes) for axes in (smooth, stepped)]
        return np.stack(bands, -2).reshape(-1, 2, bands[0].shape[-1])

    def _anchor(self, body: Numbers) -> Numbers:
        """The place low in the body from which the free atoms are measured."""
        return body[..., abs(self._scores - _ANCHOR).argmin(), None]

    def _leash(self, odds: Numbers) -> Numbers | float:
        """No rank lies below 1/(n + 1), and a light atom far out would gain by taking that part
        of the margins away. New rows there would have next to no density. So it is held close.
        """
        return odds / (odds + _LIGHT) if len(self._ramps) else 1.0

    @property
    def _free(self) -> int:
        return self.atoms - 1 if self.atoms <= _FEW_ATOMS else _FREE_ATOMS

    @cached_property
    def _scores(self) -> Floats:
        return np.linspace(-_REACH, _REACH, self.atoms - self._free)

    @cached_property
    def _bell(self) -> Floats:
        heights = np.exp(-(self._scores**2) / 2)
        return np.asarray(heights / heights.sum())

    @cached_property
    def _ramps(self) -> Floats:
        """Of shape (axes, gaps): what each axis adds to the log of each of the body's gaps."""
        middles = (self._scores[1:] + self._scores[:-1]) / 2
        if not len(middles):
            return np.zeros((0, 0))
        steps = itertools.product((-1, 1), itertools.pairwise(_KNOTS))
        ramps = [np.interp(side * middles, ends, (0, 1)) for side, ends in steps]
        return np.array([np.ones(len(middles)), *ramps])
