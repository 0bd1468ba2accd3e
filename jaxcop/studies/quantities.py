"""The names of what an estimator or a function gives in a study."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcop.engine.blocks import MEASURES
from jaxcop.estimation.estimator import Estimator, family_of
from jaxcop.numerics.arrays import namespace

ERROR_SUFFIX = "_se"


def apart_from_measures(names: list[str]) -> list[str]:
    """A parameter that has the name of a measure is told apart from it."""
    return [f"parameter {name}" if name in MEASURES else name for name in names]


def reported_parameters(estimator: Estimator) -> slice:
    """A curve's end points are fixed, and a frailty's atoms have no identity."""
    if estimator.degree:
        return slice(1, -1)
    return slice(0) if family_of(estimator).traits.is_curve else slice(None)


def reported_names(estimator: Estimator) -> list[str]:
    return apart_from_measures(estimator.parameter_names[reported_parameters(estimator)])


def reported_measures(estimator: Estimator) -> tuple[str, ...]:
    """Tail coefficients are those of pairs."""
    family = family_of(estimator)
    return MEASURES if family.traits.has_pairs else MEASURES[:1] * family.has_quick_measures


def named_values(values: Mapping[Any, Any]) -> dict[str, Any]:
    """One name for each number. A vector "beta" gives beta_0, and "beta_se" gives beta_0_se."""
    named = {}
    for key, value in values.items():
        stem = str(key).removesuffix(ERROR_SUFFIX)
        array = namespace(*(value if isinstance(value, list | tuple) else [value])).asarray(
            value, float
        )
        if array.ndim > 1 and array.size > 1:
            raise ValueError(f"{key} has shape {array.shape}, and is no number or vector.")
        if array.size == 1:
            named[str(key)] = array.reshape(())
        else:
            named |= {f"{stem}_{k}{str(key)[len(stem) :]}": array[k] for k in np.arange(array.size)}
    return named
