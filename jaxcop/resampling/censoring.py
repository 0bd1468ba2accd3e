"""Give simulated samples the ties and the censoring of a data set."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.empirical.ranks import Ranks
from jaxcop.numerics.arrays import Flags, Floats, Numbers, clip, namespace, take
from jaxcop.numerics.bases.quadrature import evenly_spread


class _Limits(NamedTuple):
    """The limits on one side, turned so that they are ceilings."""

    values: Numbers  # each row's own value. A censored row shows its limit there.
    is_censored: Numbers
    passed: Numbers  # the chance of a limit below the row's value, which it therefore cannot have
    quantiles: Numbers  # of the limits' distribution; infinite for the share that has none

    @staticmethod
    def of(x: Numbers, flags: Numbers, present: Flags) -> "_Limits":
        limits, _, cdf = _distribution(x[present], flags[present] > 0, flags[present] <= 0)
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
    Each array has shape (data sets, d, n).
    """

    sorted_values: Numbers  # what a column would hold if nothing were censored
    floors: _Limits
    ceilings: _Limits
    is_shared: Numbers  # for each data set, whether all of a row's values have one limit
    both_sides: bool = field(metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks, values: Floats) -> "Censoring":
        """values: those that were ranked, of shape (data sets, n, d)."""
        assert ranks.censored is not None
        schemes = map(_scheme, ranks.below, ranks.censored, values.swapaxes(-1, -2))
        ordered, floors, ceilings, is_shared = jax.tree.map(lambda *one: np.array(one), *schemes)
        return Censoring(ordered, floors, ceilings, is_shared, ranks.both_sides)

    def apply(self, below: Numbers, uniforms: Numbers) -> tuple[Numbers, Numbers]:
        """From the ranks of an uncensored sample, its values and flags, each of shape (n, d)."""
        xp, values, (dim, rows) = (
            namespace(uniforms),
            take(self.sorted_values, below),
            below.shape[-2:],
        )
        # A test rejects too seldom if all limits are drawn anew in each replicate, and too often
        # if none is. So every other row keeps one draw, from an evenly spread sequence.
        index = np.arange(rows)
        uniforms = xp.where(index % 2 == 0, evenly_spread(rows, dim).T, uniforms)
        uniforms = xp.where(self.is_shared[..., None, None], uniforms[..., :1, :], uniforms)
        floors, ceilings = -self.floors.draw(uniforms), self.ceilings.draw(uniforms)
        flags = (values > ceilings).astype(np.int8) - (values < floors)
        return clip(values, floors, ceilings).swapaxes(-1, -2), flags.swapaxes(-1, -2)


def shares_limits(values: Floats, flags: Numbers) -> bool:
    """Whether each row, of shape (d, n), is censored at one time: no value lies beyond a limit."""
    sides = np.sign(flags.sum(1, keepdims=True))
    if not sides.all() or (flags * sides < 0).any():
        return False
    times = sides * values
    return bool((times == np.fmax.reduce(times))[flags != 0].all())


def _scheme(below: Numbers, flags: Any, values: Any) -> tuple[Any, ...]:
    """The fields of `Censoring` for one data set, whose arrays have shape (d, n)."""
    present, is_shared = ~np.isnan(values), shares_limits(values, flags)
    if not is_shared:
        columns: list[tuple[Any, ...]] = [
            (
                _sorted_values(x[some], own[some], len(x)),
                _Limits.of(-x, -own, some),
                _Limits.of(x, own, some),
            )
            for x, own, some in zip(below.astype(float), flags, present, strict=True)
        ]
    else:
        # One limit cuts all columns, so they are ranked together, each turned to be cut from above.
        sides = np.sign(flags.sum(1))
        times = np.unique(sides[:, None] * values, return_inverse=True)[1].reshape(values.shape)
        latest, every = np.where(present, times, 0).max(0).astype(float), present.any(0)
        shared = _Limits.of(latest, flags.any(0), every)
        none = _Limits.of(-latest - np.inf, np.zeros(len(latest)), every)
        columns = [
            (
                np.sort(side * _sorted_values(x[some], abs(own[some]), len(x), latest.max())),
                *(none, shared)[::side],
            )
            for x, own, some, side in zip(times, flags, present, sides, strict=True)
        ]
    return *jax.tree.map(lambda *parts: np.array(parts), *columns), is_shared


def _distribution(
    x: Numbers, is_event: Numbers, leaves_first: Numbers | bool
) -> tuple[Numbers, Numbers, Floats]:
    """Kaplan and Meier's estimate: the distinct events, their counts, and the cdf at each.

    A row that `leaves_first` is not at risk at its own value.
    """
    events, counts = np.unique(x[is_event], return_counts=True)
    at_risk = len(x) - np.searchsorted(np.sort(x - 0.5 * leaves_first), events)
    return events, counts, 1 - np.cumprod(1 - counts / at_risk)


def _sorted_values(x: Numbers, flags: Numbers, count: int, last: float = -np.inf) -> Floats:
    """So many quantiles of the column's distribution. Those of an untied value stay distinct.

    What lies beyond the last event is put past all its values, and past `last`.
    """
    if (flags < 0).any() and not (flags > 0).any():
        return -_sorted_values(-x, -flags, count)[::-1]
    # Beside right censoring, a left-censored value is taken to lie just below its limit.
    events, counts, cdf = _distribution(x + 0.5 * np.minimum(flags, 0), flags <= 0, False)
    index = np.arange(count)
    event = np.searchsorted(cdf, (index + 0.5) / count)
    stays_tied = np.append(counts > 1, False)[event]
    return np.append(events, max(x.max(), last) + 1)[event] - np.where(
        stays_tied, 0, 0.4 * (1 - index / count)
    )
