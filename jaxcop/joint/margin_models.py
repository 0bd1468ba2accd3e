"""How each kind of margin enters a joint fit.

A margin's free parameters are reached along axes, each through a link from a number eta. Etas have
shape (axes, sets, n), or (axes, sets, 1) if no covariate moves them.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError
from jaxcop.joint.margins import AnyMargin
from jaxcop.joint.rows import Columns
from jaxcop.joint.scipy_search import Bound, ScipySearch
from jaxcop.margins import base
from jaxcop.margins.continuous import POSITIVE
from jaxcop.margins.hints import Link
from jaxcop.margins.twins import frozen, shapes_of
from jaxcop.numerics.arrays import Flags, Floats
from jaxcop.runtime.programs.pages import in_pages

Fixed = tuple[tuple[str, float], ...]
# From an array of shape (sets, n) or (sets, 1), to the shape of a model's batch.
Shaper = Callable[[Floats], Any]

_PAGE = 4096
# A user's margin is tried at so many points of its parameters at most, on so many of the rows.
_POINTS_SCANNED, _ROWS_SCANNED = 1000, 100
_USUAL_LOCATIONS = "loc", "location", "mu", "mean", "scale", "rate"


class Terms(NamedTuple):
    """Each has shape (1 + axes, sets, n): a value, and then its slope along each axis."""

    own: Floats  # the log likelihood of the column alone
    low: Any = None  # the logits of the ends of each value's cell, if they were asked for
    high: Any = None

    def censored(self, flags: Any) -> "Terms":
        """From the terms of the same values, had they been observed."""
        if not flags.any():
            return self
        own, low, high = (np.array(x) for x in self)
        for sign, inner, outer in (1, low, high), (-1, high, low):
            chosen = flags == sign
            inner[:, chosen] = limit = outer[:, chosen]
            outer[:, chosen] = np.append(sign * np.inf, np.zeros(len(own) - 1))[:, None]
            own[0, chosen] = -np.logaddexp(0, sign * limit[0])
            own[1:, chosen] = -sign * limit[1:] / (1 + np.exp(-sign * limit[0]))
        return Terms(own, low, high)


class MarginModel(ABC):
    name: str

    @property
    def links(self) -> dict[str, Link]:
        """Of each axis."""
        return {}

    @property
    def location(self) -> str | None:
        """The axis that follows covariates."""
        return None

    @property
    def limits(self) -> Floats:
        """Of the etas, with shape (2, axes)."""
        return np.tile([[-np.inf], [np.inf]], len(self.links))

    @property
    def is_held(self) -> bool:
        """Whether it was given whole, and so owes nothing to the data."""
        return False

    @property
    def describes_column(self) -> bool:
        """Whether new rows can be drawn from it, in place of the data's."""
        return False

    def last_ranked(self, column: Columns) -> Floats | None:
        """If it takes cells from the ranks: up to which value in each data set."""
        return None

    def start(self, column: Columns, device: Any) -> Floats:
        """Etas of shape (axes, sets)."""
        return np.zeros((0, len(column.values)))

    def parameters(self, etas: Any) -> dict[str, Any]:
        """The free ones."""
        return {name: link.value(etas[k]) for k, (name, link) in enumerate(self.links.items())}

    @abstractmethod
    def is_cell(self, column: Columns) -> Flags | bool:
        """Whether each value stands for a step of the cdf."""

    @abstractmethod
    def terms(self, etas: Floats, column: Columns, with_cells: bool, device: Any) -> Terms: ...

    @abstractmethod
    def distribution(self, etas: Floats, column: Columns, shaped: Shaper) -> Any: ...


