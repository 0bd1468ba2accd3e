"""The result of a fit with covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.data.covariates import Design
from jaxcop.data.sets import Data
from jaxcop.display.rounding import p_equals
from jaxcop.errors import InputError, check_level
from jaxcop.estimation.covariates.link import Link
from jaxcop.fitting.constancy import constancy_pvalues
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.printing import summary_of
from jaxcop.fitting.result import Fit, Shaped
from jaxcop.numerics.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class VaryingFit(Fit):
    """`params` are the coefficients, and then Student's df. Tau and the tails are row means."""

    @property
    def names(self) -> list[str]:
        """Of the `params`."""
        return self._fitted.parameter_names

    @property
    def constancy_pvalue(self) -> Shaped:
        """Of the score test that the dependence does not vary with the covariates."""
        return self._data.shaped(self._constancy)

    def at(self, covariates: Any) -> Copula:
        """A batch of copulas, one for each row of covariates. They come as they did for the fit."""
        params = Link.of(self._fitted.recipe.family).params(self.params, self._rows(covariates))
        return self._fitted.recipe.copula(params)

    def tau_at(self, covariates: Any, level: float = 0.95) -> tuple[Floats, Floats, Floats]:
        """For each row of covariates: Kendall's tau, and the low and high end of its interval."""
        return tau_band(self._fitted, self._rows(covariates), level)

    def intervals(
        self, level: float = 0.95, replicates: int = 1000, seed: int = 0
    ) -> dict[str, Floats]:
        """(low, high) for each coefficient, from its standard error. `tau_at` has tau's."""
        check_level(level)
        fitted, count = self._fitted, self._data.coefficients
        margins = fitted.critical_values(level)[:, None, None] * fitted.stderr[..., None] * [-1, 1]
        ends = fitted.params[..., None] + margins
        # The estimate of 1/df is nearly normal, where that of df is not.
        freedom = fitted.params[:, count:, None]
        inverses = 1 / freedom - margins[:, count:] / freedom**2
        ends[:, count:] = np.where(inverses <= 0, np.inf, 1 / inverses)
        return {name: self._data.shaped(ends[:, k]) for k, name in enumerate(self.names)}

    @property
    def copula(self) -> NoReturn:
        raise _has_no("single copula")

    @property
    def kendall_distance(self) -> NoReturn:
        raise _has_no("Kendall function")

    def joint(self, *arguments: Any, **options: Any) -> NoReturn:
        raise _has_no("joint model")

    @cached_property
    def _constancy(self) -> Floats:
        plain = replace(self._data, covariates=None, design=None)
        return constancy_pvalues(self._fitted, Fitted.of(plain, self.estimator, self._fitted.run))

    def _rows(self, covariates: Any) -> Floats:
        return design_of(self._data).matrix(covariates)

    def _summary(self) -> tuple[str, dict[str, str]]:
        title, lines = summary_of(self._fitted, self.message)
        if self._data.batch_shape:
            return title, lines
        link, status = Link.of(self._fitted.recipe.family), lines.pop("status")
        sign = "-" * (self.estimator.rotation in (90, 270))
        shape = "tanh(eta)" if link.rate == 2 else "logistic(eta)"
        if link.rate == 1 and (link.low, link.high) != (0, 1):
            shape = f"({link.low:.4g} + {link.high - link.low:.4g} {shape})"
        lines = {"link": f"tau = {sign}{shape}, where eta is linear in:"} | lines
        test = p_equals(self.constancy_pvalue)
        return title, lines | {"constant?": f"{test}, by the score test", "status": status}


def tau_band(fitted: Fitted, rows: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    """For rows of the design's matrix: tau, and the ends of its interval."""
    check_level(level)
    count = fitted.data.coefficients
    root = fitted.data.shaped(fitted.covariance_root[:, :count])
    reach = np.reshape(fitted.critical_values(level), (*fitted.data.batch_shape, 1))
    is_unsure = rows != np.median(np.asarray(fitted.data.covariates), (0, 1))
    is_unsure = (is_unsure & fitted.data.shaped(fitted.rests_on_few_rows)[..., None, :count]).any(
        -1
    )
    margin = np.where(is_unsure, np.nan, reach * np.linalg.norm(rows @ root, axis=-1))
    eta = (rows @ fitted.data.shaped(fitted.params)[..., :count, None])[..., 0]
    sign = -1 if fitted.estimator.rotation in (90, 270) else 1
    link = Link.of(fitted.recipe.family)
    tau, low, high = (
        np.asarray(sign * link.tau(eta + side * sign * margin)) for side in (0, -1, 1)
    )
    return tau, low, high


def design_of(data: Data) -> Design:
    assert data.design is not None
    return data.design


def as_fit(fitted: Fitted) -> Fit:
    return VaryingFit(fitted) if fitted.data.coefficients else Fit(fitted)


def _has_no(what: str) -> InputError:
    return InputError(
        f"A fit with covariates has no {what}: each row has a copula of its own. fit.at(X) gives "
        "those, and jaxcop.JointModel takes one of them."
    )
