"""The base class of the Archimedean families: measures, sampling, and more than two variables."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean import cells, measures
from jaxcop.copulas.archimedean.generator import Generated
from jaxcop.copulas.archimedean.validation import inspect_generator
from jaxcop.copulas.multivariate import validity
from jaxcop.copulas.multivariate.exchangeable import Exchangeable
from jaxcop.copulas.multivariate.formulas import Multivariate
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.precision import as_float
from jaxcop.numerics.unit import Span, Unit

# They find the edge of the valid members to about a thousandth of the way there.
_HALVINGS = 11


class Archimedean(Generated):
    """The base of the Archimedean families. Define one by its parameter ranges and generator:

    >>> import jaxcop
    >>> class Odds(jaxcop.Archimedean):
    ...     parameters = {"theta": jaxcop.Range(1)}
    ...     def generator(self, t):
    ...         return (1 / t - 1) ** self.theta
    >>> round(float(Odds(2.0).tau), 4)
    0.6667

    Where the generator can overflow, define `log_generator` instead. Every family takes `dim=`
    for more than two variables, and refuses a member that is no copula there.
    """

    theta: Array
    delta: Array

    _has_negative_tau: ClassVar[bool] = False
    _holds_its_rotations: ClassVar[bool] = False
    # Whether it may be nested. `multivariate/nest_formulas.py` says what it must then give.
    _can_nest: ClassVar[bool] = False

    def _own_traits(self) -> Traits:
        cls, is_pair, is_closed = type(self), self.dim == 2, self._has_closed_derivatives()
        bounded, singular = inspect_generator(cls) if cls.parameters else (False, False)
        return Traits(
            has_negative_tau=self._has_negative_tau or self._is_given_by_formula(),
            holds_its_rotations=self._holds_its_rotations and (is_pair or not self.parameters),
            holds_in_any_dimension=is_closed,
            has_density=not singular,
            has_zero_density=bounded,
            is_set_by_kendall=True,
            suits_tiles=not self._is_checked_member_by_member(),
            gains_from_grid=not is_pair,
            generation=int(not is_pair),
        )

    def _log_strip(self, u: Unit, v: Span) -> Array:
        return cells.log_strip(self, u, v)

    def _log_box(self, u: Span, v: Span) -> Array:
        return cells.log_box(self, u, v)

    def _singular_mass(self) -> Array:
        if self._is_given_by_formula() and inspect_generator(type(self)).singular:
            return self._kendall_gap(Unit.inside(as_float(1e-30)))
        return jnp.zeros(())

    def _lambda_corner(self) -> Array:
        if self._is_given_by_formula() and inspect_generator(type(self)).singular:
            return measures.corner_limit(self)
        return jnp.zeros(())

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        scores = -self._log_shares(first, second)
        return scores[0], scores[1]

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        both = self._inverse(self._log_shares(first, second))
        return both.at(0), both.at(1)

    def _log_shares(self, first: Unit, second: Unit) -> Array:
        """log phi of each margin. C is drawn from K, and phi(C) is split at a uniform share."""
        log_total = self._log_phi(self._kendall_quantile(second))
        return log_total + jnp.stack([first.log, first.log_complement])

    def _tau(self) -> Array:
        return 4 * measures.kendall_moments(self, 1)[0] - 1

    def _rho(self) -> Array:
        return measures.spearman_rho(self)

    def _lambda_lower(self) -> Array:
        return measures.lower_tail_limit(self)

    def _lambda_upper(self) -> Array:
        return measures.upper_tail_limit(self)

    @classmethod
    def _check_definition(cls) -> None:
        # Dask's workers first make a user's class with no members, which cannot be checked.
        if cls.parameters or cls._is_given_by_formula():
            inspect_generator(cls)

    # More than two variables.

    def _joint_forms(self) -> Multivariate:
        return Exchangeable(self, self.dim)

    @classmethod
    def _ranges_in(cls, dim: int) -> dict[str, Range]:
        if dim == 2:
            return cls.parameters
        if cls._has_closed_derivatives():
            return cls._known_ranges(dim)
        if len(cls.parameters) == 1:
            return dict.fromkeys(cls.parameters, validity.valid_range(cls, dim))
        return cls.parameters

    @classmethod
    def _known_ranges(cls, dim: int) -> dict[str, Range]:
        """For a family with closed derivatives, the members that are copulas of d > 2 variables."""
        return cls.parameters

    def _is_checked_member_by_member(self) -> bool:
        return self.dim > 2 and not self._has_closed_derivatives() and len(self.parameters) != 1

    def _params_at(self, z: Array) -> Array:
        return self._kept_valid(super()._params_at, z)

    def _kept_valid(self, params_at: Callable[[Array], Array], z: Array) -> Array:
        """Where no ranges describe the valid members, stop at the last one on the way to z."""
        if not self._is_checked_member_by_member():
            return params_at(z)
        own, goal = jax.lax.stop_gradient((self._coordinates(), z))

        def halve(step: Array, share: Array) -> Array:
            further = jnp.minimum(share + 0.5**step, 1)
            params = params_at(own + further * (goal - own))
            return jnp.where(self._with_params(params)._is_valid(), further, share)

        share = jax.lax.fori_loop(0, _HALVINGS, halve, jnp.zeros(()))
        return params_at(own + share * (z - own))

    def _is_valid(self) -> Numbers:
        return super()._is_valid() & self._is_valid_jointly()

    def _is_valid_jointly(self) -> Numbers:
        if not self._is_checked_member_by_member():
            return np.array(True)
        check = partial(validity.fault_of, type(self), self.dim)
        params = jax.lax.stop_gradient(as_float(self.params))
        return jnp.vectorize(check, signature="(p)->(),()")(params)[0] == 0

    def _check(self) -> None:
        super()._check()
        self._check_jointly()

    def _check_jointly(self) -> None:
        if self._is_checked_member_by_member():
            for params in self.params.reshape(-1, self.params.shape[-1]):
                if fault := validity.why_invalid(type(self), self.dim, params):
                    member = self._unchecked(params)
                    raise InputError(f"{member!r} is no copula in {self.dim} dimensions: {fault}.")
        elif self.dim > 2:
            self._check_ranges(
                self._ranges_in(self.dim),
                f" That is its range in {self.dim} dimensions, where the inverse of a generator "
                f"needs derivatives of alternating sign up to order {self.dim}.",
            )
