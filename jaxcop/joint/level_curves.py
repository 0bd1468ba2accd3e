"""The events that share one probability of being exceeded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcop.copulas.conditioning.compiled import log_density_of_rows
from jaxcop.copulas.copula import Copula
from jaxcop.display.summary import Summary, number
from jaxcop.estimation.solvers.newton import (
    LocalModel,
    Stopping,
    minimise_by_models,
    quadratic_model,
)
from jaxcop.joint.events import chance_of_event
from jaxcop.joint.margins import AnyMargin, Share
from jaxcop.joint.probabilities import LEAST, bisect, kendall_survival
from jaxcop.numerics.arrays import Floats, Numbers

_POINTS = 201
# How far the curve goes towards each margin's end, in logits beyond its own probability.
_REACH = 7.0
# In logits: wide enough for a difference to see past the noise of a simulated cdf.
_SPACING = 0.03


@dataclass(frozen=True, eq=False, repr=False)
class LevelCurve(Summary):
    """The events that share one return period. `events` has shape (k, 2), in order of x.

    Beyond two columns they make a surface, and `events` holds only the likeliest.
    """

    period: float
    kind: str
    events: Floats
    density: Floats  # the joint density at each event
    likeliest: Floats  # the event at which that is largest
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
    copula: Copula, margins: Sequence[AnyMargin], chance: float, kind: str
) -> tuple[Floats, Floats, Floats]:
    """The events, the joint density at each, and the likeliest event.

    Each event is found along a line on which the logits of the margins differ by constants.
    The probability moves one way along every such line, so each crosses the curve once.
    """
    if kind == "kendall":
        level = bisect(lambda t: kendall_survival(copula, t.above) <= chance, ())
        chance, kind = float(level.above), "or"
    if copula.dim > 2:
        events, log_density = _events_at(copula, margins, _likeliest(copula, margins, chance, kind))
        return events, np.exp(log_density), events[0]

    def on_lines(differences: Floats) -> tuple[Floats, Floats]:
        offsets = np.array([differences, -differences]) / 2

        def is_beyond(middle: Share) -> Numbers:
            shares = list(map(Share.from_logit, middle.logit + offsets))
            return (chance_of_event(copula, shares, kind) <= chance) != (kind == "below")

        return _events_at(copula, margins, bisect(is_beyond, differences.shape).logit + offsets)

    differences = np.linspace(-1, 1, _POINTS) * (_REACH + abs(np.log(chance)))
    events, log_density = closer, log_closer = on_lines(differences)
    for _ in range(3):
        best = np.argmax(log_closer)
        neighbours = differences[max(best - 1, 0)], differences[min(best + 1, _POINTS - 1)]
        differences = np.linspace(*neighbours, _POINTS)
        closer, log_closer = on_lines(differences)
    return events, np.exp(log_density), closer[np.argmax(log_closer)]


def _events_at(
    copula: Copula, margins: Sequence[AnyMargin], logits: Floats
) -> tuple[Floats, Floats]:
    """With the log density at each. The logits have shape (d, events)."""
    values = [one.quantile(Share.from_logit(x)) for one, x in zip(margins, logits, strict=True)]
    logs = np.asarray(log_density_of_rows(copula, *np.maximum(Share.from_logit(logits.T), LEAST)))
    logs = logs + sum(margin.log_density(x) for margin, x in zip(margins, values, strict=True))
    return np.column_stack(values), np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)


def _likeliest(copula: Copula, margins: Sequence[AnyMargin], chance: float, kind: str) -> Floats:
    """Its logits, by Newton's method in the lines' offsets."""
    depth = np.log(1 / chance - 1)
    middle = {"and": 0.5, "or": 1.0, "below": -0.5}[kind] * depth

    def crossings(differences: Floats) -> Floats:
        """By the secant method, from the last line's. The log of the chance is nearly straight."""
        nonlocal middle
        offsets = np.vstack([differences.T, -differences.sum(1)])

        def excess(x: Floats) -> Floats:
            found = chance_of_event(copula, list(map(Share.from_logit, x + offsets)), kind)
            return np.log(np.maximum(found, LEAST) / chance)

        x = np.full(len(differences), middle)
        value, slope = excess(x), np.full(len(x), 1.0 if kind == "below" else -1.0)
        for _ in range(40):
            if abs(value).max() < 1e-8:
                break
            step = np.clip(-value / slope, -2, 2)
            x, before = x + step, value
            rise = (value := excess(x)) - before
            slope = np.where(rise * step * slope > 0, rise / step, slope)
        middle = x[0]
        return x + offsets

    def loss(differences: Any) -> Floats:
        return -_events_at(copula, margins, crossings(differences[:, 0]))[1][:, None]

    def model_at(point: Any, _: Any) -> LocalModel:
        return LocalModel.of(*quadratic_model(loss, point, -far, far, spacings))

    start = np.zeros((1, copula.dim - 1))
    far, spacings = np.full(copula.dim - 1, 3 * _REACH), start + _SPACING
    if any(margin.observed or margin.is_discrete for margin in margins):
        spacings *= 10  # to see past the steps of its quantiles
    found = minimise_by_models(model_at, start, -far, far, Stopping(1e-3, 1e-7))
    return crossings(np.asarray(found.point))
