"""The effect of each row on the cells of all, for a standard error that allows for ranks."""

import numpy as np

from jaxcop.numerics.arrays import Floats, Numbers


class WeightEffects:
    """How each row's weight moves Kaplan and Meier's estimate, and so the cells of all rows."""

    def __init__(
        self, values: Numbers, flags: Numbers, weights: Numbers, ends: Numbers, last: float = np.inf
    ) -> None:
        """ends: the logits of the cells. Those of values beyond `last` move as its own do."""
        levels, self.level = np.unique(values, return_inverse=True)
        self.is_event, top = flags <= 0, np.searchsorted(levels, last, "right") - 1
        events = np.bincount(self.level, weights * self.is_event)
        at_risk = np.bincount(self.level, weights)[::-1].cumsum()[::-1]
        self.hazards = events / at_risk
        self.factors = np.where(self.hazards < 1 - 1e-9, 1 / (at_risk - events), 0)
        self.places = np.minimum([self.level - self.is_event, self.level - (flags < 0)], top) + 1
        self.per_share = np.where(np.isfinite(ends), 1 + np.exp(-ends), 0)

    def effects(self, low: Floats, high: Floats) -> Floats:
        """On some sums, given their slopes in each row's two logits, of shape (n, sums)."""
        totals = np.zeros((len(self.hazards) + 1, low.shape[1]))
        for places, slopes, factor in zip(self.places, (low, high), self.per_share, strict=True):
            np.add.at(totals, places, slopes * factor[:, None])
        later = totals[:0:-1].cumsum(0)[::-1] * self.factors[:, None]
        return (
            later[self.level] * self.is_event[:, None]
            - (later * self.hazards[:, None]).cumsum(0)[self.level]
        )
