"""The results of `dependence` and of `kendall_band`."""

from dataclasses import dataclass

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.display.summary import Summary, number
from jaxcop.empirical.cells import Ties
from jaxcop.engine.blocks import MEASURES
from jaxcop.fitting.result import Shaped
from jaxcop.numerics.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Dependence(Summary):
    """`intervals` maps each name to its (low, high), and is None without replicates."""

    tau: Shaped
    lambda_lower: Shaped
    lambda_upper: Shaped
    intervals: dict[str, Floats] | None
    level: float
    notes: tuple[str, ...] = ()  # what ties or censoring do to these estimates

    def _summary(self) -> tuple[str, dict[str, str]]:
        if np.ndim(self.tau):
            lines = {name: f"mean {number(np.mean(getattr(self, name)))}" for name in MEASURES}
            return f"Dependence in a batch of shape {np.shape(self.tau)}", lines
        lines = {name: f"{getattr(self, name):.4f}" for name in MEASURES}
        for name, (low, high) in (self.intervals or {}).items():
            lines[name] += f"  ({100 * self.level:g}% interval {low:.4f} to {high:.4f})"
        return "Dependence", lines | ({"note": " ".join(self.notes)} if self.notes else {})


def caveats(data: Data, ties: Ties) -> tuple[str, ...]:
    notes, some = [], " in some data sets" if data.batch_shape else ""
    if data.censored is not None:
        shares = "Values are" if data.batch_shape else f"{data.censored_shares} are"
        notes.append(
            f"{shares} censored{some}. Tau and the tails allow for that, but what lies beyond the "
            "limits is inferred from the other rows."
        )
    elif ties.heavy.any():
        notes.append(
            f"Ties are heavy{some}, so the sample's tau is not the copula's. For that, take the "
            "tau of a family that is fitted by the interval likelihood."
        )
    for tail, end, share in (
        ("lower", "least", ties.at_bottom),
        ("upper", "greatest", ties.at_top),
    ):
        if share.any():
            notes.append(
                f"Ties hide the {tail} tail{some}: {share.max():.0%} of the rows have a column's "
                f"{end} value. Its coefficient is inferred from the other rows."
            )
    return tuple(notes)


@dataclass(frozen=True, eq=False)
class KendallBand:
    """K_n on a grid, between the ends of a confidence band for K."""

    t: Floats
    estimate: Floats
    low: Floats
    high: Floats
