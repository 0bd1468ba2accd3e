"""The methods of estimation. Each declares what it needs of the data and of a family."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxcop.copulas.family import Family
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.covariates.likelihood import VaryingLikelihood
from jaxcop.estimation.criteria import (
    CopulaDistance,
    KendallDistance,
    MomentMatch,
    Objective,
    TausThenLikelihood,
    WeightFunction,
)
from jaxcop.estimation.likelihoods import IntervalLikelihood, Likelihood, PairwiseLikelihood
from jaxcop.estimation.vines.objective import Stepwise


@dataclass(frozen=True)
class Criterion:
    """A method with its options: it turns ranks into an objective, whatever the family."""

    method: str
    moments: int
    divisor: str
    measure: str
    smoothing: int | None
    degree: int  # of a polynomial that can follow the family's K; 0 if K is smooth
    weight: WeightFunction | None
    weight_revision: str = ""
    pair_groups: tuple[int, ...] = (0,)
    then_likelihood: bool = False  # for `itau`, if the taus leave one parameter open

    def __call__(self, ranks: Ranks) -> Objective:
        method = METHODS[self.method]
        if ranks.covariates is not None:
            return VaryingLikelihood.of(ranks, method.is_by_cells)
        objective = method.form(self, ranks)
        return objective if self.weight is None else objective.weighted(self.weight)


@dataclass(frozen=True)
class Method:
    name: str
    form: Callable[[Criterion, Ranks], Any]  # it makes the objective
    # Each gives the reason why a family cannot be fitted so, or nothing.
    needs: tuple[Callable[[Family], str], ...]
    options: tuple[str, ...] = ()  # those of an `Estimator` that not all methods take
    is_likelihood: bool = False
    is_matching: bool = False  # it equates a measure of the copula with the sample's
    is_by_cells: bool = False  # it allows for ties and censoring
    is_by_pairs: bool = False  # it takes two columns at a time, and so keeps rows with gaps
    is_by_edges: bool = False  # it fits a vine one edge after another
    needs_counts: bool = False  # of dominance, which cost more than ranks
    at_each_row: bool = False  # it evaluates the copula there, rather than K or tau alone
    has_error_formula: bool = False

    @property
    def takes_covariates(self) -> bool:
        return self.is_likelihood and not self.is_by_edges

    def why_not(self, family: Family) -> str:
        return next(filter(None, (need(family) for need in self.needs)), "")


def _at_points(criterion: Criterion, ranks: Ranks) -> Objective:
    return Likelihood.of(ranks)


def _at_cells(criterion: Criterion, ranks: Ranks) -> Objective:
    return (IntervalLikelihood if ranks.dim == 2 else PairwiseLikelihood).of(ranks)


def _by_edges(criterion: Criterion, ranks: Ranks) -> Objective:
    return Stepwise.of(ranks, METHODS[criterion.method].is_by_cells)


def _matching(criterion: Criterion, ranks: Ranks) -> Objective:
    match = MomentMatch.of(ranks, criterion.method, criterion.moments, criterion.pair_groups)
    return TausThenLikelihood(match, Likelihood.of(ranks)) if criterion.then_likelihood else match


def _to_steps(criterion: Criterion, ranks: Ranks) -> Objective:
    return KendallDistance.to_steps(ranks, criterion.divisor, criterion.measure)


def _to_smoother(criterion: Criterion, ranks: Ranks) -> Objective:
    assert criterion.smoothing is not None
    return KendallDistance.to_smoother(
        ranks, criterion.divisor, criterion.smoothing, criterion.degree
    )


def _to_empirical_copula(criterion: Criterion, ranks: Ranks) -> Objective:
    return CopulaDistance.of(ranks)


def _density(family: Family) -> str:
    return "it has a singular part, so it has no likelihood" * (not family.traits.has_density)


def _two_columns(family: Family) -> str:
    return "that method is for two columns" * (family.dim > 2)


def _pairs(family: Family) -> str:
    return "the copulas of its pairs are not known" * (not family.traits.has_pairs)


def _edges(family: Family) -> str:
    return "that method is for vines" * (family.hints.edges is None)


def _cdf(family: Family) -> str:
    return "its cdf has no closed form" * (not family.traits.has_cdf)


def _kendall_function(family: Family) -> str:
    traits = family.traits
    if not traits.has_kendall_function:
        return "its Kendall function is not known"
    return "K cannot determine it" * (traits.is_costly and not traits.is_set_by_kendall)


def _few_numbers(family: Family) -> str:
    is_large = family.traits.is_curve or family.traits.is_costly
    return "a few moments cannot determine its shape" * is_large


def _one_parameter(family: Family) -> str:
    count = len(family.free_axes)
    return f"it fits one parameter, and cannot determine {count}" * (count > 1)


def _one_for_each_pair(family: Family) -> str:
    """Beyond the correlations, a last parameter is left to the likelihood."""
    hints, pairs = family.hints, len(family.pair_groups)
    if family.wider is not None:
        return "the taus of its pairs would not keep its structure"
    if not (hints.has_correlations or hints.has_one_for_each_pair):
        return _one_parameter(family)
    is_held = hints.has_correlations and any(k < pairs for k, _ in hints.held)
    return "it sets every correlation from its pair's tau, and so can hold none" * is_held


def _telling_moments(family: Family) -> str:
    is_lost = len(family.free_axes) > 1 and not family.traits.has_telling_moments
    return "the moments of its K say no more than tau, and cannot determine it" * is_lost


_LIKELIHOOD: Any = {"is_likelihood": True, "at_each_row": True, "has_error_formula": True}
_MATCHING: Any = {"form": _matching, "is_matching": True}
METHODS = {
    method.name: method
    for method in (
        Method("mpl", _at_points, (_density,), **_LIKELIHOOD),
        Method("interval", _at_cells, (_two_columns, _density), is_by_cells=True, **_LIKELIHOOD),
        Method(
            "pairwise",
            _at_cells,
            (_pairs, _density),
            is_by_cells=True,
            is_by_pairs=True,
            **_LIKELIHOOD,
        ),
        Method("stepwise", _by_edges, (_edges, _density), is_by_edges=True, **_LIKELIHOOD),
        Method(
            "stepwise-interval",
            _by_edges,
            (_edges, _density),
            is_by_edges=True,
            is_by_cells=True,
            **_LIKELIHOOD,
        ),
        Method(
            "itau",
            needs=(_pairs, _few_numbers, _one_for_each_pair),
            needs_counts=True,
            has_error_formula=True,
            **_MATCHING,
        ),
        Method(
            "irho",
            needs=(_two_columns, _few_numbers, _one_parameter),
            has_error_formula=True,
            **_MATCHING,
        ),
        Method(
            "moments",
            needs=(_two_columns, _few_numbers, _telling_moments),
            needs_counts=True,
            **_MATCHING,
        ),
        Method(
            "cvm",
            _to_steps,
            (_kendall_function,),
            ("divisor", "measure", "cvm_weight"),
            needs_counts=True,
        ),
        Method(
            "cvm-bernstein",
            _to_smoother,
            (_kendall_function,),
            ("smoothing", "divisor", "cvm_weight"),
            needs_counts=True,
        ),
        Method(
            "cvm-copula",
            _to_empirical_copula,
            (_cdf,),
            ("cvm_weight",),
            at_each_row=True,
            needs_counts=True,
        ),
    )
}


def method_for_cells(dim: int, family: Family | None = None) -> str:
    """The likelihood that allows for ties and censoring in so many columns."""
    if family is not None and family.hints.edges is not None:
        return "stepwise-interval"
    return "interval" if dim == 2 else "pairwise"


def nearest_method(family: Family, name: str) -> str:
    """The method, or the most like it that can fit the family."""
    wanted = METHODS[name]
    others = ["stepwise", "itau", "moments"] * wanted.is_matching
    others += (
        ["cvm", "mpl"]
        if family.traits.is_set_by_kendall and not family.traits.is_costly
        else ["mpl", "cvm"]
    )
    # The data may need cells, which no other likelihood can stand for.
    others = (
        ["cvm", "cvm-copula"] * (not family.traits.has_density)
        if wanted.is_likelihood
        else [*others, "cvm-copula"]
    )
    return next((x for x in (name, *others) if not METHODS[x].why_not(family)), name)
