"""A copula as a NumPyro distribution. It needs jaxcop's `numpyro` extra."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.conditioning.compiled import log_density_of_rows
from jaxcop.copulas.copula import Copula
from jaxcop.errors import InputError, warn
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.special import at_least

try:
    from numpyro.distributions import Distribution, constraints
    from numpyro.distributions.util import validate_sample

    from jaxcop.numpyro.tails import both_tails, has_exact_tails
except ImportError as error:
    cause = (
        "install jaxcop with its numpyro extra"
        if error.name == "numpyro" and isinstance(error, ModuleNotFoundError)
        else f"the one that is installed does not work with JAX {jax.__version__}, so upgrade it"
    )
    raise ImportError(f"jaxcop.numpyro needs NumPyro: {cause} ({error}).") from error

__all__ = ["CopulaDistribution"]


class CopulaDistribution(Distribution):
    """Rows of d values that have this copula. A batch of copulas gives a batch of distributions.

    copula: This is the copula.
    margins: This is a continuous NumPyro distribution for each column, or one whose last batch axis
        runs over the columns. They need `cdf`, and `icdf` for sampling. By default they are
        uniform. One whose survival function is not known gives a warning, until it has a method
        `sf`.
    validate_args: If true, NumPyro checks that values lie in the support.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("copula", "margins")
    pytree_aux_fields = ("_has_axis_of_columns",)

    def __init__(
        self,
        copula: Copula,
        margins: Distribution | Sequence[Distribution] | None = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        if not isinstance(copula, Copula):
            raise InputError(f"Give a copula, such as jaxcop.Gumbel(2.0), not {copula!r}.")
        self.copula = copula
        self.margins = tuple(margins) if isinstance(margins, Sequence) else margins
        self._has_axis_of_columns = bool(getattr(margins, "batch_shape", ()))
        if isinstance(self.margins, tuple):
            if len(self.margins) != copula.dim:
                raise InputError(
                    f"Give {copula.dim} margins, or one for all; not {len(self.margins)}."
                )
            shapes = [(*margin.batch_shape, 1) for margin in self.margins]
        else:
            shapes = [margin.batch_shape for margin in self._distinct_margins]
        if any(m.is_discrete or m.event_shape for m in self._distinct_margins):
            raise InputError("Each margin must be a continuous distribution of one number.")
        for margin in self._distinct_margins:
            if not has_exact_tails(margin):
                warn(
                    f"No survival function is known for {type(margin).__name__}, so log_prob loses "
                    "its digits far in that margin's upper tail. Give the margin a method sf."
                )
        shape = jnp.broadcast_shapes((*copula.params.shape[:-1], copula.dim), *shapes)
        super().__init__(shape[:-1], shape[-1:], validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> constraints.Constraint:
        """Each column has that of its margin."""
        supports = [m.support for m in self._distinct_margins] or [constraints.unit_interval]
        if not self._has_axis_of_columns:
            supports = jax.tree.map(lambda bound: jnp.asarray(bound)[..., None], supports)
        is_shared = all(other is supports[0] for other in supports)
        return constraints.independent(
            supports[0] if is_shared else constraints.cat(supports, -1), 1
        )

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draw rows, which are differentiable in the parameters of the copula and of the margins.

        key: This is a JAX key, such as jax.random.key(0).
        sample_shape: The rows have these leading axes.
        """
        every = jax.tree.map(
            lambda params: jnp.broadcast_to(params, (*self.batch_shape, params.shape[-1])),
            self.copula,
        )
        rows = jnp.moveaxis(every.sample(key, math.prod(sample_shape)), -2, 0)
        return self._by_column(
            lambda margin, p: margin.icdf(p), rows.reshape(self.shape(sample_shape))
        )

    @property
    def has_rsample(self) -> bool:
        return True

    @validate_sample
    def log_prob(self, value: Any) -> Array:
        """Return the log density.

        value: The rows have shape (..., d).
        """
        value = jnp.asarray(value, float)
        if self.margins is None:
            return self.copula.logpdf(value)
        # A cdf that has rounded to 0 or 1 would lie on an edge, where the density may be infinite.
        ends = (at_least(end, tiny()) for end in self._by_column(both_tails, value))
        of_margins = self._by_column(lambda margin, x: margin.log_prob(x), value).sum(-1)
        total = log_density_of_rows(self.copula, *ends) + of_margins
        return jnp.where(of_margins == -jnp.inf, -jnp.inf, total)

    @property
    def _distinct_margins(self) -> tuple[Distribution, ...]:
        if self.margins is None:
            return ()
        return self.margins if isinstance(self.margins, tuple) else (self.margins,)

    def _by_column(self, function: Callable[[Distribution, Array], Any], values: Array) -> Any:
        if self.margins is None:
            return values
        if self._has_axis_of_columns:
            return function(self.margins, values)
        if isinstance(self.margins, tuple):
            columns = [function(m, values[..., k]) for k, m in enumerate(self.margins)]
            return jax.tree.map(lambda *each: jnp.stack(jnp.broadcast_arrays(*each), -1), *columns)
        # NumPyro's `scan` gives a scalar margin an axis of time, which must meet that of the rows.
        return jax.vmap(partial(function, self.margins), -1, -1)(values)
