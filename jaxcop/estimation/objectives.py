"""What each method minimises. An objective holds what it needs of one sample, and no more."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.starts import RankedPoints
from jaxcop.empirical import kendall
from jaxcop.empirical.ranks import Ranks, rank_correlation
from jaxcop.numerics import bernstein
from jaxcop.numerics.arrays import Numbers, clip, columns, namespace, take
from jaxcop.numerics.precision import epsilon
from jaxcop.numerics.quadrature import clustered_gauss

Loss = Callable[[Numbers], Numbers]
WeightFunction = Callable[[Numbers], Numbers]

_THINNED_ROWS = 256


def _stress_lower_tail(t: Numbers) -> Numbers:
    return 3 * (1 - t) ** 2


def _stress_upper_tail(t: Numbers) -> Numbers:
    return 3 * t**2


CVM_WEIGHTS: dict[str, WeightFunction] = {"lower": _stress_lower_tail, "upper": _stress_upper_tail}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """Minus the mean log density at the pseudo-observations."""

    pseudo: Numbers
    mass: Numbers | None  # None when every row counts alike

    @staticmethod
    def of(ranks: Ranks) -> "Likelihood":
        alike = ranks.weights is None and ranks.count is None
        return Likelihood(ranks.pseudo, None if alike else ranks.mass)

    def loss(self, family: Family) -> Loss:
        at_rows = family.log_density(*columns(self.pseudo))
        return lambda params: -mean_over_rows(at_rows(params), self.mass)

    def thinned(self) -> "Likelihood":
        """Rows spread evenly over a long NumPy sample; enough to choose where a search starts."""
        rows = self.pseudo.shape[-1]
        if namespace(self.pseudo) is not np or rows < 2 * _THINNED_ROWS:
            return self
        u, v = columns(self.pseudo)
        in_strips = np.argsort(np.floor(u * _THINNED_ROWS**0.5) + v + 1e-6 * u)
        kept = in_strips[..., ((np.arange(_THINNED_ROWS) + 0.5) * rows / _THINNED_ROWS).astype(int)]
        return Likelihood(take(self.pseudo, kept[..., None, :]), None)

    def points(self) -> RankedPoints:
        """With tau as Spearman's rho suggests it, which needs no dominance counts."""
        xp, (u, v) = namespace(self.pseudo), columns(self.pseudo)
        rho = rank_correlation(u, v, 1 if self.mass is None else self.mass)
        tau = xp.arcsin(clip(2 * xp.sin(rho * np.pi / 6), -0.9999, 0.9999)) * 2 / np.pi
        return RankedPoints(u, v, self.mass, tau)


def mean_over_rows(values: Numbers, mass: Numbers | None) -> Numbers:
    if mass is None:
        return values.sum(-1) / values.shape[-1]
    # A row of no weight may lie outside the support, where 0 * inf would spoil the sum.
    xp = namespace(values, mass)
    return (mass * xp.where((mass == 0) & ~xp.isfinite(values), 0, values)).sum(-1)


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
            target = kendall.share_at_most(levels, ranks.mass, levels)
            return KendallDistance(target, ranks.mass, levels)
        count: Numbers = rows if ranks.count is None else ranks.count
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
        count = max(48, smoothing + 18, 3 * degree + 18)
        nodes, weights = clustered_gauss(count)
        coefficients = kendall.smoother_coefficients(ranks, smoothing, divisor)
        target = coefficients @ bernstein.basis(smoothing, nodes).T
        mass = namespace(target).broadcast_to(weights, target.shape)
        return KendallDistance(target, mass, rule=("gauss", count))

    @property
    def nodes(self) -> Numbers:
        if self.rule is None:
            return self.own_nodes
        kind, count = self.rule
        if kind == "gauss":
            return clustered_gauss(count)[0]
        return np.arange(self.target.shape[-1]) / count

    def weighted(self, weight: WeightFunction) -> "KendallDistance":
        mass = self.mass * weight(namespace(self.target).asarray(self.nodes))
        return KendallDistance(self.target, mass, self.own_nodes, self.rule)

    def loss(self, family: Family) -> Loss:
        inside = self.rule is not None and self.rule[0] == "gauss"
        formula = family.inner_kendall_cdf if inside else family.kendall_cdf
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

    def weighted(self, weight: WeightFunction) -> "CopulaDistance":
        return CopulaDistance(self.pseudo, self.target, self.mass * weight(self.target))

    def loss(self, family: Family) -> Loss:
        fitted = family.cdf(*columns(self.pseudo))
        return lambda params: (self.mass * (self.target - fitted(params)) ** 2).sum(-1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MomentMatch:
    """The squared distance to the sample's tau, its rho, or its moments of K."""

    target: Numbers
    method: str = field(metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks, method: str, count: int) -> "MomentMatch":
        if method == "irho":
            return MomentMatch(ranks.rho[..., None], method)
        ranks = ranks.with_counts()
        if count == 1:
            return MomentMatch(ranks.tau[..., None], "itau")
        # The first moment of K is (tau + 1)/4, and tau-b estimates it rightly under ties too.
        moments = [(ranks.tau + 1) / 4, *_factorial_moments(ranks, count)[1:]]
        return MomentMatch(namespace(ranks.below).stack(moments, -1), method)

    @property
    def is_perfect(self) -> Numbers:
        first = self.target[..., 0]
        return abs(4 * first - 1 if self.method == "moments" else first) > 1 - 4 * epsilon()

    def loss(self, family: Family) -> Loss:
        return lambda params: ((self.target - model_moments(self.method, family, params)) ** 2).sum(
            -1
        )


def model_moments(method: str, family: Family, params: Numbers) -> Numbers:
    """What `itau`, `irho` or `moments` matches to the sample."""
    if method == "moments":
        return family.kendall_moments(params)
    return (family.tau(params) if method == "itau" else family.rho(params))[..., None]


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


Objective = Likelihood | KendallDistance | CopulaDistance | MomentMatch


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

    def __call__(self, ranks: Ranks) -> Objective:
        if self.method == "mpl":
            return Likelihood.of(ranks)
        if not self.method.startswith("cvm"):
            return MomentMatch.of(ranks, self.method, self.moments)
        distance: KendallDistance | CopulaDistance
        if self.method == "cvm":
            distance = KendallDistance.to_steps(ranks, self.divisor, self.measure)
        elif self.smoothing is not None:
            distance = KendallDistance.to_smoother(ranks, self.divisor, self.smoothing, self.degree)
        else:
            distance = CopulaDistance.of(ranks)
        return distance if self.weight is None else distance.weighted(self.weight)
