"""The range of one parameter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.precision import epsilon

# A search stops this far inside an open end,
_OPEN_MARGIN = 1e-6
# and at this value towards an infinite end.
FAR = 1e9


@dataclass(frozen=True)
class Range:
    """An interval that includes its finite ends, unless they are marked open.

    low: This is the lower end.
    high: This is the upper end.
    open_low: If true, the lower end is left out.
    open_high: If true, the upper end is left out.
    """

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError(f"A range needs low < high, but got ({self.low}, {self.high}).")

    def __str__(self) -> str:
        left = "(" if self.open_low or math.isinf(self.low) else "["
        right = ")" if self.open_high or math.isinf(self.high) else "]"
        return f"{left}{self.low:g}, {self.high:g}{right}"

    def contains(self, value: Numbers) -> Numbers:
        """Return whether values lie in the range.

        value: This is an array.
        """
        low, high = self._lenient_ends
        above = value > self.low if self.open_low else value >= low
        below = value < self.high if self.open_high else value <= high
        return above & below & (value > -math.inf) & (value < math.inf)

    @cached_property
    def _lenient_ends(self) -> tuple[float, float]:
        """Wide enough for an end that has been rounded to float32."""
        low, high = (float(np.float32(end)) for end in (self.low, self.high))
        return min(self.low, low), max(self.high, high)

    @property
    def search_ends(self) -> tuple[float, float]:
        low = self.low + self._margin if self.open_low else self.low
        high = self.high - self._margin if self.open_high else self.high
        return max(low, -FAR), min(high, FAR)

    @property
    def _margin(self) -> float:
        return _OPEN_MARGIN

    def narrowed(self, low: float, high: float) -> "Range":
        """Return the part of the range that lies between two numbers.

        low: This is the least of them.
        high: This is the greatest.
        """
        low, high = max(self.low, low), min(self.high, high)
        still_open = self.open_low and low == self.low, self.open_high and high == self.high
        return type(self)(low, high, *still_open)

    def grid(self, count: int, reach: float = 300.0) -> Floats:
        """Return interior points that are evenly spread in asinh.

        count: This is their number.
        reach: Along an infinite end, the points go about this far.
        """
        return self.at((np.arange(count) + 0.5) / count, reach)

    def at(self, shares: Floats, reach: float) -> Floats:
        """Return points on the scale of `grid`.

        shares: They lie at these shares of the way through the range.
        reach: Along an infinite end, the points go about this far.
        """
        low, high = self.search_ends
        anchor = min(max(0.0, low), high)
        ends = np.arcsinh(np.clip([low - anchor, high - anchor], -reach, reach))
        return anchor + np.sinh(ends[0] + shares * (ends[1] - ends[0]))


class CorrelationRange(Range):
    """A search goes nearly to its ends, since 1 - correlation is only about (1 - tau)^2."""

    @property
    def _margin(self) -> float:
        return 4 * epsilon()
