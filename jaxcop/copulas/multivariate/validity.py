"""Which members of a family are copulas of d variables, where no theorem says so.

A member is one if the derivatives of psi alternate in sign up to order d. That is checked on a
grid of levels.
"""

from collections.abc import Hashable
from functools import cache
from typing import cast

import jax
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean.generator import Generated
from jaxcop.copulas.multivariate.inverse_series import first_fault
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.precision import float64_scope

_HALVINGS = 24
_first_fault = jax.jit(first_fault, static_argnums=1)


def fault_of(family: type[Generated], dim: int, params: Numbers) -> tuple[Array, Array]:
    return _first_fault(family._unchecked(params), dim)


def why_invalid(family: type[Generated], dim: int, params: Floats) -> str | None:
    with float64_scope():
        order, level = map(np.asarray, fault_of(family, dim, params))
    if not order:
        return None
    return (
        f"the inverse of its generator needs derivatives of alternating sign up to order {dim}, "
        f"and order {order} fails near t = {level:.3g}"
    )


def valid_range(family: type[Generated], dim: int) -> Range:
    """Of a family with one parameter: the longest stretch of members that are copulas."""
    return _valid_range(cast(Hashable, family), dim, family._unchecked(None)._revision())


@cache
def _valid_range(family: type[Generated], dim: int, revision: str) -> Range:
    (allowed,) = family.parameters.values()
    ends = [end for end in allowed.search_ends if abs(end) < 1e6]
    thetas = np.sort([*ends, *allowed.grid(10, reach=30)])
    faults = [why_invalid(family, dim, np.array([theta])) for theta in thetas]
    if all(faults):
        raise InputError(f"No {family.__name__} is a copula in {dim} dimensions: {faults[-1]}.")
    edges = np.flatnonzero(np.diff([False, *(not fault for fault in faults), False]))
    first, stop = max(edges.reshape(-1, 2), key=lambda run: run[1] - run[0])

    def edge(inside: float, outside: float) -> float:
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            is_outside = why_invalid(family, dim, np.array([middle]))
            inside, outside = (inside, middle) if is_outside else (middle, outside)
        # A bound is often a round number, which is then valid itself.
        rounded = round(inside, 4)
        is_near = abs(rounded - inside) <= 2 * abs(outside - inside)
        return float(
            rounded if is_near and not why_invalid(family, dim, np.array([rounded])) else inside
        )

    keeps_low, keeps_high = first == 0, stop == len(thetas)
    low = allowed.low if keeps_low else edge(thetas[first], thetas[first - 1])
    high = allowed.high if keeps_high else edge(thetas[stop - 1], thetas[stop])
    if not low < high:
        raise InputError(f"{family.__name__} is a copula in {dim} dimensions only at {low:g}.")
    return Range(
        low, high, allowed.open_low and bool(keeps_low), allowed.open_high and bool(keeps_high)
    )
