"""The results of `dependence` and of `kendall_band`."""

from dataclasses import dataclass

import numpy as np

from jaxcop.batch.blocks import MEASURES
from jaxcop.numerics.arrays import Floats
from jaxcop.results.display import Summary, number
from jaxcop.results.fit import Shaped


@dataclass(frozen=True, eq=False, repr=False)
class Dependence(Summary):
    """`intervals` maps each name to its (low, high), and is None without replicates."""

    tau: Shaped
    lambda_lower: Shaped
    lambda_upper: Shaped
    intervals: dict[str, Floats] | None
    level: float

    def _summary(self) -> tuple[str, dict[str, str]]:
        if np.ndim(self.tau):
            lines = {name: f"mean {number(np.mean(getattr(self, name)))}" for name in MEASURES}
            return f"Dependence in a batch of shape {np.shape(self.tau)}", lines
        lines = {name: f"{getattr(self, name):.4f}" for name in MEASURES}
        for name, (low, high) in (self.intervals or {}).items():
            lines[name] += f"  ({100 * self.level:g}% interval {low:.4f} to {high:.4f})"
        return "Dependence", lines


@dataclass(frozen=True, eq=False)
class KendallBand:
    """K_n on a grid, between the ends of a confidence band for K."""

    t: Floats
    estimate: Floats
    low: Floats
    high: Floats
