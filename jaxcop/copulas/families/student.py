"""The Student family."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.elliptical.tails import HeavyTails
from jaxcop.copulas.families.elliptical import CORRELATION, Elliptical, EllipticalHints
from jaxcop.copulas.hints import RankedPoints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.distributions.normal import from_score, score
from jaxcop.numerics.distributions.student import LEAST_FREEDOM
from jaxcop.numerics.precision import core_settings
from jaxcop.numerics.unit import Unit


class _Hints(EllipticalHints):
    def likelihood_start(self, points: RankedPoints) -> list[Numbers]:
        # Most data's degrees of freedom lie within a factor of three of eight.
        return [self.theta_for_tau(points.rough_tau), 8.0 + 0 * points.rough_tau]


class Student(Elliptical):
    """The copula of a t distribution. Both tails are alike, and it tends to the Gaussian copula.

    C(u) = T_R(T^-1(u_1), ..., T^-1(u_d)), with df >= 1/2 degrees of freedom. The correlations are
    given as for `Gaussian`.

    correlation: This is one number in (-1, 1), or a positive definite matrix.
    df: These are the degrees of freedom.
    dim: This is the number of variables.

    Source: Demarta and McNeil, "The t Copula and Related Copulas".

    >>> import jaxcop
    >>> round(float(jaxcop.Student(0.5, 4.0).lambda_upper), 4)
    0.2532
    """

    parameters: ClassVar = {"correlation": CORRELATION, "df": Range(LEAST_FREEDOM)}
    _hints = _Hints()

    @core_settings()
    def __init__(self, correlation: Any, df: Any, *, dim: int | None = None) -> None:
        self._set_correlation(correlation, dim, df)

    @property
    def df(self) -> Any:
        """The degrees of freedom."""
        return self.params[..., -1]

    def _tails(self) -> HeavyTails:
        return HeavyTails(1 / self.df)

    _density_inputs = Elliptical._scores

    def _mean_on_grid(self, grid: Unit, places: Array) -> Callable[[Any], Array]:
        return lambda member: member._two.log_density_on_grid(score(grid), places).mean()

    def _log_density(self, inputs: Array) -> Array:
        return self._two.log_density(inputs)

    def _lambda_lower(self) -> Array:
        correlation = self.params[0]
        corner = -jnp.sqrt((self.df + 1) * (1 - correlation) / (1 + correlation))
        return 2 * from_score(self._tails().given(1).to_normal(corner)).value
