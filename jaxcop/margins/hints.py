"""What a family of margins may tell its fit, and the links of its parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, clip, namespace
from jaxcop.numerics.precision import epsilon


class Moments(NamedTuple):
    """Of a column in each data set. They need only be good enough for a start."""

    mean: Floats
    sd: Floats
    log_mean: Floats  # these two are of the logs of the positive values
    log_sd: Floats
    least: Floats
    median: Floats
    spread: Floats  # between the quartiles


class ByMean(NamedTuple):
    """Other axes for a family, of which one is its mean, as in a generalised linear model."""

    axes: dict[str, Range]
    parameters: Callable[..., dict[str, Any]]


@dataclass(frozen=True)
class MarginHints:
    # A value for each parameter and each axis. Without it, a fit scans the parameters' ranges.
    start: Callable[[Moments], dict[str, Any]] | None = None
    location: str | None = None  # the parameter that follows covariates
    held: tuple[str, ...] = ()  # those that keep their defaults, unless a fit is asked for them
    by_mean: ByMean | None = None
    # For a parameter whose growth leads to another family: the value that stands for infinity.
    limits: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Link:
    """From any number eta to a parameter: the identity, an exponential or a logistic curve."""

    allowed: Range

    @property
    def name(self) -> str:
        return ("identity", "log", "logit")[
            np.isfinite([self.allowed.low, self.allowed.high]).sum()
        ]

    def value(self, eta: Any) -> Any:
        xp, low, high = namespace(eta), self.allowed.low, self.allowed.high
        if self.name == "logit":
            # Further out, the parameter would round to the end of its range.
            reach = -0.85 * math.log(epsilon())
            return low + (high - low) / (1 + xp.exp(-clip(eta, -reach, reach)))
        if self.name == "log":
            return low + xp.exp(eta) if np.isfinite(low) else high - xp.exp(-eta)
        return eta

    def eta(self, value: Any) -> Any:
        xp, low, high = namespace(value), self.allowed.low, self.allowed.high
        if self.name == "identity":
            return value
        above = xp.log(value - low) if np.isfinite(low) else 0
        return above - (xp.log(high - value) if np.isfinite(high) else 0)
