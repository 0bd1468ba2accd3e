"""Fit a SciPy distribution to one column by maximum likelihood, with weights and censoring.

SciPy's own `fit` starts far from the data unless they are of unit size, and can end at a
degenerate optimum. The optimum may also lie on the edge of the support, where gradients cannot
find it. Here the search runs in the column's own units, and starts from the
distribution whose cdf lies nearest to the column's.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxcop.errors import InputError
from jaxcop.joint.margins import AnyMargin
from jaxcop.joint.rows import Column
from jaxcop.margins.twins import shapes_of
from jaxcop.numerics.arrays import Floats

_SHAPES_TRIED = (-0.3, 0.1, 0.5, 1.0, 2.0, 5.0, 20.0)
_POINTS_COMPARED = 200


@dataclass(frozen=True)
class ScipySearch:
    """A SciPy family for one column, with its free parameters as numbers of about unit size."""

    family: Any
    column: Column
    fixed: Mapping[str, float]

    @property
    def is_discrete(self) -> bool:
        return hasattr(self.family, "pmf")

    @cached_property
    def free(self) -> list[str]:
        names = self._shapes if self.is_discrete else [*self._shapes, "loc", "scale"]
        return [name for name in names if name not in self.fixed]

    def parameters(self, z: Floats) -> dict[str, Any]:
        (centre, spread), values = self._units, dict(zip(self.free, z.tolist(), strict=True))
        if "loc" in values:
            values["loc"] = centre + spread * values["loc"]
        if "scale" in values:
            values["scale"] = spread * np.exp(values["scale"])
        return values | dict(self.fixed)

    def fit(self) -> tuple[dict[str, Any], bool]:
        """The maximum nearest to the column's own distribution, and whether it was found."""
        if self.is_discrete and (whole := self._whole_shapes()):
            raise InputError(
                f"{self.family.name} needs a whole number for {whole[0]}, which cannot be fitted. "
                f"Give it, as in fixed={{{whole[0]!r}: 10}}."
            )
        start = min(self._starts(), key=self._distance, default=None)
        if start is None:
            raise InputError(f"No {self.family.name} distribution suits {self.column.name!r}.")
        z, converged = simplex_search(self._loss, simplex_search(self._distance, start, 1e-4)[0])
        return self.parameters(z), converged

    @cached_property
    def _shapes(self) -> list[str]:
        return shapes_of(self.family)

    @cached_property
    def _units(self) -> tuple[float, float]:
        low, middle, high = np.quantile(self.column.values, [0.25, 0.5, 0.75])
        return float(middle), float(high - low or self.column.values.std())

    @cached_property
    def _targets(self) -> tuple[Floats, Floats]:
        """Some observed values in order, and the column's own cdf at them."""
        column = self.column
        order = np.flatnonzero(column.flags == 0)
        order = order[np.argsort(column.values[order])]
        kept = order[np.unique(np.linspace(0, len(order) - 1, _POINTS_COMPARED).astype(int))]
        shares = column.high if self.is_discrete else (column.low + column.high) / 2
        return column.values[kept], shares[kept]

    def _whole_shapes(self) -> list[str]:
        """The free shapes that are valid at a whole number, but not just beside it."""

        def is_valid(values: dict[str, float]) -> bool:
            return not np.isnan(self.family.support(**values, **self.fixed)[0])

        trials = itertools.product((0.5, 1.0, 2.0, 20.0), repeat=len(self.free))
        valid = next((v for t in trials if is_valid(v := dict(zip(self.free, t, strict=True)))), {})
        return [
            name
            for name, value in valid.items()
            if not any(is_valid(valid | {name: value + step}) for step in (-0.01, 0.01))
        ]

    def _loss(self, z: Floats) -> float:
        """Minus the mean log likelihood."""
        column, margin = self.column, AnyMargin(Bound(self.family, self.parameters(z)))
        terms = margin.log_density(column.values)
        if column.flags.any():
            low, high = margin.cell(column.values)
            terms = np.select(
                [column.flags > 0, column.flags < 0], np.log([high.above, low.below]), terms
            )
        return -float(np.average(terms, weights=column.weights))

    def _distance(self, z: Floats) -> float:
        """The mean squared distance between the cdfs, and a penalty if a value is impossible."""
        (x, shares), values = self._targets, self.parameters(z)
        low, high = self.family.support(**values)
        outside = max(low - self.column.values.min(), x[-1] - high, 0) / self._units[1]
        distance = np.mean((self.family.cdf(x, **values) - shares) ** 2)
        return float(np.nan_to_num(distance + outside + (outside > 0), nan=np.inf))

    def _starts(self) -> list[Floats]:
        """For each trial of the shapes, the place and scale that match the column's quartiles."""
        (x, shares), (centre, spread) = self._targets, self._units
        shapes = [name for name in self._shapes if name in self.free]
        tried = [
            *_SHAPES_TRIED[:: 1 + len(shapes) // 3],
            *[abs(x.mean()) + 0.01] * self.is_discrete,
        ]
        inner = np.linspace(0.1, 0.9, 9) * (shares[-1] - shares[0]) + shares[0]
        observed, starts = np.interp(inner, shares, x), []
        for trial in itertools.product(tried, repeat=len(shapes)):
            values = dict(zip(shapes, trial, strict=True))
            if not self.is_discrete:
                held = {name: value for name, value in self.fixed.items() if name in self._shapes}
                standard = self.family.ppf(inner, **values, **held)
                scale = (np.ptp(observed) or spread) / np.ptp(standard)
                values["loc"] = (np.mean(observed - scale * standard) - centre) / spread
                values["scale"] = np.log(scale / spread)
            starts.append(np.array([values[name] for name in self.free]))
        return [z for z in starts if np.isfinite(z).all() and np.isfinite(self._distance(z))]


class Bound:
    """A SciPy family with its parameters. Freezing one takes a millisecond, and this does not."""

    def __init__(self, family: Any, parameters: dict[str, float]) -> None:
        for name in ("cdf", "sf", "ppf", "logpdf", "pmf"):
            if hasattr(family, name):
                setattr(self, name, partial(getattr(family, name), **parameters))


def is_scipy_family(margin: Any) -> bool:
    """Whether it is one of SciPy's classic families, and neither frozen nor a histogram."""
    if not type(margin).__module__.startswith("scipy") and not hasattr(margin, "shapes"):
        return False
    from scipy import stats

    if isinstance(margin, stats.rv_histogram):
        return False
    return isinstance(margin, stats.rv_continuous) or (
        isinstance(margin, stats.rv_discrete) and bool(margin.shapes)
    )


def simplex_search(
    loss: Callable[[Floats], float], start: Floats, tolerance: float = 1e-9
) -> tuple[Floats, bool]:
    """Nelder and Mead's search, which copes with the edge of a support. A restart confirms it."""
    from scipy import optimize

    if not len(start):
        return start, True
    for size in (0.1, 0.01):
        options = {
            "initial_simplex": np.vstack([start, start + size * np.eye(len(start))]),
            "xatol": tolerance**0.75,
            "fatol": tolerance * 1e-3,
            "maxfev": 500 * len(start),
            "adaptive": len(start) > 3,
        }
        found = optimize.minimize(
            lambda z: np.nan_to_num(loss(z), nan=np.inf, neginf=np.inf, posinf=np.inf),
            start,
            method="Nelder-Mead",
            options=options,
        )
        start = found.x
    return start, bool(found.success)
