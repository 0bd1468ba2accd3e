"""Which fits take covariates, and how the core adds them to a sample."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.parametric import Kind
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError
from jaxcop.estimation.covariates.columns import far_offsets
from jaxcop.estimation.recipe import Recipe
from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.matrices import positive_solver
from jaxcop.numerics.precision import as_float, epsilon, is_traced


def can_vary(family: Family) -> bool:
    if family.kind is Kind.ELLIPTICAL:
        return family.dim == 2
    return len(family.parameters) == 1 and family.tree is None


def why_not_varying(recipe: Recipe) -> str | None:
    family, search = recipe.family, recipe.search
    if not can_vary(family):
        return (
            "they move Kendall's tau, which must set one parameter. Use a family with one "
            "parameter, or for two columns the Gaussian or Student."
        )
    if not recipe.is_likelihood:
        return "they need a likelihood. Leave the method out."
    if search.optimiser != "newton" or search.ranges[0] != next(iter(family.parameters.values())):
        return "bounds and solver do not apply to coefficients. Leave them out."
    return None


def spans_a_constant(columns: Numbers) -> Numbers:
    """Of shape (n, k). Such columns need no intercept."""
    xp, columns = namespace(columns), columns - far_offsets(columns.T)
    scaled = columns / xp.maximum(xp.abs(columns).max(0), epsilon())
    gram = scaled.T @ scaled
    solve = positive_solver(gram + 10 * epsilon() * gram.trace() * xp.eye(len(gram)))
    rest = 1 - scaled @ solve(scaled.sum(0))
    # The first solution loses half of its digits, which a second round wins back.
    return xp.abs(rest - scaled @ solve(rest @ scaled)).max() < max(1e-5, 1000 * epsilon())


def with_covariates(ranks: Ranks, covariates: Any) -> Ranks:
    try:
        columns = as_float(covariates) if is_traced(covariates) else np.asarray(covariates, float)
    except (TypeError, ValueError):
        raise InputError(
            "An Estimator takes covariates as numbers; fit takes labels too."
        ) from None
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != ranks.rows or not columns.size:
        raise InputError(f"covariates must have shape ({ranks.rows}, k), not {columns.shape}.")
    xp, is_used = namespace(columns), ranks.row_weights > 0
    is_known = xp.isfinite(columns).all(1)
    # A row of no weight may lack its covariates, and takes another row's.
    columns = xp.where(is_known[:, None], columns, columns[is_known.argmax()])
    intercept = ~spans_a_constant(columns)
    if is_traced(intercept) or intercept:
        columns = xp.column_stack([intercept * xp.ones(len(columns)), columns])
    usable = ranks.usable & jnp.all(is_known | ~is_used)
    return replace(ranks, covariates=as_float(columns.T), usable=usable)
