"""Give simulated samples the ties and the censoring of a data set."""

from dataclasses import dataclass, field

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.empirical.ranks import Ranks
from jaxcop.numerics.arrays import Floats, Numbers, clip, take


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Censoring:
    """Each field has shape (data sets, 2, n), and is on the scale of the data's ranks."""

    sorted_values: Numbers  # what a column would hold if nothing were censored
    floors: Numbers  # each row's limits, outside which its value is censored
    ceilings: Numbers
    both_sides: bool = field(metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks, streams: NDArray[np.uint32]) -> "Censoring":
        """A censored row shows its own limit. Any other row draws one from those seen."""
        assert ranks.censored is not None
        fields = np.empty((3, *ranks.below.shape))
        for member, stream in enumerate(streams):
            generator = np.random.default_rng(stream)
            for column in range(2):
                x, flags = ranks.below[member, column], ranks.censored[member, column]
                fields[:, member, column] = (
                    _sorted_values(x, flags),
                    -_ceilings(-x, -flags, generator),
                    _ceilings(x, flags, generator),
                )
        return Censoring(fields[0], fields[1], fields[2], ranks.both_sides)

    def apply(self, below: Numbers) -> tuple[Numbers, Numbers]:
        """From the ranks of an uncensored sample, its values and flags, each of shape (n, 2)."""
        values = take(self.sorted_values, below)
        flags = (values > self.ceilings).astype(np.int8) - (values < self.floors)
        return clip(values, self.floors, self.ceilings).swapaxes(-1, -2), flags.swapaxes(-1, -2)


def _distribution(
    x: Numbers, is_event: Numbers, leaves_first: Numbers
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


def _ceilings(x: Numbers, flags: Numbers, generator: np.random.Generator) -> Floats:
    """Each row's limit for censoring on the right; infinite where it has none."""
    limits, _, cdf = _distribution(x, flags > 0, flags <= 0)
    passed = np.append(0, cdf)[np.searchsorted(limits, x)]
    drawn = np.searchsorted(cdf, passed + (1 - passed) * generator.random(len(x)), side="right")
    return np.where(flags > 0, x, np.append(limits, np.inf)[drawn])
