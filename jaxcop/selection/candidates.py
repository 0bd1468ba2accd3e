"""The estimators that a list of families stands for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import FAMILY_LISTS, Bezier, find_family
from jaxcop.copulas.family import Family
from jaxcop.data.sets import Data
from jaxcop.engine.passes import sample_taus
from jaxcop.engine.run import Run
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import CANDIDATE_DEGREE, Estimator, apart_from_serial
from jaxcop.estimation.methods import nearest_method
from jaxcop.numerics.arrays import Flags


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
            if entry.serial and not data.serial:
                raise InputError(f"Give select serial=True, as {entry!r} has.")
            candidates[apart_from_serial(entry)[0]] = always
            continue
        if isinstance(entry, Copula):
            own = nearest_method(Family.of(entry)[0], method)
            candidates[Estimator(entry, own, margins=margins)] = always
            continue
        cls, named = find_family(entry)
        family = Family(
            cls, data.dim, degree := CANDIDATE_DEGREE if issubclass(cls, Bezier) else None
        )
        family.check_formulas()
        suits = {0: positive, 180: positive, 90: negative, 270: negative}
        if named or not rotations or family.traits.holds_its_rotations:
            suits = {named: always}
        elif data.dim > 2:
            suits = {0: always, 180: always}
        elif family.traits.has_negative_tau:
            suits[0] = always
        own = nearest_method(family, method)
        for rotation, members in suits.items():
            if members.any():
                estimator = Estimator(cls, own, degree=degree, rotation=rotation, margins=margins)
                candidates[estimator] = members
    return candidates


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
    """With covariates a list keeps to the families whose tau follows them. Name any other."""
    family = Family(cls)
    if data.dim > 2 and not family.traits.holds_in_any_dimension:
        return False
    has_one_tau = data.dim == 2 if family.hints.has_correlations else len(family.parameters) == 1
    return not data.coefficients or has_one_tau
