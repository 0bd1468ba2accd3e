"""The part of a joint model that is pure JAX: a pytree with a density, a cdf, draws and
coordinates.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.conditioning.cells import log_ratio_of_rows
from jaxcop.copulas.conditioning.chains import CELL, POINT
from jaxcop.copulas.copula import Copula, marginal_of, quasi_sample, with_params
from jaxcop.errors import InputError, check_count
from jaxcop.joint.margins import AnyMargin, Share
from jaxcop.joint.tables import ColumnType, as_pandas, position_in, rows_in
from jaxcop.limits import MAX_KEPT_VALUES
from jaxcop.margins.observed import UniformMargin
from jaxcop.margins.twins import twin_of
from jaxcop.numerics.arrays import joined_along_last, namespace
from jaxcop.numerics.precision import as_float, core_settings

_UNIFORM = UniformMargin(), UniformMargin()


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Opaque:
    """A margin that has no leaves. It equals only one that holds the same object."""

    margin: Any = field(compare=False)
    identity: int


@dataclass(frozen=True, repr=False)
class JointDistribution:
    copula: Copula
    margins: tuple[Any, ...] = _UNIFORM
    names: tuple[str, ...] = field(default=("x", "y"), kw_only=True, compare=False)
    _known_types: tuple[ColumnType, ...] = field(default=(), init=False, compare=False)

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __post_init__(self) -> None:
        if not isinstance(self.copula, Copula):
            raise InputError(f"Give a copula first, such as Gumbel(2.0); not {self.copula!r}.")
        dim = self.copula.dim
        if self.margins is _UNIFORM:
            object.__setattr__(self, "margins", _UNIFORM[:1] * dim)
        if len(self.names) != dim:
            object.__setattr__(self, "names", tuple(f"x{k + 1}" for k in range(dim)))
        if not isinstance(self.margins, tuple | list) or len(self._margins) != dim:
            raise InputError(
                f"Give {'two' if dim == 2 else dim} margins with cdf and ppf, such as "
                "scipy.stats.genpareto(0.2)."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a batch of models; () for one."""
        return np.broadcast_shapes(self.copula.params.shape[:-1], *(x.shape for x in self._margins))

    @core_settings()
    def logpdf(self, rows: Any) -> Array:
        """Return the log density. A discrete value counts by its chance.

        rows: These have shape (..., d).
        """
        ends, kinds, total = [], [], jnp.zeros(())
        for margin, x in zip(self._in_jax, self._columns(rows), strict=True):
            low, high = margin.cell(x)
            if not margin.has_large_steps:
                low = high = Share(*((a + b) / 2 for a, b in zip(low, high, strict=True)))
            ends.append([as_float(end.logit)[..., None] for end in (low, high)])
            kinds.append(CELL if margin.has_large_steps else POINT)
            total += margin.log_likelihood(x)
        sides = map(joined_along_last, zip(*ends, strict=True))
        return jnp.where(
            total == -np.inf, total, total + log_ratio_of_rows(self.copula, *sides, tuple(kinds))
        )

    @core_settings()
    def cdf(self, rows: Any) -> Array:
        """Return the chance that every column lies at or below its value.

        rows: These have shape (..., d).
        """
        pairs = zip(self._in_jax, self._columns(rows), strict=True)
        return self.copula.cdf(
            joined_along_last([one.share(x).below[..., None] for one, x in pairs])
        )

    @core_settings()
    def draw(self, key: Array, n: int, quasi: bool = False) -> Array:
        """Draw rows of shape (n, d), which are differentiable in the parameters.

        key: This is a JAX key, such as jax.random.key(0).
        n: This is the number of rows.
        quasi: If true, they come from scrambled Sobol points. A smooth mean then has far less
            variance, above all if n is a power of two. The rows are not independent.
        """
        if isinstance(key, int):
            raise InputError(f"draw takes a JAX key first: use jax.random.key({key}), or sample.")
        copula = self._copula_for_draws(n)
        return as_float(
            self._at_levels(
                self._in_jax, quasi_sample(copula, key, n) if quasi else copula.sample(key, n)
            )
        )

    @property
    def unconstrained(self) -> Array:
        """Coordinates for an optimiser: the copula's, and then each margin's."""
        parts = [self.copula, *(x.source for x in self._in_jax if x.is_pytree)]
        return joined_along_last([part.unconstrained for part in parts])

    def with_unconstrained(self, z: Any) -> Self:
        """Return the model of these families at other coordinates.

        z: The coordinates have the shape of `unconstrained`. Any real numbers are valid.
        """
        z, parts = as_float(z), [self.copula, *(x.source for x in self._in_jax)]
        is_free = [True, *(x.is_pytree for x in self._in_jax)]
        sizes = [
            x.unconstrained.shape[-1] if free else 0 for x, free in zip(parts, is_free, strict=True)
        ]
        if z.shape[-1:] != (sum(sizes),):
            raise InputError(
                f"z must have shape (..., {sum(sizes)}) for this model, not {z.shape}."
            )
        pieces = zip(parts, is_free, jnp.split(z, np.cumsum(sizes[:-1]), -1), strict=True)
        copula, *margins = (x.with_unconstrained(own) if free else x for x, free, own in pieces)
        return self._unflatten((self.names, self._known_types), (copula, margins))

    def marginal(self, columns: Any) -> Any:
        """Return the model of some of the columns, or the margin of just one.

        columns: These are their positions or names, in the order that you want.
        """
        places = tuple(
            position_in(self.names, x) for x in ([columns] if np.ndim(columns) == 0 else columns)
        )
        if not 0 < len(set(places)) == len(places):
            raise InputError(f"Give some of the columns, each once; not {columns!r}.")
        if len(places) == 1:
            return self.margins[places[0]]
        names, types, margins = (
            tuple(x[k] for k in places) for x in (self.names, self._types, self.margins)
        )
        return self._unflatten((names, types), (marginal_of(self.copula, places), margins))

    @cached_property
    def _margins(self) -> list[AnyMargin]:
        return list(map(AnyMargin.of, self.margins))

    @cached_property
    def _in_jax(self) -> list[AnyMargin]:
        """With twins in place of SciPy's."""
        return [AnyMargin.of(twin_of(margin) or margin) for margin in self.margins]

    @property
    def _types(self) -> tuple[ColumnType, ...]:
        return self._known_types or (ColumnType(),) * len(self.names)

    @cached_property
    def _positions(self) -> dict[Any, int]:
        named = {name: k for k, name in reversed(list(enumerate(self.names)))}
        return named | {k: k for k in range(self.copula.dim)}

    def _columns(self, rows: Any) -> list[Any]:
        values = as_float(
            rows if as_pandas(rows) is None else rows_in(rows, self.names, self._types)
        )
        if values.shape[-1:] != (len(self.names),):
            raise InputError(f"Rows must have shape (..., {len(self.names)}), not {values.shape}.")
        return list(jnp.moveaxis(values, -1, 0))

    def _copula_for_draws(self, n: int) -> Copula:
        """With a member for each of the model's, so that each has draws of its own."""
        check_count("n", n, 0, MAX_KEPT_VALUES // max(self.copula.dim * math.prod(self.shape), 1))
        return self._copula_of_shape(self.shape) if self.shape else self.copula

    def _copula_of_shape(self, shape: tuple[int, ...], index: Any = ...) -> Copula:
        params = namespace(self.copula.params).broadcast_to(
            self.copula.params, (*shape, self.copula.params.shape[-1])
        )
        return with_params(self.copula, params[*np.index_exp[index], :])

    def _at_levels(self, margins: list[AnyMargin], levels: Any) -> Any:
        """A batch's draws lie along the second axis from the end."""
        xp = namespace(levels)
        pairs = zip(margins, xp.moveaxis(levels, (-1, -2), (0, 1)), strict=True)
        columns = [margin.quantile(Share(p, 1 - p)) for margin, p in pairs]
        return xp.moveaxis(xp.stack(columns, -1), 0, -2)

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        children = tuple(
            x.source if x.is_pytree else _Opaque(x.source, id(x.source)) for x in self._in_jax
        )
        return (self.copula, children), (tuple(self.names), self._known_types)

    @classmethod
    def _unflatten(cls, static: Any, children: Any) -> Self:
        model = object.__new__(cls)
        margins = tuple(x.margin if isinstance(x, _Opaque) else x for x in children[1])
        model.__dict__.update(
            copula=children[0], margins=margins, names=static[0], _known_types=static[1]
        )
        return model
