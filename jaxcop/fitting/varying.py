"""The result of a fit with covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.data.covariates import Design
from jaxcop.data.sets import Data
from jaxcop.display.summary import p_equals
from jaxcop.engine.passes import measure_all
from jaxcop.errors import InputError, check_level
from jaxcop.fitting.constancy import constancy_pvalues
from jaxcop.fitting.fitted import Fitted, ends_by_inverse
from jaxcop.fitting.printing import summary_of
from jaxcop.fitting.result import Fit, Shaped
from jaxcop.numerics.arrays import Floats

# In standard errors: the step of a difference.
_NUDGE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class VaryingFit(Fit):
    """`params` holds coefficients for each parameter that varies, and the value of each other.

    Tau and the tails are means over the rows.
    """

    @property
    def names(self) -> list[str]:
        """Of the `params`."""
        return self._fitted.parameter_names

    @property
    def constancy_pvalue(self) -> Shaped:
        """Of the score test that the dependence does not vary with the covariates."""
        return self._data.shaped(self._constancy)

    def at(self, covariates: Any) -> Copula:
        """Return a batch of copulas, one for each row of covariates.

        covariates: These are new rows of covariates, in the form that the fit was given.
        """
        return self._fitted.recipe.copula(
            self._fitted.params_of_rows(self.params, self._rows(covariates))
        )

    def tau_at(self, covariates: Any, level: float = 0.95) -> tuple[Floats, Floats, Floats]:
        """Return Kendall's tau for each row of covariates, and the low and high end of its
        interval.

        covariates: These are new rows of covariates, in the form that the fit was given.
        level: This is the confidence level, between 0 and 1.
        """
        return tau_band(self._fitted, self._rows(covariates), level)

    def intervals(
        self, level: float = 0.95, replicates: int = 1000, seed: int = 0
    ) -> dict[str, Floats]:
        """Return (low, high) for each coefficient, from its standard error. `tau_at` has tau's.

        level: This is the confidence level, between 0 and 1.
        replicates: This is not used, since no bootstrap is needed.
        seed: Nor is this.
        """
        check_level(level)
        fitted = self._fitted
        margins = fitted.critical_values(level)[:, None] * fitted.stderr
        ends = fitted.params[..., None] + margins[..., None] * [-1, 1]
        family, places = fitted.recipe.family, fitted.recipe.regression.places
        for axis, (name, allowed) in enumerate(family.searched.items()):
            if axis not in family.varying and axis in family.free_axes:
                k = places[axis].start
                if family.hints.scale_of(name) == "inverse":
                    ends[:, k] = np.transpose(ends_by_inverse(fitted.params[:, k], margins[:, k]))
                ends[:, k] = ends[:, k].clip(allowed.low, allowed.high)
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
        regression, status = self._fitted.recipe.regression, lines.pop("status")
        sign, axes = "-" * (self.estimator.rotation in (90, 270)), list(regression.family.searched)
        links = dict.fromkeys(link.describe(axes[k], sign) for k, link in regression.links.items())
        lines = {"link": f"{'; '.join(links)}, where eta is linear in:"} | lines
        test = p_equals(self.constancy_pvalue)
        return title, lines | {"constant?": f"{test}, by the score test", "status": status}


def tau_band(fitted: Fitted, rows: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    """For rows of the design's matrix: tau, and the ends of its interval."""
    check_level(level)
    model, shaped = fitted.recipe.regression, fitted.data.shaped
    place = model.places[model.family.varying[0]]
    is_unsure = abs(rows - np.median(np.asarray(fitted.data.covariates), (0, 1))) > 0.1 * np.ptp(
        np.asarray(fitted.data.covariates), (0, 1)
    )
    is_unsure = (is_unsure & shaped(fitted.rests_on_few_rows)[..., None, place]).any(-1)
    reach = np.where(
        is_unsure, np.nan, np.reshape(fitted.critical_values(level), (*fitted.data.batch_shape, 1))
    )
    estimates, root = shaped(fitted.params), shaped(fitted.covariance_root)
    if link := model.tau_link:
        eta, margin = (
            model.predictors(estimates, rows)[0],
            reach * np.linalg.norm(rows @ root[..., place, :], axis=-1),
        )
        sign = -1 if fitted.estimator.rotation in (90, 270) else 1
        tau, low, high = (
            np.asarray(sign * link.tau(eta + side * sign * margin)) for side in (0, -1, 1)
        )
        return tau, low, high

    # By the delta method, along each independent direction of the estimates' error.
    def tau_at(estimates: Floats) -> Floats:
        params = fitted.params_of_rows(estimates, rows)
        return measure_all(fitted.recipe, params.reshape(-1, params.shape[-1]), fitted.run)[
            :, 0
        ].reshape(params.shape[:-1])

    tau = tau_at(estimates)
    changes = tau_at(estimates + _NUDGE * np.moveaxis(root, -1, 0)) - tau
    margin = reach * np.linalg.norm(changes, axis=0) / _NUDGE / (1 - tau**2)
    return tau, np.tanh(np.arctanh(tau) - margin), np.tanh(np.arctanh(tau) + margin)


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
