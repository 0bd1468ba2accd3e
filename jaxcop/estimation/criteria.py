"""What each method minimises. An objective holds what it needs of one sample, and no more."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import jax
import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.hints import RankedPoints
from jaxcop.empirical import kendall
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.covariates.likelihood import VaryingLikelihood
from jaxcop.estimation.likelihoods import IntervalLikelihood, Likelihood, Loss, PairwiseLikelihood
from jaxcop.estimation.vines.objective import Stepwise
from jaxcop.numerics.arrays import Floats, Numbers, namespace, sum_into
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.bases.quadrature import clustered_gauss
from jaxcop.numerics.control import per_sample
from jaxcop.numerics.precision import epsilon

WeightFunction = Callable[[Numbers], Numbers]


def _stress_lower_tail(t: Numbers) -> Numbers:
    return 3 * (1 - t) ** 2


def _stress_upper_tail(t: Numbers) -> Numbers:
    return 3 * t**2


CVM_WEIGHTS: dict[str, WeightFunction] = {"lower": _stress_lower_tail, "upper": _stress_upper_tail}
# Up to so many nodes, their basis is small enough to be kept, and to be a constant of a program.
_FEW_NODES = 2048


def _nodes_of(rule: tuple[str, int], length: int) -> Floats:
    kind, count = rule
    return clustered_gauss(count)[0] if kind == "gauss" else np.arange(length) / count


@lru_cache(maxsize=16)
def _basis_at(rule: tuple[str, int], length: int, degree: int) -> Numbers:
    return bernstein.basis(degree, _nodes_of(rule, length))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KendallDistance:
    """The sum of mass (target - K)^2 over nodes.

    Nodes that all samples share are named by `rule` instead of stored, so that under `vmap`
    whatever depends on them alone is computed once.
    """

    target: Numbers
    mass: Numbers
    own_nodes: Numbers | None = None
    rule: tuple[str, int] | None = field(default=None, metadata={"static": True})

    @staticmethod
    def to_steps(ranks: Ranks, divisor: str, measure: str) -> "KendallDistance":
        """To K_n, under dK_n or evenly over the grid j/(n - 1)."""
        xp, ranks, rows = namespace(ranks.below), ranks.with_counts(), ranks.rows
        if ranks.weights is not None and measure == "empirical":
            levels = kendall.levels(ranks, divisor)
            target: Numbers = per_sample(kendall.share_at_most, levels, ranks.mass, levels)
            return KendallDistance(target, ranks.mass, levels)
        count = rows if ranks.count is None else ranks.count
        if ranks.weights is not None:
            count = (ranks.weights > 0).sum()
        divisions = count if (divisor, measure) == ("n", "empirical") else count - 1
        target = kendall.steps(ranks, divisions, rows, divisor)
        if measure == "empirical":
            mass = xp.diff(target, prepend=0)
        else:
            mass = xp.broadcast_to((np.arange(rows) < count) / count, target.shape).astype(float)
        if isinstance(divisions, int):
            return KendallDistance(target, mass, rule=("steps", divisions))
        return KendallDistance(
            target, mass, xp.minimum(xp.arange(rows, dtype=float) / divisions, 1)
        )

    @staticmethod
    def to_smoother(ranks: Ranks, divisor: str, smoothing: int, degree: int) -> "KendallDistance":
        """To the Bernstein smoother of K_n, under dt. `degree` is that of K, if it has one."""
        # Enough nodes for the square of either polynomial, and for K's logarithms at the ends.
        count = max(48, smoothing + 18, 3 * degree + 18)
        nodes, weights = clustered_gauss(count)
        coefficients = kendall.smoother_coefficients(ranks, smoothing, divisor)
        target = coefficients @ bernstein.basis(smoothing, nodes).T
        mass = namespace(target).broadcast_to(weights, target.shape)
        return KendallDistance(target, mass, rule=("gauss", count))

    @property
    def nodes(self) -> Numbers:
        if self.rule is None:
            assert self.own_nodes is not None
            return self.own_nodes
        return _nodes_of(self.rule, self.target.shape[-1])

    def basis(self, degree: int) -> Numbers:
        """The Bernstein polynomials at the nodes."""
        length = self.target.shape[-1]
        if self.rule is not None and length <= _FEW_NODES:
            return _basis_at(self.rule, length, degree)
        return bernstein.basis(degree, namespace(self.target).asarray(self.nodes))

    def weighted(self, weight: WeightFunction) -> "KendallDistance":
        mass = self.mass * weight(namespace(self.target).asarray(self.nodes))
        return KendallDistance(self.target, mass, self.own_nodes, self.rule)

    def loss(self, formulas: Formulas) -> Loss:
        inside = self.rule is not None and self.rule[0] == "gauss"
        formula = formulas.inner_kendall_cdf if inside else formulas.kendall_cdf
        fitted = formula(namespace(self.target).asarray(self.nodes))
        return lambda params: (self.mass * (self.target - fitted(params)) ** 2).sum(-1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CopulaDistance:
    """The mean of (C_n - C)^2 at the pseudo-observations."""

    pseudo: Numbers
    target: Numbers
    mass: Numbers

    @staticmethod
    def of(ranks: Ranks) -> "CopulaDistance":
        target = ranks.counts.weak / ranks.size
        mass = namespace(target).broadcast_to(ranks.mass, target.shape)
        return CopulaDistance(ranks.pseudo, target, mass)

    def points(self) -> RankedPoints:
        return Likelihood(self.pseudo, self.mass).points()

    def weighted(self, weight: WeightFunction) -> "CopulaDistance":
        return CopulaDistance(self.pseudo, self.target, self.mass * weight(self.target))

    def loss(self, formulas: Formulas) -> Loss:
        fitted = formulas.cdf(self.pseudo)
        return lambda params: (self.mass * (self.target - fitted(params)) ** 2).sum(-1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MomentMatch:
    """The squared distance to the sample's tau, its rho, or its moments of K."""

    target: Numbers
    method: str = field(metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks, method: str, count: int, groups: tuple[int, ...]) -> "MomentMatch":
        """groups: for each pair of columns, the parameter that sets its tau."""
        if method == "irho":
            return MomentMatch(ranks.rho[..., None], method)
        if count == 1:
            taus = namespace(ranks.below).moveaxis(
                ranks.for_each_pair(lambda pair: pair.tau), 0, -1
            )
            return MomentMatch(group_means(taus, groups), "itau")
        ranks = ranks.with_counts()
        # The first moment of K is (tau + 1)/4, and tau-b estimates it rightly under ties too.
        moments = [(ranks.tau + 1) / 4, *_factorial_moments(ranks, count)[1:]]
        return MomentMatch(namespace(ranks.below).stack(moments, -1), method)

    @property
    def is_perfect(self) -> Numbers:
        first = self.target[..., 0]
        return abs(4 * first - 1 if self.method == "moments" else first) > 1 - 4 * epsilon()

    def loss(self, formulas: Formulas) -> Loss:
        return lambda params: (
            (self.target - model_moments(self.method, formulas, params)) ** 2
        ).sum(-1)


