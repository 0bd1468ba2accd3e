"""Fit a SciPy distribution to one column by maximum likelihood, with weights and censoring.

SciPy's own `fit` starts far from the data unless they are of unit size, and can end at a
degenerate optimum. Here the search runs in the column's own units, and starts from the
distribution whose cdf lies nearest to the column's.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical.cells import ProductLimit
from jaxcop.empirical.ranks import Ranks, effective_weights, is_censored_on_both_sides
from jaxcop.errors import InputError, check_choice, warn
from jaxcop.joint.margins import EmpiricalMargin, Margin, UniformMargin
from jaxcop.numerics.arrays import Floats, Numbers

_SHAPES_TRIED = (-0.3, 0.1, 0.5, 1.0, 2.0, 5.0, 20.0)
_POINTS_COMPARED = 200


@dataclass(frozen=True)
class Column:
    """For a bootstrap, the values, flags and weights may have a first axis of replicates."""

    name: str
    values: Floats
    flags: Numbers  # 1 where censored on the right, and -1 on the left
    weights: Floats  # they sum to the effective number of rows
    low: Floats  # the ends of each value's cell, under the column's own distribution
    high: Floats

    @staticmethod
    def all_of(data: Data, member: int = 0) -> list["Column"]:
        """A column leaves out the rows in which it has a gap."""
        names, rows = data.names, data.values[member]
        flags, weights = (None if x is None else x[member] for x in (data.censored, data.weights))
        flags = np.zeros(rows.shape, np.int8) if flags is None else flags
        scaled = np.ones(len(rows)) if weights is None else weights / weights.max()
        return [
            Column.of(name, rows[some, k], flags[some, k], effective_weights(scaled[some]))
            for k, (name, some) in enumerate(zip(names, ~np.isnan(rows.T), strict=True))
        ]

    @staticmethod
    def of(name: str, values: Floats, flags: Numbers, weights: Floats) -> "Column":
        ranks = replace(Ranks.of(values[:, None]), weights=weights)
        ranks = ranks.with_censoring(flags[:, None], is_censored_on_both_sides(flags[:, None]))
        low, high, _, _ = map(np.asarray, ProductLimit.of(ranks).cells(ranks))
        return Column(name, values, flags, weights, low[0], high[0])

    def empirical(self) -> EmpiricalMargin:
        """Under censoring it is Kaplan and Meier's. Any mass left over goes to the last value."""
        order = np.argsort(self.values, kind="stable")
        shares = np.maximum.accumulate(np.where(self.flags > 0, self.low, self.high)[order])
        return EmpiricalMargin(self.values[order], np.append(shares[:-1], 1))

    def mean_loss(self, terms: Floats) -> Any:
        """Infinite if a row is impossible."""
        losses = -(terms * self.weights).sum(-1) / self.weights.sum(-1)
        return np.nan_to_num(losses, nan=np.inf, posinf=np.inf, neginf=np.inf)

    def log_likelihoods(self, margin: Margin) -> Floats:
        terms = margin.log_density(self.values)
        if not self.flags.any():
            return terms
        low, high = margin.cell(self.values)
        return np.select([self.flags > 0, self.flags < 0], np.log([high.above, low.below]), terms)