@dataclass(frozen=True)
class JaxFamily(MarginModel):
    family: type[base.Margin]
    fixed: Fixed
    revision: str = ""
    describes_column = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.family.__name__

    @property
    def _by_mean(self) -> Any:
        """The family's other axes, if the parameters that they give are all free."""
        hints = base.hints_of(self.family)[0]
        return hints.by_mean if set(dict(self.fixed)) == set(hints.held) else None

    @property
    def links(self) -> dict[str, Link]:
        ranges = self._by_mean.axes if self._by_mean else self.family.parameters
        return {name: Link(x) for name, x in ranges.items() if name not in dict(self.fixed)}

    @property
    def location(self) -> str | None:
        hints = base.hints_of(self.family)[0]
        names = ["mean", hints.location] if hints.start else [*_USUAL_LOCATIONS, *self.links]
        return next((name for name in names if name in self.links), None)

    @property
    def limits(self) -> Floats:
        known = base.hints_of(self.family)[0].limits
        highs = [link.eta(known[x]) if x in known else np.inf for x, link in self.links.items()]
        return np.array([np.full(len(highs), -np.inf), highs])

    def parameters(self, etas: Any) -> dict[str, Any]:
        values = super().parameters(etas)
        return self._by_mean.parameters(**values) if self._by_mean else values

    def member(self, etas: Any) -> Any:
        return base.member(self.family, self.parameters(etas) | dict(self.fixed), self.revision)

    def is_cell(self, column: Columns) -> bool:
        return base.is_discrete(self.family)

    def start(self, column: Columns, device: Any) -> Floats:
        (hints, defaults), fixed = base.hints_of(self.family), dict(self.fixed)
        if hints.start is None:
            return self._scanned_start(column, device)
        place: dict[str, Any] = {name: fixed.get(name, defaults[name]) for name in hints.held}
        whole = column.moments()
        if "loc" in place and "loc" not in fixed:
            place["loc"] = (whole.least - 0.05 * whole.spread)[:, None]
        if "scale" in place and "scale" not in fixed:
            place["scale"] = 1.05 * (column.values - place["loc"]).max(1, keepdims=True)
        moments = column.moments(**place) if place else whole
        values = {"mean": moments.mean} | hints.start(moments)
        values |= {name: np.ravel(value) for name, value in place.items()}
        etas = [link.eta(values[name] + 0 * whole.mean) for name, link in self.links.items()]
        finite = np.nan_to_num(np.reshape(etas, (-1, len(whole.mean))), posinf=20, neginf=-20)
        return np.minimum(finite, self.limits[1, :, None])

    def _scanned_start(self, column: Columns, device: Any) -> Floats:
        """The best of a grid that holds whatever sizes the data suggest."""
        x = column.moments()
        sizes = [x.spread, 1 / x.spread, abs(x.median), 1 / abs(x.median), x.spread**2, x.least]
        trials = {
            "log": [*np.log(sizes), -1, 0, 1, 2.5],
            "logit": [-4, -2, 0, 2, 4],
            "identity": [x.median, x.log_mean, x.least - x.spread, 0, 0.3, -1],
        }
        grid = list(itertools.product(*(trials[link.name] for link in self.links.values())))
        if len(grid) > _POINTS_SCANNED:
            grid = [grid[k] for k in np.random.default_rng(0).choice(len(grid), _POINTS_SCANNED)]
        etas = np.array([[eta + 0 * x.mean for eta in point] for point in grid])
        etas = np.nan_to_num(etas.reshape(len(grid), -1, len(x.mean)), posinf=0, neginf=0)
        count = column.values.shape[1]
        places = np.linspace(0, count - 1, min(count, _ROWS_SCANNED)).astype(int)
        values = np.sort(column.values)[:, places]
        logs = self._with_slopes(_log_density, etas.swapaxes(0, 1)[..., None], values, device)[0]
        best = np.nan_to_num(logs, nan=-1e100, posinf=-1e100, neginf=-1e100).sum(-1).argmax(0)
        return etas[best, :, np.arange(len(best))].T

    def terms(self, etas: Floats, column: Columns, with_cells: bool, device: Any) -> Terms:
        own = self._with_slopes(_log_density, etas, column.values, device)
        if not (with_cells or column.flags.any()):
            return Terms(own)
        low = high = self._with_slopes(_logit, etas, column.values, device)
        if self.is_cell(column):
            low = self._with_slopes(_logit, etas, column.values - 0.5, device)
        return Terms(own, low, high).censored(column.flags)

    def _with_slopes(self, formula: Any, etas: Floats, x: Floats, device: Any) -> Floats:
        arrays = np.broadcast_arrays(x, *etas)
        found = in_pages(_with_slopes, (formula, self), device, _PAGE, *(a.ravel() for a in arrays))
        return np.reshape(found, (len(arrays), *arrays[0].shape))

    def distribution(self, etas: Floats, column: Columns, shaped: Shaper) -> Any:
        values = {name: shaped(value) for name, value in self.parameters(etas).items()}
        return base.member(self.family, values | {k: np.array(x) for k, x in self.fixed})