def model_moments(method: str, formulas: Formulas, params: Numbers) -> Numbers:
    """What `itau`, `irho` or `moments` matches to the sample."""
    if method == "moments":
        return formulas.kendall_moments(params)[..., : len(formulas.family.free_axes)]
    return formulas.taus(params) if method == "itau" else formulas.rho(params)[..., None]


def group_means(values: Numbers, groups: tuple[int, ...]) -> Numbers:
    """Along the last axis, which has a value for each pair of columns."""
    sizes = np.bincount(groups)
    return (
        values
        if len(sizes) == len(groups) == 1
        else sum_into(len(sizes), np.array(groups), values) / sizes
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TausThenLikelihood:
    """The correlations match the taus. With them held, the likelihood sets the last parameter."""

    taus: MomentMatch
    likelihood: Likelihood

    def loss(self, formulas: Formulas) -> Loss:
        return self.taus.loss(formulas)


def _factorial_moments(ranks: Ranks, count: int) -> list[Numbers]:
    """Unbiased moments of K: given its level, each dominance count is binomial."""
    counts = ranks.counts
    # A tie in one column counts half, as it would on average if it were broken at random.
    dominated = (counts.strict + counts.weak - counts.equal) / 2
    dominated += (counts.equal - ranks.row_weights) / 4
    others, terms, moments = ranks.size - ranks.row_weights, ranks.mass, []
    for order in range(count):
        terms = terms * (dominated - order) / (others - order)
        moments.append(terms.sum(-1))
    return moments


Objective = (
    Likelihood
    | Stepwise
    | IntervalLikelihood
    | PairwiseLikelihood
    | VaryingLikelihood
    | KendallDistance
    | CopulaDistance
    | MomentMatch
    | TausThenLikelihood
)
