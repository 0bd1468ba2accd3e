"""The result of `fit`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.data.sets import Data
from jaxcop.display.summary import Summary
from jaxcop.engine.blocks import MEASURES
from jaxcop.errors import InputError, check_level, warn
from jaxcop.estimation.estimator import Estimator
from jaxcop.estimation.methods import method_for_cells
from jaxcop.estimation.status import EXPLANATIONS, Status
from jaxcop.fitting.advice import explain
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.printing import edges_of, summary_of
from jaxcop.joint.assembly import with_margins
from jaxcop.joint.model import JointModel
from jaxcop.numerics.arrays import Floats

# A plain number for one data set, and an array in the batch's shape for many.
Shaped = Any


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summary):
    """One fit, or a batch of them. What the fit itself did not need is computed on first use."""

    _fitted: Fitted

    @property
    def estimator(self) -> Estimator:
        return self._fitted.estimator

    @property
    def params(self) -> Floats:
        """Of shape (..., p); for a Bezier copula, all m + 1 control points."""
        return self._data.shaped(self._fitted.params)

    @property
    def copula(self) -> Copula:
        return self._fitted.recipe.copula(self.params)

    @property
    def objective(self) -> Shaped:
        """What the method minimised; for a likelihood, minus its mean log."""
        return self._data.shaped(self._fitted.objective)

    @property
    def status(self) -> Shaped:
        codes = self._fitted.status
        return self._data.shaped(codes) if self._data.batch_shape else Status(codes[0])

    @property
    def converged(self) -> Shaped:
        return self._data.shaped(self._fitted.succeeded)

    @property
    def at_bound(self) -> Shaped:
        return self._data.shaped(self._fitted.status == Status.AT_BOUND)

    @property
    def failures(self) -> int:
        return int((~self._fitted.succeeded).sum())

    @property
    def n(self) -> Shaped:
        """The rows that were used."""
        return self._data.shaped(self._data.counts)

    @property
    def tau(self) -> Shaped:
        """Like the tails, a mean over the pairs if they differ. `copula.tau` has each of them."""
        return self._data.shaped(self._fitted.measures[:, 0])

    @property
    def lambda_lower(self) -> Shaped:
        return self._data.shaped(self._fitted.measures[:, 1])

    @property
    def lambda_upper(self) -> Shaped:
        return self._data.shaped(self._fitted.measures[:, 2])

    @property
    def loglik(self) -> Shaped:
        """The pseudo-log-likelihood, or that of the method. NaN if there is a singular part."""
        return self._data.shaped(self._fitted.loglik)

    @property
    def aic(self) -> Shaped:
        """That of `pairwise` is composite, and compares only with others of its kind."""
        return self._data.shaped(self._fitted.aic)

    @property
    def bic(self) -> Shaped:
        return self._data.shaped(self._fitted.bic)

    @property
    def kendall_distance(self) -> Shaped:
        """The integral of (K_n - K)^2 dK_n; for a rotation, on the reflected data."""
        return self._data.shaped(self._fitted.kendall_distance)

    @property
    def stderr(self) -> Floats:
        """It allows for the ranks: by formula where there is one, else by 200 resamples."""
        return self._data.shaped(self._fitted.stderr)

    def intervals(
        self, level: float = 0.95, replicates: int = 1000, seed: int = 0
    ) -> dict[str, Floats]:
        """Return (low, high) for each parameter, tau and both tails.

        They come from the standard error if one free parameter has a formula for it, and otherwise
        from a bootstrap.

        level: This is the confidence level, between 0 and 1.
        replicates: This is the number of bootstrap replicates.
        seed: The same seed gives the same result.
        """
        check_level(level)
        ends = self._fitted.intervals(level, replicates, seed)
        names = [*self._fitted.parameter_names, *MEASURES]
        return {name: self._data.shaped(ends[:, k]) for k, name in enumerate(names)}

    def joint(
        self, margins: Any = "empirical", *, method: str = "two-step", fixed: Any = None
    ) -> JointModel:
        """Return the model on the data's own scale, for probabilities, return periods and samples.

        margins: This is "empirical", "uniform", "auto", or a distribution of scipy.stats or of
            `jaxcop.margins`; or a list with one for each column. One that is not frozen is fitted
            to its column.
        method: "two-step" keeps this copula. "full" fits it again, together with the margins.
        fixed: The margins hold these parameters, such as {"loc": 0}. A list has a dict for each
            column.
        """
        self._data.require_single("A joint model")
        if not self.converged:
            raise InputError(f"This fit failed, so it gives no model. {self.message}")
        return with_margins(
            self._data, self.estimator, self.params, self._fitted.run, margins, method, fixed
        )

    @cached_property
    def message(self) -> str:
        """How the fit ended, and what to try if that was badly."""
        if self._data.batch_shape:
            found = zip(*np.unique(self._fitted.status, return_counts=True), strict=True)
            total = len(self._data)
            return " ".join(
                f"{count:,} of {total:,}: {EXPLANATIONS[Status(code)]}" for code, count in found
            )
        return explain(self._fitted)

    def __getitem__(self, index: Any) -> "Fit":
        """One member of a batch."""
        flat = np.arange(len(self._data)).reshape(self._data.batch_shape)[index]
        if np.ndim(flat):
            raise InputError(f"Index one member of the batch of shape {self._data.batch_shape}.")
        return type(self)(self._fitted.member(int(flat)))

    @property
    def _data(self) -> Data:
        return self._fitted.data

    def _summary(self) -> tuple[str, dict[str, str]]:
        return summary_of(self._fitted, self.message)

    def _table(self) -> Any:
        return edges_of(self._fitted)


def fitted_of(fit: Fit) -> Fitted:
    """A fit's arrays and data, for the parts of jaxcop that save or draw it."""
    return fit._fitted


def warn_of_trouble(fit: Fit) -> None:
    if fit.failures or fit.at_bound is True:
        warn(f"{fit.estimator.model_name} by {fit.estimator.method}: {fit.message}")


def warn_of_bias(estimates: Fitted) -> None:
    """For a method that was named, but that the data's ties or censoring bias."""
    method, biased = estimates.estimator.method, estimates.needs_intervals
    if estimates.recipe.method.is_by_cells or not biased.any() or not estimates.free_parameters:
        return
    where = (
        f" in {biased.sum():,} of {len(biased):,} data sets" if estimates.data.batch_shape else ""
    )
    fault = (
        f"Heavy ties{where} bias {method}"
        if estimates.data.censored is None
        else f"{method} ignores the censoring{where}, and so is biased"
    )
    better = method_for_cells(estimates.data.dim, estimates.recipe.family)
    warn(f"{fault}. Use method='{better}', or leave the method out.")
