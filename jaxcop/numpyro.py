"""A copula as a NumPyro distribution. It needs jaxcop's `numpyro` extra."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.copula import Copula
from jaxcop.errors import InputError
from jaxcop.numerics.precision import epsilon, tiny

try:
    from numpyro.distributions import Distribution, constraints
    from numpyro.distributions.util import validate_sample
except ImportError as error:
    raise ImportError(
        "jaxcop.numpyro needs NumPyro: install jaxcop with its numpyro extra."
    ) from error

__all__ = ["CopulaDistribution"]


class CopulaDistribution(Distribution):
    """Rows of d values that have this copula. A batch of copulas gives a batch of distributions.

    margins: a continuous NumPyro distribution for each column, or one whose last batch axis runs
        over the columns. They need `cdf`, and `icdf` for sampling. By default they are uniform.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("copula", "margins")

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
        shape = jnp.broadcast_shapes((*copula.params.shape[:-1], copula.dim), *shapes)
        super().__init__(shape[:-1], shape[-1:], validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> constraints.Constraint:
        """That of the margins; all real vectors if they are given one by one, and differ."""
        first, *others = [m.support for m in self._distinct_margins] or [constraints.unit_interval]
        is_shared = all(other is first for other in others)
        return constraints.independent(first if is_shared else constraints.real, 1)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Differentiable in the parameters of the copula and of the margins."""
        every = jax.tree.map(
            lambda params: jnp.broadcast_to(params, (*self.batch_shape, params.shape[-1])),
            self.copula,
        )
        rows = jnp.moveaxis(every.sample(key, math.prod(sample_shape)), -2, 0)
        return self._by_column("icdf", rows.reshape(self.shape(sample_shape)))

    @property
    def has_rsample(self) -> bool:
        return True

    @validate_sample
    def log_prob(self, value: Any) -> Array:
        value = jnp.asarray(value, float)
        if self.margins is None:
            return self.copula.logpdf(value)
        # A cdf that has rounded to 0 or 1 would lie on an edge, where the density may be infinite.
        u = jnp.clip(self._by_column("cdf", value), tiny(), 1 - epsilon() / 2)
        of_margins = self._by_column("log_prob", value).sum(-1)
        return jnp.where(of_margins == -jnp.inf, -jnp.inf, self.copula.logpdf(u) + of_margins)

    @property
    def _distinct_margins(self) -> tuple[Distribution, ...]:
        if self.margins is None:
            return ()
        return self.margins if isinstance(self.margins, tuple) else (self.margins,)

    def _by_column(self, method: str, values: Array) -> Array:
        if not isinstance(self.margins, tuple):
            return values if self.margins is None else getattr(self.margins, method)(values)
        columns = [getattr(m, method)(values[..., k]) for k, m in enumerate(self.margins)]
        return jnp.stack(jnp.broadcast_arrays(*columns), -1)
