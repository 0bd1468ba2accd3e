"""The formulas of more than two variables that follow from a written density and sampler."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.conditioning.chains import Chain
from jaxcop.copulas.multivariate.formulas import Multivariate, measure_of_sample
from jaxcop.copulas.written.overrides import at_points, call, drawn, sampled
from jaxcop.errors import InputError
from jaxcop.numerics.precision import as_float
from jaxcop.numerics.unit import Unit

# The cdf and the measures come from one fixed sample: each to about 0.005.
_ROWS_FOR_THE_CDF, _ROWS_FOR_MEASURES = 8192, 65_536


@dataclass(frozen=True)
class WrittenJoint(Multivariate):
    copula: Any
    base: Any  # the formulas that the subclass inherits, if it has any
    dim: int

    def one(self) -> Unit:
        return self.copula._unit(as_float(1)) if self.base is None else self.base.one()

    def log_density(self, u: Unit) -> Array:
        if self.copula._written.keys() & {"logpdf", "pdf"}:
            return at_points(self.copula, "logpdf", *u.value)
        return self.base.log_density(u)

    def cdf(self, u: Unit) -> Array:
        if "cdf" in self.copula._written:
            return at_points(self.copula, "cdf", *u.value)
        if self.base is not None:
            return self.base.cdf(u)
        columns = _fixed_sample(self.copula, _ROWS_FOR_THE_CDF).T

        def share_below(point: Array) -> Array:
            return reduce(jnp.logical_and, map(jnp.less_equal, columns, point)).mean(dtype=float)

        shares = lax.map(share_below, u.value.reshape(self.dim, -1).T)
        return shares.reshape(u.value.shape[1:])

    @property
    def uniform_rows(self) -> int:
        return 2 if "sample" in self.copula._written else self.base.uniform_rows

    def draw(self, uniforms: Unit) -> Unit:
        if "sample" in self.copula._written:
            return Unit.inside(drawn(self.copula, uniforms.value))
        return self.base.draw(uniforms)

    def chain(self, order: Array) -> Chain:
        if self.base is None:
            raise InputError(
                f"Conditioning needs the density of some of the variables, and "
                f"{type(self.copula).__name__} gives only that of all {self.dim}."
            )
        return self.base.chain(order)

    def kendall_cdf(self, t: Unit) -> Array:
        return super().kendall_cdf(t) if self.base is None else self.base.kendall_cdf(t)

    def kendall_pdf(self, t: Unit) -> Array:
        return super().kendall_pdf(t) if self.base is None else self.base.kendall_pdf(t)

    def kendall_quantile(self, p: Unit) -> Unit:
        return super().kendall_quantile(p) if self.base is None else self.base.kendall_quantile(p)

    def measure(self, name: str) -> Array:
        """Of each pair, row by row."""
        pairs = np.triu_indices(self.dim, 1)
        if name in self.copula._written:
            return jnp.broadcast_to(call(self.copula, name), (self.dim, self.dim))[pairs]
        return measure_of_sample(
            name, lambda: _fixed_sample(self.copula, _ROWS_FOR_MEASURES).T, self.dim
        )


def _fixed_sample(copula: Any, rows: int) -> Array:
    return sampled(copula, jax.random.key(0, impl="threefry2x32"), rows)
