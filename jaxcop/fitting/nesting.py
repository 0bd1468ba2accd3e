"""Find the tree of a nested copula from the taus of all pairs of columns."""

from statistics import NormalDist
from typing import Any

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.passes import over_data
from jaxcop.engine.run import Run
from jaxcop.fitting.influence import tau_influences
from jaxcop.limits import MAX_NESTS
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.control import per_sample
from jaxcop.numerics.matrices import matrix_of

# The chance of finding a nest where there is none is at most about this.
_LEVEL = 0.01

Nest = list[Any]


def tree_of(data: Data, run: Run) -> Nest:
    """The nests that the taus of one data set show."""
    data.require_single("Finding a tree")
    found = over_data(data, lambda block, _: block.lanes.map(_pairwise_taus, block.ranks()), run)
    taus, influences, mass = (part[0] for part in found)
    return _find_tree(taus, influences, mass, data.dim)


def _pairwise_taus(ranks: Ranks) -> tuple[Numbers, Numbers, Numbers]:
    def of_one(ranks: Ranks) -> tuple[Numbers, Numbers, Numbers]:
        return ranks.for_each_pair(lambda pair: pair.tau), tau_influences(ranks), ranks.mass

    return per_sample(of_one, ranks)


def _find_tree(taus: Floats, influences: Floats, mass: Floats, dim: int) -> Nest:
    """Join the columns by average linkage. Then dissolve, weakest first, each nest whose tau does
    not clearly exceed its parent's.

    influences: of each row on each pair's tau, of shape (pairs, n).
    """
    from scipy.cluster import hierarchy

    nests: list[Any] = list(range(dim))
    for first, second in hierarchy.linkage(1 - taus, "average")[:, :2].astype(int):
        nests.append([nests[first], nests[second]])
    root, pair_of = nests[-1], matrix_of(np.arange(len(taus)), dim)
    # The linkage chose the best of all pairs, so the threshold allows for their number.
    threshold = NormalDist().inv_cdf(1 - _LEVEL / len(taus))

    def mean_over_pairs(nest: Nest) -> tuple[float, Floats]:
        groups = list(map(_columns, nest))
        across = [
            pair_of[np.ix_(a, b)].ravel() for k, a in enumerate(groups) for b in groups[k + 1 :]
        ]
        return taus[np.concatenate(across)].mean(), influences[np.concatenate(across)].mean(0)

    while edges := _edges(root):
        means = {id(nest): mean_over_pairs(nest) for nest in (root, *(inner for _, inner in edges))}
        scores = []
        for outer, inner in edges:
            (tau, own), (outer_tau, outers) = means[id(inner)], means[id(outer)]
            rise, influence = tau - outer_tau, own - outers
            scores.append(rise / np.sqrt((influence - influence @ mass) ** 2 @ mass**2 + 1e-300))
        if min(scores) > threshold and len(edges) < MAX_NESTS:
            break
        outer, inner = edges[np.argmin(scores)]
        outer.remove(inner)
        outer += inner
    return _in_order(root)


def _columns(child: Any) -> list[int]:
    return [c for x in child for c in _columns(x)] if isinstance(child, list) else [child]


def _edges(nest: Nest) -> list[tuple[Nest, Nest]]:
    inner = [child for child in nest if isinstance(child, list)]
    return [edge for child in inner for edge in [(nest, child), *_edges(child)]]


def _in_order(child: Any) -> Any:
    if not isinstance(child, list):
        return child
    return sorted(map(_in_order, child), key=lambda x: min(_columns(x)))
