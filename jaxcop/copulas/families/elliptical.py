"""What the Gaussian and Student families share: a correlation, or a matrix of them."""

import itertools
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import coordinates
from jaxcop.copulas.bivariate import Bivariate, Symmetric
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.elliptical import levels
from jaxcop.copulas.elliptical.kendall_table import tabulated_kendall_gap
from jaxcop.copulas.elliptical.multivariate import EllipticalMultivariate
from jaxcop.copulas.elliptical.pair import Pair
from jaxcop.copulas.elliptical.tails import Tails
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.parametric import hold
from jaxcop.copulas.ranges import CorrelationRange, Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Numbers, joined_along_last, namespace
from jaxcop.numerics.distributions.normal import from_score, score
from jaxcop.numerics.matrices import is_positive_definite, matrix_of
from jaxcop.numerics.precision import as_float, is_traced
from jaxcop.numerics.unit import Span, Unit

CORRELATION = CorrelationRange(-1, 1, open_low=True, open_high=True)
# With more, the errors need gradients: differences in all pairs of correlations are too many.
_MOST_COLUMNS_IN_TILES = 6


class EllipticalHints(Hints):
    scales: ClassVar = {"correlation": "atanh", "df": "inverse"}
    has_correlations: ClassVar = True

    def theta_for_tau(self, tau: Numbers) -> Numbers:
        return namespace(tau).sin(np.pi / 2 * tau)


