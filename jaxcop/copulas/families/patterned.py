"""Gaussian and Student copulas whose matrix has fewer parameters than it has pairs.

They are families for a fit to search. The copula that it gives has the whole matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families.elliptical import Elliptical
from jaxcop.copulas.family import Family
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import CorrelationRange, Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Floats, Numbers, clip, joined_along_last, namespace, pad
from jaxcop.numerics.control import each_in_batch
from jaxcop.numerics.matrices import cholesky, eigh, matrix_of

STRUCTURES = "exchangeable", "ar1", "toeplitz"
# A factor explains at most the square of this share of what those before it have left.
_MOST_LOADING = 0.9999


class Pattern(NamedTuple):
    family: Any  # an elliptical one
    structure: str | None
    factors: int | None

    def __str__(self) -> str:
        return self.structure or f"{self.factors} factor{'s' * (self.factors != 1)}"

    def check(self) -> None:
        if not issubclass(self.family, Elliptical):
            raise InputError(
                "structure and factors apply to Gaussian and Student, not to "
                f"{self.family.__name__}."
            )
        if self.factors is None:
            check_choice("structure", self.structure, STRUCTURES)
        elif self.structure is not None:
            raise InputError("Give structure or factors, not both.")
        else:
            check_count("factors", self.factors, 1, MAX_DIM)


@dataclass(frozen=True)
class _Hints(Hints):
    """Loadings are searched as partial correlations, so that every point gives a valid matrix.

    Column i loads on the first i + 1 factors only, which leaves no rotation of them open.
    """

    pattern: Pattern
    dim: int

    @cached_property
    def ranges(self) -> dict[str, Range]:
        structure, others = self.pattern.structure, list(self.pattern.family.parameters.items())[1:]
        if structure is None:
            if (count := len(self._loadings[0])) > self.dim * (self.dim - 1) // 2:
                raise InputError(
                    f"{self.pattern} have {count} loadings, more than {self.dim} columns "
                    "have pairs."
                )
            names = [
                f"loading_{column}_{factor}" for column, factor in zip(*self._loadings, strict=True)
            ]
            return dict.fromkeys(names, Range(-_MOST_LOADING, _MOST_LOADING)) | dict(others)
        low = -1 / (self.dim - 1) if structure == "exchangeable" else -1
        names = (
            [f"lag_{k}" for k in range(1, self.dim)] if structure == "toeplitz" else ["correlation"]
        )
        return dict.fromkeys(names, CorrelationRange(low, 1, True, True)) | dict(others)

    def scale_of(self, name: str) -> str:
        return "inverse" if name == "df" else "atanh"

    def correlations(self, params: Numbers) -> Numbers:
        """Those above the diagonal, row by row."""
        first, second = np.triu_indices(self.dim, 1)
        if self.pattern.factors:
            loadings = self._as_matrix(params)
            return (loadings @ loadings.mT)[..., first, second]
        if self.pattern.structure == "ar1":
            params = params[..., [0] * self.dim].cumprod(-1)
        return params[..., (second - first - 1) * (self.pattern.structure != "exchangeable")]

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        if self.pattern.factors:
            partial = self._as_matrix(point)
            left = pad((1 - partial**2).cumprod(-1), 1, 0, fill=1)[..., :-1]
            point = self._with_loadings(point, partial * left**0.5)
        return self.with_held(point)

    def to_box(self, params: Numbers, low: Floats, high: Floats) -> Numbers:
        if not self.pattern.factors:
            return params
        loadings = self._as_matrix(params)
        return self._with_loadings(
            params, loadings / (1 - pad((loadings**2).cumsum(-1), 1, 0)[..., :-1]) ** 0.5
        )

    def start_from_taus(self, taus: Numbers) -> Numbers:
        xp, lags = namespace(taus), np.diff(np.triu_indices(self.dim, 1), axis=0)[0]
        rough = xp.sin(np.pi / 2 * taus)
        if self.pattern.factors:
            start = each_in_batch(self._principal_loadings, rough, axes=rough.ndim - 1)
            start = clip(self.to_box(start, np.zeros(0), np.zeros(0)), -0.95, 0.95)
        elif self.pattern.structure == "toeplitz":
            # Over d rather than over each lag's own pairs, since that keeps the matrix valid.
            start = 0.95 * rough @ (lags[:, None] == np.arange(1, self.dim)) / self.dim
        else:
            start = 0.98 * rough[..., (lags == 1) | (self.pattern.structure != "ar1")].mean(
                -1, keepdims=True
            )
        # Most data's degrees of freedom lie within a factor of three of eight.
        return pad(start, 0, len(self.pattern.family.parameters) - 1, fill=8)

    def _principal_loadings(self, correlations: Numbers) -> Numbers:
        """Those of the leading components, turned so that the first columns' make a triangle."""
        xp, count = namespace(correlations), self.pattern.factors or 0
        values, vectors = eigh(xp.nan_to_num(matrix_of(correlations, self.dim)))
        loadings = (
            0.98
            * vectors[:, -count:]
            * xp.maximum(values[-count:] - values[:-count].mean(), 1e-3) ** 0.5
        )
        loadings /= xp.maximum((loadings**2).sum(1, keepdims=True) / 0.96, 1) ** 0.5
        top = loadings[:count]
        turned = loadings @ top.T @ cholesky(top @ top.T + 1e-9 * np.eye(count))[1].T
        return turned[self._loadings]

    @cached_property
    def _loadings(self) -> Any:
        return np.tril_indices(self.dim, 0, self.pattern.factors)

    def _as_matrix(self, values: Numbers) -> Numbers:
        places = np.full((self.dim, self.pattern.factors or 0), -1)
        places[self._loadings] = np.arange(len(self._loadings[0]))
        return pad(values, 0, 1)[..., places]

    def _with_loadings(self, values: Numbers, matrix: Numbers) -> Numbers:
        return joined_along_last(
            [matrix[..., *self._loadings], values[..., len(self._loadings[0]) :]]
        )


class Patterned(Copula):
    _shape: Pattern

    @property
    def _hints(self) -> _Hints:  # type: ignore[override]
        return _hints_for(self._shape, self.dim)

    @property
    def _ranges(self) -> dict[str, Range]:
        return self._hints.ranges

    @property
    def _name(self) -> str:
        return self._shape.family.__name__

    def _wider_class(self) -> Any:
        return self._shape.family

    def _widened(self) -> Any:
        others = self.params[..., self.params.shape[-1] + 1 - len(self._shape.family.parameters) :]
        return self._whole.member(
            joined_along_last([self._hints.correlations(self.params), others])
        )

    @property
    def _whole(self) -> Family:
        return Family(self._shape.family, self.dim)

    def _find_revision(self) -> str:
        return self._whole.revision

    def _own_traits(self) -> Traits:
        return replace(self._whole.traits, suits_tiles=False, generation=3)

    def _is_valid(self) -> Numbers:
        return super()._is_valid() & self._widened()._is_valid()

    def _check(self) -> None:
        self._check_ranges(self._ranges)
        self._widened()._check()

    def _check_formulas(self) -> None:
        self._whole.check_formulas()

    def _joint_forms(self) -> Any:
        return self._widened()._multivariate()

    def _pair(self, first: Any, second: Any) -> Bivariate | None:
        return self._widened()._pair(first, second)

    def _pair_family(self) -> tuple[Any, Any]:
        return self._shape.family, None

    def _pair_indices(self) -> Numbers:
        return self._whole.pair_indices


_hints_for = lru_cache(maxsize=64)(_Hints)
