"""What each method minimises. An objective holds what it needs of one sample, and no more."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import Archimedean
from jaxcop.copulas.copula import kendall_cdf
from jaxcop.copulas.measures import kendall_moments
from jaxcop.empirical import kendall
from jaxcop.empirical.ranks import Ranks
from jaxcop.numerics import bernstein
from jaxcop.numerics.precision import as_float, epsilon
from jaxcop.numerics.quadrature import clustered_gauss
from jaxcop.numerics.unit import Unit

Loss = Callable[[Array], Array]
WeightFunction = Callable[[Array], Array]

CVM_WEIGHTS: dict[str, WeightFunction] = {
    "lower": lambda t: 3 * (1 - t) ** 2,
    "upper": lambda t: 3 * t**2,
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """Minus the mean log density at the pseudo-observations."""

    pseudo: Array
    mass: Array | None  # None when every row counts alike

    @staticmethod
    def of(ranks: Ranks) -> "Likelihood":
        alike = ranks.weights is None and ranks.count is None
        return Likelihood(ranks.pseudo, None if alike else ranks.mass)

    def log_density(self, family: type[Archimedean]) -> Callable[[Array], Array]:
        inputs = family._unchecked(None)._density_inputs(*map(Unit.inside, self.pseudo))
        return lambda params: family._unchecked(params)._log_density(inputs)

    def loss(self, family: type[Archimedean]) -> Loss:
        at_rows = self.log_density(family)

        def loss(params: Array) -> Array:
            log_density = at_rows(params)
            if self.mass is None:
                return -jnp.mean(log_density)
            # A row of no weight may lie outside the support, where 0 * inf would spoil the sum.
            ignored = (self.mass == 0) & ~jnp.isfinite(log_density)
            return -jnp.sum(self.mass * jnp.where(ignored, 0, log_density))

        return loss

    def rough_tau(self) -> Array:
        """Tau as Spearman's rho suggests it, which needs no dominance counts."""
        (u, v), mass = self.pseudo - 0.5, 1 if self.mass is None else self.mass
        rho = jnp.sum(mass * u * v) / jnp.sqrt(jnp.sum(mass * u * u) * jnp.sum(mass * v * v))
        return jnp.arcsin(jnp.clip(2 * jnp.sin(rho * np.pi / 6), -0.9999, 0.9999)) * 2 / np.pi


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KendallDistance:
    """The sum of mass (target - K)^2 over nodes.

    Nodes that all samples share are named by `rule` instead of stored, so that under `vmap`
    whatever depends on them alone is computed once.
    """

    target: Array
    mass: Array
    own_nodes: Array | None = None
    rule: tuple[str, int] | None = field(default=None, metadata={"static": True})

    @staticmethod
    def to_steps(ranks: Ranks, divisor: str, measure: str) -> "KendallDistance":
        """To K_n, under dK_n or evenly over the grid j/(n - 1)."""
        ranks, rows = ranks.with_counts(), ranks.rows
        if ranks.weights is not None and measure == "empirical":
            levels = kendall.levels(ranks, divisor)
            target = kendall.share_at_most(levels, ranks.mass, levels)
            return KendallDistance(target, ranks.mass, levels)
        count: Any = rows if ranks.count is None else ranks.count
        if ranks.weights is not None:
            count = jnp.sum(ranks.weights > 0)
        divisions = count if (divisor, measure) == ("n", "empirical") else count - 1
        target = kendall.steps(ranks, divisions, rows, divisor)
        mass = (
            jnp.diff(target, prepend=0)
            if measure == "empirical"
            else (np.arange(rows) < count) / count
        )
        if isinstance(divisions, int):
            return KendallDistance(target, as_float(mass), rule=("steps", divisions))
        return KendallDistance(
            target, as_float(mass), jnp.minimum(as_float(np.arange(rows)) / divisions, 1)
        )

    @staticmethod
    def to_smoother(ranks: Ranks, divisor: str, smoothing: int, degree: int) -> "KendallDistance":
        """To the Bernstein smoother of K_n, under dt. `degree` is that of K, if it has one."""
        count = max(48, smoothing + 18, 3 * degree + 18)
        nodes, weights = clustered_gauss(count)
        coefficients = kendall.smoother_coefficients(ranks, smoothing, divisor)
        target = as_float(bernstein.basis(smoothing, nodes)) @ coefficients
        return KendallDistance(target, as_float(weights), rule=("gauss", count))

    @property
    def nodes(self) -> Any:
        if self.rule is None:
            return self.own_nodes
        kind, count = self.rule
        return clustered_gauss(count)[0] if kind == "gauss" else np.arange(len(self.target)) / count

    def weighted(self, weight: WeightFunction) -> "KendallDistance":
        mass = self.mass * weight(as_float(self.nodes))
        return KendallDistance(self.target, mass, self.own_nodes, self.rule)

    def loss(self, family: type[Archimedean]) -> Loss:
        nodes = as_float(self.nodes)

        def loss(params: Array) -> Array:
            copula = family._unchecked(params)
            if self.rule is not None and self.rule[0] == "gauss":
                fitted = nodes + copula._kendall_gap(Unit.inside(nodes))
            else:
                fitted = kendall_cdf(copula, nodes)
            return jnp.sum(self.mass * (self.target - fitted) ** 2)

        return loss


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CopulaDistance:
    """The mean of (C_n - C)^2 at the pseudo-observations."""

    pseudo: Array
    target: Array
    mass: Array

    @staticmethod
    def of(ranks: Ranks) -> "CopulaDistance":
        return CopulaDistance(ranks.pseudo, ranks.counts.weak / ranks.size, ranks.mass)

    def weighted(self, weight: WeightFunction) -> "CopulaDistance":
        return CopulaDistance(self.pseudo, self.target, self.mass * weight(self.target))

    def loss(self, family: type[Archimedean]) -> Loss:
        u, v = map(Unit.inside, self.pseudo)
        return lambda params: jnp.sum(
            self.mass * (self.target - family._unchecked(params)._cdf(u, v)) ** 2
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MomentMatch:
    """The squared distance to the sample's tau, its rho, or its moments of K."""

    target: Array
    method: str = field(metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks, method: str, count: int) -> "MomentMatch":
        if method == "irho":
            return MomentMatch(ranks.rho[None], method)
        # The first moment of K is (tau + 1)/4, and tau-b estimates it rightly under ties too.
        ranks = ranks.with_counts()
        if count == 1:
            return MomentMatch(ranks.tau[None], "itau")
        return MomentMatch(_factorial_moments(ranks, count).at[0].set((ranks.tau + 1) / 4), method)

    @property
    def is_perfect(self) -> Array:
        tau_or_rho = 4 * self.target[0] - 1 if self.method == "moments" else self.target[0]
        return jnp.abs(tau_or_rho) > 1 - 4 * epsilon()

    def model(self, copula: Archimedean) -> Array:
        if self.method == "moments":
            return kendall_moments(copula, len(self.target))
        return (copula._tau() if self.method == "itau" else copula._rho())[None]

    def loss(self, family: type[Archimedean]) -> Loss:
        return lambda params: jnp.sum((self.target - self.model(family._unchecked(params))) ** 2)


def _factorial_moments(ranks: Ranks, count: int) -> Array:
    """Unbiased moments of K: given its level, each dominance count is binomial."""
    counts = ranks.counts
    # A tie in one column counts half, as it would on average if it were broken at random.
    dominated = (counts.strict + counts.weak - counts.equal) / 2
    dominated += (counts.equal - ranks.row_weights) / 4
    others, order = ranks.size - ranks.row_weights, np.arange(count)[:, None]
    return jnp.cumprod((dominated - order) / (others - order), axis=0) @ ranks.mass


Objective = Likelihood | KendallDistance | CopulaDistance | MomentMatch


@dataclass(frozen=True)
class Criterion:
    """A method with its options: it turns ranks into an objective, whatever the family."""

    method: str
    moments: int
    divisor: str
    measure: str
    smoothing: int | None
    degree: int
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
