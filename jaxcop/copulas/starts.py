"""The sample as a family sees it, when it suggests where a search should start."""

from typing import NamedTuple

from jaxcop.numerics.arrays import Numbers


class RankedPoints(NamedTuple):
    """Pseudo-observations, with the rows along the last axis."""

    u: Numbers
    v: Numbers
    mass: Numbers | None  # each row's share of the weight; None when all count alike
    rough_tau: Numbers  # within a few hundredths of the sample's tau

    def mean(self, values: Numbers) -> Numbers:
        return values.mean(-1) if self.mass is None else (self.mass * values).sum(-1)
