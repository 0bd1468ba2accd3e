"""`Khoudraji`: an asymmetric copula, made from any other.

U is the larger of S^(1/a) and W^(1/(1 - a)), where S is the base's first variable and W is an
independent uniform one; and V likewise. So every formula is a sum of the base's, with no
differences.
"""

from dataclasses import dataclass
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import coordinates
from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.copula import Copula, marginal_of
from jaxcop.copulas.families.composed import Composed, ComposedHints, OfParts, Part, Parts
from jaxcop.copulas.families.gumbel import Gumbel
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats, Numbers, joined_along_last
from jaxcop.numerics.bases.quadrature import logit_trapezoid
from jaxcop.numerics.elementary import expm1
from jaxcop.numerics.precision import as_float, core_settings, epsilon, tiny
from jaxcop.numerics.special import at_least, log_mean
from jaxcop.numerics.unit import Span, Unit, alike


class _Hints(ComposedHints):
    def rest_from_box(self, point: Numbers) -> Numbers:
        return Hints(held=tuple(self.rest_held.items())).with_held(point)

    def bands(self) -> Floats:
        """A strong base may hold a few rows, or a weak one most. A scan shows which."""
        points = []
        for strengths, size in ((0.1, 0.35), 0.9), ((0.5, 0.8), 0.45):
            ratios = np.array([(1, 0.85), (1, 0.45), (0.45, 1), (1, 0.18), (0.18, 1)])
            levels = np.array(strengths)[:, None]
            bases = self.part_at(0, levels, np.full_like(levels, 0.4))
            points += list(joined_along_last([bases, size * ratios]))
        return np.concatenate(points)[:, None]


