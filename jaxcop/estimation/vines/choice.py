"""Choose a vine's trees and families, one tree after another.

Source: Dissmann, Brechmann, Czado and Kurowicka, "Selecting and Estimating Regular Vine Copulae and
Application to Financial Returns". The modified BIC is from Nagler, Bumann and Czado, "Model
Selection in Sparse High-Dimensional Vine Copula Models with an Application to Portfolio Risk".
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.families.composed import Part
from jaxcop.copulas.families.independence import Independence
from jaxcop.copulas.families.vines.structure import Edge, Node, Structure
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError
from jaxcop.estimation.status import Status
from jaxcop.estimation.vines.objective import Stepwise, across, inputs_of, outputs_of
from jaxcop.estimation.vines.solvers import fit_pair
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.runtime.threads import on_threads

CRITERIA = "aic", "bic", "mbicv"
# The modified BIC's prior chance that an edge of tree t is dependent is this to the power of t.
_PRIOR = 0.9
_ROWS_RANKED_AT_ONCE = 500_000


class _Fitted(NamedTuple):
    family: Family
    rotation: int
    params: Floats
    loglik: float


@dataclass(frozen=True)
class Choice:
    candidates: Sequence[tuple[Family, int | None]]  # None lets tau's sign suggest the rotations
    criterion: str
    truncate: int | str | None
    formulas_of: Callable[[Family], Formulas]  # in NumPy
    rows: Stepwise
    names: Sequence[str]

    def structure(self) -> Structure:
        nodes, dim = self.rows.by_variable(), len(self.names)
        owners, edges, parts = {node: node[0] for node in nodes}, [], []
        for depth in range(
            1, min(self.truncate, dim - 1) + 1 if isinstance(self.truncate, int) else dim
        ):
            tree, taus = self._strongest_tree(nodes, owners)
            fits = self._best_fits(tree, taus, nodes, depth)
            if (
                self.truncate == "auto"
                and depth > 1
                and sum(self._cost(x, "mbicv", depth) for x in fits) >= 0
            ):
                break
            edges += tree
            parts += [Part(fit.family.cls, fit.rotation, fit.family.shape) for fit in fits]
            handed: dict[Node, Numbers] = {}
            for edge, (family, rotation, params, _) in zip(tree, fits, strict=True):
                first, second = inputs_of([edge], [rotation], nodes)
                handed |= outputs_of(
                    [edge], [rotation], across(self.formulas_of(family), first, second, params)[1:]
                )
            nodes, owners = (
                handed,
                {node: k for k, edge in enumerate(tree) for node in edge.outputs},
            )
        return Structure.of(edges, parts, dim)

    def _strongest_tree(
        self, nodes: dict[Node, Numbers], owners: dict[Node, int]
    ) -> tuple[list[Edge], Floats]:
        """Kruskal's: the allowed edges in order of |tau|, but none that closes a circle."""
        variables = defaultdict(list)
        for variable, given in nodes:
            variables[tuple(sorted(given))].append(variable)
        allowed = [
            Edge(*pair, given)
            for given, own in variables.items()
            for pair in itertools.combinations(sorted(own), 2)
        ]
        taus, components, kept = self._taus(allowed, nodes), np.arange(max(owners.values()) + 1), []
        for k in np.argsort(-abs(taus), kind="stable"):
            one, other = (components[owners[node]] for node in allowed[k].inputs)
            if one != other:
                components[components == other] = one
                kept.append(k)
        kept.sort(key=allowed.__getitem__)
        return [allowed[k] for k in kept], taus[kept]

    def _taus(self, edges: list[Edge], nodes: dict[Node, Numbers]) -> Floats:
        middles = {key: (1 / (1 + np.exp(-node))).mean(0) for key, node in nodes.items()}
        mass, size = self.rows.mass, max(_ROWS_RANKED_AT_ONCE // self.rows.mass.size, 1)

        def of_some(first: int) -> Floats:
            values = np.array(
                [[middles[x] for x in edge.inputs] for edge in edges[first : first + size]]
            )
            weights = None if self.rows.is_even else np.tile(mass, (len(values), 1))
            return np.asarray(Ranks.of(values.mT, weights).with_counts().tau)

        return np.nan_to_num(np.concatenate(list(on_threads(of_some, range(0, len(edges), size)))))

    def _best_fits(
        self, tree: list[Edge], taus: Floats, nodes: dict[Node, Numbers], depth: int
    ) -> list[_Fitted]:
        def fits_of(candidate: tuple[Family, int | None]) -> list[tuple[int, _Fitted]]:
            """One batch holds all the tree's pairs, in each of their rotations."""
            family, named = candidate
            cases = [
                (k, turn) for k, tau in enumerate(taus) for turn in _rotations(family, named, tau)
            ]
            first, second = inputs_of(
                [tree[k] for k, _ in cases], [turn for _, turn in cases], nodes
            )
            params, losses, status = fit_pair(self.formulas_of(family), first, second, self.rows)
            is_sound = status <= Status.AT_BOUND
            if family.traits.has_zero_density and family.traits.has_negative_tau:
                # Its rotations reach a negative tau too, and leave no new row impossible.
                is_sound &= params[:, 0] >= 0
            found = zip(cases, params, losses, is_sound, strict=True)
            return [
                (k, _Fitted(family, turn, x, -loss * self._size))
                for (k, turn), x, loss, ok in found
                if ok
            ]

        rivals: list[list[_Fitted]] = [[] for _ in tree]
        for k, fit in itertools.chain(*on_threads(fits_of, self.candidates)):
            rivals[k].append(fit)
        for edge, tau, own in zip(tree, taus, rivals, strict=True):
            if self.candidates and not own and abs(tau) > 0.5:
                raise InputError(
                    f"No family fits the pair {edge.label(self.names)}, whose tau is {tau:.3f}. If "
                    "one column determines the other, leave it out."
                )
        independent = _Fitted(Family(Independence), 0, np.zeros(0), 0.0)
        return [
            min([independent, *own], key=lambda x: self._cost(x, self.criterion, depth))
            for own in rivals
        ]

    @property
    def _size(self) -> float:
        return float(1 / (self.rows.mass**2).sum())

    def _cost(self, fit: _Fitted, criterion: str, depth: int) -> Any:
        """Beside that of independence, which is zero."""
        count, prior = len(fit.family.free_axes), _PRIOR**depth
        cost = count * (2 if criterion == "aic" else np.log(self._size)) - 2 * fit.loglik
        return cost - 2 * np.log(prior / (1 - prior)) * (criterion == "mbicv" and count > 0)


def _rotations(family: Family, named: int | None, tau: float) -> tuple[int, ...]:
    if named is not None or family.traits.holds_its_rotations:
        return (named or 0,)
    return (90, 270) if tau < 0 else (0, 180)
