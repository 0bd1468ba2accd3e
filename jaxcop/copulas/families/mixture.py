"""`Mixture`: each row comes from one of several copulas."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import coordinates
from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.copula import Copula, marginal_of
from jaxcop.copulas.families.clayton import Clayton
from jaxcop.copulas.families.composed import Composed, ComposedHints, OfParts, Part, Parts
from jaxcop.copulas.families.gumbel import Gumbel
from jaxcop.copulas.multivariate.mixed import Mixed
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_PARTS
from jaxcop.numerics.arrays import Floats, Numbers, joined_along_last, namespace, pad
from jaxcop.numerics.bases.quadrature import clustered_gauss, evenly_spread
from jaxcop.numerics.matrices import matrix_of
from jaxcop.numerics.precision import as_float, core_settings, tiny
from jaxcop.numerics.special import log_mean
from jaxcop.numerics.unit import Span, Unit

_POINTS_IN_A_BAND = 24


class _Hints(ComposedHints):
    """A search moves each part's share of the weight that those before it have left."""

    def rest_searched(self, ranges: dict[str, Range]) -> dict[str, Range]:
        return dict(list(ranges.items())[:-1])

    def rest_idle_axes(self) -> dict[int, float]:
        return {
            k: self.rest_held.get(k, 1.0)
            for k in range(len(self.parts) - 1)
            if k not in self._free[:-1]
        }

    def rest_from_box(self, point: Numbers) -> Numbers:
        if not self.rest_held:
            return _broken_stick(point)
        held = np.array([self.rest_held.get(k, 0) for k in range(len(self.parts))])
        shares = _broken_stick(point[..., np.array(self._free[:-1], int)])[..., : len(self._free)]
        return held + (1 - held.sum()) * shares @ np.eye(len(held))[self._free]

    def rest_to_box(self, params: Numbers) -> Numbers:
        free = params * np.isin(np.arange(len(self.parts)), self._free)
        left = free[..., ::-1].cumsum(-1)[..., ::-1]
        return (free / namespace(params).maximum(left, tiny()))[..., :-1]

    @property
    def _free(self) -> list[int]:
        return [k for k in range(len(self.parts)) if k not in self.rest_held]

    def bands(self) -> Floats:
        """The optima differ in which part is the strongest, and in whether it holds most rows."""
        count, bands = len(self.parts), []
        strengths, others, sizes = np.split(
            evenly_spread(_POINTS_IN_A_BAND + 1, 3 * count)[1:], 3, 1
        )
        for strongest, weight in itertools.product(range(count), (0.2, 0.7)):
            ranked = np.roll(np.sort(strengths)[:, ::-1], strongest, 1)
            weights = np.where(np.arange(count) == strongest, weight, (1 - weight) / (count - 1))
            points = [self.part_at(k, ranked[:, k], others[:, k]) for k in range(count)]
            bands.append(joined_along_last([*points, self.rest_to_box(weights * (0.5 + sizes))]))
        return np.stack(bands, 1)


def _broken_stick(shares: Numbers) -> Numbers:
    return pad(shares, 0, 1, fill=1) * pad((1 - shares).cumprod(-1), 1, 0, fill=1)