class Khoudraji(Composed):
    """C(u^a, v^b) u^(1 - a) v^(1 - b), for a copula C of two variables and shapes a, b in [0, 1].

    It is asymmetric unless a = b. `params` holds the base's, and then the shapes. Of Gumbel it is
    Tawn's copula, for which the name "khoudraji" stands.

    copula: This is the base, C.
    shapes: These are a and b.

    Source: Genest, Ghoudi and Rivest's discussion of Frees and Valdez, "Understanding
    Relationships Using Copulas".

    >>> import jaxcop
    >>> tawn = jaxcop.Khoudraji(jaxcop.Gumbel(3.0), (0.4, 0.9))
    >>> round(float(tawn.lambda_upper), 4)
    0.3744
    """

    _hints_type = _Hints

    @core_settings()
    def __init__(self, copula: Copula, shapes: Any) -> None:
        self._set_parts([copula], self._numbers("shapes", shapes, 2))

    @property
    def copula(self) -> Copula:
        return self._parts[0]

    @property
    def shapes(self) -> Any:
        return self._rest

    @classmethod
    def _usual_shape(cls, dim: int) -> Parts:
        return Parts([Part(Gumbel)])

    def _arguments(self, rest: str) -> str:
        return f"{self.copula!r}, ({rest})"

    @property
    def _rest_ranges(self) -> dict[str, Range]:
        shapes = {"shape_u": Range(0, 1), "shape_v": Range(0, 1)}
        return shapes if self.dim == 2 else self._joint_forms()

    def _rest_coordinates(self) -> Array:
        return coordinates.coordinates_of(self._rest, self._rest_ranges.values(), Hints())

    def _rest_at(self, z: Array) -> Array:
        return coordinates.params_at(z, self._rest_ranges.values(), Hints())

    def _joint_forms(self) -> NoReturn:
        raise InputError(f"A Khoudraji copula has two variables only, not {self.dim}.")

    def _marginal(self, columns: tuple[int, ...]) -> Copula:
        return self._of([marginal_of(self.copula, columns)], self._rest[..., ::-1])

    def _pair_forms(self) -> Bivariate:
        return _Asymmetric(self._pairs, as_float(self._rest))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Asymmetric(OfParts):
    pairs: tuple[Bivariate, ...]  # the base alone
    shapes: Array

    def _transposed(self) -> Bivariate:
        return _Asymmetric((self._base._transposed(),), self.shapes[::-1])

    @property
    def _base(self) -> Bivariate:
        return self.pairs[0]

    def _raised(self, t: Unit, shape: Array) -> Unit:
        """t^shape, though no nearer to 1 than the base's formulas can go."""
        power = t.power(at_least(shape, epsilon() ** 2))
        if self._keeps_digits_near_one():
            return power
        nearest = self._unit(as_float(1))
        return nearest.where(power.complement < nearest.complement, power)

    def _cdf(self, u: Unit, v: Unit) -> Array:
        a, b = self.shapes
        base = self._base._cdf(self._raised(u, a), self._raised(v, b))
        return base * jnp.exp((1 - a) * u.log + (1 - b) * v.log)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        a, b = self.shapes
        s, t = self._raised(u, a), self._raised(v, b)
        given = a * self._base._conditional_cdf(s, t) + (1 - a) * self._base._cdf(s, t) / at_least(
            s.value, tiny()
        )
        return given * jnp.exp((1 - b) * v.log)

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        (u, v), (a, b) = inputs, self.shapes
        return self._base._log_khoudraji_density(self._raised(u, a), self._raised(v, b), a, b)

    def _ways_into(self, cell: Span, shape: Array) -> tuple[Span, Array]:
        """Along a first axis: the base's cell if it sets the variable, and if W does; and the
        chance that W allows each.
        """
        low, high = self._raised(cell.low, shape), self._raised(cell.high, shape)
        own = Span.of(
            jnp.where(cell.from_zero, 0, low.value),
            jnp.where(cell.to_one, 1, high.value),
            jnp.where(cell.from_zero, 1, low.complement),
            jnp.where(cell.to_one, 0, high.complement),
        )
        log_high = jnp.where(cell.to_one, 0, cell.high.log)
        below = jnp.exp((1 - shape) * log_high)
        within = jnp.where(cell.from_zero, 0, -expm1((1 - shape) * (cell.low.log - log_high)))
        cells = jax.tree.map(lambda *both: jnp.stack(both), own, Span.up_to(low))
        return cells, jnp.stack([below, below * within])

    def _log_strip(self, u: Unit, v: Span) -> Array:
        (a, b), (u, v) = self.shapes, alike(u, v)
        (cells, chances), s = self._ways_into(v, b), self._raised(u, a)
        s, cells = alike(s, cells)
        at_point = self._base._log_strip(s, cells)
        below = self._base._log_box(Span.up_to(s), cells) - s.log
        return log_mean([*at_point, *below], [*(a * chances), *((1 - a) * chances)])

    def _log_box(self, u: Span, v: Span) -> Array:
        (of_u, by_u), (of_v, by_v) = map(self._ways_into, alike(u, v), self.shapes)
        boxes = self._base._log_box(*alike(jax.tree.map(lambda x: x[:, None], of_u), of_v))
        chances = by_u[:, None] * by_v
        return log_mean([*boxes[0], *boxes[1]], [*chances[0], *chances[1]])

    def _tau(self) -> Array:
        u, v, mass = self._rule()
        slopes = self._conditional_cdf(u, v) * self._transposed()._conditional_cdf(v, u)
        return 1 - 4 * (slopes * mass).sum()

    def _rho(self) -> Array:
        u, v, mass = self._rule()
        return 12 * (self._cdf(u, v) * mass).sum() - 3

    def _rule(self) -> tuple[Unit, Unit, Array]:
        """For an integral over the square. It is cut along the ridge of the base's mass."""
        (a, b), (nodes, weights) = jax.lax.stop_gradient(self.shapes), logit_trapezoid(49)
        u, half = nodes.at((slice(None), None)), Unit.inside(jnp.full((49, 1), 0.5))
        median = jax.lax.stop_gradient(self._base)._conditional_quantile(self._raised(u, a), half)
        ridge = Unit.from_log(jnp.clip(median.log / at_least(b, tiny() ** 0.5), -30, -epsilon()))
        below = ridge.value * nodes.value, ridge.complement + ridge.value * nodes.complement
        above = ridge.value + ridge.complement * nodes.value, ridge.complement * nodes.complement
        v = Unit.of_both(*map(jnp.stack, zip(below, above, strict=True)))
        u, v = alike(u, v)
        return u, v, jnp.stack(ridge[:2]) * np.outer(weights, weights)

    def _lambda_lower(self) -> Array:
        return jnp.where((self.shapes >= 1).all(), self._base._lambda_lower(), 0)

    def _lambda_upper(self) -> Array:
        return self._base._lambda_upper() * self._share_of_corner(180)

    def _lambda_corner(self) -> Array:
        corner = self._base._measures()[3] * self._share_of_corner(90)
        return jnp.where(self.shapes[1] >= 1, corner, 0)

    def _share_of_corner(self, rotation: int) -> Array:
        """Of the base's mass in a tiny square there, the share in a box with the shapes' sides."""
        size = epsilon() ** (4 if self._keeps_digits_near_one() else 0.45)
        sides = size * jnp.stack([at_least(self.shapes, epsilon()), jnp.ones(2)], 1)
        cells = [
            Span.up_to(Unit.inside(side)).flipped() if flip else Span.up_to(Unit.inside(side))
            for side, flip in zip(sides, REFLECTIONS[rotation], strict=True)
        ]
        part, whole = jnp.maximum(self._base._log_box(*cells), np.log(tiny()))
        return jnp.exp(part - whole)
