"""The estimators that a list of families stands for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import FAMILY_LISTS, Bezier, find_family
from jaxcop.copulas.family import Family
from jaxcop.copulas.parametric import Kind
from jaxcop.data.sets import Data
from jaxcop.engine.passes import sample_taus
from jaxcop.engine.run import Run
from jaxcop.errors import InputError
from jaxcop.estimation.covariates.setup import can_vary
from jaxcop.estimation.criteria import LIKELIHOODS
from jaxcop.estimation.estimator import Estimator
from jaxcop.numerics.arrays import Flags

# Enough for both tails and the middle, and few enough to compete by AIC.
_BEZIER_DEGREE = 5


def candidates_for(
    data: Data, families: Sequence[Any] | None, method: str, rotations: bool, run: Run
) -> dict[Estimator, Flags]:
    """Each estimator, and the data sets that it suits."""
    tau, margins = sample_taus(data, run), "uniform" if data.uniform else "ranks"
    # Within a standard error of independence, the sign of tau rules out no rotation.
    doubt = 2 / (3 * np.sqrt(np.maximum(data.counts, 1)))
    positive, negative, always = ~(tau < -doubt), tau < doubt, np.ones(len(data), bool)
    candidates: dict[Estimator, Flags] = {}
    for entry in _entries(data, families):
        if isinstance(entry, Estimator):
            if entry.margins != margins:
                raise InputError(f"Give select the same margins as {entry!r}.")
            candidates[entry] = always
            continue
        if isinstance(entry, Copula):
            own = nearest_method(Family.of(entry)[0], method)
            candidates[Estimator(entry, own, margins=margins)] = always
            continue
        cls, named = find_family(entry)
        family, degree = Family(cls, data.dim), _BEZIER_DEGREE if cls is Bezier else None
        suits = {0: positive, 180: positive, 90: negative, 270: negative}
        if named or not rotations or family.holds_its_rotations:
            suits = {named: always}
        elif data.dim > 2:
            suits = {0: always, 180: always}
        elif family.may_have_negative_tau:
            suits[0] = always
        own = nearest_method(family, method)
        for rotation, members in suits.items():
            if members.any():
                estimator = Estimator(cls, own, degree=degree, rotation=rotation, margins=margins)
                candidates[estimator] = members
    return candidates


def nearest_method(family: Family, method: str) -> str:
    """The method, or the nearest that the family allows. The table's `method` column shows it."""
    if method in LIKELIHOODS:
        return method if family.has_likelihood else "cvm-copula" if family.is_flexible else "cvm"
    is_matching = method in ("itau", "irho", "moments")
    if family.is_flexible:
        return method if method == "cvm-copula" else "mpl"
    if family.kind is Kind.ELLIPTICAL and (family.dim > 2 or len(family.parameters) > 1):
        return "itau" if is_matching else method if family.dim == 2 else "mpl"
    if not is_matching:
        return method
    if family.dim > 2:
        return "itau" if len(family.cls.parameters) < 2 else "cvm"
    if family.cls is Bezier:
        return "cvm"
    if family.kind is Kind.EXTREME_VALUE and method == "moments":
        return "itau"
    return "moments" if len(family.parameters) > 1 else method


def _entries(data: Data, families: Sequence[Any] | None) -> list[Any]:
    """A list's name stands for those of its families that can fit the data."""
    families = (
        ["all"] if families is None else [families] if isinstance(families, str) else families
    )
    entries = []
    for entry in families:
        is_list = isinstance(entry, str) and entry in FAMILY_LISTS
        entries += [x for x in FAMILY_LISTS[entry] if _can_fit(x, data)] if is_list else [entry]
    return entries


def _can_fit(cls: Any, data: Data) -> bool:
    if data.dim > 2 and not Family(cls).holds_in_any_dimension:
        return False
    return not data.coefficients or can_vary(Family(cls, data.dim))
