"""The formulas of a mixture of copulas of more than two variables."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.conditioning.chains import Chain, State
from jaxcop.copulas.coordinates import chosen_by
from jaxcop.copulas.multivariate.formulas import Multivariate, along_first
from jaxcop.numerics.precision import tiny
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import at_least, log_mean
from jaxcop.numerics.unit import Span, Unit


@dataclass(frozen=True)
class Mixed(Multivariate):
    parts: tuple[Multivariate, ...]
    weights: Array
    top: Unit
    dim: int

    def one(self) -> Unit:
        return self.top

    def cdf(self, u: Unit) -> Array:
        return jnp.tensordot(self.weights, jnp.stack([part.cdf(u) for part in self.parts]), 1)

    def log_density(self, u: Unit) -> Array:
        return log_mean([part.log_density(u) for part in self.parts], list(self.weights))

    def chain(self, order: Array) -> Chain:
        return _MixedChain(tuple(part.chain(order) for part in self.parts), self.weights)

    @property
    def takes_gaps(self) -> bool:
        return all(part.takes_gaps for part in self.parts)

    def cell_cost(self, cells: int) -> int | None:
        costs = [part.cell_cost(cells) for part in self.parts]
        return None if None in costs else sum(filter(None, costs))

    def log_cell(self, points: Unit, cells: Span, kinds: Array, most: int) -> Array:
        logs = [part.log_cell(points, cells, kinds, most) for part in self.parts]
        return log_mean(logs, list(self.weights))

    @property
    def uniform_rows(self) -> int:
        return 1 + max(part.uniform_rows for part in self.parts)

    def draw(self, uniforms: Unit) -> Unit:
        """Through the conditional cdfs, since choosing a part has no gradient in the weights."""
        return self.inverse_rosenblatt(uniforms.at(slice(self.dim)))

    def draw_scores(self, uniforms: Unit) -> Array:
        chosen = chosen_by(self.weights, uniforms.value[-1])
        draws = [
            part.from_scores(part.draw_scores(uniforms.at(slice(part.uniform_rows)))).logit
            for part in self.parts
        ]
        return jnp.select([chosen == k for k in range(len(draws))], draws)


class _Known(NamedTuple):
    states: tuple[State, ...]
    weights: Array  # each part's chance, given the earlier variables
    first_logit: Array


@dataclass(frozen=True)
class _MixedChain(Chain):
    chains: tuple[Chain, ...]
    weights: Array

    def start(self, first: Unit) -> _Known:
        weights = along_first(self.weights, first.value[None]) + jnp.zeros_like(first.value)
        return _Known(tuple(chain.start(first) for chain in self.chains), weights, first.logit)

    def after(self, state: _Known, k: Array, t: Unit) -> _Known:
        densities = jax.jvp(partial(self._cdfs, state, k), (t,), (t.logit_tangent,))[1].value
        weights = state.weights * at_least(densities, tiny() ** 0.5)
        pairs = zip(self.chains, state.states, strict=True)
        states = tuple(chain.after(own, k, t) for chain, own in pairs)
        return _Known(states, weights / weights.sum(0), state.first_logit)

    def cdf(self, state: _Known, k: Array, t: Unit) -> Unit:
        sides = self._cdfs(state, k, t)[:2]
        return Unit.of_both(*(at_least((state.weights * side).sum(0), tiny()) for side in sides))

    def quantile(self, state: _Known, k: Array, p: Unit) -> Unit:
        def excess(x: Array) -> Array:
            return self.cdf(state, k, Unit.from_logit(x)).logit - p.logit

        return Unit.from_logit(solve_increasing(excess, (state.first_logit + p.logit) / 2))

    def _cdfs(self, state: _Known, k: Array, t: Unit) -> Unit:
        """Each part's, along a first axis. One that has no density here has no weight either."""
        found = [chain.cdf(own, k, t) for chain, own in zip(self.chains, state.states, strict=True)]
        return Unit(*(jnp.nan_to_num(jnp.stack(field)) for field in zip(*found, strict=True)))