@dataclass(frozen=True)
class MarginModel:
    """A SciPy family for one column, with its free parameters as numbers of about unit size."""

    family: Any
    column: Column
    fixed: Mapping[str, float]

    def __post_init__(self) -> None:
        for name in self.fixed:
            check_choice(f"parameter of {self.family.name}", name, [*self._shapes, "loc", "scale"])

    @property
    def is_discrete(self) -> bool:
        return hasattr(self.family, "pmf")

    @cached_property
    def free(self) -> list[str]:
        names = self._shapes if self.is_discrete else [*self._shapes, "loc", "scale"]
        return [name for name in names if name not in self.fixed]

    def parameters(self, z: Floats) -> dict[str, Any]:
        """With leading axes in z, each broadcasts against rows along a last axis."""
        centre, spread = self._units
        columns = z.tolist() if z.ndim == 1 else np.moveaxis(z[..., None], -2, 0)
        values = dict(zip(self.free, columns, strict=True))
        if "loc" in values:
            values["loc"] = centre + spread * values["loc"]
        if "scale" in values:
            values["scale"] = spread * np.exp(values["scale"])
        return values | dict(self.fixed)

    def margin(self, z: Floats) -> Margin:
        """Quick to make, unlike `frozen`."""
        return Margin(_Bound(self.family, self.parameters(z)))

    def frozen(self, z: Floats) -> Any:
        values = self.parameters(z)
        order = [*self._shapes, "loc"] + ([] if self.is_discrete else ["scale"])
        return self.family(*(float(values.get(name, 0)) for name in order))

    def fit(self) -> Floats:
        """The maximum of the likelihood that is nearest to the column's own distribution."""
        if self.is_discrete and (whole := self._whole_shapes()):
            raise InputError(
                f"{self.family.name} needs a whole number for {whole[0]}, which cannot be fitted. "
                f"Give it, as in fixed={{{whole[0]!r}: 10}}."
            )
        start = min(self._starts(), key=self._distance, default=None)
        if start is None:
            raise InputError(f"No {self.family.name} distribution suits {self.column.name!r}.")
        z, converged = simplex_search(self._loss, simplex_search(self._distance, start, 1e-4)[0])
        if not np.isfinite(self._loss(z)):
            raise InputError(
                f"No {self.family.name} distribution was found that can give every value of "
                f"{self.column.name!r}{self._on_impossible(z)}. "
                "Choose another, or give a frozen one."
            )
        if not converged:
            warn(
                f"The fit of {self.family.name} to {self.column.name!r} did not converge: its "
                "likelihood may have no maximum. Fix a parameter, or choose another family."
            )
        return z

    def _on_impossible(self, z: Floats) -> str:
        values = self.column.values[~np.isfinite(self.column.log_likelihoods(self.margin(z)))]
        if not len(values):
            return ""
        named = "0 (zero)" if values[0] == 0 else f"{values[0]:g}"
        return f": it has no finite, positive density at {len(values):,} of them, such as {named}"

    def warn_if_poor(self, z: Floats) -> None:
        """By Kolmogorov's distance, with a floor so that a trifle in a huge sample passes."""
        column, observed = self.column, self.column.flags == 0
        low, high = self.margin(z).cell(column.values[observed])
        gap = np.max(
            abs(np.array([low.below - column.low[observed], high.below - column.high[observed]]))
        )
        if not gap <= 0.02 + 1.36 / np.sqrt(column.weights[observed].sum()):
            warn(
                f"{self.family.name} fits {column.name!r} badly: its cdf is up to {gap:.2f} from "
                "the data's. Probabilities and return periods will be off; try another margin."
            )

    @cached_property
    def _shapes(self) -> list[str]:
        return (self.family.shapes or "").replace(",", " ").split()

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

    def losses(self, column: Column, z: Floats) -> Any:
        """Minus the mean log likelihood of a column like its own."""
        return column.mean_loss(column.log_likelihoods(self.margin(z)))

    def _loss(self, z: Floats) -> float:
        return float(self.losses(self.column, z))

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


class _Bound:
    """A SciPy family with its parameters. Freezing one takes a millisecond, and this does not."""

    def __init__(self, family: Any, parameters: dict[str, float]) -> None:
        for name in ("cdf", "sf", "ppf", "logpdf", "pmf"):
            if hasattr(family, name):
                setattr(self, name, partial(getattr(family, name), **parameters))


def for_each_column(what: str, value: Any, dim: int) -> Any:
    values = value if isinstance(value, tuple | list) else [value] * dim
    if len(values) != dim:
        raise InputError(f"Give one {what} for all columns, or {dim}; not {len(values)}.")
    return values


def margin_model(
    kind: Any, column: Column, fixed: Mapping[str, float] | None = None
) -> MarginModel | Margin:
    """A `MarginModel` if the margin is still to be fitted."""
    if isinstance(kind, str):
        check_choice("margin", kind, ("empirical", "uniform"))
        return Margin(column.empirical() if kind == "empirical" else UniformMargin())
    if _is_scipy_family(kind):
        return MarginModel(kind, column, fixed or {})
    if not (hasattr(kind, "fit") and callable(kind)) or hasattr(kind, "shapes"):
        return Margin(kind)
    if column.flags.any() or (column.weights != column.weights[0]).any():
        raise InputError(f"{kind!r} cannot be fitted to weighted or censored rows. Give it frozen.")
    return Margin(kind(*kind.fit(column.values)))


def margin_source(model: MarginModel | Margin, z: Floats | None = None) -> Any:
    """The distribution that a joint model holds. Without parameters z, it is fitted by itself."""
    if isinstance(model, Margin):
        return model.source
    z = model.fit() if z is None else z
    model.warn_if_poor(z)
    return model.frozen(z)


def _is_scipy_family(margin: Any) -> bool:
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
