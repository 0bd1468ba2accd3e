"""How a fit moves a frailty's atoms.

Strong dependence, or many variables, needs some hundred atoms, and so many free numbers would
follow the noise. So most atoms form a body with a bell of fixed weights, and only their spacing
moves, as a broken line through a few knots. A few more atoms are free, since some frailties,
such as Joe's and Frank's, are discrete.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, joined_along_last, namespace, pad
from jaxcop.numerics.precision import tiny

# With no more atoms than this, all are free.
_FEW_ATOMS = 16
_FREE_ATOMS, _KNOTS = 3, 6
# The body's atoms lie at normal scores within this reach; it leaves out one row in 3,000.
_REACH = 3.6
# Further out, too few rows would hold a knot in its place.
_LAST_KNOT = 2.4


def usual_atoms(dim: int) -> int:
    """A row shows its log frailty to about 1/sqrt(d), and the atoms must lie closer than that."""
    return 16 * math.ceil(2 * math.sqrt(dim))


@dataclass(frozen=True)
class FrailtyHints(Hints):
    """The axes: the free atoms' log rates, from the body's first; their log odds; and the log of the body's slopes."""

    atoms: int

    limits_are_ordinary: ClassVar = True
    negligible_gain: ClassVar = 1e-6

    def searched(self, parameters: dict[str, Range]) -> dict[str, Range]:
        # Far from the body, an atom could make a hole in the density that no rank is near.
        reach = 3 if len(self._hats) else 100
        axes = {f"place_{k}": Range(-reach, reach) for k in range(self._free)}
        axes |= {f"odds_{k}": Range(-12, 12) for k in range(self._free)}
        return axes | {f"slope_{k}": Range(-6, 4.4) for k in range(len(self._hats))}

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        xp, free = namespace(point), self._free
        gaps = xp.exp(point[..., 2 * free :] @ self._hats) * np.diff(self._scores)
        body = pad(gaps.cumsum(-1), 1, 0)
        weights = joined_along_last([xp.exp(point[..., free : 2 * free]), self._bell])
        places = joined_along_last([point[..., :free], body]) - (body @ self._bell)[..., None]
        return joined_along_last([places, weights / weights.sum(-1, keepdims=True)])

    def to_box(self, params: Numbers, low: Floats, high: Floats) -> Numbers:
        """Exact for what `from_box` gives. For any other atoms, a point near them."""
        xp, free = namespace(params), self._free
        places, weights = params[..., : self.atoms], xp.maximum(params[..., self.atoms :], tiny())
        body = places[..., free:]
        slopes = xp.log(xp.maximum(xp.diff(body) / np.diff(self._scores), 1e-3))
        odds = xp.log(weights[..., :free] / weights[..., free:].sum(-1, keepdims=True))
        centred = places[..., :free] - body[..., :1]
        return joined_along_last([centred, odds, slopes @ np.linalg.pinv(self._hats)])

    def bands(self) -> Floats:
        """Ever wider frailties. In one band they are smooth; in the other, much is at one atom."""
        widths = np.geomspace(0.15, 12, 14)[:, None, None]
        free, knots = np.arange(self._free), np.linspace(-1, 1, len(self._hats))
        if not len(knots):
            spread = widths * np.array([[1], [2.5]]) * (free - self._free) / self._free * 3
            return np.asarray(joined_along_last([spread, np.zeros(self._free)]))
        skews = np.array([-1.3, 0, 1.3])[:, None]
        slopes = np.log(widths) + skews * knots
        smooth = [free * 0.5, np.full(self._free, -4.0), slopes]
        stepped = [np.log((1 + free) / 4), np.log([0.9, 0.25, 0.12]) - np.log(widths)]
        bands = [joined_along_last(axes) for axes in (smooth, [*stepped, slopes / 2 + knots])]
        return np.stack(bands, -2).reshape(-1, 2, bands[0].shape[-1])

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
    def _hats(self) -> Floats:
        """Of shape (knots, gaps): how much each knot counts at each gap of the body."""
        middles = (self._scores[1:] + self._scores[:-1]) / 2
        knots = np.linspace(-_LAST_KNOT, _LAST_KNOT, _KNOTS if len(middles) else 0)
        hats = [np.interp(middles, knots, one) for one in np.eye(len(knots))]
        return np.reshape(hats, (len(knots), len(middles)))
