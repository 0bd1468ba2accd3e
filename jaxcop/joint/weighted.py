"""Conditioning for a copula whose conditional cdfs are known in some orders only, as a vine's are.

The variables are taken in the allowed order that has the given ones earliest. If they all come
first, the result is exact. Otherwise each particle is weighed by how likely it makes them.
"""

from collections.abc import Mapping

import numpy as np

from jaxcop.copulas.conditioning import compiled
from jaxcop.copulas.conditioning.boxes import quasi_normals
from jaxcop.copulas.conditioning.chains import CELL, GAP, POINT
from jaxcop.copulas.copula import Copula
from jaxcop.joint.margins import Known, Share
from jaxcop.numerics.arrays import Floats, pad
from jaxcop.numerics.special import LOG_ZERO

_BLOCK = 2048


class WeightedWalk:
    def __init__(self, copula: Copula, given: Mapping[int, Known], later: list[int]) -> None:
        points = [k for k, known in given.items() if known.is_point]
        cells = sorted(set(given) - set(points), key=lambda k: float(np.max(given[k].width)))
        self.copula, self.order = compiled.starting_with(
            copula, [points, *([k] for k in cells), later]
        )
        self.kinds = np.array(
            [POINT if k in points else CELL if k in given else GAP for k in range(copula.dim)]
        )
        free = Known(Share(np.array(0.25), np.array(0.75)), Share(np.array(0.5), np.array(0.5)))
        self.ends = np.reshape([given.get(k, free) for k in range(copula.dim)], (-1, 4)).T
        # Equal weights need no resampling: the points come first, or a single cell does.
        is_simple = not cells or len(given) == 1
        self.is_exact = is_simple and set(self.order[: len(given)]) == set(given)
        self.is_next = self.is_exact and not cells and list(self.order[len(given) :][:1]) == later

    def walked(self, normals: Floats) -> tuple[Floats, Floats]:
        """Particles of shape (2, d, n), and the logs of their weights. The first normals go to the
        earliest variables that are drawn, since the first of Sobol's coordinates are the most even.
        """
        count, drawn = normals.shape[1], sorted(self.order, key=lambda k: self.kinds[k] == POINT)
        blocks = np.split(
            pad(normals[np.argsort(drawn)], 0, -count % _BLOCK), -(-count // _BLOCK), 1
        )
        parts = [
            compiled.weighted_draws(self.copula, self.kinds, tuple(self.ends), x) for x in blocks
        ]
        found, logs = (np.concatenate(each, -1)[..., :count] for each in zip(*parts, strict=True))
        return found.swapaxes(0, 1), np.nan_to_num(logs, nan=LOG_ZERO)

    def quantiles(self, column: int, p: Floats, particles: int) -> tuple[Floats, Floats]:
        """Of shape (2, len(p)); and the logs of the weights that they rest on."""
        from scipy import special

        if self.is_next:
            found, logs = self.walked(np.tile(special.ndtri(p), (len(self.kinds), 1)))
            return found[:, column], np.full(particles, logs.max())
        found, logs = self.walked(quasi_normals(len(self.kinds), particles))
        order = np.argsort(logits := Share(*found[:, column]).logit)
        weights = special.softmax(logs[order])
        return np.array(
            Share.from_logit(np.interp(p, weights.cumsum() - weights / 2, logits[order]))
        ), logs