class Mixture(Composed):
    """The weighted mean of copulas that have equally many variables.

    The weights are not negative, and add up to one. `params` holds each part's, and then the
    weights. By name, "mixture" is that of Clayton and Gumbel.

    Where the parts hardly overlap, a sample's gradient in the weights rests on rows too rare to be
    drawn. Then take each part's mean over its own sample, and add those up with the weights.

    copulas: This is a list of the parts.
    weights: Each part has one weight.

    >>> import jaxcop
    >>> both = jaxcop.Mixture([jaxcop.Clayton(1.0), jaxcop.Gumbel(2.0)], [0.3, 0.7])
    >>> round(float(both.lambda_lower), 4)
    0.15
    """

    _hints_type = _Hints

    @core_settings()
    def __init__(self, copulas: Sequence[Copula], weights: Any) -> None:
        if not isinstance(copulas, list | tuple):
            raise InputError(f"A Mixture takes a list of copulas first, not {copulas!r}.")
        check_count("The number of copulas in a Mixture", len(copulas), 2, MAX_PARTS)
        if len(dims := sorted({getattr(copula, "dim", 2) for copula in copulas})) > 1:
            raise InputError(f"A Mixture's copulas need equally many variables, but have {dims}.")
        self._set_parts(copulas, self._numbers("weights", weights, len(copulas)))

    @property
    def copulas(self) -> list[Copula]:
        return self._parts

    @property
    def weights(self) -> Any:
        return self._rest

    @classmethod
    def _usual_shape(cls, dim: int) -> Parts:
        return Parts([Part(Clayton), Part(Gumbel)])

    def _arguments(self, rest: str) -> str:
        return f"{self._parts}, [{rest}]"

    @property
    def _rest_ranges(self) -> dict[str, Range]:
        return self._shape.labelled([{"weight": Range(0, 1)}] * len(self._shape))

    def _rest_coordinates(self) -> Array:
        return coordinates.coordinates_of_weights(self._rest)

    def _rest_at(self, z: Array) -> Array:
        return coordinates.weights_at(z)

    def _is_valid(self) -> Numbers:
        return super()._is_valid() & coordinates.add_up_to_one(self._rest)

    def _check(self) -> None:
        super()._check()
        coordinates.check_weights(self._rest)

    @property
    def _shares(self) -> Array:
        return as_float(self._rest / self._rest.sum(-1, keepdims=True))

    def _own_traits(self) -> Traits:
        is_symmetric = all(
            p.family(self.dim).traits.is_symmetric and not p.rotation % 180 for p in self._shape
        )
        return replace(
            super()._own_traits(), is_symmetric=is_symmetric, holds_in_any_dimension=True
        )

    def _pair_forms(self) -> Bivariate:
        return _MixedPair(self._pairs, self._shares, self._own_traits().is_symmetric)

    def _joint_forms(self) -> Mixed:
        joints = tuple(part._multivariate() for part in self._parts)
        return Mixed(joints, self._shares, self._unit(as_float(1)), self.dim)

    def _pair(self, first: Any, second: Any) -> Bivariate | None:
        if self.dim == 2 or all(part._pair(0, 1) is None for part in self._parts):
            return None
        place = matrix_of(jnp.arange(math.comb(self.dim, 2)), self.dim)[first, second]
        params = as_float(self.params)[..., jnp.asarray(self._pair_indices())[place]]
        return self._unchecked(params, 2, self._shape.of_pair(self.dim))._bivariate()

    def _marginal(self, columns: tuple[int, ...]) -> Copula:
        return self._of([marginal_of(part, columns) for part in self._parts], self._rest)

    def _pair_family(self) -> tuple[Any, Any]:
        return type(self), self._shape.of_pair(self.dim)

    def _pair_indices(self) -> Numbers:
        *cuts, rest = self._shape.cuts(self.dim)
        columns = [
            cut.start + part.family(self.dim).pair_indices
            for part, cut in zip(self._shape, cuts, strict=True)
        ]
        weights = np.tile(rest.start + np.arange(len(cuts)), (math.comb(self.dim, 2), 1))
        return joined_along_last([*columns, weights])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _MixedPair(OfParts):
    pairs: tuple[Bivariate, ...]
    shares: Array
    _is_symmetric: bool = field(metadata={"static": True}, default=False)

    def _transposed(self) -> Bivariate:
        return replace(self, pairs=tuple(pair._transposed() for pair in self.pairs))

    def _mean(self, formula: Callable[[Bivariate], Any]) -> Array:
        terms = zip(self.shares, map(formula, self.pairs), strict=True)
        return jnp.asarray(sum(share * jnp.asarray(value) for share, value in terms))

    def _log_mean(self, formula: Callable[[Bivariate], Array]) -> Array:
        return log_mean(list(map(formula, self.pairs)), list(self.shares))

    def _cdf(self, u: Unit, v: Unit) -> Array:
        return self._mean(lambda pair: pair._cdf(u, v))

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        return self._mean(lambda pair: pair._conditional_cdf(u, v))

    def _plain_cdfs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        cdf, slope = self._mean(lambda pair: jnp.broadcast_arrays(*pair._plain_cdfs(u, v)))
        return cdf, slope

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        return self._log_mean(lambda pair: pair._logpdf(*inputs))

    def _log_strip(self, u: Unit, v: Span) -> Array:
        return self._log_mean(lambda pair: pair._log_strip(u, v))

    def _log_box(self, u: Span, v: Span) -> Array:
        return self._log_mean(lambda pair: pair._log_box(u, v))

    def _tau(self) -> Array:
        """Each two parts add their concordance, a mean of one's cdf over the other's draws."""
        nodes, weights = clustered_gauss(48)
        grid = [Unit.inside(as_float(axis.ravel())) for axis in np.meshgrid(nodes, nodes)]
        pairs, shares, mass = self.pairs, self.shares, np.outer(weights, weights).ravel()
        taus, draws = [pair._tau() for pair in pairs], [pair._spread(*grid) for pair in pairs]
        total = jnp.stack(taus) @ shares**2
        for i, j in itertools.combinations(range(len(pairs)), 2):
            means = [pairs[a]._plain_cdfs(*draws[b])[0] @ mass for a, b in ((i, j), (j, i))]
            # The two are equal, and the weaker part's cdf is the smoother.
            mean = jnp.where(abs(taus[i]) < abs(taus[j]), means[0], means[1])
            total += 2 * shares[i] * shares[j] * (4 * mean - 1)
        return total

    def _rho(self) -> Array:
        return self._mean(lambda pair: pair._rho())

    def _lambda_lower(self) -> Array:
        return self._mean(lambda pair: pair._lambda_lower())

    def _lambda_upper(self) -> Array:
        return self._mean(lambda pair: pair._lambda_upper())

    def _lambda_corner(self) -> Array:
        return self._mean(lambda pair: pair._measures()[3])
