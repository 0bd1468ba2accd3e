"""`objective`: what a method minimises, as a function of a copula."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.copula import Copula, over_batch
from jaxcop.copulas.families import Independence
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError, check_choice
from jaxcop.estimation.criteria import Objective
from jaxcop.estimation.estimator import Estimator, for_columns, ranks_for, recipe_of
from jaxcop.estimation.methods import Criterion, method_for_cells
from jaxcop.estimation.recipe import Recipe
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.precision import core_settings

_OPTIONS = ("smoothing", "divisor", "measure", "cvm_weight", "margins")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class SampleObjective:
    """One sample's ranks and a method. Call it with a copula, or with a batch of them."""

    _ranks: Ranks
    # Most copulas need the same of a sample, and that is formed once.
    _usual: Objective
    _usual_criterion: Criterion = field(metadata={"static": True})
    _options: tuple[tuple[str, Any], ...] = field(metadata={"static": True})

    @property
    def method(self) -> str:
        return self._usual_criterion.method

    def __call__(self, copula: Copula) -> Array:
        """The number that `fit` reports as `.objective`. Unusable data give NaN."""
        if not isinstance(copula, Copula) or copula.dim != self._ranks.dim:
            raise InputError(f"Give a copula of {self._ranks.dim} variables, not {copula!r}.")
        # Only the copula's shape matters here.
        shape = jax.tree.map(lambda params: np.zeros(params.shape[-1]), copula)
        return _value(recipe_of(Estimator(shape, self.method, **dict(self._options))), self, copula)

    def __repr__(self) -> str:
        return f"The {self.method} objective of {self._ranks.rows:,} rows"

    def _formed_for(self, recipe: Recipe) -> tuple[Objective, Numbers]:
        is_usual = not recipe.rotation and recipe.criterion == self._usual_criterion
        return self._usual if is_usual else recipe.objective(self._ranks), self._ranks.usable


@core_settings()
def objective(
    data: Any,
    method: str | None = None,
    *,
    weights: Any = None,
    censored: Any = None,
    events: Any = None,
    **options: Any,
) -> SampleObjective:
    """Return what `fit` minimises, as a pytree that maps any copula to a number.

    data: The rows of one data set have shape (n, d). Use `jax.vmap` for more.
    method: This is a method of `fit`. The default is "mpl", or with censoring "interval" or
        "pairwise".
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
    censored: Flags of the data's shape mark each value as censored on the right (True or 1), on the
        left (-1), or observed (0).
    events: A status of the data's shape may be given instead. It is 1 where the event was seen, and
        0 where the value is censored.
    options: These may be `smoothing`, `divisor`, `measure`, `cvm_weight` and `margins`, as for
        `Estimator`.

    >>> import jaxcop
    >>> loss = jaxcop.objective(jaxcop.load_dataset("loss-alae"), "mpl")
    >>> round(float(loss(jaxcop.Gumbel(1.4417))), 4)
    -0.1377
    """
    for name in options:
        check_choice("option", name, _OPTIONS)
    if method is None and (censored is not None or events is not None):
        method = method_for_cells(np.shape(data)[-1])
    settings = Estimator(Independence, method, **options)
    ranks = ranks_for(settings, data, weights, censored, events)
    recipe = recipe_of(for_columns(settings, ranks.dim))
    ranks, usual = _prepared(recipe, ranks)
    return SampleObjective(ranks, usual, recipe.criterion, tuple(options.items()))


@partial(jax.jit, static_argnums=0)
def _prepared(recipe: Recipe, ranks: Ranks) -> tuple[Ranks, Objective]:
    ranks = ranks.with_counts() if recipe.needs_counts else ranks
    return ranks, recipe.objective(ranks)


@partial(jax.jit, static_argnums=0)
@core_settings()
def _value(recipe: Recipe, sample: SampleObjective, copula: Copula) -> Numbers:
    formed, usable = sample._formed_for(recipe)
    loss = formed.loss(recipe.search.formulas)
    return jnp.where(usable, over_batch(lambda one: jnp.asarray(loss(one.params)), copula), jnp.nan)
