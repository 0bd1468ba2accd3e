"""`Regression`: how coefficients and covariates give each row the parameters of its copula."""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.errors import InputError, check_choice
from jaxcop.estimation.box import Box
from jaxcop.estimation.covariates.link import Link, TauLink, link_of
from jaxcop.numerics.arrays import Numbers, joined_along_last, namespace


def varying_axes(family: Family, names: Sequence[str] | None) -> tuple[int, ...]:
    """The axes of the family's search that these parameters stand for; by default, all but df."""
    axes, free = list(family.searched), family.free_axes
    if names is None:
        return tuple(k for k in free if family.hints.scale_of(axes[k]) != "inverse") or tuple(free)
    chosen = set()
    for name in names:
        if name in dict(family.fixed):
            raise InputError(f"{name} cannot be both fixed and varying.")
        # "correlation" stands for all of them, and a mixture's last weight for all its weights.
        is_last_weight = name in family.parameters and str(name).endswith("_weight")
        pattern = ".*_weight" if is_last_weight else rf"{re.escape(str(name))}(_\d+)*"
        found = [k for k in free if axes[k] == name] or [
            k for k in free if re.fullmatch(pattern, axes[k])
        ]
        if not found:
            check_choice(f"free parameter of {family.name}", name, [axes[k] for k in free])
        chosen |= set(found)
    if not chosen:
        raise InputError("varying is empty. Name a parameter, or leave it out to let all vary.")
    return tuple(sorted(chosen))


@dataclass(frozen=True)
class Regression:
    """A fit's estimates run along the family's axes: coefficients for each one that varies, and
    one number for each other.
    """

    family: Family
    count: int  # of the covariates, with any intercept

    @property
    def links(self) -> dict[int, Link]:
        return {axis: link_of(self.family, axis) for axis in self.family.varying}

    @property
    def tau_link(self) -> TauLink | None:
        """If one eta sets the tau of every pair, and nothing else varies."""
        link, *others = self.links.values()
        is_alone = isinstance(link, TauLink) and not others and not any(self.family.pair_groups)
        return cast(TauLink, link) if is_alone else None

    @property
    def places(self) -> list[slice]:
        """Where each of the family's axes lies among the estimates."""
        sizes = [
            self.count if k in self.family.varying else 1 for k in range(len(self.family.searched))
        ]
        return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(sizes)])]

    @property
    def size(self) -> int:
        return self.places[-1].stop

    @property
    def free_places(self) -> Numbers:
        return np.concatenate([np.arange(self.size)[self.places[k]] for k in self.family.free_axes])

    def names(self, covariates: list[str]) -> list[str]:
        names = []
        for k, axis in enumerate(self.family.searched):
            prefix = "" if self.tau_link else f"{axis}:"
            names += [prefix + name for name in covariates] if k in self.family.varying else [axis]
        return names

    def for_coefficients(
        self,
        function: Callable[[Numbers], Numbers],
        values: Numbers,
        axes: Sequence[int] | None = None,
    ) -> Numbers:
        """Change each block of coefficients along a first axis, which covers these axes or all."""
        parts, first = [], 0
        for axis in range(len(self.places)) if axes is None else axes:
            part = values[first : first + (self.count if axis in self.family.varying else 1)]
            parts.append(function(part) if axis in self.family.varying else part)
            first += len(part)
        return namespace(*parts).concatenate(parts)

    def factors(self, covariates: Numbers) -> list[Numbers]:
        """For each free axis, how much each of its estimates moves it in each row."""
        ones = namespace(covariates).ones((1, covariates.shape[-1]))
        return [covariates if k in self.family.varying else ones for k in self.family.free_axes]

    def spread(self, values: Numbers, covariates: Numbers) -> Numbers:
        """From derivatives of shape (free axes, ..., n), to those in the estimates."""
        pairs = zip(self.factors(covariates), values, strict=True)
        parts = [x.reshape(len(x), *[1] * (own.ndim - 1), -1) * own for x, own in pairs]
        return namespace(values).concatenate(parts)

    def summed(self, bends: Numbers, covariates: Numbers) -> Numbers:
        """From second derivatives of shape (axes, axes, n), to their sum for the estimates."""
        xp, factors = namespace(bends), list(enumerate(self.factors(covariates)))
        # Written with a transpose, XLA would copy the covariates to make it.
        return xp.block(
            [[xp.einsum("in,jn->ij", a * bends[j, k], b) for k, b in factors] for j, a in factors]
        )

    def predictors(self, estimates: Numbers, covariates: Numbers) -> list[Numbers]:
        """For each free axis, its etas or its one value. Covariates have shape (..., n, q)."""
        return [
            (covariates @ estimates[..., self.places[k], None])[..., 0]
            if k in self.family.varying
            else estimates[..., self.places[k]]
            for k in self.family.free_axes
        ]

    def point_at(self, predictors: Sequence[Numbers]) -> list[Numbers]:
        links, pairs = self.links, zip(self.family.free_axes, predictors, strict=True)
        return [links[k].theta(value) if k in links else value for k, value in pairs]

    def params_at(self, predictors: Sequence[Numbers]) -> Numbers:
        """Each row's parameters, of shape (..., n, p)."""
        point = joined_along_last([value[..., None] for value in self.point_at(predictors)])
        return Box.of(self.family).params_at(point)

    def params_of_rows(self, estimates: Numbers, covariates: Numbers) -> Numbers:
        return self.params_at(self.predictors(estimates, covariates))

    def with_fixed(self, free: Numbers) -> Numbers:
        """All the estimates, from those of the free axes."""
        idle = self.family.hints.idle_axes(self.family.parameters) if self.family.fixed else {}
        order = np.argsort([*self.free_places, *(self.places[k].start for k in idle)])
        return namespace(free).append(free, np.array(list(idle.values())))[order]