def _log_density(margin: base.Margin, x: Array) -> Array:
    return base.log_density(margin, x)


def _logit(margin: base.Margin, x: Array) -> Array:
    return base.level(margin, x).logit


def _with_slopes(formula: Any, model: JaxFamily, x: Array, *etas: Array) -> list[Array]:
    def value_at(*moved: Array) -> Array:
        return formula(model.member(moved), x)

    if not etas:
        return [value_at()]
    value, linear = jax.linearize(value_at, *etas)
    directions = jnp.broadcast_to(jnp.eye(len(etas))[..., None], (len(etas), len(etas), len(x)))
    return [value, *jax.vmap(linear)(*directions)]


@dataclass(frozen=True)
class ScipyFamily(MarginModel):
    """One that has no twin in JAX, or whose optimum may lie on the edge of its support."""

    family: Any
    fixed: Fixed
    describes_column = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.family.name

    @property
    def links(self) -> dict[str, Link]:
        names = [*shapes_of(self.family), *["loc", "scale"] * (not hasattr(self.family, "pmf"))]
        free = [name for name in names if name not in dict(self.fixed)]
        return {name: Link(POSITIVE if name == "scale" else Range()) for name in free}

    @property
    def location(self) -> str | None:
        return next((name for name in ("loc", "scale", *self.links) if name in self.links), None)

    def is_cell(self, column: Columns) -> bool:
        return hasattr(self.family, "pmf")

    def searched(self, column: Columns) -> tuple[Floats, Flags]:
        """Each data set's optimum without covariates, and whether it was found."""
        etas = np.full((len(self.links), len(column.values)), np.nan)
        converged = np.zeros(len(column.values), bool)
        for k, own in enumerate(column.each):
            try:
                if own is not None:
                    values, converged[k] = ScipySearch(self.family, own, dict(self.fixed)).fit()
                    etas[:, k] = [link.eta(values[name]) for name, link in self.links.items()]
            except InputError:
                if len(column.values) == 1:
                    raise
        return etas, converged

    def start(self, column: Columns, device: Any) -> Floats:
        return self.searched(column)[0]

    def terms(self, etas: Floats, column: Columns, with_cells: bool, device: Any) -> Terms:
        values_at = partial(self._values, column.values, with_cells or column.flags.any())
        scale = (self.parameters(etas) | dict(self.fixed)).get("scale", 1)
        found = [values_at(etas)]
        for k, name in enumerate(self.links):
            shift = np.zeros_like(etas)
            shift[k] = 1e-5 * (scale if name == "loc" else 1 + abs(etas[k]) * (name != "scale"))
            slopes = (values_at(etas + shift) - values_at(etas - shift)) / (2 * shift[k])
            found.append(np.where(np.isinf(found[0]), 0, slopes))
        return Terms(*np.swapaxes(found, 0, 1)).censored(column.flags)

    def _values(self, x: Floats, with_cells: Any, etas: Floats) -> Floats:
        margin = AnyMargin(Bound(self.family, self.parameters(etas) | dict(self.fixed)))
        ends = margin.cell(x) if with_cells else ()
        return np.array([margin.log_density(x), *(end.logit for end in ends)])

    def distribution(self, etas: Floats, column: Columns, shaped: Shaper) -> Any:
        values = {name: shaped(value) for name, value in self.parameters(etas).items()}
        return frozen(self.family, values | dict(self.fixed))
