"""Give simulated samples the ties and the censoring of a data set."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from jaxcop.empirical.ranks import Ranks
from jaxcop.numerics.arrays import Floats, Numbers, clip, namespace, take


class _Limits(NamedTuple):
    """The limits on one side, turned so that they are ceilings."""

    values: Numbers  # each row's own value. A censored row shows its limit there.
    is_censored: Numbers
    passed: Numbers  # the chance of a limit below the row's value, which it therefore cannot have
    quantiles: Numbers  # of the limits' distribution; infinite for the share that has none

    @staticmethod
    def of(x: Numbers, flags: Numbers) -> "_Limits":
        limits, _, cdf = _distribution(x, flags > 0, flags <= 0)
        shares = (np.arange(len(x)) + 0.5) / len(x)
        quantiles = np.append(limits, np.inf)[np.searchsorted(cdf, shares)]
        return _Limits(x, flags > 0, np.append(0, cdf)[np.searchsorted(limits, x)], quantiles)

    def draw(self, uniforms: Numbers) -> Numbers:
        xp, rows = namespace(uniforms), uniforms.shape[-1]
        index = ((self.passed + (1 - self.passed) * uniforms) * rows).astype(np.int32)
        drawn = xp.maximum(take(self.quantiles, xp.minimum(index, rows - 1)), self.values)
        return xp.where(self.is_censored, self.values, drawn)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Censoring:
    """Davison and Hinkley's conditional bootstrap, on the scale of the data's ranks.

    A censored row keeps its limit. Any other row draws one, from those that it could have had.
    Each array has shape (data sets, 2, n).
    """

    sorted_values: Numbers  # what a column would hold if nothing were censored
    floors: _Limits
    ceilings: _Limits
    both_sides: bool = field(metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks) -> "Censoring":
        assert ranks.censored is not None
        pairs = zip(
            ranks.below.reshape(-1, ranks.rows), ranks.censored.reshape(-1, ranks.rows), strict=True
        )
        columns = [
            (_sorted_values(x, flags), _Limits.of(-x, -flags), _Limits.of(x, flags))
            for x, flags in pairs
        ]
        values, floors, ceilings = jax.tree.map(
            lambda *parts: np.reshape(parts, ranks.below.shape), *columns
        )
        return Censoring(values, floors, ceilings, ranks.both_sides)

    def apply(self, below: Numbers, uniforms: Numbers) -> tuple[Numbers, Numbers]:
        """From the ranks of an uncensored sample, its values and flags, each of shape (n, 2)."""
        values = take(self.sorted_values, below)
        # A test rejects too seldom if all limits are drawn anew in each replicate, and too often
        # if none is. So every other row keeps one draw, from an evenly spread sequence.
        index = np.arange(below.shape[-1])
        kept = np.outer(np.sqrt([2, 3]), index) % 1
        uniforms = namespace(uniforms).where(index % 2 == 0, kept, uniforms)
        floors, ceilings = -self.floors.draw(uniforms), self.ceilings.draw(uniforms)
        flags = (values > ceilings).astype(np.int8) - (values < floors)
        return clip(values, floors, ceilings).swapaxes(-1, -2), flags.swapaxes(-1, -2)


def _distribution(
    x: Numbers, is_event: Numbers, leaves_first: Numbers | bool
) -> tuple[Numbers, Numbers, Floats]:
    """Kaplan and Meier's estimate: the distinct events, their counts, and the cdf at each.

    A row that `leaves_first` is not at risk at its own value.
    """
    events, counts = np.unique(x[is_event], return_counts=True)
    at_risk = len(x) - np.searchsorted(np.sort(x - 0.5 * leaves_first), events)
    return events, counts, 1 - np.cumprod(1 - counts / at_risk)


def _sorted_values(x: Numbers, flags: Numbers) -> Floats:
    """The quantiles of the column's distribution. Those of an untied value stay distinct."""
    if (flags < 0).any() and not (flags > 0).any():
        return -_sorted_values(-x, -flags)[::-1]
    # Beside right censoring, a left-censored value is taken to lie just below its limit.
    events, counts, cdf = _distribution(x + 0.5 * np.minimum(flags, 0), flags <= 0, False)
    index = np.arange(len(x))
    event = np.searchsorted(cdf, (index + 0.5) / len(x))
    stays_tied = np.append(counts > 1, False)[event]
    return np.append(events, x.max() + 1)[event] - np.where(
        stays_tied, 0, 0.4 * (1 - index / len(x))
    )
