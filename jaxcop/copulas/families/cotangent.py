"""The cotangent family."""

import math
from typing import ClassVar

from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.families.scaled_cotangent import ScaledCotangent
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.precision import as_float


class Cotangent(ScaledCotangent):
    """Lower tail dependence, and tau from 0.045246.

    phi(t) = cot(t)^theta - cot(1)^theta, for theta >= -cos 2 = 0.416147. The paper allows any
    theta > 0, but below that bound the generator is not convex.

    Source: Susam, "A New Family of Archimedean Copula via Trigonometric Generator Function".

    >>> import jaxcop
    >>> round(float(jaxcop.Cotangent(1.0).lambda_lower), 4)
    0.5
    """

    parameters: ClassVar = {"theta": Range(-math.cos(2))}
    _hints: Hints = Hints()

    @property
    def beta(self) -> Array:  # type: ignore[override]
        return as_float(1.0)

    def _is_valid(self) -> Numbers:
        return Archimedean._is_valid(self)

    def _check(self) -> None:
        Archimedean._check(self)
