"""`Selector`: the choice among families, as a study makes it in each replication."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import FAMILY_LISTS, find_family
from jaxcop.data.sets import Data
from jaxcop.engine.run import Run
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import Estimator
from jaxcop.fitting.fitted import Fitted
from jaxcop.numerics.arrays import Floats
from jaxcop.selection.candidates import candidates_for
from jaxcop.selection.comparison import Comparison, check_comparable, methods_for
from jaxcop.selection.held_out import held_out_likelihoods


@dataclass(frozen=True, init=False)
class Selector:
    """In a study, it gives how often `select` would choose each family.

    families: This is a list of names, classes, copulas or `Estimator`s, as for `select`. Each
        becomes a quantity, whose mean is the share of the samples that choose it.
    criterion: The best fit has the least "aic", "bic" or "kendall_distance", or the greatest "cv".
    method: This names the method of estimation, as for `fit`.
    rotations: If true, a family also counts as chosen when one of its rotations is.
    """

    families: tuple[Any, ...]
    criterion: str
    method: str | None
    rotations: bool

    def __init__(
        self,
        families: Sequence[Any],
        criterion: str = "aic",
        *,
        method: str | None = None,
        rotations: bool = True,
    ) -> None:
        given = [families] if isinstance(families, str) else list(families)
        lists = (FAMILY_LISTS.get(x, [x]) if isinstance(x, str) else [x] for x in given)
        self.__dict__.update(
            families=tuple(x for some in lists for x in some),
            criterion=criterion,
            method=method,
            rotations=rotations,
        )
        _comparison(self)  # checks them
        if len(set(names := names_of(self))) < len(names):
            raise InputError(f"Each family may occur only once among {', '.join(names)}.")


def names_of(selector: Selector) -> list[str]:
    def name(family: Any) -> str:
        if isinstance(family, Copula | Estimator):
            return (family if isinstance(family, Estimator) else Estimator(family)).model_name
        return family if find_family(family) and isinstance(family, str) else family.__name__

    return list(map(name, selector.families))


def choices(selector: Selector, data: Data, run: Run) -> Floats:
    """Of shape (data sets, families): 1 for the best, and NaN for all if no fit succeeded."""
    comparison = _comparison(selector)
    method, scoring = methods_for(data, comparison, run)
    each = [candidates_for(data, [x], method, selector.rotations, run) for x in selector.families]
    check_comparable(data, comparison, [estimator for some in each for estimator in some])
    losses = np.full((len(data), len(each)), np.inf)
    for least, candidates in zip(losses.T, each, strict=True):
        for estimator, suits in candidates.items():
            fitted = Fitted.of(data, estimator, run)
            if selector.criterion == "cv":
                loss = -held_out_likelihoods(fitted, scoring).sum(1)
            else:
                loss = getattr(fitted, selector.criterion)
            np.minimum(least, loss, out=least, where=suits & fitted.succeeded & np.isfinite(loss))
    # Every family that can reach a 2 x 2 table fits it equally well.
    has_best = np.isfinite(losses).any(1) & ~fitted.ties.two_by_two
    return np.where(has_best[:, None], np.eye(len(each))[losses.argmin(1)], np.nan)


def _comparison(selector: Selector) -> Comparison:
    return Comparison(
        families=selector.families, method=selector.method, criterion=selector.criterion
    )
