"""The events that share one probability of being exceeded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxcop.copulas.conditioning.compiled import log_density_at
from jaxcop.copulas.copula import Copula
from jaxcop.display.summary import Summary, number
from jaxcop.joint.margins import Margin, Share
from jaxcop.joint.probabilities import (
    LEAST,
    bisect,
    exceedance,
    from_logit,
    kendall_survival,
)
from jaxcop.numerics.arrays import Floats, Numbers

_POINTS = 201
# How far the curve goes towards each margin's end, in logits beyond its own probability.
_REACH = 7.0


@dataclass(frozen=True, eq=False, repr=False)
class LevelCurve(Summary):
    """The events that share one return period. `events` has shape (k, 2), in order of x."""

    period: float
    kind: str
    events: Floats
    density: Floats  # the joint density at each event
    likeliest: Floats  # the event (x, y) at which that is largest
    names: tuple[str, ...]

    @property
    def x(self) -> Floats:
        return self.events[:, 0]

    @property
    def y(self) -> Floats:
        return self.events[:, 1]

    def _summary(self) -> tuple[str, dict[str, str]]:
        lines = {
            f"likeliest {name}": number(x)
            for name, x in zip(self.names, self.likeliest, strict=True)
        }
        return f"Events with a return period of {self.period:g} ({self.kind})", lines


def trace_level_curve(
    copula: Copula, margins: Sequence[Margin], chance: float, kind: str
) -> tuple[Floats, Floats, Floats]:
    """The events, the joint density at each, and the likeliest event.

    Each event is found along a line on which the logits of the two margins differ by a constant.
    The probability falls along every such line, so each crosses the curve once.
    """
    if kind == "kendall":
        level = bisect(lambda t: kendall_survival(copula, t.above) <= chance, ())
        chance, kind = float(level.above), "or"

    def on_lines(differences: Floats) -> tuple[Floats, Floats]:
        def ends(middle: Share) -> list[Share]:
            logit = np.log(middle.below) - np.log(middle.above)
            return [from_logit(logit + sign * differences / 2) for sign in (1, -1)]

        def is_beyond(middle: Share) -> Numbers:
            u, v = ends(middle)
            return exceedance(copula, u, v, kind) <= chance

        shares = ends(bisect(is_beyond, differences.shape))
        values = [margin.quantile(share) for margin, share in zip(margins, shares, strict=True)]
        log_density = np.asarray(
            log_density_at(copula, *(np.maximum(share, LEAST) for share in shares))
        )
        log_density = log_density + sum(map(Margin.log_density, margins, values))
        return np.column_stack(values), np.nan_to_num(log_density, nan=-np.inf, neginf=-np.inf)

    differences = np.linspace(-1, 1, _POINTS) * (_REACH + abs(np.log(chance)))
    events, log_density = closer, log_closer = on_lines(differences)
    for _ in range(3):
        best = np.argmax(log_closer)
        neighbours = differences[max(best - 1, 0)], differences[min(best + 1, _POINTS - 1)]
        differences = np.linspace(*neighbours, _POINTS)
        closer, log_closer = on_lines(differences)
    return events, np.exp(log_density), closer[np.argmax(log_closer)]