class Elliptical(Symmetric, Copula):
    """`params` holds the correlations above the diagonal, row by row, and then any others."""

    _hints: Hints = EllipticalHints()

    @property
    def correlation(self) -> Any:
        """One number for two variables, and a matrix for more."""
        return self.params[..., 0] if self.dim == 2 else matrix_of(self.params, self.dim)

    def rotated(self, degrees: int) -> Copula:
        return self if self.dim > 2 and degrees == 180 else super().rotated(degrees)

    rotated.__doc__ = Copula.rotated.__doc__

    def _own_traits(self) -> Traits:
        is_pair = self.dim == 2
        return Traits(
            has_negative_tau=True,
            holds_its_rotations=True,
            holds_in_any_dimension=True,
            has_cdf=is_pair,
            has_kendall_function=is_pair,
            has_telling_moments=False,
            suits_tiles=self.dim <= _MOST_COLUMNS_IN_TILES,
            gains_from_grid=is_pair,
            draws_by_branches=True,
            generation=1,
        )

    @abstractmethod
    def _tails(self) -> Tails: ...

    def _coordinates(self) -> Array:
        count, others = self._correlation_count, list(self.parameters.values())[1:]
        matrix = coordinates.coordinates_of_correlations(self.params[:count], self.dim)
        return jnp.append(
            matrix, coordinates.coordinates_of(self.params[count:], others, self._hints)
        )

    def _params_at(self, z: Array) -> Array:
        count, others = self._correlation_count, list(self.parameters.values())[1:]
        matrix = coordinates.correlations_at(z[:count], self.dim)
        return jnp.append(matrix, coordinates.params_at(z[count:], others, self._hints))

    @property
    def _correlation_count(self) -> int:
        return self.dim * (self.dim - 1) // 2

    def _set_correlation(self, correlation: Any, dim: int | None, *others: Any) -> None:
        values, rest = hold(correlation), list(map(hold, others))
        xp = namespace(values, *rest)
        if values.ndim < 2 or (values.shape[-1] == 1 and dim is None):
            dim = 2 if dim is None else check_count("dim", dim, 2, MAX_DIM)
            upper = xp.broadcast_to(values[..., None], (*values.shape, dim * (dim - 1) // 2))
        else:
            _check_matrix(values, dim)
            dim = values.shape[-1]
            upper = values[..., *np.triu_indices(dim, 1)]
        self._set(joined_along_last([upper, *(value[..., None] for value in rest)]), dim)

    @classmethod
    def _ranges_in(cls, dim: int) -> dict[str, Range]:
        if dim == 2:
            return cls.parameters
        names = [f"correlation_{i}_{j}" for i, j in itertools.combinations(range(dim), 2)]
        return dict.fromkeys(names, CORRELATION) | dict(list(cls.parameters.items())[1:])

    def _is_valid(self) -> Numbers:
        if self.dim == 2:
            return super()._is_valid()
        valid = is_positive_definite(self.correlation)
        for allowed in list(self.parameters.values())[1:]:
            valid &= allowed.contains(self.params[..., -1])
        return valid

    def _check(self) -> None:
        self._check_ranges(self._ranges_in(self.dim))
        if not self._is_valid().all():
            least = np.linalg.eigvalsh(self.correlation).min()
            raise InputError(
                f"These correlations give no copula in {self.dim} dimensions: their matrix must "
                f"be positive definite, but has the eigenvalue {least:.3g}."
            )

    def _describe(self, values: list[str]) -> str:
        count = self._correlation_count
        if len(set(values[:count])) == 1:
            return ", ".join(values[count - 1 :])
        cells = [[f"{x:.6g}" for x in row] for row in self.correlation]
        return ", ".join([str(cells).replace("'", ""), *values[count:]])

    def _joint_forms(self) -> EllipticalMultivariate:
        return EllipticalMultivariate(self.params, self._tails(), self.dim)

    def _pair(self, first: Any, second: Any) -> Bivariate | None:
        if self.dim == 2:
            return None
        others = self.params[..., self._correlation_count :]
        chosen = as_float(self.correlation)[..., first, second, None]
        return self._unchecked(jnp.concatenate([chosen, others], -1))._bivariate()

    def _marginal(self, columns: tuple[int, ...]) -> Copula:
        places = matrix_of(np.arange(self._correlation_count), self.dim)[np.ix_(columns, columns)]
        others = np.arange(self._correlation_count, self.params.shape[-1])
        kept = np.append(places[np.triu_indices(len(columns), 1)], others)
        return self._unchecked(self.params[..., kept], len(columns))

    def _pair_indices(self) -> Numbers:
        own = np.arange(self._correlation_count)
        others = np.arange(len(own), len(self._ranges))
        return np.column_stack([own, np.tile(others, (len(own), 1))])

    # Two variables.

    @property
    def _two(self) -> Pair:
        return Pair(self.params[0], self._tails())

    def _scores(self, u: Unit, v: Unit) -> Array:
        return jnp.stack(jnp.broadcast_arrays(score(u), score(v)))

    @abstractmethod
    def _mean_on_grid(self, grid: Unit, places: Array) -> Callable[[Any], Array]:
        """The mean log density at the points grid[places], as a function of a member."""

    def _cdf(self, u: Unit, v: Unit) -> Array:
        return self._two.cdf(u, v)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        return from_score(self._two.conditional_score(self._scores(u, v))).value

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        return from_score(self._two.score_given(*self._scores(u, p)))

    def _across(self, u: Unit, v: Unit) -> tuple[Any, ...]:
        log_density, scores = self._two.across(self._scores(u, v))
        return log_density, *map(from_score(scores).at, range(2))

    def _back_across(self, u: Unit, p: Unit) -> tuple[Any, Any]:
        both = from_score(self._two.back_across(self._scores(u, p)))
        return both.at(0), both.at(1)

    def _log_strip(self, u: Unit, v: Span) -> Array:
        return self._two.log_strip(u, v)

    def _log_box(self, u: Span, v: Span) -> Array:
        return self._two.log_box(u, v, self._unit(as_float(1)))

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        x = self._two.variable_given(*self._scores(first, second))
        return first.value, x.value * jnp.exp(x.shift)

    def _kendall_gap(self, t: Unit) -> Array:
        return levels.kendall_gap(self._two, t)

    def _rough_kendall_gap(self, t: Unit) -> Array:
        return tabulated_kendall_gap(self._two, t)

    def _tau(self) -> Array:
        return 2 / np.pi * jnp.arcsin(self.params[0])

    def _lambda_upper(self) -> Array:
        return self._lambda_lower()

    def _lambda_corner(self) -> Array:
        return self._unchecked(self.params.at[0].multiply(-1))._lambda_lower()


def _check_matrix(matrix: Any, dim: int | None) -> None:
    size = matrix.shape[-1]
    if matrix.shape[-2] != size or dim not in (None, size):
        raise InputError(
            f"A matrix of correlations has shape ({dim or 'd'}, {dim or 'd'}), not {matrix.shape}."
        )
    if is_traced(matrix):
        return
    is_symmetric = np.allclose(matrix, matrix.swapaxes(-1, -2), rtol=0, atol=1e-6)
    if not (is_symmetric and np.allclose(matrix.diagonal(0, -2, -1), 1, rtol=0, atol=1e-6)):
        raise InputError("A matrix of correlations is symmetric, with ones on its diagonal.")
